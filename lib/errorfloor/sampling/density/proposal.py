"""The records that define a round's frames: the proposal density of the importance sampling, and the splitting plan.

They are stored with the results, so that any listed failure can be replayed.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.codes.symmetry import Event, Symmetry
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.events import BOTH
from errorfloor.sampling.density.components import ROLES
from errorfloor.sampling.density.patterns import Patterns
from errorfloor.sampling.density.scattered import Scattered
from errorfloor.shards import digest

Orbits = Literal["likeness", "symmetry", "none"]
"""Which of the decoder's groups makes the orbits of the events."""


class LegacyLevel(NamedTuple):
    """One level of the splitting of release 0.2.0."""

    threshold: float
    log_unit: float  # the mass of each chain, or at the last level of each failure that a chain meets
    stride: float  # the share of the noise that a step renews
    steps: int  # of each chain


class LegacySplitting(NamedTuple):
    """The parameters of the splitting of release 0.2.0, which `legacy.splitting` replays."""

    levels: tuple[LegacyLevel, ...]  # rising; the last is failure
    every: int  # of the slow frames that do not fail, those of one in so many trials may start chains
    batch: int  # the number of trials that start enough chains to fill the lanes

    def numbers(self) -> list[float]:
        return [float(self.every), float(self.batch), *(each for level in self.levels for each in level)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "LegacySplitting":
        every, batch, *rest = numbers
        rows = np.reshape(rest, (-1, len(LegacyLevel._fields))).tolist()
        levels = tuple(
            LegacyLevel(threshold=threshold, log_unit=log_unit, stride=stride, steps=int(steps))
            for threshold, log_unit, stride, steps in rows
        )
        return cls(levels=levels, every=int(every), batch=int(batch))


class SplittingLevel(NamedTuple):
    """One level of the splitting: the frames whose convergence time is at least `threshold`."""

    threshold: float
    log_weight_limit: float  # frames of a higher weight enter by chains, and the others from the mixture
    stride: float  # the share of the noise that a step renews
    chains: int  # the number of chains in a batch; 0 at the highest level
    kept: float  # the share of the mixture's frames in the level's stratum that thinning keeps


class DecodingSelection(NamedTuple):
    """The rule that selects particles for the target decoder.

    A particle of mass m in stratum j is decoded with the probability

        max(min(m / sureⱼ, 1), share × min(m / least, 1)).
    """

    log_least: float
    share: float
    log_sure: tuple[float, ...]  # one for each stratum, and a last one for frames of infinite convergence time

    @classmethod
    def of_all(cls, levels: int, log_least: float = -math.inf) -> "DecodingSelection":
        """Return the selection that decodes every particle that is offered."""
        return cls(log_least=log_least, share=1.0, log_sure=(math.inf,) * (levels + 1))

    def offered(self, log_masses: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the probability min(m / least, 1) with which a particle of mass m is *offered* for decoding."""
        return np.exp(np.minimum(log_masses - self.log_least, 0))


class SplittingPlan(NamedTuple):
    """The parameters of one round's splitting, which `chains.splitting` carries out."""

    levels: tuple[SplittingLevel, ...]  # rising, from one that holds every frame
    first: int  # the number of the round's first trial
    batch: int  # the number of trials in a batch
    selection: DecodingSelection

    @classmethod
    def without_chains(cls, trials: int) -> "SplittingPlan":
        """Return the plan of a first round: one level, no chains, and one batch whose frames are all decoded."""
        level = SplittingLevel(threshold=0.0, log_weight_limit=math.inf, stride=1.0, chains=0, kept=1.0)
        return cls(levels=(level,), first=0, batch=trials, selection=DecodingSelection.of_all(1))

    def numbers(self) -> list[float]:
        selection = self.selection
        by_level = zip(self.levels, selection.log_sure, strict=False)
        rows = [float(each) for level, log_sure in by_level for each in (*level, log_sure)]
        return [float(self.batch), selection.log_least, selection.share, selection.log_sure[-1], *rows]

    @classmethod
    def of(cls, first: int, numbers: Sequence[float]) -> "SplittingPlan":
        batch, log_least, share, last_sure, *rest = numbers
        rows = np.reshape(rest, (-1, len(SplittingLevel._fields) + 1)).tolist()
        levels = tuple(
            SplittingLevel(
                threshold=threshold, log_weight_limit=log_weight_limit, stride=stride, chains=int(chains), kept=kept
            )
            for threshold, log_weight_limit, stride, chains, kept, _ in rows
        )
        selection = DecodingSelection(
            log_least=log_least, share=share, log_sure=(*(row[-1] for row in rows), last_sure)
        )
        return cls(levels=levels, first=first, batch=int(batch), selection=selection)

    @property
    def enough(self) -> float:
        """Convergence times are resolved up to this value, so that the next round can add a level above the highest."""
        return self.levels[-1].threshold * 1.25 + 1 if self.levels[1:] else float("inf")

    def strata_of(self, convergence_time: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.searchsorted([each.threshold for each in self.levels], convergence_time, side="right") - 1

    def chances(self, convergence_time: NDArray[np.float64], log_masses: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the probability with which each of these particles is selected for decoding."""
        selection = self.selection
        log_sure = np.array(selection.log_sure)[self.strata_of(convergence_time) + np.isinf(convergence_time)]
        by_mass = np.exp(np.minimum(log_masses - log_sure, 0))
        return np.maximum(by_mass, selection.share * selection.offered(log_masses))

    def above(self, place: int) -> float:
        """Return the threshold of the level above level `place`, or `enough` if there is none."""
        return self.levels[place + 1].threshold if self.levels[place + 1 :] else self.enough


@dataclass(frozen=True)
class Proposal:
    """The mixture that a round draws from. Each *group* of it is an event's whole orbit, or one defensive component."""

    x: float
    events: Sequence[Event]
    shifts: NDArray[np.float64]  # (groups, ROLES): the tilts times σ, which under Gaussian noise is how far y moves
    defensive_p: NDArray[np.float64]  # (groups,): the p of each group's defensive component
    shares: NDArray[np.float64] | None  # None: equal trials for each component, in turn
    found_by: NDArray[np.int64]
    orbits: Orbits = "likeness"
    legacy_splitting: LegacySplitting | None = None
    splitting_plan: SplittingPlan | None = None
    surrogate: DecoderSettings | None = None  # the settings that the surrogate imitates, if not the target decoder's
    patterns: Patterns | None = None  # a further component; the `shares` divide the trials that it leaves
    scattered: Scattered | None = None  # a last component, which takes its share from all the others

    @classmethod
    def of_defensive(cls, x: float, p: float) -> "Proposal":
        return cls(
            x=x,
            events=[()],
            shifts=np.zeros((1, ROLES)),
            defensive_p=np.array([p], float),
            shares=np.ones(1),
            found_by=np.zeros(1, np.int64),
            orbits="none",
        )

    @classmethod
    def of_paper(cls, x: float, events: Sequence[Event], shift: float) -> "Proposal":
        """Return the paper's density f*, which moves the mean by `shift` on the bits of each event in turn."""
        return cls(
            x=x,
            events=events,
            shifts=np.tile([shift, shift, 0.0, 0.0], (len(events), 1)),
            defensive_p=np.zeros(len(events)),
            shares=None,
            found_by=np.zeros(len(events), np.int64),
            orbits="none",
        )

    @cached_property
    def key(self) -> str:
        return digest(*(getattr(self, each.name) for each in fields(self)))

    @property
    def first(self) -> int:
        """The number of the first trial that is drawn from this proposal."""
        return self.splitting_plan.first if self.splitting_plan else 0

    def symmetry(self, decoder: Decoder) -> Symmetry:
        if self.orbits == "none":
            return Symmetry.none(decoder.code.n)
        return decoder.symmetry if self.orbits == "symmetry" else decoder.likeness

    def table(self) -> pd.DataFrame:
        """Return the proposal's rows of the table `mixtures`. The first row also holds what is not per group."""
        legacy_splitting = self.legacy_splitting.numbers() if self.legacy_splitting else []
        levels = self.splitting_plan.numbers() if self.splitting_plan else []
        surrogate = json.dumps(self.surrogate.describe()) if self.surrogate else ""
        return pd.DataFrame(
            {
                "bits": [list(event) for event in self.events],
                "shifts": self.shifts.tolist(),
                "kicked": self.defensive_p,  # the column's released name
                "share": np.nan if self.shares is None else self.shares,
                "found_by": self.found_by,
                "orbits": self.orbits,
                "splitting": [legacy_splitting] + [[]] * (len(self.events) - 1),
                "first_trial": self.first,
                "levels": [levels] + [[]] * (len(self.events) - 1),
                "guide": [surrogate] + [""] * (len(self.events) - 1),
                "patterns": [self.patterns.numbers() if self.patterns else []] + [[]] * (len(self.events) - 1),
                "scattered": [self.scattered.numbers() if self.scattered else []] + [[]] * (len(self.events) - 1),
            }
        )

    @classmethod
    def from_table(cls, x: float, table: pd.DataFrame) -> list["Proposal"]:
        """Return the proposals of a point's rounds, in order, from its rows of the table `mixtures`."""
        if "first_trial" not in table:
            table = table.assign(first_trial=0, levels=[[]] * len(table), guide="")
        return [cls._of_rows(x, rows) for _, rows in table.groupby("first_trial")]

    @classmethod
    def _of_rows(cls, x: float, table: pd.DataFrame) -> "Proposal":
        levels = list(map(float, table["levels"].iloc[0]))
        patterns = list(map(float, table["patterns"].iloc[0])) if "patterns" in table else []
        scattered = list(map(float, table["scattered"].iloc[0])) if "scattered" in table else []
        legacy_splitting = list(map(float, table["splitting"].iloc[0]))
        return cls(
            x=x,
            events=[tuple(map(int, bits)) for bits in table["bits"]],
            shifts=np.array(table["shifts"].tolist(), float),
            defensive_p=table["kicked"].to_numpy(float),
            shares=None if table["share"].isna().all() else table["share"].to_numpy(float, copy=True),
            found_by=table["found_by"].to_numpy(np.int64) & BOTH,
            orbits=table["orbits"].iloc[0],
            legacy_splitting=LegacySplitting.of(legacy_splitting) if legacy_splitting else None,
            splitting_plan=SplittingPlan.of(int(table["first_trial"].iloc[0]), levels) if levels else None,
            surrogate=DecoderSettings.of(json.loads(surrogate)) if (surrogate := table["guide"].iloc[0]) else None,
            patterns=Patterns.of(patterns) if patterns else None,
            scattered=Scattered.of(scattered) if scattered else None,
        )
