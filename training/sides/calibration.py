"""The constants that turn the network's votes into signs and warnings, fitted to scans that it has not seen."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from sg_normals.points.scales import FittedCloud
from sg_normals.points.sides import spreading
from sg_normals.points.sides.cues import Sample
from sg_normals.points.sides.graph import Clusters, merge, small_clusters
from sg_normals.points.sides.network import Constants, Weights, opinion_of
from sg_normals.support.validation import Array

from .examples import random_case

_WEIGHTS_TRIED = (0.0, 0.3, 1.0, 3.0, 10.0)
# The share of the rightly oriented clouds that may draw a warning.
_FALSE_ALARMS = 0.1
# Points that were seen more nearly edge-on than this cosine have no true side.
_LEAST_COSINE = 0.2


class Trial(NamedTuple):
    cloud: FittedCloud
    clusters: Clusters
    votes: spreading.PointVotes
    truth: Array

    def share_wrong(self, signs: Array) -> float:
        return float(np.mean((signs * self.truth < 0)[np.abs(self.truth) > _LEAST_COSINE]))


def calibrated(weights: Weights, seeds: range) -> Constants:
    weights = {name: each.astype(np.float32) for name, each in weights.items()}
    trials, confidences = [], []
    for case in map(random_case, seeds):
        clusters = small_clusters(case.cloud)
        parts = merge(clusters)
        sample = Sample(case.cloud, parts)
        for setting in case.settings:
            opinion = opinion_of(sample.cues(setting), weights)
            if (
                setting.facing == "auto"
                and np.tanh(opinion.log_odds / 2) @ case.truth[sample.visibility.voter_rows] > 0
            ):
                confidences.append(opinion.confidence)
        if not opinion.is_closed:
            trials.append(
                Trial(case.cloud, clusters, spreading.point_votes(case.cloud, parts, sample, opinion), case.truth)
            )

    def mean_wrong(constants: Constants) -> float:
        shares = [each.share_wrong(spreading.merged_signs(each.clusters, each.votes, constants)) for each in trials]
        print(
            f"weights {constants.shape_weight}, {constants.direction_weight}: {np.mean(shares):.2%} wrong", flush=True
        )
        return float(np.mean(shares))

    least_confidence = float(np.quantile(confidences, _FALSE_ALARMS))
    pairs = list(itertools.product(_WEIGHTS_TRIED, repeat=2))[1:]
    best = min((Constants(first, second, (), least_confidence) for first, second in pairs), key=mean_wrong)
    return best._replace(combination=_combination(trials, best))


def _combination(trials: list[Trial], constants: Constants) -> tuple[float, ...]:
    """Logistic regression, on the clouds that are not inside out."""
    rows = []
    for trial in trials:
        signs = spreading.merged_signs(trial.clusters, trial.votes, constants)
        if trial.share_wrong(signs) < 0.5:
            terms = np.column_stack(spreading.combination_terms(trial.cloud, signs, trial.votes.log_odds))
            signed = (terms * np.sign(trial.truth)[:, None])[np.abs(trial.truth) > _LEAST_COSINE]
            rows.append(signed[:: len(signed) // 1000 + 1])
    design = np.concatenate(rows).astype(float)
    found = scipy.optimize.minimize(lambda each: -scipy.special.log_expit(design @ each).mean(), np.zeros(4))
    return tuple(found.x.round(3).tolist())
