"""One round of changes to the shifts of circulants, by which `improve` lowers the floor of a structured code.

A shift can change only the trapping sets that use its circulant's edges. The *rate* of a shift is the sum of
exp(−d² / 2σ²) over those sets, relative to the nearest known error event, where d is a set's distance to the error
boundary. A beam search with a simple cost model for d predicts the rate of every shift. The best few shifts are
searched again with a wider beam. The decoder then measures the distances of their sets (step 2, the paper's section 4),
and the shift with the lowest measured rate is taken.

To *turn* a circulant by t is to change its shift by t places. Times are in nominal seconds, which are CPU seconds
computed from the work done.
"""

import math
from dataclasses import replace

import numpy as np

from errorfloor.arrays import Floats, Integers
from errorfloor.boundary import Bisection, decode_shifted, distances, sent_bits
from errorfloor.channels.frames import Noise
from errorfloor.codes.shapes import shapes
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.circulants import Circulants
from errorfloor.design.edits import Editor
from errorfloor.design.shift_rates import STEPS_PER_SECOND, CostModel, dominant_sets, predict_rates
from errorfloor.design.swapping import Blame
from errorfloor.parallel import in_order

WIDTH = 300  # the widest beam; on Wi-Fi's and WiMAX's base matrices, 30 times as much adds under 5% to a predicted rate
LEAST_WIDTH = 10  # the narrowest beam
NARROWING = (
    3  # Each search keeps one in this many of the shifts, and the next search has a beam this many times as wide.
)
FINALISTS = 4  # the number of shifts whose sets the decoder measures, besides those of the present shift
# A shift is given up if its predicted rate exceeds this many times that of the present shift, plus the mean rate of a
# circulant. The cost model is not wrong by so much.
GIVE_UP_FACTOR = 4.0
MEASURED_SETS = 256  # the most sets whose distances the decoder measures, for one shift or to fit the cost model
NEGLIGIBLE = 0.01  # A set or a circulant is ignored if its rate is below this share of the mean rate of a circulant.
BISECTION = Bisection(l_max=2.0, steps=6)  # measures d² to about 2%
LEAST_RATE = 1e-8  # If no set has this rate, relative to the nearest known event's, there is nothing left to lower.
MOST_BITS = 32  # the size of the largest trapping set that is looked for
SHAKEN = (
    0.15  # the share of circulants that `shake` changes: enough to leave a local minimum, yet keep most of its gain
)
SETUP_SECONDS = 3e-3  # the nominal seconds of Python's overhead in making a decoder, or in one bisection with it
EDGE_SECONDS = 1e-7  # the nominal seconds that each edge of the graph adds to making a decoder


class Shifting:
    """One round of changes to the shifts of a code's circulants, which lowers the error rate of its trapping sets.

    `blame` holds the known error events, to whose distances a cost model is fitted. `decoder` and `noise` serve to
    measure distances to the error boundary. The methods `shake` and `descend` make the changes. Afterwards the
    attribute `editor` holds the new code, and `seconds` the CPU time, computed from the work done.
    """

    def __init__(self, decoder: Decoder, editor: Editor, blame: Blame, noise: Noise, threads: int) -> None:
        self.editor = editor
        self.seconds = 0.0
        self._decoder = decoder
        self._noise = noise
        self._threads = threads
        self._circulants = Circulants(editor.code, editor.blocks, editor.free)
        self._model = self._fit_cost_model(blame)
        self._set_mean_rate(1.0)

    def _fit_cost_model(self, blame: Blame) -> CostModel:
        """Return a model that predicts a trapping set's distance to the error boundary, fitted to known events.

        The model is d² = (s + pull × b)² / s, for a set with b unsatisfied checks whose bits have the total strength s
        (their number, if each is sent once by BPSK). The decoder measures the distances of the events in `blame`,
        and `pull` is the median of the values that they imply. The nearest event gets the rate 1.
        """
        code = self.editor.code
        events = self._decoder.approximate_symmetry.classify(blame.events)[0][:MEASURED_SETS]
        measured = distances(self._decoder, events, self._noise, Bisection(), self._threads)
        event_strengths = sent_bits(self._decoder, events, self._noise)
        b = shapes(code, events).b
        pulls = (measured.epsilon - 1) * event_strengths / np.maximum(b, 1)
        pulls = pulls[(b > 0) & ~measured.censored]
        bit_strengths = self._noise.strengths(code).copy()
        bit_strengths[code.shortened] = np.nan
        return CostModel(
            strengths=bit_strengths,
            counted=code.failure.counted,
            corrects=code.corrects,
            pull=float(np.median(pulls)) if len(pulls) else 1.0,
            scale=1 / (2 * self._noise.sigma**2),
            unit=float(measured.d2[measured.d2 > 0].min(initial=code.n)),
            largest=MOST_BITS,
            girth=self.editor.girth,
        )

    @property
    def _negligible_d2(self) -> float:
        """The squared distance to the error boundary beyond which a trapping set's error rate is negligible."""
        return self._model.unit - math.log(NEGLIGIBLE * self._mean_rate) / self._model.scale

    def _predict_rates(self, circulant: int, turns: Integers, width: int, limit: float = math.inf) -> Floats:
        """Predict the error rate of the trapping sets through one circulant, for each change of its shift in `turns`.

        `width` is the width of the beam search for the sets. A rate above `limit` is only a lower bound.
        """
        slots = self._circulants.slots[circulant]
        rates, steps = predict_rates(self._circulants.graph, slots, self._model, turns, width, limit)
        self.seconds += steps / STEPS_PER_SECOND
        return rates

    def _predict_present_rate(self, circulant: int, width: int) -> float:
        """Predict the error rate of the trapping sets through one circulant, with its present shift."""
        return float(self._predict_rates(circulant, np.zeros(1, np.int64), width)[0])

    def _measure_circulants(self) -> Floats:
        """Return the measured error rate of the trapping sets through each circulant, with its present shift.

        Their mean becomes the new yardstick for what is negligible, because farther and larger sets come to matter as
        the nearest are removed. If no set was found, the yardstick is lowered.
        """
        sets = [self._dominant_sets(circulant, 0) for circulant in range(len(self._circulants.slots))]
        rates = self._measure_rates([self._decoder] * len(sets), sets)
        self._set_mean_rate(float(rates.mean()) or NEGLIGIBLE * self._mean_rate)
        return rates

    def _set_mean_rate(self, mean_rate: float) -> None:
        """Record the mean error rate of the trapping sets through a circulant, and adjust the size of the sets to find.

        The search is limited to the size at which even a codeword's rate would be negligible beside that mean.
        """
        self._mean_rate = mean_rate
        codeword_weight = self._negligible_d2 / np.nanmean(self._model.strengths)
        self._model = self._model._replace(largest=int(np.clip(codeword_weight, self.editor.girth, MOST_BITS)))

    def _finalists(self, circulant: int, generator: np.random.Generator) -> list[int]:
        """Return up to `FINALISTS` changes to a circulant's shift, in places, by rising predicted error rate.

        All unused shifts are compared by a narrow beam search. The best of them are compared again with a wider beam,
        and so on. Shifts that are predicted to be far worse than the present one are dropped.
        """
        slots = self._circulants.slots[circulant]
        is_taken = np.isin(slots.checks, self.editor.code.by_bit[slots.bits[0]].indices)
        turns = generator.permutation(np.flatnonzero(~is_taken))
        searches = math.ceil(math.log(max(len(turns) / FINALISTS, NARROWING), NARROWING))
        for searches_left in reversed(range(searches)):
            width = max(WIDTH // NARROWING**searches_left, LEAST_WIDTH)
            limit = GIVE_UP_FACTOR * self._predict_present_rate(circulant, width) + self._mean_rate
            rates = self._predict_rates(circulant, turns, width, limit)
            order = np.argsort(rates, kind="stable")[: FINALISTS * NARROWING**searches_left]
            turns = turns[order[rates[order] <= limit]]
        return list(turns.tolist())

    def _dominant_sets(self, circulant: int, by: int) -> list[Event]:
        """Return the trapping sets that would run through a circulant if its shift were changed by `by` places.

        Only the `MEASURED_SETS` sets with the highest predicted error rates are returned.
        """
        slots = self._circulants.slots[circulant]
        events, steps = dominant_sets(self._circulants.graph, slots, self._model, by, WIDTH, MEASURED_SETS)
        self.seconds += steps / STEPS_PER_SECOND
        return events

    def _decoder_after_turn(self, circulant: int, by: int) -> Decoder:
        """Return a decoder for the code that would result if one circulant's shift were changed by `by` places."""
        self.seconds += SETUP_SECONDS + EDGE_SECONDS * self.editor.code.edges
        return self._decoder.on(self.editor.with_matrix(self._circulants.matrix(circulant, by)))

    def _measure_rates(self, decoders: list[Decoder], set_lists: list[list[Event]]) -> Floats:
        """Return the error rate of each list of trapping sets, from the distances that the matching decoder gives them.

        A rate is the sum of exp(−d² / 2σ²) over a list, relative to the nearest known error event. Each set is first
        decoded once, at the distance beyond which it would be negligible. Only the sets that fail there are bisected.
        """

        def measure(task: tuple[Decoder, list[Event]]) -> tuple[float, float]:
            """Return the error rate of one list of trapping sets under its decoder, and the time taken in seconds."""
            decoder, events = task
            if not events:
                return 0.0, 0.0
            amplitudes = np.sqrt(self._negligible_d2 / np.maximum(sent_bits(decoder, events, self._noise), 1))
            failures, effort = decode_shifted(decoder, events, self._noise, amplitudes)
            if not (near := [events[index] for index in failures.index.tolist()]):
                return 0.0, effort.seconds
            measured = distances(decoder, near, self._noise, BISECTION, 1, reach=self._negligible_d2)
            rate = np.exp(self._model.scale * (self._model.unit - measured.d2[~measured.censored])).sum()
            return float(rate), (effort + measured.effort).seconds + SETUP_SECONDS

        tasks = zip(decoders, set_lists, strict=True)
        rates, seconds = np.transpose(list(in_order(measure, tasks, self._threads)))
        self.seconds += seconds.sum()
        return np.asarray(rates)

    def _take_best_shift(self, circulant: int, generator: np.random.Generator) -> bool:
        """Give a circulant the allowed shift with the lowest measured error rate, and return whether its shift changed.

        Only the present shift and the few with the lowest predicted rates are measured.
        """
        if not (turns := self._finalists(circulant, generator)):
            return False
        decoders = [self._decoder_after_turn(circulant, by) for by in turns]
        set_lists = [self._dominant_sets(circulant, by) for by in (0, *turns)]
        present_rate, *rates = self._measure_rates([self._decoder, *decoders], set_lists)
        better = [index for index in np.argsort(rates, kind="stable").tolist() if rates[index] < present_rate]
        return any(self._turn_if_allowed(circulant, turns[index], decoders[index]) for index in better)

    def shake(self, generator: np.random.Generator) -> int:
        """Give a random few of the circulants another shift, even a worse one, so as to leave a local minimum.

        Each gets the other shift with the lowest predicted error rate that keeps the girth and the rank, if there is
        one. Return the number of shifts that were changed.
        """
        count = len(self._circulants.slots)
        made = 0
        for circulant in generator.permutation(count)[: math.ceil(SHAKEN * count)].tolist():
            for by in self._finalists(circulant, generator):
                if self._turn_if_allowed(circulant, by, self._decoder_after_turn(circulant, by)):
                    made += 1
                    break
        return made

    def _turn_if_allowed(self, circulant: int, by: int, new_decoder: Decoder) -> bool:
        """Change a circulant's shift by `by` places, unless that lowers the girth or changes the rank of H.

        `new_decoder` is the decoder for the changed code. Return whether the change was made.
        """
        slots = self._circulants.slots[circulant]
        edited = replace(self.editor, code=new_decoder.code)
        if not edited.keeps_girth(int(slots.checks[by]), int(slots.bits[0])) or edited.code.k != self.editor.code.k:
            return False
        self._circulants.turn(circulant, by)
        self._decoder = new_decoder
        self.editor = edited
        return True

    def descend(self, seconds: float, generator: np.random.Generator) -> int:
        """Give each circulant in turn its best shift, over and over, and return the number of changes that were made.

        Each pass starts with the circulant whose trapping sets have the highest error rate. The passes end when one
        changes nothing, or when the round's CPU time, computed from the work done, reaches `seconds`.
        """
        made = 0
        while self.seconds < seconds:
            rates = self._measure_circulants()
            order = np.argsort(-rates, kind="stable")
            made_before = made
            for circulant in order[rates[order] > NEGLIGIBLE * rates.mean()].tolist():
                if self.seconds < seconds:
                    made += self._take_best_shift(circulant, generator)
            # A pass that found no set at all is repeated, and the next one looks farther out.
            if made == made_before and (rates.any() or self._mean_rate < LEAST_RATE):
                break
        return made
