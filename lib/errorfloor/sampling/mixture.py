"""A sampling density: a mixture of the components that `components` defines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.codes.code import Code
from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.frames import Frames, Shifts, stream_key
from errorfloor.sampling.components import PROFILE, Components, draw, log_ratio_forms
from errorfloor.sampling.ratios import log_ratios
from errorfloor.shards import digest

TERMS_PER_SECOND = 8e9  # nominal: terms of the weight, for one failure


@dataclass(frozen=True)
class Design:
    """What defines a mixture. Each group is an event's whole orbit, or no event at all."""

    ebn0: float
    events: Sequence[Event]
    shifts: NDArray[np.float64]  # (groups, 4), in units of the signal
    rung: NDArray[np.int64]
    ladder: NDArray[np.float64]
    shares: NDArray[np.float64] | None  # None: equal trials for each component, in turn
    symmetric: bool = True
    profiles: NDArray[np.float64] | None = None  # (groups, PROFILE), in units of the signal

    @cached_property
    def key(self) -> str:
        return digest(
            self.ebn0, self.events, self.shifts, self.rung, self.ladder, self.shares, self.symmetric, self.profiles
        )


class Mixture:
    def __init__(self, code: Code, symmetry: Symmetry, design: Design) -> None:
        self.code, self.design, self.sigma = code, design, code.sigma(design.ebn0)
        expand = design.symmetric and symmetry.order > 1
        orbits = [symmetry.orbit(e) if expand and e else np.array([e], np.int32) for e in design.events]
        self.sizes = np.array([len(orbit) for orbit in orbits])
        self.group = np.repeat(np.arange(len(orbits)), self.sizes)
        first = np.r_[0, np.cumsum(np.array([len(event) for event in design.events])[self.group])]
        members = np.concatenate([orbit.ravel() for orbit in orbits]).astype(np.int32)
        self.components = Components(
            code.adjacency,
            code.sent,
            first,
            members,
            self.group,
            np.ascontiguousarray(design.shifts / self.sigma),
            np.zeros((len(orbits), PROFILE)) if design.profiles is None else design.profiles / self.sigma,
            design.rung.astype(np.int64),
            design.ladder,
            1 / self.sigma,
        )
        shares = (np.ones(len(orbits)) if design.shares is None else design.shares / self.sizes)[self.group]
        shares = shares / shares.sum()
        self._ends = np.empty(0) if design.shares is None else np.cumsum(shares)
        starts, features, factors, constants = log_ratio_forms(self.components)
        self._forms = (starts, features, factors, constants + np.log(shares))
        self.weight_seconds = (len(features) + 10 * len(shares) + 30 * code.n * len(design.ladder)) / TERMS_PER_SECOND
        # Events are looked up by the sum of their bits' random keys.
        self._keys = np.random.default_rng(0).integers(0, 2**63, code.n, np.int64)
        self._hashes = (
            sp.csr_matrix((np.ones(len(members), np.int64), members, first), (len(shares), code.n)) @ self._keys
        )
        self._order = np.argsort(self._hashes, kind="stable")

    def frames(self, numbers: NDArray[np.int64], key: int) -> tuple[Frames, NDArray[np.int64]]:
        """The frames of these numbers, and the component that each is drawn from."""
        chosen, first, bits, amounts = draw(self.components, self._ends, numbers, np.uint64(stream_key(key, "draw")))
        shifts = Shifts(first, bits, amounts * np.float32(self.sigma))
        return Frames(self.code, numbers, self.sigma, key, shifts=shifts, rows=np.arange(len(numbers))), chosen

    def event(self, component: int) -> Event:
        first = self.components.first
        return tuple(self.components.members[first[component] : first[component + 1]].tolist())

    def own_noise(self, chosen: NDArray[np.int64], u: NDArray[np.float32]) -> NDArray[np.float32]:
        """1 − y on the first `PROFILE` bits of each frame's component, and 0 past its end."""
        first, members = self.components.first, np.append(self.components.members, 0)
        places = first[chosen, None] + np.arange(PROFILE)
        values = u[members[np.minimum(places, len(members) - 1)], np.arange(len(chosen))[:, None]]
        return np.where(places < first[chosen + 1, None], values * np.float32(self.sigma), 0)

    def noise(self, frames: Frames) -> NDArray[np.float32]:
        """u[bit, frame] = (1 − y)/σ, and 0 for bits that are not sent."""
        u = frames.llr().T
        u -= np.float32(2 / self.sigma**2)
        u *= (self.code.sent * (-self.sigma / 2)).astype(np.float32)[:, None]
        return u

    def log_weights(self, u: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """log(f/q) of each frame (the paper's w), and log(q/f) of each rung's plain tilt."""
        ratios, tilts = log_ratios(self.code, self._forms, self.design.ladder, 1 / self.sigma, u)
        return -ratios, tilts

    def landing(self, words: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The component whose event each failure ended on, or −1. `words` is (failures, bits)."""
        hashes = np.einsum("ij,j->i", words, self._keys)
        places = np.minimum(np.searchsorted(self._hashes, hashes, sorter=self._order), len(self._order) - 1)
        found = self._order[places]
        return np.where(self._hashes[found] == hashes, found, -1)
