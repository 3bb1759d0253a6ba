"""The values of `facing`: what each would see, how it overrules the network, and what the user is told."""

from typing import NamedTuple

import numpy as np

from ...support.components import components
from ...support.notices import Option, named, note, warn
from ...support.validation import Array
from ..fit.scales import FittedCloud
from .camera import cosines_to_origin
from .cues import INSIDE, ORIGIN, UP, Cues, Sample, Setting
from .graph import Parts
from .network import Opinion, constants

# The first that explains a result is named to the user.
_DESCRIPTIONS = {
    "origin": "Normals face the origin",
    "up": "Normals face up, as if seen from above",
    "out": "Normals face outward",
    "in": "Normals face the open space among the points, as in a room",
}
# A stated `facing` overrules the network if their mean agreement is below this. A floor is more open from below, so
# "out" contradicts things on a floor a little.
_CONTRADICTED = {"out": -0.15, "in": -0.02, "up": -0.02, "origin": -0.02}
# A part takes the stated side as a whole if that raises its mean agreement by this much. It counts as having so many
# more points, which say nothing.
_CLEAR_GAIN = {"out": 0.8, "in": 0.4, "up": 0.5, "origin": 0.15}
_DOUBT = 2
# A point with this many times the median area is a stray.
_STRAY = 3
# Above this mean agreement, a viewer supports the result.
_SUPPORTED = 0.1
# It is named only if it reaches this share of the agreement that it could.
_MOSTLY = 0.7
# Fewer points than this show no surface, whose side could be in doubt.
_FEWEST_JUDGED = 32
# The log odds of a vote by a viewer that sees a point squarely.
_LOG_ODDS = 8.0


class View(NamedTuple):
    """(V,) `votes` from -1 to 1 that the voters' normals face a viewer, and the (V, 3) `directions` toward it."""

    votes: Array
    directions: Array

    def agreement(self, opinion: Opinion) -> float:
        return float(np.mean(self.votes * np.tanh(opinion.log_odds / 2)))

    def is_explained_by(self, agreement: float) -> bool:
        return bool(agreement > max(_SUPPORTED, _MOSTLY * np.abs(self.votes).mean()))


def views_of(sample: Sample, cues: Cues) -> dict[str, View]:
    seen = sample.visibility
    in_front, behind = sample.rays.openness
    views = {"out": View(in_front - behind, (in_front - behind)[:, None] * cues.normals)}
    in_sight = {
        "in": (INSIDE, True),
        "up": (UP, seen.is_open_along(cues.directions[:1, UP])[:, 0]),
        "origin": (ORIGIN, seen.toward(-seen.centre[None])[1][:, 0]),
    }
    for facing, (row, is_seen) in in_sight.items():
        directions = cues.directions[:, row]
        views[facing] = View(np.sum(directions * cues.normals, axis=1).clip(-1, 1) * is_seen, directions)
    return views


def apply_facing(facing: str, opinion: Opinion, views: dict[str, View]) -> Opinion:
    """The network is told of `facing`. If it still contradicts that, the stated viewer votes in its place."""
    if facing == "auto" or views[facing].agreement(opinion) >= _CONTRADICTED[facing]:
        return opinion
    votes, directions = views[facing]
    return Opinion(votes * _LOG_ODDS, directions * _LOG_ODDS, opinion.is_closed and facing in ("out", "in"), 1.0)


def turn_parts(
    signs: Array, cloud: FittedCloud, parts: Parts, sample: Sample, views: dict[str, View], setting: Setting
) -> Array:
    """A stated `facing` decides each separate piece on which the network clearly contradicts it."""
    if setting.facing == "auto":
        return signs
    normals = cloud.surface.normals
    rows: Array | slice = np.s_[:]
    if setting.facing == "origin":
        votes = cosines_to_origin(cloud.tree.points, normals)
    elif setting.facing == "up":
        votes = normals @ (setting.axes[2] if setting.up is None else setting.up)
    else:
        rows = sample.visibility.voter_rows
        votes = views["out"].votes if setting.facing == "out" else views["in"].votes / 2 - views["out"].votes
    patches = _patches_of(cloud)
    labels = patches[rows]
    count = int(patches.max()) + 1
    sizes = np.bincount(labels, minlength=count) + _DOUBT
    as_found, as_one = (np.bincount(labels, votes * each[rows], count) / sizes for each in (signs, parts.signs))
    is_overruled = np.abs(as_one) - as_found > _CLEAR_GAIN[setting.facing]
    if setting.facing == "in":
        is_overruled &= ~_is_furniture(cloud.tree.points, patches)
    return np.where(is_overruled[patches], np.copysign(1, as_one)[patches] * parts.signs, signs).astype(np.float32)


def _is_furniture(points: Array, patches: Array) -> Array:
    """For each piece of the (3, N) points: whether it stands within the largest, whose inside sees its outside."""
    sizes = np.bincount(patches)
    centres = np.array([np.bincount(patches, each) for each in points]) / np.maximum(sizes, 1)
    room = sizes.argmax()
    radius = np.median(np.linalg.norm(points[:, patches == room] - centres[:, [room]], axis=0))
    return (np.linalg.norm(centres - centres[:, [room]], axis=0) < radius) & (np.arange(len(sizes)) != room)


def _patches_of(cloud: FittedCloud) -> Array:
    """(N,) labels of the separate pieces. A stray point, whose links are long, does not join two of them."""
    links, area = cloud.surface.links, cloud.surface.area
    is_dense = area <= _STRAY * np.median(area)
    rows, near = np.arange(len(links)), links[:, 1:5]
    ends = np.where(is_dense[:, None] & is_dense[near], near, rows[:, None])
    # It follows its nearest point that is no stray, or else its nearest.
    nearest = links[rows, np.maximum(is_dense[links].argmax(axis=1), 1)]
    ends[:, 0] = np.where(is_dense, ends[:, 0], nearest)
    return components(rows.repeat(ends.shape[1]), ends.ravel(), len(rows))[1]


def report(facing: str, opinion: Opinion, views: dict[str, View]) -> None:
    """Note the side that was chosen, or warn if the network is unsure and no stated viewer supports it."""
    agreements = {name: view.agreement(opinion) for name, view in views.items()}
    if opinion.is_closed and facing == "auto":
        agreements = {"out": 1.0, "in": -1.0}
    rival = min(agreements, key=agreements.__getitem__)
    names = [name for name in _DESCRIPTIONS if views[name].is_explained_by(agreements.get(name, 0))]
    chosen = _DESCRIPTIONS[names[0]] if names else "Normals face the side from which the cloud seems to have been seen"
    is_supported = facing != "auto" and agreements[facing] > _SUPPORTED
    if opinion.confidence >= constants().least_confidence or is_supported or len(opinion.log_odds) < _FEWEST_JUDGED:
        if facing == "auto":
            note(chosen, "facing")
    elif agreements[rival] < -_SUPPORTED / 2 and rival != facing:
        warn(f"{chosen}, but the other side fits almost as well", Option("facing", rival), "reverses them")
    else:
        advice = f"If they look inverted, set {named('viewpoint')}, {named('stations')} or {named('facing')}"
        warn(f"{chosen}, but the other side fits almost as well. {advice}")
