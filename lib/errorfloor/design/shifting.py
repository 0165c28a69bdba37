"""One round of changes to the shifts of a code's circulants, by which `errorfloor.improve` lowers the error floor.

A circulant's shift affects only the trapping sets that use the circulant's edges. A set is taken to cause errors at a
rate proportional to exp(−d² / 2σ²). Here σ² is the noise variance, and d is the Euclidean length of the least noise on
the set's bits that makes the decoder fail. The *rate* of a shift is the sum over its sets, in units of the rate of the
most harmful set that was known before the round.

For every possible shift, a beam search finds the sets, and a simple formula predicts their d. The best few shifts are
searched again with a wider beam. The d of their sets is then measured by decoding, as in section 4 of Cole
et al. (2006), and the shift with the lowest measured rate is taken.

To *turn* a circulant by t is to change its shift by t places. Times are in nominal seconds, which are CPU seconds
computed from the work done, and not read from a clock.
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

    `editor` holds the code and says which of its columns may change. `blame` holds the trapping sets that are known so
    far, which calibrate a prediction of how harmful other sets are. Harm is measured with `decoder`, under the channel
    noise `noise`. The methods `shake` and `descend` make the changes. Afterwards the attribute `editor` holds the new
    code, and `seconds` the CPU time, computed from the work done.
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
        """Return a model that predicts how much noise on a trapping set's bits makes the decoder fail.

        The model gives the squared Euclidean length of that noise as (s + pull × b)² / s. Here b is the set's number of
        unsatisfied checks, and s is the sum of its bits' relative SNRs (the number of bits, if each is sent once by
        BPSK). The constant `pull` is fitted, as a median, to decodings of the known trapping sets in `blame`.
        """
        # Error rates are relative: the model's `unit` gives the rate 1 to the known set that needs the least noise.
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
        """The squared distance to the decoder's error boundary beyond which a trapping set is too harmless to count.

        A set's distance is the Euclidean length of the least noise on its bits that makes the decoder fail.
        """
        return self._model.unit - math.log(NEGLIGIBLE * self._mean_rate) / self._model.scale

    def _predict_rates(self, circulant: int, turns: Integers, width: int, limit: float = math.inf) -> Floats:
        """Predict the error rate of the trapping sets that use one circulant, for each of several changes to its shift.

        `turns` lists the changes, as numbers of places. `width` is the width of the beam search that finds the sets. A
        returned rate that exceeds `limit` is only a lower bound on the full prediction.
        """
        slots = self._circulants.slots[circulant]
        rates, steps = predict_rates(self._circulants.graph, slots, self._model, turns, width, limit)
        self.seconds += steps / STEPS_PER_SECOND
        return rates

    def _predict_present_rate(self, circulant: int, width: int) -> float:
        """Predict the error rate of the trapping sets that use one circulant's edges, with its present shift.

        `width` is the width of the beam search that finds the sets.
        """
        return float(self._predict_rates(circulant, np.zeros(1, np.int64), width)[0])

    def _measure_circulants(self) -> Floats:
        """Return, for each circulant, the error rate of the trapping sets that use its edges, as measured by decoding.

        As a side effect, later steps ignore any set whose error rate is far below the mean of the returned rates.
        """
        # The mean falls as the worst sets are removed, so less harmful sets come to be considered. If no set was found,
        # all rates are 0, and the previous mean is scaled down instead.
        sets = [self._dominant_sets(circulant, 0) for circulant in range(len(self._circulants.slots))]
        rates = self._measure_rates([self._decoder] * len(sets), sets)
        self._set_mean_rate(float(rates.mean()) or NEGLIGIBLE * self._mean_rate)
        return rates

    def _set_mean_rate(self, mean_rate: float) -> None:
        """Set the error rate against which a trapping set is judged to be negligible, and the largest set to look for.

        `mean_rate` is the error rate of the trapping sets that use one circulant's edges, averaged over the circulants.
        It is given as a multiple of the error rate of the most harmful set that was known at the start.
        """
        # The limit on a set's size is the weight at which even a codeword would cause far fewer errors than that mean.
        self._mean_rate = mean_rate
        codeword_weight = self._negligible_d2 / np.nanmean(self._model.strengths)
        self._model = self._model._replace(largest=int(np.clip(codeword_weight, self.editor.girth, MOST_BITS)))

    def _finalists(self, circulant: int, generator: np.random.Generator) -> list[int]:
        """Return the most promising changes to a circulant's shift, as at most `FINALISTS` numbers of places.

        A change is the better, the lower the predicted error rate of the trapping sets that would use the circulant,
        and the best comes first. Changes that are predicted to be far worse than the present shift are left out.
        """
        slots = self._circulants.slots[circulant]
        is_taken = np.isin(slots.checks, self.editor.code.by_bit[slots.bits[0]].indices)
        turns = generator.permutation(np.flatnonzero(~is_taken))
        # A narrow beam search compares all unused shifts. A wider one compares the best of them again, and so on.
        searches = math.ceil(math.log(max(len(turns) / FINALISTS, NARROWING), NARROWING))
        for searches_left in reversed(range(searches)):
            width = max(WIDTH // NARROWING**searches_left, LEAST_WIDTH)
            limit = GIVE_UP_FACTOR * self._predict_present_rate(circulant, width) + self._mean_rate
            rates = self._predict_rates(circulant, turns, width, limit)
            order = np.argsort(rates, kind="stable")[: FINALISTS * NARROWING**searches_left]
            turns = turns[order[rates[order] <= limit]]
        return list(turns.tolist())

    def _dominant_sets(self, circulant: int, by: int) -> list[Event]:
        """Return the trapping sets that would use a circulant's edges if its shift were changed by `by` places.

        Only the sets with the highest predicted error rates are returned, at most `MEASURED_SETS` of them.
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
        """Return the relative error rate that each list of trapping sets causes, with `decoders[i]` for `set_lists[i]`.

        A list's rate is the sum of exp(−(d² − d₀²) / 2σ²) over its sets, where σ² is the noise variance. d is the
        Euclidean length of the least noise on a set's bits that makes the decoder fail, which is found by bisection. d₀
        is the least d of the sets that were known when this object was made.
        """

        def measure(task: tuple[Decoder, list[Event]]) -> tuple[float, float]:
            # Returns one list's rate, as defined above, and the nominal seconds that measuring it took.
            decoder, events = task
            if not events:
                return 0.0, 0.0
            # Decode each set once, with the most noise that could matter. Only the sets that fail there are bisected.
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
        """Give a circulant the shift whose trapping sets cause the fewest errors, and return whether it changed.

        The present shift is compared, by decoding, with the few others that are predicted to be best. A shift that
        would lower the girth or change the rank of H is not taken.
        """
        if not (turns := self._finalists(circulant, generator)):
            return False
        decoders = [self._decoder_after_turn(circulant, by) for by in turns]
        set_lists = [self._dominant_sets(circulant, by) for by in (0, *turns)]
        present_rate, *rates = self._measure_rates([self._decoder, *decoders], set_lists)
        better = [index for index in np.argsort(rates, kind="stable").tolist() if rates[index] < present_rate]
        return any(self._turn_if_allowed(circulant, turns[index], decoders[index]) for index in better)

    def shake(self, generator: np.random.Generator) -> int:
        """Change the shifts of a few random circulants, even if that raises the error floor, to leave a local minimum.

        Each gets the best other shift, by the predicted error rate of its trapping sets, that neither lowers the girth
        nor changes the rank of H. It keeps its shift if none is found. Return the number of shifts that were changed.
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
        """Lower the error floor by changing the shift of one circulant at a time, and return the number of changes.

        Each circulant gets the shift whose trapping sets have the lowest error rate, starting with the circulant whose
        sets are worst. Such passes over the circulants repeat until one changes nothing, or until this object has used
        `seconds` of CPU time in all, as computed from the work done.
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
