"""What the depth cascade is trained to do: be accurate, keep relief and thin objects, do no harm, and be repeatable."""

import numpy as np
import scipy.ndimage
import torch
from torch import Tensor

from .examples import Example
from .model import Estimate, Model

# Each example runs twice: the second time shifted by up to this many pixels, and jittered by this many footprints.
MOST_SHIFT = 7
_JITTER = 0.01
# Errors below these, in radians and in footprints, are not worth lowering. Walls would otherwise outweigh all detail.
_SMALL_ANGLE = 0.012
_SMALL_DISTANCE = 0.03
# Relief is how a normal differs from the mean in a square of this side. It hardly counts below this many radians.
_RELIEF_SIDE = 21
_SMALL_RELIEF = 0.1
# The weight of each term, beside 1 for the logarithm of the mean angle.
_DISTANCE = 0.2
_WORST = 0.15
_THIN = 0.2
_ERASED = 0.4
_HARM = 2.0
_EXPECTED = 0.1
_DISAGREEMENT = 0.6


def _normals(found: Estimate) -> Tensor:
    """(3, N, H, W)."""
    inverse_length = (1 + found.slope_u**2 + found.slope_v**2).rsqrt()
    return torch.stack([found.slope_u * inverse_length, found.slope_v * inverse_length, -inverse_length])


def _angle(first: Tensor, second: Tensor) -> Tensor:
    return (((first - second) ** 2).sum(0) + 1e-8).sqrt()


def _mean(values: Tensor, where: Tensor) -> Tensor:
    return (values * where).sum((-2, -1)) / where.sum((-2, -1)).clamp(min=1)


def _erased_share(normals: Tensor, true_normals: Tensor, present: Tensor) -> Tensor:
    """How much of the true relief is missing from the estimate. Noise that is left in costs nothing here."""
    truth = true_normals.numpy()
    relief = torch.from_numpy(truth - scipy.ndimage.uniform_filter(truth, (1, 1, _RELIEF_SIDE, _RELIEF_SIDE)))
    missing = _mean(((true_normals - normals) * relief).sum(0), present)
    return missing.relu() / (_mean((relief**2).sum(0), present) + _SMALL_RELIEF**2)


def loss_of(model: Model, examples: list[Example], random: np.random.Generator) -> Tensor:
    """Mostly logarithms of each image's errors, so that halving one counts the same under any sensor."""
    side = len(examples[0].heights) - MOST_SHIFT
    top, left = (int(each) for each in random.integers(MOST_SHIFT + 1, size=2))
    noises = [each.deviation for each in examples]
    runs = [each.cropped(0, 0, side) for each in examples]
    for example, noise in zip(examples, noises, strict=True):
        # A clean render stays clean.
        jitter = min(_JITTER, noise / 5) * random.standard_normal(example.heights.shape, np.float32)
        runs.append(example._replace(heights=example.heights + jitter).cropped(top, left, side))

    found = model([each.noise for each in runs], [each.heights for each in runs])
    given, true_heights, true_normals, is_thin = (
        torch.from_numpy(np.stack(each, axis=-3)) for each in zip(*(run.images() for run in runs), strict=True)
    )
    present = (~given.isnan()).float()
    noise = torch.tensor(2 * noises)[:, None, None]
    normals = _normals(found)
    angle = _angle(normals, true_normals)
    mean_angle = _mean(angle, present) + _SMALL_ANGLE
    height_error = (found.height - true_heights).abs()
    facing = true_normals[2].abs()
    distance = torch.log1p(height_error * facing)
    accuracy = mean_angle.log() + _DISTANCE * torch.log(_mean(distance, present) + _SMALL_DISTANCE)
    # Large errors show as facets and lost detail, and so count more than their share of the mean.
    worst = torch.log(_mean(angle**2, present) + 4 * _SMALL_ANGLE**2) / 2
    # A mean over the image hardly notices thin objects.
    thin_pixels = present * is_thin
    thin = torch.log(_mean(angle, thin_pixels) + 0.1) + torch.log(_mean(distance, thin_pixels) + 0.1)
    erased = _erased_share(normals, true_normals, present)
    # Harm is ending further from the truth than the measurement was, by more than the noise.
    excess = height_error - (given.nan_to_num() - true_heights).abs() - 2 * noise
    harm = _mean(torch.log1p(excess.relu() * facing), present)
    log_degrees = torch.log(torch.rad2deg(angle.detach()) + 0.01)
    expected = _mean((2 * found.half_log_error - log_degrees).abs(), present)

    count = len(examples)
    first = np.s_[..., :count, top:, left:]
    second = np.s_[..., count:, : side - top, : side - left]
    disagreement = _mean(_angle(normals[first], normals[second]), present[first]) / mean_angle[:count].detach()
    total = accuracy + _WORST * worst + _THIN * thin + _ERASED * erased + _HARM * harm + _EXPECTED * expected
    return total.mean() + _DISAGREEMENT * disagreement.mean()
