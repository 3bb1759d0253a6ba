"""With no options: the camera and the depth jumps are inferred, and a prior never makes things worse."""

import numpy as np
import pytest
import scipy
from scipy.ndimage import binary_erosion, gaussian_filter, median_filter
from scipy.spatial.transform import Rotation

import sg_normals as sg
from sg_normals.scenes import still_life, unit
from sg_normals.support.notices import collected

V, U = np.indices((128, 160))


def normals_of(depth):
    down, across = np.gradient(depth)
    return np.dstack([across, down, -np.ones(depth.shape)])


def pieces(mesh):
    faces = mesh.faces
    links = scipy.sparse.coo_matrix((np.ones(2 * len(faces)), (faces[:, :2].ravel(), faces[:, 1:].ravel())))
    links.resize(len(mesh.vertices), len(mesh.vertices))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[0]


def room(pitch=0.1, heading=0.2):
    """Its normals and depth, in a view of 60 degrees."""
    rays = sg.Pinhole.from_fov(60, U.shape).back_project(U, V, np.ones(U.shape))
    walls = Rotation.from_euler("yx", [heading, pitch]).apply(
        [[0, -1, 0], [0, 1, 0], [1, 0, 0], [-1, 0, 0], [0, 0, -1]]
    )
    reach = -np.array([1.4, 1.2, 2, 2, 6]) / (rays @ walls.T + 1e-12)
    reach[reach < 0] = np.inf
    return walls[reach.argmin(axis=2)], reach.min(axis=2)


def ball_before_wall():
    rise = np.sqrt(np.maximum(45**2 - (U - 80) ** 2 - (V - 64) ** 2, 0))
    on_ball = rise > 5
    normals = np.where(on_ball[..., None], np.dstack([U - 80, V - 64, -rise]), [0.2, 0, -1])
    return normals, np.where(on_ball, 300 - rise, 340 + 0.2 * U)


WAVES = 200 + 6 * np.sin(U / 15) * np.cos(V / 20)


@pytest.mark.parametrize(("pitch", "heading"), [(0, 0), (0.1, 0.2), (0.3, -0.5)])
def test_a_room_is_solved_in_perspective(pitch, heading):
    normals, truth = room(pitch, heading)
    with collected() as said:
        surface = sg.integrate_normals(normals)
    assert surface.camera.fx == pytest.approx(sg.Pinhole.from_fov(60, U.shape).fx)
    assert np.median(np.abs(surface.depth * truth.mean() / truth - 1)) < 0.02
    assert "60 degrees" in said.notes[0]
    assert not said.warnings


@pytest.mark.parametrize(
    "depth", [WAVES, 3.0 * U, 2 * np.abs(U - 70.5) + 0.3 * V, np.where(np.hypot(U - 80, V - 64) < 60, 2.0 * V, np.nan)]
)
def test_anything_else_is_solved_in_a_parallel_view(depth):
    assert sg.integrate_normals(normals_of(depth)).camera == sg.Orthographic()


def test_a_stated_camera_and_a_metric_prior_keep_the_parallel_view():
    normals, truth = room()
    with collected():
        assert sg.integrate_normals(normals, sg.Orthographic()).camera == sg.Orthographic()
        assert sg.integrate_normals(normals, prior=truth, prior_kind="metric").camera == sg.Orthographic()
        assert isinstance(sg.integrate_normals(normals, prior=1 / truth).camera, sg.Pinhole)


@pytest.mark.parametrize("noise", [0.06, 0.1, 0.14])
def test_noisy_steep_hills_are_no_room(noise):
    hills = sum(size * np.exp(-((U - u) ** 2 + (V - v) ** 2) / 500) for size, u, v in ((45, 45, 45), (-45, 110, 80)))
    normals = normals_of(hills)
    normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)
    noisy = normals + np.random.default_rng(0).normal(0, noise, normals.shape)
    assert sg.integrate_normals(noisy).camera == sg.Orthographic()


def test_a_grazing_floor_whose_crease_fits_both_views_is_no_runway():
    normals = np.where((V > 75)[..., None], [0, -0.997, -0.07], [0, 0, -1])
    with collected():
        assert isinstance(sg.integrate_normals(normals).camera, sg.Pinhole)


def test_real_jumps_are_kept_and_only_stated_ones_open_the_mesh():
    scene = still_life(200, 150)
    inferred, stated, smooth = (
        sg.integrate_normals(scene.normals, scene.camera, discontinuities=each) for each in (None, True, False)
    )
    assert np.array_equal(inferred.depth, stated.depth, equal_nan=True)
    assert smooth.cuts is None
    assert pieces(inferred.to_mesh()) == 1
    assert len(inferred.to_mesh(bridge_cuts=False).faces) == len(stated.to_mesh().faces) < len(smooth.to_mesh().faces)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("discontinuities", [None, True])
def test_cloth_with_inconsistent_normals_is_not_torn(seed, discontinuities):
    fields = gaussian_filter(np.random.default_rng(seed).normal(size=(3, 160, 160)), (0, 13, 13))
    fields /= fields.std(axis=(1, 2), keepdims=True)
    normals = normals_of(9 * np.hypot(fields[0], 0.1)) + 0.15 * np.dstack([*fields[1:], 0 * fields[0]])
    surface = sg.integrate_normals(normals, discontinuities=discontinuities)
    assert np.array_equal(surface.depth, sg.integrate_normals(normals, discontinuities=False).depth)


@pytest.mark.parametrize("share", [1, 0.7, 0.03])
def test_fusion_beats_its_prior_where_one_part_hides_another(share):
    normals, truth = ball_before_wall()
    random = np.random.default_rng(0)
    prior = np.where(random.random(U.shape) < share, truth + random.normal(size=U.shape), np.nan)
    assert np.abs(sg.integrate_normals(normals, prior=prior).depth - truth).mean() < 0.4


@pytest.mark.parametrize("discontinuities", [None, True, False])
@pytest.mark.parametrize(("side", "count", "share"), [(1, 600, 1), (3, 10, 1), (9, 4, 1), (3, 30, 0.05)])
def test_false_depths_do_not_become_towers(discontinuities, side, count, share):
    random = np.random.default_rng(0)
    prior = WAVES + random.normal(0, 0.5, U.shape)
    for row, column in random.integers(5, 115, (count, 2)):
        prior[row : row + side, column : column + side] += random.choice([-60, 100])
    prior[random.random(U.shape) > share] = np.nan
    fused = sg.integrate_normals(normals_of(WAVES), prior=prior, discontinuities=discontinuities)
    assert np.abs(fused.depth - WAVES).max() < 1


def test_a_small_part_that_the_normals_outline_keeps_its_depth():
    rise = np.sqrt(np.maximum(6**2 - (U - 80) ** 2 - (V - 64) ** 2, 0))
    normals = np.where(rise[..., None] > 1, np.dstack([U - 80, V - 64, -rise]), [0, 0, -1])
    truth = np.where(rise > 1, 250 - rise, 300)
    assert np.abs(sg.integrate_normals(normals, prior=truth).depth - truth).max() < 2


def test_a_sensors_zeros_are_holes():
    prior = np.rint(WAVES + 1000).astype(np.uint16)
    prior[20:70, 20:70] = 0
    assert np.abs(sg.integrate_normals(normals_of(WAVES), prior=prior).depth - WAVES - 1000).max() < 1
    relief = sg.relief_from_normals(normals_of(WAVES), prior=prior).depth
    assert np.corrcoef(relief.ravel(), WAVES.ravel())[0, 1] > 0.8


def test_a_prior_in_millimetres_keeps_its_distance_and_is_warned_of():
    with pytest.warns(sg.InputWarning, match="0.2 times the relief"):
        assert sg.integrate_normals(normals_of(WAVES), prior=760 + WAVES / 5).depth.mean() == pytest.approx(800, abs=1)


@pytest.mark.parametrize("top", [1, 255, 65535])
def test_a_normalised_prior_is_scaled_to_the_normals(top):
    prior = top * (WAVES - WAVES.min()) / np.ptp(WAVES)
    assert np.ptp(sg.integrate_normals(normals_of(WAVES), prior=prior).depth) == pytest.approx(12, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_rim_grows_no_needles(seed):
    y, x = (np.indices((160, 160)) - 79.5) / 70
    mask = np.hypot(x, y) < 1
    normals = np.dstack([x, y, -np.sqrt(np.maximum(1 - 1.06 * (x * x + y * y), 0))])
    normals = unit(normals + gaussian_filter(np.random.default_rng(seed).normal(0, 0.15, normals.shape), (1, 1, 0)))
    rim = mask & ~binary_erosion(mask)
    around = sg.integrate_normals(normals, mask=mask).depth[rim][np.argsort(np.arctan2(y, x)[rim])]
    assert np.abs(around - median_filter(around, 21, mode="wrap")).max() < 8
