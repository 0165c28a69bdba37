"""Make a frame again from its seed and number, and watch its decoding."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.decoding import plain
from errorfloor.decoding.decoder import Decoder
from errorfloor.errors import decibels, one_of, whole
from errorfloor.files import replacing
from errorfloor.sampling.monte_carlo import Channel
from errorfloor.sampling.points import density, targets
from errorfloor.sampling.settings import KEYS, Settings
from errorfloor.sampling.tally import Sampling
from errorfloor.shards import Runner


@dataclass(frozen=True)
class Replay:
    frame: int
    llr: NDArray[np.float32]
    channel: NDArray[Any]
    """What the decoder takes in: under quantization, the integers."""
    words: NDArray[np.uint8]
    """(iterations, n): the hard decisions after each iteration. A plug-in shows only its last."""
    syndrome_weights: NDArray[np.int64]
    failed: bool

    @property
    def event(self) -> list[int]:
        return np.flatnonzero(self.words[self.syndrome_weights.argmin()]).tolist()


def replay(
    decoder: Decoder, ebn0: float, frame: Any, seed: int = 1, *, ranked: pd.DataFrame | None = None, **settings: Any
) -> Any:
    """The `Replay` of a frame of `monte_carlo`, or a list of them for a list of frames.

    For a frame of `estimate`, give the same `ranked` table and settings; its pilots are then run again.
    """
    ebn0, seed = decibels("ebn0", ebn0), whole("seed", seed, 0)
    numbers = np.array([whole("frame", each, 0) for each in np.ravel(frame).tolist()], np.int64)
    if ranked is None:
        frames = Channel(decoder, ebn0, seed).frames(numbers)
    else:
        chosen = Settings(
            **{one_of("replay", key, KEYS): value for key, value in settings.items()}, seed=seed
        ).checked()
        design, _ = density(decoder, targets(decoder, ranked, chosen, Runner()), ebn0, chosen, Runner())
        frames, _ = Sampling(decoder, design, seed).frames(numbers)
    replays = []
    for place, llr in enumerate(frames.llr()):
        words = decoder.history(frames.take([place]))
        channel = plain.channel_values(llr, decoder.settings)
        failed = bool(words[-1, decoder.code.counted].any())
        replays.append(
            Replay(int(numbers[place]), llr, channel, words, plain.syndrome_weights(decoder.code, words), failed)
        )
    return replays if np.ndim(frame) else replays[0]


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
