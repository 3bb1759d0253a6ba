"""Depth keeps what the sensor measured: under any weights, and as far as a stated noise says."""

import numpy as np
import open3d as o3d
import pytest
from scipy.ndimage import gaussian_filter

import open3d_ext
import sg_normals as sg
from sg_normals.depth.cascade import run as cascade
from sg_normals.depth.cascade.model import NodeOutputs, numbered
from sg_normals.scenes import angles, courtyard, sensor_depth

V, U = np.indices((180, 240))
PINHOLE = sg.Pinhole(525, 525, 119.5, 89.5)
CAMERAS = [PINHOLE, sg.Orthographic(3.8), sg.Pinhole(525, 500, 100, 80, distortion=(-0.2, 0.05, 0.01, -0.01))]
# In millimetres: 45 pixels from crest to crest, and 50 deep.
BUMPS = 2000 + 25 * np.sin(U * 2 * np.pi / 45) * np.cos(V * 2 * np.pi / 45)
STORED_BUMPS = np.rint(BUMPS).astype(np.uint16)
WHITE = np.random.default_rng(0).normal(size=U.shape)


@pytest.fixture
def flattening(monkeypatch):
    """Weights with which every node takes its neighbours' mean, whatever they hold."""
    matrices = {name: each.copy() for name, each in cascade.shipped_matrices().items()}
    matrices["node_output"][:] = matrices["pair_output"][:] = 0
    matrices["node_output"][..., numbered(NodeOutputs).log_weight, -1] = 14
    monkeypatch.setattr(cascade, "shipped_matrices", lambda: matrices)


def true_normals(depth, camera):
    return sg.Surface(depth, camera).normals


def lumps(width):
    field = gaussian_filter(WHITE, width, mode="wrap")
    return field / field.std()


def test_those_weights_do_flatten(flattening):
    unchecked = sg.normals_from_depth(STORED_BUMPS, PINHOLE, noise=1000)
    assert np.median(angles(unchecked, true_normals(BUMPS, PINHOLE))) > 25


@pytest.mark.parametrize("camera", CAMERAS, ids=["pinhole", "parallel", "lens"])
@pytest.mark.parametrize(("downscale", "degrees"), [(1, 2), (2, 4), (3, 7)])
def test_normals_survive_any_weights(flattening, camera, downscale, degrees):
    found = sg.normals_from_depth(STORED_BUMPS, camera, downscale=downscale)
    assert np.median(angles(found, true_normals(BUMPS, camera))) < degrees


@pytest.mark.parametrize("camera", CAMERAS, ids=["pinhole", "parallel", "lens"])
@pytest.mark.parametrize(("downscale", "millimetres"), [(1, 0.8), (2, 2)])
def test_denoised_depth_survives_any_weights(flattening, camera, downscale, millimetres):
    denoised = sg.denoise_depth(np.rint(BUMPS), camera, downscale=downscale)
    assert np.percentile(np.abs(denoised - BUMPS), 95) < millimetres


def test_curvature_survives_any_weights(flattening):
    crests = BUMPS < 1975.3
    expected = 25 * (2 * np.pi / 45 / 3.8) ** 2
    found = sg.fit_depth(STORED_BUMPS, sg.Orthographic(3.8)).curvatures[crests].mean()
    assert found == pytest.approx(expected, rel=0.4)


def test_relief_among_holes_survives_any_weights(flattening):
    is_seen = np.random.default_rng(1).random(U.shape) > 0.2
    found = sg.normals_from_depth(STORED_BUMPS, PINHOLE, mask=is_seen)
    assert np.median(angles(found, true_normals(BUMPS, PINHOLE))[is_seen]) < 4


def test_the_check_is_continuous(flattening):
    sizes = np.geomspace(0.1, 0.8, 160)
    fits = [sg.normals_from_depth(2000 + size * (BUMPS - 2000) + 0.3 * WHITE, PINHOLE) for size in sizes]
    tilts = np.array([angles(each, [0, 0, -1]).mean() for each in fits])
    assert tilts[0] < 1
    assert tilts[-1] > 20
    assert np.abs(np.diff(tilts)).max() < 1


def test_bumps_in_whole_millimetres_are_kept():
    assert np.median(angles(sg.normals_from_depth(STORED_BUMPS, PINHOLE), true_normals(BUMPS, PINHOLE))) < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_heap_of_beads_is_kept(seed):
    random, heights = np.random.default_rng(seed), np.zeros(U.shape)
    for u, v, level in random.uniform(0, [240, 180, 8], (900, 3)):
        room = 49 - (U - u) ** 2 - (V - v) ** 2
        heights = np.maximum(heights, np.where(room > 0, level + np.sqrt(np.abs(room)), 0))
    truth = -gaussian_filter(heights, 1.5)
    errors = angles(
        sg.normals_from_depth(truth + 0.1 * WHITE, sg.Orthographic()), true_normals(truth, sg.Orthographic())
    )
    assert np.mean(errors > 20) < 0.02


def test_the_courtyard_shows_its_joints_across_the_whole_wall():
    scene = courtyard(640, 480)
    found = sg.normals_from_depth(sensor_depth(scene, noise=1.2), scene.camera)
    wall = np.median(scene.normals[:200].reshape(-1, 3), axis=0)
    for left in (0, 100, 540):
        for top in (0, 100):
            part = np.s_[top : top + 100, left : left + 100]
            relief = scene.normals[part] - wall
            assert np.sum((found[part] - wall) * relief) / np.sum(relief**2) > 0.45, (left, top)


def test_a_small_stated_noise_keeps_what_looks_like_lumps():
    shallow = 2000 + 1.5 * lumps(3)
    found = sg.normals_from_depth(shallow + 0.1 * WHITE, PINHOLE, noise=0.1)
    assert angles(found, true_normals(shallow, PINHOLE)).mean() < 1


def test_a_large_stated_noise_flattens_the_same_lumps():
    found = sg.normals_from_depth(2000 + 1.5 * lumps(3) + 0.1 * WHITE, PINHOLE, noise=1.5)
    assert angles(found, [0, 0, -1]).mean() < 1


def test_an_image_of_noise_decides_for_each_place(flattening):
    found = sg.normals_from_depth(STORED_BUMPS, PINHOLE, noise=np.where(U < 120, 0.3, 100))
    assert np.median(angles(found, true_normals(BUMPS, PINHOLE))[:, :90]) < 2
    assert np.median(angles(found, [0, 0, -1])[:, 150:]) < 10


@pytest.mark.parametrize("camera", CAMERAS, ids=["pinhole", "parallel", "lens"])
@pytest.mark.parametrize("options", [{}, {"downscale": 4}, {"smoothness": 50}])
@pytest.mark.parametrize("noise", [0, 0.4, 0.2 + U / 100], ids=["none", "number", "image"])
def test_no_point_moves_further_than_three_deviations(camera, options, noise):
    depth = BUMPS + 2 * WHITE + 300 * (V > 100)
    moved = sg.fit_depth(depth, camera, noise=noise, **options).points - camera.back_project(U, V, depth)
    assert (np.linalg.norm(moved, axis=2) <= 3 * noise + 1e-3).all()


@pytest.mark.parametrize("noise", [0.2, 0.9, 2])
def test_rounding_takes_no_pixel_past_three_deviations(noise):
    depth = np.rint(2000 + 3 * WHITE).astype(np.uint16)
    moves = sg.denoise_depth(depth, PINHOLE, noise=noise).astype(int) - depth
    assert np.abs(moves).max() == int(2.99 * noise)


def test_the_unit_of_a_stated_noise_does_not_matter():
    depth = BUMPS + WHITE
    in_metres = sg.normals_from_depth(depth / 1000, PINHOLE, noise=np.full(U.shape, 0.001))
    assert angles(in_metres, sg.normals_from_depth(depth, PINHOLE, noise=1)).mean() < 0.03


def test_an_organised_cloud_takes_a_noise():
    points = PINHOLE.back_project(U, V, BUMPS + WHITE)
    assert np.linalg.norm(sg.fit_points(points, noise=0.1).points - points, axis=2).max() < 0.3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": -1}, "zero or positive"),
        ({"noise": np.nan}, "finite"),
        ({"noise": "loud"}, "real numbers"),
        ({"noise": np.ones((3, 4))}, "shape"),
        ({"noise": np.where(U == 3, np.nan, 1)}, "180 pixels"),
        ({"noise": 1, "method": "savgol"}, "Savitzky-Golay"),
    ],
)
def test_a_bad_noise_is_named(options, cause):
    with pytest.raises(sg.InputError, match=f"noise.*{cause}"):
        sg.normals_from_depth(BUMPS, PINHOLE, **options)


def test_noise_may_be_missing_where_depth_is():
    denoised = sg.denoise_depth(np.where(U == 3, 0, STORED_BUMPS), PINHOLE, noise=np.where(U == 3, np.nan, 1))
    assert np.array_equal(denoised == 0, U == 3)


def test_loose_points_refuse_a_noise():
    with pytest.raises(sg.InputError, match="camera's grid"):
        sg.normals_from_points(WHITE[:, :3], noise=0.1)


@pytest.mark.parametrize("options", [{"smoothness": 100}, {"smoothness": 100, "downscale": 2}])
def test_the_error_is_large_where_relief_was_flattened(flattening, options):
    fit = sg.fit_depth(STORED_BUMPS, PINHOLE, **options)
    assert np.median(fit.error) > 0.6 * np.median(angles(fit.normals, true_normals(BUMPS, PINHOLE))) > 15


def test_the_commands_take_the_noise_in_metres(cli):
    depth = np.rint(2000 + 3 * WHITE).astype(np.uint16)
    np.save("noisy.npy", depth)
    options = "noisy.npy --fov 30 --depth-scale 1000 --noise 0.003"
    assert cli(f"denoise {options} -o denoised.npy")[0] == 0
    assert np.abs(np.load("denoised.npy").astype(int) - depth).max() in (8, 9)
    assert cli(f"normals {options} --denoise -o cloud.ply")[0] == 0
    assert 0.008 < np.abs(sg.read_cloud("cloud.ply").points[:, 2] - depth.ravel() / 1000).max() < 0.009


@pytest.mark.parametrize("module", [o3d.geometry, o3d.t.geometry])
def test_the_plugin_takes_the_noise(module):
    depth = np.rint(2000 + 3 * WHITE).astype(np.uint16)
    denoised = open3d_ext.denoise_depth(module.Image(depth), PINHOLE, noise=3)
    assert np.abs(np.squeeze(np.asarray(denoised)).astype(int) - depth).max() in (8, 9)
    noise = module.Image(np.full(U.shape, 0.003, np.float32))
    points = np.asarray(open3d_ext.fit_depth(module.Image(depth), PINHOLE, noise=noise).points)
    assert 0.008 < np.abs(points[..., 2] - depth / 1000).max() < 0.009
