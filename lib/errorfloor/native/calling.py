"""Calling a SIMD function that `native.build` has compiled to machine code, by its address, from Numba code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _call_kernel(_context: Any, _address: Any, _table: Any, _argument: Any) -> Any:
    """Return the signature and the code generator of the Numba intrinsic `call_kernel`.

    The generated code takes its first argument as the address of a function, and calls that function with the other
    two. All three arguments and the result are 64-bit integers.
    """

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kernel = builder.inttoptr(arguments[0], ir.FunctionType(word, [word, word]).as_pointer())
        return builder.call(kernel, arguments[1:])

    return types.int64(types.int64, types.int64, types.int64), emit


call_kernel: Any = intrinsic(_call_kernel)
"""In Numba code, `call_kernel(address, table, argument)` runs the kernel at `address` and returns its integer result.

`table` is the address of the kernel's table of 64-bit arguments, and `argument` is one more integer for the kernel.
"""
