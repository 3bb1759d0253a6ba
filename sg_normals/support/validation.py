"""Coercion and checks shared by every entry point."""

from numbers import Integral
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .choices import MethodName
from .limits import check_image_size

Array = NDArray[Any]

MAX_ORDER = 8
MAX_SIZE = 31
# Programs mark missing values with the largest float, or one near it. No length in any unit is this large.
NO_DATA = np.float32(1e30)


def numeric(values: ArrayLike, name: str) -> Array:
    """View `values` as a real array. Masked entries become NaN."""
    try:
        # A tensor that tracks gradients gives its values only once it is detached.
        array = np.asarray(values.detach() if hasattr(values, "detach") else values)
    except (ValueError, TypeError) as error:
        if hasattr(values, "detach"):
            raise InputError(f"{name} is a tensor that NumPy cannot view ({error}); pass .cpu().float()") from error
        raise InputError(f"{name} is not a rectangular array of numbers; pass a NumPy array") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}; pass a numeric NumPy array")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def refuse_stack(array: Array, name: str) -> None:
    """Several frames at once, such as (N, 1, H, W) or (N, H, W). A last axis of at most 4 is one image's channels."""
    if array.size and len(array.shape) > 2 and len(array) > 1 and (array.ndim > 3 or array.shape[2] > 4):
        raise InputError(
            f"{name} has shape {array.shape}, like a stack of {len(array)} frames; loop over it, and pass one at a time"
        )


def scalar_image(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """An (H, W) array; a leading or trailing axis of length one is dropped."""
    array = numeric(values, name)
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    while array.ndim > 2 and len(array) == 1:
        array = array[0, ..., 0] if array.ndim == 4 and array.shape[3] == 1 else array[0]
    refuse_stack(array, name)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must have shape (H, W) and not be empty, got {array.shape}; pass a single channel")
    check_image_size(name, *array.shape)
    if shape is not None and array.shape != shape:
        raise InputError(
            f"{name} is {array.shape[1]} x {array.shape[0]} pixels but the image is {shape[1]} x {shape[0]}; "
            "give both the same size"
        )
    return array


def vector_image(values: ArrayLike, name: str) -> Array:
    array = numeric(values, name)
    if array.ndim == 4:
        refuse_stack(array, name)
    if array.ndim != 3 or array.shape[2] != 3 or array.size == 0:
        raise InputError(f"{name} must have shape (H, W, 3) and not be empty, got {array.shape}; put x, y, z last")
    check_image_size(name, *array.shape[:2])
    return array


def finite_rows(points: Array) -> Array:
    """Which of (N, 3) points have real coordinates: no NaN, no infinity and no mark of missing data."""
    x, y, z = (np.abs(points[:, axis]) < NO_DATA for axis in range(3))
    return x & y & z


def boolean_mask(mask: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    array = scalar_image(mask, "mask", shape)
    return array if array.dtype == bool else array > 0


def finite_number(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    return number


def positive_number(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = finite_number(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, got {value!r}")
    return number


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, got {value!r}")
    return int(value)


def kernel_shape(order: Any, size: Any) -> tuple[int, int]:
    order, size = whole_number(order, "order", 1, MAX_ORDER), whole_number(size, "size", 3, MAX_SIZE)
    if size % 2 == 0:
        raise InputError(f"size must be odd, so that the kernel has a centre, got {size}; try {size + 1}")
    if order >= size:
        raise InputError(f"order {order} cannot be fitted on size {size}; lower order or raise size above it")
    return order, size


def one_of(value: Any, name: str, choices: list[str]) -> Any:
    """The choice in lower case. Its type is left open, so that it can stand for the `Literal` that was given."""
    if str(value).lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")
    return str(value).lower()


def is_savgol(method: Any) -> bool:
    """Whether the published method is asked for by name."""
    return one_of(method, "method", list(get_args(MethodName))) == "savgol"
