"""Step 1: choose the search that suits the channel and the settings, and stamp its table."""

import logging
from dataclasses import replace

import pandas as pd

from errorfloor.channels.channel import Channel
from errorfloor.codes.symmetry import Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import listing_digest
from errorfloor.searching.patterns import find_patterns
from errorfloor.searching.sets import find_sets
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner
from errorfloor.tables import stamped

_FINDERS = {"sets": find_sets, "patterns": find_patterns}
_log = logging.getLogger(__name__)


def find(decoder: Decoder, channel: Channel, settings: SearchSettings, runner: Runner) -> pd.DataFrame:
    """The table of `errorfloor.search`."""
    settings = settings.checked(decoder.code, channel)
    symmetry = _symmetry(decoder, settings)
    table, facts = _FINDERS[channel.event_kind](decoder, channel, symmetry, settings, runner)
    listed = listing_digest(decoder, channel.describe(), table["bits"])
    facts = replace(facts, group_order=symmetry.order, borrowed=symmetry.is_borrowed, listed=listed)
    if table.empty:
        _log.warning(facts.why_empty)
    more = {"search": facts.plain(), "decodings": facts.decodings, "cpu_seconds": facts.cpu_seconds}
    return stamped(table, decoder, channel, settings.describe(), **more)


def _symmetry(decoder: Decoder, settings: SearchSettings) -> Symmetry:
    if not settings.symmetry:
        return Symmetry.none(decoder.code.n)
    return decoder.likeness if settings.automatic else decoder.symmetry
