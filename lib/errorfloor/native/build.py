"""Compile vector kernels with LLVM, and cache their machine code on disk.

A kernel is a Python function that is written with the operations of `native.vector`. Running it once, which is called
tracing, records LLVM instructions. The decoders, the channels and the importance sampler build their inner loops here.
"""

import contextlib
import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from errorfloor.files import replacing
from errorfloor.native import target
from errorfloor.native.vector import BUILDER, I64, Value

Kernel = Callable[[Value, Value], Value | None]
"""A kernel takes the address of a table of 64-bit arguments and one more integer. It may return an integer."""

_log = logging.getLogger(__name__)
_lock = threading.Lock()
_engines: list[Any] = []  # every LLVM execution engine is kept, since its machine code is freed with it


def build(kernels: Sequence[Kernel]) -> tuple[int, ...]:
    """Compile Python functions that are written with `native.vector`, and return the machine address of each.

    The disk cache is keyed by the LLVM instructions themselves and by the CPU, so it cannot go stale.
    """
    with _lock:
        text = _trace(kernels)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(target.TRIPLE).create_target_machine(
            cpu=target.CPU, features=target.FEATURES, opt=3, jit=True
        )
        code = _object_code(text, machine)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return tuple(engine.get_function_address(f"kernel{index}") for index in range(len(kernels)))


def _trace(kernels: Sequence[Kernel]) -> str:
    """Run each Python kernel once to record its instructions, and return them as the text of one LLVM module.

    Kernel number i becomes the function `kernel{i}`, which takes two 64-bit integers and returns one. It returns 0 if
    the Python kernel returns None.
    """
    module = ir.Module()
    module.triple = target.TRIPLE
    for index, kernel in enumerate(kernels):
        function = ir.Function(module, ir.FunctionType(I64, [I64, I64]), f"kernel{index}")
        builder = ir.IRBuilder(function.append_basic_block())
        body = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        token = BUILDER.set(builder)
        try:
            result = kernel(*map(Value, function.args))
            builder.ret(ir.Constant(I64, 0) if result is None else result.to(I64, signed=False).ir)
        finally:
            BUILDER.reset(token)
    return str(module)


def _object_code(text: str, machine: Any) -> bytes:
    """Return the object code of the LLVM module `text`, from the disk cache or by compiling it for `machine`.

    A cache file starts with the SHA-256 of its code, so a damaged file is noticed and compiled again. A cache that
    cannot be read or written is no error.
    """
    path = target.cache_folder() / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.kernel"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    _log.debug("compiling vector kernels for %s", target.CPU)
    module = llvm.parse_assembly(text)
    module.data_layout = str(machine.target_data)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    code: bytes = machine.emit_object(module)
    with contextlib.suppress(OSError), replacing(path) as scratch:
        scratch.write_bytes(hashlib.sha256(code).digest() + code)
    return code
