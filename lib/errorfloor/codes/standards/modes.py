"""The *modes* of each communication standard: the pairs of an LDPC code and a modulation that the standard defines.

A simulated channel takes its default constellation from the mode. The modes also show when the user has chosen a code
and a modulation that the standard does not use together.
"""

from typing import NamedTuple

from errorfloor.codes.standards import standards
from errorfloor.codes.standards.tables import table


class Mode(NamedTuple):
    """The constellation and the bit interleaver's column order that a standard sets for one code and one modulation."""

    # The name of a section of constellations.txt. It is None for uniform QAM and for the rings of DVB-S2.
    constellation: str | None = None
    radii: tuple[float, ...] = ()  # The radii of the outer rings, relative to that of the innermost ring.
    # The order in which DVB-S2's block interleaver reads its columns. It is empty if they are read from first to last.
    column_order: tuple[int, ...] = ()


Modes = dict[str, Mode]
"""The modes of one code, by the names of their modulations."""

# The modulations of the families in which every code has the same ones. 802.3an's is not implemented.
_OF_FAMILY = {
    "5G NR": "bpsk qpsk 16qam 64qam 256qam 1024qam",
    "DVB-T2": "qpsk 16qam 64qam 256qam",
    "802.16e": "qpsk 16qam 64qam",
    "802.3an": "",
    "802.3ca": "bpsk",
}
# The modulations of each rate in the tables of modulation and coding schemes. 802.11ac, ax and be use the codes of
# 802.11n, and add the constellations above 64 points.
_OF_RATE = {
    ("802.11n", "r12"): "bpsk qpsk 16qam",
    ("802.11n", "r23"): "64qam",
    ("802.11n", "r34"): "qpsk 16qam 64qam 256qam 1024qam 4096qam",
    ("802.11n", "r56"): "64qam 256qam 1024qam 4096qam",
    ("802.11ad", "r12"): "bpsk qpsk 16qam",
    ("802.11ad", "r58"): "bpsk qpsk 16qam 64qam",
    ("802.11ad", "r34"): "bpsk qpsk 16qam 64qam",
    ("802.11ad", "r1316"): "bpsk qpsk 16qam 64qam",
    ("DVB-T2", "r14"): "bpsk",  # This code carries only signalling.
}
_ATSC_SHORT = ("16qam", "64qam", "256qam")
_ATSC_LONG = (*_ATSC_SHORT, "1024qam", "4096qam")


def family_of(name: str) -> str:
    """Return the standard that a named code belongs to, such as "DVB-S2", or "" if no standard has that code."""
    return standards()[name].family if name in standards() else ""


def modes_of(name: str, family: str = "") -> Modes | None:
    """Return the modulations that a code's standard defines for it, or None if the standard leaves the modulation open.

    The result maps the name of each modulation to a `Mode`, which holds its constellation and its interleaver's column
    order. `family`, such as "5G NR", is needed only for a code without a name, such as one of the construction `5g`.

    >>> list(modes_of("dvb-s2-64800-r45"))
    ['qpsk', '16apsk', '32apsk', '64apsk']
    """
    family = family or family_of(name)
    rate = name.rpartition("-")[2]
    if family in ("DVB-S2", "DVB-S2X"):
        return {modulation: _dvb_s2_mode(items) for modulation, *items in table("dvb-s2-modes")[name]}
    if family == "ATSC 3.0":
        non_uniform = _ATSC_LONG if "-64800-" in name else _ATSC_SHORT
        return {"qpsk": Mode()} | {modulation: Mode(constellation=f"{modulation}-{rate}") for modulation in non_uniform}
    modulations = _OF_RATE.get((family, rate), _OF_FAMILY.get(family))
    return None if modulations is None else dict.fromkeys(modulations.split(), Mode())


def mode_of(name: str, modulation: str) -> Mode | None:
    """Return the constellation and the interleaver's column order that the standard of the code `name` prescribes.

    `modulation` is a name such as "16apsk". The result is None if the standard does not use it with that code.
    """
    return (modes_of(name) or {}).get(modulation)


def nominal_rate(name: str) -> float:
    """Return the code rate that the name of a code of DVB or ATSC holds, such as 3/4 for a name that ends in "-r34".

    For a short code of DVB-S2, this nominal rate can be above the true rate.

    >>> nominal_rate("dvb-s2x-64800-r90180")
    0.5
    """
    digits = name.rpartition("-r")[2]
    middle = len(digits) // 2
    return int(digits[:middle]) / int(digits[middle:])


def _dvb_s2_mode(items: list[str]) -> Mode:
    """Return the `Mode` that a line of dvb-s2-modes.txt describes, from its items of the form `key=value`."""
    facts = dict(item.split("=") for item in items)
    return Mode(
        constellation=facts.get("constellation"),
        radii=tuple(float(radius) for radius in facts["radii"].split(",")) if "radii" in facts else (),
        column_order=tuple(int(column) for column in facts.get("columns", "")),
    )
