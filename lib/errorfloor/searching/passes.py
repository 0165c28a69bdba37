"""Decoding a recipe's impulses, and counting the distinct events that they end on."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from errorfloor.channels.frames import Frames, stream_key
from errorfloor.codes.shapes import MAX_SIZE, danger
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Failures
from errorfloor.events import BOTH, SEARCHERS
from errorfloor.searching.impulses import Recipe, Trees
from errorfloor.shards import Effort, Span, digest

MAX_UNSATISFIED = 40  # a word with more is no trapping set, and a hard impulse leaves millions of them
BATCHES = 8  # to a pass, for the threads' sake
LEAST_BATCH, MOST_BATCH = 64, 4096  # enough to fill the lanes, and few enough for their shifts to stay in the cache


@dataclass(frozen=True)
class EventCounts:
    hits: Counter[Event] = field(default_factory=Counter)
    failures: int = 0
    effort: Effort = field(default_factory=Effort)

    @classmethod
    def of(cls, failures: Failures, effort: Effort, most: int | None = None) -> "EventCounts":
        """With `most`, only so many of the likeliest failures are looked at."""
        a, b = failures.a, failures.b
        small = np.flatnonzero(((a <= MAX_SIZE) | (b == 0)) & (b <= MAX_UNSATISFIED))
        likeliest = small[np.argsort(danger(a[small], b[small]), kind="stable")[:most]]
        return cls(hits=Counter(map(failures.event, np.sort(likeliest))), failures=len(failures), effort=effort)

    def __add__(self, other: "EventCounts") -> "EventCounts":
        hits = self.hits.copy()
        hits.update(other.hits)  # unlike +, this keeps an event with no hits
        return EventCounts(hits=hits, failures=self.failures + other.failures, effort=self.effort + other.effort)


def count_events(decoder: Decoder, frames: Frames, most: int | None = None) -> tuple[EventCounts, NDArray[np.int64]]:
    """The counts, and which of the frames failed."""
    clock = time.thread_time()
    failures = decoder.run(frames)
    effort = Effort.since(clock, decoder.seconds(len(frames), failures.worked.sum()), len(frames))
    return EventCounts.of(failures, effort, most), failures.index


@dataclass(frozen=True)
class Pass:
    """The job of decoding a recipe's impulses: all of them, or an even sample of at most `limit`."""

    decoder: Decoder
    recipe: Recipe
    roots: NDArray[np.int64]
    limit: float
    seed: int
    searchers: int = BOTH  # one searcher takes every other impulse
    most: int | None = None  # events that it may bring in all, so that memory stays bounded

    label = "search"

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.decoder.code, self.recipe, self.roots)

    @property
    def size(self) -> int:
        return max(1, int(min(self.trees.count, self.limit)))

    @property
    def complete(self) -> bool:
        return self.size == self.trees.count

    @cached_property
    def stream(self) -> str:
        return digest(self.recipe, self.roots, self.size, 0 if self.complete else self.seed)

    @property
    def key(self) -> str:
        return digest(self.stream, self.searchers, self.most)

    @property
    def _stride(self) -> int:
        """Of the impulses that are decoded."""
        return 1 if self.searchers == BOTH else len(SEARCHERS)

    @property
    def batch(self) -> int:
        return self._stride * min(max(self.size // BATCHES, LEAST_BATCH), self.decoder.batch, MOST_BATCH)

    def __call__(self, start: int, stop: int) -> EventCounts:
        frames = self.trees.frames(start, stop, self.size, stream_key(self.stream))
        if self.searchers != BOTH:
            frames = frames.take(frames.numbers % self._stride == SEARCHERS.index(self.searchers))
        most = None if self.most is None else math.ceil(self.most * self.batch / self.size)
        counts, _ = count_events(self.decoder, frames, most)
        return counts

    def span(self, frame_seconds: float) -> Span:
        return Span(job=self, start=0, stop=self.size, frame_seconds=frame_seconds / self._stride)
