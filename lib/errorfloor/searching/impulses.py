"""Error impulses on the trees of the Tanner graph, numbered so that any one can be made on its own."""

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

MAX_STEMS = 2_000_000  # for the memory's sake
MAX_NUMBERED = 2.0**53  # impulses that a float can number exactly


@dataclass(frozen=True)
class Recipe:
    """The impulses at the roots of one degree.

    An impulse is the root and one more bit on each of `v_num` of its checks (all, if None). At `depth` 2 those bits
    take one more on each of their other checks, and at 1.5 only the first does: on a (3,6) code 4, 10 and 6 bits.
    These bits receive γ − ε₁, the other bits of their checks on the next tier 1 − ε₂ (if given), and the rest γ.
    """

    degree: int
    epsilon1: float
    gamma: float
    ebn0: float
    epsilon2: float | None = None
    depth: float = 1
    v_num: int | None = None


class _Stems(NamedTuple):
    """Each is a root, and a choice of its checks."""

    roots: NDArray[np.int64]
    checks: NDArray[np.int64]  # (stems, branches)
    deep: int  # the first so many branches go on to a second tier


class Trees:
    """The impulses of a recipe at some roots."""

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
        self._ends = np.cumsum(_count(graph, self._stems))
        self.count = float(self._ends[-1])

    def frames(
        self, start: int, stop: int, sample: int, key: int, epsilon1: NDArray[np.float64] | None = None
    ) -> Frames:
        """Impulses `start` to `stop` of an even sample of that size. If it is `count`, those are all, in order.

        `epsilon1` gives each impulse its own, in place of the recipe's.
        """
        recipe = self.recipe
        numbers = np.arange(start, stop)
        numbered = self.count <= MAX_NUMBERED
        ends = self._ends if numbered else np.arange(1.0, len(self._ends) + 1)
        strata = np.arange(start, stop + 1) * (ends[-1] / sample)
        shift_start, bits, in_tree = _impulses(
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
def _ways(graph: Graph, bit: int, above: int, deep: bool) -> float:
    """How many ways a bit of the first tier can go on."""
    ways = 1.0
    if deep:
        for edge in range(graph.start[bit], graph.start[bit + 1]):
            check = graph.checks[edge]
            if check != above:
                ways *= max(graph.row_start[check + 1] - graph.row_start[check] - 1, 1)
    return min(ways, 1e30)


@jit
def _branch(graph: Graph, root: int, check: int, deep: bool) -> float:
    ways = 0.0
    for place in range(graph.row_start[check], graph.row_start[check + 1]):
        if graph.bits[place] != root:
            ways += _ways(graph, graph.bits[place], check, deep)
    return max(ways, 1.0)


@jit
def _count(graph: Graph, stems: _Stems) -> NDArray[np.float64]:
    """The impulses of each stem."""
    counts = np.ones(len(stems.roots))
    for stem, root in enumerate(stems.roots):
        for place, check in enumerate(stems.checks[stem]):
            counts[stem] = min(counts[stem] * _branch(graph, root, check, place < stems.deep), 1e200)
    return counts


@jit
def _other(graph: Graph, check: int, parent: int, place: int) -> int:
    """The bit at that place among the check's, leaving out the parent."""
    at = graph.row_start[check] + place
    return graph.bits[at + (graph.bits[at] >= parent)]


@jit
def _numbered_bit(graph: Graph, root: int, check: int, deep: bool, number: int) -> tuple[int, int]:
    """The bit of the first tier that a branch of this number takes, and its number among that bit's ways."""
    bit = root
    for place in range(graph.row_start[check + 1] - graph.row_start[check] - 1):
        bit = _other(graph, check, root, place)
        ways = int(_ways(graph, bit, check, deep))
        if number < ways:
            break
        number -= ways
    return bit, number


@jit
def _tree(
    graph: Graph, stems: _Stems, stem: int, number: int, numbered: bool, state: np.uint64
) -> list[tuple[int, int]]:
    """Each bit of an impulse, with the check above it if it is a leaf, and otherwise −1.

    The number's digits choose the bits. Where there are too many impulses to number, random digits do.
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
        bit = _other(graph, check, root, int(draw * others))
        digits = 0
        if numbered:
            number, digits = divmod(number, int(_branch(graph, root, check, deep)))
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
                tree.append((_other(graph, below, bit, choice), below))
    return tree


@jit
def _impulses(
    graph: Graph,
    stems: _Stems,
    ends: NDArray[np.float64],
    strata: NDArray[np.float64],
    numbered: bool,
    seeds: NDArray[np.uint64],
    second_tier: bool,
) -> tuple[NDArray[np.int64], Indices, NDArray[np.bool_]]:
    """One impulse from each stratum of the numbers: where each starts, their bits, and which of those take ε₁."""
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
        tree = _tree(graph, stems, stem, within_stem, numbered, state)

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
