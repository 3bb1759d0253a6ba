"""For `downscale`: averaging heights into blocks, and enlarging the cascade's result without blurring outlines."""

from ..jit.compiled import compiled, inlined
from ..jit.simd32 import (
    WIDTH,
    Lanes,
    floor,
    is_less,
    is_number,
    lane_numbers,
    load,
    load_every_other,
    load_halves_up,
    load_spaced,
    maximum,
    minimum,
    or_else,
    permuted,
    positive_bits,
    splat,
    store,
)
from ..support.validation import Array
from .cascade import model
from .cascade.grids import PLANE, Footprint, Grid, footprint_at, place
from .heights import BORDER_COLUMNS, BORDER_ROWS, inside_of, new_heights

# A pixel starts to distrust a block's plane at this squared misfit in the block's footprints, plus so many times the
# block's residual.
CLEAN_TOLERANCE = 0.25
TOLERANCE_PER_RESIDUAL = 2.0
# Added to the bilinear weights, so that a block beside a pixel can serve when its own lies across a jump.
LEAST_BILINEAR_WEIGHT = 1e-3
# The cascade's code for an error of 45 degrees, which a pixel gets if no block is on its surface.
UNSURE = 1.9


@inlined
def _block_pixels(heights: Array, at: int, factor: int) -> Lanes:
    return load_every_other(heights, at) if factor == 2 else load_spaced(heights, at, factor)


def shrunk(heights: Array, factor: int, footprint: Footprint) -> Array:
    """The mean of each block's pixels that are on its nearest surface. Both images have their borders."""
    small = new_heights(*(-(-side // factor) for side in inside_of(heights).shape))[0]
    _shrink(heights, small, factor, footprint)
    return small


@compiled
def _shrink(heights: Array, small: Array, factor: int, footprint: Footprint) -> None:
    pitch = heights.shape[1]
    columns = small.shape[1] - 2 * BORDER_COLUMNS
    for v in range(len(small) - 2 * BORDER_ROWS):
        rows = min(factor, len(heights) - 2 * BORDER_ROWS - v * factor)
        for u in range(0, columns, WIDTH):
            corner = (v * factor + BORDER_ROWS) * pitch + BORDER_COLUMNS + u * factor
            nearest = splat(3e38)
            for row in range(rows):
                for column in range(factor):
                    nearest = minimum(_block_pixels(heights, corner + row * pitch + column, factor), nearest)
            limit = footprint_at(footprint, nearest, splat(1)) * (model.JUMP * factor / 2)
            total = count = splat(0)
            for row in range(rows):
                for column in range(factor):
                    behind = _block_pixels(heights, corner + row * pitch + column, factor) - nearest
                    is_used = is_less(behind, limit)
                    total += or_else(behind, 0.0) * is_used
                    count += is_used
            # A block without pixels, or past the row's end, is 0 / 0.
            is_inside = is_less(lane_numbers() + u, columns)
            mean = nearest + (total * is_inside) / (count * is_inside)
            store(small, (v + BORDER_ROWS) * small.shape[1] + BORDER_COLUMNS + u, mean)


@inlined
def _gentler_slope(heights: Array, at: int, stride: int, width: Lanes) -> Lanes:
    """The smaller of a pixel's two one-sided differences, or zero if both are jumps."""
    ahead = or_else(load(heights, at + stride) - load(heights, at), width * model.LONGEST)
    behind = or_else(load(heights, at) - load(heights, at - stride), width * model.LONGEST)
    takes_ahead = is_less(maximum(ahead, 0.0 - ahead), maximum(behind, 0.0 - behind))
    slope = ahead * takes_ahead + behind * (1.0 - takes_ahead)
    return or_else(slope * is_less(maximum(slope, 0.0 - slope), width * model.JUMP), 0.0)


@inlined
def _of_blocks(values: Array, at: int, cell: Lanes, factor: int) -> Lanes:
    """For each pixel, the value of the block that `cell` names. The usual factor has a quicker, fixed pattern."""
    return load_halves_up(values, at) if factor == 2 else permuted(load(values, at), cell)


@compiled
def enlarge(
    heights: Array, blocks: Grid, result: Grid, factor: int, first: int, last: int, footprint: Footprint
) -> None:
    """Write the height, slopes and first context of rows of `result`, from the four blocks around each pixel.

    Each block's plane counts bilinearly, and by how well it predicts the pixel's measured height.
    """
    pitch = result.values.shape[2]
    source = blocks.values
    source_pitch = source.shape[2]
    centre = (factor - 1) / 2
    for v in range(first, last):
        top = (2 * v - factor + 1) // (2 * factor)
        down = (v - centre) / factor - top
        for u in range(0, result.width, WIDTH):
            at = (v + BORDER_ROWS) * heights.shape[1] + BORDER_COLUMNS + u
            present = is_number(load(heights, at))
            measured = or_else(load(heights, at), 0.0)
            width = footprint_at(footprint, measured, present)
            scale = 1.0 / (width * factor)
            left = (2 * u - factor + 1) // (2 * factor)
            position = (lane_numbers() + (u - centre - left * factor)) / factor
            cell = floor(position)
            across = position - cell
            total = move = slope_u = slope_v = context = splat(0)
            for row in range(2):
                for column in range(2):
                    start = place(blocks, top + row, left + column)
                    its_slope_u = _of_blocks(source, start + PLANE.slope_u * source_pitch, cell, factor)
                    its_slope_v = _of_blocks(source, start + PLANE.slope_v * source_pitch, cell, factor)
                    residual = _of_blocks(source, start + PLANE.residual * source_pitch, cell, factor)
                    misfit = _of_blocks(source, start + PLANE.height * source_pitch, cell, factor) - measured
                    misfit += its_slope_u * (across - column) + its_slope_v * (down - row)
                    square = minimum((misfit * scale) * (misfit * scale), model.LONGEST**2)
                    jump = residual * model.JUMP_PER_RESIDUAL + (model.JUMP / factor) ** 2
                    weight = is_less(square, minimum(jump, model.LARGEST_JUMP**2))
                    weight *= _of_blocks(source, start + PLANE.present * source_pitch, cell, factor)
                    bilinear = (across if column else 1.0 - across) * (down if row else 1 - down)
                    tolerance = residual * TOLERANCE_PER_RESIDUAL + CLEAN_TOLERANCE
                    trust = tolerance / (tolerance + square)
                    weight *= (bilinear + LEAST_BILINEAR_WEIGHT) * trust * trust
                    total += weight
                    move += weight * misfit
                    slope_u += weight * its_slope_u
                    slope_v += weight * its_slope_v
                    context += weight * _of_blocks(source, start + PLANE.context * source_pitch, cell, factor)
            is_alone = 1.0 - is_less(0.0, total)
            share = 1.0 / (total + is_alone)
            slope_u *= share * (1 / factor)
            slope_v *= share * (1 / factor)
            if positive_bits(is_alone * present):
                slope_u += is_alone * _gentler_slope(heights, at, 1, width)
                slope_v += is_alone * _gentler_slope(heights, at, heights.shape[1], width)
            target = place(result, v, u)
            store(result.values, target + PLANE.height * pitch, measured + move * share)
            store(result.values, target + PLANE.slope_u * pitch, slope_u)
            store(result.values, target + PLANE.slope_v * pitch, slope_v)
            store(result.values, target + PLANE.context * pitch, context * share + is_alone * UNSURE)
