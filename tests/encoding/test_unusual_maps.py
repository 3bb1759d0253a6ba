"""Blue from zero, JPEG's fine grain, backdrops, and textures that may be moulds."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from surfaces import normals_of, waves

import sg_normals as sg
from sg_normals.scenes import angles


def colours_of(normals):
    return np.rint(normals * [127.5, -127.5, -127.5] + 127.5).astype("u1")


def as_jpeg(colours, quality):
    stream = io.BytesIO()
    Image.fromarray(colours).save(stream, "JPEG", quality=quality)
    return np.asarray(Image.open(stream))


def grain(width, slope):
    down, across = np.gradient(gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), width, mode="wrap"))
    return normals_of(across * slope / across.std(), down * slope / across.std())


@pytest.mark.parametrize("normals", [waves()[1], grain(3, 0.8)])
def test_blue_from_zero(normals):
    colours = colours_of(normals)
    assert "blue holds" not in sg.decode_normal_map(colours).describe()
    colours[..., 2] = np.rint(-255 * normals[..., 2])
    decoded = sg.decode_normal_map(colours)
    assert "Blue holds z from 0 to 1" in decoded.describe()
    assert angles(decoded.normals, normals).max() < 1


def test_a_blurred_map_is_not_taken_for_blue_from_zero():
    assert "blue holds" not in sg.decode_normal_map(colours_of(gaussian_filter(grain(1.5, 1), (1, 1, 0)))).describe()


@pytest.mark.parametrize(("width", "slope", "quality"), [(0.8, 0.45, 75), (0.5, 0.7, 90), (1, 0.2, 60)])
def test_fine_grain_in_a_jpeg_is_read(width, slope, quality):
    normals = grain(width, slope)
    decoded = sg.decode_normal_map(as_jpeg(colours_of(normals), quality))
    assert decoded.convention == "opengl"
    assert np.isfinite(decoded.normals).all()
    assert np.corrcoef(decoded.normals[..., 1].ravel(), normals[..., 1].ravel())[0, 1] > 0.7


@pytest.mark.parametrize("backdrop", ["photograph", "gradient"])
@pytest.mark.parametrize("quality", [None, 92])
def test_a_figure_is_cut_from_its_backdrop(backdrop, quality):
    v, u = (np.indices((240, 300)) - np.reshape([120, 140], (2, 1, 1))) / 80
    inside, normals = u * u + v * v < 0.95, np.dstack([u, v, -np.sqrt(np.maximum(1 - u * u - v * v, 0))])
    fields = gaussian_filter(np.random.default_rng(0).normal(size=(240, 300, 3)), (6, 6, 0)) * 21
    shade = 110 + 45 * fields[..., :1] + 12 * fields if backdrop == "photograph" else 120 + 30 * v[..., None]
    colours = np.where(inside[..., None], colours_of(normals * [-1, 1, 1]), np.clip(shade * [1, 0.9, 0.7], 0, 255))
    decoded = sg.decode_normal_map(as_jpeg(colours.astype("u1"), quality) if quality else colours.astype("u1"))
    found = np.isfinite(decoded.normals[..., 0])
    assert decoded.convention == "red-left"
    assert "backdrop" in decoded.describe()
    assert np.mean(found != inside) < 0.02
    assert np.median(angles(decoded.normals, normals)[found & inside]) < 2


def test_a_texture_that_may_be_its_mould_says_so_and_can_be_inverted(cli):
    sg.write_normal_map("rock.png", grain(3, 0.4), convention="directx")
    sg.write_normal_map("rock_dx.png", grain(3, 0.4), convention="directx")
    assert "--invert" in cli("integrate rock.png -o plain.npy")[1]
    assert "--invert" not in cli("integrate rock_dx.png -o named.npy")[1]
    assert "--invert" not in cli("integrate rock.png --invert -o inverted.npy")[1]
    assert np.allclose(np.load("inverted.npy"), -np.load("plain.npy"), atol=1e-4)
