"""The records of a *batch*: the weighted frames that a device is given, with all that is needed to score its answers.

A *device* is a decoder that errorfloor cannot call, and its *model* is the user's built-in decoder that is like it. A
batch's *target* is the built-in decoder whose importance sampling (step 3 of the method) chose the frames.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from errorfloor.channels.channel import Channel
from errorfloor.channels.frames import Frames
from errorfloor.channels.gaussian import UNIT_NOISE
from errorfloor.codes.code import Code
from errorfloor.decoding.decoder import Decoder
from errorfloor.decoding.engine import Bytes
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.decoding.ties import discrete_magnitudes
from errorfloor.errors import whole
from errorfloor.sampling.estimators.replay import Replay, replays

CHUNK_VALUES = 2**22  # the most LLRs (frames × bits) that are processed in memory at once
TAG_MODULUS = 2**32  # a frame's tag has 32 bits, so tags wrap around at this number


def chunks(code: Code, count: int) -> Iterator[slice]:
    """Return consecutive slices that cover `count` frames, each with few enough frames to hold in memory at once."""
    size = max(CHUNK_VALUES // code.n, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


@dataclass(frozen=True)
class EarlierFailures:
    """This is what an earlier batch of frames contributes to a device's pooled error rate at one point.

    It lists the frames of that batch on which both the device and the batch's target (the decoder that chose the
    frames) failed. Each half of the batch has a factor from 0 to 1, which says how far its failures count.
    """

    x: float  # the point: a value of Eb/N0 in dB, or of p
    target: DecoderSettings  # the decoder that chose the earlier batch's frames
    frames: int  # the number of frames that the earlier batch had at this point
    # From 0 to 1: the mean of the factors of the batch's two halves. The last batch's estimate of the same failures is
    # reduced in proportion.
    trust: float
    trial: NDArray[np.int64]  # for each failure, the independent draw of the sampler that it descends from
    weight: NDArray[np.float64]  # each failure's weight, times the factor of its half of the batch
    wrong: Bytes | None  # each failure's wrong bits, packed eight to a byte; None unless the device showed whole words


@dataclass(frozen=True, eq=False)
class BatchPlan:
    """This is the description of a batch of test frames for a device: everything but the LLRs and the codewords.

    It is known before the frames are generated, so that they can be written to disk a few at a time. The subclass
    `Vectors`, which users see, adds the frames and explains every field.
    """

    model: Decoder
    target: DecoderSettings
    channel: Channel
    frames: pd.DataFrame
    events: pd.DataFrame
    expected: pd.DataFrame
    first_tag: int
    seed: int
    earlier: Sequence[EarlierFailures] = ()
    number: int = 1

    @property
    def points(self) -> list[float]:
        """Return the values of Eb/N0 in dB, or of p, at which the batch has frames."""
        return list(self.expected[self.channel.axis.column])

    @property
    def tags(self) -> NDArray[np.uint32]:
        """Return a 32-bit tag for each frame, which a testbench can echo to show which frame a line answers.

        Other batches have other tags.
        """
        return ((self.first_tag + np.arange(len(self.frames))) % TAG_MODULUS).astype(np.uint32)

    def decoder(self, settings: DecoderSettings) -> Decoder:
        """Return a built-in decoder of the batch's code with the given `settings`, such as those in `target`."""
        return self.model if settings == self.model.settings else Decoder(self.model.code, **settings.describe())


@dataclass(frozen=True, eq=False, kw_only=True)
class Vectors(BatchPlan):
    """This is a batch of weighted test frames for a device, which is a decoder that errorfloor cannot call.

    The device's frame error rate at a point is estimated by the sum of `frames["weight"]` over that point's frames that
    the device fails on. `len()` gives the number of frames.

    Attributes:
        llr: The channel LLRs, of shape (frames, n), positive for the bit 0. Under a fixed-point model they are whole
            multiples of the quantiser's step, and a value of 0 is stored as ±1e-25, which keeps its sign.
        sent: The codewords that were sent, of shape (frames, n).
        folder: The folder that holds the batch's files, or None if the batch is only in memory.
        model: The user's built-in decoder that is like the device. The LLRs are quantised as its input is.
        target: The settings of the decoder that chose the frames. That is the model, or a decoder that is closer to the
            device's answers to an earlier batch.
        channel: The channel that the frames were drawn on.
        frames: A table with a row for each frame. It has the frame's point, its `weight` in the estimate, its
            `slowness` (convergence time), its `stratum` (a band of convergence times; the target's failures form the
            last), the `trial` (independent draw) that it descends from, and its `half` of the batch (0 or 1). Frames
            that only probe for faults have the weight 0 and the trial -1.
        events: The target's ranked error events, as `rank` gives them.
        expected: The estimate of the target's own error rates, with a row for each point.
        first_tag: The 32-bit tag of frame 0. The tags of the other frames count up from there.
        seed: The seed that the batch was made with.
        earlier: The failures that the device's earlier batches contribute, one entry for each batch and point.
        number: The position of this batch among the device's batches, counting from 1.
    """

    llr: NDArray[np.float32]
    sent: Bytes
    folder: Path | None = None

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        points = ", ".join(map(self.channel.axis.text, self.points))
        return f"<Vectors: {len(self):,} frames of {self.model.code.n:,} bits at {points}>"

    def replay(self, frame: int) -> Replay:
        """Return the model's decoding of one frame, iteration by iteration.

        The result has the hard decisions (`words`, of shape (iterations, n)) and the `syndrome_weights` after each
        iteration, whether the model `failed`, and the wrong bits of its error `event`.

        Args:
            frame: The frame's number in the batch, counting from 0.
        """
        rows = np.array([whole("frame", frame, 0, len(self) - 1)])
        llr = np.array(self.llr[rows])
        given = Frames(self.model.code, rows, UNIT_NOISE, given=llr, given_magnitudes=discrete_magnitudes(llr))
        return replays(self.model, given, self.sent[rows])[0]
