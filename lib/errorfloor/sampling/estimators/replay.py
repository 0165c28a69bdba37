"""Make a frame again from its seed and number, and watch its decoding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames
from errorfloor.decoding import plain
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import InputError
from errorfloor.files import replacing
from errorfloor.sampling.checks.annealing import FIRST_NUMBER
from errorfloor.sampling.counting.weighing import WeightedFrames
from errorfloor.sampling.density.components import INNER, OUTER
from errorfloor.sampling.density.mixture import Mixture
from errorfloor.sampling.density.proposal import Proposal
from errorfloor.sampling.estimators.weighted import listed_frames, with_stored


@dataclass(frozen=True)
class Replay:
    frame: int
    llr: NDArray[np.float32]
    channel: NDArray[Any]
    """What the decoder takes in: under quantization, the integers."""
    words: NDArray[np.uint8]
    """(iterations, n): the hard decisions after each iteration, or the erased bits. A plug-in shows only its last."""
    syndrome_weights: NDArray[np.int64]
    failed: bool
    event: list[int]


def replays(decoder: Decoder, frames: Frames, sent: NDArray[np.uint8] | None = None) -> list[Replay]:
    """By default the frames are of the all-zero word."""
    codewords = np.zeros((len(frames), decoder.code.n), np.uint8) if sent is None else sent
    return [_replay(decoder, frames.take([place]), each) for place, each in enumerate(codewords)]


def _replay(decoder: Decoder, frame: Frames, sent: NDArray[np.uint8]) -> Replay:
    [llr] = decoder.received(frame).llr()
    words = decoder.history(frame)
    weights = plain.syndrome_weights(decoder.code, words)
    event = words[-1] if decoder.engine_for(frame.noise).ends_on_last else words[weights.argmin()]
    return Replay(
        frame=int(frame.numbers[0]),
        llr=llr,
        channel=plain.channel_values(llr, decoder.settings),
        words=words,
        syndrome_weights=weights,
        failed=bool(decoder.code.failure.of_words(words[-1] ^ sent)),
        event=np.flatnonzero(event ^ sent).tolist(),
    )


def stored_frames(
    decoder: Decoder, channel: Channel, mixtures: pd.DataFrame, x: float, numbers: NDArray[np.int64]
) -> Frames:
    """Frames of the estimate that this table of `mixtures` belongs to."""
    if mixtures.attrs["fingerprint"] != decoder.code.fingerprint:
        raise InputError(
            f"the mixtures belong to matrix {mixtures.attrs['fingerprint']}, not {decoder.code.fingerprint}"
        )
    if (rows := mixtures[mixtures[channel.axis.column] == x]).empty:
        known = ", ".join(map(channel.axis.text, mixtures[channel.axis.column].unique()))
        raise InputError(f"the estimate drew no frames at {channel.axis.text(x)}; it did at: {known}")
    seed = mixtures.attrs["seed"]
    proposals = Proposal.from_table(x, rows)
    if "profile" in rows:
        job = WeightedFrames(decoder, channel, proposals[0], seed)
        return _profiled(job.mixture, *job.frames(numbers), np.array(rows["profile"].tolist()))

    listed = [int(number) for number in rows.iloc[0].get("stored_frames", [])]
    is_drawn = ~np.isin(numbers, listed) & (numbers < FIRST_NUMBER)
    drawn = listed_frames(decoder, channel, proposals, seed, numbers[is_drawn])
    if is_drawn.all():
        return drawn
    values = np.array(rows.iloc[0].get("stored_values", []), np.float32)
    stored = dict(zip(listed, np.split(values, len(listed)) if listed else [], strict=True))
    return with_stored(drawn, numbers, channel, stored)


def _profiled(mixture: Mixture, frames: Frames, chosen: NDArray[np.int64], profiles: NDArray[np.float64]) -> Frames:
    """A mixture of release 0.1.0 has a further shift for each of the first bits of an event."""
    c = mixture.components
    sigma = mixture.noise.sigma
    shifts = frames.shifts
    assert shifts
    amounts = shifts.amounts.copy()
    for start, component in zip(shifts.start[:-1], chosen, strict=True):
        event = c.members[c.first[component] : c.first[component + 1]]
        group = c.group[component]
        odd = mixture.code.pruned[:, event].sum(axis=1).A1 % 2
        tilts = np.where(mixture.code.pruned[:, event].T @ odd, c.tilts[group, OUTER], c.tilts[group, INNER])
        tilts = (np.pad(profiles[group], (0, len(event)))[: len(event)] / sigma + tilts)[mixture.code.sent[event]]
        amounts[start : start + len(tilts)] = tilts.astype(np.float32) * np.float32(sigma)
    return replace(frames, shifts=replace(shifts, amounts=amounts))


def export(replays: Sequence[Replay], folder: str | Path) -> list[Path]:
    """Write test vectors for a hardware bench, one line for each frame; docs/decoders.md describes the files."""
    integers = all(each.channel.dtype.kind == "i" for each in replays)
    files: dict[str, tuple[Any, str]] = {
        "llr.txt": ([each.llr for each in replays], "%.9g"),
        "decoded.txt": ([each.words[-1] for each in replays], "%d"),
        "frames.txt": ([(each.frame, len(each.words), each.syndrome_weights[-1]) for each in replays], "%d"),
    }
    if integers:
        files["channel.txt"] = ([each.channel for each in replays], "%d")
        files["signs.txt"] = ([each.llr < 0 for each in replays], "%d")
    for name, (rows, style) in files.items():
        with replacing(Path(folder, name)) as scratch:
            np.savetxt(scratch, np.array(rows), style)
    return [Path(folder, name) for name in files]
