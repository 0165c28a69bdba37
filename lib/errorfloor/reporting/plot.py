"""A curve for a script or a notebook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from errorfloor.errors import InputError
from errorfloor.reporting import curves
from errorfloor.reporting.style import styled


def plot(
    estimate: pd.DataFrame | Mapping[str, Any],
    monte_carlo: pd.DataFrame | None = None,
    *,
    title: str = "",
    path: str | Path | None = None,
) -> Figure:
    """The figure of the error rates, as in the report. A notebook shows it.

    Args:
        estimate: A table from `estimate` or `monte_carlo`, what `estimate` returns with `details`, or several estimates
            by their labels.
        monte_carlo: A table from `monte_carlo`, to draw beside one estimate.
        title: The figure's title.
        path: A file to save it to, in the format of its ending.

    >>> import errorfloor as ef
    >>> counts = ef.monte_carlo(ef.Decoder(ef.construct("repetition", n=3)), ebn0=[0, 2, 4])
    >>> ef.plot(counts, title="three bits").axes[0].get_title()
    'three bits'
    """
    given = estimate["estimate"] if isinstance(estimate, Mapping) and "composition" in estimate else estimate
    tables = list(given.values()) if isinstance(given, Mapping) else [given]
    if not tables or not all(isinstance(each, pd.DataFrame) and "fer_high" in each and len(each) for each in tables):
        raise InputError("plot needs a table from estimate or monte_carlo, or a mapping from labels to estimates")
    with styled() as drawing:
        if isinstance(given, Mapping):
            curves.draw_several(drawing, {str(name): (each, None) for name, each in given.items()}, title)
        elif "verdict" in given:
            curves.draw_rates(drawing, given, monte_carlo, title)
        else:
            curves.draw_rates(drawing, None, given, title)
        if path is not None:
            drawing.savefig(path)
    return drawing
