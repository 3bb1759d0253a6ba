"""A depth image with its camera: what integration returns."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from .cameras import Camera, Pinhole, checked_camera, normals_from_slopes, usable_depth
from .errors import InputError
from .integration.filters import high_pass
from .kernels.stencil import Stencil
from .meshing.grid import mesh_from_depth
from .meshing.mesh import Mesh
from .support.threads import spans
from .support.validation import Array, kernel_shape, positive_number, scalar_image, whole_number


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface seen from one camera.

    Attributes
    ----------
    depth : (H, W) array
        z of each pixel, NaN where missing.
    camera : Pinhole or Orthographic
    cuts : (H, W, 2) bool array or None
        Whether a depth jump parts each pixel from its right ([..., 0]) and lower ([..., 1]) neighbour.
    albedo : (H, W) or (H, W, 3) array or None
        From photometric stereo.
    order, size : int
        The kernel that `normals` differentiates with.
    """

    depth: Array
    camera: Camera
    _: KW_ONLY
    cuts: Array | None = None
    albedo: Array | None = None
    order: int = 3
    size: int = 5

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", scalar_image(self.depth, "depth"))
        object.__setattr__(self, "camera", checked_camera(self.camera))
        kernel_shape(self.order, self.size)
        if self.cuts is not None and (np.shape(self.cuts) != (*self.depth.shape, 2) or self.cuts.dtype != bool):
            raise InputError(f"cuts must be a bool array of shape {(*self.depth.shape, 2)}, or None")

    @cached_property
    def normals(self) -> Array:
        """(H, W, 3) float32 normals of the recovered surface, never taken across a cut."""
        valid = usable_depth(self.depth, self.camera)
        normals = np.full((*valid.shape, 3), np.nan, np.float32)
        if not valid.any():
            return normals
        depth, pixels = self.depth[valid].astype(float, copy=False), np.flatnonzero(valid)
        _, du, dv = Stencil(valid, self.order, self.size, self.cuts).apply(depth)
        for part in (slice(*span) for span in spans(len(depth), 1 << 16)):
            v, u = np.divmod(pixels[part], valid.shape[1])
            normals[v, u] = normals_from_slopes(self.camera, u, v, depth[part], du[part], dv[part])
        return normals

    def to_mesh(self, *, max_vertices: int | None = None, bridge_cuts: bool = False, base: float | None = None) -> Mesh:
        """Triangles in the camera's frame, one vertex a pixel, with no faces across holes.

        Parameters
        ----------
        max_vertices : int, optional
            Resample, without aliasing, to at most this many vertices.
        bridge_cuts : bool
            Keep the stretched faces across depth jumps.
        base : float, optional
            Add walls and a flat base this far behind the deepest point, for a watertight solid.
            A solid always bridges cuts.
        """
        limit = None if max_vertices is None else whole_number(max_vertices, "max_vertices", 4 if base is None else 8)
        thickness = None if base is None else positive_number(base, "base")
        cuts = None if bridge_cuts or base is not None else self.cuts
        return mesh_from_depth(self.depth, self.camera, cuts, limit, thickness)

    def high_pass(self, wavelength: float, *, tileable: bool = False) -> "Surface":
        """The surface without its broad bulges: a wave of `wavelength` pixels is halved, and longer ones vanish."""
        if isinstance(self.camera, Pinhole):
            raise InputError(
                "high_pass needs an orthographic surface: a perspective one has no flat ground to return to"
            )
        return replace(self, depth=high_pass(self.depth, positive_number(wavelength, "wavelength"), tileable))
