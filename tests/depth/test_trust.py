"""The worst case, and not the mean: thin objects, outlines, far noise, and what must not change a result."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from surfaces import ball, plane

import sg_normals as sg
from sg_normals.depth.cascade.grids import Footprint
from sg_normals.depth.moves import limited_moves, move_limits
from sg_normals.scenes import angles, sensor_depth, still_life

CAMERA = sg.Pinhole(525, 525, 159.5, 119.5)
V, U = np.indices((240, 320))


def lumps(seed, width):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=U.shape), width)
    return field / field.std()


@pytest.mark.parametrize("degrees", [0, 31, 90])
@pytest.mark.parametrize(("half_width", "millimetres", "is_round"), [(1.5, 20, True), (3, 20, True), (6, 8, False)])
def test_a_thin_object_survives(degrees, half_width, millimetres, is_round):
    across = ((U - 150.3) * np.cos(np.radians(degrees)) + (V - 120.3) * np.sin(np.radians(degrees))) / half_width
    height = millimetres * (np.sqrt(np.clip(1 - across**2, 0, None)) if is_round else np.abs(across) < 1)
    depth = (1500 - height + np.random.default_rng(0).normal(0, 1, U.shape)).round()
    fit, rod = sg.fit_depth(depth, CAMERA), np.abs(across) < 0.85
    assert np.median((1500 - fit.points[..., 2][rod]) / height[rod]) > 0.85
    # On three pixels, a rod's top cannot be told from a flat bar's.
    if is_round and half_width > 2:
        assert np.median(angles(fit.normals[rod], [0, 0, -1])) > 15


def test_the_error_owns_up_to_an_erased_object():
    rod = np.abs(U - 150) < 2
    depth = 1500 - 25 * rod + np.random.default_rng(0).normal(0, 1, U.shape)
    fit = sg.fit_depth(depth, CAMERA, smoothness=100)
    assert np.median(fit.error[rod]) > 20 > 5 * np.median(fit.error)


@pytest.mark.parametrize("options", [{}, {"downscale": 2}, {"smoothness": 2}])
@pytest.mark.parametrize("gap", [0.06, 0.2, 1.3])
def test_no_denoised_point_lands_between_two_surfaces(options, gap):
    random = np.random.default_rng(0)
    is_near = V + 0.3 * U + random.normal(0, 1, U.shape) > 170
    depth = np.where(is_near, 1.6, 1.6 + gap) + random.normal(0, 0.003, U.shape)
    denoised = sg.denoise_depth(depth, CAMERA, **options)
    assert np.minimum(np.abs(denoised - 1.6), np.abs(denoised - 1.6 - gap)).max() < 0.02


def test_any_estimate_is_brought_back_to_a_measurement():
    random = np.random.default_rng(0)
    heights = (np.where(U + V > 250, 50, 0) + random.normal(0, 1, U.shape)).astype("f4")
    moves = np.where(random.random(U.shape) < 0.1, random.uniform(-60, 60, U.shape), random.normal(0, 1, U.shape))
    limits = move_limits(moves.astype("f4"))
    assert limits.min() > 3
    assert limits.max() < 5.5
    ends = heights + limited_moves(moves.astype("f4"), limits, heights, Footprint(1.0, 0.0))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(heights, 1, mode="edge"), (3, 3))
    assert np.abs(windows - ends[..., None, None]).min(axis=(2, 3)).max() <= limits.max() + 1e-4


@pytest.mark.parametrize("footprints", [5, 20])
def test_far_stereo_is_flat(footprints):
    depth, truth = plane((0.2, -0.9, -1), U.shape, CAMERA)
    noisy = 1 / (1 / depth + footprints * lumps(0, 3) / (525 * np.median(depth)))
    # Lumps with no finer noise on them cannot be told from relief.
    noise = footprints * depth**2 / (525 * np.median(depth))
    assert np.median(angles(sg.normals_from_depth(noisy, CAMERA, noise=noise), truth)) < 1 + footprints / 3


@pytest.mark.parametrize("downscale", [1, 2])
def test_a_unit_jitter_and_a_crop_change_little(downscale):
    scene = still_life(320, 240, seed=3)
    millimetres = np.round(400 * scene.depth + 5 * lumps(1, 4)).astype(np.uint16)
    fx, fy, cx, cy = scene.camera.fx, scene.camera.fy, scene.camera.cx, scene.camera.cy

    def normals(depth, camera=scene.camera, noise=5):
        # Lumps with no finer noise on them cannot be told from relief.
        return sg.normals_from_depth(depth, camera, downscale=downscale, noise=noise)

    expected = normals(millimetres)
    assert (
        np.percentile(angles(normals(millimetres.astype("f4") / np.float32(1000), noise=0.005), expected), 99.9) < 0.5
    )
    jitter = 1 + np.random.default_rng(0).normal(0, 0.01 / fx, U.shape)
    assert angles(normals(millimetres * jitter), expected).mean() < 0.8
    assert angles(normals(millimetres[3:, 5:], sg.Pinhole(fx, fy, cx - 5, cy - 3)), expected[3:, 5:]).mean() < 2


@pytest.mark.parametrize("far", [1e4, 1e10, 1e25])
@pytest.mark.parametrize("downscale", [1, 2])
@pytest.mark.parametrize("is_perspective", [True, False])
def test_the_distance_of_a_far_plane_does_not_matter(far, downscale, is_perspective):
    camera = sg.Pinhole(300, 300, 159.5, 119.5) if is_perspective else sg.Orthographic(0.015)
    depth = ball(U.shape, sg.Pinhole(300, 300, 159.5, 119.5))[0]
    inside = np.isfinite(depth)
    near, distant = (
        sg.normals_from_depth(np.nan_to_num(depth, nan=each), camera, downscale=downscale) for each in (100, far)
    )
    assert inside.mean() < 0.5
    assert np.isfinite(distant).all()
    assert angles(near, distant)[inside].mean() < 0.1


@pytest.mark.parametrize("downscale", [2, 3, 5])
@pytest.mark.parametrize("shape", [(61, 83), (64, 64), (2, 3), (1, 40)])
def test_downscale_keeps_the_size_and_the_missing_pixels(downscale, shape):
    depth, truth = plane(shape=shape)
    camera = sg.Pinhole(150, 130, 41.5, 28.25)
    depth[20:30, 30:60] = np.nan
    fit = sg.fit_depth(depth, camera, downscale=downscale)
    for each in (fit.normals, fit.points, fit.curvatures, fit.directions, fit.error):
        assert np.array_equal(np.isnan(each.reshape(*shape, -1)).any(2), np.isnan(depth))
    if min(shape) > 10:
        assert np.median(angles(fit.normals, truth)[np.isfinite(depth)]) < 0.1


@pytest.mark.parametrize("downscale", [2, 3])
def test_downscale_keeps_outlines_sharp(downscale):
    left, right = plane((0.5, 0, -1), U.shape, CAMERA), plane((-0.3, 0.4, -1), U.shape, CAMERA)
    for is_near in (U + V < 251, U == 151, (U > 100) & (V > 101), (U + V) % 41 != 0):
        depth = np.where(is_near, 0.5 * left[0], right[0])
        errors = angles(
            sg.normals_from_depth(depth, CAMERA, downscale=downscale), np.where(is_near[..., None], left[1], right[1])
        )
        is_wide = gaussian_filter(np.where(is_near, 1.0, 0.0), 1.5).round() == is_near
        assert np.percentile(errors[is_wide], 99) < 3
        assert np.isfinite(errors).all()


def test_downscale_is_as_accurate_on_a_noisy_frame():
    scene = still_life(320, 240, seed=5)
    depth = sensor_depth(scene, noise=1, correlation=2)
    full, half = (angles(sg.normals_from_depth(depth, scene.camera, downscale=n), scene.normals).mean() for n in (1, 2))
    assert half < 1.3 * full
