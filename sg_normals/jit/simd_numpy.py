"""What `simd32` and `simd64` do, in NumPy, for debugging with NUMBA_DISABLE_JIT=1."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..support.validation import Array

_WIDTH = 16


class _Vector(np.ndarray):
    """A value, as a number is: `x += y` makes a new one, and leaves alone any other name for the old."""

    __iadd__ = np.ndarray.__add__  # type: ignore[assignment]
    __isub__ = np.ndarray.__sub__  # type: ignore[assignment]
    __imul__ = np.ndarray.__mul__  # type: ignore[assignment]
    __itruediv__ = np.ndarray.__truediv__  # type: ignore[assignment]


class _Batches(np.ndarray):
    """An array whose elements are the batches along its last axis."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return np.array(part).view(_Vector) if part.ndim == 1 else part

    def __setitem__(self, index: Any, value: Any) -> None:
        # NumPy would write to what `__getitem__` returns, which is a copy.
        self.view(np.ndarray)[index] = value


def splat(x: Any) -> Any:
    return np.full(_WIDTH, x, np.float32).view(_Vector)


def _on_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: splat(function(*map(splat, values)))


def _loader(places: Sequence[int]) -> Callable[[Array, int], Any]:
    return lambda array, index: splat(array.take(np.add(index, places), mode="clip"))


def load_spaced(array: Array, index: int, stride: int) -> Any:
    return _loader(range(0, _WIDTH * stride, stride))(array, index)


def store(array: Array, index: int, value: Any) -> None:
    array.reshape(-1)[index : index + _WIDTH] = value


def dense_layer(shape: tuple[int, int], *, relu: bool) -> Callable[..., None]:
    def layer(work: Array, inputs: int, outputs: int, weights: Array, at: int) -> None:
        matrix = weights[at : at + shape[0] * shape[1]].reshape(shape)
        sums = matrix[:, :-1] @ work[inputs : inputs + shape[1] - 1] + matrix[:, -1:]
        work[outputs : outputs + shape[0]] = np.fmax(sums, 0) if relu else sums

    return layer


def if_above(x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    chosen = np.where(x > y, then, otherwise).astype(float)
    return chosen.view(_Vector) if chosen.ndim else chosen[()]


LANES = {
    "splat": splat,
    "sqrt": _on_lanes(np.sqrt),
    "absolute": _on_lanes(np.abs),
    "floor": _on_lanes(np.floor),
    "sums_of_four": _on_lanes(lambda x: x.reshape(-1, 4).sum(axis=1).repeat(4)),
    "permuted": _on_lanes(lambda x, y: x[y.astype(int)]),
    "bits_as_number": _on_lanes(lambda x: x.view(np.int32)),
    "exp2": _on_lanes(np.exp2),
    "is_number": _on_lanes(lambda x: x == x),
    "is_less": _on_lanes(np.less),
    "or_else": _on_lanes(lambda x, y: np.where(x == x, x, y)),
    "maximum": _on_lanes(lambda x, y: np.where(x > y, x, y)),
    "minimum": _on_lanes(lambda x, y: np.where(x < y, x, y)),
    "load": _loader(range(_WIDTH)),
    "load_one": _loader([0] * _WIDTH),
    "load_every_other": _loader(range(0, 2 * _WIDTH, 2)),
    "load_halves_down": _loader([lane // 2 for lane in range(_WIDTH)]),
    "load_halves_up": _loader([(lane + 1) // 2 for lane in range(_WIDTH)]),
    "load_spaced": load_spaced,
    "store": store,
    "get": lambda work, row: splat(work[row].copy()),
    "put": lambda work, row, value: store(work, row * _WIDTH, value),
    "dense_layer": dense_layer,
    "lane_numbers": lambda: splat(np.arange(_WIDTH)),
    "odd_lanes": lambda: splat(np.arange(_WIDTH) % 2),
    "positive_bits": lambda x: sum(1 << int(lane) for lane in np.flatnonzero(x > 0)),
    "trailing_zeros": lambda bits: (int(bits) & -int(bits)).bit_length() - 1,
}
BATCHES = {
    "sqrt": np.sqrt,
    "if_above": if_above,
    "maximum": lambda x, y: if_above(x, y, x, y),
    "any_above": lambda x, y: bool(np.any(x > y)),
    "as_batches": lambda array: array.view(_Batches),
    "transpose_block": lambda blocks, index, rows: np.copyto(rows, blocks[index].T),
    "add_row": lambda target, row, source, other: np.add(target[row], source[other], out=target[row]),
    "copy_row": lambda target, row, source, other: np.copyto(target[row], source[other]),
}
