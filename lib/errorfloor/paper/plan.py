"""Planning the runs that reproduce Cole et al. (2006), from the `paper` section of the workflow's config.

Each run becomes an ordinary entry in the config's `codes`, which the workflow then executes. One parity-check matrix is
run several times, so an entry's name is the matrix's name and a short *purpose*, as in "mackay-1008, long run". The
entry with no purpose estimates the matrix's error-rate curve by errorfloor's own adaptive importance sampling. A
*stand-in* is our substitute for a matrix that those authors used but that is not public.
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
    """Return a decoder's name, such as "min-sum, clip 20", from its check rule and its limit on check messages.

    `clip` is None for no limit. The run that compares sum-product with min-sum at several limits stores each decoder's
    results under this name.
    """
    return label({"rule": rule, "clip": values_of("clip", clip)[0]})


def purpose_of(decoder: str, *, papers: bool = False) -> str:
    """Return the ending of the name of a run that estimates an error-rate curve, such as "paper's method, min-sum".

    The ending follows the matrix's name. It has "paper's method" if `papers` is true, which means the estimator of Cole
    et al. (2006) instead of errorfloor's own. It has the name `decoder` unless that is "bp". So it may be empty.
    """
    words = [PAPER_METHOD] if papers else []
    return ", ".join(words if decoder == "bp" else [*words, decoder])


def trials_purpose(trials: float) -> str:
    """Return "paper's method, N trials", which ends the name of a run with N = `trials` frames at each Eb/N0.

    "Paper's method" is the importance sampling of Cole et al. (2006).
    """
    return f"{PAPER_METHOD}, {trials:.0f} trials"


class Plan:
    """The runs that reproduce Cole et al. (2006), planned from the config's `paper` section and its decoders.

    The attributes `codes` and `decoders` have the form of the config's sections of those names, and `files` lists the
    result tables that the runs must write. Each entry of `codes` is one run, with a name such as "mackay-1008, long
    run". The run named by a matrix alone estimates its error-rate curve by errorfloor's own adaptive importance
    sampling.
    """

    def __init__(self, section: Mapping[str, Any], decoders: Mapping[str, Any]) -> None:
        self.section = section
        self.codes: dict[str, Any] = {}
        self.decoders = dict(decoders)
        self.files: list[Path] = []
        for name in ("bp", "min-sum"):
            if name not in decoders:
                raise InputError(f"it needs a decoder named {name}; add it under decoders")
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
        """Return the names of the runs that get every result table and figure, and their own section of the report.

        They are the runs that estimate error-rate curves by errorfloor's own adaptive importance sampling.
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
        """Return the endings of the names of the runs that repeat one estimate with different numbers of frames.

        They apply the importance sampling of Cole et al. (2006) to the matrix "cole-1008". An example is "paper's
        method, 1000 trials". The run with as many frames as those authors used is last.
        """
        return [*map(trials_purpose, self.section["fewer_trials"]), PAPER_METHOD]

    def _add(self, matrix: str, purpose: str, tables: list[str], settings: dict[str, Any]) -> None:
        """Plan one run of `matrix` with `settings`: add it to `self.codes`, and its result files to `self.files`.

        `purpose` is the ending of the run's name, such as "long run". `tables` names the result tables that it must
        write.
        """
        source = self.section["matrices"][matrix]
        name = self.name(matrix, purpose)
        entry = {"decoders": ["bp"], "monte_carlo": False, **settings}
        self.codes[name] = {**{key: value for key, value in source.items() if key != "stand_in"}, **entry}
        self.files += [Path(name, decoder, f"{table}.parquet") for decoder in entry["decoders"] for table in tables]

    def _curve_settings(self, matrix: str, decoder: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return all the settings of one error-rate curve, and then the subset that its two estimates share.

        Each curve is estimated both as in Cole et al. (2006) and by errorfloor's own method. The two share the decoder,
        the Eb/N0 values, and the settings for finding trapping sets (`search`) and for ranking them (`boundary`).
        """
        curve = self.section["curves"][matrix]
        curve = {**curve, **(curve["min_sum"] if decoder == "min-sum" else {})}
        return curve, {"decoders": [decoder], **{key: curve[key] for key in ("search", "boundary", "ebn0")}}

    def _add_paper_estimate(self, matrix: str, decoder: str, purpose: str, trials: float | None = None) -> None:
        """Plan a run that estimates an error-rate curve by the importance sampling of Cole et al. (2006).

        `purpose` is the ending of the run's name. `trials` is the number of frames at each Eb/N0, and defaults to the
        number that the config gives for this curve.
        """
        curve, shared = self._curve_settings(matrix, decoder)
        events = (
            {"M": curve.get("M", UNLIMITED)} if "M" in curve or "d2_max" not in curve else {"d2_max": curve["d2_max"]}
        )
        estimate = {"method": "paper", "trials": trials or curve["trials"], **events}
        self._add(matrix, purpose, ["estimate"], {**shared, "estimate": estimate})

    def _add_curve(self, matrix: str, decoder: str) -> None:
        """Plan two estimates of one error-rate curve: as in Cole et al. (2006), and by adaptive importance sampling.

        The second run also does plain Monte Carlo, and covers the extra Eb/N0 values under the config key `knee`.
        """
        curve, shared = self._curve_settings(matrix, decoder)
        self._add_paper_estimate(matrix, decoder, purpose_of(decoder, papers=True))
        more = {"estimate": curve["adaptive"], "monte_carlo": curve["monte_carlo"]}
        if "knee" in curve:
            more["ebn0"] = np.union1d(curve["knee"], curve["ebn0"]).tolist()
        self._add(matrix, purpose_of(decoder), ["search", "classes", "estimate"], {**shared, **more})

    def _add_clip_study(self, study: Mapping[str, Any]) -> None:
        """Plan a run that compares the error rates of sum-product and min-sum at several limits on check messages.

        The code is "mackay-1008". `study` is the config's section `paper.clips`, which lists the limits.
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
