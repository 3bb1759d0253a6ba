import numpy as np
import pytest
import scipy.ndimage
from surfaces import CAMERA, ball, blobs, disc, noisy, normals_of, plane, ramp, rmse, waves

import sg_normals as sg
from sg_normals.integration.solvers.multigrid import conjugate_gradients
from sg_normals.scenes import angles
from sg_normals.support.progress import Progress

PATHS = [{}, {"mask": disc()}, {"tileable": True}, {"discontinuities": True}, {"tileable": True, "mask": disc()}]
PATHS += [{"mask": disc()}, {"method": "savgol"}]


@pytest.mark.parametrize("options", PATHS)
def test_exact_normals_of_any_length(options):
    truth, normals = waves()
    scaled = normals * np.random.default_rng(0).uniform(0.1, 9, (*truth.shape, 1))
    scaled.flags.writeable = False
    surface = sg.integrate_normals(scaled, sg.Orthographic(1e-3), **options)
    assert rmse(surface.depth * 1e3, truth) < 0.02
    assert abs(np.nanmean(surface.depth)) < 1e-8
    assert angles(surface.normals, normals)[np.isfinite(surface.depth)].mean() < 0.3


@pytest.mark.parametrize("scene", [ball(), plane()])
@pytest.mark.parametrize("discontinuities", [False, True])
def test_perspective(scene, discontinuities):
    truth, normals = scene
    depth = sg.integrate_normals(normals, CAMERA, discontinuities=discontinuities).depth
    assert np.allclose(depth, truth / np.nanmean(truth), atol=2.5e-4, equal_nan=True)


@pytest.mark.parametrize(
    "options", [{}, {"mask": disc()}, {"mask": disc(), "prior": np.pad([[1.0]], ((31, 32), (39, 40)))}]
)
def test_noisy_wall_has_no_spike_in_perspective(options):
    depth = sg.integrate_normals(noisy(np.tile([0, 0, -1.0], (64, 80, 1)), 0.2), CAMERA, **options).depth
    assert np.nanmax(np.abs(depth - 1)) < 0.015


@pytest.mark.parametrize("mask", [None, disc()])
def test_smoothness_denoises_and_does_not_flatten(mask):
    v, u = (np.indices((64, 80)) - 30) / 30
    truth, normals = 9 * (u**2 - u * v), normals_of(0.3 * (2 * u - v), -0.3 * u)
    assert rmse(sg.integrate_normals(normals, mask=mask, smoothness=20).depth, truth) < 1e-3
    rough, smooth = (sg.integrate_normals(noisy(normals, 0.1), mask=mask, smoothness=s).normals for s in (0, 5))
    assert angles(smooth, normals)[disc()].mean() < 0.7 * angles(rough, normals)[disc()].mean()


@pytest.mark.parametrize("seed", range(9))
def test_each_island_of_any_mask_is_solved_alone(seed):
    mask = blobs(seed)
    options = [{}, {"smoothness": 0}, {"order": 2, "size": 3}, {"discontinuities": True}, {"smoothness": 5}][seed % 5]
    (v, u), (labels, count) = np.indices(mask.shape), scipy.ndimage.label(mask, np.ones((3, 3)))
    depth = sg.integrate_normals(normals_of(0.5 + 0 * u, -0.2 + 0 * u), mask=mask, **options).depth
    assert np.array_equal(np.isfinite(depth), mask)
    for island in (labels == label for label in range(1, count + 1)):
        assert abs(depth[island].mean()) < 1e-6
        assert rmse(depth[island], (0.5 * u - 0.2 * v)[island]) < 1e-3
    seen = sg.integrate_normals(noisy(plane(shape=mask.shape)[1], 0.1), CAMERA, mask=mask, **options).depth
    assert np.allclose(scipy.ndimage.mean(seen, labels, range(1, count + 1)), 1)


@pytest.mark.parametrize("mask", [np.ones((1, 1)), np.ones((1, 9)), np.eye(9), np.indices((240, 240)).prod(0) % 3 > 0])
@pytest.mark.parametrize("options", [{}, {"discontinuities": True, "smoothness": 1}, {"tileable": True}])
def test_specks_lines_and_thousands_of_islands(mask, options):
    surface = sg.integrate_normals(np.tile([0.5, 0, -1], (*mask.shape, 1)), mask=mask, **options)
    assert np.array_equal(np.isfinite(surface.normals[..., 0]), mask > 0)
    assert np.nanmax(np.abs(surface.depth)) < 2.01


@pytest.mark.parametrize("tileable", [False, True])
def test_a_few_missing_pixels_leave_a_rectangle_exact(tileable):
    truth, normals = waves(128, 160)
    normals[20:35, 30:50], normals[0, :9], normals[::17, ::13], normals[-1, -1] = np.nan, 0, np.inf, 0
    depth = sg.integrate_normals(normals, tileable=tileable).depth
    assert rmse(depth, truth) < 0.002
    assert np.isnan(depth[25, 40])


@pytest.mark.parametrize("holed", [False, True])
def test_tileable_has_no_seam(holed):
    normals = noisy(waves()[1], 0.1) + np.array([0.2, 0.1, 0])
    depth = sg.integrate_normals(normals, mask=~disc() if holed else None, tileable=True).depth
    assert np.abs(depth[:, 0] - depth[:, -1]).max() < 1.2
    assert np.abs(depth[0] - depth[-1]).max() < 1.2


@pytest.mark.parametrize("options", PATHS)
def test_grazing_and_reversed_normals_raise_no_spike(options):
    truth, normals = waves()
    normals[10::9, 11::9], normals[12::9, 15::9], normals[30:33, 40:43] = (1, 0, 0), (0.6, 0.8, -0.05), (0, 1, 1e-4)
    normals[5::7, 5::7] *= -1
    error = sg.integrate_normals(normals, **options).depth - truth
    assert np.nanmax(np.abs(error - np.nanmedian(error))) < 2


def test_wholly_reversed_normals_are_pointed_out():
    with pytest.warns(sg.InputWarning, match="face away"):
        assert rmse(sg.integrate_normals(-waves()[1]).depth, waves()[0]) < 0.01


@pytest.mark.parametrize("smoothness", [None, 3])
def test_jumps_are_kept_and_marked(smoothness):
    truth, normals = ramp()
    surface = sg.integrate_normals(noisy(normals, 0.02), discontinuities=True, smoothness=smoothness)
    assert (
        rmse(surface.depth, truth) < 0.5 < 5 < rmse(sg.integrate_normals(normals, discontinuities=False).depth, truth)
    )
    jump = np.abs(np.diff(truth, axis=1))
    assert surface.cuts[:, :-1, 0][jump > 3].all()
    assert not surface.cuts[:, :-1, 0][jump == 0].any()
    assert angles(surface.normals, normals)[40:].max() < 8


def test_smoothness_denoises_beside_cuts():
    normals = ramp()[1]
    rough, smooth = (sg.integrate_normals(noisy(normals, 0.05), discontinuities=True, smoothness=s) for s in (0, 5))
    assert angles(smooth.normals, normals)[40:].mean() < 0.75 * angles(rough.normals, normals)[40:].mean()


def priors(truth):
    random = np.random.default_rng(1)
    return {
        "dense": truth + random.normal(0, 2, truth.shape),
        "sparse": np.where(random.random(truth.shape) < 0.02, truth, np.nan),
        "few": np.where(random.random(truth.shape) < 0.001, truth + random.normal(0, 0.2, truth.shape), np.nan),
        "quantised": np.round(truth / 3) * 3,
    }


@pytest.mark.parametrize("kind", [None, "dense", "sparse", "few", "quantised"])
@pytest.mark.parametrize("discontinuities", [False, True])
def test_noisy_smooth_surface_is_metric_and_gains_no_step(kind, discontinuities):
    truth, normals = waves()
    truth = truth + 100 * (kind is not None)
    surface = sg.integrate_normals(noisy(normals, 0.15), prior=priors(truth).get(kind), discontinuities=discontinuities)
    assert np.abs(surface.depth - truth).mean() < 0.3
    assert np.abs(np.diff(surface.depth - truth)).max() < 1
    assert (surface.cuts is not None) == discontinuities
    assert np.count_nonzero(surface.cuts) == 0


@pytest.mark.parametrize("unit_of_length", [1e-4, 1e3])
@pytest.mark.parametrize("discontinuities", [False, True])
def test_perspective_fusion_in_any_unit(unit_of_length, discontinuities):
    truth, normals = ball()
    prior = (truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)) * unit_of_length
    depth = sg.integrate_normals(normals, CAMERA, prior=prior, discontinuities=discontinuities).depth
    assert np.nanmean(np.abs(depth / unit_of_length - truth)) < 0.005


def test_prior_corrects_biased_normals_and_opens_unseen_jumps():
    truth, normals = waves()
    fused = sg.integrate_normals(normals + np.array([0.1, 0, 0]), prior=priors(truth)["dense"])
    assert np.abs(fused.depth - truth).mean() < 0.6
    truth = truth + 30 * (np.indices(truth.shape)[1] > 40)
    fused = sg.integrate_normals(normals, prior=priors(truth)["dense"], discontinuities=True)
    assert np.abs(fused.depth - truth).mean() < 0.3
    assert fused.cuts[:, 40, 0].all()


@pytest.mark.parametrize("options", [{}, {"discontinuities": True}, {"tileable": True}])
def test_large_weights_pin_a_border(options):
    weight = np.pad(np.zeros((62, 78)), 1, constant_values=1e6)
    depth = sg.integrate_normals(waves()[1], prior=np.full((64, 80), 7.0), prior_weight=weight, **options).depth
    assert np.abs(depth[weight > 0] - 7).max() < 1e-4
    assert np.ptp(depth) > 3


@pytest.mark.parametrize("discontinuities", [False, True])
def test_island_without_a_prior_sits_by_its_neighbour(discontinuities):
    (truth, normals), u = plane(), np.indices((60, 80))[1]
    prior = np.where(u < 40, truth, np.nan)
    depth = sg.integrate_normals(normals, CAMERA, mask=u != 40, prior=prior, discontinuities=discontinuities).depth
    assert np.nanmax(np.abs(depth / truth - 1)) < 0.01


@pytest.mark.parametrize("options", [*PATHS, {"prior": waves()[0]}])
def test_progress_rises_to_one_and_can_cancel(options):
    seen = []
    sg.integrate_normals(waves()[1], progress=seen.append, **options)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    with pytest.raises(sg.Cancelled):
        sg.integrate_normals(waves()[1], progress=lambda fraction: fraction < 0.1, **options)


def test_iterations_do_not_grow_with_the_image():
    counts = []
    for side in (100, 400):
        seen = []
        sg.integrate_normals(noisy(waves(side, side)[1], 0.05), mask=disc((side, side)), progress=seen.append)
        counts.append(len(seen))
    assert counts[1] < 1.4 * counts[0] < 110


def test_an_unconverged_solve_says_so():
    with pytest.raises(sg.ConvergenceError, match="residual"):
        conjugate_gradients(lambda x: np.arange(1, 51) * x, np.copy, np.ones(50), 1e-12, Progress(), limit=3)


@pytest.mark.parametrize("tileable", [False, True])
def test_high_pass_removes_the_bulge_and_keeps_detail(tileable):
    u = np.indices((64, 256))[1] + 0.5
    detail, halved = np.cos(2 * np.pi * u / 8), np.cos(2 * np.pi * u / 32)
    surface = sg.Surface(10 * np.cos(2 * np.pi * u / 256) + halved + detail, sg.Orthographic())
    assert np.allclose(surface.high_pass(32, tileable=tileable).depth, detail + halved / 2, atol=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mask": np.zeros((64, 80))}, "mask is empty"),
        ({"smoothness": -1}, "smoothness"),
        ({"prior": np.ones((3, 3))}, "prior is 3 x 3"),
        ({"prior": np.full((64, 80), np.nan)}, "no usable depth"),
        ({"prior_weight": 1}, "without a prior"),
        ({"prior": np.ones((64, 80)), "prior_weight": -1}, "prior_weight"),
        ({"camera": CAMERA, "tileable": True}, "orthographic"),
        ({"progress": True}, "progress"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.integrate_normals(waves()[1], **options)
