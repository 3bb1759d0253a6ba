"""Any central camera, given by the ray of each pixel."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.validation import Array, finite_number, numeric, vector_image, whole_number
from .lens import fisheye_rays

# The last column continues into the first if the step between them is the usual one, within this share.
_SAME_STEP = 0.5
# Typical steps are measured on about this many pixels along each side.
_SAMPLED_SIDE = 64
# A wide column, or a tall row, is at least as large as this share of them.
_WIDE_SHARE = 0.97


class Beams(NamedTuple):
    """Unit rays, and how they change with u and v, in pixel widths. Each is (3, ...). It serves as `Rays` does."""

    along: Array
    step_u: Array
    step_v: Array

    def tilts(self, nx: Any, ny: Any, nz: Any) -> tuple[Any, Any, Any]:
        """(a, b, facing), such that facing times the slopes of range, in footprints a pixel, is (a, b)."""
        away, a, b = (nx * x + ny * y + nz * z for x, y, z in self)
        return a, b, -away

    def normals(self, a: Any, b: Any, facing: Any) -> Array:
        """The inverse of `tilts`, with x, y, z on a new last axis."""
        along, step_u, step_v = self.vectors()
        dual_u, dual_v = np.cross(step_v, along), np.cross(along, step_u)
        area = np.sum(dual_u * step_u, axis=-1)
        with np.errstate(all="ignore"):
            return (
                dual_u * (a / area)[..., None] + dual_v * (b / area)[..., None] - along * np.asarray(facing)[..., None]
            )

    def vectors(self) -> list[Array]:
        """The ray and its two steps, with x, y, z on the last axis."""
        return [np.moveaxis(each, 0, -1) for each in self]


class RayCamera:
    """Any camera whose rays meet in one point, such as a panorama, a fisheye or a spinning lidar.

    Its depth images hold the range, which is the distance along the ray. If the last column continues into the first,
    the image is a full turn, and has no seam.

    Parameters
    ----------
    rays : (H, W, 3) array
        Each pixel's direction, of any length, in any frame. Normals and points are in that frame. Zero and
        non-finite vectors mark pixels that see nothing.

    Attributes
    ----------
    rays : (H, W, 3) array
        Of unit length, or NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> camera = sg.RayCamera.from_panorama((64, 128))
    >>> normals = sg.normals_from_depth(np.full((64, 128), 3.0), camera)  # inside a ball
    >>> bool(np.allclose(normals, -camera.rays, atol=1e-3))
    True
    """

    def __init__(self, rays: ArrayLike) -> None:
        given = vector_image(rays, "rays").astype(float, order="C")
        with np.errstate(all="ignore"):
            given /= np.sqrt(np.einsum("vuk,vuk->vu", given, given))[..., None]
        given.flags.writeable = False
        self.rays = given
        if min(self.shape) < 2 or not (self.pixel_angles > 0).all():
            raise InputError("rays must differ from row to row and from column to column; give each pixel's direction")

    def __repr__(self) -> str:
        return f"RayCamera(<{self.shape[1]} x {self.shape[0]} rays>)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RayCamera) and (self is other or np.array_equal(self.rays, other.rays, equal_nan=True))

    def __hash__(self) -> int:
        return hash(self.shape)

    @classmethod
    def from_panorama(cls, shape: tuple[int, ...], *, degrees: tuple[float, float] = (360, 180)) -> RayCamera:
        """An equirectangular (H, W) image that sees `degrees` across and down. Its middle looks along z."""
        rows, columns = _checked_shape(shape)
        if np.shape(degrees) != (2,) or not 0 < finite_number(degrees[1], "degrees") <= 180:
            raise InputError(f"degrees must be the angles across and down, at most (360, 180), got {degrees!r}")
        return cls.from_beams(degrees[1] * (0.5 - (np.arange(rows) + 0.5) / rows), columns, degrees=degrees[0])

    @classmethod
    def from_beams(cls, elevations: ArrayLike, columns: int, *, degrees: float = 360) -> RayCamera:
        """A spinning lidar, from each row's angle above the horizon in degrees.

        Its `columns` turn to the right by `degrees` in all, about -y, and the middle one looks along z.
        """
        up = numeric(elevations, "elevations").astype(float)
        if up.ndim != 1 or len(up) < 2 or not (np.abs(up) <= 90).all():
            raise InputError("elevations must be one angle for each row, from -90 to 90 degrees")
        if abs(np.sign(np.diff(up)).sum()) != len(up) - 1:
            raise InputError("elevations must rise or fall from row to row; sort the beams and the image's rows alike")
        if not 0 < finite_number(degrees, "degrees") <= 360:
            raise InputError(f"degrees must be above 0 and at most 360, got {degrees!r}")
        count = whole_number(columns, "columns", 2)
        up, around = np.radians(up)[:, None], np.radians(degrees) * ((np.arange(count) + 0.5) / count - 0.5)
        components = np.cos(up) * np.sin(around), -np.sin(up), np.cos(up) * np.cos(around)
        return cls(np.stack(np.broadcast_arrays(*components), axis=-1))

    @classmethod
    def from_fisheye(cls, K: ArrayLike, shape: tuple[int, ...], *, distortion: ArrayLike = ()) -> RayCamera:
        """OpenCV's fisheye model, for an (H, W) image. Without `distortion`, (k1, k2, k3, k4), it is equidistant.

        COLMAP's thin prism fisheye has four more terms after those: p1, p2, sx1 and sy1.
        """
        from .cameras import Pinhole

        plain = Pinhole.from_matrix(K)
        rows, columns = _checked_shape(shape)
        terms = numeric(distortion, "distortion").astype(float).ravel()
        if terms[8:].any() or not np.isfinite(terms).all():
            raise InputError(f"a fisheye's distortion must be 4 or 8 finite numbers, got {terms.tolist()}")
        x, y = (np.arange(columns) - plain.cx) / plain.fx, (np.arange(rows)[:, None] - plain.cy) / plain.fy
        return cls(fisheye_rays(np.append(terms, np.zeros(8))[:8], x, y))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rays.shape[0], self.rays.shape[1]

    @cached_property
    def pixel_angles(self) -> Array:
        """The width of the wide columns and the height of the tall rows, in radians. Zero if there are none.

        A lidar's beams may be spaced very unevenly, and a step between its furthest ones must not pass for a jump.
        """
        found = []
        for lines in (self.rays, self.rays.swapaxes(0, 1)):
            steps = np.linalg.norm(np.diff(lines[:: len(lines) // _SAMPLED_SIDE + 1], axis=1), axis=2)
            counts = np.isfinite(steps).sum(axis=0)
            medians = np.sort(steps, axis=0)[counts // 2, np.arange(len(counts))][counts > 0]
            found.append(np.quantile(medians, _WIDE_SHARE, method="higher") if len(medians) else 0.0)
        return np.array(found)

    @cached_property
    def is_full_turn(self) -> bool:
        """Whether the last column continues into the first."""
        first, second, last = (self.rays[:, each] for each in (0, 1, -1))
        usual = np.linalg.norm(second - first, axis=1)
        misses = np.linalg.norm(2 * first - second - last, axis=1)
        return bool(self.shape[1] > 16 and np.mean(misses < _SAME_STEP * usual) > 0.5)

    @cached_property
    def beams(self) -> Beams:
        """Of the whole image, in float32."""
        along = np.ascontiguousarray(np.moveaxis(self.rays, 2, 0), np.float32)
        width = np.float32(self.pixel_angles.max())
        return Beams(along, _derivative(along, 2, self.is_full_turn) / width, _derivative(along, 1, False) / width)

    @cached_property
    def has_ray(self) -> Array:
        """(H, W): the pixels that have a ray, and neighbours that have."""
        return np.isfinite(sum(each[0] for each in self.beams))

    def beams_at(self, u: Any, v: Any) -> Beams:
        """Of the pixels nearest to (u, v)."""
        row, column = self._nearest(u, v)
        return Beams(*(each[:, row, column] for each in self.beams))

    def back_project(self, u: Array, v: Array, depth: Array) -> Array:
        """The 3D points of pixels (u, v) at the range `depth`, with x, y, z on a new last axis."""
        row, column = self._nearest(u, v)
        ray = self.rays[row, column]
        if np.any(u != column) or np.any(v != row):
            _, step_u, step_v = self.beams_at(column, row).vectors()
            shift = step_u * np.expand_dims(u - column, -1) + step_v * np.expand_dims(v - row, -1)
            ray = ray + self.pixel_angles.max() * shift
            ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
        return ray * np.expand_dims(depth, -1)

    def _nearest(self, u: Any, v: Any) -> list[Array]:
        return [np.rint(each).astype(np.intp).clip(0, side - 1) for each, side in zip((v, u), self.shape, strict=True)]


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if np.ndim(shape) != 1 or len(shape) < 2:
        raise InputError(f"shape must be the image's (H, W), got {shape!r}")
    return whole_number(shape[0], "the image's height", 2), whole_number(shape[1], "the image's width", 2)


def _derivative(along: Array, axis: int, wraps: bool) -> Array:
    """Central differences of (3, H, W) rays, or one-sided ones at a border or beside a pixel without a ray."""
    found = np.gradient(along, axis=axis, edge_order=min(along.shape[axis] - 1, 2))  # type: ignore[call-overload]
    if wraps:
        found[..., [0, -1]] = (along[..., [1, 0]] - along[..., [-1, -2]]) / 2
    if np.isnan(found[0]).any():
        for steps in (np.diff(along, axis=axis, append=np.nan), np.diff(along, axis=axis, prepend=np.nan)):
            np.copyto(found, steps, where=np.isnan(found), casting="same_kind")
    return found
