"""Panoramas, fisheyes and lidars, in every function that takes a camera."""

import cv2
import numpy as np
import open3d as o3d
import pytest
from scipy.spatial.transform import Rotation

import open3d_ext
import sg_normals as sg
from sg_normals.depth.beams import beam_normals
from sg_normals.depth.scan_rows import _average_rows
from sg_normals.detailing.vectors import open_edge_count
from sg_normals.geometry.cameras import image_rays
from sg_normals.scenes import angles, furnished_room, unit
from sg_normals.support.notices import collected

K = sg.Pinhole(62, 62, 99.5, 79.5).matrix
PANORAMA = sg.RayCamera.from_panorama((128, 256))
CAMERAS = {
    "panorama": PANORAMA,
    "fisheye": sg.RayCamera.from_fisheye(K, (160, 200), distortion=[0.02, -0.003]),
    "lidar": sg.RayCamera.from_beams([15, 11, 8, 5, 3, 1, -1, -3, -5, -7, -10, -13, -16, -20], 900),
    "mirrored": sg.RayCamera(PANORAMA.rays[:, ::-1]),
}
each_camera = pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
EYE = np.array([0.7, 0.4, -0.9])


def ball(rays):
    """The ranges and normals inside a ball of radius 2, seen from `EYE`."""
    along = rays @ EYE
    ranges = np.sqrt(along**2 - EYE @ EYE + 4) - along
    return ranges, -(EYE + rays * ranges[..., None]) / 2


def noisy(ranges, deviation=0.01):
    return ranges + np.random.default_rng(0).normal(0, deviation, ranges.shape)


@pytest.mark.parametrize("terms", [[], [0.05, -0.01, 0.002, -0.0003]])
def test_a_fisheyes_rays_are_opencvs(terms):
    rays = sg.RayCamera.from_fisheye(K, (160, 200), distortion=terms).rays
    v, u = np.nonzero(rays[..., 2] > 0.05)
    pixels = cv2.fisheye.projectPoints(rays[v, u][None], np.zeros(3), np.zeros(3), K, np.array(terms or [0.0] * 4))[0]
    assert np.abs(pixels[0] - np.c_[u, v]).max() < 1e-4


def test_a_thin_prism_fisheye_follows_its_formula():
    k1, k2, k3, k4, p1, p2, sx1, sy1 = terms = 0.05, -0.01, 0.002, 1e-4, 2e-3, -1e-3, 3e-3, 1e-3
    x, y, z = np.moveaxis(sg.RayCamera.from_fisheye(K, (160, 200), distortion=terms).rays, 2, 0)
    x, y = (each * np.arccos(z) / np.hypot(x, y) for each in (x, y))
    r2 = x * x + y * y
    gain = 1 + k1 * r2 + k2 * r2**2 + k3 * r2**3 + k4 * r2**4
    u = 62 * (x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + sx1 * r2) + 99.5
    v = 62 * (y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + sy1 * r2) + 79.5
    assert np.abs(np.array([v, u]) - np.indices(u.shape)).max() < 1e-3


def test_a_thin_prism_lens_is_opencvs():
    terms = np.array([0.1, -0.05, 0.002, 0.001, 0, 0, 0, 0, 0.02, -0.01, 0.015, 0.005])
    camera = sg.Pinhole(200, 200, 79.5, 59.5, distortion=terms)
    v, u = np.indices((120, 160))
    rays = camera.back_project(u, v, np.ones(u.shape))
    pixels = cv2.projectPoints(rays.reshape(-1, 3), np.zeros(3), np.zeros(3), camera.matrix, terms)[0]
    assert np.abs(pixels.reshape(120, 160, 2) - np.dstack([u, v])).max() < 1e-6
    wall = unit(np.array([0.5, -0.4, -1]))
    assert angles(sg.normals_from_depth(-2 / (rays @ wall), camera), wall).mean() < 0.05


@each_camera
def test_the_compiled_turn_is_that_of_the_beams(camera):
    plain = sg.Pinhole(40, 40, 90, 50)
    normals = np.random.default_rng(0).normal(size=(*camera.shape, 3)).astype(np.float32)
    twin = camera.beams.normals(*image_rays(plain, *camera.shape).tilts(*np.moveaxis(normals, 2, 0)))
    assert np.abs(beam_normals(normals, plain, camera.beams, 0) - unit(twin)).max() < 1e-3


@each_camera
@pytest.mark.parametrize("method", ["auto", "savgol"])
def test_the_whole_fit_inside_a_ball(camera, method):
    ranges, truth = ball(camera.rays)
    fit = sg.fit_depth(ranges, camera, method=method)
    assert np.array_equal(fit.normals, sg.normals_from_depth(ranges, camera, method=method))
    assert angles(fit.normals, truth).mean() < 1
    assert np.abs(np.linalg.norm(fit.points + EYE, axis=2) - 2).max() < 0.02
    assert np.median(fit.curvatures) == pytest.approx(-0.5, abs=0.03)
    assert not fit.jumps.any()


@each_camera
def test_a_noisy_room_in_any_frame_and_unit(camera):
    ranges, truth = furnished_room(camera.rays)
    normals = sg.normals_from_depth(noisy(ranges), camera)
    # A floor that only the last beam meets shows no slope.
    assert angles(normals, truth)[1:-1].mean() < 2.5
    turn = Rotation.random(random_state=0).as_matrix()
    other = sg.normals_from_depth(1000 * noisy(ranges), sg.RayCamera(7 * camera.rays @ turn))
    assert np.percentile(angles(other, normals @ turn), 99) < 0.1
    denoised = sg.denoise_depth(noisy(ranges), camera, noise=0.01)
    # A lidar has few rows to average over.
    share = 0.75 if len(ranges) < 32 else 0.4
    assert np.median(np.abs(denoised - ranges)) < share * np.median(np.abs(noisy(ranges) - ranges))
    assert np.abs(denoised - noisy(ranges)).max() <= 0.03


def test_the_seam_and_the_poles_are_as_good_as_the_rest():
    tilted = PANORAMA.rays @ Rotation.from_euler("x", 0.5).as_matrix()
    ranges, truth = furnished_room(tilted)
    camera = sg.RayCamera(tilted)
    errors = angles(sg.normals_from_depth(noisy(ranges), camera), truth)
    assert errors[[0, 1, -2, -1]].max() < 1
    rolled = sg.RayCamera(np.roll(tilted, 128, axis=1))
    inside = np.roll(
        angles(sg.normals_from_depth(np.roll(noisy(ranges), 128, 1), rolled), np.roll(truth, 128, 1)), 128, 1
    )
    assert errors[:, [0, -1]].mean() < 1.2 * inside[:, [0, -1]].mean()
    stepped = np.where(np.arange(256) < 100, 2.0, 4.0) * np.ones((128, 1))
    assert sg.fit_depth(stepped, PANORAMA).jumps[30:98, [0, -1]].all()


def test_steadying_a_lidars_rows_keeps_a_thin_pole_and_a_shallow_crease():
    camera = CAMERAS["lidar"]
    x, _, z = np.moveaxis(camera.rays, 2, 0)
    walls = unit(np.array([[0.2, 0, -1], [-0.2, 0, -1]]))
    truth = np.where(x[..., None] < 0, *walls)
    ranges = np.where(z > 0.6, -3 / np.sum(truth * camera.rays, axis=2), np.nan)
    ranges[:, 500:505] = 1.5 / z[:, 500:505]
    truth[:, 500:505] = 0, 0, -1
    errors = angles(sg.normals_from_depth(noisy(ranges, 2e-4), camera), truth)
    assert np.nanmax(errors[2:-2, 440:447]) < 2
    assert np.nanmean(errors[2:-2, 501:504]) < 2


def test_the_compiled_steadying_is_a_mean_between_the_breaks():
    turns = np.random.default_rng(0).normal(0, 0.02, (2, 60, 3))
    given = unit(turns + np.where(np.arange(60)[:, None] < 25, [0, 0, -1], [1, 0, 0])).astype(np.float32)
    ranges = np.where(np.arange(60) < 45, 1.0, 2.0) * np.ones((2, 1))
    found = given.copy()
    _average_rows(found, ranges, 0.01, 0.01, 6, 0)
    for start, stop in ((0, 25), (25, 45), (45, 60)):
        for u in range(start, stop):
            reach = min(6, min(u - start, stop - 1 - u) + 3)
            assert np.allclose(
                found[:, u], unit(given[:, max(u - reach, start) : min(u + reach + 1, stop)].sum(axis=1)), atol=1e-6
            )


def test_unevenly_spaced_beams_keep_the_road():
    dense = np.linspace(1.667, -4, 18)
    camera = sg.RayCamera.from_beams(
        [15, 10.3, 7, 4.7, 3.3, 2.3, *dense, -4.7, -5.3, -6.1, -7.3, -8.8, -11.3, -15.6, -25], 1800
    )
    ranges = np.where(camera.rays[..., 1] > 0.02, 1.7 / camera.rays[..., 1].clip(0.02), np.nan)
    assert angles(sg.normals_from_depth(noisy(ranges, 0.02), camera), [0, -1, 0])[np.isfinite(ranges)].mean() < 1.5


@pytest.mark.parametrize(("name", "on_its_side"), [*((name, False) for name in CAMERAS), ("lidar", True)])
def test_an_organised_cloud_takes_the_same_path(name, on_its_side):
    camera = CAMERAS[name]
    ranges, truth = furnished_room(camera.rays)
    turn = Rotation.random(random_state=1).as_matrix()
    holes = np.random.default_rng(1).random(ranges.shape) < 0.05
    ranges = np.where(holes, 0, noisy(ranges))
    points = np.round(camera.rays * ranges[..., None] @ turn, 3).astype(np.float32)
    with collected() as said:
        found = sg.normals_from_points(points.swapaxes(0, int(on_its_side))).swapaxes(0, int(on_its_side))
    assert "lidar or a wide camera" in said.notes[0]
    assert np.isnan(found[holes]).all()
    direct = angles(sg.normals_from_depth(ranges, camera), truth)[~holes].mean()
    assert angles(found, truth @ turn)[~holes].mean() < 1.1 * direct
    posed = sg.fit_points(np.where(holes[..., None], np.nan, points + 50.0), viewpoint=[50, 50, 50])
    assert np.nanmedian(np.linalg.norm(posed.points - 50 - points, axis=2)) < 0.02


def test_a_globes_own_grid_is_no_panorama():
    with collected():
        assert angles(sg.normals_from_points(3 * PANORAMA.rays[::2, ::2]), PANORAMA.rays[::2, ::2]).max() < 2


@each_camera
@pytest.mark.parametrize("options", [{}, {"discontinuities": True}, {"method": "savgol"}, {"smoothness": 1}, "holes"])
def test_integration_gives_the_range(camera, options):
    ranges, normals = ball(camera.rays)
    if options == "holes":
        options = {"mask": np.random.default_rng(0).random(ranges.shape) > 0.1}
    surface = sg.integrate_normals(normals, camera, **options)
    assert np.nanmax(np.abs(surface.depth * np.nanmean(ranges + 0 * surface.depth) / ranges - 1)) < 0.01
    assert np.nanmedian(angles(surface.normals, normals)) < 0.5


@pytest.mark.parametrize("masked", [False, True])
def test_inconsistent_normals_leave_no_step_at_the_seam(masked):
    ranges, normals = ball(PANORAMA.rays)
    swirled = normals + 0.05 * np.cross(PANORAMA.rays, [0, 1, 0])
    mask = (np.arange(128) > 20)[:, None] & np.ones(256, bool) if masked else None
    ratio = sg.integrate_normals(swirled, PANORAMA, mask=mask).depth / ranges
    assert np.nanmax(np.abs(ratio[:, 0] / ratio[:, -1] - 1)) < 0.005


def test_a_prior_gives_a_room_its_size():
    ranges, normals = furnished_room(PANORAMA.rays)
    with collected():
        fused = sg.integrate_normals(normals, PANORAMA, prior=noisy(ranges, 0.02)).depth
    assert np.median(np.abs(fused - ranges)) < 0.005


@pytest.mark.parametrize("name", ["panorama", "mirrored"])
@pytest.mark.parametrize("options", [{}, {"max_vertices": 3000}, {"tolerance": 0.01}, {"base": 0.1}])
def test_a_panoramas_mesh_is_closed_and_faces_the_camera(name, options):
    camera = CAMERAS[name]
    mesh = sg.Surface(ball(camera.rays)[0], camera).to_mesh(**options)
    assert open_edge_count(mesh.faces) == 0
    corners = (mesh.vertices + EYE)[mesh.faces[: len(mesh.faces) // (2 if "base" in options else 1)]]
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(-32 * np.pi / 3, rel=0.015)
    assert np.abs(np.linalg.norm(corners.mean(axis=1), axis=1) - 2).max() < options.get("tolerance", 0.02)


def test_a_texture_does_not_run_backward_over_the_seam():
    mesh = sg.Surface(np.ones(PANORAMA.shape), PANORAMA).to_mesh(color=np.zeros((8, 16, 3), np.uint8))
    u, v = np.moveaxis(mesh.uv[mesh.faces], 2, 0)
    assert np.ptp(u[np.ptp(v, axis=1) > 0], axis=1).max() < 0.01


def test_photometric_stereo_through_a_fisheye():
    camera = sg.RayCamera(CAMERAS["fisheye"].rays[40:120, 60:140])
    ranges, normals = ball(camera.rays)
    lights = unit(np.array([[1, 0, -4], [-1, 0, -4], [0, 1, -4], [0, -1, -4.0]]))
    images = np.einsum("kc,hwc->khw", lights, normals)
    surface = sg.photometric_stereo(images, lights, camera=camera, gamma=1, calibrate=False)
    assert np.abs(surface.depth * ranges.mean() / ranges - 1).max() < 0.005


def test_the_plugin_takes_one():
    ranges, truth = ball(PANORAMA.rays)
    image = o3d.geometry.Image(ranges.astype(np.float32))
    cloud = open3d_ext.point_cloud_from_rgbd(image, PANORAMA, denoise=True)
    assert np.abs(np.linalg.norm(np.asarray(cloud.points) + EYE, axis=1) - 2).max() < 0.01
    assert angles(np.asarray(cloud.normals), truth.reshape(-1, 3)).mean() < 0.5
    colours = np.rint((truth * (1, -1, -1) + 1) * 127.5).astype(np.uint8)
    vertices = np.asarray(open3d_ext.mesh_from_normal_map(colours, PANORAMA).vertices)
    assert np.abs(np.linalg.norm(vertices * ranges.mean() + EYE, axis=1) - 2).max() < 0.02


@pytest.mark.parametrize(
    ("flags", "camera"),
    [
        ("--panorama", PANORAMA),
        (
            "--fisheye 180",
            sg.RayCamera.from_fisheye(sg.Pinhole(100 / np.pi, 100 / np.pi, 49.5, 49.5).matrix, (100, 100)),
        ),
        ("--beams 15,-15", sg.RayCamera.from_beams(np.linspace(15, -15, 32), 400)),
        ("--camera lens.yaml --distortion", CAMERAS["fisheye"]),
    ],
)
def test_the_command_goes_both_ways(cli, flags, camera):
    with open("lens.yaml", "w") as file:
        file.write(
            "intrinsics: [62, 62, 99.5, 79.5]\ndistortion_model: equidistant\ndistortion_coeffs: [0.02, -0.003, 0, 0]"
        )
    ranges, truth = ball(camera.rays)
    sg.write_depth("range.exr", ranges)
    for command in (
        "normals range.exr -o n.png --preview p.png",
        "normals range.exr -o c.ply",
        "denoise range.exr -o d.exr",
        "integrate n.png -o back.exr --preview p.png",
        "integrate n.png -o m.ply",
    ):
        assert cli(f"{command} {flags}")[::2] == (0, ""), command
    assert angles(sg.read_cloud("c.ply").normals, truth.reshape(-1, 3)).mean() < 0.7
    assert np.abs(sg.read_depth("back.exr") * ranges.mean() / ranges - 1).max() < 0.02


def test_pixels_without_a_ray_are_missing():
    rays = CAMERAS["fisheye"].rays * (CAMERAS["fisheye"].rays[..., 2:] > 0.3)
    ranges, truth = ball(CAMERAS["fisheye"].rays)
    normals = sg.normals_from_depth(ranges, sg.RayCamera(rays))
    assert np.array_equal(np.isnan(normals[..., 0]), rays[..., 2] == 0)
    assert angles(normals, truth)[rays[..., 2] > 0].max() < 3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sg.RayCamera(np.ones((8, 8, 3))), "must differ"),
        (lambda: sg.RayCamera(np.ones((8, 8))), "shape"),
        (lambda: sg.RayCamera.from_beams([-15, 1, -13, 3], 100), "sort the beams"),
        (lambda: sg.RayCamera.from_panorama((8, 16), degrees=(400, 90)), "at most 360"),
        (lambda: sg.normals_from_depth(np.ones((8, 8)), PANORAMA), "256 x 128 rays"),
        (lambda: sg.integrate_normals(-PANORAMA.rays, PANORAMA, tileable=True), "orthographic"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sg.InputError, match=words):
        call()
