"""Adaptive meshes, smooth outlines, solids and colour, checked by casting rays with Open3D."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import open3d as o3d
import pytest
from optional import require
from PIL import Image
from scipy.ndimage import gaussian_filter
from surfaces import CAMERA, blobs, disc, waves

import open3d_ext
import sg_normals as sg
from sg_normals.geometry.mesh import face_normals
from sg_normals.meshing.solid import rim_edges
from sg_normals.scenes import angles

FLAT = sg.Orthographic()
LENS = sg.Pinhole(90, 90, 40, 30, distortion=(-0.2, 0.05, 0.001, 0))


def seen_depth(mesh, camera, shape):
    """Along rays a hair inside the image's border and off the mesh's edges."""
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(mesh.vertices.astype("f4"), mesh.faces.astype("u4"))
    v, u = (
        index + shift * np.where(index < side / 2, 1, -1)
        for index, side, shift in zip(np.indices(shape), shape, (3e-4, 7e-4), strict=True)
    )
    near, far = (camera.back_project(u, v, np.full(shape, z)) for z in (1.0, 2.0))
    return 1 + scene.cast_rays(o3d.core.Tensor(np.dstack([near, far - near]).astype("f4")))["t_hit"].numpy()


def rough_surface(seed):
    random, camera = np.random.default_rng(seed), [FLAT, CAMERA, LENS][seed % 3]
    shape = [(64, 80), (33, 97), (70, 41), (2, 50)][seed % 4]
    (v, u), depth = np.indices(shape), 100 + gaussian_filter(random.normal(0, 25, shape), 4)
    raised = (np.hypot(u - 25, v - 20) < 12) if seed % 2 else (u > 30 + v / 3) & (v > 15)
    depth = depth - 20 * raised * (1 if seed % 2 else (v - 15) / 30)
    cuts = np.dstack(
        [np.diff(raised, axis=1, append=raised[:, -1:]), np.diff(raised, axis=0, append=raised[-1:]) & bool(seed % 2)]
    )
    if seed % 5:
        depth[~blobs(seed, shape) if seed % 5 < 3 else np.hypot(u - 10, v - 40) < 7] = np.nan
    return sg.Surface(depth, camera, cuts=cuts)


def assert_closed(mesh):
    edges = {*map(tuple, np.c_[mesh.faces.ravel(), np.roll(mesh.faces, -1, axis=1).ravel()].tolist())}
    assert len(edges) == mesh.faces.size
    assert edges == {(b, a) for a, b in edges}
    assert np.linalg.norm(face_normals(mesh.vertices.astype("f4").astype(float), mesh.faces), axis=1).min() > 0


@pytest.mark.parametrize("seed", range(15))
def test_every_pixel_is_within_the_tolerance(seed):
    surface = rough_surface(seed)
    mesh, known = surface.to_mesh(tolerance=0.2), np.isfinite(surface.depth)
    gap = np.abs(seen_depth(mesh, surface.camera, known.shape) - surface.depth)
    inner = np.pad(known[1:-1, 1:-1], 1) if surface.camera is LENS or seed % 5 else known
    assert gap[inner].max(initial=0) <= mesh.error + 0.02 <= 0.22
    assert np.isinf(seen_depth(mesh, surface.camera, known.shape)[~known]).mean() > 0.99 if not known.all() else True
    toward = mesh.vertices[mesh.faces[:, 0]] if surface.camera is not FLAT else [0, 0, 1]
    assert (np.sum(face_normals(mesh.vertices, mesh.faces) * toward, axis=1) < 0).all()


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(
    "options", [{"tolerance": 0.2}, {"smooth_outline": True}, {}, {"smooth_outline": True, "max_vertices": 2500}]
)
def test_solids_are_closed_and_their_base_has_only_the_outlines_vertices(seed, options):
    mesh = rough_surface(seed).to_mesh(base=2, **options)
    assert_closed(mesh)
    on_base = mesh.vertices[:, 2] == mesh.vertices[:, 2].max()
    assert np.count_nonzero(on_base) == len(rim_edges(mesh.faces[~on_base[mesh.faces].any(axis=1)]))


def test_planes_need_two_triangles_and_no_cracks_open():
    v, u = np.indices((130, 201))
    assert len(sg.Surface(0.3 * u - 0.1 * v, FLAT).to_mesh(tolerance=1e-6).faces) == 2
    mesh = sg.Surface(waves(130, 201)[0], FLAT).to_mesh(tolerance=0.05)
    x, y, _ = mesh.vertices[rim_edges(mesh.faces)].mean(axis=1).T
    assert ((x % 200 == 0) | (y % 129 == 0)).all()
    assert len(mesh.faces) < 2500
    assert angles(mesh.normals, waves(130, 201)[1][tuple(mesh.vertices[:, 1::-1].astype(int).T)]).mean() < 0.2


@pytest.mark.parametrize("budget", [60, 500, 3000])
def test_a_budget_is_used_and_its_error_reported(budget):
    surface = sg.Surface(np.where(disc((128, 160)), waves(128, 160)[0] + 50, np.nan), FLAT)
    mesh = surface.to_mesh(adaptive=True, max_vertices=budget)
    gap = np.abs(seen_depth(mesh, FLAT, (128, 160)) - surface.depth)
    assert 0.9 * budget <= len(mesh.vertices) <= budget
    assert abs(gap[np.isfinite(gap)].max() - mesh.error) < 2e-3
    assert mesh.error < 200 / budget
    assert len(surface.to_mesh(adaptive=True, max_vertices=budget, base=1).vertices) <= budget
    with pytest.warns(sg.InputWarning, match="above the tolerance"):
        surface.to_mesh(tolerance=1e-3, max_vertices=budget)


@pytest.mark.parametrize(("soft", "limit"), [(False, 0.25), (True, 0.1)])
def test_a_circle_is_round(soft, limit):
    radius = np.hypot(*(np.indices((128, 128)) - 63.3))
    surface = sg.Surface(
        np.where(radius < 50, 0, np.nan), FLAT, coverage=np.clip(50.5 - radius, 0, 1) if soft else None
    )
    mesh = surface.to_mesh(smooth_outline=True)
    assert np.abs(np.hypot(*(mesh.vertices[rim_edges(mesh.faces)[:, 0], :2] - 63.3).T) - 50).max() < limit


@pytest.mark.parametrize(("turn", "limit"), [(0, 0.1), (0.3, 0.6), (np.pi / 4, 0.6)])
def test_corners_stay_sharp(turn, limit):
    v, u = np.indices((100, 100)) - 49.5
    turned = (u + 1j * v) * np.exp(-1j * turn)
    mesh = sg.Surface(np.where(np.maximum(abs(turned.real), abs(turned.imag)) < 30, 0, np.nan), FLAT).to_mesh(
        tolerance=1
    )
    points = ((mesh.vertices[:, :2] - 49.5) @ [1, 1j]) * np.exp(-1j * turn)
    assert max(np.abs(points - (30 + 30j) * 1j**k).min() for k in range(4)) < limit
    assert len(points) < 40


def test_relief_height():
    mesh = sg.Surface(waves()[0], sg.Orthographic(0.1)).to_mesh(relief_height=3, base=2)
    assert np.isclose(np.ptp(mesh.vertices[:, 2]), 5)


def test_colour_reaches_every_format(cli):
    v, u = np.indices((64, 80))
    picture = np.dstack([3 * u, 3 * v, 0 * u]).astype(np.uint8)
    Image.fromarray(picture).save("colour.png")
    for suffix in ("ply", "obj", "glb"):
        assert cli(f"integrate map.png --color colour.png --tolerance 0.1 --base 1 -o m.{suffix}")[0] == 0
    plugin = open3d_ext.mesh_from_normal_map(waves()[1], color=o3d.geometry.Image(picture), tolerance=0.1)
    for mesh in (o3d.io.read_triangle_mesh("m.ply"), plugin):
        assert np.allclose(np.asarray(mesh.vertex_colors)[:, :2] * 85, np.abs(mesh.vertices)[:, :2])
    for suffix in ("obj", "glb"):
        (material,) = (each for each in o3d.io.read_triangle_model(f"m.{suffix}").materials if each.albedo_img)
        assert np.array_equal(np.asarray(material.albedo_img)[..., :3], picture)


def test_the_khronos_validator_accepts_a_coloured_solid(cli):
    validator = Path(__file__).parents[2] / "build/gltf/node_modules/gltf-validator"
    require(validator.is_dir() and shutil.which("node"), "the glTF validator, which needs Node.js and npm")
    assert cli("integrate map.png --color map.png --tolerance 0.1 --base 1 -o m.glb")[0] == 0
    script = (
        "require(process.argv[1]).validateBytes(fs.readFileSync('m.glb')).then(r => console.log(JSON.stringify(r)))"
    )
    issues = json.loads(subprocess.check_output(["node", "-e", script, validator]))["issues"]
    assert issues["numErrors"] == issues["numWarnings"] == 0, issues
