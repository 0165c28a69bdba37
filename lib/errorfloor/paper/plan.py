"""From the config's `paper` section to ordinary entries of `codes`, and the tables that are wanted of each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from errorfloor.design.sweeps import label, swept, values_of
from errorfloor.errors import InputError, one_of, whole

# What a run writes. The names stand here so that the Snakefile need not import the code that makes them.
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
"""The entries whose events the measurements start from."""

RULES = ("sum-product", "min-sum")
PAPER_METHOD = "paper's method"
ALL = 10**9
"""A count of events or errors that no run reaches."""


def clipped(rule: str, clip: float | None) -> str:
    """The name of a decoder of the clip study."""
    return label({"rule": rule, "clip": values_of("clip", clip)[0]})


def purpose_of(decoder: str, *, papers: bool = False) -> str:
    """Of a curve by the adaptive method, or by the paper's."""
    words = [PAPER_METHOD] if papers else []
    return ", ".join(words if decoder == "bp" else [*words, decoder])


def with_trials(trials: float) -> str:
    return f"{PAPER_METHOD}, {trials:.0f} trials"


class Plan:
    """An entry is named after its matrix and its purpose. That with no purpose is the code's adaptive curve."""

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
            self._curve(matrix, decoder)
        for purpose, settings in section["class_tables"].items():
            self._add("mackay-1008", purpose, ["search", "classes"], settings)
        for matrix, settings in section["searches"].items():
            self._add(matrix, "search", ["search"], {"search": settings})
        for matrix, each in section["long_runs"].items():
            frames = each["frames" if matrix in section.get("full", []) else "scaled_frames"]
            counts = {"ebn0": [each["ebn0"]], "errors": ALL, "max_frames": frames}
            self._add(matrix, "long run", ["monte_carlo"], {"monte_carlo": counts})
        for trials in section["fewer_trials"]:
            self._sampled("cole-1008", "bp", with_trials(whole("fewer_trials", trials)), trials)
        self._clips(section["clips"])

    def is_stand_in(self, matrix: str) -> bool:
        return bool(self.section["matrices"][matrix].get("stand_in"))

    def name(self, matrix: str, purpose: str = "") -> str:
        name = f"{matrix} (stand-in)" if self.is_stand_in(matrix) else matrix
        return f"{name}, {purpose}" if purpose else name

    @property
    def shown(self) -> list[str]:
        """The entries that get all tables and figures, and a section of the report."""
        return [self.name(matrix, purpose_of(decoder)) for matrix, decoder in self.curves]

    @property
    def curves(self) -> list[tuple[str, str]]:
        """The matrix and the decoder of each curve."""
        return [
            (matrix, decoder)
            for matrix, curve in self.section["curves"].items()
            for decoder in (("bp", "min-sum") if "min_sum" in curve else ("bp",))
        ]

    @property
    def by_trials(self) -> list[str]:
        """The purposes of cole-1008 under the paper's method, with the full count of trials last."""
        return [*map(with_trials, self.section["fewer_trials"]), PAPER_METHOD]

    def _add(self, matrix: str, purpose: str, tables: list[str], settings: dict[str, Any]) -> None:
        source = self.section["matrices"][matrix]
        name = self.name(matrix, purpose)
        entry = {"decoders": ["bp"], "monte_carlo": False, **settings}
        self.codes[name] = {**{key: value for key, value in source.items() if key != "stand_in"}, **entry}
        self.files += [Path(name, decoder, f"{table}.parquet") for decoder in entry["decoders"] for table in tables]

    def _settings(self, matrix: str, decoder: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """A curve's settings, and the part of them that all of its estimates share."""
        curve = self.section["curves"][matrix]
        curve = {**curve, **(curve["min_sum"] if decoder == "min-sum" else {})}
        return curve, {"decoders": [decoder], **{key: curve[key] for key in ("search", "boundary", "ebn0")}}

    def _sampled(self, matrix: str, decoder: str, purpose: str, trials: float | None = None) -> None:
        curve, shared = self._settings(matrix, decoder)
        events = {"M": curve.get("M", ALL)} if "M" in curve or "d2_max" not in curve else {"d2_max": curve["d2_max"]}
        estimate = {"method": "paper", "trials": trials or curve["trials"], **events}
        self._add(matrix, purpose, ["estimate"], {**shared, "estimate": estimate})

    def _curve(self, matrix: str, decoder: str) -> None:
        curve, shared = self._settings(matrix, decoder)
        self._sampled(matrix, decoder, purpose_of(decoder, papers=True))
        more = {"estimate": curve["adaptive"], "monte_carlo": curve["monte_carlo"]}
        if "knee" in curve:
            more["ebn0"] = np.union1d(curve["knee"], curve["ebn0"]).tolist()
        self._add(matrix, purpose_of(decoder), ["search", "classes", "estimate"], {**shared, **more})

    def _clips(self, study: Mapping[str, Any]) -> None:
        made = swept("", {**self.decoders["bp"], "sweep": {"rule": list(RULES), "clip": study["values"]}})
        self.decoders |= made
        settings = {
            "ebn0": study["ebn0"],
            "search": study["search"],
            "estimate": study["adaptive"],
            "decoders": list(made),
        }
        self._add("mackay-1008", "clips", ["estimate"], {**self._settings("mackay-1008", "bp")[1], **settings})
