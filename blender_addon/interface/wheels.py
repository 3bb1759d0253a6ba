"""Why the core could not be loaded."""

import importlib.metadata
import re
import tomllib
from pathlib import Path


def explain(error: Exception) -> str:
    """Extensions share their wheels, and Blender keeps only the newest of each."""
    here = Path(__file__).parents[1]
    wheels = tomllib.loads((here / "blender_manifest.toml").read_text(encoding="utf-8")).get("wheels", [])
    ours = re.findall(r"scipy-([^-]+)-", " ".join(wheels))
    try:
        installed = importlib.metadata.version("scipy")
    except importlib.metadata.PackageNotFoundError:
        installed = None
    if installed is None or installed in ours:
        return f"This zip does not suit this Blender or system ({error}); install the one named for it"
    owners = [wheel.parent.parent.name for wheel in here.parents[1].glob(f"*/*/*/scipy-{installed}-*.whl")]
    culprit = f"Another extension, '{owners[0]}'," if owners else "Another extension"
    return (
        f"{culprit} brought SciPy {installed}, which does not work in this Blender, and Blender keeps only the newest "
        f"SciPy. Remove that extension and restart, or use a newer Blender ({error})"
    )
