"""Fits the expected error of depth normals to whole generated frames, for the shipped cascade."""

import json

import numpy as np

from sg_normals import Orthographic
from sg_normals.depth.cascade.expected_error import error_features
from sg_normals.depth.estimate import cascade_estimate
from sg_normals.scenes import angles

from .depth.sensors import measured
from .fitting import arguments_of, log_linear_fit
from .views import random_view

# The generated frames.
_FRAMES = 160
# Their side, in pixels.
_SIDE = 448
# The pixels that are sampled from each.
_PIXELS_EACH = 2000


def main() -> None:
    arguments = arguments_of(__doc__, "depth/cascade/expected_error.json", _FRAMES)
    random = np.random.default_rng(0)
    features, errors = [], []
    for _ in range(arguments.steps):
        view = random_view(random, _SIDE, bare=0.4)
        depth = measured(random, view.depth)
        valid = np.isfinite(depth + view.depth)
        if np.count_nonzero(valid) < _PIXELS_EACH:
            continue
        found = cascade_estimate(depth, np.isfinite(depth), Orthographic(), with_moves=True, with_error=True)
        normals, guess = found.normals, found.guess
        assert normals is not None
        assert guess is not None
        chosen = random.choice(np.flatnonzero(valid), _PIXELS_EACH)
        features.append(np.column_stack([each.ravel()[chosen] for each in error_features(guess, normals)]))
        errors.append(angles(*(each.reshape(-1, 3)[chosen] for each in (normals, view.normals))))
    arguments.output.write_text(json.dumps(log_linear_fit(features, errors)) + "\n")


if __name__ == "__main__":
    main()
