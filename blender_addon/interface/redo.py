"""Moving a slow redo out of the way.

Blender waits for the Adjust Last Operation panel's call, and draws nothing meanwhile. So a redo that turns out to need
a long solve returns with nothing done, and a timer starts the operator again as if its button had been clicked.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import bpy

# How long a redo may solve while Blender waits.
_PATIENCE_SECONDS = 0.3
# Dragging a value redoes many times. Only the last of those that follow each other this quickly is solved.
_DELAY_SECONDS = 0.3


class _Postponed(NamedTuple):
    """`plan` has been read already, so that a render or a bake is not repeated."""

    operator: str
    properties: dict[str, Any]
    plan: Any


_postponed: list[_Postponed] = []


def short_of_patience() -> Callable[[float], bool]:
    """A progress callback that cancels its solve once that is no longer quick."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    return lambda _: time.monotonic() < deadline


def postpone(operator: Any, plan: Any) -> None:
    forget()
    _postponed.append(_Postponed(operator.plan_name, operator.keywords(), plan))
    bpy.app.timers.register(_start, first_interval=_DELAY_SECONDS)


def postponed_plan(operator: Any) -> Any:
    """None unless this is the call that `postpone` asked for."""
    return next((each.plan for each in _postponed if each.properties == operator.keywords()), None)


def forget() -> None:
    _postponed.clear()
    if bpy.app.timers.is_registered(_start):
        bpy.app.timers.unregister(_start)


def _start() -> None:
    (waiting,) = _postponed
    windows = bpy.context.window_manager.windows
    # The panel appears in the area that an operator ran in.
    places = [(window, area) for window in windows for area in window.screen.areas]
    window, area = max(places, key=lambda place: any(region.type == "HUD" for region in place[1].regions))
    region = next(each for each in area.regions if each.type == "WINDOW")
    operator = getattr(bpy.ops.sg_normals, waiting.operator)
    try:
        with bpy.context.temp_override(window=window, area=area, region=region):
            if operator.poll():
                operator("INVOKE_DEFAULT", True, **waiting.properties)
    finally:
        _postponed.clear()
