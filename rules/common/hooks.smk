"""The functions that Snakemake calls at the start and at the end of a run."""

import os

from errorfloor.workflow import folder, outdated, receipts
from errorfloor.workflow.workers import LAUNCHED


def lock_results_folder():
    with errors_without_traceback():
        folder.claim(RESULTS)


def schedule_without_timers():
    """Remove Snakemake's limit on the rate of starting jobs, if they run on this machine.

    Local jobs need no such limit, and no setting turns it off. Under the limit, each job that ends leaves a timer that
    wakes the scheduler every second, for as long as other jobs wait.
    """
    if not IS_REMOTE:
        workflow.scheduler.job_rate_limiter = None


def print_summary():
    """Print summary.txt if this run wrote it, unless `errorfloor run` started Snakemake and will print it."""
    summary = RESULTS / "summary.txt"
    is_new = summary.is_file() and summary.stat().st_mtime >= STARTED
    if LAUNCHED not in os.environ and is_new and receipts.are_current(RESULTS, [summary], outdated.report_key(PROJECT)):
        print("", summary.read_text("utf-8"), sep="\n")
