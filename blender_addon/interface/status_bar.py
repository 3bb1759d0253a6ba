"""The progress bar of a running solve."""

from typing import Any

# In widths of a square button: room for the longest label and its percentage.
_BAR_WIDTH = 13


def show(context: Any, label: str, fraction: float) -> None:
    # Blender draws with a plain function only, and refuses any other callable.
    def draw(header: Any, _: Any) -> None:
        bar = header.layout.row()
        bar.ui_units_x = _BAR_WIDTH
        bar.progress(factor=fraction, text=f"{label}: {fraction:.0%}")
        header.layout.label(text="Cancel", icon="EVENT_ESC")

    context.workspace.status_text_set(draw)
    _redraw(context)


def clear(context: Any) -> None:
    if context.workspace is not None:
        context.workspace.status_text_set(None)
    _redraw(context)


def _redraw(context: Any) -> None:
    """The sidebars and the redo panel, whose buttons are off during a solve."""
    for window in context.window_manager.windows:
        for region in (region for area in window.screen.areas for region in area.regions):
            if region.type in ("UI", "HUD"):
                region.tag_redraw()
