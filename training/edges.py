"""Fits the edge model of the jump finder to generated views, with exact, soft and noisy normals."""

from itertools import pairwise

import numpy as np
import scipy.ndimage
import torch
from torch import nn

from sg_normals.integration.jumps import edge_model
from sg_normals.support.validation import Array

from .fitting import arguments_of, minimise
from .solids import log_uniform
from .views import View, mirrored, organic_view, random_view, smooth_field

# The generated views.
_VIEWS = 750
# Their side, in pixels.
_SIDE = 160
# The degraded versions of each view.
_VARIANTS = 3
# The edges that are sampled from each version.
_EDGES_EACH = 900
# The optimiser's steps.
_STEPS = 60_000
# The edges in each step.
_BATCH = 512
_WIDTHS = (edge_model.FEATURES, 96, 64, 48, edge_model.OUTPUTS)
# Either kind of step has a Student's t distribution. These are the degrees of freedom.
_SMOOTH_FREEDOM = 3
_JUMP_FREEDOM = 2
# The log densities at zero.
_SMOOTH_PEAK = -1.001
_JUMP_PEAK = -1.04


def _guessed(random: np.random.Generator, tilts: Array) -> Array:
    """A network's detail is too strong here and too weak there, and its errors grow with it. No surface has that."""
    broad = scipy.ndimage.gaussian_filter(tilts, (width := random.uniform(2, 6), width, 0))
    busy = scipy.ndimage.gaussian_filter(np.linalg.norm(tilts - broad, axis=2), 2)[..., None]
    gain, error = (
        np.dstack([smooth_field(random, tilts.shape[:2], each) for _ in range(3)])
        for each in (random.uniform(2, 6), random.uniform(1, 3))
    )
    return (
        tilts
        + (tilts - broad) * gain * random.uniform(0, 0.2)
        + error * np.minimum(busy, 0.15) * random.uniform(0.1, 0.7)
    )


def _spoiled(random: np.random.Generator, tilts: Array) -> Array:
    """As networks and photometric stereo give normals: blurred, noisy, and wrong by a little over wide areas."""
    if random.random() < 0.6:
        width = random.uniform(0.3, 1.4) if random.random() < 0.8 else random.uniform(1.4, 2.5)
        tilts = scipy.ndimage.gaussian_filter(tilts, (width, width, 0))
        tilts /= np.linalg.norm(tilts, axis=2, keepdims=True) + 1e-9
    if random.random() < 0.4:
        tilts = _guessed(random, tilts)
    if random.random() < 0.5:
        tilts = tilts + random.normal(size=tilts.shape) * log_uniform(random, 0.003, 0.08)
    if random.random() < 0.3:
        drift = scipy.ndimage.gaussian_filter(random.normal(size=tilts.shape), (3, 3, 0))
        tilts = tilts + drift / drift.std() * log_uniform(random, 0.005, 0.08)
    tilts[..., 2] = np.maximum(tilts[..., 2], 1e-3)
    return tilts / np.linalg.norm(tilts, axis=2, keepdims=True)


def _examples(random: np.random.Generator, view: View) -> tuple[Array, Array]:
    """The features of some edges, mostly bent ones, and their true steps beyond the mean normal's."""
    depth, normals = mirrored(random, view)
    tilts = np.where(np.isfinite(depth)[..., None], normals * [1, 1, -1], 0)
    if random.random() < 0.5:
        depth = depth.T
        tilts = edge_model.transposed(tilts)
    present = np.isfinite(depth)
    tilts = (_spoiled(random, tilts) * present[..., None]).astype(np.float32)
    v, u = np.nonzero(present[:, 1:] & present[:, :-1])
    if len(v) < 2000:
        return np.empty((0, edge_model.FEATURES), np.float16), np.empty(0)
    bend = np.linalg.norm(tilts[v, u] - tilts[v, u + 1], axis=1)
    interest = np.minimum(bend, 0.4) ** 2 + 0.002 + 0.03 * (tilts[v, u, 2] < 0.3)
    chosen = random.choice(len(v), min(_EDGES_EACH, len(v) // 8), replace=False, p=interest / interest.sum())
    v = v[chosen]
    u = u[chosen]
    windows = edge_model.EdgeWindows(tilts)
    return windows.features(v, u).astype(np.float16), depth[v, u + 1] - depth[v, u] - windows.steps[v, u]


def _log_density(misfit: torch.Tensor, spread: torch.Tensor, freedom: int) -> torch.Tensor:
    return -torch.log(spread) - (freedom + 1) / 2 * torch.log1p((misfit / spread) ** 2 / freedom)


def _loss(outputs: torch.Tensor, steps: torch.Tensor) -> torch.Tensor:
    """The negative log likelihood. The spreads serve only here, to tell the two kinds apart."""
    log_odds, smooth_step, smooth_spread, jump_step, jump_spread = outputs.clamp(-12, 12).T
    smooth = _log_density(
        steps - edge_model.STEP_UNIT * smooth_step.sinh(), (smooth_spread - 2).exp() + 0.003, _SMOOTH_FREEDOM
    )
    jump = _log_density(steps - edge_model.JUMP_UNIT * jump_step.sinh(), (jump_spread + 1).exp() + 0.3, _JUMP_FREEDOM)
    smooth = smooth + _SMOOTH_PEAK + nn.functional.logsigmoid(-log_odds)
    return -torch.logaddexp(smooth, jump + _JUMP_PEAK + nn.functional.logsigmoid(log_odds)).mean()


def main() -> None:
    arguments = arguments_of(__doc__, "integration/jumps/edge_model.npz", _STEPS)
    random = np.random.default_rng(0)
    views = (
        random_view(random, _SIDE, bare=0.04, low_poly=index % 4 == 0) if index % 3 else organic_view(random, _SIDE)
        for index in range(_VIEWS)
    )
    examples = [_examples(random, view) for view in views for _ in range(_VARIANTS)]
    features, steps = (torch.from_numpy(np.concatenate(each)) for each in zip(*examples, strict=True))
    layers = [nn.Linear(*sizes) for sizes in pairwise(_WIDTHS)]
    model = nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])

    def loss_at(_: int) -> torch.Tensor:
        batch = torch.randint(len(steps), (_BATCH,))
        return _loss(model(features[batch].float()), steps[batch].float())

    minimise(model, loss_at, arguments.steps, 3e-3)
    matrices = [torch.vstack([layer.weight.T, layer.bias]).detach().half().numpy() for layer in layers]
    np.savez_compressed(arguments.output, *matrices)


if __name__ == "__main__":
    main()
