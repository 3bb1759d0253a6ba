import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial import cKDTree
from surfaces import CAMERA, ball, blobs, plane, rays, waves

import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life, unit

KERNELS = [{}, {"order": 2, "size": 5}]


def points_of(depth, camera):
    v, u = np.indices(depth.shape)
    return camera.back_project(u, v, depth)


@pytest.mark.parametrize("camera", [CAMERA, sg.Pinhole(25, 40, -10, 70), sg.Orthographic(0.02)])
@pytest.mark.parametrize(("order", "size"), [(1, 3), (2, 5), (3, 7)])
def test_fixed_kernel_equals_a_kd_tree_and_pseudoinverse(camera, order, size):
    random = np.random.default_rng(size)
    depth = 2 + random.normal(0, 0.01, (40, 50)) + (np.indices((40, 50))[1] > 30) + 3 * (random.random((40, 50)) < 0.03)
    depth[(random.random(depth.shape) < 0.2) | (np.indices(depth.shape)[0] % 20 > 14)] = np.nan
    (v, u), actual = np.nonzero(depth > 0), sg.normals_from_depth(depth, camera, order=order, size=size)
    z, points, errors = depth[v, u], points_of(depth, camera)[v, u], []
    for pixel, near in enumerate(cKDTree(points).query(points, size**2)[1]):
        du, dv = u[near] - u[pixel], v[near] - v[pixel]
        design = np.array([du ** (d - j) * dv**j for d in range(order + 1) for j in range(d + 1)], float).T
        if np.linalg.matrix_rank(design) == design.shape[1]:
            _, zu, zv = np.linalg.pinv(design)[:3] @ z[near]
            step = 1e-4 * np.array([[1, 0, zu], [-1, 0, -zu], [0, 1, zv], [0, -1, -zv]])
            right, left, below, above = camera.back_project(*(step + np.array([u[pixel], v[pixel], z[pixel]])).T)
            errors.append(angles(actual[v[pixel], u[pixel]], np.cross(below - above, right - left)))
    assert len(errors) > 0.9 * len(z)
    assert max(errors) < 0.01


@pytest.mark.parametrize("camera", [CAMERA, sg.Orthographic(0.02)])
def test_savgol_points_and_curvature_are_the_polynomials(camera):
    v, u = np.indices((30, 40))
    depth = 2 + 0.1 * np.sin(u / 7) * np.cos(v / 5) + np.random.default_rng(0).normal(0, 0.002, u.shape)
    fit, points = sg.fit_depth(depth, camera, method="savgol"), points_of(depth, camera).reshape(-1, 3)
    assert np.array_equal(fit.normals, sg.normals_from_depth(depth, camera, order=2, size=5))
    for pixel, near in list(enumerate(cKDTree(points).query(points, 25)[1]))[::37]:
        row, column = divmod(pixel, 40)

        def terms(du, dv):
            return np.array([1 + 0 * du, du, dv, du * du, du * dv, dv * dv], float).T

        polynomial = np.linalg.pinv(terms(near % 40 - column, near // 40 - row)) @ depth.ravel()[near]
        dv, du = (np.indices((3, 3)) - 1) * 0.01
        patch = camera.back_project(column + du, row + dv, (terms(du, dv) @ polynomial).T)
        p_v, p_u = (np.gradient(patch, axis=axis, edge_order=2) for axis in (0, 1))
        tangents, normal = np.array([p_u[1, 1], p_v[1, 1]]), unit(np.cross(p_v[1, 1], p_u[1, 1]))
        second = np.array([[np.gradient(each, axis=axis)[1, 1] @ normal for axis in (1, 0)] for each in (p_u, p_v)])
        values, vectors = np.linalg.eig(-np.linalg.solve(tangents @ tangents.T, second))
        assert np.allclose(fit.points[row, column], patch[1, 1], atol=1e-9)
        assert np.allclose(fit.curvatures[row, column], np.sort(values)[::-1], rtol=1e-3, atol=1e-3)
        assert abs(unit(vectors[:, values.argmax()] @ tangents) @ fit.directions[row, column, 0]) > 0.999


@pytest.mark.parametrize("options", KERNELS)
def test_clean_surfaces(options):
    for (depth, truth), camera, limit in (
        (plane(), CAMERA, 0.01),
        (ball(), CAMERA, 0.4),
        (waves(128, 160), sg.Orthographic(), 0.2),
    ):
        normals, seen = sg.normals_from_depth(depth, camera, **options), np.isfinite(depth)
        assert normals.dtype == np.float32
        assert np.isnan(normals[~seen]).all()
        assert angles(normals[seen], truth[seen]).mean() < limit


@pytest.mark.parametrize("options", KERNELS)
def test_nothing_crosses_a_jump_or_a_thin_pole(options):
    v, u = np.indices((64, 64))
    for near in (u + v < 64, u == 30, abs(u - 30) < 2, (u > 20) & (v > 20)):
        normals = sg.normals_from_depth(np.where(near, 1.0, 2.0), CAMERA, **options)
        assert angles(normals, [0, 0, -1]).max() < 0.1


def test_flying_pixels_and_noise_do_not_tilt_a_step():
    random, u = np.random.default_rng(0), np.indices((80, 80))[1]
    depth = np.where(u < 40, 1.0, 2.0) * (1 + random.normal(0, 0.002, u.shape))
    depth[:, 40] = random.uniform(1.1, 1.9, 80)
    errors = angles(sg.normals_from_depth(depth, CAMERA), [0, 0, -1])
    assert errors[:, [38, 39, 41, 42]].mean() < 3


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("options", KERNELS)
def test_every_valid_pixel_gets_a_unit_normal_that_faces_the_camera(seed, options):
    random = np.random.default_rng(seed)
    shape = [(1, 50), (50, 1), (2, 2), (3, 140), (49, 129), (97, 13), (30, 36), (5, 5)][seed]
    depth = np.exp(random.normal(0, [0.001, 0.1, 2][seed % 3], shape))
    depth[blobs(seed, shape) & (depth.size > 4)] = [0, np.nan, np.inf, -1][seed % 4]
    depth.flags.writeable, valid = False, np.isfinite(depth) & (depth > 0)
    normals = sg.normals_from_depth(depth, CAMERA, **options)
    assert np.isnan(normals[~valid]).all()
    assert np.allclose(np.linalg.norm(normals[valid], axis=1), 1, atol=1e-5)
    assert (np.sum(normals * unit(rays(CAMERA, shape)), axis=2)[valid] < 1e-6).all()


@pytest.mark.parametrize("options", KERNELS)
def test_one_pixel_wide_image_has_its_slope(options):
    normals = sg.normals_from_depth(np.arange(30.0)[:, None], sg.Orthographic(), **options)
    assert angles(normals, [0, 1, -1]).max() < 0.01


@pytest.mark.parametrize(
    "sensor",
    [
        {},
        {"noise": 1},
        {"step": 4},
        {"noise": 0.5, "correlation": 0.7},
        {"noise": 1, "correlation": 1.2},
        {"noise": 0.5, "step": 3, "holes": 0.05},
    ],
)
def test_more_accurate_than_open3d_at_its_best_k(sensor):
    scene = still_life(240, 180, field_of_view=65, seed=21)
    depth, peers = sensor_depth(scene, **sensor), []
    seen = np.isfinite(depth)
    for k in (10, 30, 100, 300):
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points_of(depth, scene.camera)[seen]))
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(k))
        cloud.orient_normals_towards_camera_location()
        peers.append(angles(np.asarray(cloud.normals), scene.normals[seen]).mean())
    # Lumps with no finer noise on them cannot be told from relief.
    noise = (
        sensor["noise"] * depth**2 / (scene.camera.fx * np.nanmedian(depth))
        if sensor.get("correlation", 0) > 1
        else None
    )
    found = sg.normals_from_depth(depth, scene.camera, noise=noise)
    assert angles(found[seen], scene.normals[seen]).mean() < 0.85 * min(peers)


def test_level_tables_are_not_taken_for_terraces():
    camera, (v, u) = sg.Pinhole(200, 200, 79.5, -40), np.indices((120, 160))
    depth = np.where(u // 40 % 2, 0.8, 1.0) * camera.fy / (v - camera.cy)
    assert angles(sg.normals_from_depth(depth, camera), [0, -1, 0]).max() < 0.1


def test_terraces_come_out_flat():
    camera = sg.Pinhole(525, 525, 160, 120)
    depth, truth = plane((0.25, 0.1, -1), (240, 320), camera)
    for terraced in (1 / (np.round(350 / depth) / 350), np.round(depth * 64).astype(np.uint8)):
        assert np.percentile(angles(sg.normals_from_depth(terraced, camera), truth), 95) < 4


@pytest.mark.parametrize("options", KERNELS)
def test_result_ignores_unit_layout_and_threads(options, monkeypatch):
    scene = still_life(200, 150)
    depth = sensor_depth(scene, noise=0.5, step=2, holes=0.02)
    expected, seen = sg.normals_from_depth(depth, scene.camera, **options), np.isfinite(depth)
    for scale in (1e-9, 1e3, 7e12):
        assert angles(sg.normals_from_depth(depth * scale, scene.camera, **options), expected)[seen].max() < 0.1
    for threads in ("1", "5"):
        monkeypatch.setenv("SG_NORMALS_THREADS", threads)
        again = sg.normals_from_depth(
            np.asfortranarray(np.nan_to_num(depth, nan=9)), scene.camera, mask=seen, **options
        )
        assert np.array_equal(again, expected, equal_nan=True)


@pytest.mark.posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_calls_from_threads_and_forked_processes():
    depth = np.tile(ball()[0], (3, 3))
    camera = sg.Pinhole.from_fov(60, depth.shape)
    expected = sg.normals_from_depth(depth, camera)
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(sg.normals_from_depth, [depth] * 8, [camera] * 8))
    with multiprocessing.get_context("fork").Pool(2) as processes:
        results += processes.starmap_async(sg.normals_from_depth, [(depth, camera)] * 2).get(120)
    assert all(np.array_equal(result, expected, equal_nan=True) for result in results)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sg.normals_from_depth(np.ones((4, 4, 3)), CAMERA), "single channel"),
        (lambda: sg.normals_from_depth(np.ones((4, 4)), "K.txt"), "or a 3 x 3 matrix"),
        (lambda: sg.normals_from_depth(np.ones((4, 4)), None), "camera is required"),
        (lambda: sg.normals_from_depth(np.ones((4, 4)), CAMERA, mask=np.ones((4, 5))), "5 x 4"),
        (lambda: sg.normals_from_depth("depth.png", CAMERA), "real numbers"),
        (lambda: sg.Pinhole(0, 1, 0, 0), "fx must be positive"),
        (lambda: sg.Pinhole.from_matrix(CAMERA.matrix.T), "transposed"),
        (lambda: sg.Orthographic(np.nan), "pixel_size"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(sg.InputError, match=words):
        call()
