"""A table's titles decide its columns, its text stays whole, and what is ambiguous is refused."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sg_normals as sg
from sg_normals.files.text.cells import number
from sg_normals.scenes import angles

POINTS = (np.random.default_rng(0).random((40, 3)) * 9 + [1000, 2000, 995]).round(3)
MILLIMETRES = np.c_[1000 + 7 * np.arange(40), np.random.default_rng(0).integers(100, 900, (40, 2))]


def rows(pattern, points=POINTS):
    return "".join(pattern.format(i=i, x=x, y=y, z=z) + "\n" for i, (x, y, z) in enumerate(points.tolist()))


@pytest.fixture
def read(tmp_path):
    def read(text, suffix="csv", **options):
        (tmp_path / f"c.{suffix}").write_text(text, "utf-8")
        return sg.read_cloud(tmp_path / f"c.{suffix}", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Point,Northing,Easting,Height\n" + rows("{i},{y},{x},{z}"),
        "N,E,H\n" + rows("{y},{x},{z}"),
        "Northing (X),Easting (Y),Level\n" + rows("{y},{x},{z}"),
        "height,z,y,x\n" + rows("7,{z},{y},{x}"),
        "0,1,2\n" + rows("{x},{y},{z}"),
        ",0,1,2\n" + rows("{i},{x},{y},{z}"),
        '"","V1","V2","V3"\n' + rows('"{i}",{x},{y},{z}'),
        "x,y,z,code\n" + rows("{x:.3f},{y:.3f},{z:.3f},GND"),
        "x,y,z,a,b,c\n" + rows("{x},{y},{z},NA,NA,NA"),
        rows("{x},{y},{z},NA,NA,NA,NA"),
        "x y z\n" + rows("{x:.3f} {y:.3f} {z:.3f}").replace(".", ","),
        "x\ty\tz\n" + rows("{x:,.3f}\t{y:,.3f}\t{z:,.3f}").replace(",", " ").replace(".", ","),
        "| x | y | z |\n|---|---|---|\n" + rows("| {x} | {y} | {z} |"),
        rows("{x} {y} {z}").replace("\n", " # checked twice\n", 1),
    ],
)
def test_titles_and_spellings(read, text):
    assert np.array_equal(read(text).points, POINTS)


@pytest.mark.parametrize(
    "text",
    [
        "Ost,Nord,Oben\n" + rows("{x},{y},{z}"),
        "r,theta,phi\n" + rows("{x},{y},{z}"),
        "x,y,z,x\n" + rows("{x},{y},{z},1"),
        "0,1,2\n" + rows("{x},{y},{z}", MILLIMETRES),
        rows("{x},{y},{z},5", MILLIMETRES),
        rows(" ".join(["{z}"] * 50)),
    ],
)
def test_an_ambiguous_table_names_the_option(read, text):
    with pytest.raises(sg.InputError, match="columns="):
        read(text)


@pytest.mark.parametrize("suffix", ["xyz", "xyzrgb", "xyzn", "pts"])
def test_a_format_that_starts_with_x_does_so_in_whole_numbers_too(read, suffix):
    assert np.array_equal(read(rows("{x} {y} {z} 0 0 1", MILLIMETRES), suffix).points, MILLIMETRES)


@pytest.mark.parametrize("remark", ["Oak 50% dead", "MH # 4", "kerb // top", "NA", "a\n# b", '5" pipe', "3,4"])
def test_text_stays_whole(read, tmp_path, remark):
    quoted = remark.replace('"', '""')
    cloud = read("remark,x,y,z\n" + rows("ground,{x},{y},{z}") + f'"{quoted}",1,2,3\n')
    sg.write_cloud(tmp_path / "out.csv", cloud)
    assert sg.read_cloud(tmp_path / "out.csv").fields["remark"].tolist() == ["ground"] * 40 + [remark]


def test_an_open_quote_swallows_no_rows(read):
    with pytest.raises(sg.InputError, match="line 2: a quoted cell"):
        read('x,y,z,remark\n1,2,3,"open\n' + rows("{x},{y},{z},a"))


def test_a_missing_value_of_r_keeps_its_row_and_its_column(read):
    with pytest.warns(sg.InputWarning, match="line 2"):
        cloud = read("x,y,z,girth\nNA,2,3,NA\n" + rows("{x},{y},{z},0.5"))
    assert np.array_equal(cloud.points, [[np.nan, 2, 3], *POINTS], equal_nan=True)
    assert np.array_equal(cloud.fields["girth"], [np.nan, *[0.5] * 40], equal_nan=True)


@pytest.mark.parametrize("options", [{}, {"columns": "x,y,z,r"}])
def test_a_lone_r_is_no_colour(read, options):
    assert list(read("x,y,z,r\n" + rows("{x},{y},{z},0.25"), **options).fields) == ["x", "y", "z", "r"]


@pytest.mark.parametrize("titles", ["X (mm),Y (mm),Z (\u00b5m)", "x_m,y_m,z_mm", "x,y,z\nmm,mm,um"])
def test_units_in_titles_give_the_true_slope(read, titles):
    ramp = np.random.default_rng(0).random((200, 2)) @ [[1, 0, 100], [0, 1, 0]]
    normals = sg.normals_from_points(read(f"{titles}\n" + rows("{x},{y},{z}", ramp)), facing="up")
    assert angles(normals, [-0.1, 0, 1]).max() < 0.01


def test_units_that_cannot_be_compared_are_refused(read):
    with pytest.raises(sg.InputError, match="units px, px and mm"):
        read("x (px),y (px),z (mm)\n" + rows("{x},{y},{z}"))


def test_latitude_and_longitude_are_degrees(read):
    cloud = read("Lat,Lon,Alt\n0,0,5\n0,0.001,5\n0.001,0,5\n")
    assert np.ptp(cloud.metric_points, axis=0) == pytest.approx([111.32, 110.57, 0], abs=0.01)


def test_a_grid_of_heights_is_no_cloud(read):
    with pytest.raises(sg.InputError, match="grid of heights"):
        read("NCOLS 3\nNROWS 40\nxllcorner 0\nyllcorner 0\ncellsize 1\n" + rows("{x} {y} {z}"), "asc")


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        ("1.234", [1.234, 1.234, None]),
        ("1,234", [1.234, 1234, 1.234]),
        ("1,5", [1.5, None, 1.5]),
        ("1.234,5", [1234.5, None, 1234.5]),
        ("1,234,567", [1234567, 1234567, None]),
        ("1 234,5", [1234.5, None, 1234.5]),
        ("\u22122", [-2, -2, -2]),
        ("1_000", [None, None, None]),
    ],
)
def test_numbers_under_each_decimal_mark(cell, values):
    assert [number(cell, mark) for mark in ("", ".", ",")] == values


def test_one_long_remark_costs_only_its_own_memory(read):
    peaks = []
    for remark in ("kerb", "kerb " * 2000):
        tracemalloc.start()
        read("x,y,z,remark\n" + rows("{x},{y},{z},ground") * 100 + f"1,2,3,{remark}\n")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_reading_on_threads_leaves_the_warning_filters_alone(tmp_path):
    np.savetxt(tmp_path / "c.xyz", POINTS.repeat(50, axis=0))
    sg.read_cloud(tmp_path / "c.xyz")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sg.read_cloud, [tmp_path / "c.xyz"] * 40))
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("Station,N,E,H", "S{i},{y},{x},{z}"),
        ("Time[s],Roll[deg],Easting[m],Northing[m],Height[m]", "{i},0.5,{x},{y},{z}"),
        ("timestamp,qw,qx,qy,qz,tx,ty,tz", "#N/A,1,0,0,0,{x},{y},{z}"),
        ("#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m]", "{i},{x},{y},{z}"),
        ("", "Setup #{i},{x},{y},{z}"),
    ],
)
def test_stations_go_by_their_titles(tmp_path, titles, row):
    (tmp_path / "stations.csv").write_text(f"{titles}\n{rows(row)}")
    assert np.array_equal(sg.read_stations(tmp_path / "stations.csv"), POINTS)
