"""One component of a sampling density, in compiled code: its tilts, its normalisation, and draws from it.

`channels.noise` defines the noise u, a tilt λ and its cumulant Λ. A component has an event (perhaps empty), a tilt for
each of four roles, and a probability p:

- a bit of the event has the tilt of `INNER`, or of `OUTER` if it has an unsatisfied check;
- any other bit has λ = `ON_ODD` × (the event's unsatisfied checks that it is in) + `ON_EVEN` × (the satisfied ones),
  and the density ∝ f(u) e^(λu) (1 − p + p e^(κu − Λ(κ))), with κ = 1/σ.

With λ = 0 the last says: each bit, with probability p, is *kicked* to y = 0 before the noise is added. That tilts the
whole frame almost as exp(θ × lost information) does, and it can be drawn exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Graph
from errorfloor.native.target import jit

ROLES = 4
INNER, OUTER, ON_ODD, ON_EVEN = range(ROLES)
ODD, EVEN = 1, 2  # the states of a check that the event touches, so that a neighbour's role is `OUTER` + its state
Indices = NDArray[np.int32]
Floats = NDArray[np.float64]


class Components(NamedTuple):
    graph: Graph
    sent: NDArray[np.bool_]
    first: NDArray[np.int64]  # where each component's event starts in `members`
    members: Indices
    group: NDArray[np.int64]  # equivalent components share a group, and so the arrays below
    tilts: Floats  # (groups, ROLES)
    rung: NDArray[np.int64]
    ladder: Floats  # the p of each rung
    kick: float  # κ
    values: Floats  # u of each of the channel's outputs; empty for Gaussian noise
    log_probabilities: Floats
    congruent: bool  # the components of a group have like neighbourhoods, and so one normalising constant


class _Room(NamedTuple):
    parity: NDArray[np.int8]  # of each check: 0, `ODD` or `EVEN`
    checks: Indices
    place: Indices  # of each bit among `bits`, or −1
    bits: Indices
    roles: Floats  # (place, ROLES): how much of each tilt the bit takes


@jit
def _room(c: Components) -> _Room:
    n, m = len(c.sent), len(c.graph.row_start) - 1
    return _Room(
        np.zeros(m, np.int8),
        np.empty(m, np.int32),
        np.full(n, -1, np.int32),
        np.empty(n, np.int32),
        np.empty((n, ROLES)),
    )


@jit
def _lay_out(c: Components, component: int, room: _Room, neighbours: bool) -> tuple[int, int, int]:
    """Fill the room. Returns how many checks the event touches, its own bits, and all bits; its own come first."""
    (start, of_bit, row_start, of_check), (parity, touched, place, bits, roles), sent = c.graph, room, c.sent
    checks = own = 0
    event = c.members[c.first[component] : c.first[component + 1]]
    for bit in event:
        for edge in range(start[bit], start[bit + 1]):
            check = of_bit[edge]
            if not parity[check]:
                touched[checks] = check
                checks += 1
            parity[check] = EVEN if parity[check] == ODD else ODD
    for bit in event:
        if sent[bit]:
            outer = 0
            for edge in range(start[bit], start[bit + 1]):
                outer |= parity[of_bit[edge]] == ODD
            bits[own], place[bit] = bit, own
            roles[own, INNER], roles[own, OUTER], roles[own, ON_ODD], roles[own, ON_EVEN] = 1 - outer, outer, 0, 0
            own += 1
    count = own
    for check in touched[: checks * neighbours]:
        for edge in range(row_start[check], row_start[check + 1]):
            bit = of_check[edge]
            if place[bit] < 0 and sent[bit]:
                bits[count], place[bit] = bit, count
                for role in range(ROLES):
                    roles[count, role] = 0
                count += 1
            if place[bit] >= own:
                roles[place[bit], OUTER + parity[check]] += 1
    return checks, own, count


@jit
def _clear(room: _Room, checks: int, count: int) -> None:
    for place in range(checks):
        room.parity[room.checks[place]] = 0
    for place in range(count):
        room.place[room.bits[place]] = -1


@jit
def _tilt(roles: Floats, place: int, tilts: Floats, group: int) -> float:
    total = 0.0
    for role in range(ROLES):
        total += roles[place, role] * tilts[group, role]
    return total


@jit
def _cumulant(c: Components, tilt: float) -> float:
    if not len(c.values):
        return tilt**2 / 2
    top, total = -1e300, 0.0
    for output, value in enumerate(c.values):
        top = max(top, c.log_probabilities[output] + tilt * value)
    for output, value in enumerate(c.values):
        total += math.exp(c.log_probabilities[output] + tilt * value - top)
    return top + math.log(total)


@jit
def _coupling(c: Components, tilt: float) -> float:
    """The log of how much likelier a kick is on a bit with this tilt."""
    if not len(c.values):
        return c.kick * tilt
    return _cumulant(c, tilt + c.kick) - _cumulant(c, tilt) - _cumulant(c, c.kick)


@jit
def log_ratio_forms(c: Components) -> tuple[NDArray[np.int64], Indices, NDArray[np.float32], Floats]:
    """log(q/f) of each component, but for its rung: a constant plus a sparse linear form in a frame's *features*.

    Those are u of each bit, and then the sum of u over each check.
    """
    n, room, most = len(c.sent), _room(c), 1
    for bit in c.members:
        most += 1 + c.graph.start[bit + 1] - c.graph.start[bit]
    first, constants = np.zeros(len(c.group) + 1, np.int64), np.zeros(len(c.group))
    features, factors, size = np.empty(most, np.int32), np.empty(most, np.float32), 0
    for component, group in enumerate(c.group):
        leads = component == 0 or c.group[component - 1] != group or not c.congruent
        checks, own, count = _lay_out(c, component, room, leads)
        p = c.ladder[c.rung[group]]
        constants[component], before, normaliser = 0 if leads else constants[component - 1], np.nan, 0.0
        for place in range(count):
            bit, tilt = room.bits[place], _tilt(room.roles, place, c.tilts, group)
            if leads and (tilt != before or place == own):
                before, normaliser = tilt, _cumulant(c, tilt)
                normaliser += math.log1p(p * math.expm1(_coupling(c, tilt))) if p and place >= own else 0
            constants[component] -= normaliser
            if place < own:
                for edge in range(c.graph.start[bit], c.graph.start[bit + 1]):  # the checks' sums count this bit too
                    tilt -= c.tilts[group, OUTER + room.parity[c.graph.checks[edge]]]
                features[size], factors[size] = bit, tilt
                size += 1
        for check in room.checks[:checks]:
            features[size], factors[size] = n + check, c.tilts[group, OUTER + room.parity[check]]
            size += factors[size] != 0
        first[component + 1] = size
        _clear(room, checks, count)
    return first, features[:size], factors[:size], constants


@jit
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64, strictly between 0 and 1."""
    state += np.uint64(0x9E3779B97F4A7C15)
    x = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, (float((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@jit
def _to_outputs(c: Components, tilts: NDArray[np.float32], state: np.uint64, ends: Floats) -> None:
    """Replace each tilt by the number of an output that is drawn under it."""
    before = np.nan
    for place, tilt in enumerate(tilts):
        if tilt != before:
            before, total, cumulant = tilt, 0.0, _cumulant(c, tilt)
            for output, value in enumerate(c.values):
                ends[output] = total = total + math.exp(c.log_probabilities[output] + tilt * value - cumulant)
        state, uniform = _uniform(state)
        output = 0
        while output < len(ends) - 1 and uniform > ends[output]:
            output += 1
        tilts[place] = output


@jit
def draw(
    c: Components, ends: Floats, numbers: NDArray[np.int64], key: np.uint64
) -> tuple[NDArray[np.int64], NDArray[np.int64], Indices, NDArray[np.float32]]:
    """Each frame's component, and its sparse tilts, or outputs if the channel has few.

    `ends` are the components' cumulative shares. With none, the components take turns.
    """
    n, room, scratch = len(c.sent), _room(c), np.empty(len(c.values))
    chosen, first = np.empty(len(numbers), np.int64), np.zeros(len(numbers) + 1, np.int64)
    bits, amounts, size = np.empty(2 * n, np.int32), np.empty(2 * n, np.float32), 0
    for frame, number in enumerate(numbers):
        if size + n > len(bits):
            bits, amounts = np.concatenate((bits, bits)), np.concatenate((amounts, amounts))
        state, uniform = _uniform(key ^ np.uint64(number) * np.uint64(0xD1342543DE82EF95))
        component = min(int(np.searchsorted(ends, uniform)), len(ends) - 1) if len(ends) else int(number % len(c.group))
        group = c.group[component]
        p = c.ladder[c.rung[group]]
        checks, own, count = _lay_out(c, component, room, c.tilts[group, ON_ODD] != 0 or c.tilts[group, ON_EVEN] != 0)
        before, chance = 0.0, p
        for place in range(count):
            tilt = _tilt(room.roles, place, c.tilts, group)
            if p and place >= own:
                if tilt != before:
                    before, chance = tilt, 1 / (1 + (1 - p) / p * math.exp(-_coupling(c, tilt)))
                state, uniform = _uniform(state)
                tilt += c.kick * (uniform < chance)
            bits[size], amounts[size] = room.bits[place], tilt
            size += 1
        at, gap = -1.0, 1 / math.log1p(-p) if p else 0.0
        while p:  # the gaps between the other kicked bits are geometric
            state, uniform = _uniform(state)
            at += 1 + np.floor(math.log(uniform) * gap)
            if at >= n:
                break
            if room.place[int(at)] < 0:
                bits[size], amounts[size] = int(at), c.kick
                size += 1
        if len(c.values):
            _to_outputs(c, amounts[first[frame] : size], state, scratch)
        chosen[frame], first[frame + 1] = component, size
        _clear(room, checks, count)
    return chosen, first, bits[:size], amounts[:size]


@jit
def role_sums(
    c: Components, chosen: NDArray[np.int64], u: NDArray[np.float32], kicked: float, rungs: Floats
) -> tuple[Floats, Floats]:
    """For frames u[bit, frame] drawn from these components: sums whose ratio is each role's mean noise.

    `kicked` is the mean of a kicked bit. Also takes the tilted bits out of `rungs`, each rung's log(q/f), which then
    speaks of the rest of the frame.
    """
    room, sums, sizes = _room(c), np.zeros((len(chosen), ROLES)), np.zeros((len(chosen), ROLES))
    cumulant, factors = _cumulant(c, c.kick), np.ones(len(c.ladder))
    for frame, component in enumerate(chosen):
        checks, own, count = _lay_out(c, component, room, True)
        for place in range(count):
            noise = u[room.bits[place], frame]
            moved = math.expm1(min(c.kick * noise - cumulant, 80))
            for rung in range(1, len(c.ladder)):
                factors[rung] *= 1 + c.ladder[rung] * moved
                if not 1e-200 < factors[rung] < 1e200 or place == count - 1:
                    rungs[frame, rung] -= math.log(factors[rung])
                    factors[rung] = 1
            p = c.ladder[c.rung[c.group[component]]] * (place >= own)
            for role in range(ROLES):
                sums[frame, role] += room.roles[place, role] * (noise - p * kicked)
                sizes[frame, role] += room.roles[place, role] ** 2 * (1 + p * (1 - p) * kicked**2)
        _clear(room, checks, count)
    return sums, sizes
