"""One round of changes: break the events that an estimate blames, without making worse ones beside them.

Moving an edge can change only the sets that hold its bit. So a move is judged by the rough rate of those: the blamed
events, and every small leafless elementary set, each at the distance that the decoder gives it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from errorfloor.boundary import distances
from errorfloor.channels.gaussian import AWGN
from errorfloor.codes.shapes import incidence, likeliest, shapes
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.edits import Editor, Move
from errorfloor.parallel import in_order
from errorfloor.sampling.estimators.grid import log_parts
from errorfloor.sampling.learning.candidates import ROUGH
from errorfloor.searching.enumeration import MAX_A, sets_with

LOOK_SECONDS, LOOK_SETS = 0.02, 1000  # the most that listing the sets of one bit may take, and may give
MEASURED = 150  # of those, the likeliest
EDGES = 3  # of a bit, the most blamed, that are tried
TRIES = {False: 1, True: 6}  # for each: a swap has thousands of harmless partners, and a circulant few shifts
ENOUGH = 0.9  # of the blame. The rest is no longer what matters most.
WORTHWHILE = 0.7  # a move must leave at most this share of its bits' rough rate


@dataclass(frozen=True)
class Blame:
    events: Sequence[Event]
    shares: Sequence[float]


class Repairs:
    def __init__(self, decoder: Decoder, editor: Editor, blame: Blame, ebn0: float | None, threads: int) -> None:
        """Without an Eb/N0, the sets are measured at one in the floor: they are much the same on any channel."""
        self.decoder = Decoder(decoder.code) if decoder.engine.takes_signs else decoder
        self.editor, self.events, self.threads, self.seconds = editor, blame.events, threads, 0.0
        self.noise = AWGN.noise(decoder.code, AWGN.floor_point(decoder.code) if ebn0 is None else ebn0)
        self.shares, self.holders = (
            np.array(blame.shares) / sum(blame.shares),
            incidence(decoder.code, blame.events).T.tocsr(),
        )
        self.a, self.b = 3, 1 + round(float(self.shares @ shapes(decoder.code, blame.events)[1]))
        bit = int(np.argmax(self.holders @ self.shares))
        while self.a < min(MAX_A, decoder.code.n):
            sets, seconds = sets_with(decoder.code, bit, self.a + 1, self.b, editor.girth)
            if seconds > LOOK_SECONDS or len(sets) > LOOK_SETS:
                break
            self.a += 1

    def _held(self, bit: int) -> NDArray[np.int32]:
        """The blamed events that hold the bit, the most blamed first."""
        places = self.holders[bit].indices
        return np.asarray(places[np.argsort(-self.shares[places], kind="stable")][:MEASURED])

    def rough_rate(self, editor: Editor, bit: int) -> tuple[float, float]:
        """Of the sets that hold the bit, and the nominal seconds that it took."""
        sets, seconds = sets_with(editor.code, bit, self.a, self.b, editor.girth)
        events = list(
            dict.fromkeys([*likeliest(editor.code, sets)[:MEASURED], *(self.events[at] for at in self._held(bit))])
        )
        found = distances(self.decoder.on(editor.code), events, self.noise, ROUGH, 1)
        copies = [sum(each // editor.lifting == bit // editor.lifting for each in event) for event in events]
        parts = np.exp(log_parts(events, found.d2, self.noise)) * ~found.censored / copies
        return float(parts.sum()), seconds + found.effort.seconds + LOOK_SECONDS

    def _judged(self, before: float, move: Move) -> tuple[float, Editor | None, float]:
        """The share of the rough rate that the move leaves, the graph after it, and the nominal seconds."""
        if (edited := self.editor.after(move)) is None:
            return np.inf, None, 0.0
        new = np.sum([self.rough_rate(edited, each.bit) for each in move], axis=0)
        old = np.sum([(before, 0), *(self.rough_rate(self.editor, each.bit) for each in move[1:])], axis=0)
        return float(new[0] / old[0]) if old[0] else np.inf, edited, float(new[1] + old[1])

    def _mend(self, bit: int, generator: np.random.Generator) -> bool:
        code, held = self.editor.code, self._held(bit)
        checks = code.by_bit[bit].indices
        shared = (incidence(code, [self.events[at] for at in held]) @ code.H[checks].T).toarray() > 1
        chosen = checks[np.argsort(-(self.shares[held] @ shared), kind="stable")[:EDGES]].tolist()
        moves = [
            move
            for check in chosen
            for move in self.editor.moves(check, bit, TRIES[self.editor.lifting > 1], generator)
        ]
        before, seconds = self.rough_rate(self.editor, bit)
        results = list(in_order(partial(self._judged, before), moves, self.threads))
        self.seconds += seconds + sum(each[2] for each in results)
        for left, edited, _ in sorted(results, key=lambda each: each[0]):
            if edited and left < WORTHWHILE and edited.code.k == code.k:
                touched = np.unique(self.holders[np.unique((code.H != edited.code.H).indices)].indices)
                old, new = (shapes(each, [self.events[at] for at in touched])[1] for each in (code, edited.code))
                self.shares[touched[new > old]], self.editor = 0, edited
                return True
        return False

    def run(self, most: int, seconds: float, generator: np.random.Generator) -> int:
        """Go from the most blamed bit down, for at most so many moves and so long. Returns the moves made."""
        untried, made = self.editor.free & (np.arange(self.editor.code.n) % self.editor.lifting == 0), 0
        while made < most and self.seconds < seconds and self.shares.sum() > 1 - ENOUGH:
            blame = self.holders @ self.shares * untried
            if not blame[bit := int(np.argmax(blame))]:
                break
            untried[bit] = False
            made += self._mend(bit, generator)
        return made
