"""What must not matter to a cloud's normals, on regular and on random samples."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sg_normals as sg
from sg_normals.scenes import angles, unit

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
    assert errors[0].mean() < 1.5 and abs(errors[0].mean() - errors[1].mean()) < 0.05 + errors[0].mean() / 10


@pytest.mark.parametrize("voxel", [1, 0.03])
def test_voxel_centres(voxel):
    cells = np.unique(np.rint(unit(np.random.default_rng(0).normal(size=(200_000, 3))) * 25), axis=0)
    errors = angles(sg.normals_from_points(cells * voxel), cells)
    assert errors.mean() < 3 and errors.max() < 30
