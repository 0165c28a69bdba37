"""Sets that lie beside a near event: pushed toward one, the decoder fails as soon, but ends on its neighbour.

No impulse need ever end on such a set, so they are looked for on their own. They add little to the rate that their
neighbours do not, and so play no part in deciding when a search has saturated.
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

LEADING = 30  # events, equivalent ones included. A satellite is listed if it is about as near as the last of those.
DEPTHS = (1.0, 1.05, 1.1)  # times that d². Near a boundary the decoder may escape by luck, so one push is too few.
MAX_ORBITS = 300  # that are listed; a light codeword alone has dozens
WALKING = 0.01  # of the search's effort so far
DECODING = 0.04  # likewise, at most


def near_satellites(findings: Findings, settings: SearchSettings) -> list[Event]:
    """One of each orbit."""
    key = digest("satellites", settings, findings.effort.decodings, findings.least)
    satellites, effort = findings.runner.once(key, partial(_looked_for, findings, settings))
    findings.spend(effort)
    return satellites


def _looked_for(findings: Findings, settings: SearchSettings) -> tuple[list[Event], Effort]:
    decoder = findings.decoder
    nearest = sorted(findings.nearest(), key=lambda event: findings.near[event].d2)
    if not nearest:
        return [], Effort()
    counts = np.cumsum([findings.near[event].size for event in nearest])
    leaders = nearest[: np.searchsorted(counts, LEADING) + 1]
    reach = findings.near[leaders[-1]].d2 if counts[-1] >= LEADING else findings.reach

    walking = WALKING * findings.effort.seconds
    candidates = [
        each for leader in leaders for each in _beside(findings, leader, walking / len(leaders), settings.seed)
    ]
    decodings = DECODING * min(findings.effort.seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), settings.decodings)
    candidates = list(dict.fromkeys(candidates))[: int(decodings / len(DEPTHS))]

    pushes = [findings.push(candidates, depth * reach) for depth in DEPTHS]
    failing = dict.fromkeys(each for failed, _ in pushes for each in failed)
    orbits, _ = findings.symmetry.classify(list(failing)[:MAX_ORBITS])
    return orbits, Effort(seconds=walking) + total(counts.effort for _, counts in pushes)


def _beside(findings: Findings, event: Event, seconds: float, seed: int) -> list[Event]:
    """New absorbing sets with at most one more unsatisfied check than the event, or with one bit less.

    With any bit or two added it would fail too, and that would tell nothing.
    """
    code = findings.decoder.code
    met = walk(code, [event], len(event) + WALK_BEYOND, seconds, seed)
    one_less = [event[:place] + event[place + 1 :] for place in range(len(event))]
    new = [each for each in [*one_less, *met] if each and each not in findings.representative]
    shape = shapes(code, new)
    _, b = findings.near[event].kind
    kept = shape.absorbing & ((shape.b <= b + 1) | (shape.a < len(event)))
    return [new[place] for place in np.flatnonzero(kept)]
