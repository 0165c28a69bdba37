"""What a job of a study works with: its decoder, its stored work, its clock, and the user's terminal."""

import json
import logging
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import pandas as pd

from errorfloor import sources
from errorfloor.channels import channel_of
from errorfloor.codes.code import Code
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.matching import Match
from errorfloor.errors import InputError, at
from errorfloor.shards import digest
from errorfloor.storage import records
from errorfloor.storage.clock import Clock
from errorfloor.storage.store import StoredRunner
from errorfloor.study import Study
from errorfloor.tables import read_table
from errorfloor.workflow.computing import source_hash
from errorfloor.workflow.news import Newsfeed
from errorfloor.workflow.paths import WORK
from errorfloor.workflow.settings import StudySettings
from errorfloor.workflow.workers import function_of, reserve_for_plugin

_log = logging.getLogger("errorfloor")


def stored(path: Path, **shared: object) -> object:
    """Return the record in a file that an earlier job wrote."""
    if (value := records.load(path, **shared)) is None:
        raise InputError(f"{path} is missing or damaged; run the same command again to rebuild it")
    return value


@lru_cache(maxsize=2)
def _decoder(matrix: str, settings: str, base: str) -> Decoder:
    """Return a decoder that a worker's later jobs can use again, since finding a code's symmetry takes time."""
    code = stored(Path(matrix))
    assert isinstance(code, Code)
    with chdir(base):
        return Decoder(code, **json.loads(settings))


@dataclass
class Job:
    """One job's view of a study.

    Attributes:
        inputs: The paths of the rule's input files, by their names. Every rule has `settings` and `matrix`.
        allowance: The nominal seconds of shards that it computes itself. If more are missing, it raises `Pending`.
    """

    inputs: Mapping[str, str]
    threads: int
    allowance: float = math.inf

    @cached_property
    def settings(self) -> StudySettings:
        return StudySettings.read(self.inputs["settings"])

    @property
    def work(self) -> Path:
        return Path(self.settings.results, WORK)

    @cached_property
    def decoder(self) -> Decoder:
        settings = self.settings
        if settings.plugin_source:
            reserve_for_plugin(settings.title)
        base = settings.base if settings.plugin_source else os.curdir
        decoder = _decoder(self.inputs["matrix"], json.dumps(settings.decoder_settings), base)
        if decoder.plugin:
            decoder.plugin.model.dependencies.adopt(settings.plugin_files)
        return decoder

    @cached_property
    def events(self) -> pd.DataFrame | None:
        """The table of events that the step starts from, if it has one."""
        return read_table(self.inputs["events"]) if self.inputs.get("events") else None

    @property
    def earlier_lengths(self) -> dict[str, int]:
        """The lengths at which the steps that made those events were stopped. Finished steps have none."""
        return {} if self.events is None else dict(self.events.attrs.get("lengths", {}))

    def verify(self, kind: str) -> None:
        """Raise an error if the source code of this kind of step is no longer what its keys were made from."""
        settings = self.settings
        plugin = self.decoder.plugin
        if plugin and (plugin.model.files_hash != settings.plugin_source or plugin.model.was_edited()):
            raise InputError(f"decoder {plugin.name} was edited during the run; run the same command again")
        if plugin and (edited := plugin.model.dependencies.edited()):
            raise InputError(
                f"{edited[0]}, which decoder {plugin.name} uses, was edited during the run; run the same command again"
            )
        if sources.snapshot() != settings.snapshot and source_hash(kind) != settings.steps[kind].source:
            raise InputError("errorfloor's own source was changed during the run; run the same command again")

    def runner(self, kind: str) -> StoredRunner:
        """Return a runner on the stored shards of this kind of step."""
        self.verify(kind)
        folder = self.work / self.settings.steps[kind].store
        return StoredRunner(
            folder, self.threads, self.settings.shard_seconds, self.allowance, partial(self.verify, kind)
        )

    def clock(self, kind: str, deadline: float) -> Clock:
        """Return the clock of this kind of step, which knows how far earlier runs have come."""
        step = self.settings.steps[kind]
        marks = self.work / step.store / f"reached-{digest(step.point_key, self.earlier_lengths)}"
        return Clock(marks, deadline=deadline, lengths=self.settings.lengths)

    def study(self, runner: StoredRunner) -> Study:
        channel = channel_of(self.settings.channel, self.decoder)
        if self.decoder.plugin and self.settings.match:
            self.decoder.plugin.matches[digest(channel.describe())] = Match.of(self.settings.match)
        return Study(self.decoder, channel, runner)


def run_step(step_task: str, inputs: Mapping[str, str], threads: int, more: Mapping[str, object]) -> object:
    return function_of(step_task)(Job(inputs, threads), **more)


@contextmanager
def announced(results: str | Path, title: str, part: str) -> Iterator[Newsfeed]:
    """Put a study's title before the lines of the log and before any error, and send the lines to the terminal."""
    form = f"[%(asctime)s] {title.replace('%', '%%')}: %(message)s"
    for handler in _log.handlers:
        handler.setFormatter(logging.Formatter(form, "%H:%M:%S"))
    news = Newsfeed(Path(results, WORK), title, part)
    _log.addHandler(news)
    try:
        with at(title):
            yield news
    finally:
        _log.removeHandler(news)
