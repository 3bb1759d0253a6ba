"""Placing one picture, and parts that still work after embossing. Lengths are millimetres."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_embossing import WAVES, U, box, moves, normals_of
from test_limits import crosses

import sg_normals as sg
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected

RIBS = normals_of(3 * np.sin(U))
# A dot 4 to the right of the middle and 2 above it, when the picture is 20 wide.
ROWS, COLUMNS = np.indices((40, 80)) + 0.5
DOT = np.exp(-((COLUMNS - 56) ** 2 + (ROWS - 12) ** 2) / 18)
ONCE = {"tile_size": 20, "height": 1, "repeat": False, "max_faces": 20_000}


def rings(loops):
    """Closed loops of equally many points, each joined to the next, and the last to the first."""
    points = np.array(loops, float)
    here = np.arange(points[..., 0].size).reshape(points.shape[:2])
    after = np.roll(here, -1, axis=1)
    corners = [(here, after, np.roll(after, -1, axis=0)), (here, np.roll(after, -1, axis=0), np.roll(here, -1, axis=0))]
    vertices, faces = points.reshape(-1, 3), np.vstack([np.stack(each, axis=-1).reshape(-1, 3) for each in corners])
    return vertices, faces[crosses(vertices[faces]).any(axis=1)]


def circle(radius, z, count=48, squash=1):
    turn = np.arange(count) * 2 * np.pi / count
    return np.c_[radius * np.cos(turn), squash * radius * np.sin(turn), np.full(count, z)]


def lathed(profile, count=48):
    return rings([circle(radius, z, count) for radius, z in profile])


def highest(mesh, vertices, faces):
    """The mean place of the pattern's top."""
    heights = moves(mesh, vertices, faces)
    return mesh.vertices[mesh.faces][heights > 0.9 * heights.max()].mean(axis=0)


@pytest.mark.parametrize("side", [*np.eye(3), *-np.eye(3)])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_picture_is_centred_and_reads_from_outside_on_every_side(side, winding):
    vertices, faces = box(30, 30, 30)
    keep = unit(crosses(vertices[faces])) @ side < 0.5
    mesh = sg.emboss_mesh(vertices + 100, faces[:, ::winding], DOT, keep=keep, **ONCE)
    up = np.array([0, 1, 0] if side[2] else [0, 0, 1])
    expected = 115 + 16 * side + 4 * np.cross(up, side) + 2 * up
    assert np.allclose(highest(mesh, vertices + 100, faces), expected, atol=0.1)
    assert mesh.open_edges == 0


@pytest.mark.parametrize(
    ("options", "place"),
    [
        ({}, (4, 2)),
        ({"mirror": True}, (-4, 2)),
        ({"rotation": 90}, (-2, 4)),
        ({"offset": (3, -5)}, (7, -3)),
        ({"offset": (1, 0), "rotation": 90, "mirror": True}, (-1, -4)),
    ],
)
def test_once_takes_the_top_of_a_plate_and_heeds_its_placement(options, place):
    vertices, faces = box(60, 40, 3)
    mesh = sg.emboss_mesh(vertices, faces, DOT, **ONCE, **options)
    assert np.allclose(highest(mesh, vertices, faces), (30 + place[0], 20 + place[1], 4), atol=0.1)
    assert np.allclose([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)], [[0, 0, 0], [60, 40, 4]], atol=0.03)


@pytest.mark.parametrize("projection", ["box", "cylinder"])
def test_once_on_a_tube_faces_the_front(projection):
    vertices, faces = lathed([(8, 0), (10, 0), (10, 30), (8, 30)], 96)
    x, y, z = highest(sg.emboss_mesh(vertices, faces, DOT, projection=projection, **ONCE), vertices, faces)
    assert np.allclose([10 * np.arctan2(x, -y), z], [4, 17], atol=0.1)


def test_an_inscription_inside_a_ring_reads_from_its_axis():
    vertices, faces = lathed([(10, 0), (12, 0), (12, 12), (10, 12)], 96)
    keep = (np.hypot(*vertices[faces][..., :2].T) > 11).any(axis=0)
    x, y, z = highest(sg.emboss_mesh(vertices, faces, DOT, keep=keep, **ONCE), vertices, faces)
    assert np.allclose([10 * np.arctan2(x, -y), z], [-4, 8], atol=0.1)


@pytest.mark.parametrize(
    "picture",
    [
        np.rint(255 * DOT).astype(np.uint8),
        np.dstack([DOT] * 3),
        np.dstack([0 * DOT + 0.8, 0 * DOT, 0 * DOT, DOT]),
        np.where(DOT > 1e-3, 65535 * DOT, np.nan),
        normals_of(3 * DOT),
    ],
    ids=["bytes", "rgb", "cut-out", "missing", "normals"],
)
def test_every_form_of_a_picture_gives_one_shape(picture):
    found, expected = (sg.emboss_mesh(*box(30, 30, 3), each, **ONCE).vertices for each in (picture, DOT))
    assert np.abs(found - expected).max() < 0.05


def test_dark_on_white_is_engraved_and_raises_no_plateau():
    heights = moves(sg.emboss_mesh(*box(30, 30, 5), 1 - DOT, **ONCE), *box(30, 30, 5))
    assert heights.max() == pytest.approx(0, abs=1e-3)
    assert heights.min() == pytest.approx(-1, abs=0.03)


def test_a_picture_off_its_side_is_reported():
    with pytest.warns(sg.InputWarning, match="of the picture lies beyond its side"):
        sg.emboss_mesh(*box(30, 30, 3), DOT, offset=(11, 0), **ONCE)
    with pytest.raises(sg.InputError, match="misses the part"):
        sg.emboss_mesh(*box(30, 30, 3), DOT, offset=(90, 0), **ONCE)


@pytest.mark.parametrize("height", [0.6, -0.6])
@pytest.mark.parametrize(
    ("profile", "count"),
    [
        ([(1.65, 0), (20, 0), (20, 8), (1.65, 8)], 48),
        ([(3.2, 0), (20, 0), (20, 8), (3.2, 8)], 6),
        ([(3.2, 0), (20, 0), (20, 8), (3.2, 8)], 4),
        ([(1.65, 0), (20, 0), (20, 8), (4, 8), (4, 4), (1.65, 4)], 48),
        ([(1.65, 0), (20, 0), (20, 8), (4, 8), (1.65, 5.65)], 48),
        ([(0, 0), (20, 0), (20, 8), (4, 8), (4, 5), (0, 5)], 48),
    ],
    ids=["bore", "nut", "square", "counterbore", "countersink", "pocket"],
)
def test_a_hole_stays_as_it_is(profile, count, height):
    vertices, faces = lathed(profile, count)
    is_hole = (np.hypot(*vertices[faces][..., :2].T) < 5).all(axis=0) & (vertices[faces][..., 2].max(axis=1) > 0)
    vertices = Rotation.random(random_state=1).apply(vertices)
    with collected():
        mesh = sg.emboss_mesh(vertices, faces, WAVES, tile_size=9, height=height, max_faces=30_000)
    moved = np.linalg.norm(mesh.vertices[mesh.faces] - mesh.carry(vertices[faces]), axis=2)
    assert moved[is_hole[mesh.source]].max() < 1e-5
    assert moved.max() > 0.55


def test_a_trays_floor_is_no_hole():
    vertices, faces = lathed([(0, 0), (40, 0), (40, 6), (37, 6), (37, 3), (0, 3)])
    x, y, z = sg.emboss_mesh(vertices, faces, WAVES, tile_size=15, height=0.5, max_faces=40_000).vertices.T
    assert z[np.hypot(x, y) < 30].max() == pytest.approx(3.5, abs=0.02)


def test_grooves_under_a_thin_lid_do_not_show_on_top():
    under = [each for r in (10, 16) for each in ((r, 0), (r, 0.5), (r + 2, 0.5), (r + 2, 0))]
    with collected():
        mesh = sg.emboss_mesh(
            *lathed([(2, 0), *under, (30, 0), (30, 1.2), (2, 1.2)]), RIBS, tile_size=10, height=1, max_faces=80_000
        )
    x, y, z = mesh.vertices.T
    top = (z > 1.19) & (np.abs(np.hypot(x, y) - 15) < 9)
    assert np.abs(z - 1.7 + np.sin(x * np.pi / 5) / 2)[top].max() < 0.03


def test_the_fan_around_a_drilled_hole_leaves_no_scar():
    bore = circle(2, 0, 256)
    outline = 20 * np.sign(bore + 1e-9) * (1, 1, 0)
    vertices, faces = rings([outline, bore])
    faces = faces[crosses(vertices[faces])[:, 2] > 0]
    vertices = vertices.astype(np.float32).astype(float)
    mesh = sg.emboss_mesh(vertices, faces, RIBS, tile_size=8, height=0.5, max_faces=60_000)
    corners = mesh.vertices[mesh.faces]
    x = corners[..., 0].mean(axis=1)
    truth = np.c_[0.25 * np.pi / 4 * np.cos(x * np.pi / 4), 0 * x, 1 + 0 * x]
    assert np.percentile(angles(unit(crosses(corners)), unit(truth)), 99.9) < 2
    # Each face still knows its place in the plain mesh.
    assert np.abs(mesh.carry(vertices[faces]) - corners)[..., :2].max() < 1e-4
    assert np.mean(mesh.weights.mean(axis=1).min(axis=1) > -1e-4) > 0.999


def test_cylinder_finds_the_axis_of_the_embossed_faces():
    boss, bar = lathed([(3, 5), (10, 5), (10, 25), (3, 25)]), box(150, 24, 5)
    vertices, faces = np.r_[boss[0], bar[0] - (12, 12, 0)], np.r_[boss[1], bar[1] + len(boss[0])]
    keep = (np.abs(np.hypot(*vertices[faces][..., :2].T) - 10) > 0.1).any(axis=0)
    with collected() as said:
        sg.emboss_mesh(vertices, faces, RIBS, tile_size=7, height=0.5, keep=keep, projection="cylinder", max_faces=9000)
    assert "9 tiles fit around the axis (0, 0, 1)" in said.notes[0]


@pytest.mark.parametrize("squash", [1, 0.6])
def test_box_lays_even_ribs_around_a_round_or_oval_wall(squash):
    vertices, faces = rings([circle(r, z, 192, squash) for r, z in ((0, 0), (15, 0), (15, 20), (0, 20))])
    keep = np.ptp(vertices[faces][..., 2], axis=1) == 0
    mesh = sg.emboss_mesh(vertices, faces, RIBS, tile_size=6, height=0.4, keep=keep, max_faces=100_000)
    plain = mesh.carry(vertices[faces])
    middle = np.abs(plain[..., 2] - 10) < 5
    outline = np.r_[circle(15, 0, 192, squash), [[15, 0, 0]]]
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1)))
    turn = np.arctan2(plain[middle][:, 1] / squash, plain[middle][:, 0]) % (2 * np.pi)
    waves = np.exp(
        2j * np.pi * round(lengths[-1] / 6) * np.interp(turn, np.linspace(0, 2 * np.pi, 193), lengths) / lengths[-1]
    )
    design, heights = np.c_[waves.real, waves.imag, np.ones(len(waves))], moves(mesh, vertices, faces)[middle]
    assert np.abs(design @ np.linalg.lstsq(design, heights, rcond=None)[0] - heights).max() < 0.03


def test_a_turned_pattern_has_no_seam_around_a_cylinder():
    vertices, faces = lathed([(8, 0), (10, 0), (10, 30), (8, 30)], 96)
    mesh = sg.emboss_mesh(vertices, faces, RIBS, tile_size=7, height=0.4, rotation=30, max_faces=100_000)
    corners = mesh.vertices[mesh.faces]
    middle = (np.abs(corners[..., 2] - 15) < 10).all(axis=1) & (np.hypot(*corners[:, 0, :2].T) > 9)
    assert angles(unit(crosses(corners)), unit(corners.mean(axis=1) * (1, 1, 0)))[middle].max() < 14


def test_box_keeps_the_tile_size_on_a_thin_rod():
    vertices, faces = lathed([(0, 0), (1, 0), (1, 60), (0, 60)])
    mesh = sg.emboss_mesh(
        vertices, faces, RIBS.swapaxes(0, 1)[..., [1, 0, 2]], tile_size=20, height=0.2, max_faces=20_000
    )
    x, y, z = mesh.vertices[np.abs(mesh.vertices[:, 2] - 30) < 25].T
    assert abs(np.corrcoef(np.hypot(x, y), np.sin((z - 30) * np.pi / 10))[0, 1]) > 0.99
