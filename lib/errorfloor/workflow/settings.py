"""The file `settings.json` of a study, which holds all that its jobs need to know.

A job therefore reads neither the config nor the user's files, which a cluster's node need not see.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from errorfloor.workflow.computing import Step


@dataclass(frozen=True)
class StudySettings:
    code: str  # the name of the code
    decoder: str  # the name of the decoder
    results: str
    base: str  # the folder in which the path of a plug-in starts
    edges: int
    decoder_settings: dict[str, Any]
    channel: Any
    warnings: list[str]  # about the code and the channel
    steps: dict[str, Step]  # by their kinds
    keys: dict[str, str]  # of each rule's receipts
    snapshot: str  # of the package's source when the keys were made

    shard_seconds: float
    deadlines: dict[str, float]  # in seconds since the epoch: when each kind of step stops being refined
    lengths: dict[str, int]  # at which steps stop in any case
    is_limited: bool  # a deadline or a length may stop a point before it is finished
    is_coupled: bool  # a point's result depends on the other points, so all are computed in one job
    shows_previews: bool
    improve: dict[str, Any] | None  # the settings of the key `improve`, if the code has it
    improved: str | None  # the folder of the improved code

    # A plug-in was tried before any of its jobs started.
    slowdown: float  # its measured time over its nominal time, or 1
    plugin_source: str | None  # the hash of its own files
    plugin_files: dict[str, str]  # the hash of each file that it used
    match: dict[str, Any] | None  # its guide

    @classmethod
    def read(cls, file: str | Path) -> "StudySettings":
        values = json.loads(Path(file).read_bytes())
        return cls(**values | {"steps": {kind: Step(**step) for kind, step in values["steps"].items()}})

    def text(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @property
    def title(self) -> str:
        return f"{self.code}/{self.decoder}"

    @property
    def folder(self) -> Path:
        return Path(self.results, self.code, self.decoder)
