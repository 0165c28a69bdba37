"""The settings that define a built-in decoder, and the validation of their values.

`Decoder` builds these records from its arguments. In this module a bit's *total* is its a-posteriori LLR: the sum of
its channel LLR and all of its incoming messages. Cole et al. (2006), section 2, call it LQ.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from errorfloor.errors import InputError, number, one_of, whole

UNCLIPPED = 1e24
"""The bound on messages if `clip` is None. A million of them add up to at most the LLR that marks a known bit."""

RuleName = Literal["sum-product", "min-sum", "gallager-b", "bit-flipping", "table"]
Schedule = Literal["flooding", "layered", "column-layered"]
Rounding = Literal["nearest", "down"]


@dataclass(frozen=True)
class Quantization:
    """The fixed-point number format of a min-sum decoder.

    Each width is from 2 to 16 bits and includes the sign, so w bits hold magnitudes up to 2^(w−1) − 1. Larger values
    saturate. docs/decoders.md defines the arithmetic bit for bit.

    Args:
        step: The LLR that one integer unit represents. The default is 0.5.
        channel_bits: The width of a quantised channel LLR. The default is 6.
        message_bits: The width of a check-to-bit message. The default is 6.
        total_bits: The width of a bit's total (its a-posteriori LLR) and of a bit-to-check message. It must be at least
            as large as the other two widths. The default is 8.
        rounding: How a magnitude is rounded after it is multiplied by the factor of normalised min-sum: to `nearest`
            (the default) or `down`.

    >>> Quantization(step=0.25, total_bits=9).message_bits
    6
    """

    step: float = 0.5
    channel_bits: int = 6
    message_bits: int = 6
    total_bits: int = 8
    rounding: Rounding = "nearest"

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", number("quantization.step", self.step, 1e-6, 1e6))
        for name in ("channel_bits", "message_bits", "total_bits"):
            object.__setattr__(self, name, whole(f"quantization.{name}", getattr(self, name), 2, 16))
        one_of("quantization.rounding", self.rounding, get_args(Rounding))
        if self.total_bits < max(self.channel_bits, self.message_bits):
            raise InputError("quantization.total_bits must be at least channel_bits and message_bits")

    @classmethod
    def of(cls, given: "Quantization | Mapping[str, Any] | None") -> "Quantization | None":
        """Convert a mapping of fields to a `Quantization`. A `Quantization` or None is returned unchanged."""
        if given is None or isinstance(given, Quantization):
            return given
        names = [field.name for field in fields(cls)]
        if not isinstance(given, Mapping):
            raise InputError(f"quantization must be a mapping with keys from {', '.join(names)}, not {given!r}")
        return cls(**{one_of("quantization", key, names): value for key, value in given.items()})


@dataclass(frozen=True)
class Units:
    """The settings of a fixed-point decoder, converted to the integers with which the decoder computes."""

    # The largest magnitudes of a channel value, of a check-to-bit message, and of a bit's total.
    channel: int
    message: int
    total: int
    clip: int  # the bound on a message after the scale and the offset
    scale: int  # the factor of normalised min-sum, in 256ths
    carry: int  # added to a scaled magnitude before its low 8 bits are dropped: 128 rounds to nearest, and 0 down
    offset: int  # subtracted from a scaled magnitude


@dataclass(frozen=True)
class Rule:
    """The properties of one decoding algorithm, such as min-sum, that do not depend on its settings."""

    takes: tuple[str, ...]  # the names of the settings that the algorithm accepts, besides `iterations`
    sliced: bool = False  # whether its messages are single bits, so that the bit-sliced engine runs it


RULES = {
    "sum-product": Rule(("schedule", "clip", "gain")),
    "min-sum": Rule(("schedule", "clip", "gain", "scale", "offset", "quantization")),
    "gallager-b": Rule(("threshold",), sliced=True),
    "bit-flipping": Rule(("threshold",), sliced=True),
    "table": Rule(("table",)),
}
# Up to this iteration limit, testing whether a decoder's state repeats costs more time than it saves.
CYCLE_TEST_ABOVE_ITERATIONS = 64
# The most entries in a finite-alphabet decoder's table. This allows 7 levels on bits of degree 4, or 15 on degree 3.
MAX_TABLE = 400


@dataclass(frozen=True)
class DecoderSettings:
    """The checked, immutable settings of a built-in decoder.

    Attributes:
        rule: The algorithm: `sum-product`, `min-sum`, `gallager-b`, `bit-flipping`, or `table` for a finite-alphabet
            decoder.
        schedule: The order of the updates: `flooding`, `layered` (check by check) or `column-layered` (bit by bit).
        iterations: The largest number of iterations for a frame.
        clip: The largest magnitude of a check-to-bit message, as an LLR, or None for no bound.
        scale: The factor of normalised min-sum.
        offset: The offset of offset min-sum, as an LLR.
        quantization: The fixed-point format of min-sum, or None for floating point.
        gain: A fixed factor that turns a received value into its LLR, or None for the true factor 2/σ², where σ² is the
            noise variance.
        threshold: The number of checks that must disagree with a bit for `gallager-b` or `bit-flipping` to flip it, or
            None for a majority.
        table: A finite-alphabet decoder's lookup table, as nested tuples. It gives the message that a bit received as 0
            sends on an edge, from the messages that arrive on its other edges.
    """

    rule: RuleName = "sum-product"
    schedule: Schedule = "flooding"
    iterations: int = 50
    clip: float | None = 35.0
    scale: float = 1.0
    offset: float = 0.0
    quantization: Quantization | None = None
    gain: float | None = None
    threshold: int | None = None
    table: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        rule = RULES[one_of("rule", self.rule, RULES)]
        one_of("schedule", self.schedule, get_args(Schedule))
        checked = {
            "iterations": whole("iterations", self.iterations, 1, 100_000),
            "clip": None if self.clip is None else number("clip", self.clip, 0, UNCLIPPED, above=True),
            "scale": number("scale", self.scale, 0, 1, above=True),
            "offset": number("offset", self.offset, 0, 1000),
            "gain": None if self.gain is None else number("gain", self.gain, 0, 1e6, above=True),
            "threshold": None if self.threshold is None else whole("threshold", self.threshold, 1, 1000),
            "table": None if self.table is None and self.rule != "table" else _checked_table(self.table),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for field in fields(self)[1:]:
            if getattr(self, field.name) != field.default and field.name not in (*rule.takes, "iterations"):
                owners = " or ".join(name for name, owner in RULES.items() if field.name in owner.takes)
                raise InputError(f"{field.name} is no setting of {self.rule}; it needs rule: {owners}")
        if self.quantization:
            self._require_nonzero_messages(self.quantization)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "DecoderSettings":
        """Return the settings in a mapping such as `describe` returns. A missing key gets its default."""
        names = [field.name for field in fields(cls)]
        known = {one_of("setting", key, names): value for key, value in given.items()}
        return cls(**{**known, "quantization": Quantization.of(known.get("quantization"))})

    def _require_nonzero_messages(self, fixed: Quantization) -> None:
        """Raise `InputError` if this fixed-point format rounds the offset to 0, or makes every message 0."""
        units = self.units
        if self.offset and not units.offset:
            raise InputError(
                f"offset {self.offset:g} rounds to 0 at quantization.step {fixed.step:g}; "
                "give an offset of at least half a step, or a smaller step"
            )
        strongest = ((units.message * units.scale + units.carry) >> 8) - units.offset
        if min(strongest, units.clip) < 1:
            raise InputError(
                "with this quantization, clip, scale and offset every message is 0; "
                "raise clip, scale or quantization.message_bits, or lower offset"
            )

    def text(self, beside: "DecoderSettings | None" = None) -> str:
        """Return the settings that differ from those of the decoder `beside`, as one line of `key: value` pairs.

        Without `beside`, the line has the rule and the settings that differ from the defaults.

        >>> DecoderSettings("min-sum", offset=0.5).text(), DecoderSettings(clip=None).text(DecoderSettings())
        ('rule: min-sum, offset: 0.5', 'clip: none')
        """

        def flat(settings: DecoderSettings) -> dict[str, Any]:
            values = asdict(settings)
            fixed = values.pop("quantization")
            return values | (fixed or {})

        theirs = flat(beside) if beside else flat(DecoderSettings()) | {"rule": None}
        changes = {key: value for key, value in flat(self).items() if value != theirs.get(key)}
        return ", ".join(f"{key}: {value}".lower() for key, value in changes.items())

    def describe(self) -> dict[str, Any]:
        """Return the settings as a dict of plain values, without `gain`, `threshold` and `table` if they are None."""
        optional = ("gain", "threshold", "table")
        return {key: value for key, value in asdict(self).items() if value is not None or key not in optional}

    @property
    def is_integer(self) -> bool:
        """Whether the decoder computes in integers or single bits, and not in floating point.

        Integers cannot hold the infinite LLR of a shortened bit, so such a decoder works on the graph without those
        bits.
        """
        return bool(self.quantization or self.table or RULES[self.rule].sliced)

    @property
    def stops_on_cycles(self) -> bool:
        """Whether the decoder should detect that its messages are in a cycle, and jump ahead by whole periods.

        It does so only if it computes in integers and has a high iteration limit, since otherwise little time would be
        saved.
        """
        # An integer decoder soon repeats itself in a trapping set, and a floating-point decoder almost never does.
        return self.is_integer and self.iterations > CYCLE_TEST_ABOVE_ITERATIONS

    @property
    def bound(self) -> float:
        """The largest magnitude of a check-to-bit message, as an LLR: `clip`, or 1e24 if `clip` is None."""
        return UNCLIPPED if self.clip is None else self.clip

    @property
    def units(self) -> Units:
        """The saturation limits, message clip, and min-sum scale and offset, as the integers that the decoder uses.

        They exist only for fixed-point min-sum and for a finite-alphabet (lookup-table) decoder.
        """
        if self.table is not None:  # the checks of a table decoder run plain min-sum on its levels
            top = len(self.table) // 2
            return Units(channel=1, message=top, total=127, clip=top, scale=256, carry=0, offset=0)
        fixed = self.quantization
        assert fixed is not None
        widths = (fixed.channel_bits, fixed.message_bits, fixed.total_bits)
        channel, message, total = (2 ** (width - 1) - 1 for width in widths)
        return Units(
            channel=channel,
            message=message,
            total=total,
            clip=min(message, math.floor(self.bound / fixed.step + 1e-9)),
            scale=math.floor(self.scale * 256 + 0.5),
            carry=128 if fixed.rounding == "nearest" else 0,
            offset=math.floor(self.offset / fixed.step + 0.5),
        )


def _checked_table(given: object) -> Sequence[Any]:
    """Validate the lookup table of a finite-alphabet decoder's bit update, and return it as nested tuples.

    The result is the table for a bit that was received as 0. A table that was given for a received 1 is converted.
    """
    try:
        table = np.array(given)
    except ValueError:
        raise InputError(
            "the rows of table differ in length; give each row one entry for each level from -s to s"
        ) from None
    if table.dtype.kind not in "iu" or not table.ndim or len(set(table.shape)) > 1 or len(table) % 2 == 0:
        raise InputError("rule table needs table: a square of whole numbers, with a row for each level from -s to s")
    top = len(table) // 2
    if np.abs(table).max() > top or table.size > MAX_TABLE or top > 15:
        raise InputError(f"the entries of table must be levels from {-top} to {top}, and at most {MAX_TABLE} in number")
    if any(not np.array_equal(table, table.swapaxes(0, axis)) for axis in range(table.ndim)):
        raise InputError("table is lopsided: its result must not depend on the order of the incoming messages")
    if not (first := table[(top,) * table.ndim]):
        raise InputError("the middle entry of table is 0, so no message would ever leave a bit; make it nonzero")

    def nested(part: Any) -> Any:
        return tuple(map(nested, part)) if isinstance(part, list) else part

    # Papers print the table for a received 1, whose middle entry is negative. Such a table is mirrored.
    return tuple(nested((table if first > 0 else -np.flip(table)).tolist()))
