"""The command `errorfloor clean`, which deletes intermediate results that no table of a results folder needs.

Those intermediate results are in the subfolder `.work`. Their logs are deleted with them.
"""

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

# This matches the name of the folder of one step's result or logs: the kind of step, and a hash of its settings.
_STEP_FOLDER = re.compile(r"(search|rank|targets|grid|estimate|monte-carlo)-(.*dB-)?[0-9a-f]{16}")


def _paths_in_use(results: Path) -> set[Path]:
    """Return the paths of the stored results, logs and matrices that the present tables in `results` were made from."""
    work = results / ".work"
    used = set[Path]()
    for record in results.glob(f"*/*/{RECORD}"):
        for step in Record.of(record.parent).stages.values():
            step_folder = work / step["name"]
            with suppress(OSError, ValueError, KeyError):
                # Releases up to 0.3.0 named a step's store in the file stage.json, and not in the study's record.
                facts = step if "store" in step else json.loads((step_folder / "stage.json").read_bytes())
                used |= {
                    step_folder,
                    results / "logs" / step_folder.name,
                    work / facts["store"],
                    work / facts.get("code", facts["matrix"]),
                }
    return used


def stale_paths(results: Path, *, earlier: bool) -> list[Path]:
    """Return the intermediate files, folders and logs in `results` that none of its present tables was made from.

    If `earlier` is true, the list also has the folders named `earlier`, which keep copies of replaced tables.
    """
    work = results / ".work"
    if not work.is_dir():
        raise InputError(
            f"{results}: it is no results folder, since it has no .work; name the folder that `errorfloor run` wrote"
        )
    used = _paths_in_use(results)

    candidates = [
        path for path in [*work.glob("*/"), *(results / "logs").glob("*/")] if _STEP_FOLDER.fullmatch(path.name)
    ]
    for name in ("store", "matrices", "configs", "passes"):
        candidates += work.glob(f"{name}/*")
    candidates += results.glob("logs/[!.]*/*/passes/*")
    candidates += results.glob(f"logs/{LINKS}/*/passes/*")
    if earlier:
        candidates += [record.parent / EARLIER for record in results.glob(f"*/*/{RECORD}")]
    return sorted(path for path in candidates if path.exists() and path not in used)


def total_bytes(paths: list[Path]) -> int:
    """Return the total size in bytes of these files, and of all files inside those paths that are folders."""
    return sum(file.stat().st_size for path in paths for file in [path, *path.rglob("*")] if file.is_file())


def clean(results: Path, *, earlier: bool, dry: bool) -> str:
    """Delete the intermediate results that no table in `results` needs, and return a line that says how much that was.

    If `earlier` is true, the saved copies of replaced tables are deleted too. If `dry` is true, nothing is deleted, and
    the line says what would be.
    """
    paths = stale_paths(results, earlier=earlier)
    line = f"{len(paths)} stale folders and files, of {total_bytes(paths) / 1e6:.1f} MB"
    if dry:
        return f"It would remove {line}."
    folder.claim(results)
    # Release 0.1.0 kept an estimate's sampling density only in the work folder, so save that density as a table first.
    for failures in results.glob("*/*/estimate_failures.parquet"):
        migrate(failures.parent)
    for path in stale_paths(results, earlier=earlier):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    return f"Removed {line}."
