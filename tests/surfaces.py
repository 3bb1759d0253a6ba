"""Analytic surfaces and domains that the tests compare against."""

import numpy as np
import scipy.ndimage

import sg_normals as sg
from sg_normals.scenes import unit

CAMERA = sg.Pinhole(150, 130, 41.5, 28.25)


def normals_of(du, dv):
    return unit(np.dstack([du, dv, -np.ones_like(du)]))


def waves(height=64, width=80):
    """A smooth surface that tiles: orthographic depth and normals."""
    a, b = 2 * np.pi * np.indices((height, width))[::-1] / np.reshape([width, height], (2, 1, 1))
    depth = 4 * np.sin(a) * np.cos(b) + np.sin(2 * a + 3 * b)
    du = (4 * np.cos(a) * np.cos(b) + 2 * np.cos(2 * a + 3 * b)) * 2 * np.pi / width
    dv = (-4 * np.sin(a) * np.sin(b) + 3 * np.cos(2 * a + 3 * b)) * 2 * np.pi / height
    return depth, normals_of(du, dv)


def rays(camera, shape):
    v, u = np.indices(shape)
    return np.dstack([(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, np.ones(shape)])


def plane(normal=(0.3, -0.4, -1), shape=(60, 80), camera=CAMERA):
    return -2 / (rays(camera, shape) @ unit(normal)), np.broadcast_to(unit(normal), (*shape, 3))


def ball(shape=(60, 80), camera=CAMERA):
    """A unit ball at depth 5, without its grazing rim."""
    ray, centre = rays(camera, shape), np.array([0, 0, 5.0])
    a, b = np.sum(ray**2, axis=2), ray @ centre
    reach = b**2 - a * 24
    depth = (b - np.sqrt(np.where(reach > 0.2, reach, np.nan))) / a
    return depth, ray * depth[..., None] - centre


def ramp(size=96):
    """A slope rising out of flat ground, with a growing jump along both sides."""
    v, u = np.indices((size, size))
    on = (abs(u - size // 2) < size // 5) & (v > size // 4)
    return np.where(on, -0.6 * (v - size // 4), 0), normals_of(0.0 * on, -0.6 * on)


def disc(shape=(64, 80)):
    v, u = np.indices(shape)
    return np.hypot(u - shape[1] / 2, v - shape[0] / 2) < min(shape) / 2 - 2


def blobs(seed, shape=(30, 36)):
    """Holes, islands, lines and specks."""
    random = np.random.default_rng(seed)
    field = scipy.ndimage.gaussian_filter(random.normal(size=shape), 0.5 + seed % 3)
    return (field > 0) ^ (random.random(shape) < 0.04)


def noisy(normals, sigma, seed=0):
    return normals + np.random.default_rng(seed).normal(0, sigma, normals.shape)


def rmse(depth, truth):
    """Apart from an offset."""
    return np.nanstd(depth - truth)


def photographs(normals, count=20, gloss=0.0):
    """Images of a surface with varying albedo, their lights, and that albedo."""
    turn, tilt = np.arange(count) * 2.4, np.linspace(0.4, 1.3, count)
    lights = unit(np.c_[tilt * np.cos(turn), tilt * np.sin(turn), -np.ones(count)])
    albedo = 0.5 + 0.2 * np.sin(np.indices(normals.shape[:2])[1] / 3)
    shine = np.maximum(normals @ unit(lights - [0, 0, 1]).T, 0) ** 200
    return np.moveaxis(np.maximum(normals @ lights.T, 0) * albedo[..., None] + gloss * shine, 2, 0), lights, albedo


def write_coin_map(path, side):
    """An 8-bit normal map of a domed disc with rings on it, cut out."""
    v, u = (np.indices((side, side)) - side / 2) / side
    radius = np.hypot(u, v)
    down, across = np.gradient(side * (0.5 * radius**2 + 0.004 * np.cos(70 * radius) * np.cos(5 * np.arctan2(v, u))))
    normals = unit(np.dstack([across, down, -np.ones_like(u)]))
    sg.write_normal_map(path, np.where(radius[..., None] < 0.48, normals, np.nan), bits=8)
