"""Vector (SIMD) operations behind ordinary-looking Python, for the inner loops of the decoders and the sampler.

A kernel is a Python function on `Value`s. Running it, which is called tracing, computes nothing: it writes LLVM
instructions, which `native.build` compiles for this CPU. So classes, lists and `range` cost nothing at run time, and
`loop`, `Variable` and `Array` are what remains in the machine code. A lane is one element of a vector.

Arithmetic is IEEE, with no reordering and no approximate instruction, so every CPU with fused multiply-add gives
exactly the same results.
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
# The llvmlite builder that collects the instructions of the kernel being traced.
BUILDER: ContextVar[Any] = ContextVar("builder")


def vector(element: Type, lanes: int) -> Type:
    """Return the LLVM type of a vector of `lanes` numbers, each of type `element`."""
    return ir.VectorType(element, lanes)


def integer(bits: int) -> Type:
    """Return the LLVM type of an integer that is `bits` wide."""
    return ir.IntType(bits)


def size_of(kind: Type) -> int:
    """Return the size in bytes of an LLVM type, which is a float32, an integer, or a vector of either."""
    if isinstance(kind, ir.VectorType):
        return int(kind.count) * size_of(kind.element)
    return 4 if kind == F32 else int(kind.width) // 8


def _emit(instruction: str, *operands: Any) -> Value:
    """Append one instruction to the kernel that is being generated, and return the instruction's result.

    `instruction` is the name of a method of llvmlite's `IRBuilder`, such as "fadd".
    """
    return Value(getattr(BUILDER.get(), instruction)(*(x.ir if isinstance(x, Value) else x for x in operands)))


def _intrinsic(name: str, result: Type, *operands: Value) -> Value:
    """Append a call of the LLVM intrinsic `name` to the kernel that is being generated, and return its result.

    `result` is the intrinsic's return type. The intrinsic is declared at its first use.
    """
    module = BUILDER.get().module
    if name not in module.globals:
        ir.Function(module, ir.FunctionType(result, [x.type for x in operands]), name)
    return _emit("call", module.globals[name], [x.ir for x in operands])


def _lanewise(name: str, *operands: Value) -> Value:
    """Return the result of the element-wise LLVM intrinsic `llvm.<name>`, such as "sqrt", on vectors of one type."""
    first = operands[0]
    suffix = "f32" if first.is_float else str(first.element)
    return _intrinsic(f"llvm.{name}.v{first.lanes}{suffix}", first.type, *operands)


def constant(kind: Type, number: float) -> Value:
    """Return `number` as a constant of the LLVM type `kind`. A vector type gets the number in every element."""
    if isinstance(kind, ir.VectorType):
        return Value(ir.Constant(kind, [constant(kind.element, number).ir] * kind.count))
    return Value(ir.Constant(kind, struct.unpack("f", struct.pack("f", number))[0] if kind == F32 else int(number)))


class Value:
    """A scalar or a vector that a generated kernel will compute at run time.

    Python's operators on it append LLVM instructions to the kernel, and act on each lane (element) of a vector
    separately. Integers are signed, and wrap on overflow. `lanes` is the number of elements, or 0 for a scalar, and
    `element` is their type.
    """

    def __init__(self, value: Any) -> None:
        self.ir = value
        self.type = value.type
        self.lanes: int = getattr(self.type, "count", 0)
        self.element = self.type.element if self.lanes else self.type
        self.is_float = self.element == F32

    def like(self, other: Operand) -> Value:
        """Return the Python number `other` as a constant of this value's type. A `Value` is returned unchanged."""
        return other if isinstance(other, Value) else constant(self.type, other)

    def _shaped(self, element: Type) -> Type:
        """Return the LLVM type with the element type `element` and the same shape (scalar or vector) as this value."""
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
        """Return each integer shifted right by `places` bits, with zeros shifted in."""
        return _emit("lshr", self, self.like(places))

    def rotate(self, places: int) -> Value:
        """Return each integer of this vector with its bits rotated left by `places`."""
        return _lanewise("fshl", self, self, self.like(places))

    def to(self, element: Type, *, signed: bool = True) -> Value:
        """Return this value converted numerically to the element type `element`.

        A float is truncated toward zero. With `signed=False`, an integer is read as unsigned when it is widened or
        converted to a float.
        """
        if element == self.element:
            return self
        if self.is_float or element == F32:
            name = "fptosi" if self.is_float else "sitofp" if signed else "uitofp"
        else:
            name = "trunc" if element.width < self.element.width else "sext" if signed else "zext"
        return _emit(name, self, self._shaped(element))

    def cast(self, kind: Type) -> Value:
        """Return this value's bits, unchanged, reinterpreted as the LLVM type `kind`."""
        return _emit("bitcast", self, kind)

    @property
    def bits(self) -> Value:
        """Return the bit pattern of each float32 as a 32-bit integer. An integer value is returned unchanged."""
        return self.cast(self._shaped(I32)) if self.is_float else self

    @property
    def as_float(self) -> Value:
        """Return each 32-bit integer reinterpreted as the float32 that has the same bit pattern."""
        return self.cast(self._shaped(F32))

    def shuffle(self, order: Sequence[int], other: Value | None = None) -> Value:
        """Return a vector whose element i is element `order[i]` of this vector, for an order known at compile time.

        If `other` is given, the indices refer to this vector followed by `other`.
        """
        return _emit("shuffle_vector", self, other or self, ir.Constant(vector(I32, len(order)), list(order)))

    def broadcast(self, lanes: int) -> Value:
        """Return a vector of `lanes` copies of this scalar."""
        return self.cast(vector(self.type, 1)).shuffle([0] * lanes)


Operand = Value | float
Index = Value | int


def select(condition: Value, yes: Operand, no: Operand) -> Value:
    """Return `yes` in the elements where `condition` is true, and `no` in the others.

    One of `yes` and `no` may be a Python number.
    """
    model = yes if isinstance(yes, Value) else no
    assert isinstance(model, Value)
    return _emit("select", condition, model.like(yes), model.like(no))


def minimum(x: Value, y: Operand) -> Value:
    return select(x < y, x, y)


def maximum(x: Value, y: Operand) -> Value:
    return select(x > y, x, y)


def blend(mask: Value, yes: Value, no: Value) -> Value:
    """Return `yes` in the elements where the integer `mask` is −1, and `no` where it is 0.

    This uses bitwise operations in place of `select`, because LLVM turns a `select` before a store into a masked store,
    which takes 20 cycles on AMD CPUs.
    """
    return (no.bits ^ (no.bits ^ yes.bits) & mask).cast(no.type)


def negated_where(sign: Value, x: Value) -> Value:
    """Return −x in the elements where `sign` is negative, and x in the others. Both hold 8-bit or 16-bit integers."""
    if target.has("avx2") and size_of(x.type) == 32:
        return _intrinsic(f"llvm.x86.avx2.psign.{'b' if x.element == I8 else 'w'}", x.type, x, sign | 1)
    return select(sign < 0, -x, x)


def clamp(x: Value, low: float, high: float) -> Value:
    return minimum(maximum(x, low), high)


def multiply_add(x: Value, y: Operand, z: Operand) -> Value:
    """Return x · y + z for each element, as one fused operation if the CPU has it."""
    return _lanewise("fmuladd", x, x.like(y), x.like(z))


def sqrt(x: Value) -> Value:
    return _lanewise("sqrt", x)


def saturating_add(x: Value, y: Value) -> Value:
    """Return x + y for vectors of signed integers, limited to the range of their type instead of wrapping."""
    return _lanewise("sadd.sat", x, y)


def saturating_subtract(x: Value, y: Value) -> Value:
    """Return x − y for vectors of signed integers, limited to the range of their type instead of wrapping."""
    return _lanewise("ssub.sat", x, y)


def permute(source: Value, order: Value) -> Value:
    """Return a vector whose element i is `source[order[i]]`, for an order that is known only at run time."""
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
    """A pointer for use inside a generated kernel: the memory at `address`, seen as items of the LLVM type `kind`.

    Indexing appends a load or a store to the kernel. Bounds are not checked, and the memory need not be aligned.
    """

    def __init__(self, address: Value, kind: Type) -> None:
        self.kind = kind
        self._base = _emit("inttoptr" if address.type == I64 else "bitcast", address, kind.as_pointer())

    def _pointer(self, index: Index) -> Value:
        place = index.to(I64) if isinstance(index, Value) else constant(I64, index)
        return _emit("gep", self._base, [place.ir])

    def at(self, offset: Value) -> Array:
        """Return an array of the same item type that starts `offset` bytes after the start of this array."""
        start = _emit("gep", self._base.cast(I8.as_pointer()), [offset.to(I64, signed=False).ir])
        return Array(start, self.kind)

    def after(self, index: Index) -> Array:
        """Return an array of the same item type whose item 0 is item `index` of this array."""
        return Array(self._pointer(index), self.kind)

    def __getitem__(self, index: Index) -> Value:
        return Value(BUILDER.get().load(self._pointer(index).ir, align=1))

    def __setitem__(self, index: Index, value: Value) -> None:
        BUILDER.get().store(value.ir, self._pointer(index).ir, align=1)

    def prefetch(self, index: Index) -> None:
        """Ask the CPU to load item `index` into its cache, because the kernel will soon read it."""
        pointer = self._pointer(index).cast(I8.as_pointer())
        read, keep, data = (constant(I32, flag) for flag in (0, 2, 1))
        _intrinsic("llvm.prefetch.p0", ir.VoidType(), pointer, read, keep, data)


class Variable:
    """A mutable variable of a generated kernel, which carries a value across the iterations of a run-time loop.

    It starts as `first`, and is read and assigned through its attribute `value`.
    """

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
    """Generate a loop in the kernel's machine code: in `for i in loop(count)`, i runs from 0 to count − 1 at run time.

    Python executes the body of the `for` statement only once, to record its instructions.
    """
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
    """Return an iterator over the indices 0 to count − 1, for a `for` statement in a generated kernel.

    If `count` is a Python integer, the loop is unrolled. If it is a run-time `Value`, the machine code gets a real
    loop.
    """
    return loop(count) if isinstance(count, Value) else iter(range(count))


def cases(value: Value, known: Sequence[int], *, others: bool) -> Iterator[Index]:
    """Generate a switch statement on the run-time integer `value`, written as `for case in cases(...): body`.

    Python runs the body once for each number in `known`, with `case` set to that number, and so generates machine code
    specialised for it. At run time, only the code for the number that equals `value` is executed. With `others`, the
    body runs once more with `case` set to `value` itself, to generate the default branch. Without `others`, the default
    branch does nothing.
    """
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
    """Make the body of a `with` statement run in the kernel only if some element of the boolean vector `flags` is true.

    The compiler is told that this is rare.
    """
    with BUILDER.get().if_then((~flags.cast(integer(flags.lanes)).equals(0)).ir, likely=False):
        yield


@contextmanager
def denormals_as_zero() -> Iterator[None]:
    """Make the kernel treat denormal floats (below about 1e-38) as zero within the body of a `with` statement.

    An x86 CPU takes a hundred cycles over a product so small, and no decoder message depends on such a term. On other
    CPUs this does nothing.
    """
    if not target.X86:
        yield
        return
    control = Variable(constant(I32, 0))
    pointer = control.slot.cast(I8.as_pointer())
    _intrinsic("llvm.x86.sse.stmxcsr", ir.VoidType(), pointer)
    before = control.value
    control.value = before | 0x8040  # the MXCSR register's flags "flush to zero" and "denormals are zero"
    _intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), pointer)
    yield
    control.value = before
    _intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), pointer)
