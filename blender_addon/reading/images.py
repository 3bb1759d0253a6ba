"""An image's pixels as the numbers that were stored, whatever its colour-space tag, without changing it."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..core import Array, adapters, sg
from .passes import temporary


@contextmanager
def open_image(name: str, filepath: str = "") -> Iterator[Any]:
    """An image whose pixels or passes can be read: a temporary one where that is needed."""
    if filepath:
        path = bpy.path.abspath(filepath)
        if not os.path.isfile(path):
            raise sg.InputError(f"{path}: no such file")
        try:
            image = bpy.data.images.load(path, check_existing=False)
        except RuntimeError as error:
            raise sg.InputError(f"{path} cannot be read as an image") from error
    else:
        original = named(name)
        if len(original.tiles) > 1:
            raise sg.InputError(
                f"'{name}' has {len(original.tiles)} UDIM tiles; use Apply Normal Map, or open one tile's file alone"
            )
        # Bytes are never converted, and unsaved work exists only in the original's buffer.
        if original.source == "GENERATED" or original.is_dirty or (original.size[0] and not original.is_float):
            yield original
            return
        image = original.copy()
    with temporary(bpy.data.images, image):
        # Blender linearises and premultiplies 16-bit and float files as it loads them, unless told this first.
        image.colorspace_settings.is_data = True
        image.alpha_mode = "CHANNEL_PACKED"
        # Asking for the size loads the file, and only then is a multilayer one known as such.
        if not image.size[0] and image.type != "MULTILAYER":
            raise sg.InputError(
                f"the file of '{name or image.name}' is missing, truncated or not an image: {image.filepath}"
            )
        yield image


def named(name: str) -> Any:
    if not name:
        raise sg.InputError("no normal map was chosen; pick an image or a file")
    image = bpy.data.images.get(name)
    if image is None:
        raise sg.InputError(f"there is no image named '{name}'")
    if image.source == "VIEWER":
        raise sg.InputError(f"'{name}' has no readable pixels; use Mesh from Render, or save it as a multilayer EXR")
    return image


def read_pixels(image: Any) -> Array:
    """(H, W, C) float32, top row first."""
    width, height = image.size
    if not width:
        raise sg.InputError(f"'{image.name}' has no single layer of pixels; save the layer as an image of its own")
    values = np.empty(len(image.pixels), np.float32)
    image.pixels.foreach_get(values)
    return values.reshape(height, width, -1)[::-1]


def read_normal_pixels(image: Any) -> Array:
    values = read_pixels(image)
    if image.is_float and not image.colorspace_settings.is_data and values.shape[2] >= 3:
        # An unsaved float buffer may have been linearised when it was loaded.
        adapters.undo_linearising(values)
    return values


def read_tiles(name: str) -> Array | dict[int, Array]:
    """A normal map's pixels, by UDIM number if it has tiles. Blender gives the pixels of the first tile only."""
    image = named(name)
    if image.source != "TILED":
        with open_image(name) as readable:
            return read_normal_pixels(readable)
    with tempfile.TemporaryDirectory() as folder:
        pattern = bpy.path.abspath(image.filepath_raw, library=image.library)
        tiles = {}
        if image.is_dirty or not pattern:
            pattern = os.path.join(folder, "tile.<UDIM>.png")
            _save_tiles(image, pattern)
        elif image.packed_files:
            pattern = os.path.join(folder, f"tile.<UDIM>{Path(pattern).suffix}")
            for each in image.packed_files:
                Path(pattern.replace("<UDIM>", str(each.tile_number))).write_bytes(each.packed_file.data)
        for number in (tile.number for tile in image.tiles):
            row, column = divmod(number - 1001, 10)
            path = pattern.replace("<UDIM>", str(number)).replace("<UVTILE>", f"u{column + 1}_v{row + 1}")
            with open_image("", path) as tile:
                tiles[number] = read_pixels(tile)
    return tiles


def _save_tiles(image: Any, pattern: str) -> None:
    with temporary(bpy.data.scenes, bpy.data.scenes.new("SG Normals")) as scene:
        scene.view_settings.view_transform, scene.render.dither_intensity = "Standard", 0
        output = scene.render.image_settings
        output.file_format = "PNG"
        output.color_depth = "16" if image.is_float else "8"
        output.compression = 0
        try:
            image.save_render(pattern, scene=scene)
        except RuntimeError as error:
            raise sg.InputError(f"the UDIM tiles of '{image.name}' cannot be read; save them first") from error


def read_mask(name: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The mask, and its antialiased coverage."""
    if not name:
        raise sg.InputError("no mask image was chosen; pick one, or set Mask to Alpha")
    with open_image(name) as image:
        values = read_pixels(image)
    return adapters.mask_and_coverage(values, f"the mask '{name}'", shape)


def read_depth(name: str) -> Array:
    """(H, W), as stored."""
    with open_image(name) as image:
        values = read_pixels(image)
    if (
        values.shape[2] > 2
        and values[..., 1:3].any()
        and np.abs(values[..., 1:3] - values[..., :1]).mean() > 0.01 * np.abs(values[..., 0]).mean()
    ):
        raise sg.InputError(f"'{name}' is a colour or colourised picture, not depth; use the grey depth image")
    return values[..., 0].copy()
