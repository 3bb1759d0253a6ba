"""LAS and LAZ, through laspy. Normals are the extra dimensions NormalX, NormalY and NormalZ, as in PDAL."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.notices import note
from ...support.validation import Array
from .cloud import NORMAL, RGB, XYZ, Cloud, check_count, named_fields, truncated

_INSTALL = 'install it with: pip install "laspy[lazrs]"'
_LONGEST_NAME = 32


def library(suffix: str) -> Any:
    try:
        import laspy
    except ImportError as error:
        raise InputError(f"LAS and LAZ files need laspy; {_INSTALL}") from error
    if suffix == ".laz" and not laspy.LazBackend.detect_available():
        raise InputError(f"LAZ files need lazrs; {_INSTALL}")
    return laspy


def read(file: Path) -> Cloud:
    laspy = library(file.suffix.lower())
    try:
        with laspy.open(file) as reader:
            header = reader.header
            check_count(file, count := header.point_count)
            needed = header.offset_to_point_data + count * header.point_format.size
            if not header.are_points_compressed and file.stat().st_size < needed:
                raise truncated(file)
            data = reader.read()
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Each of laspy's back ends has errors of its own.
        raise InputError(f"{file} is truncated or not a LAS file ({error})") from error
    names = [name.lower() if name in "XYZ" else name for name in data.point_format.dimension_names]
    has_crs = any(each.user_id == "LASF_Projection" for each in (*header.vlrs, *(header.evlrs or ())))
    held = ["the LAS header" + " and its coordinate system" * has_crs]
    return Cloud(named_fields(file, names, [np.asarray(data[name]) for name in names]), "las", data, held)


def write(path: Path, cloud: Cloud, suffix: str) -> list[str]:
    laspy, lost = library(suffix), list[str]()
    if cloud.format == "las":
        data = cloud.extra
        spelt = {
            name.lower().replace("_", "").replace("normal", "n"): name
            for name in data.point_format.extra_dimension_names
        }
        if stale := [spelt[name] for name in NORMAL if name in spelt]:
            data.remove_extra_dims(stale)
        added = {spelt.get(name, f"Normal{name[1].upper()}"): cloud.fields[name] for name in NORMAL}
        for records in (data.header.vlrs, data.header.evlrs or []):
            for each in [each for each in records if each.user_id == "copc"]:
                records.remove(each)
                lost = ["the COPC index"]
    else:
        data, added = _new(laspy, cloud, lost)
    data.add_extra_dims([laspy.ExtraBytesParams(name, values.dtype) for name, values in added.items()])
    for name, values in added.items():
        data[name] = values
    with path.open("wb+") as stream:
        try:
            data.write(stream, do_compress=suffix == ".laz")
        except RuntimeError as error:
            raise OSError(str(error)) from error
    return lost


def _new(laspy: Any, cloud: Cloud, lost: list[str]) -> tuple[Any, dict[str, Array]]:
    """LAS 1.4 with the columns that fit its own dimensions, and the other columns."""
    finite = np.isfinite(cloud.points).all(axis=1)
    if not finite.any():
        raise InputError("the cloud has no finite point, and LAS can hold no others")
    lost += [f"{np.count_nonzero(~finite):,} points that are not finite"] * (not finite.all())
    points, columns = cloud.points[finite].astype(float), {name: each[finite] for name, each in cloud.columns().items()}
    header = laspy.LasHeader(point_format=7 if all(name in columns for name in RGB) else 6, version="1.4")
    step = 10.0 ** np.ceil(np.log10(max(np.ptp(points, axis=0).max(), 1e-9) / 2e9))
    header.scales = [step] * 3
    header.offsets = np.rint((points.min(axis=0) + points.max(axis=0)) / (2e6 * step)) * 1e6 * step
    data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(points), header=header))
    data.x, data.y, data.z = points.T
    if np.abs(data.xyz - points).max() > step / 100:
        note(f"LAS holds whole numbers, so the coordinates are rounded to {step:g}")
    own, added = {each.name: each for each in header.point_format.dimensions}, {}
    for name, values in columns.items():
        if values.dtype.kind not in "biuf":
            lost.append(f"the text in {name}")
        elif name in NORMAL:
            added[f"Normal{name[1].upper()}"] = values
        elif name not in XYZ:
            if name in RGB and (values.dtype == np.uint8 or (values.dtype.kind == "f" and values.max() <= 1)):
                # LAS colours span 16 bits.
                values = np.rint(np.nan_to_num(values) * (257.0 if values.dtype == np.uint8 else 65535.0))
            place = own.get(name.lower())
            if place and (
                name.lower() == "gps_time" or ((values % 1 == 0) & (values >= place.min) & (values <= place.max)).all()
            ):
                data[place.name] = values.astype(place.dtype or np.uint8)
            else:
                spelling = (f"{name}_value" if place else name).encode("ascii", "replace")[:_LONGEST_NAME].decode()
                added[spelling] = values.astype(np.uint8) if values.dtype == bool else values
    return data, added
