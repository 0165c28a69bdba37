"""The subcommands that need no decoder: `info`, `convert`, `catalogue` and `enumerate`."""

import json
import os
import shlex
from argparse import Namespace
from typing import TYPE_CHECKING

from errorfloor.cli import options
from errorfloor.errors import InputError

if TYPE_CHECKING:
    from errorfloor.codes.code import Code


def code_from_flags(args: Namespace, *, warn: bool = True) -> "Code":
    """Load the code that the command line names, using the flags that say how to read and use its parity-check matrix.

    With `warn`, log any warnings about the code.
    """
    from errorfloor.codes.load import load_code

    code = load_code(args.file, **options.given(args, options.MATRIX))
    if warn:
        code.warn()
    return code


def require_new(path: str) -> None:
    """Raise `InputError` if anything exists at `path`, so that a command never writes over a file."""
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and is left as it is; give another name")


def info(args: Namespace) -> None:
    """Run `errorfloor info`: print the properties of a code and how its file was read, as lines of text or as JSON."""
    facts = code_from_flags(args, warn=False).info()
    if args.json:
        print(json.dumps(facts, indent=1))
        return
    facts |= {name: "unknown" for name in ("k", "rate") if facts[name] is None}
    notes = [("skipped", line) for line in facts.pop("skipped")]
    notes += [("warning", line) for line in facts.pop("warnings")]
    for name, value in [*facts.items(), *notes]:
        if isinstance(value, dict):
            value = ", ".join(f"{count} of degree {degree}" for degree, count in value.items())
        if value is not None or name == "girth":  # A graph without cycles has the girth "none".
            text = f"{value:.6g}" if isinstance(value, float) else "none" if value is None else value
            print(f"{name.replace('_', ' '):<14} {text}")


def convert(args: Namespace) -> None:
    """Run `errorfloor convert`: write a code to a new file in the chosen format.

    If the format cannot store some of the code's settings, such as its punctured bits, print the command-line flags
    that restore them when the file is read.
    """
    from errorfloor.codes.formats.writing import write_code

    require_new(args.output)
    code = code_from_flags(args)
    settings_not_in_file = write_code(code, args.output, args.to)
    print(f"Wrote {args.output}: n = {code.n}, m = {code.m}, fingerprint {code.fingerprint}; read as {code.origin}")
    if settings_not_in_file:
        flags = " ".join(f"--{key} {shlex.quote(str(value))}" for key, value in settings_not_in_file.items())
        print(f"The file cannot hold all of the code's settings. Read it with: {flags}")


def catalogue(args: Namespace) -> None:
    """Run `errorfloor catalogue`: print the codes that can be given by name."""
    from errorfloor.codes.listing import listing

    print(listing(args.family))


def enumerate_(args: Namespace) -> None:
    """Run `errorfloor enumerate`: print how many trapping sets each class (a,b) has, and with `--out` list them all."""
    from errorfloor.progress import log_to_stderr
    from errorfloor.searching.enumeration import enumerate_sets
    from errorfloor.tables import write_csv, write_table

    if args.out:
        require_new(args.out)
        if not args.out.endswith((".parquet", ".csv")):
            raise InputError(f"{args.out}: the name given to --out must end in .parquet or .csv")
    code = code_from_flags(args)
    with log_to_stderr("errorfloor.searching"):
        table = enumerate_sets(code, args.a, args.b, budget=args.budget, counts_only=not args.out, threads=args.cores)
    exact = table.attrs["search"]["exact"]
    if args.out:
        if args.out.endswith(".csv"):
            write_csv(table, args.out)
        else:
            write_table(table, args.out)
        table = table.groupby(["a", "b"], as_index=False).agg(
            multiplicity=("a", "size"), absorbing=("absorbing", "sum")
        )
    print(table.to_string(index=False) if len(table) else "There are none.")
    print(f"Complete up to ({exact['a']},{exact['b']}), for connected leafless elementary sets.")
