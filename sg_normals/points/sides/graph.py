"""Consistent signs: clusters merge along their strongest total agreement.

Summing all the links between two clusters outvotes the single bad link that misleads a spanning tree
(after Jakob et al. 2019), and ties, as on an exact plane, cost nothing.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import dot
from ...jit.compiled import compiled, subroutine
from ...support.threads import map_spans, spans
from ...support.validation import Array
from ..fit.scales import TASK, FittedCloud

_FAR_LINK_WEIGHT = 0.02
_LOCAL_ROUNDS = 2
# An offset of this many noise variances in its square is half believed.
_NOISE_OFFSET = 5.0
# Two points lie on one sheet if their planes are within this many patch radii of each other.
_SAME_SHEET = 0.08


class Clusters(NamedTuple):
    """Each point's cluster and its flip within it, and the summed agreements between clusters."""

    labels: Array
    flipped: Array
    first: Array
    second: Array
    weights: Array


class Parts(NamedTuple):
    """The (N,) label of each point's connected part, and the (N,) signs that make the normals consistent there.

    `contradiction` is the share of the links' weight that those signs go against.
    """

    labels: Array
    signs: Array
    contradiction: float


@compiled
def _agreements(
    points: Array, normals: Array, variance: Array, gaps: Array, probes: Array, first: Array, second: Array
) -> Array:
    """The dot product of two normals after mirroring one in the plane between the points (Xie et al. 2003).

    Mirroring carries the sign around sharp edges. It fades out where the offset could be noise.
    """
    result = np.empty(len(first), np.float32)
    for link in range(len(first)):
        a, b = first[link], second[link]
        own, other = (normals[a, 0], normals[a, 1], normals[a, 2]), (normals[b, 0], normals[b, 1], normals[b, 2])
        offset = points[0, b] - points[0, a], points[1, b] - points[1, a], points[2, b] - points[2, a]
        cosine, rise, other_rise = dot(own, other), dot(offset, own), dot(offset, other)
        probe = probes[a]
        if gaps[probe] > 0 and abs(cosine) > 0.8:
            # In a thin wall, two points lie either level or a whole thickness apart.
            apart = min(abs(rise + np.sign(cosine) * other_rise) / (2 * gaps[probe]), 1.0)
            mirrored = cosine * (1 - 2 * apart)
        else:
            mirrored = cosine - 2 * rise * other_rise / (dot(offset, offset) + _NOISE_OFFSET * variance[probe] + 1e-300)
        result[link] = mirrored * abs(mirrored)
    return result


@subroutine
def _root(parent: Array, flipped: Array, node: int) -> int:
    """Find the node's root and hang the node from it, so that `flipped[node]` is relative to the root."""
    root = node
    flip = False
    while parent[root] != root:
        flip = flip ^ flipped[root]
        root = parent[root]
    while parent[node] != root:
        above, own = parent[node], flipped[node]
        parent[node], flipped[node] = root, flip
        flip = flip ^ own
        node = above
    return root


@compiled
def _join_strongest(count: int, first: Array, second: Array, weights: Array, least: float) -> tuple[Array, Array, int]:
    """Join each cluster along its strongest link, if that is over `least`. Returns labels, flips and their count."""
    best, strength = np.full(count, -1, np.int64), np.full(count, least, np.float32)
    for link in range(len(first)):
        a = first[link]
        b = second[link]
        size = abs(weights[link])
        if size > strength[a]:
            best[a], strength[a] = link, size
        if size > strength[b]:
            best[b], strength[b] = link, size
    parent = np.arange(count)
    flipped = np.zeros(count, np.bool_)
    for chosen in best:
        if chosen >= 0:
            a, b = first[chosen], second[chosen]
            root_a, root_b = _root(parent, flipped, a), _root(parent, flipped, b)
            if root_a != root_b:
                parent[max(root_a, root_b)] = min(root_a, root_b)
                flipped[max(root_a, root_b)] = flipped[a] ^ flipped[b] ^ (weights[chosen] < 0)
    labels = np.empty(count, np.int32)
    left = 0
    for node in range(count):
        root = _root(parent, flipped, node)
        labels[node] = left if root == node else labels[root]
        left += root == node
    return labels, flipped, left


@compiled
def _summed(labels: Array, flipped: Array, count: int, first: Array, second: Array, weights: Array) -> int:
    """Overwrite the links with one for each pair of the new clusters. Returns how many there are."""
    ends = np.zeros(count + 1, np.int64)
    kept = 0
    for link in range(len(first)):
        a = labels[first[link]]
        b = labels[second[link]]
        turned = flipped[first[link]] ^ flipped[second[link]]
        first[kept], second[kept], weights[kept] = min(a, b), max(a, b), -weights[link] if turned else weights[link]
        ends[min(a, b) + 1] += a != b
        kept += a != b
    for node in range(count):
        ends[node + 1] += ends[node]
    others, values = np.empty(kept, np.int32), np.empty(kept, np.float32)
    for link in range(kept):
        others[ends[first[link]]], values[ends[first[link]]] = second[link], weights[link]
        ends[first[link]] += 1
    slots = np.full(count, -1, np.int64)
    kept = 0
    for node in range(count):
        opened = kept
        for link in range(ends[node - 1] if node else 0, ends[node]):
            other = others[link]
            if slots[other] < opened:
                slots[other] = kept
                first[kept] = node
                second[kept] = other
                weights[kept] = 0
                kept += 1
            weights[slots[other]] += values[link]
    return kept


def _merging(count: int, first: Array, second: Array, weights: Array) -> Iterator[Clusters]:
    """The clusters before the first round of merges, and after each. The links are overwritten.

    The lowest cluster of each merge keeps its sign.
    """
    labels = np.arange(count, dtype=np.int32)
    flipped = np.zeros(count, bool)
    least = 0.5
    yield Clusters(labels, flipped, first, second, weights)
    while len(first):
        joined, flips, left = _join_strongest(count, first, second, weights, least)
        # Weak links wait until the strong ones are spent, by when they have been summed into better evidence.
        least = least if left < count else least / 30 if least > 1e-3 else -1.0
        kept = _summed(joined, flips, left, first, second, weights)
        labels, flipped, count = joined[labels], flipped ^ flips[labels], left
        first, second, weights = first[:kept], second[:kept], weights[:kept]
        yield Clusters(labels, flipped, first, second, weights)


def _merged(count: int, first: Array, second: Array, weights: Array, rounds: int | None = None) -> Clusters:
    """After so many rounds, or all."""
    (last,) = deque(islice(_merging(count, first, second, weights), None if rounds is None else rounds + 1), 1)
    return Clusters(last.labels, last.flipped, last.first.copy(), last.second.copy(), last.weights.copy())


def small_clusters(cloud: FittedCloud, votes: Array | None = None) -> Clusters:
    """The first merges, which are most of the work, stay within blocks of points.

    Two points whose (N,) `votes` for their own normals are sure agree as those say, whatever their link says.
    """
    points, surface = cloud.tree.points, cloud.surface
    probes = surface.probes
    total = len(surface.normals)

    def agreements(first: Array, second: Array) -> Array:
        weights = _agreements(points, surface.normals, probes.variance, probes.gap, probes.nearest, first, second)
        if votes is None:
            return weights
        voted = votes[first] * votes[second]
        return weights * (1 - np.abs(voted)) + voted

    def block(start: int, stop: int) -> tuple[Clusters, tuple[Array, Array, Array]]:
        second = surface.links[start:stop].ravel()
        first = np.arange(start, stop, dtype=np.int32).repeat(surface.links.shape[1])
        weights = agreements(first, second)
        outer = (second < start) | (second >= stop)
        inner = ~outer & (first != second)
        found = _merged(stop - start, first[inner] - start, second[inner] - start, weights[inner], _LOCAL_ROUNDS)
        return found, (first[outer], second[outer], weights[outer])

    labels = np.empty(total, np.int32)
    flipped = np.empty(total, bool)
    count = 0
    far_first, far_second = (np.ascontiguousarray(each) for each in surface.far_links.T)
    in_wall = probes.gap[probes.nearest[far_first]] > 0
    between = [(far_first, far_second, agreements(far_first, far_second) * np.where(in_wall, 1, _FAR_LINK_WEIGHT))]
    within = []
    for (start, stop), (found, outer) in zip(spans(total, TASK), map_spans(block, total, TASK), strict=True):
        labels[start:stop] = found.labels + count
        flipped[start:stop] = found.flipped
        within.append((found.first + count, found.second + count, found.weights))
        between.append(outer)
        count += int(found.labels.max()) + 1
    first, second, weights = (np.concatenate(each) for each in zip(*between, strict=True))
    weights = weights.astype(np.float32)
    kept = _summed(labels, flipped, count, first, second, weights)
    first, second, weights = (
        np.concatenate(each) for each in zip(*within, (first[:kept], second[:kept], weights[:kept]), strict=True)
    )
    kept = _summed(np.arange(count, dtype=np.int32), np.zeros(count, bool), count, first, second, weights)
    return Clusters(labels, flipped, first[:kept].copy(), second[:kept].copy(), weights[:kept].copy())


def merge(clusters: Clusters, evidence: Array | None = None) -> Parts:
    """(N,) `evidence` says how surely each normal is right as it is. Part 0 holds what that evidence settles."""
    count = int(clusters.labels.max()) + 1
    first = clusters.first + 1
    second = clusters.second + 1
    weights = clusters.weights.copy()
    if evidence is not None:
        totals = np.bincount(clusters.labels, np.where(clusters.flipped, -evidence, evidence), count).astype(np.float32)
        decided = np.flatnonzero(totals).astype(np.int32)
        first, second, weights = (
            np.append(first, 0 * decided),
            np.append(second, decided + 1),
            np.append(weights, totals[decided]),
        )
    found = _merged(count + 1, first, second, weights)
    labels, flipped = found.labels[1:], found.flipped[1:]
    agreements = np.where(flipped[clusters.first] ^ flipped[clusters.second], -clusters.weights, clusters.weights)
    contradiction = -agreements[agreements < 0].sum() / (np.abs(agreements).sum() + 1e-30)
    signs = np.where(clusters.flipped ^ flipped[clusters.labels], np.float32(-1), np.float32(1))
    return Parts(labels[clusters.labels], signs, float(contradiction))


def settled_signs(clusters: Clusters, evidence: Array) -> Array:
    """The signs of `merge`, after turning whole pieces of the shape wherever evidence and links together gain by it.

    Merging never looks back. A stem that took the wrong sign at its foot passes that on, however it was voted for.
    """
    count = int(clusters.labels.max()) + 1
    own_signs = np.where(clusters.flipped, np.float32(-1), np.float32(1))
    turns = np.empty(count, np.float32)
    turns[clusters.labels] = merge(clusters, evidence).signs * own_signs
    totals = np.bincount(clusters.labels, evidence * own_signs, count)
    first, second, weights = clusters.first, clusters.second, clusters.weights
    for pieces in [each.labels for each in _merging(count, first.copy(), second.copy(), weights.copy())]:
        crosses = pieces[first] != pieces[second]
        first, second, weights = first[crosses], second[crosses], weights[crosses]
        ends = (pieces[first], pieces[second])
        agreements = weights * turns[first] * turns[second]
        support = np.bincount(pieces, totals * turns)
        support += sum(np.bincount(each, agreements, len(support)) for each in ends)
        # Of two neighbours that would both turn, only the worse one does.
        is_turned = support < 0
        is_turned[np.where(support[ends[0]] < support[ends[1]], ends[1], ends[0])] = False
        turns[is_turned[pieces]] *= -1
    return turns[clusters.labels] * own_signs


def sheet_agreements(cloud: FittedCloud, rows: Array) -> Array:
    """(R, L): the cosine between each row's normal and its links', or less if they lie on different sheets."""
    points, surface = cloud.tree.points.T, cloud.surface
    near = surface.links[rows, 1:]
    own = surface.normals[rows, None]
    offsets = points[near] - points[rows, None]
    others = surface.normals[near]
    cosines = np.sum(own * others, axis=2)
    gaps = np.sum(offsets * (own + others * np.sign(cosines)[..., None]), axis=2) / 2
    return cosines**5 * np.exp(-(gaps**2) / (_SAME_SHEET**2 * surface.area[rows, None].astype(float) + 1e-300))
