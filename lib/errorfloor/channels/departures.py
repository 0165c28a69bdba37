"""Warnings that a code from a standard, such as DVB-S2, is not modulated or interleaved as that standard prescribes.

The warnings change no result. They tell the user that the simulated error rates are not those of the standard's own
transmission scheme.
"""

import re
from typing import TYPE_CHECKING

import numpy as np

from errorfloor.channels.constellations import QAM_BITS, Constellation, constellation, shaped_constellation
from errorfloor.channels.shaping import labelling_of
from errorfloor.codes.code import Code
from errorfloor.codes.standards.interleavers import MOST_S2_COLUMNS, column_order_of
from errorfloor.codes.standards.modes import Mode, Modes, family_of, mode_of, modes_of

if TYPE_CHECKING:
    from errorfloor.channels.modulated import Modulated

# The bits that DVB-S2X punctures in a code for very low SNR (EN 302 307-2, table 19a).
VERY_LOW_SNR_PUNCTURING = {"dvb-s2x-64800-r29": "14400-62985:15"}
# A user's point may be this far from the standard's, at a mean symbol energy of 1. That lets a table be rounded to two
# decimals.
POINT_TOLERANCE = 0.015


def departures_from_standard(channel: "Modulated", code: Code) -> list[str]:
    """Return a warning for each way in which the channel's settings differ from the code's standard.

    A code that belongs to no standard is compared with the standard whose interleaver the channel names, if any.
    """
    name = code.link.name
    if not code.link.family and isinstance(channel.interleaver, str):
        name = channel.interleaver
    family = code.link.family or family_of(name)
    modes = modes_of(name, family)
    if modes is None:
        return []
    if not _is_a_mode(channel, modes):
        return [_mode_warning(channel, name or "its codes", family, modes)]
    sentences = (
        _constellation_warning(channel, name, modes),
        _points_warning(channel, name or "its codes", family, modes),
        _labelling_warning(channel, family),
        _column_order_warning(channel, name),
        _interleaver_warning(channel, family),
        _puncturing_warning(code),
    )
    return [sentence for sentence in sentences if sentence]


def _point_count(modulation: str) -> int:
    """Return the number of constellation points of a named modulation, such as 16 for "16qam"."""
    digits = re.match(r"\d+", modulation)
    return int(digits[0]) if digits else {"bpsk": 2, "qpsk": 4}[modulation]


def _is_a_mode(channel: "Modulated", modes: Modes) -> bool:
    """Return whether the channel's modulation is among `modes`, the modulations that a standard allows for a code.

    A constellation that the user gave point by point counts if one of those modulations has as many points.
    """
    if isinstance(channel.modulation, str):
        return ("qpsk" if channel.modulation == "4qam" else channel.modulation) in modes
    return len(channel.modulation) in map(_point_count, modes)


def _mode_warning(channel: "Modulated", name: str, family: str, modes: Modes) -> str:
    """Return the warning that the standard `family` does not send the code `name` on the channel's modulation."""
    modulation = channel.modulation if isinstance(channel.modulation, str) else f"{len(channel.modulation)} points"
    advice = f"For a mode of the standard, set modulation to {' or '.join(modes)}."
    return f"{family} has no mode that sends {name} on {modulation}, so the results are not those of the standard. " + (
        advice if modes else "Its own modulation is not built in."
    )


def _constellation_warning(channel: "Modulated", name: str, modes: Modes) -> str | None:
    """Return a warning if the channel's constellation is not the one that the standard uses for the code `name`.

    This applies to a modulation that is given by name, such as "16apsk", whose points may depend on the code. `modes`
    maps each such name to the standard's constellation for this code. The result is None if there is no difference.
    """
    modulation = channel.modulation
    if not isinstance(modulation, str) or modulation not in modes:
        return None
    standard = modes[modulation]
    sent = mode_of(channel.shaping, modulation) if channel.shaping else Mode(radii=channel.radii or ())
    assert sent
    if (sent.constellation, sent.radii) == (standard.constellation, standard.radii):
        return None
    if channel.shaping:
        instead = f"the constellation of {channel.shaping}"
    elif channel.radii:
        instead = f"DVB-S2's rings with the radii {', '.join(f'{radius:g}' for radius in channel.radii)}"
    else:
        instead = "uniform QAM"
    return (
        f"The standard sends {name} on another {modulation} constellation, and these results are for {instead}. "
        f"For the standard's own, set shaping to {name}{' and leave radii out' if channel.radii else ''}."
    )


def _points_warning(channel: "Modulated", name: str, family: str, modes: Modes) -> str | None:
    """Return a warning if a constellation that the user gave point by point is none of the standard's, or else None.

    `family` is the standard's name, and `modes` holds the constellations that it uses for the code called `name`.
    """
    if isinstance(channel.modulation, str):
        return None
    candidates = [modulation for modulation in modes if _point_count(modulation) == len(channel.modulation)]
    for modulation in candidates:
        mode = modes[modulation]
        if mode.constellation:
            standard = shaped_constellation(mode.constellation, mode.radii)
        else:
            standard = constellation(modulation, labelling_of(family), mode.radii)
        if _are_equivalent(channel.constellation, standard):
            return None
    return (
        f"The given points or their labels are not those on which {family} sends {name}, so the results are not those "
        f"of the standard. For the standard's own, set modulation to {' or '.join(candidates)}."
    )


def _are_equivalent(one: Constellation, other: Constellation) -> bool:
    """Return whether two constellations of equal size have the same point for each label, to within 0.015.

    One of them may be rotated or mirrored, or have the same bits inverted in every label, since none of that changes an
    error rate.
    """
    points = one.symbols
    labels = np.arange(len(points))
    inverted = other.symbols[labels[:, None] ^ labels]  # a row for each choice of bits to invert
    variants = np.concatenate([inverted, inverted.conj()])
    best_angles = np.angle(variants.conj() @ points)
    errors = np.abs(variants * np.exp(1j * best_angles)[:, None] - points)
    return bool(errors.max(axis=1).min() <= POINT_TOLERANCE)


def _labelling_warning(channel: "Modulated", family: str) -> str | None:
    """Return a warning if the channel assigns a QAM symbol's bits to the I and Q axes otherwise than the standard does.

    `family` is the standard's name. The result is None if they agree, or if the modulation is not evenly spaced QAM of
    more than 4 points.
    """
    standard = labelling_of(family)
    if channel.shaping or QAM_BITS.get(str(channel.modulation), 0) <= 2 or channel.labelling == standard:
        return None
    return f"{family} labels QAM in another way than {channel.labelling}. For its own way, set labelling to {standard}."


def _column_order_warning(channel: "Modulated", name: str) -> str | None:
    """Return a warning if the columns of a DVB block interleaver are read out in another order than the standard's.

    `name` names a DVB code and its interleaver. The result is None if the order is the standard's, or if the channel
    uses another interleaver.
    """
    standard_order = column_order_of(name, channel.constellation.bits)
    if channel.interleaver != name or (not channel.column_order and len(standard_order) <= MOST_S2_COLUMNS):
        return None
    rising = tuple(range(channel.constellation.bits))
    standard, used = ("".join(map(str, order or rising)) for order in (standard_order, channel.column_order))
    if standard == used:
        return None
    return (
        f"The standard reads the columns of {name} in the order {standard}, and these results are for the order "
        f"{used}. For the standard's order, set column_order to {list(standard_order or rising)}."
    )


def _interleaver_warning(channel: "Modulated", family: str) -> str | None:
    """Return a warning if an 802.16e code is sent with over 2 bits a symbol and no interleaver, and otherwise None."""
    if family != "802.16e" or channel.interleaver != "none" or channel.constellation.bits <= 2:
        return None
    return "802.16e interleaves its bits, and that interleaver is not built in. To use it, set interleaver to its file."


def _puncturing_warning(code: Code) -> str | None:
    """Return a warning if DVB-S2X sends this code only punctured and the code has no punctured bits, or else None."""
    punctured = VERY_LOW_SNR_PUNCTURING.get(code.link.name)
    if punctured is None or len(code.punctured):
        return None
    return f'DVB-S2X sends {code.link.name} only with parity bits punctured. For that, set punctured to "{punctured}".'
