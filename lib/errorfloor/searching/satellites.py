"""The last part of the search for trapping sets: finding the satellites of the most harmful sets.

The most harmful sets are those on which the least noise makes the decoder fail. A *satellite* is an absorbing set that
differs from such a set by a few bits. Noise on the satellite's bits makes the decoder fail about as easily, but the
decoder then ends on the harmful set. The main search records only the sets that the decoder ends on, so it can miss
satellites. They add little to the error rate beyond what the harmful sets account for, and so play no part in deciding
when the search may stop.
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
    """Return absorbing sets that differ by a few bits from the most harmful trapping sets, and are about as harmful.

    A set is more harmful if less noise on its bits makes the decoder fail. `findings` holds the search's results so
    far, and the work done here is added to its total. Of sets that the code's symmetry makes equivalent, one is
    returned.
    """
    key = digest("satellites", settings, findings.effort.decodings, findings.least_d2)
    satellites, effort = findings.runner.once(key, partial(_search_satellites, findings, settings))
    findings.spend(effort)
    return satellites


def _search_satellites(findings: Findings, settings: SearchSettings) -> tuple[list[Event], Effort]:
    """Find absorbing sets that differ by a few bits from the most harmful sets in `findings`, and are about as harmful.

    A set is more harmful if less noise on its bits makes the decoder fail. Return the new sets and the work done. Of
    sets that the code's symmetry makes equivalent, one is returned.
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
    """Return absorbing sets that differ by a few bits from the trapping set `event`, to be tested on the decoder.

    They come from dropping one bit, and from a greedy local search for `seconds` of CPU time (computed from the work
    done). Sets that `findings` already lists as harmful are omitted. A set is kept only if it has fewer bits than
    `event`, or at most one more unsatisfied check.
    """
    code = findings.decoder.code
    met = walk(code, [event], len(event) + WALK_BEYOND, seconds, seed)
    one_less = [event[:place] + event[place + 1 :] for place in range(len(event))]
    new = [candidate for candidate in [*one_less, *met] if candidate and candidate not in findings.representative]
    shape = shapes(code, new)
    _, b = findings.near[event].kind
    # Without this limit, the event with any bit or two added would pass the test on the decoder, which tells nothing.
    kept = shape.absorbing & ((shape.b <= b + 1) | (shape.a < len(event)))
    return [new[place] for place in np.flatnonzero(kept)]
