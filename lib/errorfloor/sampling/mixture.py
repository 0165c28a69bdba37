"""A sampling density: a mixture of the components that `components` defines."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.channels.noise import Noise
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.frames import Frames, Shifts, stream_key
from errorfloor.events import BOTH, SCOUTS
from errorfloor.sampling import tuning
from errorfloor.sampling.components import INNER, OUTER, ROLES, Components, draw
from errorfloor.sampling.ratios import Ratios
from errorfloor.shards import digest

UNAIMED = BOTH + 1  # beside the values of `found_by`, the components that have no event


class Weights(NamedTuple):
    log: NDArray[np.float64]  # log(f/q), the paper's w
    alone: NDArray[np.float64]  # (frames, 3): if q had only its rungs; those and the first scout's events; the second's
    rungs: NDArray[np.float64]  # (frames, rungs): log(q/f) of each rung's plain tilt


class Level(NamedTuple):
    slowness: float
    log_unit: float  # the mass of each chain, or at the last level of each failure that a chain meets
    stride: float  # the share of the noise that a step renews
    steps: int  # of each chain


class Splitting(NamedTuple):
    """The choices of `splitting`."""

    levels: tuple[Level, ...]  # rising; the last is failure
    every: int  # of the slow frames that do not fail, those of one in so many trials may start chains
    batch: int  # trials that start enough chains to fill the lanes

    def numbers(self) -> list[float]:
        return [*map(float, self[1:]), *(each for level in self.levels for each in level)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Splitting":
        every, batch, *rest = numbers
        rows = np.reshape(rest, (-1, len(Level._fields))).tolist()
        return cls(tuple(Level(*row)._replace(steps=int(row[-1])) for row in rows), int(every), int(batch))


@dataclass(frozen=True)
class Design:
    """What defines a mixture. Each group is an event's whole orbit, or no event at all."""

    x: float
    events: Sequence[Event]
    shifts: NDArray[np.float64]  # (groups, ROLES): the tilts times σ, which under Gaussian noise is how far y moves
    kicked: NDArray[np.float64]  # the p of each group's rung
    shares: NDArray[np.float64] | None  # None: equal trials for each component, in turn
    found_by: NDArray[np.int64]
    orbits: str = "likeness"  # which of the decoder's groups makes the orbits: that, `symmetry`, or `none`
    splitting: Splitting | None = None

    @classmethod
    def of_tilt(cls, x: float, p: float) -> "Design":
        return cls(x, [()], np.zeros((1, ROLES)), np.array([p], float), np.ones(1), np.zeros(1, np.int64), "none")

    @classmethod
    def of_paper(cls, x: float, events: Sequence[Event], shift: float) -> "Design":
        """The paper's f*: the mean moved by `shift` on the bits of each event in turn."""
        shifts, zeros = np.tile([shift, shift, 0.0, 0.0], (len(events), 1)), np.zeros(len(events), np.int64)
        return cls(x, events, shifts, zeros.astype(float), None, zeros, "none")

    @cached_property
    def key(self) -> str:
        return digest(*(getattr(self, each.name) for each in fields(self)))

    def symmetry(self, decoder: Decoder) -> Symmetry:
        return Symmetry.none(decoder.code) if self.orbits == "none" else getattr(decoder, self.orbits)

    def table(self) -> pd.DataFrame:
        columns = {
            "bits": [list(event) for event in self.events],
            "shifts": self.shifts.tolist(),
            "kicked": self.kicked,
        }
        share = np.nan if self.shares is None else self.shares
        splitting = [self.splitting.numbers() if self.splitting else []] + [[]] * (len(self.events) - 1)
        return pd.DataFrame(columns).assign(
            share=share, found_by=self.found_by, orbits=self.orbits, splitting=splitting
        )

    @classmethod
    def from_table(cls, x: float, table: pd.DataFrame) -> "Design":
        events = [tuple(map(int, bits)) for bits in table["bits"]]
        shares = None if table["share"].isna().all() else table["share"].to_numpy(float, copy=True)
        kicked, found_by = table["kicked"].to_numpy(float), table["found_by"].to_numpy(np.int64) & BOTH
        orbits = {"none": "none", "symmetry": "symmetry"}.get(table["orbits"].iloc[0], "likeness")
        plan = list(map(float, table["splitting"].iloc[0]))
        splitting = Splitting.of(plan) if plan else None
        return cls(x, events, np.array(table["shifts"].tolist(), float), kicked, shares, found_by, orbits, splitting)


class Mixture:
    def __init__(self, decoder: Decoder, noise: Noise, design: Design) -> None:
        self.decoder, self.code, self.noise, self.design = decoder, decoder.code, noise, design
        symmetry = design.symmetry(decoder)
        orbits = [symmetry.orbit(e) if symmetry.order > 1 and e else np.array([e], np.int32) for e in design.events]
        sizes = np.array([len(orbit) for orbit in orbits])
        self.group = np.repeat(np.arange(len(orbits)), sizes)
        self.ladder, rung = np.unique(np.r_[0, design.kicked], return_inverse=True)
        self.components = Components(
            self.code.adjacency,
            self.code.sent,
            np.r_[0, np.cumsum(np.array([len(event) for event in design.events])[self.group])],
            np.concatenate([orbit.ravel() for orbit in orbits]).astype(np.int32),
            self.group,
            np.ascontiguousarray(design.shifts / noise.sigma),
            rung[1:].astype(np.int64),
            self.ladder,
            1 / noise.sigma,
            noise.values,
            noise.log_probabilities,
            not symmetry.is_borrowed or symmetry.images is self.code.symmetry.images,
        )
        shares = (np.ones(len(orbits)) if design.shares is None else design.shares / sizes)[self.group]
        self.shares = shares / shares.sum()
        self._ends = np.empty(0) if design.shares is None else np.cumsum(self.shares)
        self._keys = np.random.default_rng(0).integers(0, 2**63, self.code.n, np.int64)

    def frames(self, numbers: NDArray[np.int64], key: int) -> tuple[Frames, NDArray[np.int64]]:
        """The frames of these numbers, and the component that each is drawn from."""
        chosen, first, bits, amounts = draw(self.components, self._ends, numbers, np.uint64(stream_key(key, "draw")))
        shifts = Shifts(first, bits, amounts if self.noise.outputs else amounts * np.float32(self.noise.sigma))
        return Frames(self.code, numbers, self.noise, key, shifts=shifts, rows=np.arange(len(numbers))), chosen

    def gates(self) -> NDArray[np.float64]:
        """The sum of u over its own bits from which each component counts. The paper's method has none."""
        c, design = self.components, self.design
        sent = np.diff(np.r_[0, c.sent[c.members].cumsum()][c.first])
        means = self.noise.mean(c.tilts[:, [INNER, OUTER]].min(axis=1))[self.group]
        gates = sent * means - tuning.GATE * np.sqrt(sent)
        return np.where((sent > 0) & (design.shares is not None), gates, -np.inf)

    @cached_property
    def ratios(self) -> Ratios:
        part = np.where(np.diff(self.components.first) > 0, self.design.found_by[self.group], UNAIMED)
        cumulant = self.noise.cumulant(1 / self.noise.sigma)
        return Ratios(self.components, np.log(self.shares), self.gates(), cumulant, part)

    @property
    def weight_seconds(self) -> float:
        return self.ratios.seconds

    def log_weights(self, u: NDArray[np.float32], drawn: NDArray[np.int64] | None = None) -> Weights:
        """Of frames u[bit, frame]. If these components drew them, one that misses its gate has the weight 0."""
        parts, rungs, held = self.ratios(u, np.zeros(u.shape[1], np.int64) if drawn is None else drawn)
        lists = [[UNAIMED], *([UNAIMED, scout, BOTH] for scout in SCOUTS)]
        without = np.column_stack([-np.logaddexp.reduce(parts[:, each], axis=1) for each in lists])
        return Weights(np.where(held | (drawn is None), -np.logaddexp.reduce(parts, axis=1), -np.inf), without, rungs)

    @cached_property
    def _hashes(self) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        """Events are looked up by the sum of their bits' random keys."""
        members, first = self.components.members, self.components.first
        hashes = (
            sp.csr_matrix((np.ones(len(members), np.int64), members, first), (len(self.group), self.code.n))
            @ self._keys
        )
        order = np.argsort(hashes, kind="stable")
        return hashes[order], order

    def landing(self, words: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The component whose event each failure ended on, or −1. `words` is (failures, bits)."""
        hashes, (known, order) = np.einsum("ij,j->i", words, self._keys), self._hashes
        places = np.minimum(np.searchsorted(known, hashes), len(known) - 1)
        return np.where(known[places] == hashes, order[places], -1)
