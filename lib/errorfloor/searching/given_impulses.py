"""Step 1 as the paper's section 3 describes it: decode the error impulses that the user's settings specify.

If the settings ask for it, the list of events is then grown by walks, and light codewords are added.
"""

import logging
import math
from dataclasses import replace
from functools import partial

from errorfloor.events import BOTH, SearchFacts
from errorfloor.progress import duration
from errorfloor.searching.extending import CODEWORD_SHARE, PIECE_SECONDS, Decimation, extend
from errorfloor.searching.findings import QUIET, Findings
from errorfloor.searching.passes import Pass
from errorfloor.searching.settings import RootsByDegree, SearchSettings
from errorfloor.shards import Span

PROBES = 128  # the number of impulses that are decoded first, to measure the cost of each kind of impulse
MILESTONES = 10  # the most points that each kind of impulse adds to the curve of events against effort
MAX_EXTENSIONS = 6  # the most rounds of growth: the shortest automatic search's, and two quiet rounds more
_log = logging.getLogger(__name__)


def search_as_given(findings: Findings, settings: SearchSettings, roots: RootsByDegree) -> SearchFacts:
    """Decode the error impulses that `settings` specify, at the bits `roots`, and add the resulting events to
    `findings`.

    If the settings ask for it, also grow the list and search for codewords. The result says how many impulses the
    settings call for, and whether the budget allowed all of them to be decoded.
    """
    spans, impulses = _plan_spans(findings, settings, roots)
    count = sum(span.stop for span in spans)
    expected = duration(sum(span.seconds for span in spans))
    note = (
        f" (an even sample of {impulses:.3g} impulses, capped by budget or max_decodings)" if count < impulses else ""
    )
    _log.info("search: %s decodings%s, expected to take %s of CPU time", f"{count:,}", note, expected)

    report = findings.runner.reporter("search")
    extends = settings.grow or settings.codewords
    for span in spans:
        for found in findings.runner.run(_split_span(span)):
            if extends:
                findings.add(found, BOTH)
            else:  # nothing needs the events' distances before step 2
                findings.met += found
            findings.record("impulses")
            report(findings.effort.decodings / count)
    if extends:
        _extend_until_quiet(findings, settings, roots)
    return SearchFacts(impulses=impulses, complete=count == impulses)


def _plan_spans(findings: Findings, settings: SearchSettings, roots: RootsByDegree) -> tuple[list[Span], float]:
    """Return the ranges of impulses to decode within the limits on time and decodings, and how many the settings call
    for.

    The passes of the settings are served in turn, each from the lowest degree of root up. Where not all impulses fit,
    an even sample of them is taken.
    """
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


def _split_span(span: Span) -> list[Span]:
    """Split a range of impulses that starts at 0 into at most `MILESTONES` consecutive ranges of whole batches."""
    step = span.job.batch * math.ceil(len(span.starts()) / MILESTONES)
    return [replace(span, start=at, stop=min(at + step, span.stop)) for at in range(0, span.stop, step)]


def _extend_until_quiet(findings: Findings, settings: SearchSettings, roots: RootsByDegree) -> None:
    """Run rounds of greedy walks and codeword searches, until a round adds little to the roughly estimated error rate.

    There are at least two rounds, and at most `MAX_EXTENSIONS`.
    """
    decimation = Decimation(findings, settings)
    for number in range(MAX_EXTENSIONS):
        start = findings.milestone()
        extend(findings, settings, roots, PIECE_SECONDS, number)
        decimation.round(CODEWORD_SHARE * PIECE_SECONDS, number)
        if number and findings.new_share(start) < QUIET:
            break
    decimation.finish()
