"""Deciding when importance sampling searches for failing patterns, on a channel with a small output alphabet.

A *failing pattern* is a few bits, each with a wrong or unreliable channel output, that together make the decoder fail.
This module times the searches for them at one noise level, and decides what share of the sampled frames are drawn with
a known pattern in them. It also decides whether some frames should get the channel's most misleading output on a few
bits that are chosen at random.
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
    """This runs searches for sets of a few bits whose wrong or unreliable channel outputs make the decoder fail.

    Importance sampling at one noise level draws some of its frames with these *failing patterns* in them. There is one
    search before the first round of sampling, and one after each round.
    """

    def __init__(self, decoder: Decoder, noise: Noise, runner: Runner, seed: int, first_seconds: float) -> None:
        """Prepare to search for patterns of outputs of the channel `noise`, on a few bits, that make `decoder` fail.

        `first_seconds` is the CPU time of the first search, as modelled from the work done. `seed` seeds the searches,
        and `runner` runs them and may store their results for a later run.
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
        """Run the first search for patterns of channel outputs that make the decoder fail, and return the work it took.

        The search starts on the bits of `events`, which are known trapping sets or codewords.
        """
        return self._search(events, self._first_seconds)

    def after_round(self, events: Sequence[Event], log_rate: float, round_seconds: float) -> Effort:
        """Search for more small sets of bits whose bad channel outputs make the decoder fail. Return the work done.

        This is called after each round of importance sampling. `round_seconds` is the time that the round took, which
        helps to set the time for the search. `log_rate` is the log of the frame error rate as estimated so far. The
        search starts on the bits of `events`, which are known trapping sets or codewords.
        """
        # A search normally takes a small part of the round's time. But if the previous search's finds account for at
        # least the share `GROWING` of the rate, this one takes as long as all earlier ones together, up to a limit.
        self._log_rate = log_rate
        seconds = policy.ADOPTING * round_seconds
        if self.added_share >= GROWING:
            seconds = max(seconds, min(self._seconds, max(LONGEST * self._first_seconds, round_seconds)))
        return self._search(events, seconds)

    def _search(self, events: Sequence[Event], seconds: float) -> Effort:
        """Search for patterns of channel outputs that make the decoder fail, and return the work it took.

        The patterns are added to `known`. The search starts on the bits of `events`, which are known trapping sets or
        codewords. It takes about `seconds` of CPU time, as modelled from the work done.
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

        That rate is the estimate so far or, if greater, the total probability of the patterns of channel outputs that
        are known to make the decoder fail.
        """
        if log_probability == -math.inf:
            return 0.0
        return math.exp(log_probability - max(self._log_rate, self.known.log_total))

    @property
    def added_share(self) -> float:
        """Return the share of the frame error rate that is due to the last search's new finds.

        The finds are patterns of channel outputs, on a few bits, that make the decoder fail.
        """
        return self._share_of_rate(self._log_added)

    def for_mixture(self) -> Patterns | None:
        """Return the patterns of channel outputs that are known to make the decoder fail, for importance sampling.

        The result also says what share of the next frames to draw with one of these patterns in them. Return None if
        the patterns account for a negligible part of the frame error rate.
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
        """Return the settings for sampling frames in which k random bits are confidently wrong, or None if not needed.

        Such a bit has the quantised channel's output that most favours the wrong value, which has a probability p. With
        n sent bits, C(n, k) p^k bounds the probability that a frame has k such bits. k is the largest count, up to
        `SLOTS`, for which this bound is at least the frame error rate found so far.
        """
        bits = int(self._decoder.code.sent.sum())
        chance = float(self._grades.chances[0])
        log_rate = max(self._log_rate, self.known.log_total)
        # If the channel has only two distinct LLRs (as the BSC does), or an average frame has a confidently wrong bit
        # anyway, the rest of the sampling density already draws such frames. And with no rate yet, k cannot be chosen.
        if self._grades.best < 2 or not 0 < bits * chance < 1 or log_rate == -math.inf:
            return None
        counts = range(1, min(bits, SLOTS) + 1)
        common = [count for count in counts if log_expected_sets(bits, count, chance) >= log_rate]
        return Scattered(count=common[-1], share=SCATTERED_SHARE) if common else None
