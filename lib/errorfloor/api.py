"""The steps as users call them. Each checks its arguments, and hands over to `Study`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from errorfloor.boundary import Bisection
from errorfloor.channels import Given, channel_of, log_warnings
from errorfloor.codes.shapes import GivenEvents
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError, one_of, whole
from errorfloor.events import require_ranked
from errorfloor.progress import shown
from errorfloor.sampling.estimators.monte_carlo import Goal, PlainFrames
from errorfloor.sampling.estimators.replay import Replay, replays, stored_frames
from errorfloor.sampling.estimators.single import one_by_one
from errorfloor.sampling.settings import EstimateSettings, Method
from errorfloor.sampling.trust import bounds as limits
from errorfloor.sampling.trust.verdicts import compared
from errorfloor.searching.settings import SearchSettings
from errorfloor.shards import Runner
from errorfloor.study import Study
from errorfloor.tables import Tables

Points = float | Sequence[float] | None


@contextmanager
def opened(decoder: Decoder, channel: Given, threads: int | None, table: object = None) -> Iterator[Study]:
    """Unless it is given, the channel is the one that the table was made on."""
    if not isinstance(decoder, Decoder):
        raise InputError(f"decoder must be a Decoder, not {type(decoder).__name__}; use Decoder(code)")
    decoder.code.warn()
    made_on = table.attrs.get("channel") if isinstance(table, pd.DataFrame) else None
    seen = channel_of(channel or made_on, decoder)
    log_warnings(seen, decoder.code)
    with shown() as listener:
        yield Study(decoder, seen, Runner(threads, listener))


def search(decoder: Decoder, *, channel: Given = None, threads: int | None = None, **settings: Any) -> pd.DataFrame:
    """Step 1: the distinct error events of a decoder, one in each row.

    With no settings, pilots choose the impulses, and the search goes on until the nearest events stop changing.
    `attrs["search"]` tells its effort, whether it saturated, and the `config` that it chose.

    Args:
        decoder: The decoder, with its code.
        channel: A name from docs/channels.md (by default `awgn`), or a mapping: `{"name": "flash", "reads": 3}`.
        threads: How many to use; by default all cores. It changes no result.
        **settings: Those under `search` in config/README.md. With `epsilon1`, `gamma` and `ebn0` it is the paper's
            search; `budget` bounds its nominal CPU seconds; `enumerate={"a": 10, "b": 4}` adds every small set.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("tanner"))
    >>> events = ef.search(decoder, epsilon1=3.0, gamma=0.6, ebn0=6)
    >>> len(events.query("a == 8 and b == 2"))
    465
    """
    with opened(decoder, channel, threads) as study:
        return study.search(SearchSettings.of(settings))


def rank(
    decoder: Decoder,
    events: GivenEvents,
    ebn0: float | None = None,
    *,
    p: float | None = None,
    channel: Given = None,
    l_min: float = 1.0,
    l_max: float = 3.5,
    steps: int = 10,
    threads: int | None = None,
) -> pd.DataFrame:
    """Step 2: the events, nearest first, with d² = (bits sent) × ε², where a shift of ε on its bits just fails.

    Equivalent events share an `orbit` and one bisection. Where bits are only flipped or erased, `d2` is their number.

    Args:
        decoder: The decoder, with its code.
        events: A table from `search` or `enumerate_sets`, or a list of lists of bits.
        ebn0, p: The point at which to measure, in dB or as the channel's p; by default one in the floor.
        channel: As for `search`; by default the one that the table was made on.
        l_min, l_max: The range of ε. An event that does not fail up to `l_max` is `censored`, and comes last.
        steps: How often that range is halved.
        threads: As for `search`.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("repetition", n=5))
    >>> ef.rank(decoder, [[0, 1, 2, 3, 4]])["d2"].round(1).tolist()  # a codeword's is its weight
    [5.0]
    """
    with opened(decoder, channel, threads, events) as study:
        return study.rank(events, study.channel.point(ebn0, p), Bisection(l_min=l_min, l_max=l_max, steps=steps))


@overload
def estimate(
    decoder: Decoder,
    ranked: pd.DataFrame,
    ebn0: Points = ...,
    method: Method = ...,
    *,
    details: Literal[True],
    **settings: Any,
) -> Tables: ...
@overload
def estimate(
    decoder: Decoder,
    ranked: pd.DataFrame,
    ebn0: Points = ...,
    method: Method = ...,
    *,
    details: Literal[False] = ...,
    **settings: Any,
) -> pd.DataFrame: ...
def estimate(  # type: ignore[misc]  # the overloads leave the keywords to this signature
    decoder: Decoder,
    ranked: pd.DataFrame,
    ebn0: Points = None,
    method: Method = "adaptive",
    *,
    p: Points = None,
    channel: Given = None,
    precision: float | None = None,
    budget: float | None = None,
    trials: int | None = None,
    M: int | None = None,
    d2_max: float | None = None,
    shift: float | None = None,
    seed: int = 1,
    monte_carlo: pd.DataFrame | None = None,
    threads: int | None = None,
    details: bool = False,
) -> pd.DataFrame | Tables:
    """Step 3: the error rates by importance sampling, each with an interval and a verdict.

    Args:
        decoder: The decoder, with its code.
        ranked: A table from `rank`.
        ebn0, p: The points, in dB or as the channel's p; by default a curve from the waterfall to about 1e-15.
        method: `adaptive`, which learns its density, or `paper`, which shifts the noise toward each event in turn.
        channel: As for `search`; by default the one that the table was made on.
        precision: The relative standard error to reach (0.1). Adaptive only.
        budget: The nominal CPU seconds that a point may take (360). Adaptive only.
        trials: The number of trials of the paper's method (300,000), or a cap on the adaptive one's.
        M: Use only the nearest M events (for the paper's method, 1000).
        d2_max: Use only the events with a lower d².
        shift: What the paper's method takes off each bit of an event (1).
        seed: Another seed gives an independent estimate.
        monte_carlo: A table from `monte_carlo`. It fills `monte_carlo_check`, and overrules a point if it differs.
        threads: As for `search`.
        details: Return a dictionary of all tables: `estimate`, `composition`, `new_events`, `estimate_failures`,
            `estimate_bit_errors`, `estimate_iterations`, `flips` and `mixtures`. docs/results.md describes them.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("repetition", n=5))
    >>> row = ef.estimate(decoder, ef.rank(decoder, ef.search(decoder, budget=1)), ebn0=14).iloc[0]
    >>> bool(row["fer_low"] < 6.81e-13 < row["fer_high"])  # Q(√(2 Eb/N0))
    True
    """
    with opened(decoder, channel, threads, ranked) as study:
        settings = EstimateSettings(
            method=method, precision=precision, budget=budget, trials=trials, M=M, d2_max=d2_max, shift=shift, seed=seed
        ).checked()
        found = study.estimate(ranked, study.channel.points(ebn0, p), settings)
    if monte_carlo is not None:
        found["estimate"] = compared(found["estimate"], monte_carlo)
    return found if details else found["estimate"]


def estimate_events(
    decoder: Decoder,
    ranked: pd.DataFrame,
    ebn0: Points,
    *,
    M: int = 20,
    trials: int = 20_000,
    shift: float = 1.0,
    seed: int = 1,
    threads: int | None = None,
) -> pd.DataFrame:
    """For each of the nearest events, the rate of failures under a shift toward it alone, in Gaussian noise.

    `fer` counts every failure near the event, so neighbouring events' rates overlap; `fer_own` counts those that
    end on the event itself, and those add up. `q_approximation` is Q(√(2 d² Es/N0)).

    Args:
        decoder, ranked, ebn0, shift, seed, threads: As for `estimate`.
        M: How many of the table's first events to sample.
        trials: The trials of each event at each point.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("repetition", n=5))
    >>> table = ef.estimate_events(decoder, ef.rank(decoder, [[0, 1, 2, 3, 4]]), ebn0=14)
    >>> f"{table['fer_own'][0]:.0e}"
    '7e-13'
    """
    with opened(decoder, None, threads, ranked) as study:
        points = study.channel.required(ebn0, None)
        settings = EstimateSettings(method="paper", trials=trials, M=M, shift=shift, seed=seed)
        return one_by_one(decoder, study.channel, require_ranked(ranked), points, settings.checked(), study.runner)


@overload
def monte_carlo(
    decoder: Decoder,
    ebn0: Points = ...,
    errors: int = ...,
    max_frames: int = ...,
    seed: int = ...,
    *,
    details: Literal[True],
    **settings: Any,
) -> Tables: ...
@overload
def monte_carlo(
    decoder: Decoder,
    ebn0: Points = ...,
    errors: int = ...,
    max_frames: int = ...,
    seed: int = ...,
    *,
    details: Literal[False] = ...,
    **settings: Any,
) -> pd.DataFrame: ...
def monte_carlo(  # type: ignore[misc]  # likewise
    decoder: Decoder,
    ebn0: Points = None,
    errors: int = 100,
    max_frames: int = 10**7,
    seed: int = 1,
    *,
    p: Points = None,
    channel: Given = None,
    threads: int | None = None,
    details: bool = False,
) -> pd.DataFrame | Tables:
    """The error rates by plain simulation.

    Args:
        decoder, channel, threads: As for `search`.
        ebn0, p: The points, in dB or as the channel's p.
        errors: The failed frames to count at each point. It may overshoot.
        max_frames: The most frames to decode at each point.
        seed: Another seed gives other frames.
        details: Return a dictionary of all tables: `monte_carlo`, `monte_carlo_events`, `monte_carlo_failures` and
            `monte_carlo_bit_errors`.

    >>> import errorfloor as ef
    >>> table = ef.monte_carlo(ef.Decoder(ef.construct("repetition", n=5)), ebn0=0, errors=5000)
    >>> round(float(table["fer"][0]), 2)  # Q(√2)
    0.08
    """
    with opened(decoder, channel, threads) as study:
        found = study.monte_carlo(
            study.channel.required(ebn0, p), Goal(errors=errors, max_frames=max_frames, seed=seed)
        )
    return found if details else found["monte_carlo"]


def bounds(decoder: Decoder, ranked: pd.DataFrame, ebn0: Points) -> pd.DataFrame:
    """In Gaussian noise: two lower bounds that no decoder can beat, and two approximations that are no bounds.

    - `sphere_packing_bound`: for any code of this length and dimension.
    - `codeword_bound`: from the lightest codewords in the table; 0 if it has none.
    - `codeword_approximation`: multiplicity × Q(√(2 w Es/N0)) over its codewords.
    - `q_approximation`: the sum of Q(√(2 d² Es/N0)) over its uncensored events, good to a few orders of magnitude.

    A column is NaN where it does not apply, as on any other channel.

    Args:
        decoder, ranked, ebn0: As for `estimate`.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("repetition", n=5))
    >>> table = ef.bounds(decoder, ef.rank(decoder, [[0, 1, 2, 3, 4]]), ebn0=14)
    >>> f"{table['codeword_bound'][0]:.2e}"
    '6.81e-13'
    """
    channel = channel_of(require_ranked(ranked).attrs.get("channel"), decoder)
    return limits.table(decoder, channel, ranked, channel.required(ebn0, None))


@overload
def replay(
    decoder: Decoder, ebn0: float | None = ..., frame: int = ..., seed: int = ..., **settings: Any
) -> Replay: ...
@overload
def replay(
    decoder: Decoder, ebn0: float | None = ..., frame: Sequence[int] = ..., seed: int = ..., **settings: Any
) -> list[Replay]: ...
def replay(
    decoder: Decoder,
    ebn0: float | None = None,
    frame: int | Sequence[int] | None = None,
    seed: int = 1,
    *,
    p: float | None = None,
    channel: Given = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    ranked: pd.DataFrame | None = None,
    **settings: Any,
) -> Replay | list[Replay]:
    """Make a frame again, and watch its decoding. Returns a `Replay`, or a list of them for a list of frames.

    Args:
        decoder, channel: As for `search`.
        ebn0, p: The frame's point.
        frame: Its number, as in `monte_carlo_failures` or `estimate_failures`.
        seed: That of the run. With neither `tables` nor `ranked`, the frame is one of `monte_carlo`.
        tables: What `estimate` returned with `details`; only its `mixtures` is needed.
        ranked, **settings: In place of `tables`, what `estimate` was given. Its rounds are then run again.

    >>> import errorfloor as ef
    >>> decoder = ef.Decoder(ef.construct("repetition", n=5))
    >>> failures = ef.monte_carlo(decoder, ebn0=0, details=True)["monte_carlo_failures"]
    >>> ef.replay(decoder, ebn0=0, frame=failures["frame"][0]).event
    [0, 1, 2, 3, 4]
    """
    numbers = np.array([whole("frame", each, 0) for each in np.ravel(np.array(frame, object)).tolist()], np.int64)
    with opened(decoder, channel, None, tables["mixtures"] if tables else ranked) as study:
        x = study.channel.required(ebn0, p)[0]
        seed = whole("seed", seed, 0)
        if tables:
            frames = stored_frames(decoder, study.channel, tables["mixtures"], x, numbers)
        elif ranked is None:
            frames = PlainFrames(decoder, study.channel, x, seed).frames(numbers)
        else:
            given = {one_of("replay", key, EstimateSettings.names()): value for key, value in settings.items()}
            frames = study.estimator(ranked, EstimateSettings(**given, seed=seed)).frames(x, numbers)
    found = replays(decoder, frames)
    return found if np.array(frame, object).ndim else found[0]
