"""Progress reports that nest, only move forward and can cancel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import Cancelled, InputError

ProgressCallback = Callable[[float], object]


@dataclass(frozen=True)
class Progress:
    """Maps a stage's own 0..1 onto its share of the whole job."""

    callback: ProgressCallback | None = None
    start: float = 0.0
    end: float = 1.0
    _reached: list[float] = field(default_factory=lambda: [0.0])

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"progress must be a function of the fraction done, got {self.callback!r}")

    def __call__(self, fraction: float) -> None:
        if self.callback is None:
            return
        self._reached[0] = max(self._reached[0], self._overall(min(fraction, 1.0)))
        answer = self.callback(self._reached[0])
        if answer is False or answer is np.False_:
            raise Cancelled("cancelled by the progress callback")

    def stage(self, start: float, end: float) -> "Progress":
        return replace(self, start=self._overall(start), end=self._overall(end))

    def _overall(self, fraction: float) -> float:
        return float(self.start + fraction * (self.end - self.start))
