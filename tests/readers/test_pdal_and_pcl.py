"""PDAL and PCL read what we write, with no options. `make test-readers` installs them."""

import subprocess
from pathlib import Path

import laspy
import numpy as np
import pytest

import sg_normals as sg

RANDOM = np.random.default_rng(0)
POINTS = (RANDOM.random((300, 3)) * [40, 30, 2]).round(3)
NORMALS = np.tile([0.6, 0, 0.8], (300, 1))
COLOURS = RANDOM.integers(256, size=(300, 3), dtype=np.uint8)


def cloud_from(source):
    if source == "arrays":
        return sg.Cloud.from_points(POINTS, normals=NORMALS, colors=COLOURS)
    header = laspy.LasHeader(point_format=3, version=source)
    header.scales = [0.001] * 3
    tile = laspy.LasData(header)
    tile.xyz = POINTS
    tile.red, tile.green, tile.blue = COLOURS.T.astype(np.uint16) * 257
    tile.write("in.las")
    return sg.read_cloud("in.las").with_normals(NORMALS)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:.*cannot hold")
@pytest.mark.parametrize("source", ["arrays", "1.2", "1.4"])
@pytest.mark.parametrize("suffix", ["las", "laz", "ply", "pcd"])
def test_pdal(source, suffix):
    sg.write_cloud(f"out.{suffix}", cloud_from(source))
    subprocess.run(["pdal", "translate", f"out.{suffix}", "seen.csv"], check=True)
    seen = np.genfromtxt("seen.csv", delimiter=",", names=True, case_sensitive="lower")
    columns = {name.replace("_", ""): seen[name] for name in seen.dtype.names}
    assert np.allclose([columns[axis] for axis in "xyz"], POINTS.T, atol=1e-3)
    assert np.allclose([columns[f"normal{axis}"] for axis in "xyz"], NORMALS.T, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*cannot hold")
@pytest.mark.parametrize("source", ["arrays", "1.2"])
@pytest.mark.parametrize("suffix", ["pcd", "ply"])
def test_pcl(source, suffix):
    sg.write_cloud(f"out.{suffix}", cloud_from(source))
    if suffix == "ply":
        subprocess.run(["pcl_ply2pcd", "out.ply", "out.pcd"], check=True)
    subprocess.run(["pcl_convert_pcd_ascii_binary", "out.pcd", "seen.pcd", "0"], check=True)
    assert "normal_x normal_y normal_z" in Path("seen.pcd").read_text()
    seen = sg.read_cloud("seen.pcd")
    assert np.allclose(seen.points, POINTS, atol=1e-4)
    assert np.allclose(seen.normals, NORMALS, atol=1e-6)
    assert np.array_equal(np.rint(seen.colors * 255), COLOURS)
