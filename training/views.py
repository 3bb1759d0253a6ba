"""Parallel views of random solids before random walls, with exact depth and normals."""

from typing import NamedTuple

import numpy as np
import open3d as o3d
import scipy.ndimage

from sg_normals.support.validation import Array

from .solids import Solid, log_uniform, random_cluster, ray_caster


class View(NamedTuple):
    """(H, W) depth in pixels, NaN on the background, and (H, W, 3) unit normals that face the camera."""

    depth: Array
    normals: Array


def random_view(random: np.random.Generator, side: int, *, bare: float = 0.2, low_poly: bool = False) -> View:
    """`bare` is the chance that walls fill the frame, with next to nothing before them."""
    is_bare = random.random() < bare
    half_width = log_uniform(random, 1.5, 6) if is_bare else log_uniform(random, 0.25, 2.2)
    layers = [_wall(random, side, half_width) for _ in range(random.integers(is_bare, 4 - is_bare))]
    if not is_bare or random.random() < 0.6:
        count = random.integers(1, 4 if is_bare else 16)
        layers.append(_cast(random_cluster(random, int(count), low_poly=low_poly), side, half_width))
    if random.random() < 0.12:
        layers += [_cut_out(random, side) for _ in range(random.integers(1, 4))]
    layers = [_embossed(random, layer) if random.random() < 0.2 else layer for layer in layers]
    depths = np.array([np.nan_to_num(layer.depth, nan=np.inf) for layer in layers])
    nearest = depths.argmin(axis=0)
    v, u = np.indices((side, side))
    depth = depths[nearest, v, u]
    normals = np.array([layer.normals for layer in layers])[nearest, v, u]
    return View(np.where(np.isfinite(depth), depth, np.nan).astype(np.float32), normals.astype(np.float32))


def organic_view(random: np.random.Generator, side: int) -> View:
    """A body with limbs, hollows and folds that grow smoothly out of it: a level set of random waves in space."""
    cells = side // 2
    places = np.indices((cells,) * 3, np.float32) / cells - 0.5
    field = 2 - 14 * np.sum(places**2, axis=0)
    for width, size in (
        (log_uniform(random, 4, 10), 1.0),
        (log_uniform(random, 1.2, 3), log_uniform(random, 0.01, 0.3)),
    ):
        waves = scipy.ndimage.gaussian_filter(random.standard_normal(field.shape, np.float32), width, mode="wrap")
        field += size * waves / waves.std()
    field = scipy.ndimage.zoom(field, (side / cells, side / cells, 1), order=1)
    field = scipy.ndimage.gaussian_filter(field, (1, 1, 0.5))
    inner = np.argmax(field > 0, axis=2)
    (v, u) = np.indices((side, side))
    before = field[v, u, inner - 1]
    after = field[v, u, inner]
    layer = np.where(inner > 0, inner - after / np.maximum(after - before, 1e-9), 0)
    down, across, inward = (scipy.ndimage.map_coordinates(each, [v, u, layer], order=1) for each in np.gradient(field))
    normals = -np.dstack([across, down, inward * cells / side])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-12
    return View(np.where(inner > 0, layer * side / cells, np.nan).astype(np.float32), normals.astype(np.float32))


def mirrored(random: np.random.Generator, view: View) -> View:
    """Along either axis, both or neither."""
    depth, normals = view
    if random.random() < 0.5:
        depth = depth[::-1]
        normals = normals[::-1] * np.array([1, -1, 1], np.float32)
    if random.random() < 0.5:
        depth = depth[:, ::-1]
        normals = normals[:, ::-1] * np.array([-1, 1, 1], np.float32)
    return View(depth, normals)


def _cast(solids: list[Solid], side: int, half_width: float) -> View:
    y, x = (np.indices((side, side)) / side - 0.5) * 2 * half_width
    rays = np.dstack([x, y, 0 * x - 4, 0 * x, 0 * x, 0 * x + 1]).astype(np.float32)
    hits = ray_caster(solids).cast_rays(o3d.core.Tensor(rays), nthreads=1)
    depth = (hits["t_hit"].numpy() - 4) * side / (2 * half_width)
    normals = hits["primitive_normals"].numpy()
    return View(np.where(np.isfinite(depth), depth, np.nan), normals * -np.sign(normals[..., 2:]))


def smooth_field(random: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    """Smooth noise of unit variance."""
    widths = np.array([width, width * random.uniform(0.6, 3)])[:: random.choice([-1, 1])]
    spectrum = scipy.ndimage.fourier_gaussian(np.fft.rfft2(random.normal(size=shape)), widths, shape[1])
    field = np.fft.irfft2(spectrum, shape)
    return (field - field.mean()) / (field.std() + 1e-30)


def _cut_out(random: np.random.Generator, side: int) -> View:
    """A sheet that squarely faces the camera, far before the rest: a half plane, or a strip as thin as a wire."""
    v, u = np.indices((side, side)) - random.uniform(0, side, (2, 1, 1))
    turn = random.uniform(0, 2 * np.pi) if random.random() < 0.6 else random.integers(8) * np.pi / 4
    across = u * np.cos(turn) + v * np.sin(turn)
    inside = (across > 0) & (across < (np.inf if random.random() < 0.6 else log_uniform(random, 1, 30)))
    depth = np.where(inside, -log_uniform(random, 25, 500), np.nan)
    return View(depth, np.broadcast_to([0.0, 0, -1], (side, side, 3)))


def _embossed(random: np.random.Generator, view: View) -> View:
    """With low ridges or plateaus, as mouldings, keys and lettering are."""
    width = log_uniform(random, 3, 14)
    softness = random.uniform(0.8, 2.5)
    distance = (smooth_field(random, view.depth.shape, width) - random.uniform(0.5, 2)) * width / softness
    shape = np.tanh(distance) if random.random() < 0.5 else np.exp(-(distance**2) / 4)
    relief = shape * softness * log_uniform(random, 0.15, 1.2) * random.choice([-1, 1])
    down, across = np.gradient(relief)
    normals = view.normals - view.normals[..., 2:] * np.dstack([across, down, 0 * down])
    return View(view.depth + relief, normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-9))


def _wall(random: np.random.Generator, side: int, half_width: float) -> View:
    """A plane at any slant; sometimes a curved or a rippled one, as cloth is."""
    v, u = np.indices((side, side)) - side / 2
    slope_u, slope_v = random.normal(size=2) * random.choice([0, 0.25, 0.7, 2.5], p=[0.12, 0.31, 0.43, 0.14])
    distance = random.uniform(0, 1) if random.random() < 0.7 else random.uniform(1, 6)
    depth = distance * side / (2 * half_width) + slope_u * u + slope_v * v
    if random.random() < 0.2:
        uu, uv, vv = random.normal(size=3) / side
        depth = depth + uu * u * u + uv * u * v + vv * v * v
    if random.random() < 0.12:
        width = log_uniform(random, 4, 25)
        depth = depth + smooth_field(random, u.shape, width) * width * random.uniform(0.2, 0.8)
    down, across = np.gradient(depth, edge_order=2)
    normals = np.dstack([across, down, -np.ones_like(depth)])
    return View(depth, normals / np.linalg.norm(normals, axis=2, keepdims=True))
