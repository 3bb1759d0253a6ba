"""Previews: panels of depth, normals and shading, side by side."""

from pathlib import Path

import numpy as np

from ..encoding.api import encode_normal_map
from ..files.images.output import quantise, write_image
from ..geometry.cameras import subsampled
from ..meshing.surface import Surface
from ..savgol.stencil import bounding_box
from ..support.validation import Array

_BACKGROUND = 0.11
_LONGEST_SIDE = 900
_GAP = 8
# A title's height is the panel's width over this, and at least this many pixels.
_TITLE_LETTERS = 22
_SMALLEST_TITLE = 10
_RAMP = np.array([[0.99, 0.91, 0.55], [0.95, 0.55, 0.3], [0.7, 0.25, 0.45], [0.33, 0.2, 0.55], [0.13, 0.2, 0.38]])


def depth_panel(depth: Array) -> Array:
    """Near is bright."""
    known = depth[np.isfinite(depth)]
    near, far = np.percentile(known[:: len(known) // 100_000 + 1], [1, 97]) if len(known) else (0, 1)
    position = (depth - near) / max(far - near, 1e-30) * (len(_RAMP) - 1)
    return np.dstack([np.interp(position, range(len(_RAMP)), channel) for channel in _RAMP.T])


def normal_panel(normals: Array) -> Array:
    return np.where(np.isnan(normals), np.nan, encode_normal_map(normals, "opengl"))


def shaded_panel(normals: Array) -> Array:
    """Clay under a warm key light from the upper left and a cool fill from the right."""
    key, fill = (np.maximum(normals @ light, 0)[..., None] for light in ([-0.5, -0.6, -0.62], [0.75, 0.1, -0.65]))
    return 0.1 + key * [0.85, 0.78, 0.68] + fill * [0.14, 0.18, 0.25]


def thumbnail(surface: Surface) -> tuple[tuple[slice, slice], Surface]:
    """The pixels worth showing, and the surface on just those, so that a preview of a huge map stays cheap."""
    rows, columns = bounding_box(np.isfinite(surface.depth))
    step = -(-max(rows.stop - rows.start, columns.stop - columns.start) // (2 * _LONGEST_SIDE))
    view = slice(rows.start, rows.stop, step), slice(columns.start, columns.stop, step)
    camera = subsampled(surface.camera, step, rows.start, columns.start)
    cuts = surface.cuts[view] if surface.cuts is not None and step == 1 else None
    return view, Surface(surface.depth[view], camera, cuts=cuts)


def write_preview(path: Path, rows: list[dict[str, Array]]) -> None:
    """Each row has its panels by their titles. They are (H, W, 3) in 0..1, all of one size, with NaN for background."""
    titled = [[_titled(_framed(panel), title) for title, panel in row.items()] for row in rows]
    write_image(path, np.concatenate([np.concatenate(row, axis=1) for row in titled]))


def _titled(panel: Array, title: str) -> Array:
    from PIL import Image, ImageDraw, ImageFont

    size = max(panel.shape[1] // _TITLE_LETTERS, _SMALLEST_TITLE)
    picture = Image.fromarray(
        quantise(np.pad(panel, ((3 * size // 2, 0), (0, 0), (0, 0)), constant_values=_BACKGROUND), 8)
    )
    ImageDraw.Draw(picture).text((_GAP, size // 2), title, "white", ImageFont.load_default(size))
    return np.asarray(picture)


def _framed(panel: Array) -> Array:
    panel = np.nan_to_num(panel, nan=_BACKGROUND)
    step = -(-max(panel.shape[:2]) // _LONGEST_SIDE)
    for axis in (0, 1):
        starts = np.arange(0, panel.shape[axis], step)
        counts = np.diff(starts, append=panel.shape[axis])
        panel = np.add.reduceat(panel, starts, axis) / np.expand_dims(counts, (1 - axis, 2))
    return np.pad(panel, ((_GAP, _GAP), (_GAP, _GAP), (0, 0)), constant_values=_BACKGROUND)


def write_map_preview(path: Path, normals: Array, surface: Surface) -> None:
    shown, small = thumbnail(surface)
    panels = {
        "Normal map": normal_panel(normals[shown]),
        "Surface": shaded_panel(small.normals),
        "Depth": depth_panel(small.depth),
    }
    write_preview(path, [panels])
