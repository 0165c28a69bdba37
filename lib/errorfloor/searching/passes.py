"""The inner loop of step 1 (the paper's section 3): decode error impulses, and count the events that
failures end on.
"""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.frames import Frames, stream_key
from errorfloor.codes.shapes import MAX_SIZE, harmlessness_score
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.events import BOTH, SEARCHERS
from errorfloor.searching.impulses import Recipe, Trees
from errorfloor.shards import Effort, Span, digest

# A word with more unsatisfied checks is no trapping set, and strong impulses leave millions of those.
MAX_UNSATISFIED = 40
BATCHES = 8  # a pass is split into about so many batches, so that threads can share it
# The limits on the impulses in a batch: enough to fill the decoder's SIMD lanes, and few enough for their shifts to
# stay in the cache.
LEAST_BATCH, MOST_BATCH = 64, 4096


@dataclass(frozen=True)
class EventCounts:
    """This counts how often decodings ended on each error event, and the effort that they took. Counts add with `+`."""

    hits: Counter[Event] = field(default_factory=Counter)  # the number of decodings that ended on each event
    failures: int = 0  # the number of all failed decodings, including those whose events were not kept
    effort: Effort = field(default_factory=Effort)

    @classmethod
    def of(cls, failures: Failures, effort: Effort, most: int | None = None) -> "EventCounts":
        """Return the counts of the error events that a batch of decoding failures ended on.

        A failure is skipped if it has too many wrong bits or unsatisfied checks to be a trapping set, but a codeword
        never is. If `most` is given, only that many failures are kept: those that look most dangerous by their a and b.
        """
        a, b = failures.a, failures.b
        small = np.flatnonzero(((a <= MAX_SIZE) | (b == 0)) & (b <= MAX_UNSATISFIED))
        likeliest = small[np.argsort(harmlessness_score(a[small], b[small]), kind="stable")[:most]]
        return cls(hits=Counter(map(failures.event, np.sort(likeliest))), failures=len(failures), effort=effort)

    def __add__(self, other: "EventCounts") -> "EventCounts":
        hits = self.hits.copy()
        hits.update(other.hits)  # unlike +, this keeps an event with no hits
        return EventCounts(hits=hits, failures=self.failures + other.failures, effort=self.effort + other.effort)


def count_events(decoder: Decoder, frames: Frames, most: int | None = None) -> tuple[EventCounts, NDArray[np.int64]]:
    """Decode the frames, and return the counts of the error events that they end on and the indices of those that
    failed.

    If `most` is given, only that many failures are counted by event: those that look most dangerous by their a and b.
    """
    clock = time.thread_time()
    failures = decoder.run(frames)
    effort = Effort.since(clock, decoder.seconds(len(frames), failures.iterations_run.sum()), len(frames))
    return EventCounts.of(failures, effort, most), failures.index


@dataclass(frozen=True)
class Pass:
    """This is the job of decoding the error impulses that have the parameters `recipe` and start at the bits `roots`.

    It decodes all of them if there are at most `limit`, and otherwise an even sample of that size, drawn with `seed`.
    """

    decoder: Decoder
    recipe: Recipe
    roots: NDArray[np.int64]
    limit: float
    seed: int
    # A single searcher (1 or 2) decodes only every second impulse, and leaves the rest to the other.
    searchers: int = BOTH
    most: int | None = None  # roughly the most failures that the whole pass keeps, so that memory stays bounded

    label = "search"

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.decoder.code, self.recipe, self.roots)

    @property
    def size(self) -> int:
        """Return the number of impulses in this pass's sample, including any that are left to the search's
        other half.
        """
        return max(1, int(min(self.trees.count, self.limit)))

    @property
    def complete(self) -> bool:
        """Return whether this pass's sample holds every impulse of its kind."""
        return self.size == self.trees.count

    @cached_property
    def stream(self) -> str:
        """Return the hash that seeds the random choice of impulses. Both halves of a search get the same sample."""
        return digest(self.recipe, self.roots, self.size, 0 if self.complete else self.seed)

    @property
    def key(self) -> str:
        return digest(self.stream, self.searchers, self.most)

    @property
    def _stride(self) -> int:
        """Return the spacing of the impulses that are decoded: 1 for all, or 2 if the search's other half takes every
        second.
        """
        return 1 if self.searchers == BOTH else len(SEARCHERS)

    @property
    def batch(self) -> int:
        return self._stride * min(max(self.size // BATCHES, LEAST_BATCH), self.decoder.batch, MOST_BATCH)

    def __call__(self, start: int, stop: int) -> EventCounts:
        """Decode this pass's impulses numbered from `start` up to `stop`, and count the error events that
        they end on.
        """
        frames = self.trees.frames(start, stop, self.size, stream_key(self.stream))
        if self.searchers != BOTH:
            frames = frames.take(frames.numbers % self._stride == SEARCHERS.index(self.searchers))
        most = None if self.most is None else math.ceil(self.most * self.batch / self.size)
        counts, _ = count_events(self.decoder, frames, most)
        return counts

    def span(self, frame_seconds: float) -> Span:
        """Return the whole pass as a range of work for a runner, given the nominal (modelled) CPU seconds of one
        decoding.
        """
        return Span(job=self, start=0, stop=self.size, frame_seconds=frame_seconds / self._stride)
