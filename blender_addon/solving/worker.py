"""The worker process of `jobs`: a script for Blender's own Python, which is given the job's folder. It has no bpy."""

import importlib
import os
import pickle
import shutil
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import BinaryIO


def _end_with_blender(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _stand_in_for(package: str) -> None:
    """The add-on's package and those above it, without running its `__init__`, which needs bpy."""
    parts = package.split(".")
    for count in range(1, len(parts) + 1):
        module = ModuleType(".".join(parts[:count]))
        module.__path__ = [str(Path(__file__).parents[1])] if count == len(parts) else []
        sys.modules[module.__name__] = module


def _report_to(file: BinaryIO, fraction: float) -> bool:
    file.write(b"." * (int(100 * fraction) - file.tell()))
    return True


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_blender, args=(folder,), daemon=True).start()
    with (folder / "work").open("rb") as file:
        # Blender's search path has the extensions' wheels.
        sys.path[:], package = pickle.load(file)
        _stand_in_for(package)
        work = pickle.load(file)
    core, memory = (importlib.import_module(f"{package}.{name}") for name in ("core", "solving.memory"))
    value = error = None
    with (folder / "progress").open("wb", buffering=0) as progress:
        try:
            value = work(lambda fraction: _report_to(progress, fraction))
        except (core.sg.InputError, core.sg.ConvergenceError, MemoryError) as expected:
            error = expected
    with (folder / "outcome").open("wb") as outcome:
        pickle.dump((value, error, memory.everything()), outcome, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    # On Windows, an ordinary exit could wait for the thread that reads the input.
    os._exit(0)
