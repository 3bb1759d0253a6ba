"""Photometric stereo without a laboratory: room light, unequal lamps and near ones."""

from pathlib import Path

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.files.captures.api import write_light_positions
from sg_normals.scenes import angles, unit
from sg_normals.support.notices import collected

V, U = np.indices((96, 96)) - 47.5
MASK, BALL = np.hypot(U, V) < 40, np.dstack([U, V, -np.sqrt((48**2 - U * U - V * V).clip(0))]) / 48
SHEET, ALBEDO = np.broadcast_to([0, 0, -1.0], BALL.shape), 0.5 + 0.2 * np.sin(U / 4)


def dome(*tilts):
    turn, tilt = np.arange(12) * np.pi / 6, np.radians(np.resize(tilts, 12))
    return np.c_[np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), -np.cos(tilt)]


LIGHTS = dome(55, 30)


def shot(normals, positions=1e9 * LIGHTS, depth=0 * U, gains=1.0, ambient=0.0, noise=0.003):
    ways = positions[:, None, None] - np.dstack([U, V, depth])
    falloff = np.sum(positions**2, axis=1)[:, None, None] / np.sum(ways**2, axis=3)
    lit = np.sum(unit(ways) * normals, axis=3).clip(0) * falloff * np.reshape(gains, (-1, 1, 1))
    return ALBEDO * (lit + ambient) + np.random.default_rng(0).normal(0, noise, lit.shape)


def solved(images, lights=LIGHTS, **options):
    with collected() as said:
        return sg.photometric_stereo(images, lights, **options), " ".join(said.notes), " ".join(said.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_unknown_lamps_and_room_light_are_estimated_and_said(seed):
    random = np.random.default_rng(seed)
    gains, ambient = random.uniform(0.5, 1.5, 12), random.uniform(0.05, 0.4)
    surface, notes, warnings = solved(shot(BALL, gains=gains, ambient=ambient) * 10.0**seed, mask=MASK)
    assert angles(surface.normals, BALL)[MASK].mean() < 0.8
    assert np.nanstd(np.log(surface.albedo / ALBEDO)) < 0.02
    assert "brightness" in notes
    assert "Room light" in notes
    assert not warnings


@pytest.mark.parametrize("normals", [BALL, SHEET])
def test_a_laboratory_capture_is_left_alone(normals):
    surface, notes, warnings = solved(shot(normals), mask=MASK)
    assert not notes
    assert not warnings
    assert np.array_equal(surface.depth, solved(shot(normals), mask=MASK, calibrate=False)[0].depth, equal_nan=True)


def test_near_lamps_are_taken_as_given_or_found():
    positions, depth = LIGHTS * np.linspace(150, 300, 12)[:, None], 48 * BALL[..., 2]
    images = shot(BALL, positions, depth - depth[MASK].mean())
    surface = solved(images, positions / 100, light_positions=True, mask=MASK, camera=sg.Orthographic(0.01))[0]
    assert angles(surface.normals, BALL)[MASK].mean() < 0.5
    for options in ({"dome_radius": 384}, {}):
        surface, notes, _ = solved(shot(SHEET, 384 * LIGHTS), **options)
        assert np.ptp(surface.depth) < 0.005 * 96
        assert ("falloff" in notes) != bool(options)
    assert np.ptp(solved(shot(SHEET, 384 * LIGHTS), dome_radius=np.inf)[0].depth) > 0.05 * 96


def test_a_bulge_that_the_lights_cannot_tell_from_falloff_is_pointed_out():
    four = dome(45)[::3]
    assert "dome_radius=" in solved(shot(SHEET, 384 * four), four)[2]


def test_grazing_loss_is_found():
    cosines = np.einsum("kc,hwc->khw", LIGHTS, BALL).clip(0)
    images = ALBEDO * cosines * (1 - 0.4 * (1 - cosines) ** 3)
    errors = [angles(solved(images, mask=MASK, calibrate=each)[0].normals, BALL)[MASK].mean() for each in (True, False)]
    assert errors[0] < 0.5 * errors[1]


def test_the_command_takes_a_lamps_off_photograph_intensities_and_a_dome(cli):
    gains, window = np.linspace(0.5, 1.2, 12), 0.2 * (U > 0)
    files = [Path(f"{index}.tif") for index in range(12)]
    for file, image in zip(
        [*files, "off.tif"], [*(shot(SHEET, 384 * LIGHTS, gains=gains) + window), window], strict=True
    ):
        sg.write_depth(file, image)
    write_light_positions(Path("dome.lp"), files, LIGHTS)
    np.savetxt("lamps.txt", gains)
    assert cli("photometric . --ambient off.tif --intensities lamps.txt --dome-radius 384 -o h.npy")[0] == 0
    assert np.ptp(np.load("h.npy")) < 0.3
    assert "drop one" in cli("photometric . --light-positions --dome-radius 384 -o h.npy")[2]
