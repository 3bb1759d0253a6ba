"""The PyTorch layer beside kornia's `depth_to_normals`. Both must be installed."""

import importlib.util
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sg_normals.scenes import angles

from .depth import cases
from .report import table, timed_in_turns

_SCENES = ("clean, 55°", "noise 1, 55°", "Kinect-like, 58°", "android", "room_a", "room_a, noise 1", "sensor_redwood0")


def _kept_bytes(layer: Callable[..., Any], depth: Any, matrix: Any) -> int:
    """Of the tensors that autograd keeps for the backward pass."""
    import torch

    sizes = {}

    def count(tensor: Any) -> Any:
        sizes[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(count, lambda tensor: tensor):
        layer(depth.clone().requires_grad_(), matrix)
    return sum(sizes.values())


def _with_backward(layer: Callable[..., Any], depth: Any, matrix: Any) -> None:
    layer(depth.clone().requires_grad_(), matrix).sum().backward()


def run(data: Path | None, pictures: Path) -> None:
    if importlib.util.find_spec("kornia") is None:
        print("\nThe layer is left out, since kornia is not installed")
        return
    import torch
    from kornia.geometry.depth import depth_to_normals

    from sg_normals.torch import normals_from_depth

    def kornia(depth: Any, matrix: Any) -> Any:
        return -depth_to_normals(depth, matrix)

    layers = normals_from_depth, kornia
    rows = []
    for name, scene in (each for each in cases(data) if each[0] in _SCENES):
        depth = torch.from_numpy(np.nan_to_num(scene.depth)).float()[None, None]
        matrix = torch.from_numpy(scene.camera.matrix).float()[None]
        scored = (scene.depth > 0) & (np.linalg.norm(scene.normals, axis=2) > 0.5)
        found = [layer(depth, matrix)[0].permute(1, 2, 0).numpy()[scored] for layer in layers]
        errors = [float(np.nanmean(angles(each + 1e-12, scene.normals[scored]))) for each in found]
        ratios = []
        for jobs in (layers, [partial(_with_backward, each) for each in layers]):
            ours, theirs = timed_in_turns([partial(job, depth, matrix) for job in jobs], 9)
            ratios.append(float(ours / theirs))
        rows.append([name, *errors, *ratios, *(_kept_bytes(each, depth, matrix) / depth.numel() for each in layers)])
    header = ["scene", "degrees", "kornia's", "time / kornia", "with backward", "bytes a pixel", "kornia's"]
    table("The PyTorch layer", header, rows)
