"""Pictures that are not tangent- or camera-space normal maps under any reading."""

import numpy as np

from ..errors import InputError
from ..support.validation import Array
from .readings import Reading, lengths


def refuse_other_pictures(values: Array, reading: Reading, *, convention_given: bool) -> None:
    """`values` are the foreground's pixels in rows, and `reading` is their best."""
    vectors = reading.vectors(values)
    length, away = lengths(vectors), np.mean(vectors[:, 2] < -0.3)
    if values.shape[1] == 2 and np.mean(length > 1.02) > 0.2:
        raise InputError("the image has two channels that are not x and y: a grey picture with alpha, not a normal map")
    if values.shape[1] > 2 and reading.channels != "ag" and np.mean(np.ptp(values[:, :3], axis=1) < 0.01) > 0.95:
        raise InputError("the image is grey, so it is a bump or height map, not a normal map")
    if np.mean(np.abs(length - 1) < 0.1) > 0.85:
        # A wide lens can see surfaces that face away from its axis, but not many.
        if away > (0.3 if convention_given else 0.12):
            raise InputError(
                f"{away:.0%} of the normals point away from the viewer, as in a world- or object-space map; "
                "use a tangent- or camera-space map, or Apply Normal Map in the Blender extension"
            )
        return
    # Unnormalised maps are fine. They are blue on average, where a photograph's channels rise and fall together.
    mean, spread = vectors.mean(axis=0), vectors.std(axis=0)
    together = spread.min() > 0.02 and np.corrcoef(values[:, :3].T).min() > 0.5
    unusual = reading.channels == "bgr" or reading.z_forward or reading.curve != "none"
    tilt = np.hypot(mean[0], mean[1]) * (5 if unusual else 0.9)
    if away > 0.1 or together or mean[2] < max(tilt, 0.2):
        raise InputError(
            "the image looks like a photograph or colour texture, not a normal map: its colours are not normals"
        )
