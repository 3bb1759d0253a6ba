"""Print pip constraints that hold each dependency at the lowest release that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dev"]):
    if bound := re.match(r"(?P<name>[\w-]+)(\[.*\])?>=(?P<version>[\d.]+)", requirement):
        # Such as 10 to 10.0.*, which leaves only the patch release free.
        series = bound["version"] if "." in bound["version"] else f"{bound['version']}.0"
        print(f"{bound['name']}=={series}.*")
