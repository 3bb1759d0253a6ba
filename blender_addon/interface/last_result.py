"""What the last operator said. The sidebar keeps showing it, since the status bar has only one line, and briefly."""

import textwrap
from typing import Any, NamedTuple

import bpy

# In pixels at a scale of 1: a letter's mean width, and the margins and icon beside the text.
_LETTER_WIDTH = 6.3
_MARGINS = 78


class _Result(NamedTuple):
    tool: str
    lines: list[str]
    warnings: list[str]


_last: list[_Result] = []


def keep(tool: str, lines: list[str], warnings: list[str]) -> None:
    _last[:] = [_Result(tool, lines, warnings)]
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            area.tag_redraw()


@bpy.app.handlers.persistent
def forget(*_: object) -> None:
    _last.clear()


def draw(layout: Any, context: Any, tool: str) -> None:
    """In the section of the `tool` that said it."""
    for result in (each for each in _last if each.tool == tool):
        pixels = context.region.width / (context.preferences.system.ui_scale or 1) if context.region else 280
        width = max(int((pixels - _MARGINS) / _LETTER_WIDTH), 16)
        column = layout.box().column(align=True)
        for icon, texts in (("DOT", result.lines), ("ERROR", result.warnings)):
            for text in texts:
                for row, line in enumerate(textwrap.wrap(text[:1].upper() + text[1:], width)):
                    column.label(text=line, icon="BLANK1" if row else icon)
