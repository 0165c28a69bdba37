"""The folder of tables, figures and a report on the error rate of a device: an outside decoder, such as a chip.

errorfloor cannot call a device, so the user runs it on a file of test frames. `errorfloor score` writes this folder
from the device's output. `errorfloor replay` reads it, to decode single frames with the built-in decoder that models
the device.
"""

import os
from pathlib import Path

import numpy as np

from errorfloor.boundary import classes
from errorfloor.devices.files import MANIFEST, read_vectors
from errorfloor.devices.vectors import Vectors
from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.reporting import curves, figures
from errorfloor.reporting.events import save_decoding
from errorfloor.reporting.report import write_report
from errorfloor.reporting.study_folder import write_matrix
from errorfloor.reporting.summary import summary
from errorfloor.sampling.estimators.replay import export
from errorfloor.storage.folder import keep_a_copy
from errorfloor.tables import Tables, read_table, write_table

# Only a folder of a device's results has this file, which therefore identifies one.
DISAGREEMENTS = "disagreements.parquet"
REPLAYED_FRAMES = 20  # by default, this many of the frames that device and model disagree on are exported
DRAWN_FRAMES = 3  # by default, this many of the exported frames also get a figure


def require_room(folder: Path) -> None:
    """Raise `InputError` if writing a hardware decoder's results into `folder` could overwrite unrelated files.

    The folder may be absent, be empty, or hold earlier results of `errorfloor score`.
    """
    if (
        os.path.lexists(folder)
        and not (folder / DISAGREEMENTS).exists()
        and not (folder.is_dir() and not any(folder.iterdir()))
    ):
        raise InputError(f"{folder} holds other files, and is left as it is; give a new folder")


def write_score(folder: Path, vectors: Vectors, tables: Tables) -> None:
    """Write the results of testing a hardware decoder into `folder`: the `tables`, figures, a summary and a report.

    `vectors` is the set of test frames that the hardware decoded. If the folder has a report already, the folder's
    files are first copied to a dated folder under `earlier`.
    """
    if (folder / "report.html").exists():
        keep_a_copy(folder)
    if vectors.folder:
        tables["disagreements"].attrs |= {"vectors": os.path.relpath(vectors.folder, folder)}
    write_table(tables["disagreements"], folder / DISAGREEMENTS, csv=True)
    for name, table in {**tables, "events": vectors.events, "classes": classes(vectors.events)}.items():
        write_table(table, folder / f"{name}.parquet", csv=True)
    write_matrix(folder, vectors.model.code.H)

    resolved = folder.resolve()
    figures.save_events(resolved)
    figures.save_subgraphs(resolved)
    target_label = "model"
    if vectors.target != vectors.model.settings:
        target_label = f"model with {vectors.target.text(vectors.model.settings)}"
    both = {"device": (tables["estimate"], None), target_label: (vectors.expected, None)}
    curves.save_comparison(folder / "error_rate", both, figures.title(resolved))
    for stale in folder.glob("composition.p[nd][gf]"):
        stale.unlink()
    if len(tables["composition"]):
        curves.save_composition(folder / "composition", tables["composition"], figures.title(resolved))
    write_text(folder / "summary.txt", summary([resolved]))
    write_report(folder / "report.html", [resolved])


def is_device_folder(folder: Path) -> bool:
    """Return whether `folder` holds test frames for a hardware decoder, or the results computed from its output."""
    return (folder / MANIFEST).exists() or (folder / DISAGREEMENTS).exists()


def replay_frames(folder: Path, frames: list[int] | None, out: Path | None) -> list[Path]:
    """Decode some of a hardware decoder's test frames with its software model, for comparison with the hardware.

    Plots of the decoding and text files of test vectors are written, and their paths are returned.

    Args:
        folder: A folder of test frames from `errorfloor vectors`, or of results from `errorfloor score`.
        frames: The numbers of the frames to decode and plot. If there are none, `folder` must hold results. The first
            20 frames on which hardware and model disagree are then decoded, and the first 3 of them are plotted.
        out: The folder to write into, or None for the subfolder `replay` of `folder`.
    """
    listed: list[int] = []
    source = folder
    if (folder / DISAGREEMENTS).exists():
        table = read_table(folder / DISAGREEMENTS)
        if "vectors" not in table.attrs:
            raise InputError(f"{folder}: its vectors were in no folder; in Python, use their method `replay`")
        source = folder / table.attrs["vectors"]
        listed = list(table["frame"][:REPLAYED_FRAMES])
    if not (frames or listed):
        raise InputError(f"{folder}: it lists no frames on which device and model disagree; name some with --frame")

    vectors = read_vectors(source)
    replays = [vectors.replay(frame) for frame in frames or listed]
    destination = out or folder / "replay"
    written = []
    for replay in replays if frames else replays[:DRAWN_FRAMES]:
        name = f"the model on frame {replay.frame}" + ("" if replay.failed else " (no failure)")
        wrong = replay.words ^ np.asarray(vectors.sent[replay.frame])
        save_decoding(destination / f"frame-{replay.frame}", wrong, replay.syndrome_weights, name)
        written.append(destination / f"frame-{replay.frame}.png")
    return written + export(replays, destination)
