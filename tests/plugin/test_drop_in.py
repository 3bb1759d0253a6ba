"""A call to one of Open3D's methods keeps working, and keeps its meaning, with `_sg` added to the name."""

import inspect
import re

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial import cKDTree
from surfaces import CAMERA, ball

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles, unit

LEGACY, TENSOR = o3d.geometry, o3d.t.geometry
POINTS = unit(np.random.default_rng(0).normal(size=(800, 3))) + np.random.default_rng(1).normal(0, 0.01, (800, 3))
MILLIMETRES = np.rint(np.nan_to_num(ball()[0]) * 700).astype(np.uint16)
COLOUR = np.random.default_rng(0).integers(0, 256, (60, 80, 3), np.uint8)
POSE = np.array([[0, 1, 0, 1], [-1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1.0]])
INTRINSIC = o3d.camera.PinholeCameraIntrinsic(80, 60, CAMERA.matrix)
MATRIX, TENSOR_POSE = o3d.core.Tensor(CAMERA.matrix), o3d.core.Tensor(POSE)


@pytest.fixture(autouse=True)
def registered():
    open3d_ext.register()
    yield
    open3d_ext.unregister()


def their_arguments(method):
    """From the signature that pybind11 puts first in the docstring."""
    signature = method.__doc__.partition("(")[2].partition(") ->")[0]
    signature = re.sub(r"\w+=\{[^}]*\}", "", signature)
    while re.search(r"\([^()]*\)|\[[^\[\]]*\]", signature):
        signature = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", signature)
    return [name for name in re.findall(r"(?:^|, )([a-z_]+)(?=[:=,]|$)", signature) if name != "self"]


def arguments_and_calls(method, values):
    """The same call with each number of its arguments by position, and the rest by keyword."""
    names = their_arguments(method)
    assert len(names) == len(values)
    return [(values[:count], dict(zip(names[count:], values[count:], strict=True))) for count in range(len(names) + 1)]


@pytest.mark.parametrize("module", [LEGACY, TENSOR], ids=["legacy", "tensor"])
@pytest.mark.parametrize("name", ["estimate_normals", "create_from_rgbd_image", "create_from_depth_image"])
def test_the_arguments_are_those_of_the_installed_open3d(module, name):
    theirs = their_arguments(getattr(module.PointCloud, name))
    ours = inspect.signature(getattr(module.PointCloud, f"{name}_sg")).parameters.values()
    assert [each.name for each in ours if each.kind is each.POSITIONAL_OR_KEYWORD and each.name != "cloud"] == theirs


@pytest.mark.parametrize(
    ("module", "values", "meaning"),
    [
        (LEGACY, (LEGACY.KDTreeSearchParamKNN(12), False), {"neighbors": 12}),
        (LEGACY, (LEGACY.KDTreeSearchParamRadius(0.4), True), {"radius": 0.4}),
        (LEGACY, (LEGACY.KDTreeSearchParamHybrid(0.3, 15), True), {"radius": 0.3, "neighbors": 15}),
        (TENSOR, (12, None), {"neighbors": 12}),
        (TENSOR, (None, 0.4), {"radius": 0.4}),
        (TENSOR, (15, 0.3), {"radius": 0.3, "neighbors": 15}),
    ],
)
def test_the_neighbourhood_is_the_one_that_was_asked_for(module, values, meaning):
    expected = sg.normals_from_points(POINTS, **meaning)
    assert angles(expected, sg.normals_from_points(POINTS)).mean() > 0.5
    for arguments, keywords in arguments_and_calls(module.PointCloud.estimate_normals, values):
        cloud = module.PointCloud(POINTS if module is TENSOR else o3d.utility.Vector3dVector(POINTS))
        cloud.estimate_normals_sg(*arguments, **keywords)
        assert np.allclose(cloud.point.normals.numpy() if module is TENSOR else cloud.normals, expected, atol=1e-6)


def test_a_radius_that_holds_no_neighbour_still_gives_unit_normals():
    cloud = LEGACY.PointCloud(o3d.utility.Vector3dVector(np.vstack([POINTS, [5, 5, 5]])))
    with pytest.warns(sg.InputWarning, match="too few others"):
        open3d_ext.estimate_normals(cloud, LEGACY.KDTreeSearchParamHybrid(0.3, 30))
    assert np.allclose(np.linalg.norm(cloud.normals, axis=1), 1)
    with pytest.raises(sg.InputError, match="search_param gives the neighbourhood"):
        cloud.estimate_normals_sg(LEGACY.KDTreeSearchParamKNN(12), radius=0.1)


@pytest.mark.parametrize("viewpoint", [[0, 0, 0], np.zeros(3), o3d.core.Tensor([0.0, 0, 0])])
def test_a_viewpoint_may_still_come_first(viewpoint):
    cloud = TENSOR.PointCloud(POINTS)
    cloud.estimate_normals_sg(viewpoint, neighbors=20)
    assert (np.sum(cloud.point.normals.numpy() * POINTS, axis=1) < 0).all()


def legacy_frame():
    return LEGACY.RGBDImage.create_from_color_and_depth(LEGACY.Image(COLOUR), LEGACY.Image(MILLIMETRES))


@pytest.mark.parametrize(
    ("module", "name", "values"),
    [
        (LEGACY, "rgbd", (legacy_frame(), INTRINSIC, POSE, True)),
        (LEGACY, "depth", (LEGACY.Image(MILLIMETRES), INTRINSIC, POSE, 2000.0, 1.47, 2, True)),
        (LEGACY, "depth", (LEGACY.Image(MILLIMETRES.astype("f4") / 1000), INTRINSIC, POSE, 2.0, 1.47, 1, True)),
        (TENSOR, "depth", (TENSOR.Image(MILLIMETRES), MATRIX, TENSOR_POSE, 2000.0, 1.47, 2, False)),
        (
            TENSOR,
            "rgbd",
            (
                TENSOR.RGBDImage(TENSOR.Image(COLOUR), TENSOR.Image(MILLIMETRES)),
                MATRIX,
                TENSOR_POSE,
                2000.0,
                1.47,
                1,
                False,
            ),
        ),
    ],
)
def test_a_frame_gives_open3ds_points(module, name, values):
    theirs, ours = (getattr(module.PointCloud, f"create_from_{name}_image{end}") for end in ("", "_sg"))
    expected = theirs(*values).to_legacy().points if module is TENSOR else theirs(*values).points
    for arguments, keywords in arguments_and_calls(theirs, values):
        cloud = ours(*arguments, **keywords)
        cloud = cloud.to_legacy() if module is TENSOR else cloud
        assert len(cloud.points) == len(expected) > 50
        assert cKDTree(expected).query(cloud.points)[0].max() < 1e-5
        assert cloud.has_normals() == (module is LEGACY)


def test_our_own_names_work_beside_open3ds():
    create = TENSOR.PointCloud.create_from_rgbd_image_sg
    assert "normals" in create(rgbd=TENSOR.Image(MILLIMETRES), intrinsic=MATRIX, extrinsic=POSE, downscale=2).point
    with pytest.raises(TypeError, match="multiple values"):
        create(TENSOR.Image(MILLIMETRES), MATRIX, intrinsic=MATRIX)


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_a_vertex_maps_normals_agree_with_open3ds(fill):
    depth = np.where(np.isnan(ball()[0]), fill, ball()[0]).astype(np.float32)
    vertices = TENSOR.Image(depth).create_vertex_map(MATRIX, fill)
    theirs, ours = (
        each(fill).as_tensor().numpy() for each in (vertices.create_normal_map, vertices.create_normal_map_sg)
    )
    is_known = np.linalg.norm(theirs, axis=2) > 0.5
    assert np.median(angles(ours[is_known], theirs[is_known])) < 4
    assert np.array_equal(ours[0, 0], [fill] * 3, equal_nan=True)


def test_a_larger_colour_image_is_averaged_to_the_depths_size():
    def cloud(colour):
        frame = TENSOR.RGBDImage(TENSOR.Image(np.ascontiguousarray(colour)), TENSOR.Image(MILLIMETRES), False)
        return open3d_ext.point_cloud_from_rgbd(frame, MATRIX)

    large = COLOUR.repeat(3, axis=0).repeat(3, axis=1)
    assert np.array_equal(cloud(large).point.colors.numpy(), cloud(COLOUR).point.colors.numpy())
    with pytest.raises(sg.InputError, match="same aspect"):
        cloud(large[:150])
