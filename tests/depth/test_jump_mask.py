"""`SurfaceFit.jumps` marks depth jumps and flying pixels, and nothing else."""

import numpy as np
import open3d as o3d
import pytest
from scipy.ndimage import gaussian_filter

import open3d_ext
import sg_normals as sg

V, U = np.indices((120, 160))
CAMERA = sg.Pinhole(552, 552, 79.5, 59.5)
WHITE = np.random.default_rng(0).normal(size=U.shape)
# In whole millimetres: a box 200 before a wall, with a flying pixel along its edge.
BOX = np.select([U < 80, U == 80], [800, 880], 1000).astype(np.uint16)
BOX_JUMPS = np.abs(U - 80) <= 1


@pytest.mark.parametrize("degrees", [0, 17, 45, 90])
@pytest.mark.parametrize("options", [{}, {"noise": 6e-5}, {"downscale": 2}, {"method": "savgol"}])
def test_a_low_step_is_marked(degrees, options):
    across = (V - 60.3) * np.cos(np.radians(degrees)) + (U - 80.3) * np.sin(np.radians(degrees))
    jumps = sg.fit_depth(0.7 + 1e-4 * U + 0.0013 * (across > 0) + 6e-5 * WHITE, CAMERA, **options).jumps
    assert jumps[np.abs(across) < 0.7].mean() > 0.9
    assert not jumps[np.abs(across) > 1.01].any()


@pytest.mark.parametrize("camera", [CAMERA, sg.Orthographic(1.5)])
@pytest.mark.parametrize("blur", [0.4, 0.8, 1.2])
def test_every_flying_pixel_is_marked(camera, blur):
    radius = np.hypot(U - 80, V - 60)
    depth = gaussian_filter(np.where(radius < 35, 800.0, 1100), blur) + WHITE
    jumps = sg.fit_depth(depth, camera).jumps
    assert jumps[(depth > 815) & (depth < 1085)].all()
    assert not jumps[np.abs(radius - 35) > 4].any()


SURFACES = {
    "noisy": 1000 + 3 * WHITE,
    "lumpy": 1000 + 30 * gaussian_filter(WHITE, 2),
    "terraced": np.round((1000 + 0.3 * U + 0.2 * V) / 4) * 4,
    "creased": 1000 + 4 * np.abs(U - 80.4) + 0.05 * WHITE,
    "grazing": 1e5 / (130 - V) + 0.05 * WHITE,
    "wavy": 1000 + 12 * np.sin(U / 4) + 0.1 * WHITE,
    "holed": np.where(gaussian_filter(WHITE, 1) > 0.3, 0, 1000 + 2 * U),
}


@pytest.mark.parametrize("name", SURFACES)
def test_a_surface_without_jumps_has_none(name):
    assert sg.fit_depth(SURFACES[name], CAMERA).jumps.mean() < 0.002


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_the_unit_does_not_matter(unit):
    assert np.array_equal(sg.fit_depth(BOX * unit, CAMERA).jumps, BOX_JUMPS)


def test_a_stated_noise_decides():
    depth = 700 + 1.3 * (U > 80) + 0.06 * WHITE
    assert not sg.fit_depth(depth, CAMERA, noise=1).jumps.any()


def test_loose_points_have_no_jumps():
    jumps = sg.fit_points(WHITE[:, :3] * [1, 1, 0], viewpoint=[0, 0, 1]).jumps
    assert jumps.tolist() == [False] * 120


def test_the_command_writes_a_mask_or_a_field(cli):
    np.save("box.npy", BOX)
    assert cli("normals box.npy --fov 16 --jumps -o box.png")[0] == 0
    assert np.array_equal(sg.read_mask("box_jumps.png"), BOX_JUMPS)
    assert cli("normals box.npy --fov 16 --jumps -o box.ply")[0] == 0
    assert np.array_equal(sg.read_cloud("box.ply").fields["jump"], BOX_JUMPS.ravel())
    assert "--jumps does not apply to a point cloud" in cli("normals box.ply --jumps -o again.ply")[2]


@pytest.mark.parametrize("module", [o3d.geometry, o3d.t.geometry])
def test_the_plugin_gives_a_mask_and_removes_flying_pixels(module):
    mask = np.asarray(open3d_ext.fit_depth(module.Image(BOX), CAMERA).jumps)
    assert np.array_equal(np.squeeze(mask), 255 * BOX_JUMPS)
    cloud = open3d_ext.point_cloud_from_rgbd(module.Image(BOX), CAMERA, remove_jumps=True)
    points = np.asarray((cloud.to_legacy() if module is o3d.t.geometry else cloud).points)
    assert np.allclose(points[:, 2], BOX[~BOX_JUMPS] / 1000)
