"""The reference implementation of multilevel splitting is unbiased, and the fast `SplittingBatch` agrees with it.

Batches are independent, so every tolerance is a number of standard errors of a mean over batches.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import errorfloor as ef
from errorfloor.channels.frames import Frames
from errorfloor.channels.gaussian import AWGN
from errorfloor.sampling.chains import plain
from errorfloor.sampling.chains.measures import TIME_BINS
from errorfloor.sampling.chains.splitting import BY_CHAINS, SplittingBatch
from errorfloor.sampling.chains.surrogate import surrogate_of
from errorfloor.sampling.density.mixture import Mixture
from errorfloor.sampling.density.proposal import DecodingSelection, Proposal, SplittingLevel, SplittingPlan

STANDARD_ERRORS = 4


def mean_and_stderr(batches):
    batches = np.array(batches)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / math.sqrt(len(batches))


def plan_of(thresholds, log_weight_limits, chains, batch, selection):
    levels = map(SplittingLevel, thresholds, log_weight_limits, (1, 0.3, 0), (chains, chains, 0), (0.3, 0.5, 0.8))
    return SplittingPlan(levels=tuple(levels), first=0, batch=batch, selection=selection)


def drifted(noise, stride, generator):
    """Return standard normals with fresh noise mixed in. This move is reversible with respect to their density."""
    return math.sqrt(1 - stride) * noise + math.sqrt(stride) * generator.standard_normal(noise.shape)


# The first problem has a closed form. A frame is three standard normals, and fails if any of them exceeds `EDGE`.

EDGE = 2.5
RATE = 1 - ndtr(EDGE) ** 3
MEANS = np.array([[0, 0, 0], [3.0, 0, 0], [2.5, 0, 0], [0, 3.0, 0]])  # No component shifts the third normal.
SCORES = {
    "good": lambda frames: np.maximum(frames.max(axis=1), 0),
    "blind to two ways of failing": lambda frames: np.maximum(frames[:, 0], 0),
    "misleading": lambda frames: np.maximum(-frames.sum(axis=1), 0),
}
ROULETTE = DecodingSelection(log_least=-3.0, share=0.4, log_sure=(0, -1, -2, -3))


def three_normals(score, generator):
    """Return the splitting problem in which a frame is three standard normals, with `score` as importance function.

    Only the likeliest of the shifted components counts for a frame, so a failure that another of them drew is dropped.
    """

    def log_terms(frames):
        terms = frames @ MEANS.T - (MEANS**2).sum(axis=1) / 2 - math.log(len(MEANS))
        counts = terms == terms[:, 1:].max(axis=1, keepdims=True)
        counts[:, 0] = True
        return np.where(counts, terms, -np.inf)

    def mixture(count):
        components = generator.integers(len(MEANS), size=count)
        return MEANS[components] + generator.standard_normal((count, 3)), components

    return plain.Problem(
        channel=lambda count: generator.standard_normal((count, 3)),
        mixture=mixture,
        log_weight=lambda frames: -np.log(np.exp(log_terms(frames)).sum(axis=1)),
        counts=lambda frames, components: log_terms(frames)[np.arange(len(frames)), components] > -np.inf,
        score=score,
        move=lambda frames, stride: drifted(frames, stride, generator),
        fails=lambda frames: frames.max(axis=1) > EDGE,
    )


def ratio_to_the_closed_form(problem, log_weight_limits, generator):
    plan = plan_of((0, 1, 2), log_weight_limits, chains=300, batch=4000, selection=ROULETTE)
    return mean_and_stderr([plain.failures(problem, plan, generator).mass.sum() / plan.batch / RATE for _ in range(50)])


@pytest.mark.parametrize(
    ("score", "log_weight_limits"),
    [
        ("good", (-99, -99, -99)),
        ("good", (1, 0, -3)),
        ("good", (-1, -4, 0)),
        ("blind to two ways of failing", (2, 0, -4)),
        ("misleading", (2, -1, -4)),
    ],
    ids=str,
)
def test_it_is_unbiased_whatever_the_score_and_the_limits(score, log_weight_limits):
    generator = np.random.default_rng(1)
    ratio, stderr = ratio_to_the_closed_form(three_normals(SCORES[score], generator), log_weight_limits, generator)
    assert abs(ratio - 1) < STANDARD_ERRORS * stderr < 0.2


def test_it_reads_high_if_a_frame_keeps_its_weight_whichever_component_drew_it():
    generator = np.random.default_rng(1)
    problem = three_normals(SCORES["good"], generator)
    careless = replace(problem, counts=lambda frames, components: np.ones(len(frames), bool))
    ratio, stderr = ratio_to_the_closed_form(careless, (1, 0, -3), generator)
    assert ratio - 1 > 2 * STANDARD_ERRORS * stderr


def test_a_level_that_no_frame_reaches_adds_nothing():
    generator = np.random.default_rng(1)
    plan = plan_of((0, 50, 60), (2, 2, 2), chains=10, batch=1000, selection=DecodingSelection.of_all(3))
    failed = plain.failures(three_normals(SCORES["good"], generator), plan, generator)
    assert len(failed) > 0
    assert failed.is_direct.all()


# The second problem is a small code, with the library's own mixture and surrogate decoder.


def on_a_code(decoder, mixture, generator):
    """Return the splitting problem for a real decoder, in which a frame is a vector of LLRs.

    The channel and the Markov move are written here, and share no code with the library's chains.
    """
    code = decoder.code
    mean = 2 / mixture.noise.sigma**2
    spread = 2 / mixture.noise.sigma

    def as_frames(llr):
        return Frames(code, np.arange(len(llr)), mixture.noise, key=0, given=llr.astype(np.float32))

    def from_mixture(count):
        frames, components = mixture.frames(np.arange(count), int(generator.integers(2**63)))
        return frames.llr(), components

    return plain.Problem(
        channel=lambda count: generator.normal(mean, spread, (count, code.n)),
        mixture=from_mixture,
        log_weight=lambda llr: mixture.log_weights(as_frames(llr).u()).log,
        counts=lambda llr, components: mixture.log_weights(as_frames(llr).u(), components).log > -np.inf,
        score=lambda llr: surrogate_of(decoder, mixture.proposal.surrogate).convergence_time(as_frames(llr)),
        move=lambda llr, stride: mean + spread * drifted((llr - mean) / spread, stride, generator),
        fails=lambda llr: decoder.decode(llr, threads=1).last.any(axis=1),
    )


def test_the_real_batch_has_the_same_failing_mass_from_the_mixture_and_from_the_chains():
    """The surrogate has more iterations than the target decoder, so frames fail below the top level too."""
    decoder = ef.Decoder(ef.construct("peg", n=24, m=12), "min-sum", 1, scale=0.75)
    selection = DecodingSelection(log_least=-2.0, share=0.5, log_sure=(1, 0, -1, -2))
    plan = plan_of((0, 2, 3), (1, 0, -1), chains=128, batch=2048, selection=selection)
    proposal = Proposal(
        x=5.0,
        events=[(), (), (0, 1, 2), (0, 1, 3)],
        shifts=np.array([[0.0] * 4] * 2 + [[1, 1, 0.1, 0]] * 2),
        defensive_p=np.array([0, 0.15, 0, 0]),
        shares=np.array([0.3, 0.4, 0.15, 0.15]),
        found_by=np.zeros(4, int),
        orbits="none",
        splitting_plan=plan,
        surrogate=replace(decoder.settings, iterations=6),
    )
    mixture = Mixture(decoder, AWGN.noise(decoder.code, proposal.x), proposal)
    generator = np.random.default_rng(1)
    problem = on_a_code(decoder, mixture, generator)

    def real_masses(key):
        result = SplittingBatch(decoder, mixture, plan, np.arange(plan.batch), key).run()
        mass = np.exp(result.every.weights.log)
        is_direct = result.every.drawn_from != BY_CHAINS
        in_top_level = np.exp(result.measures.failing)[plan.levels[-1].threshold <= TIME_BINS].sum()
        return mass.sum(), mass[is_direct].sum(), mass[~is_direct].sum(), in_top_level

    def plain_masses():
        failed = plain.failures(problem, plan, generator)
        mass = failed.mass
        in_top_level = mass[failed.score >= plan.levels[-1].threshold].sum()
        return mass.sum(), mass[failed.is_direct].sum(), mass[~failed.is_direct].sum(), in_top_level

    real, real_stderr = mean_and_stderr([real_masses(key) for key in range(80)])
    twin, twin_stderr = mean_and_stderr([plain_masses() for _ in range(50)])
    allowed = STANDARD_ERRORS * np.hypot(real_stderr, twin_stderr)
    assert (np.abs(real - twin) < allowed).all()
    assert (allowed < 0.1 * twin).all()
