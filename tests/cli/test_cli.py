import re
from pathlib import Path

import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from surfaces import ball, disc, photographs, ramp, rmse, waves

import sg_normals as sg
from sg_normals.files.images.output import write_image
from sg_normals.scenes import angles, unit
from sg_normals.support.pixels import linear_to_srgb


def test_normals_from_a_depth_image(cli):
    assert cli("normals depth.png --camera K.txt --depth-scale 10000 -o n.png --preview p.png")[0] == 0
    assert np.median(angles(sg.read_normal_map("n.png"), ball()[1])[np.isfinite(ball()[0])]) < 0.3
    preview = np.array(Image.open("p.png"))
    assert preview.shape[1] > 3 * 80
    assert preview.std() > 30


def test_depth_and_colour_make_an_oriented_cloud(cli):
    Image.new("RGB", (80, 60), (255, 51, 0)).save("colour.png")
    assert cli("normals depth.png --camera K.txt --depth-scale 10000 --color colour.png -o cloud.ply")[0] == 0
    cloud = o3d.io.read_point_cloud("cloud.ply")
    assert np.allclose(cloud.colors, [1, 0.2, 0])
    assert angles(np.asarray(cloud.normals), np.subtract(cloud.points, [0, 0, 5])).mean() < 0.5


@pytest.mark.parametrize(
    ("source", "output"), [("c.ply", "o.ply"), ("c.PCD", "o.pcd"), ("c.xyzrgb", "o.ply"), ("c.pts", "o.ply")]
)
def test_clouds_keep_their_colours(cli, source, output):
    points = unit(np.random.default_rng(0).normal(size=(900, 3)))
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    o3d.io.write_point_cloud(source, cloud.paint_uniform_color([1, 0.2, 0]), write_ascii=True)
    assert cli(f"normals {source} -o {output}")[0] == 0
    result = o3d.io.read_point_cloud(output)
    assert np.allclose(result.colors, [1, 0.2, 0])
    assert angles(np.asarray(result.normals), points).max() < 3
    if not source.endswith("rgb"):
        Path(source).write_bytes(Path(source).read_bytes()[:9000])
        status, _, errors = cli(f"normals {source} -o cut.ply")
        assert status == 1
        assert "truncated" in errors
        assert errors.count("\n") == 1


def test_height_image_is_in_pixel_size_units_and_says_so(cli):
    sg.write_normal_map("dx.png", waves()[1], convention="directx")
    status, out, _ = cli("integrate dx.png --pixel-size 2 --tileable -o h.png")
    assert status == 0
    assert "DirectX (green down), detected" in out
    low, high = map(float, re.search(r"range (\S+) to (\S+) mapped", out).groups())
    assert rmse(low + (sg.read_depth("h.png") - 1) / 65534 * (high - low), -2 * waves()[0]) < 0.01


def test_perspective_fusion_gives_metric_depth(cli):
    sg.write_normal_map("ball.png", ball()[1])
    assert (
        cli("integrate ball.png --camera K.txt --prior depth.png --prior-scale 10000 -o z.exr --preview p.png")[0] == 0
    )
    assert np.allclose(sg.read_depth("z.exr"), ball()[0], atol=1e-3, equal_nan=True)


def test_mesh_options(cli):
    sg.write_normal_map("ramp.png", ramp()[1])
    Image.fromarray(disc()).save("mask.png")
    assert cli("integrate ramp.png --discontinuities -o r.ply")[0] == 0
    assert abs(np.ptp(np.asarray(o3d.io.read_triangle_mesh("r.ply").vertices)[:, 2]) - np.ptp(ramp()[0])) < 1
    assert cli("integrate map.png --mask mask.png --high-pass 40 --base 2 --max-vertices 600 -o s.ply")[0] == 0
    solid = o3d.io.read_triangle_mesh("s.ply")
    assert solid.is_watertight()
    assert len(solid.vertices) <= 600


@pytest.mark.parametrize("layout", ["diligent", "lp"])
def test_photometric(cli, layout):
    truth, normals = waves()
    images, lights, albedo = photographs(normals, 9)
    folder, lamps = Path("capture"), np.linspace(0.7, 1.2, 9)
    names, lights = [f"{index}.{'png' if layout == 'diligent' else 'jpg'}" for index in range(9)], lights * [1, -1, -1]
    for name, image, lamp in zip(names, images, lamps, strict=True):
        stored = (
            np.rint(image * lamp * 65535).astype(np.uint16)
            if layout == "diligent"
            else np.rint(linear_to_srgb(image) * 255).astype(np.uint8)
        )
        write_image(folder / name, np.dstack([stored] * 3))
    Image.fromarray(disc()).save(folder / "mask.png")
    if layout == "diligent":
        (folder / "filenames.txt").write_text("\n".join(names))
        np.savetxt(folder / "light_directions.txt", lights)
        np.savetxt(folder / "light_intensities.txt", np.c_[lamps, lamps, lamps])
    else:
        (folder / "dome.lp").write_text(
            "9\n" + "".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(names, lights, strict=True))
        )
    assert cli("photometric capture -o h.exr --albedo a.npy --normal-map n.png --preview p.png")[0] == 0
    assert rmse(-sg.read_depth("h.exr"), truth) < 0.05
    assert np.abs(np.load("a.npy")[..., 0] - albedo)[disc()].mean() < 0.005


def test_demo_reports_small_errors(cli):
    status, out, _ = cli("demo -o shown")
    (ours, fixed), (fused, sensor) = (map(float, re.findall(r"\d+\.\d+", line)) for line in out.splitlines()[:2])
    assert status == 0
    assert ours < fixed / 3
    assert fused < sensor / 2
    assert len(o3d.io.read_triangle_mesh("shown/mesh.ply").triangles) > 100_000
    assert Image.open("shown/demo.png").width > 1000


def test_doubtful_intrinsics_are_a_warning(cli):
    Path("K.txt").write_text("150 130 320 240")
    status, _, errors = cli("normals depth.png --camera K.txt -o n.png")
    assert status == 0
    assert errors.startswith("warning:")
    assert "resolution" in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("normals absent.png --camera K.txt -o n.png", "no such file"),
        ("normals depth.png -o n.png", "--camera"),
        ("normals map.png --camera K.txt -o n.png", "colourised"),
        ("normals depth.png --camera map.png -o n.png", "not a text file"),
        ("normals depth.png --camera K.txt -o depth.png", "overwritten"),
        ("normals depth.png --camera K.txt -o n.png --preview n.png", "two outputs"),
        ("normals depth.png --camera K.txt -o n.png --preview p.gif", "preview"),
        ("normals depth.png --camera K.txt -o n.png --size 4", "odd"),
        ("integrate depth.png -o m.ply", "not a normal map"),
        ("integrate map.png --mask depth.png -o m.ply", "80 x 60 pixels but the image is 80 x 64"),
        ("integrate map.png -o m.fbx", ".glb"),
        ("integrate map.png -o K.txt/m.ply", "cannot write there"),
        ("integrate map.png -o m.ply --convention up", "opengl"),
        ("integrate map.png", "--output"),
        ("integrate map.png depth.png -o m.ply", "folder"),
        ("photometric . -o m.ply", "light_directions.txt"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, arguments, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, errors = cli(arguments)
    assert status != 0
    assert errors.startswith("error:")
    assert errors.count("\n") == 1
    assert words in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".exr"])
def test_native_decoders_add_no_lines_of_their_own(cli, suffix):
    sg.write_normal_map(f"cut{suffix}", waves()[1])
    Path(f"cut{suffix}").write_bytes(Path(f"cut{suffix}").read_bytes()[:1500])
    status, _, errors = cli(f"integrate cut{suffix} -o m.ply")
    assert status == 1
    assert errors.count("\n") == 1
    assert "truncated" in errors


@pytest.mark.parametrize("command", ["normals", "integrate", "photometric", "demo"])
def test_help(cli, command):
    status, out, _ = cli(f"{command} --help")
    assert status == 0
    assert "output" in out


@pytest.mark.parametrize("command", ["normals", "integrate", "photometric", "calibrate"])
def test_help_fits_80_columns_with_whole_flags(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    out = cli(f"{command} --help")[1]
    assert max(map(len, out.splitlines())) <= 80
    assert "…" not in out
    if command not in ("normals", "calibrate"):
        assert "--smooth-outline / --pixel-outline" in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("integrate map.png -o m.ply --discontinuities --order 2", "order and size have no effect"),
        ("integrate map.png -o m.ply --bits 8", "--bits has no effect"),
        ("integrate map.png -o h.png --max-vertices 99", "--max-vertices has no effect"),
        ("normals depth.png --camera K.txt -o c.ply --convention directx", "--convention has no effect"),
    ],
)
def test_an_option_without_effect_says_so(cli, arguments, words):
    status, _, errors = cli(arguments)
    assert status == 0
    assert errors.startswith("warning:")
    assert words in errors
