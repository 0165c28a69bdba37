"""The events that a mixture may hold: those given, those that pilots meet, and variants of the heaviest."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.boundary import Bisection, distances
from errorfloor.codes.events import describe, likeliest
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.sampling.components import PROFILE

NEW_EVENTS = 150  # each round adds at most so many of the heaviest, and so many of the likeliest


class Witness(NamedTuple):
    """A heavy failure."""

    log_weight: float
    u: NDArray[np.float32]
    bits: tuple[int, ...]  # of the event that it was drawn toward, and of the one that it ended on


class Candidates:
    """`table` has a row for each orbit. A variant has b = −1, and a `centre` to start from."""

    def __init__(self, decoder: Decoder, orbits: Sequence[Event], ebn0: float, threads: int) -> None:
        self.decoder, self.ebn0, self.threads, self.sigma = decoder, ebn0, threads, decoder.code.sigma(ebn0)
        self.seconds = self.cpu_seconds = 0.0
        self.known: set[Event] = set()
        self.halved: set[Event] = set()
        self.kinds: dict[tuple[int, int], int] = {}
        self.settled = True  # the last round met no event much nearer than the known ones
        self.table = self._measured(orbits, {}, first=True)

    def _measured(self, orbits: Sequence[Event], credit: dict[Event, float], first: bool = False) -> pd.DataFrame:
        """The rows of new candidates, with their distances at this Eb/N0."""
        self.known.update(orbits)
        found = distances(self.decoder, orbits, Bisection(self.ebn0, steps=6), self.threads)
        self.seconds, self.cpu_seconds = self.seconds + found.seconds, self.cpu_seconds + found.cpu_seconds
        table = describe(self.decoder.code, orbits)[["a", "b"]].assign(
            event=pd.Series(orbits, dtype=object),
            epsilon=found.epsilon,
            d2=found.d2,
            centre=pd.Series([np.zeros(PROFILE)] * len(orbits), dtype=object),
            log_credit=np.array([credit.get(event, -np.inf) for event in orbits], float),
        )
        table = table[(~found.censored | (first and found.censored.all())) & (found.d2 > 0)]
        return table.assign(
            size=np.array([self.decoder.symmetry.orbit_size(event) for event in table["event"]], int),
            kind=np.array(
                [self.kinds.setdefault(key, len(self.kinds)) for key in zip(table["a"], table["b"], strict=True)], int
            ),
        ).reset_index(drop=True)

    def adopt(self, met: list[tuple[float, Event]], seconds: float) -> None:
        """The paper's "adaptive M": from (log weight, event) of a round that took so long."""
        clock = time.thread_time()
        met = sorted(met, reverse=True)
        most = int(np.clip(seconds / 4 / self.decoder.seconds(6, 120), 16, 2 * NEW_EVENTS)) // 2
        often = [event for event, _ in Counter(event for _, event in met).most_common(20 * most)]
        chosen = [event for _, event in met[:most]] + likeliest(self.decoder.code, often)[:most]
        orbits, which = self.decoder.symmetry.classify(chosen)
        credit = {orbits[place]: weight for (weight, _), place in reversed(list(zip(met[:most], which, strict=False)))}
        self.cpu_seconds += time.thread_time() - clock
        new = self._measured([event for event in orbits if event not in self.known], credit)
        self.settled = not new["d2"].min() < 0.9 * self.table["d2"][self.table["b"] >= 0].to_numpy().min(initial=np.inf)
        self.table = pd.concat([self.table, new], ignore_index=True)

    def vary(self, heavy: list[Witness], sources: NDArray[np.int64], log_weights: NDArray[np.float64]) -> None:
        """Centre new components on the heaviest of a round's failures, which came from these sources.

        One event can fail in several ways: a (6,2) set may oscillate between its two halves on far less noise than
        traps all of it. A single shift leaves such a way to rare, huge weights.
        """
        code = self.decoder.code
        total, rows = np.logaddexp.reduce(log_weights), []

        def variant(event: Event, centre: NDArray[Any], log_credit: float) -> None:
            kind, size = self.kinds.setdefault((0, -1), len(self.kinds)), self.decoder.symmetry.orbit_size(event)
            centre = np.pad(centre, (0, PROFILE - len(event))).astype(float)
            rows.append((len(event), -1, event, 1.3, 2 * (centre**2).sum(), centre, log_credit, size, kind))

        for log_weight, u, bits in heavy:
            event = tuple(bit for bit in sorted(set(bits)) if code.sent[bit])
            if 0 < len(event) <= PROFILE and log_weight - total > math.log(0.004):
                variant(event, u[list(event)] * self.sigma, log_weight)
        # The halves that oscillate are the signs of the lowest eigenvector of the set's own graph. The third
        # variant is an even, softer shift, for the sets that sometimes fail well inside their boundary.
        drawn = sources >= 0
        parts = np.bincount(sources[drawn], np.exp(log_weights[drawn] - total))
        for place in np.flatnonzero(parts > 0.02):
            event, b = self.table.loc[place, ["event", "b"]]
            if b > 0 and 3 <= len(event) <= PROFILE and event not in self.halved:
                self.halved.add(event)
                joined = (code.by_bit[list(event)].astype(float) @ code.H[:, list(event)]).toarray()
                side = np.sign(np.round(np.linalg.eigh(joined - np.diag(joined.diagonal()))[1][:, 0], 6))
                for sign in (side, -side, 0 * side):
                    variant(event, 1.05 + 0.45 * sign, total + math.log(parts[place]))
        if rows:
            self.table = pd.concat([self.table, pd.DataFrame(rows, columns=self.table.columns)], ignore_index=True)
