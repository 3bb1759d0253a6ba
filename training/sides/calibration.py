"""The constants that turn the network's votes into signs and warnings, fitted to scans that it has not seen."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from sg_normals.points.fit.scales import FittedCloud
from sg_normals.points.sides import spreading
from sg_normals.points.sides.cues import Sample
from sg_normals.points.sides.graph import Clusters, merge, small_clusters
from sg_normals.points.sides.network import Constants, Weights, opinion_of
from sg_normals.support.validation import Array

from .examples import random_case

# For the votes along the shape, the directions of view, and convexity.
_WEIGHTS_TRIED = ((1.0, 3.0), (3.0, 10.0), (0.0, 0.5, 1.5, 4.0))
# Errors within this factor of the least are no worse, given the number of scans.
_ABOUT_AS_WELL = 1.03
_AGREEMENTS_TRIED = (0.9, 0.95, 0.98, 0.99, 0.995, 1.0)
# The share of the rightly oriented clouds that may draw a warning.
_FALSE_ALARMS = 0.05
# Points that were seen more nearly edge-on than this cosine have no true side.
_LEAST_COSINE = 0.2


class Trial(NamedTuple):
    """`viewpoint_votes` are for a cloud that is taken as a single scan, whose viewpoint has this `agreement`."""

    cloud: FittedCloud
    clusters: Clusters
    votes: spreading.PointVotes
    viewpoint_votes: spreading.PointVotes
    agreement: float
    truth: Array

    def share_wrong(self, signs: Array) -> float:
        return float(np.mean((signs * self.truth < 0)[np.abs(self.truth) > _LEAST_COSINE]))

    def final_share_wrong(self, votes: spreading.PointVotes, constants: Constants) -> float:
        signs = spreading.merged_signs(self.clusters, votes, constants)
        return self.share_wrong(spreading.combined(self.cloud, signs, votes, constants))


def calibrated(weights: Weights, seeds: range) -> Constants:
    trials, confidences = _trials({name: each.astype(np.float32) for name, each in weights.items()}, seeds)

    def mean_wrong(constants: Constants) -> float:
        shares = [each.share_wrong(spreading.merged_signs(each.clusters, each.votes, constants)) for each in trials]
        return float(np.mean(shares))

    least_confidence = float(np.quantile(confidences, _FALSE_ALARMS))
    candidates = [Constants(a, b, c, 1.0, (), least_confidence) for a, b, c in itertools.product(*_WEIGHTS_TRIED)]
    tried = {each: mean_wrong(each) for each in candidates}
    print(", ".join(f"weights {each[:3]}: {share:.2%} wrong" for each, share in tried.items()))
    best = min(tried, key=tried.__getitem__)
    best = best._replace(combination=_combination(trials, best))
    plain = np.array([each.final_share_wrong(each.votes, best) for each in trials])
    single = np.array([each.final_share_wrong(each.viewpoint_votes, best) for each in trials])
    agreements = np.array([each.agreement for each in trials])
    wrong = {least: np.where(agreements > least, single, plain).mean() for least in _AGREEMENTS_TRIED}
    print(", ".join(f"viewpoints from {least}: {share:.2%} wrong" for least, share in wrong.items()))
    least = min(each for each, share in wrong.items() if share <= _ABOUT_AS_WELL * min(wrong.values()))
    return best._replace(viewpoint_agreement=least)


def _trials(weights: Weights, seeds: range) -> tuple[list[Trial], list[float]]:
    """The open scenes, and the confidence in every cloud that is rightly oriented with nothing given."""
    trials, confidences = [], []
    for case in map(random_case, seeds):
        clusters = small_clusters(case.cloud)
        parts = merge(clusters)
        sample = Sample(case.cloud, parts)
        for setting in case.settings:
            opinion = opinion_of(sample, sample.cues(setting), weights)
            is_right = np.tanh(opinion.log_odds / 2) @ case.truth[sample.visibility.voter_rows] > 0
            confidences += [opinion.confidence] * int(is_right and setting.facing == "auto")
        if not opinion.is_closed:
            votes = spreading.point_votes(case.cloud, parts, sample, opinion)
            viewpoint, agreement = spreading.best_viewpoint(sample, opinion, setting)
            single = spreading.seen_from(viewpoint, case.cloud, votes)
            trials.append(Trial(case.cloud, clusters, votes, single, agreement, case.truth))
    return trials, confidences


def _combination(trials: list[Trial], constants: Constants) -> tuple[float, ...]:
    """Logistic regression, on the clouds that are not inside out."""
    rows = []
    for trial in trials:
        signs = spreading.merged_signs(trial.clusters, trial.votes, constants)
        if trial.share_wrong(signs) < 0.5:
            terms = np.column_stack(list(spreading.combination_terms(trial.cloud, signs, trial.votes)))
            signed = (terms * np.sign(trial.truth)[:, None])[np.abs(trial.truth) > _LEAST_COSINE]
            rows.append(signed[:: len(signed) // 1000 + 1])
    design = np.concatenate(rows).astype(float)
    found = scipy.optimize.minimize(
        lambda each: -scipy.special.log_expit(design @ each).mean(), np.zeros(design.shape[1])
    )
    return tuple(found.x.round(3).tolist())
