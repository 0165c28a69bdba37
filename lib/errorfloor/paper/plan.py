"""The translation of the config's `paper` section into ordinary entries of `codes`, which the workflow then runs.

One matrix is run several times, for different purposes. An entry is one such run, and its purpose is a short text that
follows the matrix in its name, as in "mackay-1008, long run". The entry with an empty purpose is the matrix's curve by
the adaptive method. A stand-in is our substitute for a matrix of the paper that is not public.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from errorfloor.design.sweeps import expand_sweep, label, values_of
from errorfloor.errors import InputError, one_of, whole

# The names of the files that a run writes. They are here so that the Snakefile need not import the writing code.
MEASUREMENTS = ("distances", "bisections", "readings", "planes")
TABLES = (
    *("long_searches", "classes_1", "classes_2", "classes_3", "classes_504", "verification"),
    *("step_one", "step_two", "step_three", "rates", "clips", "claims"),
)
FIGURES = (
    *("subgraphs", "tree", "deep_tree", "boundary", "codes_504", "trials"),
    *("irregular", "margulis", "weight_four", "ramanujan", "decoders", "clips"),
)
CLASS_TABLES = ("classes_1", "classes_2", "classes_3")
MEASURED = (
    *(("mackay-1008", purpose) for purpose in CLASS_TABLES),
    *((matrix, "") for matrix in ("peg-504", "margulis-2640", "ramanujan-4896")),
)
"""The matrix and the purpose of each entry whose results `measurements.py` reads."""

RULES = ("sum-product", "min-sum")
PAPER_METHOD = "paper's method"
UNLIMITED = 10**9
"""A count of events or errors that no run reaches."""


def clip_decoder_name(rule: str, clip: float | None) -> str:
    """Return the name of the decoder with this check rule and this limit on check messages (None for no limit).

    The comparison of sum-product with min-sum at several limits keeps each decoder's results under that name.
    """
    return label({"rule": rule, "clip": values_of("clip", clip)[0]})


def purpose_of(decoder: str, *, papers: bool = False) -> str:
    """Return the text that follows the matrix's name in the name of a curve's config entry, as "paper's method,
    min-sum".

    The text names the paper's method if `papers` is true, and the decoder unless it is "bp". So it is empty for the
    adaptive method with "bp".
    """
    words = [PAPER_METHOD] if papers else []
    return ", ".join(words if decoder == "bp" else [*words, decoder])


def trials_purpose(trials: float) -> str:
    """Return "paper's method, N trials" for N = `trials`. It follows the matrix's name in the name of such a run."""
    return f"{PAPER_METHOD}, {trials:.0f} trials"


class Plan:
    """The list of runs that reproduce the paper, made from the config's `paper` section and its decoders.

    `codes` and `decoders` hold ordinary config entries, and `files` holds the result tables that are needed of them. An
    entry of `codes` is named "matrix, purpose". The entry named by the matrix alone is its curve by the adaptive
    method.
    """

    def __init__(self, section: Mapping[str, Any], decoders: Mapping[str, Any]) -> None:
        self.section = section
        self.codes: dict[str, Any] = {}
        self.decoders = dict(decoders)
        self.files: list[Path] = []
        for name in ("bp", "min-sum"):
            if name not in decoders:
                raise InputError(f"it needs a decoder named {name}")
        for name in section.get("full", []):
            one_of("full", name, section["long_runs"])
        for matrix, decoder in self.curves:
            self._add_curve(matrix, decoder)
        for purpose, settings in section["class_tables"].items():
            self._add("mackay-1008", purpose, ["search", "classes"], settings)
        for matrix, settings in section["searches"].items():
            self._add(matrix, "search", ["search"], {"search": settings})
        for matrix, long_run in section["long_runs"].items():
            frames = long_run["frames" if matrix in section.get("full", []) else "scaled_frames"]
            counts = {"ebn0": [long_run["ebn0"]], "errors": UNLIMITED, "max_frames": frames}
            self._add(matrix, "long run", ["monte_carlo"], {"monte_carlo": counts})
        for trials in section["fewer_trials"]:
            self._add_paper_estimate("cole-1008", "bp", trials_purpose(whole("fewer_trials", trials)), trials)
        self._add_clip_study(section["clips"])

    def is_stand_in(self, matrix: str) -> bool:
        """Return whether the config marks `matrix` as a stand-in: a substitute for a matrix that is not public."""
        return bool(self.section["matrices"][matrix].get("stand_in"))

    def name(self, matrix: str, purpose: str = "") -> str:
        """Return the name of a config entry and of its results folder, such as "cole-504 (stand-in), long run".

        "(stand-in)" marks a substitute for a matrix that is not public. `purpose` says what the run is for, and may be
        empty.
        """
        name = f"{matrix} (stand-in)" if self.is_stand_in(matrix) else matrix
        return f"{name}, {purpose}" if purpose else name

    @property
    def shown(self) -> list[str]:
        """Return the names of the entries that get all tables and figures, and a section of the report.

        They are the curves by the adaptive method.
        """
        return [self.name(matrix, purpose_of(decoder)) for matrix, decoder in self.curves]

    @property
    def curves(self) -> list[tuple[str, str]]:
        """Return the pair (matrix name, decoder name) of each curve of error rates that is to be estimated."""
        return [
            (matrix, decoder)
            for matrix, curve in self.section["curves"].items()
            for decoder in (("bp", "min-sum") if "min_sum" in curve else ("bp",))
        ]

    @property
    def by_trials(self) -> list[str]:
        """Return the purposes (name endings) of the runs of the paper's method on cole-1008, which differ in their
        trials.

        The run with the paper's full number of trials is last.
        """
        return [*map(trials_purpose, self.section["fewer_trials"]), PAPER_METHOD]

    def _add(self, matrix: str, purpose: str, tables: list[str], settings: dict[str, Any]) -> None:
        """Add an entry for `matrix` with these settings to `codes`, and add the paths of its `tables` to `files`."""
        source = self.section["matrices"][matrix]
        name = self.name(matrix, purpose)
        entry = {"decoders": ["bp"], "monte_carlo": False, **settings}
        self.codes[name] = {**{key: value for key, value in source.items() if key != "stand_in"}, **entry}
        self.files += [Path(name, decoder, f"{table}.parquet") for decoder in entry["decoders"] for table in tables]

    def _curve_settings(self, matrix: str, decoder: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return two mappings: all the settings of one curve, and those that its estimates by both methods share.

        The shared settings are the decoder, the search, the ranking (`boundary`) and the Eb/N0 points.
        """
        curve = self.section["curves"][matrix]
        curve = {**curve, **(curve["min_sum"] if decoder == "min-sum" else {})}
        return curve, {"decoders": [decoder], **{key: curve[key] for key in ("search", "boundary", "ebn0")}}

    def _add_paper_estimate(self, matrix: str, decoder: str, purpose: str, trials: float | None = None) -> None:
        """Add an entry that estimates a curve by the paper's method of importance sampling.

        `trials` is the number of frames at each point. It defaults to the number in the curve's settings.
        """
        curve, shared = self._curve_settings(matrix, decoder)
        events = (
            {"M": curve.get("M", UNLIMITED)} if "M" in curve or "d2_max" not in curve else {"d2_max": curve["d2_max"]}
        )
        estimate = {"method": "paper", "trials": trials or curve["trials"], **events}
        self._add(matrix, purpose, ["estimate"], {**shared, "estimate": estimate})

    def _add_curve(self, matrix: str, decoder: str) -> None:
        """Add the two entries of one curve: its estimate by the paper's method, and its adaptive estimate.

        The adaptive entry also runs plain Monte Carlo, and has the further Eb/N0 points of the config key `knee`.
        """
        curve, shared = self._curve_settings(matrix, decoder)
        self._add_paper_estimate(matrix, decoder, purpose_of(decoder, papers=True))
        more = {"estimate": curve["adaptive"], "monte_carlo": curve["monte_carlo"]}
        if "knee" in curve:
            more["ebn0"] = np.union1d(curve["knee"], curve["ebn0"]).tolist()
        self._add(matrix, purpose_of(decoder), ["search", "classes", "estimate"], {**shared, **more})

    def _add_clip_study(self, study: Mapping[str, Any]) -> None:
        """Add an entry that estimates mackay-1008 with sum-product and min-sum at each limit (clip) on check messages.

        `study` is the config's section `paper.clips`.
        """
        made = expand_sweep("", {**self.decoders["bp"], "sweep": {"rule": list(RULES), "clip": study["values"]}})
        self.decoders |= made
        settings = {
            "ebn0": study["ebn0"],
            "search": study["search"],
            "estimate": study["adaptive"],
            "decoders": list(made),
        }
        self._add("mackay-1008", "clips", ["estimate"], {**self._curve_settings("mackay-1008", "bp")[1], **settings})
