"""One component of a sampling density, in compiled code: its shift, its normalisation, and draws from it.

Noise is measured as u = (1 − y)/σ. A component has an event (perhaps empty), four shifts and a probability p:

- a bit of the event is shifted by the first shift, or by the second if it has an unsatisfied check, and in a
  small event by its own entry of a profile as well;
- any other bit has λ = third × (the event's unsatisfied checks that it is in) + fourth × (the satisfied ones), and
  density ∝ φ(u) e^(λu) (1 − p + p e^(κu − κ²/2)), with κ = 1/σ.

With λ = 0 the last says: each bit, with probability p, is moved to y = 0 before the noise is added. That tilts the
whole frame almost as exp(θ × lost information) does, and it can be drawn exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from errorfloor.codes.code import Graph
from errorfloor.native.target import jit

ROLES = 4
PROFILE = 24  # the bits of an event that can have a shift of their own
Indices = NDArray[np.int32]
Floats = NDArray[np.float64]


class Components(NamedTuple):
    graph: Graph
    sent: NDArray[np.bool_]
    first: NDArray[np.int64]  # where each component's event starts in `members`
    members: Indices
    group: NDArray[np.int64]  # equivalent components share a group, and so the arrays below
    shifts: Floats  # (groups, ROLES), in units of σ
    profiles: Floats  # (groups, PROFILE), likewise
    rung: NDArray[np.int64]
    ladder: Floats  # the p of each rung
    kick: float  # κ


class _Room(NamedTuple):
    parity: NDArray[np.int8]  # of each check: 0 untouched, 1 unsatisfied, 2 satisfied
    checks: Indices
    place: Indices  # of each bit among `bits`, or −1
    bits: Indices
    roles: Floats  # (place, ROLES + 1): how much of each shift the bit takes, and then its profile


@jit
def _room(c: Components) -> _Room:
    n, m = len(c.sent), len(c.graph.row_start) - 1
    return _Room(
        np.zeros(m, np.int8),
        np.empty(m, np.int32),
        np.full(n, -1, np.int32),
        np.empty(n, np.int32),
        np.empty((n, ROLES + 1)),
    )


@jit
def _lay_out(c: Components, component: int, room: _Room, neighbours: bool) -> tuple[int, int, int]:
    """Fill the room. Returns how many checks the event touches, its own bits, and all bits; its own come first."""
    checks = own = 0
    event = c.members[c.first[component] : c.first[component + 1]]
    for bit in event:
        for edge in range(c.graph.start[bit], c.graph.start[bit + 1]):
            check = c.graph.checks[edge]
            if not room.parity[check]:
                room.checks[checks] = check
                checks += 1
            room.parity[check] = 2 if room.parity[check] == 1 else 1
    for position, bit in enumerate(event):
        if c.sent[bit]:
            role = 0
            room.roles[own, ROLES] = c.profiles[c.group[component], position] if position < PROFILE else 0
            for edge in range(c.graph.start[bit], c.graph.start[bit + 1]):
                role |= room.parity[c.graph.checks[edge]] & 1
            room.bits[own], room.place[bit] = bit, own
            room.roles[own, 0], room.roles[own, 1], room.roles[own, 2], room.roles[own, 3] = 1 - role, role, 0, 0
            own += 1
    count = own
    for check in room.checks[: checks * neighbours]:
        for edge in range(c.graph.row_start[check], c.graph.row_start[check + 1]):
            bit = c.graph.bits[edge]
            if room.place[bit] < 0 and c.sent[bit]:
                room.bits[count], room.place[bit] = bit, count
                for role in range(ROLES + 1):
                    room.roles[count, role] = 0
                count += 1
            if room.place[bit] >= own:
                room.roles[room.place[bit], 1 + room.parity[check]] += 1
    return checks, own, count


@jit
def _clear(room: _Room, checks: int, count: int) -> None:
    for place in range(checks):
        room.parity[room.checks[place]] = 0
    for place in range(count):
        room.place[room.bits[place]] = -1


@jit
def _shift(roles: Floats, place: int, shifts: Floats, group: int) -> float:
    total = roles[place, ROLES]
    for role in range(ROLES):
        total += roles[place, role] * shifts[group, role]
    return total


@jit
def log_ratio_forms(c: Components) -> tuple[NDArray[np.int64], Indices, NDArray[np.float32], Floats]:
    """log(q/f) of each component, as a sparse linear form in a frame's features, plus a constant.

    The features are u of each bit, the sum of u over each check, and for each rung the log of each bit's last
    factor and then the sum of those. `ratios` computes them.
    """
    n, m, room = len(c.sent), len(c.graph.row_start) - 1, _room(c)
    first, features, factors = np.zeros(len(c.group) + 1, np.int64), [np.int32(0)][:0], [np.float32(0)][:0]
    constants = np.zeros(len(c.group))

    def term(feature: int, factor: float) -> None:
        if factor:
            features.append(np.int32(feature))
            factors.append(np.float32(factor))

    for component, group in enumerate(c.group):
        leads = component == 0 or c.group[component - 1] != group
        checks, own, count = _lay_out(c, component, room, leads)
        p, tilt = c.ladder[c.rung[group]], n + m + (c.rung[group] - 1) * (n + 1)
        constants[component] = 0 if leads else constants[component - 1]
        for place in range(count):
            bit, shift = room.bits[place], _shift(room.roles, place, c.shifts, group)
            if leads:
                constants[component] -= shift**2 / 2
                constants[component] -= math.log1p(p * math.expm1(c.kick * shift)) if p and place >= own else 0
            if place < own:
                # The sums over checks count this bit too.
                for check in c.graph.checks[c.graph.start[bit] : c.graph.start[bit + 1]]:
                    shift -= c.shifts[group, 1 + room.parity[check]]
                term(bit, shift)
                term(tilt + bit, -1 if p else 0)
        for check in room.checks[:checks]:
            term(n + check, c.shifts[group, 1 + room.parity[check]])
        term(tilt + n, 1 if p else 0)
        first[component + 1] = len(features)
        _clear(room, checks, count)
    return first, np.array(features), np.array(factors), constants


@jit
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64, strictly between 0 and 1."""
    state += np.uint64(0x9E3779B97F4A7C15)
    x = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, (float((x ^ (x >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@jit
def draw(
    c: Components, ends: Floats, numbers: NDArray[np.int64], key: np.uint64
) -> tuple[NDArray[np.int64], NDArray[np.int64], Indices, NDArray[np.float32]]:
    """Each frame's component, and its sparse shift in units of σ. With no `ends`, the components take turns."""
    n, room = len(c.sent), _room(c)
    chosen, first = np.empty(len(numbers), np.int64), np.zeros(len(numbers) + 1, np.int64)
    bits, amounts, size = np.empty(2 * n, np.int32), np.empty(2 * n, np.float32), 0
    for frame, number in enumerate(numbers):
        if size + n > len(bits):
            bits, amounts = np.concatenate((bits, bits)), np.concatenate((amounts, amounts))
        state, uniform = _uniform(key ^ np.uint64(number) * np.uint64(0xD1342543DE82EF95))
        component = min(int(np.searchsorted(ends, uniform)), len(ends) - 1) if len(ends) else int(number % len(c.group))
        group = c.group[component]
        p = c.ladder[c.rung[group]]
        checks, own, count = _lay_out(c, component, room, c.shifts[group, 2] != 0 or c.shifts[group, 3] != 0)
        before, chance = 0.0, p
        for place in range(count):
            shift = _shift(room.roles, place, c.shifts, group)
            if p and place >= own:
                if shift != before:
                    before, chance = shift, 1 / (1 + (1 - p) / p * math.exp(-c.kick * shift))
                state, uniform = _uniform(state)
                shift += c.kick * (uniform < chance)
            bits[size], amounts[size] = room.bits[place], shift
            size += 1
        at, gap = -1.0, 1 / math.log1p(-p) if p else 0.0
        while p:
            state, uniform = _uniform(state)
            at += 1 + np.floor(math.log(uniform) * gap)
            if at >= n:
                break
            if room.place[int(at)] < 0:
                bits[size], amounts[size] = int(at), c.kick
                size += 1
        chosen[frame], first[frame + 1] = component, size
        _clear(room, checks, count)
    return chosen, first, bits[:size], amounts[:size]


@jit
def role_sums(c: Components, chosen: NDArray[np.int64], u: NDArray[np.float32], tilts: Floats) -> tuple[Floats, Floats]:
    """For frames u[bit, frame] drawn from these components: sums whose ratio is each role's best-fitting shift.

    Also takes the shifted bits out of `tilts`, each rung's log(q/f), which then speaks of the rest of the frame.
    """
    room, sums, sizes = _room(c), np.zeros((len(chosen), ROLES)), np.zeros((len(chosen), ROLES))
    for frame, component in enumerate(chosen):
        checks, own, count = _lay_out(c, component, room, True)
        factors = np.ones(len(c.ladder))
        for place in range(count):
            moved = math.expm1(min(c.kick * (u[room.bits[place], frame] - c.kick / 2), 80))
            for rung in range(1, len(c.ladder)):
                factors[rung] *= 1 + c.ladder[rung] * moved
                if not 1e-200 < factors[rung] < 1e200 or place == count - 1:
                    tilts[frame, rung] -= math.log(factors[rung])
                    factors[rung] = 1
            p = c.ladder[c.rung[c.group[component]]] * (place >= own)
            for role in range(ROLES):
                sums[frame, role] += room.roles[place, role] * (u[room.bits[place], frame] - p * c.kick)
                sizes[frame, role] += room.roles[place, role] ** 2 * (1 + p * (1 - p) * c.kick**2)
        _clear(room, checks, count)
    return sums, sizes
