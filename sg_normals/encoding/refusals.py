"""Pictures that are not tangent- or camera-space normal maps under any reading."""

import numpy as np

from ..support.validation import Array
from .readings import Reading, lengths

# A wide lens can see surfaces that face away from its axis, but no more than this share of them.
_MOST_AWAY = 0.12
# A texture's mean normal is tilted by less than this, and has at least this z.
_LEVEL_TILT = 0.08
_LEVEL_BLUE = 0.55
_BLACK = 0.02
_BRIGHT = 0.7
_CLIPPED_SHARE = 0.1


def _is_clipped(values: Array) -> bool:
    """A normal with x or y at -1 has no z. So black red or green beside a bright blue was cut off."""
    is_cut = (values[:, :2] < _BLACK) & (values[:, 2:3] > _BRIGHT)
    return bool(
        (is_cut.mean(axis=0) > _CLIPPED_SHARE).all() and is_cut.all(axis=1).mean() < 0.9 * is_cut.any(axis=1).mean()
    )


def objection_to(values: Array, reading: Reading) -> str:
    """Why this is no normal map, or empty. `values` are the foreground's pixels in rows, and `reading` their best."""
    vectors = reading.vectors(values)
    length = lengths(vectors)
    away = np.mean(vectors[:, 2] < -0.3)
    if values.shape[1] == 2 and np.mean(length > 1.02) > 0.2:
        return "the image has two channels that are not x and y: a grey picture with alpha, not a normal map"
    if values.shape[1] > 2 and reading.channels != "ag" and np.mean(np.ptp(values[:, :3], axis=1) < 0.01) > 0.95:
        return "the image is grey, so it is a bump or height map, not a normal map"
    if values.shape[1] > 2 and not reading.signed and _is_clipped(values):
        return "the negative values of red and green were clipped to black; save the normals as (n + 1) / 2, or as EXR"
    # Networks write vectors that are short where they are unsure. Colours of a photograph seldom keep to a shell.
    is_varied = np.linalg.norm((vectors / np.maximum(length, 1e-3)[:, None]).std(axis=0)) > 0.3
    together = (
        values.shape[1] > 2 and values[:, :3].std(axis=0).min() > 0.01 and np.corrcoef(values[:, :3].T).min() > 0.5
    )
    in_shell = is_varied and not together and away < _MOST_AWAY / 4 and np.mean((length > 0.6) & (length < 1.1)) > 0.85
    if np.mean(np.abs(length - 1) < 0.1) > 0.85 or in_shell:
        return bool(away > _MOST_AWAY) * (
            f"{away:.0%} of the normals point away from the viewer, as in a world- or object-space map; "
            "use a tangent- or camera-space map, or Apply Normal Map in the Blender extension"
        )
    # Unnormalised maps are fine. They are blue on average, where a photograph's channels rise and fall together.
    mean = vectors.mean(axis=0)
    unusual = reading.channels == "bgr" or reading.z_forward or reading.curve != "none"
    tilt = np.hypot(mean[0], mean[1]) * (5 if unusual else 0.9)
    # JPEG keeps fine grain only as brightness, so a grainy texture's channels move together too.
    is_level_blue = not unusual and tilt < _LEVEL_TILT and mean[2] > _LEVEL_BLUE
    if away > 0.1 or (together and not is_level_blue) or mean[2] < max(tilt, 0.2):
        return "the image looks like a photograph or colour texture, not a normal map: its colours are not normals"
    return ""
