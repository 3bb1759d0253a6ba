"""Programs written for 0.1.0 keep working, and what it stored keeps opening."""

import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
from surfaces import rmse, waves

import sg_normals as sg
from sg_normals.scenes import angles

RELEASED = Path(__file__).parent / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
DEPTH, NORMALS = waves(16, 20)


@pytest.mark.parametrize("name", INTERFACE["callables"])
def test_released_arguments_keep_their_place_and_default(name):
    before, now = INTERFACE["callables"][name], interface.callables()[name]
    positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional and all(each in now for each in before)
    assert all(default is not None for *_, default in (each for each in now if each not in before))


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_released_flags_keep_their_defaults(command):
    assert INTERFACE["flags"][command].items() <= interface.flags()[command].items()


def test_a_decoded_map_unpacks_into_three():
    normals, convention, basis = sg.decode_normal_map(waves()[1] * [0.5, -0.5, -0.5] + 0.5)
    assert (normals.shape, convention, basis) == ((64, 80, 3), "opengl", "detected")


@pytest.mark.parametrize("suffix", ["png", "tif", "exr", "pfm", "npy"])
def test_released_depth_reads_as_data(suffix):
    assert np.allclose(sg.read_depth(RELEASED / f"depth.{suffix}", scale=1000), DEPTH + 10, atol=6e-4)


@pytest.mark.parametrize(
    ("suffix", "degrees"), [("png", 0.01), ("tif", 0.01), ("exr", 0.01), ("npy", 0.01), ("tga", 0.5)]
)
def test_released_normal_maps_read_as_data(suffix, degrees):
    assert b"sRGB" in (RELEASED / "normals.png").read_bytes()
    assert angles(sg.read_normal_map(RELEASED / f"normals.{suffix}"), NORMALS).max() < degrees


def test_a_released_batch_folder_can_be_resumed(cli):
    shutil.copytree(RELEASED / "batch", "out")
    shutil.copy(RELEASED / "normals.png", ".")
    assert "1 written" in cli("integrate normals.png -o out --format exr")[1]
    assert "1 skipped" in cli("integrate normals.png -o out --format exr")[1]
    assert rmse(sg.read_depth("out/normals.exr"), sg.read_depth(RELEASED / "batch/normals.exr")) < 0.05
