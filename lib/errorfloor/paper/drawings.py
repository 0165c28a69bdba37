"""The diagrams of sections 2 to 4 of Cole et al. (2006), redrawn from real Tanner graphs and real decodings.

Each `draw_` function saves one figure as PNG and PDF. Its argument `stem` is the files' path without the ending.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from errorfloor.codes.shapes import describe, events_of
from errorfloor.codes.symmetry import Event
from errorfloor.errors import InputError
from errorfloor.paper.run import Run
from errorfloor.reporting.style import COLOURS, GREY, figure, literal
from errorfloor.reporting.subgraphs import draw_subgraph
from errorfloor.searching.impulses import Trees
from errorfloor.searching.settings import SearchSettings

# The colour of each outcome of a decoding: success, failure on the first or the second event, or another failure.
OUTCOME_COLOURS = {"decoded": "white", "first": "#9CC9E6", "second": "#F3BE98", "other": "#C9C9C9"}


def example_sets(run: Run) -> list[Event]:
    """Return the two trapping sets of the (96,48) code that Cole et al. (2006) draw, with bits numbered from 0.

    They come from the config key `paper.subgraphs`, which numbers bits from 1.
    """
    given = [[bit - 1 for bit in bits] for bits in run.plan.section["subgraphs"]]
    try:
        return events_of(run.decoder("mackay-96", "search").code, given)
    except InputError as error:
        raise InputError(f"paper.subgraphs, with 1 taken off each bit: {error}") from None


def draw_example_sets(stem: Path, run: Run) -> None:
    """Draw the Tanner subgraphs of the two trapping sets of the (96,48) code that Cole et al. (2006) give as examples.

    The figure is saved as `stem`.png and `stem`.pdf.
    """
    code = run.decoder("mackay-96", "search").code
    events = example_sets(run)
    with figure(stem, 7.0, 3.9) as drawing:
        for axes, event in zip(drawing.subplots(1, 2), describe(code, events).itertuples(), strict=True):
            draw_subgraph(axes, code.H, event.bits, 1, name_checks=True)
            axes.set_title(f"a ({event.a},{event.b}) set")
        name = literal(run.plan.name("mackay-96"))
        drawing.supxlabel(f"{name}, numbered from 1. Circles are bits; shaded checks are unsatisfied.", fontsize=8)


def draw_impulse_tree(matrix: str, tiers: int, stem: Path, run: Run) -> None:
    """Draw the first error impulse of the trapping-set search on the code named `matrix`, as `stem`.png and .pdf.

    An error impulse is a noiseless decoder input in which one bit and a few of its neighbours are pushed toward error
    (Cole et al. (2006), section 3). The figure shows the Tanner graph as a tree with that bit as its root, and `tiers`
    layers of bits below it. Each bit is coloured by its received value.
    """
    code = run.decoder(matrix).code
    settings = SearchSettings(**run.table("search", matrix).attrs["settings"])
    degree = settings.root_degrees(code)[0]
    recipe = settings.recipe(code, degree)
    root = int(np.flatnonzero(code.bit_degrees == degree)[0])
    trees = Trees(code, recipe, np.array([root]))
    y = trees.frames(0, 1, int(trees.count), 0).llr()[0] * code.sigma(recipe.ebn0) ** 2 / 2
    inputs = [(recipe.gamma - recipe.epsilon1, r"$\gamma-\epsilon_1$", "#F09B63")]
    inputs += [] if recipe.epsilon2 is None else [(1 - recipe.epsilon2, r"$1-\epsilon_2$", "#F7DC8F")]
    inputs += [(recipe.gamma, r"$\gamma$", "#DCEBF5")]
    input_index = np.abs(y[:, None] - [value for value, _, _ in inputs]).argmin(axis=1)
    next_x = [0.0] * (tiers + 1)  # the next free horizontal position on each tier of bits

    with figure(stem, 7.5 if tiers == 1 else 11.5, 1.9 + 1.2 * tiers) as drawing:
        axes = drawing.subplots()

        def draw_node(name: int, depth: int, x: float, children: list[float], **style: Any) -> float:
            """Draw a node numbered `name` at (x, −depth), with lines to its children's x positions. Return x."""
            for child in children:
                axes.plot([x, child], [-depth, -depth - 1], color=GREY, linewidth=0.7, zorder=1)
            axes.scatter(x, -depth, s=330 if tiers == 1 else 290, edgecolors="black", linewidths=0.6, zorder=2, **style)
            axes.text(x, -depth, str(name), ha="center", va="center_baseline", fontsize=7 if tiers == 1 else 5.5)
            return x

        def draw_check(check: int, parent: int, tier: int) -> float:
            """Draw a check below the bit `parent`, with its other bits on tier `tier`. Return its x position."""
            others = [bit for bit in code.H[check].indices.tolist() if bit != parent]
            others.sort(key=lambda bit: input_index[bit] > 0)
            middle = len(others) // 2  # the impulse's bit goes in the middle, above its own subtree
            left = max(next_x[tier:])
            ordered = others[1 : middle + 1] + others[:1] + others[middle + 1 :]
            places = [draw_bit(bit, check, tier) for bit in ordered]
            next_x[tier] += 0.5
            return draw_node(check, 2 * tier - 1, float(np.mean(places or [left])), places, marker="s", c="white")

        def draw_bit(name: int, above: int, tier: int) -> float:
            """Draw the bit `name` below the check `above`, and return the bit's x position.

            If the bit belongs to the impulse and is not on the last tier, its subtree is drawn too.
            """
            checks = code.by_bit[name].indices.tolist() if tier < tiers and input_index[name] == 0 else []
            places = [draw_check(check, name, tier + 1) for check in checks if check != above]
            x = float(np.mean(places)) if places and not tier else next_x[tier]
            next_x[tier] += 1 if tier == tiers else 2.2
            return draw_node(name, 2 * tier, x, places, c=inputs[input_index[name]][2])

        next_x[1] = 0.35 if tiers > 1 else 0.0
        draw_bit(root, -1, 0)
        axes.set_axis_off()
        axes.margins(0.02, 0.12)
        axes.set_title(literal(f"An impulse at bit {root} of {run.plan.name(matrix)}; squares are checks"))
        handles = [
            Line2D([], [], ls="", marker="o", ms=9, mfc=colour, mec="black", label=f"$y$ = {name} = {value:g}")
            for value, name, colour in inputs
        ]
        drawing.legend(handles=handles, loc="outside lower center", ncols=3)


def draw_error_region(stem: Path, run: Run) -> None:
    """Draw where the decoder of the (1008,504) code fails, in two plane slices through the space of noise vectors.

    Each noise vector is coloured by whether decoding succeeds, ends on one of the trapping sets that define the slice,
    or fails otherwise. The figure is saved as `stem`.png and `stem`.pdf.
    """
    table = run.measurement("planes")
    with figure(stem, 8.4, 5.4) as drawing:
        for axes, (name, events) in zip(drawing.subplots(1, 2), table.attrs["planes"].items(), strict=True):
            plane = table[table["plane"] == name]
            ends = plane.assign(end=plane["end"].map(list(OUTCOME_COLOURS).index)).pivot(
                index="y", columns="x", values="end"
            )
            colours = ListedColormap(list(OUTCOME_COLOURS.values()))
            axes.pcolormesh(ends.columns, ends.index, ends, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True)
            failed = plane[plane["end"] != "decoded"]
            if len(failed):
                nearest = failed.loc[(failed["x"] ** 2 + failed["y"] ** 2).idxmin()]
                axes.plot(nearest["x"], nearest["y"], "*", color="black", markersize=9)
                radius = np.hypot(nearest["x"], nearest["y"])
                turn = np.linspace(0, 2 * np.pi, 200)
                axes.plot(radius * np.cos(turn), radius * np.sin(turn), ":", color=GREY, linewidth=0.8)
            for event in events:
                x, y = event["point"]
                axes.axline((x, y), (x - y, y + x), color=GREY, linestyle="--", linewidth=0.8)
                axes.plot([0, x], [0, y], "-o", color=COLOURS[0], markevery=[1])
            axes.plot(0, 0, "o", color="black")
            labels = [f"({event['a']},{event['b']})" for event in events]
            axes.set(
                aspect="equal",
                xlim=ends.columns[[0, -1]],
                ylim=ends.index[[0, -1]],
                xlabel=f"noise toward a {labels[0]} set",
                ylabel=f"noise across it, toward a {labels[1]} set"
                if labels[1:]
                else "noise on the other bits of its unsatisfied checks",
            )
        names = ("ends on the first set", "ends on the second", "fails otherwise")
        handles: list[Any] = [
            Patch(color=c, label=n) for c, n in zip(list(OUTCOME_COLOURS.values())[1:], names, strict=True)
        ]
        handles += [
            Line2D([], [], color="black", marker="*", markersize=9, ls="", label="the nearest failure"),
            Line2D([], [], color=COLOURS[0], marker="o", label="the paper's shift, from the sent word"),
            Line2D([], [], color=GREY, ls="--", lw=0.8, label="the boundary if the set were a codeword"),
        ]
        drawing.legend(handles=handles, loc="outside lower center", ncols=2)
        where = f"{run.plan.name('mackay-1008')} at {table.attrs['settings']['ebn0']:g} dB"
        drawing.suptitle(literal(f"The error region of {where}; the axes are Euclidean distances"), fontsize=10)
