"""No map may damage a model."""

import numpy as np
import open3d as o3d
import pytest
import scipy.ndimage

import sg_normals as sg
from sg_normals.detailing.packing import separate_islands
from sg_normals.detailing.rays import TriangleTree, nearest
from sg_normals.detailing.vectors import Neighbours, open_edge_count
from sg_normals.scenes import unit
from sg_normals.support.notices import collected

pytestmark = pytest.mark.filterwarnings("ignore::sg_normals.InputWarning")
MESHES = o3d.geometry.TriangleMesh


def arrays(mesh, scale=1):
    return np.asarray(mesh.vertices) * scale, np.asarray(mesh.triangles)


def wild_map(random, vertices, faces):
    """Smooth random tilts, which are no surface's."""
    tilts = scipy.ndimage.gaussian_filter(random.normal(size=(96, 96, 2)), (6, 6, 0), mode="wrap")
    image = unit(np.dstack([0.5 * tilts / tilts.std(), np.ones((96, 96))])) / 2 + 0.5
    uv = separate_islands(vertices[faces], np.arange(len(faces)), 96**2).uv
    return sg.UVNormalMap(image, uv, space="tangent", convention="opengl")


def crosses(corners):
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


@pytest.mark.parametrize("seed", range(3))
def test_lines_meet_what_open3d_says(seed):
    random, (vertices, faces) = np.random.default_rng(seed), arrays(MESHES.create_torus(), 10.0 ** (seed - 1))
    starts, ways = random.normal(size=(500, 3)) * vertices.std(), unit(random.normal(size=(500, 3)))
    hits = TriangleTree(vertices[faces]).crossings(starts, ways, np.full(500, 100.0))
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(vertices.astype("f4"), faces.astype("u4"))
    expected = scene.cast_rays(np.hstack([starts, ways]).astype("f4"))["t_hit"].numpy()
    assert np.isclose(nearest(hits, hits.distance > 0, 500), expected, rtol=1e-3).mean() > 0.995


@pytest.mark.parametrize("seed", range(3))
def test_a_wild_map_crosses_no_wall_and_folds_no_face(seed):
    vertices, faces = arrays(MESHES.create_box(1, 1, 0.02))
    normals = unit(crosses(vertices[faces]))[:, None].repeat(3, axis=1)
    layer = wild_map(np.random.default_rng(seed), vertices, faces)
    with collected() as said:
        mesh = sg.apply_normal_map(vertices, faces, layer, normals=normals, max_faces=15_000)
    assert "flattened" in said.notes[-1]
    assert "max_move=" in said.notes[-1]
    plain = mesh.carry(vertices[faces])
    assert (np.sum(crosses(mesh.vertices[mesh.faces]) * crosses(plain), axis=1) > 0).all()
    heights, side = mesh.vertices[mesh.faces][..., 2], normals[mesh.source, 0, 2]
    assert heights[side > 0.9].min() > 0.01 > heights[side < -0.9].max()
    assert open_edge_count(mesh.faces) == 0


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_largest_move_holds_in_any_unit(size):
    vertices, faces = arrays(MESHES.create_sphere(size, 10))
    layer = wild_map(np.random.default_rng(0), vertices, faces)
    mesh = sg.apply_normal_map(vertices, faces, layer, max_faces=10_000, max_move=0.01 * size)
    moves = np.linalg.norm(mesh.vertices[mesh.faces] - mesh.carry(vertices[faces]), axis=2) / size
    assert 0.005 < moves.max() < 0.01001


def test_a_flat_map_does_not_inflate_a_smooth_shaded_rod():
    vertices, faces = arrays(MESHES.create_cylinder(0.02, 1, 12, 1))
    layer = sg.UVNormalMap(np.full((64, 64, 3), (0.5, 0.5, 1)), np.random.default_rng(0).random((len(faces), 3, 2)))
    mesh = sg.apply_normal_map(vertices, faces, layer, max_faces=8000)
    assert np.hypot(*mesh.vertices[:, :2].T).max() < 0.023


def test_faces_go_where_the_map_has_detail():
    square, halves = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]), [[0, 1, 2], [0, 2, 3]]
    u = np.indices((512, 512))[1]
    image = unit(np.dstack([0.3 * np.sin(u * np.pi / 8) * (u < 128), 0 * u, 1 + 0 * u])) / 2 + 0.5
    mesh = sg.apply_normal_map(square, halves, sg.UVNormalMap(image, square[:, :2]), max_faces=20_000)
    assert np.mean(mesh.vertices[mesh.faces][:, 0, 0] < 0.25) > 0.6


def test_the_open_edges_of_a_box():
    _, faces = arrays(MESHES.create_box(3, 2, 0.25))
    assert open_edge_count(faces) == 0
    assert open_edge_count(faces[1:]) == 3


@pytest.mark.parametrize("count", [0, 1, 40])
def test_mean_of_neighbours_at_some_vertices_matches_a_plain_loop(count):
    random = np.random.default_rng(count)
    vertices, faces = arrays(MESHES.create_sphere(resolution=6))
    values = random.normal(size=len(vertices))
    chosen = random.permutation(len(vertices))[:count]
    rings = [np.setdiff1d(faces[(faces == vertex).any(axis=1)], vertex) for vertex in chosen]
    expected = [values[ring].mean() for ring in rings]
    np.testing.assert_allclose(Neighbours(faces).mean_at(values, chosen), expected, atol=1e-12)
