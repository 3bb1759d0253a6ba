"""Imports point one way, and the adapters use one door."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TASKS = ["encoding", "depth", "points", "integration", "relief", "photometric", "detailing"]
# Each may import those before it.
LAYERS = [
    "errors", "support", "jit", "geometry", "savgol", "meshing", *TASKS, "files", "surveys", "scenes", "adapters",
    "torch", "__init__", "cli", "__main__",
]  # fmt: skip


def imported(file):
    """The dotted names of what a file imports, from the project's root."""
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name.split(".") for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) + 1 - node.level]) if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), each.name] for each in node.names)


def sources(folder):
    return sorted((ROOT / folder).rglob("*.py"))


def test_the_cores_imports_point_down():
    for file in sources("sg_normals"):
        own = LAYERS.index(file.relative_to(ROOT / "sg_normals").parts[0].removesuffix(".py"))
        for name in imported(file):
            # Only the layer needs PyTorch, and nothing imports the layer.
            assert "torch" not in name[:2] or file == ROOT / "sg_normals/torch.py", file
            assert name[0] not in ("training", "open3d", "open3d_ext", "bpy", "blender_addon"), file
            if name[0] == "sg_normals" and name[1] != "__version__":
                assert LAYERS.index(name[1]) <= own, (file, name)


@pytest.mark.parametrize("adapter", ["open3d_ext", "blender_addon"])
def test_adapters_use_the_public_names_and_one_door(adapter):
    names = [name for file in sources(adapter) for name in imported(file) if "sg_normals" in name[:-1]]
    assert {name[name.index("sg_normals") + 1] for name in names} == {"adapters"}


def test_every_layer_exists():
    assert {file.relative_to(ROOT / "sg_normals").parts[0].removesuffix(".py") for file in sources("sg_normals")} == {
        *LAYERS
    }


def test_the_published_method_runs_no_trained_part():
    code = "import sys, numpy, sg_normals as sg\n"
    code += "sg.fit_depth(numpy.eye(9), sg.Orthographic(), method='savgol')\n"
    code += "print(*sys.modules)"
    assert "sg_normals.depth.cascade.run" not in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize("folder", ["sg_normals", "open3d_ext", "blender_addon"])
def test_options_are_typed(folder):
    assert not [file for file in sources(folder) if re.search(r"locals\(\)|SimpleNamespace", file.read_text())]


def test_the_addons_solving_needs_no_bpy():
    assert not {name[0] for file in sources("blender_addon/solving") for name in imported(file)} & {"bpy", "mathutils"}


def test_only_the_command_names_its_flags():
    files = [file for file in sources("sg_normals") if "cli" not in file.relative_to(ROOT).parts]
    assert not [file for file in files if re.search(r"(?<!-)--[a-z]", file.read_text())]
