"""Vector operations behind ordinary-looking Python.

A kernel is a Python function on `Value`s. Running it computes nothing: it writes LLVM instructions, which
`native.build` compiles for this CPU. So classes, lists and `range` cost nothing at run time, and `loop`, `Variable`
and `Array` are what remains in the machine code. Arithmetic is IEEE, with no reordering and no approximate
instruction, so every CPU with fused multiply-add gives the same bits.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from llvmlite import ir

from errorfloor.native import target

Type = Any  # an llvmlite type
F32, I1, I8, I16, I32, I64 = ir.FloatType(), *(ir.IntType(bits) for bits in (1, 8, 16, 32, 64))
BUILDER: ContextVar[Any] = ContextVar("builder")


def vector(element: Type, lanes: int) -> Type:
    return ir.VectorType(element, lanes)


def integer(bits: int) -> Type:
    return ir.IntType(bits)


def size_of(kind: Type) -> int:
    if isinstance(kind, ir.VectorType):
        return int(kind.count) * size_of(kind.element)
    return 4 if kind == F32 else int(kind.width) // 8


def _emit(instruction: str, *operands: Any) -> Value:
    return Value(getattr(BUILDER.get(), instruction)(*(x.ir if isinstance(x, Value) else x for x in operands)))


def _intrinsic(name: str, result: Type, *operands: Value) -> Value:
    module = BUILDER.get().module
    if name not in module.globals:
        ir.Function(module, ir.FunctionType(result, [x.type for x in operands]), name)
    return _emit("call", module.globals[name], [x.ir for x in operands])


def _lanewise(name: str, *operands: Value) -> Value:
    first = operands[0]
    suffix = "f32" if first.is_float else str(first.element)
    return _intrinsic(f"llvm.{name}.v{first.lanes}{suffix}", first.type, *operands)


def constant(kind: Type, number: float) -> Value:
    if isinstance(kind, ir.VectorType):
        return Value(ir.Constant(kind, [constant(kind.element, number).ir] * kind.count))
    return Value(ir.Constant(kind, struct.unpack("f", struct.pack("f", number))[0] if kind == F32 else int(number)))


class Value:
    """A number, or one number in each lane. Integers are signed, and wrap."""

    def __init__(self, value: Any) -> None:
        self.ir = value
        self.type = value.type
        self.lanes: int = getattr(self.type, "count", 0)
        self.element = self.type.element if self.lanes else self.type
        self.is_float = self.element == F32

    def like(self, other: Operand) -> Value:
        return other if isinstance(other, Value) else constant(self.type, other)

    def _shaped(self, element: Type) -> Type:
        return vector(element, self.lanes) if self.lanes else element

    def _arithmetic(self, name: str, other: Operand) -> Value:
        return _emit("f" + name if self.is_float else name, self, self.like(other))

    def _compare(self, relation: str, other: Operand) -> Value:
        return _emit("fcmp_ordered" if self.is_float else "icmp_signed", relation, self, self.like(other))

    def __add__(self, other: Operand) -> Value:
        return self._arithmetic("add", other)

    def __radd__(self, other: float) -> Value:
        return self + other

    def __sub__(self, other: Operand) -> Value:
        return self._arithmetic("sub", other)

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __mul__(self, other: Operand) -> Value:
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Operand) -> Value:
        return _emit("fdiv", self, self.like(other))

    def __neg__(self) -> Value:
        return _emit("fneg", self) if self.is_float else 0 - self

    def __abs__(self) -> Value:
        return _lanewise("fabs", self) if self.is_float else select(self < 0, -self, self)

    def __and__(self, other: Operand) -> Value:
        return _emit("and_", self, self.like(other))

    def __or__(self, other: Operand) -> Value:
        return _emit("or_", self, self.like(other))

    def __xor__(self, other: Operand) -> Value:
        return _emit("xor", self, self.like(other))

    def __invert__(self) -> Value:
        return self ^ -1

    def __lshift__(self, places: int) -> Value:
        return _emit("shl", self, self.like(places))

    def __rshift__(self, places: int) -> Value:
        return _emit("ashr", self, self.like(places))

    def __lt__(self, other: Operand) -> Value:
        return self._compare("<", other)

    def __gt__(self, other: Operand) -> Value:
        return self._compare(">", other)

    def equals(self, other: Operand) -> Value:
        return self._compare("==", other)

    def unsigned_shift(self, places: int) -> Value:
        return _emit("lshr", self, self.like(places))

    def rotate(self, places: int) -> Value:
        return _lanewise("fshl", self, self, self.like(places))

    def to(self, element: Type, *, signed: bool = True) -> Value:
        """The same number in another type. A float is cut toward zero."""
        if element == self.element:
            return self
        if self.is_float or element == F32:
            name = "fptosi" if self.is_float else "sitofp" if signed else "uitofp"
        else:
            name = "trunc" if element.width < self.element.width else "sext" if signed else "zext"
        return _emit(name, self, self._shaped(element))

    def cast(self, kind: Type) -> Value:
        """The same bits as another type."""
        return _emit("bitcast", self, kind)

    @property
    def bits(self) -> Value:
        return self.cast(self._shaped(I32)) if self.is_float else self

    @property
    def as_float(self) -> Value:
        return self.cast(self._shaped(F32))

    def shuffle(self, order: Sequence[int], other: Value | None = None) -> Value:
        """The lanes in a fixed order; those of `other` are numbered after this one's."""
        return _emit("shuffle_vector", self, other or self, ir.Constant(vector(I32, len(order)), list(order)))

    def broadcast(self, lanes: int) -> Value:
        return self.cast(vector(self.type, 1)).shuffle([0] * lanes)


Operand = Value | float
Index = Value | int


def select(condition: Value, yes: Operand, no: Operand) -> Value:
    model = yes if isinstance(yes, Value) else no
    assert isinstance(model, Value)
    return _emit("select", condition, model.like(yes), model.like(no))


def minimum(x: Value, y: Operand) -> Value:
    return select(x < y, x, y)


def maximum(x: Value, y: Operand) -> Value:
    return select(x > y, x, y)


def blend(mask: Value, yes: Value, no: Value) -> Value:
    """`select` by integers that are −1 or 0. LLVM turns a `select` into a masked store, which takes AMD 20 cycles."""
    return (no.bits ^ (no.bits ^ yes.bits) & mask).cast(no.type)


def negated_where(sign: Value, x: Value) -> Value:
    """−x in the lanes where the integer `sign` is negative."""
    if target.has("avx2") and size_of(x.type) == 32:
        return _intrinsic(f"llvm.x86.avx2.psign.{'b' if x.element == I8 else 'w'}", x.type, x, sign | 1)
    return select(sign < 0, -x, x)


def clamp(x: Value, low: float, high: float) -> Value:
    return minimum(maximum(x, low), high)


def multiply_add(x: Value, y: Operand, z: Operand) -> Value:
    return _lanewise("fmuladd", x, x.like(y), x.like(z))


def sqrt(x: Value) -> Value:
    return _lanewise("sqrt", x)


def saturating_add(x: Value, y: Value) -> Value:
    return _lanewise("sadd.sat", x, y)


def saturating_subtract(x: Value, y: Value) -> Value:
    return _lanewise("ssub.sat", x, y)


def permute(source: Value, order: Value) -> Value:
    """Lane i takes `source[order[i]]`, for an order that is known only at run time."""
    size = size_of(source.element)
    wide = target.VECTOR_BYTES == 64
    repeated = source.shuffle([lane % source.lanes for lane in range(order.lanes)])
    if target.has("avx2"):
        if size == 4:
            name = "llvm.x86.avx512.permvar.si.512" if wide else "llvm.x86.avx2.permd"
            return _intrinsic(name, order.type, repeated.bits, order).cast(repeated.type)
        if size == 2 and wide:
            return _intrinsic("llvm.x86.avx512.permvar.hi.512", order.type, repeated, order)
        octets = vector(I8, target.VECTOR_BYTES)
        places = order if size == 1 else order * 0x0202 + 0x0100
        name = "llvm.x86.avx512.pshuf.b.512" if wide else "llvm.x86.avx2.pshuf.b"
        return _intrinsic(name, octets, repeated.cast(octets), places.cast(octets)).cast(order.type)
    result = repeated
    for lane in range(order.lanes):
        place = constant(I32, lane)
        taken = _emit("extract_element", source, _emit("extract_element", order, place))
        result = _emit("insert_element", result, taken, place)
    return result


class Array:
    """Memory at an address, holding items of one type."""

    def __init__(self, address: Value, kind: Type) -> None:
        self.kind = kind
        self._base = _emit("inttoptr" if address.type == I64 else "bitcast", address, kind.as_pointer())

    def _pointer(self, index: Index) -> Value:
        place = index.to(I64) if isinstance(index, Value) else constant(I64, index)
        return _emit("gep", self._base, [place.ir])

    def at(self, offset: Value) -> Array:
        """From so many bytes on."""
        start = _emit("gep", self._base.cast(I8.as_pointer()), [offset.to(I64, signed=False).ir])
        return Array(start, self.kind)

    def after(self, index: Index) -> Array:
        return Array(self._pointer(index), self.kind)

    def __getitem__(self, index: Index) -> Value:
        return Value(BUILDER.get().load(self._pointer(index).ir, align=1))

    def __setitem__(self, index: Index, value: Value) -> None:
        BUILDER.get().store(value.ir, self._pointer(index).ir, align=1)

    def prefetch(self, index: Index) -> None:
        pointer = self._pointer(index).cast(I8.as_pointer())
        read, keep, data = (constant(I32, flag) for flag in (0, 2, 1))
        _intrinsic("llvm.prefetch.p0", ir.VoidType(), pointer, read, keep, data)


class Variable:
    """A value that changes from one turn of a `loop` to the next."""

    def __init__(self, first: Value) -> None:
        with BUILDER.get().goto_entry_block():
            self.slot = _emit("alloca", first.type)
        self.value = first

    @property
    def value(self) -> Value:
        return _emit("load", self.slot)

    @value.setter
    def value(self, new: Value) -> None:
        _emit("store", new, self.slot)


def loop(count: Value) -> Iterator[Value]:
    """`for i in loop(count)` counts from 0 in the machine code. Its body is traced once."""
    builder = BUILDER.get()
    counter = Variable(count.like(0))
    head, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    index = counter.value
    builder.cbranch((index < count).ir, body, end)
    builder.position_at_end(body)
    yield index
    counter.value = index + 1
    builder.branch(head)
    builder.position_at_end(end)


def steps(count: Index) -> Iterator[Index]:
    """Unrolled if the count is known now, a `loop` if not."""
    return loop(count) if isinstance(count, Value) else iter(range(count))


def cases(value: Value, known: Sequence[int], *, others: bool) -> Iterator[Index]:
    """A switch: the body is traced for each known number, and with `others` once more for any other value."""
    builder = BUILDER.get()
    default = builder.append_basic_block()
    end = builder.append_basic_block()
    switch = builder.switch(value.ir, default)
    for number in known:
        block = builder.append_basic_block()
        switch.add_case(value.like(number).ir, block)
        builder.position_at_end(block)
        yield number
        builder.branch(end)
    builder.position_at_end(default)
    if others:
        yield value
    builder.branch(end)
    builder.position_at_end(end)


@contextmanager
def only_if_any(flags: Value) -> Iterator[None]:
    """The body runs only if some lane's flag is set."""
    with BUILDER.get().if_then((~flags.cast(integer(flags.lanes)).equals(0)).ir, likely=False):
        yield


@contextmanager
def denormals_as_zero() -> Iterator[None]:
    """x86 takes a hundred cycles over a product below 1e-38. No message depends on so small a term."""
    if not target.X86:
        yield
        return
    control = Variable(constant(I32, 0))
    pointer = control.slot.cast(I8.as_pointer())
    _intrinsic("llvm.x86.sse.stmxcsr", ir.VoidType(), pointer)
    before = control.value
    control.value = before | 0x8040
    _intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), pointer)
    yield
    control.value = before
    _intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), pointer)
