"""The *guide*: a fast built-in decoder that does most of the decoding in place of a slow one that the user supplies.

If the two agree well, the guide is used to find the trapping sets, to rank them, and to fit the first
importance-sampling density. The user's decoder (the *plug-in*) is then needed only to decide which sampled frames fail.
"""

from dataclasses import dataclass, replace

from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.matching import Match

# The least agreement (Cohen's kappa) at which a guide may search and rank in place of its plug-in. Two decoders that
# differ by one step of offset, or by two iterations, have about 0.8.
MIN_AGREEMENT = 0.7


@dataclass(frozen=True)
class Guide:
    """The fast built-in decoder that behaves most like a slow one that the user supplies, and how well the two agree.

    The agreement decides how much of the work the built-in decoder may do in place of the user's.
    """

    # However poorly it agrees with the plug-in, this is the model for the fast integer decoder (the surrogate) that
    # steers the multilevel splitting in the estimate.
    decoder: Decoder
    # Whether the guide agrees well enough to run the search, rank the events, and fit the first mixture.
    is_alike: bool
    # Whether the guide gave exactly the plug-in's words, so that its events and their distances need no check.
    is_exact: bool

    @classmethod
    def of(cls, target: Decoder, match: Match) -> "Guide":
        """Return a fast built-in decoder that imitates the user's own decoder `target`, with how well the two agree.

        `match` has the built-in decoder's settings and the measured agreement. The factor from channel outputs to LLRs
        is copied from `target`. If the user chose the built-in decoder, it is taken to agree well, whatever was
        measured.
        """
        decoder = Decoder(target.code, **replace(match.settings, gain=target.settings.gain).describe())
        # With the same group, both decoders sort error events into the same classes of equivalent events (orbits).
        decoder.approximate_symmetry = target.approximate_symmetry
        return cls(decoder, is_alike=bool(target.guide) or match.agreement >= MIN_AGREEMENT, is_exact=match.is_exact)

    def without_outer_code(self) -> "Guide":
        """Return a copy whose decoder counts a frame as failed even if an outer code would correct its wrong bits."""
        return replace(self, decoder=self.decoder.without_outer_code())
