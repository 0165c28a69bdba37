"""The function `construct`, which builds a `Code` from the name of a construction and its parameters."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

from errorfloor.codes import algebraic, protographs, random_constructions
from errorfloor.codes.bits import BitSet
from errorfloor.codes.code import Code
from errorfloor.codes.load import load_base
from errorfloor.codes.standards import nr
from errorfloor.codes.standards.tables import Built
from errorfloor.codes.usage import code_with_usage
from errorfloor.errors import InputError, at, one_of

CONSTRUCTIONS: dict[str, Callable[..., Any]] = {
    "quasi-cyclic": algebraic.quasi_cyclic,
    "lifted": protographs.lifted,
    "5g": nr.rate_matched,
    "tanner": algebraic.tanner,
    "margulis": algebraic.margulis,
    "ramanujan": algebraic.ramanujan,
    "takeshita": algebraic.takeshita,
    "repetition": algebraic.repetition,
    "peg": random_constructions.peg,
    "random": random_constructions.random,
}


def base_file(parameters: Mapping[str, Any]) -> str | None:
    """Return the file name in the parameter `base` of a construction, or None if `base` is absent or is a matrix."""
    base = parameters.get("base")
    return os.fspath(base) if isinstance(base, str | os.PathLike) else None


def _lifted_from_file(file: str, parameters: Mapping[str, Any]) -> tuple[Built, list[str]]:
    """Read a protograph's base matrix from a file, and lift it by calling `protographs.lifted` with `parameters`.

    Return two things: a record of the parity-check matrix and its punctured bits, and a list of warnings about the
    file. The punctured bits are all copies of the base matrix's columns that the file marks as punctured.
    """
    with at(f"base {file}"):
        base = load_base(file)
    matrix = protographs.lifted(**{**parameters, "base": base.counts})
    lifting = matrix.shape[1] // base.counts.shape[1]
    punctured = [f"{column * lifting}-{(column + 1) * lifting - 1}" for column in base.punctured]
    return Built(matrix, {"punctured": punctured} if punctured else {}), list(base.warnings)


def construct(
    name: str,
    *,
    punctured: BitSet = None,
    shortened: BitSet = None,
    counted: BitSet = None,
    rate: float | str | None = None,
    corrects: int | None = None,
    repeated: BitSet = None,
    **parameters: Any,
) -> Code:
    """Build a `Code` by a named construction, and return it.

    A list of bits holds numbers and inclusive ranges, counted from 0, as in "0-19, 40". The construction `5g`, and
    `lifted` with a base matrix from a file, may have such lists of their own. A list given here replaces the
    construction's, unless it includes the word `own`, as in "own, 40", which adds bit 40 to it. Under "Constructions",
    a value in brackets after a parameter is its default.

    Args:
        name: `quasi-cyclic`, `lifted`, `5g`, `peg`, `random`, `tanner`, `margulis`, `ramanujan`, `takeshita` or
            `repetition`.
        punctured: The list of the bits that are not sent. The default is the construction's own, or none.
        shortened: The list of the bits that are known to be 0. The default is the construction's own, or none.
        counted: The list of the bits whose errors can put a frame in error. The default is the information bits for
            `5g`, and otherwise all bits.
        rate: The code rate that Eb/N0 is computed with, as a number or a fraction such as "223/255". By default it is
            k / (bits sent).
        corrects: The number of wrong counted bits that an outer code corrects in a frame, by default 0.
        repeated: The list of the bits that are sent again, once for each time that the list names them. The default is
            the construction's own, or none.
        **parameters: The parameters of the construction, which follow.

    Constructions:
        quasi-cyclic: `shifts` is a table whose cells are a shift, a list of shifts, or −1 for a zero block. `lifting`
            is the size of a circulant.
        lifted: A protograph with shifts of high girth. `base` gives the number of edges in each block, as a list of
            rows or the name of a file. `lifting` is the number of copies of each node. `fixed` is a table of shifts to
            keep, with −1 for none (by default all are free). `girth` is the least girth allowed (by default the highest
            from 6 to 16 that is reached). `seed` (1) seeds the choice of shifts.
        5g: One code block of 5G NR, with `k` bits including its CRC, sent as `n` bits in the redundancy version `rv`
            (0). For several transmissions, `n` and `rv` may be lists. `base_graph` is 1 or 2 (by default the standard's
            choice). `ncb` limits the circular buffer to that many bits (by default there is no limit).
        peg: Progressive edge growth, with `n` bits and `m` checks. `degree` (3) is the degree of all bits, or a mapping
            from degrees to shares of the bits. `check_degree` caps the degree of the checks (by default there is no
            cap). `seed` (1) seeds the random choices.
        random: A random graph with `n`, `m`, `degree` (3) and `seed` (1) as for `peg`. Cycles of length 4 are removed
            where possible, unless `four_cycles` (False) is true.
        tanner: Tanner's (155,64) code, which has no parameters.
        margulis: Margulis's code over SL₂(q), for a prime `q` (11) from 5 to 47. The default has 2640 bits.
        ramanujan: Rosenthal and Vontobel's code over PGL₂(q), for `q` (17) of 13, 17 or 37. `p` (5) must be 5. The
            default has 4896 bits.
        takeshita: A (3,6)-regular code of `n` bits from the permutation polynomial `f1` x + `f2` x². The coefficients
            have defaults if `n` is 504, 1008, 8192 or 16384.
        repetition: The repetition code of `n` bits.

    >>> code = construct("tanner")
    >>> code.n, code.k
    (155, 64)
    """
    build = CONSTRUCTIONS[one_of("construction", name, CONSTRUCTIONS)]
    known = inspect.signature(build).parameters
    with at(f"construction {name}"):
        for key in parameters:
            one_of("parameter", key, list(known) or ["(it has none)"])
        required = [key for key, parameter in known.items() if parameter.default is parameter.empty]
        if missing := [key for key in required if key not in parameters]:
            raise InputError(f"it needs {' and '.join(missing)}")
        file = base_file(parameters)
        made, warnings = (build(**parameters), []) if file is None else _lifted_from_file(file, parameters)
    matrix, usage, _, link = made if isinstance(made, Built) else Built(matrix=made, usage={})
    given: dict[str, Any] = {
        "punctured": punctured,
        "shortened": shortened,
        "counted": counted,
        "repeated": repeated,
        "rate": rate,
        "corrects": corrects,
    }
    if parameters.get("check_degree") is not None and random_constructions.has_four_cycles(matrix):
        warnings.append("Under check_degree, the last edges closed cycles of length 4. Another seed may avoid them.")
    return code_with_usage(matrix, usage, given, origin=f"construction {name}", warnings=warnings, link=link)
