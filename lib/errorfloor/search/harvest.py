"""The distinct events that a set of decodings met."""

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from errorfloor.codes.events import MAX_SIZE
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames, stream_key
from errorfloor.search.impulses import Recipe, Trees
from errorfloor.shards import Span, digest

MAX_UNSATISFIED = 40  # a word with more is no trapping set, and a hard impulse leaves millions of them


@dataclass(frozen=True)
class Harvest:
    hits: Counter[Event] = field(default_factory=Counter)
    decodings: int = 0
    failures: int = 0
    seconds: float = 0.0  # nominal
    cpu_seconds: float = 0.0

    def __add__(self, other: "Harvest") -> "Harvest":
        hits = self.hits.copy()
        hits.update(other.hits)
        return Harvest(
            hits,
            self.decodings + other.decodings,
            self.failures + other.failures,
            self.seconds + other.seconds,
            self.cpu_seconds + other.cpu_seconds,
        )


def harvest(decoder: Decoder, frames: Frames) -> tuple[Harvest, np.ndarray]:
    """The harvest, and which of the frames failed."""
    clock = time.thread_time()
    failures = decoder.run(frames)
    kept = (failures.a <= MAX_SIZE) | (failures.b == 0)
    hits = Counter(map(failures.event, np.flatnonzero(kept & (failures.b <= MAX_UNSATISFIED))))
    seconds = decoder.seconds(len(frames), failures.iterations.sum())
    return Harvest(hits, len(frames), len(failures), float(seconds), time.thread_time() - clock), failures.index


class Pass:
    """The job of decoding a recipe's impulses: all of them, or an even sample of at most `limit`."""

    label = "search"

    def __init__(self, decoder: Decoder, recipe: Recipe, roots: np.ndarray, limit: float, seed: int) -> None:
        self.decoder, self.recipe = decoder, recipe
        self.trees = Trees(decoder.code, recipe, roots)
        self.size = max(1, int(min(self.trees.count, limit)))
        self.complete = self.size == self.trees.count
        self.key = digest(recipe, roots, self.size, 0 if self.complete else seed)
        self.batch = int(np.clip(self.size // 8, 64, min(decoder.batch, 4096)))

    def __call__(self, start: int, stop: int) -> Harvest:
        return harvest(self.decoder, self.trees.frames(start, stop, self.size, stream_key(self.key)))[0]

    def span(self, frame_seconds: float) -> Span:
        return Span(self, 0, self.size, frame_seconds)
