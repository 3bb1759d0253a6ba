"""Normal maps as they really come. Each must give the clean map's normals, and say what was inferred."""

import numpy as np
import pytest
from PIL import Image
from surfaces import normals_of, waves

import sg_normals as sg
from sg_normals.encoding.pixels import linear_to_srgb, srgb_to_linear
from sg_normals.scenes import angles, still_life

V, U = np.indices((128, 128))
HEIGHT = 12 * np.exp(-((U - 40) ** 2 + (V - 45) ** 2) / 250) + 8 * np.exp(-((U - 90) ** 2 + (V - 80) ** 2) / 150)
BUMPS = normals_of(*np.gradient(-HEIGHT)[::-1])
X, Y = (U - 63.5) / 45, (V - 63.5) / 45
INSIDE = X**2 + Y**2 < 0.95
BALL = np.dstack([X, Y, -np.sqrt(np.maximum(1 - X**2 - Y**2, 0))])


def colours(normals, signs=(1, -1, -1)):
    return normals * np.divide(signs, 2) + 0.5


def eight_bit(values):
    return np.rint(np.clip(values, 0, 1) * 255).astype(np.uint8)


SPOILERS = {
    "bgr": (lambda c: c[..., ::-1], "--channels"),
    "dxt5nm": (lambda c: np.dstack([0 * c[..., 0] + 1, c[..., 1], 0 * c[..., 0] + 1, c[..., 0]]), "x in alpha"),
    "dxt5nm, grey": (lambda c: c[..., [1, 1, 1, 0]], "x in alpha"),
    "srgb": (linear_to_srgb, "--curve"),
    "inverse srgb": (srgb_to_linear, "--curve"),
    "srgb and bgr": (lambda c: linear_to_srgb(c)[..., ::-1], "--curve"),
    "srgb, no blue": (lambda c: linear_to_srgb(c) * [1, 1, 0], "--curve"),
    "camera": (lambda c: c * [1, -1, -1] + [0, 1, 1], "camera frame"),
    "height in alpha": (lambda c: np.dstack([c, (HEIGHT / 12)]), "alpha is data"),
    "gloss in alpha": (lambda c: np.dstack([c, 0 * HEIGHT + 0.3]), "alpha is data"),
}


@pytest.mark.parametrize("normals", [BUMPS, waves(128, 128)[1]], ids=["bumps", "waves"])
@pytest.mark.parametrize("kind", SPOILERS)
def test_spoiled_maps(kind, normals):
    spoil, words = SPOILERS[kind]
    decoded = sg.decode_normal_map(eight_bit(spoil(colours(normals))))
    assert angles(decoded.normals, normals).max() < 1.5 and words in decoded.describe()


@pytest.mark.parametrize("convention", ["opengl", "directx", "red-left", "camera"])
@pytest.mark.parametrize("colour", [0, 1, 0.5, 0.25, 0.75, 0.93, (1, 0, 1), (0, 1, 0), (0.1, 0.2, 0.9)])
def test_a_silhouette_decides_and_any_background_is_left_out(convention, colour):
    signs = {"opengl": (1, -1, -1), "directx": (1, 1, -1), "red-left": (-1, -1, -1), "camera": (1, 1, 1)}[convention]
    decoded = sg.decode_normal_map(eight_bit(np.where(INSIDE[..., None], colours(BALL, signs), colour)))
    assert decoded[1:] == (convention, "detected") and np.array_equal(np.isfinite(decoded.normals[..., 0]), INSIDE)
    assert angles(decoded.normals, BALL)[INSIDE].max() < 1


def test_without_a_silhouette_the_other_reading_is_mentioned_unless_a_floor_tells():
    decoded = sg.decode_normal_map(colours(BUMPS, (1, 1, -1)))
    assert decoded.convention == "directx" and "red-left" in decoded.describe()
    normals = still_life(240, 180).normals
    for name, signs in (("red-left", (-1, -1, -1)), ("directx", (1, 1, -1))):
        assert sg.decode_normal_map(eight_bit(colours(normals, signs))).convention == name


def test_nothing_outside_a_mask_matters():
    junk = np.random.default_rng(0).random((128, 128, 4))
    pixels = eight_bit(np.where(INSIDE[..., None], np.dstack([colours(BALL), INSIDE]), junk))
    normals = sg.decode_normal_map(pixels, mask=INSIDE).normals
    assert np.isnan(normals[~INSIDE]).all() and angles(normals, BALL)[INSIDE].max() < 1


@pytest.mark.parametrize(
    "encode", [eight_bit, lambda c: (c * 255).astype("u1"), lambda c: eight_bit(c) / np.float32(255)]
)
def test_flat_eight_bit_ground_is_level(encode):
    normals = np.tile([0, 0, -1.0], (512, 512, 1))
    normals[200:328, 200:328] = BUMPS
    depth = sg.integrate_normals(sg.decode_normal_map(encode(colours(normals))).normals).depth
    assert np.ptp(depth[::511, ::511]) < 0.1


def test_a_gentle_tilt_in_sixteen_bits_stays():
    normals = normals_of(0.002 + 0.0 * U, 0.0 * U)
    decoded = sg.decode_normal_map(np.rint(colours(normals) * 65535).astype("u2"))
    assert angles(decoded.normals, normals).max() < 0.005


def test_bc5(tmp_path):
    Image.fromarray(eight_bit(colours(BUMPS))).save(tmp_path / "map.dds", pixel_format="BC5")
    assert angles(sg.read_normal_map(tmp_path / "map.dds"), BUMPS).mean() < 1


def test_object_space_is_refused_by_name():
    yaw, pitch = (U / 127 - 0.5) * 4.6, (V / 127 - 0.5) * 2.4
    with pytest.raises(sg.InputError, match="object-space"):
        sg.decode_normal_map(
            np.dstack([np.sin(yaw) * np.cos(pitch), np.sin(pitch), np.cos(yaw) * np.cos(pitch)]) / 2 + 0.5
        )


def test_a_corridor_without_a_camera_grows_no_spikes(flags):
    normals = np.where((abs(X) > 0.7)[..., None], np.dstack([-X, 0 * X, 0.02 * np.sin(V)]), [0, 0, -1])
    with pytest.warns(sg.InputWarning, match="--fov"):
        depth = sg.integrate_normals(normals).depth
    assert np.ptp(depth) < 128 and depth[64, 64] > depth.max() - 1
