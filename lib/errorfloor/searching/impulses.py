"""The error impulses of step 1 (the paper's section 3), numbered so that any one can be made on its own.

An impulse is a noiseless frame in which the bits of a small tree in the Tanner graph are shifted toward error. The tree
has a *root* bit, and a *branch* through each of some of the root's checks. The bits next to the root are its *first
tier*. A *stem* is a root together with a choice of its checks.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Indices
from errorfloor.channels.frames import Frames, Shifts
from errorfloor.channels.gaussian import AWGN
from errorfloor.codes.code import Code
from errorfloor.codes.graph import Graph
from errorfloor.errors import InputError
from errorfloor.native.random import next_uniform
from errorfloor.native.target import jit

MAX_STEMS = 2_000_000  # the most stems of one recipe, which bounds the memory
MAX_NUMBERED = 2.0**53  # the most impulses that a float can number exactly


@dataclass(frozen=True)
class Recipe:
    """This holds the parameters of the error impulses at root bits of one `degree`.

    An impulse is the root and one more bit on each of `v_num` of its checks (all, if None). At `depth` 2 each of those
    bits takes one more bit on each of its other checks, and at depth 1.5 only the first of them does. On a (3,6) code
    the depths 1, 1.5 and 2 give 4, 6 and 10 bits.

    These bits receive the channel value γ − ε₁. If ε₂ is given, the bits of the next tier of the tree receive 1 − ε₂.
    All other bits receive γ. The values are scaled to LLRs as at an Eb/N0 of `ebn0` dB.
    """

    degree: int
    epsilon1: float
    gamma: float
    ebn0: float
    epsilon2: float | None = None
    depth: float = 1
    v_num: int | None = None


class _Stems(NamedTuple):
    """This lists the stems of a set of error impulses. A stem is a root bit, with the checks through which
    it branches.
    """

    roots: NDArray[np.int64]  # (stems,): the root bit of each stem
    checks: NDArray[np.int64]  # (stems, branches): the chosen checks of each root
    deep: int  # the first so many branches go on to a second tier


class Trees:
    """This numbers and generates the error impulses that have the parameters `recipe` and start at the bits `roots`.

    The attribute `count` is the number of those impulses.
    """

    def __init__(self, code: Code, recipe: Recipe, roots: NDArray[np.int64]) -> None:
        self.code = code
        self.recipe = recipe
        graph = code.adjacency
        branches = min(recipe.v_num or recipe.degree, recipe.degree)
        if len(roots) * math.comb(recipe.degree, branches) > MAX_STEMS:
            raise InputError(f"v_num {branches} gives too many subsets at bits of degree {recipe.degree}; lower it")
        subsets = np.array(list(combinations(range(recipe.degree), branches)), np.int64)
        edges = graph.start[roots, None, None] + subsets
        self._stems = _Stems(
            roots=np.repeat(roots, len(subsets)),
            checks=graph.checks[edges].reshape(-1, branches).astype(np.int64),
            deep={1: 0, 1.5: 1, 2: branches}[recipe.depth],
        )
        self._ends = np.cumsum(_count_impulses(graph, self._stems))
        self.count = float(self._ends[-1])

    def frames(
        self, start: int, stop: int, sample: int, key: int, epsilon1: NDArray[np.float64] | None = None
    ) -> Frames:
        """Return the decoder's input frames for the impulses from `start` up to `stop` of an even sample of `sample`
        impulses.

        If `sample` equals `self.count`, the sample is all impulses, in order. `key` seeds the random choices. If
        `epsilon1` is given, it has a shift ε₁ for each returned impulse, which replaces the recipe's.
        """
        recipe = self.recipe
        numbers = np.arange(start, stop)
        numbered = self.count <= MAX_NUMBERED
        ends = self._ends if numbered else np.arange(1.0, len(self._ends) + 1)
        strata = np.arange(start, stop + 1) * (ends[-1] / sample)
        shift_start, bits, in_tree = _draw_impulses(
            self.code.adjacency,
            self._stems,
            ends=ends,
            strata=np.floor(strata) if numbered else strata,
            numbered=numbered,
            seeds=numbers.astype(np.uint64) + np.uint64(key >> 1),
            second_tier=recipe.epsilon2 is not None,
        )
        first = recipe.epsilon1 if epsilon1 is None else np.repeat(epsilon1, np.diff(shift_start))
        amounts = np.where(in_tree, first, recipe.gamma - 1 + (recipe.epsilon2 or 0))
        return Frames(
            code=self.code,
            numbers=numbers,
            noise=AWGN.noise(self.code, recipe.ebn0),
            level=recipe.gamma,
            shifts=Shifts(start=shift_start, bits=bits, amounts=amounts),
            rows=numbers - start,
        )


@jit
def _count_subtrees(graph: Graph, bit: int, above: int, deep: bool) -> float:
    """Return the number of ways to extend an impulse's tree below `bit`, which hangs from the root's check `above`.

    With `deep`, one more bit is chosen on each of the bit's other checks. Otherwise the bit is a leaf, and the result
    is 1.
    """
    ways = 1.0
    if deep:
        for edge in range(graph.start[bit], graph.start[bit + 1]):
            check = graph.checks[edge]
            if check != above:
                ways *= max(graph.row_start[check + 1] - graph.row_start[check] - 1, 1)
    return min(ways, 1e30)


@jit
def _count_branches(graph: Graph, root: int, check: int, deep: bool) -> float:
    """Return the number of different branches that an impulse's tree can have below one `check` of its `root` bit.

    A branch is one other bit of the check and, with `deep`, one more bit on each of that bit's other checks.
    """
    ways = 0.0
    for place in range(graph.row_start[check], graph.row_start[check + 1]):
        if graph.bits[place] != root:
            ways += _count_subtrees(graph, graph.bits[place], check, deep)
    return max(ways, 1.0)


@jit
def _count_impulses(graph: Graph, stems: _Stems) -> NDArray[np.float64]:
    """Return the number of error impulses that each stem has. A stem is a root bit with a choice of its checks."""
    counts = np.ones(len(stems.roots))
    for stem, root in enumerate(stems.roots):
        for place, check in enumerate(stems.checks[stem]):
            counts[stem] = min(counts[stem] * _count_branches(graph, root, check, place < stems.deep), 1e200)
    return counts


@jit
def _other_bit(graph: Graph, check: int, parent: int, place: int) -> int:
    """Return bit number `place`, counted from 0, among the bits of `check` other than `parent`."""
    at = graph.row_start[check] + place
    return graph.bits[at + (graph.bits[at] >= parent)]


@jit
def _numbered_bit(graph: Graph, root: int, check: int, deep: bool, number: int) -> tuple[int, int]:
    """Return the bit of `check` that an impulse's branch takes, given the branch's `number` among all below that check.

    `root` is the bit above the check. With `deep` each bit starts many branches, which differ on the second tier of the
    tree, and the second result is this branch's number among them.
    """
    bit = root
    for place in range(graph.row_start[check + 1] - graph.row_start[check] - 1):
        bit = _other_bit(graph, check, root, place)
        ways = int(_count_subtrees(graph, bit, check, deep))
        if number < ways:
            break
        number -= ways
    return bit, number


@jit
def _impulse_tree(
    graph: Graph, stems: _Stems, stem: int, number: int, numbered: bool, state: np.uint64
) -> list[tuple[int, int]]:
    """Return the tree of one error impulse as pairs (bit, check), with the check above the bit for a leaf, and else −1.

    The impulse starts from the root bit and the checks of stem number `stem`. If `numbered`, the mixed-radix digits of
    `number` choose its bits. Otherwise there are too many impulses to number, and the bits are drawn from the random
    `state`.
    """
    start, checks, row_start, _ = graph
    root = stems.roots[stem]
    tree = [(root, -1)]
    for place, check in enumerate(stems.checks[stem]):
        others = row_start[check + 1] - row_start[check] - 1
        if not others:
            continue
        deep = place < stems.deep
        state, draw = next_uniform(state)
        bit = _other_bit(graph, check, root, int(draw * others))
        digits = 0
        if numbered:
            number, digits = divmod(number, int(_count_branches(graph, root, check, deep)))
            bit, digits = _numbered_bit(graph, root, check, deep, digits)
        tree.append((bit, -1 if deep else check))
        if not deep:
            continue
        for below in checks[start[bit] : start[bit + 1]]:
            others = row_start[below + 1] - row_start[below] - 1
            if below != check and others:
                state, draw = next_uniform(state)
                choice = int(draw * others)
                if numbered:
                    digits, choice = divmod(digits, others)
                tree.append((_other_bit(graph, below, bit, choice), below))
    return tree


@jit
def _draw_impulses(
    graph: Graph,
    stems: _Stems,
    ends: NDArray[np.float64],
    strata: NDArray[np.float64],
    numbered: bool,
    seeds: NDArray[np.uint64],
    second_tier: bool,
) -> tuple[NDArray[np.int64], Indices, NDArray[np.bool_]]:
    """Draw one error impulse from each interval of impulse numbers, and return the bits that each impulse shifts.

    Impulse i has a number from `strata[i]` up to `strata[i + 1]`, drawn with `seeds[i]`. `ends` has the cumulative
    number of impulses of the stems (root bits with a choice of their checks). If `numbered` is false, a number selects
    only the stem, and the bits are random. With `second_tier`, the bits of the next tier below the tree's leaves are
    included.

    The results are (offsets, bits, in_tree). Impulse i shifts `bits[offsets[i]:offsets[i + 1]]`, and `in_tree` is true
    for a bit that takes ε₁ and false for one that takes ε₂.
    """
    start, checks, row_start, bits = graph
    last_used_by = np.full(len(start) - 1, -1)  # a 4-cycle can reach a bit twice
    offsets = np.zeros(len(seeds) + 1, np.int64)
    shifted = [np.int32(0)][:0]
    in_tree = [True][:0]
    for frame, state in enumerate(seeds):
        state, draw = next_uniform(state)
        number = np.floor(strata[frame] + draw * (strata[frame + 1] - strata[frame]))
        if numbered:
            number = min(number, max(strata[frame + 1] - 1, strata[frame]))
        stem = min(np.searchsorted(ends, number, side="right"), len(ends) - 1)
        within_stem = int(number - (ends[stem - 1] if stem else 0))
        tree = _impulse_tree(graph, stems, stem, within_stem, numbered, state)

        for bit, _ in tree:
            if last_used_by[bit] != frame:
                last_used_by[bit] = frame
                shifted.append(np.int32(bit))
                in_tree.append(True)
        for leaf, above in tree:
            if not second_tier or above < 0:
                continue
            for below in checks[start[leaf] : start[leaf + 1]]:
                for bit in bits[row_start[below] : row_start[below + 1]]:
                    if below != above and last_used_by[bit] != frame:
                        last_used_by[bit] = frame
                        shifted.append(np.int32(bit))
                        in_tree.append(False)
        offsets[frame + 1] = len(shifted)
    return offsets, np.array(shifted), np.array(in_tree)
