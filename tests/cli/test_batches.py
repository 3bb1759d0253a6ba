import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from surfaces import disc, rmse, waves

import sg_normals as sg

SLOW = (200, 200)


def make_maps(count, shape=(64, 80)):
    for index in range(count):
        sg.write_normal_map(f"in/{index}.png", np.where(disc(shape)[..., None], waves(*shape)[1], np.nan))


def assert_all_right(count, shape=(64, 80)):
    assert sorted(path.name for path in Path("out").iterdir() if path.is_file()) == sorted(
        f"{i}.exr" for i in range(count)
    )
    assert all(rmse(-sg.read_depth(path), waves(*shape)[0]) < 0.01 for path in Path("out").glob("*.exr"))


def start(*options):
    command = [sys.executable, "-m", "sg_normals", "integrate", "in", "-o", "out", "--format", "exr", *options]
    return subprocess.Popen(command, start_new_session=True, stdout=subprocess.PIPE, text=True)


def wait_for_outputs(count):
    deadline = time.monotonic() + 120
    while len(list(Path("out").glob("*.exr"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("jobs", [1, 2])
def test_batch_goes_past_a_bad_file_and_skips_what_is_done(cli, jobs):
    make_maps(3)
    Path("in/0 bad.PNG").write_text("not a picture")
    command = f"integrate in -o out --format exr --jobs {jobs}"
    status, out, errors = cli(command)
    assert status == 1
    assert "3 written, 0 skipped as up to date, 1 failed" in out
    assert "0 bad.PNG" in errors
    assert_all_right(3)
    Path("in/0 bad.PNG").unlink()
    assert "0 written, 3 skipped" in cli(command)[1]
    os.utime("in/1.png", ns=(1, 1))
    Path("out/2.exr").unlink()
    assert "2 written, 1 skipped" in cli(command)[1]
    assert_all_right(3)
    assert "3 written" in cli(f"{command} --pixel-size 2")[1]


def test_depth_batch_equals_single_runs(cli):
    assert (
        cli("normals depth.png --camera K.txt -o single.png")[0]
        == cli("normals depth.png --camera K.txt -o out")[0]
        == 0
    )
    assert np.array_equal(sg.read_normal_map("single.png"), sg.read_normal_map("out/depth.png"), equal_nan=True)


@pytest.mark.posix
def test_outputs_never_collide_or_replace_inputs(cli):
    make_maps(2)
    Path("link").symlink_to("in")
    assert "overwritten" in cli("integrate in -o link --format png")[2]
    sg.write_normal_map("in/1.tif", waves()[1])
    status, _, errors = cli("integrate in -o out")
    assert status == 1
    assert "share the output" in errors
    assert not Path("out").exists()


@pytest.mark.posix
def test_killed_run_resumes(cli):
    make_maps(16, SLOW)
    run = start("--jobs", "2")
    wait_for_outputs(3)
    os.killpg(run.pid, signal.SIGKILL)
    run.communicate()
    assert all(sg.read_depth(path).shape == SLOW for path in Path("out").glob("*.exr"))
    Path("out/.9.exr.0123abcd.partial").write_text("half")
    status, out, _ = cli("integrate in -o out --format exr")
    assert status == 0
    assert " 0 skipped" not in out
    assert_all_right(16, SLOW)


def test_cluster_survives_a_lost_worker(cli):
    make_maps(16, SLOW)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        run = start("--scheduler", cluster.scheduler_address)
        wait_for_outputs(3)
        psutil.Process(victim).kill()
        assert len(list(Path("out").glob("*.exr"))) < 16
        out, _ = run.communicate(timeout=240)
    assert run.returncode == 0
    assert "16 written" in out
    assert_all_right(16, SLOW)


def test_masks_and_priors_pair_with_inputs_by_name(cli):
    make_maps(3)
    for index in range(2):
        sg.write_depth(f"priors/depth_{index}.exr", waves()[0] + 10 * index)
        sg.write_depth(f"masks/{index}.png", np.indices((64, 80))[1] > 30 + index, scale=255, bits=8)
    status, out, errors = cli("integrate in -o out --format exr --prior priors --mask masks -j1")
    assert status == 1
    assert "2 written" in out
    assert "2.png: the --mask folder" in errors
    for index in range(2):
        depth = sg.read_depth(f"out/{index}.exr")
        assert np.nanmax(np.abs(depth - waves()[0] - 10 * index)) < 0.1
        assert np.isfinite(depth[32]).argmax() == 31 + index


def test_another_versions_outputs_are_redone(cli, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr("sg_normals.cli.jobs.__version__", "0.1.0")
        cli("integrate map.png -o out")
    assert "1 written" in cli("integrate map.png -o out")[1]


def test_a_record_names_its_input(cli):
    for folder, sign in (("left", 1), ("right", -1)):
        sg.write_normal_map(f"{folder}/0.npy", waves()[1] * [sign, sign, 1])
        os.utime(f"{folder}/0.npy", ns=(1, 1))
        _, out, errors = cli(f"integrate {folder} -o out --format exr")
        assert "1 written" in out
        assert rmse(-sg.read_depth("out/0.exr"), sign * waves()[0]) < 0.01
    assert "had been made from" in errors
    assert "right" in Path("out/.sg-normals/0_exr").read_text()


def test_an_objs_companions_replace_no_input_and_no_output(cli):
    for name in ("in/wall.png", "in/wall_texture.png", "two/a b.png", "two/a_b.png"):
        sg.write_normal_map(name, waves()[1])
    for arguments, words in (
        ("in/wall_texture.png -o in/wall.obj", "also an input"),
        ("map.png -o wall.obj --preview wall_texture.png", "two outputs"),
        ("in -o in --format obj", "also an input"),
        ("two -o out --format obj", "would share"),
    ):
        status, _, errors = cli(f"integrate {arguments} --color map.png")
        assert status == 1
        assert words in errors
    assert not list(Path().rglob("*.obj"))


@pytest.mark.posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_rewrite_keeps_the_permissions(tmp_path, mode):
    (tmp_path / "d.png").touch()
    (tmp_path / "d.png").chmod(mode)
    sg.write_depth(tmp_path / "d.png", waves()[0])
    assert (tmp_path / "d.png").stat().st_mode & 0o777 == mode
