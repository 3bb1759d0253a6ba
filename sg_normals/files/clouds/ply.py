"""PLY, in any encoding. Faces and other elements are carried along, and everything is written as little-endian."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...support.notices import warn
from ...support.threads import spans
from ...support.validation import Array
from .names import named_fields, one_word, respelt
from .rows import check_count, in_stated_types, records, text_rows, truncated, warn_of_surplus
from .scans import CHUNK

FORMAT = "ply"
_NAMES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: np.dtype(code) for code, name in _NAMES.items()} | {
    np.dtype(code).name: np.dtype(code) for code in (*_NAMES, "i8", "u8", "f2")
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    """A list also has the type of its `length`."""

    name: str
    kind: np.dtype
    length: np.dtype | None


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]
    header: list[str]


class Rest(NamedTuple):
    """Header lines, and the other elements' header lines and bytes, before and after the vertices."""

    comments: list[str]
    before: list[tuple[list[str], bytes]]
    after: list[tuple[list[str], bytes]]
    type_words: dict[str, str]


def read(file: Path) -> Cloud:
    with file.open("rb") as stream:
        order, comments, elements = _header(file, stream)
        body = stream.read()
    lines = [] if order else [line for line in body.splitlines() if line.strip()]
    rest = Rest(comments, [], [], {})
    fields = None
    faces = None
    at = 0
    for element in elements:
        if element.name == "vertex":
            check_count(file, element.rows)
        try:
            table, data, at = _read_element(file, element, order, body, lines, at)
        except (struct.error, IndexError, ValueError, OverflowError, StopIteration) as error:
            raise error if isinstance(error, InputError) else truncated(file) from None
        if element.name == "face" and element.rows:
            faces = _triangles(element, table, data)
        if element.name != "vertex" or fields is not None:
            (rest.before if fields is None else rest.after).append((element.header, data or _packed(element, table)))
            continue
        rest.type_words.update(_type_words(element))
        plain = [(place, each.name) for place, each in enumerate(element.properties) if each.length is None]
        if len(plain) < len(element.properties):
            lists = ", ".join(each.name for each in element.properties if each.length is not None)
            warn(f"{file}: the vertices' lists ({lists}) are not kept")
        names, columns = [name for _, name in plain], [table[f"f{place}"] for place, _ in plain]
        if not order:
            columns = in_stated_types(names, columns, [element.properties[place].kind for place, _ in plain])
        fields = named_fields(file, names, columns)
    if fields is None:
        raise InputError(f"{file} has no vertices")
    if body[at:].strip(b"\0\r\n\x1a ") if order else lines[at:]:
        warn_of_surplus(file)
    others = [f"the {each.name} elements" for each in elements if each.name != "vertex" and each.rows]
    return Cloud(fields, FORMAT, rest, others, faces=_checked_faces(faces, len(fields["x"])))


def _type_words(element: _Element) -> dict[str, str]:
    words = [line.split()[1] for line in element.header[1:]]
    return {_TYPES[word].str[1:]: word for word in words if word in _TYPES}


def point_count(file: Path) -> int | None:
    """None unless the file is binary and holds nothing but vertices without lists, so that it can be streamed."""
    with file.open("rb") as stream:
        order, _, elements = _header(file, stream)
    used = [each for each in elements if each.rows]
    is_plain = order and len(used) == 1 and used[0].name == "vertex"
    return used[0].rows if is_plain and all(each.length is None for each in used[0].properties) else None


def chunks(file: Path) -> Iterator[Cloud]:
    """Of a file that has a `point_count`."""
    with file.open("rb") as stream:
        order, comments, elements = _header(file, stream)
        (element,) = (each for each in elements if each.rows)
        names = [each.name for each in element.properties]
        kind = np.dtype([("", each.kind.newbyteorder(">" if order == ">" else "<")) for each in element.properties])
        for start, stop in spans(element.rows, CHUNK):
            table = np.fromfile(stream, kind, stop - start)
            if len(table) < stop - start:
                raise truncated(file)
            fields = named_fields(file, names, [table[name] for name in kind.names or ()])
            yield Cloud(fields, FORMAT, Rest(comments, [], [], _type_words(element)))
        if stream.read(4096).strip(b"\0\r\n\x1a "):
            warn_of_surplus(file)


def _header(file: Path, stream: BinaryIO) -> tuple[str, list[str], list[_Element]]:
    if stream.readline(16).strip().lower().removeprefix(b"\xef\xbb\xbf") != b"ply":
        raise InputError(f"{file} does not start with 'ply', so it is not a PLY file")
    order = ""
    comments = list[str]()
    elements = list[_Element]()
    while raw := stream.readline(1 << 20):
        line = raw.decode(errors="surrogateescape").strip()
        try:
            match line.split():
                case ["end_header"]:
                    return order, comments, elements
                case ["format", name, *_]:
                    order = _ORDERS[name]
                case ["element", name, rows] if int(rows) >= 0:
                    elements.append(_Element(name, int(rows), [], [line]))
                case ["property", "list", length, kind, *name_parts]:
                    elements[-1].properties.append(_Property(" ".join(name_parts), _TYPES[kind], _TYPES[length]))
                    elements[-1].header.append(line)
                case ["property", kind, *name_parts]:
                    elements[-1].properties.append(_Property(" ".join(name_parts), _TYPES[kind], None))
                    elements[-1].header.append(line)
                case ["comment" | "obj_info", *_]:
                    comments.append(line)
                case ["element" | "property", *_]:
                    raise ValueError(line)
        except (KeyError, IndexError, ValueError):
            raise InputError(f"{file}: the header line '{line[:60]}' is not valid PLY") from None
    raise truncated(file)


def _read_element(
    file: Path, element: _Element, order: str, body: bytes, lines: list[bytes], at: int
) -> tuple[Array, bytes, int]:
    """Its rows, or for lists of mixed lengths its plain properties and its bytes; and where the next element starts."""
    if not element.rows or not element.properties:
        return np.empty(0), b"", at
    first = _row(element, order, body, lines, at)[0]
    kinds: list[tuple[str, np.dtype, tuple[int, ...]]] = []
    for place, (each, values) in enumerate(zip(element.properties, first, strict=True)):
        kinds += [(f"n{place}", each.length, ())] if each.length is not None else []
        kinds.append((f"f{place}", each.kind, (len(values),) if each.length is not None else ()))
    stored = np.dtype(kinds).newbyteorder(">" if order == ">" else "<")
    lists = [name for name, *_ in kinds if name[0] == "n"]
    try:
        table = (
            np.frombuffer(body, stored, element.rows, at)
            if order
            else text_rows(file, lines[at : at + element.rows], element.rows, stored)
        )
        if all((table[name] == table[name][0]).all() for name in lists):
            return table, b"", at + element.rows * (stored.itemsize if order else 1)
    except ValueError:
        if not lists:
            raise
    data = bytearray()
    plain = []
    for _ in range(element.rows):
        row, at = _row(element, order, body, lines, at)
        plain.append(
            tuple(values[0] for each, values in zip(element.properties, row, strict=True) if each.length is None)
        )
        for each, values in zip(element.properties, row, strict=True):
            data += struct.pack(f"<{_code(each.length)}", len(values)) if each.length is not None else b""
            data += struct.pack(f"<{len(values)}{_code(each.kind)}", *values)
    kept = [
        (f"f{place}", each.kind if order else float)
        for place, each in enumerate(element.properties)
        if each.length is None
    ]
    return np.array(plain, kept), bytes(data), at


def _triangles(element: _Element, table: Array, data: bytes) -> Array | None:
    """Each polygon as a fan. Those of mixed sizes are in the little-endian `data`, and the others in `table`."""
    places = [
        place
        for place, each in enumerate(element.properties)
        if each.name.startswith("vertex_ind") and each.length is not None
    ]
    if not places:
        return None
    if not data:
        corners = table[f"f{places[0]}"]
        return (
            corners[:, [[0, k - 1, k] for k in range(2, corners.shape[1])]].reshape(-1, 3)
            if corners.shape[1] > 2
            else None
        )
    fans = []
    at = 0
    for _ in range(element.rows):
        row, at = _row(element, "<", data, [], at)
        polygon = row[places[0]]
        fans += [(polygon[0], polygon[k - 1], polygon[k]) for k in range(2, len(polygon))]
    return np.reshape(fans, (-1, 3))


def _checked_faces(faces: Array | None, count: int) -> Array | None:
    is_sound = faces is not None and len(faces) and ((faces >= 0) & (faces < count)).all()
    return faces.astype(np.int64) if is_sound and faces is not None else None


def _packed(element: _Element, table: Array) -> bytes:
    """Rows of one length as little-endian bytes. A list's length is named n0, n1..., and the values f0, f1..."""
    columns = []
    for name in table.dtype.names or ():
        described = element.properties[int(name[1:])]
        with np.errstate(invalid="ignore", over="ignore"):
            columns.append(table[name].astype(described.length if name[0] == "n" else described.kind))
    return records(columns).tobytes() if columns else b""


def _code(kind: np.dtype) -> str:
    return {"i8": "q", "u8": "Q"}.get(kind.str[1:], kind.char)


def _row(
    element: _Element, order: str, body: bytes, lines: list[bytes], at: int
) -> tuple[list[tuple[float, ...]], int]:
    words = iter(() if order else lines[at].split())
    row = []

    def take(kind: np.dtype, count: int) -> tuple[float, ...]:
        nonlocal at
        if not order:
            values = [float(next(words)) for _ in range(count)]
            return tuple(values if kind.kind == "f" else map(int, values))
        at += count * kind.itemsize
        return struct.unpack_from(f"{order}{count}{_code(kind)}", body, at - count * kind.itemsize)

    for each in element.properties:
        row.append(take(each.kind, int(take(each.length, 1)[0]) if each.length is not None else 1))
    return row, at + (not order)


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    return write_chunks(path, [cloud], suffix, len(cloud), 0)


def write_chunks(path: Path, chunks: Iterable[Cloud], suffix: str, count: int, skipped: int) -> list[str]:
    """Write `count` points. The first `skipped` of each chunk serve only to choose the types."""
    with path.open("wb") as stream:
        for chunk in chunks:
            columns, rest, lost = _encoded(chunk)
            columns = {name: values[skipped:] for name, values in columns.items()}
            if not stream.tell():
                _write_start(stream, columns, rest, count)
            stream.write(records(list(columns.values())).data)
        stream.writelines(data for _, data in rest.after)
    return lost


def _encoded(cloud: Cloud) -> tuple[dict[str, Array], Rest, list[str]]:
    """The vertices' columns in PLY's types, the rest of the file, and what is lost."""
    is_own = cloud.format == FORMAT
    rest = cloud.extra if is_own else Rest([], [], [], {})
    columns = {}
    lost = []
    if is_own and cloud.renumbered:
        rest = rest._replace(before=[], after=[])
        lost = [f"{name} once points are left out" for name in cloud.extra_names]
    for name, values in (cloud.columns() if is_own else cloud.columns_with_byte_colours()).items():
        if values.dtype.kind not in "biuf":
            lost.append(f"the text in {name}")
        elif values.dtype.str[1:] in _NAMES:
            columns[name] = values
        else:
            columns[name] = values.astype(np.uint8 if values.dtype == bool else float)
            if values.dtype.kind != "f" and (np.abs(columns[name]) >= 2**53).any():
                lost.append(f"the last digits of {name}")
    return columns, rest, lost


def with_triangles(faces: Array) -> Rest:
    header = [f"element face {len(faces)}", "property list uchar int vertex_indices"]
    rows = records([np.full(len(faces), 3, np.uint8), faces.astype(np.int32, copy=False)])
    return Rest([], [], [(header, rows.tobytes())], {})


def write_elements(stream: BinaryIO, columns: dict[str, Array], rest: Rest) -> None:
    """A whole file, whose vertices have these columns."""
    _write_start(stream, columns, rest, len(columns["x"]))
    stream.write(records(list(columns.values())).data)
    stream.writelines(data for _, data in rest.after)


def _write_start(stream: BinaryIO, columns: dict[str, Array], rest: Rest, count: int) -> None:
    """All that comes before the rows of `count` vertices."""
    # Open3D skips a "ushort", and reads a "uint16".
    words = _NAMES | {"u2": "uint16"} | rest.type_words
    spelt = zip(respelt(list(columns), one_word), columns.values(), strict=True)
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *rest.comments,
        *(line for lines, _ in rest.before for line in lines),
        f"element vertex {count}",
        *(f"property {words[values.dtype.str[1:]]} {name}" for name, values in spelt),
        *(line for lines, _ in rest.after for line in lines),
        "end_header\n",
    ]
    stream.write("\n".join(header).encode(errors="surrogateescape"))
    stream.writelines(data for _, data in rest.before)
