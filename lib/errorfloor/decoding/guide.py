"""The guide of a plug-in: a fast built-in decoder that does most of the decoding in place of a user's slow decoder.

A guide that agrees well with the plug-in runs the search (step 1) and the ranking (step 2), and fits the first sampling
density of step 3. The plug-in's own calls are then left for deciding which frames fail.
"""

from dataclasses import dataclass, replace

from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.matching import Match

# The least agreement (Cohen's kappa) at which a guide may search and rank in place of its plug-in. Two decoders that
# differ by one step of offset, or by two iterations, have about 0.8.
MIN_AGREEMENT = 0.7


@dataclass(frozen=True)
class Guide:
    """The built-in decoder that behaves most like a plug-in (a user's decoder), and how far it can replace the plug-in.

    However poorly the two agree, the surrogate decoder that steers step 3's splitting is modelled on the guide.
    """

    decoder: Decoder
    # Whether the guide agrees well enough to run the search, rank the events, and fit the first mixture.
    is_alike: bool
    # Whether the guide gave exactly the plug-in's words, so that its events and their distances need no check.
    is_exact: bool

    @classmethod
    def of(cls, target: Decoder, match: Match) -> "Guide":
        """Return the guide of the plug-in decoder `target`: a built-in decoder with the settings in `match`.

        The guide gets the plug-in's gain. A guide that the user named counts as alike, whatever its measured agreement.
        """
        decoder = Decoder(target.code, **replace(match.settings, gain=target.settings.gain).describe())
        # With the same group, both decoders sort error events into the same classes of equivalent events (orbits).
        decoder.approximate_symmetry = target.approximate_symmetry
        return cls(decoder, is_alike=bool(target.guide) or match.agreement >= MIN_AGREEMENT, is_exact=match.is_exact)

    def without_outer_code(self) -> "Guide":
        """Return a copy of this guide that counts a frame as failed even if an outer code would correct it."""
        return replace(self, decoder=self.decoder.without_outer_code())
