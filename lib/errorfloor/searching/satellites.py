"""The last part of step 1's automatic search: find the satellites of the events nearest to the error boundary.

A *satellite* here is an absorbing set a few bits away from such an event. When its bits are shifted toward error, the
decoder fails about as soon as for the event, but ends on the event. So no impulse need ever end on a satellite, and
satellites need a search of their own. They add little to the error rate that their neighbours do not, and so play no
part in deciding when a search has found enough.
"""

from functools import partial

import numpy as np

from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.codes.shapes import shapes
from errorfloor.codes.symmetry import Event
from errorfloor.searching.findings import Findings
from errorfloor.searching.settings import SearchSettings
from errorfloor.searching.walks import WALK_BEYOND, walk
from errorfloor.shards import Effort, digest, total

# Satellites are sought around so many nearest events, counting equivalent ones. A satellite is listed if it is about as
# near as the last of those.
LEADING_EVENTS = 30
# Candidates are decoded at these multiples of that event's d². Near a boundary the decoder may escape by luck, so one
# decoding is too few.
D2_FACTORS = (1.0, 1.05, 1.1)
MAX_ORBITS = 300  # the most inequivalent satellites that are listed; a light codeword alone has dozens
WALK_SHARE = 0.01  # the time for finding candidates, as a share of the search's effort so far
DECODING_SHARE = 0.04  # the most that decoding the candidates may take, as a share of that effort


def near_satellites(findings: Findings, settings: SearchSettings) -> list[Event]:
    """Return absorbing sets that differ by a few bits from the events nearest to the error boundary, and are about as
    near.

    Of sets that are equivalent by symmetry, one is returned. The effort is added to that of `findings`.
    """
    key = digest("satellites", settings, findings.effort.decodings, findings.least_d2)
    satellites, effort = findings.runner.once(key, partial(_search_satellites, findings, settings))
    findings.spend(effort)
    return satellites


def _search_satellites(findings: Findings, settings: SearchSettings) -> tuple[list[Event], Effort]:
    """Search around the events nearest to the error boundary for absorbing sets on which the decoder fails about as
    soon.

    Return those sets, without any that are equivalent by symmetry, and the effort spent.
    """
    decoder = findings.decoder
    nearest = sorted(findings.nearest(), key=lambda event: findings.near[event].d2)
    if not nearest:
        return [], Effort()
    counts = np.cumsum([findings.near[event].size for event in nearest])
    leaders = nearest[: np.searchsorted(counts, LEADING_EVENTS) + 1]
    reach = findings.near[leaders[-1]].d2 if counts[-1] >= LEADING_EVENTS else findings.reach

    walking = WALK_SHARE * findings.effort.seconds
    candidates = [
        candidate
        for leader in leaders
        for candidate in _candidates_around(findings, leader, walking / len(leaders), settings.seed)
    ]
    decodings = DECODING_SHARE * min(
        findings.effort.seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), settings.decodings
    )
    candidates = list(dict.fromkeys(candidates))[: int(decodings / len(D2_FACTORS))]

    pushes = [findings.push(candidates, factor * reach) for factor in D2_FACTORS]
    failing = dict.fromkeys(candidate for failed, _ in pushes for candidate in failed)
    orbits, _ = findings.symmetry.classify(list(failing)[:MAX_ORBITS])
    return orbits, Effort(seconds=walking) + total(counts.effort for _, counts in pushes)


def _candidates_around(findings: Findings, event: Event, seconds: float, seed: int) -> list[Event]:
    """Return absorbing sets that differ from `event` by a few bits, and are not yet known to be near the error
    boundary.

    They come from dropping one bit, and from `seconds` of greedy walks (in nominal, or modelled, CPU time). A set is
    kept only if it has fewer bits than the event, or at most one more unsatisfied check. The event with any bit or two
    added would fail too, and that would tell nothing.
    """
    code = findings.decoder.code
    met = walk(code, [event], len(event) + WALK_BEYOND, seconds, seed)
    one_less = [event[:place] + event[place + 1 :] for place in range(len(event))]
    new = [candidate for candidate in [*one_less, *met] if candidate and candidate not in findings.representative]
    shape = shapes(code, new)
    _, b = findings.near[event].kind
    kept = shape.absorbing & ((shape.b <= b + 1) | (shape.a < len(event)))
    return [new[place] for place in np.flatnonzero(kept)]
