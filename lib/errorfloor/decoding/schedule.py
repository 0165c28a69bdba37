"""Generating the machine code of the vectorised decoder, for each update schedule (Cole et al., 2006, section 2).

The decoder works on many frames at once, one in each SIMD lane. It is made of a few compiled functions, called
*passes*, such as one that loads new frames and one that runs an iteration. This module emits their LLVM instructions,
specialised to the code's node degrees. The `arithmetic` module supplies the number format and the check-node rule, and
the `lanes` module has the loop that calls the passes. A bit's a-posteriori LLR is called its *total*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from errorfloor.channels.normals import BLOCK
from errorfloor.decoding.arithmetic import Arithmetic, Check, FiniteAlphabet, Pair, arithmetic_of
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.native import vector as v
from errorfloor.native.build import Kernel, build
from errorfloor.native.vector import Index, Value, Variable

UNROLLED = 32  # the loop over a node's edges is unrolled up to this degree
IN_REGISTERS = 12  # above this degree an unrolled check update runs out of registers, and a loop is faster
PREFETCH_DISTANCE = 24  # the number of edges between a prefetch and the use of its data

# The table that every pass takes: the numbers of bits and of checks, then the address of each array.
TABLE = (
    *("n", "m", "check_runs", "bit_runs", "edge_bits", "edge_totals", "bit_edges", "bit_messages", "bit_degrees"),
    *("edge_checks", "row_start", "counted", "llr", "staged", "order", "channel", "totals", "messages", "scratch"),
    *("heard", "ties", "hard", "best", "weights", "limits", "remembered"),
)


@dataclass(frozen=True)
class Shape:
    """The properties of a Tanner graph that a decoder is compiled for. Graphs with equal ones share machine code."""

    check_degrees: tuple[int, ...]  # the distinct degrees of the checks
    bit_degrees: tuple[int, ...]  # the distinct degrees of the bits
    large: bool  # whether the messages exceed a core's own cache, and so are prefetched
    many_checks: bool  # whether a syndrome weight can overflow a signed 16-bit integer


class Passes:
    """The generator of the machine code of a vectorised decoder with the flooding or the layered schedule.

    Each public method emits the LLVM instructions of one compiled function (a *pass*), such as one decoding iteration.
    A pass works on many frames at once, one in each SIMD lane. The attributes give access to the decoder's arrays.
    """

    names: tuple[str, ...] = TABLE

    def __init__(self, table: Value, arithmetic: Arithmetic, shape: Shape) -> None:
        self.arithmetic = arithmetic
        self.shape = shape
        entries = v.Array(table, v.I64)
        self.at = at = {name: entries[place] for place, name in enumerate(self.names)}
        self.mask = v.integer(arithmetic.lanes)
        self.flags = v.vector(v.I1, arithmetic.lanes)
        # `edge_totals` and `bit_messages` are `edge_bits` and `bit_edges` as byte offsets, which saves a multiplication
        # in the inner loops.
        self.edge_bits, self.bit_edges, self.edge_totals, self.bit_messages = (
            v.Array(at[name], v.I32) for name in ("edge_bits", "bit_edges", "edge_totals", "bit_messages")
        )
        self.channel, self.totals, self.messages = (
            v.Array(at[name], arithmetic.kind) for name in ("channel", "totals", "messages")
        )
        # Hard decisions are stored as one mask for each code bit, with a bit for each lane.
        self.ties, self.hard, self.best, self.counted = (
            v.Array(at[name], self.mask) for name in ("ties", "hard", "best", "counted")
        )
        self.staged = v.Array(at["staged"], v.vector(arithmetic.staged, BLOCK))
        arithmetic.load_limits(v.Array(at["limits"], v.F32))
        self.layered = arithmetic.settings.schedule == "layered"

    def encode(self, _: Value) -> None:
        """Emit the function that converts the LLRs of frames awaiting decoding from float32 to the decoder's format.

        The argument is unused. It is there because all of the decoder's compiled functions have the same signature.
        """
        if self.arithmetic.staged != v.F32:
            llr = v.Array(self.at["llr"], v.vector(v.F32, BLOCK))
            for bit in v.loop(self.at["n"]):
                self.staged[bit] = self.arithmetic.encode(llr[bit])

    def load(self, lanes: Value) -> None:
        """Emit the function that moves frames awaiting decoding into the SIMD lanes that the bit mask `lanes` selects.

        The old messages in those lanes are not cleared, because the first iteration of a new frame ignores them.
        """
        arithmetic = self.arithmetic
        mask = lanes.to(self.mask)
        rows = v.Array(self.at["order"], v.vector(v.I8, arithmetic.lanes))
        as_wide = v.integer(8 * v.size_of(arithmetic.element))
        order = rows[0].to(as_wide)
        kept = rows[1].to(as_wide)
        for bit in v.loop(self.at["n"]):
            staged = v.permute(self.staged[bit], order)
            self.ties[bit] = self.ties[bit] & ~mask | (staged < 0).cast(self.mask) & mask
            channel = arithmetic.channel(staged)
            if not self.layered:
                self.channel[bit] = v.blend(kept, self.channel[bit], channel)
            self.totals[bit] = v.blend(kept, self.totals[bit], arithmetic.total(channel, 0, self.messages.__getitem__))

    def iterate(self, fresh: Value) -> Value:
        """Emit one decoding iteration on many frames at once, one in each SIMD lane.

        The emitted code stores each frame's syndrome weight. It returns a mask of the lanes whose hard decisions have
        an error among the bits on which the error rate is measured. `fresh` is the mask of the lanes that have just
        been given a new frame, whose old messages are ignored.
        """
        with v.denormals_as_zero():
            self._update_checks(fresh.to(self.mask).cast(self.flags))
            self._update_bits()
        self._store_syndrome_weights()
        wrong = Variable(v.constant(self.mask, 0))
        for bit in v.loop(self.at["n"]):
            wrong.value |= self.hard[bit] & self.counted[bit]
        return wrong.value

    def keep(self, lanes: Value) -> None:
        """Emit the function that saves the present hard decisions of the SIMD lanes in the mask `lanes` to `best`.

        The array `best` is for each frame's earliest hard decisions of least syndrome weight. Their wrong bits are the
        trapping set of a failed frame (Cole et al., 2006, Definition 1).
        """
        mask = lanes.to(self.mask)
        for bit in v.loop(self.at["n"]):
            self.best[bit] = self.best[bit] & ~mask | self.hard[bit] & mask

    def recall(self, lanes: Value) -> Value:
        """Emit the function that compares the decoder's state with a saved copy, to detect that the state repeats.

        The state is the messages and the a-posteriori LLRs. The function returns a mask of the SIMD lanes (one frame
        each) whose state differs from the copy. It also renews the copy for the lanes in the mask `lanes`.
        """
        remembering = v.select(lanes.to(self.mask).cast(self.flags), v.constant(self.arithmetic.kind, 0).bits - 1, 0)
        changes = Variable(v.constant(self.arithmetic.kind, 0).bits)
        edges = v.Array(self.at["row_start"], v.I32)[self.at["m"]].to(v.I64)
        remembered = v.Array(self.at["remembered"], self.arithmetic.kind)
        for state, count, before in (
            (self.totals, self.at["n"], remembered),
            (self.messages, edges, remembered.after(self.at["n"])),
        ):
            for place in v.loop(count):
                changes.value |= state[place].bits ^ before[place].bits
                before[place] = v.blend(remembering, state[place], before[place])
        return (~changes.value.equals(0)).cast(self.mask)

    def _nodes(
        self, table: str, degrees: tuple[int, ...], unrolled: int = UNROLLED
    ) -> Iterator[tuple[Value, Value, Index]]:
        """Emit a loop over all checks or all bits, and yield (node, its first edge, its degree) for the loop's body.

        `table` names the array that lists the runs of consecutive nodes of equal degree, and `degrees` has the degrees
        that occur. The body is emitted once for each degree up to `unrolled`, and once for all larger degrees.
        """
        runs = v.Array(self.at[table], v.I64)
        for run in v.loop(runs[0]):
            node, first, length, given = (runs[run * 4 + place + 1] for place in range(4))
            for degree in _degree_cases(given, degrees, unrolled):
                for step in v.loop(length):
                    yield node + step, first + step * degree, degree

    def _check(self, degree: Index) -> Check:
        return Check(degree, max(self.shape.check_degrees), self.at["scratch"], self.arithmetic.kind)

    def _checks(self, unrolled: int = UNROLLED) -> Iterator[tuple[Value, Value, Index]]:
        return self._nodes("check_runs", self.shape.check_degrees, unrolled)

    def _update_checks(self, fresh: Value) -> None:
        """Emit the update of all check-to-bit messages, and in the layered schedule also of the a-posteriori LLRs.

        `fresh` marks the SIMD lanes that have just been given a new frame. Their old messages are ignored.
        """
        for _, first, degree in self._checks(IN_REGISTERS):
            places = self.edge_totals.after(first)
            messages = self.messages.after(first)

            def incoming(edge: Index, places: v.Array = places, messages: v.Array = messages) -> Pair:
                if self.shape.large:
                    self.totals.at(places[edge + PREFETCH_DISTANCE]).prefetch(0)
                    messages.prefetch(edge + 2 * PREFETCH_DISTANCE)
                return self.totals.at(places[edge])[0], v.select(fresh, self.arithmetic.neutral, messages[edge])

            check = self._check(degree)
            for edge, message, total in self.arithmetic.update(check, incoming):
                messages[edge] = message
                if self.layered:
                    self.totals.at(places[edge])[0] = total

    def _decide(self, bit: Value, total: Value) -> None:
        """Emit the hard decision of one bit from its a-posteriori LLR `total`, and store it in the array `hard`.

        If `total` is 0, the sign of the bit's channel LLR decides, so that ties do not favour any particular codeword.
        """
        negative, tied = self.arithmetic.signs(total)
        self.hard[bit] = negative.cast(self.mask) | tied.cast(self.mask) & self.ties[bit]

    def _bits(self) -> Iterator[tuple[Value, Value, Index]]:
        return self._nodes("bit_runs", self.shape.bit_degrees)

    def _update_bits(self) -> None:
        """Generate the machine code that makes the hard decision on every bit, from its a-posteriori LLR.

        With the flooding schedule, that code first recomputes those LLRs.
        """
        if self.layered:
            for bit in v.loop(self.at["n"]):
                self._decide(bit, self.totals[bit])
        else:
            for bit, first, degree in self._bits():
                places = self.bit_messages.after(first)

                def message(edge: Index, places: v.Array = places) -> Value:
                    if self.shape.large:
                        self.messages.at(places[edge + PREFETCH_DISTANCE]).prefetch(0)
                    return self.messages.at(places[edge])[0]

                self.totals[bit] = total = self.arithmetic.total(self.channel[bit], degree, message)
                self._decide(bit, total)

    def _store_syndrome_weights(self) -> None:
        """Emit code that stores the syndrome weight of each frame being decoded (one per SIMD lane) in `weights`."""
        kind = v.vector(v.I32 if self.shape.many_checks else v.I16, self.arithmetic.lanes)
        weights = Variable(v.constant(kind, 0))
        for _, first, degree in self._checks():
            parity = Variable(v.constant(self.mask, 0))
            bits = self.edge_bits.after(first)
            for edge in v.steps(degree):
                parity.value ^= self.hard[bits[edge]]
            weights.value = v.select(parity.value.cast(self.flags), weights.value + 1, weights.value)
        v.Array(self.at["weights"], v.vector(v.I32, self.arithmetic.lanes))[0] = weights.value.to(v.I32)


class _ColumnLayeredPasses(Passes):
    """The generator of the machine code of a vectorised decoder with the column-layered schedule.

    The array `messages` holds the bit-to-check messages. Each bit in turn has its incoming check-to-bit messages
    computed from them, and then updates its outgoing ones.
    """

    def _update_checks(self, fresh: Value) -> None:
        """Emit the start of an iteration, which sets the bit-to-check messages of new frames to their channel LLRs.

        `fresh` marks the SIMD lanes that have just been given a new frame. Despite this method's name, the
        column-layered schedule computes the check-to-bit messages later, in `_update_bits`.
        """
        for bit, first, degree in self._bits():
            for edge in v.steps(degree):
                place = self.bit_edges[first + edge]
                self.messages[place] = v.select(fresh, self.channel[bit], self.messages[place])

    def _update_bits(self) -> None:
        """Generate machine code that updates each bit in turn: its incoming messages, decision and outgoing ones."""
        arithmetic = self.arithmetic
        heard = v.Array(self.at["heard"], self.arithmetic.kind)
        degrees, checks, row_start = (
            v.Array(self.at[name], v.I32) for name in ("bit_degrees", "edge_checks", "row_start")
        )
        first = Variable(v.constant(v.I64, 0))
        for bit in v.loop(self.at["n"]):
            count = degrees[bit].to(v.I64)
            start = first.value
            for edge in v.loop(count):
                own = self.bit_edges[start + edge].to(v.I64)
                check = checks[start + edge]
                end = row_start[check + 1].to(v.I64)
                for degree in _degree_cases(end - row_start[check].to(v.I64), self.shape.check_degrees):
                    node = self._check(degree)
                    outputs = node.row()

                    def given(step: Index, own: Value = own, end: Value = end, degree: Index = degree) -> Value:
                        """Return the check's input `step` edges after the bit's own edge, counted cyclically.

                        In this order, the check's message to the bit is always output 0.
                        """
                        return self.messages[v.select(own + step < end, own + step, own + step - degree)]

                    for step, message in arithmetic.rule(node, node.row(), given):
                        outputs[step] = message
                    if isinstance(degree, Value) or degree:
                        heard[edge] = outputs[0]
            total = arithmetic.total(self.channel[bit], count, heard.__getitem__)
            self._decide(bit, total)
            for edge in v.loop(count):
                self.messages[self.bit_edges[start + edge]] = arithmetic.subtract(total, heard[edge])
            first.value += count


class _FiniteAlphabetPasses(Passes):
    """The generator of the machine code of a vectorised finite-alphabet decoder, which uses the flooding schedule.

    One array, `messages`, serves both directions. The update of the checks overwrites the bit-to-check messages with
    check-to-bit messages, and the update of the bits does the reverse.
    """

    arithmetic: FiniteAlphabet

    def _update_checks(self, fresh: Value) -> None:
        table = self.arithmetic.table
        opening = int(table[(len(table) // 2,) * table.ndim])
        for _, first, degree in self._checks():
            node = self._check(degree)

            def given(edge: Index, first: Value = first) -> Value:
                channel = self.channel[self.edge_bits[first + edge]]
                return v.select(fresh, channel * opening, self.messages[first + edge])

            for edge, message in self.arithmetic.rule(node, node.row(), given):
                self.messages[first + edge] = message

    def _update_bits(self) -> None:
        for bit, first, degree in self._bits():
            assert isinstance(degree, int)
            places = [self.bit_edges[first + edge] for edge in range(degree)]
            channel = self.channel[bit]
            incoming = [self.messages[place] for place in places]
            self._decide(bit, sum(incoming, channel))
            for edge, place in enumerate(places):
                self.messages[place] = self.arithmetic.bit_message(channel, incoming, edge)


def _degree_cases(degree: Value, degrees: tuple[int, ...], most: int = UNROLLED) -> Iterator[Index]:
    """Emit a switch on a node's run-time `degree`, and yield the degree with which to emit each branch.

    Each of the `degrees` up to `most` has its own branch and is yielded as an integer, so that its loops are unrolled.
    Any larger degrees share one branch, for which `degree` itself is yielded.
    """
    unrolled = [known for known in degrees if known <= most]
    return v.cases(degree, unrolled, others=len(unrolled) < len(degrees))


@cache
def compiled_passes(settings: DecoderSettings, shape: Shape, *, adjustable: bool) -> tuple[int, ...]:
    """Compile a vectorised decoder for graphs with the properties `shape`, and return its five functions' addresses.

    In order, the functions convert LLRs to the decoder's number format, load new frames, run one iteration, save the
    hard decisions, and test for a repeated state. With `adjustable`, fixed-point min-sum reads its numerical settings
    at run time, so that they can change without another compilation.
    """
    arithmetic = arithmetic_of(settings, max(shape.bit_degrees), adjustable=adjustable)
    passes = Passes
    if settings.table:
        passes = _FiniteAlphabetPasses
    elif settings.schedule == "column-layered":
        passes = _ColumnLayeredPasses

    def kernel(name: str) -> Kernel:
        return lambda table, argument: getattr(passes(table, arithmetic, shape), name)(argument)

    return build([kernel(name) for name in ("encode", "load", "iterate", "keep", "recall")])
