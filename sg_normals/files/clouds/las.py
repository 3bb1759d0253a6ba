"""LAS and LAZ, through laspy. Normals are the extra dimensions NormalX, NormalY and NormalZ, as in PDAL."""

import copy
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.cloud import Cloud
from ...geometry.fields import NORMAL, RGB, XYZ, distinct, is_text
from ...support.notices import collected, note, warn
from ...support.validation import Array, finite_rows
from .geography import System, system_of_geokeys, system_of_wkt
from .las_header import checked_point_count
from .names import named_fields, respelt
from .rows import check_count, refuse_empty, truncated, warn_of_recount
from .scans import joined

FORMAT = "las"
_INSTALL = 'install it with: pip install "laspy[lazrs]"'
_LONGEST_NAME = 32
# Points are read this many at a time, so that a false count allocates nothing.
_CHUNK = 400_000
# The identifiers of the records that hold a coordinate system.
_GEOKEYS_RECORD = 34735
_WKT_RECORD = 2112
_WAVEFORM_RECORD = 65535


class Original(NamedTuple):
    """laspy's header, and each field's dimension in it."""

    header: Any
    dimensions: dict[str, str]


def library(suffix: str) -> Any:
    try:
        import laspy
    except ImportError as error:
        raise InputError(f"LAS and LAZ files need laspy; {_INSTALL}") from error
    if suffix == ".laz" and not laspy.LazBackend.detect_available():
        raise InputError(f"LAZ files need lazrs; {_INSTALL}")
    return laspy


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    """laspy's reader, with a header that has been checked."""
    laspy = library(file.suffix.lower())
    held = checked_point_count(file)
    try:
        with laspy.open(file) as reader:
            header = reader.header
            _settle_count(file, header, held)
            if not (np.isfinite([header.scales, header.offsets]).all() and header.scales.all()):
                raise InputError(
                    f"{file} has a damaged header: its scales are {header.scales}, its offsets {header.offsets}"
                )
            if header.version.minor == 3 and (start := header.start_of_waveform_data_packet_record):
                # LAS 1.3 has this one extended record, which laspy does not read.
                with file.open("rb") as stream:
                    stream.seek(start)
                    header.evlrs = laspy.vlrs.vlrlist.VLRList.read_from(stream, 1, extended=True)
            yield reader
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:
        # Each of laspy's back ends has errors of its own, and a panic in lazrs is no Exception.
        raise InputError(f"{file} is truncated or not a LAS file ({error})") from error


def point_count(file: Path) -> int:
    with _opened(file) as reader:
        return int(reader.header.point_count)


def bounds(file: Path) -> Array:
    """(2, 3): the lowest and the highest corner, as the header states them."""
    with _opened(file) as reader:
        return np.array([reader.header.mins, reader.header.maxs])


def read(file: Path) -> Cloud:
    with collected():
        check_count(file, point_count(file))
    return joined(file, chunks(file))


def chunks(file: Path) -> Iterator[Cloud]:
    with _opened(file) as reader:
        header = reader.header
        count = 0
        names = [name.lower() if name in ("X", "Y", "Z") else name for name in header.point_format.dimension_names]
        described = "the LAS header and its coordinate system" if _projection_records(header) else "the LAS header"
        for chunk in reader.chunk_iterator(_CHUNK):
            with np.errstate(all="ignore"):
                fields = named_fields(file, names, [np.array(chunk[name]) for name in names])
            count += len(chunk)
            yield Cloud(fields, FORMAT, Original(header, dict(zip(fields, names, strict=True))), [described])
        if count < header.point_count:
            raise truncated(file)


def _settle_count(file: Path, header: Any, held: int | None) -> None:
    """`held` is how many points the file has room for, if they are not compressed."""
    if held is not None and held > header.point_count:
        warn_of_recount(file, header.point_count, held)
        header.point_count = held
    elif held is None and (by_return := int(sum(header.number_of_points_by_return))) > header.point_count > 0:
        warn(
            f"{file} states {header.point_count:,} points, which were read, but {by_return:,} returns; some may be lost"
        )
    refuse_empty(file, header.point_count)
    if held is not None and held < header.point_count:
        raise truncated(file)


def _projection_records(header: Any) -> dict[int, bytes]:
    found = (each for each in (*header.vlrs, *(header.evlrs or ())) if each.user_id == "LASF_Projection")
    return {each.record_id: each.record_data_bytes() for each in found}


def system_of(cloud: Cloud) -> System:
    found = _projection_records(cloud.extra.header)
    if text := found.get(_WKT_RECORD, b"").decode(errors="replace").strip("\0 "):
        try:
            return system_of_wkt(text)
        except (ValueError, ZeroDivisionError):
            warn("The units of the file's coordinate system cannot be read, so x, y and z are taken to share one")
    data = found.get(_GEOKEYS_RECORD, b"")
    entries = np.frombuffer(data, "<u2", len(data) // 8 * 4).reshape(-1, 4)[1:].tolist()
    return system_of_geokeys({key: value for key, location, _, value in entries if not location})


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    return write_chunks(path, [cloud], suffix, len(cloud), 0)


def write_chunks(path: Path, chunks: Iterable[Cloud], suffix: str, count: int, skipped: int) -> list[str]:
    """Write `count` points. The first `skipped` of each chunk are finite, and serve only to choose types and scales."""
    laspy = library(suffix)
    writer = None
    written = 0
    # Text in the header that is not ASCII is written back as the bytes that it was.
    settings = {"do_compress": suffix == ".laz", "closefd": False, "encoding_errors": "ignore"}
    with path.open("wb+") as stream, ExitStack() as stack:
        for chunk in chunks:
            header, points, lost = _encoded(laspy, chunk, None if writer is None else writer.header)
            with _writing():
                writer = writer or stack.enter_context(laspy.LasWriter(stream, header, **settings))
                writer.write_points(points[skipped:])
            written += len(points) - skipped
        with _writing():
            if writer is not None and header.version.minor >= 4 and header.evlrs:
                writer.write_evlrs(header.evlrs)
                if _is_waveforms(header.evlrs[0]):
                    writer.header.start_of_waveform_data_packet_record = writer.header.start_of_first_evlr
            stack.close()
    return [f"{count - written:,} points that are not finite"] * (written < count) + lost


@contextmanager
def _writing() -> Iterator[None]:
    from laspy import LaspyException

    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error
    except (LaspyException, UnicodeError, ValueError) as error:
        raise InputError(f"the input's LAS header cannot be written again ({error}); write PLY instead") from error


def _encoded(laspy: Any, cloud: Cloud, earlier: Any) -> tuple[Any, Any, list[str]]:
    """A header, the finite points' records, and what is lost. An `earlier` chunk's header gives the scales."""
    finite = finite_rows(cloud.points)
    lost = list[str]()
    if not finite.any():
        raise InputError("the cloud has no finite point, and LAS can hold no others")
    cloud = cloud if finite.all() else cloud.select(finite)
    lost += [f"the text in {name}" for name, values in cloud.fields.items() if is_text(values)]
    header, dimensions = _kept_header(cloud, lost) if cloud.format == FORMAT else _new_header(laspy, cloud)
    if earlier is not None:
        header.scales, header.offsets = earlier.scales, earlier.offsets
    columns = cloud.fields if cloud.format == FORMAT else _in_16_bits(cloud)
    columns = {name: values for name, values in columns.items() if not is_text(values) and name not in XYZ}
    stored = _in_dimensions(laspy, header, dimensions, columns)

    points = laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header)
    try:
        points.x, points.y, points.z = cloud.points.astype(float).T
    except OverflowError as error:
        raise InputError("the points have moved beyond what the LAS header's scale and offset can hold") from error
    if np.abs(np.stack([points.x, points.y, points.z], axis=1) - cloud.points).max() > header.scales.min() / 100:
        note(f"LAS holds whole numbers, so the coordinates are rounded to {header.scales.max():g}")
    if cloud.format != FORMAT:
        # LAS counts returns from 1.
        returns = np.maximum(stored.get("return_number", np.ones(len(cloud), np.uint8)), 1)
        stored = {"return_number": returns, "number_of_returns": returns} | stored
    for name, values in stored.items():
        points[name] = values
    return header, points, lost


def _is_waveforms(record: Any) -> bool:
    return bool(record.user_id == "LASF_Spec" and record.record_id == _WAVEFORM_RECORD)


def _kept_header(cloud: Cloud, lost: list[str]) -> Original:
    header = copy.deepcopy(cloud.extra.header)
    dimensions = dict(cloud.extra.dimensions)
    for listed in (header.vlrs, header.evlrs or []):
        for each in [each for each in listed if each.user_id == "copc"]:
            listed.remove(each)
            lost += ["the COPC index"] * ("the COPC index" not in lost)
    # PDAL reads extra dimensions only from LAS 1.4, which has every older point format.
    if header.version.minor < 4 and (set(cloud.fields) - set(dimensions) or header.evlrs):
        header.version = header.version._replace(minor=4)
    # The waveforms come first, and their place is known once the points are written.
    header.start_of_waveform_data_packet_record = 0
    if header.evlrs:
        header.evlrs.sort(key=lambda each: not _is_waveforms(each))
    if header.global_encoding.waveform_data_packets_external:
        lost.append("the waveforms in the WDP file, unless that is copied under the new name")
    # Normals are written as floats, whatever they were before.
    extra = set(header.point_format.extra_dimension_names)
    stale = [own for name, own in dimensions.items() if own in extra and (name in NORMAL or name not in cloud.fields)]
    if stale:
        header.remove_extra_dims(stale)
    return Original(header, dimensions)


def _new_header(laspy: Any, cloud: Cloud) -> Original:
    """LAS 1.4, with the finest step that spans the points."""
    header = laspy.LasHeader(point_format=6 if cloud.colors is None else 7, version="1.4")
    points = cloud.points.astype(float)
    # LAS 1.4 requires this flag of these point formats, even without a coordinate system.
    header.global_encoding.wkt = True
    step = 10.0 ** np.ceil(np.log10(max(np.ptp(points, axis=0).max(), 1e-9) / 2e9))
    header.scales = np.full(3, step)
    if cloud.units.centre is not None:
        header.scales[:2] = 10.0 ** np.ceil(np.log10(max(np.ptp(points[:, :2], axis=0).max(), 1e-3) / 2e9))
    header.offsets = np.rint((points.min(axis=0) + points.max(axis=0)) / (2e6 * header.scales)) * 1e6 * header.scales
    return Original(header, {})


def _in_16_bits(cloud: Cloud) -> dict[str, Array]:
    """The columns, with colours and an intensity from 0 to 1 as LAS has them. The exact intensity stays beside that."""
    columns, colours = cloud.columns(), cloud.colors
    if colours is not None:
        columns |= dict(zip(RGB, np.rint(colours * 65535).T, strict=True))
    intensity = columns.get("intensity", np.empty(0, int))
    if intensity.dtype.kind == "f" and not ((intensity < 0) | (intensity > 1)).any():
        columns[distinct([*columns, "intensity_value"])[-1]] = intensity
        columns["intensity"] = np.rint(np.nan_to_num(intensity) * 65535)
    return columns


def _in_dimensions(laspy: Any, header: Any, known: dict[str, str], columns: dict[str, Array]) -> dict[str, Array]:
    """The columns by their dimensions' names. Those that fit none of the header's are added to it."""
    own = {each.name: each for each in header.point_format.dimensions}
    stored, added = {}, {}
    for name, values in columns.items():
        dimension = own.get(known.get(name, name.lower()))
        if dimension is not None and dimension.name not in stored and _fits(values, dimension):
            stored[dimension.name] = (
                values if dimension.is_scaled else values.astype(np.dtype(dimension.dtype or "u1").base)
            )
        else:
            added[name] = values.astype({"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype))

    def spell(name: str) -> str:
        plain = "".join(map(_in_ascii, unicodedata.normalize("NFKD", name))).strip(" _") or "column"
        return f"{plain}_value" if plain.lower() in (*own, *XYZ) else plain

    normals = {name: known.get(name, f"Normal{name[1].upper()}") for name in NORMAL}
    others = [name for name in added if name not in NORMAL]
    spellings = (
        dict(zip(others, respelt(others, spell, _LONGEST_NAME, [*own, *normals.values()]), strict=True)) | normals
    )
    for name, values in added.items():
        kind = f"{values.shape[1]}{values.dtype.str[1:]}" if values.ndim == 2 else values.dtype
        header.add_extra_dim(laspy.ExtraBytesParams(spellings[name], kind))
        stored[spellings[name]] = values
    return stored


def _in_ascii(letter: str) -> str:
    """A Greek letter is spelt out, and any other that ASCII lacks is left out."""
    words = unicodedata.name(letter, "").lower().split()
    return letter if letter.isascii() else f"{words[-1]}_" if words[:1] == ["greek"] else ""


def _fits(values: Array, dimension: Any) -> bool:
    if values[0].size != dimension.num_elements:
        return False
    if values.ndim == 2 and values.dtype == np.dtype(dimension.dtype).base:
        return True
    if dimension.is_scaled or np.dtype(dimension.dtype or "u1").base.kind == "f":
        return True
    return bool(((values == np.rint(values)) & (values >= dimension.min) & (values <= dimension.max)).all())
