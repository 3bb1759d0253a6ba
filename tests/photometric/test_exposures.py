"""Several photographs under one lamp, and overexposure."""

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.scenes import angles, unit

V, U = np.indices((64, 64)) - 31.5
MASK, NORMALS = U**2 + V**2 < 28**2, unit(np.dstack([U, V, -np.sqrt((30**2 - U**2 - V**2).clip(1))]))


def ring(count):
    turns = np.arange(count) * 2 * np.pi / count
    return unit(np.c_[0.7 * np.cos(turns), 0.7 * np.sin(turns), -np.ones(count)])


def error_of(lights, gains, **options):
    images = np.einsum("k,kc,hwc->khw", gains, lights, NORMALS).clip(0)
    images = np.minimum(images + np.random.default_rng(0).normal(0, 0.002, images.shape), 1)
    return angles(sg.photometric_stereo(images, lights, mask=MASK, **options).normals, NORMALS)[MASK].mean()


@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize("second", [0.5, 1.6])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_second_exposure_of_each_lamp_does_no_harm(count, second, is_known):
    lights, gains = ring(count), np.repeat([0.5, second], count)
    twice = error_of(np.tile(lights, (2, 1)), gains, intensities=gains if is_known else None)
    assert twice < 1.1 * error_of(lights, gains[:count])


def test_a_ball_whose_rim_only_two_lamps_reach_is_recovered():
    shading = 0.5 * np.einsum("kc,hwc->khw", ring(3), NORMALS)
    lamps = np.count_nonzero(shading > 0.05, axis=0)
    mask = MASK & (lamps >= 2)
    errors = angles(sg.photometric_stereo(shading.clip(0), ring(3), mask=mask).normals, NORMALS)
    assert np.count_nonzero(mask & (lamps == 2)) > 200
    assert errors[mask].mean() < 1


def test_an_overexposed_patch_is_filled_in_and_mentioned():
    patch = np.hypot(U - 5, V + 4) < 6
    images = (np.where(patch, 9, 0.6) * np.einsum("kc,hwc->khw", ring(8), NORMALS)).clip(0, 1)
    with pytest.warns(sg.InputWarning, match=f"{patch.sum()} pixels are overexposed"):
        surface = sg.photometric_stereo(images, ring(8), mask=MASK)
    assert np.isfinite(surface.depth[MASK] + surface.albedo[MASK]).all()
    assert angles(surface.normals, NORMALS)[patch].mean() < 5
    assert angles(surface.normals, NORMALS)[MASK].mean() < 1
    with pytest.raises(sg.InputError, match="overexposed"):
        sg.photometric_stereo(np.ones((4, 8, 8)), ring(4))
