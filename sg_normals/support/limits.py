"""How large an input may be. Each limit is far above real use, and is checked before any work is done."""

from ..errors import InputError

MAX_PIXELS = 16384 * 16384
MAX_MASKED_PIXELS = 100_000_000
MAX_POINTS = 500_000_000
MAX_FACES = 50_000_000
MAX_NEIGHBORS = 10_000
MAX_PHOTOGRAPHS = 4096
IN_TILES = "process its file in tiles, with normals_in_tiles or the command"


def refuse_past(limit: int, count: int, what: str, advice: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}; {advice}")


def check_image_size(name: object, height: int, width: int) -> None:
    if height * width > MAX_PIXELS:
        raise InputError(
            f"{name} is too large: {width} x {height} pixels is past the limit of 16384 x 16384; reduce it"
        )
