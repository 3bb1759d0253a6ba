import numpy as np
import pytest
import scipy.ndimage
from surfaces import noisy, waves

import sg_normals as sg
from sg_normals.scenes import still_life, unit
from sg_normals.support.notices import collected


def notes_of(normals, camera=None, **options):
    with collected() as notices:
        sg.integrate_normals(normals, camera, **options)
    return " ".join(notices.notes)


def test_inferred_jumps_are_noted(flags):
    scene = still_life(200, 150)
    assert "--no-discontinuities" in notes_of(scene.normals, scene.camera)
    assert not notes_of(scene.normals, scene.camera, discontinuities=True)


@pytest.mark.parametrize("seed", range(3))
def test_textures_and_noise_draw_no_note(seed):
    rough = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(256, 256)), 2)
    bricks = np.gradient(8 * rough + 3 * (rough > 0))
    assert not notes_of(np.dstack([bricks[1], bricks[0], -np.ones_like(rough)]))
    assert not notes_of(noisy(waves()[1], 0.1 * (seed + 1)))


def test_a_sparse_prior_keeps_a_thin_pole_and_cuts_on_its_outline():
    v, u = np.indices((120, 90))
    across = (u - 40 - v / 9) / 2.6
    pole = (abs(across) < 1) & (v > 15) & (v < 105)
    bulge = np.sqrt(np.maximum(1 - across**2, 0))
    truth = np.where(pole, -60 - 2.6 * bulge, 0.3 * u)
    normals = np.where(pole[..., None], np.dstack([across, -across / 9, -bulge]), unit([0.3, 0, -1]))
    known = (v % 12 == 0) & (u % 12 == 0) & ~pole
    known[58, 46] = True
    depth = sg.integrate_normals(normals, prior=np.where(known, truth, np.nan), discontinuities=True).depth
    assert np.mean(abs(depth - truth)[pole] < 3) > 0.8
    assert np.mean(abs(depth - truth)[~pole] < 1) > 0.995


@pytest.mark.parametrize("discontinuities", [False, True])
def test_ground_stays_on_an_exact_prior_up_to_the_horizon(discontinuities):
    (v, u), camera, up = np.indices((120, 160)), sg.Pinhole(220, 220, 79.5, 59.5), unit([0, -1, -0.083])
    truth = -1.5 / (camera.back_project(u, v, np.ones(u.shape)) @ up)
    normals = np.broadcast_to(up, (*u.shape, 3))
    surface = sg.integrate_normals(normals, camera, mask=truth > 0, prior=truth, discontinuities=discontinuities)
    assert np.nanmax(abs(surface.depth / truth - 1)) < 0.005
    assert (surface.cuts is not None) == discontinuities
    assert np.count_nonzero(surface.cuts) == 0


def test_cuts_follow_the_outlines_of_soft_normals():
    scene = still_life(240, 180)
    soft = noisy(scipy.ndimage.gaussian_filter(scene.normals, (1, 1, 0)), 0.03)
    cuts = sg.integrate_normals(soft, scene.camera, discontinuities=True).cuts.any(axis=2)
    steps = np.abs(np.gradient(np.log(scene.depth))).max(axis=0) * scene.camera.fx
    assert scipy.ndimage.maximum_filter(cuts, 5)[steps > 8].mean() > 0.75
    assert scipy.ndimage.maximum_filter(steps > 1, 5)[cuts].mean() > 0.95
