"""The command's denoising, methods, moulds and inferred priors, and what other programs need of its clouds."""

from pathlib import Path

import laspy
import numpy as np
import open3d as o3d
import pytest
from surfaces import CAMERA, ball, rmse, waves

import sg_normals as sg
from sg_normals.cli.main import main
from sg_normals.scenes import angles, unit


def test_denoise_keeps_the_unit_the_type_and_the_missing_pixels(cli):
    truth = 1000 * ball()[0]
    sg.write_depth("noisy.png", truth + np.random.default_rng(0).normal(0, 4, truth.shape), scale=1)
    assert cli("denoise noisy.png --camera K.txt -o clean.png")[0] == 0
    clean = np.asarray(o3d.io.read_image("clean.png"))
    assert clean.dtype == np.uint16
    assert np.array_equal(clean == 0, np.isnan(truth))
    assert np.nanmedian(np.abs(clean - truth)) < 1.2


@pytest.mark.parametrize(
    ("flags", "options"), [("--method savgol", {"method": "savgol"}), ("--downscale 2", {"downscale": 2})]
)
def test_the_depth_options_reach_the_estimator(cli, flags, options):
    assert cli(f"normals depth.png --camera K.txt {flags} -o normals.npy")[0] == 0
    expected = sg.normals_from_depth(sg.read_depth("depth.png"), CAMERA, **options)
    assert np.allclose(np.load("normals.npy"), expected, atol=1e-3, equal_nan=True)


def test_integrate_takes_the_published_method_and_inverts(cli):
    for flags, name in (("", "plain"), ("--method savgol", "savgol"), ("--invert", "mould")):
        assert cli(f"integrate map.png --convention opengl {flags} -o {name}.npy")[0] == 0
    published = sg.integrate_normals(sg.read_normal_map("map.png", convention="opengl"), method="savgol")
    assert rmse(np.load("savgol.npy"), -published.depth) < 1e-4 < rmse(np.load("plain.npy"), -published.depth)
    assert rmse(np.load("mould.npy"), -np.load("plain.npy")) < 1e-4


@pytest.mark.parametrize("command", ["integrate", "relief"])
def test_a_picture_whose_white_is_near_is_recognised(cli, capfd, command):
    sg.write_depth("near.png", -waves()[0], bits=8)
    with pytest.raises(SystemExit):
        main(f"{command} map.png --prior near.png -o height.npy".split())
    assert "taken as inverse depth" in capfd.readouterr().err
    assert np.corrcoef(np.load("height.npy").ravel(), -waves()[0].ravel())[0, 1] > 0.9


def test_a_cloud_from_depth_has_floats_unless_they_would_lose_its_shape(cli):
    np.save("far.npy", 1e6 + waves()[0])
    assert cli("normals depth.png --camera K.txt --denoise -o near.ply")[0] == 0
    assert cli("normals far.npy --pixel-size 1 -o far.ply")[0] == 0
    assert b"property float x" in Path("near.ply").read_bytes()[:300]
    assert np.array_equal(sg.read_cloud("far.ply").fields["z"], np.load("far.npy").ravel())


def test_a_new_las_file_has_the_wkt_bit_and_return_numbers(cli):
    assert cli("normals depth.png --camera K.txt --depth-scale 10000 -o cloud.las")[0] == 0
    written = laspy.read("cloud.las")
    assert written.header.global_encoding.wkt
    assert written.header.number_of_points_by_return[0] == len(written.points)
    assert set(written.return_number) == set(written.number_of_returns) == {1}


def test_a_larger_colour_image_is_reduced(cli):
    colour = np.zeros((450, 600, 3), np.uint8)
    colour[:, 300:] = 255, 100, 0
    o3d.io.write_image("colour.png", o3d.geometry.Image(colour))
    assert cli("normals depth.png --camera K.txt --color colour.png --keep-grid -o cloud.pcd")[0] == 0
    colours = np.rint(255 * sg.read_cloud("cloud.pcd").colors).reshape(60, 80, 3)
    assert not colours[:, :40].any()
    assert (colours[:, 40:] == (255, 100, 0)).all()


def test_another_resolutions_intrinsics_get_one_warning(cli):
    Path("colour.txt").write_text("1450 1450 960 720")
    assert cli("normals depth.png --camera colour.txt -o normals.png")[2].count("another resolution") == 1


def test_an_arrays_normals_are_told_from_its_directions_of_curvature(cli):
    sg.write_cloud("ball.ply", sg.Cloud.from_points(points := unit(np.random.default_rng(0).normal(size=(500, 3)))))
    assert cli("normals ball.ply --curvature --error -o fit.npy")[0] == 0
    assert angles(sg.read_cloud("fit.npy").normals, points).max() < 1
