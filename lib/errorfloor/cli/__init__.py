"""The command `errorfloor`: its entry point, which runs a subcommand and turns errors into exit statuses.

The module `parser` defines the subcommands and their flags. Each subcommand imports the library only when it runs, so
that `--help` answers at once.
"""

import argparse
import logging
import os
import sys
from collections.abc import Sequence

from errorfloor.cli.parser import build_parser
from errorfloor.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command `errorfloor` with these arguments, or by default the process's own, and return its exit status.

    The status is 0 on success, 2 after bad input or a file error, 130 after Ctrl-C, and 141 if the reader of the output
    has closed the pipe. The subcommand `run` returns the workflow's status.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    # For `run`, the words after "--" are passed on to Snakemake.
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    args = build_parser().parse_args(words[:split], argparse.Namespace(snakemake=words[split + 1 :]))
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
    except BrokenPipeError:  # The reader has gone, as with `| head`. The rest of the output is discarded.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"errorfloor: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        log.removeHandler(handler)
