"""Sets that lie beside a near event: pushed toward one, the decoder fails as soon, but ends on its neighbour.

No impulse need ever end on such a set, so they are looked for on their own. They add little to the rate that their
neighbours do not, and so play no part in deciding when a search has saturated.
"""

from functools import partial

import numpy as np

from errorfloor.boundary import TYPICAL_ITERATIONS
from errorfloor.codes.shapes import likeliest, shapes
from errorfloor.codes.symmetry import Event
from errorfloor.searching.findings import Findings
from errorfloor.searching.settings import SearchSettings
from errorfloor.searching.walks import WALK_BEYOND, walk
from errorfloor.shards import Effort, digest

LEADING = 30  # events, equivalent ones included. A satellite is listed if it is as near as the last of those.
MAX_ORBITS = 300  # that are listed; a light codeword alone has dozens
SHARE = 0.02  # of the search's effort so far, for the decodings
WALKING = 0.004  # and for the walks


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
    met = walk(decoder.code, leaders, max(map(len, leaders)) + WALK_BEYOND, walking, settings.seed)
    one_less = [event[:place] + event[place + 1 :] for event in leaders for place in range(len(event))]
    room = SHARE * min(findings.effort.seconds / decoder.seconds(1, TYPICAL_ITERATIONS / 2), settings.decodings)
    candidates = [*_absorbing(findings, one_less), *likeliest(decoder.code, _absorbing(findings, met))]

    failing, pushed = findings.push(list(dict.fromkeys(candidates))[: int(room)], reach)
    orbits, _ = findings.symmetry.classify(failing[:MAX_ORBITS])
    return orbits, pushed.effort + Effort(seconds=walking)


def _absorbing(findings: Findings, events: list[Event]) -> list[Event]:
    """Those that are not yet known. Any near event with a stray bit or two added would fail too, and tell nothing."""
    new = [event for event in events if event and event not in findings.representative]
    return [event for event, absorbs in zip(new, shapes(findings.decoder.code, new).absorbing, strict=True) if absorbs]
