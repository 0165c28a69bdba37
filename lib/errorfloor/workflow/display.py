"""The progress of a run: one live line on a terminal, and a few plain lines anywhere else."""

import shutil
import sys
import time
from collections.abc import Sequence

from errorfloor.progress import duration
from errorfloor.workflow.news import Follower
from errorfloor.workflow.stages import Stage

WEIGHTS = {"search": 0.25, "rank": 0.04, "estimate": 0.55, "monte-carlo": 0.1}  # of a study's time, as is usual
FINISHING = 0.06  # likewise, for its tables and figures
MAX_LINES = 22  # of news, so that with the status and the summary a run prints under 80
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
        self._label = "starting"
        self._lines = self._statuses = 0

    def _status(self) -> tuple[float, str]:
        weights = {name: WEIGHTS[stage.kind] for name, stage in self._stages.items()}
        done = sum(weight * self._done[name] for name, weight in weights.items()) / (sum(weights.values()) or 1)
        done = done * (1 - FINISHING)
        elapsed = time.monotonic() - self._start
        left = f", about {duration(max(elapsed * (1 / done - 1), 2))} remaining" if done > FINISHING else ""
        return done, f"{done:.0%}{left}: {self._label}"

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
                self._done[news.stage] = max(min(news.fraction, 1), self._done.get(news.stage, 0))
            elif (lines := self._lines) <= MAX_LINES:
                self._lines += 1
                self._say(news.text if lines < MAX_LINES else "(further results are in the logs and the summary)")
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
