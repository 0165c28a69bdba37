"""Choosing the impulses: try many recipes briefly, then give ever more time to those that find new near events."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import SEARCHERS
from errorfloor.parallel import in_order
from errorfloor.searching.findings import MAX_SCREENED, QUIET, ROUGH, TINY, Findings
from errorfloor.searching.impulses import Recipe, Trees
from errorfloor.searching.passes import EventCounts, Pass, count_events
from errorfloor.searching.settings import RECIPE_KEYS, Roots, SearchSettings
from errorfloor.shards import Effort, digest, total

GAMMAS = (0.7, 0.3)  # a strong background suits short codes, and a weak one long codes of high girth
V_NUM = 4  # the checks of a root that an impulse uses; with more, it wrecks the frame
EPSILON2 = 3.0  # the second tier, which alone reaches the codewords of long codes; the paper has 2 to 5
HIGH_GIRTH = 10  # from which that tier must be stronger, or the first fails on its own
STRONG_EPSILON2 = 5.0
LOWEST_EPSILON1, HIGHEST_EPSILON1 = 1.0, 24.0  # between which it is sought
FAILING = (0.1, 0.6)  # the shares of impulses that fail at the two ε₁ tried: few find the nearest sets, many the rest
PROBES = 48  # impulses of each shape, for those quantiles
CALIBRATING = 0.25  # of the budget at most
LEAST_RECIPES = 3  # that go on to the end, since each is blind to some events
MERIT_POWER = 8  # how steeply a recipe's credit for an event falls with its d²
_log = logging.getLogger(__name__)


@dataclass
class TriedRecipe:
    recipe: Recipe
    roots: NDArray[np.int64]
    orbits: set[Event] = field(default_factory=set)  # the near ones that it met
    effort: Effort = field(default_factory=Effort)
    complete: bool = False  # all of its impulses have been decoded

    def config(self) -> dict[str, Any]:
        values = {key: value for key in RECIPE_KEYS if (value := getattr(self.recipe, key)) is not None}
        cap = {} if self.complete else {"max_decodings": max(self.effort.decodings, 1)}
        return {"degrees": [self.recipe.degree], **values, **cap}


def _shapes(decoder: Decoder, settings: SearchSettings, degree: int) -> list[Recipe]:
    """Recipes that differ in all but ε₁, with whatever the settings give held fixed."""
    variants: list[dict[str, Any]] = [{"v_num": V_NUM} if degree > V_NUM else {}]
    if 1 < degree <= V_NUM:
        second_tier = STRONG_EPSILON2 if (decoder.code.girth or 0) >= HIGH_GIRTH else EPSILON2
        variants += [{"epsilon2": second_tier}, {"depth": 2}]
    base = settings.recipe(decoder.code, degree)
    shapes = []
    for variant, gamma in product(variants, GAMMAS):
        free = {key: value for key, value in {"gamma": gamma, **variant}.items() if getattr(settings, key) is None}
        shapes.append(replace(base, **free))
    return list(dict.fromkeys(shapes))


def _affordable_shapes(decoder: Decoder, settings: SearchSettings, roots: Roots) -> list[Recipe]:
    """Under a small budget, the simplest alone."""
    shapes = [shape for degree in roots for shape in _shapes(decoder, settings, degree)]
    shapes.sort(key=lambda shape: (shape.depth != 1, shape.epsilon2 is not None))
    bisections = min(settings.seconds / ROUGH.seconds(decoder), settings.decodings / ROUGH.steps)
    return shapes[: max(1, int(CALIBRATING * bisections / PROBES))]


def _calibrated(
    decoder: Decoder, shape: Recipe, roots: NDArray[np.int64], seed: int
) -> tuple[list[Recipe], EventCounts]:
    """Bisect for the ε₁ at which each of a few impulses fails, and take quantiles of those."""
    trees = Trees(decoder.code, shape, roots)
    low = np.full(PROBES, LOWEST_EPSILON1)
    high = np.full(PROBES, HIGHEST_EPSILON1)
    met = EventCounts()
    for _ in range(ROUGH.steps):
        middle = np.sqrt(low * high)
        found, failed = count_events(decoder, trees.frames(0, PROBES, PROBES, seed, middle))
        met += found
        failing = np.isin(np.arange(PROBES), failed)
        low, high = np.where(failing, low, middle), np.where(failing, middle, high)
    if np.median(low) == LOWEST_EPSILON1:  # most fail whatever ε₁ is
        return [], met
    levels = np.unique(np.round(np.quantile(high, FAILING), 2)).tolist()
    return [replace(shape, epsilon1=level) for level in levels], met


class Recipes:
    """Successive halving: every recipe runs in the first round, and ever fewer in the later ones."""

    def __init__(self, findings: Findings, settings: SearchSettings, roots: Roots) -> None:
        self._findings = findings
        self._seed = settings.seed
        self._rounds = 0
        shapes = _affordable_shapes(findings.decoder, settings, roots)

        def calibrate(shape: Recipe) -> tuple[list[Recipe], EventCounts]:
            return _calibrated(findings.decoder, shape, roots[shape.degree], settings.seed)

        key = digest("calibrate", shapes, list(roots.values()), settings.seed)
        results = findings.runner.once(key, lambda: list(in_order(calibrate, shapes, findings.runner.threads)))
        self._all = [TriedRecipe(recipe, roots[recipe.degree]) for recipes, _ in results for recipe in recipes]
        met = total(counts for _, counts in results)
        self._probing = met.effort
        findings.add(met, SEARCHERS[0])
        findings.record("calibration")

    def _merit(self, orbits: Iterable[Event], met_by: Mapping[Event, int]) -> float:
        """How much these orbits say for the recipe that met them: more if they are near, and if few others did."""
        near = self._findings.near
        least = max(self._findings.least, TINY)
        return sum(
            (least / max(near[each].d2, least)) ** MERIT_POWER / met_by.get(each, 1)
            for each in sorted(orbits)
            if near[each].settled
        )

    def _still_in(self) -> list[TriedRecipe]:
        unfinished = [each for each in self._all if not each.complete]
        if not self._rounds:
            return unfinished
        met_by = Counter(orbit for each in self._all for orbit in each.orbits)
        unfinished.sort(key=lambda each: -(self._merit(each.orbits, met_by) + QUIET) / each.effort.seconds)
        return unfinished[: max(LEAST_RECIPES, len(self._all) >> self._rounds)]

    def _frame_seconds(self, tried: TriedRecipe) -> float:
        effort = tried.effort if tried.effort.decodings else self._probing
        return effort.seconds / effort.decodings

    def round(self, seconds: float, decodings: float) -> None:
        """Spend about so long, and at most so many decodings."""
        findings = self._findings
        running = self._still_in()
        costs = [self._frame_seconds(each) for each in running]
        self._rounds += 1
        _log.debug("search round %d: %d recipes", self._rounds, len(running))
        for searcher in SEARCHERS:
            passes = [
                Pass(
                    decoder=findings.decoder,
                    recipe=each.recipe,
                    roots=each.roots,
                    limit=min(seconds / cost, decodings) / len(running),
                    seed=self._seed * 1000 + self._rounds,
                    searchers=searcher,
                    most=2 * MAX_SCREENED // len(running),
                )
                for each, cost in zip(running, costs, strict=True)
            ]
            results = list(findings.runner.run([each.span(cost) for each, cost in zip(passes, costs, strict=True)]))
            findings.add(total([EventCounts(), *results]), searcher)
            for each, done, found in zip(running, passes, results, strict=True):
                each.orbits.update(findings.orbits(found.hits))
                each.effort += found.effort
                each.complete = done.complete
        findings.record("impulses")

    def best(self) -> list[TriedRecipe]:
        """The few that between them found most of the near events."""
        chosen: list[TriedRecipe] = []
        covered: set[Event] = set()

        def worth(each: TriedRecipe) -> tuple[float, int]:
            return self._merit(each.orbits - covered, {}), len(each.orbits - covered)

        while self._all and len(chosen) <= LEAST_RECIPES:
            leader = max(self._all, key=worth)
            if chosen and leader.orbits <= covered:
                break
            chosen.append(leader)
            covered |= leader.orbits
        return chosen
