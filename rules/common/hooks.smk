"""What happens at the start and at the end of a run."""

import os

from errorfloor.workflow import folder, outdated, receipts
from errorfloor.workflow.workers import LAUNCHED


def take_the_results_folder():
    with plain_errors():
        folder.claim(RESULTS)


def schedule_without_timers():
    """Local jobs need no limit on their rate, and no setting turns it off.

    Under one, each job that ends leaves a timer that wakes the scheduler every second, for as long as others wait.
    """
    if not IS_REMOTE:
        workflow.scheduler.job_rate_limiter = None


def print_summary():
    """Print the summary if this run wrote it. The command line prints it itself."""
    summary = RESULTS / "summary.txt"
    is_new = summary.is_file() and summary.stat().st_mtime >= STARTED
    if LAUNCHED not in os.environ and is_new and receipts.are_current(RESULTS, [summary], outdated.report_key(PROJECT)):
        print("", summary.read_text("utf-8"), sep="\n")
