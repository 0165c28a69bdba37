"""Generate SIMD code that simulates a modulated frame from standard normal random numbers, and computes its LLRs.

The code handles several frames at once, one in each element of a vector. A *carrier* is a part of a symbol that is
demapped by itself: the I or Q component of square QAM, and otherwise the whole symbol. Each symbol uses these normals,
in this order:

- two for its Rayleigh fade, if the channel fades;
- for each carrier, one that selects the sent constellation point, and one for the noise in each real dimension.

After the symbols comes one normal for each punctured bit, which gets a tiny LLR of random sign in place of 0. The LLR
of a bit that was sent as 1 is negated, as a descrambler does, so that the decoder sees the all-zero codeword.
"""

from functools import cache, reduce
from typing import NamedTuple

from errorfloor.channels.llrs import ERASED
from errorfloor.channels.normals import BLOCK
from errorfloor.native import vector as v
from errorfloor.native.build import build
from errorfloor.native.functions import exp, log
from errorfloor.native.vector import Value

# The entries of the kernel's argument, which is an array of 64-bit integers. An entry for an array is its address.
#   values     the input: the frames' normals, as (normals, frames)
#   llr        the output, as (n + 1, frames); row n takes the padding bits
#   n          the length of the code
#   symbols    the number of symbols in a frame
#   coins      the number of punctured bits
#   points     one carrier's points, in units of the noise's standard deviation
#   cuts       the thresholds by which a normal selects a label
#   factor     one float that multiplies every demapped LLR
#   slots      the bit of the code at each position of each carrier's label
#   unsent     each bit's LLR before its symbols are added: certain if it is shortened, and otherwise 0
#   punctured  the indices of the punctured bits
TABLE = ("values", "llr", "n", "symbols", "coins", "points", "cuts", "factor", "slots", "unsent", "punctured")
# From this magnitude of LLR up, the exact demapper uses the max-log value. The likelihoods would soon underflow in
# float32, and max-log is within 3% there.
MAX_EXACT_LLR = 60.0
_FLOATS = v.vector(v.F32, BLOCK)


class SymbolFormat(NamedTuple):
    """The layout of a modulation symbol: its numbers of bits and real dimensions, and whether it fades.

    The demapper is compiled once for each layout, and gets the constellation's coordinates at run time.
    """

    levels: int  # The number of bits in one carrier's label.
    dimensions: int  # The number of real dimensions of one carrier: 1 or 2.
    carriers: int  # 2 if I and Q are mapped separately, and otherwise 1.
    fades: bool  # Whether the symbol has a Rayleigh fade, whose normals precede the symbol's others.

    @property
    def fade_normals(self) -> int:
        """Return how many standard normal random numbers are used to simulate one modulation symbol's Rayleigh fade."""
        return 2 if self.fades else 0

    @property
    def normals(self) -> int:
        """Return how many standard normal random numbers simulate one modulation symbol: its fade, bits and noise."""
        return self.fade_normals + self.carriers * (1 + self.dimensions)


def _demap_carrier(
    form: SymbolFormat, arguments: dict[str, Value], normals: v.Array, fade: Value | None, is_exact: bool
) -> list[Value]:
    """Emit SIMD code that sends a random constellation point through the channel, and return the LLRs of its bits.

    The point is a whole symbol, or the I or Q component of square QAM. An LLR is positive if it favours the sent bit.

    Args:
        form: The point's numbers of bits and real dimensions.
        arguments: The generated function's inputs by name. "points" is the constellation, in units of the noise's
            standard deviation.
        normals: Standard normal random numbers. The first selects the point, and the next are the noise.
        fade: The amplitude of the Rayleigh fade, or None without fading.
        is_exact: Whether the LLRs are exact, or use the max-log approximation.
    """
    coordinates = v.Array(arguments["points"], v.F32)
    cuts = v.Array(arguments["cuts"], v.F32)
    labels = range(2**form.levels)
    axes = range(form.dimensions)
    points = [[coordinates[index * form.dimensions + axis].broadcast(BLOCK) for axis in axes] for index in labels]

    label = v.constant(v.vector(v.I32, BLOCK), 0)
    sent = points[0]
    for index in labels[1:]:
        is_past = normals[0] > cuts[index - 1].broadcast(BLOCK)
        label = v.select(is_past, index, label)
        sent = [v.select(is_past, new, old) for new, old in zip(points[index], sent, strict=True)]

    noise = [normals[1 + axis] for axis in axes]
    squares = []  # The squared distance from the received value to each point.
    for point in points:
        gaps = [sent[axis] - point[axis] for axis in axes]
        offsets = [v.multiply_add(gap, fade or 1.0, axis_noise) for gap, axis_noise in zip(gaps, noise, strict=True)]
        squares.append(reduce(Value.__add__, (offset * offset for offset in offsets)))
    nearest = reduce(v.minimum, squares)
    likelihoods = [exp(v.maximum((nearest - square) * 0.5, -80)) for square in squares] if is_exact else []

    llrs = []
    for level in range(form.levels):
        shift = form.levels - 1 - level
        halves = [[index for index in labels if index >> shift & 1 == bit] for bit in (0, 1)]
        to_zero, to_one = (reduce(v.minimum, (squares[index] for index in half)) for half in halves)
        llr = (to_one - to_zero) * 0.5
        if is_exact:
            zero_likelihood, one_likelihood = (
                reduce(Value.__add__, (likelihoods[index] for index in half)) for half in halves
            )
            llr = v.select(abs(llr) < MAX_EXACT_LLR, log(zero_likelihood / one_likelihood), llr)
        # An LLR is 0 where points coincide. The sent bit, which is random, then decides its sign.
        llr = v.select(llr.equals(0), ERASED, llr)
        llrs.append((llr.bits ^ (label >> shift << 31)).as_float)
    return llrs


@cache
def demapper(form: SymbolFormat, *, is_exact: bool) -> int:
    """Compile a function that computes the LLRs of modulated frames, and return the address of its machine code.

    `form` is the layout of a symbol. The LLRs are exact if `is_exact`, and otherwise max-log. The compiled function
    takes an array of 64-bit integers, which holds the array addresses and the sizes that `TABLE` names, in that order.
    """

    def kernel(table: Value, _: Value) -> None:
        entries = v.Array(table, v.I64)
        arguments = {name: entries[place] for place, name in enumerate(TABLE)}
        values, llr = (v.Array(arguments[name], _FLOATS) for name in ("values", "llr"))
        slots, punctured = (v.Array(arguments[name], v.I32) for name in ("slots", "punctured"))
        factor = v.Array(arguments["factor"], v.F32)[0].broadcast(BLOCK)
        for bit in v.loop(arguments["n"] + 1):  # The extra row takes the padding bits.
            llr[bit] = v.Array(arguments["unsent"], v.F32)[bit].broadcast(BLOCK)
        for coin in v.loop(arguments["coins"]):
            llr[punctured[coin]] = values[arguments["symbols"] * form.normals + coin] * ERASED

        for symbol in v.loop(arguments["symbols"]):
            symbol_normals = values.after(symbol * form.normals)
            fade = (
                v.sqrt((symbol_normals[0] * symbol_normals[0] + symbol_normals[1] * symbol_normals[1]) * 0.5)
                if form.fades
                else None
            )
            for carrier in v.loop(v.constant(v.I64, form.carriers)):
                normals = symbol_normals.after(carrier * (1 + form.dimensions) + form.fade_normals)
                for level, level_llr in enumerate(_demap_carrier(form, arguments, normals, fade, is_exact)):
                    bit = slots[(symbol * form.carriers + carrier) * form.levels + level]
                    llr[bit] = v.multiply_add(level_llr, factor, llr[bit])

    return build([kernel])[0]
