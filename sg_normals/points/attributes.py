"""A fit as the attributes of a cloud."""

from typing import NamedTuple

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.surface_fit import SurfaceFit
from ..support.validation import Array

# A field named curvature is PCL's surface variation, so these have other names.
_CURVATURE_FIELDS = ("curvature_max", "curvature_min", "direction_x", "direction_y", "direction_z")


class Attributes(NamedTuple):
    """What is wanted beside the normals. `max_error` leaves out the points whose expected error is larger."""

    denoise: bool = False
    curvature: bool = False
    error: bool = False
    max_error: float | None = None
    jumps: bool = False

    @property
    def need_a_fit(self) -> bool:
        return self != Attributes()

    @property
    def row_type(self) -> np.dtype:
        is_wanted = {
            ("normal", "<f4", (3,)): True,
            ("point", "<f8", (3,)): self.denoise,
            ("curvature", "<f4", (5,)): self.curvature,
            ("error", "<f4", ()): self.error or self.max_error is not None,
            ("jump", "u1", ()): self.jumps,
        }
        return np.dtype([field for field in is_wanted if is_wanted[field]])

    def rows_of(self, found: Array | SurfaceFit) -> Array:
        """(N,) records of `row_type`, from normals or from a whole fit."""
        normals = (found.normals if isinstance(found, SurfaceFit) else found).reshape(-1, 3)
        rows = np.empty(len(normals), self.row_type)
        rows["normal"] = normals
        if isinstance(found, SurfaceFit):
            if self.denoise:
                rows["point"] = found.points.reshape(-1, 3)
            if self.curvature:
                rows["curvature"][:, :2] = found.curvatures.reshape(-1, 2)
                rows["curvature"][:, 2:] = found.directions[..., 0, :].reshape(-1, 3)
            if self.error or self.max_error is not None:
                rows["error"] = found.error.ravel()
            if self.jumps:
                rows["jump"] = found.jumps.ravel()
        return rows

    def is_kept(self, rows: Array) -> Array:
        return np.ones(len(rows), bool) if self.max_error is None else rows["error"] <= self.max_error

    def applied(self, cloud: Cloud, rows: Array) -> Cloud:
        """The cloud with these rows' attributes. Where points are left out, an organised cloud has NaN."""
        cloud = cloud.with_normals(rows["normal"])
        if self.denoise:
            cloud = cloud.with_points(np.where(np.isnan(rows["point"]), cloud.metric_points, rows["point"]))
        if self.curvature:
            cloud = cloud.with_fields(**dict(zip(_CURVATURE_FIELDS, rows["curvature"].T, strict=True)))
        if self.error:
            cloud = cloud.with_fields(normal_error=rows["error"])
        if self.jumps:
            cloud = cloud.with_fields(jump=rows["jump"])
        if self.max_error is None:
            return cloud
        kept = self.is_kept(rows)
        if cloud.shape is None:
            return cloud.select(kept)
        names = ("x", "y", "z", "nx", "ny", "nz")
        return cloud.with_fields(**{name: np.where(kept, cloud.fields[name], np.float32(np.nan)) for name in names})
