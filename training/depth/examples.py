"""Generated views, with relief and thin objects put on them, as a random sensor measures them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from sg_normals.depth.heights import new_heights
from sg_normals.depth.noise import FrameNoise, measure_noise
from sg_normals.support.validation import Array

from ..solids import log_uniform
from ..views import View, mirrored, random_view
from .reliefs import random_relief
from .sensors import FINE_SENSORS, SENSORS, blotches, measured, rounded_off

# Low-poly models come from renderers, so they get no noise. This is their share of the examples.
_RENDERS = 0.1
# The shares of the others that get each kind of detail.
_WITH_ROUNDED_EDGES = 0.45
_WITH_DENSE_RELIEF = 0.27
_WITH_LOW_RELIEF = 0.15
_WITH_PLATES = 0.05
_WITH_THIN_OBJECTS = 0.4
# The shares of dense reliefs that leave a part of the view plain, and that are reserved for sensors with fine noise.
_PARTLY_PLAIN = 0.5
_UNDER_FINE_SENSORS = 0.7
# The shares of all examples whose frame has a plain wall outside the view, and whose noise the user states.
_WITH_WALL_ELSEWHERE = 0.4
_WITH_STATED_NOISE = 0.25
_SMALL_VIEWS = 0.55
_SMALL_SIDE = 160
_LARGE_SIDE = 296


class Views(NamedTuple):
    small: list[View]
    large: list[View]
    low_poly: list[View]
    reliefs: list[Array]


class Example(NamedTuple):
    """(H, W) heights as measured and as they are, (3, H, W) true normals, and the pixels of thin objects.

    `noise` is what the cascade is told of the whole frame, and `deviation` is the sensor's true noise.
    """

    heights: Array
    true_heights: Array
    true_normals: Array
    is_thin: Array
    noise: FrameNoise
    deviation: float

    def images(self) -> tuple[Array, ...]:
        return self.heights, self.true_heights, self.true_normals, self.is_thin

    def cropped(self, top: int, left: int, side: int) -> "Example":
        heights, truth, normals, is_thin = (each[..., top : top + side, left : left + side] for each in self.images())
        return Example(heights, truth, normals, is_thin, self.noise, self.deviation)


def random_views(random: np.random.Generator) -> Views:
    return Views(
        small=[random_view(random, _SMALL_SIDE, bare=0.05) for _ in range(1500)],
        large=[random_view(random, _LARGE_SIDE, bare=0.3) for _ in range(500)],
        low_poly=[random_view(random, _LARGE_SIDE, bare=0, low_poly=True) for _ in range(200)],
        reliefs=[random_relief(random, _LARGE_SIDE) for _ in range(700)],
    )


def with_thin_objects(random: np.random.Generator, view: View) -> tuple[View, Array]:
    """Rods, cables and flat bars, 2 to 16 pixels wide, that lie on the surface. Also returns their pixels."""
    depth, normals = view
    side = len(depth)
    is_thin = np.zeros(depth.shape, bool)
    for _ in range(random.integers(1, 2 + side // 50)):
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


def with_dense_relief(random: np.random.Generator, view: View, relief: Array) -> View:
    """On the whole frame, or on a part that leaves the rest plain."""
    side = len(view.depth)
    top, left = random.integers(len(relief) - side + 1, size=2)
    relief = np.rot90(relief, int(random.integers(4)))[top : top + side, left : left + side] * log_uniform(
        random, 0.6, 1.6
    )
    if random.random() < _PARTLY_PLAIN:
        relief = relief * (1 + np.tanh(12 * (blotches(random, relief.shape, 45) - random.uniform(-0.5, 0.4)))) / 2
    return _displaced(view, relief)


def with_plates(random: np.random.Generator, view: View) -> View:
    """Sheets and flaps, whose edges are steps of a footprint or a few."""
    depth = view.depth
    for _ in range(random.integers(1, 5)):
        v, u = np.indices(depth.shape, np.float32) - random.uniform(0, len(depth), (2, 1, 1)).astype(np.float32)
        turn = random.uniform(0, np.pi)
        along, across = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        inside = (np.abs(along) < log_uniform(random, 15, 200)) & (np.abs(across) < log_uniform(random, 8, 80))
        depth = depth - inside * np.float32(log_uniform(random, 0.4, 6))
    return View(depth, view.normals)


def _detailed(random: np.random.Generator, view: View, relief: Array | None) -> tuple[View, Array]:
    """The view with more detail on it, and the pixels of its thin objects."""
    if random.random() < _WITH_ROUNDED_EDGES:
        view = with_rounded_edges(random, view)
    if relief is not None:
        view = with_dense_relief(random, view, relief)
    elif random.random() < _WITH_LOW_RELIEF:
        view = with_low_relief(random, view)
    if random.random() < _WITH_PLATES:
        view = with_plates(random, view)
    if random.random() < _WITH_THIN_OBJECTS:
        return with_thin_objects(random, view)
    return view, np.zeros(view.depth.shape, bool)


def _frame_noise(random: np.random.Generator, heights: Array, errors: Array, deviation: float) -> FrameNoise:
    """A view is often a part of a larger frame, in which some plain wall shows the sensor's `errors` alone."""
    has_wall = random.random() < _WITH_WALL_ELSEWHERE
    bordered, inside = new_heights(*heights.shape)
    # That wall may be nearer or brighter, and so less noisy.
    inside[:] = errors * np.exp(random.normal(-0.25, 0.35)) if has_wall else heights
    stated = deviation * np.exp(random.normal(0.05, 0.15)) if random.random() < _WITH_STATED_NOISE else None
    return measure_noise(bordered)._replace(stated=stated)


def random_frame(random: np.random.Generator, views: Views) -> Example:
    """A whole view as a random sensor measures it."""
    is_render = random.random() < _RENDERS
    choices = views.low_poly if is_render else views.small if random.random() < _SMALL_VIEWS else views.large
    relief = views.reliefs[random.integers(len(views.reliefs))] if random.random() < _WITH_DENSE_RELIEF else None
    sensors = FINE_SENSORS if relief is not None and random.random() < _UNDER_FINE_SENSORS else SENSORS
    while True:
        view = mirrored(random, choices[random.integers(len(choices))])
        if np.isfinite(view.depth).mean() < 0.15:
            continue
        view, is_thin = (view, np.zeros(view.depth.shape, bool)) if is_render else _detailed(random, view, relief)
        depth = view.depth - np.nanmean(view.depth)
        heights = depth if is_render else measured(random, depth, sensors)
        errors = heights - depth
        if np.count_nonzero(np.isfinite(errors)) > 300:
            deviation = 1.48 * float(np.median(np.abs(errors[np.isfinite(errors)][::3])))
            noise = _frame_noise(random, heights, errors, deviation)
            return Example(heights, np.nan_to_num(depth), np.moveaxis(view.normals, 2, 0), is_thin, noise, deviation)


def random_crop(random: np.random.Generator, frames: Sequence[Example], side: int) -> Example:
    while True:
        frame = frames[int(random.integers(len(frames)))]
        if len(frame.heights) < side:
            continue
        top, left = random.integers(len(frame.heights) - side + 1, size=2)
        crop = frame.cropped(top, left, side)
        # Most crops of a large view are bare wall, of which a few are enough.
        is_bare = crop.true_normals[:, ::4, ::4].std(axis=(1, 2)).max() < 0.02
        if np.isfinite(crop.heights[8:-8, 8:-8]).sum() > 100 and not (is_bare and random.random() < 0.3):
            return crop
