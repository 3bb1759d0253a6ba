import numpy as np
import open3d as o3d
import pytest

import sg_normals as sg
from sg_normals.detailing.vectors import edge_numbers
from sg_normals.scenes import unit

SQUARE, HALVES = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]), np.array([[0, 1, 2], [0, 2, 3]])
FLAT = np.full((64, 64, 3), (0.5, 0.5, 1))


def height(x, y):
    return 0.02 * np.sin(4 * np.pi * x) * np.sin(6 * np.pi * y)


def ripples(green=1):
    x, y = np.meshgrid((np.arange(96) + 0.5) / 96, (np.arange(96)[::-1] + 0.5) / 96)
    slopes = height(x + 1e-20j, y).imag * 1e20, height(x, y + 1e-20j).imag * 1e20
    return unit(np.dstack([-slopes[0], -green * slopes[1], np.ones_like(x)])) / 2 + 0.5


@pytest.mark.parametrize("green", [1, -1])
@pytest.mark.parametrize("size", [1e-4, 1, 1e5])
def test_a_square_takes_the_maps_height_in_any_unit(size, green):
    mesh = sg.apply_normal_map(SQUARE * size, HALVES, sg.UVNormalMap(ripples(green), SQUARE[:, :2]))
    x, y, z = mesh.vertices.T / size
    assert np.abs(z - height(x, y)).max() < 6e-4
    assert np.allclose(mesh.carry(SQUARE[HALVES][..., :2]), mesh.vertices[mesh.faces][..., :2] / size, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_closed_mesh_stays_closed_within_its_budget_and_a_flat_map_rounds_it(seed):
    ball, random = o3d.geometry.TriangleMesh.create_sphere(1, 8), np.random.default_rng(seed)
    vertices, faces, budget = np.asarray(ball.vertices), np.asarray(ball.triangles), random.integers(3000, 9000)
    # Every face is its own island, with its own vertices.
    split, uv = vertices[faces].reshape(-1, 3), random.random((len(faces), 3, 2))
    mesh = sg.apply_normal_map(split, np.arange(len(split)).reshape(-1, 3), sg.UVNormalMap(FLAT, uv), max_faces=budget)
    assert budget / 2 < len(mesh.faces) <= budget
    assert (np.bincount(edge_numbers(mesh.faces).ravel()) == 2).all()
    plain = 1 - np.linalg.norm(vertices[faces].mean(axis=1), axis=1).mean()
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 1).mean() < plain / 2.5


def test_faces_without_a_map_stay_and_progress_can_cancel():
    layer = sg.UVNormalMap(ripples(), SQUARE[:, :2], faces=[True, False])
    mesh = sg.apply_normal_map(SQUARE, HALVES, layer)
    assert np.abs(mesh.vertices[mesh.faces[mesh.source == 1], 2]).max() < 1e-4 < 0.015 < mesh.vertices[:, 2].max()
    with pytest.raises(sg.Cancelled):
        sg.apply_normal_map(SQUARE, HALVES, layer, progress=lambda done: done < 0.5)


@pytest.mark.parametrize(
    ("faces", "layer", "words"),
    [
        ([[0, 1, 2, 3]], sg.UVNormalMap(FLAT, SQUARE[:, :2]), "triangulate"),
        ([[0, 1, 7]], sg.UVNormalMap(FLAT, SQUARE[:, :2]), "0 to 3"),
        (HALVES, sg.UVNormalMap(FLAT, SQUARE), "uv must have shape"),
        (HALVES, sg.UVNormalMap(FLAT, np.zeros((4, 2))), "unwrap"),
        (HALVES, sg.UVNormalMap(FLAT[..., 0], SQUARE[:, :2]), "bump"),
        (HALVES, FLAT, "UVNormalMap"),
    ],
)
def test_bad_arguments(faces, layer, words):
    with pytest.raises(sg.InputError, match=words):
        sg.apply_normal_map(SQUARE, faces, layer)
