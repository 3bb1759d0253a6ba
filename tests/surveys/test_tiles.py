"""Surveys in tiles: the whole cloud's result, every attribute, and nothing lost when a run is interrupted."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import laspy
import numpy as np
import psutil
import pye57
import pytest
from distributed import Client, LocalCluster

import sg_normals as sg
from sg_normals.files.clouds.ply import Rest
from sg_normals.scenes import angles, unit
from sg_normals.support.memory import available_memory
from sg_normals.support.notices import collected
from sg_normals.surveys import api, survey
from sg_normals.surveys.layout import layout_of

FAR = np.array([5e5, 4e6, 200])
CLUSTER = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "threads_per_worker": 1}


def hills(count, dense_station=False):
    random = np.random.default_rng(0)
    xy = random.random((count, 2)) * np.sqrt(count / 25)
    if dense_station:
        turns = random.uniform(0, 2 * np.pi, count)
        xy = np.c_[np.cos(turns), np.sin(turns)] * np.exp(random.uniform(0, 4, (count, 1)))
    heights = 2 * np.sin(xy[:, 0] / 9) * np.cos(xy[:, 1] / 7) + 0.2 * np.sin(2 * xy[:, 0])
    return np.c_[xy, heights] + random.normal(0, 0.02, (count, 3)) + FAR


def write(path, points, **fields):
    sg.write_cloud(path, sg.Cloud.from_points(points, gps_time=np.arange(len(points), dtype=float), **fields))


def share_apart(first, second):
    return np.mean(~(angles(sg.read_cloud(first).normals, sg.read_cloud(second).normals) < 1))


def hidden(folder="."):
    return [each.name for each in Path(folder).iterdir() if each.name.startswith(".") and each.name != ".sg-normals"]


@pytest.fixture
def sparse_sample(monkeypatch):
    """As in a large survey, the sides come from a small share of the points."""
    monkeypatch.setattr(survey, "_SMALLEST_SAMPLE", 8000)


@pytest.mark.parametrize("dense_station", [False, True])
def test_tiles_give_the_whole_clouds_normals(cli, sparse_sample, dense_station):
    write("in.laz", hills(160_000, dense_station))
    assert cli("normals in.laz -o whole.laz")[0] == 0
    assert cli("normals in.laz --tile-points 20000 -o out.laz")[0] == 0
    assert share_apart("out.laz", "whole.laz") < 0.002
    assert not hidden()
    before, after = laspy.read("in.laz"), laspy.read("out.laz")
    assert all(np.array_equal(before[name], after[name]) for name in before.point_format.dimension_names)
    assert np.array_equal(before.header.scales, after.header.scales)
    assert np.allclose(before.header.maxs, after.header.maxs)


def test_tiles_and_halos_follow_the_density():
    points = hills(2_000_000, dense_station=True)
    layout = layout_of(points[::20], len(points), 250_000, 5000)
    owners, rows, tiles = layout.places(points)
    assert np.ptp(np.bincount(owners)) < 30_000
    assert len(np.bincount(owners)) == 8
    assert (owners[rows] != tiles).all()
    assert np.bincount(tiles).max() < 200_000
    for tile in (0, 5):
        has = owners == tile
        has[rows[tiles == tile]] = True
        for centre in points[owners == tile][::25_000]:
            assert has[np.argpartition(np.linalg.norm(points - centre, axis=1), 3000)[:3000]].mean() > 0.99


def test_the_rest_of_a_fit_is_that_of_the_whole_cloud(cli):
    write("in.ply", hills(70_000))
    options = "--denoise --curvature --error --max-error 4"
    assert cli(f"normals in.ply {options} -o whole.ply")[0] == 0
    assert cli(f"normals in.ply {options} --tile-points 35000 -o out.ply")[0] == 0
    whole, tiled = sg.read_cloud("whole.ply").fields, sg.read_cloud("out.ply").fields
    assert list(whole) == list(tiled)
    assert 1000 < len(whole["x"]) < 69_900
    _, first, second = np.intersect1d(whole["gps_time"], tiled["gps_time"], return_indices=True)
    assert len(first) > 0.999 * max(len(whole["x"]), len(tiled["x"]))
    for name, tolerance in (("z", 1e-4), ("curvature_max", 0.01), ("normal_error", 0.05)):
        assert np.mean(np.abs(whole[name][first] - tiled[name][second]) < tolerance) > 0.99, name


@pytest.mark.parametrize("suffix", ["ply", "laz"])
def test_later_chunks_decide_types_as_in_a_whole_write(cli, monkeypatch, suffix):
    for module in ("ply.CHUNK", "las._CHUNK"):
        monkeypatch.setattr(f"sg_normals.files.clouds.{module}", 1000)
    points, colours, intensity = hills(5000), np.full((5000, 3), 40, "u2"), np.full(5000, 7.0)
    points[-3] += 1000
    colours[-1], intensity[-2] = 60_001, 0.5
    source = "in.laz" if suffix == "ply" else "in.ply"
    with collected():
        cloud = sg.Cloud.from_points(points, colors=colours, intensity=intensity)
        sg.write_cloud(source, cloud if suffix == "ply" else sg.Cloud(cloud.fields, "ply", Rest([], [], [], {})))
    assert cli(f"normals {source} --facing up -o whole.{suffix}")[0] == 0
    assert cli(f"normals {source} --facing up --tile-points 9000 -o out.{suffix}")[0] == 0
    whole, tiled = (sg.read_cloud(f"{name}.{suffix}").fields for name in ("whole", "out"))
    assert list(whole) == list(tiled)
    assert ("red_value" if suffix == "ply" else "intensity_value") in whole
    assert all(each.dtype == tiled[name].dtype and np.array_equal(each, tiled[name]) for name, each in whole.items())


@pytest.mark.parametrize("suffix", ["laz", "ply", "xyz"])
def test_a_folder_is_one_survey_and_each_file_keeps_its_output(cli, suffix, capfd):
    points = np.round(hills(60_000), 4)
    ninth = np.minimum((points - FAR)[:, :2] // 16.4, 2).clip(0) @ [1, 3]
    for k in range(9):
        write(f"in/{k}.{suffix}", points[ninth == k])
    assert cli("normals in --together --tile-points 8000 --format ply -o out/")[0] == 0
    whole = sg.normals_from_points(points)
    assert (
        np.mean([np.mean(angles(sg.read_cloud(f"out/{k}.ply").normals, whole[ninth == k]) > 1) for k in range(9)])
        < 0.005
    )
    assert not hidden("out")
    for k in range(2, 9):
        Path(f"in/{k}.{suffix}").unlink()
    with collected() as said:
        assert cli("normals in -j1 -o apart/")[0] == 0
    assert "adjoin" in said.notes[0]
    assert "--together" in said.notes[0]


def test_overlapping_frames_get_no_note_about_seams(cli):
    for k in range(2):
        write(f"in/{k}.laz", hills(2000) + k)
    with collected() as said:
        assert cli("normals in -j1 -o out/")[0] == 0
    assert not any("adjoin" in each for each in said.notes)


@pytest.mark.parametrize("source", ["stations", "viewpoint", "normals", "e57", "facing"])
def test_the_sides_are_decided_for_the_whole_survey(tmp_path, sparse_sample, source):
    ball = unit(np.random.default_rng(0).normal(size=(60_000, 3)))
    options = {"stations": [FAR + 0.1, FAR - 0.1], "viewpoint": FAR, "facing": "in"}
    path = tmp_path / ("in.e57" if source == "e57" else "in.ply")
    if source == "e57":
        with pye57.E57(str(path), mode="w") as file:
            file.write_scan_raw({f"cartesian{a}": ball[:, k].copy() for k, a in enumerate("XYZ")}, translation=FAR)
    else:
        write(path, ball + FAR, normals=-ball if source == "normals" else ball)
    with collected():
        sg.normals_in_tiles(
            path, tmp_path / "out.laz", tile_points=8000, **{source: options[source]} if source in options else {}
        )
    assert angles(sg.read_cloud(tmp_path / "out.laz").normals, -ball).max() < 2


def test_points_that_are_not_finite_keep_their_rows(tmp_path):
    points = hills(30_000)
    points[::1000] = np.nan
    write(tmp_path / "in.ply", points)
    sg.normals_in_tiles(tmp_path / "in.ply", tmp_path / "out.ply", tile_points=10_000)
    assert np.array_equal(np.isnan(sg.read_cloud(tmp_path / "out.ply").normals), np.isnan(points))


def test_a_count_from_one_tile_is_told_once_and_as_a_lower_bound(tmp_path):
    write(tmp_path / "in.ply", hills(60_000))
    with collected() as said:
        sg.normals_in_tiles(tmp_path / "in.ply", tmp_path / "out.ply", tile_points=15_000, radius=0.1, facing="up")
    assert len(said.warnings) == 1
    assert said.warnings[0].startswith("At least ")


def test_tiling_starts_by_itself_when_memory_is_short(cli, monkeypatch):
    assert 1 << 20 < available_memory() <= psutil.virtual_memory().total
    write("in.las", hills(30_000))
    monkeypatch.setattr(api, "available_memory", lambda: 1 << 20)
    with collected() as said:
        assert cli("normals in.las -o out.las")[0] == 0
    assert "were processed in" in said.notes[-1]
    assert (sg.read_cloud("out.las").normals[:, 2] > 0).all()
    status, _, errors = cli("normals in.las -o out.csv")
    assert status == 1
    assert "cannot be written in pieces" in errors


def test_a_plain_laz_is_never_named_copc(cli):
    write("in/tile.laz", hills(2000))
    Path("in/tile.laz").rename("in/tile.copc.laz")
    assert cli("normals in -o out/")[0] == 0
    assert Path("out/tile.laz").exists()
    status, _, errors = cli("normals in/tile.copc.laz -o other.copc.laz")
    assert status == 1
    assert "end it in .laz" in errors


def test_bad_input_and_a_full_disk_leave_nothing(cli, monkeypatch):
    write("in.ply", hills(30_000))
    Path("cut.ply").write_bytes(Path("in.ply").read_bytes()[:-999])
    status, _, errors = cli("normals cut.ply --tile-points 9000 -o out.ply")
    assert status == 1
    assert "truncated" in errors
    assert "is also an input" in cli("normals in.ply --tile-points 9000 -o in.ply")[2]
    assert "does not apply to an image" in cli("normals depth.png --camera K.txt --tile-points 9000 -o out.png")[2]
    usage = shutil.disk_usage(".")._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    status, _, errors = cli("normals in.ply --tile-points 9000 -o out.ply")
    assert status == 1
    assert "GB free" in errors
    assert not hidden()
    assert not Path("out.ply").exists()


def start(*options):
    command = [sys.executable, "-m", "sg_normals", "normals", "in.ply", "--tile-points", "15000", "-o", "out.ply"]
    return subprocess.Popen([*command, *options], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finished_tiles():
    return [each for each in Path(".out.ply.tiles").glob("*/result-*") if each.suffix != ".partial"]


def wait_for_tiles(run, count):
    deadline = time.monotonic() + 200
    while len(finished_tiles()) < count:
        assert time.monotonic() < deadline
        assert run.poll() is None
        time.sleep(0.005)


@pytest.fixture
def uninterrupted(cli):
    """The output's bytes."""
    write("in.ply", hills(200_000))
    assert cli("normals in.ply --tile-points 15000 -o expected.ply")[0] == 0
    return Path("expected.ply").read_bytes()


def test_a_killed_run_resumes(uninterrupted):
    run = start()
    wait_for_tiles(run, 4)
    run.kill()
    run.communicate()
    done = {each: each.stat().st_mtime_ns for each in finished_tiles()}
    assert not Path("out.ply").exists()
    assert len(done) < 16

    def check_kept(fraction):
        if fraction < 1:
            assert all(each.stat().st_mtime_ns == stamp for each, stamp in done.items())

    with collected() as said:
        sg.normals_in_tiles("in.ply", "out.ply", tile_points=15_000, progress=check_kept)
    assert "Resuming" in said.notes[0]
    assert Path("out.ply").read_bytes() == uninterrupted
    assert not hidden()


def test_other_options_do_not_resume_a_cancelled_run(cli):
    write("in.ply", hills(30_000))
    with pytest.raises(sg.Cancelled):
        sg.normals_in_tiles(
            "in.ply", "out.ply", tile_points=8000, progress=lambda done: done < 0.95 and len(finished_tiles()) < 3
        )
    assert hidden() == [".out.ply.tiles"]
    sg.normals_in_tiles("in.ply", "out.ply", tile_points=8000, viewpoint=FAR - [0, 0, 1e4])
    assert (sg.read_cloud("out.ply").normals[:, 2] < 0).all()
    assert not hidden()


def test_a_cluster_gives_the_same_bytes_and_survives_a_lost_worker(uninterrupted):
    with LocalCluster(n_workers=2, **CLUSTER) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        run = start("--scheduler", cluster.scheduler_address)
        wait_for_tiles(run, 3)
        psutil.Process(victim).kill()
        assert len(finished_tiles()) < 16
        said = run.communicate(timeout=240)[0]
        assert run.returncode == 0, said
        assert Path("out.ply").read_bytes() == uninterrupted
        assert not hidden()
        sg.normals_in_tiles("in.ply", "python.ply", tile_points=15_000, client=client)
    assert Path("python.ply").read_bytes() == uninterrupted
