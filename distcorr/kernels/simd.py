"""Short vectors as values inside kernels, for loops that LLVM would not vectorise by itself.

They are LLVM's portable vectors: on a processor with narrower registers each becomes several instructions.
Offsets count elements of a C-ordered array, as if it were flat, and are not checked.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from distcorr.kernels.jit import inline

#: The float32 lanes of each of four running sums, such that all stay in registers. Results do not depend on it.
SUM_LANES = (
    64 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 16
)
MASK_LANES = 64  # The most lanes that `below` can report on.


@inline
def aligned(size: Any, dtype: Any) -> Any:
    """Zeros that start on a cache line. A vector that straddles two lines costs twice as much."""
    room = np.zeros(size + 16, dtype)
    start = (-np.int64(room.ctypes.data) % 64) // room.itemsize
    return room[start : start + size]


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, vector: Vector) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(vector).as_pointer())


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, vector.lanes), None))


def _load(_context: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` elements from `offset` on. `lanes` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, args[0], args[1], vector), align=1)

    return vector(array, types.intp, lanes), emit


def _store(_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, args[0], args[1], vector), align=1)

    return (types.void(array, types.intp, vector), emit) if array.dtype == vector.dtype else None


def _recast(_context: Any, value: Any, dtype: Any) -> Any:
    """The bits of a number or a vector, read as another type."""
    result = dtype.dtype
    if isinstance(value, Vector):
        result = Vector(result, value.lanes * value.dtype.bitwidth // result.bitwidth)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(value, dtype), emit


def _convert(_context: Any, value: Any, dtype: Any) -> Any:
    """`dtype(value)` for a number, or for a vector of integers that become floats or keep their width."""
    kind, many = dtype.dtype, isinstance(value, Vector)
    result = Vector(kind, value.lanes) if many else kind

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        if not many:
            return context.cast(builder, args[0], value, result)
        to_float = builder.sitofp if value.dtype.signed else builder.uitofp
        return (to_float if kind in types.real_domain else builder.bitcast)(args[0], context.get_value_type(result))

    return result(value, dtype), emit


def _square_root(_context: Any, vector: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind, name = args[0].type, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return vector(vector), emit


def _lanewise(operation: Any, result: Any = None) -> Any:
    """An intrinsic on two vectors, or on a vector and a number."""

    def typer(_context: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return operation(builder, *(_spread(context, builder, value, kind, vector) for value, kind in pairs))

        return (result or vector)(left, right), emit

    return intrinsic(typer)


def _mask_below(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(left.type.count))
    return builder.zext(bits, ir.IntType(64))


def _reduction(operation: Any) -> Any:
    """An intrinsic that folds a vector in halves down to one number."""

    def typer(_context: Any, vector: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            value, lanes = args[0], vector.lanes
            while lanes > 1:
                lanes //= 2
                index = ir.VectorType(cgutils.int32_t, lanes)
                halves = (index(list(range(start, start + lanes))) for start in (0, lanes))
                value = operation(builder, *(builder.shuffle_vector(value, value, half) for half in halves))
            return builder.extract_element(value, cgutils.int32_t(0))

        return vector.dtype(vector), emit

    return intrinsic(typer)


def _on_bits(operation: Any) -> Any:
    def typer(_context: Any, bits: Any) -> Any:
        return types.int64(types.int64), lambda _context, builder, _signature, args: operation(builder, args[0])

    return intrinsic(typer)


def _extreme(comparison: str) -> Any:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _arithmetic(instruction: str) -> Any:
    flags = ("contract",) if instruction.startswith("f") else ()
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=flags)


def _define(symbol: Any, instructions: dict[Any, str]) -> None:
    """Give vectors an operator, with an LLVM instruction for each type of lane."""
    intrinsics = {dtype: _lanewise(_arithmetic(instruction)) for dtype, instruction in instructions.items()}

    def choose(left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right
        apply = intrinsics.get(vector.dtype) if isinstance(vector, Vector) else None
        return None if apply is None else lambda left, right: apply(left, right)

    overload(symbol, strict=False, jit_options={"forceinline": True})(choose)


def _for(dtypes: Any, instruction: str) -> dict[Any, str]:
    return dict.fromkeys(dtypes, instruction)


_REAL, _WHOLE = types.real_domain, types.integer_domain
_define(operator.add, _for(_REAL, "fadd") | _for(_WHOLE, "add"))
_define(operator.sub, _for(_REAL, "fsub") | _for(_WHOLE, "sub"))
_define(operator.mul, _for(_REAL, "fmul") | _for(_WHOLE, "mul"))
_define(operator.truediv, _for(_REAL, "fdiv"))
_define(operator.and_, _for(_WHOLE, "and_"))
_define(operator.or_, _for(_WHOLE, "or_"))
_define(operator.xor, _for(_WHOLE, "xor"))
_define(operator.lshift, _for(_WHOLE, "shl"))
_define(operator.rshift, _for(types.signed_domain, "ashr") | _for(types.unsigned_domain, "lshr"))

load = intrinsic(prefer_literal=True)(_load)
store = intrinsic(_store)
recast = intrinsic(_recast)
convert = intrinsic(_convert)
square_root = intrinsic(_square_root)
maximum = _lanewise(_extreme(">"))
minimum = _lanewise(_extreme("<"))
below = _lanewise(_mask_below, types.int64)  # Bit i says whether lane i is below the other argument.
largest = _reduction(_extreme(">"))
smallest = _reduction(_extreme("<"))
total = _reduction(_arithmetic("fadd"))
count_bits = _on_bits(lambda builder, bits: builder.ctpop(bits))
lowest_bit = _on_bits(lambda builder, bits: builder.cttz(bits, cgutils.false_bit))
