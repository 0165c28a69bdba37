"""The whole search: impulses as given or as pilots choose them, then growth and codewords."""

import logging
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError, one_of
from errorfloor.parallel import duration
from errorfloor.search import listing
from errorfloor.search.extending import extend
from errorfloor.search.findings import Findings
from errorfloor.search.harvest import Pass
from errorfloor.search.settings import KEYS, Settings
from errorfloor.search.tuning import Tuner
from errorfloor.shards import Runner, Span, digest
from errorfloor.tables import stamped

QUIET = 0.02  # a round is quiet if it adds less than this to the near events' part in the error rate
_log = logging.getLogger(__name__)


def search(decoder: Decoder, *, threads: int | None = None, **settings: Any) -> pd.DataFrame:
    """The distinct error events of a decoder, one in each row.

    With no settings, pilots choose the impulses, and the search goes on until the nearest events stop changing.
    With `epsilon1` (and `gamma`, `ebn0`, `epsilon2`, `depth`, `v_num`), it is the paper's search. config/README.md
    lists every setting. `attrs["search"]` has the effort, whether it saturated, and the `config` that it chose.
    """
    return find(decoder, Settings(**{one_of("search", key, KEYS): v for key, v in settings.items()}), Runner(threads))


def nothing_found(table: pd.DataFrame) -> str:
    facts = table.attrs.get("search") or {}
    if facts.get("failures"):
        cause = "every impulse that failed wrecked the whole frame; lower epsilon1 or epsilon2, or raise gamma"
    else:
        cause = "no impulse made the decoder fail; raise epsilon1, lower gamma, or set epsilon2"
    return f"the search found no error events: {cause}, or give no search settings and let pilots choose them"


def find(decoder: Decoder, settings: Settings, runner: Runner) -> pd.DataFrame:
    code, settings = decoder.code, settings.checked(decoder.code)
    symmetry = decoder.symmetry if settings.symmetry else Symmetry.none(code)
    findings = Findings(decoder, symmetry, runner)
    degrees = [degree for part in settings.parts() for degree in part.root_degrees(code)]
    eligible = code.unknown[np.isin(code.bit_degrees[code.unknown], degrees)]
    candidates = np.intersect1d(eligible, symmetry.roots)
    roots = settings.chosen_bits(code, candidates)
    if not len(np.intersect1d(roots, eligible)):
        raise InputError(f"roots names no bit of the degrees that are searched, {sorted(set(degrees))}")
    by_degree = {
        d: each
        for d in sorted(set(degrees))
        if len(each := np.intersect1d(roots, eligible[code.bit_degrees[eligible] == d]))
    }
    facts = (_automatic if settings.automatic else _as_given)(findings, settings, by_degree)
    table, left_out = listing.listed(findings, settings.automatic)
    sampled = not np.isin(candidates, symmetry.images[roots]).all()
    if sampled:
        table["stands_for"] = listing.extrapolation(findings, table, roots, eligible)
    facts.update(
        decodings=findings.spent.decodings,
        failures=findings.spent.failures,
        cpu_seconds=findings.spent.cpu_seconds,
        group_order=symmetry.order,
        roots=len(roots),
        sampled_roots=sampled,
        orbits_left_out=left_out,
        progress=findings.curve(),
        listed=listing_digest(decoder, table["bits"]),
    )
    stamped(
        table, decoder, asdict(settings), search=facts, decodings=facts["decodings"], cpu_seconds=facts["cpu_seconds"]
    )
    if table.empty:
        _log.warning(nothing_found(table))
    return table


def listing_digest(decoder: Decoder, events: Any) -> str:
    """Identifies a list of events in any order, so that step 3 can tell whether it has a search's whole list."""
    return digest(decoder.describe(), decoder.code.usage(), len(events), sum(hash(tuple(each)) for each in events))


def _as_given(findings: Findings, settings: Settings, roots: dict[int, NDArray[np.int64]]) -> dict[str, Any]:
    decoder, runner = findings.decoder, findings.runner
    assert settings.budget
    seconds, decodings, impulses = settings.budget, settings.max_decodings or math.inf, 0.0
    spans: list[Span] = []
    for part in settings.parts():
        for degree in (degree for degree in part.root_degrees(decoder.code) if degree in roots):
            recipe = part.recipe(decoder.code, degree)
            probe = Pass(decoder, recipe, roots[degree], 128, settings.seed)
            cost = runner.once(probe.key, lambda probe=probe: probe(0, probe.size)).seconds / probe.size  # type: ignore[misc]
            impulses += probe.trees.count
            if (limit := min(seconds / cost, decodings, part.max_decodings or math.inf)) >= 1:
                spans.append(Pass(decoder, recipe, roots[degree], limit, settings.seed).span(cost))
                seconds, decodings = seconds - spans[-1].seconds, decodings - spans[-1].stop
    count, expected = sum(span.stop for span in spans), duration(sum(span.seconds for span in spans))
    capped = f" (an even sample of {impulses:.3g} impulses, capped by budget or max_decodings)" * (count < impulses)
    _log.info("search: %s decodings%s, expected to take %s of CPU time", f"{count:,}", capped, expected)
    # In tenths, for the curve of events against effort.
    for span in spans:
        step = span.job.batch * -(-len(span.starts()) // 10)
        parts = [Span(span.job, at, min(at + step, span.stop), span.frame_seconds) for at in range(0, span.stop, step)]
        for found in list(runner.run(parts)):
            if settings.grow or settings.codewords:
                findings.add(found)
            else:
                findings.spent += found
            findings.record("impulses")
    for number in range(6 if settings.grow or settings.codewords else 0):
        before = len(findings.near)
        extend(findings, settings, roots, 2.0, number)
        if number and findings.news(before) < QUIET:
            break
    return {"impulses": impulses, "complete": count == impulses, "saturated": None, "config": None}


def _automatic(findings: Findings, settings: Settings, roots: dict[int, NDArray[np.int64]]) -> dict[str, Any]:
    assert settings.budget
    most, frame = settings.max_decodings or math.inf, findings.decoder.seconds(1, 20)
    _log.info(
        "search: pilots choose the impulses at %d roots; expected: at most %s decodings and %s of CPU time",
        sum(map(len, roots.values())),
        f"{int(min(most, settings.budget / frame)):,}",
        duration(min(settings.budget, most * frame)),
    )
    tuner = Tuner(findings, settings, roots)
    # The first round tries every arm, and a few later ones can visit every root of a graph with no symmetry.
    seconds = min(settings.budget / 8, max(min(12_000 * frame, 1.5), 8 * frame * sum(map(len, roots.values()))))
    quiet = 0
    while (
        (quiet < 2 or tuner.rounds < 4)
        and (left := settings.budget - findings.spent.seconds) > seconds / 4
        and findings.spent.decodings < most / 1.2
    ):
        before = len(findings.near)
        tuner.round(min(seconds, left / 2), (most - findings.spent.decodings) / 2)
        extend(findings, settings, roots, min(seconds, left / 2) / 4, tuner.rounds)
        quiet = quiet + 1 if findings.news(before) < QUIET else 0
        seconds *= 1.7
    config = {"passes": [arm.config() for arm in tuner.best()], "grow": settings.grow, "codewords": settings.codewords}
    if quiet < 2:
        _log.info("search: the budget ran out while near events were still being found; raise search.budget")
    return {"saturated": quiet >= 2, "config": config}
