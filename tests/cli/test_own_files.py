"""A batch and the demo replace only what they wrote, and nobody has edited since."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.cli.records import Record

BATCH = "normals depth.png --camera K.txt -o out/"


@pytest.mark.parametrize(("options", "name"), [("", "depth.png"), ("--error", "depth_error.exr")])
def test_a_file_that_the_batch_never_wrote_is_left_alone(cli, options, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    status, _, errors = cli(f"{BATCH} {options}")
    assert status == 1
    assert f"{name} was not written by this command" in errors
    assert Path("out", name).read_text() == "mine"
    assert "1 written" in cli(f"{BATCH} {options} --force")[1]


def test_an_edit_that_keeps_the_size_is_noticed(cli):
    cli(BATCH)
    edited = Path("out/depth.png").read_bytes()[::-1]
    Path("out/depth.png").write_bytes(edited)
    assert "was changed after it was written" in cli(BATCH)[2]
    assert Path("out/depth.png").read_bytes() == edited


def test_a_copied_folder_is_still_the_batchs_own(cli):
    cli(BATCH)
    shutil.copytree("out", "copy", copy_function=shutil.copy)
    assert "1 skipped" in cli(BATCH.replace("out/", "copy/"))[1]
    assert "1 written" in cli(BATCH.replace("out/", "copy/ --downscale 2"))[1]


def test_a_run_that_dies_just_after_writing_resumes(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Record, "finish", lambda *_: 1 / 0)
        cli(BATCH)
    assert Path("out/depth.png").exists()
    assert "1 written" in cli(BATCH)[1]


def test_a_survey_leaves_other_files_alone(cli):
    for folder in ("strips", "out"):
        sg.write_cloud(f"{folder}/a.ply", sg.Cloud.from_points(np.random.default_rng(0).random((500, 3)) * [9, 9, 0]))
    assert "--force" in cli("normals strips --together -o out")[2]
    assert cli("normals strips --together -o out --force")[0] == 0
    assert cli("normals strips --together -o out")[0] == 0


def test_the_demo_leaves_other_files_alone(cli):
    Path("mesh.ply").write_text("mine")
    assert "mesh.ply was not written by this command" in cli("demo -o .")[2]
    assert Path("mesh.ply").read_text() == "mine"
    assert Path("demo.png").exists()


@pytest.mark.posix
@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_a_stopped_run_leaves_no_partial_file_for_good(cli, stop):
    sg.write_normal_map("large.png", np.tile([0.1, 0, -1], (700, 700, 1)))
    run = subprocess.Popen([sys.executable, "-m", "sg_normals", "integrate", "large.png", "-o", "out/mesh.obj"])
    while run.poll() is None and not list(Path().glob("out/.mesh*")):
        time.sleep(0.01)
    time.sleep(0.05)
    getattr(run, stop)()
    run.wait()
    assert len(os.listdir("out")) == (stop == "kill")
    cli("integrate map.png -o out/mesh.obj")
    assert os.listdir("out") == ["mesh.obj"]
