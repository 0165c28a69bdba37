"""The commands that make or use a results folder."""

import os
import sys
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from errorfloor.cli import options
from errorfloor.cli.codes import code_of, require_new
from errorfloor.errors import InputError, at


def init(args: Namespace) -> None:
    from errorfloor.files import write_text
    from errorfloor.workflow import HOME

    require_new(args.file)
    write_text(args.file, (HOME / "config" / "template.yaml").read_text("utf-8"))
    print(f"Wrote {args.file}. Edit it, then: errorfloor run --config {args.file}")


def _from_config(args: Namespace) -> dict[str, Any]:
    from errorfloor.workflow import config

    for name in options.given(args, options.MATRIX | options.DECODER | options.CHANNEL):
        raise InputError(
            f"with --config, {name} belongs in the config, under its {'decoder' if name in options.DECODER else 'code'}"
        )
    if args.name is not None:
        raise InputError("with --config, a decoder's name is its key under decoders, so leave --name out")
    given = config.read(args.config)
    with at(args.config):
        given = config.checked(given)
        if "paper" in given and any(_settings_of_codes(args).values()):
            raise InputError("the paper's points, precision and budgets are set under paper.curves, and not by a flag")
    return given


def _is_config(file: str) -> bool:
    from errorfloor.workflow import config

    with suppress(InputError):
        return file.endswith((".yaml", ".yml")) and bool(config.checked(config.read(file)))
    return False


def _from_flags(args: Namespace) -> dict[str, Any]:
    """Each matrix file, decoder and channel gets a folder of its own."""
    from errorfloor.codes.load import catalogue_name
    from errorfloor.design.sweeps import changed, label
    from errorfloor.workflow.history import free_name

    if not os.path.isfile(args.file) and catalogue_name(args.file):
        name = args.file
        source = {"catalogue": args.file}
    else:
        if _is_config(args.file):
            raise InputError(f"{args.file}: it is a config, and not a matrix; run it with --config {args.file}")
        code = code_of(args, warn=False)
        source = {"file": args.file}
        print(f"{args.file}: n = {code.n}, k = {code.k}; read as {code.origin}", file=sys.stderr)
        name = free_name(Path(args.out or "results"), Path(args.file), os.path.abspath(args.file), code.fingerprint)
    entry = {**source, **options.given(args, options.MATRIX), **options.channel(args)}
    flags = options.given(args, options.DECODER)
    shown = {key: Path(value).name if key == "decoder" else value for key, value in flags.items()}
    decoder = ", ".join(filter(None, [label(shown) or "bp", label(options.channel_in_short(args))]))
    name_of_decoder = decoder[:120] if args.name is None else args.name
    return {"codes": {name: entry}, "decoders": {name_of_decoder: changed({}, flags)}}


def _settings_of_codes(args: Namespace) -> dict[str, dict[str, Any]]:
    """Return what the flags set for every code: its points, and keys of its sections `search` and `estimate`."""
    flags = {
        "points": {"ebn0": args.ebn0, "esn0": args.esn0, "p": args.p},
        "search": {"budget": args.search_budget},
        "estimate": {"precision": args.precision, "budget": args.budget},
    }
    return {part: {key: value for key, value in given.items() if value is not None} for part, given in flags.items()}


def run(args: Namespace) -> int:
    if (args.file is None) == (args.config is None):
        raise InputError("give a matrix FILE or --config FILE, and not both")
    started = time.time()
    from errorfloor.workflow import config, launch

    given = _from_config(args) if args.config else _from_flags(args)
    if args.seed is not None:
        given["seed"] = args.seed
    if args.time is not None:
        given["time"] = args.time
    if given.get("time"):
        given["started"] = started
    if args.lengths:
        given["lengths"] = config.lengths_in(args.lengths)
    sections = _settings_of_codes(args)
    points = sections.pop("points")
    for entry in given["codes"].values():
        if points.keys() & {"ebn0", "esn0"}:  # either replaces both of the config's
            entry |= {"ebn0": None, "esn0": None}
        entry |= points
        entry |= {name: {**(entry.get(name) or {}), **settings} for name, settings in sections.items() if settings}
    results = Path(args.out or given.get("results", "results"))
    named = args.config or "the command line"
    return launch.run(given, named, results, args.cores, args.slurm, args.verbose, args.snakemake)


def replay(args: Namespace) -> None:
    from errorfloor.devices import folder as devices
    from errorfloor.workflow.replays import replay_folder

    folder = Path(args.folder)
    if devices.is_ours(folder):
        written = devices.replay_frames(folder, args.frame, Path(args.out) if args.out else None)
    else:
        point = {"ebn0": args.ebn0, "p": args.p}
        written = replay_folder(folder, args.source, **point, frames=args.frame, out=args.out, plugin=args.decoder)
    for path in written:
        print(path)


def clean(args: Namespace) -> None:
    from errorfloor.workflow import cleaning

    print(cleaning.clean(Path(args.folder), earlier=args.earlier, dry=args.dry_run))
