"""Cameras in the library's frame: x right, y down, z forward, pixel centres at integers."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.notices import warn
from ..support.validation import NO_DATA, Array, finite_number, numeric, positive_number
from .lens import undistort, untilt
from .ray_camera import Beams, RayCamera

# As a share of fx. It turns a normal by under a third of a degree.
_NEGLIGIBLE_SKEW = 0.005
# How many terms OpenCV's lens model may have.
TERM_COUNTS = (4, 5, 8, 12, 14)
# No pinhole camera sees more degrees than this.
_WIDEST_VIEW = 140
# Intrinsics look like those of another resolution if they imply this many times the size, or its inverse, and the two
# axes agree on that within this share. Images with a shorter side than this are patches, and are not checked.
_OTHER_SCALE = 1.3
_SAME_SCALE = 0.1
_SMALLEST_CHECKED = 32


@dataclass(frozen=True)
class Pinhole:
    """A perspective camera.

    Parameters
    ----------
    fx, fy : float
        The focal lengths in pixels. A negative `fy` turns y up.
    cx, cy : float
        The principal point. The first pixel's centre is (0, 0).
    distortion : sequence of float, optional
        OpenCV's (k1, k2, p1, p2), then optionally k3, then k4, k5 and k6. Its 12 terms add a thin prism, and its 14
        a tilted sensor.

    Examples
    --------
    >>> import sg_normals as sg
    >>> round(sg.Pinhole.from_fov(90, (480, 640)).fx)
    320
    """

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fx", positive_number(self.fx, "fx"))
        for name in ("fy", "cx", "cy"):
            object.__setattr__(self, name, finite_number(getattr(self, name), name))
        if self.fy == 0:
            raise InputError("fy must be positive, or negative for a frame with y up, got 0")
        terms = numeric(() if self.distortion is None else self.distortion, "distortion").astype(float).ravel()
        if len(terms) not in (0, *TERM_COUNTS) or not np.isfinite(terms).all():
            raise InputError(
                f"distortion must be 4, 5, 8, 12 or 14 finite numbers in OpenCV's order; got {terms.tolist()}"
            )
        kept = terms if terms[12:].any() else terms[:12] if terms[8:].any() else terms[:8]
        object.__setattr__(self, "distortion", tuple(kept.tolist()) if terms.any() else ())

    @classmethod
    def from_fov(cls, degrees: float, shape: tuple[int, ...]) -> "Pinhole":
        """A centred camera with square pixels that sees `degrees` across the width of an (H, W) image."""
        if not 0 < finite_number(degrees, "the field of view") < 180:
            raise InputError(f"the field of view must be between 0 and 180 degrees, got {degrees!r}")
        if degrees < np.pi:
            warn(f"The field of view is only {degrees:g} degrees; if that is in radians, convert it")
        focal = shape[1] / 2 / np.tan(np.radians(degrees) / 2)
        return cls(focal, focal, (shape[1] - 1) / 2, (shape[0] - 1) / 2)

    @classmethod
    def from_matrix(cls, K: ArrayLike, *, distortion: Any = ()) -> "Pinhole":
        """Build from ``[[fx, 0, cx], [0, fy, cy], [0, 0, 1]]``, which may be padded to 3 x 4 or 4 x 4."""
        matrix = numeric(K, "the camera matrix").astype(float)
        if matrix.shape in ((3, 4), (4, 4)) and not matrix[:3, 3].any():
            matrix = matrix[:3, :3]
        if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
            raise InputError(f"the camera matrix must be 3 x 3 and finite, got {matrix.tolist()}")
        if matrix[2, :2].any() and not matrix[:2, 2].any():
            raise InputError("the camera matrix is transposed: cx and cy belong in the last column, not the last row")
        if not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1], atol=1e-6):
            raise InputError(f"the camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], got {matrix.tolist()}")
        if abs(matrix[0, 1]) > _NEGLIGIBLE_SKEW * abs(matrix[0, 0]):
            raise InputError(f"the camera matrix has skew {matrix[0, 1]:g}, which is not supported; rectify the image")
        return cls(matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2], distortion=distortion)

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    def back_project(self, u: Array, v: Array, depth: Array) -> Array:
        """The 3D points of pixels (u, v), with x, y, z on a new last axis."""
        ray = pinhole_rays(self, u, v)
        return np.stack([ray.x * depth, ray.y * depth, depth], axis=-1)


@dataclass(frozen=True)
class Orthographic:
    """A parallel projection. `pixel_size` is one pixel's width, in the unit of depth."""

    pixel_size: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "pixel_size", positive_number(self.pixel_size, "pixel_size"))

    def back_project(self, u: Array, v: Array, depth: Array) -> Array:
        """The 3D points of pixels (u, v), with x, y, z on a new last axis. Pixel (0, 0) is on the z axis."""
        return np.stack(np.broadcast_arrays(u * self.pixel_size, v * self.pixel_size, depth), axis=-1)


Camera = Pinhole | Orthographic | RayCamera
# The estimators see only these.
PlainCamera = Pinhole | Orthographic


def is_central(camera: Camera | None) -> bool:
    """Whether its rays meet in a point, so that depth is positive and a footprint grows with it."""
    return isinstance(camera, Pinhole | RayCamera)


def is_mirrored(camera: Camera) -> bool:
    """Whether its image shows the scene with left and right swapped."""
    if isinstance(camera, RayCamera):
        along, step_u, step_v = (each[::4, ::4] for each in camera.beams.vectors())
        return bool(np.nansum(np.cross(step_u, step_v) * along) < 0)
    return isinstance(camera, Pinhole) and camera.fy < 0


def is_full_turn(camera: Camera) -> bool:
    return isinstance(camera, RayCamera) and camera.is_full_turn


def checked_camera(camera: object, shape: tuple[int, ...] | None = None) -> Camera:
    """With the `shape` of its image, a camera that cannot have taken it gets a warning."""
    if camera is None:
        return Orthographic()
    if not isinstance(camera, Camera):
        if not isinstance(camera, list | tuple) and not hasattr(camera, "__array__"):
            raise InputError(
                f"camera must be a Pinhole, an Orthographic, a RayCamera or a 3 x 3 matrix, got {type(camera).__name__}"
            )
        camera = Pinhole.from_matrix(camera)
    if shape is not None and isinstance(camera, RayCamera) and camera.shape != shape[:2]:
        raise InputError(
            f"the camera has {camera.shape[1]} x {camera.shape[0]} rays but the image is {shape[1]} x {shape[0]}; "
            "give a ray for each pixel"
        )
    if shape is not None and isinstance(camera, Pinhole) and (problem := mismatch(camera, shape)):
        warn(problem)
    return camera


def mismatch(camera: Pinhole, shape: tuple[int, ...]) -> str:
    """Why the camera cannot belong to an image of this shape, or nothing.

    Cropping moves the principal point anywhere, but resizing scales both of its coordinates alike.
    """
    height, width = shape[:2]
    if min(height, width) < _SMALLEST_CHECKED:
        return ""
    across, down = 2 * (camera.cx + 0.5) / width, 2 * (camera.cy + 0.5) / height
    is_scaled = min(camera.cx, camera.cy) >= _SMALLEST_CHECKED / 2 and abs(across / down - 1) < _SAME_SCALE
    if (is_scaled and not 1 / _OTHER_SCALE < across < _OTHER_SCALE) or min(across, down) > 2:
        return off_centre(camera, shape)
    return too_wide(camera, width)


def too_wide(camera: Pinhole, width: float) -> str:
    view = 2 * np.degrees(np.arctan(width / 2 / camera.fx))
    if view <= _WIDEST_VIEW:
        return ""
    return (
        f"a focal length of {camera.fx:g} pixels would see {view:.0f} degrees; if it is in millimetres, multiply it "
        "by the image's width over the sensor's, and if it is normalised, by the image's width"
    )


def off_centre(camera: Pinhole, shape: tuple[int, ...]) -> str:
    return (
        f"the principal point ({camera.cx:g}, {camera.cy:g}) is far from the centre of this {shape[1]} x {shape[0]} "
        "image; unless it is a crop, the intrinsics are for another resolution, and must be scaled to this one"
    )


class Rays(NamedTuple):
    """Each pixel's ray (x, y, 1), and how it changes with u and v, in pixel widths.

    For an orthographic camera the ray is (0, 0, 1), and it is its origin that changes.
    """

    x: Any
    y: Any
    xu: Any = 1.0
    xv: Any = 0.0
    yu: Any = 0.0
    yv: Any = 1.0

    def tilts(self, nx: Any, ny: Any, nz: Any) -> tuple[Any, Any, Any]:
        """(a, b, facing), such that facing times the slopes of depth, in footprints a pixel, is (a, b)."""
        return nx * self.xu + ny * self.yu, nx * self.xv + ny * self.yv, -(nx * self.x + ny * self.y + nz)

    def normals(self, a: Any, b: Any, facing: Any) -> Array:
        """The inverse of `tilts`, with x, y, z on a new last axis."""
        determinant = self.xu * self.yv - self.xv * self.yu
        nx, ny = (a * self.yv - b * self.yu) / determinant, (b * self.xu - a * self.xv) / determinant
        return np.stack(np.broadcast_arrays(nx, ny, -(facing + nx * self.x + ny * self.y)), axis=-1)

    def vectors(self) -> list[Array]:
        """The ray and its changes with u and v, with x, y, z on a new last axis."""
        components = (self.x, self.y, 1.0), (self.xu, self.yu, 0.0), (self.xv, self.yv, 0.0)
        return [np.stack(np.broadcast_arrays(*each), axis=-1) for each in components]


def rays(camera: Camera, u: Any, v: Any, dtype: Any = float) -> Rays | Beams:
    if isinstance(camera, RayCamera):
        return camera.beams_at(u, v)
    return Rays(0.0, 0.0) if isinstance(camera, Orthographic) else pinhole_rays(camera, u, v, dtype)


def pinhole_rays(camera: Pinhole, u: Any, v: Any, dtype: Any = float) -> Rays:
    x = (u - camera.cx) / camera.fx
    y = (v - camera.cy) / camera.fy
    aspect = camera.fx / camera.fy
    if not camera.distortion:
        return Rays(np.asarray(x, dtype), np.asarray(y, dtype), yv=aspect)
    is_tilted = len(camera.distortion) > 12
    level = Rays(*untilt(camera.distortion[12], camera.distortion[13], x, y)) if is_tilted else Rays(x, y)
    x, y, xx, xy, yx, yy = undistort(camera.distortion[:12], level.x, level.y)
    along_u = xx * level.xu + xy * level.yu, yx * level.xu + yy * level.yu
    along_v = (xx * level.xv + xy * level.yv) * aspect, (yx * level.xv + yy * level.yv) * aspect
    return Rays(*(each.astype(dtype) for each in (x, y, along_u[0], along_v[0], along_u[1], along_v[1])))


@lru_cache(maxsize=2)
def image_rays(camera: PlainCamera, height: int, width: int) -> Rays:
    """Kept, because undoing a lens takes far longer than a frame's normals."""
    if isinstance(camera, Orthographic):
        return Rays(0.0, 0.0)
    return pinhole_rays(camera, np.arange(width), np.arange(height)[:, None], np.float32)


def image_points(camera: Camera, depth: Array, dtype: type) -> Array:
    """(H, W, 3): `back_project` for a whole image, and several times as fast."""
    if isinstance(camera, RayCamera):
        return np.multiply(camera.rays, depth[..., None], dtype=dtype)
    height, width = depth.shape
    u = np.arange(width)
    v = np.arange(height)[:, None]
    points: Array = np.empty((height, width, 3), dtype)
    points[..., 2] = depth
    if isinstance(camera, Orthographic):
        points[..., 0] = u * camera.pixel_size
        points[..., 1] = v * camera.pixel_size
    else:
        ray = image_rays(camera, height, width) if camera.distortion else pinhole_rays(camera, u, v, dtype)
        np.multiply(ray.x, depth, out=points[..., 0], casting="same_kind")
        np.multiply(ray.y, depth, out=points[..., 1], casting="same_kind")
    return points


def depth_of(points: Array, camera: Camera) -> Array:
    """The inverse of `image_points`."""
    return np.linalg.norm(points, axis=-1) if isinstance(camera, RayCamera) else points[..., 2]


def has_lens(camera: Camera) -> bool:
    """Whether straight lines bend in its image, and some pixels may have no ray."""
    return isinstance(camera, RayCamera) or (isinstance(camera, Pinhole) and bool(camera.distortion))


def within_lens(valid: Array, camera: Camera) -> Array:
    """`valid` without the pixels beyond the circle in which the lens model holds."""
    if isinstance(camera, RayCamera):
        return valid & camera.has_ray
    if not has_lens(camera):
        return valid
    lost = valid & np.isnan(image_rays(camera, *valid.shape).x)
    if lost.any():
        warn(f"The lens model has no ray for {np.count_nonzero(lost):,} pixels at the image's rim, so they are missing")
    return valid & ~lost


def usable_depth(depth: Array, camera: Camera) -> Array:
    finite = np.abs(depth) < NO_DATA if depth.dtype.kind == "f" else np.ones(depth.shape, bool)
    return finite & (depth > 0) if is_central(camera) else finite


def typical_depth(depth: Array, valid: Array) -> float:
    """A middling depth. Working relative to it changes no normal, and keeps float32 in range for every unit."""
    sample = depth[::7, ::7][valid[::7, ::7]]
    if not len(sample) or sample.min() == sample.max():
        sample = depth[valid]
    # The greatest value may be a renderer's far plane, which is typical of nothing however much it covers.
    nearer = sample[sample < sample.max()]
    sample = nearer if len(nearer) else sample
    return float(np.partition(sample, len(sample) // 2)[len(sample) // 2])


class Projection(NamedTuple):
    """A camera as compiled code takes it. Sizes are at depth 1. `perspective` is 1 for a pinhole, or else 0."""

    pixel_width: float
    pixel_height: float
    cx: float
    cy: float
    perspective: float


def projection_of(camera: PlainCamera) -> Projection:
    if isinstance(camera, Pinhole):
        return Projection(1 / camera.fx, 1 / camera.fy, camera.cx, camera.cy, 1.0)
    return Projection(camera.pixel_size, camera.pixel_size, 0.0, 0.0, 0.0)


def footprint(camera: Camera) -> float:
    """A pixel's width on the surface; for a central camera, at depth 1."""
    if isinstance(camera, RayCamera):
        return float(camera.pixel_angles.max())
    return camera.pixel_size if isinstance(camera, Orthographic) else 1 / camera.fx


def subsampled(camera: Camera, stride: int, top: float = 0, left: float = 0) -> Camera:
    """The camera of image[top::stride, left::stride]. An orthographic one loses the offset."""
    if isinstance(camera, Orthographic):
        return Orthographic(camera.pixel_size * stride)
    if isinstance(camera, RayCamera):
        v, u = (np.arange(start, side - 0.5, stride) for start, side in zip((top, left), camera.shape, strict=True))
        return RayCamera(camera.back_project(u, v[:, None], np.ones((len(v), len(u)))))
    cx, cy = (camera.cx - left) / stride, (camera.cy - top) / stride
    return replace(camera, fx=camera.fx / stride, fy=camera.fy / stride, cx=cx, cy=cy)


def normals_from_slopes(camera: Camera, u: Array, v: Array, depth: Array, du: Array, dv: Array) -> Array:
    """The unit cross product of the two tangents, toward the camera."""
    normals = rays(camera, u, v).normals(du, dv, footprint(camera) * (depth if is_central(camera) else 1))
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
