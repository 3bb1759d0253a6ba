"""Nothing in a cloud's file is lost or changed in silence, however the file is damaged."""

import struct
import warnings
from pathlib import Path

import laspy
import numpy as np
import open3d as o3d
import pytest

import sg_normals as sg
from sg_normals.scenes import angles
from sg_normals.support.notices import collected

RANDOM = np.random.default_rng(0)
RAMP = RANDOM.random((200, 2)) * 10 @ [[1, 0, 0.1], [0, 1, 0]]
ON_MAP = (RAMP + np.array([500_000, 5_400_000, 100])).round(3)
HEADERS = {
    "ply": "ply\nformat ascii 1.0\nelement vertex 200\n"
    + "".join(f"property float {axis}\n" for axis in "xyz")
    + "end_header",
    "pcd": "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 200\nHEIGHT 1\nPOINTS 200\nDATA ascii",
}


@pytest.mark.parametrize("suffix", HEADERS)
def test_text_declared_float_keeps_its_digits(tmp_path, suffix):
    for points, form, kind in (
        (ON_MAP, "%.3f", float),
        (RAMP.astype("f4"), "%.9g", "f4"),
        (RAMP.round(4), "%.4f", "f4"),
    ):
        np.savetxt(file := tmp_path / f"c.{suffix}", points, form, header=HEADERS[suffix], comments="")
        sg.write_cloud(file, sg.read_cloud(file))
        assert np.array_equal(sg.read_cloud(file).points, points.astype(kind))


@pytest.mark.parametrize("note", ["7", "wet"])
def test_labels_come_back_as_typed(cli, note):
    rows = [
        f"{n:05d},{x},{y},{z},10.{n % 20},2E{n % 5},{10**22 + n},{note}" for n, (x, y, z) in enumerate(ON_MAP.tolist())
    ]
    Path("in.csv").write_text("\n".join(["id,x,y,z,station,bay,tag,note", *rows]))
    sg.write_cloud("out.csv", sg.read_cloud("in.csv").select(slice(10, None)))
    assert Path("out.csv").read_text().splitlines()[1:] == rows[10:]
    assert "the leading zeros of id" in cli("normals in.csv -o out.ply")[2]


@pytest.mark.parametrize("suffix", ["las", "ply", "pcd", "csv", "xyz"])
def test_names_stay_distinct_and_are_no_formulas(tmp_path, suffix):
    names = ["a b", "a_b", "n" * 40 + "1", "n" * 40 + "2", "温度", "湿度", "=1+1", "Intensity", "intensity"]
    sg.write_cloud(
        tmp_path / f"c.{suffix}",
        sg.Cloud.from_points(RAMP, **{name: np.full(200, k + 1) for k, name in enumerate(names)}),
    )
    fields = sg.read_cloud(tmp_path / f"c.{suffix}").fields
    assert set(range(1, 10)) <= {values[0] for values in fields.values()}
    if suffix == "csv":
        assert not any(name.startswith("=") for name in fields)


@pytest.mark.parametrize("source", ["las", "npy"])
@pytest.mark.parametrize("target", ["ply", "pcd"])
@pytest.mark.parametrize(("white", "kind"), [(255, "u1"), (255, "u2"), (65535, "u2"), (1, "f4")])
def test_colours_mean_the_same_in_open3d(tmp_path, source, target, white, kind):
    colours = np.array([200, 100, 50]) / 255
    stored = np.tile(colours * white + 1e-9, (200, 1)).astype(kind)
    cloud = sg.Cloud.from_points(RAMP, colors=stored)
    if source == "las":
        sg.write_cloud(tmp_path / "c.las", cloud)
        cloud = sg.read_cloud(tmp_path / "c.las")
    with collected():
        sg.write_cloud(tmp_path / f"c.{target}", cloud)
    assert np.allclose(o3d.io.read_point_cloud(str(tmp_path / f"c.{target}")).colors, colours)


def test_counts_that_disagree_with_the_data(tmp_path):
    for suffix, lower in (
        ("pcd", lambda data: data.replace(b"POINTS 200", b"POINTS 100")),
        ("las", lambda data: data[:247] + struct.pack("<Q", 100) + data[255:]),
    ):
        sg.write_cloud(file := tmp_path / f"c.{suffix}", sg.Cloud.from_points(RAMP))
        file.write_bytes(lower(file.read_bytes()))
        with pytest.warns(sg.InputWarning, match="states 100 points but holds 200"):
            assert len(sg.read_cloud(file)) == 200
    np.savetxt(tmp_path / "c.pts", RAMP, header="100", comments="")
    with pytest.warns(sg.InputWarning, match="states 100"):
        sg.read_cloud(tmp_path / "c.pts")


@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "laz", "npy"])
def test_a_damaged_header_gives_a_cloud_or_one_line(tmp_path, suffix):
    random, file, refused = np.random.default_rng(1), tmp_path / f"c.{suffix}", 0
    sg.write_cloud(file, sg.Cloud.from_points(RAMP, label=np.arange(200, dtype="i4")))
    sound = file.read_bytes()
    for _ in range(150):
        at = random.integers({"las": 375, "laz": 375, "npy": 80}.get(suffix, 140))
        patch = [b"\xff\xff\xff\x7f", b"\0", b"9", b"-", b"99999999"][random.integers(5)]
        file.write_bytes(sound[:at] + patch + sound[at + (len(patch) if suffix[0] != "p" else 1) :])
        with collected(), warnings.catch_warnings(action="ignore"):
            try:
                sg.write_cloud(tmp_path / f"out.{suffix}", sg.read_cloud(file))
            except sg.InputError:
                refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize("mark", [np.finfo("f8").min, np.finfo("f4").max, -3.4e38])
@pytest.mark.parametrize("suffix", ["ply", "pcd", "las", "csv"])
def test_the_largest_float_is_no_data(cli, mark, suffix):
    np.savetxt("in.xyz", np.r_[RAMP, [[1, 2, mark]] * 30], "%.17g")
    status, _, errors = cli(f"normals in.xyz -o out.{suffix}")
    assert status == 0
    assert "30 points" in errors
    assert angles(sg.read_cloud(f"out.{suffix}").normals[:200], [-0.1, 0, 1]).max() < 0.1


def test_columns_are_guessed_aloud_or_named(tmp_path):
    numbers = RANDOM.permutation(900)[:200]
    np.savetxt(tmp_path / "c.csv", np.c_[numbers, RAMP], delimiter=",")
    with collected() as said:
        assert np.array_equal(sg.read_cloud(tmp_path / "c.csv").points, RAMP)
    assert "_,x,y,z" in said.notes[0]
    assert said.notes[0].option.name == "columns"
    cloud = sg.read_cloud(tmp_path / "c.csv", columns="id,y,x,z")
    assert np.array_equal(cloud.points, RAMP[:, [1, 0, 2]])
    assert np.array_equal(cloud.fields["id"], numbers)
    (RAMP + 1).astype("f4").tofile(tmp_path / "c.bin")
    with pytest.raises(sg.InputError, match="columns="):
        sg.read_cloud(tmp_path / "c.bin")
    assert np.allclose(sg.read_cloud(tmp_path / "c.bin", columns=["x", "y", "z"]).points, RAMP + 1)
    with pytest.raises(sg.InputError, match="4 columns"):
        sg.read_cloud(tmp_path / "c.csv", columns="a,b,x,y,z")


@pytest.mark.parametrize(
    ("record", "data", "metres"),
    [
        (34735, np.array([1, 1, 0, 1, 1024, 0, 1, 2], "<u2").tobytes(), 1),
        (34735, np.array([1, 1, 0, 2, 2048, 0, 1, 4326, 4099, 0, 1, 9002], "<u2").tobytes(), 0.3048),
        (2112, b'COMPD_CS["a",GEOGCS["b",UNIT["degree",0.0174]],VERT_CS["c",UNIT["foot",0.3048]]]\0', 0.3048),
    ],
)
def test_a_las_in_degrees_gets_normals_in_east_north_and_up(cli, record, data, metres):
    east, north = RANDOM.random((2, 400)) * 50
    header = laspy.LasHeader(point_format=3, version="1.2")
    header.scales, header.offsets = [1e-9, 1e-9, 1e-4], [8, 47, 0]
    header.vlrs.append(laspy.VLR("LASF_Projection", record, record_data=data))
    las = laspy.LasData(header)
    # A degree's lengths at 47 degrees north, on WGS 84.
    las.x, las.y, las.z = 8 + east / 76056, 47 + north / 111171, (0.5 * east - 0.8 * north) / metres
    las.write("in.las")
    raw = Path("in.las").read_bytes()
    Path("in.las").write_bytes(raw[:58] + "Géomètre".encode("latin-1") + raw[66:])
    assert cli("normals in.las -o out.las")[0] == 0
    assert "Géomètre".encode("latin-1") in Path("out.las").read_bytes()
    cloud = sg.read_cloud("out.las")
    assert angles(cloud.normals, [-0.5, 0.8, 1]).mean() < 0.03
    assert np.array_equal(cloud.points, las.xyz)
    assert np.allclose(cloud.with_points(cloud.metric_points).points, cloud.points, rtol=0, atol=1e-10)
    np.savetxt("in.xyz", las.xyz)
    assert "--degrees" in cli("normals in.xyz -o out.ply")[2]
    assert "longitude" not in cli("normals in.xyz --degrees -o out.ply")[2]
    assert angles(sg.read_cloud("out.ply", degrees=True).normals, [-0.5 / metres, 0.8 / metres, 1]).mean() < 0.03


@pytest.mark.parametrize("suffix", ["las", "ply", "pcd", "csv"])
def test_a_script_can_filter_and_annotate_a_cloud(tmp_path, suffix):
    file = tmp_path / f"c.{suffix}"
    sg.write_cloud(file, sg.Cloud.from_points(ON_MAP, intensity=np.arange(200, dtype="u2")))
    cloud = sg.read_cloud(str(file))
    kept = cloud.select(cloud.fields["intensity"] >= 50)
    sg.write_cloud(file, kept.with_fields(height=kept.points[:, 2] - 100).with_normals(np.tile([0, 0, 1], (150, 1))))
    result = sg.read_cloud(file)
    assert len(cloud) == 200
    assert "height" not in cloud.fields
    assert (result.normals == [0, 0, 1]).all()
    assert np.array_equal(result.fields["intensity"], np.arange(50, 200))
    assert np.allclose(result.fields["height"], ON_MAP[50:, 2] - 100)
    with pytest.raises(sg.InputError, match="one row for each"):
        cloud.with_fields(height=[1, 2])
