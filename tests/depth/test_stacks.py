"""Stacks of frames, batches of clouds, and trees of scenes."""

from pathlib import Path

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life, unit
from sg_normals.support.notices import collected

SCENES = [still_life(64, 48, field_of_view=40 + 15 * seed, seed=seed) for seed in range(3)]
DEPTHS = np.stack([sensor_depth(each, noise=0.5) for each in SCENES])
CAMERAS = [each.camera for each in SCENES]
MATRICES = np.stack([each.matrix for each in CAMERAS])


def same(first, second):
    return np.array_equal(first, second, equal_nan=True)


@pytest.mark.parametrize("cameras", [CAMERAS, MATRICES, MATRICES.tolist()])
@pytest.mark.parametrize("layout", [np.s_[:], np.s_[:, None], np.s_[..., None]])
def test_each_frame_gets_its_own_camera_mask_and_noise(cameras, layout):
    masks, noises = np.random.default_rng(0).random(DEPTHS.shape) > 0.1, [0.01, 0.02, 0.03]
    expected = [
        sg.normals_from_depth(depth, camera, mask=mask, noise=noise)
        for depth, camera, mask, noise in zip(DEPTHS, CAMERAS, masks, noises, strict=True)
    ]
    assert same(sg.normals_from_depth(DEPTHS[layout], cameras, mask=masks[layout], noise=noises), expected)


def test_one_matrix_serves_every_function_and_a_stack_of_one_stays_a_stack():
    one = DEPTHS[1], CAMERAS[0]
    assert same(sg.normals_from_depth(DEPTHS[1], MATRICES[0]), sg.normals_from_depth(*one))
    assert same(sg.fit_depth(DEPTHS, MATRICES[0]).curvatures[1], sg.fit_depth(*one).curvatures)
    assert same(sg.denoise_depth(DEPTHS[:, None], MATRICES[0])[1, 0], sg.denoise_depth(*one))
    assert sg.normals_from_depth(DEPTHS[:1], MATRICES[0]).shape == (1, 48, 64, 3)


def test_three_channels_are_still_points():
    v, u = np.indices((48, 64))
    points = CAMERAS[0].back_project(u, v, DEPTHS[0])
    assert same(sg.normals_from_depth(np.stack([points] * 2))[1], sg.normals_from_depth(points))
    with pytest.raises(sg.InputError):
        sg.normals_from_depth(points, CAMERAS[0])


def test_errors_name_the_frame_or_the_count():
    with pytest.raises(sg.InputError, match="camera has 2 entries for a batch of 3"):
        sg.normals_from_depth(DEPTHS, MATRICES[:2])
    with pytest.raises(sg.InputError, match=r"frame 1: .* transposed"):
        sg.normals_from_depth(DEPTHS, [MATRICES[0], MATRICES[1].T, MATRICES[2]])


def balls(order):
    random = np.random.default_rng(0)
    truth = unit(random.normal(size=(5, 600, 3)))
    if order == "sorted":
        cells = np.floor(truth * 5) @ [1, 20, 400]
        truth = np.take_along_axis(truth, np.argsort(cells)[..., None], axis=1)
    centres = random.normal(0, 0.3, (5, 1, 3))
    return truth * random.uniform(0.5, 1, (5, 1, 1)) + centres, truth, centres[:, 0]


@pytest.mark.parametrize("order", ["random", "sorted"])
def test_separate_clouds_are_estimated_alone(order):
    batch, truth, centres = balls(order)
    batch[2, 500:] = 0
    with collected() as said:
        normals = sg.normals_from_points(batch)
    assert "5 separate clouds" in said.notes[0]
    assert same(normals[1], sg.normals_from_points(batch[1]))
    assert np.isnan(normals[2, 500:]).all()
    assert angles(sg.fit_points(batch, viewpoint=centres).normals, -truth)[:, :500].mean() < 0.5
    assert same(sg.orient_normals(batch[:2], -truth[:2]), truth[:2])


def test_the_option_states_it_either_way():
    batch = balls("random")[0]
    assert same(sg.normals_from_points(batch, batch=False).reshape(-1, 3), sg.normals_from_points(batch.reshape(-1, 3)))
    alike = batch[0] * np.array([1, 1.01])[:, None, None]
    assert same(sg.normals_from_points(alike, batch=True)[1], sg.normals_from_points(alike[1]))
    with pytest.raises(sg.InputError, match=r"\(B, N, 3\)"):
        sg.normals_from_points(batch[0], batch=True)


def test_lines_that_lie_far_apart_are_one_surface():
    x, y = np.meshgrid(np.linspace(0, 1, 60), np.arange(5) * 0.2)
    with collected() as said:
        sg.normals_from_points(np.dstack([x, y + 0.1 * x * x, 0.1 * x * y]), neighbors=60)
    assert not any("separate" in each for each in said.notes)


@pytest.mark.parametrize("names", [("0", "0"), ("a", "b")])
@pytest.mark.parametrize("inputs", ["scans/s0/depth scans/s1/depth", "scans/s0/depth/{}.exr scans/s1/depth/{}.exr"])
def test_a_data_set_keeps_its_tree(cli, names, inputs):
    for index, name in enumerate(names):
        sg.write_depth(f"scans/s{index}/depth/{name}.exr", DEPTHS[index])
    command = f"normals {inputs.format(*names)} --fov 50 --format npy -j 1 -o out/"
    assert f"wrote {Path('out/s1/depth', names[1])}.npy" in cli(command)[1]
    for index, name in enumerate(names):
        expected = sg.normals_from_depth(DEPTHS[index], sg.Pinhole.from_fov(50, (48, 64)))
        assert np.allclose(np.load(f"out/s{index}/depth/{name}.npy"), expected, atol=1e-3, equal_nan=True)
    assert len(list(Path("out").rglob("*.npy"))) == 2
    assert "2 skipped" in cli(command)[1]
