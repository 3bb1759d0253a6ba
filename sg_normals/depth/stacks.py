"""Several frames in one array, each estimated alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.cameras import Camera
from ..geometry.surface_fit import SurfaceFit
from ..support.notices import Notices, collected, repeat
from ..support.validation import Array, numeric


def frames_of(depth: Any, *, has_camera: bool) -> Array | None:
    """(B, H, W) depth or (B, H, W, 3) points if `depth` is a stack, and else None.

    A last axis of at most 4 holds one image's channels.
    """
    array = depth if isinstance(depth, np.ma.MaskedArray) else numeric(depth, "depth")
    if array.ndim == 4 and has_camera and 1 in (array.shape[1], array.shape[3]):
        return array[:, 0] if array.shape[1] == 1 else array[..., 0]
    is_stack = array.ndim == 3 and array.shape[2] > 4 if has_camera else array.ndim == 4 and array.shape[3] == 3
    return array if is_stack else None


def for_each_frame(estimate: Callable[..., Any], frames: Array, camera: Any, mask: Any, noise: Any) -> Any:
    """`estimate(depth, camera, mask, noise)`, stacked. The last three are one for all frames, or one for each."""
    is_listed = isinstance(camera, list | tuple) and len(camera) > 0 and isinstance(camera[0], Camera)
    has_many = is_listed or (not isinstance(camera, Camera | None) and numeric(camera, "camera").ndim == 3)
    masks, noises = (None if each is None else numeric(each, name) for each, name in ((mask, "mask"), (noise, "noise")))
    columns = [
        each_or_all(camera, "camera", len(frames), has_many=has_many),
        each_or_all(masks, "mask", len(frames), has_many=masks is not None and masks.ndim > 2),
        each_or_all(noises, "noise", len(frames), has_many=noises is not None and noises.ndim not in (0, 2)),
    ]
    return stacked([lambda row=row: estimate(*row) for row in zip(frames, *columns, strict=True)], "frame")


def each_or_all(values: Any, name: str, count: int, *, has_many: bool) -> Any:
    if not has_many:
        return [values] * count
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} entries for a batch of {count}; give one for each, or one for all")
    return values if len(values) == count else [values[0]] * count


def stacked(jobs: list[Any], noun: str) -> Any:
    """The jobs' arrays or fits along a new first axis. What several of them have to say is said once."""
    if not jobs:
        raise InputError(f"the batch has no {noun}s")
    results = []
    with collected() as said:
        for index, job in enumerate(jobs):
            try:
                results.append(job())
            except InputError as error:
                raise InputError(f"{noun} {index}: {error}") from error
    repeat(Notices(*(list(dict.fromkeys(each)) for each in said)))
    if isinstance(results[0], SurfaceFit):
        return SurfaceFit(*map(np.stack, zip(*(vars(each).values() for each in results), strict=True)))
    return np.ma.stack(results) if isinstance(results[0], np.ma.MaskedArray) else np.stack(results)
