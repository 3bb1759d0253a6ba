"""The names under which camera files keep their values."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cameras import Pinhole
from ...geometry.ray_camera import RayCamera

# Each value's keys, in lower case and without separators.
_KEYS = {
    "fx": ("fx",),
    "fy": ("fy",),
    "cx": ("cx", "ppx"),
    "cy": ("cy", "ppy"),
    # nerfstudio's and COLMAP's focal lengths. Their pixel centres are at halves.
    "flx": ("flx",),
    "fly": ("fly",),
    "matrix": ("intrinsicmatrix", "cameramatrix", "k", "camk", "intrinsics", "intrinsic", "mtx", "m", "cam", "matrix"),
    "projection": ("p", "projectionmatrix"),
    "width": ("width", "imagewidth", "w", "resolutionx"),
    "height": ("height", "imageheight", "h", "resolutiony"),
    "size": ("resolution", "imagesize", "size", "s"),
    "distortion": (
        "distortioncoefficients", "distortioncoeffs", "distortionparameters", "distcoeffs", "distcoeff", "distcoefs",
        "distortioncoeff", "distortion", "distorsion", "coeffs", "dist", "d",
    ),
    "model": (
        "distortionmodel", "distortiontype", "distmodel", "cameramodel", "model", "modeltype", "modelname",
        "cameratype", "type", "lens", "lensmodel", "lenstype", "projection", "projectiontype", "projectionmodel",
    ),
    "baseline": ("baseline",),
    "offset": ("doffs",),
    "skew": ("skew",),
    # ROS: how the image was cut from the calibrated one, and then reduced.
    "region": ("roi",),
    "left": ("xoffset",),
    "top": ("yoffset",),
    "binning_x": ("binningx",),
    "binning_y": ("binningy",),
}  # fmt: skip
_MEANINGS = {key: meaning for meaning, keys in _KEYS.items() for key in keys}
# What tells one camera's keys from another's, as in K_depth, M1 or P_rect_02.
_OWNER = r"depth|colou?r|rgb|ir|left|right|(?:rect)?\d+"
RATIONAL_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_TERMS = (*RATIONAL_TERMS, "s1", "s2", "s3", "s4", "taux", "tauy")
# Projections that are no pinhole even when their terms are zero, in a name's words.
_FISHEYES = re.compile(
    r"fish ?eye|equi|kannala|theta|omni|scaramuzza|ocam|spher|stereographic|unified|\b(?:e?ucm|kb ?\d*|ds|mei)\b", re.I
)
# Those among them that are OpenCV's fisheye, which is Kannala and Brandt's with four terms.
_OPENCV_FISHEYE = re.compile(r"fish ?eye|equi(distant)?\b|kannala|\bkb ?[48]?\b", re.I)
_OTHER_FISHEYES = re.compile(
    r"omni|ocam|scaramuzza|spher|unified|solid|stereo|polynomial|theta|624|terms|\b(?:e?ucm|ds|mei)\b", re.I
)
# Pinholes whose terms mean something else than OpenCV's.
_OTHER_LENSES = re.compile(r"fov|atan|inverse|modified|division", re.I)
# librealsense stores its models as numbers.
_REALSENSE_MODELS = {1: "modified Brown-Conrady", 2: "inverse Brown-Conrady", 3: "F-Theta", 5: "Kannala-Brandt"}
# So does Orbbec's SDK.
_ORBBEC_MODELS = {1: "modified Brown-Conrady", 2: "inverse Brown-Conrady", 5: "Kannala-Brandt"}
_DEEPEST = 5


class Calibration(NamedTuple):
    """`model` names a lens other than OpenCV's rational one. `baseline` and `offset` are for disparity.

    If `has_raw_images`, the format defines its images as taken through that lens. Otherwise they may be rectified:
    `rectified` is then their camera, where the file has a different one, and `lacks_rectified` says that the sensor
    has one that the file lacks. `states_lens` is whether the file has lens terms at all, even zeros. If
    `is_scalable`, the sensor also gives images that are scaled, and cropped about their centre.
    """

    camera: Pinhole
    shape: tuple[int, int] | None = None
    distortion: tuple[float, ...] = ()
    model: str = ""
    baseline: float | None = None
    offset: float = 0.0
    rectified: Pinhole | None = None
    states_lens: bool = True
    has_raw_images: bool = False
    lacks_rectified: bool = False
    is_scalable: bool = False
    rays: RayCamera | None = None

    @property
    def in_use(self) -> Pinhole | RayCamera:
        """The fisheye's `rays` once they are applied, and otherwise the pinhole."""
        return self.rays or self.camera

    @property
    def is_fisheye(self) -> bool:
        """Whether its lens is OpenCV's fisheye, or COLMAP's with a thin prism."""
        words = re.sub(r"[_-]", " ", self.model)
        return bool(_OPENCV_FISHEYE.search(words)) and not _OTHER_FISHEYES.search(words)

    def resized(self, height: int, width: int) -> "Calibration":
        """Scaled until it covers this size, and then cropped about its centre."""
        assert self.shape is not None
        scale = max(width / self.shape[1], height / self.shape[0])
        old = self.camera
        cx = (old.cx - (self.shape[1] - 1) / 2) * scale + (width - 1) / 2
        cy = (old.cy - (self.shape[0] - 1) / 2) * scale + (height - 1) / 2
        return self._replace(camera=Pinhole(old.fx * scale, old.fy * scale, cx, cy), shape=(height, width))


def find_cameras(
    node: Any, path: tuple[str, ...] = (), inherited: dict[str, Any] | None = None
) -> dict[str, Calibration]:
    """Every camera by name. A camera takes the values that it lacks from the entries around it."""
    if isinstance(node, list):
        node = dict(enumerate(node))
    if not isinstance(node, dict) or len(path) > _DEEPEST:
        return {}
    owners, nested = _sorted_entries(node)
    shared = (inherited or {}) | owners.get("", {})
    found = {}
    for owner, own in owners.items():
        if (calibration := _calibration(own, shared)) is not None:
            # KITTI lists its rectified cameras apart, and librealsense describes each stream as it is delivered.
            if f"rect{owner}" in owners or {"ppx", "coeffs"} <= node.keys():
                calibration = calibration._replace(has_raw_images=True)
            found["/".join((*path, owner) if owner else path) or "main"] = calibration
    if "main" in found and {"dw", "dh"} <= node.keys():
        # Record3D gives the colour camera, and the size of its smaller depth image.
        found["depth"] = found["main"].resized(int(node["dh"]), int(node["dw"]))
    for key, value in nested.items():
        # As depth_distortion belongs to the camera in depth_intrinsic.
        beside = owners.get(_owner_and_meaning(_plain_key(key))[0], {})
        found |= find_cameras(value, (*path, key), shared | beside)
    return found


def _sorted_entries(node: dict[Any, Any]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """The known values by owner and meaning, and the entries that may hold further cameras."""
    owners: dict[str, dict[str, Any]] = {}
    nested = {}
    for written, value in node.items():
        key = _plain_key(written)
        value = value.get("data", value) if isinstance(value, dict) else value
        if "fisheye" in key and str(value[0] if isinstance(value, list) and value else value).lower() in (
            "1",
            "1.0",
            "true",
            "yes",
        ):
            key, value = "model", "fisheye"
        elif _MEANINGS.get(key) == "model" and "ppx" in node and len(_numbers(value)) == 1:
            value = _REALSENSE_MODELS.get(int(np.nan_to_num(_numbers(value)[0])), "")
        elif _MEANINGS.get(key) == "model" and "k6" in node and len(_numbers(value)) == 1:
            value = _ORBBEC_MODELS.get(int(np.nan_to_num(_numbers(value)[0])), "")
        elif _MEANINGS.get(key) == "model" and isinstance(value, list) and all(isinstance(each, str) for each in value):
            value = " ".join(value)
        if key in _TERMS and np.size(_numbers(value)) == 1:
            owners.setdefault("", {})[key] = _numbers(value)[0]
            continue
        owner, meaning = _owner_and_meaning(key)
        if meaning in ("distortion", "size") and isinstance(value, dict):
            owners.setdefault(owner, {}).update(_sorted_entries(value)[0].get("", {}))
        elif meaning == "region" and isinstance(value, dict):
            owners.setdefault(owner, {})["window"] = _sorted_entries(value)[0].get("", {})
        elif meaning in ("model", "distortion") and isinstance(value, str) and not _numbers(value):
            own = owners.setdefault(owner, {})
            own["model"] = f"{own.get('model', '')} {value}".strip()
        elif meaning not in ("", "model") and (numbers := _numbers(value)):
            owners.setdefault(owner, {}).setdefault(meaning, numbers)
        elif isinstance(value, dict | list):
            nested[str(written)] = value
        elif meaning in ("fx", "fy", "cx", "cy"):
            raise InputError(f"{written} is '{value}', which is not a number; correct it")
    return owners, nested


def _plain_key(written: object) -> str:
    key = re.sub(r"_d$", "depth", str(written).strip().lower())
    return re.sub(r"^camera\.|[_\s.-]", "", key)


def _owner_and_meaning(key: str) -> tuple[str, str]:
    """The meaning is empty for a key that is not known."""
    owner = "" if key in _MEANINGS else next(iter(re.findall(rf"^(?:{_OWNER})|(?:{_OWNER})$", key)), "")
    meaning = _MEANINGS.get(key.replace(owner, "", 1), "")
    if meaning == "matrix" and key.startswith("cam") and owner.isdigit():
        return key, meaning
    return f"p{owner}" if meaning == "projection" and owner.isdigit() else owner, meaning


def owner_of(written: str) -> str | None:
    """The camera that a key such as M2 or P_rect_02 belongs to."""
    owner, meaning = _owner_and_meaning(_plain_key(written))
    return owner if meaning else None


def _numbers(value: Any) -> list[float]:
    try:
        return [] if value is None else np.array(value, float).ravel().tolist()
    except (TypeError, ValueError):
        return []


def _calibration(own: dict[str, Any], shared: dict[str, Any]) -> Calibration | None:
    values = shared | own
    stated = values.get("model", "")
    model = stated if _FISHEYES.search(stated.replace("_", " ").replace("-", " ")) else ""
    if {"fx", "fy", "cx", "cy"} <= own.keys():
        camera = Pinhole(*(own[key][0] for key in ("fx", "fy", "cx", "cy")))
    elif "flx" in own and {"cx", "cy"} <= values.keys():
        camera = Pinhole(own["flx"][0], own.get("fly", own["flx"])[0], values["cx"][0] - 0.5, values["cy"][0] - 0.5)
    elif len(numbers := own.get("matrix") or own.get("projection", ())) > 1:
        camera = _from_numbers(numbers, model)
    else:
        return None
    size = own.get("size") or [*values.get("width", ()), *values.get("height", ())] or values.get("size", ())
    shape = (int(size[1]), int(size[0])) if len(size) == 2 and all(0 < side < np.inf for side in size) else None
    terms = values.get("distortion") or [values.get(term, 0.0) for term in _TERMS]
    if model and "distortion" not in values:
        terms = fisheye_terms(values)
    if model and any(terms[4:]) and (model != "THIN_PRISM_FISHEYE" or "distortion" in values):
        model = f"{model} with further terms"
    # A projection matrix is that of the rectified image.
    terms = [] if own.keys() & {"projection", "matrix", "fx", "flx"} == {"projection"} else list(terms)
    if any(terms) and _OTHER_LENSES.search(stated):
        model = stated
    elif any(terms[len(_TERMS) :]):
        model = model or f"{len(terms)} terms"
    elif "flx" in own and values.get("k4") and "k5" not in values:
        model = model or "nerfstudio's fourth radial term"
    if "skew" in own:
        # That refuses a skew that matters.
        Pinhole.from_matrix(camera.matrix + np.diag([own["skew"][0], 0], 1))
    # An uncalibrated ROS camera has a projection matrix of zeros.
    projection = own.get("projection", ())
    rectified = _from_numbers(projection, "") if len(projection) == 12 and projection[0] else camera
    baseline, offset = values.get("baseline", [None])[0], values.get("offset", [0])[0]
    calibration = Calibration(
        camera,
        shape,
        without_trailing_zeros(terms),
        model,
        baseline,
        offset,
        None if rectified == camera else rectified,
        states_lens=bool(values.keys() & {"distortion", *_TERMS}) or "pinhole" in stated.lower(),
        # COLMAP and nerfstudio; and Kalibr, which names its model beside four intrinsics.
        has_raw_images="flx" in own or (len(own.get("matrix", ())) == 4 and "pinhole" in stated.lower()),
    )
    return _cropped_and_binned(calibration, own)


def fisheye_terms(values: dict[str, Any]) -> list[float]:
    """Named terms in the order of `RayCamera.from_fisheye`, then any others. Some programs count the radial from 2."""
    first = 2 if "k5" in values and "k1" not in values else 1
    radial = [f"k{each}" for each in range(first, 7)]
    return [float(values.get(name, 0)) for name in (*radial[:4], "p1", "p2", "s1", "s3", *radial[4:])]


def without_trailing_zeros(terms: list[float]) -> tuple[float, ...]:
    return tuple(np.trim_zeros(terms, "b"))


def _cropped_and_binned(calibration: Calibration, own: dict[str, Any]) -> Calibration:
    """ROS gives the whole sensor's intrinsics. A region of size 0 is all of it, and a binning of 0 is none."""
    left, top, width, height = (own.get("window", {}).get(key, [0])[0] for key in ("left", "top", "width", "height"))
    across, down = (max(own.get(key, [1])[0], 1) for key in ("binning_x", "binning_y"))
    shape = (height, width) if height and width else calibration.shape
    if (left, top, across, down) == (0, 0, 1, 1) and shape == calibration.shape:
        return calibration

    def reduced(old: Pinhole) -> Pinhole:
        cx, cy = (old.cx - left + 0.5) / across - 0.5, (old.cy - top + 0.5) / down - 0.5
        return Pinhole(old.fx / across, old.fy / down, cx, cy)

    return calibration._replace(
        camera=reduced(calibration.camera),
        rectified=calibration.rectified and reduced(calibration.rectified),
        shape=shape and (int(shape[0] // down), int(shape[1] // across)),
    )


def _from_numbers(numbers: list[float], model: str) -> Pinhole:
    if len(numbers) == 4:
        return Pinhole(*numbers)
    if len(numbers) not in (9, 12, 16):
        cause = (
            f"the camera model '{model}' is not a pinhole" if model else f"the camera matrix has {len(numbers)} numbers"
        )
        raise InputError(f"{cause}; give the 3 x 3 matrix of a rectified image")
    matrix = np.reshape(numbers, (-1, 3 if len(numbers) == 9 else 4))[:3, :3]
    # Open3D and Record3D store it column by column, and others under the same keys row by row.
    return Pinhole.from_matrix(matrix if matrix[:2, 2].any() else matrix.T)
