"""The table of lower bounds and approximations of the frame error rate.

Each channel computes its own, from the trapping sets and codewords that the search found. The bounds serve as a check,
since an importance-sampling estimate below one of them is too low.
"""

import math
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from errorfloor.channels.channel import Channel, Spectrum
from errorfloor.codes.shapes import events_of, incidence
from errorfloor.decoding.decoder import Decoder
from errorfloor.events import SearchFacts
from errorfloor.tables import with_metadata

COLUMNS = ("sphere_packing_bound", "codeword_bound", "codeword_approximation", "q_approximation")
"""Every table of bounds has these columns. They are NaN on a channel that does not give them."""


def patterns_surely_fail(decoder: Decoder, channel: Channel, ranked: pd.DataFrame) -> bool:
    """Return whether the sets of flipped or erased bits that the table `ranked` lists are sure to make `decoder` fail.

    Three things must hold. The table was made for this code, decoder and channel. Such a set fixes the whole received
    frame, with nothing left random. And the decoder's outcome on it does not depend on the channel's error probability.
    """
    own_attrs = with_metadata(pd.DataFrame(), decoder, channel, {}).attrs
    is_own = all(ranked.attrs.get(key) == own_attrs[key] for key in ("fingerprint", "code", "decoder", "channel"))
    outcomes_are_fixed = channel.pattern_outcomes_are_fixed(decoder_ignores_scale=decoder.ignores_scale)
    return is_own and outcomes_are_fixed and channel.pattern_determines_frame(decoder.code)


def table(decoder: Decoder, channel: Channel, ranked: pd.DataFrame, points: Sequence[float]) -> pd.DataFrame:
    """Return a table of lower bounds and approximations of the frame error rate, computed with no decoding.

    It has a row for each of `points`, which are values of Eb/N0 or of the channel's error probability. `ranked` is the
    table that `errorfloor.rank` returns. Its codewords are used, and so is the amount of noise, or the number of
    flipped or erased bits, with which each of its error events makes the decoder fail.
    """
    code = decoder.code
    facts = SearchFacts.of(ranked)
    distances = ranked["d2"][~ranked["censored"].astype(bool)].to_numpy(float)
    failing: dict[int, int] = {}
    if patterns_surely_fail(decoder, channel, ranked) and not facts.borrowed:
        failing = Counter(distances.astype(int).tolist()) | Counter(dict(enumerate(facts.failing_patterns)))
    codewords = incidence(code, events_of(code, ranked[ranked["b"] == 0]))
    spectrum = Spectrum(codewords=codewords, distances=distances, failing_patterns=failing)
    columns = {**dict.fromkeys(COLUMNS, math.nan), **channel.bounds(code, list(points), spectrum)}
    return with_metadata(pd.DataFrame({channel.axis.column: list(points), **columns}), decoder, channel, {})
