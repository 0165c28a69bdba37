"""Make the references of calibration.yaml again, and compare them with the stored ones.

The channels and the peeling of erasures are written out here. The library supplies the matrices, `Decoder.decode` and
candidate sets. Only `long_runs` uses the sampler that the references are to test.
"""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, reduce
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import yaml
from common import code_of, ranked_events, timed
from numpy.typing import NDArray
from scipy import stats

import errorfloor as ef
from errorfloor.arrays import Floats, Integers

FILE = Path(__file__).with_name("calibration.yaml")
RATES = ("fer", "ber", "undetected")
SEED = 77
LARGEST_ERROR = 0.2  # relative; a rate that is known less well could not show an estimate to be off by a factor of 2
CHUNK_VALUES = 2**19  # LLRs that are decoded at once, few enough to stay in the cache
Pattern = tuple[tuple[int, int], ...]
"""The bits of a frame that lack the channel's best output, in rising order, each with the number of its output."""


@dataclass(frozen=True)
class Reference:
    """The rates at a point, each with its relative standard error. A rate that the method does not give is None."""

    fer: float
    fer_error: float = 0.0
    ber: float | None = None
    ber_error: float = 0.0
    undetected: float | None = None
    undetected_error: float = 0.0
    lower_bound: bool = False

    @classmethod
    def of(cls, rates: Floats, variances: Floats | None = None, *, lower_bound: bool = False) -> "Reference":
        """Return the reference that has these `RATES`. The rates are exact unless they have variances."""
        stderrs = np.zeros(len(RATES)) if variances is None else np.sqrt(variances)
        found: dict[str, Any] = {}
        for name, rate, stderr in zip(RATES, rates.tolist(), stderrs.tolist(), strict=True):
            # A sample that met no error does not show that the rate is 0.
            is_known = variances is None or stderr < LARGEST_ERROR * rate
            # A bound that is aimed at the likeliest failures may be far below the rate of wrong codewords.
            is_close = not (lower_bound and name == "undetected")
            if name == "fer" or (is_known and is_close):
                found[name] = rate
                found[f"{name}_error"] = stderr / rate if rate else 0.0
        return cls(**found, lower_bound=lower_bound)

    def text(self) -> str:
        """Return the reference as one line of YAML."""
        entries = []
        for name in RATES:
            if (rate := getattr(self, name)) is not None:
                entries.append(f"{name}: {rate:.3e}")
            if error := round(getattr(self, f"{name}_error"), 4):
                entries.append(f"{name}_error: {error}")
        if self.lower_bound:
            entries.append("lower_bound: true")
        return f"{{{', '.join(entries)}}}"

    def agrees(self, other: "Reference") -> bool:
        """Return whether each rate is that of the other, to the stored digits or within three standard errors."""
        ours, theirs = asdict(self), asdict(other)
        for name in RATES:
            tolerance = 1e-3 + 3 * math.hypot(ours[f"{name}_error"], theirs[f"{name}_error"])
            if not math.isclose(ours[name] or 0, theirs[name] or 0, rel_tol=tolerance):
                return False
        return self.lower_bound == other.lower_bound


@dataclass(frozen=True)
class Point:
    """An entry of calibration.yaml, whose first lines explain the fields."""

    kind: str
    half: str
    code: Mapping[str, Any]
    decoder: Mapping[str, Any]
    channel: Mapping[str, Any]
    x: float
    method: Mapping[str, Any]
    reference: Reference

    @cached_property
    def target(self) -> ef.Decoder:
        """The decoder whose rates are wanted."""
        settings = dict(self.decoder)
        if "decoder" in settings:
            settings["decoder"] = str(FILE.parent / settings["decoder"])
        return ef.Decoder(code_of(self.code), **settings)

    @property
    def position(self) -> dict[str, Any]:
        """The keyword argument that gives this point to `estimate` or `monte_carlo`."""
        return {"ebn0" if self.channel["name"] in ("awgn", "rayleigh") else "p": self.x}

    def made_again(self) -> Reference:
        """Return the reference that the point's method gives now."""
        settings = dict(self.method)
        return METHODS[settings.pop("name")](self, **settings)


def points() -> dict[str, Point]:
    """Return the points of calibration.yaml by name, in the file's order."""
    entries = yaml.safe_load(FILE.read_text("utf-8"))
    return {name: Point(**{**each, "reference": Reference(**each["reference"])}) for name, each in entries.items()}


# Channels


class Outputs(NamedTuple):
    """The outputs of a channel for one symbol of the all-zero word. Under BPSK the worst comes first."""

    llrs: Floats  # (outputs, bits of a symbol)
    probabilities: Floats


def _bit_snr(point: Point) -> float:
    """Return the energy of a sent bit over N0, which is R Eb/N0."""
    return float(point.target.code.rate * 10 ** (point.x / 10))


def _llr_law(point: Point) -> Any:
    """Return the distribution of the decoder's input under BPSK, in Gaussian noise or in Rayleigh fading."""
    snr = _bit_snr(point)
    exact_gain = 4 * snr
    factor = point.decoder.get("gain", exact_gain) / exact_gain
    if point.channel["name"] == "awgn":
        return stats.norm(factor * exact_gain, factor * math.sqrt(2 * exact_gain))
    # E exp(sL) = 1 / (1 − 4 snr s (1 + s)), so both tails are exponential, and the poles are their rates.
    upper_rate = (math.sqrt(1 + 1 / snr) - 1) / 2
    lower_rate = upper_rate + 1
    skew = math.sqrt(upper_rate / lower_rate)
    return stats.laplace_asymmetric(skew, scale=factor / math.sqrt(upper_rate * lower_rate))


def _between(law: Any, cuts: Floats) -> Floats:
    """Return the probability of each interval that the cuts make. Each comes from its own tail, to keep its digits."""
    from_below = np.diff(np.r_[0, law.cdf(cuts), 1])
    from_above = -np.diff(np.r_[1, law.sf(cuts), 0])
    return np.where(np.r_[cuts, np.inf] <= law.median(), from_below, from_above)


def _quantiser(step: float, largest: int) -> tuple[Floats, Floats]:
    """Return the cuts of a quantiser and an LLR inside each interval. 0 is a cut too, since the sign breaks ties."""
    cuts = step * (np.arange(largest) + 0.5)
    llrs = step * np.r_[0.25, np.arange(1, largest + 1)]
    return np.r_[-cuts[::-1], 0, cuts], np.r_[-llrs[::-1], llrs]


def _input_quantiser(point: Point) -> tuple[Floats, Floats]:
    quantization = point.decoder["quantization"]
    return _quantiser(quantization["step"], 2 ** (quantization["channel_bits"] - 1) - 1)


def _flash_outputs(point: Point) -> Outputs:
    cell = stats.norm(1, 1 / stats.norm.isf(point.x))
    probabilities = _between(cell, np.array(point.channel["thresholds"], float))
    exact = np.log(probabilities / probabilities[::-1])
    return Outputs(llrs=np.array(point.channel.get("llrs", exact), float)[:, None], probabilities=probabilities)


def _pam_outputs(point: Point) -> Outputs:
    """Return the quantised max-log LLRs of a random symbol, with their signs turned to those of the all-zero word."""
    amplitudes = np.array(point.channel["modulation"], float)
    amplitudes /= np.sqrt(np.mean(amplitudes**2))
    bits = len(amplitudes).bit_length() - 1
    labels = np.array(list(product((0, 1), repeat=bits)))
    sigma = (2 * bits * _bit_snr(point)) ** -0.5

    # The received value is cut so finely that the rounding to an interval moves a rate by less than 0.1%.
    edges = np.linspace(-3, 3, 600_001)
    received = np.r_[edges, edges[-1]] - (edges[1] - edges[0]) / 2
    squares = (received[:, None] - amplitudes) ** 2
    margins = [squares[:, bit == 1].min(axis=1) - squares[:, bit == 0].min(axis=1) for bit in labels.T]
    llrs = np.column_stack(margins) * point.decoder["gain"] / 4

    cuts, levels = _input_quantiser(point)
    joint = np.zeros((len(levels),) * bits)
    for amplitude, label in zip(amplitudes, labels, strict=True):
        intervals = np.searchsorted(cuts, llrs * (1 - 2 * label))
        np.add.at(joint, tuple(intervals.T), _between(stats.norm(amplitude, sigma), edges) / len(amplitudes))
    return Outputs(llrs=levels[np.argwhere(joint > 0)], probabilities=joint[joint > 0])


def _two_outputs(p: float, hit: float, clean: float) -> Outputs:
    return Outputs(llrs=np.array([[hit], [clean]]), probabilities=np.array([p, 1 - p]))


def outputs_of(point: Point) -> Outputs:
    """Return the outputs that the point's decoder can tell apart. An erasure has the LLR 0."""
    name = point.channel["name"]
    if name == "flash":
        return _flash_outputs(point)
    if name == "bec":
        return _two_outputs(point.x, hit=0.0, clean=1.0)
    if name == "bsc":
        size = point.decoder.get("gain", math.log((1 - point.x) / point.x))
        return _two_outputs(point.x, hit=-size, clean=size)
    if "modulation" in point.channel:
        return _pam_outputs(point)
    if point.target.takes_signs:
        return _two_outputs(_llr_law(point).cdf(0), hit=-1.0, clean=1.0)
    cuts, llrs = _input_quantiser(point)
    return Outputs(llrs=llrs[:, None], probabilities=_between(_llr_law(point), cuts))


# Decoding


def _peeled(point: Point, erased: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the bits that are still erased after the decoder's iterations. A check fills in its only erased bit."""
    erased = erased.copy()
    checks = point.target.code.H.tolil().rows
    for _ in range(point.decoder["iterations"]):
        seen = erased if point.decoder.get("schedule") == "layered" else erased.copy()
        for bits in checks:
            is_stuck = seen[:, bits].sum(axis=1) > 1
            erased[:, bits] &= is_stuck[:, None]
    return erased


def _errors(point: Point, llr: Floats) -> Floats:
    """Return what each frame adds to the three `RATES`, in the shape (frames, 3)."""
    if point.channel["name"] == "bec":
        wrong = _peeled(point, llr == 0)
        is_codeword = np.zeros(len(llr), bool)
    else:
        decoded = point.target.decode(llr, threads=1)
        wrong = decoded.last > 0
        is_codeword = decoded.converged
    wrong_share = wrong[:, point.target.code.failure.counted].mean(axis=1)
    failed = wrong_share > 0
    return np.column_stack([failed, wrong_share, failed & is_codeword])


def _chunks(point: Point, frames: int) -> Iterator[Integers]:
    """Yield the numbers from 0 to `frames`, a few at a time."""
    size = CHUNK_VALUES // point.target.code.n
    for first in range(0, frames, size):
        yield np.arange(first, min(first + size, frames))


def _mean_and_variance(samples: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Return the mean of the rows of all these arrays, and the variance of that mean."""
    rows = np.concatenate(list(samples))
    return rows.mean(axis=0), rows.var(axis=0) / len(rows)


# Closed forms


def repetition(point: Point) -> Reference:
    """Return the rates of a repetition code, on which a decoder without a clip adds all the LLRs.

    In Gaussian noise the rate is Q(√(2 Eb/N0)). With L independent fades it is that of maximal-ratio combining:
    q^L Σ C(L − 1 + k, k) (1 − q)^k over k < L, where q = (1 − √(γ / (1 + γ))) / 2 and γ = Eb/N0 / L.
    """
    ebn0 = 10 ** (point.x / 10)
    if point.channel["name"] == "awgn":
        rate = stats.norm.sf(math.sqrt(2 * ebn0))
    else:
        fades = point.target.code.n // {"bpsk": 1, "qpsk": 2}[point.channel.get("modulation", "bpsk")]
        q = (1 - math.sqrt(ebn0 / (fades + ebn0))) / 2
        rate = q**fades * sum(math.comb(fades - 1 + k, k) * (1 - q) ** k for k in range(fades))
    return Reference.of(np.full(len(RATES), rate))


def one_iteration(point: Point, step: float, largest: int, overlap: float = 0.01) -> Reference:
    """Return the rates after one flooding iteration of min-sum on a regular code of girth 8, by density evolution.

    The LLRs are whole multiples of `step`, up to `largest` of them. The bit error rate is exact. The frame error rate
    is n times that, since two bits seldom fail together: the sums that decide them share at most two of their terms.
    `overlap` is the relative error that is allowed for such frames.
    """
    code = point.target.code
    [bit_degree] = set(code.bit_degrees.tolist())
    [check_degree] = set(code.check_degrees.tolist())
    cuts, llrs = _quantiser(step, largest)
    probabilities = _between(_llr_law(point), cuts)

    # For t = 1 to `largest`, these are P(L ≥ t) and P(L ≤ −t), and then the same for a check's message.
    right = np.cumsum(probabilities[::-1][:largest])[::-1]
    wrong = np.cumsum(probabilities[:largest])[::-1]
    others = check_degree - 1
    terms = [math.comb(others, k) * wrong**k * right ** (others - k) for k in range(others + 1)]
    offset = round(point.decoder.get("offset", 0) / step)
    positive = np.sum(terms[0::2], axis=0)[offset:]
    negative = np.sum(terms[1::2], axis=0)[offset:]
    zero = 1 - positive[0] - negative[0]
    message = np.r_[np.diff(np.r_[0, negative[::-1]]), zero, -np.diff(np.r_[positive, 0])]

    incoming = reduce(np.convolve, [message] * bit_degree)
    # A bit is wrong if its total is negative, or if the total is 0 and the channel's sign is wrong.
    most_for_an_error = -np.rint(llrs / step).astype(int) - (llrs > 0)
    ber = float(probabilities @ np.cumsum(incoming)[most_for_an_error + len(incoming) // 2])
    return Reference(fer=code.n * ber, fer_error=overlap, ber=ber)


# Sums over frames


def all_outputs(point: Point) -> Reference:
    """Return the exact rates of a tiny code, by decoding every frame that the channel can give."""
    llrs, probabilities = outputs_of(point)
    shape = (len(llrs),) * (point.target.code.n // llrs.shape[1])
    rates = np.zeros(len(RATES))
    for numbers in _chunks(point, math.prod(shape)):
        frames = np.column_stack(np.unravel_index(numbers, shape))
        rates += probabilities[frames].prod(axis=1) @ _errors(point, llrs[frames].reshape(len(frames), -1))
    return Reference.of(rates)


def _every_pattern(point: Point, weight: int) -> Iterator[NDArray[np.bool_]]:
    n = point.target.code.n
    supports = combinations(range(n), weight)
    for numbers in _chunks(point, math.comb(n, weight)):
        hits = np.zeros((len(numbers), n), bool)
        np.put_along_axis(hits, np.array(list(islice(supports, len(numbers)))), True, axis=1)
        yield hits


def _random_patterns(
    point: Point, weight: int, frames: int, generator: np.random.Generator
) -> Iterator[NDArray[np.bool_]]:
    first_bits = np.arange(point.target.code.n) < weight
    for numbers in _chunks(point, frames):
        yield generator.permuted(np.tile(first_bits, (len(numbers), 1)), axis=1)


def by_weight(point: Point, exact: int, sampled: int, frames: int) -> Reference:
    """Return the rates on flips or erasures, as a sum over the binomial number of bits that are hit.

    Every pattern of up to `exact` hits is decoded, and so many random `frames` of each further weight up to `sampled`.
    The probability of any more hits is added to the standard error.
    """
    llrs, (p, _) = outputs_of(point)
    hit, clean = llrs[:, 0]
    weights = stats.binom(point.target.code.n, p)
    generator = np.random.default_rng(SEED)
    rates = np.zeros(len(RATES))
    variances = np.full(len(RATES), weights.sf(sampled) ** 2)
    for weight in range(1, sampled + 1):
        is_exact = weight <= exact
        patterns = _every_pattern(point, weight) if is_exact else _random_patterns(point, weight, frames, generator)
        mean, variance = _mean_and_variance(_errors(point, np.where(hits, hit, clean)) for hits in patterns)
        rates += weights.pmf(weight) * mean
        variances += 0 if is_exact else weights.pmf(weight) ** 2 * variance
    return Reference.of(rates, variances)


def by_tail_count(point: Point, tail: str, cut: float, counts: Sequence[int], frames: int) -> Reference:
    """Return lower bounds from plain frames, in strata by the binomial number of LLRs in one tail beyond `cut`.

    Each number from `counts[0]` to `counts[1]` gets so many `frames`. The failures of the other strata are left out.
    """
    law = _llr_law(point)
    p, quantile = (law.cdf(cut), law.ppf) if tail == "lower" else (law.sf(cut), law.isf)
    strata = stats.binom(point.target.code.n, p)
    generator = np.random.default_rng(SEED)

    def errors(in_tail: NDArray[np.bool_]) -> Floats:
        uniform = generator.random(in_tail.shape)
        return _errors(point, quantile(np.where(in_tail, p * uniform, p + (1 - p) * uniform)))

    rates = np.zeros(len(RATES))
    variances = np.zeros(len(RATES))
    for count in range(counts[0], counts[1] + 1):
        mean, variance = _mean_and_variance(map(errors, _random_patterns(point, count, frames, generator)))
        rates += strata.pmf(count) * mean
        variances += strata.pmf(count) ** 2 * variance
    return Reference.of(rates, variances, lower_bound=True)


def by_worst_count(point: Point, count: int, frames: int) -> Reference:
    """Return lower bounds from plain frames in which exactly `count` bits have the channel's worst output."""
    llrs, probabilities = outputs_of(point)
    others = probabilities[1:] / probabilities[1:].sum()
    generator = np.random.default_rng(SEED)

    def errors(is_worst: NDArray[np.bool_]) -> Floats:
        return _errors(point, np.where(is_worst, llrs[0, 0], generator.choice(llrs[1:, 0], is_worst.shape, p=others)))

    mean, variance = _mean_and_variance(map(errors, _random_patterns(point, count, frames, generator)))
    chance = stats.binom.pmf(count, point.target.code.n, probabilities[0])
    return Reference.of(chance * mean, chance**2 * variance, lower_bound=True)


# Sums over the failing patterns of a real code


class FailingPatterns:
    """The likely patterns that fail when all other bits have the best output, one of each class of cyclic shifts."""

    LEAST_SHARE = 1e-3  # of the likeliest failing pattern's probability, below which a pattern is not tried

    def __init__(self, point: Point, lifting: int) -> None:
        self.point = point
        self.lifting = lifting
        llrs, self.probabilities = outputs_of(point)
        self.llrs = llrs[:, 0]
        self.best = len(llrs) - 1
        self.found: dict[Pattern, float] = {}  # with the probability that a frame contains it
        self.least = 0.0

    def shifts(self, pattern: Pattern) -> set[Pattern]:
        """Return the patterns that come from turning all circulants together."""
        size = self.lifting
        return {
            tuple(sorted((bit - bit % size + (bit + shift) % size, output) for bit, output in pattern))
            for shift in range(size)
        }

    def frame_of(self, pattern: Pattern) -> NDArray[np.int8]:
        """Return the number of each bit's output."""
        frame = np.full(self.point.target.code.n, self.best, np.int8)
        for bit, output in pattern:
            frame[bit] = output
        return frame

    def try_on(self, bits: Sequence[int]) -> None:
        """Decode the likely patterns on a set of bits."""
        outputs = np.indices((self.best + 1,) * len(bits), np.int8).reshape(len(bits), -1).T
        chances = self._chances(outputs)
        likeliest_first = np.argsort(-chances, kind="stable")
        for numbers in _chunks(self.point, len(outputs)):
            rows = likeliest_first[numbers]
            rows = rows[chances[rows] >= self.least]
            frames = np.tile(self.frame_of(()), (len(rows), 1))
            frames[:, bits] = outputs[rows]
            self._keep_failures(frames, chances[rows])

    def try_near(self, pattern: Pattern) -> None:
        """Decode the likely patterns in which one bit of this pattern is better, and any one bit has a new output."""
        n = self.point.target.code.n
        for bit, old in pattern:
            for better in range(old + 1, self.best + 1):
                frame = self.frame_of(pattern)
                frame[bit] = better
                factors = self._chances(frame[:, None])
                for output in range(self.best):
                    chances = factors.prod() / factors * self.probabilities[output]
                    changed = np.flatnonzero(chances >= self.least)
                    frames = np.where(changed[:, None] == np.arange(n), output, frame)
                    self._keep_failures(frames, chances[changed])

    def _chances(self, outputs: NDArray[np.integer]) -> Floats:
        """Return the probability that a frame contains each row's pattern, whatever its other bits are."""
        return np.asarray(np.r_[self.probabilities[:-1], 1][outputs].prod(axis=1))

    def _keep_failures(self, frames: NDArray[np.integer], chances: Floats) -> None:
        if not len(frames):
            return
        failed = _errors(self.point, self.llrs[frames])[:, 0] > 0
        self.least = max(self.least, self.LEAST_SHARE * chances[failed].max(initial=0))
        for row in np.flatnonzero(failed & (chances >= self.least)):
            bits = np.flatnonzero(frames[row] != self.best)
            pattern = tuple(zip(bits.tolist(), frames[row, bits].tolist(), strict=True))
            self.found[min(self.shifts(pattern))] = chances[row]


def nearest_sets(failing: FailingPatterns, ranked: pd.DataFrame, count: int, largest: int) -> list[list[int]]:
    """Return the nearest small sets of a ranked table, one of each class of cyclic shifts."""
    classes: dict[Pattern, None] = {}
    for bits in ranked.loc[ranked["a"] <= largest, "bits"]:
        classes[min(failing.shifts(tuple((int(bit), 0) for bit in bits)))] = None
        if len(classes) == count:
            break
    return [[bit for bit, _ in pattern] for pattern in classes]


def failures_in_union(failing: FailingPatterns, frames: int) -> Reference:
    """Return the rates of the failures that contain one of the patterns, by Karp and Luby's estimator of a union.

    A pattern is drawn by its probability, and the channel gives all other bits. The frame is then decoded, and its
    weight is the sum of all patterns' probabilities over the number of patterns that it contains.
    """
    point = failing.point
    n = point.target.code.n
    likely = {pattern: chance for pattern, chance in failing.found.items() if chance >= failing.least}
    patterns = {shifted: chance for pattern, chance in likely.items() for shifted in sorted(failing.shifts(pattern))}
    chances = np.array(list(patterns.values()))
    sizes = np.array([len(pattern) for pattern in patterns])
    entries = [output * n + bit for pattern in patterns for bit, output in pattern]
    shape = (len(patterns), failing.best * n)
    members = sp.csr_matrix((np.ones(len(entries), np.int8), entries, np.r_[0, np.cumsum(sizes)]), shape)
    by_entry = members.T.tocsr()
    generator = np.random.default_rng(SEED)

    def weighted_errors(numbers: Integers) -> Floats:
        drawn = members[generator.choice(len(patterns), len(numbers), p=chances / chances.sum())].tocoo()
        outputs = generator.choice(len(failing.llrs), (len(numbers), n), p=failing.probabilities)
        outputs[drawn.row, drawn.col % n] = drawn.col // n
        present = np.hstack([outputs == output for output in range(failing.best)])
        shared = (sp.csr_matrix(present, dtype=np.int8) @ by_entry).tocoo()
        contained = np.bincount(shared.row[shared.data == sizes[shared.col]])
        return _errors(point, failing.llrs[outputs]) * chances.sum() / contained[:, None]

    rates, variances = _mean_and_variance(map(weighted_errors, _chunks(point, frames)))
    return Reference.of(rates, variances, lower_bound=True)


def over_sets(point: Point, lifting: int, sets: int, largest: int, moves: int, frames: int) -> Reference:
    """Return lower bounds from the failing patterns of a quasi-cyclic code, with noise on all other bits.

    The patterns come from so many of the nearest `sets` of up to `largest` bits. Then the likeliest failing patterns,
    `moves` of them in turn, have a bit moved to any other place, which finds the failures that no listed set holds.
    The bound is valid however the patterns were found, and whether or not the decoder keeps the cyclic symmetry.
    """
    failing = FailingPatterns(point, lifting)
    ranked = ranked_events(point.target, threads=1, channel=point.channel)
    for bits in nearest_sets(failing, ranked, sets, largest):
        failing.try_on(bits)
    moved: set[Pattern] = set()
    while len(moved) < moves and (waiting := [each for each in failing.found if each not in moved]):
        pattern = max(waiting, key=failing.found.__getitem__)
        failing.try_near(pattern)
        moved.add(pattern)
    return failures_in_union(failing, frames)


def long_runs(point: Point, runs: int, budget: float) -> Reference:
    """Return the mean of some runs of the sampler itself, each of a fixed length far beyond that of a default run."""
    ranked = ranked_events(point.target, threads=1, channel=point.channel)
    rows = []
    for seed in range(SEED, SEED + runs):
        table = ef.estimate(
            point.target, ranked, **point.position, precision=0.002, budget=budget, seed=seed, threads=1
        )
        rows.append([table["fer"][0], table["ber"][0], 0.0])
    return Reference.of(np.mean(rows, axis=0), np.var(rows, axis=0, ddof=1) / runs)


METHODS: dict[str, Callable[..., Reference]] = {
    each.__name__: each
    for each in (repetition, one_iteration, all_outputs, by_weight, by_tail_count, by_worst_count, over_sets, long_runs)
}


def _store(name: str, reference: Reference) -> None:
    """Replace the reference of one point in calibration.yaml, and leave the rest of the file as it is."""
    line = re.compile(rf"(^{re.escape(name)}:$.*?^  reference: )[^\n]*", re.MULTILINE | re.DOTALL)
    FILE.write_text(line.sub(lambda match: match[1] + reference.text(), FILE.read_text("utf-8"), count=1), "utf-8")


def main() -> None:
    stored = points()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="POINT", choices=list(stored))
    parser.add_argument("--write", action="store_true", help="store the new references in calibration.yaml")
    args = parser.parse_args()
    differing = []
    for name in args.only or stored:
        reference, seconds = timed(stored[name].made_again)
        print(f"{name}: {reference.text()}, in {seconds:.1f} CPU s", flush=True)
        if args.write:
            _store(name, reference)
        elif not reference.agrees(stored[name].reference):
            differing.append(name)
    if differing:
        parser.exit(1, f"These differ from the stored references: {', '.join(differing)}. --write replaces those.\n")


if __name__ == "__main__":
    main()
