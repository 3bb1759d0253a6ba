"""The output is the input plus normals, as other programs read it."""

from pathlib import Path

import laspy
import numpy as np
import open3d as o3d
import pytest

import sg_normals as sg
from sg_normals.files.clouds.api import read_cloud, write_cloud
from sg_normals.geometry.cloud import Cloud
from sg_normals.support.notices import collected

RANDOM = np.random.default_rng(0)
POINTS = (RANDOM.random((60, 3)) * [10, 10, 0.01]).round(3) + np.array([500_000, 5_400_000, 300])
FIELDS = dict(zip("xyz", POINTS.T, strict=True)) | {
    "intensity": RANDOM.random(60).astype("f4"),
    "label": RANDOM.integers(-5, 5, 60).astype("i4"),
    "gps_time": 1e9 + RANDOM.random(60),
    **{name: RANDOM.integers(300, 65536, 60).astype("u2") for name in ("red", "green", "blue")},
}
PLY_TYPES = {"f8": "double", "f4": "float", "i4": "int32", "u2": "ushort"}
FACES = [[0, 1, 2], [2, 3, 4, 5], [7, 8, 9]]


def ply(encoding, faces):
    order = ">" if "big" in encoding else "<"
    header = [f"ply\r\nformat {encoding} 1.0\r\ncomment made in a test\r\nelement vertex 60"]
    header += [f"property {PLY_TYPES[values.dtype.str[1:]]} {name}" for name, values in FIELDS.items()]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header\n"]
    table = np.rec.fromarrays(
        list(FIELDS.values()), [(name, order + each.dtype.str[1:]) for name, each in FIELDS.items()]
    )
    if encoding == "ascii":
        body = "\n".join(
            " ".join(map(repr, row)) for row in [*table.tolist(), *([len(each), *each] for each in faces)]
        ).encode()
    else:
        body = table.tobytes() + b"".join(bytes([len(each)]) + np.array(each, order + "i4").tobytes() for each in faces)
    return "\r\n".join(header).encode() + body


@pytest.mark.parametrize("faces", [FACES, FACES[::2]])
@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_types_comments_and_faces(cli, encoding, faces):
    Path("in.ply").write_bytes(ply(encoding, faces))
    assert cli("normals in.ply -o out.ply")[0] == 0
    fields, mesh = read_cloud(Path("out.ply")).fields, o3d.io.read_triangle_mesh("out.ply")
    assert all(np.array_equal(fields[name], each) and fields[name].dtype == each.dtype for name, each in FIELDS.items())
    assert np.array_equal(mesh.vertices, POINTS)
    assert np.asarray(mesh.vertex_normals)[:, 2].min() > 0.99
    assert len(mesh.triangles) == 2 * len(faces) - 2
    assert b"made in a test" in Path("out.ply").read_bytes()
    assert "cannot hold the face elements" in cli("normals in.ply -o out.pcd")[2]
    Path("in.ply").write_bytes(ply(encoding, faces)[:-9])
    assert "truncated" in cli("normals in.ply -o out.ply")[2]


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".csv", ".txt", ".xyz", ".npy", ".las", ".laz"])
def test_every_format_holds_every_column(tmp_path, suffix):
    source = Cloud(FIELDS, "raw", True).with_normals(np.tile([0, 0.6, 0.8], (60, 1)))
    write_cloud(tmp_path / f"c{suffix}", source)
    fields = read_cloud(tmp_path / f"c{suffix}").fields
    for name, values in source.fields.items():
        found = fields.get(f"{name}_value", fields[name]).astype(values.dtype)
        assert np.allclose(found, values, rtol=0, atol=1e-8 * (name in "xyz")), name


@pytest.mark.parametrize("options", [{"write_ascii": True}, {}, {"compressed": True}])
def test_pcd_from_and_to_open3d(cli, options):
    cloud = o3d.t.geometry.PointCloud(o3d.core.Tensor(POINTS))
    cloud.point.colors = o3d.core.Tensor(RANDOM.integers(0, 256, (60, 3)).astype("u1"))
    cloud.point.ring = o3d.core.Tensor((np.arange(60) // 20).astype("u2")[:, None])
    o3d.t.io.write_point_cloud("in.pcd", cloud, **options)
    for output in ("out.pcd", "out.ply"):
        assert cli(f"normals in.pcd -o {output}")[0] == 0
        result = o3d.t.io.read_point_cloud(output).point
        assert all(
            np.array_equal(result[name].numpy(), cloud.point[name].numpy()) for name in ("positions", "colors", "ring")
        )
        assert result.normals.numpy()[:, 2].min() > 0.99
    assert (b"compressed" in Path("out.pcd").read_bytes()) == ("compressed" in options)


def test_pcd_keeps_its_grid_holes_and_pose_and_faces_its_sensor(cli):
    points = np.c_[POINTS - POINTS[0], np.ones((60, 3))].astype("f4")
    points[7, :3] = np.nan
    header = "FIELDS x y z _ hist\nSIZE 4 4 4 1 4\nTYPE F F F U F\nCOUNT 1 1 1 4 2\nWIDTH 10\nHEIGHT 6\n"
    Path("in.pcd").write_bytes(
        f"{header}VIEWPOINT 0 0 -3 0 1 0 0\nPOINTS 60\nDATA binary\n".encode() + points.tobytes()
    )
    with collected() as said:
        assert cli("normals in.pcd -o out.pcd")[0] == 0
    assert "scanner" in said.notes[0]
    cloud = read_cloud(Path("out.pcd"))
    assert cloud.extra[:3] == (10, 6, "0 0 -3 0 1 0 0")
    assert cloud.fields["hist"].shape == (60, 2)
    assert np.array_equal(cloud.points, points[:, :3], equal_nan=True)
    assert np.nanmax(cloud.fields["nz"]) < -0.99
    assert "the grid, the viewpoint" in cli("normals out.pcd -o again.ply")[2]
    with collected() as said:
        assert cli("normals again.ply -o kept.ply")[0] == 0
    assert "own normals" in said.notes[0]
    assert cli("normals again.ply --up 0 0 1 -o up.ply")[0] == 0
    assert read_cloud(Path("kept.ply")).fields["nz"][0] < 0 < read_cloud(Path("up.ply")).fields["nz"][0]


@pytest.mark.parametrize("damage", [b"\xff" * 8, b"\xe0\xff\xff\xe0\xff\xff\0\0"])
def test_a_damaged_compressed_pcd_is_named(tmp_path, damage):
    file = tmp_path / "c.pcd"
    o3d.t.io.write_point_cloud(str(file), o3d.t.geometry.PointCloud(o3d.core.Tensor(POINTS)), compressed=True)
    data = file.read_bytes()
    start = data.index(b"binary_compressed\n") + 26
    file.write_bytes(data[:start] + damage + data[start + 8 :])
    with pytest.raises(sg.InputError, match="do not unpack"):
        read_cloud(file)


@pytest.mark.parametrize(("suffix", "version", "kind"), [(".las", "1.2", 3), (".laz", "1.4", 7)])
def test_las_keeps_its_header_and_records(cli, suffix, version, kind):
    header = laspy.LasHeader(point_format=kind, version=version)
    header.offsets, header.scales, header.file_source_id = [5e5, 5.4e6, 0], [0.001] * 3, 42
    header.vlrs.append(laspy.VLR("LASF_Projection", 2112, record_data=b'PROJCS["test"]\0'))
    data = laspy.LasData(header)
    data.x, data.y, data.z = POINTS.T
    data.classification, data.gps_time, data.red = np.arange(60) % 9, FIELDS["gps_time"], FIELDS["red"]
    data.write(f"in{suffix}")
    assert cli(f"normals in{suffix} -o once{suffix}")[0] == cli(f"normals once{suffix} -o out{suffix}")[0] == 0
    result = laspy.read(f"out{suffix}")
    assert all(np.array_equal(result[name], data[name]) for name in data.point_format.dimension_names)
    assert list(result.point_format.extra_dimension_names) == ["NormalX", "NormalY", "NormalZ"]
    assert result.NormalZ.min() > 0.99
    assert result.header.file_source_id == 42
    assert "test" in result.vlrs[0].string
    assert str(result.header.version) == "1.4"
    assert "coordinate system" in cli(f"normals in{suffix} -o out.ply")[2]
    Path(f"cut{suffix}").write_bytes(Path(f"in{suffix}").read_bytes()[:-300])
    assert "truncated" in cli(f"normals cut{suffix} -o out.ply")[2]


def rows(pattern):
    return "".join(pattern.format(i=i, x=x, y=y, z=z) + "\n" for i, (x, y, z) in enumerate(POINTS.tolist()))


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z\n" + rows("{i},{x},{y},{z}"),
        '"x","y","z"\n' + rows('"{i}",{x},{y},{z}'),
        "Point ID X Y Z\n" + rows("{i} {x} {y} {z}"),
        "id x (m) y (m) z (m)\n" + rows("{i} {x} {y} {z}"),
        "Survey of 2 May 2024\n\nName;Northing [m];Easting [m];Elevation [m]\n"
        + rows("P {i};{y};{x};{z}").replace(".", ","),
        "//X,Y,Z,Note\n" + rows('{x},{y},{z},"wet, soft"'),
        "# z y x\n" + rows("{z}\t{y}\t{x}"),
        "x,y,z\n" + rows('"{x:,.3f}","{y:,.3f}",{z}'),
        "x;y;z\n" + rows("{x:,.3f};{y:,.3f};{z}").translate(str.maketrans(",.", ".,")),
        "code,x,y,z,\n" + rows(",{x},{y},{z},") + ",,,,\n",
        "```\nx,y,z,note\n" + rows('{x},{y},{z},"two\nlines"') + "```",
        rows("{i},{x},{y},{z}"),
        rows("P{i} {x} {y} {z} # checked"),
    ],
)
def test_columns_never_shift(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert np.array_equal(read_cloud(tmp_path / "c.csv").points, POINTS)


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "#N/A"])
def test_a_faulty_cell_keeps_its_row_with_a_warning(tmp_path, cell):
    (tmp_path / "c.csv").write_text("x,y,z\n" + rows("{x},{y},{z}") + f"{cell},2,3\n4,5,6")
    with pytest.warns(sg.InputWarning, match="line 62"):
        assert np.array_equal(read_cloud(tmp_path / "c.csv").points[-2:], [[np.nan, 2, 3], [4, 5, 6]], equal_nan=True)


def test_a_total_is_no_point(tmp_path):
    (tmp_path / "c.csv").write_text("id,x,y,z\n" + rows("{i},{x},{y},{z}") + "Total,1,2,3\n")
    with pytest.warns(sg.InputWarning, match="Total"):
        assert np.array_equal(read_cloud(tmp_path / "c.csv").points, POINTS)


def test_csv_keeps_titles_text_and_long_integers(cli):
    Path("in.csv").write_text(
        "Point ID,X (m),Y (m),Z (m),time\n" + rows('"P, {i}",{x},{y},{z},17000000000000000{i:02}')
    )
    assert cli("normals in.csv -o out.csv")[0] == 0
    for before, after in zip(*(Path(name).read_text().splitlines() for name in ("in.csv", "out.csv")), strict=True):
        assert after.rsplit(",", 3)[0] == before
    assert "the text in Point ID, the last digits of time" in cli("normals in.csv -o out.ply")[2]


def test_pts_scans_kitti_frames_and_arrays(cli):
    lines = rows("{x} {y} {z} -700 255 {i} 0").splitlines()
    Path("in.pts").write_text("\n".join(["25", *lines[:25], "35", *lines[25:]]))
    cloud = read_cloud(Path("in.pts"))
    assert np.array_equal(cloud.points, POINTS)
    assert cloud.fields["scan"].sum() == 35
    assert cloud.fields["green"][59] == 59
    frame = np.c_[POINTS - POINTS[0], FIELDS["intensity"]].astype("f4")
    frame.tofile("in.bin")
    np.save("in.npy", frame)
    for name in ("in.bin", "in.npy"):
        assert cli(f"normals {name} -o out.npy")[0] == 0
        assert np.array_equal(np.load("out.npy")[:, :4], frame)
        assert np.load("out.npy")[:, 6].min() > 0.99
    Path("in.e57").write_bytes(b"ASTM-E57" + bytes(99))
    assert "E57" in cli("normals in.e57 -o out.ply")[2]


def test_a_folder_run_names_what_it_skipped(cli):
    Path("scans").mkdir()
    Path("scans/a.txt").write_text(rows("{x} {y} {z}"))
    Path("scans/readme.txt").write_text("Scanned on 3 May")
    Path("scans/b.rcp").write_text("?")
    status, said, _ = cli("normals scans -o out/ --jobs 1")
    assert status == 0
    assert "b.rcp, readme.txt" in said
    assert np.loadtxt("out/a.txt").shape == (60, 6)
