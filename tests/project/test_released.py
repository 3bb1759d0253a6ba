"""What a release stored keeps opening."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from surfaces import rmse, waves

import sg_normals as sg
from sg_normals.scenes import angles

RELEASED = Path(__file__).parents[1] / "released"
VERSIONS = ["0.1.0", "0.2.0", "0.3.0", "0.4.0"]
FIT_FIELDS = ["curvature_max", "curvature_min", "direction_x", "direction_y", "direction_z", "normal_error"]
DEPTH, NORMALS = waves(16, 20)


@pytest.fixture(params=VERSIONS)
def stored(request):
    return RELEASED / request.param


@pytest.mark.parametrize("suffix", ["png", "tif", "exr", "pfm", "npy"])
def test_released_depth_reads_as_data(stored, suffix):
    assert np.allclose(sg.read_depth(stored / f"depth.{suffix}", scale=1000), DEPTH + 10, atol=6e-4)


@pytest.mark.parametrize(
    ("suffix", "degrees"), [("png", 0.01), ("tif", 0.01), ("exr", 0.01), ("npy", 0.01), ("tga", 0.5)]
)
def test_released_normal_maps_read_as_data(stored, suffix, degrees):
    assert b"sRGB" in (RELEASED / "0.1.0/normals.png").read_bytes()
    assert angles(sg.read_normal_map(stored / f"normals.{suffix}"), NORMALS).max() < degrees


def test_a_released_batch_folder_can_be_resumed(cli, stored):
    # A checkout gives the files any times.
    shutil.copytree(stored / "batch", "out", copy_function=shutil.copy)
    shutil.copy(stored / "normals.png", ".")
    assert "1 written" in cli("integrate normals.png -o out --format exr")[1]
    assert "1 skipped" in cli("integrate normals.png -o out --format exr")[1]
    now, then = (rmse(-sg.read_depth(each), DEPTH) for each in ("out/normals.exr", stored / "batch/normals.exr"))
    assert now <= then < 0.4


def test_an_edited_output_of_a_released_batch_is_left_alone(cli, stored):
    shutil.copytree(stored / "batch", "out", copy_function=shutil.copy)
    shutil.copy(stored / "normals.png", ".")
    Path("out/normals.exr").write_text("mine")
    assert "--force" in cli("integrate normals.png -o out --format exr")[2]
    assert Path("out/normals.exr").read_text() == "mine"


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "laz", "csv", "xyz", "npy"])
def test_released_clouds_open_whole(version, suffix):
    extras = FIT_FIELDS if version >= "0.3.0" else []
    columns = ",".join(["x,y,z,label,r,g,b,nx,ny,nz", *extras]) if suffix == "npy" else None
    cloud = sg.read_cloud(RELEASED / version / f"cloud.{suffix}", columns=columns)
    v, u = np.indices((5, 6)).reshape(2, -1)
    for name in extras:
        written = np.genfromtxt(RELEASED / version / "cloud.csv", delimiter=",", names=True)[name]
        assert np.allclose(cloud.fields[name], written, rtol=1e-6, atol=0)
    assert np.allclose(cloud.points, np.c_[u + 500000.125, v + 5400000.25, u / 2], rtol=0, atol=1e-6)
    assert np.allclose(cloud.colors * 255, np.c_[40 * v, 40 * u, 9 + 0 * u])
    assert (cloud.fields["label"] == 7 * u).all()
    assert angles(cloud.normals, [-0.5, 0, 1]).max() < 0.1
