"""Timing and tables."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def timed(job: Callable[[], Any], runs: int = 1) -> tuple[Any, float]:
    """The result and the median seconds."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return result, sorted(seconds)[runs // 2]


def timed_in_turns(jobs: Sequence[Callable[[], Any]], runs: int) -> list[float]:
    """Each job's median seconds. Taking turns evens out the machine's changes of pace."""
    rounds = [[timed(job)[1] for job in jobs] for _ in range(runs)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(_cell(value) for value in row)} |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def files(data: Path | None, pattern: str) -> list[Path]:
    return [] if data is None else sorted(data.glob(pattern))
