"""A virtual screen with a real Blender on it. Buttons are found by reading the screen, and clicked with the mouse."""

import csv
import io
import json
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from PIL import ImageGrab

ROOT = Path(__file__).parents[2]
DEBIAN, PICTURES = ROOT / "build/debian13", ROOT / "build/screenshots"
WIDTH, HEIGHT = 1600, 1100
# Text is enlarged this much before it is read.
ZOOM = 3
# Anything brighter is text.
BUTTON_GREY = 88
# The mounts belong to this process alone, and go with it.
IN_CHROOT = 'for each in /proc /dev /tmp; do mount --rbind $each "$0$each"; done; exec chroot "$0" "$@"'


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


STATUS_BAR = Box(0, HEIGHT - 28, WIDTH, HEIGHT)


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


class Desktop:
    """`folder` must be under /tmp, which Blender's chroot shares."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self._variables = folder, stack, dict(os.environ)
        screen = self._start("Xvfb", "-displayfd", "1", "-screen", "0", f"{WIDTH}x{HEIGHT}x24", stdout=subprocess.PIPE)
        self._variables["DISPLAY"] = f":{int(screen.stdout.readline())}"
        self._variables |= {"HOME": str(folder), "TMPDIR": str(folder), "PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
        self._variables |= {"PYTHONUNBUFFERED": "1", "OMP_THREAD_LIMIT": "1"}
        self._start("openbox")

    def _start(self, *command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, env=self._variables, **options))
        self._stack.callback(process.terminate)
        return process

    def start_blender(self, archive):
        blender = ["unshare", "--mount", "sh", "-c", IN_CHROOT, DEBIAN, "blender"]
        archive, probe = (shutil.copy(each, self.folder) for each in (archive, Path(__file__).with_name("probe.py")))
        no_splash = "import bpy; bpy.context.preferences.view.show_splash = False; bpy.ops.wm.save_userpref()"
        for arguments in (
            ["--background", "--python-expr", no_splash],
            ["--command", "extension", "install-file", "--repo", "user_default", "--enable", archive],
        ):
            subprocess.run([*blender, *arguments], env=self._variables, check=True)
        log = self._stack.enter_context((self.folder / "console").open("w"))
        self._start(*blender, "--window-fullscreen", "--python", probe, "--", self.folder, stdout=log, stderr=log)

    @property
    def console(self):
        return (self.folder / "console").read_text()

    def ask(self, code):
        """Runs Python in Blender, and returns the value of its last line."""
        (self.folder / "draft").write_text(code)
        (self.folder / "draft").rename(self.folder / "question")
        wait_for((self.folder / "answer").exists, f"Blender to answer {code}")
        reply = json.loads((self.folder / "answer").read_text())
        (self.folder / "answer").unlink()
        assert "error" not in reply, reply["error"]
        return reply["value"]

    def wait_until(self, code):
        return wait_for(lambda: self.ask(code), code)

    def region(self, kind):
        """Of the 3D Viewport."""
        code = f"next((r.x, r.y, r.width, r.height) for r in bpy.context.area.regions if r.type == {kind!r})"
        x, y, width, height = self.ask(code)
        return Box(x, HEIGHT - y - height, x + width, HEIGHT - y)

    def _grab(self, box=None):
        return ImageGrab.grab(box, xdisplay=self._variables["DISPLAY"])

    def screenshot(self, name):
        PICTURES.mkdir(parents=True, exist_ok=True)
        self._grab().save(PICTURES / f"{name}.png")

    def find(self, text, box):
        """The middle of these words on the screen, or None."""
        picture = self._grab(box).convert("L")
        picture = picture.resize((picture.width * ZOOM, picture.height * ZOOM))
        # Buttons of several greys would otherwise be taken for pictures.
        picture.point(lambda grey: 255 - 3 * max(grey - BUTTON_GREY, 0)).save(self.folder / "words.png")
        command = ["tesseract", self.folder / "words.png", "-", "--psm", "11", "tsv"]
        table = subprocess.run(command, env=self._variables, capture_output=True, text=True, check=True).stdout
        rows = csv.DictReader(io.StringIO(table), delimiter="\t", quoting=csv.QUOTE_NONE)
        words, wanted = [row for row in rows if row["text"].strip()], text.split()
        for start, word in enumerate(words):
            if [each["text"].strip(".:") for each in words[start : start + len(wanted)]] == wanted:
                x, y = int(word["left"]) + int(word["width"]) / 2, int(word["top"]) + int(word["height"]) / 2
                return box.left + round(x / ZOOM), box.top + round(y / ZOOM)
        return None

    def see(self, text, box):
        self.settle()
        return wait_for(lambda: self.find(text, box), f"'{text}' to appear", 15)

    def _input(self, *arguments):
        subprocess.run(["xdotool", *map(str, arguments)], env=self._variables, check=True)
        self.settle()

    def settle(self):
        """Between two answers, Blender takes in its events and draws a frame, which is slow without a graphics card."""
        self.ask("0")
        self.ask("0")

    def point_at(self, x, y):
        self._input("mousemove", x - 1, y, "sleep", 0.1, "mousemove", x, y)

    def click_at(self, x, y):
        self.point_at(x, y)
        self._input("click", 1)

    def click(self, text, box):
        place = self.see(text, box)
        self.click_at(*place)
        return place

    def press(self, *keys):
        self._input("key", *keys)

    def type(self, text):
        self._input("type", text)
