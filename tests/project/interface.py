"""The public interface as plain data, in the form of released/interface.json."""

import inspect

import typer

import open3d_ext
import sg_normals as sg
from sg_normals import scenes
from sg_normals.cli.main import build_app

SCENES = ("Scene", "angles", "sensor_depth", "still_life", "unit")


def _arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def callables():
    found = {}
    for module, names in ((sg, sg.__all__), (open3d_ext, open3d_ext.__all__), (scenes, SCENES)):
        for name in names:
            member, title = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(member) and issubclass(member, Exception):
                found[title] = [[base.__name__, "BASE", ""] for base in member.__bases__]
                continue
            found[title] = _arguments(member)
            for inner in vars(member) if inspect.isclass(member) else ():
                if not inner.startswith("_"):
                    value = getattr(member, inner)
                    found[f"{title}.{inner}"] = (
                        _arguments(value) if inspect.isroutine(value) and callable(value) else []
                    )
    return found


def flags():
    return {
        name: {flag: str(each.default) for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        for name, command in typer.main.get_command(build_app()).commands.items()
    }
