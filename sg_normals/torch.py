"""Savitzky-Golay normals as a differentiable PyTorch function. It needs the `torch` extra.

Each pixel fits a quadratic to the inverse depth of its 5 x 5 window, in which a plane is linear. A neighbour's weight
falls smoothly with its depth difference, which is a soft form of Zhu and Smith's choice of the nearest neighbours in
3D. Where all weights are 1, the fit is a fixed kernel, so only the other pixels are solved one by one.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .errors import InputError

__all__ = ["normals_from_depth"]

_REACH = 2
_OFFSETS = range(-_REACH, _REACH + 1)
# In pixel footprints: a neighbour counts fully up to this depth difference, and a quarter at so many more.
_NEAR = 5.0
_FALLOFF = 1.0
# These hold the slopes and the curvatures where the window leaves them open. Each is a share of its term's own
# weight, so that a grazing floor, whose neighbours all weigh little, keeps its slope.
_SLOPE_RIDGE = 1e-5
_CURVATURE_RIDGE = 0.005
# On a CPU, so many windows at a time stay in the cache.
_WINDOWS_AT_ONCE = 1 << 14


def normals_from_depth(depth: Tensor, K: Tensor, *, segments: Tensor | None = None) -> Tensor:
    """Unit normals that face the camera, with gradients for the depth and the intrinsics.

    Parameters
    ----------
    depth : (B, 1, H, W) floating-point tensor
        z in any unit. NaN, infinity and depth <= 0 are holes.
    K : (B, 3, 3) or (3, 3) tensor
        Pinhole intrinsics, with the first pixel's centre at (0, 0).
    segments : (B, 1, H, W) integer tensor, optional
        A pixel's kernel keeps to the pixels with its own label.

    Returns
    -------
    normals : (B, 3, H, W) tensor
        With x right, y down and z forward, on the device and in the type of `depth`. Zero in holes, and for a pixel
        that has no neighbour.

    Examples
    --------
    >>> import torch
    >>> from sg_normals.torch import normals_from_depth
    >>> K = torch.tensor([[500.0, 0, 3.5], [0, 500, 3.5], [0, 0, 1]])
    >>> normals_from_depth(torch.full((1, 1, 8, 8), 2.0), K)[0, 2, 0, 0].item()
    -1.0
    """
    _check(depth, K, segments)
    # Half precision cannot hold the differences between adjacent depths.
    real = torch.promote_types(depth.dtype, torch.float32)
    with torch.autocast(depth.device.type, enabled=False):
        matrices = K.to(depth.device, real).expand(len(depth), 3, 3)
        labels = None if segments is None else segments.to(depth.device)[:, 0]
        return _normals(depth[:, 0].to(real), matrices, labels).to(depth.dtype)


def _check(depth: Tensor, K: Tensor, segments: Tensor | None) -> None:
    if not isinstance(depth, Tensor) or depth.ndim != 4 or depth.shape[1] != 1 or not depth.is_floating_point():
        raise InputError(f"depth must be a floating-point tensor of shape (B, 1, H, W), got {_described(depth)}")
    if not isinstance(K, Tensor) or K.shape not in ((3, 3), (1, 3, 3), (len(depth), 3, 3)):
        raise InputError(f"K must be a tensor of shape ({len(depth)}, 3, 3) or (3, 3), got {_described(K)}")
    if K[..., 2, :2].any() or not (K.isfinite().all() and K[..., 0, 0].gt(0).all() and K[..., 1, 1].gt(0).all()):
        raise InputError("K must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0; it may be transposed")
    if segments is not None and (not isinstance(segments, Tensor) or segments.shape != depth.shape):
        raise InputError(f"segments must be a tensor of shape {tuple(depth.shape)}, got {_described(segments)}")


def _described(value: object) -> str:
    return f"{value.dtype} of shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__


def _normals(depth: Tensor, K: Tensor, labels: Tensor | None) -> Tensor:
    """(B, 3, H, W) from (B, H, W) depth."""
    fx, fy, cx, cy = (K[:, row, column, None, None] for row, column in ((0, 0), (1, 1), (0, 2), (1, 2)))
    valid = (depth > 0) & (depth < torch.inf)
    # A hole has an inverse depth of zero, and so has the margin.
    inverse = torch.where(valid, depth, torch.inf).reciprocal()
    padded = pad(inverse, (_REACH,) * 4)
    padded_labels = None if labels is None else pad(labels, (_REACH,) * 4)

    with torch.no_grad():
        low, high = _extremes(padded)
        is_plain = (low > 0) & (torch.maximum(high - inverse, inverse - low) * fx <= _NEAR * inverse)
        if padded_labels is not None:
            is_plain &= torch.eq(*_extremes(padded_labels))
        others = (valid & ~is_plain).nonzero(as_tuple=True)
    own = torch.where(valid, inverse, 1)
    slope_u, slope_v = (_kernel_slope(padded, axis) / own for axis in (2, 1))
    solved_u, solved_v, has_neighbour = _solved_slopes(padded, padded_labels, others, fx.flatten())
    slope_u = slope_u.index_put(others, solved_u)
    slope_v = slope_v.index_put(others, solved_v)
    valid = valid.index_put(others, has_neighbour)

    # The slopes are relative to the inverse depth, which on a plane is -n . ray / distance.
    u, v = (torch.arange(side, device=depth.device, dtype=depth.dtype) for side in depth.shape[:0:-1])
    x, y, z = -fx * slope_u, -fy * slope_v, (u - cx) * slope_u + (v[:, None] - cy) * slope_v - 1
    scale = (x * x + y * y + z * z).rsqrt() * valid
    return torch.stack([x * scale, y * scale, z * scale], dim=1)


def _shifted(padded: Tensor, axis: int) -> list[Tensor]:
    """The views that are one window apart along an axis."""
    return [padded.narrow(axis, _REACH + offset, padded.shape[axis] - 2 * _REACH) for offset in _OFFSETS]


def _extremes(padded: Tensor) -> list[Tensor]:
    """The least and the greatest value in each window."""
    found = []
    for pick in (torch.minimum, torch.maximum):
        image = padded
        for axis in (1, 2):
            a, b, c, d, e = _shifted(image, axis)
            image = pick(pick(pick(a, b), pick(c, d)), e)
        found.append(image)
    return found


def _kernel_slope(padded: Tensor, axis: int) -> Tensor:
    """The fit's slope along an axis if all weights are 1. Differences come first, since a convolution loses digits."""
    a, b, _, d, e = _shifted(padded, axis)
    a, b, c, d, e = _shifted(torch.add(d - b, e - a, alpha=2), 3 - axis)
    return (a + b + c + d + e) / 50


def _solved_slopes(padded: Tensor, labels: Tensor | None, pixels: tuple[Tensor, ...], fx: Tensor) -> list[Tensor]:
    """(M,) for these (image, row, column) `pixels`: the two relative slopes, and whether there is a neighbour."""
    image, row, column = pixels
    dv, du = torch.cartesian_prod(*[torch.tensor(_OFFSETS, device=padded.device)] * 2).T
    centres = (image * padded.shape[1] + row + _REACH) * padded.shape[2] + column + _REACH
    places = (dv * padded.shape[2] + du)[:, None] + centres
    # The slopes come last, so that solving for them needs no back substitution through the rest.
    terms = torch.stack([torch.ones_like(du), du * du, du * dv, dv * dv, du, dv]).to(padded.dtype)
    windows = padded.take(places)
    is_usable = windows > 0
    if labels is not None:
        is_usable &= labels.take(places) == labels.take(centres)
    step = _WINDOWS_AT_ONCE if padded.device.type == "cpu" else max(len(centres), 1)
    parts = zip(*(each.split(step, dim=-1) for each in (windows, is_usable, fx[image])), strict=True)
    slopes = torch.cat([_weighted_fit(values, usable, focal, terms) for values, usable, focal in parts], dim=1)
    return [*slopes, is_usable.sum(dim=0) > 1]


def _weighted_fit(windows: Tensor, is_usable: Tensor, fx: Tensor, terms: Tensor) -> Tensor:
    """(2, M) slopes, from (25, M) inverse depths and the (6, 25) `terms` of the quadratic."""
    middle = len(windows) // 2
    rises = windows / windows[middle] - 1
    beyond = (rises.abs() * (fx / _FALLOFF) - _NEAR / _FALLOFF).clamp(0, 1e3)
    weights = is_usable / (1 + beyond.square()).square()
    return _last_two(weights, rises, terms)


def _last_two(weights: Tensor, rises: Tensor, terms: Tensor) -> Tensor:
    """Solve each pixel's normal equations for the last two terms, by Gaussian elimination on whole rows of pixels."""
    count = len(terms)
    pairs = [(i, j) for i in range(count) for j in range(i, count)]
    gram = dict(zip(pairs, torch.stack([terms[i] * terms[j] for i, j in pairs]) @ weights, strict=True))
    right = list(terms @ (weights * rises))
    for i in range(1, count):
        ridge = _CURVATURE_RIDGE if i < count - 2 else _SLOPE_RIDGE
        # A term that no neighbour sees comes out as zero.
        gram[i, i] = torch.where(gram[i, i] > 0, gram[i, i] * (1 + ridge), 1)
    for k in range(count - 1):
        for i in range(k + 1, count):
            factor = gram[k, i] / gram[k, k]
            right[i] = right[i].addcmul(factor, right[k], value=-1)
            for j in range(i, count):
                gram[i, j] = gram[i, j].addcmul(factor, gram[k, j], value=-1)
    last = right[-1] / gram[count - 1, count - 1]
    return torch.stack([(right[-2] - gram[count - 2, count - 1] * last) / gram[count - 2, count - 2], last])
