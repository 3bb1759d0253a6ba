"""A network's normals and depth, as a scene and as a relief."""

import numpy as np
import open3d as o3d
import pytest
import scipy.ndimage
from surfaces import noisy, waves

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import still_life, unit

SCENE = still_life(240, 180)
SOFT = unit(noisy(scipy.ndimage.gaussian_filter(SCENE.normals, (0.8, 0.8, 0)), 0.02))


def as_a_network_gives(values):
    small = scipy.ndimage.gaussian_filter(values, 1).reshape(len(values) // 2, 2, -1, 2).mean(axis=(1, 3))
    return np.rint((small - small.min()) / np.ptp(small) * 255) / 255


def relative_error(depth):
    return np.mean(np.abs(depth * np.median(SCENE.depth / depth) / SCENE.depth - 1))


@pytest.mark.parametrize(("kind", "power"), [("relative", 1), ("inverse", -1)])
def test_a_networks_depth_gets_its_scale_and_shift_from_the_normals(kind, power):
    prior, options = as_a_network_gives(SCENE.depth**power), {"prior_kind": kind, "discontinuities": True}
    depth = sg.integrate_normals(SOFT, SCENE.camera, prior=prior, **options).depth
    assert relative_error(depth) < 0.015
    assert abs(depth.mean() - 1) < 0.02
    again = sg.integrate_normals(SOFT, SCENE.camera, prior=1000 * prior - 400, **options).depth
    assert np.median(np.abs(again / depth - 1)) < 1e-4


@pytest.mark.parametrize("pixel_size", [1, 1e-3])
def test_in_a_parallel_view_the_prior_is_scaled_and_a_wrong_kind_is_named(pixel_size):
    (truth, normals), camera = waves(128, 160), sg.Orthographic(pixel_size)
    prior = as_a_network_gives(truth)
    depth = sg.integrate_normals(normals, camera, prior=prior, prior_kind="relative").depth
    assert np.std(depth / pixel_size - truth) < 0.03 * truth.std()
    with pytest.warns(sg.InputWarning, match="prior_kind='relative'"):
        sg.integrate_normals(normals, camera, prior=prior, prior_kind="metric")
    with pytest.raises(sg.InputError, match="prior_kind='relative'"):
        sg.integrate_normals(normals, camera, prior=prior, prior_kind="inverse")
    with pytest.raises(sg.InputError, match="scale cannot be found"):
        sg.integrate_normals(normals, camera, prior=0 * prior, prior_kind="relative")


def test_a_small_metric_prior_keeps_its_unit():
    small = SCENE.depth.reshape(60, 3, 80, 3)[:, 1, :, 1]
    depth = sg.integrate_normals(SOFT, SCENE.camera, prior=small, discontinuities=True).depth
    assert np.median(np.abs(depth / SCENE.depth - 1)) < 0.003


def test_the_command_and_the_plugin_take_the_kind(cli):
    prior = np.rint(as_a_network_gives(1 / SCENE.depth) * 255).astype(np.uint8)
    sg.write_normal_map("map.png", SOFT, convention="red-left")
    o3d.io.write_image("near.png", o3d.geometry.Image(prior))
    np.savetxt("K.txt", SCENE.camera.matrix)
    assert cli("integrate map.png --camera K.txt --prior near.png --prior-kind inverse -o z.npy")[0] == 0
    assert relative_error(np.load("z.npy")) < 0.03
    mesh = open3d_ext.mesh_from_normal_map(
        SOFT, SCENE.camera.matrix, prior=o3d.geometry.Image(prior), prior_kind="inverse"
    )
    assert relative_error(np.asarray(mesh.vertices)[:, 2].reshape(180, 240)) < 0.03


def engraved_ball():
    v, u = np.indices((200, 200)) - 99.5
    inside = np.hypot(u, v) < 80
    grooves = 0.6 * np.sin(u / 2)
    down, across = np.gradient(-np.sqrt(np.maximum(82**2 - u * u - v * v, 0)) - grooves)
    return np.where(inside[..., None], np.dstack([across, down, -np.ones_like(u)]), np.nan), inside, grooves


def test_a_relief_keeps_small_detail_on_a_level_ground():
    normals, inside, grooves = engraved_ball()
    kept = []
    for detail in (0, 0.5, 1):
        heights = -sg.relief_from_normals(normals, width=100, height=3, detail=detail).depth
        assert not heights[~inside].any()
        assert heights[inside].min() > 0
        assert heights.max() == pytest.approx(3)
        kept.append(np.polyfit(grooves[100, 75:125], heights[100, 75:125], 1)[0])
    # Scaled to the same height, the true surface would keep 3 / 82 of its grooves.
    assert kept[2] > kept[1] > kept[0] > 3 / 82
    assert kept[1] > 5 * 3 / 82
    turned = sg.relief_from_normals(np.rot90(normals)[..., [1, 0, 2]] * [1, -1, 1], width=100, height=3, detail=1)
    assert np.allclose(np.rot90(heights), -turned.depth, atol=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_prior_orders_the_parts_of_a_relief(way):
    normals = np.hstack([engraved_ball()[0]] * 2)
    heights = -sg.relief_from_normals(
        normals, prior=way * np.array([[0.0] * 20 + [1] * 20] * 20), prior_kind="relative"
    ).depth
    assert way * (heights[100, 100] - heights[100, 300]) > 0.3 * heights.max()


def test_one_command_makes_a_solid_or_a_height_map(cli):
    sg.write_normal_map("map.png", engraved_ball()[0])
    assert cli("relief map.png --width 100 --height 3 --base 2 --tolerance 0.1 -o relief.stl")[0] == 0
    solid = o3d.io.read_triangle_mesh("relief.stl").remove_duplicated_vertices()
    assert solid.is_edge_manifold(allow_boundary_edges=False)
    assert np.allclose(np.ptp(solid.vertices, axis=0), (100, 100, 5), atol=0.51, rtol=0)
    assert cli("relief map.png -o height.png")[0] == 0
    codes = np.asarray(o3d.io.read_image("height.png"))
    assert codes.dtype == np.uint16
    assert codes[0, 0] == 1
    assert codes.max() == 65535
    assert "detail" in cli("relief map.png --detail 2 -o height.png")[2]
