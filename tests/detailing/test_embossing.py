"""Embossing a part, and what becomes of detail that is too fine for the faces."""

import numpy as np
import open3d as o3d
import pytest
from scipy.spatial.transform import Rotation
from test_limits import MESHES, arrays, crosses

import sg_normals as sg
from sg_normals.detailing import refinement
from sg_normals.detailing.api import applied_maps
from sg_normals.detailing.vectors import open_edge_count
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected

V, U = (np.indices((48, 48)) + 0.5) * 2 * np.pi / 48


def normals_of(heights):
    """Of a tile, top row first, in the library's frame."""
    slopes = [(np.roll(heights, -1, axis) - np.roll(heights, 1, axis)) / 2 for axis in (1, 0)]
    return -unit(np.dstack([*slopes, np.ones(heights.shape)]))


WAVES = normals_of(3 * np.sin(U) * np.sin(V))
# One button in the tile's upper left quarter.
BUTTON = normals_of(4 * np.exp(-((U - np.pi / 2) ** 2 + (V - np.pi / 2) ** 2) / 0.4))


def box(*size):
    return arrays(MESHES.create_box(*size))


def moves(mesh, vertices, faces):
    """(F, 3): each corner's height over its plain face."""
    plain = mesh.carry(vertices[faces])
    return np.sum((mesh.vertices[mesh.faces] - plain) * unit(crosses(vertices[faces]))[mesh.source, None], axis=2)


def crosses_itself(mesh):
    shape = MESHES(o3d.utility.Vector3dVector(mesh.vertices), o3d.utility.Vector3iVector(mesh.faces))
    pairs = np.asarray(shape.get_self_intersecting_triangles())
    # Open3D also reports triangles that merely lie in one plane.
    return bool((angles(*(crosses(mesh.vertices[mesh.faces[each]]) for each in pairs.T)) > 60).any())


@pytest.mark.parametrize("height", [0.8, -0.8])
def test_a_plate_gets_the_tiles_own_shape(height):
    plate = np.array([[0, 0, 0], [30, 0, 0], [30, 20, 0], [0, 20, 0.0]])
    x, y, z = sg.emboss_mesh(plate, [[0, 1, 2], [0, 2, 3]], BUTTON, tile_size=10, height=height).vertices.T
    # A tile's middle lies at the plate's.
    u, v = (x - 10) % 10 * np.pi / 5, (15 - y) % 10 * np.pi / 5
    assert np.abs(z - height * np.exp(-((u - np.pi / 2) ** 2 + (v - np.pi / 2) ** 2) / 0.4)).max() < 0.06


@pytest.mark.parametrize("height", [1, -1])
@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_turned_cube_of_loose_triangles_stays_closed_with_its_edges_and_base(height, scale, seed):
    vertices, faces = box(40, 40, 40)
    base = (vertices[faces][..., 2] == 0).all(axis=1)
    turn = Rotation.random(random_state=seed) if seed else Rotation.identity()
    loose, faces = (turn.apply(vertices[faces].reshape(-1, 3)) + 500) * scale, np.arange(36).reshape(-1, 3)
    mesh = sg.emboss_mesh(loose, faces, WAVES, tile_size=19 * scale, height=height * scale, keep=base, max_faces=40_000)
    heights = moves(mesh, loose, faces) / scale * height
    assert open_edge_count(mesh.faces) == 0
    assert np.abs(heights[base[mesh.source]]).max() < 1e-6
    for side in np.flatnonzero(~base):
        own = heights[mesh.source == side]
        assert own.min() > -1e-6
        assert 0.95 < own.max() < 1 + 1e-6
    plain = turn.inv().apply(mesh.carry(loose[faces]).reshape(-1, 3) / scale - 500)
    on_an_edge = (np.abs(np.abs(plain - 20) - 20) < 1e-4).sum(axis=1) > 1
    assert on_an_edge.sum() > 1000
    assert np.abs(heights.ravel()[on_an_edge]).max() < 1e-6


@pytest.mark.parametrize("turn", [(0, 0), (np.pi / 2, 0), (0.4, 1)])
def test_a_cylinder_has_a_whole_number_of_tiles_around_its_own_axis(turn):
    vertices, faces = arrays(MESHES.create_cylinder(10, 20, resolution=96, split=1))
    turned, ribs = Rotation.from_euler("xz", turn), normals_of(3 * np.sin(U))
    with collected() as said:
        mesh = sg.emboss_mesh(
            turned.apply(vertices) + 7, faces, ribs, tile_size=9.4, height=0.5, projection="cylinder", max_faces=60_000
        )
    x, y, z = turned.inv().apply(mesh.vertices - 7).T
    middle, waves = np.abs(z) < 7, np.exp(7j * np.arctan2(y, x))
    design = np.c_[waves.real, waves.imag, np.ones(len(x))][middle]
    fit = np.linalg.lstsq(design, np.hypot(x, y)[middle], rcond=None)[0]
    assert "7 tiles" in said.notes[0]
    assert np.allclose([np.hypot(*fit[:2]), fit[2]], [0.25, 10.25], atol=0.01)
    assert np.abs(design @ fit - np.hypot(x, y)[middle]).max() < 0.02
    assert open_edge_count(mesh.faces) == 0


def test_a_ball_keeps_the_whole_height_between_the_projections():
    vertices, faces = arrays(MESHES.create_sphere(20, 40))
    mesh = sg.emboss_mesh(vertices, faces, WAVES, tile_size=8, height=0.5, max_faces=150_000)
    heights, directions = np.linalg.norm(mesh.vertices, axis=1) - 20, np.sort(np.abs(unit(mesh.vertices)), axis=1)
    assert heights[directions[:, 1] > 0.6].std() > 0.85 * heights[directions[:, 2] > 0.95].std()


def test_uvs_turn_the_pattern_and_keep_its_size():
    plate, ribs = np.array([[0, 0, 0], [30, 0, 0], [30, 30, 0], [0, 30, 0.0]]), normals_of(3 * np.sin(U))
    mesh = sg.emboss_mesh(
        plate, [[0, 1, 2], [0, 2, 3]], ribs, tile_size=10, height=1, projection="uv", uv=plate[:, 1::-1] / 30
    )
    assert np.abs(mesh.vertices[:, 2] - (1 + np.sin(mesh.vertices[:, 1] * np.pi / 5)) / 2).max() < 0.02


@pytest.mark.filterwarnings("ignore:A tile is only")
@pytest.mark.parametrize("part", ["thin wall", "narrow gap", "wedge"])
def test_no_wall_is_crossed(part):
    vertices, faces = box(20, 20, 1)
    if part == "narrow gap":
        vertices, faces = np.r_[vertices, vertices + np.array([0, 0, 2])], np.r_[faces, faces + 8]
    elif part == "wedge":
        vertices[:, 2] *= np.where(vertices[:, 0] > 0, 4, 0.05)
    with pytest.warns(sg.InputWarning, match="so the pattern is lower there"):
        mesh = sg.emboss_mesh(
            vertices, faces, WAVES, tile_size=9, height=1.5 if part == "narrow gap" else -1.5, max_faces=6000
        )
    assert not crosses_itself(mesh)
    assert np.abs(moves(mesh, vertices, faces)).max() > 0.2


def test_nothing_stands_below_a_base_that_a_round_side_runs_into():
    vertices, faces = arrays(MESHES.create_sphere(20, 30))
    vertices[:, 2] = np.maximum(vertices[:, 2], vertices[vertices[:, 2] > -19.5, 2].min())
    base = (vertices[faces][..., 2] == vertices[:, 2].min()).all(axis=1)
    mesh = sg.emboss_mesh(vertices, faces, WAVES, tile_size=15, height=2, keep=base, max_faces=60_000)
    assert mesh.vertices[:, 2].min() >= vertices[:, 2].min() - 1e-6
    assert np.linalg.norm(mesh.vertices, axis=1).max() > 21.9


def test_a_part_whose_faces_point_inward_is_embossed_outside():
    vertices, faces = box(10, 10, 10)
    mesh = sg.emboss_mesh(vertices, faces[:, ::-1], WAVES, tile_size=8, height=0.5, max_faces=20_000)
    assert mesh.vertices.max() == pytest.approx(10.5, abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"normals": WAVES / 2 + 0.5}, "colours"),
        ({"normals": WAVES[0, :, 0]}, "shape"),
        ({"normals": normals_of(0 * U)}, "flat"),
        ({"keep": np.ones(12)}, "every face is kept"),
        ({"keep": [1, 2]}, "one flag for each face"),
        ({"projection": "uv"}, "go together"),
        ({"offset": 3}, "two numbers"),
        ({"tile_size": 0}, "tile_size"),
        ({"height": np.nan}, "height"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.emboss_mesh(*box(1, 1, 1), **{"normals": WAVES, "tile_size": 1, "height": 0.1} | options)


def test_too_few_faces_for_a_tile_are_warned_of():
    with pytest.warns(sg.InputWarning, match="raise max_faces= or tile_size="):
        sg.emboss_mesh(*box(50, 50, 50), WAVES, tile_size=2, height=0.1, max_faces=3000)


SQUARE, HALVES = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]), [[0, 1, 2], [0, 2, 3]]


def rivets_on_a_dome():
    """OpenGL colours."""
    v, u = np.indices((256, 256)) + 0.5
    heights = 20 * np.exp(-((u - 128) ** 2 + (v - 128) ** 2) / 3000)
    heights += 1.2 * np.exp(-((u % 16 - 8) ** 2 + (v % 16 - 8) ** 2) / 4)
    return sg.UVNormalMap(normals_of(heights) * [1, -1, -1] / 2 + 0.5, SQUARE[:, :2], convention="opengl")


def test_the_number_of_faces_follows_the_detail_and_the_memory(monkeypatch):
    monkeypatch.setattr(refinement, "_AUTOMATIC_FACES", (4000, 16_000, 200_000))
    smooth = sg.UVNormalMap(
        np.tile(normals_of(3 * np.sin(U) * np.sin(V)) * [1, -1, -1] / 2 + 0.5, (2, 2, 1)), SQUARE[:, :2]
    )
    assert len(sg.apply_normal_map(SQUARE, HALVES, smooth, max_faces=None).faces) <= 4000
    assert len(sg.apply_normal_map(SQUARE, HALVES, rivets_on_a_dome(), max_faces=None).faces) > 50_000
    monkeypatch.setattr(refinement, "available_memory", lambda: 50_000_000)
    with collected():
        assert len(sg.apply_normal_map(SQUARE, HALVES, rivets_on_a_dome(), max_faces=None).faces) < 45_000


def test_lost_detail_is_warned_of_and_kept_in_a_residual_map():
    layer = rivets_on_a_dome()
    with pytest.warns(sg.InputWarning, match="too fine for .* faces; raise max_faces="):
        applied = applied_maps(SQUARE, HALVES, layer, None, 2100, None, None)
    v, u = np.indices((256, 256)) + 0.5
    rivets = normals_of(1.2 * np.exp(-((u % 16 - 8) ** 2 + (v % 16 - 8) ** 2) / 4)) * [1, -1, -1]
    assert angles(2 * applied.residual(0).colours - 1, rivets).mean() < 0.3 * angles(rivets, [0, 0, 1]).mean()


@pytest.mark.filterwarnings("ignore::sg_normals.InputWarning")
@pytest.mark.parametrize("budget", [1, 2, 3, 8, 3000])
def test_any_number_of_faces_and_an_unused_vertex(budget):
    layer, far = rivets_on_a_dome(), np.r_[SQUARE, [[1e7, 0, 0]]]
    expected = sg.apply_normal_map(SQUARE, HALVES, layer, max_faces=budget)
    found = sg.apply_normal_map(
        far, HALVES, sg.UVNormalMap(layer.image, far[:, :2], convention="opengl"), max_faces=budget
    )
    assert np.isfinite(expected.vertices).all()
    assert np.allclose(found.vertices, expected.vertices)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_textures_bump_across_a_hard_edge_keeps_its_height(sign):
    vertices, faces = box(1, 1, 1)
    normals = unit(crosses(vertices[faces]))
    uv = np.array(
        [
            np.delete(each, np.abs(normal).argmax(), axis=1)
            for each, normal in zip(vertices[faces], normals, strict=True)
        ]
    )
    v, u = (np.indices((128, 128)) + 0.5) / 128
    studs = sum(np.exp(-(across**2 + (v - 0.5) ** 2) / 0.05**2) for across in (u, 1 - u, u - 0.5))
    layer = sg.UVNormalMap(normals_of(sign * 0.04 * 128 * studs) * [1, -1, -1] / 2 + 0.5, uv, convention="opengl")
    with collected():
        mesh = sg.apply_normal_map(vertices, faces, layer, normals=normals[:, None].repeat(3, axis=1), max_faces=60_000)
    heights, places = sign * moves(mesh, vertices, faces), mesh.carry(uv)[..., 0]
    assert 0.025 < heights[np.abs(places - 0.5) > 0.4].max() < 1.2 * heights[np.abs(places - 0.5) < 0.1].max() < 0.055
