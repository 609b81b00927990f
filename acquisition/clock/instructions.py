"""Processor instructions that numba has no public name for, in forms that work on every processor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

LANES = 8
GROUP = np.uint64(64)  # as many as a mask has bits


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
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return mask(mask), generate


def _unequal(_: Any, source: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin = builder.gep(context.make_array(source)(context, builder, arguments[0]).data, [arguments[1]])
        vector = ir.VectorType(context.get_value_type(source.dtype), int(GROUP))
        values = builder.load(builder.bitcast(origin, vector.as_pointer()), align=4)
        one = builder.insert_element(
            vector(None), context.cast(builder, arguments[2], value, source.dtype), ir.IntType(32)(0)
        )
        everywhere = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), int(GROUP))(None))
        return builder.bitcast(builder.icmp_signed("!=", values, everywhere), ir.IntType(int(GROUP)))

    return types.uint64(source, start, value), generate


def _sift(_: Any, source: Any, start: Any, mask: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin, end = (
            builder.gep(context.make_array(kind)(context, builder, arguments[k]).data, [arguments[k + 1]])
            for kind, k in ((source, 0), (target, 3))
        )
        bits, number = builder.trunc(arguments[2], ir.IntType(LANES)), context.get_value_type(source.dtype)
        count = arguments[4].type
        if "+avx512vl" in context.codegen().magic_tuple()[2]:
            vector, flags = ir.VectorType(number, LANES), ir.VectorType(ir.IntType(1), LANES)
            name = f"llvm.x86.avx512.mask.compress.v{LANES}i{number.width}"
            compress = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(vector, [vector, vector, flags]), name
            )
            values = builder.load(builder.bitcast(origin, vector.as_pointer()), align=4)
            kept = builder.call(compress, [values, values, builder.bitcast(bits, flags)])
            builder.store(kept, builder.bitcast(end, vector.as_pointer()), align=4)
        else:  # writing every one and keeping some is quicker than a branch that cannot be predicted
            for lane in range(LANES):
                builder.store(builder.load(builder.gep(origin, [count(lane)])), end)
                chosen = builder.and_(builder.lshr(bits, bits.type(lane)), bits.type(1))
                end = builder.gep(end, [builder.zext(chosen, count)])
        return builder.add(arguments[4], builder.zext(builder.ctpop(bits), count))

    return place(source, start, mask, target, place), generate


prefetch: Callable[[NDArray[Any], np.uint64 | int], None] = intrinsic(_prefetch)
"""A hint that this element is needed soon. It reads nothing, so the index may be past the end."""

lowest_bit: Callable[[np.uint64], np.uint64] = intrinsic(_lowest_bit)
"""The place of the lowest bit that is set. There must be one."""

unequal: Callable[[NDArray[Any], Any, int], np.uint64] = intrinsic(_unequal)
"""unequal(source, start, value): a bit for each of `GROUP` integers from `start`, 0 if it is `value`."""

sift: Callable[..., np.uint64] = intrinsic(_sift)
"""sift(source, start, mask, target, place): of `LANES` integers from `start`, copies those whose bit is set
to `place`, and returns the place after them. It may spoil the target up to `LANES` from `place`."""
