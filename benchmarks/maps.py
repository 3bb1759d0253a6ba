"""Real normal maps: how many are read rightly, and how well they are applied to their models."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import open3d as o3d

import sg_normals as sg
from sg_normals.detailing.maps import Sampler
from sg_normals.detailing.model import Model
from sg_normals.scenes import angles
from sg_normals.support.notices import collected

from . import peers
from .integration import peaks
from .report import files, table, timed


def _is_read_rightly(path: Path, label: dict[str, str]) -> bool:
    stated = {
        "convention": label["convention"],
        "channels": label.get("channels", "rgb"),
        "curve": label.get("curve", "none"),
    }
    try:
        with collected():
            truth, found = sg.read_normal_map(path, **stated), sg.read_normal_map(path)  # type: ignore[arg-type]
    except sg.InputError:
        return False
    return bool(angles(found, truth)[np.isfinite(truth[..., 0])].mean() < 1)


def _readings(data: Path | None) -> Iterator[list[object]]:
    for listing in files(data, "corpus/labels.json"):
        labels = json.loads(listing.read_text())
        for kind in sorted({label["kind"] for label in labels.values()}):
            right = [
                _is_read_rightly(listing.parent / name, label)
                for name, label in labels.items()
                if label["kind"] == kind
            ]
            yield [kind, len(right), sum(right)]


def _models(data: Path | None) -> Iterator[list[object]]:
    for path in files(data, "models/*.npz"):
        case = np.load(path)
        image = np.asarray(o3d.io.read_image(str(path.with_suffix(".png"))))[..., :3]
        vertices = case["vertices"].astype(float)
        faces = case["faces"]
        normals = case["normals"]
        layer = sg.UVNormalMap(image, case["uv"], tangents=case["tangents"], space="tangent", convention="opengl")
        with collected():
            mesh, seconds = timed(partial(sg.apply_normal_map, vertices, faces, layer, normals=normals))
        sampler = Sampler(layer, Model(vertices, faces, normals), faces)
        wanted = sampler.normals(mesh.source, mesh.weights.mean(axis=1, keepdims=True))
        moved = mesh.vertices[mesh.faces]
        plain = mesh.carry(vertices[faces])
        after, before = (np.cross(each[:, 1] - each[:, 0], each[:, 2] - each[:, 0]) for each in (moved, plain))
        area = np.linalg.norm(before, axis=1)
        errors = [float(np.average(np.nan_to_num(angles(each, wanted)), weights=area)) for each in (before, after)]
        furthest = 100 * float(np.linalg.norm(moved - plain, axis=2).max() / np.ptp(vertices, axis=0).max())
        yardstick = timed(partial(peers.frankot_chellappa, peaks(1024)[1]))[1]
        folded = int(np.count_nonzero(np.sum(after * before, axis=1) < 0))
        yield [path.stem, f"{len(mesh.faces):,}", *errors, furthest, folded, seconds, seconds / yardstick]


def run(data: Path | None, pictures: Path) -> None:
    if readings := list(_readings(data)):
        table("Normal maps read with nothing given", ["kind", "maps", "read rightly"], readings)
    if models := list(_models(data)):
        header = [
            "model",
            "faces",
            "degrees before",
            "after",
            "furthest move, %",
            "folded faces",
            "seconds",
            "time / FFT",
        ]
        table("Apply Normal Map", header, models)
