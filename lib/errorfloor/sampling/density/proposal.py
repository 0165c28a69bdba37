"""The records that define how step 3 draws a round's frames: the importance-sampling mixture, and the splitting plan.

A *round* is a part of a run in which both stay fixed. The records are stored with the results, so that any listed
failure can be replayed.

In the multilevel splitting, a *level* is the set of frames whose convergence time (roughly the iterations that the
quick surrogate decoder needs) is at least a threshold. Its *stratum* is the part that is in no higher level. A
*particle* is a frame with a *mass*, which generalises the importance weight. A *trial* is one frame from the mixture
with all particles that descend from it, and a *batch* is a number of trials that are split together.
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
"""The symmetry under which each event's images join the mixture: the approximate one, the exact one, or none."""


class LegacyLevel(NamedTuple):
    """This is one level of release 0.2.0's multilevel splitting: a threshold on slow decoding, and its chains'
    settings.
    """

    threshold: float
    log_unit: float  # the mass of each chain, or at the last level of each failure that a chain meets
    stride: float  # the share of the noise that a step renews
    steps: int  # the number of steps of each chain


class LegacySplitting(NamedTuple):
    """These are the parameters of release 0.2.0's multilevel splitting, which are kept to replay its failures."""

    levels: tuple[LegacyLevel, ...]  # in rising order; the last level is the set of failures
    every: int  # a slow frame that does not fail may start chains in only one trial out of this many
    batch: int  # the number of trials that start enough chains to fill the lanes

    def numbers(self) -> list[float]:
        """Return these parameters as the flat list of numbers that the results table `mixtures` stores."""
        return [float(self.every), float(self.batch), *(value for level in self.levels for value in level)]

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "LegacySplitting":
        """Return the parameters that a flat list from the column `splitting` of the table `mixtures` describes."""
        every, batch, *rest = numbers
        rows = np.reshape(rest, (-1, len(LegacyLevel._fields))).tolist()
        levels = tuple(
            LegacyLevel(threshold=threshold, log_unit=log_unit, stride=stride, steps=int(steps))
            for threshold, log_unit, stride, steps in rows
        )
        return cls(levels=levels, every=int(every), batch=int(batch))


class SplittingLevel(NamedTuple):
    """This is one level of the multilevel splitting, with the settings of the Markov chains that run within it.

    The level is the set of frames whose convergence time (roughly the iterations that the quick surrogate decoder
    needs) is at least `threshold`.
    """

    threshold: float
    log_weight_limit: float  # frames of a higher log weight enter by chains, and the others from the mixture
    stride: float  # the share of the noise that a step renews
    chains: int  # the number of chains in a batch; 0 at the highest level
    kept: float  # the probability of keeping a frame from the mixture that is in this level but no higher one


class DecodingSelection(NamedTuple):
    """This is the rule of Russian roulette that selects which of the splitting's weighted frames are decoded.

    A frame of mass (weight) m whose highest level is j is decoded with the probability

        max(min(m / sureⱼ, 1), share × min(m / least, 1)).

    The fields hold `share`, and the logs of `least` and of each `sureⱼ`.
    """

    log_least: float  # below this log mass, a frame is offered for decoding only at random
    share: float  # the fraction of the offered frames that is decoded in any case
    # The log mass from which a frame is surely decoded. There is one for each stratum, and a last one for frames of
    # infinite convergence time.
    log_sure: tuple[float, ...]

    @classmethod
    def of_all(cls, levels: int, log_least: float = -math.inf) -> "DecodingSelection":
        """Return the rule that decodes every frame whose log weight is at least `log_least`, which by default is all.

        A frame of lower weight is decoded with a probability in proportion to that weight. `levels` is the number of
        levels of the splitting.
        """
        return cls(log_least=log_least, share=1.0, log_sure=(math.inf,) * (levels + 1))

    def offered(self, log_masses: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return min(m / least, 1) for each frame's weight m, where `least` is exp(`log_least`).

        That is the probability that the frame survives the roulette on small weights, and is *offered* for decoding.
        """
        return np.exp(np.minimum(log_masses - self.log_least, 0))


class SplittingPlan(NamedTuple):
    """These are the parameters of multilevel splitting for one round, a part of a run in which they stay fixed."""

    levels: tuple[SplittingLevel, ...]  # in rising order, from a first level that holds every frame
    first: int  # the number of the round's first trial
    batch: int  # the number of trials in a batch
    selection: DecodingSelection  # the rule that selects the particles that are decoded

    @classmethod
    def without_chains(cls, trials: int) -> "SplittingPlan":
        """Return a plan for plain importance sampling of `trials` frames in one batch, all of which are decoded.

        It has one level and no Markov chains, and serves as the first round of a run.
        """
        level = SplittingLevel(threshold=0.0, log_weight_limit=math.inf, stride=1.0, chains=0, kept=1.0)
        return cls(levels=(level,), first=0, batch=trials, selection=DecodingSelection.of_all(1))

    def numbers(self) -> list[float]:
        """Return this plan, without `first`, as the flat list of numbers that the results table `mixtures` stores."""
        selection = self.selection
        by_level = zip(self.levels, selection.log_sure, strict=False)
        rows = [float(value) for level, log_sure in by_level for value in (*level, log_sure)]
        return [float(self.batch), selection.log_least, selection.share, selection.log_sure[-1], *rows]

    @classmethod
    def of(cls, first: int, numbers: Sequence[float]) -> "SplittingPlan":
        """Return the plan that the flat list `numbers` from the column `levels` of the table `mixtures` describes.

        `first` is the number of the first frame that is drawn under the plan.
        """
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
        """Return the convergence time (roughly the iterations that the quick surrogate decoder needs) at which its
        decoding stops.

        That time is somewhat above the highest level's threshold, so that the next round can add a level. It is
        infinite if there is only one level.
        """
        return self.levels[-1].threshold * 1.25 + 1 if self.levels[1:] else float("inf")

    def strata_of(self, convergence_time: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return for each frame the index of the highest level whose threshold its `convergence_time` reaches."""
        return np.searchsorted([level.threshold for level in self.levels], convergence_time, side="right") - 1

    def chances(self, convergence_time: NDArray[np.float64], log_masses: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the probability with which each of the splitting's frames is selected for decoding by the user's
        decoder.

        It depends on the frame's log weight in `log_masses`, and on the level that its `convergence_time` reaches.
        """
        selection = self.selection
        log_sure = np.array(selection.log_sure)[self.strata_of(convergence_time) + np.isinf(convergence_time)]
        by_mass = np.exp(np.minimum(log_masses - log_sure, 0))
        return np.maximum(by_mass, selection.share * selection.offered(log_masses))

    def above(self, place: int) -> float:
        """Return the threshold of the splitting's level `place` + 1.

        Above the highest level, return `enough`, the value up to which the frames' convergence times are measured.
        """
        return self.levels[place + 1].threshold if self.levels[place + 1 :] else self.enough


@dataclass(frozen=True)
class Proposal:
    """This describes an importance-sampling mixture as plain data, together with any plan for splitting its frames.

    The mixture is made of *groups* of components, and each array has one row for each group. A group is aimed at one
    error event and its images under the code's symmetry. If its event is empty, it is a *defensive* component, which
    only biases random bits of the whole frame.
    """

    x: float  # the operating point: Eb/N0 in dB, or the channel's error probability
    events: Sequence[Event]  # the bits of one event of each group
    shifts: NDArray[np.float64]  # (groups, ROLES): the tilts times σ, which under Gaussian noise is how far y moves
    defensive_p: NDArray[np.float64]  # (groups,): the probability that a bit outside the event gets the tilt 1/σ
    shares: NDArray[np.float64] | None  # (groups,): each group's share of the frames; if None, components take turns
    found_by: NDArray[np.int64]  # (groups,): which of the two independent searchers found the event, as a bit mask
    orbits: Orbits = "likeness"
    legacy_splitting: LegacySplitting | None = None
    splitting_plan: SplittingPlan | None = None
    surrogate: DecoderSettings | None = None  # the settings that the surrogate imitates, if not the target decoder's
    patterns: Patterns | None = None  # a component of failing patterns; `shares` divides the frames that it leaves
    scattered: Scattered | None = None  # a last component, which takes its share from all the others

    @classmethod
    def of_defensive(cls, x: float, p: float) -> "Proposal":
        """Return a density at the operating point `x` that aims at no error event, and biases random bits instead.

        Each bit independently has its mean moved to the decision threshold with the probability `p`.
        """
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
        """Return the paper's importance-sampling density f* at the operating point `x`.

        The frames take turns among `events`, and each has the mean of its event's bits moved by `shift` toward error.
        """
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
        """Return a hash of all fields, which identifies this mixture among stored results."""
        return digest(*(getattr(self, field.name) for field in fields(self)))

    @property
    def first(self) -> int:
        """Return the number of the first frame that a run draws from this mixture, after those of its earlier
        rounds.
        """
        return self.splitting_plan.first if self.splitting_plan else 0

    def symmetry(self, decoder: Decoder) -> Symmetry:
        """Return the group of bit permutations under which each error event's images also belong to this mixture."""
        if self.orbits == "none":
            return Symmetry.none(decoder.code.n)
        return decoder.symmetry if self.orbits == "symmetry" else decoder.approximate_symmetry

    def table(self) -> pd.DataFrame:
        """Return this mixture as rows of the results table `mixtures`, with one row for each of `events`.

        The splitting plan and the other settings of the whole mixture are in the first row.
        """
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
        """Return the mixtures of all rounds of a run at the operating point `x`, in the order in which they were used.

        `table` has that point's rows of the results table `mixtures`.
        """
        if "first_trial" not in table:
            table = table.assign(first_trial=0, levels=[[]] * len(table), guide="")
        return [cls._of_rows(x, rows) for _, rows in table.groupby("first_trial")]

    @classmethod
    def _of_rows(cls, x: float, table: pd.DataFrame) -> "Proposal":
        """Return the mixture at the operating point `x` that one round's rows of the results table `mixtures`
        describe.
        """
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
