"""Scanner positions and trajectories."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.fields import XYZ
from ...support.notices import note
from ...support.validation import Array, finite_rows
from ..paths import PathLike, existing_file
from ..signatures import refuse_known_kind
from ..text.decoding import decode_text
from ..text.table import Table, read_table, without_blank_columns
from ..text.titles import titled_places
from .api import read_cloud
from .columns import without_numbered_titles

_CLOUDS = (".ply", ".pcd", ".las", ".laz", ".npy")
# For an untitled table with this many numbers a row: what they are, and which are x, y and z.
_LAYOUTS = {
    3: ("x y z", [0, 1, 2]),
    4: ("a number or time, and x y z", [1, 2, 3]),
    7: ("a time, x y z and three angles", [1, 2, 3]),
    8: ("a TUM trajectory: time, x y z and a quaternion", [1, 2, 3]),
    12: ("KITTI poses, 3 x 4 row by row", [3, 7, 11]),
    16: ("poses, 4 x 4 row by row", [3, 7, 11]),
}


def read_stations(path: PathLike, *, times: bool = False) -> Array:
    """Read scanner positions or a trajectory, for the `stations` of `normals_from_points`.

    Parameters
    ----------
    path : str or path
        A table with columns titled x, y and z; an untitled one, with or without a name or time first; a TUM or KITTI
        trajectory; or a point cloud of the positions.
    times : bool
        Add the times as a fourth column, if the table has one for every position.

    Returns
    -------
    stations : (S, 3) or (S, 4) array

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> np.savetxt("trajectory.txt", [[0.1, 1, 2, 3, 0, 0, 0, 1], [0.2, 1, 2, 4, 0, 0, 0, 1]])
    >>> sg.read_stations("trajectory.txt").tolist()
    [[1.0, 2.0, 3.0], [1.0, 2.0, 4.0]]
    """
    file = existing_file(path)
    stations, clock = (read_cloud(file).points, None) if file.suffix.lower() in _CLOUDS else _from_text(file)
    if not finite_rows(stations).all():
        raise InputError(f"{file}: position {np.argmin(finite_rows(stations)) + 1} is not finite; correct or delete it")
    if times and clock is not None and np.isfinite(clock).all():
        return np.column_stack([stations, clock])
    return stations.astype(float)


def _from_text(file: Path) -> tuple[Array, Array | None]:
    """(S, 3) positions, and their (S,) times if there are any."""
    refuse_known_kind(file, "a table of positions")
    table = without_blank_columns(read_table(decode_text(file.read_bytes(), file), file, XYZ))
    table = without_numbered_titles(table, is_stated=True)
    if places := table.places(XYZ, "rename them"):
        clock = titled_places(table.titles, ("time",))
    else:
        places = _untitled_places(table)
        clock = [places[0] - 1] if places[0] and places[1] == places[0] + 1 else None
    is_timed = clock is not None and not table.columns[clock[0]].is_text
    return table.vectors(places), np.asarray(table.columns[clock[0]].values, float) if clock and is_timed else None


def _untitled_places(table: Table) -> list[int]:
    """Where x, y and z are, by the count of columns that hold numbers. Names may stand before or after those."""
    numeric = [place for place, column in enumerate(table.columns) if not column.is_text]
    start = 1 if table.columns[0].is_text else 0
    count = max(numeric, default=0) + 1 - start
    if count not in _LAYOUTS:
        raise InputError(f"{table.source} is not a table of positions or a TUM trajectory; title its columns x, y, z")
    meaning, places = _LAYOUTS[count]
    if count == 7 and np.allclose(np.linalg.norm(table.vectors([*range(start + 3, start + 7)]), axis=1), 1, atol=1e-2):
        meaning, places = "x y z and a quaternion", [0, 1, 2]
    if count == 4 and (np.diff(table.columns[start].values) < 0).any():
        raise InputError(f"{table.source} has four columns, and the first is no count or time; title them x, y, z")
    if count > 3:
        note(f"{table.source}: the rows are taken as {meaning}; titles x, y and z override that")
    return [start + place for place in places]
