"""The LDPC codes of communication standards, by name. They are built offline from the standards' own tables."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from errorfloor.codes.standards import broadcast, ccsds, ieee, nr
from errorfloor.codes.standards.tables import Built, table


class Standard(NamedTuple):
    """This record describes one named code of a standard, without building its matrix yet."""

    family: str  # The standard that the code belongs to, such as "DVB-S2".
    build: Callable[[], Built]  # A function that builds the matrix, and says how the standard uses its bits.


# The document that defines each family of codes.
FAMILIES = {
    "5G NR": "3GPP TS 38.212",
    "DVB-S2": "ETSI EN 302 307-1",
    "DVB-S2X": "ETSI EN 302 307-2",
    "DVB-T2": "ETSI EN 302 755",
    "ATSC 3.0": "ATSC A/322",
    "802.11n": "IEEE 802.11n",
    "802.11ad": "IEEE 802.11ad",
    "802.16e": "IEEE 802.16e",
    "802.3an": "IEEE 802.3an",
    "802.3ca": "IEEE 802.3ca",
    "CCSDS": "CCSDS 231.0-B and 131.0-B",
}


@cache
def standards() -> dict[str, Standard]:
    """Return all built-in codes of communication standards, keyed by names such as "802.11n-648-r12".

    Each value names the code's standard, and has a function that builds its parity-check matrix.
    """
    builders: dict[str, dict[str, Callable[[], Built]]] = {
        "5G NR": {f"5g-bg{graph}-z{z}": partial(nr.whole_graph, graph, z) for graph in (1, 2) for z in nr.SIZES},
        "DVB-S2": broadcast.dvb_s2(),
        "DVB-S2X": broadcast.dvb_s2x(),
        "DVB-T2": broadcast.dvb_t2(),
        "ATSC 3.0": broadcast.atsc3(),
        "802.11n": {f"802.11n-{key}": partial(ieee.wifi, key) for key in table("802.11n")},
        "802.11ad": {f"802.11ad-{key}": partial(ieee.wigig, key) for key in table("802.11ad")},
        "802.16e": {
            f"802.16e-{n}-{rate}": partial(ieee.wimax, n, rate) for n in ieee.WIMAX_LENGTHS for rate in table("802.16e")
        },
        "802.3an": {"802.3an": ieee.ethernet},
        "802.3ca": {"802.3ca": ieee.optical},
        "CCSDS": {
            **{f"ccsds-{n}": partial(ccsds.telecommand, n) for n in (128, 256, 512)},
            **{f"ccsds-ar4ja-{k}-{r}": partial(ccsds.ar4ja, k, r) for k in (1024, 4096, 16384) for r in ccsds.RATES},
            "ccsds-ar4ja-1024": partial(ccsds.ar4ja, 1024, "r12"),
            "ccsds-c2": ccsds.c2,
            "ccsds-c2-8160": ccsds.c2_as_sent,
        },
    }
    return {name: Standard(family, build) for family, codes in builders.items() for name, build in codes.items()}
