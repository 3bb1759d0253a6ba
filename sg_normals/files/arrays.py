"""NumPy's NPY and NPZ files. Sizes are checked from the header, and no pickle is ever loaded."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np

from ..errors import InputError
from ..support.limits import check_image_size
from ..support.notices import named, warn
from ..support.validation import Array
from .signatures import first_bytes, refuse_known_kind

MAX_CHANNELS = 4
Header = tuple[tuple[int, ...], np.dtype]


def is_array_file(file: Path) -> bool:
    return file.suffix.lower() in (".npy", ".npz") or first_bytes(file).startswith(b"\x93NUMPY")


class ArrayFile:
    """The arrays of a file by name. An NPY file has one, whose name is empty."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._zipped = first_bytes(file).startswith(b"PK")
        self._data_sizes = {"": file.stat().st_size}
        if self._zipped:
            with self._explained(), zipfile.ZipFile(file) as archive:
                members = (each for each in archive.infolist() if each.filename.endswith(".npy"))
                self._data_sizes = {each.filename.removesuffix(".npy"): each.file_size for each in members}
        names = list(self._data_sizes)
        if not names or not self._zipped:
            refuse_known_kind(file, "a NumPy file")
        self.headers = {name: self._header(name) for name in names}

    def load(self, name: str = "") -> Array:
        shape, dtype = self.headers[name]
        if dtype.hasobject:
            raise InputError(
                f"{self._file} holds pickled objects, which could run code when loaded; save a plain numeric array"
            )
        surplus = self._data_sizes[name] - math.prod(shape) * dtype.itemsize
        if surplus < 0 or min(shape, default=0) < 0:
            raise InputError(f"{self._file} is truncated; save or copy it again")
        if surplus:
            warn(f"{self._file} holds more than its header says, and the rest is left out")
        with self._open(name) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)

    def _header(self, name: str) -> Header:
        with self._open(name) as stream:
            first_version = np.lib.format.read_magic(stream) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            shape, _, dtype = read(stream)
            self._data_sizes[name] -= stream.tell()
        return shape, dtype

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        with self._explained():
            if self._zipped:
                with zipfile.ZipFile(self._file) as archive, archive.open(f"{name}.npy") as member:
                    yield member
            else:
                with self._file.open("rb") as stream:
                    yield stream

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (
            ValueError,
            EOFError,
            SyntaxError,
            TypeError,
            TokenError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(f"{self._file} is truncated or not a NumPy file; save it again with numpy.save") from error


def read_array_image(file: Path, layer: str | None, hints: Sequence[str]) -> Array:
    """(H, W, C) pixels from the array named `layer`, or like one of the `hints`, or from the only large one."""
    arrays = ArrayFile(file)
    name = _image_name(file, arrays.headers, layer, hints)
    shape, dtype = arrays.headers[name]
    while len(shape) > 2 and shape[0] == 1 and (len(shape) > 3 or shape[-1] > MAX_CHANNELS):
        shape = shape[1:]
    channels_first = len(shape) == 3 and shape[0] <= MAX_CHANNELS < shape[2]
    size = (*shape[1:], shape[0]) if channels_first else (*shape, 1)[:3]
    if dtype.kind not in "biufO" or (
        not dtype.hasobject and (len(shape) not in (2, 3) or size[2] > MAX_CHANNELS or 0 in shape)
    ):
        raise InputError(f"{file} holds a {dtype} array of shape {shape}; save numbers of shape (H, W) or (H, W, C)")
    check_image_size(file, *(*size, 1)[:2])
    array = arrays.load(name).reshape(shape)
    return np.moveaxis(array, 0, -1) if channels_first else array.reshape(size)


def _image_name(file: Path, headers: dict[str, Header], layer: str | None, hints: Sequence[str]) -> str:
    if layer is not None:
        found = [name for name in headers if name == layer]
    else:
        # Camera matrices and poses often lie beside the image.
        large = [name for name, (shape, _) in headers.items() if len(shape) > 1 and math.prod(shape) > 16]
        exact = [name for name in headers if name.lower() in hints]
        alike = [name for name in large if any(len(hint) > 1 and hint in name.lower() for hint in hints)]
        found = exact or alike or large or list(headers)
    if list(headers) == [""] and not found:
        raise InputError(f"{file} has no layers; only EXR and NPZ files do")
    if len(found) != 1:
        raise InputError(f"{file} holds the arrays {', '.join(headers)}; choose one with {named('layer')}")
    return found[0]
