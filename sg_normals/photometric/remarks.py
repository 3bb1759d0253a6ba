"""Telling the user what was estimated, and what may be wrong with a capture."""

import numpy as np

from ..encoding.integrability import better_turn
from ..support.notices import Option, named, note, warn
from ..support.pixels import sparse_sample
from ..support.validation import Array
from .calibration import Calibration, Unknown
from .lighting import Lighting

# Real captures of matte and glossy things stay well under this.
_WORST_MISFIT = 0.1
# A bulge is suspect if lamps at least this many scene widths away would give it.
_NEAREST = 2.5
# Lamps further away than this give no bulge worth a warning.
_FURTHEST = 30.0
# The bulge must also make up this share of the broad slopes.
_MOSTLY = 0.7


def note_estimates(found: Lighting, unknown: Unknown) -> None:
    if np.ptp(found.gains):
        note(
            f"The lamps' brightness was estimated, from {found.gains.min():.2f} to {found.gains.max():.2f} of the mean",
            "intensities",
        )
    if found.ambient:
        note(
            f"Room light was estimated at {found.ambient:.0%} of a lamp's",
            "ambient",
            "gives it from a photograph with the lamps off",
        )
    if found.grazing_loss:
        note(
            f"The surface was found to scatter {found.grazing_loss:.0%} less of a grazing light",
            Option("calibrate", False),
        )
    if unknown.nearness and found.nearness.any():
        note(f"The photographs show falloff, as from lamps {1 / found.nearness[0]:.3g} away", "dome_radius")


def warn_of_poor_fit(normals: Array, misfit: float, calibration: Calibration, unknown: Unknown) -> None:
    """Lights in the wrong order fit no matte surface. Mirrored or turned ones do, but not an integrable one."""
    if misfit > _WORST_MISFIT:
        causes = ["the lights are not in the photographs' order", "the photographs are not linear"]
        causes += [f"the lamps differ in brightness ({named('intensities')})"] * unknown.gains
        causes += [f"the room is lit ({named('ambient')})"] * unknown.ambient
        warn(
            f"The photographs are {misfit:.0%} away from any matte surface under these lights; "
            f"perhaps {', or '.join(causes)}"
        )
    elif turn := better_turn(normals):
        cause = "y or x may be flipped" if turn == "mirrored" else "their list may be shifted, or the camera turned"
        warn(f"The normals would make a far better surface if the lights were {turn}: {cause}")
    elif unknown.nearness and not calibration.lighting.nearness.any():
        nearness = _bulge(normals, calibration.lighting)
        if 1 / _FURTHEST < nearness < min(1 / _NEAREST, calibration.nearest):
            text = f"the surface bulges evenly, as a flat one does under lamps {1 / nearness:.2g} of its widths away"
            warn(f"{text}, and these lights cannot tell the two apart", "dome_radius", "corrects that")


def _bulge(normals: Array, lighting: Lighting) -> float:
    """The width over the lamps' distance that would explain the broad slopes of a flat sheet, or 0 if none does."""
    small = sparse_sample(normals, 20_000)
    places = np.argwhere(small[..., 2] < -0.3)[:, ::-1]
    if len(places) < 100:
        return 0.0
    slopes = small[places[:, 1], places[:, 0]]
    places = (places - places.mean(axis=0)) / np.ptp(places, axis=0).max()
    slopes = slopes[:, :2] / -slopes[:, 2:]
    bending = np.linalg.lstsq(places, slopes - slopes.mean(axis=0), rcond=None)[0]
    even = np.trace(bending) / 2
    if (
        2 * even**2 < _MOSTLY * np.sum(bending**2)
        or np.var(places @ bending, axis=0).sum() < 0.3 * slopes.var(axis=0).sum()
    ):
        return 0.0
    # Moving x toward a lamp brightens a sheet by 3 x / distance, which reads as this slope.
    return float(even / (3 * np.abs(lighting.directions[:, 2]).mean()))
