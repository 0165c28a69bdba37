"""Each result of a run as it comes, and its progress: a live line on a terminal, and a line now and then elsewhere."""

import math
import shutil
import sys
import time
from collections.abc import Sequence

from errorfloor.progress import duration
from errorfloor.workflow.news import Follower
from errorfloor.workflow.stages import Stage

WEIGHTS = {"search": 0.25, "rank": 0.04, "estimate": 0.55, "monte-carlo": 0.1}  # of a study's time, as is usual
LEAST_DONE = 0.05  # of a stage or a run, before its pace says anything
FINISHING = 5.0  # seconds for the last tables, figures and report
MAX_STATUS_LINES = 8
FIRST_STATUS = 30.0  # seconds; each further line of status in a log comes twice as late
BAR = 20  # characters
CLEAR_LINE = "\r\x1b[K"


class Display:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = {each.folder.name: each for each in stages if not (each.folder / "finished").exists()}
        self._done = dict.fromkeys(self._stages, 0.0)
        self._news = Follower(stages[0].folder.parent)
        self._live = sys.stderr.isatty()
        self._start = time.monotonic()
        self._began: dict[str, float] = {}
        self._deadline = max(each.deadline or math.inf for each in stages)
        self._label = "starting"
        self._statuses = 0

    def _status(self) -> tuple[float, str]:
        weights = {name: WEIGHTS[stage.kind] for name, stage in self._stages.items()}
        done = sum(weight * self._done[name] for name, weight in weights.items())
        share = done / (sum(weights.values()) or 1)
        if share < LEAST_DONE:
            return share, f"{share:.0%}: {self._label}"

        # A running stage knows best what it has left. Those that have not begun are taken to go as the others did.
        now = time.monotonic()
        running = [name for name in self._began if LEAST_DONE < self._done[name] < 1]
        unknown = sum(weight for name, weight in weights.items() if self._done[name] <= LEAST_DONE)
        left = max(((now - self._began[name]) * (1 / self._done[name] - 1) for name in running), default=0)
        left = min(left + (now - self._start) * unknown / done, max(self._deadline - time.time(), 0)) + FINISHING
        share = 1 - left / (now - self._start + left)
        return share, f"{share:.0%}, about {duration(left)} remaining: {self._label}"

    def _say(self, line: str) -> None:
        self._clear()
        sys.stderr.write(line + "\n")

    def _clear(self) -> None:
        if self._live:
            sys.stderr.write(CLEAR_LINE)

    def update(self) -> None:
        for news in self._news:
            if news.fraction is not None:
                self._label = news.text
                self._done[news.stage] = min(news.fraction, 1)
                self._began.setdefault(news.stage, time.monotonic())
            else:
                self._say(news.text)
        for name, stage in self._stages.items():
            if self._done[name] < 1 and (stage.folder / "finished").exists():
                self._done[name] = 1
        if all(self._done[name] >= 1 for name in self._stages):
            self._label = "tables and figures"
        done, text = self._status()
        if self._live:
            line = f"{'█' * int(BAR * done):░<{BAR}} {text}"
            sys.stderr.write(CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1])
        elif self._statuses < MAX_STATUS_LINES and time.monotonic() - self._start > FIRST_STATUS * 2**self._statuses:
            self._statuses += 1
            self._say(text)
        sys.stderr.flush()

    def close(self) -> None:
        self.update()
        self._clear()
