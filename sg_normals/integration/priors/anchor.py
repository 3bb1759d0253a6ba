"""A depth prior: choosing its weight, and placing islands by it."""

from typing import NamedTuple

import numpy as np
import scipy

from ...geometry.cameras import Camera
from ...support.validation import Array
from ..graph import PixelGraph, robust_deviation
from ..terms import Anchor
from ..tilts import GRAZING, heights_from_depth

FEWEST_PAIRS = 24
# A blurred prior rules beyond this share of the image's side, and the normals within it.
_BLURRED_REACH = 1 / 20
# In footprints a pixel: how much steeper than the normals a blurred prior must be to show a jump.
SMALLEST_BLURRED_JUMP = 2.0
# The image is at least this many times as wide as the ramp of a jump.
_WIDEST_RAMP = 40


class Prior(NamedTuple):
    """Vectors over the solved pixels. `depth` is 1 where nothing is `known`.

    A prior `is_blurred` if it is a network's or was enlarged, so that its jumps are ramps.
    """

    known: Array
    depth: Array
    weight: Array | None
    is_blurred: bool = False
    has_jumps: bool = False

    def heights(self, camera: Camera) -> Array:
        return heights_from_depth(self.depth, camera)


def anchor_of(graph: PixelGraph, heights: Array, prior: Prior, camera: Camera, reach: float = np.inf) -> Anchor:
    target = prior.heights(camera)
    if prior.weight is not None or prior.is_blurred:
        return blurred_anchor(graph, prior, camera)
    even = Anchor(target, prior.known.astype(float))
    weight = automatic_weight(graph, target - heights - island_shifts(graph, heights, even), prior.known, reach)
    # Toward a horizon, the slopes change faster than any row can follow.
    grazing = GRAZING / np.clip(graph.tilts.facing, 1e-3, GRAZING)
    return Anchor(target, (prior.known * (weight * grazing) ** 2).astype(np.float32))


def blurred_anchor(graph: PixelGraph, prior: Prior, camera: Camera) -> Anchor:
    """With the given weights, or else with ones that let go on the ramps that stand for the prior's jumps."""
    target = prior.heights(camera)
    if prior.weight is not None:
        return Anchor(target, (prior.weight**2).astype(np.float32))
    change = unexplained_change(graph, target, graph.on_edges(np.logical_and, prior.known))
    steepness = np.maximum(*(change[edges] for edges in graph.axes)) / SMALLEST_BLURRED_JUMP
    reach = max(_BLURRED_REACH * max(graph.mask.shape), 2)
    return Anchor(target, (prior.known / reach**2 / (1 + steepness**2)).astype(np.float32))


def unexplained_change(graph: PixelGraph, heights: Array, known: Array) -> Array:
    """(E,): how far the steps of `heights` differ from the normals', averaged over rounding. `known` are edges."""
    misfit = (graph.differences(heights) - graph.step) * known
    change = np.zeros(len(known), np.float32)
    for edges in graph.axes:
        # Grazing normals cannot say how steep a surface is.
        image = graph.image(misfit[edges] * graph.tilts.facing, 0)
        size = np.abs(scipy.ndimage.uniform_filter(image, 5))
        # A wide area that is too steep is an error of the prior's slope. A jump is narrow.
        change[edges] = scipy.ndimage.white_tophat(size, max(max(size.shape) // _WIDEST_RAMP, 15))[graph.mask]
    return change


def island_shifts(graph: PixelGraph, heights: Array, anchor: Anchor) -> Array:
    """Per pixel, the constant that best moves its island onto the anchor; 0 for islands without one."""
    islands = graph.islands
    force = islands.total(anchor.stiffness * (anchor.heights - heights))
    return islands.spread(force / np.maximum(islands.total(anchor.stiffness), 1e-300))


def place_free_islands(graph: PixelGraph, heights: Array, known: Array) -> Array:
    """Move each island that has no prior to the depth of the nearest pixels that do."""
    islands = graph.islands
    anchored = (islands.total(known) > 0)[islands.labels]
    if anchored.all():
        return heights
    image = np.zeros(graph.mask.shape)
    unanchored = np.ones(graph.mask.shape, bool)
    image[graph.mask], unanchored[graph.mask] = heights, ~anchored
    distance, (v, u) = scipy.ndimage.distance_transform_edt(unanchored, return_indices=True)
    closeness = np.where(anchored, 0, np.maximum(distance[graph.mask], 1) ** -4.0)
    return heights + island_shifts(graph, heights, Anchor(image[v[graph.mask], u[graph.mask]], closeness))


def automatic_weight(graph: PixelGraph, gap: Array, known: Array, longest_reach: float) -> float:
    """The prior's weight, from `gap`: the prior minus the normals' own surface, in pixel footprints.

    Averaged over ever larger blocks, the prior's noise shrinks while the normals' drift grows. The prior
    should rule beyond the block size where the two meet, and at the latest beyond `longest_reach` pixels.
    """
    slope_noise = max(graph.slope_noise, 0.01)
    density = known.mean()
    blocks, spreads, noises = _block_statistics(graph.mask, gap, known)
    if len(blocks) < 2:
        # Too few depths to tell noise from drift: bend the surface only as far as its own noise allows.
        return float(np.clip(slope_noise / max(gap[known].std(), 1e-9), 0.03, 1))
    best = int(np.argmin(spreads / np.sqrt(blocks)))
    # Correlated noise shows its full size only in blocks of several pixels.
    depth_noise = noises[: min(best, int(np.searchsorted(blocks, 8))) + 1].max()
    crossover = min(blocks[best], longest_reach)
    weight = max(slope_noise / max(depth_noise, 1e-9), 0.7 / (crossover * np.sqrt(density)))
    return float(min(weight, 1))


def _block_statistics(mask: Array, gap: Array, known: Array) -> tuple[Array, Array, Array]:
    """Block sizes, the typical difference of adjacent blocks' means, and the per-depth noise that implies."""
    total, count = np.zeros((2, *mask.shape), np.float32)
    total[mask] = np.where(known, gap, 0)
    count[mask] = known
    rows = []
    block = 1
    while max(total.shape) > 1:
        mean = total / np.maximum(count, 1)
        differences = []
        counts = []
        for means, sizes in ((mean, count), (mean.T, count.T)):
            both = (sizes[1:] > 0) & (sizes[:-1] > 0)
            differences.append((means[1:] - means[:-1])[both])
            counts.append(1 / (1 / sizes[1:][both] + 1 / sizes[:-1][both]))
        difference = np.concatenate(differences)
        if len(difference) >= FEWEST_PAIRS:
            noise = difference * np.sqrt(np.concatenate(counts))
            # Quantised depth has a median difference of zero, so the mean has a say.
            rows.append(
                (block, np.sqrt(np.mean(difference**2)), max(robust_deviation(noise), 0.5 * np.abs(noise).mean()))
            )
        total = _halve(total)
        count = _halve(count)
        block = 2 * block
    blocks, spreads, noises = np.reshape(rows, (-1, 3)).T
    return blocks, spreads, noises


def _halve(image: Array) -> Array:
    padded = np.pad(image, [(0, side % 2) for side in image.shape])
    return padded[::2, ::2] + padded[1::2, ::2] + padded[::2, 1::2] + padded[1::2, 1::2]
