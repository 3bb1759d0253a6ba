"""Fits the network that tells which side of a cloud was seen, and then the constants that spread its votes."""

import numpy as np

from sg_normals.points.sides.network import NETWORKS

from ..fitting import arguments_of
from .calibration import calibrated
from .examples import simulate
from .learning import STEPS, learnt

_SCANS = 13_500
# The calibration has seeds of its own.
_HELD_OUT = range(1_000_000, 1_000_400)


def main() -> None:
    arguments = arguments_of(__doc__, "points/sides/network.npz", STEPS)
    examples = simulate(range(_SCANS))
    networks = [learnt(examples, arguments.steps, seed) for seed in range(NETWORKS)]
    weights = {f"{k}/{name}": values for k, each in enumerate(networks) for name, values in each.items()}
    np.savez_compressed(arguments.output, **weights, **calibrated(weights, _HELD_OUT)._asdict())  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
