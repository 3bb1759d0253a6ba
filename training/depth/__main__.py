"""Fits the depth cascade to generated views under simulated sensors, and writes its weights."""

import os
from collections import deque

import cv2
import numpy as np
from torch import Tensor

from sg_normals.support.threads import THREADS_VARIABLE, keep_freed_memory

from ..fitting import arguments_of, minimise
from ..soap import Soap
from .examples import random_crop, random_frame, random_views
from .loss import MOST_SHIFT, loss_of
from .model import Model

_STEPS = 30_000
_LEARNING_RATE = 8e-3
# A batch has this many crops of this side. Small ones give variety, and large ones teach the coarse levels.
_BATCHES = ((5, 64), (2, 128), (3, 96), (1, 224))
# Crops are drawn from this many frames, of which each step renews one.
_FRAMES = 300


def main() -> None:
    arguments = arguments_of(__doc__, "depth/cascade/weights.npz", _STEPS)
    random = np.random.default_rng(0)
    os.environ[THREADS_VARIABLE] = "1"
    cv2.setNumThreads(1)
    keep_freed_memory()
    views = random_views(random)
    frames = deque((random_frame(random, views) for _ in range(_FRAMES)), _FRAMES)
    model = Model()

    def loss(step: int) -> Tensor:
        count, side = _BATCHES[step % len(_BATCHES)]
        frames.append(random_frame(random, views))
        return loss_of(model, [random_crop(random, frames, side + MOST_SHIFT) for _ in range(count)], random)

    minimise(model, loss, arguments.steps, _LEARNING_RATE, Soap)
    np.savez(arguments.output, **{name: each.detach().numpy() for name, each in model.matrices().items()})


if __name__ == "__main__":
    main()
