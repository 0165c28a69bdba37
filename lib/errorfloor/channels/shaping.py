"""The choice of the constellation that a modulation's name, such as "16qam", means for a given code.

DVB-S2, DVB-S2X and ATSC 3.0 define different points for different code rates. A *mode* is a pair of a code and a
modulation that a standard defines.
"""

from typing import TYPE_CHECKING

from errorfloor.channels.constellations import QAM_BITS, S2X_APSK, Labelling
from errorfloor.codes.code import Code
from errorfloor.codes.standards import standards
from errorfloor.codes.standards.modes import mode_of, nominal_rate
from errorfloor.errors import InputError

if TYPE_CHECKING:
    from errorfloor.channels.modulated import Modulated

SHAPINGS = ("standard", "none")
ALTERNATING = ("5G NR", "DVB-T2", "ATSC 3.0")  # These standards give QAM's bits to I and Q in turn.
# The codes for which DVB-S2 defines APSK ring radii. Any other code takes the radii of the nearest rate.
_WITH_S2_RADII = {
    "16apsk": [f"dvb-s2-64800-{rate}" for rate in ("r23", "r34", "r45", "r56", "r89", "r910")],
    "32apsk": [f"dvb-s2-64800-{rate}" for rate in ("r34", "r45", "r56", "r89", "r910")],
}

Choice = tuple[str | None, tuple[float, ...] | None]
"""A constellation, as the values of the channel settings `shaping` and `radii`. At most one of the two is not None."""


def labelling_of(family: str) -> Labelling:
    """Return how the standard named `family`, such as "5G NR", divides the bits of a square QAM symbol between I and Q.

    "alternating" gives the bits to I and Q in turn. "halves" gives the first half to I and the second half to Q.
    """
    return "alternating" if family in ALTERNATING else "halves"


def shaping_and_radii(channel: "Modulated", code: Code) -> Choice:
    """Choose the constellation on which `channel` sends `code`, and return it as a pair (code name, ring radii).

    The pair is (name, None) for the points that a standard tabulates for its code of that name, and (None, radii) for
    APSK with those ring radii. It is (None, None) for uniform QAM, PAM, PSK and a user's own points. A standard's code
    gets that standard's constellation, unless the settings of `channel` ask for another.
    """
    modulation = channel.modulation
    if channel.shaping is not None and channel.shaping not in SHAPINGS:
        return _requested_choice(channel, channel.shaping)
    if not isinstance(modulation, str) or channel.radii:
        return None, channel.radii
    # A QAM bit order (`labelling`) without `shaping` selects uniform QAM. This keeps the meaning of saved settings that
    # have no `shaping`.
    is_uniform = channel.shaping is None and modulation in QAM_BITS and channel.labelling is not None
    if channel.shaping == "none" or is_uniform:
        if modulation in S2X_APSK:
            raise InputError(
                f"{modulation} exists only as DVB-S2X shapes it, so shaping cannot be none; "
                "leave shaping out, or choose another modulation"
            )
    elif mode_of(code.link.name, modulation):
        return _standard_choice(code.link.name, modulation)
    if modulation in S2X_APSK:
        return _nearest_rate_choice([name for name in standards() if mode_of(name, modulation)], modulation, code)
    if modulation in _WITH_S2_RADII:
        return _nearest_rate_choice(_WITH_S2_RADII[modulation], modulation, code)
    return None, None


def _requested_choice(channel: "Modulated", name: str) -> Choice:
    """Return the constellation that a standard prescribes for its code `name` with the modulation of `channel`.

    The result is (`name`, None) if the standard tabulates the points, (None, ring radii) for DVB-S2's APSK, and
    (None, None) for plain QAM or PSK. Raise `InputError` if the standard does not use that modulation with that code,
    or if the user also gave `channel` explicit points or radii.
    """
    if not isinstance(channel.modulation, str) or channel.radii:
        raise InputError(
            f"shaping takes the constellation of {name}, so it cannot go with radii or your own points; "
            "to keep those, leave shaping out"
        )
    if mode_of(name, channel.modulation) is None:
        raise InputError(f"shaping: {name} has no mode on {channel.modulation}; name a code that has one")
    return _standard_choice(name, channel.modulation)


def _standard_choice(name: str, modulation: str) -> Choice:
    """Return the constellation that a standard prescribes for its code `name` with `modulation`, such as "16apsk".

    The result is (`name`, None) if the standard tabulates the points, which can then be looked up by that name. It is
    (None, ring radii) for DVB-S2's APSK, and (None, None) for plain QAM or PSK.
    """
    mode = mode_of(name, modulation)
    assert mode
    return (name, None) if mode.constellation else (None, mode.radii or None)


def _nearest_rate_choice(names: list[str], modulation: str, code: Code) -> Choice:
    """Choose a constellation for `code` by borrowing that of the standard code, among `names`, of the closest rate.

    This is needed because the points of an APSK `modulation` depend on the code rate. The result is (that code's name,
    None) if its standard tabulates the points, or (None, ring radii) for DVB-S2's APSK.
    """
    rate = nominal_rate(code.link.name) if code.link.family.startswith("DVB-S2") else code.rate
    nearest = min(names, key=lambda name: abs(nominal_rate(name) - rate))
    return _standard_choice(nearest, modulation)
