"""An unusual reading needs evidence, and a background is left out without taking the figure with it."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

import sg_normals as sg
from sg_normals.scenes import angles, unit

OPENGL = np.array([1, -1, -1])


def as_bytes(colours):
    return np.rint(np.clip(colours, 0, 1) * 255).astype(np.uint8)


def encoded(normals):
    return as_bytes(normals * OPENGL / 2 + 0.5)


def normals_of(depth):
    down, across = np.gradient(depth)
    return unit(np.dstack([across, down, -np.ones(depth.shape)]))


HILLS = normals_of(160 * gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 6))


@pytest.mark.parametrize("pitch", [0, 0.14, 0.3])
@pytest.mark.parametrize("heading", [0, 0.15])
def test_a_plain_room_is_read_as_it_stands(pitch, heading):
    v, u = np.indices((120, 160))
    rays = sg.Pinhole.from_fov(70, u.shape).back_project(u, v, np.ones(u.shape))
    walls = Rotation.from_euler("yx", [heading, pitch]).apply(
        [[0, -1, 0], [0, 1, 0], [1, 0, 0], [-1, 0, 0], [0, 0, -1]]
    )
    reach = -np.array([1.4, 1.2, 2, 2, 6]) / (rays @ walls.T + 1e-12)
    normals = walls[np.where(reach > 0, reach, np.inf).argmin(axis=2)]
    assert angles(sg.decode_normal_map(encoded(normals), convention="opengl").normals, normals).max() < 1


@pytest.mark.parametrize("order", [[2, 1, 0], [1, 0, 2]])
def test_swapped_channels_are_put_back(order):
    decoded = sg.decode_normal_map(encoded(HILLS)[..., order], convention="opengl")
    assert angles(decoded.normals, HILLS).max() < 1
    assert "swapped" in decoded.describe()


def test_stated_channels_are_obeyed():
    swapped = encoded(HILLS)[..., [1, 0, 2]]
    assert angles(sg.decode_normal_map(swapped, channels="grb", convention="opengl").normals, HILLS).max() < 1
    assert angles(sg.decode_normal_map(swapped, channels="rgb", convention="opengl").normals, HILLS).mean() > 10


@pytest.mark.parametrize("power", [1, 1 / 2.2])
def test_clipped_negative_values_are_refused_by_name(power):
    with pytest.raises(sg.InputError, match=r"negative values .* clipped"):
        sg.decode_normal_map(as_bytes(np.clip(HILLS * OPENGL, 0, 1) ** power))


@pytest.mark.parametrize("colour", [(0.1, 0.3, 0.28), (0.85, 0.8, 0.7), (0.5, 0.5, 0), (1, 0.5, 0.5)])
def test_a_background_of_unit_length_is_left_out(colour):
    y, x = (np.indices((128, 128)) - 63.5) / 40
    inside = x * x + y * y < 0.95
    ball = encoded(np.dstack([x, y, -np.sqrt(np.maximum(1 - x * x - y * y, 0))]))
    kept = np.isfinite(sg.decode_normal_map(np.where(inside[..., None], ball, as_bytes(colour))).normals[..., 0])
    assert np.array_equal(kept, inside)


@pytest.mark.parametrize("backdrop", [(0, 255, 0), (0, 0, 0), (90, 90, 90)])
def test_a_jpegs_fine_ribs_are_kept(backdrop):
    y, x = (np.indices((384, 384)) - 191.5) / 192
    radius = np.hypot(x, y)
    ribs = 1.3 * np.clip((radius - 0.45) / 0.1, 0, 1) * np.sin(90 * np.arctan2(y, x) + 6 * np.sin(14 * radius))
    pixels = encoded(normals_of(ribs - 70 * np.sqrt(np.maximum(1 - radius**2, 0))))
    pixels[radius > 0.97] = backdrop
    Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", quality=85)
    kept = np.isfinite(sg.decode_normal_map(np.asarray(Image.open(stream))).normals[..., 0])
    assert kept[radius < 0.95].mean() > 0.98
    assert not kept[radius > 1.02].any()
