"""The calibration files of depth cameras, laid out as their makers' software writes them."""

import json

import cv2
import numpy as np
import pytest

import sg_normals as sg
from sg_normals.scenes import angles, unit

TERMS = {"k1": 0.548, "k2": -0.021, "p1": 0.001, "p2": -0.002, "k3": -0.003, "k4": 0.89, "k5": 0.086, "k6": -0.014}
LENS = tuple(TERMS.values())


@pytest.fixture
def read(tmp_path):
    def read_text(content, **options):
        (tmp_path / "camera").write_text(content if isinstance(content, str) else json.dumps(content))
        return sg.read_camera(tmp_path / "camera", **options)

    return read_text


def numbers(camera):
    return pytest.approx([camera.fx, camera.fy, camera.cx, camera.cy])


def ini(sections):
    return "".join(f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in own.items()) for name, own in sections.items())


def kinect(model="BrownConrady", centre=0.0, colour_height=3072):
    lens = [TERMS[name] for name in ("k1", "k2", "k3", "k4", "k5", "k6")] + [centre, 0, TERMS["p2"], TERMS["p1"]]
    cameras = [
        {
            "Intrinsics": {"ModelParameters": own + lens, "ModelType": f"CALIBRATION_LensDistortionModel{model}"},
            "Purpose": f"CALIBRATION_CameraPurpose{purpose}",
            "SensorWidth": width,
            "SensorHeight": height,
        }
        for purpose, own, width, height in (
            ("Depth", [0.5, 0.51, 0.4925, 0.4925], 1024, 1024),
            ("PhotoVideo", [0.5, 0.5, 0.475, 0.475 * 4096 / colour_height], 4096, colour_height),
        )
    ]
    return {"CalibrationInformation": {"Cameras": cameras}}


@pytest.mark.parametrize("colour_height", [3072, 2304])
@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((576, 640), [504.32, 504.32, 319.5, 341.74]),
        ((288, 320), [252.16, 252.16, 159.5, 170.62]),
        ((512, 512), [252.16, 252.16, 255.5, 260.62]),
        ((720, 1280), [608, 608, 639.5, 359.5]),
        ((1536, 2048), [972.8, 972.8, 1023.5, 767.5]),
    ],
)
def test_an_azure_kinects_mode_follows_from_the_size(read, shape, expected, colour_height):
    camera = read(kinect(colour_height=colour_height), shape=shape, distortion=True)
    assert expected == numbers(camera)
    assert camera.distortion == LENS


def test_what_cannot_be_taken_from_an_azure_kinect_is_refused(read):
    for content in (kinect("Rational6KT"), kinect(centre=0.01)):
        with pytest.raises(sg.InputError, match="cannot be applied"):
            read(content, shape=(576, 640), distortion=True)
    with pytest.raises(sg.InputError, match=r"none of its cameras .* 640 x 480"):
        read(kinect(), shape=(480, 640))
    with pytest.raises(sg.InputError, match="incomplete or damaged"):
        read({"CalibrationInformation": {"Cameras": [{"Intrinsics": {"ModelParameters": [0.5]}}]}})


def zed(**lens):
    modes = {"FHD": (1066, 963, 548), "HD": (533, 640, 362)}
    return {
        f"{side}_CAM_{mode}": {"fx": focal + more, "fy": focal, "cx": cx, "cy": cy} | lens
        for mode, (focal, cx, cy) in modes.items()
        for side, more in (("LEFT", 0), ("RIGHT", 2))
    } | {"STEREO": {"Baseline": 120}}


def test_a_zed_gives_its_left_camera_at_the_images_size(read):
    five = {name: TERMS[name] for name in ("k1", "k2", "p1", "p2", "k3")}
    camera = read(ini(zed(**five)), shape=(720, 1280), distortion=True)
    assert numbers(camera) == [533, 533, 640, 362]
    assert camera.distortion == LENS[:5]
    assert read(ini(zed(**five)), shape=(1080, 1920), name="right", distortion=True).fx == 1068
    assert read(ini(zed(**five) | {"LEFT_DISTO": TERMS}), shape=(720, 1280), distortion=True).distortion == LENS
    with pytest.warns(sg.InputWarning, match="only the raw cameras"):
        read(ini(zed(**five)), shape=(720, 1280), distortion=False)
    fisheye = read(ini(zed(k1=0.1, k2=0, k3=0, k4=0.01)), shape=(720, 1280), distortion=True)
    assert fisheye == sg.RayCamera.from_fisheye(camera.matrix, (720, 1280), distortion=[0.1, 0, 0, 0.01])


def oak(terms, kind=0):
    def camera(focal, width, height):
        matrix = [[focal, 0, width / 2 - 0.5], [0, focal, height / 2 - 0.5], [0, 0, 1]]
        return {
            "cameraType": kind,
            "intrinsicMatrix": matrix,
            "distortionCoeff": terms,
            "width": width,
            "height": height,
        }

    return {"cameraData": [[2, camera(802, 1280, 800)], [1, camera(800, 1280, 800)], [0, camera(1500, 1920, 1080)]]}


def test_an_oaks_camera_is_scaled_and_keeps_its_tilted_sensor(read):
    terms = [*LENS, 0, 0, 0, 0, 0.03, -0.02]
    camera = read(oak(terms), shape=(400, 640), name="right", distortion=True)
    assert numbers(camera) == [401, 401, 319.5, 199.5]
    assert list(camera.distortion) == terms
    assert read(oak(terms), shape=(360, 640), name="rgb", distortion=True).fx == 500
    v, u = np.indices((400, 640))
    rays = camera.back_project(u, v, np.ones(u.shape))
    pixels = cv2.projectPoints(rays[::9, ::9].reshape(-1, 3), np.zeros(3), np.zeros(3), camera.matrix, np.array(terms))[
        0
    ]
    assert np.abs(pixels.reshape(-1, 2) - np.dstack([u, v])[::9, ::9].reshape(-1, 2)).max() < 1e-3
    wall = unit(np.array([0.4, -0.3, -1]))
    assert angles(sg.normals_from_depth(-2 / (rays @ wall), camera), wall).mean() < 0.1
    with pytest.raises(sg.InputError, match="CAM_C right, CAM_B left"):
        read(oak(terms), shape=(400, 640))
    assert isinstance(read(oak([0] * 14, kind=1), name="left", distortion=True), sg.RayCamera)


def test_an_orbbecs_lens_goes_with_its_own_camera(read):
    depth = {"fx": 504, "fy": 504, "cx": 320, "cy": 288, "width": 640, "height": 576}
    colour = {"fx": 750, "fy": 750, "cx": 640, "cy": 360, "width": 1280, "height": 720}
    other = dict.fromkeys(TERMS, 0) | {"k1": 0.1}
    as_json = {"depth_intrinsic": depth, "depth_distortion": TERMS, "rgb_intrinsic": colour, "rgb_distortion": other}
    as_ini = ini(
        {"DepthIntrinsic": depth, "DepthDistortion": TERMS, "ColorIntrinsic": colour, "ColorDistortion": other}
    )
    for content in (as_json, as_ini):
        assert read(content, distortion=True).distortion == LENS
        assert read(content, shape=(720, 1280), distortion=True).distortion == (0.1, 0, 0, 0)
    for model in (5, "OB_DISTORTION_KANNALA_BRANDT4"):
        with pytest.raises(sg.InputError, match="cannot be applied"):
            read(as_json | {"depth_distortion": TERMS | {"model": model}}, distortion=True)


def test_realsense_viewers_files(read):
    metadata = (
        "Frame Info: \r\nType,Depth\r\nFormat,Z16\r\nResolution x,848\r\nResolution y,480\r\n\r\nIntrinsic:,\r\n"
        "Fx,422.5\r\nFy,422.6\r\nPPx,424.9\r\nPPy,236.1\r\nDistorsion,Brown Conrady\r\n"
    )
    assert numbers(read(metadata, shape=(480, 848))) == [422.5, 422.6, 424.9, 236.1]
    with pytest.warns(sg.InputWarning, match="no lens coefficients"):
        read(metadata, distortion=True)
    with pytest.raises(sg.InputError, match="848 x 480"):
        read(metadata, shape=(480, 640))
    modes = [(1280, 720, 640.1, 639, 361), (848, 480, 422.5, 424.9, 236.1), (0, 0, 0, 0, 0)]
    table = {
        f"rectified.{number}.{name}": str(value)
        for number, (width, height, focal, x, y) in enumerate(modes)
        for name, value in {"width": width, "height": height, "fx": focal, "fy": focal, "ppx": x, "ppy": y}.items()
    }
    assert numbers(read(table | {"baseline": "-50.1"}, shape=(480, 848))) == [422.5, 422.5, 424.9, 236.1]


def test_no_field_that_changes_the_camera_is_ignored(read):
    info = {
        "width": 1280,
        "height": 960,
        "K": [1000, 0, 639.5, 0, 1000, 479.5, 0, 0, 1],
        "binning_x": 2,
        "binning_y": 2,
    }
    assert numbers(read(info, shape=(480, 640))) == [500, 500, 319.5, 239.5]
    region = {"x_offset": 200, "y_offset": 100, "width": 800, "height": 600}
    assert numbers(read(info | {"roi": region}, shape=(300, 400))) == [500, 500, 219.5, 189.5]
    plain = {"fx": 500, "fy": 500, "cx": 320, "cy": 240}
    with pytest.raises(sg.InputError, match="skew"):
        read(plain | {"skew": 20})
    assert read(plain | {"k1": 0.1, "s1": 0.01}, distortion=True).distortion == (0.1, *[0] * 7, 0.01, 0, 0, 0)
    with pytest.warns(sg.InputWarning, match="no lens coefficients"):
        read(plain | {"warp": [0.1, 0.2]}, distortion=True)


@pytest.mark.parametrize(
    ("camera", "cause"),
    [
        (sg.Pinhole(1450, 1450, 960, 720), "another resolution"),
        (sg.Pinhole(1450, 1450, 960, 540), "another resolution"),
        (sg.Pinhole(320, 320, 191, 143), "another resolution"),
        (sg.Pinhole(100, 100, 63.5, 47.5), "another resolution"),
        (sg.Pinhole(4.2, 4.2, 128, 96), "millimetres"),
        (sg.Pinhole(0.8, 1.1, 0.5, 0.5), "normalised"),
    ],
)
def test_intrinsics_that_cannot_belong_to_the_image_get_a_warning(camera, cause):
    with pytest.warns(sg.InputWarning, match=cause):
        sg.denoise_depth(np.full((192, 256), 2.0), camera)
    with pytest.warns(sg.InputWarning, match=cause):
        sg.integrate_normals(np.tile([0, 0, -1.0], (192, 256, 1)), camera)


@pytest.mark.parametrize(("cx", "cy"), [(130, 90), (20, 140), (-200, 30), (400, 96)])
def test_a_crop_gets_no_warning(cx, cy):
    assert np.allclose(sg.normals_from_depth(np.full((192, 256), 2.0), sg.Pinhole(500, 500, cx, cy))[..., 2], -1)


def test_a_stack_of_normal_maps_is_told_to_loop():
    with pytest.raises(sg.InputError, match="stack of 2 frames; loop over it"):
        sg.integrate_normals(np.ones((2, 24, 32, 3)))
