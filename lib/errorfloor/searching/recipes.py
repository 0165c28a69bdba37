"""The automatic choice of the error impulses with which trapping sets are searched for.

An *error impulse* is a noiseless frame in which a *root* bit and a few bits near it in the Tanner graph are shifted
toward error by an amount ε₁. Cole et al. (2006, section 3) choose its parameters by hand. Here a *recipe* is one choice
of them, for roots of one degree, and a *template* is a recipe whose ε₁ is still to be chosen. Many recipes are tried
briefly, and ever more time goes to those that find new sets on which little noise makes the decoder fail.
"""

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
from errorfloor.searching.settings import RECIPE_KEYS, RootsByDegree, SearchSettings
from errorfloor.shards import Effort, digest, total

# The values of γ that are tried: a high one suits short codes, and a low one long codes of high girth.
GAMMAS = (0.7, 0.3)
V_NUM = 4  # the most checks of a root that an impulse uses; with more, the whole frame fails
EPSILON2 = 3.0  # ε₂ for the second tier, which alone reaches the codewords of long codes; the paper has 2 to 5
HIGH_GIRTH = 10  # from this girth on the second tier must be stronger, or the first tier fails on its own
STRONG_EPSILON2 = 5.0  # ε₂ for such codes
LOWEST_EPSILON1, HIGHEST_EPSILON1 = 1.0, 24.0  # the range in which ε₁ is sought
# The shares of the impulses that fail at the two values of ε₁ that are tried. The low share finds the nearest sets, and
# the high one the rest.
FAILING_SHARES = (0.1, 0.6)
PROBES = 48  # the number of impulses of each template from which those values of ε₁ are estimated
CALIBRATION_SHARE = 0.25  # the most that choosing ε₁ may take, as a share of the budget
LEAST_RECIPES = 3  # so many recipes run to the end of the search, since each is blind to some events
MERIT_POWER = 8  # a recipe's credit for an event is (least d² / the event's d²) to this power
_log = logging.getLogger(__name__)


@dataclass
class TriedRecipe:
    """The record of one kind of error impulse in a search: its parameters, the error events it found, and its cost.

    An impulse is a noiseless frame with a small tree of bits shifted toward error. The trees start at the bits `roots`.
    """

    recipe: Recipe
    roots: NDArray[np.int64]
    orbits: set[Event] = field(default_factory=set)  # the representatives of the near orbits that it found
    effort: Effort = field(default_factory=Effort)
    complete: bool = False  # whether all of its impulses have been decoded

    def config(self) -> dict[str, Any]:
        """Return config settings with which a user can repeat the search with this kind of error impulse.

        The result is one entry for the list `search.passes`. It asks for about as many decodings as were made here.
        """
        values = {key: value for key in RECIPE_KEYS if (value := getattr(self.recipe, key)) is not None}
        cap = {} if self.complete else {"max_decodings": max(self.effort.decodings, 1)}
        return {"degrees": [self.recipe.degree], **values, **cap}


def _templates(decoder: Decoder, settings: SearchSettings, degree: int) -> list[Recipe]:
    """Return the kinds of error impulse to try around bits of this `degree`, with their strength still to be chosen.

    An impulse is a noiseless frame in which one bit and a few bits near it in the Tanner graph are shifted toward
    error. A kind is one choice of its parameters, such as how many bits are shifted. A parameter that `settings` gives
    is the same in all kinds.
    """
    # The kinds differ in the value that the unshifted bits receive (`gamma`). At a low degree they also differ in the
    # `depth` of the tree of shifted bits, and in whether the bits next to the tree are shifted too (`epsilon2`).
    variants: list[dict[str, Any]] = [{"v_num": V_NUM} if degree > V_NUM else {}]
    if 1 < degree <= V_NUM:
        second_tier = STRONG_EPSILON2 if (decoder.code.girth or 0) >= HIGH_GIRTH else EPSILON2
        variants += [{"epsilon2": second_tier}, {"depth": 2}]
    base = settings.recipe(decoder.code, degree)
    templates = []
    for variant, gamma in product(variants, GAMMAS):
        free = {key: value for key, value in {"gamma": gamma, **variant}.items() if getattr(settings, key) is None}
        templates.append(replace(base, **free))
    return list(dict.fromkeys(templates))


def _affordable_templates(decoder: Decoder, settings: SearchSettings, roots: RootsByDegree) -> list[Recipe]:
    """Return as many kinds of error impulse as the search has time to try, simplest first, and at least one.

    An impulse is a noiseless frame in which a root bit and a few bits near it in the Tanner graph are shifted toward
    error. A kind is one choice of its parameters, apart from the size of the shift. `roots` maps each bit degree to the
    root bits of that degree.
    """
    # Each degree has its own kinds. The size of each kind's shift is found later by test decodings, which may take at
    # most the fraction `CALIBRATION_SHARE` of the search's budget.
    templates = [template for degree in roots for template in _templates(decoder, settings, degree)]
    templates.sort(key=lambda template: (template.depth != 1, template.epsilon2 is not None))
    bisections = min(settings.seconds / ROUGH.seconds(decoder), settings.decodings / ROUGH.steps)
    return templates[: max(1, int(CALIBRATION_SHARE * bisections / PROBES))]


def _calibrate(
    decoder: Decoder, template: Recipe, roots: NDArray[np.int64], seed: int
) -> tuple[list[Recipe], EventCounts]:
    """Choose the size of the shift for one kind of error impulse (a noiseless frame with a few bits shifted to error).

    The least shift that makes the decoder fail is found by bisection for a sample of impulses, which start at bits in
    `roots`. Return copies of the parameters `template` with the shifts (`epsilon1`) at which 10% and 60% of the sample
    fail, and the error events found on the way. There are no copies if most impulses fail even at the smallest shift.
    """
    trees = Trees(decoder.code, template, roots)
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
    epsilons = np.unique(np.round(np.quantile(high, FAILING_SHARES), 2)).tolist()
    return [replace(template, epsilon1=epsilon1) for epsilon1 in epsilons], met


class Recipes:
    """The scheduler that divides the time of a search for trapping sets among kinds of error impulse.

    An impulse is a noiseless frame with a few bits shifted toward error, and a kind is one choice of its parameters.
    The constructor chooses the kinds by test decodings. All kinds run in the search's first round, and their number
    then halves from round to round, down to a few. A kind stays if it finds sets that the others miss, and on which
    little noise makes the decoder fail.
    """

    def __init__(self, findings: Findings, settings: SearchSettings, roots: RootsByDegree) -> None:
        self._findings = findings
        self._seed = settings.seed
        self._rounds = 0
        templates = _affordable_templates(findings.decoder, settings, roots)

        def calibrate(template: Recipe) -> tuple[list[Recipe], EventCounts]:
            return _calibrate(findings.decoder, template, roots[template.degree], settings.seed)

        key = digest("calibrate", templates, list(roots.values()), settings.seed)
        results = findings.runner.once(key, lambda: list(in_order(calibrate, templates, findings.runner.threads)))
        self._all = [TriedRecipe(recipe, roots[recipe.degree]) for recipes, _ in results for recipe in recipes]
        met = total(counts for _, counts in results)
        self._probing = met.effort
        findings.add(met, SEARCHERS[0])
        findings.record("calibration")

    def _merit(self, orbits: Iterable[Event], met_by: Mapping[Event, int]) -> float:
        """Return a score for finding the trapping sets `orbits`, in which dangerous and seldom found sets count most.

        The score is used to compare kinds of error impulse (test frames with a few bits shifted toward error). A set is
        more dangerous if less noise on its bits makes the decoder fail. `met_by` gives the number of kinds that found
        each set, which is taken as 1 for a set that it lacks.
        """
        # A set scores 0 if flipping one bit would leave fewer unsatisfied checks.
        near = self._findings.near
        least = max(self._findings.least_d2, TINY)
        return sum(
            (least / max(near[orbit].d2, least)) ** MERIT_POWER / met_by.get(orbit, 1)
            for orbit in sorted(orbits)
            if near[orbit].settled
        )

    def _surviving_recipes(self) -> list[TriedRecipe]:
        """Return the kinds of error impulse that the search decodes in its next round.

        A kind whose impulses have all been decoded drops out. In the first round all others run. Then the number halves
        in each round, down to `LEAST_RECIPES`. The kinds that stay are those that, for their CPU time, found the most
        error events that need little noise to fail and that few other kinds found.
        """
        unfinished = [tried for tried in self._all if not tried.complete]
        if not self._rounds:
            return unfinished
        met_by = Counter(orbit for tried in self._all for orbit in tried.orbits)
        unfinished.sort(key=lambda tried: -(self._merit(tried.orbits, met_by) + QUIET) / tried.effort.seconds)
        return unfinished[: max(LEAST_RECIPES, len(self._all) >> self._rounds)]

    def _frame_seconds(self, tried: TriedRecipe) -> float:
        """Return the mean CPU seconds, by a cost model, of decoding one error impulse of the kind `tried`.

        Before any of that kind has been decoded, the result is the mean of the test decodings that began the search.
        """
        effort = tried.effort if tried.effort.decodings else self._probing
        return effort.seconds / effort.decodings

    def round(self, seconds: float, decodings: float) -> None:
        """Run one round of the search: decode error impulses of the best kinds so far, and record the events found.

        The kinds get equal shares of about `seconds` of CPU time, as a cost model predicts it, and of at most
        `decodings` decoded frames.
        """
        findings = self._findings
        running = self._surviving_recipes()
        costs = [self._frame_seconds(tried) for tried in running]
        self._rounds += 1
        _log.debug("search round %d: %d recipes", self._rounds, len(running))
        for searcher in SEARCHERS:
            passes = [
                Pass(
                    decoder=findings.decoder,
                    recipe=tried.recipe,
                    roots=tried.roots,
                    limit=min(seconds / cost, decodings) / len(running),
                    seed=self._seed * 1000 + self._rounds,
                    searchers=searcher,
                    most=2 * MAX_SCREENED // len(running),
                )
                for tried, cost in zip(running, costs, strict=True)
            ]
            spans = [job.span(cost) for job, cost in zip(passes, costs, strict=True)]
            results = list(findings.runner.run(spans))
            findings.add(total([EventCounts(), *results]), searcher)
            for tried, job, found in zip(running, passes, results, strict=True):
                tried.orbits.update(findings.orbits(found.hits))
                tried.effort += found.effort
                tried.complete = job.complete
        findings.record("impulses")

    def best(self) -> list[TriedRecipe]:
        """Return up to four kinds of error impulse that together found most of the dangerous error events.

        An event is dangerous if little noise on its bits makes the decoder fail. The kinds are chosen greedily, each
        for the events that the earlier ones did not find.
        """
        chosen: list[TriedRecipe] = []
        covered: set[Event] = set()

        def worth(tried: TriedRecipe) -> tuple[float, int]:
            return self._merit(tried.orbits - covered, {}), len(tried.orbits - covered)

        while self._all and len(chosen) <= LEAST_RECIPES:
            leader = max(self._all, key=worth)
            if chosen and leader.orbits <= covered:
                break
            chosen.append(leader)
            covered |= leader.orbits
        return chosen
