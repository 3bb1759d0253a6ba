"""A capture's photographs, decoded once and then read a band at a time."""

import contextlib
import io
import tempfile
import threading
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...support.limits import MAX_PHOTOGRAPHS, refuse_past
from ...support.notices import Option, named, note
from ...support.pixels import split_alpha, srgb_to_linear, unit_range
from ...support.progress import Progress
from ...support.validation import Array
from ..images.pixels import read_image
from ..signatures import first_bytes

# More bytes than this wait in a temporary file.
_MOST_IN_MEMORY = 1 << 28


def is_srgb(file: Path, pixels: Array) -> bool:
    """JPEG is, and so is an 8-bit file that says so. Deeper ones are often tagged so by mistake."""
    if pixels.dtype != np.uint8:
        return False
    if first_bytes(file).startswith(b"\xff\xd8"):
        return True
    from PIL import Image

    with contextlib.suppress(OSError, Image.DecompressionBombError), Image.open(file) as image:
        profile = image.info.get("icc_profile") or b""
        named = b"sRGB" in profile.replace(b"\0", b"") and b"linear" not in profile.replace(b"\0", b"").lower()
        return "srgb" in image.info or named or abs(image.info.get("gamma", 1) - 1 / 2.2) < 0.01
    return False


def block_means(image: Array, side: int) -> Array:
    """Over side x side blocks. A last, partial block is dropped."""
    rows, columns = image.shape[0] // side, image.shape[1] // side
    if not rows or not columns:
        raise InputError(
            f"{named('downscale', side)} leaves nothing of {image.shape[1]} x {image.shape[0]} pixels; lower it"
        )
    blocks = image[: rows * side, : columns * side].reshape(rows, side, columns, side, *image.shape[2:])
    return blocks.mean(axis=1, dtype=np.float32).mean(axis=2)


class Photographs:
    """A `Stack` of linear values in 0..1. Close it to free its temporary file."""

    def __init__(self, files: list[Path], srgb: bool | None, downscale: int, progress: Progress) -> None:
        refuse_past(MAX_PHOTOGRAPHS, len(files), "photographs", "leave some out")
        self._lock = threading.Lock()
        self._store = _new_store(0)
        self._places: list[tuple[int, np.dtype, Array | None]] = []
        self.clipped_at = np.inf
        encoded = []
        for index, file in enumerate(files):
            progress(index / len(files))
            pixels = split_alpha(read_image(file).pixels)[0]
            if not index:
                self.full_shape = pixels.shape
                self._store = _new_store(len(files) * pixels.size * 4 // downscale**2)
            elif pixels.shape != self.full_shape:
                raise InputError(
                    f"{file} has shape {pixels.shape} but {files[0].name} has {self.full_shape}; make them alike"
                )
            encoded.append(is_srgb(file, pixels) if srgb is None else srgb)
            self._add(pixels, downscale, is_encoded=encoded[-1])
            self.shape: tuple[int, ...] = (
                len(files),
                len(pixels) // downscale,
                pixels.shape[1] // downscale,
                pixels.shape[2],
            )
        kind = "sRGB" if all(encoded) else f"sRGB ({sum(encoded)}) and linear (the rest)"
        # Of other files, only the photographs themselves can tell.
        self.is_known_linear = srgb is not None or any(encoded)
        if srgb is None and any(encoded):
            note(f"The photographs are taken as {kind}", Option("srgb", not all(encoded)))

    def band(self, top: int, bottom: int) -> Array:
        _, _, width, channels = self.shape
        result = np.empty((len(self._places), (bottom - top) * width * channels), np.float32)
        for target, (start, kind, table) in zip(result, self._places, strict=True):
            with self._lock:
                self._store.seek(start + top * width * channels * kind.itemsize)
                stored = np.frombuffer(self._store.read(len(target) * kind.itemsize), kind)
            target[:] = stored if table is None else table[stored]
        return result.reshape(-1, bottom - top, width, channels)

    def close(self) -> None:
        self._store.close()

    def _add(self, pixels: Array, downscale: int, *, is_encoded: bool) -> None:
        """Integers are kept as they are, with a table of what they stand for."""
        table = None
        if pixels.dtype in (np.uint8, np.uint16):
            table = np.linspace(0, 1, 1 << 8 * pixels.itemsize)
            table = (srgb_to_linear(table) if is_encoded else table).astype(np.float32)
        else:
            pixels = srgb_to_linear(unit_range(pixels)) if is_encoded else unit_range(pixels)
        if table is not None or pixels.max() == 1:
            self.clipped_at = 1 - 1e-6
        if downscale > 1:
            pixels = block_means(pixels if table is None else table[pixels], downscale)
            table = None
        self._places.append((self._store.tell(), pixels.dtype, table))
        try:
            self._store.write(np.ascontiguousarray(pixels).data)
            self._store.flush()
        except OSError as error:
            raise OSError(
                f"no room for the photographs in {tempfile.gettempdir()}; set TMPDIR, or give {named('downscale')}"
            ) from error


def _new_store(size: int) -> IO[bytes]:
    return io.BytesIO() if size <= _MOST_IN_MEMORY else tempfile.TemporaryFile()
