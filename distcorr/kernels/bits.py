"""Reinterpreting floats as integers and back, which Numba's own syntax cannot vectorise."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic


def _reinterpretation(source: Any, target: Any) -> Any:
    def typer(_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


bits_of_float32 = _reinterpretation(types.float32, types.int32)
float32_of_bits = _reinterpretation(types.int32, types.float32)
float64_of_bits = _reinterpretation(types.int64, types.float64)
