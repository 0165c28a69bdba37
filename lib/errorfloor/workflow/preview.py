"""While an estimate is being refined, its tables and the report are written now and then, and say so.

They get no receipts, so the rules that own those files still take them for outdated.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.tables import Tables
from errorfloor.workflow import receipts
from errorfloor.workflow.folder import in_turn, studies_with
from errorfloor.workflow.paths import STEPS
from errorfloor.workflow.settings import StudySettings
from errorfloor.workflow.steps import write_tables

LEAST_INTERVAL = 20.0  # seconds between two previews
COST_FACTOR = 15  # The interval is also this many times what the last preview took, so that previews cost little.
NEEDED = ("search.parquet", "classes.parquet", "estimate.parquet", "error_rate.png", "composition.png")
_log = logging.getLogger(__name__)


class Preview:
    """The previews of one study, which all of its jobs share."""

    def __init__(self, settings: StudySettings) -> None:
        self._settings = settings
        self._schedule = settings.folder / STEPS / "next-preview"  # in seconds since the epoch

    @property
    def is_due(self) -> bool:
        with suppress(OSError, ValueError):
            return self._settings.shows_previews and time.time() >= float(self._schedule.read_text())
        return self._settings.shows_previews

    def show_if_due(self, tables: Callable[[], Tables]) -> None:
        if self.is_due:
            with in_turn(self._schedule.with_suffix(".lock")):
                if self.is_due:
                    self.show(tables)

    def show(self, tables: Callable[[], Tables]) -> None:
        """Write the tables, the figures that rest on them, and the report, unless the tables are final."""
        folder = self._settings.folder
        results = Path(self._settings.results)
        is_final = receipts.are_current(results, [folder / "estimate.parquet"], self._settings.keys["tables"])
        if is_final or not self._settings.shows_previews:
            write_text(self._schedule, str(time.time() + LEAST_INTERVAL))
            return
        # These imports take a second, which a worker that draws nothing need not spend.
        from errorfloor.reporting.figures import of_rates, of_subgraphs
        from errorfloor.workflow.results import write_results

        start = time.time()
        is_first = not (folder / "estimate.parquet").exists()
        try:
            write_tables(folder, tables())
            of_rates(folder)
            of_subgraphs(folder)
            write_results(results, studies_with(results, NEEDED), current=[folder])
        except (InputError, FileNotFoundError) as error:  # another job is replacing its files
            _log.debug("no preview this time: %s", error)
            return
        if is_first:
            _log.info("a rough curve is in report.html; it is now being refined")
        now = time.time()
        write_text(self._schedule, str(now + max(LEAST_INTERVAL, COST_FACTOR * (now - start))))
