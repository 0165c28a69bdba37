"""Conversion of the importance-sampling densities that errorfloor 0.1.0 stored into the file mixtures.parquet.

To regenerate a failed frame and decode it again, one needs the density that the frame was drawn from. Release 0.1.0
kept that density only as a pickle, among its intermediate files in the folder `.work`. The pickle is read with every
class and function in it replaced by an inert placeholder, so that none of its code can run.
"""

import io
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from errorfloor.channels.channel import EBN0
from errorfloor.errors import InputError
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.storage.records import verified_body
from errorfloor.tables import read_table, stack_points, write_table

MAGIC = b"errorfloor work 1\n"  # the first bytes of a work file of release 0.1.0


class _Placeholder:
    """An inert substitute for any object in a pickle, which only keeps the object's constructor arguments and state."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _InertUnpickler(pickle.Unpickler):
    """An unpickler that imports nothing. It substitutes a placeholder for every class and function in the pickle."""

    def find_class(self, module: str, name: str) -> type:
        return type("Placeholder", (_Placeholder,), {})


def _rebuild_array(stored: _Placeholder) -> np.ndarray:
    """Return the NumPy array, of float64 or int64, whose pickled shape and bytes the placeholder `stored` holds."""
    if stored.state:
        _, shape, kind, by_column, data = stored.state
    else:
        data, kind, shape, order = stored.arguments[:4]
        by_column = order == "F"
    dtype = {"f8": "f8", "i8": "i8"}[kind.arguments[0]]  # any other type raises KeyError
    return np.frombuffer(bytes(data), dtype).reshape(shape, order="F" if by_column else "C")


def _read_mixture(path: Path, failures: pd.DataFrame) -> tuple[float, pd.DataFrame] | None:
    """Return the Eb/N0 in dB and the importance-sampling density, as a table, that release 0.1.0 pickled at `path`.

    `failures` is the table of failed frames of the run whose density is wanted. Return None if the pickle lists no
    failed frames, or if they differ from that table's at the same Eb/N0, which means that the pickle is another run's.
    """
    point = _InertUnpickler(io.BytesIO(verified_body(path, MAGIC) or b"")).load().state
    proposal = point["design"].state
    frames = [failure[1] for failure in point["tally"].state["heaviest"]]
    if not frames or failures["frame"][failures["ebn0_db"] == proposal["ebn0"]].tolist() != frames:
        return None
    # Release 0.1.0 kept the defensive components' values of p in `ladder`, and each shift's index into it in `rung`.
    shifts, defensive_index, defensive_values, shares, profiles = (
        _rebuild_array(proposal[key]) for key in ("shifts", "rung", "ladder", "shares", "profiles")
    )
    converted = Proposal(
        x=proposal["ebn0"],
        events=proposal["events"],
        shifts=shifts,
        defensive_p=defensive_values[defensive_index],
        shares=shares,
        found_by=np.zeros_like(defensive_index),
        orbits="symmetry",
    )
    return proposal["ebn0"], converted.table().assign(profile=profiles.tolist())


def old_mixtures(folder: Path) -> pd.DataFrame | None:
    """Return a table of the importance-sampling density at each Eb/N0, for a `folder` of results of release 0.1.0.

    It covers the values of Eb/N0 whose densities are still among the run's intermediate files, in the folder `.work`.
    Return None if there are none.
    """
    failures = read_table(folder / "estimate_failures.parquet")
    found = dict[float, pd.DataFrame]()
    for path in (folder.resolve().parents[1] / ".work").glob("estimate-*dB-*/result"):
        with suppress(pickle.UnpicklingError, EOFError, AttributeError, LookupError, TypeError, ValueError):
            found.update(filter(None, [_read_mixture(path, failures)]))
    if not found:
        return None
    table = stack_points(EBN0, sorted(found.items(), key=lambda item: item[0]))
    table.attrs = failures.attrs
    return table


def migrate(folder: Path) -> None:
    """Write mixtures.parquet, the table of importance-sampling densities, into a `folder` of results of release 0.1.0.

    The run's failed frames can then be regenerated without its intermediate files in `.work`, where that release kept
    the densities. Nothing happens if the table exists, or if no density of that release is found.
    """
    with suppress(InputError):
        if not (folder / "mixtures.parquet").exists() and (table := old_mixtures(folder)) is not None:
            write_table(table, folder / "mixtures.parquet")
