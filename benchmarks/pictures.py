"""Draw the pictures of docs/concepts.md, from Tanner's (155,64) code and the sum-product decoder.

One picture shows a trapping set, as step 1 finds them. The other shows the error boundary whose distance step 2
measures, and the frames that step 3 samples around that boundary.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import errorfloor as ef
from errorfloor.arrays import Floats
from errorfloor.reporting.style import COLOURS, GREY, styled
from errorfloor.reporting.subgraphs import draw_subgraph

FOLDER = Path(__file__).parents[1] / "results" / "published" / "pictures"
EBN0 = 6.0  # in dB
AXIS = np.linspace(-2, 6, 201)  # the noise amplitudes along both axes of the picture of the error boundary
SAMPLES = 150  # the number of frames in each cloud of points in that picture
FAILURE_COLOUR = "#F3D5BF"


def draw_trapping_set(code: ef.Code, bits: list[int]) -> None:
    """Draw the subgraph of the trapping set `bits` and its checks, with a legend, and save it as trapping_set.png."""
    with styled(5.6, 3.6) as drawing:
        axes = drawing.subplots()
        draw_subgraph(axes, code.H, bits)
        style: dict[str, Any] = {"linestyle": "", "markersize": 9}
        handles = [
            Line2D([], [], marker="o", mfc="#DCEBF5", mec=COLOURS[0], label="a wrong bit, with its number", **style),
            Line2D([], [], marker="s", mfc="white", mec="black", label="a satisfied check", **style),
            Line2D([], [], marker="s", mfc="black", mec="black", label="an unsatisfied check", **style),
        ]
        drawing.legend(handles=handles, loc="outside right center", labelspacing=1.2)
        drawing.savefig(FOLDER / "trapping_set.png")


def failures_in_plane(decoder: ef.Decoder, first: list[int], second: list[int]) -> Floats:
    """Return a grid with 1 where the decoder fails and 0 elsewhere, over the noise toward two disjoint trapping sets.

    Each column is for one amplitude in `AXIS` of the noise on the bits `first`, and each row for one amplitude on
    `second`. Noise of amplitude r lowers the received value of each of a set's a bits from 1 by r / √a. No other bit
    has noise.
    """
    along_first, along_second = (lengths.reshape(-1, 1) for lengths in np.meshgrid(AXIS, AXIS))
    received = np.ones((len(along_first), decoder.code.n))
    received[:, first] -= along_first / np.sqrt(len(first))
    received[:, second] -= along_second / np.sqrt(len(second))
    decoded = decoder.decode(2 * received / decoder.code.sigma(EBN0) ** 2)
    return np.asarray(decoded.bits.any(axis=1), float).reshape(len(AXIS), len(AXIS))


def draw_error_boundary(decoder: ef.Decoder, first: list[int], second: list[int], distance: float) -> None:
    """Draw where the decoder fails in the plane of the noise toward two trapping sets, as error_boundary.png.

    `first` and `second` are the bits of the two sets, and `distance` is each set's distance to the error boundary. The
    picture also has a cloud of frames from the channel, and a cloud from importance sampling around each set.
    """
    noise = decoder.code.sigma(EBN0) * np.random.default_rng(1).standard_normal((3, 2, SAMPLES))
    with styled(7.0, 4.2) as drawing:
        axes = drawing.subplots()
        colours = ListedColormap(["white", FAILURE_COLOUR])
        axes.pcolormesh(AXIS, AXIS, failures_in_plane(decoder, first, second), cmap=colours)
        plain = axes.scatter(noise[0, 0], noise[0, 1], s=4, color=GREY, label="frames from the channel")
        shifted = np.hstack([noise[1] + [[distance], [0]], noise[2] + [[0], [distance]]])
        sampled = axes.scatter(shifted[0], shifted[1], s=4, color=COLOURS[0], label="frames from importance sampling")
        axes.annotate("", (distance, -1.6), (0, -1.6), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
        axes.text(distance / 2, -1.5, f"d = {distance:.1f}", ha="center")
        [sent] = axes.plot(0, 0, "o", color="black", markersize=6, label="the sent word, with no noise")
        axes.set(aspect="equal", xlim=AXIS[[0, -1]], ylim=AXIS[[0, -1]])
        axes.set(xlabel="noise toward one (8,2) set", ylabel="noise toward another (8,2) set")
        failing = Patch(color=FAILURE_COLOUR, label="the decoder fails")
        drawing.legend(handles=[failing, sent, plain, sampled], loc="outside right center", labelspacing=1.2)
        drawing.savefig(FOLDER / "error_boundary.png")


def main() -> None:
    """Find two disjoint (8,2) trapping sets of Tanner's code, and draw both pictures of docs/concepts.md from them."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    decoder = ef.Decoder(ef.construct("tanner"))
    ranked = ef.rank(decoder, ef.search(decoder, epsilon1=3.0, gamma=0.6, ebn0=EBN0), EBN0)
    sets = ranked.query("a == 8 and b == 2")
    first = list(sets["bits"].iloc[0])
    second = next(list(bits) for bits in sets["bits"] if set(bits).isdisjoint(first))
    draw_trapping_set(decoder.code, first)
    draw_error_boundary(decoder, first, second, float(np.sqrt(sets["d2"].iloc[0])))


if __name__ == "__main__":
    main()
