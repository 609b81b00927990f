"""Two processor instructions that numba has no public name for. LLVM gives them on every processor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        for_reading, keep_close, is_data = flag(0), flag(3), flag(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, for_reading, keep_close, is_data])

    return types.void(array, index), generate


def _lowest_bit(_: Any, mask: Any) -> Any:
    return mask(mask), lambda _context, builder, _signature, arguments: builder.cttz(
        arguments[0], ir.IntType(1)(0)
    )


prefetch: Callable[[NDArray[Any], np.uint64 | int], None] = intrinsic(_prefetch)
"""A hint that this element is needed soon. It reads nothing, so the index may be past the end."""

lowest_bit: Callable[[np.uint64], np.uint64] = intrinsic(_lowest_bit)
"""The place of the lowest bit that is set."""
