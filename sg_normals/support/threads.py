"""Threads that live for one call.

numba's own pools are each unsafe either after a fork or under concurrent calls, so GIL-free kernels run on plain
short-lived threads.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from .validation import Array, whole_number

if TYPE_CHECKING:
    from .thread_pool import Executor

THREADS_VARIABLE = "SG_NORMALS_THREADS"
_GATHERED = 1 << 16
# OpenBLAS starts its own threads for a matrix product of more multiplications than this.
_SERIAL_PRODUCT = 1 << 18

Result = TypeVar("Result")
_is_confined = ContextVar("is_confined", default=False)
# A pool's own threads do not see it, and so never wait for themselves.
_shared_pool: ContextVar["Executor | None"] = ContextVar("shared_pool", default=None)


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Start no Python thread, for a host that forbids them. SciPy's FFT still uses its native ones."""
    token = _is_confined.set(True)
    try:
        yield
    finally:
        _is_confined.reset(token)


@contextmanager
def shared_threads() -> Iterator[None]:
    """One pool serves every `map_spans` inside, which saves starting threads for each of many short steps."""
    if _is_confined.get() or _shared_pool.get() is not None:
        yield
        return
    from .thread_pool import new_pool

    with new_pool(thread_count()) as pool:
        token = _shared_pool.set(pool)
        try:
            yield
        finally:
            _shared_pool.reset(token)


def thread_count() -> int:
    for name in (THREADS_VARIABLE, "NUMBA_NUM_THREADS"):
        if setting := os.environ.get(name, "").strip():
            return whole_number(int(setting) if setting.isdigit() else setting, name, 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it reuses smaller ones instead of fetching fresh pages for each.

    Fresh pages would take a third of a frame's time. The block is never touched, so it costs nothing.
    """
    np.empty(30 << 20, np.uint8)


def spans(count: int, step: int) -> list[tuple[int, int]]:
    step = max(step, 1)
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def slices(count: int, step: int) -> list[slice]:
    return [slice(*span) for span in spans(count, step)]


def map_spans(work: Callable[[int, int], Result], count: int, step: int) -> list[Result]:
    """Run `work(start, stop)` over range(count). The spans, and so the results, ignore the thread count."""
    pieces = spans(count, step)
    if len(pieces) <= 1 or thread_count() == 1 or _is_confined.get():
        return [work(*piece) for piece in pieces]
    with shared_threads():
        return list(cast("Executor", _shared_pool.get()).map(work, *zip(*pieces, strict=True)))


def run_together(*jobs: Callable[[], Result]) -> list[Result]:
    return map_spans(lambda index, _: jobs[index](), len(jobs), 1)


def serial_product(left: Array, right: Array) -> Array:
    """`left @ right` for (..., K) and (K, N), in blocks of rows that are too small for BLAS to use threads.

    Its threads go on spinning for some 50 ms after a product, which would take the cores from our own.
    """
    rows = left.reshape(-1, len(right))
    block = max(_SERIAL_PRODUCT // right.size, 1)
    whole = len(rows) - len(rows) % block
    result = np.empty((len(rows), right.shape[1]), np.result_type(left, right))
    np.matmul(rows[:whole].reshape(-1, block, len(right)), right, out=result[:whole].reshape(-1, block, right.shape[1]))
    np.matmul(rows[whole:], right, out=result[whole:])
    return result.reshape(*left.shape[:-1], -1)


def gather(values: Array, indices: Array) -> Array:
    """`values.take(indices)` for valid indices. That widens all the indices first, which costs more than the copy."""
    if len(indices) <= _GATHERED:
        return values.take(indices)
    result = np.empty(len(indices), values.dtype)

    def copy(first: int, last: int) -> None:
        for start in range(first, last, _GATHERED):
            values.take(indices[start : start + _GATHERED], out=result[start : start + _GATHERED], mode="clip")

    map_spans(copy, len(indices), 16 * _GATHERED)
    return result
