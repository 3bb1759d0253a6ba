"""Level ground, moulds, tiles, and priors whose kind is not given."""

import logging

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image
from surfaces import normals_of, waves

import sg_normals as sg

V, U = np.indices((200, 240))


def logo(sign=1):
    """A ring and a bar with bevels, on level ground: normals, the ground, and the tops."""
    shape = (np.abs(np.hypot(U - 80, V - 100) - 45) < 18) | ((np.abs(U - 190) < 15) & (np.abs(V - 100) < 70))
    distance = scipy.ndimage.distance_transform_edt(shape)
    down, across = np.gradient(-sign * scipy.ndimage.gaussian_filter(np.minimum(distance, 5), 0.7))
    return normals_of(across, down), ~scipy.ndimage.binary_dilation(shape, iterations=3), distance > 8


@pytest.mark.parametrize("detail", [0, 0.5, 1])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("noise", [0, 0.006])
def test_ground_and_flat_tops_stay_level(detail, sign, noise):
    normals, ground, tops = logo(sign)
    normals = normals + np.random.default_rng(0).normal(0, noise, normals.shape)
    heights = -sg.relief_from_normals(normals, height=1, detail=detail).depth
    assert np.ptp(heights[ground]) < 0.02
    assert np.ptp(heights[tops]) < 0.15
    assert sign * (heights[tops].mean() - heights[ground].mean()) > 0.7


def test_invert_gives_the_mould_and_reversed_normals_do_not():
    normals = logo()[0]
    relief = sg.relief_from_normals(normals, height=2).depth
    assert np.allclose(sg.relief_from_normals(normals, height=2, invert=True).depth, -2 - relief, atol=1e-5)
    with pytest.warns(sg.InputWarning, match="face away"):
        assert np.allclose(sg.relief_from_normals(-normals, height=2).depth, relief, atol=1e-5)
    with pytest.raises(sg.InputError, match="mask is empty"):
        sg.relief_from_normals(normals, mask=0 * U)


@pytest.mark.parametrize("normals", [waves()[1], logo()[0]])
def test_a_tileable_relief_does_not_know_where_its_border_is(normals):
    relief = sg.relief_from_normals(normals, height=1, tileable=True).depth
    rolled = sg.relief_from_normals(np.roll(normals, (90, 50), (0, 1)), height=1, tileable=True).depth
    assert np.abs(np.roll(relief, (90, 50), (0, 1)) - rolled).max() < 0.03


def test_a_figure_without_ground_is_as_wide_as_asked():
    surface = sg.relief_from_normals(logo()[0], mask=np.hypot(U - 80, V - 100) < 70, width=40, ground=False)
    assert np.ptp(surface.to_mesh(tolerance=0.01).vertices[:, 0]) == pytest.approx(40, abs=0.3)
    assert np.nanmin(surface.depth) == pytest.approx(-1.2)


def ball_on_ground():
    rise = np.sqrt(np.maximum(60**2 - (U - 120) ** 2 - (V - 100) ** 2, 0))
    normals = np.where(rise[..., None] > 12, np.dstack([U - 120, V - 100, -rise]) / 60, [0, 0, -1])
    return normals, np.where(rise > 12, 0.4 + rise / 100, 0.1)


@pytest.mark.parametrize("solve", [sg.relief_from_normals, sg.integrate_normals])
@pytest.mark.parametrize(("sign", "kind"), [(1, "inverse"), (-1, "relative")])
def test_a_priors_kind_is_inferred_and_said(solve, sign, kind, caplog):
    normals, near = ball_on_ground()
    with caplog.at_level(logging.INFO, "sg_normals"):
        depth = solve(normals, prior=1 + sign * near).depth
    assert f"taken as {kind}" in caplog.text
    assert np.corrcoef(-depth.ravel(), near.ravel())[0, 1] > 0.9
    assert np.allclose(depth, solve(normals, prior=1 + sign * near, prior_kind=kind).depth)


@pytest.mark.parametrize("command", ["relief", "integrate"])
@pytest.mark.parametrize("convention", ["opengl", "red-left"])
@pytest.mark.parametrize("white_is_near", [True, False])
def test_the_command_raises_a_ball_whichever_way_its_depth_picture_runs(cli, command, convention, white_is_near):
    normals, near = ball_on_ground()
    sg.write_normal_map("ball.png", normals, convention=convention, bits=8)
    Image.fromarray((255 * (near if white_is_near else 1 - near)).astype("u1")).save("prior.png")
    assert cli(f"{command} ball.png --prior prior.png -o out.npy")[0] == 0
    assert np.corrcoef(np.load("out.npy").ravel(), near.ravel())[0, 1] > 0.9


def test_a_wrong_depth_does_not_overturn_a_clear_silhouette():
    normals, near = ball_on_ground()
    colours = np.where(near[..., None] > 0.2, normals * [-0.5, -0.5, -0.5] + 0.5, 0)
    for kind in ("auto", "relative"):
        assert sg.decode_normal_map(colours, depth=near, depth_kind=kind).convention == "red-left"


@pytest.mark.parametrize("radius", [61.3, 90])
def test_the_wall_around_a_round_figure_is_round(radius):
    x, y = U - 119.5, V - 99.5
    dome = np.dstack([x / 400, y / 400, -np.ones(U.shape)])
    mesh = sg.relief_from_normals(dome, height=12, mask=np.hypot(x, y) < radius).to_mesh()
    corners = mesh.vertices[mesh.faces] - (119.5, 99.5, 0)
    crosses = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    places, tilts = corners.mean(axis=1)[:, :2] @ [1, 1j], crosses[:, :2] @ [1, 1j]
    is_wall = (np.abs(places) > radius - 4) & (np.abs(tilts) > 0.4 * np.abs(crosses[:, 2]))
    assert np.degrees(np.abs(np.angle(tilts / places)))[is_wall].mean() < 10
