"""What Snakemake is about to do. It is asked by a rehearsal: its command line runs against an API that does nothing."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from unittest import mock

from errorfloor.errors import InputError

PRETENDING = ("dryrun", "touch")  # the executors that run no job


@dataclass(frozen=True)
class Mode:
    executes: bool = True
    whole: bool = True  # it runs everything, so that the summary is then up to date
    remote: bool = False

    @classmethod
    def of(cls, words: Sequence[str]) -> "Mode":
        from snakemake import cli  # it takes a second, which a job need not spend

        with contextlib.redirect_stderr(io.StringIO()) as said, mock.patch.object(cli, "SnakemakeApi") as api:
            try:
                parser, args = cli.parse_args(list(words))
                args.runtime_profile = None
                cli.args_to_api(args, parser)
            except SystemExit as stop:
                if not stop.code:  # it has printed its help or its version
                    raise
                raise InputError(f"Snakemake refuses its arguments: {said.getvalue().splitlines()[-1]}") from None
            except Exception as error:
                raise InputError(f"Snakemake refuses its arguments: {error}") from None

        call = api().__enter__().workflow().dag().execute_workflow.call_args
        executor = call and (call.kwargs.get("pseudo_executor") or call.kwargs["executor"])
        executes = executor not in (None, *PRETENDING)
        partial = set(args.targets) - {"all"} or args.until or args.omit_from
        remote = args.executor not in (None, "local", *PRETENDING)
        return cls(executes=executes, whole=executes and not partial, remote=remote)
