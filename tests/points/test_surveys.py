"""Sides from scanner positions and from files, and of open scenes with nothing given."""

from pathlib import Path

import numpy as np
import open3d as o3d
import pye57
import pytest
from scipy.spatial.transform import Rotation
from test_points import sphere
from test_signs import FAR, scan, wrong

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles
from sg_normals.support.notices import collected

CORRIDOR = [((-15, -1.1, -1), (15, 1.1, 1.6)), ((2, 0.6, -1), (3, 1.1, 0.5)), ((-6, -1.1, -1), (-5, -0.7, -0.2))]
# The second station stands close to the wall, so that it is the nearer one to much of the wall's far side.
TWO_ROOMS = [((-6, -3, -1.4), (4, 3, 1.3)), ((0, -3, -1.4), (0.2, 3, 1.3))]


def survey(boxes, stations, rows=70):
    """Points, their true normals, and their stations' numbers."""
    scans = [scan(np.subtract(boxes, at), np.linspace(-70, 85, rows), 2 * rows) for at in stations]
    numbers = np.repeat(np.arange(len(scans)), [len(each[0]) for each in scans])
    return (
        np.vstack([each[0] + at for each, at in zip(scans, stations, strict=True)]),
        np.vstack([each[1] for each in scans]),
        numbers,
    )


def thinned(points, truth, side):
    rows = np.unique(np.floor(points / side), axis=0, return_index=True)[1]
    return points[rows], truth[rows]


def test_a_point_faces_the_station_that_sees_it_and_not_the_nearest():
    stations = np.array([[-4.5, 0, 0], [0.9, 0.5, 0]])
    points, truth, _ = survey(TWO_ROOMS, stations, 110)
    nearest = stations[np.linalg.norm(points[:, None] - stations, axis=2).argmin(axis=1)]
    far_side = (np.abs(points[:, 0]) < 0.05) & (truth[:, 0] < -0.9)
    assert np.mean(np.sum((nearest - points) * truth, axis=1)[far_side] < 0) > 0.9
    errors = angles(sg.normals_from_points(points + FAR, stations=stations + FAR), truth)
    assert np.mean(errors[far_side] > 90) < 0.03
    assert np.mean(errors > 90) < 0.01


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_dense_trajectory_serves_in_any_order_unit_and_rotation(unit):
    points, truth, _ = survey(CORRIDOR, np.array([[-8, 0, 0], [0, 0.2, 0], [8, 0, 0.1]]))
    turn, random = Rotation.from_euler("xyz", [2, 1, 0.5]), np.random.default_rng(0)
    trajectory = random.permutation(np.linspace([-8, 0, 0], [8, 0, 0], 5000))
    assert wrong(turn.apply(points) * unit, turn.apply(truth), stations=turn.apply(trajectory) * unit) < 0.01


def test_stations_in_the_plugin_and_their_errors():
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points := sphere()))
    open3d_ext.estimate_normals(cloud, stations=[0, 0, 0.1])
    assert angles(np.asarray(cloud.normals), -points).max() < 5
    for options, words in (
        ({"stations": np.zeros((2, 4, 4))}, r"poses\[:, :3, 3\]"),
        ({"stations": [[0, np.nan, 0]]}, "finite"),
        ({"stations": np.empty((0, 3))}, "shape"),
        ({"viewpoint": np.zeros((2, 3))}, "use stations="),
        ({"stations": [0, 0, 0], "viewpoint": [0, 0, 0]}, "leave one out"),
    ):
        with pytest.raises(sg.InputError, match=words):
            sg.normals_from_points(points, **options)


@pytest.mark.parametrize("turn", [0, 1.1])
def test_a_thinned_corridor_from_three_stations_faces_in(turn):
    points, truth = thinned(*survey(CORRIDOR, np.array([[-5, 0, 0], [0, 0.2, 0], [5, 0, 0.1]]), 130)[:2], 0.06)
    turned = Rotation.from_euler("z", turn).apply
    assert wrong(turned(points) + FAR, turned(truth)) < 0.02


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0)], ids=["z up", "y up"])
@pytest.mark.parametrize("options", [{}, {"facing": "out"}])
def test_things_on_a_floor_face_their_viewers(axes, options):
    boxes = [((-2.5, -2.5, -0.1), (2.5, 2.5, 0)), ((-0.3, -0.3, 0), (0.3, 0.3, 0.7)), ((1, -1.2, 0), (1.3, -0.6, 0.3))]
    stations = np.array([[2, 0, 1.4], [-1, 1.7, 1.4], [-1, -1.7, 1.4]])
    points, truth = thinned(*survey(boxes, stations, 220)[:2], 0.04)
    assert wrong(points[:, axes], truth[:, axes], **options) < 0.02


@pytest.mark.parametrize("options", [{}, {"facing": "up"}])
def test_foliage_spoils_neither_the_ground_nor_the_stems(options):
    random = np.random.default_rng(3)
    turns = random.uniform(0, 7, 18_000)
    outward = np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    feet = np.c_[random.uniform(1, 9, (9, 2)), np.zeros(9)].repeat(2000, axis=0)
    stems = feet + 0.17 * outward + np.outer(random.uniform(0, 9, 18_000), [0, 0, 1])
    points = np.r_[stems, random.random((9000, 3)) * [10, 10, 0], random.random((25_000, 3)) * [10, 10, 4] + [0, 0, 8]]
    with collected():
        normals = sg.normals_from_points(points + random.normal(0, 0.004, points.shape) + FAR, **options)
    assert np.mean(angles(normals[:18_000], outward)[stems[:, 2] < 7.5] > 90) < 0.03
    assert np.mean(normals[18_000:27_000, 2] < 0) < 0.02


@pytest.mark.parametrize("copies", [3, 5, 6, 12, 20])
@pytest.mark.parametrize("jitter", [1e-4, 3e-3])
def test_points_that_were_measured_several_times_still_face_out(copies, jitter):
    truth = np.tile(sphere(1500), (copies, 1))
    points = truth * [1, 0.8, 0.6] + np.random.default_rng(0).normal(0, jitter, truth.shape)
    assert wrong(points, truth) < 0.03


def test_orient_normals_changes_signs_alone():
    points, truth, _ = survey(CORRIDOR, stations := np.array([[-4, 0, 0], [4, 0, 0.0]]))
    random = np.random.default_rng(0)
    given = ((truth + random.normal(0, 0.1, truth.shape)) * random.choice([-3, 0.5], (len(truth), 1))).astype("f4")
    given[:2] = [[0] * 3, [np.nan] * 3]
    before = given.copy()
    for options in ({}, {"facing": "in"}, {"stations": stations}, {"viewpoint": [0, 0, 0]}, {"side": truth}):
        found = sg.orient_normals(points, given, **options)
        assert found.dtype == given.dtype
        assert np.array_equal(np.abs(found), np.abs(given), equal_nan=True)
        assert np.mean(np.sum(found * truth, axis=1) < 0) < 0.02, options
    assert np.array_equal(given, before, equal_nan=True)
    inward = sg.Cloud.from_points(sphere(), normals=-sphere())
    assert np.array_equal(sg.orient_normals(inward, inward.normals), sphere())
    with pytest.raises(sg.InputError, match="points' shape"):
        sg.orient_normals(points, given[1:])


STATIONS = np.array([[-4.5, 0, 0], [0.9, 0.5, 0]])
POSES = [Rotation.identity(), Rotation.from_euler("zx", [2, 0.1])]


def write_e57(path, points, numbers, *, posed=True):
    with pye57.E57(str(path), mode="w") as file:
        for number, (station, pose) in enumerate(zip(STATIONS, POSES, strict=True)):
            own = points[numbers == number]
            local = pose.inv().apply(own - station) if posed else own
            data = {f"cartesian{axis}": local[:, k].copy() for k, axis in enumerate("XYZ")}
            data["cartesianInvalidState"] = (np.arange(len(own)) < 5).astype("b")
            data |= {"intensity": np.linspace(0, 1, len(own), dtype="f4")} if number else {}
            data |= {f"color{name}": np.full(len(own), 50 * k, "B") for k, name in enumerate(("Red", "Green", "Blue"))}
            pose = {"rotation": np.roll(pose.as_quat(), 1), "translation": station + FAR} if posed else {}
            file.write_scan_raw(data, **pose)


def write_ptx(path, points, numbers):
    with open(path, "w", newline="\r\n") as stream:
        for number, (station, pose) in enumerate(zip(STATIONS, POSES, strict=True)):
            local = pose.inv().apply(points[numbers == number] - station)
            axes = [*pose.as_matrix().T]
            stream.write(f"1\n{len(local)}\n")
            np.savetxt(stream, [station + FAR, *axes], fmt="%.9f")
            np.savetxt(stream, np.c_[[*axes, station + FAR], [0, 0, 0, 1]], fmt="%.9f")
            stream.write("0 0 0 0.5\n" * 5)
            np.savetxt(stream, np.c_[local, np.tile([0.5, 0, 50, 100], (len(local), 1))][5:], fmt="%.6g")


@pytest.mark.parametrize("suffix", ["e57", "ptx"])
def test_posed_scans_are_read_in_the_surveys_frame_and_face_their_scanners(cli, suffix):
    points, truth, numbers = survey(TWO_ROOMS, STATIONS)
    {"e57": write_e57, "ptx": write_ptx}[suffix](f"in.{suffix}", points, numbers)
    valid = np.arange(len(points)) - np.searchsorted(numbers, numbers) >= 5
    with collected() as said:
        cloud = sg.read_cloud(f"in.{suffix}")
    assert "10 rays have no return" in said.notes[0]
    assert np.allclose(cloud.points - FAR, points[valid], atol=1e-4)
    assert np.allclose(cloud.stations - FAR, STATIONS)
    assert np.array_equal(cloud.fields["scan"], numbers[valid])
    assert np.allclose(cloud.colors * 255, [0, 50, 100])
    assert cloud.fields["intensity"][-1] == (1 if suffix == "e57" else 0.5)
    assert np.mean(angles(sg.normals_from_points(cloud), STATIONS[numbers[valid]] - points[valid]) > 90.01) == 0
    some = cloud.select(cloud.fields["scan"] == 1)
    assert angles(sg.fit_points(some).normals, STATIONS[1] + FAR - some.points).max() < 90.01
    assert np.mean(angles(sg.normals_from_points(some, facing="out"), truth[valid & (numbers == 1)]) > 90) > 0.9

    status, _, errors = cli(f"normals in.{suffix} -o out.laz")
    assert status == 0
    assert "cannot hold the scanners' positions" in errors
    assert np.allclose(sg.read_cloud("out.laz").normals, sg.normals_from_points(cloud))
    Path(f"cut.{suffix}").write_bytes(Path(f"in.{suffix}").read_bytes()[:100_000])
    status, _, errors = cli(f"normals cut.{suffix} -o cut.ply")
    assert status == 1
    assert "truncated" in errors
    assert not Path("cut.ply").exists()


def test_numbered_scans_without_positions_are_oriented_one_at_a_time(tmp_path):
    points, truth, numbers = survey(TWO_ROOMS, STATIONS)
    write_e57(tmp_path / "in.e57", points, numbers, posed=False)
    with collected() as said:
        cloud = sg.read_cloud(tmp_path / "in.e57")
        normals = sg.normals_from_points(cloud)
    assert np.isnan(cloud.stations).all()
    assert "one at a time" in " ".join(said.notes)
    assert np.mean(angles(normals, truth[np.arange(len(points)) - np.searchsorted(numbers, numbers) >= 5]) > 90) < 0.02


def test_the_offset_of_a_merged_e57_is_no_station(tmp_path):
    with pye57.E57(str(tmp_path / "in.e57"), mode="w") as file:
        data = {f"cartesian{axis}": sphere()[:, k] + 3 for k, axis in enumerate("XYZ")}
        file.write_scan_raw(data, translation=FAR)
    assert angles(sg.normals_from_points(sg.read_cloud(tmp_path / "in.e57")), sphere()).max() < 5


def test_pcls_viewpoint_fields_give_the_sides(tmp_path):
    sensors = np.where(sphere()[:, :1] > 0, [0.1, 0, 0], [-0.1, 0, 0]).astype("f4")
    for factor, way in ((1, -1), (0, 1)):
        fields = dict(zip(("vp_x", "vp_y", "vp_z"), factor * sensors.T, strict=True))
        sg.write_cloud(tmp_path / "in.pcd", sg.Cloud.from_points(sphere(), **fields))
        assert angles(sg.normals_from_points(sg.read_cloud(tmp_path / "in.pcd")), way * sphere()).max() < 5


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n4 5 6\n",
        "north 1 2 3\nsouth 4 5 6\n",
        "10,1,2,3\n11,4,5,6\n",
        "\ufeffname;Z (m);Y (m);X (m)\r\nA;3,0;2,0;1,0\r\nB;6,0;5,0;4,0\r\n",
        "# timestamp tx ty tz qx qy qz qw\n1305.1 1 2 3 0 0 0 1\n1305.2 4 5 6 0 0.6 0 0.8\n",
        "1 2 3 0 0 0 1\n4 5 6 0 0.6 0 0.8\n",
        "1 0 0 1 0 1 0 2 0 0 1 3\n1 0 0 4 0 1 0 5 0 0 1 6\n",
    ],
)
def test_tables_of_stations(tmp_path, text):
    (tmp_path / "stations.txt").write_bytes(text.encode())
    assert sg.read_stations(tmp_path / "stations.txt").tolist() == [[1, 2, 3], [4, 5, 6]]


def test_the_command_takes_stations(cli):
    sg.write_cloud("in.ply", sg.Cloud.from_points(sphere(), normals=sphere()))
    Path("poses.txt").write_text("0.5 0 0 0.1 0 0 0 1\n")
    assert cli("normals in.ply --stations poses.txt -o out.ply")[0] == 0
    assert angles(sg.read_cloud("out.ply").normals, -sphere()).max() < 5
    Path("poses.txt").write_text("1 2 3 4 5\n")
    status, _, errors = cli("normals in.ply --stations poses.txt -o out.ply")
    assert status == 1
    assert "not a table of positions" in errors
