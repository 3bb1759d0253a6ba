"""Fits the network that tells which side of a cloud was seen, and then the constants that spread its votes."""

import numpy as np

from ..fitting import arguments_of
from .calibration import calibrated
from .examples import simulate
from .learning import STEPS, learnt

_SCANS = 12_000
# The calibration has seeds of its own.
_HELD_OUT = range(1_000_000, 1_000_400)


def main() -> None:
    arguments = arguments_of(__doc__, "points/sides/network.npz", STEPS)
    weights = learnt(simulate(range(_SCANS)), arguments.steps)
    np.savez_compressed(arguments.output, **weights, **calibrated(weights, _HELD_OUT)._asdict())  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
