"""The importance-sampling mixture q of step 3, laid out on the Tanner graph so that frames can be drawn and weighed.

The mixture generalises the density f* of the paper's section 5. Most of its components bias the noise toward one
*event*, the bits of a trapping set or a codeword. A *defensive* component has no event, and biases random bits of the
whole frame. A frame's *weight* is f/q, where f is the channel's density. The events come from two independent halves of
the search in step 1, which are its *searchers*.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from errorfloor.channels.frames import Frames, Noise, Shifts, stream_key
from errorfloor.channels.tilting import Law
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import BOTH, SEARCHERS
from errorfloor.sampling.density.components import INNER, ON_ODD, OUTER, Components, draw
from errorfloor.sampling.density.nearest import Nearest
from errorfloor.sampling.density.patterns import PatternComponent
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.density.ratios import Ratios
from errorfloor.sampling.density.scattered import ScatteredComponent

GATE = 2.5  # standard deviations below its mean, at which release 0.2.0 cut a component off
# The index of the component that tilts nothing. A frame from the patterns or the scattered bits is reported as drawn
# from it.
PLAIN = 0
DEFENSIVE = BOTH + 1  # the label of the defensive components, which follows the values of `found_by`


class Weights(NamedTuple):
    """These are the log importance weights of some frames, with by-products that serve the diagnostics and the next
    fit.
    """

    log: NDArray[np.float64]  # (frames,): log(f/q), the log of the paper's weight w
    # (frames, 3): log(f/q′) for three smaller mixtures q′. The first has only the defensive components. The second adds
    # the first searcher's events to those, and the third adds the second searcher's instead.
    alone: NDArray[np.float64]
    defensive_log_ratios: NDArray[np.float64]  # (frames, defensive components): log(q/f) of each
    likeliest: NDArray[np.int64]  # (frames,): the component that is likeliest to draw the frame


class Mixture:
    """This is an importance-sampling density that biases the noise toward error events. It draws frames and weighs
    them.
    """

    def __init__(self, decoder: Decoder, noise: Noise, proposal: Proposal) -> None:
        """Build the mixture that `proposal` describes, for the code of `decoder` on the channel `noise`.

        Each event of the proposal gets one component for each of its images under the code's symmetry.
        """
        self.code = decoder.code
        self.proposal = proposal
        symmetry = proposal.symmetry(decoder)
        members, orbit_sizes = symmetry.orbits(proposal.events)
        self.group = np.repeat(np.arange(len(orbit_sizes)), orbit_sizes)
        event_sizes = np.array([len(event) for event in proposal.events])
        distinct_p, defensive_index = np.unique(np.r_[0, proposal.defensive_p], return_inverse=True)
        first = np.r_[0, np.cumsum(event_sizes[self.group])]
        self.noise, layout = noise.for_events(self.code, first, members)
        has_symbols = len(layout.sent) > self.code.n
        tilts = np.ascontiguousarray(proposal.shifts / noise.sigma)
        if has_symbols:
            tilts[:, ON_ODD:] = 0
        self.components = Components(
            graph=self.code.adjacency,
            layout=layout,
            first=first,
            members=members,
            group=self.group,
            tilts=tilts,
            defensive_index=defensive_index[1:].astype(np.int64),
            distinct_p=distinct_p,
            frame_tilt=1 / noise.sigma,
            law=Law(layout.values[0], layout.log_probabilities[0]),
            on_even=proposal.splitting_plan is None,
            congruent=symmetry.keeps_the_graph and not has_symbols,
        )
        shares = (np.ones(len(orbit_sizes)) if proposal.shares is None else proposal.shares / orbit_sizes)[self.group]
        self.shares = shares / shares.sum()
        self._ends = np.empty(0) if proposal.shares is None else np.cumsum(self.shares)
        self._keys = np.random.default_rng(0).integers(0, 2**63, self.code.n, np.int64)
        # Each of these takes its share of the trials from all components before it. Its name seeds its draws.
        self._further: dict[str, PatternComponent | ScatteredComponent] = {}
        if proposal.patterns:
            assert noise.alphabet
            self._further["patterns"] = PatternComponent(proposal.patterns, symmetry, noise.alphabet)
        if proposal.scattered:
            assert noise.alphabet
            self._further["scattered"] = ScatteredComponent(proposal.scattered, self.code.sent, noise.alphabet)

    def frames(self, numbers: NDArray[np.int64], key: int) -> tuple[Frames, NDArray[np.int64]]:
        """Return the frames with these `numbers` in the random stream `key`, and the index of the component that drew
        each.
        """
        chosen, start, bits, amounts = draw(self.components, self._ends, numbers, np.uint64(stream_key(key, "draw")))
        drawn = Shifts(start=start, bits=bits, amounts=amounts)
        for name, component in self._further.items():
            drawn, is_taken = component.drawn(drawn, numbers, stream_key(key, name))
            chosen[is_taken] = PLAIN
        shifts = self.noise.tilted(drawn)
        return Frames(self.code, numbers, self.noise, key=key, shifts=shifts, rows=np.arange(len(numbers))), chosen

    def gates(self) -> NDArray[np.float64]:
        """Return each component's *gate*, a threshold on the sum of a frame's noise u over the component's error event.

        A component enters a frame's weight only if that sum reaches its gate. Gates serve to replay the results of
        release 0.2.0. They are −∞ for the paper's method, and for a component whose event has no sent bit.
        """
        components = self.components
        sent = np.diff(np.r_[0, self.code.sent[components.members].cumsum()][components.first])
        means = self.noise.mean(components.tilts[:, [INNER, OUTER]].min(axis=1))[self.group]
        gates = sent * means - GATE * np.sqrt(sent)
        return np.where((sent > 0) & (self.proposal.shares is not None), gates, -np.inf)

    @cached_property
    def ratios(self) -> Ratios | Nearest:
        """Return the function that computes the terms of each frame's likelihood ratio q/f, the inverse of its weight.

        In the adaptive estimate it sums only the components near the frame, and otherwise all that pass their gates.
        """
        has_event = np.diff(self.components.first) > 0
        part = np.where(has_event, self.proposal.found_by[self.group], DEFENSIVE)
        if self.proposal.splitting_plan:
            return Nearest(self.components, log_shares=np.log(self.shares), part=part)
        return Ratios(
            self.components,
            log_shares=np.log(self.shares),
            gates=self.gates(),
            cumulant=self.noise.cumulant(self.components.frame_tilt),
            part=part,
        )

    @property
    def weight_seconds(self) -> float:
        """Return the cost of computing one frame's importance weight, in nominal seconds
        (time computed from the work done).
        """
        return self.ratios.seconds + sum(component.seconds for component in self._further.values())

    def log_weights(self, u: NDArray[np.float32], drawn_from: NDArray[np.int64] | None = None) -> Weights:
        """Return the log importance weights log(f/q) of the frames whose noise is `u`, of shape (bits, frames).

        For speed, q may leave out the components that are far from a frame. If `drawn_from` gives the component that
        drew each frame, a frame whose own component is left out gets the weight 0, which keeps the estimate unbiased.
        """
        terms = self.ratios(u, drawn_from)
        for component in self._further.values():
            # These belong to no searcher, so they are counted with the defensive components.
            terms.parts[:] += math.log1p(-component.share)
            terms.roughly[:] += math.log1p(-component.share)
            terms.parts[:, DEFENSIVE] = np.logaddexp(terms.parts[:, DEFENSIVE], component.log_terms(u))
        roughly = np.maximum(terms.parts, terms.roughly)
        smaller_mixtures = [[DEFENSIVE], *([DEFENSIVE, searcher, BOTH] for searcher in SEARCHERS)]
        return Weights(
            log=np.where(terms.counted, -np.logaddexp.reduce(terms.parts, axis=1), -np.inf),
            alone=np.column_stack(
                [-np.logaddexp.reduce(roughly[:, parts_used], axis=1) for parts_used in smaller_mixtures]
            ),
            defensive_log_ratios=terms.defensive_log_ratios,
            likeliest=terms.likeliest,
        )

    @cached_property
    def _hashes(self) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
        """Return the sorted hashes of the components' error events, and the component that each hash belongs to.

        An event's hash is the sum of a fixed random key for each of its bits.
        """
        members = self.components.members
        shape = (len(self.group), self.code.n)
        events = sp.csr_matrix((np.ones(len(members), np.int64), members, self.components.first), shape)
        hashes = events @ self._keys
        order = np.argsort(hashes, kind="stable")
        return hashes[order], order

    def landing(self, words: NDArray[np.uint8]) -> NDArray[np.int64]:
        """Return for each failure the index of a component whose error event equals its wrong bits, or −1 if there is
        none.

        `words` has the shape (failures, bits), with 1 on the wrong bits.
        """
        known, components = self._hashes
        hashes = np.einsum("ij,j->i", words, self._keys)
        places = np.minimum(np.searchsorted(known, hashes), len(known) - 1)
        return np.where(known[places] == hashes, components[places], -1)
