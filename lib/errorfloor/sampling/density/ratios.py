"""The ratio q/f of the importance-sampling density q to the channel's density f. Its inverse is a frame's weight.

q is a mixture of densities, most of which bias the noise toward one trapping set or codeword. This module adds up their
terms of q/f, in logarithms, for many frames at once with SIMD. It serves the estimator in section 5 of Cole et al.
(2006). The default estimator has too many densities to go through them all, and uses the module `nearest` instead.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from errorfloor.arrays import Floats, Integers
from errorfloor.channels.normals import BLOCK, aligned_zeros
from errorfloor.native import vector as v
from errorfloor.native.build import build
from errorfloor.native.functions import BITS_OF_ONE, FRACTION_MASK, exp, log
from errorfloor.native.vector import Value, Variable
from errorfloor.sampling.density.components import Components, log_ratio_forms

# Each density of the mixture is a *component*. To reproduce the stored failures of release 0.2.0, a component can have
# a threshold, its *gate*. The component then counts only for a frame whose noise, summed over the bits of its trapping
# set or codeword, reaches the gate. A frame that misses the gate of the component that drew it has the weight 0.

LANES = 2 * BLOCK  # the number of frames that are weighed together: two vectors, which hides the latency of each sum
PARTS = 5  # the number of partial sums of q/f: one for each value of `found_by`, and one for the defensive components
GATE_STEPS = 16  # integer steps in a unit of noise, so that 16 bits hold the sum over any event that matters
# The nominal costs of weighing one frame. Their unit is one term of a component's linear form.
TERMS_PER_SECOND = 8e9
GATE_TERMS = 0.3  # each bit of a gate's sum
LOOP_TERMS = 4  # the loop around a gate's sum, in bits of that sum
COMPONENT_TERMS = 10  # the exponential of a component that passes its gate
LOG_TERMS = 5  # the logarithm for each bit of an event whose component has p > 0
BIT_TERMS = 25  # each bit's features
DEFENSIVE_TERMS = 2  # each bit's factor in each defensive component
OVERLAPPING = 0.003  # the share of the components whose gates a frame passes because they overlap its own event
FRAMES = v.vector(v.F32, LANES)
_COARSE = v.vector(v.I16, LANES)
_ARRAYS = {
    **dict.fromkeys(("features", "moved", "defensive_log_ratios", "result"), FRAMES),
    "coarse": _COARSE,
    **dict.fromkeys(("drawn", "held"), v.vector(v.I32, LANES)),
    **dict.fromkeys(("first", "first_member", "order", "part_start"), v.I64),
    **dict.fromkeys(("row_start", "bits", "indices", "members", "defensive_index"), v.I32),
    "gates": v.I16,
    **dict.fromkeys(("factors", "constants", "distinct_p", "sent", "frame_tilt"), v.F32),
}
_NUMPY = {v.I16: np.int16, v.I32: np.int32, v.I64: np.int64, v.F32: np.float32}
_TABLE = ("n", "m", "tilted", *_ARRAYS)
Arrays = dict[str, v.Array]


class Terms(NamedTuple):
    """Each frame's ratio q/f of the importance-sampling mixture q to the channel's density f, as logs of partial sums.

    Most components of the mixture aim at one error event. They are summed in four groups, by which of two independent
    searches found the event: neither, the first, the second or both. The fifth sum is that of the *defensive*
    components, which aim at no event.
    """

    parts: Floats  # (frames, PARTS): the sum over the components that count
    roughly: Floats  # (frames, PARTS): the largest rough term of any component, where not all of them count
    defensive_log_ratios: Floats  # (frames, defensive components): log(q/f) of each
    counted: NDArray[np.bool_]  # (frames,): whether the component that drew the frame is in its sum
    likeliest: Integers  # (frames,): the component of the largest term

    @classmethod
    def none(cls, frames: int, defensive_count: int) -> "Terms":
        """Return a blank record, to be filled in, of the importance-sampling likelihood ratios of `frames` frames.

        The frames are drawn from a mixture of densities. `defensive_count` is the number of those densities that do not
        bias the noise toward any particular trapping set or codeword.
        """
        return cls(
            parts=np.full((frames, PARTS), -np.inf),
            roughly=np.full((frames, PARTS), -np.inf),
            defensive_log_ratios=np.empty((frames, defensive_count)),
            counted=np.ones(frames, bool),
            likeliest=np.zeros(frames, np.int64),
        )


def _sparse_sum(
    features: v.Array, first: v.Array, indices: v.Array, factors: v.Array | None, row: Value, start: Value
) -> Value:
    """Emit SIMD code for `start` plus the product of one row of a sparse matrix with `features`, and return its value.

    The matrix is in CSR form, with the row starts `first`, the columns `indices` and the entries `factors`. If
    `factors` is None, all entries are 1.
    """
    total = Variable(start)
    begin = first[row]
    for entry in v.loop(first[row + 1] - begin):
        feature = features[indices[begin + entry]]
        total.value = v.multiply_add(feature, factors[begin + entry].broadcast(LANES) if factors else 1.0, total.value)
    return total.value


def prepare(a: Arrays, n: Value, m: Value, tilted: Value) -> None:
    """Emit SIMD code for the first step in computing frames' importance weights under a mixture of densities.

    The step computes the values that many of the densities need, such as the sum of the noise over each check's bits.
    `a` holds its input and output arrays by name. The LDPC code has `n` bits and `m` checks. `tilted` is the number of
    densities that only add extra noise to randomly chosen bits.
    """
    # The noise u is in the first n rows of a["features"], and the next m rows get each check's sum of u. a["moved"]
    # gets each bit's likelihood ratio under the tilt κ = 1/σ, which moves the bit's mean to the decision threshold.
    # a["defensive_log_ratios"] gets, from row 1 on, log(q/f) of the components that give that tilt to random bits.
    features = a["features"]
    zero = v.constant(FRAMES, 0)
    kappa = a["frame_tilt"][0].broadcast(LANES)
    centre = a["frame_tilt"][1].broadcast(LANES)
    for check in v.loop(m):
        features[n + check] = _sparse_sum(features, a["row_start"], a["bits"], None, check, zero)
    for bit in v.loop(n):
        a["moved"][bit] = exp(v.clamp(kappa * (features[bit] - centre), -80, 80) * a["sent"][bit].broadcast(LANES))
    for defensive_index in v.loop(tilted):  # a product whose power of 2 is kept apart needs one logarithm, not n
        p = a["distinct_p"][defensive_index + 1].broadcast(LANES)
        product = Variable(zero + 1)
        power = Variable(zero.bits)
        for bit in v.loop(n):
            next_product = (product.value * v.multiply_add(p, a["moved"][bit], 1 - p)).bits
            product.value = (next_product & FRACTION_MASK | BITS_OF_ONE).as_float
            power.value = power.value + ((next_product - BITS_OF_ONE) >> 23)
        a["defensive_log_ratios"][defensive_index + 1] = v.multiply_add(
            power.value.to(v.F32), np.log(2), log(product.value)
        )


def _passes_gate(a: Arrays, component: Value) -> Value:
    """Emit SIMD code for a mask of the frames whose importance weight includes the mixture component `component`.

    Those are the frames whose noise, summed over the bits of the error event that the component aims at, reaches the
    component's threshold in `a["gates"]`.
    """
    total = Variable(v.constant(_COARSE, 0))
    begin = a["first_member"][component]
    for entry in v.loop(a["first_member"][component + 1] - begin):
        total.value = v.saturating_add(total.value, a["coarse"][a["members"][begin + entry]])
    return ~(total.value < a["gates"][component].broadcast(LANES))


def _term(a: Arrays, component: Value) -> Value:
    """Emit SIMD code for log(α q/f), one component's term in the likelihood ratio of an importance-sampling mixture.

    The component has the probability α and the density q, and f is the channel's density.
    """
    # The value is a linear form in the noise, plus the term for the random tilts of all bits outside the error event.
    defensive_index = a["defensive_index"][component]
    begin = a["first_member"][component]
    start = a["constants"][component].broadcast(LANES) + a["defensive_log_ratios"][defensive_index]
    p = a["distinct_p"][defensive_index].broadcast(LANES)
    term = Variable(_sparse_sum(a["features"], a["first"], a["indices"], a["factors"], component, start))
    for entry in v.loop(v.select(defensive_index > 0, a["first_member"][component + 1] - begin, 0)):
        term.value -= log(v.multiply_add(p, a["moved"][a["members"][begin + entry]], 1 - p))
    return term.value


def _kernel(table: Value, _: Value) -> None:
    """Emit the SIMD code that divides the importance-sampling mixture's density by the channel's, for `LANES` frames.

    `table` points to the sizes and array addresses that `_TABLE` names. The array `result` gets the logs of the ratio's
    `PARTS` partial sums, each of which covers one group of the mixture's components.
    """
    # Each partial sum is Σ α q/f, where α is a component's probability. A component is left out for a frame that misses
    # its gate. a["held"] marks the frames for which the component that drew them is not left out.
    entries = v.Array(table, v.I64)
    at = {name: entries[place] for place, name in enumerate(_TABLE)}
    a = {name: v.Array(at[name], kind) for name, kind in _ARRAYS.items()}
    prepare(a, at["n"], at["m"], at["tilted"])
    for bit in v.loop(at["n"]):
        a["coarse"][bit] = v.clamp(a["features"][bit] * GATE_STEPS, -30000, 30000).to(v.I32).to(v.I16)
    for part in v.loop(v.constant(v.I64, PARTS)):
        top = Variable(v.constant(FRAMES, -1e30))
        total = Variable(v.constant(FRAMES, 1))
        begin = a["part_start"][part]
        for place in v.loop(a["part_start"][part + 1] - begin):  # the sum is kept in units of its largest term so far
            component = a["order"][begin + place]
            passed = _passes_gate(a, component)
            with v.only_if_any(passed):
                a["held"][0] |= (passed & a["drawn"][0].equals(component.to(v.I32).broadcast(LANES))).to(v.I32)
                term = v.select(passed, _term(a, component), -1e30)
                smaller = exp(v.maximum(-abs(term - top.value), -80))
                higher = term > top.value
                total.value = v.select(higher, v.multiply_add(total.value, smaller, 1.0), total.value + smaller)
                top.value = v.maximum(top.value, term)
        a["result"][part] = top.value + log(total.value)


@cache
def _compiled() -> Callable[[int, int], int]:
    """Compile the SIMD code that computes the mixture's likelihood ratio, and return it as a Python callable."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(build([_kernel])[0])


class Ratios:
    """A callable that divides an importance-sampling mixture's density by the channel's, for given frames.

    It goes through every component of the mixture.
    """

    def __init__(
        self,
        components: Components,
        *,
        log_shares: NDArray[np.float64],
        gates: NDArray[np.float64],
        cumulant: float,
        part: NDArray[np.int64],
    ) -> None:
        """Prepare to compute q/f, where q is an importance-sampling mixture and f is the channel's density.

        `components` are the mixture's densities, and `log_shares` the logs of their probabilities. The ratio is a sum
        with a term for each density. It is returned as `PARTS` partial sums, and `part[i]` says which of them gets
        density i's term. That term is dropped for a frame whose noise, summed over the bits of the trapping set or
        codeword that density i is biased toward, is below `gates[i]`.

        `cumulant` is log E[exp(κu)] on the channel, where u is one bit's noise and κ is `components.frame_tilt`. In
        Gaussian noise of standard deviation σ, u is measured in units of σ, and κ = 1/σ.
        """
        self._components = components
        first, indices, factors, constants = log_ratio_forms(components)
        arrays: dict[str, Any] = {
            "first": first,
            "indices": indices,
            "factors": factors,
            "constants": constants + log_shares,
            "first_member": components.first,
            "members": components.members,
            "gates": np.clip(gates * GATE_STEPS, -(2**15), 2**14),
            "row_start": components.graph.row_start,
            "bits": components.graph.bits,
            "sent": components.layout.takes_frame_tilt,
            "defensive_index": components.defensive_index[components.group],
            "distinct_p": components.distinct_p,
            "frame_tilt": [components.frame_tilt, cumulant / components.frame_tilt],
            "order": np.argsort(part, kind="stable"),
            "part_start": np.r_[0, np.bincount(part, minlength=PARTS).cumsum()],
        }
        self._arrays = {name: np.asarray(array, _NUMPY[_ARRAYS[name]]) for name, array in arrays.items()}
        self.seconds = _nominal_seconds(components, np.diff(first), gates)

    def __call__(self, u: NDArray[np.float32], drawn_from: NDArray[np.int64] | None) -> Terms:
        """Return each frame's ratio q/f of the importance-sampling mixture's density q to the channel's density f.

        `u` is the frames' noise, of shape (bits, frames). The ratio has a term for each density of the mixture, and the
        result holds the logs of a few partial sums of those terms. A density that is biased toward a trapping set is
        skipped if the frame's total noise on that set is below a threshold. `drawn_from` may give the index of the
        density that each frame was drawn from. The result's `counted` is then false where that density was skipped.
        """
        n, count = u.shape
        m = len(self._components.graph.row_start) - 1
        defensive_count = len(self._components.distinct_p)
        work = {
            "features": aligned_zeros((n + m, LANES), np.float32),
            "moved": aligned_zeros((n, LANES), np.float32),
            "coarse": aligned_zeros((n, LANES), np.int16),
            "defensive_log_ratios": aligned_zeros((defensive_count, LANES), np.float32),
            "result": aligned_zeros((PARTS, LANES), np.float32),
            "drawn": np.zeros(LANES, np.int32),
            "held": np.zeros(LANES, np.int32),
        }
        addresses = {name: array.ctypes.data for name, array in (self._arrays | work).items()}
        entries = {"n": n, "m": m, "tilted": defensive_count - 1, **addresses}
        table = np.array([entries[name] for name in _TABLE])

        terms = Terms.none(count, defensive_count)
        for start in range(0, count, LANES):
            frames = slice(start, start + LANES)
            lanes = slice(min(LANES, count - start))
            work["features"][:n, lanes] = u[:, frames]
            if drawn_from is not None:
                work["drawn"][lanes] = drawn_from[frames]
                work["held"][:] = 0
            _compiled()(table.ctypes.data, 0)
            terms.parts[frames] = work["result"][:, lanes].T
            terms.defensive_log_ratios[frames] = work["defensive_log_ratios"][:, lanes].T
            if drawn_from is not None:
                terms.counted[frames] = work["held"][lanes] != 0
        return terms


def _nominal_seconds(components: Components, form_terms: NDArray[np.int64], gates: NDArray[np.float64]) -> float:
    """Return the predicted CPU seconds to compute one frame's importance weight under the mixture `components`.

    `form_terms[i]` is the number of multiply-adds in the log likelihood ratio of the mixture's density i. They can be
    skipped if the frame's total noise on the trapping set that this density is biased toward is below `gates[i]`.
    """
    # A component is skipped only if all `LANES` frames miss its gate. `opened` estimates how often it is not skipped.
    sizes = np.diff(components.first)
    logarithms = np.where(components.defensive_index[components.group] > 0, sizes, 0)
    opened = np.minimum(LANES * (ndtr(-gates / np.sqrt(sizes + 1e-9)) + OVERLAPPING), 1)
    past_the_gates = opened @ (form_terms + COMPONENT_TERMS + LOG_TERMS * logarithms)
    at_the_gates = GATE_TERMS * (sizes + LOOP_TERMS).sum()
    preparing = len(components.layout.sent) * (BIT_TERMS + DEFENSIVE_TERMS * len(components.distinct_p))
    seconds = (past_the_gates + (at_the_gates + preparing)) / TERMS_PER_SECOND
    return float(f"{seconds:.3g}")  # rounded, so that CPUs agree
