import json
import struct

import cv2
import numpy as np
import pytest

import sg_normals as sg

CAMERA, OTHER = sg.Pinhole(525, 524, 319.5, 239.5), sg.Pinhole(600, 600, 330, 240)
K = CAMERA.matrix


def flat(matrix):
    return " ".join(f"{value:e}" for value in np.ravel(matrix))


def read(tmp_path, content, **options):
    (tmp_path / "camera").write_text(content if isinstance(content, str) else json.dumps(content))
    return sg.read_camera(tmp_path / "camera", **({"shape": (480, 640)} | options))


@pytest.mark.parametrize(
    "content",
    [
        "# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n1 PINHOLE 640 480 525 524 320 240\n",
        {"w": 640, "h": 480, "fl_x": 525, "fl_y": 524, "cx": 320, "cy": 240, "frames": [{"file_path": "a"}]},
        {"frames": [{"w": 640, "h": 480, "fl_x": 525, "fl_y": 524, "cx": 320, "cy": 240}] * 2},
        f"P0: {flat(np.c_[K, [0, 0, 0]])}\nP2: {flat(np.c_[K, [44, 0.2, 0.003]])}\nR0_rect: {flat(np.eye(3))}",
        f"calib_time: 09-Jan-2012 13:57:47\nS_02: 700 500\nK_02: {flat(OTHER.matrix)}\nD_02: -0.3 0.1 0 0 0\n"
        f"S_rect_02: 640 480\nP_rect_02: {flat(np.c_[K, [44, 0, 0]])}",
        "cam0=[525 0 319.5; 0 524 239.5; 0 0 1]\ndoffs=0\nbaseline=193\nwidth=640\nheight=480",
        {"w": 1280, "h": 960, "dw": 640, "dh": 480, "K": [1050, 0, 0, 0, 1048, 0, 639.5, 479.5, 1]},
        "cam0:\n  camera_model: pinhole\n  intrinsics: [525, 524, 319.5, 239.5]\n  distortion_model: radtan\n"
        "  distortion_coeffs: [0, 0, 0, 0]\n  resolution: [640, 480]",
        {"intrinsic_matrix": K.tolist()},
        {"intrinsic_matrix": K.ravel().tolist()},
        {"K": OTHER.matrix.tolist(), "K_depth": K.tolist()},
        {"color_intrinsics": OTHER.matrix.tolist(), "depth_intrinsics": K.tolist()},
        "fx_rgb = 600;\nfy_rgb = 600;\ncx_rgb = 1;\ncy_rgb = 1;\n"
        "fx_d = 525;\nfy_d = 524;\ncx_d = 319.5;\ncy_d = 239.5;",
        "525 0 319.5 0\n0 524 239.5 0\n0 0 1 0\n0 0 0 1",
        "525 0.31 319.5\n0 524 239.5\n0 0 1",
        "# cy fx cx fy\n239.5 525 319.5 524",
        "width,height,cx,cy,fx,fy\n640,480,319.5,239.5,525,524",
    ],
)
def test_formats(tmp_path, content):
    assert read(tmp_path, content) == CAMERA


@pytest.mark.parametrize("suffix", ["xml", "yml", "json"])
def test_files_that_opencv_wrote(tmp_path, suffix):
    storage = cv2.FileStorage(str(tmp_path / f"c.{suffix}"), cv2.FILE_STORAGE_WRITE)
    for name, value in {"image_width": 640, "image_height": 480, "cameraMatrix": K, "distCoeffs": np.eye(1, 5)}.items():
        storage.write(name, value)
    storage.release()
    with pytest.warns(sg.InputWarning, match="distortion"):
        assert sg.read_camera(tmp_path / f"c.{suffix}") == CAMERA
    with pytest.raises(sg.InputError, match="640 x 480"):
        sg.read_camera(tmp_path / f"c.{suffix}", shape=(240, 320))


def test_binary_files(tmp_path):
    np.save(tmp_path / "K.npy", K)
    np.savez(tmp_path / "calibration.npz", mtx=K, dist=np.zeros((1, 5)), rvecs=np.ones((9, 3)))
    np.savez(tmp_path / "frame.npz", depth=np.ones((48, 64)), K=K)
    np.savez(tmp_path / "unnamed.npz", K)
    (tmp_path / "cameras.bin").write_bytes(struct.pack("<QIIQQ4d", 1, 1, 1, 640, 480, 525, 524, 320, 240))
    assert all(sg.read_camera(path) == CAMERA for path in tmp_path.iterdir())


def test_one_of_several_cameras_can_be_named(tmp_path, flags):
    rig = "cam0=[600 0 330; 0 600 240; 0 0 1]\ncam1=[525 0 319.5; 0 524 239.5; 0 0 1]"
    with pytest.raises(sg.InputError, match=r"cam0, cam1.*--camera-name"):
        read(tmp_path, rig)
    assert (read(tmp_path, rig, name="cam0"), read(tmp_path, rig, name="cam1")) == (OTHER, CAMERA)
    stereo = {"M1": OTHER.matrix.tolist(), "M2": K.tolist()}
    assert read(tmp_path, stereo, name="M2") == CAMERA
    with pytest.warns(sg.InputWarning, match="first was taken"):
        assert read(tmp_path, stereo) == OTHER
    with pytest.raises(sg.InputError, match="choose from cam0, cam1"):
        read(tmp_path, rig, name="left")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"intrinsic": {"fx": 525, "fy": 524, "cx": 319.5, "cy": 239.5}, "distortion": {"k1": -0.3}}, "distortion"),
        ({"K": K.tolist(), "distortion_model": "double_sphere"}, "double_sphere"),
        ({"fx": 525 / 640, "fy": 524 / 480, "cx": 0.5, "cy": 0.5}, "normalised"),
    ],
)
def test_doubts_are_pointed_out(tmp_path, content, words):
    with pytest.warns(sg.InputWarning, match=words):
        assert np.allclose(read(tmp_path, content).matrix, K)


def test_millimetres_and_sizes_kept_elsewhere(tmp_path):
    with pytest.warns(sg.InputWarning, match="millimetres"):
        read(tmp_path, "35 35 320 240")
    with pytest.raises(sg.InputError, match="848 x 480"):
        read(tmp_path, {"width": 848, "height": 480, "intrinsics": {"fx": 425, "fy": 425, "ppx": 424, "ppy": 240}})


def test_names_match_whole_words_and_numbers(tmp_path):
    rig = "1 PINHOLE 640 480 600 600 330.5 240.5\n2 PINHOLE 640 480 525 524 320 240\n"
    assert read(tmp_path, rig, name="2") == CAMERA
    nested = {"cam10": {"K": OTHER.matrix.tolist()}, "rig": {"leftCamera": {"K": K.tolist()}}}
    assert (read(tmp_path, nested, name="left"), read(tmp_path, nested, name="10")) == (CAMERA, OTHER)
    for content, name in ((rig, "12"), (rig, "21"), (rig, ""), (nested, "cam1"), (nested, "lef")):
        with pytest.raises(sg.InputError, match="does not name"):
            read(tmp_path, content, name=name)


def test_a_rectified_image_takes_the_projection_matrix(tmp_path):
    info = {"K": OTHER.matrix.ravel().tolist(), "D": [0] * 5, "P": np.c_[K, [-40, 0, 0]].ravel().tolist()}
    assert (read(tmp_path, info, distortion=False), read(tmp_path, info, distortion=True)) == (CAMERA, OTHER)
    assert read(tmp_path, info | {"P": [0] * 12}, distortion=False) == OTHER
    with pytest.warns(sg.InputWarning, match="distortion=False for a rectified"):
        read(tmp_path, info)


@pytest.mark.parametrize(
    "entry",
    [
        {"fisheye_model": 1}, {"is_fisheye": True}, {"model_type": "KANNALA_BRANDT"}, {"camera_type": "kb4"},
        {"Camera.type": "KannalaBrandt8"}, {"lens_model": "Fish-Eye"}, {"distortion_type": "equidistant"},
    ],
)  # fmt: skip
def test_a_fisheye_is_applied_as_one(tmp_path, entry):
    content = {"K": K.tolist(), "D": [-0.01, 0.04, 0, 0.001]} | entry
    expected = sg.RayCamera.from_fisheye(K, (480, 640), distortion=content["D"])
    assert read(tmp_path, content, distortion=True) == expected
    assert read(tmp_path, content, distortion=False) == CAMERA
    with pytest.warns(sg.InputWarning, match="its depth as range"):
        assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    ("line", "terms"),
    [
        ("OPENCV_FISHEYE 640 480 525 525 320 240 0.1 0.02 0.003 0.004", [0.1, 0.02, 0.003, 0.004]),
        ("RADIAL_FISHEYE 640 480 525 320 240 0.1 0.02", [0.1, 0.02]),
        ("THIN_PRISM_FISHEYE 640 480 525 525 320 240 0.1 0.02 1e-3 2e-3 0.003 0.004 3e-3 4e-3",
         [0.1, 0.02, 0.003, 0.004, 1e-3, 2e-3, 3e-3, 4e-3]),
    ],
)  # fmt: skip
def test_colmaps_fisheyes(tmp_path, line, terms):
    expected = sg.RayCamera.from_fisheye(sg.Pinhole(525, 525, 319.5, 239.5).matrix, (480, 640), distortion=terms)
    assert read(tmp_path, f"1 {line}", distortion=True) == expected


@pytest.mark.parametrize(
    "entry", [{"camera_model": "double_sphere"}, {"model_type": "MEI"}, {"model": "fisheye", "D": [0.1] * 6}]
)
def test_another_wide_lens_is_never_applied_as_a_known_one(tmp_path, entry):
    with pytest.raises(sg.InputError, match="cannot be applied"):
        read(tmp_path, {"K": K.tolist(), "D": [-0.01, 0.04, 0, 0.001]} | entry, distortion=True)


@pytest.mark.parametrize("entry", [{"model": "Inverse Brown Conrady"}, {"model": 2}, {"fisheye_model": 0}])
@pytest.mark.parametrize("distortion", [None, True])
def test_a_lens_of_zeros_is_no_lens(tmp_path, entry, distortion):
    content = {"fx": 525, "fy": 524, "ppx": 319.5, "ppy": 239.5, "coeffs": [0] * 5}
    assert read(tmp_path, content | entry, distortion=distortion) == CAMERA
