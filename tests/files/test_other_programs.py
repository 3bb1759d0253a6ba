"""What we write is read rightly by other programs, and the other way round."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import open3d as o3d
import OpenImageIO as oiio
import pytest
import tifffile
from PIL import Image, ImageOps
from surfaces import ball, disc, waves

import sg_normals as sg
from sg_normals.files.images.pixels import FORMAT_BITS

STORED = (1000 + np.arange(48 * 64).reshape(48, 64)).astype(np.uint16)
READERS = {
    "Open3D": lambda path: np.asarray(o3d.io.read_image(path)),
    "Open3D tensor": lambda path: o3d.t.io.read_image(path).as_tensor().numpy().squeeze(),
    "OpenCV": lambda path: np.atleast_3d(cv2.imread(path, cv2.IMREAD_UNCHANGED))[..., ::-1].squeeze(),
    "Pillow": lambda path: np.array(Image.open(path)),
    "tifffile": tifffile.imread,
}
OPEN3D = ["Open3D", "Open3D tensor"]


@pytest.mark.parametrize(
    ("suffix", "bits", "readers"),
    [
        ("png", 16, [*OPEN3D, "OpenCV", "Pillow"]),
        ("tif", 16, ["OpenCV", "Pillow", "tifffile"]),
        ("tif", 32, ["OpenCV", "Pillow", "tifffile"]),
        ("pfm", 32, ["OpenCV", "Pillow"]),
    ],
)
def test_depth_reads_back_elsewhere(tmp_path, suffix, bits, readers):
    sg.write_depth(path := str(tmp_path / f"d.{suffix}"), STORED / 1000, scale=1000, bits=bits)
    for reader in readers:
        assert np.array_equal(READERS[reader](path), STORED), reader


@pytest.mark.parametrize(
    ("suffix", "bits", "readers"),
    [
        ("png", 16, [*OPEN3D, "OpenCV"]),
        ("png", 8, [*OPEN3D, "OpenCV", "Pillow"]),
        ("jpg", 8, [*OPEN3D, "OpenCV", "Pillow"]),
        ("tga", 8, ["Pillow"]),
        ("tif", 32, ["OpenCV", "tifffile"]),
        ("pfm", 32, ["OpenCV"]),
    ],
)
def test_normals_read_back_elsewhere(tmp_path, suffix, bits, readers):
    sg.write_normal_map(path := str(tmp_path / f"n.{suffix}"), waves()[1], bits=bits)
    expected = (waves()[1] * [0.5, -0.5, -0.5] + 0.5) * (1 if bits == 32 else 2**bits - 1)
    for reader in readers:
        assert np.abs(READERS[reader](path) - expected).max() < (5 if suffix == "jpg" else 1e-6 if bits == 32 else 0.51)
    assert not any(tag in Path(path).read_bytes()[:300] for tag in (b"sRGB", b"gAMA", b"cHRM", b"iCCP", b"cICP"))


def write_with_oiio(path, pixels, names, kind, bits=None, window=None):
    spec = oiio.ImageSpec(pixels.shape[1], len(pixels), len(names), kind)
    spec.channelnames = names
    if bits:
        spec.attribute("oiio:BitsPerSample", bits)
    if window:
        spec.x, spec.y, spec.full_width, spec.full_height = window
    writer = oiio.ImageOutput.create(str(path))
    assert writer.open(str(path), spec)
    assert writer.write_image(np.ascontiguousarray(np.atleast_3d(pixels)))
    writer.close()


def test_depth_keeps_its_stored_values(tmp_path):
    write_with_oiio(tmp_path / "whole.exr", STORED.astype(np.uintc), ["Z"], "uint")
    for name in ("Z", "depth"):
        write_with_oiio(tmp_path / f"{name}.exr", np.dstack([0 * STORED, STORED]).astype("f4"), ["Y", name], "float")
    write_with_oiio(tmp_path / "twelve.tif", STORED << 4 | STORED >> 8, ["Y"], "uint16", bits=12)
    for top in (4095, 10_000, 50_000, 65535):
        (tmp_path / f"{top}.pgm").write_bytes(b"P5\n# 7\n64 48\n%d\n" % top + STORED.astype(">u2").tobytes())
    np.savez_compressed(tmp_path / "named.npz", K=np.eye(3), confidence=0 * STORED, depth=STORED)
    np.savez(tmp_path / "batch.npz", STORED[None, None])
    for path in tmp_path.iterdir():
        assert np.array_equal(sg.read_depth(path), STORED), path


def test_missing_pixels(tmp_path):
    for kind in ("f4", "i2"):
        tifffile.imwrite(tmp_path / "d.tif", np.array([[0, -9999, 5]], kind), extratags=[(42113, "s", 0, "-9999")])
        assert np.array_equal(sg.read_depth(tmp_path / "d.tif"), [[0, np.nan, 5]], equal_nan=True)
    write_with_oiio(tmp_path / "d.exr", STORED[8:40, 10:50].astype("f4"), ["Z"], "float", window=(10, 8, 64, 48))
    depth = sg.read_depth(tmp_path / "d.exr")
    assert np.array_equal(depth[8:40, 10:50], STORED[8:40, 10:50])
    assert np.isfinite(depth).sum() == 32 * 40


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_as_viewers_do(tmp_path, orientation):
    tags = Image.Exif()
    tags[274] = orientation
    Image.fromarray(STORED).save(tmp_path / "d.png", exif=tags)
    assert np.array_equal(sg.read_depth(tmp_path / "d.png"), ImageOps.exif_transpose(Image.open(tmp_path / "d.png")))


def test_labels_are_kept_and_soft_edges_are_not_labels(tmp_path):
    for ids in ([0, 1, 2, 3], [0, 40, 120, 255], [0, 7, 1000, 26001]):
        labels = np.repeat(ids, 16)[None].repeat(8, 0).astype("u2")
        Image.fromarray(labels).save(tmp_path / "m.png")
        assert np.array_equal(sg.read_mask(tmp_path / "m.png"), labels > 0)
    soft = cv2.GaussianBlur(disc().astype("u1") * 255, (0, 0), 1.5)
    Image.fromarray(soft).save(tmp_path / "m.png")
    Image.fromarray(disc()).convert("L").save(tmp_path / "m.jpg", quality=40)
    assert np.array_equal(sg.read_mask(tmp_path / "m.png"), soft > 127)
    assert np.array_equal(sg.read_mask(tmp_path / "m.jpg"), disc())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (b"1,2,3\n" * 9, "text file"),
        (STORED.tobytes(), "raw samples"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_a_sound_file_is_named(tmp_path, content, words):
    (tmp_path / "depth.dat").write_bytes(content)
    with pytest.raises(sg.InputError, match=words) as refusal:
        sg.read_depth(tmp_path / "depth.dat")
    assert "corrupt" not in str(refusal.value)


@pytest.mark.posix
@pytest.mark.parametrize("missing", [1, 30, 3000])
@pytest.mark.parametrize(
    "output", [*(f"n{suffix}" for suffix in (*FORMAT_BITS, ".ply", ".pcd", ".xyzn")), "m.obj", "m.stl", "m.glb"]
)
def test_a_short_write_fails_and_keeps_the_earlier_file(cli, output, missing):
    import resource

    command = f"{'normals depth.png --camera K.txt' if output[0] == 'n' else 'integrate map.png'} -o {output}"
    assert cli(command)[0] == 0
    before, limits = {path: path.read_bytes() for path in Path().iterdir()}, resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max(len(before[Path(output)]) - missing, 900), limits[1]))
    try:
        status, _, errors = cli(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert status == 1
    assert f"{output}: writing failed" in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_depth_in_millimetres(cli):
    sg.write_normal_map("ball.png", ball()[1])
    assert (
        cli("integrate ball.png --camera K.txt --prior depth.png --prior-scale 10000 --output-scale 1000 -o z.png")[0]
        == 0
    )
    assert np.abs(READERS["Open3D"]("z.png") - np.nan_to_num(ball()[0]) * 1000).max() < 1.5


def test_names_outside_the_code_page(cli):
    sg.write_normal_map("深度.png", waves()[1])
    command = [sys.executable, "-m", "sg_normals", "integrate", "深度.png", "map.png", "-o", "v1.2/", "-j1"]
    subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True, capture_output=True)
    assert {path.name for path in Path("v1.2").glob("*.ply")} == {"深度.ply", "map.ply"}
