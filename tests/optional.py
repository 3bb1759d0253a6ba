"""What only some machines have. Tests that need it are listed as not run, and `.ci/run` fails if any is."""

from pathlib import Path

import pytest

REPORT = Path(__file__).parents[1] / "build/not-run.txt"
missing = set()


def require(is_present, what):
    if not is_present:
        missing.add(what)
        pytest.skip(what)
