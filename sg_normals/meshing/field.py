"""A depth image as the meshers see it."""

import copy
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.cameras import (
    Camera,
    footprint,
    has_lens,
    is_central,
    normals_from_slopes,
    rays,
    usable_depth,
    within_lens,
)
from ..geometry.ray_camera import RayCamera
from ..savgol.barriers import closed_edges
from ..savgol.stencil import bounding_box
from ..support.validation import Array
from .resample import fill_pinholes

NO_FACES = "the surface has no three adjacent pixels to make a face of; check the mask, or allow more vertices"


class Sheet(NamedTuple):
    """Triangles in the image: each vertex's (u, v) and level, and the flat index of the pixel that it belongs to."""

    points: Array
    levels: Array
    owners: Array
    faces: Array

    def compact(self) -> "Sheet":
        """Without the vertices that no face uses."""
        used = np.zeros(len(self.points), bool)
        used[self.faces] = True
        if used.all():
            return self
        faces = (np.cumsum(used, dtype=np.int32) - 1)[self.faces]
        return Sheet(self.points[used], self.levels[used], self.owners[used], faces)

    def joined(self, other: "Sheet") -> "Sheet":
        return Sheet(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Field:
    """The pixels in the surface's bounding box and one beyond.

    `level` is depth, or inverse depth in perspective: what varies linearly over a flat triangle's image.
    """

    def __init__(self, depth: Array, camera: Camera, cuts: Array | None, coverage: Array | None) -> None:
        valid = within_lens(usable_depth(depth, camera), camera)
        if not valid.any():
            raise InputError(NO_FACES)
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in bounding_box(valid))
        self.camera = camera
        self.image_shape = depth.shape
        self.origin = np.array([box[1].start, box[0].start])
        self.cuts, self.coverage = (None if each is None else each[box] for each in (cuts, coverage))
        self.valid = valid[box]
        self.is_perspective = is_central(camera)
        # The level of a RayCamera's flat triangle is curved, by this angle squared and the level itself.
        self.turn = footprint(camera) if isinstance(camera, RayCamera) else 0.0
        self.level = self.converted(np.where(self.valid, depth[box], np.nan).astype(float, copy=False))
        self.closed_right, self.closed_down = closed_edges(self.valid, self.cuts)

    def converted(self, values: Array) -> Array:
        """Depth as level, and level as depth."""
        return 1 / values if self.is_perspective else values

    def without_pinholes(self, largest: float) -> "Field":
        filled = copy.copy(self)
        filled.level, filled.valid = fill_pinholes(self.level, self.valid, largest)
        if filled.valid is not self.valid:
            filled.closed_right, filled.closed_down = closed_edges(filled.valid, self.cuts)
        return filled

    def slopes(self, pixels: Array) -> Array:
        """(N, 2) changes of level along u and v, never taken across a hole or a cut."""
        v, u = np.divmod(pixels, self.level.shape[1])
        found = []
        for level, closed, line, at in (
            (self.level, self.closed_right, v, u),
            (self.level.T, self.closed_down.T, u, v),
        ):
            last = level.shape[1] - 1
            before = at - ((at > 0) & ~closed[line, np.maximum(at - 1, 0)])
            after = at + ((at < last) & ~closed[line, np.minimum(at, last - 1)])
            found.append((level[line, after] - level[line, before]) / np.maximum(after - before, 1))
        return np.stack(found, axis=1)

    def normals(self, pixels: Array) -> Array:
        v, u = np.divmod(pixels, self.level.shape[1])
        depth = self.converted(self.level[v, u])
        du, dv = self.slopes(pixels).T * (-(depth**2) if self.is_perspective else 1)
        return normals_from_slopes(self.camera, u + self.origin[0], v + self.origin[1], depth, du, dv).astype(
            np.float32
        )

    def errors(self, misses: Array, levels: Array) -> Array:
        """In depth, at most, for these distances in level."""
        if self.is_perspective:
            return misses / (levels * np.maximum(levels - misses, 1e-6 * levels))
        return misses

    def bow(self) -> float:
        """A straight edge, L pixels long, leaves the straight line in the image by at most this times L squared."""
        if not has_lens(self.camera):
            return 0.0
        v, u = (index[:: self.valid.size // 20_000 + 1] for index in np.nonzero(self.valid))
        here, right, below = (
            np.hstack(rays(self.camera, u + self.origin[0] + du, v + self.origin[1] + dv).vectors()[1:])
            for du, dv in ((0, 0), (1, 0), (0, 1))
        )
        change = (np.abs(right - here) + np.abs(below - here)).sum(axis=1) / np.abs(here).max(axis=1)
        return max(float(np.nanmax(change)), self.turn) / 8
