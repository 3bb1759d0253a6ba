"""The LZF compression of a PCD. Its Python bindings have no wheels for most systems.

A control byte below 32 starts that many literals, plus one. Any other holds a match's length and distance.
"""

from typing import Any

import numpy as np

from ...jit.compiled import compiled
from ...support.validation import Array

# The LZF format's limits, in bytes: on a literal run, on a match, and on the distance to a match.
_LONGEST_RUN = 32
_LONGEST_MATCH = 264
_FURTHEST = 8192


@compiled
def decompress(data: Array, result: Array) -> bool:
    """Whether the data filled `result` exactly."""
    read: Any = 0
    written: Any = 0
    while read < len(data):
        control = np.int64(data[read])
        read = read + 1
        if control < _LONGEST_RUN:
            length = control + 1
            if read + length > len(data) or written + length > len(result):
                return False
            for k in range(length):
                result[written + k] = data[read + k]
            read += length
        else:
            length = (control >> 5) + 2
            if read + (length == 9) >= len(data):
                return False
            if length == 9:
                length = length + np.int64(data[read])
                read = read + 1
            source = written - ((control & 31) << 8) - np.int64(data[read]) - 1
            read = read + 1
            if source < 0 or written + length > len(result):
                return False
            for k in range(length):
                result[written + k] = result[source + k]
        written += length
    return written == len(result)


@compiled
def compress(data: Array) -> Array:
    result = np.empty(len(data) + len(data) // 16 + 8, np.uint8)
    seen = np.full(1 << 16, -_FURTHEST - 1, np.int64)
    read = written = run = 0
    while read < len(data):
        length = back = 0
        if read + 2 < len(data):
            key = np.int64(data[read]) << 16 | np.int64(data[read + 1]) << 8 | np.int64(data[read + 2])
            key = key * 2654435761 >> 16 & 0xFFFF
            back = read - seen[key]
            seen[key] = read
            most = min(_LONGEST_MATCH, len(data) - read) if back <= _FURTHEST else 0
            while length < most and data[read + length] == data[read + length - back]:
                length += 1
        if length >= 3:
            result[written] = min(length - 2, 7) << 5 | (back - 1) >> 8
            if length >= 9:
                written += 1
                result[written] = length - 9
            result[written + 1] = (back - 1) & 255
            read = read + length
            written = written + 2
            run = 0
        else:
            written += run == 0
            result[written] = data[read]
            result[written - run - 1] = run
            read = read + 1
            written = written + 1
            run = (run + 1) % _LONGEST_RUN
    return result[:written]
