"""Each result of a run as it comes, and its progress: a live line on a terminal, and a line now and then elsewhere."""

import math
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from errorfloor.progress import duration
from errorfloor.workflow.news import Follower, News

# The usual shares of a study's time
WEIGHTS = {"search": 0.25, "rank": 0.04, "points": 0.08, "estimate": 0.47, "monte-carlo": 0.1}
LEAST_DONE = 0.05  # of a step or a run, before its pace says anything
FINISHING = 5.0  # seconds for the last tables, figures and report
MAX_STATUS_LINES = 8
FIRST_STATUS = 30.0  # seconds; each further line of status in a log comes twice as late
BAR = 20  # characters
CLEAR_LINE = "\r\x1b[K"


class Display:
    def __init__(self, work: Path, steps: Iterable[tuple[str, str]], deadline: float = math.inf) -> None:
        """`steps` has the study's title and a key of `WEIGHTS` for each step that the run has to do."""
        self._done = dict.fromkeys(steps, 0.0)
        self._points: dict[str, dict[str, float]] = {}  # by study and point: the fraction that is done
        self._news = Follower(work)
        self._live = sys.stderr.isatty()
        self._start = time.monotonic()
        self._began: dict[tuple[str, str], float] = {}
        self._deadline = deadline
        self._label = "starting"
        self._statuses = 0

    def _status(self) -> tuple[float, str]:
        weights = {(study, kind): WEIGHTS[kind] for study, kind in self._done}
        done = sum(weight * self._done[name] for name, weight in weights.items())
        share = done / (sum(weights.values()) or 1)
        if share < LEAST_DONE:
            return share, f"{share:.0%}: {self._label}"

        # A running step knows best what it has left. Those that have not begun are taken to go as the others did.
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

    def _note(self, news: News, fraction: float) -> None:
        kind, _, point = news.part.partition(" ")
        if news.points is not None:
            self._points[news.study] = dict.fromkeys(news.points, 0.0)
            if not news.points and (news.study, "estimate") in self._done:
                self._done[news.study, "estimate"] = 1
        if point:
            points = self._points.setdefault(news.study, {})
            points[point] = fraction
            fraction = sum(points.values()) / len(points)
        if news.text:
            self._label = f"{news.study}: {news.text}"
        if (step := (news.study, kind)) in self._done:
            self._done[step] = min(fraction, 1) or self._done[step]  # Each pass of a step starts by reporting 0.
            self._began.setdefault(step, time.monotonic())

    def update(self) -> None:
        for news in self._news:
            if news.fraction is None:
                self._say(f"{news.study}: {news.text}")
            else:
                self._note(news, news.fraction)
        if all(done >= 1 for done in self._done.values()):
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
