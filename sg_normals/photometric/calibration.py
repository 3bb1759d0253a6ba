"""The lighting that the photographs themselves determine, from a sample of pixels.

Gauss-Newton on all the pixels' normals and albedos together with the lighting. Each pixel's three unknowns are
eliminated first (a Schur complement), which leaves one small system.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.cameras import Camera
from ..support.validation import Array
from .lighting import Lighting, cosines, outer_sums, places_of, weighted_sums
from .outliers import robust_fit
from .stack import Exposures

# The pixels times lamps that the lighting is fitted to.
_SAMPLES = 16_000
# The most pixels among them.
_MOST_PIXELS = 2000
# With fewer usable pixels, the lighting is not calibrated.
_FEWEST_PIXELS = 50
# The image rows from which they are taken.
_ROWS = 24
# The most iterations of the fit.
_ROUNDS = 12
# Pixels share the model's errors, so together they count as no more than this many independent ones.
_INDEPENDENT = 3
# The prior standard deviation of a lamp's log gain.
_GAIN_SPREAD = 0.3
# The same for the room light, the grazing loss, and the scene's width over the lamps' distance.
_SPREADS = np.array([0.3, 0.3, 0.3])
# Gains that differ by less than this are taken as equal.
_NOTABLE_GAIN = 0.005
# Less than this room light, grazing loss or nearness is taken as none.
_NOTABLE = np.array([0.02, 0.08, 0.03])
# The estimates together must lower the typical misfit to this share.
_WORTHWHILE = 0.9
# Falloff alone must lower it to this share.
_WORTHWHILE_FALLOFF = 0.8
# An object is round if its normals spread by more than this. Its gloss can then pass for falloff.
_ROUND = 0.3
# On such an object, falloff must lower the misfit to this share.
_WORTHWHILE_ROUND_FALLOFF = 0.35
# As a share of a pixel's brightness, the misfit that real photographs always have.
_LEAST_MISFIT = 0.002
# The display curves that are tried: the others only if the usual one is promising. The best must lower the misfit to
# the last share, since a rough surface looks a little like a curve.
_USUAL_GAMMA = 2.2
_OTHER_GAMMAS = (1.4, 1.6, 1.8, 2.0, 2.4, 2.6)
_PROMISING_GAMMA = 1.5
_WORTHWHILE_GAMMA = 0.7
_FEWEST_FOR_GAMMA = 6
# The places of these unknowns, which follow the lamps' gains.
_AMBIENT = -3
_GRAZING_LOSS = -2
_NEARNESS = -1


class Unknown(NamedTuple):
    """What the user did not state."""

    gains: bool
    ambient: bool
    nearness: bool


class Calibration(NamedTuple):
    """`nearest` is the most that the photographs allow of the scene's width over the lamps' distance."""

    lighting: Lighting
    nearest: float = np.inf


class _Fit(NamedTuple):
    """`values` are (K + 3,): log gains, the ambient share, the grazing loss, and width over distance."""

    values: Array
    doubts: Array
    misfit: float
    # The misfit that few samples pass. On a mostly flat thing, only they show a curve.
    tail: float


def display_gamma(exposures: Exposures, given: Lighting, camera: Camera, unknown: Unknown) -> float:
    """The power that makes the photographs linear. Unequal lamps and room light may explain them first."""
    count = len(given.gains)
    is_free = np.array([unknown.gains] * count + [unknown.ambient, False, unknown.nearness])

    def fitted(gamma: float) -> _Fit | None:
        problem = _Problem(exposures._replace(gamma=gamma), given, camera)
        return problem.solve(is_free, np.zeros(count + 3)) if len(problem.grey) >= _FEWEST_PIXELS else None

    linear = fitted(1) if count >= _FEWEST_FOR_GAMMA else None
    if linear is None or linear.tail * _WORTHWHILE_GAMMA < _LEAST_MISFIT:
        return 1.0

    def share(gamma: float) -> float:
        """Of the linear reading's tail. Highlights may lower that by chance, but then the typical misfit rises."""
        fit = fitted(gamma)
        return fit.tail / linear.tail if fit and fit.misfit < _PROMISING_GAMMA * linear.misfit else np.inf

    shares = {_USUAL_GAMMA: share(_USUAL_GAMMA)}
    if shares[_USUAL_GAMMA] > _PROMISING_GAMMA:
        return 1.0
    shares |= {each: share(each) for each in _OTHER_GAMMAS}
    best = min(shares, key=shares.__getitem__)
    return best if shares[best] < _WORTHWHILE_GAMMA else 1.0


def calibrated(exposures: Exposures, given: Lighting, camera: Camera, unknown: Unknown) -> Calibration:
    count = len(given.gains)
    # Three lights fit any normal exactly, and each further one must pay for what is estimated.
    is_free = np.array([unknown.gains] * count + [unknown.ambient, count >= 8, unknown.nearness])
    if count < 5 or not is_free.any():
        return Calibration(given)
    problem = _Problem(exposures, given, camera)
    if len(problem.grey) < _FEWEST_PIXELS:
        return Calibration(given)
    plain = problem.solve(np.zeros_like(is_free), np.zeros(count + 3))
    distant = _notable_fit(problem, is_free & (np.arange(count + 3) < count + 2), plain.values)
    near = problem.solve(is_free, distant.values) if unknown.nearness else distant
    worthwhile = _WORTHWHILE_ROUND_FALLOFF if problem.normal_spread() > _ROUND else _WORTHWHILE_FALLOFF
    is_near = near.misfit < worthwhile * distant.misfit and near.values[_NEARNESS] > _NOTABLE[_NEARNESS]
    best = _notable_fit(problem, is_free, near.values) if is_near else distant
    found = problem.lighting(best.values) if best.misfit < _WORTHWHILE * plain.misfit else given
    return Calibration(found, float(near.values[_NEARNESS] + 4 * near.doubts[_NEARNESS]))


def _notable_fit(problem: "_Problem", is_free: Array, start: Array) -> _Fit:
    """Solved again without the values that came out too small, or too doubtful, to be more than chance."""
    fit = problem.solve(is_free, start)
    has_gains = fit.values[:_AMBIENT].std() > _NOTABLE_GAIN
    is_notable = fit.values[_AMBIENT:] > np.maximum(_NOTABLE, 2 * fit.doubts[_AMBIENT:])
    kept = is_free & np.append(np.full(len(start) - 3, has_gains), is_notable)
    return fit if (kept == is_free).all() else problem.solve(kept, fit.values * kept)


class _Problem:
    """(P, K) `grey` samples, each pixel's in units of its own brightness."""

    def __init__(self, exposures: Exposures, given: Lighting, camera: Camera) -> None:
        grey, unclipped, v, u = _sampled(exposures)
        self._given = given
        self._unclipped = unclipped
        self.grey = grey / np.abs(grey).mean(axis=1, keepdims=True)
        if len(grey):
            self._places = places_of(camera, exposures.mask.shape, v, u)
            self._width = max(float(np.ptp(self._places, axis=0).max()), 1e-300)
            lights, strengths = given.at(self._places)
            self._scaled = robust_fit(self.grey / strengths, unclipped, lights, is_rough=True)[0]

    def lighting(self, values: Array) -> Lighting:
        gains = np.exp(values[:_AMBIENT])
        nearness = self._given.nearness + values[_NEARNESS] / self._width
        return Lighting(self._given.directions, gains, nearness, float(values[_AMBIENT]), float(values[_GRAZING_LOSS]))

    def normal_spread(self) -> float:
        """Of the latest solution."""
        normals = self._scaled / (np.linalg.norm(self._scaled, axis=1, keepdims=True) + 1e-12)
        return float(np.linalg.norm(normals.std(axis=0)))

    def _predicted(self, values: Array, scaled: Array) -> Array:
        lighting = self.lighting(values)
        albedo = np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-12
        lights, strengths = lighting.at(self._places)
        return albedo * lighting.shading(cosines(scaled / albedo, lights), strengths)

    def solve(self, is_free: Array, values: Array) -> _Fit:
        scaled = self._scaled
        count = self.grey.shape[1]
        spreads = np.where(is_free, np.append(np.full(count, _GAIN_SPREAD), _SPREADS), 1e-9)
        for done in range(_ROUNDS):
            predicted = self._predicted(values, scaled)
            residual = self.grey - predicted
            # A pixel can always meet three of its samples, so this is the median of the others.
            misfit = float(np.hypot(np.quantile(np.abs(residual), 0.5 + 1.5 / count), _LEAST_MISFIT))
            # Geman and McClure's weights leave highlights and cast shadows out, once the fit is near.
            weights = self._unclipped / (1 + (residual / (3 * misfit * (1 + 3 * 0.4**done))) ** 2) ** 2 / misfit**2
            step, moves, doubts = self._step(
                values, scaled, predicted, residual, weights * _INDEPENDENT / len(scaled), spreads
            )
            values = values + step * is_free
            scaled = scaled + moves
            values[_AMBIENT:] = values[_AMBIENT:].clip([-0.1, -0.3, -0.3], [3, 0.7, 1.2])
            if done >= 2 and np.abs(step).max() < 3e-3:
                break
        self._scaled = scaled
        return _Fit(values, doubts, misfit, float(np.hypot(np.quantile(np.abs(residual), 0.9), _LEAST_MISFIT)))

    def _step(
        self, values: Array, scaled: Array, predicted: Array, residual: Array, weights: Array, spreads: Array
    ) -> tuple[Array, Array, Array]:
        """The changes of the lighting's values and of the (P, 3) pixels, and the values' standard deviations."""
        lighting = self.lighting(values)
        count = predicted.shape[1]
        albedo = np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-12
        (lights, strengths) = lighting.at(self._places)
        direct = predicted - lighting.ambient * albedo
        facing = np.maximum(cosines(scaled / albedo, lights), 0)
        lit = strengths * (direct > 1e-9)
        away = 1 - facing
        along_light = lit * (lighting.entering(facing) + 3 * lighting.grazing_loss * facing * away * away)
        along_normal = predicted / albedo - along_light * facing
        by_pixel = along_light[..., None] * lights + along_normal[..., None] * (scaled / albedo)[:, None]
        by_nearness = 0 * direct
        if spreads[_NEARNESS] > 1e-6:
            by_nearness = (self._predicted(values + 1e-4 * np.eye(len(values))[_NEARNESS], scaled) - predicted) / 1e-4
        shared = np.dstack([albedo + 0 * direct, -albedo * lit * facing * away**3, by_nearness])

        # A gain touches only its own photograph, so its part of each sum is a diagonal.
        weighted = shared * weights[..., None]
        system = np.diag(1 / spreads**2 + np.append(np.sum(weights * direct**2, axis=0), [0, 0, 0]))
        system[count:, count:] += weighted.reshape(-1, 3).T @ shared.reshape(-1, 3)
        system[:count, count:] = np.einsum("pk,pkx->kx", direct, weighted)
        system[count:, :count] = system[:count, count:].T
        right = np.append(np.sum(weights * direct * residual, axis=0), residual.ravel() @ weighted.reshape(-1, 3))
        coupling = np.concatenate(
            [by_pixel * (weights * direct)[..., None], weighted.swapaxes(1, 2) @ by_pixel], axis=1
        )
        own = outer_sums(weights, by_pixel)
        inverse = np.linalg.inv(own + (1e-5 * np.einsum("pii->p", own)[:, None, None] + 1e-6) * np.eye(3))
        alone = (inverse @ weighted_sums(weights * residual, by_pixel)[..., None])[..., 0]
        carried = coupling @ inverse
        system -= np.tensordot(carried, coupling, ((0, 2), (0, 2)))
        covariance = np.linalg.inv(system)
        step = covariance @ (right - np.einsum("pkx,px->k", coupling, alone) - values / spreads**2)
        moves = alone - step @ carried
        # No pixel moves by more than half its own length, which one that is mostly in shadow would.
        moves /= np.maximum(2 * np.linalg.norm(moves, axis=1, keepdims=True) / albedo, 1)
        return step, moves, np.sqrt(np.abs(np.diag(covariance)))


def _sampled(exposures: Exposures) -> tuple[Array, Array, Array, Array]:
    """(P, K) grey samples and which are unclipped, with their (P,) rows and columns, spread over the mask."""
    mask = exposures.mask
    wanted = min(max(_SAMPLES // exposures.lamp_count, 2 * _FEWEST_PIXELS), _MOST_PIXELS)
    rows = np.flatnonzero(mask.any(axis=1))
    rows = np.unique(rows[(2 * np.arange(_ROWS) + 1) * len(rows) // (2 * _ROWS)])
    found = []
    stride = max(np.count_nonzero(mask[rows]) // (4 * wanted), 1)
    for row in rows.tolist():
        u = np.flatnonzero(mask[row])[::stride]
        found.append((*exposures.samples(row, row + 1, 0 * u, u)[1:], row + 0 * u, u))
    grey, unclipped, v, u = map(np.concatenate, zip(*found, strict=True))
    brightness = np.abs(grey).mean(axis=1)
    # Dark pixels are mostly noise, or background.
    kept = np.flatnonzero((brightness > 0.1 * np.percentile(brightness, 99)) & (unclipped.sum(axis=1) > 3))
    kept = kept[:: len(kept) // wanted + 1]
    return grey[kept], unclipped[kept], v[kept], u[kept]
