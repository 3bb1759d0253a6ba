"""A numba type that holds 16 float32 values, so that a loop over pixels handles 16 at a time.

The compiler vectorises only short, simple loops by itself. With this type a long one reads like scalar code, and LLVM
splits each operation into whatever vector instructions the processor has. Loads and stores are not bounds-checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_ONES = _FLOATS([1.0] * WIDTH)
_ZEROS = _FLOATS([0.0] * WIDTH)
_INDEX = ir.IntType(64)
# Where numba keeps the address of an array's values.
_DATA_FIELD = models.ArrayModel(default_manager, types.float32[::1]).get_field_position("data")
# So many sums keep the processor busy, and still fit into AVX2's registers.
_SUMS_AT_ONCE = 6
# Of an IEEE 754 single-precision number.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
# A polynomial for (2^x - 1) / x on 0..1, highest power first. It is within 2e-4.
_EXP2_SERIES = (0.0782679, 0.2263077, 0.6954244)

# For annotations.
Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _shuffled(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, _INTEGERS(list(places)))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number is repeated in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _generator(build: Callable[..., Any], *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return build(builder, *(_as_lanes(context, builder, *each) for each in zip(values, kinds, strict=True)))

    return _LANES(*kinds), generate


def _unary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: _generator(build, x))


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: _generator(build, x, y))


def _define_operator(instruction: str, *symbols: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y = (_as_lanes(context, builder, *each) for each in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(x, y, flags=["contract"])

    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda x, y: _LANES if _LANES in (x, y) else None)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *kinds)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _llvm_function(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [x])


def _series(builder: Any, coefficients: Sequence[float], x: Any, constant: Any) -> Any:
    total = _FLOATS([coefficients[0]] * WIDTH)
    for term in (*(_FLOATS([each] * WIDTH) for each in coefficients[1:]), constant):
        total = builder.fadd(builder.fmul(total, x, flags=["contract"]), term, flags=["contract"])
    return total


def _exp2(builder: Any, x: Any) -> Any:
    whole = _llvm_function(builder, "floor", x)
    mantissa = _series(builder, _EXP2_SERIES, builder.fsub(x, whole), _ONES)
    exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(mantissa, _INTEGERS), exponent), _FLOATS)


def _from_each_lane(builder: Any, value_of: Callable[[Any], Any]) -> Any:
    result = _FLOATS(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        result = builder.insert_element(result, value_of(lane), lane)
    return result


def _permuted(builder: Any, x: Any, places: Any) -> Any:
    places = builder.fptosi(places, _INTEGERS)
    return _from_each_lane(builder, lambda lane: builder.extract_element(x, builder.extract_element(places, lane)))


def _greater(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _sums_of_four(builder: Any, x: Any) -> Any:
    for bit in (1, 2):
        x = builder.fadd(x, _shuffled(builder, x, x, [lane ^ bit for lane in range(WIDTH)]))
    return x


splat = _unary(lambda builder, x: x)
sqrt = _unary(lambda builder, x: _llvm_function(builder, "sqrt", x))
absolute = _unary(lambda builder, x: _llvm_function(builder, "fabs", x))
floor = _unary(lambda builder, x: _llvm_function(builder, "floor", x))
# Each lane gets the sum of its group of four.
sums_of_four = _unary(_sums_of_four)
# Each lane takes the lane of `x` that `y` names.
permuted = _binary(_permuted)
# The whole number that has the bits of `x`.
bits_as_number = _unary(lambda builder, x: builder.sitofp(builder.bitcast(x, _INTEGERS), _FLOATS))
# For powers between -126 and 127.
exp2 = _unary(_exp2)
# 0 for NaN, and 1 for any other number.
is_number = _unary(lambda builder, x: builder.uitofp(builder.fcmp_ordered("ord", x, x), _FLOATS))
# 1 where `x` is less than `y`, and else 0.
is_less = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), _ONES, _ZEROS))
# These three give `y` where `x` is NaN.
or_else = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("ord", x, x), x, y))
maximum = _binary(_greater)
minimum = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(builder.extract_value(values[0], _DATA_FIELD), [index]), _FLOATS.as_pointer())


def _is_flat(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.layout == "C"


def _loader(places: Sequence[int]) -> Any:
    """A function of a C-contiguous float32 array and a flat index, which takes the values at `places` from there on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        first = builder.load(address, align=4)
        second = builder.load(builder.gep(address, [ir.IntType(32)(1)]), align=4) if max(places) >= WIDTH else first
        return _shuffled(builder, first, second, places)

    return intrinsic(lambda _, array, index: (_LANES(array, index), generate) if _is_flat(array) else None)


load = _loader(range(WIDTH))
load_one = _loader([0] * WIDTH)
load_every_other = _loader(range(0, 2 * WIDTH, 2))
load_halves_down = _loader([lane // 2 for lane in range(WIDTH)])
load_halves_up = _loader([(lane + 1) // 2 for lane in range(WIDTH)])


@intrinsic
def load_spaced(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """As `load`, with `stride` between the values. Past the array's end, its last value is repeated."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        last = builder.sub(source.nitems, source.nitems.type(1))

        def value_of(lane: Any) -> Any:
            at = builder.add(values[1], builder.mul(values[2], builder.zext(lane, last.type)))
            return builder.load(
                builder.gep(source.data, [builder.select(builder.icmp_signed("<", at, last), at, last)])
            )

        return _from_each_lane(builder, value_of)

    return (_LANES(array, types.intp, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _as_lanes(context, builder, values[2], value)
        builder.store(lanes, _address(context, builder, signature, values), align=4)

    return (types.none(array, index, value), generate) if _is_flat(array) else None


def _row_address(builder: Any, work: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(builder.extract_value(work, _DATA_FIELD), _FLOATS.as_pointer()), [row])


@intrinsic
def get(_: Any, work: Any, row: Any) -> Any:
    """A row of a float32 `work` array of (rows, 16). As a plain function, it would slow compiling."""
    return _LANES(work, types.intp), lambda _, builder, __, values: builder.load(
        _row_address(builder, *values), align=4
    )


@intrinsic
def put(_: Any, work: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_address(builder, *values[:2]), align=4)

    return types.none(work, types.intp, _LANES), generate


def dense_layer(shape: tuple[int, int], *, relu: bool) -> Any:
    """A function `(work, inputs, outputs, weights, at)` for one layer of a network, written out without loops.

    `work` has rows of 16 values, and `inputs` and `outputs` are first rows in it. From `at` on, `weights` holds a
    matrix of this `shape`, with its biases last.
    """
    rows, stride = shape

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        inputs, outputs = (_row_address(builder, values[0], row) for row in values[1:3])
        matrix = builder.gep(builder.extract_value(values[3], _DATA_FIELD), [values[4]])

        def weight(row: int, column: int) -> Any:
            number = builder.load(builder.gep(matrix, [_INDEX(row * stride + column)]))
            return _as_lanes(context, builder, number, types.float32)

        for first in range(0, rows, _SUMS_AT_ONCE):
            sums = {row: weight(row, stride - 1) for row in range(first, min(first + _SUMS_AT_ONCE, rows))}
            for column in range(stride - 1):
                value = builder.load(builder.gep(inputs, [_INDEX(column)]), align=4)
                for row, total in sums.items():
                    product = builder.fmul(value, weight(row, column), flags=["contract"])
                    sums[row] = builder.fadd(total, product, flags=["contract"])
            for row, total in sums.items():
                result = _greater(builder, total, _ZEROS) if relu else total
                builder.store(result, builder.gep(outputs, [_INDEX(row)]), align=4)

    return intrinsic(
        lambda _, work, inputs, outputs, weights, at: (
            types.none(work, types.intp, types.intp, weights, types.intp),
            generate,
        )
    )


@intrinsic
def lane_numbers(_: Any) -> Any:
    return _LANES(), lambda *_: _FLOATS([float(lane) for lane in range(WIDTH)])


@intrinsic
def odd_lanes(_: Any) -> Any:
    return _LANES(), lambda *_: _FLOATS([float(lane % 2) for lane in range(WIDTH)])


@intrinsic
def positive_bits(_: Any, x: Any) -> Any:
    """An integer with a bit set for each lane that is above zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">", values[0], _ZEROS), ir.IntType(WIDTH))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(x), generate


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


if config.DISABLE_JIT:
    from .simd_numpy import LANES

    globals().update(LANES)
