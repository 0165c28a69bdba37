"""Reading the tables that define the standards' LDPC codes from the text files in this folder.

Each text file cites the tables that it holds, and explains its own layout. The module also defines `Built`, which holds
the parity-check matrix that is made from such a table, with details such as the punctured bits.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from errorfloor.codes.code import Link


class Bch(NamedTuple):
    """This record holds the parameters of the outer BCH code that protects an LDPC code's information bits."""

    corrects: int  # The number t of bit errors that the BCH code corrects.
    parity_bits: int  # The number of the LDPC code's information bits that are parity bits of the BCH code.


class Built(NamedTuple):
    """The parity-check matrix of a standard's code, with what the standard adds, such as which bits are punctured."""

    matrix: Any  # The sparse parity-check matrix, with the shape (checks, bits).
    usage: dict[str, Any]  # Keyword arguments of `Code`, such as `punctured` and `counted`.
    bch: Bch | None = None  # The standard's outer code, which is applied only if the user asks for it.
    link: Link = Link()  # The code's standard, and the starts and lengths of its transmissions.

    @classmethod
    def systematic(cls, matrix: Any, **usage: Any) -> "Built":
        """Return a `Built` for the m × n parity-check `matrix` of a code whose first n − m bits carry the information.

        Only errors in those bits count toward error rates. `usage` holds further keyword arguments for the class
        `Code`, such as `punctured`.
        """
        return cls(matrix, {"counted": f"0-{matrix.shape[1] - matrix.shape[0] - 1}", **usage})


@cache
def table(standard: str) -> dict[str, list[list[str]]]:
    """Read the data file `<standard>.txt`, and return a dictionary from the name of each section to its lines.

    A section starts with its name in square brackets. Each line is split into items at white space, and comments are
    left out.
    """
    sections: dict[str, list[list[str]]] = {}
    for line in Path(__file__).with_name(f"{standard}.txt").read_text("utf-8").splitlines():
        if line.startswith("["):
            lines = sections[line[1:-1]] = []
        elif line and not line.startswith("#"):
            lines.append(line.split())
    return sections


def blocks(standard: str, section: str) -> list[list[list[int]]]:
    """Return a section of a standard's data file as a table of shifts, indexed by block row and block column.

    Each line of the section is a block row, with items of the form `column:numbers`. A cell of the result is the list
    of those numbers, or [] for a zero block.
    """
    rows = [dict(item.split(":") for item in line) for line in table(standard)[section]]
    columns = [str(column) for column in range(1 + max(int(column) for row in rows for column in row))]
    return [[list(map(int, row[column].split(","))) if column in row else [] for column in columns] for row in rows]
