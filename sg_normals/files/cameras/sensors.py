"""Sensors' own calibration files, which hold a camera for each mode, or follow conventions of their own."""

import re
from typing import Any, NamedTuple

from ...errors import InputError
from ...geometry.cameras import Pinhole
from .keys import RATIONAL_TERMS, Calibration, find_cameras, fisheye_terms, without_trailing_zeros


class _Mode(NamedTuple):
    """The sensor is scaled to `scaled`, and `size` is cut from that at `corner`. All are (width, height) or (x, y)."""

    scaled: tuple[int, int]
    corner: tuple[int, int]
    size: tuple[int, int]


# From the Azure Kinect Sensor SDK's hardware specification and its mode-specific calibration.
_KINECT_MODES = {
    "CALIBRATION_CameraPurposeDepth": {
        "depth/NFOV_2X2BINNED": _Mode((512, 512), (96, 90), (320, 288)),
        "depth/NFOV_UNBINNED": _Mode((1024, 1024), (192, 180), (640, 576)),
        "depth/WFOV_2X2BINNED": _Mode((512, 512), (0, 0), (512, 512)),
        "depth/WFOV_UNBINNED": _Mode((1024, 1024), (0, 0), (1024, 1024)),
    },
    "CALIBRATION_CameraPurposePhotoVideo": {
        "color/720P": _Mode((1280, 960), (0, 120), (1280, 720)),
        "color/1080P": _Mode((1920, 1440), (0, 180), (1920, 1080)),
        "color/1440P": _Mode((2560, 1920), (0, 240), (2560, 1440)),
        "color/1536P": _Mode((2048, 1536), (0, 0), (2048, 1536)),
        "color/2160P": _Mode((3840, 2880), (0, 360), (3840, 2160)),
        "color/3072P": _Mode((4096, 3072), (0, 0), (4096, 3072)),
    },
}
_KINECT_PARAMETERS = ("cx", "cy", "fx", "fy", "k1", "k2", "k3", "k4", "k5", "k6", "codx", "cody", "p2", "p1")
# (height, width) of each of a ZED's modes.
_ZED_SHAPES = {
    "2K": (1242, 2208),
    "FHD": (1080, 1920),
    "FHD1200": (1200, 1920),
    "HD": (720, 1280),
    "SVGA": (600, 960),
    "VGA": (376, 672),
}
# DepthAI's CameraBoardSocket and CameraModel, by number.
_OAK_SOCKETS = {0: "CAM_A rgb", 1: "CAM_B left", 2: "CAM_C right", 3: "CAM_D"}
_OAK_MODELS = {0: "", 1: "fisheye", 2: "equirectangular", 3: "radial division"}


def sensor_cameras(entries: Any) -> dict[str, Calibration]:
    """Every camera by name, or none if the file is not one of these makers'."""
    if not isinstance(entries, dict):
        return {}
    try:
        return _azure_kinect(entries) or _zed(entries) or _oak(entries) or _realsense_table(entries)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the sensor's calibration is incomplete or damaged ({error!r}); export it again") from error


def _azure_kinect(entries: dict[Any, Any]) -> dict[str, Calibration]:
    """Its intrinsics are shares of the whole sensor, from the corner of the first pixel."""
    found = {}
    for camera in entries.get("CalibrationInformation", {}).get("Cameras", ()):
        given = dict(zip(_KINECT_PARAMETERS, map(float, camera["Intrinsics"]["ModelParameters"]), strict=False))
        terms = without_trailing_zeros([given[name] for name in RATIONAL_TERMS])
        model = camera["Intrinsics"]["ModelType"].removeprefix("CALIBRATION_LensDistortionModel")
        if model == "BrownConrady":
            model = "an offset centre of distortion" if given["codx"] or given["cody"] else ""
        for name, mode in _KINECT_MODES.get(camera["Purpose"], {}).items():
            width, height = mode.scaled
            # Early devices were calibrated on the middle 16:9 of the colour sensor.
            used = width * camera["SensorHeight"] / camera["SensorWidth"]
            cx = given["cx"] * width - mode.corner[0] - 0.5
            cy = given["cy"] * used + (height - used) / 2 - mode.corner[1] - 0.5
            pinhole = Pinhole(given["fx"] * width, given["fy"] * used, cx, cy)
            found[name] = Calibration(pinhole, mode.size[::-1], terms, model, has_raw_images=True)
    return found


def _zed(entries: dict[Any, Any]) -> dict[str, Calibration]:
    """A side's DISTO section has the rational model, and replaces each mode's five terms."""
    found = {}
    for section, values in entries.items():
        if (match := re.fullmatch(r"(LEFT|RIGHT)_CAM_(\w+)", str(section))) is None:
            continue
        side, mode = match.groups()
        camera = Pinhole(*(values[name] for name in ("fx", "fy", "cx", "cy")))
        rational = entries.get(f"{side}_DISTO", {})
        lens = rational if "p1" in rational else values
        is_fisheye = "k4" in lens and "p1" not in lens
        terms = fisheye_terms(lens) if is_fisheye else [float(lens.get(name, 0)) for name in RATIONAL_TERMS]
        baseline = entries.get("STEREO", {}).get("baseline")
        found[section] = Calibration(
            camera,
            _ZED_SHAPES.get(mode),
            without_trailing_zeros(terms),
            "Kannala-Brandt fisheye" if is_fisheye else "",
            None if baseline is None else float(baseline),
            states_lens="k1" in lens,
            lacks_rectified=True,
        )
    return found


def _oak(entries: dict[Any, Any]) -> dict[str, Calibration]:
    found = {}
    for socket, values in entries.get("cameraData", ()):
        # A socket without a calibrated sensor has an empty matrix.
        if values.get("intrinsicMatrix") and values["intrinsicMatrix"][0][0]:
            own = {name: values.get(name) for name in ("intrinsicMatrix", "distortionCoeff", "width", "height")}
            calibration = find_cameras(own)["main"]
            kind = values.get("cameraType", 0)
            model = _OAK_MODELS.get(kind, f"type {kind}") or calibration.model
            if model and len(calibration.distortion) > 4:
                model = f"{model} with further terms"
            found[_OAK_SOCKETS.get(socket, f"socket {socket}")] = calibration._replace(model=model, is_scalable=True)
    return found


def _realsense_table(entries: dict[Any, Any]) -> dict[str, Calibration]:
    """The Viewer's calibration table: rectified.N.fx and so on, with zeros for the resolutions that are not used."""
    modes: dict[str, dict[str, float]] = {}
    for key, value in entries.items():
        if match := re.fullmatch(r"rectified\.(\d+)\.(\w+)", str(key)):
            modes.setdefault(match[1], {})[match[2]] = float(value)
    baseline = abs(float(entries["baseline"])) if modes and "baseline" in entries else None
    return {
        f"depth/{mode['width']:.0f}x{mode['height']:.0f}": Calibration(
            Pinhole(mode["fx"], mode["fy"], mode["ppx"], mode["ppy"]),
            (int(mode["height"]), int(mode["width"])),
            baseline=baseline,
        )
        for mode in modes.values()
        if mode["fx"] > 0 and mode["width"] > 0
    }
