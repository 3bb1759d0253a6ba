"""Whether normals can be those of a surface: one has dp/dv = dq/du for its slopes p and q."""

from collections.abc import Iterator

import numpy as np

from ..support.validation import Array

_CROP = 512
# The correlation between the two cross derivatives that counts as clear on smooth parts.
_SMOOTH_CORRELATION = 0.18
# The same where only sharp edges give evidence.
_EDGE_CORRELATION = 0.55
# Cross derivatives that are small beside the others say little: a bake onto a smooth-shaded mesh has them at random.
_DIRECT_SHARE = 0.1
# A seam changes the normal by at least this much in one pixel.
_SEAM = 0.1
# That change is this many times larger than those beside it.
_SEAM_CONTRAST = 3


def integrability(normals: Array) -> float:
    """Above 1 if the normals are clearly integrable as they are, below -1 if they are with x or y negated, or 0."""
    return next((score for score in integrability_scores(normals) if abs(score) > 1), 0.0)


def integrability_scores(normals: Array) -> list[float]:
    """On the smooth parts alone, and with sharp edges, which must agree far better because seams look like them.

    Negating x or y flips the sign of one side, so the two sides' correlation decides. It is taken at several scales,
    because noise and JPEG blocks hide it at the finest. Scales that contradict each other cancel.
    """
    views = _views(normals)
    smooth = [
        _evidence(scale, _SMOOTH_CORRELATION, _DIRECT_SHARE)
        for view in views
        for scale in _scales(_without_seams(view))
    ]
    sharp = [_evidence(scale, _EDGE_CORRELATION, 0) for view in views for scale in _scales(view)]
    return [max([0, *scores]) + min([0, *scores]) for scores in (smooth, sharp)]


def _cross_derivatives(normals: Array) -> Array | None:
    """(4, N): those of `_derivatives` on the smooth parts, at the coarser scales, with the strong ones limited."""
    derivatives = np.concatenate(
        [_derivatives(each) for each in list(_scales(_without_seams(_views(normals)[0])))[1:]] or [np.empty((4, 0))], 1
    )
    size = np.sum(derivatives**2, axis=0)
    derivatives = derivatives[:, size > 1e-8]
    size = size[size > 1e-8]
    return None if len(size) < 100 else derivatives / np.sqrt(size + np.median(size))


def has_swapped_axes(normals: Array) -> bool:
    """Whether the normals would be far more integrable with x and y exchanged, whichever way those point."""
    if (derivatives := _cross_derivatives(normals)) is None:
        return False
    pu, pv, qu, qv = derivatives
    as_given, swapped = (min(np.mean((a - b) ** 2), np.mean((a + b) ** 2)) for a, b in ((pv, qu), (pu, qv)))
    return bool(swapped + 0.002 < as_given / 3)


def better_turn(normals: Array) -> str | None:
    """How the normals' x and y would have to be mirrored or turned to be far more integrable, if they would."""
    if (derivatives := _cross_derivatives(normals)) is None:
        return None
    pu, pv, qu, qv = derivatives
    as_given = np.mean((pv - qu) ** 2)
    for name, curls in (("turned", [pv - qu, pu + qv]), ("mirrored", [pv + qu, pu - qv])):
        if np.linalg.eigvalsh(np.inner(curls, curls) / len(pu))[0] + 0.002 < as_given / 3:
            return name
    return None


def _views(normals: Array) -> list[Array]:
    """The whole, thinned, and the middle as it is."""
    height, width = normals.shape[:2]
    stride = max(height, width) // _CROP + 1
    top = max(height - _CROP, 0) // 2
    left = max(width - _CROP, 0) // 2
    return [normals[::stride, ::stride], normals[top : top + _CROP, left : left + _CROP]][: min(stride, 2)]


def _scales(view: Array) -> Iterator[Array]:
    for _ in range(4):
        if min(view.shape[:2]) < 3:
            return
        yield view
        view = view[: view.shape[0] // 2 * 2, : view.shape[1] // 2 * 2]
        view = (view[::2, ::2] + view[1::2, ::2] + view[::2, 1::2] + view[1::2, 1::2]) / 4


def _without_seams(normals: Array) -> Array:
    result = normals.copy()
    for source, target in ((normals, result), (normals.swapaxes(0, 1), result.swapaxes(0, 1))):
        change = np.abs(np.diff(source[..., 0], axis=0)) + np.abs(np.diff(source[..., 1], axis=0))
        padded = np.pad(np.nan_to_num(change), ((2, 2), (0, 0)))
        # Two pixels away, since a baker's antialiasing spreads a seam over two steps.
        seam = change > np.maximum(_SEAM_CONTRAST * np.maximum(padded[:-4], padded[4:]), _SEAM)
        target[:-1][seam] = target[1:][seam] = np.nan
    return result


def _derivatives(normals: Array) -> Array:
    """dp/du, dp/dv, dq/du and dq/dv on each 2 x 2 block."""
    toward = np.where(normals[..., 2] < -0.2, -normals[..., 2], np.nan)
    found = []
    for slope in (normals[..., 0] / toward, normals[..., 1] / toward):
        across, down = np.diff(slope, axis=1), np.diff(slope, axis=0)
        found += [across[1:] + across[:-1], down[:, 1:] + down[:, :-1]]
    return np.reshape(found, (4, -1))


def _evidence(normals: Array, weakest: float, direct_share: float) -> float:
    along, first, second, down = _derivatives(normals)
    size = np.sqrt(first**2 + second**2 + direct_share * (along**2 + down**2))
    # Under 16-bit rounding, there is nothing to read.
    changing = size > 1e-4
    if np.count_nonzero(changing) < 16:
        return 0.0
    first, second, size = first[changing], second[changing], size[changing]
    scores = []
    # Evidence may be everywhere, as on rock, or only at a few strong corners, as on tiles.
    for knee in np.percentile(size, [50, 99]):
        weight = 1 / (size**2 + knee**2)
        energy = weight * size**2
        correlation = 2 * np.sum(weight * first * second) / energy.sum()
        samples = energy.sum() ** 2 / np.sum(energy**2)
        scores.append(float(correlation / max(weakest, 5 / np.sqrt(samples))))
    return max(scores, key=abs)
