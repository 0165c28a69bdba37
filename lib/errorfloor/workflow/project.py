"""A checked config, and the studies that it names. Making one reads no matrix and writes nothing."""

import json
import os
import sys
import time
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from errorfloor.errors import InputError, at, number, whole
from errorfloor.paper.plan import Plan
from errorfloor.workflow import config, folder
from errorfloor.workflow.matrices import MatrixSource, source_of
from errorfloor.workflow.paths import WORK, Names, point_name

SHARD_SECONDS = 30.0  # long beside the start of a job, and little to lose
SEARCH_TIME = 0.5  # of the `time` at most goes to the search, so that the estimate gets the rest
MAX_NOTICES = 8  # so that a config of many codes does not fill the screen
_said: set[str] = set()


def say(line: str) -> None:
    """Print a warning or a notice, unless this process has printed it before."""
    if line not in _said and len(_said) <= MAX_NOTICES:
        _said.add(line)
        print(line if len(_said) <= MAX_NOTICES else "(and likewise for other codes)", file=sys.stderr, flush=True)


def self_contained(given: Mapping[str, Any], files: Sequence[str | Path] = ()) -> dict[str, Any]:
    """Return a config with what its jobs cannot know: where and when the run started, and the config's own file."""
    context: dict[str, Any] = {"results": "results", "base": os.getcwd()}
    if files:
        context["config_file"] = str(files[-1])
    if given.get("time"):
        context["started"] = time.time()
    return {**given, **{key: value for key, value in context.items() if key not in given}}


def project_of(given: Mapping[str, Any]) -> "Project":
    """Return the project of a config. The command line and the Snakefile share one, with all that it has loaded."""
    return _project_of(json.dumps(given), os.getcwd())


@cache
def _project_of(text: str, _folder: str) -> "Project":
    return Project(json.loads(text))


class Project:
    def __init__(self, given: Mapping[str, Any]) -> None:
        self.named = given.get("config_file") or "config"  # in messages
        with at(self.named):
            self.config = config.checked(given)
            self.plan = None
            own = list(self.config["codes"])
            if "paper" in self.config:
                with at("paper"):
                    self.plan = plan = Plan(self.config["paper"], self.config["decoders"])
                codes = {**plan.codes, **self.config["codes"]}
                self.config = config.checked({**self.config, "codes": codes, "decoders": plan.decoders})
            self._shown = {*own, *(self.plan.shown if self.plan else ())}
            self.seed = whole("seed", self.config["seed"], 0)
            self.shard_seconds = number("shard_seconds", self.config.get("shard_seconds", SHARD_SECONDS), 0, above=True)
            self.time = None if self.config.get("time") is None else number("time", self.config["time"], 0, above=True)
            self.started = self.config.get("started") or time.time()
            if self.plan and (self.time or self.config.get("lengths")):
                raise InputError("the paper's claims need finished runs, so it takes no time and no lengths")
        self.base = Path(self.config.get("base", os.curdir)).resolve()
        config_folder = (self.base / self.config.get("config_file", "config")).parent
        self.folders = (self.base, config_folder)  # in which the files that the config names are looked for
        self.results = Path(self.config["results"])
        self.work = self.results / WORK
        self.studies = [
            (code, decoder) for code, entry in self.config["codes"].items() for decoder in entry["decoders"]
        ]
        stopped = self.config.get("lengths") or {}
        for names in ((code, decoder) for code, decoders in stopped.items() for decoder in decoders):
            if names not in self.studies:
                raise InputError(
                    f"{self.named}: lengths names {'/'.join(names)}, which is no code and decoder of this run"
                )
        self._sources: dict[str, MatrixSource] = {}

    def source_of(self, code: str) -> MatrixSource:
        if code not in self._sources:
            with at(f"{self.named}: codes.{code}"):
                self._sources[code] = source_of(self.config["codes"][code], self.folders)
        return self._sources[code]

    def lengths_of(self, names: Names) -> dict[str, int]:
        """Return the lengths at which the config stops a study's steps."""
        given = (self.config.get("lengths") or {}).get(names[0], {}).get(names[1], {})
        with at("lengths"):
            return {label: whole(label, length) for label, length in given.items()}

    def is_limited(self, names: Names) -> bool:
        """Return whether a clock or a file of lengths may stop a study's points before they are finished."""
        return bool(self.time or self.lengths_of(names))

    def has_plugin(self, names: Names) -> bool:
        return "decoder" in self.config["decoders"][names[1]]

    def given_points(self, code: str) -> list[str]:
        """Return the names of the points that the config gives as Eb/N0 or p. It may give none."""
        entry = self.config["codes"][code]
        given: Any = next((entry[key] for key in ("ebn0", "p") if entry.get(key) is not None), [])
        return list(dict.fromkeys(map(point_name, given if isinstance(given, list) else [given])))

    def counts_at_the_curves_points(self, code: str) -> bool:
        """Return whether Monte Carlo needs the ranked events, from which the curve's points are chosen."""
        entry = self.config["codes"][code]
        sections = (entry, entry.get("monte_carlo") if isinstance(entry.get("monte_carlo"), dict) else {})
        has_points = any(section.get(key) is not None for section in sections for key in ("ebn0", "esn0", "p"))
        return not has_points and entry.get("monte_carlo") is not False

    @property
    def deadlines(self) -> dict[str, float]:
        """When each kind of step stops being refined, in seconds since the epoch. Without a `time`, none does."""
        shares = {"search": SEARCH_TIME, "rank": 1, "estimate": 1, "monte-carlo": 1}
        return {kind: self.started + share * self.time for kind, share in shares.items()} if self.time else {}

    @property
    def shown(self) -> list[Names]:
        """The studies that get every table and figure. The paper's tables need only a part of its others."""
        return [names for names in self.studies if names[0] in self._shown]

    @cached_property
    def earlier_studies(self) -> list[Path]:
        """The folders of other runs into these results, which the report goes on showing."""
        ours = {self.results.joinpath(*names) for names in self.studies}
        return [each for each in folder.finished_studies(self.results) if each not in ours]

    def decoders_of(self, code: str) -> list[str]:
        return list(self.config["codes"][code]["decoders"])
