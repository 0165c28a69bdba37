"""What made the tables in a study's folder. None is replaced without a word, or left beside those of another code."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from errorfloor.errors import InputError
from errorfloor.files import keep_text
from errorfloor.progress import duration
from errorfloor.storage.folder import keep_a_copy
from errorfloor.tables import read_facts, read_table
from errorfloor.workflow.migration import migrate

RECORD = "made.json"
PRODUCTS = {
    "search": ("search", "matrix"),
    "rank": ("events", "classes", "subgraphs", "distances", "saturation"),
    "monte-carlo": ("monte_carlo", "monte_carlo_events", "monte_carlo_failures", "monte_carlo_bit_errors"),
    "estimate": (
        *("estimate", "composition", "new_events", "estimate_failures", "estimate_bit_errors"),
        *("estimate_iterations", "flips", "mixtures", "error_rate", "subgraphs"),
    ),
}
"""The stems of each step's files, its main table first."""
_CAUSES = {
    "matrix": "the matrix or the use of its bits has changed",
    "decoder": "the decoder has changed",
    "channel": "the channel has changed",
    "source": "errorfloor's own code for it has changed",
    "settings": "its settings have changed (stored frames are used again where they can be)",
}


@dataclass(frozen=True)
class Record:
    origin: str = ""  # the file or the name that the code came from
    stages: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by kind: its keys, and a digest by cause

    @classmethod
    def of(cls, folder: Path) -> "Record":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / RECORD).read_bytes()))
        return cls()


def _stale(folder: Path, new: Record) -> list[str]:
    old = Record.of(folder).stages
    changed = {kind for kind in PRODUCTS if old.get(kind, {}).get("name") != new.stages[kind]["name"]}
    if "monte-carlo" in changed:
        changed.add("estimate")  # its verdicts rest on Monte Carlo's counts
    return [kind for kind, stems in PRODUCTS.items() if kind in changed and (folder / f"{stems[0]}.parquet").exists()]


def _has_old_points(folder: Path, new: Record) -> bool:
    old_key = Record.of(folder).stages.get("estimate", {}).get("point")
    return old_key != new.stages["estimate"]["point"] and any(folder.glob("points/*.parquet"))


def _cpu_seconds(path: Path) -> float:
    with suppress(InputError):
        return float(read_facts(path).get("cpu_seconds") or sum(read_table(path).get("cpu_seconds", [])))
    return 0.0


def notice(folder: Path, new: Record) -> str | None:
    """What a run would replace in this folder, why, and how much work that was."""
    if not (stale := _stale(folder, new)):
        return "redoing the points: their settings have changed" if _has_old_points(folder, new) else None
    old = Record.of(folder).stages
    first = folder / f"{PRODUCTS[stale[0]][0]}.parquet"
    causes = (
        text for kind in stale for key, text in _CAUSES.items() if old.get(kind, {}).get(key) != new.stages[kind][key]
    )
    cause = next(causes, "a step before it has changed")
    if not old:
        cause = "an earlier errorfloor made it, and its stored work cannot be used"
        with suppress(InputError):
            cause = f"errorfloor {read_facts(first).get('version')} made it, and its stored work cannot be used"
    seconds = sum(_cpu_seconds(folder / f"{PRODUCTS[kind][0]}.parquet") for kind in stale)
    return f"redoing {', '.join(stale)}, which took {duration(seconds)} of CPU time: {cause}"


def turn_over(folder: Path, new: Record) -> Path | None:
    """If any tables are stale, keep the whole folder under `earlier`, and take those out. Returns the copy."""
    copy = None
    has_old_points = _has_old_points(folder, new)
    if (stale := _stale(folder, new)) or has_old_points:
        migrate(folder)
        copy = keep_a_copy(folder)
        if has_old_points:
            (folder / "points").rename(copy / "points")
        stems = {stem for kind in stale for stem in PRODUCTS[kind]}
        for path in filter(Path.is_file, list(folder.iterdir())):
            stem, _, ending = path.name.partition(".")
            if stem in stems and ending in ("parquet", "csv", "head.csv", "png", "pdf", "npz", "yaml"):
                os.unlink(path)
    keep_text(folder / RECORD, json.dumps(asdict(new), indent=1))
    return copy


def free_name(results: Path, file: Path, origin: str, fingerprint: str) -> str:
    """A name for a code from the command line, whose folder holds no other file's results."""
    packed = file.name.removesuffix(".gz")
    stem = packed if not Path(packed).suffix[1:2].isalpha() else Path(packed).stem  # 96.3.963 has no ending
    options = (stem, f"{file.resolve().parent.name}-{stem}", f"{stem}-{fingerprint[:8]}")
    names = [each.lstrip(".").translate(str.maketrans("{}<>\\", "()()_"))[:120] or "code" for each in options]

    def is_other(folder: Path) -> bool:
        with suppress(InputError):
            if read_facts(folder / "search.parquet").get("fingerprint") == fingerprint:
                return False
        return Record.of(folder).origin != origin and (any(folder.glob("*.parquet")) or (folder / RECORD).exists())

    return next((name for name in names if not any(map(is_other, (results / name).glob("*/")))), names[-1])
