import itertools

import numpy as np
import pytest
from surfaces import CAMERA, ball, disc, photographs, rmse, waves

import sg_normals as sg
from sg_normals.photometric.lambertian import _ratio_matrices
from sg_normals.scenes import angles, unit


@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_matte_surface_and_albedo(count):
    truth, normals = waves()
    images, lights, albedo = photographs(normals, count)
    surface = sg.photometric_stereo(images, lights, mask=disc())
    assert rmse(surface.depth, truth) < 0.02 and np.nanmax(np.abs(surface.albedo - albedo)) < 1e-3


def test_shadows_highlights_and_background_are_left_out():
    truth, normals = ball()
    images, lights, albedo = photographs(np.nan_to_num(normals), gloss=2)
    images[::5, :, :35] *= 0.1
    surface, seen = sg.photometric_stereo(images, lights, camera=CAMERA), np.isfinite(truth)
    assert np.array_equal(np.isfinite(surface.depth), seen)
    assert angles(surface.normals, normals)[seen].mean() < 0.5 and np.nanmedian(np.abs(surface.albedo - albedo)) < 0.005
    assert np.nanpercentile(np.abs(surface.depth * np.nanmean(truth) - truth), 99) < 0.01


def test_colour_images_under_uneven_lamps():
    truth, normals = waves()
    images, lights, albedo = photographs(normals)
    lamps, tint = np.random.default_rng(0).uniform(0.5, 1.3, (20, 3)), np.array([1, 0.6, 0.3])
    stored = np.rint(images[..., None] * tint * lamps[:, None, None] * 65535).astype(np.uint16)
    surface = sg.photometric_stereo(stored, 7 * lights, intensities=lamps)
    assert rmse(surface.depth, truth) < 0.02 and np.allclose(
        surface.albedo / 65535, albedo[..., None] * tint, atol=1e-3
    )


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
