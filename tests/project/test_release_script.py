"""The script that the workflow runs on a tag. A stand-in for GitHub's command records what it is asked."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from zips import built_zips

import sg_normals as sg

ROOT = Path(__file__).parents[2]
TAG = f"v{sg.__version__}"
pytestmark = pytest.mark.posix


@pytest.fixture
def dist(tmp_path):
    for path in built_zips():
        (tmp_path / path.name).symlink_to(path)
    (tmp_path / f"sg_normals-{sg.__version__}-py3-none-any.whl").touch()
    (tmp_path / "sg_normals-0.1.0-py3-none-any.whl").touch()
    (tmp_path / "gh").write_text('#!/bin/sh\nprintf "%s\\n" "$@" > "$0.arguments"\ncat > "$0.notes"\n')
    (tmp_path / "gh").chmod(0o755)
    return tmp_path


def release(folder, tag):
    command = [sys.executable, ROOT / "scripts/release.py", tag, "--folder", folder]
    variables = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(command, env=variables, capture_output=True, text=True)


def test_the_wheel_and_every_zip_of_this_version_are_attached(dist):
    assert release(dist, TAG).returncode == 0
    arguments = (dist / "gh.arguments").read_text().splitlines()
    assert arguments[:3] == ["release", "create", TAG]
    assert {Path(each) for each in arguments if each.startswith(str(dist))} == set(dist.glob(f"*-{sg.__version__}-*"))
    notes = (dist / "gh.notes").read_text()
    assert f"## {sg.__version__}\n\n{notes}\n\n## " in (ROOT / "CHANGELOG.md").read_text()


def test_a_wrong_tag_or_a_missing_zip_publishes_nothing(dist):
    assert "the package's version is" in release(dist, "v0.0.1").stderr
    lost = next(dist.glob("*.zip"))
    lost.unlink()
    assert lost.name in release(dist, TAG).stderr
    assert not (dist / "gh.arguments").exists()


def test_the_workflow_releases_on_a_tag_after_the_tests():
    workflow = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())
    job = workflow["jobs"]["release"]
    # YAML reads the key "on" as True.
    assert workflow[True]["push"]["tags"] == ["v*"]
    assert job["needs"] == "test-and-build"
    assert "scripts/release.py" in job["steps"][-1]["run"]
