"""What must not matter to a cloud's normals, on regular and on random samples."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sg_normals as sg
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected

FITS = [{}, {"neighbors": 9}, {"neighbors": 25, "order": 1}, {"order": 3}]


def unsigned(normals, truth):
    return 90 - np.abs(90 - angles(normals, truth))


def hill(sampling):
    x, y = (
        np.indices((40, 40)).reshape(2, -1) / 10
        if sampling == "grid"
        else np.random.default_rng(0).random((2, 1600)) * 3.9
    )
    return np.c_[x, y, 0.4 * np.sin(x) * np.cos(y)], np.c_[
        -0.4 * np.cos(x) * np.cos(y), 0.4 * np.sin(x) * np.sin(y), 1 + 0 * x
    ]


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("steps", [(1, 1), (0.1, 0.1), (1, 2)])
def test_a_wall_on_a_grid_along_any_axes(options, axes, steps):
    points = np.c_[np.indices((14, 14)).reshape(2, -1).T * steps, np.zeros(196)][:, axes]
    # A lone wall has no side, which may draw a warning.
    with collected():
        normals = sg.normals_from_points(points, **options)
    assert np.allclose(np.abs(normals), np.array([0, 0, 1])[list(axes)], atol=1e-4)


@pytest.mark.parametrize("options", FITS)
@pytest.mark.parametrize("sampling", ["grid", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_rotation_units_offset_order_and_duplicates(options, sampling, seed):
    (points, truth), random = hill(sampling), np.random.default_rng(seed)
    turn, rows = (
        Rotation.from_quat(random.normal(size=4)),
        np.r_[random.permutation(1600), random.integers(1600, size=500)],
    )
    moved = (turn.apply(points[rows]) + random.normal(size=3) * 1e4) * 10.0 ** random.integers(-6, 7)
    errors = [
        unsigned(sg.normals_from_points(points, **options), truth)[rows],
        unsigned(sg.normals_from_points(moved, **options), turn.apply(truth[rows])),
    ]
    assert errors[0].mean() < 1.5
    assert abs(errors[0].mean() - errors[1].mean()) < 0.05 + errors[0].mean() / 10


@pytest.mark.parametrize("voxel", [1, 0.03])
def test_voxel_centres(voxel):
    cells = np.unique(np.rint(unit(np.random.default_rng(0).normal(size=(200_000, 3))) * 25), axis=0)
    errors = angles(sg.normals_from_points(cells * voxel), cells)
    assert errors.mean() < 3
    assert errors.max() < 30


def rough_ground(sampling):
    """Noisy steps, on which the choice of patches shows."""
    random = np.random.default_rng(0)
    x, y = (
        np.indices((300, 100)).reshape(2, -1) / 10
        if sampling != "random"
        else random.random((2, 30_000)) * [[30], [10]]
    )
    points = np.c_[x, y, 0.3 * (np.floor(x) % 2) + 0.3 * np.sin(3 * y) + random.normal(0, 0.03, len(x))]
    return np.round(points, 1) if sampling == "voxels" else points


@pytest.mark.parametrize("sampling", ["random", "grid", "voxels"])
@pytest.mark.parametrize("change", ["one point", "a crop", "a distant point"])
def test_a_fit_depends_only_on_the_points_near_it(sampling, change):
    points = rough_ground(sampling)
    kept = {"one point": np.arange(len(points)) != points[:, 0].argmin(), "a crop": points[:, 0] > 6.5}.get(change, ...)
    changed = np.r_[points[kept], [[-3e4, 1e4, 5e3]] * (change == "a distant point") or np.empty((0, 3))]
    before, after = (sg.fit_points(each, viewpoint=[15, 5, 99]) for each in (points, changed))
    far = np.flatnonzero(points[kept, 0] > 21)
    assert angles(before.normals[kept][far], after.normals[far]).max() < 0.1
    assert np.allclose(before.points[kept][far], after.points[far], atol=1e-3)
    assert np.allclose(before.curvatures[kept][far], after.curvatures[far], atol=1e-2)


@pytest.mark.parametrize("sampling", ["random", "grid"])
def test_noisy_normals_do_not_change_with_the_unit_or_the_offset(sampling):
    points = rough_ground(sampling)
    before = sg.normals_from_points(points, viewpoint=[15, 5, 99])
    after = sg.normals_from_points(points * 3.28 + 1e5, viewpoint=np.array([15, 5, 99]) * 3.28 + 1e5)
    assert np.mean(angles(before, after) > 1) < (0.001 if sampling == "random" else 0.02)


def test_noisy_normals_turn_with_the_cloud():
    points, turn = rough_ground("random"), Rotation.from_euler("xyz", [0.3, 1, 2])
    before, after = (sg.normals_from_points(each, viewpoint=[0, 0, 0]) for each in (points, turn.apply(points)))
    assert np.mean(unsigned(turn.apply(before), after) > 1) < 0.001


@pytest.mark.parametrize("elevation", [0, 100, 2000, -300])
@pytest.mark.parametrize("hills", [0, 0.5])
def test_a_height_grid_faces_up_at_any_elevation(elevation, hills):
    y, x = np.indices((60, 80)).astype(float)
    with collected() as said:
        normals = sg.normals_from_points(np.dstack([x, y, elevation + hills * np.sin(x / 15) * np.cos(y / 11)]))
    assert (normals[..., 2] > 0.99).all()
    assert "parallel view" in said.notes[0]


def test_a_flat_wall_before_a_camera_faces_it():
    y, x = np.indices((60, 80)) - np.array([29.5, 39.5])[:, None, None]
    assert (sg.normals_from_points(np.dstack([x, y, 100 + 0 * x]))[..., 2] < -0.99).all()


def test_wild_coordinates_are_refused_or_left_out():
    points, truth = hill("random")
    with pytest.raises(sg.InputError, match="byte order"):
        sg.normals_from_points(np.nan_to_num(points.astype("f4").byteswap()).clip(-1e29, 1e29))
    random = np.random.default_rng(0)
    with pytest.warns(sg.InputWarning, match="100 points lie a billion times"):
        normals = sg.normals_from_points(np.r_[points, 10 ** random.uniform(15, 29, (100, 3))], facing="up")
    assert np.isnan(normals[1600:]).all()
    assert angles(normals[:1600], truth).mean() < 1
    normals = sg.normals_from_points(np.r_[points + 1, 1e-30 * random.random((100, 3))], facing="up")
    assert np.isfinite(normals).all()
    assert angles(normals[:1600], truth).mean() < 1


def test_a_radius_that_covers_the_cloud_fits_it_whole_and_can_be_cancelled():
    points = np.random.default_rng(0).random((6000, 3)) * [1, 1, 0.01]
    calls = []
    with pytest.raises(sg.Cancelled):
        sg.normals_from_points(
            points, radius=5, viewpoint=[0, 0, 9], progress=lambda done: calls.append(done) or done < 0.2
        )
    assert 0.2 <= calls[-1] < 0.7
    plane = np.linalg.eigh(np.cov(points[:700].T))[1][:, 0]
    assert unsigned(sg.normals_from_points(points[:700], radius=5, order=1, viewpoint=[0, 0, 9]), plane).max() < 0.01
