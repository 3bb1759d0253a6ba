import sys

import numpy as np
import optional
import pytest
from surfaces import CAMERA, ball, waves

import sg_normals as sg
from sg_normals.cli.main import main
from sg_normals.cli.terminal import as_flag
from sg_normals.support.notices import use_wording


def pytest_addoption(parser):
    parser.addoption("--normal-map", help="for the window and Wine tests, instead of a generated one")


def pytest_runtest_setup(item):
    optional.require(sys.platform != "win32" or not item.get_closest_marker("posix"), "tests that need a POSIX system")


def pytest_terminal_summary(terminalreporter):
    lines = [f"not run: {what}" for what in sorted(optional.missing)]
    optional.REPORT.parent.mkdir(exist_ok=True)
    optional.REPORT.write_text("".join(f"{line}\n" for line in lines))
    for line in lines:
        terminalreporter.write_line(line, yellow=True)


@pytest.fixture
def flags():
    """Messages name options as they do for the command's user."""
    with use_wording(as_flag):
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in a folder that has depth.png, K.txt and map.png. Returns status, output and errors."""
    monkeypatch.chdir(tmp_path)
    sg.write_depth("depth.png", ball()[0], scale=10_000)
    sg.write_normal_map("map.png", waves()[1])
    np.savetxt("K.txt", CAMERA.matrix)

    def run(arguments):
        with pytest.raises(SystemExit) as stopped:
            main(arguments.split())
        out, err = capfd.readouterr()
        return stopped.value.code, out, "".join(line for line in err.splitlines(True) if not line.startswith("note:"))

    return run
