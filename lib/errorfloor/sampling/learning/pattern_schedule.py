"""The schedule of step 3's searches for failing patterns, on a channel that has only a few outputs.

A *pattern* is a few bits with bad outputs that make the decoder fail. This module decides when to search for patterns
at one operating point, and what share of the importance sampling's frames they get. It also sets the component that
gives the worst output to a few *scattered* bits, which are chosen at random.
"""

import math
from collections.abc import Sequence
from functools import partial

from errorfloor.channels.frames import Noise, stream_key
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling import policy
from errorfloor.sampling.density.patterns import Grades, Patterns
from errorfloor.sampling.density.scattered import Scattered, log_expected_sets
from errorfloor.sampling.learning.pattern_search import SLOTS, KnownPatterns, search_patterns
from errorfloor.shards import Effort, Runner, digest

MOST_SHARE = 0.5  # the share of the frames that the patterns get if they account for the whole error rate
FIRST_SHARE = 0.25  # the share of the frames that the patterns get while the error rate is unknown
NEGLIGIBLE = 0.005  # Patterns that make a smaller share of the rate are left out of the mixture.
SCATTERED_SHARE = 0.1  # the share of the frames that the component of scattered bits gets
GROWING = 0.02  # A search that adds this share of the rate is followed by a longer one.
LONGEST = 4  # A search takes at most this many times as long as the first, or as long as the last round.


class PatternSchedule:
    """This runs the searches for failing patterns (a few bits with bad channel outputs) at one operating point.

    There is one search before the first round of sampling, and one after each round. The runner may store their
    results.
    """

    def __init__(self, decoder: Decoder, noise: Noise, runner: Runner, seed: int, first_seconds: float) -> None:
        """Prepare to search for patterns of outputs of the channel `noise` that make `decoder` fail.

        `first_seconds` is the length of the first search, in nominal seconds (time computed from the work done). `seed`
        seeds the searches, and `runner` runs them and may store their results.
        """
        assert noise.alphabet
        self.known = KnownPatterns.none()
        self._decoder = decoder
        self._noise = noise
        self._grades = Grades.of(noise.alphabet)
        self._runner = runner
        self._seed = seed
        self._first_seconds = first_seconds
        self._searches = 0
        self._seconds = 0.0  # of all searches
        self._log_added = -math.inf  # the log of the probability that the last search added
        self._log_rate = -math.inf

    def start(self, events: Sequence[Event]) -> Effort:
        """Make the first search for failing patterns of channel outputs, from the error `events`, and return its
        effort.
        """
        return self._search(events, self._first_seconds)

    def after_round(self, events: Sequence[Event], log_rate: float, round_seconds: float) -> Effort:
        """Search for more failing patterns from the error `events` after a round of sampling, and return the effort.

        `log_rate` is the log of the frame error rate so far. The search normally takes a small part of the round's time
        `round_seconds`. If the last search found patterns that matter, this one takes as long as all earlier ones
        together, up to a limit.
        """
        self._log_rate = log_rate
        seconds = policy.ADOPTING * round_seconds
        if self.added_share >= GROWING:
            seconds = max(seconds, min(self._seconds, max(LONGEST * self._first_seconds, round_seconds)))
        return self._search(events, seconds)

    def _search(self, events: Sequence[Event], seconds: float) -> Effort:
        """Search from the error `events` for `seconds` of nominal time, add the patterns found, and return the
        effort.
        """
        key = stream_key("patterns", self._noise.x, self._seed, self._searches)
        search = partial(search_patterns, self.known, self._decoder, self._noise, events, seconds, key)
        log_before = self.known.log_total
        self.known, effort = self._runner.once(digest("patterns", key, self.known, events, seconds), search)
        log_after = self.known.log_total
        has_grown = log_after > log_before
        self._log_added = log_after + math.log(-math.expm1(log_before - log_after)) if has_grown else -math.inf
        self._searches += 1
        self._seconds += seconds
        return effort

    def _share_of_rate(self, log_probability: float) -> float:
        """Return exp(`log_probability`) divided by the frame error rate.

        That rate is the estimate so far, or the total probability of the known failing patterns if that is greater.
        """
        if log_probability == -math.inf:
            return 0.0
        return math.exp(log_probability - max(self._log_rate, self.known.log_total))

    @property
    def added_share(self) -> float:
        """Return the probability of the failing patterns that the last search added, as a share of the frame error
        rate.
        """
        return self._share_of_rate(self._log_added)

    def for_mixture(self) -> Patterns | None:
        """Return the known failing patterns, with the share of the next round's frames that should be drawn from them.

        Return None if they make a negligible part of the frame error rate.
        """
        share_of_rate = self._share_of_rate(self.known.log_total)
        if share_of_rate < NEGLIGIBLE:
            return None
        # With the square root, patterns that make a small share of the rate are still estimated well.
        share = MOST_SHARE * math.sqrt(share_of_rate) if self._log_rate > -math.inf else FIRST_SHARE
        slots = int((self.known.grades < self._grades.best).sum(axis=1).max())
        bits = self.known.bits[:, :slots].copy()
        grades = self.known.grades[:, :slots].copy()
        return Patterns(bits=bits, grades=grades, share=round(share, 2))  # rounded, so that CPUs agree

    def scattered(self) -> Scattered | None:
        """Return the sampling component that gives the channel's worst output to k random bits, or None if none is
        needed.

        The count k is the largest for which frames with k such bits can be as common as the failures so far. No such
        component is needed on a channel with two grades of output, where the mixture's other components already draw
        such frames. Nor is it where most frames have a bit with the worst output anyway.
        """
        bits = int(self._decoder.code.sent.sum())
        chance = float(self._grades.chances[0])
        log_rate = max(self._log_rate, self.known.log_total)
        if self._grades.best < 2 or not 0 < bits * chance < 1 or log_rate == -math.inf:
            return None
        counts = range(1, min(bits, SLOTS) + 1)
        common = [count for count in counts if log_expected_sets(bits, count, chance) >= log_rate]
        return Scattered(count=common[-1], share=SCATTERED_SHARE) if common else None
