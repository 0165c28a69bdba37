"""Calling a kernel of `native.build` from Numba's compiled code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _call_kernel(_context: Any, _address: Any, _table: Any, _argument: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kernel = builder.inttoptr(arguments[0], ir.FunctionType(word, [word, word]).as_pointer())
        return builder.call(kernel, arguments[1:])

    return types.int64(types.int64, types.int64, types.int64), emit


call_kernel: Any = intrinsic(_call_kernel)
"""`call_kernel(address, table, argument)`, all of which are integers."""
