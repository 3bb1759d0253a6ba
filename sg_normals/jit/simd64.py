"""A numba type of eight float64 values that stands in for one number, so one function fits one patch or eight.

A small fit is a chain of divisions and roots, each of which waits for the last. Eight take little longer than one.
Arithmetic works as on numbers. In place of `if`, `max` and `np.sqrt`, code for both uses the functions here.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array

BATCH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), BATCH)
_BYTES = 8 * BATCH


class _BatchType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Batch")

    def unify(self, _: Any, other: Any) -> Any:
        """A sum that starts as 0.0 becomes a batch."""
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


_BATCH = _BatchType()


@register_model(_BatchType)
class _BatchModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


@lower_cast(types.Number, _BatchType)
def _repeated(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, kind, types.float64)
    index = ir.IntType(32)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, BATCH)([0] * BATCH))


def _common(*kinds: Any) -> Any:
    return _BATCH if _BATCH in kinds else types.float64


def _generator(build: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common(*signature.args)
        given = zip(values, signature.args, strict=True)
        return build(builder, *(context.cast(builder, value, kind, common) for value, kind in given))

    return generate


def _define_operator(instruction: str, *symbols: Any) -> None:
    generate = _generator(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]))
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda x, y: _BATCH if _BATCH in (x, y) else None)
        for kinds in ((_BatchType, _BatchType), (_BatchType, types.Number), (types.Number, _BatchType)):
            lower_builtin(symbol, *kinds)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)
type_callable(operator.neg)(lambda _: lambda x: _BATCH if x == _BATCH else None)
lower_builtin(operator.neg, _BatchType)(_generator(lambda builder, x: builder.fneg(x)))


def _sqrt(builder: Any, x: Any) -> Any:
    name = f"llvm.sqrt.v{BATCH}f64" if x.type == _DOUBLES else "llvm.sqrt.f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(x.type, [x.type]), name), [x])


def _select(builder: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), then, otherwise)


def _any_above(builder: Any, x: Any, y: Any) -> Any:
    bits = ir.IntType(BATCH if x.type == _DOUBLES else 1)
    return builder.icmp_unsigned("!=", builder.bitcast(builder.fcmp_ordered(">", x, y), bits), bits(0))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _common(x)(x), _generator(_sqrt)


@intrinsic
def if_above(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then if x > y else otherwise`."""
    return _common(x, y, then, otherwise)(x, y, then, otherwise), _generator(_select)


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    return _common(x, y)(x, y), _generator(lambda builder, x, y: _select(builder, x, y, x, y))


@intrinsic
def any_above(_: Any, x: Any, y: Any) -> Any:
    return types.boolean(x, y), _generator(_any_above)


@intrinsic
def as_batches(_: Any, array: Any) -> Any:
    """A view of a C-contiguous (..., BATCH) float64 array, whose elements are batches."""
    if array.dtype != types.float64 or array.layout != "C":
        return None
    result = types.Array(_BATCH, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given, view = (
            context.make_array(array)(context, builder, values[0]),
            context.make_array(result)(context, builder),
        )
        populate_array(
            view,
            data=builder.bitcast(given.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, given.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, given.strides)[:-1],
            itemsize=_BYTES,
            meminfo=given.meminfo,
        )
        return impl_ret_borrowed(context, builder, result, view._getvalue())

    return result(array), generate


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any, vector: Any) -> Any:
    """A pointer to the `row`-th `vector` of a C-contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@intrinsic
def transpose_block(_: Any, blocks: Any, index: Any, rows: Any) -> Any:
    """`rows[:] = blocks[index].T`, from (K, BATCH, BATCH) float64 to (BATCH, BATCH) float32."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        doubles, floats = (ir.VectorType(each, BATCH**2) for each in (ir.DoubleType(), ir.FloatType()))
        block = builder.load(_row(context, builder, blocks, values[0], values[1], doubles), align=8)
        block = builder.fptrunc(block, floats)
        places = [row + BATCH * column for row in range(BATCH) for column in range(BATCH)]
        block = builder.shuffle_vector(block, block, ir.VectorType(ir.IntType(32), BATCH**2)(places))
        builder.store(block, _row(context, builder, rows, values[2], ir.IntType(32)(0), floats), align=4)

    return types.none(blocks, types.intp, rows), generate


def _row_operation(*, adds: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        floats = ir.VectorType(ir.FloatType(), BATCH)
        target = _row(context, builder, signature.args[0], values[0], values[1], floats)
        value = builder.load(_row(context, builder, signature.args[2], values[2], values[3], floats), align=4)
        builder.store(builder.fadd(builder.load(target, align=4), value) if adds else value, target, align=4)

    return intrinsic(
        lambda _, target, row, source, other: (types.none(target, types.intp, source, types.intp), generate)
    )


# `target[row] += source[other]` and `target[row] = source[other]`, for (N, BATCH) float32 arrays.
add_row = _row_operation(adds=True)
copy_row = _row_operation(adds=False)


if config.DISABLE_JIT:
    from .simd_numpy import BATCHES

    globals().update(BATCHES)
