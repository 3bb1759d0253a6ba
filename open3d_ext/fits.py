"""The rest of a fit, as Open3D's images and as a cloud's attributes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.adapters import Array

from .convert import is_tensor


@dataclass(frozen=True, eq=False)
class FitImages:
    """float32 Images, NaN where missing. `curvatures` has the larger, the smaller and their mean.

    `jumps` is a uint8 mask, which is 255 beside a depth jump and on flying pixels.
    """

    normals: Any
    points: Any
    curvatures: Any
    direction: Any
    error: Any
    jumps: Any


def as_image(pixels: Array, like: Any) -> Any:
    pixels = np.ascontiguousarray(pixels, np.float32 if pixels.dtype.kind == "f" else None)
    return (
        o3d.t.geometry.Image(o3d.core.Tensor(pixels, device=like.device))
        if is_tensor(like)
        else o3d.geometry.Image(pixels)
    )


def fit_images(fit: sg.SurfaceFit, like: Any) -> FitImages:
    curvatures = np.dstack([fit.curvatures, fit.curvatures.mean(axis=2)])
    arrays = fit.normals, fit.points, curvatures, fit.directions[..., 0, :], fit.error, fit.jumps * np.uint8(255)
    return FitImages(*(as_image(each, like) for each in arrays))


def check_can_hold_attributes(source: Any, alternative: str) -> None:
    if not is_tensor(source):
        raise sg.InputError(f"a legacy PointCloud has no room for attributes; use tensor objects, or {alternative}")


def set_attributes(cloud: Any, curvatures: Array, direction: Array, error: Array) -> None:
    """One column each, under the command's names, so that Open3D's writers keep them."""
    names = ("curvature_max", "curvature_min", "direction_x", "direction_y", "direction_z", "normal_error")
    for name, values in zip(names, (*curvatures.T, *direction.T, error), strict=True):
        cloud.point[name] = o3d.core.Tensor(np.ascontiguousarray(values[:, None], np.float32), device=cloud.device)
