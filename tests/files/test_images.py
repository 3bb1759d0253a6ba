import pickle
import struct
import zlib

import numpy as np
import open3d as o3d
import OpenImageIO as oiio
import pytest
from PIL import Image, ImageCms, PngImagePlugin
from surfaces import CAMERA, ball, disc, noisy, normals_of, waves

import sg_normals as sg
from sg_normals.files.paths import atomic
from sg_normals.scenes import angles, unit

NORMALS = waves()[1]
COLOURS = NORMALS * [0.5, -0.5, -0.5] + 0.5
BYTES = np.rint(COLOURS * 255).astype(np.uint8)


def write_exr(path, *parts):
    specs = [oiio.ImageSpec(pixels.shape[1], len(pixels), len(names), "float") for names, pixels in parts]
    for spec, (names, _) in zip(specs, parts, strict=True):
        spec.channelnames = names
    writer = oiio.ImageOutput.create(str(path))
    for index, (_, pixels) in enumerate(parts):
        assert writer.open(str(path), specs[index], "AppendSubimage") if index else writer.open(str(path), tuple(specs))
        assert writer.write_image(np.ascontiguousarray(pixels, np.float32))
    writer.close()
    return path


@pytest.mark.parametrize("convention", [None, "directx"])
@pytest.mark.parametrize(
    ("suffix", "degrees"), [(".png", 0.003), (".TIF", 1e-4), (".exr", 1e-4), (".npy", 1e-4), (".tga", 0.5), (".jpg", 3)]
)
def test_normal_map_round_trip(tmp_path, suffix, degrees, convention):
    path, seen = tmp_path / "ещё 法线" / f"a b{suffix}", disc() | (suffix == ".jpg")
    sg.write_normal_map(path, np.where(seen[..., None], NORMALS, np.nan), convention=convention)
    normals = sg.read_normal_map(path)
    assert np.array_equal(np.isfinite(normals[..., 0]), seen)
    assert angles(normals, NORMALS)[seen].max() < degrees


def test_written_normal_map_is_green_up(tmp_path):
    sg.write_normal_map(tmp_path / "up.png", [[[0, -1, 0], [1, 0, 0], [0, 0, -1]]], bits=8)
    assert np.array(Image.open(tmp_path / "up.png")).tolist() == [[[128, 255, 128], [255, 128, 128], [128, 128, 255]]]


@pytest.mark.parametrize("suffix", [".png", ".tiff", ".EXR", ".pfm", ".npy"])
def test_depth_round_trip(tmp_path, suffix):
    depth = ball()[0] + np.arange(60)[:, None] / 60
    sg.write_depth(tmp_path / f"d{suffix}", depth, scale=5000)
    assert np.allclose(sg.read_depth(tmp_path / f"d{suffix}", scale=5000), depth, atol=1.1e-4, equal_nan=True)


def test_depth_files_of_other_programs(tmp_path):
    (tmp_path / "d.pfm").write_bytes(b"Pf\n2 2\n-1.0\n" + np.array([3, 4, 1, 2], "<f4").tobytes())
    Image.fromarray(np.array([[1, 2], [3, 4]], np.uint16)).save(tmp_path / "d.png")
    Image.fromarray(np.array([[1, 2], [3, 4]], np.uint8)).convert("RGB").save(tmp_path / "rgb.png")
    np.save(tmp_path / "d.npy", np.array([[[1], [2]], [[3], [4]]], ">i4"))
    write_exr(tmp_path / "d.exr", (list("RGBZ"), np.dstack([np.ones((2, 2, 3)), [[1, 2], [3, 4]]])))
    for path in tmp_path.iterdir():
        assert sg.read_depth(path).tolist() == [[1, 2], [3, 4]], path


def test_integer_depth_reports_its_range_and_never_clips(tmp_path):
    depth = waves()[0]
    low, high = sg.write_depth(tmp_path / "h.png", depth)
    assert np.allclose(low + (sg.read_depth(tmp_path / "h.png") - 1) / 65534 * (high - low), depth, atol=1e-4)
    with pytest.raises(sg.InputError, match="does not fit"):
        sg.write_depth(tmp_path / "h.png", depth + 100, scale=1000)


def test_tags_and_alpha_do_not_alter_the_data(tmp_path):
    gamma, rgba = PngImagePlugin.PngInfo(), Image.fromarray(np.dstack([BYTES, np.full((64, 80), 140, np.uint8)]))
    gamma.add(b"gAMA", struct.pack(">I", 45455))
    rgba.save(tmp_path / "gamma.png", pnginfo=gamma)
    rgba.save(tmp_path / "icc.png", icc_profile=ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    rgba.save(tmp_path / "alpha.tga")
    rgba.save(tmp_path / "alpha.tif")
    for path in tmp_path.iterdir():
        assert np.array_equal(sg.read_normal_map(path), sg.decode_normal_map(BYTES).normals), path


def test_palette_normal_map(tmp_path):
    palette = Image.fromarray(BYTES).quantize()
    palette.save(tmp_path / "p.png")
    assert np.array_equal(sg.read_normal_map(tmp_path / "p.png"), sg.decode_normal_map(palette.convert("RGB")).normals)


@pytest.mark.parametrize(
    "pixels",
    [
        BYTES[..., :2],
        BYTES * np.array([1, 1, 0], np.uint8),
        BYTES | np.array([0, 0, 255], np.uint8),
        2 * COLOURS - 1,
        (2 * COLOURS - 1)[..., :2],
        (COLOURS - 0.5) * 0.6 + 0.5,
        NORMALS,
        BYTES.astype(int),
    ],
)
def test_ways_of_storing_the_same_normals(pixels):
    assert angles(sg.decode_normal_map(pixels).normals, NORMALS).max() < 0.7


@pytest.mark.parametrize("colour", [(0, 0, 0, 255), (255, 255, 255, 255), (128, 128, 128, 255), (128, 128, 255, 0)])
def test_backgrounds_are_left_out(colour):
    pixels = np.where(disc()[..., None], np.dstack([BYTES, np.full((64, 80), 255)]), colour).astype(np.uint8)
    assert np.array_equal(np.isfinite(sg.decode_normal_map(pixels).normals[..., 0]), disc())


def test_convention_is_detected_or_admittedly_assumed():
    v, u = np.indices((200, 200))
    for sign, name in ((-1, "opengl"), (1, "directx")):
        decoded = sg.decode_normal_map(unit(noisy(NORMALS, 0.1)) * [0.5, sign / 2, -0.5] + 0.5)
        assert (decoded.convention, decoded.basis) == (name, "detected")
        for mute in (normals_of(0.0 * u, 0.0 * u), normals_of(np.sin(u / 5), np.cos(v / 7))):
            for sigma in (0, 0.05):
                pixels = np.rint((unit(noisy(mute, sigma)) * [0.5, sign / 2, -0.5] + 0.5) * 255).astype(np.uint8)
                decoded = sg.decode_normal_map(pixels)
                assert (decoded.convention, decoded.basis) == ("opengl", "assumed")


def test_exr_layers(tmp_path):
    beauty = ["R", "G", "B"], np.random.default_rng(0).random((64, 80, 3))
    normals, depth = (["normals.X", "normals.Y", "normals.Z"], 2 * COLOURS - 1), (["depth.Z"], COLOURS[..., :1])
    merged = beauty[0] + normals[0] + depth[0], np.dstack([beauty[1], normals[1], depth[1]])
    for path in (write_exr(tmp_path / "one.exr", merged), write_exr(tmp_path / "parts.exr", beauty, normals, depth)):
        assert angles(sg.read_normal_map(path), NORMALS).max() < 1e-3
        assert np.allclose(sg.read_depth(path), COLOURS[..., 0])
    path = write_exr(tmp_path / "odd.exr", (["a.R", "a.G", "a.B", "b.Y"], np.dstack([COLOURS, disc()])))
    assert angles(sg.read_normal_map(path, layer="a"), NORMALS).max() < 1e-3
    with pytest.raises(sg.InputError, match="choose one of: a, b"):
        sg.read_normal_map(path)


def test_masks(tmp_path):
    mask = disc().astype(np.uint8)
    images = [disc(), mask, mask * 255, mask * 150 + 60, np.dstack([mask * 255] * 3), mask.astype(np.uint16) * 65535]
    images += [np.dstack([colour, mask * 255]) for colour in (BYTES, 0 * BYTES, 0 * BYTES + 255, 0 * mask)]
    images += [np.dstack([mask * 255] * 3 + [0 * mask + 255])]
    for index, pixels in enumerate(images):
        Image.fromarray(pixels).save(tmp_path / "m.png")
        assert np.array_equal(sg.read_mask(tmp_path / "m.png"), disc()), index


def test_wrong_pictures_are_refused_by_name(tmp_path):
    random = np.random.default_rng(0)
    photograph = (random.random((40, 40, 1)) * [200, 190, 210] + random.random((40, 40, 3)) * 40).astype(np.uint8)
    for pixels, read, words in (
        (photograph, sg.read_normal_map, "photograph"),
        (photograph // 2 + 120, sg.read_normal_map, "photograph"),
        (photograph[..., [0, 0, 0]], sg.read_normal_map, "bump"),
        (photograph[..., 0], sg.read_normal_map, "bump"),
        (np.rint(unit(random.normal(size=(40, 40, 3))) * 127 + 128).astype(np.uint8), sg.read_normal_map, "world"),
        (BYTES, sg.read_depth, "colourised"),
        (0 * BYTES, sg.read_mask, "empty"),
    ):
        Image.fromarray(pixels).save(tmp_path / "wrong.png")
        with pytest.raises(sg.InputError, match=rf"wrong\.png.*{words}"):
            read(tmp_path / "wrong.png")


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".tga", ".exr", ".pfm", ".npy"])
@pytest.mark.parametrize("share", [0.001, 0.7])
def test_truncated_files_are_refused(tmp_path, suffix, share):
    path = tmp_path / f"cut{suffix}"
    sg.write_normal_map(path, noisy(NORMALS, 0.1))
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(sg.InputError, match="truncated"):
        sg.read_normal_map(path)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "object.npy", np.array([{}]), allow_pickle=True)
    (tmp_path / "plain.npy").write_bytes(pickle.dumps(NORMALS))
    for path in tmp_path.iterdir():
        with pytest.raises(sg.InputError, match="pickle"):
            sg.read_depth(path)


@pytest.mark.parametrize("side", [16385, 400_000])
def test_huge_images_are_refused_from_their_header(tmp_path, side):
    Image.fromarray(BYTES).save(tmp_path / "huge.png")
    data, header = (tmp_path / "huge.png").read_bytes(), b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0)
    (tmp_path / "huge.png").write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    with (tmp_path / "huge.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": (side, side)})
    for path in tmp_path.iterdir():
        with pytest.raises(sg.InputError, match="limit of 16384 x 16384"):
            sg.read_depth(path)


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".STL", ".glb"])
def test_open3d_reads_every_mesh_back_upright(tmp_path, suffix):
    mesh, path = sg.Surface(ball()[0] + np.arange(60)[:, None] / 60, CAMERA).to_mesh(), tmp_path / f"mesh{suffix}"
    sg.write_mesh(path, mesh)
    read = o3d.io.read_triangle_mesh(str(path))
    faces = np.asarray(read.triangles)
    assert np.allclose(np.asarray(read.vertices)[faces], mesh.vertices[mesh.faces] * [1, -1, -1], atol=1e-5)
    if suffix != ".STL":
        assert np.allclose(np.asarray(read.vertex_normals)[faces], mesh.normals[mesh.faces] * [1, -1, -1], atol=1e-5)
    if suffix in (".obj", ".glb"):
        assert np.allclose(np.asarray(read.triangle_uvs), mesh.uv[mesh.faces.ravel()], atol=1e-5)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "kept") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_few_short_vectors_leave_no_holes_in_a_texture():
    pixels = np.round((waves(128, 160)[1] * (1, -1, -1) + 1) * 127.5).astype(np.uint8)
    pixels[40, 40], pixels[7, 90], pixels[60, 3] = (134, 132, 146), (128, 128, 128), (0, 0, 0)
    normals = sg.decode_normal_map(pixels).normals
    assert np.argwhere(np.isnan(normals[..., 0])).tolist() == [[60, 3]]
    assert np.allclose(normals[7, 90], [0, 0, -1], atol=0.01)


@pytest.mark.parametrize(("scale", "kind"), [("-0.003922", "<f4"), ("255", ">f4")])
def test_a_pfm_holds_its_values_whatever_its_scale(tmp_path, scale, kind):
    (tmp_path / "d.pfm").write_bytes(f"Pf\n2 2\n{scale}\n".encode() + np.array([3, 4, 1, 2], kind).tobytes())
    assert sg.read_depth(tmp_path / "d.pfm").tolist() == [[1, 2], [3, 4]]
