"""The network's cues and the true sides, for many simulated scans."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from sg_normals.points.fit import scales
from sg_normals.points.fit.weighting import shipped
from sg_normals.points.search.tree import build
from sg_normals.points.sides.cues import Cues, Sample, Setting
from sg_normals.points.sides.graph import merge, small_clusters
from sg_normals.support.progress import Progress
from sg_normals.support.threads import on_this_thread, thread_count
from sg_normals.support.validation import Array

from .scans import HARD_PLACES, PLACES, random_scan, random_setting
from .textbook import random_shape

VOTERS = 96
# The seeds that give plain generated shapes, and those that give the harder places. All others give any place.
TEXTBOOK_SEEDS = range(10_500, 12_000)
HARD_SEEDS = range(12_000, 13_500)
# Each scan is put into this many frames.
SETTINGS = 4
# So many other points near each voter teach its direction of view.
_COMPANIONS = 2
# The share of closed objects whose user asks for the inside.
_TURNED_IN = 0.04


class Case(NamedTuple):
    """A scan in its tree's order. `truth` is (N,): the cosine between each normal and the side that was seen."""

    kind: str
    is_closed: bool
    cloud: scales.FittedCloud
    truth: Array
    settings: list[Setting]


class Example(NamedTuple):
    """`truth` is (V,). `companions` is (V, K, DIRECTIONS + 1): their normals along the voter's own vectors."""

    cues: Cues
    truth: Array
    companions: Array
    companion_truth: Array
    is_closed: Array
    kind: Array


def random_case(seed: int) -> Case:
    random = np.random.default_rng(seed)
    places = HARD_PLACES if seed in HARD_SEEDS else PLACES
    kind, scene, scan = random_shape(random) if seed in TEXTBOOK_SEEDS else random_scan(random, places)
    tree, source, scale = build(np.ascontiguousarray(scan.points))
    surface = scales.estimate(tree, 2, shipped().weighting, Progress())
    truth = np.zeros(len(surface.area), np.float32)
    truth[source] = np.sum(surface.normals[source] * scan.sides, axis=1)
    settings = [random_setting(random, scene, scan.points) for _ in range(SETTINGS)]
    settings = [each._replace(origin=each.origin * scale) for each in settings]
    return Case(kind, scene.is_closed, scales.FittedCloud(tree, surface, scale), truth, settings)


def examples_of(seed: int) -> list[Example]:
    with on_this_thread():
        case = random_case(seed)
        random = np.random.default_rng([seed, 1])
        sample = Sample(case.cloud, merge(small_clusters(case.cloud)), VOTERS, 0)
        rows = sample.visibility.voter_rows
        # In use there are more voters, each of which stands for this many points on either side in the tree's order.
        span = len(case.truth) // 2048 + 2
        others = np.clip(
            rows[:, None] + random.integers(-span, span + 1, (len(rows), _COMPANIONS)), 0, len(case.truth) - 1
        )
        order = np.resize(random.permutation(len(rows)), VOTERS)
        examples = []
        for setting in case.settings:
            sign = -1 if case.is_closed and random.random() < _TURNED_IN else 1
            cues = sample.cues(setting._replace(facing="in") if sign < 0 else setting)
            directions = np.concatenate([cues.directions, cues.normals[:, None]], axis=1)
            companions = np.einsum("vck,vdk->vcd", case.cloud.surface.normals[others], directions)
            cues = cues._replace(odd=cues.odd.astype(np.float16), even=cues.even.astype(np.float16))
            labels = (each[order] for each in (sign * case.truth[rows], companions, sign * case.truth[others]))
            cues = Cues(*(each[order] for each in cues))
            examples.append(Example(cues, *labels, np.array(case.is_closed), np.array(case.kind)))  # type: ignore[call-arg]
    return examples


def stacked(examples: list[Example]) -> Example:
    cues = Cues(*map(np.stack, zip(*(each.cues for each in examples), strict=True)))
    return Example(cues, *map(np.stack, zip(*(each[1:] for each in examples), strict=True)))


def simulate(seeds: range) -> Example:
    """The examples of these scans, stacked along a first axis. They do not depend on the number of processes."""
    with ProcessPoolExecutor(thread_count(), multiprocessing.get_context("spawn")) as pool:
        return stacked([each for found in pool.map(examples_of, seeds, chunksize=20) for each in found])
