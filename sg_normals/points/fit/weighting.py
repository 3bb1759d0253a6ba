"""The constants that weigh the patches' votes. `python -m training.points` fits them to generated clouds."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Weighting(NamedTuple):
    # A member's weight falls with its squared distance from the patch's middle, in radii, times this.
    fade: float
    # Curvature must explain this many residual variances to be half believed.
    curvature_evidence: float
    # The share of any residual that is taken as bias.
    bias: float
    # The distrust of a long, narrow patch, such as a piece of a scan line.
    elongation: float
    # Noise explains a residual up to `explained` + `chance` / sqrt(size) times its variance.
    explained: float
    chance: float
    # A member that lies further off the patch than its residual plus this many noise variances is on another face.
    scatter: float
    # A large patch repeats much of what the smaller ones said, so its weight is divided by its size to this power.
    repetition: float


class Fitted(NamedTuple):
    """`error` has the coefficients of `refinement.error_features`."""

    weighting: Weighting
    error: tuple[float, ...]


@cache
def shipped() -> Fitted:
    stored = json.loads(Path(__file__).with_suffix(".json").read_text())
    return Fitted(Weighting(**stored["weighting"]), tuple(stored["error"]))
