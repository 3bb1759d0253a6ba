import numpy as np
import open3d as o3d
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from surfaces import CAMERA, ball, disc, rmse, waves

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles, unit

INTRINSIC = o3d.camera.PinholeCameraIntrinsic(80, 60, CAMERA.matrix)
MATRIX = o3d.core.Tensor(CAMERA.matrix)
POSE = np.vstack([np.c_[Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix(), [1, 2, 3]], [0, 0, 0, 1]])
# At this scale the ball's rim is past Open3D's default limit of 3 m.
MILLIMETRES = np.rint(np.nan_to_num(ball()[0]) * 700).astype(np.uint16)
COLOUR = np.random.default_rng(0).integers(0, 256, (60, 80, 3), np.uint8)
KINDS = pytest.mark.parametrize("module", [o3d.geometry, o3d.t.geometry], ids=["legacy", "tensor"])


def frame(module, grey=False):
    colour, depth = module.Image(COLOUR), module.Image(MILLIMETRES)
    if module is o3d.geometry:
        return module.RGBDImage.create_from_color_and_depth(colour, depth, convert_rgb_to_intensity=grey)
    return module.RGBDImage(colour, depth)


def legacy(geometry):
    return geometry.to_legacy() if hasattr(geometry, "to_legacy") else geometry


def assert_same_cloud(ours, theirs):
    assert type(ours) is type(theirs)
    tensor, ours, theirs = hasattr(ours, "to_legacy"), legacy(ours), legacy(theirs)
    # Open3D's tensor code fills its output from several threads, so it has no fixed order to match.
    order = cKDTree(theirs.points).query(ours.points)[1] if tensor else slice(None)
    assert len(ours.points) == len(theirs.points) > 50
    assert np.allclose(ours.points, np.asarray(theirs.points)[order], atol=1e-5, equal_nan=True)
    assert ours.has_colors() == theirs.has_colors()
    if theirs.has_colors():
        assert np.allclose(ours.colors, np.asarray(theirs.colors)[order], atol=1e-6, equal_nan=True)


@KINDS
def test_normal_map(module):
    image = open3d_ext.normal_map(frame(module), INTRINSIC if module is o3d.geometry else MATRIX)
    normals, seen = np.asarray(legacy(image)), (MILLIMETRES > 0) & (MILLIMETRES < 3000)
    assert isinstance(image, module.Image)
    assert normals.dtype == np.float32
    assert np.array_equal(np.isfinite(normals[..., 0]), seen)
    assert angles(normals, ball()[1])[seen].mean() < 1
    raw = open3d_ext.normal_map(module.Image(MILLIMETRES), INTRINSIC, depth_scale=5000)
    assert np.array_equal(np.isfinite(np.asarray(legacy(raw))[..., 0]), MILLIMETRES > 0)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("options", [{}, {"project_valid_depth_only": False}])
def test_legacy_rgbd_matches_open3d(grey, options):
    arguments = frame(o3d.geometry, grey), INTRINSIC, POSE
    assert_same_cloud(
        open3d_ext.point_cloud_from_rgbd(*arguments, **options),
        o3d.geometry.PointCloud.create_from_rgbd_image(*arguments, **options),
    )


@pytest.mark.parametrize("options", [{}, {"depth_scale": 500.0, "depth_trunc": 6.0}, {"stride": 3}])
def test_legacy_depth_matches_open3d(options):
    arguments = o3d.geometry.Image(MILLIMETRES), INTRINSIC, POSE
    assert_same_cloud(
        open3d_ext.point_cloud_from_rgbd(*arguments, **options),
        o3d.geometry.PointCloud.create_from_depth_image(*arguments, **options),
    )


@pytest.mark.parametrize("options", [{}, {"depth_scale": 500.0, "depth_max": 6.0}, {"stride": 2}])
def test_tensor_frames_match_open3d(options):
    cloud, view = o3d.t.geometry.PointCloud, (MATRIX, o3d.core.Tensor(POSE))
    floats = o3d.t.geometry.Image(MILLIMETRES.astype(np.float32))
    for image, create in (
        (frame(o3d.t.geometry), cloud.create_from_rgbd_image),
        (
            o3d.t.geometry.RGBDImage(o3d.t.geometry.Image(COLOUR / np.float32(255)), floats),
            cloud.create_from_rgbd_image,
        ),
        (floats, cloud.create_from_depth_image),
    ):
        assert_same_cloud(open3d_ext.point_cloud_from_rgbd(image, *view, **options), create(image, *view, **options))


@KINDS
def test_normals_turn_with_the_extrinsic(module):
    cloud = legacy(open3d_ext.point_cloud_from_rgbd(frame(module), INTRINSIC, extrinsic=POSE))
    centre = np.linalg.solve(POSE, [0, 0, 3.5, 1])[:3]
    assert angles(np.asarray(cloud.normals), cloud.points - centre).mean() < 1


@KINDS
def test_estimate_normals_works_in_place(module):
    points = unit(np.random.default_rng(0).normal(size=(2000, 3)))
    cloud = module.PointCloud(
        o3d.utility.Vector3dVector(points) if module is o3d.geometry else points.astype(np.float32)
    )
    assert open3d_ext.estimate_normals(cloud) is None
    assert angles(np.asarray(legacy(cloud).normals), points).max() < 2
    open3d_ext.estimate_normals(cloud, viewpoint=o3d.core.Tensor([0.0, 0, 0]))
    assert angles(np.asarray(legacy(cloud).normals), -points).max() < 2
    open3d_ext.estimate_normals(empty := module.PointCloud())
    assert empty.is_empty()


@KINDS
def test_mesh_from_normal_map(module):
    truth, normals = waves()
    for pixels in (normals.astype(np.float32), np.rint(normals * [127.5, -127.5, -127.5] + 127.5).astype(np.uint8)):
        mesh = open3d_ext.mesh_from_normal_map(
            module.Image(pixels), mask=module.Image(disc().astype(np.uint8)), smoothness=1
        )
        x, y, z = np.asarray(legacy(mesh).vertices).T
        assert isinstance(mesh, module.TriangleMesh)
        assert legacy(mesh).has_vertex_normals()
        assert legacy(mesh).has_triangle_uvs()
        assert len(z) == disc().sum()
        assert rmse(z, truth[y.astype(int), x.astype(int)]) < 0.02
    mesh = open3d_ext.mesh_from_normal_map(module.Image(ball()[1].astype(np.float32)), INTRINSIC, prior=ball()[0])
    assert np.allclose(np.linalg.norm(np.subtract(legacy(mesh).vertices, [0, 0, 5]), axis=1), 1, atol=1e-3)


@KINDS
def test_registration_adds_and_removes_only_its_own(module):
    classes = module.PointCloud, module.RGBDImage, module.TriangleMesh
    before = [set(vars(each)) for each in classes]
    assert not hasattr(module.PointCloud, "estimate_normals_sg")
    open3d_ext.register()
    open3d_ext.register()
    try:
        cloud = module.PointCloud.create_from_rgbd_image_sg(frame(module), INTRINSIC)
        cloud.estimate_normals_sg(viewpoint=[0, 0, 0])
        assert (np.asarray(legacy(cloud).normals)[:, 2] < 0).all()
        assert isinstance(frame(module).estimate_normals_sg(INTRINSIC), module.Image)
        assert isinstance(module.TriangleMesh.create_from_normal_map(waves()[1]), module.TriangleMesh)
    finally:
        open3d_ext.unregister()
        open3d_ext.unregister()
    assert [set(vars(each)) for each in classes] == before


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: open3d_ext.normal_map(MILLIMETRES, INTRINSIC), "normals_from_depth"),
        (lambda: open3d_ext.normal_map(o3d.geometry.Image(), INTRINSIC), "empty"),
        (lambda: open3d_ext.normal_map(o3d.geometry.Image(COLOUR), INTRINSIC), "single channel"),
        (lambda: open3d_ext.normal_map(o3d.geometry.Image(MILLIMETRES[:30].copy()), INTRINSIC), "resolution"),
        (lambda: open3d_ext.point_cloud_from_rgbd(frame(o3d.geometry), INTRINSIC, POSE.T), "transposed"),
        (lambda: open3d_ext.estimate_normals(np.ones((9, 3))), "PointCloud"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(sg.InputError, match=words):
        call()


def test_a_cloud_that_was_thinned_to_one_point_is_pointed_out():
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector([[0, 3.0, 4]]))
    with pytest.warns(sg.InputWarning, match="single point"):
        open3d_ext.estimate_normals(cloud)
    assert np.allclose(cloud.normals, [[0, -0.6, -0.8]])


@KINDS
def test_a_denoised_frame_keeps_its_kind_and_unit(module):
    given = frame(module)
    denoised = open3d_ext.denoise_depth(given, INTRINSIC)
    before, after = (np.asarray(legacy(each.depth)) for each in (given, denoised))
    assert type(denoised) is type(given)
    assert after.dtype == before.dtype
    assert np.array_equal(after, sg.denoise_depth(before, CAMERA))
    assert np.array_equal(legacy(denoised.color), COLOUR)
