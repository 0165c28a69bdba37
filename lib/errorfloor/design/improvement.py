"""Lowering a code's floor in rounds, and measuring the gain with searches and seeds that had no part in it."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from errorfloor.boundary import Bisection
from errorfloor.channels.channel import Channel
from errorfloor.codes.bits import BitSet, named_bits
from errorfloor.codes.code import Code
from errorfloor.codes.lifting import lifting_of
from errorfloor.codes.shapes import events_of
from errorfloor.design.edits import Editor, changes, encoder_columns
from errorfloor.design.repairs import Blame, Repairs
from errorfloor.design.trials import Measured, confirmed, for_its_size, fresh
from errorfloor.design.waterfall import crossing
from errorfloor.errors import InputError, flag, number, whole
from errorfloor.sampling.estimators.grid import log_parts
from errorfloor.sampling.settings import EstimateSettings
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import digest
from errorfloor.study import Study

ROUND_SECONDS = 12.0  # nominal: for a round's moves, and as much again for its search, and for its estimate
ROUND_PRECISION = 0.2  # enough to see a gain worth having
MAX_MOVES = 40  # of a round; after one that is turned down, half of its moves
MAX_BLAMED = 30_000  # events
PATIENCE = 4  # rounds in a row that are turned down
WATERFALL_RATE, WATERFALL_ERRORS = 1e-2, 400  # a round's check, which is then good to about 0.01 dB
ROUND_LOSS, MAX_LOSS = 0.03, 0.05  # dB: that a round may show in all, and that the result may have lost at 1e-3
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImproveSettings:
    """`errorfloor.improve` explains each."""

    budget: float = 360.0
    frozen: BitSet = None
    keep_encoder: bool = True
    seed: int = 1

    def editor(self, code: Code) -> Editor:
        """Checks the settings too."""
        flag("keep_encoder", self.keep_encoder)
        number("budget", self.budget, 0, above=True)
        whole("seed", self.seed, 0)
        lifting, free = lifting_of(code.H), code.bit_degrees > 1
        encoder = encoder_columns(code) if self.keep_encoder else np.empty(0, np.int64)
        free[named_bits("frozen", self.frozen, code.n)] = free[encoder] = False
        free = np.repeat(free.reshape(-1, lifting).all(axis=1), lifting)
        if code.girth is None:
            raise InputError("the graph has no cycle, so it has no trapping set to remove")
        if free.sum() < 2:
            kept = f"; {len(encoder)} of them are the encoder's parity part, which keep_encoder holds" * bool(
                len(encoder)
            )
            raise InputError(f"nothing is left to change: every {'block ' * (lifting > 1)}column is frozen{kept}")
        return Editor(code, lifting, free, code.girth)


@dataclass(frozen=True)
class Improvement:
    """What `improve` found. If no gain was confirmed, `code` is the original and `changes` is empty."""

    code: Code
    history: pd.DataFrame  # a row for each round
    changes: pd.DataFrame
    before: Measured
    after: Measured  # of the best code of the rounds, whether or not it was confirmed
    improved: bool
    summary: str

    @property
    def gain(self) -> float:
        """The factor by which the rate at the working point is lower."""
        return self.before.row["fer"] / self.after.row["fer"] if self.improved else 1.0


def working_point(channel: Channel, ebn0: object, p: object) -> float:
    if (x := channel.point(ebn0, p)) is None:
        raise InputError(f"give {channel.axis.argument}, the working point at which the rate is to be low")
    return x


def _assessed(study: Study, x: float, seed: int, seconds: float, start: float | None) -> dict[str, Any]:
    """A quick rate at the working point, the events that it blames, and the waterfall."""
    found = study.search(SearchSettings(budget=seconds, seed=seed))
    ranked = study.rank(found, x, Bisection())
    tables = study.estimate(ranked, [x], EstimateSettings(precision=ROUND_PRECISION, budget=seconds, seed=seed))
    row, met = tables["estimate"].iloc[0], tables["composition"].query("kind == 'event' and a > 1")
    orbits = [np.sort(study.decoder.likeness.orbit(tuple(bits))).tolist() for bits in met["bits"]]
    events = [tuple(each) for orbit in orbits for each in orbit]
    shares = [share / len(orbit) for orbit, share in zip(orbits, met["share"], strict=True) for _ in orbit]
    ranked = ranked[~ranked["censored"]]
    if len(ranked) and study.channel.event_kind == "sets":  # distances reach what the estimate met too seldom to list
        listed, noise = events_of(study.decoder.code, ranked), study.channel.noise(study.decoder.code, x)
        events += listed
        shares += softmax(log_parts(listed, ranked["d2"].to_numpy(), noise)).tolist()
    order = np.argsort(-np.array(shares), kind="stable")[:MAX_BLAMED]
    waterfall = crossing(study, WATERFALL_RATE, WATERFALL_ERRORS, seed, start)
    return {
        "blame": (tuple(events[at] for at in order), tuple(shares[at] for at in order)),
        "fer": float(row["fer"] / (1 - row["missing_share"])) or math.inf,
        "waterfall_db": waterfall.decibels,
        "seconds": found.attrs["search"]["seconds"] + seconds + waterfall.seconds,
        "length": seconds,
    }


def _round(
    study: Study, x: float, editor: Editor, best: dict[str, Any], most: int, seed: int, seconds: float
) -> dict[str, Any]:
    ebn0 = x if study.channel == study.channel.smooth else None
    repairs = Repairs(study.decoder.on(editor.code), editor, Blame(*best["blame"]), ebn0, study.runner.threads)
    moves, code = repairs.run(most, seconds, np.random.default_rng(seed)), repairs.editor.code
    if not moves:
        return {"moves": 0, "fer": math.nan, "waterfall_db": math.nan, "seconds": repairs.seconds, "length": seconds}
    start = best["waterfall_db"] if math.isfinite(best["waterfall_db"]) else None
    found = _assessed(fresh(study, study.decoder.on(code)), x, seed, seconds, start)
    return {**found, "moves": moves, "code": code, "seconds": found["seconds"] + repairs.seconds}


def improved(study: Study, x: float, settings: ImproveSettings, keep: Callable[[Code], None]) -> Improvement:
    """Each round is a step of the runner, which may have it stored. `keep` is given each best code so far."""
    original, runner, base = study.decoder.code, study.runner, 1000 * settings.seed
    editor, seconds = settings.editor(original), min(for_its_size(ROUND_SECONDS, original), settings.budget / 8)
    # A stored round keeps the length that it had, so that a call with another budget goes on from it.
    key = digest(x, asdict(replace(settings, budget=0, frozen=None)), editor.free)
    first = best = runner.once(key, lambda: _assessed(fresh(study, study.decoder), x, base, seconds, None))
    rounds, most, misses = [{**first, "moves": 0, "outcome": "the original"}], MAX_MOVES, 0
    _log.info("the original: %.2g at %s", first["fer"], study.channel.axis.text(x))
    while (
        misses < PATIENCE and best["blame"][0] and (spent := sum(each["seconds"] for each in rounds)) < settings.budget
    ):
        runner.listener("improving", spent / settings.budget)
        step = partial(_round, study, x, editor, best, most, base + len(rounds), seconds)
        new = runner.once(digest(key, len(rounds)), step)
        if not new["moves"]:
            outcome = "found no move"
        elif new["waterfall_db"] > first["waterfall_db"] + ROUND_LOSS:
            outcome = "turned down: it harms the waterfall"
        else:
            outcome = "kept" if new["fer"] < best["fer"] else "turned down: it is no better"
        _log.info("round %d: %d moves, %.2g; %s", len(rounds), new["moves"], new["fer"], outcome)
        rounds.append({**new, "outcome": outcome})
        if outcome == "kept":
            best, editor, most, misses = new, replace(editor, code=new["code"]), min(2 * most, MAX_MOVES), 0
            keep(editor.code)
        else:
            most = max(1, new["moves"] // 2 or most)
            if new["length"] >= seconds:  # a longer round may succeed where a smaller budget's did not
                misses += 1
    history = pd.DataFrame(rounds, columns=["moves", "fer", "waterfall_db", "seconds", "outcome"]).rename_axis("round")
    before = confirmed(study, study.decoder, x, base + 999)
    after = before if best is first else confirmed(study, study.decoder.on(editor.code), x, base + 999)
    gained, summary = _judged(before, after, study.channel.axis.text(x))
    code = editor.code if gained else original
    return Improvement(
        code, history.reset_index(), changes(original, code, editor.lifting), before, after, gained, summary
    )


def _judged(before: Measured, after: Measured, point: str) -> tuple[bool, str]:
    if after is before:
        return False, f"No change lowered the rate of {before.text} at {point}, so the original stands."
    loss, spread = (
        after.waterfall.decibels - before.waterfall.decibels,
        math.hypot(after.waterfall.stderr, before.waterfall.stderr),
    )
    facts = f"At {point} the rate goes from {before.text} to {after.text}. "
    facts += f"At 1e-3 the waterfall moves by {loss:+.3f} ± {spread:.3f} dB."
    if after.row["fer_high"] >= before.row["fer_low"] or loss > MAX_LOSS + spread:
        return False, f"{facts} That confirms no gain, so the original stands."
    sure = "" if after.row["verdict"] == "ok" else ", if nothing is missing from the second estimate"
    return True, f"{facts} The floor is {before.row['fer'] / after.row['fer']:,.1f} times lower{sure}."
