"""The list of named codes that `errorfloor catalogue` prints: codes of standards, and matrices to download."""

import textwrap
from collections.abc import Iterable
from itertools import groupby

from errorfloor.codes.load import catalogue, nearest_names
from errorfloor.codes.standards import ieee, nr, standards
from errorfloor.codes.standards.tables import table
from errorfloor.errors import InputError


def listing(start: str | None = None) -> str:
    """Return the text that lists the catalogue of named codes.

    By default the text summarises each family of codes. With `start`, it has one line for each name that begins with
    that prefix, with the source of the code.
    """
    entries = catalogue()
    if start is not None:
        if not (names := [name for name in entries if name.startswith(start.lower())]):
            raise InputError(f"no name in the catalogue starts with {start}{nearest_names(start)}")
        return "\n".join(f"{name:<22} {entries[name]['credit']}" for name in names)
    summaries = {
        "5G NR": f"5g-bg1-zZ and 5g-bg2-zZ, such as 5g-bg1-z384 and 5g-bg2-z10, for Z in {_comma_separated(nr.SIZES)}. "
        "The construction 5g makes a code from k and the bits sent.",
        "DVB-S2X": _names_by_length("dvb-s2x"),
        "DVB-T2": _names_by_length("dvb-t2"),
        "ATSC 3.0": "atsc3-N-rR15, such as atsc3-64800-r715, for N in 16200, 64800 and R from 2 to 13, of 15",
        "802.16e": f"802.16e-N-R, such as 802.16e-2304-r12, for N in {_comma_separated(ieee.WIMAX_LENGTHS)} "
        f"and R in {_comma_separated(table('802.16e'))}",
        "802.3an": "802.3an. The matrix that release 0.1.0 gave this name is 802.3an-aff3ct, below.",
    }
    lines = []
    for family, group in groupby(standards(), lambda name: entries[name]["family"]):
        names = list(group)
        lines.append(f"{family} ({entries[names[-1]]['credit']}; built offline)")
        text = summaries.get(family, " ".join(names))
        lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    lines.append("Public matrices (downloaded once)")
    lines += [f"  {name:<19} {entry['credit']}" for name, entry in entries.items() if name not in standards()]
    return "\n".join(lines)


def _names_by_length(family: str) -> str:
    """Return a summary of the names of the codes that begin with `family`, such as "dvb-t2", grouped by code length.

    Each length gives a phrase such as "dvb-t2-64800-R for R in r12, r35".
    """
    names = (name.rsplit("-", 1) for name in standards() if name.startswith(f"{family}-"))
    groups = groupby(names, lambda parts: parts[0])
    return "; ".join(f"{start}-R for R in {_comma_separated(rate for _, rate in group)}" for start, group in groups)


def _comma_separated(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))
