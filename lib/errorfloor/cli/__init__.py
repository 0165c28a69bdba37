"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import argparse
import logging
import os
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Sequence

from errorfloor import __version__
from errorfloor.cli import codes, design, devices, options, runs
from errorfloor.errors import InputError

A_CODE = "a matrix file, or a name from the catalogue"
POINTS_AS_P = "in place of --ebn0, on the channels whose points are given as p"


def _add_code(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=A_CODE)


def _add_effort(parser: ArgumentParser) -> None:
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="the nominal CPU time to spend")
    parser.add_argument("--cores", type=int, help="default: all")


def _add_study(parser: ArgumentParser) -> None:
    options.add(parser, "the decoder", options.DECODER)
    options.add(parser, "the channel", options.CHANNEL)
    options.add(parser, "the matrix", options.MATRIX)


def _add_design(parser: ArgumentParser) -> None:
    parser.add_argument("--ebn0", type=float, metavar="DB", help="the working point")
    parser.add_argument("--p", type=float, help=POINTS_AS_P)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", metavar="DIR", help="the folder for the results; the same command resumes there")
    _add_effort(parser)
    _add_study(parser)


def _run(parser: ArgumentParser) -> None:
    parser.epilog = "What follows -- goes to Snakemake."
    parser.add_argument("file", nargs="?", metavar="FILE", help=A_CODE)
    parser.add_argument("--config", metavar="FILE", help="a config, in place of a matrix")
    parser.add_argument(
        "--ebn0", type=float, nargs="+", metavar="DB", help="default: from the waterfall to about 1e-15"
    )
    parser.add_argument("--p", type=float, nargs="+", help=POINTS_AS_P)
    parser.add_argument("--esn0", type=float, nargs="+", metavar="DB", help="in place of --ebn0: the points as Es/N0")
    parser.add_argument("--precision", type=float, help="the relative standard error to reach (default: 0.1)")
    parser.add_argument(
        "--budget", type=float, metavar="SECONDS", help="the most nominal CPU time for each point (default: 360)"
    )
    parser.add_argument(
        "--search-budget", type=float, metavar="SECONDS", help="the most nominal CPU time for the search"
    )
    parser.add_argument("--name", help="of the decoder's folder and curve (default: its settings)")
    parser.add_argument(
        "--time", type=float, metavar="SECONDS", help="stop refining after about so long; the same command goes on"
    )
    parser.add_argument("--lengths", metavar="FILE", help="stop where an earlier run did, by its lengths.yaml")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--out", metavar="DIR", help="the folder for the results (default: results)")
    parser.add_argument("--slurm", action="store_true", help="run through Slurm, with the packaged profile")
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's own output")
    parser.add_argument("--cores", type=int, help="default: all")
    _add_study(parser)


def _info(parser: ArgumentParser) -> None:
    _add_code(parser)
    parser.add_argument("--json", action="store_true")
    options.add(parser, "the matrix", options.MATRIX)


def _convert(parser: ArgumentParser) -> None:
    _add_code(parser)
    parser.add_argument("output", metavar="OUT", help="a new file, ending in .alist, .qc or .mtx")
    parser.add_argument("--to", choices=["alist", "shifts", "mtx"], help="the format, if the ending does not tell")
    options.add(parser, "the matrix", options.MATRIX)


def _enumerate(parser: ArgumentParser) -> None:
    _add_code(parser)
    parser.add_argument("-a", "--a", type=int, required=True, help="the most bits")
    parser.add_argument("-b", "--b", type=int, required=True, help="the most unsatisfied checks")
    parser.add_argument("--out", metavar="FILE", help="list the sets in a new .parquet or .csv file")
    _add_effort(parser)
    options.add(parser, "the matrix", options.MATRIX)


def _improve(parser: ArgumentParser) -> None:
    _add_code(parser)
    parser.add_argument("--frozen", metavar="BITS", help="columns that must stay, numbered from 0, such as 0-19,40")
    parser.add_argument(
        "--keep-encoder",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="keep a triangular or dual-diagonal parity part",
    )
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="independent searches, of which the best wins"
    )
    _add_design(parser)


def _tune(parser: ArgumentParser) -> None:
    _add_code(parser)
    parser.add_argument(
        "--vary",
        nargs="+",
        action="extend",
        required=True,
        metavar="KEY=VALUES",
        help="such as offset=0,0.5,1 or step=0.5:2:0.25",
    )
    _add_design(parser)


def _vectors(parser: ArgumentParser) -> None:
    parser.epilog = "The flags of the decoder describe the model: a decoder that is like the device."
    parser.add_argument("file", nargs="?", metavar="FILE", help=A_CODE)
    parser.add_argument("--ebn0", type=float, nargs="+", metavar="DB")
    parser.add_argument("--p", type=float, nargs="+", help=POINTS_AS_P)
    parser.add_argument(
        "--count", type=float, default=20_000, metavar="N", help="frames at each point (default: 20000)"
    )
    parser.add_argument(
        "--after", nargs=2, metavar=("DIR", "ANSWERS"), help="in place of FILE: an earlier batch, to aim this one by"
    )
    parser.add_argument("--out", default="vectors", metavar="DIR", help="a new folder (default: vectors)")
    kinds = ["npy", "txt", "hex"]
    parser.add_argument(
        "--formats", nargs="+", choices=kinds, default=kinds, help="default: all; npy is always written"
    )
    parser.add_argument("--seed", type=int, default=1)
    _add_effort(parser)
    _add_study(parser)


def _score(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the one that `errorfloor vectors` wrote")
    parser.add_argument(
        "answers", metavar="ANSWERS", help="a file with the device's word, or pass or fail, for each frame"
    )
    parser.add_argument("--precision", type=float, default=0.1, help="the relative standard error that is ok (0.1)")
    parser.add_argument("--out", metavar="DIR", help="the folder for the results (default: one inside DIR)")
    parser.add_argument("--cores", type=int, help="default: all")


def _init(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="errorfloor.yaml")


def _catalogue(parser: ArgumentParser) -> None:
    parser.add_argument("family", nargs="?", help="list each name that starts with this")


def _replay(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="results/<code>/<decoder>, or a folder of vectors or of their score"
    )
    parser.add_argument("--ebn0", type=float, metavar="DB")
    parser.add_argument("--p", type=float, help=POINTS_AS_P)
    parser.add_argument("--frame", type=int, nargs="+", help="default: the listed failures at this point")
    parser.add_argument("--source", choices=["monte_carlo", "estimate"], default="monte_carlo")
    parser.add_argument("--decoder", metavar="PLUGIN", help="the plug-in that made the folder, if one did")
    parser.add_argument("--out", metavar="DIR", help="default: a folder inside the results")


def _clean(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default="results", metavar="DIR")
    parser.add_argument("--earlier", action="store_true", help="also remove the copies of replaced tables")
    parser.add_argument("--dry-run", action="store_true", help="only say how much it would remove")


# What each command does, what adds its arguments, and its line of help
COMMANDS: list[tuple[Callable[..., int | None], Callable[[ArgumentParser], None], str]] = [
    (runs.run, _run, "find a code's error events and estimate its error rate"),
    (codes.info, _info, "describe a matrix, and say how its file was read"),
    (codes.convert, _convert, "write a code as an alist, a table of shifts or Matrix Market"),
    (codes.enumerate_, _enumerate, "count or list every leafless elementary trapping set up to a size"),
    (design.improve, _improve, "change a code, so that its floor under a decoder is lower"),
    (design.tune, _tune, "find the settings of a decoder that give a code its lowest floor"),
    (devices.vectors, _vectors, "write frames for a simulator, an FPGA or a chip to decode"),
    (devices.score, _score, "give the error rate of a device from its answers to those frames"),
    (runs.init, _init, "write a commented config to start from"),
    (codes.catalogue, _catalogue, "list the standards' codes and the public matrices that are known by name"),
    (runs.replay, _replay, "draw a failure iteration by iteration, and export failures as test vectors"),
    (runs.clean, _clean, "remove the stored work that no table of a results folder rests on"),
]


def _parser() -> ArgumentParser:
    parser = ArgumentParser("errorfloor", description="Error floors of LDPC codes, to 1e-20 and below.")
    parser.add_argument("--version", action="version", version=f"errorfloor {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for action, add_arguments, text in COMMANDS:
        command = commands.add_parser(action.__name__.rstrip("_"), help=text, description=text)
        command.set_defaults(action=action)
        add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    args = _parser().parse_args(words[:split], argparse.Namespace(snakemake=words[split + 1 :]))
    log = logging.getLogger("errorfloor")
    handler = logging.StreamHandler()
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
