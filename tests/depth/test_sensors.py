"""Depth as real cameras give it."""

import cv2
import numpy as np
import open3d as o3d
import pytest
from scipy.ndimage import gaussian_filter
from surfaces import CAMERA, ball, photographs, plane, rays

import open3d_ext
import sg_normals as sg
from sg_normals.geometry.mesh import face_normals
from sg_normals.scenes import angles, unit

TILTED = unit([0.3, -0.4, -1])
WIDE_LENS = (0.55, 0.02, 1e-3, -2e-3, 0.001, 0.89, 0.14, 0.003)


def spoiled_wall(kind):
    camera, random = sg.Pinhole(300, 300, 159.5, 119.5), np.random.default_rng(0)
    depth, noise = plane(shape=(240, 320), camera=camera)[0], random.normal(0, 0.004, (240, 320))
    small = (depth + noise)[2::4, 2::4]
    repeated = np.ix_(
        *(np.minimum(np.round(np.round(np.arange(n) * 0.8) / 0.8), n - 1).astype(int) for n in depth.shape)
    )
    return camera, {
        "stereo": depth + sum(gaussian_filter(noise, width) * 3 * width for width in (1, 2.5, 5)),
        "rows": depth + noise[:, :1] + noise / 4,
        "repeated": (depth + noise / 4)[repeated].round(3),
        "nearest": small.repeat(4, 0).repeat(4, 1),
        "nearest by 8": small[::2, ::2].repeat(8, 0).repeat(8, 1).round(3),
        "bilinear": cv2.resize(small, (320, 240)).round(3),
        "terraces": np.round(depth * 12),
    }[kind]


@pytest.mark.parametrize("kind", ["stereo", "rows", "repeated", "nearest", "nearest by 8", "bilinear", "terraces"])
def test_a_wall_is_flat_under_every_kind_of_noise(kind):
    camera, depth = spoiled_wall(kind)
    # Lumps with no finer noise on them cannot be told from relief.
    noise = {"stereo": 0.008, "bilinear": 0.006}.get(kind)
    assert angles(sg.normals_from_depth(depth, camera, noise=noise), TILTED).mean() < 2.5


def test_smoothness_settles_what_the_data_cannot():
    v, u = np.indices((160, 160))
    for period, smoothness, is_detail in ((14, 0.25, True), (50, 1, True), (50, 60, False)):
        depth = 0.08 * period * np.sin(u * 2 * np.pi / period) * np.sin(v * 2 * np.pi / period)
        truth = sg.Surface(depth, sg.Orthographic()).normals if is_detail else [0, 0, -1]
        assert angles(sg.normals_from_depth(depth, sg.Orthographic(), smoothness=smoothness), truth).mean() < 2.5


def opencv_rays(camera, shape):
    pixels = np.indices(shape)[::-1].reshape(2, -1).T[:, None].astype(float)
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
    criteria = (cv2.TERM_CRITERIA_COUNT, 300, 0)
    flat = undistort(pixels, camera.matrix, np.array(camera.distortion), R=None, P=None, criteria=criteria)
    return np.dstack([flat.reshape(*shape, 2), np.ones(shape)])


@pytest.mark.parametrize(
    "camera",
    [
        sg.Pinhole(63, 62, 40, 29, distortion=WIDE_LENS),
        sg.Pinhole(70, 72, 41, 30, distortion=(-0.2, 0.05, 0.01, -0.01)),
        sg.Pinhole(70, -70, 39.5, 29.5),
    ],
)
def test_a_wall_through_a_lens(camera):
    ray = opencv_rays(camera, (60, 80)) if camera.distortion else rays(camera, (60, 80))
    depth, normals, (v, u) = -2 / (ray @ TILTED), np.tile(TILTED, (60, 80, 1)), np.indices((60, 80))
    assert np.allclose(camera.back_project(u, v, depth), ray * depth[..., None], atol=1e-7)
    assert np.allclose(sg.depth_from_range(depth * np.linalg.norm(ray, axis=2), camera), depth, atol=1e-5)
    for options in ({}, {"order": 3, "size": 5}):
        assert angles(sg.normals_from_depth(depth, camera, **options), TILTED).mean() < 0.1
    surfaces = [sg.integrate_normals(normals, camera, **options) for options in ({}, {"mask": u + v > 30})]
    for surface in (*surfaces, sg.photometric_stereo(*photographs(normals)[:2], camera=camera)):
        assert np.nanstd(np.log(surface.depth / depth)) < 1e-3
        assert angles(surface.normals, TILTED)[40].max() < 0.2
        mesh = surface.to_mesh()
        assert angles(face_normals(mesh.vertices, mesh.faces), TILTED).mean() < 0.2


def test_pixels_beyond_the_lens_are_missing():
    with pytest.warns(sg.InputWarning, match="no ray"):
        normals = sg.normals_from_depth(np.ones((60, 80)), sg.Pinhole(50, 50, 40, 30, distortion=(-0.3, 0, 0, 0)))
    assert np.isnan(normals[0, 0, 0])
    assert angles(normals[30, 40], [0, 0, -1]) < 0.01


def test_other_measures_from_the_command_line(cli, tmp_path):
    camera = sg.Pinhole.from_fov(60, (60, 80))
    depth = plane(camera=camera)[0]
    np.save("range.npy", (depth * np.linalg.norm(rays(camera, (60, 80)), axis=2))[None])
    np.save("disparity.npy", camera.fx * 0.1 / depth)
    for source in ("range.npy --range", "disparity.npy --baseline 0.1"):
        assert cli(f"normals {source} --fov 60 --max-depth 2.5 -o c.ply")[0] == 0
        cloud = o3d.io.read_point_cloud("c.ply")
        assert np.allclose(np.asarray(cloud.points)[:, 2], depth[depth < 2.5], atol=1e-5)
        assert angles(np.asarray(cloud.normals), TILTED).max() < 0.1
    (tmp_path / "lens.txt").write_text("150 0 40\n0 130 30\n0 0 1\n0.1 0.2 0 0 0")
    assert "--distortion" in cli("normals depth.png --camera lens.txt -o n.png")[2]
    assert cli("normals depth.png --camera lens.txt --distortion -o n.png")[2] == ""
    assert sg.read_camera("lens.txt", distortion=True).distortion == (0.1, 0.2, 0, 0)


@pytest.mark.parametrize(("far", "kind"), [(65535, "u2"), (65504, "f2"), (100_000, "f4")])
def test_far_sentinels_are_missing(tmp_path, far, kind):
    np.save(tmp_path / "d.npy", np.nan_to_num(ball()[0] * 1000, nan=far).astype(kind))
    with pytest.warns(sg.InputWarning, match="taken as missing"):
        assert np.array_equal(np.isnan(sg.read_depth(tmp_path / "d.npy")), np.isnan(ball()[0]))
    assert sg.read_depth(tmp_path / "d.npy", max_depth=np.inf).max() == far


def test_negative_depth_is_pointed_out():
    with pytest.warns(sg.InputWarning, match="negative"):
        assert np.isnan(sg.normals_from_depth(-plane()[0], CAMERA)).all()


@pytest.mark.parametrize("module", [o3d.geometry, o3d.t.geometry])
def test_the_plugin_keeps_sides_and_scales(module):
    image = module.Image(np.full((60, 80), 2000, np.uint16))
    cloud = open3d_ext.point_cloud_from_rgbd(image, CAMERA)
    open3d_ext.estimate_normals(cloud)
    mesh = open3d_ext.mesh_from_normal_map(open3d_ext.normal_map(image, CAMERA), CAMERA, prior=image)
    floats = open3d_ext.point_cloud_from_rgbd(
        module.Image(np.full((60, 80), 1000, np.float32)), CAMERA, depth_scale=500
    )
    cloud, mesh, floats = (each.to_legacy() if module is o3d.t.geometry else each for each in (cloud, mesh, floats))
    assert np.allclose(cloud.normals, [0, 0, -1], atol=1e-4)
    assert np.allclose(np.asarray(mesh.vertices)[:, 2], 2)
    assert np.allclose(np.asarray(floats.points)[:, 2], 2)
