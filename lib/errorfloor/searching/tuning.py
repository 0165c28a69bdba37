"""Choosing the impulses: try many recipes briefly, then give ever more time to those that find new near events."""

import logging
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import SCOUTS
from errorfloor.parallel import in_order
from errorfloor.searching import limits
from errorfloor.searching.findings import ROUGH, Findings
from errorfloor.searching.harvest import Harvest, Pass, harvest
from errorfloor.searching.impulses import Recipe, Trees
from errorfloor.searching.settings import RECIPE_KEYS, Roots, SearchSettings
from errorfloor.shards import Effort, digest, total

_log = logging.getLogger(__name__)


@dataclass
class Arm:
    recipe: Recipe
    roots: NDArray[np.int64]
    events: set[Event] = field(default_factory=set)  # the near orbits that it met
    effort: Effort = field(default_factory=Effort)
    complete: bool = False

    def config(self) -> dict[str, Any]:
        values = {key: value for key in RECIPE_KEYS if (value := getattr(self.recipe, key)) is not None}
        cap = {} if self.complete else {"max_decodings": max(self.effort.decodings, 1)}
        return {"degrees": [self.recipe.degree], **values, **cap}


def _shapes(decoder: Decoder, settings: SearchSettings, degree: int) -> list[Recipe]:
    """Recipes that differ in all but ε₁, with whatever the settings give held fixed. The simplest come first."""
    base, shapes = settings.recipe(decoder.code, degree), []
    variants: list[dict[str, Any]] = [{"v_num": limits.V_NUM} if degree > limits.V_NUM else {}]
    if 1 < degree <= limits.V_NUM:
        tier = limits.STRONG_EPSILON2 if (decoder.code.girth or 0) >= limits.HIGH_GIRTH else limits.EPSILON2
        variants += [{"epsilon2": tier}, {"depth": 2}]
    for variant, gamma in product(variants, reversed(limits.GAMMAS)):
        free = {key: value for key, value in {"gamma": gamma, **variant}.items() if getattr(settings, key) is None}
        shapes.append(replace(base, **free))
    return list(dict.fromkeys(shapes))


def _calibrate(decoder: Decoder, shape: Recipe, roots: NDArray[np.int64], seed: int) -> tuple[list[Recipe], Harvest]:
    """Bisect for the ε₁ at which each of a few impulses fails, and take quantiles of those."""
    trees, count, effort = Trees(decoder.code, shape, roots), limits.PROBES, Harvest()
    low, high = (np.full(count, end) for end in limits.EPSILON_RANGE)
    for _ in range(ROUGH.steps):
        middle = np.sqrt(low * high)
        found, failed = harvest(decoder, trees.frames(0, count, count, seed, middle))
        failing = np.isin(np.arange(count), failed)
        low, high, effort = np.where(failing, low, middle), np.where(failing, middle, high), effort + found
    useful = np.median(low) > limits.EPSILON_RANGE[0]
    levels = np.unique(np.round(np.quantile(high, limits.FAILING), 2)).tolist() if useful else []
    return [replace(shape, epsilon1=level) for level in levels], effort


class Tuner:
    def __init__(self, findings: Findings, settings: SearchSettings, roots: Roots) -> None:
        self.findings, self.settings, self.decoder = findings, settings, findings.decoder
        shapes = [shape for degree in roots for shape in _shapes(self.decoder, settings, degree)]
        # Under a small budget, the simplest shapes alone. Calibration may take a quarter of it.
        shapes.sort(key=lambda shape: (shape.depth != 1, shape.epsilon2 is not None))
        affordable = min(settings.seconds / ROUGH.seconds(self.decoder), settings.decodings / ROUGH.steps)
        shapes = shapes[: max(1, int(affordable / limits.PROBES / 4))]

        def one(shape: Recipe) -> tuple[list[Recipe], Harvest]:
            return _calibrate(self.decoder, shape, roots[shape.degree], settings.seed)

        key = digest("calibrate", shapes, list(roots.values()), settings.seed)
        results = findings.runner.once(key, lambda: list(in_order(one, shapes, findings.runner.threads)))
        self.arms = [Arm(recipe, roots[recipe.degree]) for recipes, _ in results for recipe in recipes]
        probing = total(each for _, each in results)
        self.frame_seconds, self.rounds = probing.effort.seconds / probing.effort.decodings, 0
        findings.add(probing, SCOUTS[0])
        findings.record("calibration")

    def round(self, seconds: float, most: float) -> None:
        """Spend about so long, and at most so many decodings: on all arms the first time, then on ever fewer."""
        findings, seen_by = self.findings, Counter(orbit for arm in self.arms for orbit in arm.events)
        arms = [arm for arm in self.arms if not arm.complete]
        if self.rounds:
            arms.sort(
                key=lambda arm: -(findings.merit(sorted(arm.events), seen_by) + limits.QUIET) / arm.effort.seconds
            )
            arms = arms[: max(limits.LEAST_ARMS, len(self.arms) >> self.rounds)]
        self.rounds += 1
        costs = [
            arm.effort.seconds / arm.effort.decodings if arm.effort.decodings else self.frame_seconds for arm in arms
        ]
        _log.debug("search round %d: %d recipes", self.rounds, len(arms))
        seed, room = self.settings.seed * 1000 + self.rounds, 2 * limits.MAX_SCREENED // max(len(arms), 1)
        for scout in SCOUTS:
            passes = [
                Pass(self.decoder, arm.recipe, arm.roots, min(seconds / cost, most) / len(arms), seed, scout, room)
                for arm, cost in zip(arms, costs, strict=True)
            ]
            results = list(findings.runner.run([each.span(cost) for each, cost in zip(passes, costs, strict=True)]))
            findings.add(total([Harvest(), *results]), scout)
            for arm, done, found in zip(arms, passes, results, strict=True):
                arm.events.update(findings.orbits(found.hits))
                arm.effort, arm.complete = arm.effort + found.effort, done.complete
        findings.record("impulses")

    def best(self) -> list[Arm]:
        """The few arms that between them found most of the near events."""
        left = {id(arm): arm.events for arm in self.arms}
        chosen: list[Arm] = []
        evenly = Counter(dict.fromkeys(self.findings.near, 1))
        while self.arms and len(chosen) <= limits.LEAST_ARMS:
            arm = max(
                self.arms, key=lambda arm: (self.findings.merit(sorted(left[id(arm)]), evenly), len(left[id(arm)]))
            )
            if chosen and not left[id(arm)]:
                break
            chosen.append(arm)
            left = {key: orbits - left[id(arm)] for key, orbits in left.items()}
        return chosen
