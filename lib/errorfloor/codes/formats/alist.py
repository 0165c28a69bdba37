"""Read MacKay's alist format for sparse matrices.

An alist gives the two sizes, the largest degree of each side of the Tanner graph, and the degree of every node. Then
come its two halves: the neighbours of each node of the first side (usually the bits), and those of each node of the
second. Each edge thus appears twice.
"""

from itertools import permutations

import numpy as np

from errorfloor.arrays import Integers
from errorfloor.codes.formats.reading import Hints, Reading
from errorfloor.codes.formats.table import Table
from errorfloor.codes.graph import check_size, from_ones
from errorfloor.errors import InputError


def looks_like_alist(table: Table) -> bool:
    """Return whether the table's first three rows look like the start of an alist: sizes, largest degrees, and degrees.

    The answer is true for a damaged alist too, so that its fault is reported and it is not mistaken for another format.
    """
    if len(table) < 3 or len(table[0]) not in (2, 3) or len(table[1]) != 2:
        return False
    if table.lengths.max() <= len(table[0]) and table.part(1).is_rectangle:
        return False
    degrees = table[2]
    repeats = len(np.unique(degrees)) < len(degrees)  # a list of indices has none
    return bool((repeats and len(degrees) > 2) or (len(degrees) == table[0][0] and degrees.max() <= table[1][0]))


def read(table: Table, hints: Hints) -> list[Reading]:
    """Parse an alist file, whose numbers are in `table`, or raise an `InputError` if it is malformed.

    Return a list with one `Reading`, which holds the parity-check matrix and says how the file was read. An alist
    describes one kind of node and then the other. The first kind is taken to be the bits, unless it has fewer nodes
    than the second. The user's setting `hints.orientation` overrides that rule.
    """
    table.require_single_numbers()
    first, second = _sizes(table)
    numbers = table.numbers[len(table[0]) :]
    lines = table.lines[table.rows[len(table[0]) :]]
    degrees = _degrees(table, numbers, lines, first, second)
    body = 2 + len(degrees)
    entries, entry_lines = _entries(numbers[body:], lines[body:], degrees, table.lines[-1])
    owners = np.repeat(np.r_[:first, :second], degrees)
    _require_agreement(entries, owners, entry_lines, first, second)

    edges = len(entries) // 2
    matrix = from_ones(entries[:edges] - 1, owners[:edges], second, first)
    how = "alist, columns first" + (", as is usual; it is square" if first == second else "")
    if hints.orientation == "checks-first" or (hints.orientation is None and first < second):
        why = "as orientation says" if hints.orientation else "since it lists its shorter side first (orientation)"
        matrix = matrix.T
        how = f"alist, rows first; transposed, {why}"
    return [Reading(matrix, how, {"format": "alist"})]


def _sizes(table: Table) -> tuple[int, int]:
    """Return the numbers of nodes on the two sides of the graph, in the order of the alist's first line.

    A third number on that line is the size of the field, and must be 2.
    """
    top = table.lines[0]
    if len(table[0]) not in (2, 3):
        raise InputError(f"line {top}: an alist starts with its two sizes, not {len(table[0])} numbers")
    first, second, *field = table[0].tolist()
    if field and field[0] != 2:
        raise InputError(f"line {top}: the code is non-binary, over GF({field[0]}); only binary codes work")
    check_size(second, first)
    return first, second


def _degrees(table: Table, numbers: Integers, lines: Integers, first: int, second: int) -> Integers:
    """Check and return the node degrees that an alist file lists for both sides of the Tanner graph, in file order.

    `first` and `second` are the numbers of nodes on the two sides. `numbers` holds all the file's numbers after its
    first line, and so starts with the largest degree of each side. `lines` has the line number of each of them, for the
    message of an `InputError`.
    """
    for line, length, size in zip(table.lines[2:4], table.lengths[2:4], (first, second), strict=False):
        if (length != size and len(table) == 4 + first + second) or length > size:
            raise InputError(
                f"line {line} has {length} degrees, but line {table.lines[0]} announces {size}; "
                "correct the size or the list of degrees"
            )
    end = 2 + first + second
    if len(numbers) < end:
        raise InputError(
            f"line {table.lines[-1]}: the alist is cut short in its {first} + {second} degrees; "
            "get a complete copy of the file"
        )
    degrees = numbers[2:end]
    largest = np.repeat(np.minimum(numbers[:2], [second, first]), [first, second])
    if len(wrong := np.flatnonzero((degrees < 0) | (degrees > largest))):
        at = wrong[0]
        raise InputError(
            f"line {lines[2 + at]}: degree {degrees[at]} is not from 0 to the largest, {largest[at]}; "
            "correct it, or the largest degree in the header"
        )
    edges = int(degrees[:first].sum())
    check_size(second, first, edges)
    if edges != degrees[first:].sum():
        raise InputError(
            f"line {lines[end - 1]}: the degrees of the two sides add up to {edges} and {degrees[first:].sum()}; "
            "correct the degrees so that the sums agree"
        )
    return degrees


def _require_agreement(entries: Integers, owners: Integers, lines: Integers, first: int, second: int) -> None:
    """Raise an `InputError` unless the two halves of an alist list the same edges, each once and within range.

    `entries` holds the neighbour indices of both halves, from 1. For each entry, `owners` has the node (from 0) whose
    list it is in, and `lines` its line number. `first` and `second` are the numbers of nodes on the two sides.
    """
    edges = len(entries) // 2
    limit = np.repeat([second, first], edges)
    if len(wrong := np.flatnonzero((entries < 1) | (entries > limit))):
        at = wrong[0]
        raise InputError(f"line {lines[at]}: index {entries[at]} is out of range; they run from 1 to {limit[at]}")
    keys = np.r_[owners[:edges] * second + entries[:edges] - 1, (entries[edges:] - 1) * second + owners[edges:]]
    one_half, other_half = np.sort(keys.reshape(2, edges))
    if np.array_equal(one_half, other_half) and np.diff(one_half).all():
        return
    for own, other in permutations([slice(edges), slice(edges, None)]):
        repeated = np.setdiff1d(np.arange(edges), np.unique(keys[own], return_index=True)[1])
        if len(repeated):
            raise InputError(
                f"line {lines[own][repeated[0]]}: index {entries[own][repeated[0]]} is listed twice; "
                "list each index once"
            )
        if len(wrong := np.flatnonzero(~np.isin(keys[own], keys[other]))):
            at = wrong[0]
            raise InputError(
                f"line {lines[own][at]}: the two halves disagree: list {owners[own][at] + 1} names "
                f"{entries[own][at]}, whose own list does not name {owners[own][at] + 1}; correct one of the two lists"
            )


def _entries(numbers: Integers, lines: Integers, degrees: Integers, last_line: int) -> tuple[Integers, Integers]:
    """Return the indices in an alist's neighbour lists, from 1 and without padding, and the line number of each.

    `numbers` and `lines` cover the part of the file after the `degrees`. A file that counts from 0 without padding is
    recognised and converted. If the lists do not match the degrees, raise an `InputError`, which names `last_line` when
    no single list is at fault.
    """
    expected = int(degrees.sum())
    listed = numbers != 0
    if len(numbers) == expected and not listed.all() and numbers.max() < len(degrees):
        zeros = np.count_nonzero(~listed)
        half = int(np.searchsorted(np.cumsum(degrees), expected // 2)) + 1
        if zeros == degrees[0] + degrees[min(half, len(degrees) - 1)]:
            return numbers + 1, lines  # numbered from 0
    numbers = numbers[listed]
    lines = lines[listed]
    line_numbers, counts = np.unique(lines, return_counts=True)
    wanted = degrees[degrees > 0]
    if len(counts) == len(wanted) and len(wrong := np.flatnonzero(counts != wanted)):
        at = wrong[0]
        cut = "the alist is cut short: " if at == len(wanted) - 1 and counts[at] < wanted[at] else ""
        raise InputError(
            f"line {line_numbers[at]}: {cut}it lists {counts[at]} indices, but its degree is {wanted[at]}; "
            "check that list and its degree"
        )
    if len(numbers) != expected:
        fault = "is cut short" if len(numbers) < expected else "runs on too long"
        raise InputError(
            f"line {last_line}: the alist {fault}: its degrees call for {expected} indices in {len(wanted)} lists, "
            f"and it has {len(numbers)} in {len(counts)}; check that the file holds one whole alist"
        )
    return numbers, lines
