"""The one place where the core starts Python threads. Blender forbids them, so its zip leaves this file out."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def map_on_threads(work: Callable[[int, int], Result], spans: list[tuple[int, int]], workers: int) -> list[Result]:
    """The calling thread is one of the `workers`, which saves starting one."""
    waiting = deque(enumerate(spans))
    results: dict[int, Result] = {}

    def take_turns() -> None:
        try:
            while True:
                try:
                    index, span = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(*span)
        finally:
            # After an error or Ctrl-C, no thread starts more work.
            waiting.clear()

    with ThreadPoolExecutor(workers - 1) as pool:
        helpers = [pool.submit(take_turns) for _ in range(workers - 1)]
        take_turns()
        for helper in helpers:
            helper.result()
    return [results[index] for index in range(len(spans))]
