"""The paper's search: the impulses that the settings name."""

import logging
import math
from dataclasses import replace
from functools import partial

from errorfloor.events import BOTH, SearchFacts
from errorfloor.progress import duration
from errorfloor.searching.extending import CODEWORDS, PIECE_SECONDS, Decimation, extend
from errorfloor.searching.findings import QUIET, Findings
from errorfloor.searching.passes import Pass
from errorfloor.searching.settings import Roots, SearchSettings
from errorfloor.shards import Span

PROBES = 128  # impulses that tell the cost of a recipe
MILESTONES = 10  # of a recipe, for the curve of events against effort
MAX_EXTENSIONS = 6  # as many as the shortest automatic search that may be followed by two quiet rounds
_log = logging.getLogger(__name__)


def search_as_given(findings: Findings, settings: SearchSettings, roots: Roots) -> SearchFacts:
    spans, impulses = _planned(findings, settings, roots)
    count = sum(span.stop for span in spans)
    expected = duration(sum(span.seconds for span in spans))
    note = (
        f" (an even sample of {impulses:.3g} impulses, capped by budget or max_decodings)" if count < impulses else ""
    )
    _log.info("search: %s decodings%s, expected to take %s of CPU time", f"{count:,}", note, expected)

    report = findings.runner.reporter("search")
    extends = settings.grow or settings.codewords
    for span in spans:
        for found in findings.runner.run(_in_parts(span)):
            if extends:
                findings.add(found, BOTH)
            else:  # nothing needs their distances yet
                findings.met += found
            findings.record("impulses")
            report(findings.effort.decodings / count)
    if extends:
        _extend_until_quiet(findings, settings, roots)
    return SearchFacts(impulses=impulses, complete=count == impulses)


def _planned(findings: Findings, settings: SearchSettings, roots: Roots) -> tuple[list[Span], float]:
    """The impulses that the limits leave room for, from the lowest degree up; and how many the settings call for."""
    decoder = findings.decoder
    seconds_left = settings.seconds
    decodings_left = settings.decodings
    spans = []
    impulses = 0.0
    for part in settings.parts():
        for degree in filter(roots.__contains__, part.root_degrees(decoder.code)):
            recipe = part.recipe(decoder.code, degree)
            probe = Pass(decoder=decoder, recipe=recipe, roots=roots[degree], limit=PROBES, seed=settings.seed)
            cost = findings.runner.once(probe.key, partial(probe, 0, probe.size)).effort.seconds / probe.size
            impulses += probe.trees.count
            limit = min(seconds_left / cost, decodings_left, part.decodings)
            if limit >= 1:
                span = replace(probe, limit=limit).span(cost)
                spans.append(span)
                seconds_left -= span.seconds
                decodings_left -= span.stop
    return spans, impulses


def _in_parts(span: Span) -> list[Span]:
    step = span.job.batch * math.ceil(len(span.starts()) / MILESTONES)
    return [replace(span, start=at, stop=min(at + step, span.stop)) for at in range(0, span.stop, step)]


def _extend_until_quiet(findings: Findings, settings: SearchSettings, roots: Roots) -> None:
    decimation = Decimation(findings, settings)
    for number in range(MAX_EXTENSIONS):
        start = findings.milestone()
        extend(findings, settings, roots, PIECE_SECONDS, number)
        decimation.round(CODEWORDS * PIECE_SECONDS, number)
        if number and findings.new_share(start) < QUIET:
            break
    decimation.finish()
