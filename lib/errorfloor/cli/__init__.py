"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from errorfloor import __version__
from errorfloor.cli import codes, design, options, runs
from errorfloor.errors import InputError

A_CODE = "a matrix file, or a name from the catalogue"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("errorfloor", description="Error floors of LDPC codes, to 1e-20 and below.")
    parser.add_argument("--version", action="version", version=f"errorfloor {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[..., int | None], text: str, **more: Any) -> argparse.ArgumentParser:
        each = commands.add_parser(action.__name__.rstrip("_"), help=text, description=text, **more)
        each.set_defaults(action=action)
        return each

    run = command(
        runs.run, "find a code's error events and estimate its error rate", epilog="What follows -- goes to Snakemake."
    )
    run.add_argument("file", nargs="?", metavar="FILE", help=A_CODE)
    run.add_argument("--config", metavar="FILE", help="a config, in place of a matrix")
    run.add_argument("--ebn0", type=float, nargs="+", metavar="DB", help="default: from the waterfall to about 1e-15")
    run.add_argument("--p", type=float, nargs="+", help="in place of --ebn0, on the other channels")
    run.add_argument("--precision", type=float, help="the relative standard error to reach (default: 0.1)")
    run.add_argument("--seed", type=int)
    run.add_argument("--out", metavar="DIR", help="the folder for the results (default: results)")
    run.add_argument("--slurm", action="store_true", help="run through Slurm, with the packaged profile")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own output")

    info = command(codes.info, "describe a matrix, and say how its file was read")
    convert = command(codes.convert, "write a code as an alist, a table of shifts or Matrix Market")
    sets = command(codes.enumerate_, "count or list every leafless elementary trapping set up to a size")
    improve = command(design.improve, "change a code, so that its floor under a decoder is lower")
    tune = command(design.tune, "find the settings of a decoder that give a code its lowest floor")
    for each in (info, convert, sets, improve, tune):
        each.add_argument("file", metavar="FILE", help=A_CODE)
    info.add_argument("--json", action="store_true")
    convert.add_argument("output", metavar="OUT", help="a new file, ending in .alist, .qc or .mtx")
    convert.add_argument("--to", choices=["alist", "shifts", "mtx"], help="the format, if the ending does not tell")
    sets.add_argument("-a", "--a", type=int, required=True, help="the most bits")
    sets.add_argument("-b", "--b", type=int, required=True, help="the most unsatisfied checks")
    sets.add_argument("--out", metavar="FILE", help="list the sets in a new .parquet or .csv file")
    improve.add_argument("--frozen", metavar="BITS", help="columns that must stay, numbered from 0, such as 0-19,40")
    improve.add_argument(
        "--keep-encoder",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="keep a triangular or dual-diagonal parity part",
    )
    tune.add_argument(
        "--vary",
        nargs="+",
        action="extend",
        required=True,
        metavar="KEY=VALUES",
        help="such as offset=0,0.5,1 or step=0.5:2:0.25",
    )
    for each in (improve, tune):
        each.add_argument("--ebn0", type=float, metavar="DB", help="the working point")
        each.add_argument("--p", type=float, help="in place of --ebn0, on the other channels")
        each.add_argument("--seed", type=int, default=1)
        each.add_argument("--out", metavar="DIR", help="the folder for the results; the same command resumes there")
    for each in (sets, improve, tune):
        each.add_argument("--budget", type=float, metavar="SECONDS", help="the nominal CPU time to spend")
    for each in (run, sets, improve, tune):
        each.add_argument("--cores", type=int, help="default: all")
    for each in (run, improve, tune):
        options.add(each, "the decoder", options.DECODER)
        options.add(each, "the channel", options.CHANNEL)
    for each in (run, info, convert, sets, improve, tune):
        options.add(each, "the matrix", options.MATRIX)

    command(runs.init, "write a commented config to start from").add_argument(
        "file", nargs="?", default="errorfloor.yaml"
    )
    catalogue = command(codes.catalogue, "list the standards' codes and the public matrices that are known by name")
    catalogue.add_argument("family", nargs="?", help="list each name that starts with this")
    replay = command(runs.replay, "draw a failure iteration by iteration, and export failures as test vectors")
    replay.add_argument("folder", metavar="DIR", help="results/<code>/<decoder>")
    replay.add_argument("--ebn0", type=float, metavar="DB")
    replay.add_argument("--p", type=float, help="in place of --ebn0, on the other channels")
    replay.add_argument("--frame", type=int, nargs="+", help="default: the listed failures at this point")
    replay.add_argument("--source", choices=["monte_carlo", "estimate"], default="monte_carlo")
    replay.add_argument("--decoder", metavar="PLUGIN", help="the plug-in that made the folder, if one did")
    replay.add_argument("--out", metavar="DIR", help="default: a folder inside the results")
    clean = command(runs.clean, "remove the stored work that no table of a results folder rests on")
    clean.add_argument("folder", nargs="?", default="results", metavar="DIR")
    clean.add_argument("--earlier", action="store_true", help="also remove the copies of replaced tables")
    clean.add_argument("--dry-run", action="store_true", help="only say how much it would remove")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    args = _parser().parse_args(words[:split], argparse.Namespace(snakemake=words[split + 1 :]))
    log, handler = logging.getLogger("errorfloor"), logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        if os.name != "posix":
            raise InputError("it runs on Linux and macOS; on Windows, use it under WSL")
        if getattr(args, "cores", None) is not None and args.cores < 1:
            raise InputError(f"--cores must be at least 1, not {args.cores}")
        status = int(args.action(args) or 0)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # such as `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"errorfloor: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        log.removeHandler(handler)
