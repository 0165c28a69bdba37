"""Automorphisms of the Tanner graph, and the orbits of bits and of events under them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.codes.graph import Graph, as_igraph
from errorfloor.native.target import jit

Event = tuple[int, ...]
"""A set of bits, sorted."""

Colours = NDArray[np.int64] | int
MAX_ORDER = 2**15  # an event's images are all hashed, for each event
MAX_ENTRIES = 80_000_000  # order × n. Past either limit a subgroup is used, which is slower and no less exact.
MAX_GENERATORS = 40  # that are tried; a graph with more has a group far past those limits
BALL = 300  # bits: the surroundings of one that tell it from most others
PREFIX_BITS = 20  # of a hash, by which most images are seen to be none of the given events


def layers(H: sp.csr_matrix) -> NDArray[np.int64]:
    """For each row, the earliest time at which a schedule that takes the rows in order could update it.

    An automorphism that keeps these keeps the order of any two rows with a column in common, and so the decoder.
    """
    ready = np.zeros(H.shape[1], np.int64)
    layer = np.zeros(H.shape[0], np.int64)
    for row, columns in enumerate(np.split(H.indices, H.indptr[1:-1])):
        ready[columns] = layer[row] = ready[columns].max(initial=0) + 1
    return layer


class Symmetry:
    """A group of permutations of the bits: `images[bit, g]` is where element g takes the bit.

    A borrowed group, which the code only nearly has, comes with the `kinds` of the bits. Two images of an event are
    then equivalent only if they have the same kinds of bit. Kind −1 can be in no event.
    It `keeps_the_graph` if it is the code's own, and only the decoder breaks it.
    """

    def __init__(
        self, images: NDArray[np.integer], kinds: NDArray[np.int64] | None = None, *, keeps_the_graph: bool = True
    ) -> None:
        self.images = images
        self.kinds = kinds
        self.keeps_the_graph = keeps_the_graph
        self.order = images.shape[1]
        # An event's hash is the sum of its bits' keys. Two of a million events share one with odds of 3e-8.
        self._keys = np.random.default_rng(0).integers(0, 2**64, len(images), np.uint64)
        self._kind_keys = None
        if kinds is not None and (kinds != kinds[images.min(axis=1)]).any():
            self._kind_keys = self._keys[np.unique(kinds, return_inverse=True)[1]]

    @property
    def is_borrowed(self) -> bool:
        return self.kinds is not None

    @classmethod
    def none(cls, n: int) -> "Symmetry":
        return cls(np.arange(n)[:, None])

    @classmethod
    def of(cls, H: sp.csr_matrix, graph: Graph, colours: NDArray[np.int64]) -> "Symmetry":
        """The automorphisms of H that keep the nodes of each colour apart. The bits' colours come first."""
        n = H.shape[1]
        colours = colours.copy()
        colours[:n] += (colours.max() + 1) * _surroundings(graph)
        found = as_igraph(H).automorphism_group(color=np.unique(colours, return_inverse=True)[1].tolist())

        dtype: Any = np.uint16 if n <= 2**16 else np.int32
        identity = np.arange(n, dtype=dtype)
        generators = [np.array(each[:n], dtype) for each in found]
        generators.sort(key=lambda each: -np.count_nonzero(each != identity))
        elements = [identity]
        used: list[NDArray[Any]] = []
        for generator in generators[:MAX_GENERATORS]:
            if larger := _extended(elements, [*used, generator], min(MAX_ORDER, MAX_ENTRIES // n)):
                elements = larger
                used.append(generator)
        return cls(np.ascontiguousarray(np.array(elements).T))

    @cached_property
    def roots(self) -> NDArray[np.int64]:
        """The least bit of each orbit of bits, and of each kind in it."""
        labels = self.images.min(axis=1).astype(np.int64)
        if self.kinds is not None:
            labels += len(labels) * (self.kinds + 1)
        return np.sort(np.unique(labels, return_index=True)[1])

    def _hashes(self, event: Event, keys: NDArray[np.uint64] | None = None) -> NDArray[np.uint64]:
        return _image_hashes(self.images, self._keys if keys is None else keys, np.array(event, np.int64))

    def _alike(self, event: Event) -> NDArray[np.intp]:
        """The elements that take the event to an equivalent one."""
        if self._kind_keys is None:
            return np.arange(self.order)
        kinds = self._hashes(event, self._kind_keys)
        return np.flatnonzero(kinds == kinds[0])

    def relatives(self, event: Event) -> list[Event]:
        """One image of the event for each other mix of kinds that it can have."""
        if self._kind_keys is None or self.kinds is None:
            return []
        elements = np.unique(self._hashes(event, self._kind_keys), return_index=True)[1]
        images = np.sort(self.images[np.array(event)[:, None], elements].T)
        possible = [tuple(row.tolist()) for row in images if self.kinds[row].min() >= 0]
        return [each for each in possible if each != event]

    def orbit_size(self, event: Event) -> int:
        if self.order == 1:
            return 1
        hashes = self._hashes(event)[self._alike(event)]
        return len(hashes) // int(np.count_nonzero(hashes == hashes[0]))

    def orbit(self, event: Event) -> NDArray[np.int32]:
        """Every image of the event, one in each row, with its bits in the order of those that they come from."""
        return self.orbits([event])[0].reshape(-1, len(event))

    def orbits(self, events: Sequence[Event]) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """Those rows for many events, end to end, and the size of each orbit."""
        bits = np.fromiter(chain.from_iterable(events), np.int64)
        first = np.cumsum([0, *map(len, events)])
        kind_keys = np.zeros_like(self._keys) if self._kind_keys is None else self._kind_keys
        return _orbits(self.images, self._keys, kind_keys, bits, first)

    def classify(self, events: Sequence[Event]) -> tuple[list[Event], NDArray[np.int64]]:
        """The representatives of the events' orbits, and for each event the place of its own among them.

        An orbit has the same representative whichever of its events are given.
        """
        places: dict[Event, int] = {}
        if self.order == 1 or not events:
            orbit = np.array([places.setdefault(event, len(places)) for event in events], np.int64)
            return list(places), orbit
        sizes = np.array([len(event) for event in events])
        own = np.add.reduceat(self._keys[np.fromiter(chain.from_iterable(events), np.int64)], np.cumsum(sizes) - sizes)
        known, which = np.unique(own, return_inverse=True)
        labels = np.full(len(known), -1)
        present = np.zeros(2**PREFIX_BITS, bool)
        present[known >> (64 - PREFIX_BITS)] = True  # spares most images the search
        for event, place in zip(events, which.tolist(), strict=True):
            if labels[place] < 0:
                alike = self._alike(event)
                hashes = self._hashes(event)[alike]
                least = tuple(sorted(self.images[list(event), alike[hashes.argmin()]].tolist()))
                hashes = hashes[present[hashes >> (64 - PREFIX_BITS)]]
                at = np.minimum(np.searchsorted(known, hashes), len(known) - 1)
                label = len(places)
                places[least] = label
                labels[at[known[at] == hashes]] = label
        return list(places), labels[which]


def _extended(subgroup: list[NDArray[Any]], generators: list[NDArray[Any]], limit: int) -> list[NDArray[Any]] | None:
    """The group that the generators make, coset by coset (Dimino's algorithm), or None if it passes the limit."""
    elements = list(subgroup)
    seen = {hash(element.tobytes()) for element in elements}
    leaders = [subgroup[0]]
    for leader in leaders:
        for generator in generators:
            new = generator[leader]
            if hash(new.tobytes()) not in seen:
                if len(elements) + len(subgroup) > limit:
                    return None
                leaders.append(new)
                for element in subgroup:
                    elements.append(new.take(element))
                    seen.add(hash(elements[-1].tobytes()))
    return elements


@jit
def _image_hashes(images: NDArray[Any], keys: NDArray[np.uint64], event: NDArray[np.int64]) -> NDArray[np.uint64]:
    hashes = np.zeros(images.shape[1], np.uint64)
    for bit in event:
        for element, image in enumerate(images[bit]):
            hashes[element] += keys[image]
    return hashes


@jit
def _orbits(
    images: NDArray[Any], keys: NDArray[np.uint64], kind_keys: NDArray[np.uint64], bits: Integers, first: Integers
) -> tuple[NDArray[np.int32], Integers]:
    elements = []
    for start, stop in zip(first[:-1], first[1:]):  # noqa: B905, RUF007 (Numba has neither)
        hashes = _image_hashes(images, keys, bits[start:stop])
        kinds = _image_hashes(images, kind_keys, bits[start:stop])
        alike = np.flatnonzero(kinds == kinds[0])
        alike = alike[np.argsort(hashes[alike], kind="mergesort")]
        is_first = np.ones(len(alike), np.bool_)
        is_first[1:] = hashes[alike[1:]] != hashes[alike[:-1]]
        elements.append(alike[is_first])

    sizes = np.array([len(each) for each in elements])
    members = np.empty((sizes * np.diff(first)).sum(), np.int32)
    filled = 0
    for event, chosen in enumerate(elements):
        for element in chosen:
            for place in range(first[event], first[event + 1]):
                members[filled] = images[bits[place], element]
                filled += 1
    return members, sizes


@jit
def _surroundings(graph: Graph) -> NDArray[np.int64]:
    """For each bit, the size of the first ball around it with over `BALL` bits.

    No automorphism changes it, and it spares bliss minutes on a long regular graph that has no symmetry.
    """
    start, checks, row_start, bits = graph
    n = len(start) - 1
    sizes = np.zeros(n, np.int64)
    seen = np.full(n, -1)
    queue = np.empty(n, np.int64)
    for root in range(n):
        seen[root] = queue[0] = root
        head = 0
        reached = 1
        while head < reached <= BALL:
            tier = queue[head:reached]
            head = reached
            for bit in tier:
                for check in checks[start[bit] : start[bit + 1]]:
                    for other in bits[row_start[check] : row_start[check + 1]]:
                        if seen[other] != root:
                            seen[other] = root
                            queue[reached] = other
                            reached += 1
        sizes[root] = reached
    return sizes
