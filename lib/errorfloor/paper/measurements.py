"""The decodings that are no search, ranking or estimate of the config: other readings of the text, and maps."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.api import search
from errorfloor.boundary import Bisection, distances
from errorfloor.channels.gaussian import AWGN
from errorfloor.codes.shapes import describe, events_of
from errorfloor.codes.symmetry import Event
from errorfloor.decoding.decoder import Decoder
from errorfloor.paper.plan import CLASS_TABLES, MEASUREMENTS, PAPER_METHOD
from errorfloor.paper.run import Run, trapping_sets
from errorfloor.tables import stamped, write_table

NEAREST = 30  # orbits whose distances are followed along Eb/N0
SIDE = 101  # points along each axis of a plane


def measure(run: Run, threads: int) -> None:
    for name, work in zip(MEASUREMENTS, (_distances, _bisections, _readings, _planes), strict=True):
        write_table(work(run, threads), run.results / "measurements" / f"{name}.parquet")


def _distances(run: Run, threads: int) -> pd.DataFrame:
    """d² of the nearest events against Eb/N0, with the clip and without."""
    parts = []
    for matrix, purpose in (("mackay-1008", "classes_3"), ("margulis-2640", "")):
        ranked = run.table("events", matrix, purpose)
        decoder = run.decoder(matrix, purpose)
        events = events_of(decoder.code, ranked[ranked["absorbing"]].drop_duplicates("orbit").head(NEAREST))
        if not purpose:  # the paper's search of this code misses a class that its sampling meets
            met = run.table("new_events", matrix, PAPER_METHOD).query("absorbing")
            events += events_of(decoder.code, met.drop_duplicates(["a", "b"]).head(1))
        unclipped = Decoder(decoder.code, **{**asdict(decoder.settings), "clip": None})
        for each in (decoder, unclipped):
            for ebn0 in np.arange(1, 8.1, 0.5).tolist():
                found = distances(each, events, AWGN.noise(each.code, ebn0), Bisection(), threads)
                columns = {"matrix": matrix, "clipped": each is decoder, "ebn0_db": ebn0}
                parts.append(describe(decoder.code, events).assign(**columns, d2=found.d2, censored=found.censored))
    return pd.concat(parts, ignore_index=True)


def _bisections(run: Run, threads: int) -> pd.DataFrame:
    """d² of the class tables' events if only their own failures count, and of the last table's at other Eb/N0."""
    parts = []
    for purpose in CLASS_TABLES:
        ranked = run.table("events", "mackay-1008", purpose)
        decoder = run.decoder("mackay-1008", purpose)
        events = events_of(decoder.code, trapping_sets(ranked))
        given = ranked.attrs["settings"]["ebn0"]
        others = [(ebn0, False) for ebn0 in (4.0, 5.0, 6.0, 7.0) if purpose == CLASS_TABLES[-1]]
        for ebn0, own_only in [(given, True), *others]:
            found = distances(decoder, events, AWGN.noise(decoder.code, ebn0), Bisection(), threads, own_only=own_only)
            columns = {"purpose": purpose, "own_only": own_only, "ebn0_db": ebn0}
            parts.append(describe(decoder.code, events).assign(**columns, d2=found.d2, censored=found.censored))
    return pd.concat(parts, ignore_index=True)


def _readings(run: Run, threads: int) -> pd.DataFrame:
    """The classes found if impulses take 1 − ε₁, as the text says, and if the second tier takes γ − ε₂ instead."""
    parts = []
    for matrix, purpose, key, sign in (
        ("mackay-1008", "classes_1", "epsilon1", -1),
        ("peg-504", "", "epsilon1", -1),
        ("margulis-2640", "", "epsilon1", -1),
        ("ramanujan-4896", "", "epsilon2", 1),
    ):
        given = run.table("search", matrix, purpose).attrs["settings"]
        changed = {**given, key: given[key] + sign * (1 - given["gamma"])}
        found = search(run.decoder(matrix, purpose), threads=threads, **changed)
        parts.append(found.groupby(["a", "b"]).size().reset_index(name="multiplicity").assign(matrix=matrix))
    return pd.concat(parts, ignore_index=True)


def _planes(run: Run, threads: int) -> pd.DataFrame:
    """What the decoder ends on over two planes through the sent word, with no other noise.

    The first axis of each runs toward an event. The second is across it: noise on the bits that share its
    unsatisfied checks, or toward a second event.
    """
    ranked = run.table("events", "mackay-1008", "classes_3")
    decoder = run.decoder("mackay-1008", "classes_3")
    code = decoder.code
    near = ranked[ranked["absorbing"] & ~ranked["censored"]]
    small = events_of(code, near.head(NEAREST).sort_values("a", kind="stable").head(1))[0]
    first, *others = events_of(code, near.head(NEAREST))
    second = next((other for other in others if len(set(first) & set(other)) < len(first) / 2), small)

    def toward(event: Event) -> NDArray[np.float64]:
        return np.isin(np.arange(code.n), event).astype(float)

    neighbours = (code.H.T @ (code.H @ toward(small) % 2) > 0) & (toward(small) == 0)
    ebn0 = ranked.attrs["settings"]["ebn0"]
    parts = []
    planes: dict[str, Any] = {}
    for name, events, across in (
        ("neighbours", [small], neighbours.astype(float)),
        ("two events", [first, second], toward(second)),
    ):
        x = toward(events[0]) / np.linalg.norm(toward(events[0]))
        y = across - x * (x @ across)
        y /= np.linalg.norm(y) or 1
        reach = 1.6 * np.sqrt(near["d2"].iloc[0])
        xs, ys = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-0.15 * reach, reach, SIDE)] * 2))
        llr = (1 - np.outer(xs, x) - np.outer(ys, y)) * 2 / code.sigma(ebn0) ** 2
        words = decoder.decode(llr, threads=threads).bits
        ends = np.select(
            [~words.any(axis=1), *((words == toward(event)).all(axis=1) for event in events)],
            ["decoded", "first", "second"][: len(events) + 1],
            "other",
        )
        parts.append(pd.DataFrame({"plane": name, "x": xs, "y": ys, "end": ends}))
        planes[name] = [
            {"a": len(event), "b": b, "point": [toward(event) @ x, toward(event) @ y]}
            for event, b in zip(events, describe(code, events)["b"], strict=True)
        ]
    return stamped(pd.concat(parts, ignore_index=True), decoder, AWGN, {"ebn0": ebn0}, planes=planes)
