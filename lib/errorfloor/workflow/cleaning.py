"""Clear out of a results folder the stored work that none of its tables rests on."""

import json
import re
import shutil
from contextlib import suppress
from pathlib import Path

from errorfloor.errors import InputError
from errorfloor.storage.folder import EARLIER
from errorfloor.workflow import folder
from errorfloor.workflow.history import RECORD, Record
from errorfloor.workflow.migration import migrate
from errorfloor.workflow.paths import LINKS

_STAGE = re.compile(r"(search|rank|targets|grid|estimate|monte-carlo)-(.*dB-)?[0-9a-f]{16}")


def stale(results: Path, *, earlier: bool) -> list[Path]:
    work = results / ".work"
    used = set[Path]()
    if not work.is_dir():
        raise InputError(f"{results}: it is no results folder, since it has no .work")
    for record in results.glob(f"*/*/{RECORD}"):
        for made in Record.of(record.parent).stages.values():
            stage = work / made["name"]
            with suppress(OSError, ValueError, KeyError):
                # Up to release 0.3.0, the step's own folder named its store.
                facts = made if "store" in made else json.loads((stage / "stage.json").read_bytes())
                used |= {
                    stage,
                    results / "logs" / stage.name,
                    work / facts["store"],
                    work / facts.get("code", facts["matrix"]),
                }
    stages = [path for place in (work, results / "logs") for path in place.glob("*/") if _STAGE.fullmatch(path.name)]
    ours = [*stages, *work.glob("store/*"), *work.glob("matrices/*"), *work.glob("configs/*"), *work.glob("passes/*")]
    ours += [*results.glob("logs/[!.]*/*/passes/*"), *results.glob(f"logs/{LINKS}/*/passes/*")]
    copies = [path.parent / EARLIER for path in results.glob(f"*/*/{RECORD}") if earlier]
    return sorted(path for path in [*ours, *copies] if path.exists() and path not in used)


def size_of(paths: list[Path]) -> int:
    return sum(file.stat().st_size for path in paths for file in [path, *path.rglob("*")] if file.is_file())


def clean(results: Path, *, earlier: bool, dry: bool) -> str:
    """With `earlier`, the copies of replaced tables go too. Returns a line for the user."""
    paths = stale(results, earlier=earlier)
    line = f"{len(paths)} stale folders and files, of {size_of(paths) / 1e6:.1f} MB"
    if dry:
        return f"It would remove {line}."
    folder.claim(results)
    for failures in results.glob("*/*/estimate_failures.parquet"):
        migrate(failures.parent)
    for path in stale(results, earlier=earlier):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    return f"Removed {line}."
