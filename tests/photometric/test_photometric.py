import itertools
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from surfaces import CAMERA, ball, disc, photographs, ramp, rmse, waves

import sg_normals as sg
from sg_normals.files.captures.api import read_capture
from sg_normals.photometric.lambertian import _ratio_matrices
from sg_normals.scenes import angles, unit
from sg_normals.support.pixels import linear_to_srgb


@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_matte_surface_and_albedo(count):
    truth, normals = waves()
    images, lights, albedo = photographs(normals, count)
    surface = sg.photometric_stereo(images, lights, mask=disc())
    assert rmse(surface.depth, truth) < 0.02
    assert np.nanmax(np.abs(surface.albedo - albedo)) < 1e-3


def test_shadows_highlights_and_background_are_left_out():
    truth, normals = ball()
    images, lights, albedo = photographs(np.nan_to_num(normals), gloss=2)
    images[::5, :, :35] *= 0.1
    surface, seen = sg.photometric_stereo(images, lights, camera=CAMERA), np.isfinite(truth)
    assert np.array_equal(np.isfinite(surface.depth), seen)
    assert angles(surface.normals, normals)[seen].mean() < 0.5
    assert np.nanmedian(np.abs(surface.albedo - albedo)) < 0.005
    assert np.nanpercentile(np.abs(surface.depth * np.nanmean(truth) - truth), 99) < 0.01


def test_colour_images_under_uneven_lamps():
    truth, normals = waves()
    images, lights, albedo = photographs(normals)
    lamps, tint = np.random.default_rng(0).uniform(0.5, 1.3, (20, 3)), np.array([1, 0.6, 0.3])
    stored = np.rint(images[..., None] * tint * lamps[:, None, None] * 65535).astype(np.uint16)
    surface = sg.photometric_stereo(stored, 7 * lights, intensities=lamps)
    assert rmse(surface.depth, truth) < 0.02
    assert np.allclose(surface.albedo / 65535, albedo[..., None] * tint, atol=1e-3)


def test_closed_form_is_the_sum_over_pairs():
    random = np.random.default_rng(0)
    grey, weights, lights = random.random(7), random.random(7), unit(random.normal(size=(7, 3)))
    rows = [
        np.sqrt(weights[j] * weights[k]) * (grey[j] * lights[k] - grey[k] * lights[j])
        for j, k in itertools.combinations(range(7), 2)
    ]
    expected, actual = np.transpose(rows) @ rows, _ratio_matrices(grey[None], weights[None], lights)[0]
    assert np.allclose(actual / np.trace(actual), expected / np.trace(expected))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda images, lights: (images[:2], lights[:2]), "at least three"),
        (lambda images, lights: (images, lights * [1, 0, 1]), "coplanar"),
        (lambda images, lights: (images, lights[:5]), "one direction for each"),
        (lambda images, lights: (images, -lights), "behind"),
        (lambda images, lights: (0 * images, lights), "black"),
        (lambda images, lights: (images[0], lights), "shape"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(sg.InputError, match=words):
        sg.photometric_stereo(*change(*photographs(waves()[1])[:2]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda lights: lights * [1, -1, 1], "mirrored"),
        (lambda lights: lights[:, [1, 0, 2]] * [1, -1, 1], "turned"),
        (lambda lights: lights[::-1], "order"),
    ],
)
def test_wrong_lights_are_pointed_out(change, words):
    images, lights, _ = photographs(np.nan_to_num(ball()[1]), 9)
    with pytest.warns(sg.InputWarning, match=words):
        sg.photometric_stereo(images, change(lights))


def test_jumps_are_kept():
    truth, normals = ramp()
    assert rmse(sg.photometric_stereo(*photographs(normals)[:2], discontinuities=True).depth, truth) < 0.5


def save_series(name, images, **options):
    for index, image in enumerate(images):
        Image.fromarray(np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)).save(f"{name}.{index}.png", **options)


def test_from_a_chrome_ball_to_a_surface(cli, monkeypatch):
    (truth, normals), (y, x) = waves(128, 160), (np.indices((200, 200)) - 99.5) / 90
    images, lights, _ = photographs(normals, 11)
    z = np.sqrt(np.maximum(1 - x * x - y * y, 0))
    save_series(
        "chrome",
        np.moveaxis(np.exp(400 * (np.dstack([2 * z * x, 2 * z * y, 1 - 2 * z * z]) @ lights.T - 1)), 2, 0) * (z > 0),
    )
    Image.fromarray(z > 0).save("chrome.mask.png")
    tag = PngImagePlugin.PngInfo()
    tag.add(b"sRGB", b"\0")
    save_series("thing", linear_to_srgb(images), pnginfo=tag)
    assert cli(f"calibrate {' '.join(map(str, Path().glob('chrome.*')))} -o dome.lp")[0] == 0
    assert angles(read_capture(Path("dome.lp")).lights, lights).max() < 0.3

    monkeypatch.setattr("sg_normals.files.captures.photographs._MOST_IN_MEMORY", 0)
    assert cli(f"photometric {' '.join(map(str, Path().glob('thing.*')))} --lights dome.lp -o h.npy")[0] == 0
    assert rmse(-np.load("h.npy"), truth) < 0.05
    for file in Path().glob("chrome.*"):
        file.unlink()
    Path("dome.lp").write_text(Path("dome.lp").read_text() + "stale.png 0 0 1")
    assert cli("photometric . --downscale 2 --high-pass 2000 -o h.npy")[0] == 0
    assert rmse(-np.load("h.npy"), truth.reshape(64, 2, 80, 2).mean((1, 3))) < 0.05


def test_a_large_whole_frame_takes_the_fft_shortcut(monkeypatch):
    monkeypatch.setattr("sg_normals.photometric.api._LARGEST_JOINT_SOLVE", 1000)
    truth, normals = waves()
    lights = unit([[1, 0, -4], [-1, 0, -4], [0, 1, -4], [0, -1, -4]])
    surface = sg.photometric_stereo(0.8 * np.einsum("kc,hwc->khw", lights, normals).clip(0), lights)
    assert rmse(surface.depth, truth) < 0.02
    assert np.allclose(surface.albedo, 0.8, atol=0.01)
