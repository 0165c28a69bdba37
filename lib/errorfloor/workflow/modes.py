"""Parsing Snakemake's arguments to learn what kind of run they ask for, before Snakemake is started."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass

from errorfloor.errors import InputError

NO_JOB_EXECUTORS = ("dryrun", "touch")  # Snakemake's executors that run no job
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
    """The kind of run that Snakemake's arguments ask for: whether jobs are run, where, and for which targets."""

    executes: bool = True  # whether jobs are run, unlike in a dry run or with an option such as --dag
    runs_everything: bool = True  # whether the whole workflow is run, so that the summary is up to date afterwards
    remote: bool = False  # whether the jobs go to a cluster
    targets: tuple[str, ...] = ()  # the rules and files that the arguments ask for

    @classmethod
    def of(cls, words: Sequence[str]) -> "Mode":
        """Return the kind of run that Snakemake's arguments `words` ask for, or raise `InputError` if invalid."""
        from snakemake.cli import parse_args  # this import takes a second, which other commands need not spend

        with contextlib.redirect_stderr(io.StringIO()) as error_output:
            try:
                _, args = parse_args(list(words))
            except SystemExit as stop:
                if not stop.code:  # Snakemake has printed its help or its version
                    raise
                raise InputError(
                    f"Snakemake refuses its arguments: {error_output.getvalue().splitlines()[-1]}; "
                    "see snakemake --help for those that it takes"
                ) from None
            except Exception as error:
                raise InputError(
                    f"Snakemake refuses its arguments: {error}; see snakemake --help for those that it takes"
                ) from None

        only_reports = args.report and not args.report_after_run
        runs_no_job = (
            only_reports or args.executor in NO_JOB_EXECUTORS or any(getattr(args, name) for name in OTHER_COMMANDS)
        )
        is_partial = set(args.targets) - {"all"} or args.until or args.omit_from
        return cls(
            executes=not runs_no_job,
            runs_everything=not (runs_no_job or is_partial),
            remote=args.executor not in (None, "local", *NO_JOB_EXECUTORS),
            targets=tuple(args.targets),
        )
