"""The workflow's results folder: nothing is left over from a run that died."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from errorfloor.storage import records
from errorfloor.storage.folder import is_ours, lock
from errorfloor.workflow import news
from errorfloor.workflow.jobs import messages
from errorfloor.workflow.stages import STOPPED

LENGTHS = "lengths.yaml"  # it is there while any study is provisional


def claim(results: Path) -> None:
    """Lock the folder, and forget what the jobs of the last run said."""
    if is_ours(results):
        return
    lock(results)
    for path in [*messages(results), results / ".work" / news.NAME]:
        path.unlink(missing_ok=True)


def finished_studies(results: Path) -> list[Path]:
    needed = [f"{name}.parquet" for name in ("search", "classes", "estimate", "composition", "monte_carlo")]
    needed += [f"{name}.png" for name in ("error_rate", "composition", "subgraphs", "distances", "saturation")]
    return studies_with(results, needed)


def studies_with(results: Path, needed: Sequence[str]) -> list[Path]:
    """The folders that hold an estimate, and all of these files."""
    folders = sorted(path.parent for path in results.glob("[!.]*/*/estimate.parquet"))
    return [each for each in folders if all((each / name).is_file() for name in needed)]


def tasks_in(wave: Path) -> int | None:
    """How many tasks a wave asked for: 0 if it ended its stage, and None if it has not run."""
    try:
        text = wave.read_text()
        return int(text) if text.endswith("\n") else None
    except (OSError, ValueError):
        return None


def restart_if_unfinished(stage: Path) -> None:
    """An unfinished, provisional or damaged stage starts again from its first wave, on the stored shards."""
    wave = 0
    while tasks := tasks_in(stage / f"wave-{wave}"):
        wave += 1
    if stage.is_dir() and (tasks is None or (stage / STOPPED).exists() or records.whole(stage / "result") is None):
        shutil.rmtree(stage, ignore_errors=True)


def drop_damaged(folder: Path) -> None:
    """Remove result tables that have been cut short, so that they are written again."""
    for table in folder.glob("*.parquet"):
        with table.open("rb") as file:
            file.seek(max(table.stat().st_size - 4, 0))
            if file.read() != b"PAR1":
                table.unlink()
