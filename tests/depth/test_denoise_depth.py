"""`denoise_depth` in Python, in the command and in the plugin."""

import numpy as np
import open3d as o3d
import pytest
from surfaces import plane

import open3d_ext
import sg_normals as sg

CAMERA = sg.Pinhole(150, 150, 79.5, 59.5)
TRUTH = 1000 * plane((0.2, 0.3, -1), (120, 160), CAMERA)[0]
GIVEN = (TRUTH + np.random.default_rng(0).normal(0, 6, TRUTH.shape)).round().astype(np.uint16)
GIVEN[40:60, 50:70] = GIVEN[80:82, 100:103] = GIVEN[0, 5] = 0
SEEN = GIVEN > 0


@pytest.mark.parametrize(("dtype", "unit"), [("u2", 1), (">u2", 1), ("i4", 1), ("f4", 1e-3), ("f8", 1e-3), ("f2", 1)])
def test_the_type_the_unit_and_the_holes_stay(dtype, unit):
    depth = (GIVEN * unit).astype(dtype)
    depth.flags.writeable = False
    found = sg.denoise_depth(depth[..., None], CAMERA)
    assert found.dtype == depth.dtype
    assert found.shape == (120, 160, 1)
    assert np.array_equal(found[..., 0] > 0, SEEN)
    assert np.abs(found[..., 0].astype(float) / unit - TRUTH)[SEEN].mean() < 1


def test_missing_and_masked_pixels_keep_their_values():
    depth, mask = GIVEN.astype("f4"), np.indices(GIVEN.shape)[1] < 130
    depth[10, 10:14] = np.nan, np.inf, -5, 0
    found = sg.denoise_depth(depth, CAMERA, mask=mask)
    kept = ~mask | ~(depth > 0) | np.isinf(depth)
    assert np.array_equal(found[kept], depth[kept], equal_nan=True)
    assert np.allclose(found[~kept], sg.fit_depth(depth, CAMERA, mask=mask).points[~kept, 2], rtol=1e-6)
    assert not sg.denoise_depth(np.zeros((4, 4), "u2"), CAMERA).any()


def test_an_integer_never_becomes_a_code_for_missing():
    noise = np.random.default_rng(0).integers(0, 3, (120, 160))
    assert sg.denoise_depth((1 + noise).astype("u1"), CAMERA).min() >= 1
    assert sg.denoise_depth((65535 - noise).astype("u2"), CAMERA).max() == 65534


@pytest.mark.parametrize("camera", [CAMERA, sg.Orthographic(13)])
def test_only_small_inner_holes_are_filled(camera):
    found = sg.denoise_depth(np.where(SEEN, GIVEN, np.nan), camera, fill_holes=6)
    assert np.abs(found - TRUTH)[80:82, 100:103].max() < 3
    assert np.isnan(found).sum() == 401
    assert np.isnan(found[0, 5])
    assert np.isnan(sg.denoise_depth(np.where(SEEN, GIVEN, np.nan), camera, fill_holes=5)).sum() == 407


def test_a_hole_on_an_outline_takes_one_surface():
    depth = np.where(np.indices((60, 80))[1] < 40, 1000, 2000).astype("u2")
    depth[20:24, 38:42] = 0
    found = sg.denoise_depth(depth, sg.Pinhole.from_fov(30, depth.shape), fill_holes=16)
    assert set(np.unique(found)) == {1000, 2000}


@pytest.mark.parametrize(
    ("options", "words"),
    [({"fill_holes": True}, "fill_holes"), ({"downscale": 0}, "downscale"), ({"camera": None}, "camera")],
)
def test_bad_arguments(options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.denoise_depth(GIVEN, **{"camera": CAMERA} | options)


def test_the_command(cli):
    sg.write_depth("frames/0.png", np.where(SEEN, GIVEN, np.nan), scale=1)
    np.savetxt("K.txt", CAMERA.matrix)
    assert cli("denoise frames --camera K.txt --downscale 2 --fill-holes 6 -o out")[0] == 0
    expected = sg.denoise_depth(GIVEN, CAMERA, downscale=2, fill_holes=6)
    assert np.abs(np.asarray(o3d.io.read_image("out/0.png")).astype(int) - expected).max() <= 1
    assert cli("denoise frames/0.png --camera K.txt -o float.exr")[0] == 0
    assert np.abs(sg.read_depth("float.exr") - TRUTH)[SEEN].mean() < 1
    assert "cannot hold" in cli("denoise float.exr --camera K.txt -o back.png")[2]
    assert cli("normals frames/0.png --camera K.txt --downscale 2 -o n.npy")[0] == 0
    assert np.allclose(np.load("n.npy"), sg.normals_from_depth(GIVEN, CAMERA, downscale=2), atol=1e-4, equal_nan=True)


def test_the_plugin_keeps_the_kind_of_image():
    expected, colour = sg.denoise_depth(GIVEN, CAMERA), np.zeros((120, 160, 3), "u1")
    assert np.array_equal(open3d_ext.denoise_depth(o3d.geometry.Image(GIVEN), CAMERA), expected)
    images = o3d.geometry.Image(colour), o3d.geometry.Image(GIVEN)
    legacy = open3d_ext.denoise_depth(o3d.geometry.RGBDImage.create_from_color_and_depth(*images, 1000, 9), CAMERA)
    assert np.allclose(legacy.depth, expected / 1000, atol=6e-4)
    assert not legacy.color.is_empty()
    rgbd = o3d.t.geometry.RGBDImage(o3d.t.geometry.Image(colour), o3d.t.geometry.Image(GIVEN))
    assert np.array_equal(open3d_ext.denoise_depth(rgbd, CAMERA).depth.as_tensor().numpy()[..., 0], expected)
    cloud = open3d_ext.point_cloud_from_rgbd(rgbd, CAMERA, denoise=True, depth_max=9)
    assert np.allclose(cloud.point.positions.numpy()[:, 2], expected[SEEN] / 1000, atol=6e-4)


def test_a_denoised_frame_fuses_to_a_truer_surface():
    def fused_error(image):
        grid = o3d.t.geometry.VoxelBlockGrid(("tsdf", "weight"), (o3d.core.float32,) * 2, (1, 1), 0.01, 8, 8000)
        view = (image, o3d.core.Tensor(CAMERA.matrix), o3d.core.Tensor(np.eye(4)), 1000.0, 9.0)
        grid.integrate(grid.compute_unique_block_coordinates(*view), *view)
        points = grid.extract_point_cloud(0).point.positions.numpy()
        normal = np.array([0.2, 0.3, -1]) / np.linalg.norm([0.2, 0.3, -1])
        return np.std(points @ normal)

    image = o3d.t.geometry.Image(GIVEN)
    assert fused_error(open3d_ext.denoise_depth(image, CAMERA)) < 0.5 * fused_error(image)
