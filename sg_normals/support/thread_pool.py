"""The one place where the core starts Python threads. Blender forbids them, so its zip leaves this file out."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def map_on_threads(work: Callable[[int, int], Result], spans: list[tuple[int, int]], workers: int) -> list[Result]:
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda span: work(*span), spans))
