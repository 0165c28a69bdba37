"""The entry point of step 1 (the paper's section 3): run the search that suits the channel and the settings."""

import logging
from dataclasses import replace

import pandas as pd

from errorfloor.channels.channel import Channel
from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import listing_digest
from errorfloor.searching.patterns import find_patterns
from errorfloor.searching.settings import SearchSettings
from errorfloor.searching.trapping_sets import find_sets
from errorfloor.shards import Runner
from errorfloor.tables import with_metadata

_FINDERS = {"sets": find_sets, "patterns": find_patterns}
_log = logging.getLogger(__name__)


def find(decoder: Decoder, channel: Channel, settings: SearchSettings, runner: Runner) -> pd.DataFrame:
    """Search for the decoder's error events on this channel, and return them as a table with one event in each row.

    The events are trapping sets or, where bits are only flipped or erased, the smallest patterns that fail. The table's
    `attrs` record the decoder, the channel, the settings and how the search went. `errorfloor.search` returns it.
    """
    settings = settings.checked(decoder.code, channel)
    symmetry = _symmetry(decoder, settings)
    table, facts = _FINDERS[channel.event_kind](decoder, channel, symmetry, settings, runner)
    listed = listing_digest(decoder, channel.describe(), table["bits"])
    facts = replace(facts, group_order=symmetry.order, borrowed=symmetry.is_approximate, listed=listed)
    if table.empty:
        _log.warning(facts.why_empty)
    more = {"search": facts.plain(), "decodings": facts.decodings, "cpu_seconds": facts.cpu_seconds}
    return with_metadata(table, decoder, channel, settings.describe(), **more)


def _symmetry(decoder: Decoder, settings: SearchSettings) -> Symmetry:
    """Return the group of bit permutations that the search uses to avoid repeating work on equivalent events.

    An automatic search may use an approximate symmetry, while given impulses use only the decoder's exact one. The
    group is trivial if the settings turn `symmetry` off.
    """
    if not settings.symmetry:
        return Symmetry.none(decoder.code.n)
    return decoder.approximate_symmetry if settings.automatic else decoder.symmetry
