import numpy as np
import open3d as o3d
import pytest
from scipy.spatial import cKDTree

import sg_normals as sg
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected


def sphere(count=3000, seed=0):
    return unit(np.random.default_rng(seed).normal(size=(count, 3)))


def box(counts, sides=(1, 1, 1)):
    random, points, normals = np.random.default_rng(0), [], []
    for face, count in enumerate(counts):
        outward = np.eye(3)[face % 3] * (1 if face < 3 else -1)
        points.append(np.where(outward != 0, outward, random.uniform(-1, 1, (count, 3))) * sides)
        normals.append(np.tile(outward, (count, 1)))
    return np.concatenate(points), np.concatenate(normals)


def test_fixed_neighbourhood_equals_a_plain_fit():
    points = sphere(500) + np.random.default_rng(1).normal(0, 0.01, (500, 3))
    actual = sg.normals_from_points(points, order=2, neighbors=20)
    for point, near in enumerate(cKDTree(points).query(points, 20)[1]):
        centred = points[near] - points[near].mean(axis=0)
        frame = np.linalg.svd(centred)[2]
        x, y, z = frame @ centred.T
        _, a, b, c, d, e = np.linalg.lstsq(np.c_[x**0, x, y, x * x, x * y, y * y], z, rcond=None)[0]
        expected = np.array([-(a + 2 * c * x[0] + d * y[0]), -(b + d * x[0] + 2 * e * y[0]), 1]) @ frame
        assert angles(actual[point], expected * np.sign(expected @ points[point])) < 0.01


@pytest.mark.parametrize("noise", [0, 0.01, 0.04])
def test_more_accurate_than_open3d_at_its_best_k(noise):
    points, truth = box([2000] * 6)
    points, peers = points + np.random.default_rng(1).normal(0, noise, points.shape), []
    for k in (10, 30, 100, 300):
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(k))
        errors = angles(np.asarray(cloud.normals), truth)
        peers.append(np.minimum(errors, 180 - errors).mean())
    # A noisy box may be an empty room, which draws a warning.
    with collected():
        assert angles(sg.normals_from_points(points), truth).mean() < min(peers)


def test_each_separate_part_points_outward():
    truth = np.concatenate([sphere(seed=seed) for seed in range(4)])
    points = truth * np.repeat([1, 0.2, 3, 1], 3000)[:, None] + np.repeat(np.eye(4)[:, :3] * 9, 3000, axis=0)
    assert angles(sg.normals_from_points(points), truth).max() < 2


@pytest.mark.parametrize("cloud", [box([300, *[3000] * 5]), box([300, 300, 6000] * 2, (1, 1, 0.04))])
def test_a_sparse_face_and_a_thin_plate_point_outward(cloud):
    errors = angles(sg.normals_from_points(cloud[0]), cloud[1])
    assert np.mean(errors[:300] < 90) > 0.95
    assert np.mean(errors < 90) > 0.99
    assert np.median(errors) < 1


def test_scan_lines_share_one_sign():
    turn, height = np.meshgrid(np.linspace(0, 2 * np.pi, 900, endpoint=False), np.arange(12) * 0.1)
    points = np.c_[np.cos(turn.ravel()), np.sin(turn.ravel()), height.ravel()]
    assert np.percentile(angles(sg.normals_from_points(points), points * [1, 1, 0]), 99) < 5
    floor = np.c_[turn.ravel(), height.ravel(), 0.3 * height.ravel()]
    assert angles(sg.normals_from_points(floor), [0, -0.3, 1]).max() < 1


def test_clean_smooth_shapes_beat_any_one_jet():
    x, y = np.random.default_rng(0).random((2, 8000)) * 5
    points, truth = np.c_[x, y, np.sin(x) * np.cos(y)], np.c_[-np.cos(x) * np.cos(y), np.sin(x) * np.sin(y), 1 + 0 * x]
    jets = [
        angles(sg.normals_from_points(points, order=n, neighbors=k), truth).mean()
        for n, k in ((2, 10), (2, 18), (3, 20))
    ]
    assert angles(sg.normals_from_points(points), truth).mean() < min(jets)


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    sg.normals_from_points(sphere(), progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert len(set(seen)) > 5
    with pytest.raises(sg.Cancelled):
        sg.normals_from_points(sphere(), progress=lambda done: done < 0.5)


def test_nan_and_duplicate_points_harm_no_neighbour():
    points = sphere()
    spoiled = np.concatenate([[[np.nan, 0, 0], [0, np.inf, 0]], points, np.tile(points[:50], (40, 1))])
    normals, clean = sg.normals_from_points(spoiled), sg.normals_from_points(points)
    assert np.isnan(normals[:2]).all()
    assert np.array_equal(normals[2:3002], clean)
    assert np.array_equal(normals[-50:], clean[:50])


@pytest.mark.parametrize("count", [2, 3, 7, 200])
def test_collinear_points_get_a_perpendicular(count):
    normals = sg.normals_from_points(np.arange(count)[:, None] * [1.0, 2, 3])
    assert np.allclose(normals @ [1, 2, 3], 0, atol=1e-5)
    assert np.allclose(np.linalg.norm(normals, axis=1), 1)


@pytest.mark.parametrize("count", [3, 4, 6, 11, 13, 30])
@pytest.mark.parametrize("options", [{}, {"neighbors": 50}, {"order": 4}])
def test_fewer_points_than_neighbours(count, options):
    points = np.random.default_rng(count).random((count, 3)) * [1, 1, 0]
    assert np.allclose(sg.normals_from_points(points, **options), [0, 0, 1], atol=1e-6)


def test_empty_and_single():
    assert sg.normals_from_points(np.empty((0, 3))).shape == (0, 3)
    assert np.isnan(sg.normals_from_points(np.ones((5, 3)))).all()


@pytest.mark.parametrize("part", [slice(None), slice(0, 2000), slice(0, 4000)])
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_unit_offset_order_and_threads_change_nothing(part, monkeypatch):
    points = box([2000] * 6)[0][part]
    points = points + np.random.default_rng(0).normal(0, 0.005, points.shape)
    expected = sg.normals_from_points(points)
    for moved in (points * 1e-6, points * 1e6, points + np.array([5e5, 4e6, 100]), points - 50):
        found = sg.normals_from_points(moved)
        # A lone sheet near the origin is taken as seen from there, so an offset may turn all of it.
        errors = angles(found * np.sign(found[0] @ expected[0] if len(points) == 2000 else 1), expected)
        assert np.minimum(errors, 180 - errors).max() < 0.1
        # The side network knows the origin, which may tip a point on a crease.
        assert np.count_nonzero(errors > 90) <= 1
    monkeypatch.setenv("SG_NORMALS_THREADS", "3")
    assert np.array_equal(sg.normals_from_points(points[::-1])[::-1], expected)


def test_large_exact_plane():
    points = np.c_[np.indices((250, 250)).reshape(2, -1).T, np.zeros(62500)]
    assert np.allclose(sg.normals_from_points(points), [0, 0, 1])


def test_viewpoint_wins_over_outward():
    points = sphere()
    assert angles(sg.normals_from_points(points, viewpoint=[0, 0, 0]), -points).max() < 2
    assert angles(sg.normals_from_points(points, viewpoint=2 * points), points).max() < 2


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (np.ones((3, 9)), {}, r"\(N, 3\)"),
        (sphere(9), {"viewpoint": [0, 0]}, "viewpoint"),
        (sphere(9), {"up": [0, 0, 0]}, "up"),
        (sphere(9), {"order": 3, "neighbors": 5}, "at least 10"),
    ],
)
def test_bad_arguments(points, options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.normals_from_points(points, **options)
