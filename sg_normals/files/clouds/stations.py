"""Scanner positions and trajectories."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.fields import XYZ
from ...support.notices import note
from ...support.validation import Array, finite_rows
from ..paths import PathLike, existing_file
from ..signatures import refuse_known_kind
from ..text.cells import plain_name
from ..text.lines import content_lines, decode_text, fields, is_number
from ..text.table import find_layout, read_table
from .api import read_cloud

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


def read_stations(path: PathLike) -> Array:
    """Read scanner positions or a trajectory, for the `stations` of `normals_from_points`.

    Parameters
    ----------
    path : str or path
        A table with columns titled x, y and z; an untitled one, with or without a name or time first; a TUM or KITTI
        trajectory; or a point cloud of the positions.

    Returns
    -------
    stations : (S, 3) array

    Examples
    --------
    >>> import numpy as np
    >>> import sg_normals as sg
    >>> np.savetxt("trajectory.txt", [[0.1, 1, 2, 3, 0, 0, 0, 1], [0.2, 1, 2, 4, 0, 0, 0, 1]])
    >>> sg.read_stations("trajectory.txt").tolist()
    [[1.0, 2.0, 3.0], [1.0, 2.0, 4.0]]
    """
    file = existing_file(path)
    stations = read_cloud(file).points if file.suffix.lower() in _CLOUDS else _from_text(file)
    if not finite_rows(stations).all():
        raise InputError(f"{file}: position {np.argmin(finite_rows(stations)) + 1} is not finite; correct or delete it")
    return stations.astype(float)


def _from_text(file: Path) -> Array:
    refuse_known_kind(file, "a table of positions")
    text = decode_text(file.read_bytes())
    layout = find_layout(text, XYZ)
    if layout is not None and set(XYZ) <= set(map(plain_name, layout.titles)):
        table = read_table(text, file, XYZ)
        return np.column_stack([table.columns[place] for place in table.wanted])
    rows = [[float(cell) for cell in fields(line) if is_number(cell)] for _, line in content_lines(text)]
    rows = [row for row in rows if row]
    widths = {len(row) for row in rows}
    if len(widths) != 1 or not widths <= set(_LAYOUTS):
        raise InputError(f"{file} is not a table of positions or a TUM trajectory; give its columns the titles x, y, z")
    numbers = np.array(rows)
    meaning, columns = _LAYOUTS[numbers.shape[1]]
    if numbers.shape[1] == 7 and np.allclose(np.linalg.norm(numbers[:, 3:], axis=1), 1, atol=1e-2):
        meaning = "x y z and a quaternion"
        columns = [0, 1, 2]
    if numbers.shape[1] == 4 and (np.diff(numbers[:, 0]) < 0).any():
        raise InputError(
            f"{file} has four columns, and the first is no count or time; give them titles such as x, y, z"
        )
    if numbers.shape[1] > 3:
        note(f"{file}: the rows are taken as {meaning}; titles x, y and z override that")
    return numbers[:, columns]
