"""Publish a tagged version on GitHub, with the Blender zips and the wheel. Run `make wheel addon` first."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from build_addon import ROOT, TARGETS, version, zip_name


def notes_of(release: str) -> str:
    """The changelog's section."""
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    found = re.search(rf"^## {re.escape(release)}\n(.*?)(?=^## |\Z)", changelog, re.MULTILINE | re.DOTALL)
    if found is None:
        sys.exit(f"CHANGELOG.md has no section for {release}")
    return found[1].strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tag", help="such as v1.2.0")
    parser.add_argument("--folder", type=Path, default=ROOT / "dist", help="where the built files are")
    arguments = parser.parse_args()
    if arguments.tag != f"v{version()}":
        sys.exit(f"the tag is {arguments.tag}, but the package's version is {version()}")
    names = [f"sg_normals-{version()}-py3-none-any.whl", *map(zip_name, TARGETS)]
    if missing := [name for name in names if not (arguments.folder / name).is_file()]:
        sys.exit(f"{arguments.folder} lacks {', '.join(missing)}; run `make wheel addon`")
    files = [str(arguments.folder / name) for name in names]
    options = ["--verify-tag", "--title", f"sg-normals {version()}", "--notes-file", "-"]
    command = ["gh", "release", "create", arguments.tag, *files, *options]
    sys.exit(subprocess.run(command, input=notes_of(version()), encoding="utf-8").returncode)


if __name__ == "__main__":
    main()
