"""The PyTorch layer, on the CPU, and on a GPU if there is one."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from optional import require

import sg_normals as sg
from sg_normals.scenes import angles, sensor_depth, still_life

SCENE = still_life(64, 48)
DEPTH = np.nan_to_num(sensor_depth(SCENE, noise=0.3, holes=0.02)).astype(float)


@pytest.fixture(autouse=True)
def torch():
    require(importlib.util.find_spec("torch"), "the PyTorch layer, which needs a wheel for this system")
    return importlib.import_module("torch")


@pytest.fixture
def layer():
    return importlib.import_module("sg_normals.torch").normals_from_depth


@pytest.fixture
def inputs(torch):
    device = "cuda" if torch.cuda.is_available() else "cpu"
    return torch.tensor(DEPTH, device=device)[None, None], torch.tensor(SCENE.camera.matrix)


def as_image(normals):
    return normals[0].permute(1, 2, 0).detach().cpu().double().numpy()


def slow_normal(depth, labels, v, u):
    """One pixel's weighted least squares, as docs/method.md states it."""
    fx, fy, cx, cy = (getattr(SCENE.camera, name) for name in ("fx", "fy", "cx", "cy"))
    dv, du = np.indices((5, 5)).reshape(2, -1) - 2
    window, own = (np.pad(each, 2)[v + 2 + dv, u + 2 + du] for each in (depth, labels))
    is_used = (window > 0) & (own == labels[v, u])
    du, dv, rises = du[is_used], dv[is_used], depth[v, u] / window[is_used] - 1
    weights = 1 / (1 + np.clip(np.abs(rises) * fx - 5, 0, 1000) ** 2) ** 2
    terms = np.c_[np.ones(len(du)), du * du, du * dv, dv * dv, du, dv]
    gram = (terms.T * weights) @ terms
    ridge = np.diag(gram) * [0, 0.005, 0.005, 0.005, 1e-5, 1e-5] + (np.diag(gram) == 0)
    a, b = np.linalg.solve(gram + np.diag(ridge), (terms.T * weights) @ rises)[4:]
    return np.array([-fx * a, -fy * b, (u - cx) * a + (v - cy) * b - 1])


def test_it_is_the_weighted_fit_of_each_window(torch, layer, inputs):
    labels = np.indices(DEPTH.shape).sum(axis=0) // 30
    found = as_image(layer(*inputs, segments=torch.tensor(labels)[None, None]))
    for v, u in np.argwhere(found.any(axis=2))[::3]:
        expected = slow_normal(DEPTH, labels, v, u)
        assert np.allclose(found[v, u], expected / np.linalg.norm(expected), atol=1e-4), (v, u)
    assert not found[DEPTH == 0].any()
    assert np.median(angles(found[DEPTH > 0] + 1e-9, SCENE.normals[DEPTH > 0])) < 4


@pytest.mark.parametrize("tilt", [0.3, 25])
def test_a_plane_is_exact_to_its_border_however_steep(torch, layer, tilt):
    camera, wall = sg.Pinhole(900, 800, 7, 9), np.array([tilt, 0.2, -1])
    v, u = np.indices((20, 16))
    depth = torch.tensor(-2 / (camera.back_project(u, v, np.ones(u.shape)) @ wall))[None, None]
    assert angles(as_image(layer(depth, torch.tensor(camera.matrix))), wall / np.linalg.norm(wall)).max() < 0.5


def test_gradients_are_the_numerical_ones_across_jumps_holes_and_segments(torch, layer):
    depth = torch.tensor(2 + np.random.default_rng(0).random((1, 1, 7, 9)) / 50)
    depth[..., 6:] += 0.3
    holes = torch.ones_like(depth)
    holes[..., 0, 0] = 0
    labels = (torch.arange(7) > 4).long()[:, None].expand(1, 1, 7, 9)

    def run(depth, values):
        matrix = torch.eye(3, dtype=depth.dtype).index_put(tuple(torch.tensor([[0, 1, 0, 1], [0, 1, 2, 2]])), values)
        return layer(depth * holes, matrix, segments=labels)

    values = torch.tensor([40.0, 42, 4, 3], dtype=depth.dtype, requires_grad=True)
    assert torch.autograd.gradcheck(run, (depth.requires_grad_(), values))


@pytest.mark.parametrize("kind", ["float16", "bfloat16", "float32", "float64"])
def test_holes_give_zeros_and_finite_gradients_in_every_type(torch, layer, inputs, kind):
    depth = inputs[0].to(getattr(torch, kind))
    depth[..., 10:17, 10:17] = torch.tensor([0, -1, np.nan, 0, np.inf, -np.inf, 0])
    depth[..., 13, 13] = 2
    normals = layer(depth.requires_grad_(), inputs[1])
    assert (normals.dtype, normals.device) == (depth.dtype, depth.device)
    assert not normals[..., 10:17, 10:17].any()
    normals.sum().backward()
    assert normals.isfinite().all()
    assert depth.grad.isfinite().all()


def test_the_unit_the_batch_and_autocast_do_not_matter(torch, layer, inputs):
    depth, matrix = inputs[0].float(), inputs[1]
    alone = layer(depth, matrix)
    with torch.autocast(depth.device.type):
        batch = layer(torch.cat([0 * depth, 1000 * depth]), torch.stack([2 * matrix, matrix]))
    assert (batch[1] - alone[0]).abs().max() < 5e-3
    assert not batch[0].any()
    assert layer(depth[:0], matrix).shape == (0, 3, 48, 64)


def test_bad_input(layer, inputs):
    depth, matrix = inputs
    for arguments, words in (
        ((depth[0], matrix), "B, 1, H, W"),
        ((depth, matrix.T), "transposed"),
        ((depth, 5), "K must"),
    ):
        with pytest.raises(sg.InputError, match=words):
            layer(*arguments)


def test_a_cpu_tensor_serves_the_core_as_an_array(torch):
    found = sg.normals_from_depth(torch.tensor(DEPTH, requires_grad=True)[None], torch.tensor(SCENE.camera.matrix))
    assert np.array_equal(found[0], sg.normals_from_depth(DEPTH, SCENE.camera), equal_nan=True)
    with pytest.raises(sg.InputError, match="tensor"):
        sg.normals_from_depth(torch.tensor(DEPTH).bfloat16(), SCENE.camera)


def test_the_core_never_imports_torch():
    code = "import sys, sg_normals as sg; [getattr(sg, name) for name in sg.__all__]; assert 'torch' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
