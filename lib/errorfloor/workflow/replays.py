"""Replay the failures that a results folder lists."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from errorfloor.api import replay
from errorfloor.channels import channel_of
from errorfloor.errors import InputError, at
from errorfloor.reporting.events import decoding
from errorfloor.reporting.figures import title
from errorfloor.reporting.stored import decoder_of
from errorfloor.sampling.estimators.replay import export
from errorfloor.tables import read_table
from errorfloor.workflow.migration import old_mixtures

DRAWN = 3  # of the listed failures


def _density(folder: Path, facts: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `replay` that give an estimate's density."""
    if (folder / "mixtures.parquet").exists():
        return {"tables": {"mixtures": read_table(folder / "mixtures.parquet")}}
    if facts["settings"]["method"] == "paper":
        return {"ranked": read_table(folder / "events.parquet"), **facts["settings"]}
    if (mixtures := old_mixtures(folder)) is None:
        raise InputError(
            f"its failures cannot be made again: errorfloor {facts['version']} kept their density only in the folder "
            ".work, which no longer has it. Run the estimate again for failures that replay"
        )
    return {"tables": {"mixtures": mixtures}}


def replay_folder(
    folder: Path,
    source: str,
    *,
    ebn0: float | None,
    p: float | None,
    frames: Sequence[int] | None,
    out: str | None,
    plugin: str | None,
) -> list[Path]:
    """Draw the frames and export them. Returns the files."""
    table = read_table(folder / f"{source}_failures.parquet")
    facts = table.attrs
    with at(str(folder)):
        decoder = decoder_of(folder, facts, plugin)
        channel = channel_of(facts.get("channel"), decoder)
        x = channel.required(ebn0, p)[0]
        axis = channel.axis
        listed = table[table[axis.column] == x]
        if not frames and listed.empty:
            known = ", ".join(map(axis.text, table[axis.column].unique())) or "none"
            raise InputError(f"{source} lists no failure at {axis.text(x)}; it has some at: {known}")
        # Listed failures are always made again, to show that these are the frames of that run.
        checked = listed[listed["frame"].isin([*listed["frame"][:DRAWN], *frames])] if frames else listed
        settings = {**(_density(folder, facts) if source == "estimate" else {}), "seed": facts["seed"]}
        again = replay(decoder, ebn0, [*checked["frame"], *(frames or [])], p=p, channel=channel, **settings)
        for row, each in zip(checked.itertuples(), again, strict=False):
            if not each.failed or len(each.event) != row.a:
                raise InputError(
                    f"frame {row.frame} no longer fails as it is listed, so nothing is exported; it was made by "
                    f"errorfloor {facts['version']}, and perhaps with another plug-in or on another kind of CPU"
                )
    replays = again[len(checked) :] if frames else again
    written = []
    target = Path(out) if out else folder / f"replay-{source}-{f'{x:g}dB' if p is None else f'p{x:g}'}"
    for each in replays if frames else replays[:DRAWN]:
        name = f"{title(folder.resolve())}: frame {each.frame} at {axis.text(x)}"
        if not each.failed:
            name += " (no failure)"
        decoding(target / f"frame-{each.frame}", each.words, each.syndrome_weights, name)
        written.append(target / f"frame-{each.frame}.png")
    return written + export(replays, target)
