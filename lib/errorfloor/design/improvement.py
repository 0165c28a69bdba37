"""The main loop of `improve`, which lowers a code's error floor by changing its Tanner graph in rounds.

Each round swaps edges, or changes the shifts of circulants, to break the trapping sets and other error events that
cause most of the error rate. It then estimates the new code's rate quickly, by a short search for events and a short
run of importance sampling. The new code is kept if its rate is lower and its waterfall is not harmed. At the end, the
gain is measured with searches and seeds that had no part in the rounds.

Throughout, `x` is the channel setting at which the rate is to be low: Eb/N0 in dB, or the error probability of a
channel such as the BSC. Times are CPU seconds that are computed from the work done, and not read from a clock.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from errorfloor.boundary import Bisection
from errorfloor.channels.channel import Channel
from errorfloor.codes.bits import BitSet, named_bits
from errorfloor.codes.code import Code
from errorfloor.codes.shapes import events_of
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.design.circulants import Blocks
from errorfloor.design.confirmation import Measured, confirm, scale_to_code, unstored_study
from errorfloor.design.edits import Editor, changes, encoder_columns
from errorfloor.design.shifting import Shifting
from errorfloor.design.swapping import NO_BLAME, Blame, Swapping
from errorfloor.design.waterfall import find_crossing
from errorfloor.errors import InputError, flag, number, whole
from errorfloor.events import SearchFacts, log_rough_rates
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import digest
from errorfloor.study import Study

# A move is one swap of edges or one change of a shift. Nominal seconds are CPU seconds computed from the work done.
ROUND_SECONDS = 12.0  # the nominal seconds for each of a round's three parts: its moves, its search and its estimate
SHIFT_TIME_FACTOR = 3  # Moves that change shifts get this many times as long, so that their descent can finish.
LEAST_ROUNDS = 8  # No part of a round gets more than the budget divided by this, so a small budget has shorter rounds.
ROUND_PRECISION = 0.2  # the relative standard error of a round's estimate, which is enough to see a gain worth having
MAX_MOVES = 40  # the most swaps in a round; after a rejected round, the limit is half of the swaps that it made
MAX_BLAMED = 30_000  # the most error events that an assessment keeps for the next round, to limit its memory
MAX_REJECTED = 6  # The rounds end once this many in a row have been rejected.
WATERFALL_RATE = 1e-2  # the frame error rate at which each round locates the waterfall
WATERFALL_ERRORS = 400  # Monte Carlo errors at each point, which locate the waterfall to about 0.01 dB
ROUND_LOSS = 0.03  # A round is rejected if its waterfall is more than this many dB worse than the original code's.
MOST_SEEDS = 1000  # the largest value of the setting `seeds`
MAX_LOSS = 0.05  # the dB that the final code may lose at a rate of 1e-3, beyond one standard error of that loss
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImproveSettings:
    """The settings of `improve` that say which columns of a code may change, and how long to look for changes."""

    budget: float = 360.0  # the nominal seconds for the rounds of each seed
    frozen: BitSet = None  # the columns that must not change, numbered from 0
    keep_encoder: bool = True  # whether a triangular or dual-diagonal parity part is frozen too
    seed: int = 1  # the first seed
    seeds: int = 1  # the number of independent sequences of rounds, each with a seed of its own

    def for_each_seed(self) -> list["ImproveSettings"]:
        """Return one copy of these settings for each of the `seeds` independent runs, each with its own single seed."""
        return [replace(self, seed=self.seed + offset, seeds=1) for offset in range(self.seeds)]

    def editor(self, code: Code) -> Editor:
        """Return an `Editor`: the code, with a mask of the columns of H that may be changed to lower its error floor.

        Raise `InputError` if a setting is invalid, if the graph has no cycle, or if fewer than two columns may change.
        """
        flag("keep_encoder", self.keep_encoder)
        number("budget", self.budget, 0, above=True)
        whole("seed", self.seed, 0)
        whole("seeds", self.seeds, 1, MOST_SEEDS)
        if code.girth is None:
            raise InputError("the graph has no cycle, so it has no trapping set to remove; use the code as it is")
        blocks = Blocks.of(code)
        encoder = encoder_columns(code) if self.keep_encoder else np.empty(0, np.int64)
        free = code.bit_degrees > 1
        free[named_bits("frozen", self.frozen, code.n)] = False
        free[encoder] = False
        if blocks.is_table:
            free[code.n - code.m :] = False  # the staircase of parity bits is not in the table of addresses
        free_blocks = free.reshape(-1, blocks.size).all(axis=1)
        free = np.repeat(free_blocks, blocks.size)
        if free.sum() < 2:
            message = f"nothing is left to change: every {'block column' if blocks.size > 1 else 'column'} is frozen"
            advice = "name fewer columns in frozen"
            if len(encoder):
                message += f"; {len(encoder)} of them are the encoder's parity part, which keep_encoder holds"
                advice += ", or turn keep_encoder off (--no-keep-encoder)"
            raise InputError(f"{message}; {advice}")
        return Editor(code=code, blocks=blocks, free=free, girth=code.girth)


@dataclass(frozen=True)
class Assessment:
    """A candidate code from one round of changes to the graph, with quick estimates of its error floor and waterfall.

    If the round found nothing to change, no estimate is made, and `fer`, `waterfall_db` and `blame` (the error events
    to break next) keep their defaults.
    """

    code: Code
    moves: int  # the number of swaps, or of changes to shifts, that the round made
    length: float  # the nominal seconds that each part of the round (moves, search, estimate) was given
    seconds: float  # the nominal seconds that the whole round is charged to the budget
    fer: float = math.nan  # the frame error rate at the working point; infinite if the estimate met no failure
    waterfall_db: float = math.nan  # the Eb/N0 at which the frame error rate is WATERFALL_RATE
    blame: Blame = NO_BLAME  # the error events that the next round should break


@dataclass(frozen=True)
class Improvement:
    """The result of `improve`: a code with a lower error floor, and the measurements that show the gain.

    Attributes:
        code: The new code, or the original if no gain was confirmed.
        history: A table with a row for each round of changes to the graph. `round` is its number, with 0 for the
            original code. `moves` counts its swaps of edges or changes of circulant shifts. `fer` is a quick estimate
            of its code's frame error rate in the floor, and `waterfall_db` is the Eb/N0 at which that code fails on 1%
            of frames. `seconds` is the round's CPU time, computed from the work done. `outcome` says whether its code
            was kept, and `seed` tells the independent runs apart.
        changes: A table with a row for each edge, circulant shift, or entry of a DVB-style table of parity addresses,
            in which `code` differs from the original. It has the old and the new value, with indices counted from 0,
            and is empty if no gain was confirmed.
        before: The final measurement of the original code. Its frame error rate is `before.row["fer"]`.
        after: The final measurement of the best code of the rounds, whether or not its gain was confirmed. It is the
            same object as `before` if no round was kept.
        improved: Whether the final measurements confirmed a gain: a lower floor, with little loss in the waterfall.
        summary: The result in a few sentences.
    """

    code: Code
    history: pd.DataFrame
    changes: pd.DataFrame
    before: Measured
    after: Measured
    improved: bool
    summary: str

    @property
    def gain(self) -> float:
        """The original code's frame error rate divided by the new code's, or 1 if no gain was confirmed."""
        return self.before.row["fer"] / self.after.row["fer"] if self.improved else 1.0


def working_point(channel: Channel, ebn0: object, p: object) -> float:
    """Return the channel setting at which the improved code's error rate is to be low.

    That is `ebn0`, the Eb/N0 in dB, or else `p`, the error probability of a channel such as the BSC. Raise `InputError`
    if the one that `channel` needs is missing.
    """
    if (x := channel.point(ebn0, p)) is None:
        raise InputError(f"give {channel.axis.argument}, the working point at which the rate is to be low")
    return x


def _assess(study: Study, x: float, seed: int, seconds: float, waterfall_db: float) -> Assessment:
    """Return quick estimates of a code's frame error rate and waterfall, with the error events that cause the rate.

    `study` holds the code, its decoder and the channel. The rate is estimated at `x`, the Eb/N0 in dB or the channel's
    error probability. The search for error events and the importance sampling each get `seconds` of CPU time. If
    `waterfall_db` is finite, it is the Eb/N0 from which to start looking for the waterfall.
    """
    events = study.search(SearchSettings(budget=seconds, seed=seed))
    ranked = study.rank(events, x, Bisection())
    tables = study.estimate(ranked, [x], EstimateSettings(precision=ROUND_PRECISION, budget=seconds, seed=seed))
    row = tables["estimate"].iloc[0]
    start = waterfall_db if math.isfinite(waterfall_db) else None
    waterfall = find_crossing(study, WATERFALL_RATE, WATERFALL_ERRORS, seed, start)
    return Assessment(
        code=study.decoder.code,
        moves=0,
        length=seconds,
        seconds=SearchFacts.of(events).seconds + seconds + waterfall.seconds,
        fer=float(row["fer"] / (1 - row["missing_share"])) or math.inf,  # an estimate of 0 must not win
        waterfall_db=waterfall.decibels,
        blame=_blame(study, x, ranked[~ranked["censored"]], tables["composition"]),
    )


def _blame(study: Study, x: float, ranked: pd.DataFrame, composition: pd.DataFrame) -> Blame:
    """Return the trapping sets and other error events that a change to the code should break, the most harmful first.

    Each comes with its rough share of the error rate at `x`, the Eb/N0 in dB or the channel's error probability. The
    events come from two tables. `composition` has those on which the decoder failed during importance sampling.
    `ranked` has those that a search found, with how much noise each needs to make the decoder fail.
    """
    # The two tables count about equally. `ranked` covers the sets that sampling met too seldom to list, and is used
    # only on channels whose events are trapping sets. A set's share there is proportional to exp(−d² / 2σ²), where d is
    # the distance from the sent word to where the decoder starts to fail, and σ² is the noise variance.
    code = study.decoder.code
    events: list[Event] = []
    shares: list[float] = []
    for row in composition.query("kind == 'event' and a > 1").itertuples():
        # An event's share is divided equally among its copies under the code's symmetry.
        orbit = np.sort(study.decoder.approximate_symmetry.orbit(tuple(row.bits))).tolist()
        events += map(tuple, orbit)
        shares += [row.share / len(orbit)] * len(orbit)
    if len(ranked) and study.channel.event_kind == "sets":
        events += events_of(code, ranked)
        shares += softmax(log_rough_rates(ranked["d2"].to_numpy(), study.channel.noise(code, x).sigma)).tolist()
    order = np.argsort(-np.array(shares), kind="stable")[:MAX_BLAMED]
    return Blame(events=tuple(events[index] for index in order), shares=tuple(shares[index] for index in order))


def _run_round(
    study: Study,
    x: float,
    editor: Editor,
    best: Assessment,
    max_swaps: int,
    seed: int,
    seconds: float,
    *,
    is_stuck: bool,
) -> Assessment:
    """Change the graph of the best code so far, `best`, and return the new code with an estimate of its error rate.

    In a quasi-cyclic code the shifts of circulants change. If `is_stuck`, because the previous changes were rejected,
    some shifts are first changed at random to leave the local minimum. In any other code, up to `max_swaps` pairs of
    edges swap their checks. `editor` says which columns may change.

    The rate is for the decoder and channel in `study`, at `x`: the Eb/N0 in dB, or the channel's error probability. The
    search for error events, the estimate and the swaps each get `seconds` of CPU time. Changes of shifts get
    `SHIFT_TIME_FACTOR` times as long.
    """
    # Trapping sets are much the same on any channel, so their distances are measured on the Gaussian one: at x if that
    # is the study's channel, and otherwise at a point in its floor. Distances need a decoder that takes soft values.
    gaussian = study.channel.gaussian_equivalent
    noise = gaussian.noise(editor.code, x if gaussian == study.channel else gaussian.floor_point(editor.code))
    soft_decoder = Decoder(editor.code) if study.decoder.takes_signs else study.decoder.on(editor.code)
    generator = np.random.default_rng(seed)
    optimiser: Swapping | Shifting
    if editor.blocks.size > 1:
        optimiser = Shifting(soft_decoder, editor, best.blame, noise, study.runner.threads)
        moves = optimiser.shake(generator) if is_stuck else 0
        moves += optimiser.descend(SHIFT_TIME_FACTOR * seconds, generator)
    else:
        optimiser = Swapping(soft_decoder, editor, best.blame, noise, study.runner.threads)
        moves = optimiser.run(max_swaps, seconds, generator)
    code = optimiser.editor.code
    if not moves:
        return Assessment(code=code, moves=0, length=seconds, seconds=optimiser.seconds)
    assessment = _assess(unstored_study(study, study.decoder.on(code)), x, seed, seconds, best.waterfall_db)
    return replace(assessment, moves=moves, seconds=assessment.seconds + optimiser.seconds)


def _outcome(new: Assessment, best: Assessment, original: Assessment) -> str:
    """Return "kept" if the code of a new round should replace the best so far, and otherwise the reason why not.

    The new code must have a lower error rate than the best, and a waterfall at most `ROUND_LOSS` dB worse than the
    original code's.
    """
    if not new.moves:
        return "found no move"
    if new.waterfall_db > original.waterfall_db + ROUND_LOSS:
        return "turned down: it harms the waterfall"
    return "kept" if new.fer < best.fer else "turned down: it is no better"


def run_rounds(
    study: Study, x: float, settings: ImproveSettings, on_kept: Callable[[Assessment], None]
) -> list[tuple[Assessment, str]]:
    """Lower a code's error rate by rounds of changes to its graph, with one seed, and return a record of each round.

    `study` holds the code, its decoder and the channel. `x` is the Eb/N0 in dB, or the channel's error probability, at
    which the rate is to be low. A record is the round's code with its estimated rate, and an outcome such as "kept".
    The first record is for the original code. `on_kept` is called for each round whose code is kept.

    The rounds end when the time `settings.budget` is spent, when `MAX_REJECTED` in a row are rejected, or when no error
    event is known that could be broken. If `study` stores its work on disk, finished rounds are reused.
    """
    runner = study.runner
    editor = settings.editor(study.decoder.code)
    seed = 1000 * settings.seed
    seconds = min(scale_to_code(ROUND_SECONDS, editor.code), settings.budget / LEAST_ROUNDS)
    # The key leaves out the budget, so that a call with another budget goes on from the stored rounds. Each of those
    # keeps the length that it had.
    key = digest(x, asdict(replace(settings, budget=0, frozen=None)), editor.free)
    original = runner.once(key, partial(_assess, unstored_study(study, study.decoder), x, seed, seconds, math.nan))
    _log.info("the original: %.2g at %s", original.fer, study.channel.axis.text(x))

    rounds = [(original, "the original")]
    best = original
    spent = original.seconds
    max_swaps = MAX_MOVES
    rejected = 0
    while rejected < MAX_REJECTED and best.blame.events and spent < settings.budget:
        runner.listener("improving", spent / settings.budget)
        is_stuck = best is not rounds[-1][0]
        step = partial(_run_round, study, x, editor, best, max_swaps, seed + len(rounds), seconds, is_stuck=is_stuck)
        new = runner.once(digest(key, len(rounds)), step)
        outcome = _outcome(new, best, original)
        _log.info("round %d: %d moves, %.2g; %s", len(rounds), new.moves, new.fer, outcome)
        rounds.append((new, outcome))
        spent += new.seconds
        if outcome == "kept":
            best = new
            editor = replace(editor, code=new.code)
            max_swaps = min(2 * max_swaps, MAX_MOVES)
            rejected = 0
            on_kept(new)
        else:
            max_swaps = new.moves // 2 or max_swaps
            if new.length >= seconds:  # A shorter round, stored under a smaller budget, does not count as a failure.
                rejected += 1
    return rounds


def improve_code(
    study: Study, x: float, settings: ImproveSettings, on_best: Callable[[Assessment], None]
) -> Improvement:
    """Change a code's graph to lower its error floor, and confirm the gain by an independent measurement.

    `study` holds the code, its decoder and the channel. `x` is the Eb/N0 in dB, or the channel's error probability, at
    which the error rate is to be low. The optimisation runs once for each seed in `settings`, and calls `on_best`
    whenever it finds the best code so far. The best code of all and the original are then measured with a new seed.
    """
    original = study.decoder.code
    kept: list[Assessment] = []

    def keep_if_best(new: Assessment) -> None:
        if not kept or new.fer < kept[-1].fer:
            kept.append(new)
            on_best(new)

    rows = [
        (index, assessment.moves, assessment.fer, assessment.waterfall_db, assessment.seconds, outcome, one_seed.seed)
        for one_seed in settings.for_each_seed()
        for index, (assessment, outcome) in enumerate(run_rounds(study, x, one_seed, keep_if_best))
    ]
    seed = 1000 * settings.seed + 999  # a seed that no round has used
    before = confirm(study, study.decoder, x, seed)
    after = confirm(study, study.decoder.on(kept[-1].code), x, seed) if kept else before
    gained, summary = _confirm_gain(before, after, study.channel.axis.text(x))
    code = kept[-1].code if gained else original
    return Improvement(
        code=code,
        history=pd.DataFrame(rows, columns=["round", "moves", "fer", "waterfall_db", "seconds", "outcome", "seed"]),
        changes=changes(original, code),
        before=before,
        after=after,
        improved=gained,
        summary=summary,
    )


def _confirm_gain(before: Measured, after: Measured, point: str) -> tuple[bool, str]:
    """Return whether the measurements of the original and the new code confirm a lower floor, and a summary in words.

    They do if the confidence interval of the new frame error rate lies wholly below that of the original, and the
    waterfall has moved to a higher Eb/N0 by at most `MAX_LOSS` dB plus one standard error. `point` is the channel
    setting at which the rates were measured, as text such as "5 dB".
    """
    if after is before:
        return False, f"No change lowered the rate of {before.text} at {point}, so the original stands."
    loss = after.waterfall.decibels - before.waterfall.decibels
    stderr = math.hypot(after.waterfall.stderr, before.waterfall.stderr)
    facts = f"At {point} the rate goes from {before.text} to {after.text}. "
    facts += f"At 1e-3 the waterfall moves by {loss:+.3f} ± {stderr:.3f} dB."
    if after.row["fer_high"] >= before.row["fer_low"] or loss > MAX_LOSS + stderr:
        return False, f"{facts} That confirms no gain, so the original stands."
    caveat = "" if after.row["verdict"] == "ok" else ", if nothing is missing from the second estimate"
    return True, f"{facts} The floor is {before.row['fer'] / after.row['fer']:,.1f} times lower{caveat}."
