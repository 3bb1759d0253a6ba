"""The published kernel's whole result: the point and the curvature of each pixel's own polynomial."""

from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Camera, Rays, footprint, is_central
from ..geometry.ray_camera import Beams
from ..support.validation import Array


class Derivatives(NamedTuple):
    """(H, W) depth at each pixel, and its derivatives by the pixel's column u and row v."""

    z: Array
    u: Array
    v: Array
    uu: Array
    uv: Array
    vv: Array

    def exponential(self) -> "Derivatives":
        """Those of exp(z)."""
        z = np.exp(self.z)
        seconds = self.uu + self.u**2, self.uv + self.u * self.v, self.vv + self.v**2
        return Derivatives(z, z * self.u, z * self.v, *(z * each for each in seconds))


def polynomial_curvatures(depth: Derivatives, camera: Camera, rays: Rays | Beams) -> tuple[Array, Array]:
    """(H, W, 2) principal curvatures and their (H, W, 2, 3) directions, in the camera's frame.

    A point is p = z ray in perspective. Its first and second derivatives give the two fundamental forms.
    """
    shape = depth.z.shape
    width = footprint(camera)
    is_perspective = is_central(camera)
    ray, step_u, step_v = (np.broadcast_to(each, (*shape, 3)).astype(float) for each in rays.vectors())
    # How the ray changes from pixel to pixel, or in a parallel view its origin.
    step_u, step_v = width * step_u, width * step_v
    z, z_u, z_v, z_uu, z_uv, z_vv = (each[..., None] for each in depth)
    reach = z if is_perspective else 1
    p_u = z_u * ray + reach * step_u
    p_v = z_v * ray + reach * step_v
    p_uu = z_uu * ray + reach * _change(step_u, 1) + is_perspective * 2 * z_u * step_u
    p_uv = z_uv * ray + reach * _change(step_u, 0) + is_perspective * (z_u * step_v + z_v * step_u)
    p_vv = z_vv * ray + reach * _change(step_v, 0) + is_perspective * 2 * z_v * step_v

    normal = _unit(np.cross(p_u, p_v))
    normal *= -np.sign(_dot(normal, ray))[..., None]
    first = _unit(p_u)
    second = np.cross(normal, first)
    # The tangents `first` and `second` are (du, 0) and (shear, dv) in pixels.
    du = 1 / _dot(p_u, first)
    dv = 1 / _dot(p_v, second)
    shear = -_dot(p_v, first) * du * dv
    bend_uu, bend_uv, bend_vv = (-_dot(each, normal) for each in (p_uu, p_uv, p_vv))
    along_first = bend_uu * du**2
    twist = du * (bend_uu * shear + bend_uv * dv)
    along_second = bend_uu * shear**2 + 2 * bend_uv * shear * dv + bend_vv * dv**2

    mean = (along_first + along_second) / 2
    spread = np.hypot((along_first - along_second) / 2, twist)
    angle = np.arctan2(2 * twist, along_first - along_second)[..., None] / 2
    largest = np.cos(angle) * first + np.sin(angle) * second
    directions = np.stack([largest, np.cross(normal, largest)], axis=2)
    return np.dstack([mean + spread, mean - spread]).astype(np.float32), directions.astype(np.float32)


def _change(image: Array, axis: int) -> Array | float:
    """Only a lens bends the rays."""
    return np.nan_to_num(np.gradient(image, axis=axis)) if image.shape[axis] > 1 else 0.0


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("vuk,vuk->vu", first, second)


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(_dot(vectors, vectors))[..., None]
