"""Programs written for a release keep working, and what it stored keeps opening."""

import inspect
import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
from surfaces import rmse, waves

import open3d_ext
import sg_normals as sg
from sg_normals.scenes import angles

RELEASED = Path(__file__).parents[1] / "released"
VERSIONS = ["0.1.0", "0.2.0", "0.3.0"]
INTERFACES = {version: json.loads((RELEASED / version / "interface.json").read_text()) for version in VERSIONS}
FIT_FIELDS = ["curvature_max", "curvature_min", "direction_x", "direction_y", "direction_z", "normal_error"]
DEPTH, NORMALS = waves(16, 20)


@pytest.fixture(params=VERSIONS)
def stored(request):
    return RELEASED / request.param


@pytest.mark.parametrize(
    ("version", "name"), [(each, name) for each in VERSIONS for name in INTERFACES[each]["callables"]]
)
def test_released_arguments_keep_their_place_and_default(version, name):
    before, now = INTERFACES[version]["callables"][name], interface.callables()[name]
    # An argument that had to be given may gain a default.
    required = [own for own, _, default in before if default is None]
    now = [[own, kind, None if own in required else default] for own, kind, default in now]
    positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
    # `**options` may be written out. The test below holds it to the same keywords.
    before = [each for each in before if each[:2] != ["options", "VAR_KEYWORD"]]
    assert now[: len(positional)] == positional and all(each in now for each in before)
    assert all(default is not None for *_, default in (each for each in now if each not in before))


@pytest.mark.parametrize(
    ("version", "command"), [(each, name) for each in VERSIONS for name in INTERFACES[each]["flags"]]
)
def test_released_flags_keep_their_defaults(version, command):
    assert INTERFACES[version]["flags"][command].items() <= interface.flags()[command].items()


@pytest.mark.parametrize(
    ("function", "source"),
    [
        (sg.fit_points, sg.normals_from_points),
        (sg.fit_depth, sg.normals_from_depth),
        (open3d_ext.normal_map, sg.normals_from_depth),
        (open3d_ext.fit_depth, open3d_ext.normal_map),
        (open3d_ext.point_cloud_from_rgbd, open3d_ext.normal_map),
        (open3d_ext.estimate_normals, sg.normals_from_points),
        (open3d_ext.fit_points, sg.normals_from_points),
        (open3d_ext.mesh_from_normal_map, sg.integrate_normals),
        (open3d_ext.mesh_from_normal_map, sg.Surface.to_mesh),
    ],
)
def test_a_function_that_passes_options_on_takes_them_all(function, source):
    defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    options = [each for each in inspect.signature(source).parameters.values() if each.kind is each.KEYWORD_ONLY]
    assert {each.name: each.default for each in options}.items() <= defaults.items()


def test_a_decoded_map_unpacks_into_three():
    normals, convention, basis = sg.decode_normal_map(waves()[1] * [0.5, -0.5, -0.5] + 0.5)
    assert (normals.shape, convention, basis) == ((64, 80, 3), "opengl", "detected")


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
    shutil.copytree(stored / "batch", "out")
    shutil.copy(stored / "normals.png", ".")
    assert "1 written" in cli("integrate normals.png -o out --format exr")[1]
    assert "1 skipped" in cli("integrate normals.png -o out --format exr")[1]
    now, then = (rmse(-sg.read_depth(each), DEPTH) for each in ("out/normals.exr", stored / "batch/normals.exr"))
    assert now < then < 0.4


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "laz", "csv", "xyz", "npy"])
def test_released_clouds_open_whole(version, suffix):
    extras = FIT_FIELDS if version == "0.3.0" else []
    columns = ",".join(["x,y,z,label,r,g,b,nx,ny,nz", *extras]) if suffix == "npy" else None
    cloud = sg.read_cloud(RELEASED / version / f"cloud.{suffix}", columns=columns)
    v, u = np.indices((5, 6)).reshape(2, -1)
    for name in extras:
        written = np.genfromtxt(RELEASED / version / "cloud.csv", delimiter=",", names=True)[name]
        assert np.allclose(cloud.fields[name], written, rtol=1e-6, atol=0)
    assert np.allclose(cloud.points, np.c_[u + 500000.125, v + 5400000.25, u / 2], rtol=0, atol=1e-6)
    assert np.allclose(cloud.colors * 255, np.c_[40 * v, 40 * u, 9 + 0 * u]) and (cloud.fields["label"] == 7 * u).all()
    assert angles(cloud.normals, [-0.5, 0, 1]).max() < 0.1
