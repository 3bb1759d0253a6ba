"""The values of the options that are one of a few names, so that editors and type checkers know them."""

from typing import Literal

MethodName = Literal["auto", "savgol"]
Facing = Literal["auto", "out", "in", "up", "origin"]
PriorKind = Literal["auto", "metric", "relative", "inverse"]
Convention = Literal["opengl", "directx", "red-left", "camera"]
ConventionOrAuto = Literal["auto", Convention]
Channels = Literal["auto", "rgb", "bgr", "grb", "rgz", "rg", "ag"]
Curve = Literal["auto", "none", "srgb", "inverse-srgb"]
Space = Literal["auto", "tangent", "object"]
Wrap = Literal["repeat", "extend", "mirror", "clip"]
Projection = Literal["box", "cylinder", "uv"]
