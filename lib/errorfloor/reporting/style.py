"""The colours, fonts and file formats that all figures share."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from errorfloor.files import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#999933")
GREY = "#666666"
TITLE_WIDTH = 64  # the characters in a line of a title; so many fit over the narrowest axes
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}


def literal(text: str) -> str:
    """Return `text` escaped so that Matplotlib shows it literally in a label.

    Without the escapes, a dollar sign would start a formula, and a leading underscore would hide a legend entry.
    """
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def heading(text: str) -> str:
    """Return `text` as a figure's title: wrapped to `TITLE_WIDTH` characters, and escaped for Matplotlib."""
    return literal(textwrap.fill(text, TITLE_WIDTH))


class Drawing(Figure):
    """A Matplotlib figure that a Jupyter notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        """Return the figure as the bytes of a PNG image. Jupyter calls this method to show the figure."""
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


@contextmanager
def styled(width: float = 6.4, height: float = 5.0) -> Iterator[Figure]:
    """Yield an empty figure of `width` × `height` inches, and apply the project's Matplotlib style inside the block."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Drawing(figsize=(width, height), layout="constrained")


@contextmanager
def figure(stem: str | Path, width: float = 6.0, height: float = 4.2) -> Iterator[Figure]:
    """Yield an empty figure of `width` × `height` inches, and save it as `stem`.png and `stem`.pdf after the block."""
    with styled(width, height) as drawing:
        yield drawing
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with replacing(f"{stem}.{kind}") as scratch:
                drawing.savefig(scratch, format=kind, metadata=metadata)
            drawing.set_layout_engine(None)  # keep this layout: computing it takes a third of the time of saving
