"""A cloud's denoised points, curvature and expected error, and the radius neighbourhood."""

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial.transform import Rotation
from test_points import box, sphere

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles


def torus(count=12_000):
    """Points, outward normals, principal curvatures, and the direction of the larger."""
    a, b = np.random.default_rng(0).random((2, count)) * 2 * np.pi
    ring = np.c_[np.cos(a), np.sin(a), 0 * a]
    outward = ring * np.cos(b)[:, None] + np.outer(np.sin(b), [0, 0, 1])
    around = np.outer(np.cos(b), [0, 0, 1]) - ring * np.sin(b)[:, None]
    return 3 * ring + outward, outward, np.c_[1 + 0 * b, np.cos(b) / (3 + np.cos(b))], around


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.01), (0.02, 0.06)])
@pytest.mark.parametrize("scale", [1, 1e-3])
def test_curvature_of_a_torus(noise, limit, scale):
    (points, _, curvatures, around), turn = torus(), Rotation.from_rotvec([1, 2, 3])
    fit = sg.fit_points((turn.apply(points + np.random.default_rng(1).normal(0, noise, points.shape)) + 1e4) * scale)
    assert np.abs(fit.curvatures * scale - curvatures).mean() < limit
    assert np.abs(np.sum(fit.directions[:, 0] * turn.apply(around), axis=1)).mean() > 0.99


def test_curvature_is_smoothed_widely_on_a_level_sheet_and_not_on_its_ripples():
    random = np.random.default_rng(0)
    x, y = random.uniform(-1, 1, (2, 40_000))
    height, is_rippled, is_level = 0.008 * np.sin(30 * x) * (y > 0), y > 0.4, y < -0.4
    fit = sg.fit_points(np.c_[x, y, height + random.normal(0, 3e-4, len(x))], facing="up")
    truth = 7.2 * np.sin(30 * x) / (1 + (0.24 * np.cos(30 * x)) ** 2) ** 1.5
    assert np.abs(fit.curvatures[is_level]).mean() < 0.015
    assert np.abs(fit.curvatures.sum(axis=1) - truth)[is_rippled].mean() < 0.7


def test_curvature_changes_sign_with_the_side():
    points, _, curvatures, _ = torus()
    inside = sg.fit_points(points, side=-torus()[1])
    assert np.abs(inside.curvatures + curvatures[:, ::-1]).mean() < 0.01
    assert np.allclose(sg.fit_points(2 * sphere(), viewpoint=[0, 0, 0]).curvatures, -0.5, atol=0.01)


@pytest.mark.parametrize("options", [{}, {"neighbors": 40}])
def test_denoising_keeps_edges_and_the_error_finds_them(options):
    clean, truth = box([3000] * 6)
    points = np.r_[clean + np.random.default_rng(1).normal(0, 0.01, clean.shape), [[np.nan, 0, 0]]]
    fit = sg.fit_points(points, **options)
    assert np.array_equal(fit.normals, sg.normals_from_points(points, **options), equal_nan=True)
    for each in (fit.normals, fit.points, fit.curvatures, fit.directions, fit.error):
        assert np.isnan(each[-1]).all()
        assert np.isfinite(each[:-1]).all()
    assert np.abs(np.sum((fit.points[:-1] - clean) * truth, axis=1)).mean() < 0.4 * 0.008
    actual = angles(fit.normals[:-1], truth)
    best, *_, worst = np.array_split(actual[np.argsort(fit.error[:-1])], 4)
    assert best.mean() < worst.mean() / 3
    assert 0.4 < np.median(fit.error[:-1]) / np.median(actual) < 2.5
    assert np.abs(sg.fit_points(clean).points - clean).mean() < 1e-4


@pytest.mark.parametrize("most", [None, 20])
def test_a_radius_equals_open3ds_planes(most):
    points = 7 * sphere(4000) + np.random.default_rng(1).normal(0, 0.05, (4000, 3))
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(1.1, most or 4000))
    normals = sg.normals_from_points(points, radius=1.1, neighbors=most, order=1)
    assert np.abs(np.sum(normals * cloud.normals, axis=1)).min() > 0.9999
    assert angles(normals, points).max() < 30
    with pytest.warns(sg.InputWarning, match="too few others within radius="):
        assert np.isfinite(sg.normals_from_points(points, radius=0.2, viewpoint=[0, 0, 0])).all()


def test_the_command_leaves_pcls_curvature_alone(cli):
    points = sphere() + np.random.default_rng(1).normal(0, 0.005, (3000, 3))
    sg.write_cloud("in.pcd", sg.Cloud.from_points(points.astype("f4"), curvature=np.full(3000, 0.25, "f4")))
    assert cli("normals in.pcd --denoise --curvature --error --max-error 1.5 --radius 0.3 -o out.pcd")[0] == 0
    cloud = sg.read_cloud("out.pcd")
    assert 500 < len(cloud) < 3000
    assert (cloud.fields["curvature"] == 0.25).all()
    assert cloud.fields["normal_error"].max() <= 1.5
    assert abs(cloud.fields["curvature_max"].mean() - 1) < 0.15
    assert np.linalg.norm(cloud.points, axis=1).std() < 0.002


@pytest.mark.parametrize("is_tensor", [False, True])
def test_the_plugin_denoises_and_filters_in_place(is_tensor):
    points = box([1000] * 6)[0] + np.random.default_rng(1).normal(0, 0.01, (6000, 3))
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)).paint_uniform_color([1, 0, 0])
    cloud = o3d.t.geometry.PointCloud.from_legacy(cloud, o3d.core.float64) if is_tensor else cloud
    fit = open3d_ext.fit_points(cloud)
    open3d_ext.estimate_normals(cloud, denoise=True, max_error=3, attributes=is_tensor)
    result, kept = cloud.to_legacy() if is_tensor else cloud, fit.within(3)
    assert 0.3 < kept.mean() < 1
    assert np.allclose(result.points, fit.points[kept])
    assert len(result.colors) == kept.sum()
    if is_tensor:
        assert np.array_equal(cloud.point.curvature_max.numpy()[:, 0], fit.curvatures[kept, 0])
