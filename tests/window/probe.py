"""Runs inside the Blender under test, and answers questions about its state. All input comes by mouse and keyboard."""

import json
import sys
import traceback
from pathlib import Path

import bpy

FOLDER = Path(sys.argv[-1])
NAMES = {"bpy": bpy, "sys": sys}


def answer():
    question = FOLDER / "question"
    if question.exists():
        *statements, expression = question.read_text().split("\n")
        question.unlink()
        window = bpy.context.window_manager.windows[0]
        area = next(each for each in window.screen.areas if each.type == "VIEW_3D")
        try:
            with bpy.context.temp_override(window=window, area=area, region=area.regions[-1]):
                exec("\n".join(statements), NAMES)
                reply = {"value": eval(expression, NAMES)}
        except Exception:
            reply = {"error": traceback.format_exc()}
        # Blender does not redraw for what a script sets.
        for each in bpy.context.window_manager.windows[0].screen.areas if statements else ():
            each.tag_redraw()
        (FOLDER / "unfinished").write_text(json.dumps(reply, default=str))
        (FOLDER / "unfinished").rename(FOLDER / "answer")
    return 0.05


bpy.app.timers.register(answer, persistent=True)
