"""What the arguments for Snakemake ask of it. The command line must know that before Snakemake starts."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass

from errorfloor.errors import InputError

PRETENDING = ("dryrun", "touch")  # the executors that run no job
# With any of these options, Snakemake runs no job. pyproject.toml bounds its version, since a later one may have more.
OTHER_COMMANDS = (
    *("dryrun", "touch", "lint", "list_target_rules", "list_rules", "print_compilation", "containerize"),
    *("generate_unit_tests", "dag", "rulegraph", "filegraph", "d3dag", "unlock", "cleanup_metadata"),
    *("conda_cleanup_envs", "conda_create_envs_only", "list_conda_envs", "cleanup_shadow", "container_cleanup_images"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked", "summary", "detailed_summary"),
    *("archive", "delete_all_output", "delete_temp_output"),
)


@dataclass(frozen=True)
class Mode:
    executes: bool = True
    whole: bool = True  # it runs everything, so that the summary is then up to date
    remote: bool = False
    targets: tuple[str, ...] = ()

    @classmethod
    def of(cls, words: Sequence[str]) -> "Mode":
        from snakemake.cli import parse_args  # it takes a second, which other commands need not spend

        with contextlib.redirect_stderr(io.StringIO()) as said:
            try:
                _, args = parse_args(list(words))
            except SystemExit as stop:
                if not stop.code:  # it has printed its help or its version
                    raise
                raise InputError(f"Snakemake refuses its arguments: {said.getvalue().splitlines()[-1]}") from None
            except Exception as error:
                raise InputError(f"Snakemake refuses its arguments: {error}") from None

        only_reports = args.report and not args.report_after_run
        is_other = only_reports or args.executor in PRETENDING or any(getattr(args, name) for name in OTHER_COMMANDS)
        is_partial = set(args.targets) - {"all"} or args.until or args.omit_from
        return cls(
            executes=not is_other,
            whole=not (is_other or is_partial),
            remote=args.executor not in (None, "local", *PRETENDING),
            targets=tuple(args.targets),
        )
