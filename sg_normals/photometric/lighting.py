"""How bright a matte point is under each lamp:

    I_k = albedo * (gain_k * falloff_k * c (1 - grazing_loss (1 - c)^3) + ambient),   c = max(n . l_k, 0)

A surface with any gloss reflects more of a grazing light at once (Fresnel), which leaves less to be scattered.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Camera, is_central
from ..support.validation import Array


class Lighting(NamedTuple):
    """(K, 3) unit `directions`, (K,) `gains`, and (K,) `nearness`: 1 / distance from the scene's middle."""

    directions: Array
    gains: Array
    nearness: Array
    ambient: float = 0.0
    grazing_loss: float = 0.0

    def at(self, places: Array) -> tuple[Array, Array]:
        """For (P, 3) places: directions (P, K, 3) and strengths (P, K), or (K, 3) and (K,) for distant lamps."""
        if not self.nearness.any():
            return self.directions, self.gains
        to_lamps = self.directions - places[:, None] * self.nearness[:, None]
        squared = np.maximum(np.einsum("pkx,pkx->pk", to_lamps, to_lamps), 1e-6)
        return to_lamps / np.sqrt(squared)[..., None], self.gains / squared

    def shading(self, cosines: Array, strengths: Array) -> Array:
        lit = np.maximum(cosines, 0)
        return strengths * lit * self.entering(lit) + self.ambient

    def entering(self, cosines: Array) -> Array | float:
        away = 1 - cosines
        return 1 - self.grazing_loss * away * away * away if self.grazing_loss else 1.0


def places_of(camera: Camera, shape: tuple[int, ...], v: Array, u: Array, depth: Array | None = None) -> Array:
    """(P, 3) from the scene's middle, which the image's centre shows at the mean depth. `depth` is an image."""
    mean = 1.0 if is_central(camera) else 0.0
    own = np.full(len(v), mean) if depth is None else np.nan_to_num(depth[v, u], nan=mean)
    middle = camera.back_project(np.array([(shape[1] - 1) / 2]), np.array([(shape[0] - 1) / 2]), np.array([mean]))
    return camera.back_project(u, v, own) - middle


def cosines(vectors: Array, lights: Array) -> Array:
    """(P, K) dot products of (P, 3) vectors with (K, 3) or (P, K, 3) lights."""
    return vectors @ lights.T if lights.ndim == 2 else (lights @ vectors[..., None])[..., 0]


def weighted_sums(weights: Array, lights: Array) -> Array:
    """(P, 3): the sum of w_k l_k."""
    return weights @ lights if lights.ndim == 2 else (weights[:, None] @ lights)[:, 0]


def outer_sums(weights: Array, lights: Array) -> Array:
    """(P, 3, 3): the sum of w_k l_k l_k^T."""
    if lights.ndim == 2:
        return (weights @ (lights[:, :, None] * lights[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    return (lights * weights[..., None]).swapaxes(1, 2) @ lights
