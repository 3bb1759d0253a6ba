"""A tiled run owns its work: nothing of it is lost, and nothing of another run gets in."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import laspy
import numpy as np
import pytest
from distributed import Client
from test_tiles import FAR, hidden, hills, write

import sg_normals as sg
from sg_normals.support import cluster
from sg_normals.support.notices import collected
from sg_normals.surveys import api, running

UPWARD = np.array([0, 0, 900])
ABOVE, BELOW = FAR + UPWARD, FAR - UPWARD


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(output="out.ply", viewpoint=ABOVE, tile_points=8000, until=2, **options):
    options.setdefault("progress", lambda done: done < until)
    with suppress(sg.Cancelled):
        sg.normals_in_tiles("in.ply", output, viewpoint=viewpoint, tile_points=tile_points, **options)


def share_up(path="out.ply"):
    return np.mean(sg.read_cloud(path).normals[:, 2] > 0)


@pytest.fixture
def fitted(monkeypatch):
    """The tiles that are fitted from now on."""
    calls, plain = [], running.fit_tile
    monkeypatch.setattr(running, "fit_tile", lambda *given: (plain(*given), calls.append(given[1:3])))
    return calls


@pytest.mark.parametrize("seed", range(4))
def test_a_run_that_is_interrupted_at_random_gives_the_same_files(seed, monkeypatch):
    points = hills(16_000)
    sources = ["a.ply", "b.laz"]
    for name, part in zip(sources, np.split(points[np.argsort(points[:, 0])], 2), strict=True):
        write(name, part)
    sg.normals_in_tiles(sources, [f"whole/{each}" for each in sources], tile_points=4000)
    random, left = np.random.default_rng(seed), [0]

    def interrupting(step):
        def interrupted(*given):
            left[0] -= 1
            if not left[0]:
                raise KeyboardInterrupt
            return step(*given)

        return interrupted

    # At a progress report, or just before a finished file or folder takes its name.
    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, interrupting(getattr(Path, name)))
    interruptions = 0
    while not left[0]:
        left[0] = int(random.integers(1, 12 + 3 * interruptions))
        with suppress(KeyboardInterrupt):
            outputs = [f"out/{each}" for each in sources]
            sg.normals_in_tiles(sources, outputs, tile_points=4000, progress=interrupting(lambda done: True))
        interruptions += 1
    assert interruptions > 3
    assert all(Path("out", each).read_bytes() == Path("whole", each).read_bytes() for each in sources)
    assert not hidden("out")


def test_a_second_run_on_one_output_is_refused():
    write("in.ply", hills(10_000))

    def start_another(done):
        with pytest.raises(sg.InputError, match="another run is writing"):
            run(viewpoint=BELOW)

    run(progress=lambda done: start_another(done) if 0 < done < 1 else None)
    assert share_up() == 1


def test_runs_with_other_options_or_similar_names_stay_apart(fitted):
    write("in.ply", hills(30_000))
    first, second = (f"{start}{'x' * 240}.ply" for start in "ab")
    run(first, BELOW, until=0.6)
    run(first, ABOVE, until=0.6)
    run(second, BELOW)
    fitted.clear()
    run(first, ABOVE)
    assert 0 < len(fitted) < 4
    assert (share_up(first), share_up(second)) == (1, 0)
    assert not hidden()


def test_an_input_that_changes_is_noticed_even_with_its_old_time():
    points = hills(5000)
    write("in.ply", points)
    status = os.stat("in.ply")

    def reverse(done):
        if 0.5 < done < 0.85:
            write("in.ply", points[::-1])
            os.utime("in.ply", ns=(status.st_atime_ns, status.st_mtime_ns))

    with pytest.raises(sg.InputError, match="changed while"):
        run(progress=reverse)
    assert not Path("out.ply").exists()


def test_a_nearly_full_disk_keeps_and_uses_the_finished_tiles(monkeypatch, fitted):
    write("in.ply", hills(30_000))
    run(until=0.88)
    fitted.clear()
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=1000))
    run()
    assert not fitted
    assert share_up() == 1


def test_smaller_tiles_take_over_the_unfinished_ones(fitted):
    write("in.ply", hills(40_000))
    run("whole.ply")
    run(tile_points=20_000, until=0.6)
    fitted.clear()
    run(tile_points=5000)
    assert fitted == [(8, tile) for tile in range(4, 8)]
    assert np.allclose(sg.read_cloud("out.ply").normals, sg.read_cloud("whole.ply").normals, atol=0.02)


def test_files_without_points_do_not_stop_a_survey():
    points = hills(8000)
    write("a.las", points)
    laspy.LasData(laspy.LasHeader(point_format=6, version="1.4")).write("b.las")
    Path("c.ply").touch()
    write("d.las", FAR + 60 + np.random.default_rng(0).random((60, 3)) * 5)
    names = ["b.las", "a.las", "c.ply", "d.las"]
    with collected() as said:
        sg.normals_in_tiles(names, [f"out/{each}" for each in names], facing="up", max_error=2)
    assert os.listdir("out") == ["a.las"]
    assert sum("no output" in each for each in said.warnings) == 3


def test_an_organised_cloud_keeps_its_grid():
    v, u = np.indices((60, 80))
    depth = np.where(np.hypot(u - 40, v - 30) < 9, 0, 2 + 0.002 * u)
    sg.write_cloud("in.pcd", sg.Cloud.from_points(sg.Pinhole.from_fov(55, u.shape).back_project(u, v, depth)))
    sg.normals_in_tiles("in.pcd", "out.pcd", tile_points=1000)
    whole = sg.normals_from_points(sg.read_cloud("in.pcd"))
    assert sg.read_cloud("out.pcd").shape == u.shape
    assert np.array_equal(sg.read_cloud("out.pcd").normals, whole.reshape(-1, 3), equal_nan=True)


def test_wide_rows_count_toward_the_need_for_tiles(monkeypatch):
    write("plain.ply", hills(1000))
    write("wide.ply", hills(1000), **{f"feature_{k}": np.zeros(1000, np.float32) for k in range(40)})
    monkeypatch.setattr(api, "available_memory", lambda: 400_000)
    fits = [api.fits_in_memory(Path(each), 1000, api.Attributes()) for each in ("plain.ply", "wide.ply")]
    assert fits == [True, False]


def test_a_local_cluster_restores_its_threads_and_another_release_is_named(monkeypatch):
    write("in.ply", hills(3000))
    monkeypatch.delenv("SG_NORMALS_THREADS", raising=False)
    before = dict(os.environ)
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        run(client=client)
        monkeypatch.setattr(cluster, "__version__", "9.9")
        with pytest.raises(OSError, match=rf"sg-normals is {sg.__version__}; install 9\.9"):
            run(client=client)
    assert all(os.environ.get(name) == before.get(name) for name in ("SG_NORMALS_THREADS", "OMP_NUM_THREADS"))


def street():
    random = np.random.default_rng(0)
    along, across = random.uniform([0, -5], [40, 25], (12_000, 2)).T
    points = np.c_[along, across.clip(None, 15), (across - 15).clip(0)] + random.normal(0, 0.01, (12_000, 3))
    steps = np.arange(-20, 60.0)
    passes = [np.c_[steps, 0 * steps + y, 0 * steps + 2, start + steps / 5] for start, y in ((1000, 0), (1100, 27))]
    return sg.Cloud.from_points(points + FAR, gps_time=1000 + along / 5), np.vstack(passes) + np.append(FAR, 0)


@pytest.mark.parametrize("options", ["", "--tile-points 3000"])
@pytest.mark.parametrize("is_titled", [True, False])
def test_a_point_faces_the_pass_that_measured_it(cli, options, is_titled):
    cloud, trajectory = street()
    sg.write_cloud("in.las", cloud)
    rows = np.c_[trajectory[:, [3, 0, 1, 2]], np.tile([0, 0, 0, 1], (160, 1))]
    np.savetxt("path.txt", rows, header="time x y z qx qy qz qw" if is_titled else "", comments="")
    assert cli(f"normals in.las --stations path.txt {options} -o out.las")[0] == 0
    assert (sg.read_cloud("out.las").normals[cloud.points[:, 2] > FAR[2] + 0.5, 1] < 0).all()


def test_times_on_another_clock_are_warned_of_and_not_used():
    cloud, trajectory = street()
    with pytest.warns(sg.InputWarning, match="times do not match"):
        normals = sg.normals_from_points(cloud, stations=trajectory + np.array([0, 0, 0, 1e9]))
    assert np.array_equal(normals, sg.normals_from_points(cloud, stations=trajectory[:, :3]))


@pytest.mark.parametrize(("columns", "shift", "words"), [([1, 0, 2], 0, "swapped"), ([0, 1, 2], FAR, "another frame")])
def test_stations_far_from_the_cloud_are_refused(columns, shift, words):
    cloud, trajectory = street()
    sg.write_cloud("in.ply", cloud)
    with pytest.raises(sg.InputError, match=words):
        sg.normals_from_points(cloud, stations=trajectory[:, columns] - shift)
    with pytest.raises(sg.InputError, match=words):
        sg.normals_in_tiles("in.ply", "out.ply", stations=trajectory[:, columns] - shift)
