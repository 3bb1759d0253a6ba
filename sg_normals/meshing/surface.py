"""A depth image with its camera: what integration returns."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry.cameras import Camera, checked_camera, is_central, is_full_turn, normals_from_slopes, usable_depth
from ..geometry.mesh import Mesh
from ..geometry.ray_camera import RayCamera
from ..savgol.stencil import Stencil
from ..support.notices import warn
from ..support.threads import slices
from ..support.validation import Array, kernel_shape, positive_number, scalar_image, whole_number
from .api import mesh_from_field
from .field import Field
from .high_pass import high_pass
from .seam import with_uv_seam
from .texture import as_texture


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface seen from one camera.

    Attributes
    ----------
    depth : (H, W) array
        z of each pixel, or its range for a `RayCamera`. NaN where missing.
    camera : Pinhole, Orthographic or RayCamera
    cuts : (H, W, 2) bool array or None
        Whether a depth jump parts each pixel from its right ([..., 0]) and lower ([..., 1]) neighbour.
    bridged : bool
        Whether a mesh keeps the faces across the cuts by default, as it does where nobody asked for cuts.
    albedo : (H, W) or (H, W, 3) array or None
        From photometric stereo.
    coverage : (H, W) array or None
        An antialiased mask in 0..1, which places a smooth outline within its pixels.
    order, size : int
        The kernel that `normals` differentiates with.
    """

    depth: Array
    camera: Camera
    _: KW_ONLY
    cuts: Array | None = None
    bridged: bool = False
    albedo: Array | None = None
    coverage: Array | None = None
    order: int = 3
    size: int = 5

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", scalar_image(self.depth, "depth"))
        object.__setattr__(self, "camera", checked_camera(self.camera))
        if isinstance(self.camera, RayCamera):
            checked_camera(self.camera, self.depth.shape)
        if self.coverage is not None:
            object.__setattr__(self, "coverage", scalar_image(self.coverage, "coverage", self.depth.shape))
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
        depth = self.depth[valid].astype(float, copy=False)
        pixels = np.flatnonzero(valid)
        _, du, dv = Stencil(valid, self.order, self.size, self.cuts).apply(depth)
        for part in slices(len(depth), 1 << 16):
            v, u = np.divmod(pixels[part], valid.shape[1])
            normals[v, u] = normals_from_slopes(self.camera, u, v, depth[part], du[part], dv[part])
        return normals

    def to_mesh(
        self,
        *,
        max_vertices: int | None = None,
        bridge_cuts: bool | None = None,
        base: float | None = None,
        tolerance: float | None = None,
        adaptive: bool = False,
        smooth_outline: bool | None = None,
        relief_height: float | None = None,
        color: ArrayLike | None = None,
    ) -> Mesh:
        """Triangles in the camera's frame, with no faces across holes. By default there is one vertex a pixel.

        Parameters
        ----------
        max_vertices : int, optional
            At most this many vertices. A grid is resampled, without aliasing.
        bridge_cuts : bool, optional
            Keep the stretched faces across depth jumps. Default: `bridged`.
        base : float, optional
            Add walls and a flat base this far behind the deepest point, for a watertight solid.
            A solid always bridges cuts.
        tolerance : float, optional
            Place triangles where the shape needs them, so that no pixel's depth is further off than this.
        adaptive : bool
            Do so for the least error that `max_vertices` allows. `Mesh.error` is the error reached.
        smooth_outline : bool, optional
            Follow masks and cuts between the pixels, not along them. Default: for an adaptive mesh.
        relief_height : float, optional
            Scale the depth so that this much lies between the nearest and the furthest point. Orthographic only.
        color : (H, W) or (H, W, 3) array, optional
            An sRGB image of any size, for `Mesh.texture`. Default: the albedo, if there is one.

        Returns
        -------
        mesh : Mesh

        Examples
        --------
        >>> import numpy as np
        >>> import sg_normals as sg
        >>> wall = sg.Surface(np.zeros((20, 20)), sg.Orthographic())
        >>> len(wall.to_mesh().faces), len(wall.to_mesh(tolerance=0.1).faces) < 10
        (722, True)
        """
        limit = None if max_vertices is None else whole_number(max_vertices, "max_vertices", 4 if base is None else 8)
        thickness = None if base is None else positive_number(base, "base")
        allowed = None if tolerance is None else positive_number(tolerance, "tolerance")
        if adaptive and allowed is None and limit is None:
            raise InputError("an adaptive mesh needs a tolerance or max_vertices; give one")
        adaptive = adaptive or allowed is not None
        texture = as_texture(color, self.albedo)
        is_bridged = self.bridged if bridge_cuts is None else bridge_cuts
        cuts = None if is_bridged or base is not None else self.cuts
        field = Field(
            self.depth if relief_height is None else self._scaled(relief_height), self.camera, cuts, self.coverage
        )
        smooth = adaptive if smooth_outline is None else smooth_outline
        mesh = mesh_from_field(field, limit, allowed, thickness, adaptive=adaptive, smooth=smooth)
        if limit and allowed is not None and mesh.error is not None and mesh.error > allowed:
            warn(
                f"{limit:,} vertices allow an error of {mesh.error:.3g}, above the tolerance of {allowed:g}; allow more"
            )
        if texture is not None and is_full_turn(self.camera):
            mesh = with_uv_seam(mesh)
        return replace(mesh, texture=texture)

    def _scaled(self, height: float) -> Array:
        if is_central(self.camera):
            raise InputError(
                "relief_height needs an orthographic surface: scaling depth in perspective changes its shape"
            )
        known = self.depth[np.isfinite(self.depth)]
        if not len(known) or known.min() == known.max():
            raise InputError("the surface is flat, so it cannot be given a relief_height; leave that out")
        return (self.depth - known.mean(dtype=float)) * (
            positive_number(height, "relief_height") / float(known.max() - known.min())
        )

    def high_pass(self, wavelength: float, *, tileable: bool = False) -> "Surface":
        """The surface without its broad bulges. Orthographic only.

        Parameters
        ----------
        wavelength : float
            In pixels. A wave of this length is halved, and longer ones vanish.
        tileable : bool
            Join opposite borders.

        Returns
        -------
        surface : Surface

        Examples
        --------
        >>> import numpy as np
        >>> import sg_normals as sg
        >>> wave = sg.Surface(np.tile(np.cos(np.arange(64) * np.pi / 8), (64, 1)), sg.Orthographic())
        >>> round(float(wave.high_pass(16, tileable=True).depth.max()), 1)
        0.5
        """
        if is_central(self.camera):
            raise InputError(
                "high_pass needs an orthographic surface: a perspective one has no flat ground to return to"
            )
        return replace(self, depth=high_pass(self.depth, positive_number(wavelength, "wavelength"), tileable))
