"""Normal maps as they really come. Each must give the clean map's normals, and say what was inferred."""

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image
from surfaces import normals_of, waves

import sg_normals as sg
from sg_normals.encoding.convention import SIGNS
from sg_normals.scenes import angles, still_life
from sg_normals.support.notices import collected
from sg_normals.support.pixels import linear_to_srgb, srgb_to_linear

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
    "bgr": (lambda c: c[..., ::-1], "channels="),
    "dxt5nm": (lambda c: np.dstack([0 * c[..., 0] + 1, c[..., 1], 0 * c[..., 0] + 1, c[..., 0]]), "x in alpha"),
    "dxt5nm, grey": (lambda c: c[..., [1, 1, 1, 0]], "x in alpha"),
    "srgb": (linear_to_srgb, "curve="),
    "inverse srgb": (srgb_to_linear, "curve="),
    "srgb and bgr": (lambda c: linear_to_srgb(c)[..., ::-1], "curve="),
    "srgb, no blue": (lambda c: linear_to_srgb(c) * [1, 1, 0], "curve="),
    "camera": (lambda c: c * [1, -1, -1] + [0, 1, 1], "camera frame"),
    "height in alpha": (lambda c: np.dstack([c, (HEIGHT / 12)]), "Alpha is data"),
    "gloss in alpha": (lambda c: np.dstack([c, 0 * HEIGHT + 0.3]), "Alpha is data"),
}


@pytest.mark.parametrize("normals", [BUMPS, waves(128, 128)[1]], ids=["bumps", "waves"])
@pytest.mark.parametrize("kind", SPOILERS)
def test_spoiled_maps(kind, normals):
    spoil, words = SPOILERS[kind]
    decoded = sg.decode_normal_map(eight_bit(spoil(colours(normals))))
    assert angles(decoded.normals, normals).max() < 1.5
    assert words in decoded.describe()


@pytest.mark.parametrize("convention", ["opengl", "directx", "red-left", "camera"])
@pytest.mark.parametrize("colour", [0, 1, 0.5, 0.25, 0.75, 0.93, (1, 0, 1), (0, 1, 0), (0.1, 0.2, 0.9)])
def test_a_silhouette_decides_and_any_background_is_left_out(convention, colour):
    signs = {"opengl": (1, -1, -1), "directx": (1, 1, -1), "red-left": (-1, -1, -1), "camera": (1, 1, 1)}[convention]
    decoded = sg.decode_normal_map(eight_bit(np.where(INSIDE[..., None], colours(BALL, signs), colour)))
    assert (decoded.convention, decoded.basis) == (convention, "detected")
    assert np.array_equal(np.isfinite(decoded.normals[..., 0]), INSIDE)
    assert angles(decoded.normals, BALL)[INSIDE].max() < 1


def test_a_texture_is_directx_and_a_photograph_tells_by_its_floor_and_contours():
    decoded = sg.decode_normal_map(colours(BUMPS, (1, 1, -1)))
    assert decoded.convention == "directx"
    assert decoded.may_be_mould
    assert not decoded.doubt
    normals = still_life(240, 180).normals
    for name, signs in (("red-left", (-1, -1, -1)), ("directx", (1, 1, -1))):
        assert sg.decode_normal_map(eight_bit(colours(normals, signs))).convention == name


def test_nothing_outside_a_mask_matters():
    junk = np.random.default_rng(0).random((128, 128, 4))
    pixels = eight_bit(np.where(INSIDE[..., None], np.dstack([colours(BALL), INSIDE]), junk))
    normals = sg.decode_normal_map(pixels, mask=INSIDE).normals
    assert np.isnan(normals[~INSIDE]).all()
    assert angles(normals, BALL)[INSIDE].max() < 1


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


def test_a_corridor_in_a_parallel_view_grows_no_spikes(flags):
    normals = np.where((abs(X) > 0.7)[..., None], np.dstack([-X, 0 * X, 0.02 * np.sin(V)]), [0, 0, -1])
    with pytest.warns(sg.InputWarning, match="--fov"):
        depth = sg.integrate_normals(normals, sg.Orthographic()).depth
    assert np.ptp(depth) < 128
    assert depth[64, 64] > depth.max() - 1


def rough_texture(seed, side=128):
    heights = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 1.5, mode="wrap")
    slopes = [(np.roll(heights, -1, axis) - np.roll(heights, 1, axis)) / 2 for axis in (1, 0)]
    return heights, normals_of(*slopes)


@pytest.mark.parametrize(
    ("name", "convention"),
    [("wood_nor_dx_1k", "directx"), ("Wood_NormalDX", "directx"), ("Wood_NormalGL", "opengl"), ("index", "opengl")],
)
def test_the_name_decides_where_the_pixels_cannot(tmp_path, name, convention):
    planks = normals_of(0.0 * U, 0.3 * np.sin(V * np.pi / 8))
    sg.write_normal_map(tmp_path / f"{name}.png", planks, convention=convention)
    assert angles(sg.read_normal_map(tmp_path / f"{name}.png"), planks).max() < 0.1


def test_clear_pixels_outweigh_a_wrong_name():
    assert sg.decode_normal_map(colours(rough_texture(0)[1]), name="rock_dx").convention == "opengl"


@pytest.mark.parametrize("convention", ["opengl", "directx"])
def test_height_in_alpha_or_a_depth_image_decides(convention):
    depth = -np.cos(V * np.pi / 8)
    pixels = colours(normals_of(0.0 * U, np.pi / 8 * np.sin(V * np.pi / 8)), SIGNS[convention])
    assert sg.decode_normal_map(eight_bit(np.dstack([pixels, 0.5 - depth / 2]))).convention == convention
    assert sg.decode_normal_map(pixels, depth=7 * depth[::2, ::2] + 3).convention == convention


@pytest.mark.parametrize("seed", range(3))
def test_a_tile_is_noticed_and_an_offset_is_no_ramp(seed, cli):
    heights, normals = rough_texture(seed)
    pixels = eight_bit(colours(normals) + np.array([0.02, -0.015, 0]))
    assert sg.decode_normal_map(pixels).tiles
    assert not sg.decode_normal_map(pixels[:100, :90]).tiles
    crop = sg.integrate_normals(sg.decode_normal_map(pixels[:100, :90]).normals).depth
    assert np.corrcoef(crop.ravel(), heights[:100, :90].ravel())[0, 1] > 0.9
    Image.fromarray(pixels).save("tile.png")
    with collected() as said:
        assert cli("integrate tile.png -o h.npy")[0] == 0
    assert "--tileable" in said.notes[0]
    assert np.corrcoef(-np.load("h.npy").ravel(), heights.ravel())[0, 1] > 0.9


def test_short_vectors_are_normals_and_a_colour_that_faces_away_is_background():
    normals = still_life(240, 180).normals
    shortened = normals * np.random.default_rng(0).uniform(0.65, 1, (*normals.shape[:2], 1))
    assert np.nanmean(angles(sg.decode_normal_map(eight_bit(colours(shortened, (1, 1, 1)))).normals, normals)) < 1
    decoded = sg.decode_normal_map(eight_bit(np.where(INSIDE[..., None], colours(BALL), (0.2, 0.2, 0.25))))
    assert np.array_equal(np.isfinite(decoded.normals[..., 0]), INSIDE)


@pytest.mark.parametrize("length", [0.35, 0.45, 0.6, 1])
def test_colours_are_read_alike_as_bytes_and_as_floats(length):
    # Short vectors make colours that are themselves nearly of unit length.
    normals = rough_texture(0)[1]
    uneven = length + (1 - length) * np.hypot(normals[..., :1], normals[..., 1:2])
    pixels = eight_bit(colours(normals * uneven))
    from_bytes, from_floats = sg.decode_normal_map(pixels), sg.decode_normal_map(pixels / 255)
    assert from_floats.describe() == from_bytes.describe()
    assert angles(from_floats.normals, from_bytes.normals).max() < 0.1
    assert angles(from_bytes.normals, normals).mean() < 1


def test_a_stated_convention_is_never_refused():
    picture = np.dstack([0.2 + 0.6 * (HEIGHT / 12)] * 3) * [1, 0.8, 0.6]
    with pytest.raises(sg.InputError, match="convention="):
        sg.decode_normal_map(picture)
    with pytest.warns(sg.InputWarning, match="as asked"):
        assert sg.decode_normal_map(picture, convention="opengl", channels="rgb", curve="none").basis == "given"
