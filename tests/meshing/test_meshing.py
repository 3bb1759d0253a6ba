import numpy as np
import open3d as o3d
import pytest
from surfaces import CAMERA, ball, blobs, disc, ramp, waves

import sg_normals as sg
from sg_normals.geometry.mesh import face_normals
from sg_normals.scenes import angles

FLAT = sg.Orthographic()


def test_faces_wind_toward_the_camera_and_uvs_match_pixels():
    depth, truth = ball()
    mesh = sg.Surface(depth, CAMERA).to_mesh()
    assert (np.sum(face_normals(mesh.vertices, mesh.faces) * mesh.vertices[mesh.faces[:, 0]], axis=1) < 0).all()
    u, v, _ = (mesh.vertices / mesh.vertices[:, 2:] @ CAMERA.matrix.T).T
    assert np.allclose(mesh.uv, np.c_[(u + 0.5) / 80, 1 - (v + 0.5) / 60], atol=1e-6)
    assert angles(mesh.normals, truth[v.round().astype(int), u.round().astype(int)]).mean() < 0.5


@pytest.mark.parametrize("cap", [None, 2000, 300])
def test_no_face_spans_a_gap_and_planes_stay_exact(cap):
    v, u = np.indices((64, 80))
    depth = np.where((u == 41) | (np.hypot(u - 20, v - 30) < 9), np.nan, 0.3 * u - 0.1 * v + 100 * (u > 41))
    mesh = sg.Surface(depth, FLAT).to_mesh(max_vertices=cap)
    x, y, z = mesh.vertices.T
    assert np.allclose(z, 0.3 * x - 0.1 * y + 100 * (x > 41))
    assert (x.min(), x.max()) == (0, 79)
    assert np.ptp(z[mesh.faces], axis=1).max() < 3
    assert np.hypot(x[mesh.faces].mean(axis=1) - 20, y[mesh.faces].mean(axis=1) - 30).min() > 8.5
    if cap is not None:
        assert 0.8 * cap < len(x) <= cap


@pytest.mark.parametrize("masked", [False, True])
def test_vertex_cap_does_not_alias(masked):
    ripple = np.sin(np.indices((300, 300))[1] * 2 * np.pi / 5.3)
    depth = np.where(disc((300, 300)) | (not masked), ripple, np.nan)
    x, y, z = sg.Surface(depth, FLAT).to_mesh(max_vertices=900).vertices.T
    # At a border the filter is one-sided, and so weaker.
    assert np.abs(z[np.hypot(x - 150, y - 150) < 125]).max() < 0.02
    assert z.std() < 0.1


def test_dead_pixels_do_not_cost_coarse_faces():
    depth = np.zeros((200, 200))
    depth[1:-1:3, 1:-1:3] = np.nan
    mesh = sg.Surface(depth, FLAT).to_mesh(max_vertices=400)
    assert np.isclose(np.linalg.norm(face_normals(mesh.vertices, mesh.faces), axis=1).sum() / 2, 199**2)


@pytest.mark.parametrize("cap", [None, 1500])
def test_cuts_are_bridged_only_on_request(cap):
    surface = sg.integrate_normals(ramp()[1], discontinuities=True)
    cut, bridged = (surface.to_mesh(max_vertices=cap, bridge_cuts=bridge) for bridge in (False, True))
    assert (
        np.ptp(cut.vertices[cut.faces, 2], axis=1).max() < 4 < np.ptp(bridged.vertices[bridged.faces, 2], axis=1).max()
    )


@pytest.mark.parametrize("seed", range(6))
def test_solid_is_closed_on_any_mask(seed):
    camera, cap = [FLAT, CAMERA][seed % 2], [None, 700][seed // 3]
    mesh = sg.Surface(np.where(blobs(seed, (64, 80)), waves()[0] + 200, np.nan), camera).to_mesh(
        base=2, max_vertices=cap
    )
    solid = o3d.geometry.TriangleMesh(o3d.utility.Vector3dVector(mesh.vertices), o3d.utility.Vector3iVector(mesh.faces))
    assert solid.is_edge_manifold(allow_boundary_edges=False)
    assert solid.is_vertex_manifold()
    edges = np.c_[mesh.faces.ravel(), np.roll(mesh.faces, -1, axis=1).ravel()]
    assert len(np.unique(edges, axis=0)) == len(edges)
    assert len(mesh.vertices) <= (cap or np.inf)


def test_solid_has_the_right_volume():
    mesh = sg.Surface(np.zeros((11, 21)), FLAT).to_mesh(base=3)
    assert np.isclose(np.linalg.det(mesh.vertices[mesh.faces]).sum() / 6, 10 * 20 * 3)


def test_bad_requests():
    with pytest.raises(sg.InputError, match="no three adjacent"):
        sg.Surface(np.zeros((1, 9)), FLAT).to_mesh()
    with pytest.raises(sg.InputError, match="max_vertices"):
        sg.Surface(np.zeros((9, 9)), FLAT).to_mesh(max_vertices=2)


def test_a_long_outline_still_gives_a_base_of_its_own():
    v, u = np.indices((780, 780))
    mesh = sg.Surface(np.where((u % 24 > 11) & (v % 24 > 11), np.nan, 0.0), sg.Orthographic()).to_mesh(base=2)
    on_base = mesh.vertices[:, 2] > 1
    assert on_base.sum() > 46_341
    assert on_base[mesh.faces].all(axis=1).sum() < 1.5 * on_base.sum()


def test_a_long_rim_is_the_same_with_32_bit_integers(monkeypatch):
    """They are the default of NumPy 1 on Windows."""
    v, u = np.indices((470, 470))
    surface = sg.Surface(np.where((u % 7 > 2) | (v % 7 > 2), 0.0, np.nan), sg.Orthographic())
    expected = len(surface.to_mesh(base=2).faces)
    wide = np.arange

    def narrow(*bounds, **options):
        values = wide(*bounds, **options)
        return values.astype(np.int32) if values.dtype == np.int64 and "dtype" not in options else values

    monkeypatch.setattr(np, "arange", narrow)
    assert len(surface.to_mesh(base=2).faces) == expected
