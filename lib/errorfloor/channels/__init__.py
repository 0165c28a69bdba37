"""What the decoder is given, and how likely it is: Gaussian noise, flips, erasures and the reads of a flash cell."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from errorfloor.channels.channel import Channel
from errorfloor.channels.discrete import Erasures, Flash, Flips, Signs
from errorfloor.channels.gaussian import Gaussian
from errorfloor.errors import InputError, at, one_of

if TYPE_CHECKING:
    from errorfloor.decoding.decoder import Decoder

CHANNELS: dict[str, type[Channel]] = {each.name: each for each in (Gaussian, Flips, Erasures, Flash)}
Given = str | Mapping[str, Any] | Channel | None
"""A channel's name, or a mapping of `name` and its settings. None is `awgn`."""


def channel_of(given: Given, decoder: "Decoder") -> Channel:
    """The channel as this decoder sees it."""
    if isinstance(given, Signs):  # as another decoder saw it
        given = given.inner
    if not isinstance(given, Channel):
        settings = dict(given) if isinstance(given, Mapping) else {"name": given or "awgn"}
        kind = CHANNELS[one_of("channel", settings.pop("name", None), CHANNELS)]
        known = [field.name for field in fields(kind)] or ["(it has none)"]
        with at(f"channel {kind.name}"):
            given = kind(**{one_of("setting", key, known): value for key, value in settings.items()})
    if given.erases and not decoder.engine.fills_erasures:
        raise InputError("channel bec needs sum-product or min-sum, since other decoders cannot leave a bit erased")
    return Signs(given) if decoder.engine.takes_signs and not given.counts_flips else given
