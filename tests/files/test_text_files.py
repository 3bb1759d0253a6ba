import json
import re

import numpy as np
import open3d as o3d
import pytest

import sg_normals as sg
from sg_normals.files.captures.api import read_capture
from sg_normals.files.clouds.api import read_cloud

CAMERA = sg.Pinhole(525.5, 520.25, 319.5, 239.5)
MATRIX = "525.5 0 319.5\n0 520.25 239.5\n0 0 1\n"
OPENCV = """%YAML:1.0
---
image_width: 640
image_height: 480
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 5.255e+02, 0., 319.5, 0.,
       520.25, 239.5, 0., 0., 1. ]
distortion_coefficients: !!opencv-matrix
   rows: 1
   cols: 5
   dt: d
   data: [ 0.000, 0., 0., 0., 0. ]
"""
ROS = "height: 480\nwidth: 640\nD: [0, 0, 0, 0, 0]\nK: [525.5, 0, 319.5, 0, 520.25, 239.5, 0, 0, 1]\n---\n"
REALSENSE = {"width": 640, "height": 480, "fx": 525.5, "fy": 520.25, "ppx": 319.5, "ppy": 239.5, "coeffs": [0] * 5}


def camera_from(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "camera.txt").write_bytes(text.encode(encoding))
    return sg.read_camera(tmp_path / "camera.txt", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        MATRIX.replace("\n", "\r\n"),
        MATRIX.replace(" ", ","),
        MATRIX.replace(" ", ", "),
        MATRIX.replace(" ", ";").replace(".", ","),
        MATRIX.replace(" ", "\t").replace(".", ","),
        f"Caméra 2, 640 x 480\n# K:\n\n{MATRIX}// end",
        f"Title: my camera\nDate: today\n{MATRIX}",
        str(CAMERA.matrix),
        json.dumps(CAMERA.matrix.tolist()),
        "525.5 520.25 319.5 239.5 # fx fy cx cy",
        "fx,cx,fy,cy\n525.5,319.5,520.25,239.5",
        "fx = 525.5\nfy = 520.25\ncx = 319.5\ncy = 239.5",
        "fx: 525.5\nfy: 520.25\ncx: 319.5\ncy: 239.5",
        OPENCV,
        ROS,
        json.dumps(REALSENSE, indent="\t"),
        json.dumps({"color": REALSENSE | {"fx": 600}, "depth": REALSENSE}),
    ],
)
def test_camera_as_people_save_it(tmp_path, text, encoding):
    assert camera_from(tmp_path, text, encoding, shape=(480, 640)) == CAMERA


def test_open3d_json_is_column_major(tmp_path):
    o3d.io.write_pinhole_camera_intrinsic(
        str(tmp_path / "c.json"), o3d.camera.PinholeCameraIntrinsic(640, 480, CAMERA.matrix)
    )
    assert sg.read_camera(tmp_path / "c.json") == CAMERA


@pytest.mark.parametrize(
    "text", [OPENCV.replace("0.000", "0.12"), ROS.replace("D: [0,", "D: [0.1,"), MATRIX + "0.1 0 0 0 0"]
)
def test_distortion_is_pointed_out(tmp_path, text):
    with pytest.warns(sg.InputWarning, match="distortion"):
        assert camera_from(tmp_path, text) == CAMERA


def test_another_resolution_is_pointed_out(tmp_path):
    with pytest.raises(sg.InputError, match="640 x 480 but the image is 320 x 240"):
        camera_from(tmp_path, ROS, shape=(240, 320))
    with pytest.warns(sg.InputWarning, match="another resolution"):
        camera_from(tmp_path, MATRIX, shape=(720, 1280))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (str(CAMERA.matrix.T), "transposed"),
        (MATRIX[:-6], "6 numbers"),
        (MATRIX.replace("520", "52O"), "line 2"),
        (json.dumps(REALSENSE)[:-9], "truncated"),
        (json.dumps({"left": REALSENSE, "right": REALSENSE | {"fx": 9}}), "several cameras"),
        ('{"name": 1}', "no complete intrinsics"),
        ("", "empty"),
    ],
)
def test_bad_cameras(tmp_path, text, words):
    with pytest.raises(sg.InputError, match=words):
        camera_from(tmp_path, text)


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_light_files(tmp_path, separator):
    names, lights = ["a 1.png", "б.JPG", "c.tif"], [[0.5, 0.25, 1], [-0.5, 0, 1], [0, -0.75, 1]]
    rows = [separator.join(map(str, light)).replace(".", "," if separator == ";" else ".") for light in lights]
    for name in names:
        (tmp_path / name).touch()
    listed = [f"C:\\my capture\\{name.upper()}{separator}{row}" for name, row in zip(names, rows, strict=True)]
    (tmp_path / "dome.LP").write_text("\r\n".join(["3", *listed, ""]), "utf-16")
    captures = [read_capture(tmp_path)]
    (tmp_path / "filenames.txt").write_text("\n".join(["# images", *names]), "utf-8-sig")
    (tmp_path / "light_directions.txt").write_text("\n".join(["Lights for run 2", *rows, ""]))
    for capture in (*captures, read_capture(tmp_path)):
        assert all(file.samefile(file.with_name(name)) for file, name in zip(capture.photographs, names, strict=True))
        assert np.array_equal(capture.lights, np.multiply(lights, [1, -1, -1]))
    (tmp_path / "light_directions.txt").write_text("\n".join(rows[:2]))
    with pytest.raises(sg.InputError, match="2 rows for 3 images"):
        read_capture(tmp_path)


def capture_with(tmp_path, **files):
    (tmp_path / "a.png").touch()
    for name, text in {"filenames": "a.png", "light_directions": "0 0 1", **files}.items():
        (tmp_path / f"{name}.txt").write_text(text)
    return read_capture(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "z,y,x\n3,2,1",
        "Y X Z\nm m m\n2 1 3",
        "id;x;y;z;remark\n7;1,0;2,0;3,0;checked",
        "Columns are x y z\n1 2 3",
        "x y z\n(1, 2, 3)",
    ],
)
def test_titled_columns_are_read_by_name(tmp_path, text):
    assert capture_with(tmp_path, light_directions=text).lights.tolist() == [[1, -2, -3]]
    (tmp_path / "cloud.xyz").write_text(text)
    assert read_cloud(tmp_path / "cloud.xyz").points.tolist() == [[1, 2, 3]]


def test_intensities_in_blue_green_red_order(tmp_path):
    assert capture_with(tmp_path, light_intensities="Blue,Green,Red\n3,2,1").intensities.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("cell", ["(0.5)", "N/A", "0.5m"])
def test_a_doubtful_first_cell_is_named(tmp_path, cell):
    with pytest.raises(sg.InputError, match=f"line 2: '{re.escape(cell)}' is not a number"):
        capture_with(tmp_path, light_directions=f"x,y,z\n{cell},0.2,0.9")
    (tmp_path / "cloud.xyz").write_text(f"x,y,z\n{cell},0.2,0.9\n1,2,3")
    with pytest.raises(sg.InputError, match=r"line 2: .* is not a number"):
        read_cloud(tmp_path / "cloud.xyz")


@pytest.mark.parametrize("text", ["<a>" * 5000 + "</a>" * 5000, "[" * 5000 + "{}" + "]" * 5000])
def test_deep_nesting_is_an_input_error(tmp_path, text):
    with pytest.raises(sg.InputError):
        camera_from(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "1 OPENCV 640 480 525.5 520.25 320 240 0.1 0.2 0 0",
        json.dumps({"fl_x": 525.5, "fl_y": 520.25, "cx": 320, "cy": 240, "k1": 0.1, "k2": 0.2}),
        "cam0:\n  camera_model: pinhole\n  intrinsics: [525.5, 520.25, 319.5, 239.5]\n"
        "  distortion_model: radtan\n  distortion_coeffs: [0.1, 0.2, 0, 0]\n",
        json.dumps(REALSENSE | {"coeffs": [0.1, 0.2, 0, 0, 0]}),
    ],
    ids=["COLMAP", "nerfstudio", "Kalibr", "librealsense"],
)
def test_the_lens_of_a_format_for_raw_images_is_applied(tmp_path, text):
    assert camera_from(tmp_path, text) == sg.Pinhole.from_matrix(CAMERA.matrix, distortion=(0.1, 0.2, 0, 0))
    assert camera_from(tmp_path, text, distortion=False) == CAMERA


def test_an_oaks_cropped_mode_takes_the_named_camera(tmp_path):
    def camera(focal, width, height):
        return {"intrinsicMatrix": [[focal, 0, 636], [0, focal, 409], [0, 0, 1]], "width": width, "height": height}

    text = json.dumps({"cameraData": [[0, camera(1460, 1920, 1080)], [2, camera(854, 1280, 800)]]})
    assert camera_from(tmp_path, text, shape=(720, 1280), name="right") == sg.Pinhole(854, 854, 636, 369)
    with pytest.raises(sg.InputError, match="choose one"):
        camera_from(tmp_path, text, shape=(720, 1280))
