"""The inner loop of the search for trapping sets by Cole et al. (2006, section 3).

It decodes *error impulses*, which are noiseless frames with a few bits shifted toward error. It counts how often the
decoder fails on each *error event*, which is the set of bits that a failed decoding leaves wrong.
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
    """How often failed decodings ended on each error event (set of wrong bits), and the work that decoding took.

    Two such records add with `+`.
    """

    hits: Counter[Event] = field(default_factory=Counter)  # the number of decodings that ended on each event
    failures: int = 0  # the number of all failed decodings, including those whose events were not kept
    effort: Effort = field(default_factory=Effort)

    @classmethod
    def of(cls, failures: Failures, effort: Effort, most: int | None = None) -> "EventCounts":
        """Count how many of the decoder's `failures` ended on each error event (set of wrong bits).

        An event of class (a,b) is skipped if b > `MAX_UNSATISFIED`, or if a > `MAX_SIZE` and it is no codeword. If
        `most` is given, at most that many failures are counted: those of the lowest a/8 + 3b/√a, a heuristic that
        favours harmful trapping sets. `effort`, the work that the decoding took, is stored with the counts.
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
    """Decode `frames`, and count how many failures end on each error event (set of wrong bits).

    Return those counts, and the indices of all the frames that failed. If `most` is given, at most that many failures
    are counted: those whose (a,b) class has the lowest a/8 + 3b/√a, a heuristic that favours harmful trapping sets.
    """
    clock = time.thread_time()
    failures = decoder.run(frames)
    effort = Effort.since(clock, decoder.seconds(len(frames), failures.iterations_run.sum()), len(frames))
    return EventCounts.of(failures, effort, most), failures.index


@dataclass(frozen=True)
class Pass:
    """One job in the search for trapping sets, which decodes test frames and counts the sets of bits left wrong.

    The test frames are error impulses: noiseless frames in which a few bits, forming a tree in the Tanner graph, are
    shifted toward error. `recipe` gives the tree's shape and the size of the shifts, and `roots` the bits at which a
    tree may start. If that allows more than `limit` frames, a random sample of `limit` is drawn with `seed`.
    """

    decoder: Decoder
    recipe: Recipe
    roots: NDArray[np.int64]
    limit: float  # a sample of this size is spread evenly over all the impulses
    seed: int
    # Two jobs can split the impulses: 1 decodes the even-numbered ones, and 2 the odd-numbered ones. `BOTH` takes all.
    searchers: int = BOTH
    most: int | None = None  # roughly the most failures that the whole pass keeps, so that memory stays bounded

    label = "search"

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.decoder.code, self.recipe, self.roots)

    @property
    def size(self) -> int:
        """Return the number of error impulses (test frames of the search for trapping sets) chosen for this job.

        If two jobs split the same impulses between them, this is the number for both together.
        """
        return max(1, int(min(self.trees.count, self.limit)))

    @property
    def complete(self) -> bool:
        """Return whether the search for trapping sets takes all test frames that this job allows, and not a sample."""
        return self.size == self.trees.count

    @cached_property
    def stream(self) -> str:
        """Return a hash of this job's settings, which seeds its random choice of frames to decode."""
        # The hash ignores `searchers`, so that two jobs that split the impulses between them choose the same ones.
        return digest(self.recipe, self.roots, self.size, 0 if self.complete else self.seed)

    @property
    def key(self) -> str:
        return digest(self.stream, self.searchers, self.most)

    @property
    def _stride(self) -> int:
        """Return the step between the frame numbers that this job decodes: 1, or 2 if another job takes the rest."""
        return 1 if self.searchers == BOTH else len(SEARCHERS)

    @property
    def batch(self) -> int:
        return self._stride * min(max(self.size // BATCHES, LEAST_BATCH), self.decoder.batch, MOST_BATCH)

    def __call__(self, start: int, stop: int) -> EventCounts:
        """Decode the frames numbered `start` to `stop` − 1, and return how often each set of bits was left wrong.

        The frames are noiseless except for a few bits that are shifted toward error, so as to reveal trapping sets. If
        two jobs split the frames, one decodes only the even-numbered ones, and the other only the odd-numbered ones.
        """
        frames = self.trees.frames(start, stop, self.size, stream_key(self.stream))
        if self.searchers != BOTH:
            frames = frames.take(frames.numbers % self._stride == SEARCHERS.index(self.searchers))
        most = None if self.most is None else math.ceil(self.most * self.batch / self.size)
        counts, _ = count_events(self.decoder, frames, most)
        return counts

    def span(self, frame_seconds: float) -> Span:
        """Return the range of this job's frame numbers, with their CPU cost, so that the decoding can be scheduled.

        `frame_seconds` is the predicted CPU time for decoding one frame.
        """
        return Span(job=self, start=0, stop=self.size, frame_seconds=frame_seconds / self._stride)
