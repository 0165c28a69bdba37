"""One round of edge swaps, by which the function `improve` lowers the error floor of a code without circulants.

In a *swap*, two edges of the Tanner graph exchange their checks. The aim is to give more unsatisfied checks to the
*blamed* trapping sets, which are those that cause most of the error rate, and to create no worse ones.

Moving an edge can change only the trapping sets that contain its bit. So a swap is evaluated by the *rough rate* of its
two bits: the sum of exp(−d² / 2σ²) over the blamed sets and the small leafless elementary sets that contain those bits.
Here σ² is the noise variance, and d is the Euclidean norm of the smallest noise, equal on a set's bits and 0 elsewhere,
that makes the decoder fail. It is found by bisection, as in section 4 of Cole et al. (2006).

Times are in *nominal seconds*, which are CPU seconds computed from the work done, and not read from a clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.boundary import distances
from errorfloor.channels.frames import Noise
from errorfloor.codes.shapes import incidence, most_harmful_first, shapes
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.edits import Editor, Move
from errorfloor.events import log_rough_rates
from errorfloor.parallel import in_order
from errorfloor.sampling.learning.candidates import ROUGH
from errorfloor.searching.enumeration import MAX_A, sets_containing

LISTING_SECONDS = 0.02  # the most nominal seconds that listing the small trapping sets of one bit may take
LISTING_SETS = 1000  # the most sets that such a listing may give
MEASURED_SETS = 150  # For each bit, this many listed sets, and as many blamed events, have their distances measured.
TRIED_EDGES = 3  # the number of a bit's edges for which a swap is tried
ENOUGH_BROKEN = 0.9  # A round ends once it has broken this share of the blame. By then other events matter more.
MAX_RATE_RATIO = 0.7  # A swap is made only if it multiplies the rough rate of its bits by less than this.


@dataclass(frozen=True)
class Blame:
    """The error events that cause a code's error floor, with the share of the error rate that each is blamed for."""

    events: Sequence[Event]  # each as a tuple of bits
    shares: Sequence[float]  # one for each event; they need not add up to 1


NO_BLAME = Blame(events=(), shares=())


class _BitRate(NamedTuple):
    """A rough prediction of the error rate due to the trapping sets that hold one bit, and the CPU time spent on it."""

    rate: float  # the sum of exp(−d² / 2σ²) over the sets
    seconds: float  # nominal seconds


class _EvaluatedSwap(NamedTuple):
    """The predicted effect on the error rate of letting two edges of the Tanner graph exchange their checks."""

    rate_ratio: float  # the rough rate of those sets after the swap, divided by that before it
    edited: Editor | None  # the code after the swap, or None if the swap lowers the girth
    seconds: float  # the nominal seconds that the evaluation took


class Swapping:
    """One round of edits that lower a code's error floor. In each edit, two edges of the graph exchange their checks.

    The edits aim to give more unsatisfied checks to the trapping sets in `blame`, starting with those that cause most
    errors. They are rated by how much noise on a set makes `decoder` fail, on the channel `noise`. The method `run`
    makes the edits. Afterwards the attribute `editor` holds the new code, and `seconds` the CPU time, which is computed
    from the work done.
    """

    def __init__(self, decoder: Decoder, editor: Editor, blame: Blame, noise: Noise, threads: int) -> None:
        self.editor = editor
        self.seconds = 0.0
        self._decoder = decoder
        self._noise = noise
        self._threads = threads
        self._events = blame.events
        self._shares = np.array(blame.shares) / sum(blame.shares)  # An event's share becomes 0 once it is broken.
        self._events_by_bit = incidence(decoder.code, blame.events).T.tocsr()  # shape (bits, events)
        # The small sets that are listed for a bit have at most `_max_a` bits and `_max_b` unsatisfied checks.
        self._max_b = 1 + round(float(self._shares @ shapes(decoder.code, blame.events).b))
        most_blamed_bit = int(np.argmax(self._events_by_bit @ self._shares))
        self._max_a = self._largest_listable_size(most_blamed_bit)

    def _largest_listable_size(self, bit: int) -> int:
        """Return the largest size a, at least 3, for which the trapping sets that hold `bit` can be enumerated cheaply.

        Enumerating those of up to a bits must take at most `LISTING_SECONDS`, and give at most `LISTING_SETS` sets.
        """
        code = self.editor.code
        a = 3
        while a < min(MAX_A, code.n):
            sets, seconds = sets_containing(code, bit, a + 1, self._max_b, self.editor.girth)
            if seconds > LISTING_SECONDS or len(sets) > LISTING_SETS:
                break
            a += 1
        return a

    def _blamed_events_with(self, bit: int) -> NDArray[np.int32]:
        """Return the indices of up to `MEASURED_SETS` known error events that hold `bit`.

        The event with the largest share of the error rate comes first.
        """
        indices = self._events_by_bit[bit].indices
        return np.asarray(indices[np.argsort(-self._shares[indices], kind="stable")][:MEASURED_SETS])

    def _bit_rate(self, editor: Editor, bit: int) -> _BitRate:
        """Roughly predict the error rate due to the trapping sets that contain `bit`, in the code `editor.code`.

        Return the prediction and the CPU time spent on it. The prediction is the sum of exp(−d² / 2σ²) over the sets,
        where σ² is the noise variance. For each set, d is the Euclidean norm of the smallest noise that makes the
        decoder fail, when that noise is equal on the set's bits and 0 elsewhere.
        """
        # Only some sets are measured: the small ones from an enumeration whose (a,b) suggests the most harm, and the
        # known ones that cause most errors.
        sets, seconds = sets_containing(editor.code, bit, self._max_a, self._max_b, editor.girth)
        blamed = [self._events[index] for index in self._blamed_events_with(bit)]
        events = list(dict.fromkeys([*most_harmful_first(editor.code, sets)[:MEASURED_SETS], *blamed]))
        measured = distances(self._decoder.on(editor.code), events, self._noise, ROUGH, 1)
        rates = np.where(measured.censored, 0, np.exp(log_rough_rates(measured.d2, self._noise.sigma)))
        return _BitRate(rate=float(rates.sum()), seconds=seconds + measured.effort.seconds + LISTING_SECONDS)

    def _evaluate(self, first_bit_rate: float, move: Move) -> _EvaluatedSwap:
        """Predict the effect of `move`, in which two edges exchange their checks, without changing the current code.

        The result has the edited code, and the factor by which the move multiplies the error rate due to the trapping
        sets that hold either edge's bit. `first_bit_rate` is that rate for the first edge's bit before the move.
        """
        if (edited := self.editor.after(move)) is None:
            return _EvaluatedSwap(rate_ratio=np.inf, edited=None, seconds=0.0)
        new = [self._bit_rate(edited, edge.bit) for edge in move]
        old = [_BitRate(rate=first_bit_rate, seconds=0.0)]
        old += [self._bit_rate(self.editor, edge.bit) for edge in move[1:]]
        new_rate, new_seconds = np.sum(new, axis=0).tolist()
        old_rate, old_seconds = np.sum(old, axis=0).tolist()
        rate_ratio = new_rate / old_rate if old_rate else np.inf
        return _EvaluatedSwap(rate_ratio=rate_ratio, edited=edited, seconds=new_seconds + old_seconds)

    def _propose_swaps(self, bit: int, generator: np.random.Generator) -> list[Move]:
        """Return up to `TRIED_EDGES` possible swaps, in which an edge of `bit` and another edge exchange checks.

        An edge is preferred if it joins `bit`, through a check, to another bit of the trapping sets that cause most
        errors.
        """
        code = self.editor.code
        blamed = self._blamed_events_with(bit)
        checks = code.by_bit[bit].indices
        members = incidence(code, [self._events[index] for index in blamed])
        is_inner_check = (members @ code.H[checks].T).toarray() > 1  # shape (events, checks)
        blame_by_check = self._shares[blamed] @ is_inner_check
        chosen = checks[np.argsort(-blame_by_check, kind="stable")[:TRIED_EDGES]].tolist()
        return [move for check in chosen if (move := self.editor.swap(check, bit, generator))]

    def _make_best_swap(self, bit: int, generator: np.random.Generator) -> bool:
        """Try a few swaps of the edges of `bit`, make the best one that qualifies, and return whether one was made.

        A swap qualifies if it keeps the girth and the code's dimension k, and multiplies the error rate of the trapping
        sets on its two bits by less than `MAX_RATE_RATIO`.
        """
        moves = self._propose_swaps(bit, generator)
        before = self._bit_rate(self.editor, bit)
        swaps = list(in_order(partial(self._evaluate, before.rate), moves, self._threads))
        self.seconds += before.seconds + sum(swap.seconds for swap in swaps)
        for rate_ratio, edited, _ in sorted(swaps, key=lambda swap: swap.rate_ratio):
            if edited and rate_ratio < MAX_RATE_RATIO and edited.code.k == self.editor.code.k:
                self._adopt(edited)
                return True
        return False

    def _adopt(self, edited: Editor) -> None:
        """Make the code of `edited` the current one, and stop blaming errors on the trapping sets that it has broken.

        A set is broken if it leaves more checks unsatisfied in the new code than in the old one.
        """
        old, new = self.editor.code, edited.code
        moved_bits = np.unique((old.H != new.H).indices)
        touched = np.unique(self._events_by_bit[moved_bits].indices)
        events = [self._events[index] for index in touched]
        is_broken = shapes(new, events).b > shapes(old, events).b
        self._shares[touched[is_broken]] = 0
        self.editor = edited

    def run(self, max_swaps: int, seconds: float, generator: np.random.Generator) -> int:
        """Swap edges of the Tanner graph to break the known trapping sets, and return the number of swaps made.

        A set is broken once it has gained unsatisfied checks. Each bit's edges are tried at most once, starting with
        the bit whose sets have the largest share of the error rate. The run ends after `max_swaps` swaps, after
        `seconds` of CPU time (computed from the work done), or when the sets that make up most of the rate are broken.
        """
        untried = self.editor.free.copy()
        made = 0
        while made < max_swaps and self.seconds < seconds and self._shares.sum() > 1 - ENOUGH_BROKEN:
            blame_by_bit = np.where(untried, self._events_by_bit @ self._shares, 0)
            bit = int(np.argmax(blame_by_bit))
            if not blame_by_bit[bit]:
                break
            untried[bit] = False
            if self._make_best_swap(bit, generator):
                made += 1
        return made
