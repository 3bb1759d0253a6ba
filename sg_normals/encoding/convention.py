"""Which way a map's red and green point: one score for each convention, summed over all the evidence.

Scores are log odds. `python -m training.conventions` fits the weights of the pixels' cues to generated maps.
"""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..support.pixels import sparse_sample
from ..support.validation import Array, one_of
from .cues import cues_of

# The sign of each image channel in the library's frame.
SIGNS = {"opengl": (1, -1, -1), "directx": (1, 1, -1), "red-left": (-1, -1, -1), "camera": (1, 1, 1)}
TITLES = {
    "opengl": "OpenGL (green up)",
    "directx": "DirectX (green down)",
    "red-left": "red left and green up",
    "camera": "camera frame (y down, z forward)",
}
# What turns x and y of a map that was read as OpenGL into each convention's.
FLIPS = {"opengl": (1, 1), "directx": (1, -1), "red-left": (-1, 1)}
# How common OpenGL, DirectX and red-left maps are taken to be among textures. Games write DirectX.
_AMONG_TEXTURES = (0.7, 0.297, 0.003)
# The same among photographs. Normal estimators write red-left.
_AMONG_PHOTOGRAPHS = (0.55, 0.05, 0.4)
_NAMES = {
    "opengl": r"open-?gl|ogl|gl|normalgl",
    "directx": r"direct-?x|dx|normaldx|ddna?",
    "red-left": r"dsine|stable-?normal|geo-?wizard|normal-?bae",
}
# The score of a file name that states the convention.
_NAME_SCORE = 6.0
# The score of heights whose slopes correlate fully with one channel.
_HEIGHTS_SCORE = 8.0
# The chance that a depth's stated kind is right. If none is stated, those that white is near in a picture, and that low
# values are near in other depth. They bound how much a depth can say about a surface being inside out.
_KIND_IS_RIGHT = 0.99
_WHITE_IS_NEAR = 0.6
_LOW_IS_NEAR = 0.8
# A lead below this leaves a doubt: the runner-up is right about once in twelve times.
_SURE = 2.5
# Below this, the evidence has added nothing to what is usual.
_DECISIVE_MARGIN = 1.5


class Verdict(NamedTuple):
    convention: str
    basis: str
    doubt: str = ""
    may_be_mould: bool = False


class DepthEvidence(NamedTuple):
    """The same view's depth, at any size, and its kind as `decode_normal_map` takes it."""

    depth: Array
    kind: str

    def chance_that_high_is_near(self) -> float:
        if self.kind != "auto":
            return _KIND_IS_RIGHT if self.kind == "inverse" else 1 - _KIND_IS_RIGHT
        known = self.depth[np.isfinite(self.depth)]
        # A picture of depth is in bytes, or is stretched from 0 to 1.
        is_picture = len(known) and (np.isin(known[::7], np.arange(256)).all() or known.max() == 1)
        return _WHITE_IS_NEAR if is_picture else 1 - _LOW_IS_NEAR


def checked_convention(convention: str, *, allow_auto: bool) -> Any:
    return one_of(str(convention).replace("_", "-"), "convention", ["auto"] * allow_auto + list(SIGNS))


def detect_convention(normals: Array, name: str, heights: Array | None, prior: DepthEvidence | None) -> Verdict:
    """`normals` are the map read as OpenGL. `heights` is an image that rises toward the viewer, such as its alpha."""
    cues = cues_of(normals)
    names = list(FLIPS)
    flips = np.array(list(FLIPS.values()))
    evidence = np.array([_weights() @ cues.features(*flip) for flip in flips])
    evidence += _NAME_SCORE * np.array([_is_named(name, each) for each in names])
    if heights is not None:
        evidence += _HEIGHTS_SCORE * flips @ _agreement_with(normals, heights)
    if prior is not None:
        if_near = _HEIGHTS_SCORE * flips @ _agreement_with(normals, prior.depth)
        chance = prior.chance_that_high_is_near()
        evidence += np.logaddexp(np.log(chance) + if_near, np.log(1 - chance) - if_near)
    # A map that comes with depth is a view of things.
    photograph = cues.photograph if prior is None else 1.0
    scores = evidence + np.log(usual_shares(photograph))
    best, second = np.argsort(-scores, kind="stable")[:2]
    if best == 0 and evidence[0] - evidence[second] < _DECISIVE_MARGIN:
        return Verdict("opengl", "assumed")
    # DirectX and red-left give the same surface, inside out. In a texture, often only their frequency tells them apart.
    if best and photograph < 0.5 and evidence[best] - evidence[len(names) - best] < _SURE:
        return Verdict(names[best], "detected", may_be_mould=True)
    if scores[best] - scores[second] > _SURE or best == 0:
        return Verdict(names[best], "detected")
    sign = "if the surface is inside out" if second else "if the surface looks twisted"
    source = ", as from DSINE or ControlNet" if names[second] == "red-left" and photograph > 0.5 else ""
    return Verdict(names[best], "detected", f"{sign}, it is {names[second]}{source}")


def usual_shares(photograph: float) -> Array:
    return np.array(_AMONG_PHOTOGRAPHS) * photograph + np.array(_AMONG_TEXTURES) * (1 - photograph)


@cache
def _weights() -> Array:
    return np.array(json.loads(Path(__file__).with_suffix(".json").read_text()))


def _is_named(name: str, convention: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[^A-Za-z]+", "-", name).lower()
    return bool(re.search(rf"\b({_NAMES[convention]})\b", words))


def _agreement_with(normals: Array, heights: Array) -> Array:
    """(2,): how x and y correlate with the slopes of `heights`, less what chance explains."""
    small = sparse_sample(normals, 60_000)
    places = [
        (np.arange(side) + 0.5) * full / side - 0.5 for side, full in zip(small.shape, heights.shape, strict=False)
    ]
    heights = scipy.ndimage.map_coordinates(heights, np.meshgrid(*places, indexing="ij"), float, 1, "nearest")
    return np.array([_correlation(small[..., 0].T, heights.T), _correlation(small[..., 1], heights)])


def _correlation(tilt: Array, heights: Array) -> float:
    tilt = tilt[1:-1]
    fall = heights[:-2] - heights[2:]
    known = np.isfinite(tilt + fall)
    if np.count_nonzero(known) < 16:
        return 0.0
    # Jumps in the heights would drown their slopes.
    tilt = tilt[known]
    fall = np.tanh(fall[known] / (np.abs(fall[known]).mean() + 1e-30))
    correlation = np.mean((tilt - tilt.mean()) * fall) / (tilt.std() * fall.std() + 1e-6)
    return float(np.sign(correlation) * max(abs(correlation) - 2 / np.sqrt(len(tilt)), 0))
