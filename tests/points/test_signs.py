"""Which side a cloud's normals face when nothing is given."""

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial.transform import Rotation
from test_points import box, sphere

import open3d_ext
import sg_normals as sg
from sg_normals.points.search.tree import build
from sg_normals.points.sides.discs import discs_of, distances_from
from sg_normals.scenes import angles, sensor_depth, still_life
from sg_normals.support.notices import collected

FAR = np.array([5e5, 4e6, 300])


def wrong(points, truth, words="", **options):
    with collected() as notices:
        normals = sg.normals_from_points(points, **options)
    assert words in " ".join(notices.notes), notices.notes
    return np.mean(angles(normals, truth) > 90)


def scan(boxes, elevations, turns, noise=0.005):
    """A spinning scanner at the origin, among boxes given by their corners."""
    scene = o3d.t.geometry.RaycastingScene()
    for low, high in boxes:
        mesh = o3d.geometry.TriangleMesh.create_box(*np.subtract(high, low)).translate(low)
        scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    up, around = (each.ravel() for each in np.meshgrid(np.radians(elevations), np.arange(turns) * 2 * np.pi / turns))
    rays = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    hits = scene.cast_rays(o3d.core.Tensor(np.c_[0 * rays, rays].astype("f4")))
    seen, normals = hits["t_hit"].numpy() < 40, hits["primitive_normals"].numpy()
    ranges = hits["t_hit"].numpy()[seen] + np.random.default_rng(0).normal(0, noise, seen.sum())
    return rays[seen] * ranges[:, None], (normals * -np.sign(np.sum(normals * rays, axis=1))[:, None])[seen]


ROOM = [((-2, -3, -1.4), (5, 2, 1.3)), ((1, 0.5, -1.4), (2, 1.5, -0.6))]
STREET = [
    ((-60, -60, -2), (60, 60, -1.7)),
    ((-30, 8, -2), (9, 15, 6)),
    ((0, -16, -2), (30, -7, 5)),
    ((6, 1, -2), (10, 3, -0.3)),
]


@pytest.mark.parametrize("offset", [0, FAR])
@pytest.mark.parametrize("boxes", [ROOM, ROOM[:1]])
def test_a_room_scanned_from_inside_faces_in(boxes, offset):
    points, truth = scan(boxes, np.linspace(-75, 88, 110), 260)
    assert wrong(points + offset, truth, "room" if np.any(offset) else "origin") < 0.01


@pytest.mark.parametrize("offset", [0, FAR])
def test_a_lidar_street_is_level_and_faces_the_scanner(offset):
    points, truth = scan(STREET, np.linspace(-30, 10, 32), 1500, noise=0.015)
    assert wrong(points + offset, truth, "above" if np.any(offset) else "origin") < 0.01
    assert np.median(angles(sg.normals_from_points(points + offset), truth)[truth[:, 2] > 0.9]) < 1


def test_a_depth_cameras_cloud_faces_the_camera():
    scene = still_life(200, 150)
    v, u = np.indices(scene.depth.shape).reshape(2, -1)
    points = scene.camera.back_project(u, v, sensor_depth(scene, noise=0.1).ravel())
    assert wrong(points, scene.normals[v, u], "origin") < 0.01


@pytest.mark.parametrize("turn", [0, 0.6])
def test_evenly_sampled_rooms_face_in(turn):
    turned = Rotation.from_euler("z", turn).apply
    (walls, outward), (table, table_normals) = (
        box([1500, 2000, 3000] * 2, (3, 2, 1.3)),
        box([200, 200, 300, 200, 200, 0], (0.6, 0.5, 0.4)),
    )
    points, truth = np.r_[walls, table + np.array([1, 0.3, -0.9])], np.r_[-outward, table_normals]
    assert wrong(turned(points) + FAR, turned(truth), "room") < 0.04
    below = outward[:, 2] < 0.5
    assert wrong(turned(walls[below]) + FAR, turned(-outward[below])) < 0.01


@pytest.mark.parametrize("way", [1, -1])
def test_hills_valleys_and_roofs_face_up(way):
    x, y = np.random.default_rng(0).uniform(-30, 30, (2, 15_000))
    roof = (abs(x - 8) < 6) & (abs(y) < 9)
    points = np.c_[x, y, np.where(roof, 25 - 0.6 * abs(x - 8), way * (x * x + y * y) / 100)] + FAR
    truth = np.c_[np.where(roof, 0.6 * np.sign(x - 8), -way * x / 50), np.where(roof, 0, -way * y / 50), 1 + 0 * x]
    assert wrong(points, truth, "up") < 0.002
    assert wrong(points[:, [0, 2, 1]] * [1, -1, 1], truth[:, [0, 2, 1]] * [1, -1, 1], up=[0, -1, 0]) < 0.002


@pytest.mark.parametrize("spacings", [1.5, 2.5, 4])
def test_both_faces_of_a_thin_plate_face_out(spacings):
    rim = round(80 * spacings)
    points, truth = box([rim, rim, 6400] * 2, (1, 1, spacings / 80))
    turned = Rotation.from_euler("xy", [0.2 * spacings, 0.1]).apply
    assert wrong(turned(points), turned(truth)) < 0.02
    assert np.median(angles(sg.normals_from_points(points), truth)) < 1


def sampled(mesh, count, seed=0):
    o3d.utility.random.seed(seed)
    cloud = mesh.compute_triangle_normals().sample_points_uniformly(count, use_triangle_normal=True)
    return np.asarray(cloud.points), np.asarray(cloud.normals)


@pytest.mark.parametrize(("thickness", "count"), [(0.02, 10_000), (0.01, 20_000), (0.01, 50_000)])
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_the_far_face_of_a_thin_wall_does_not_turn_it_inside_out(thickness, count):
    points, truth = sampled(o3d.geometry.TriangleMesh.create_box(1, thickness, 1), count)
    assert np.mean(angles(sg.normals_from_points(points), truth) > 90) < 0.04


@pytest.mark.parametrize(("thickness", "count"), [(0.006, 50_000), (0.01, 20_000)])
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_a_plate_is_not_taken_for_an_open_sheet(thickness, count, axes):
    points, truth = sampled(o3d.geometry.TriangleMesh.create_box(1, 1, thickness), count)
    assert np.mean(angles(sg.normals_from_points(points[:, axes]), truth[:, axes]) > 90) < 0.04


@pytest.mark.parametrize(("facing", "way"), [("out", 1), ("in", -1)])
@pytest.mark.parametrize(("thickness", "count"), [(0.003, 5000), (0.006, 10_000)])
def test_facing_separates_faces_that_are_nearer_than_the_points(thickness, count, facing, way):
    points, truth = sampled(o3d.geometry.TriangleMesh.create_box(1, 1, thickness), count)
    assert wrong(points, way * truth, facing=facing) < 0.02


def test_ground_that_was_scanned_twice_can_be_made_to_face_up():
    random = np.random.default_rng(0)
    x, y = random.random((2, 30_000))
    points = np.c_[x, y, 0.05 * np.sin(5 * x) + 0.01 * (np.arange(30_000) % 2) + random.normal(0, 5e-4, 30_000)] + FAR
    assert wrong(points, np.tile([0, 0, 1], (30_000, 1)), facing="up") < 0.01


def test_both_faces_of_a_thin_shell_face_out_of_the_material():
    ways, inner = sphere(24_000), np.arange(24_000) % 2 == 0
    assert wrong(ways * np.where(inner, 0.94, 1)[:, None], ways * np.where(inner, -1, 1)[:, None]) < 0.02


def test_shells_within_shells_alternate():
    ways, level = sphere(9000), np.arange(9000) % 3
    assert wrong(ways * (1 - 0.3 * level)[:, None], ways * (-1.0) ** level[:, None], "outward") == 0
    walls, outward = box([1500] * 6)
    assert wrong(np.r_[walls, sphere() * 0.4], np.r_[outward, -sphere()], "outward") < 0.01


def test_a_blob_sampled_along_rays_is_still_an_object():
    ways = sphere(8000)
    assert wrong(ways * (1 + 0.5 * ways[:, :1] ** 2 + 0.3 * ways[:, 2:]), ways, "outward") == 0


@pytest.mark.parametrize("seed", range(4))
def test_stray_points_turn_no_object_inside_out(seed):
    points = np.r_[sphere(8000, seed), np.random.default_rng(seed).uniform(-20, 20, (80, 3))]
    assert wrong(points, points) < 0.01


def test_a_few_known_sides_settle_their_part():
    points, side = sphere(), np.zeros((3000, 3))
    side[::300] = -points[::300]
    assert wrong(points, -points, side=side) == 0


def chair(count, seed=0):
    """Boards that are thinner than the points' spacing."""
    mesh = o3d.geometry.TriangleMesh()
    for size, corner in (
        ((1, 1, 0.02), (0, 0, 1)),
        ((1, 0.02, 0.8), (0, 1.1, 1.2)),
        ((0.02, 1, 0.9), (0, 0, 0)),
        ((0.02, 1, 0.9), (1, 0, 0)),
    ):
        mesh += o3d.geometry.TriangleMesh.create_box(*size).translate(corner)
    points, normals = sampled(mesh, count, seed)
    return points - [0.5, 0.5, 1], normals


@pytest.mark.parametrize("seed", range(3))
def test_thin_furniture_faces_out_however_it_is_turned(seed):
    (points, truth), turn = chair(4000, seed), Rotation.random(random_state=seed)
    assert wrong(turn.apply(points), turn.apply(truth), facing="out") < 0.08


@pytest.mark.parametrize("voxel", [0.03, 0.06])
@pytest.mark.parametrize("axes", [(1, 1, 1), (1, -1, -1)])
def test_a_thinned_frame_faces_its_camera(voxel, axes):
    scene = still_life(240, 180, seed=2)
    cloud = open3d_ext.point_cloud_from_rgbd(
        o3d.geometry.Image(sensor_depth(scene, noise=0.2).astype("f4")), scene.camera
    )
    thinned = cloud.voxel_down_sample(voxel)
    assert wrong(np.asarray(thinned.points) * axes, np.asarray(thinned.normals) * axes, "origin") < 0.02


def test_a_fragment_keeps_the_faces_that_its_first_camera_did_not_see():
    points, truth = box([1500, 1500, 0, 1500, 1500, 3000])
    points = points + np.array([2.5, 0, 6])
    assert wrong(points, truth, facing="origin") < 0.01
    assert wrong(points, truth, viewpoint=[0, 0, 0]) > 0.3


@pytest.mark.parametrize("count", [3000, 30_000])
def test_facing_says_which_side(count):
    points = sphere(count) + FAR
    bowl = points[points[:, 2] < FAR[2] - 0.2]
    assert wrong(points, points - FAR, facing="out") == wrong(points, FAR - points, facing="in") == 0
    assert wrong(bowl, FAR - bowl, facing="up") == wrong(bowl, bowl - FAR, facing="out") == 0
    assert wrong(bowl - FAR, FAR - bowl, facing="origin") == 0
    with pytest.raises(sg.InputError, match="auto, out, in, up, origin"):
        sg.normals_from_points(points, facing="down")


def test_a_canopy_faces_the_sky():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 80, (2, 20_000))
    crowns = 12 + 6 * np.sin(x / 1.3) * np.sin(y / 1.1)
    heights = np.where(random.random(20_000) < 0.25, 0, crowns - random.exponential(1.5, 20_000))
    assert np.mean(sg.normals_from_points(np.c_[x, y, heights] + FAR)[:, 2] < 0) < 0.05


def test_an_uncertain_side_is_warned_of():
    wall = np.random.default_rng(0).random((3000, 3)) * [3, 0, 3] + FAR
    with pytest.warns(sg.InputWarning, match="other side fits almost as well.*viewpoint="):
        assert abs(sg.normals_from_points(wall)[:, 1].mean()) > 0.99
    assert (sg.normals_from_points(wall, facing="origin")[:, 1] < 0).all()
    tile = np.random.default_rng(0).random((3000, 3)) * [3, 3, 0] + [1, 1, 2]
    assert (sg.normals_from_points(tile, facing="up")[:, 2] > 0).all()
    assert (sg.normals_from_points(tile, facing="origin")[:, 2] < 0).all()


@pytest.mark.parametrize("count", [3000, 40_000])
def test_only_oriented_normals_are_copied_and_options_overrule_them(count):
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points := sphere(count)))
    cloud.estimate_normals()
    with pytest.warns(sg.InputWarning, match="were not kept"):
        open3d_ext.estimate_normals(cloud)
    assert angles(np.asarray(cloud.normals), points).max() < 5
    for options, way in (({"facing": "in"}, -1), ({}, -1), ({"up": [0, 0, 1]}, 1)):
        open3d_ext.estimate_normals(cloud, **options)
        assert angles(np.asarray(cloud.normals), way * points).max() < 5


def test_the_command_takes_a_meshs_faces_and_any_spelling_of_normals(cli):
    cave = o3d.geometry.TriangleMesh.create_sphere()
    cave.triangles = o3d.utility.Vector3iVector(np.asarray(cave.triangles)[:, ::-1].copy())
    o3d.io.write_triangle_mesh("cave.ply", cave)
    points = np.asarray(cave.vertices)
    sg.write_cloud(
        "cave.las", sg.Cloud.from_points(points, **{f"normal {axis}": -points[:, k] for k, axis in enumerate("xyz")})
    )
    for source in ("cave.ply", "cave.las"):
        for option, way in (("", -1), ("--facing out", 1)):
            assert cli(f"normals {source} {option} -o out.csv")[0] == 0
            assert angles(sg.read_cloud("out.csv").normals, way * points).max() < 10


def test_compiled_rays_equal_a_plain_search():
    random = np.random.default_rng(0)
    tree = build(random.random((5000, 3)), rescale=False)[0]
    discs = discs_of(tree, sphere(5000).astype("f4"))
    eyes, ways = random.uniform(-1, 2, (300, 3)), sphere(300, 1)
    offsets = discs.centres - eyes[:, None]
    distances = np.sum(offsets * discs.normals, axis=2) / (ways @ discs.normals.T)
    is_met = (distances > 0) & (np.linalg.norm(offsets - distances[..., None] * ways[:, None], axis=2) < discs.radii)
    expected = np.where(is_met, distances, np.inf).min(axis=1)
    assert np.isfinite(expected).sum() > 20
    assert np.isclose(distances_from(discs, eyes, ways), expected, atol=1e-4).mean() > 0.99


@pytest.mark.parametrize("noise", [0.001, 0.005, 0.015, 0.04])
@pytest.mark.parametrize("bend", [0, 0.4])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_a_noisy_open_sheet_has_one_side(noise, bend, seed):
    random = np.random.default_rng(seed)
    y, z = random.uniform(-1, 1, (2, 2000))
    points = np.column_stack([bend * (y * y + z * z), y, z]) + random.normal(0, noise, (2000, 3))
    assert abs(np.sign(sg.normals_from_points(points - 50, facing="out")[:, 0]).mean()) > 0.99


def machined_part(random, count=20_000):
    """A plate with steps, pockets and holes, which could pass for a flat with pillars. Points and their normals."""
    solid = np.zeros((42, 24, 12), bool)
    solid[1:-1, 1:-1, 1:-1] = True
    for _ in range(8):
        x, y, width, length = random.integers([0, 0, 2, 2], [38, 20, 9, 7])
        solid[x : x + width, y : y + length, random.choice([0, 4, 7]) :] = False
    steps = [np.diff(solid.astype(int), axis=axis) for axis in range(3)]
    centres = np.vstack([np.argwhere(step) + axis / 2 for step, axis in zip(steps, np.eye(3), strict=True)])
    normals = np.vstack([-step[step != 0][:, None] * axis for step, axis in zip(steps, np.eye(3), strict=True)])
    rows = random.integers(len(centres), size=count)
    return centres[rows] + random.uniform(-0.5, 0.5, (count, 3)) * (normals[rows] == 0), normals[rows]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:.*the other side fits almost as well")
def test_a_machined_part_is_not_taken_for_a_building(seed):
    points, truth = machined_part(np.random.default_rng(seed))
    assert np.mean(np.sum(sg.normals_from_points(points) * truth, axis=1) < 0) < 0.02


def test_facing_in_leaves_furniture_in_a_roofless_room_facing_the_room():
    random = np.random.default_rng(0)

    def sheet(count, corner, *sides):
        return corner + random.random((count, 2)) @ np.array(sides)

    starts = ((-3, -3, 0), (6, 0, 0)), ((-3, 3, 0), (6, 0, 0)), ((-3, -3, 0), (0, 6, 0)), ((3, -3, 0), (0, 6, 0))
    room = np.vstack(
        [sheet(8000, (-3, -3, 0), (6, 0, 0), (0, 6, 0)), *(sheet(2000, *each, (0, 0, 1.5)) for each in starts)]
    )
    table = sheet(500, (0, 0, 1.1), (1.8, 0, 0), (0, 1.2, 0))
    normals = sg.normals_from_points(np.vstack([room, table]) + np.array([9, 7, 2]), facing="in")
    assert np.mean(np.sum(normals[: len(room)] * (room - (0, 0, 1)), axis=1) < 0) > 0.99
    assert np.mean(normals[len(room) :, 2] > 0) > 0.99
