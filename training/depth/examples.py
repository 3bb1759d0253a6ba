"""Crops of generated views, with thin objects put on them, as a random sensor measures them."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from sg_normals.support.validation import Array

from ..solids import log_uniform
from ..views import View, mirrored, random_view
from .sensors import blotches, measured, rounded_off

# Low-poly models come from renderers, so they get no noise. This is their share of the examples.
_RENDERS = 0.1
# The shares of the others that get each kind of detail.
_WITH_ROUNDED_EDGES = 0.45
_WITH_LOW_RELIEF = 0.2
_WITH_THIN_OBJECTS = 0.4
_SMALL_SIDE = 160
_LARGE_SIDE = 296


class Views(NamedTuple):
    small: list[View]
    large: list[View]
    low_poly: list[View]


class Example(NamedTuple):
    """(H, W) heights as measured and as they are, (3, H, W) true normals, and the pixels of thin objects."""

    heights: Array
    true_heights: Array
    true_normals: Array
    is_thin: Array

    def cropped(self, top: int, left: int, side: int) -> "Example":
        return Example(*(each[..., top : top + side, left : left + side] for each in self))


def random_views(random: np.random.Generator) -> Views:
    return Views(
        small=[random_view(random, _SMALL_SIDE, bare=0.05) for _ in range(1500)],
        large=[random_view(random, _LARGE_SIDE, bare=0.3) for _ in range(500)],
        low_poly=[random_view(random, _LARGE_SIDE, bare=0, low_poly=True) for _ in range(200)],
    )


def with_thin_objects(random: np.random.Generator, view: View) -> tuple[View, Array]:
    """Rods, cables and flat bars, 2 to 16 pixels wide, that lie on the surface. Also returns their pixels."""
    depth, normals = view
    side = len(depth)
    is_thin = np.zeros(depth.shape, bool)
    for _ in range(random.integers(1, 4)):
        v, u = np.indices(depth.shape, np.float32) - random.uniform(0, side, (2, 1, 1)).astype(np.float32)
        turn = random.uniform(0, np.pi)
        cosine, sine = float(np.cos(turn)), float(np.sin(turn))
        half_width = log_uniform(random, 1, 8)
        along = u * cosine + v * sine
        bend = random.normal(0, 0.004) * (random.random() < 0.4)
        across = (v * cosine - u * sine - bend * along**2) / half_width
        inside = (np.abs(across) < 1) & (np.abs(along) < log_uniform(random, 6, 200)) & ~is_thin
        height = log_uniform(random, 1.5, 16)
        if random.random() < 0.55:
            profile = np.sqrt(np.maximum(1 - across**2, 0.01))
            slope = inside * height * across / (profile * half_width)
            slope_u = slope * (-sine - 2 * bend * along * cosine)
            slope_v = slope * (cosine - 2 * bend * along * sine)
            normals = normals - normals[..., 2:] * np.dstack([slope_u, slope_v, 0 * slope])
            height = height * profile + random.choice([0, 1]) * half_width
        depth = depth - inside * height
        is_thin |= inside
    normals = normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-9)
    return View(depth.astype(np.float32), normals.astype(np.float32)), is_thin


def _displaced(view: View, change: Array) -> View:
    down, across = np.gradient(change)
    normals = view.normals - view.normals[..., 2:] * np.dstack([across, down, 0 * down])
    normals = normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-9)
    return View((view.depth + change).astype(np.float32), normals.astype(np.float32))


def with_rounded_edges(random: np.random.Generator, view: View) -> View:
    """Few real edges are sharp. Without these, the networks learn to sharpen every edge."""
    if np.isnan(view.depth).any():
        return view
    depth = rounded_off(random, view.depth, log_uniform(random, 1, 5))
    down, across = np.gradient(depth)
    normals = np.dstack([across, down, -np.ones_like(down)])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    # Differences say nothing of the normals beside a jump.
    is_smooth = np.abs(scipy.ndimage.laplace(depth)) < 1
    return View(depth, np.where(is_smooth[..., None], normals, view.normals))


def with_low_relief(random: np.random.Generator, view: View) -> View:
    """Gentle bumps or ripples, as on cloth, skin and mouldings. Unlike noise, they mostly come in patches."""
    shape = view.depth.shape
    width = log_uniform(random, 1.5, 7)
    relief = blotches(random, shape, width)
    if random.random() < 0.3:
        v, u = np.indices(shape) / width
        waves = random.normal(0, 0.7, (2, 2))
        relief = 2 * np.sin(waves[0, 0] * u + waves[0, 1] * v) * np.cos(waves[1, 0] * u + waves[1, 1] * v)
    elif random.random() < 0.8:
        relief = relief * (1 + np.tanh(3 * (blotches(random, shape, 11) - random.uniform(0, 1)))) / 2
    return _displaced(view, relief * width * log_uniform(random, 0.06, 0.5))


def random_example(random: np.random.Generator, views: Views, side: int) -> Example:
    is_render = random.random() < _RENDERS
    while True:
        is_small = side <= _SMALL_SIDE and random.random() < 0.6
        choices = views.low_poly if is_render else views.small if is_small else views.large
        whole = choices[random.integers(len(choices))]
        top, left = random.integers(len(whole.depth) - side + 1, size=2)
        view = mirrored(random, View(*(each[top : top + side, left : left + side] for each in whole)))
        # Most crops of a large view are bare wall, of which a few are enough.
        is_bare = view.normals[::4, ::4].std(axis=(0, 1)).max() < 0.02
        if np.isfinite(view.depth).mean() < 0.15 or (is_bare and random.random() < 0.4):
            continue
        if not is_render and random.random() < _WITH_ROUNDED_EDGES:
            view = with_rounded_edges(random, view)
        if not is_render and random.random() < _WITH_LOW_RELIEF:
            view = with_low_relief(random, view)
        is_thin = np.zeros(view.depth.shape, bool)
        if not is_render and random.random() < _WITH_THIN_OBJECTS:
            view, is_thin = with_thin_objects(random, view)
        depth = view.depth - np.nanmean(view.depth)
        heights = depth if is_render else measured(random, depth)
        if np.isfinite(heights[8:-8, 8:-8]).sum() > 100:
            return Example(heights, np.nan_to_num(depth), np.moveaxis(view.normals, 2, 0), is_thin)
