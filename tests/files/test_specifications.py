"""E57 and LAS as their specifications have them, and every cloud format as Open3D and laspy read it."""

import struct
from pathlib import Path

import laspy
import numpy as np
import open3d as o3d
import pye57
import pytest
from pye57 import libe57

import sg_normals as sg

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold")
POINTS = np.random.default_rng(0).random((200, 3)) * [4, 3, 0.01]
UP = np.tile([0, 0, 1.0], (200, 1))
AXES = ("cartesianX", "cartesianY", "cartesianZ")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def e57_with_limits(scans):
    """Each scan is a top of its colours and a range of intensity. Its values are at a fifth of the way up."""
    image = libe57.ImageFile("in.e57", "w")
    image.extensionsAdd("", libe57.E57_V1_0_URI)
    image.root().set("data3D", listed := libe57.VectorNode(image, True))
    for top, (low, high) in scans:
        scan, prototype, colours, strengths = (libe57.StructureNode(image) for _ in range(4))
        columns = dict(zip(AXES, POINTS.T.copy(), strict=True)) | {"intensity": np.full(200, low + (high - low) / 5)}
        for name in columns:
            prototype.set(name, libe57.FloatNode(image, 0.0))
        for name in ("colorRed", "colorGreen", "colorBlue"):
            columns[name] = np.full(200, top / 5)
            prototype.set(name, libe57.IntegerNode(image, 0, 0, 65535))
            colours.set(f"{name}Minimum", libe57.IntegerNode(image, 0))
            colours.set(f"{name}Maximum", libe57.IntegerNode(image, top))
        strengths.set("intensityMinimum", libe57.FloatNode(image, low))
        strengths.set("intensityMaximum", libe57.FloatNode(image, high))
        points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        for name, node in (("colorLimits", colours), ("intensityLimits", strengths), ("points", points)):
            scan.set(name, node)
        listed.append(scan)
        buffers = libe57.VectorSourceDestBuffer()
        for name, values in columns.items():
            buffers.append(libe57.SourceDestBuffer(image, name, values, 200, True, True))
        writer = points.writer(buffers)
        writer.write(200)
        writer.close()
    image.close()
    return sg.read_cloud("in.e57")


@pytest.mark.parametrize(
    "scans", [[(255, (0.0, 1.0))], [(4095, (-2048.0, 2047.0))], [(255, (0.0, 255.0)), (65535, (0.0, 1.0))]]
)
def test_each_e57_scan_has_its_own_limits(scans):
    cloud = e57_with_limits(scans)
    assert np.allclose(cloud.colors, 0.2)
    sg.write_cloud("out.laz", cloud)
    assert np.allclose(laspy.read("out.laz").intensity, 0.2 * 65535, atol=1)


def posed_e57(points, rotation, translation):
    with pye57.E57("in.e57", mode="w") as e57:
        columns = dict(zip(AXES, points.T.copy(), strict=True))
        e57.write_scan_raw(columns, rotation=np.array(rotation, float), translation=np.array(translation, float))
    return sg.read_cloud("in.e57")


def test_a_global_shift_is_no_scanner():
    ground = POINTS * 50 + [0, 0, 410]
    assert np.isnan(posed_e57(ground, [1, 0, 0, 0], [637_000, 849_000, 0]).stations).all()
    assert posed_e57(ground, [0.8, 0, 0, 0.6], [637_000, 849_000, 0]).stations.tolist() == [[637_000, 849_000, 0]]


@pytest.mark.parametrize("suffix", ["pcd", "ply", "xyzn"])
def test_open3d_reads_a_room_sized_scan(suffix):
    cloud = posed_e57(POINTS, [0.8, 0, 0, 0.6], [1, 2, 1.5]).with_normals(UP)
    sg.write_cloud(f"out.{suffix}", cloud)
    seen = o3d.io.read_point_cloud(f"out.{suffix}")
    assert np.allclose(seen.points, cloud.points, atol=1e-5)
    assert np.array_equal(seen.normals, UP)


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_an_old_las_with_waveforms_becomes_a_whole_new_one(suffix):
    tile = laspy.create(point_format=4, file_version="1.3")
    tile.xyz = POINTS
    tile.header.global_encoding.waveform_data_packets_internal = True
    tile.write("in.las")
    data, samples = bytearray(Path("in.las").read_bytes()), bytes(range(200))
    struct.pack_into("<Q", data, 227, len(data))
    Path("in.las").write_bytes(data + struct.pack("<H16sHQ32s", 0, b"LASF_Spec", 65535, 200, b"") + samples)
    sg.write_cloud(f"out.{suffix}", sg.read_cloud("in.las").with_normals(UP))
    written = laspy.read(f"out.{suffix}")
    assert (str(written.header.version), written.point_format.id) == ("1.4", 4)
    assert Path(f"out.{suffix}").read_bytes()[written.header.start_of_waveform_data_packet_record + 60 :] == samples
    assert (written.NormalZ == 1).all()


def test_names_beyond_ascii_do_not_take_the_coordinates_place():
    names = ["\u0394z", "\u03c3x", "\u9ad8x", "\u9ad8"]
    sg.write_cloud("out.las", sg.Cloud.from_points(POINTS, **dict.fromkeys(names, np.full(200, 0.5))))
    written = laspy.read("out.las")
    assert list(written.point_format.extra_dimension_names) == ["delta_z", "sigma_x", "x_value", "column"]
    assert np.allclose(written.xyz, POINTS, atol=1e-6)
