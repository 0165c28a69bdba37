"""The noise of a modulated frame, and the way in which the importance sampler of step 3 biases it.

A frame is defined by standard normals, which the module `demapper` turns into LLRs. These terms are used:

- A *carrier* is a symbol, or the I or Q component of square QAM. A bit's *level* is its position in the carrier's
  label.
- A *part* is a group of bits that depend on one another: those of one carrier, or under fading those of one symbol.
- A *score* is a quantised sum of some of a carrier's LLRs. The sampler tilts scores, each of which is a row of its
  noise array u.

A component of the sampler's mixture tilts at most one score in each part, so its density is still a product over the
parts. In a part that the component's error event touches, that score is the sum of the LLRs of the event's bits in one
carrier. In any other part it is the score of a whole carrier, which the defensive components also tilt.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Floats, Indices, Integers
from errorfloor.channels import demapper
from errorfloor.channels.cells import WHOLE, Cells, label_cuts
from errorfloor.channels.constellations import Constellation
from errorfloor.channels.demapper import SymbolFormat
from errorfloor.channels.frames import Frames, Noise
from errorfloor.channels.gaussian import GaussianNoise
from errorfloor.channels.llrs import CERTAIN
from errorfloor.channels.normals import BLOCK, SPARE_BITS, aligned_zeros
from errorfloor.channels.outputs import DiscreteNoise
from errorfloor.channels.renewal import Renewal
from errorfloor.channels.source import Demapping, Source, Values, generate
from errorfloor.channels.tilting import Layout
from errorfloor.codes.approximate_symmetry import bit_orbits
from errorfloor.codes.code import Code
from errorfloor.native.target import jit


class BitMapping:
    """The assignment of a code's bits to modulation symbols, and the layout of the standard normals that make a frame.

    A *carrier* is a symbol, or the I or Q component of square QAM. A bit's *level* is its position in its carrier's
    label.
    """

    def __init__(self, code: Code, constellation: Constellation, order: Integers, *, fades: bool) -> None:
        """Lay out a frame whose symbols are filled by the bit indices in `order`, where the index n is padding.

        `fades` says whether each symbol has a Rayleigh fade.
        """
        self.code = code
        self.constellation = constellation
        carriers, levels = constellation.places.shape
        self.form = form = SymbolFormat(
            levels=levels, dimensions=constellation.points.shape[1], carriers=carriers, fades=fades
        )
        self.symbols = len(order) // constellation.bits
        bits_by_symbol = order.reshape(self.symbols, -1)
        #: The bit of the code at each level of each carrier, with the shape (carriers of the frame, levels).
        self.slots = bits_by_symbol[:, constellation.places].reshape(-1, levels).astype(np.int32, "C")
        #: The number of standard normals that make one frame.
        self.width = self.symbols * form.normals + len(code.punctured)

        symbol, carrier = np.divmod(np.arange(len(self.slots)), carriers)
        fade_at = symbol * form.normals
        #: For each carrier, the index of the normal that selects its label, and that of its symbol's first normal.
        self.normals = np.column_stack([fade_at + form.fade_normals + carrier * (1 + form.dimensions), fade_at])

        #: The independent part of the frame to which each carrier belongs. Carriers that share a fade share a part.
        self.part = symbol if fades else np.arange(len(self.slots))

        # A repeated bit is tilted through its first copy.
        bits, first_slots = np.unique(self.slots, return_index=True)
        #: The carrier and the level of each bit, or −1 if the bit is not sent. Entry n is for the padding.
        self.carrier, self.level = np.full((2, code.n + 1), -1)
        self.carrier[bits], self.level[bits] = np.divmod(first_slots, levels)


class Scores(NamedTuple):
    """A list of which sum of LLRs each row of the importance sampler's noise array u represents, under a modulation.

    The rows are, in order: one for each bit of the code, one that is always 0, one for each independent part of the
    frame (a symbol, or QAM's I or Q), and one for each sum of several bits that an error event needs.
    """

    carrier: Integers  # The carrier whose LLRs each row sums, or −1 for a row that is always 0.
    levels: Integers  # The bit mask of the levels that each row sums, or `WHOLE` for the score of a whole carrier.


@jit
def _tilted_rows(
    first: Integers,
    members: Indices,
    carriers: Integers,
    levels: Integers,
    parts: Integers,
    sums: Indices,
    next_row: int,
) -> Indices:
    """Return, for each bit of each error event, the row of the sampler's noise array u that is tilted for that bit.

    An event tilts one row in each independent part of the frame that it touches, and its first bit in that part gets
    the row. This is the bit's own row if the event has no other bit in the same carrier (a symbol, or QAM's I or Q).
    Otherwise it is a row for the sum of the LLRs of the event's bits in that carrier. All other bits get row n, which
    is always 0.

    Args:
        first: Event i consists of members[first[i]:first[i + 1]].
        members: The bits of all events.
        carriers: The carrier of each of the n bits and of the padding, or −1 for a bit that is not sent.
        levels: The position of each bit in its carrier's label.
        parts: The independent part to which each carrier belongs.
        sums: An output that must start as −1. sums[carrier, bit mask of positions] receives the row of each sum.
        next_row: The row that the first new sum gets.
    """
    zero_row = len(carriers) - 1
    rows = np.full(len(members), zero_row, np.int32)
    masks = np.zeros(len(parts), np.int64)
    last_event = np.full(len(parts), -1)  # The latest event that has been given a row in each part.
    for event in range(len(first) - 1):
        bits = members[first[event] : first[event + 1]]
        for bit in bits:
            if carriers[bit] >= 0:
                masks[carriers[bit]] |= 1 << levels[bit]
        for place, bit in enumerate(bits):
            carrier = carriers[bit]
            if carrier >= 0 and last_event[parts[carrier]] != event:
                last_event[parts[carrier]] = event
                is_alone = masks[carrier] == 1 << levels[bit]
                if not is_alone and sums[carrier, masks[carrier]] < 0:
                    sums[carrier, masks[carrier]] = next_row
                    next_row += 1
                rows[first[event] + place] = bit if is_alone else sums[carrier, masks[carrier]]
        for bit in bits:
            masks[carriers[bit]] = 0
    return rows


@jit
def _look_up_u(cells: Indices, carriers: Integers, kinds: Integers, u_by_cell: Values) -> Values:
    """Return the sampler's noise array u, as (rows, frames), by looking up the cell in which each carrier lies.

    A carrier is a symbol or QAM's I or Q, and a cell is a small range of its label, fade and noise. u[row, frame] =
    u_by_cell[kinds[row], cells[carriers[row], frame]], and a row whose carrier is −1 is 0.
    """
    u = np.zeros((len(carriers), cells.shape[1]), np.float32)
    for row, carrier in enumerate(carriers):
        if carrier >= 0:
            for frame in range(cells.shape[1]):
                u[row, frame] = u_by_cell[kinds[row], cells[carrier, frame]]
    return u


@dataclass(frozen=True)
class SymbolNoise(DiscreteNoise):
    """The noise of a modulated channel at one Eb/N0, with or without Rayleigh fading.

    `outputs` is the quantised distribution of the LLR, pooled over all bit positions of a symbol. `sigma` is that of
    the BPSK Gaussian channel with the same mean Bhattacharyya parameter.
    """

    mapping: BitMapping = field(compare=False)
    cells: Cells = field(compare=False)
    spread: float  # The noise's standard deviation in each dimension, for symbols of energy 1.
    is_exact: bool  # Whether the demapper is exact. Otherwise it is max-log.
    scores: Scores | None = field(default=None, compare=False)  # What each row of u sums. `for_events` sets it.

    def source(self, frames: Frames) -> Source:
        """Return the description from which compiled code generates and demaps `frames`.

        Frames without random noise are generated as on the equivalent BPSK Gaussian channel.
        """
        if frames.key is None and frames.given is None:
            return self.gaussian_equivalent.source(frames)
        return self._demapped_source(frames, is_exact=self.is_exact)

    def reading(self, frames: Frames) -> Source:
        return self._demapped_source(frames, is_exact=False)

    def _standard_normal_source(self, frames: Frames, given: Values | None) -> Source:
        """Return a `Source` of the standard normals that define `frames`: the array `given`, or else unbiased draws."""
        source = frames.untilted(given).gaussian_source(0.0, 1.0, np.empty(0))
        rows = self.mapping.width + SPARE_BITS
        return source._replace(mean=np.zeros(rows, np.float32), spread=np.ones(rows, np.float32))

    @cached_property
    def _demapper_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the demapper's constant arrays by name. Caching keeps them alive while its kernel uses their
        addresses.
        """
        code = self.mapping.code
        points = self.mapping.constellation.points
        unsent = np.zeros(code.n + 1, np.float32)
        unsent[code.shortened] = CERTAIN
        return {
            "points": np.ascontiguousarray(points / self.spread, np.float32),
            "cuts": label_cuts(len(points)).astype(np.float32),
            "slots": self.mapping.slots,
            "unsent": unsent,
            "punctured": code.punctured.astype(np.int32),
        }

    def _demapped_source(self, frames: Frames, *, is_exact: bool) -> Source:
        """Return a `Source` of the frames' LLRs, from the exact demapper if `is_exact` and otherwise from max-log.

        If the decoder has a fixed gain, that gain replaces the factor 2/σ² in the LLRs, as it does under BPSK.
        """
        mapping = self.mapping
        factor = np.array([frames.gain * self.spread**2 / 2 if frames.gain else 1], np.float32)
        entries = {name: array.ctypes.data for name, array in (self._demapper_arrays | {"factor": factor}).items()}
        entries |= {"values": 0, "llr": 0, "n": mapping.code.n, "symbols": mapping.symbols}
        entries["coins"] = len(mapping.code.punctured)
        demapping = Demapping(
            kernel=demapper.demapper(mapping.form, is_exact=is_exact),
            table=np.array([entries[name] for name in demapper.TABLE]),
            room=aligned_zeros((mapping.width + SPARE_BITS, BLOCK), np.float32),
            factor=factor,
        )
        given = self.values(frames) if frames.shifts else frames.given
        return self._standard_normal_source(frames, given)._replace(demapping=demapping)

    def values(self, frames: Frames) -> Values:
        """Return the standard normals that determine the frames' labels, fades and noise, as (frames, normals).

        They include any importance-sampling bias that `frames` has.
        """
        if frames.given is not None:
            return np.ascontiguousarray(frames.given)
        values = generate(self._standard_normal_source(frames, None), "F").T
        if frames.shifts:
            self._apply_tilts(values, frames)
        return values

    def prepared_for_reuse(self, frames: Frames) -> Frames:
        return frames.untilted(self.values(frames))

    def _apply_tilts(self, values: Values, frames: Frames) -> None:
        """Apply the importance-sampling bias of `frames` to their standard normals, `values` (frames, normals), in
        place.

        Each entry of `frames.shifts` prescribes a quantised value for a sum of LLRs in one symbol. That symbol's label,
        noise and fade are transformed so that the sum has this value.
        """
        mapping = self.mapping
        assert self.scores
        frame, rows, steps = frames.tilted_entries(self.scores.carrier >= 0)
        label_at, fade_at = mapping.normals[self.scores.carrier[rows]].T
        carrier_entries = frame[:, None], label_at[:, None] + np.arange(1 + mapping.form.dimensions)
        fade_entries = frame[:, None], fade_at[:, None] + np.arange(mapping.form.fade_normals)
        values[carrier_entries], values[fade_entries] = self.cells.conditioned_on_steps(
            self.scores.levels[rows],
            steps.astype(np.intp),
            values[carrier_entries].astype(float),
            values[fade_entries].astype(float),
        )

    def for_events(self, code: Code, first: Integers, members: Indices) -> tuple[Noise, Layout]:
        """Prepare to importance-sample around some error events. Return a copy of this noise, and the `Layout` to tilt.

        Event i consists of the bits members[first[i]:first[i + 1]]. The copy's noise array u has a row for each bit, a
        row of zeros, a row for each independent part of the frame, and a row for each sum of LLRs that an event has
        within one symbol (or QAM's I or Q).
        """
        mapping = self.mapping
        part_carriers = np.unique(mapping.part, return_index=True)[1]  # The first carrier of each part.
        first_part_row = code.n + 1
        sums = np.full((len(mapping.part), 2**mapping.form.levels), -1, np.int32)
        rows = _tilted_rows(
            first, members, mapping.carrier, mapping.level, mapping.part, sums, first_part_row + len(part_carriers)
        )
        # The carrier and the bit mask of each sum, in the order of their rows.
        summed = np.argwhere(sums >= 0)[np.argsort(sums[sums >= 0])]

        carrier = np.r_[mapping.carrier[: code.n], -1, part_carriers, summed[:, 0]]
        levels = np.r_[1 << np.maximum(mapping.level, 0), np.full(len(part_carriers), WHOLE), summed[:, 1]]
        noise = replace(self, scores=Scores(carrier=carrier, levels=levels))
        kind, values, log_probabilities, _ = noise._laws
        part = np.where(carrier >= 0, first_part_row + mapping.part[carrier], np.arange(len(carrier)))
        return noise, Layout(
            rows=rows, sent=carrier >= 0, part=part, kind=kind, values=values, log_probabilities=log_probabilities
        )

    @cached_property
    def _laws(self) -> tuple[Integers, Floats, Floats, Values]:
        """Return the distributions of the rows of the sampler's noise array u, as four arrays.

        Rows that sum the LLRs of the same label positions have the same distribution, and are of one *kind*. The arrays
        are the kind of each row; the possible values of u, as (kinds, values); their log probabilities, in the same
        shape; and the value of u in each of `self.cells`, as (kinds, cells).
        """
        assert self.scores
        masks, kind = np.unique(self.scores.levels, return_inverse=True)
        scores = [self.cells.score(mask) for mask in masks.tolist()]
        centre = self.outputs.scores @ self.outputs.probabilities
        values = (centre - np.array([score.values for score in scores])) * self.sigma / 2
        log_probabilities = np.log(np.maximum([score.chances for score in scores], 1e-300))
        u_by_cell = np.array(
            [u_by_step[score.step] for u_by_step, score in zip(values, scores, strict=True)], np.float32
        )
        return kind, values, log_probabilities, u_by_cell

    def u(self, frames: Frames) -> Values:
        """Return the centred and scaled sums of LLRs from which importance weights are computed, as (rows, frames).

        `self.scores` says which LLRs each row sums, so this object must come from `for_events`.
        """
        assert self.scores
        kind, _, _, u_by_cell = self._laws
        cells = self.cells.locate(self.values(frames), self.mapping.normals)
        return _look_up_u(cells, self.scores.carrier, kind, u_by_cell)

    def part_count(self, code: Code) -> int:
        return int(self.mapping.part[-1]) + 1

    @property
    def alphabet(self) -> None:
        """Return None, since the decoder's input is continuous. The quantised `outputs` serve only the sampler."""

    def renewal(self, frames: Frames) -> Renewal:
        """Return which of a frame's standard normals a Markov chain may redraw (all), and which it may perturb
        slightly.

        The normals that select the sent labels are never perturbed. A small change could select another label, which
        would be as large a change as redrawing the symbol.
        """
        everything = np.arange(self.mapping.width)
        drifting = np.setdiff1d(everything, self.mapping.normals[:, 0])
        return Renewal(parts=everything, centre=np.zeros(len(everything), np.float32), drifting=drifting)

    def levels(self, code: Code) -> Integers | None:
        return self.mapping.level[: code.n]

    @cached_property
    def gaussian_equivalent(self) -> Noise:
        """Return BPSK Gaussian noise in which each bit has an SNR that imitates its reliability under this modulation.

        A bit's SNR follows from the log of its Bhattacharyya parameter. It is averaged over the sent bits of the bit's
        orbit, which are the bits that the code's symmetry maps onto one another.
        """
        mapping = self.mapping
        code = mapping.code
        logs = np.tile(self.cells.log_bhattacharyya, len(mapping.slots))
        bit_logs = np.bincount(mapping.slots.ravel(), logs, code.n + 1)[:-1]
        bit_strengths = bit_logs * -2 * self.sigma**2
        orbits = bit_orbits(code)
        sent_per_orbit = np.maximum(np.bincount(orbits, code.sent), 1)
        strengths: Floats = (np.bincount(orbits, bit_strengths) / sent_per_orbit)[orbits] * code.sent
        return GaussianNoise(x=self.x, sigma=self.sigma, own_strengths=strengths)

    @property
    def strongest_llr(self) -> float:
        return math.inf
