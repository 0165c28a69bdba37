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
from errorfloor.parallel import in_order
from errorfloor.search.findings import Findings
from errorfloor.search.harvest import Harvest, Pass, harvest
from errorfloor.search.impulses import Recipe, Trees
from errorfloor.search.settings import RECIPE_KEYS, Settings
from errorfloor.shards import digest, total

GAMMAS = (0.3, 0.45, 0.7)
FAILING = (0.04, 0.3, 0.8)  # the shares of impulses that fail, at the three ε₁ tried with each shape
EPSILON_RANGE = (1.0, 24.0)
PROBES = 48
_log = logging.getLogger(__name__)


@dataclass
class Arm:
    recipe: Recipe
    roots: NDArray[np.int64]
    events: set[Event] = field(default_factory=set)  # the near orbits that it met
    decodings: int = 0
    seconds: float = 0.0
    complete: bool = False

    def config(self) -> dict[str, Any]:
        values = {key: value for key in RECIPE_KEYS if (value := getattr(self.recipe, key)) is not None}
        return {
            "degrees": [self.recipe.degree],
            **values,
            **({} if self.complete else {"max_decodings": self.decodings}),
        }


def _shapes(decoder: Decoder, settings: Settings, degree: int) -> list[Recipe]:
    """Recipes that differ in all but ε₁, with whatever the settings give held fixed."""
    base = settings.recipe(decoder.code, degree)
    variants: list[dict[str, Any]] = [{"v_num": count} for count in (3, 4) if count < degree]
    if degree <= 5:
        variants.append({})
    if 2 <= degree <= 4:
        variants += [{"depth": 1.5}, {"depth": 2}, {"epsilon2": 2.0}, {"epsilon2": 4.0}]
    shapes = []
    for gamma, variant in product(GAMMAS, variants):
        free = {key: value for key, value in {"gamma": gamma, **variant}.items() if getattr(settings, key) is None}
        shapes.append(replace(base, **free))
    return list(dict.fromkeys(shapes))


def _calibrate(decoder: Decoder, shape: Recipe, roots: NDArray[np.int64], seed: int) -> tuple[list[Recipe], Harvest]:
    """Bisect for the ε₁ at which each of a few impulses fails, and take quantiles of those."""
    trees = Trees(decoder.code, shape, roots)
    low, high = (np.full(PROBES, end) for end in EPSILON_RANGE)
    effort = Harvest()
    for _ in range(7):
        middle = np.sqrt(low * high)
        found, failed = harvest(decoder, trees.frames(0, PROBES, PROBES, seed, middle))
        failing = np.isin(np.arange(PROBES), failed)
        low, high, effort = np.where(failing, low, middle), np.where(failing, middle, high), effort + found
    levels: Any = np.unique(np.round(np.quantile(high, FAILING), 2)) if np.median(low) > EPSILON_RANGE[0] else []
    return [replace(shape, epsilon1=float(level)) for level in levels], effort


class Tuner:
    def __init__(self, findings: Findings, settings: Settings, roots: dict[int, NDArray[np.int64]]) -> None:
        self.findings, self.settings, self.decoder = findings, settings, findings.decoder
        shapes = [shape for degree in roots for shape in _shapes(self.decoder, settings, degree)]
        # Under a small budget, the simplest shapes alone. Calibration may take a quarter of it.
        shapes.sort(key=lambda shape: (shape.epsilon2 is not None, shape.depth != 1, -shape.gamma))
        assert settings.budget
        affordable = settings.budget / 4 / self.decoder.seconds(7 * PROBES, 7 * PROBES * 25)
        shapes = shapes[: max(1, int(min(affordable, (settings.max_decodings or 2**60) / 4 / (7 * PROBES))))]

        def calibrate() -> list[tuple[list[Recipe], Harvest]]:
            def one(shape: Recipe) -> tuple[list[Recipe], Harvest]:
                return _calibrate(self.decoder, shape, roots[shape.degree], settings.seed)

            return list(in_order(one, shapes, findings.runner.threads))

        results = findings.runner.once(digest("calibrate", shapes, list(roots.values()), settings.seed), calibrate)
        self.arms = [Arm(recipe, roots[recipe.degree]) for recipes, _ in results for recipe in recipes]
        effort = total(each for _, each in results)
        self.frame_seconds = effort.seconds / effort.decodings
        self.rounds = 0
        findings.add(effort)
        findings.record("calibration")

    def round(self, seconds: float, most: float) -> None:
        """Spend about so long, and at most so many decodings: on all arms the first time, then on ever fewer."""
        seen_by = Counter(orbit for arm in self.arms for orbit in arm.events)

        def promise(arm: Arm) -> float:
            return (self.findings.merit(sorted(arm.events), seen_by) + 0.02) / arm.seconds

        arms = [arm for arm in self.arms if not arm.complete]
        if self.rounds:
            arms = sorted(arms, key=lambda arm: -promise(arm))[: max(3, 24 >> self.rounds)]
        self.rounds += 1
        costs = [arm.seconds / arm.decodings if arm.decodings else self.frame_seconds for arm in arms]
        passes = [
            Pass(
                self.decoder,
                arm.recipe,
                arm.roots,
                min(seconds / cost, most) / len(arms),
                self.settings.seed + self.rounds,
            )
            for arm, cost in zip(arms, costs, strict=True)
        ]
        _log.info(
            "search round %d: %d recipes, %d decodings", self.rounds, len(arms), sum(each.size for each in passes)
        )
        results = list(self.findings.runner.run([each.span(cost) for each, cost in zip(passes, costs, strict=True)]))
        self.findings.add(total([Harvest(), *results]))
        for arm, done, found in zip(arms, passes, results, strict=True):
            arm.events.update(self.findings.orbits(found.hits))
            arm.decodings, arm.seconds = arm.decodings + found.decodings, arm.seconds + found.seconds
            arm.complete = done.complete
        self.findings.record("impulses")

    def best(self, count: int = 4) -> list[Arm]:
        """The few arms that between them found most of the near events."""
        left = {id(arm): arm.events for arm in self.arms}
        chosen: list[Arm] = []
        evenly = Counter(dict.fromkeys(self.findings.near, 1))
        while self.arms and len(chosen) < count:
            arm = max(self.arms, key=lambda arm: (self.findings.merit(sorted(left[id(arm)]), evenly), arm.decodings))
            if chosen and not left[id(arm)]:
                break
            chosen.append(arm)
            left = {key: orbits - left[id(arm)] for key, orbits in left.items()}
        return chosen
