"""The search for trapping sets in section 3 of Cole et al. (2006), with error impulses that the user specifies.

An error impulse is a noiseless frame in which a few neighbouring bits are made strongly wrong. The search decodes each,
and records the set of bits on which the decoder fails. If the settings ask for it, more sets are then found by dropping
and adding bits of the known ones, and low-weight codewords are added.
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
    """Search for trapping sets by decoding the error impulses that `settings` specify, and add them to `findings`.

    An impulse is a noiseless frame in which a starting bit and a few bits near it in the Tanner graph are made strongly
    wrong. `roots` lists the starting bits by degree. If the settings ask for it, also add and drop bits of the sets
    found, and search for codewords. The result says how many impulses the settings call for, and whether the limits on
    time and decodings allowed all of them to be decoded.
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
    """Choose which error impulses (test frames with a few strongly wrong bits) the search for trapping sets decodes.

    Each impulse is built around one bit, and `roots` lists those bits by degree. Return the chosen impulses, as ranges
    of frames to decode, and the number of impulses that `settings` call for. If the limits in `settings` on time and
    decodings do not allow them all, only a sample is chosen.
    """
    # If `settings` describe several searches, they use up the limits in order, each starting with the bits of lowest
    # degree. Where not all impulses of a degree fit, an evenly spread sample of them is taken.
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
    """Split the decoding of frames 0 to `span.stop` − 1 into at most `MILESTONES` consecutive ranges of frames.

    The search records its progress after each range.
    """
    # The cuts are at multiples of `span.job.batch`, the number of frames that are decoded together.
    step = span.job.batch * math.ceil(len(span.starts()) / MILESTONES)
    return [replace(span, start=at, stop=min(at + step, span.stop)) for at in range(0, span.stop, step)]


def _extend_until_quiet(findings: Findings, settings: SearchSettings, roots: RootsByDegree) -> None:
    """Add trapping sets and codewords to `findings` in rounds, until a round hardly raises the predicted error floor.

    If `settings.grow` is true, a round makes new sets by greedily adding and dropping bits, starting from known sets
    and from single bits in `roots`. If `settings.codewords` is true, it searches for codewords of low weight. There
    are at least two rounds, and at most `MAX_EXTENSIONS`.
    """
    # The floor is predicted only roughly, from the sets in `findings`.
    decimation = Decimation(findings, settings)
    for number in range(MAX_EXTENSIONS):
        start = findings.milestone()
        extend(findings, settings, roots, PIECE_SECONDS, number)
        decimation.round(CODEWORD_SHARE * PIECE_SECONDS, number)
        if number and findings.new_share(start) < QUIET:
            break
    decimation.finish()
