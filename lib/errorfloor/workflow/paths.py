"""The names of the files that the workflow's rules write."""

import re
from pathlib import Path

from errorfloor.shards import digest

Names = tuple[str, str]
"""The name of a code and the name of a decoder. Together they make a *study*, which has a folder of its own."""

WORK = ".work"  # in the results folder: the stored work of all studies
STEPS = ".steps"  # in a study's folder: the files that only pass from one rule to the next
LINKS = f"{WORK}/links"
WITHOUT_CSV = ("search", "mixtures")
_UNSAFE = re.compile(r"[^A-Za-z0-9._+-]+")


def _tables(*names: str) -> list[str]:
    return [f"{name}.parquet" for name in names] + [f"{name}.csv" for name in names if name not in WITHOUT_CSV]


def _figures(*names: str) -> list[str]:
    return [f"{name}.{kind}" for kind in ("png", "pdf") for name in names]


SETTINGS = f"{STEPS}/settings.json"
POINTS = f"{STEPS}/points.json"
ROUGH = f"{STEPS}/rough"
OUTPUTS = {
    "settings": [SETTINGS],
    "search": [*_tables("search"), "search.yaml", "matrix.npz"],
    "rank": _tables("events", "classes"),
    "points": [POINTS, ROUGH],
    "estimate": ["points/{point}.parquet", STEPS + "/point-{point}"],
    "monte_carlo": _tables("monte_carlo", "monte_carlo_events", "monte_carlo_failures", "monte_carlo_bit_errors"),
    "tables": _tables(
        *("estimate", "composition", "new_events", "estimate_failures", "estimate_bit_errors"),
        *("estimate_iterations", "flips", "mixtures"),
    ),
    "improve": [f"{STEPS}/improved"],
    "subgraph_figure": _figures("subgraphs"),
    "event_figures": _figures("distances", "saturation"),
    "rate_figures": _figures("error_rate", "composition"),
}
"""The files that each rule writes into a study's folder."""


def point_name(x: float) -> str:
    """Return a point's value as the name of its file has it.

    >>> point_name(6.0), point_name(6.5), point_name(1e-5)
    ('6', '6.5', '1e-05')
    """
    return repr(float(x) + 0.0).removesuffix(".0")


def point_files(folder: Path, point: str) -> tuple[Path, Path]:
    """Return the table of the point of this name, and the record from which the curve's tables are made."""
    table, record = (folder / name.format(point=point) for name in OUTPUTS["estimate"])
    return table, record


def safe_name(name: str) -> str:
    """Return the name itself if a shell and Snakemake leave it alone, and otherwise a stand-in that they do.

    >>> safe_name("802.11n-648-r12"), safe_name("min-sum, $(x)")[:-8]
    ('802.11n-648-r12', 'min-sum_x_-')
    """
    return f"{_UNSAFE.sub('_', name)[:60]}-{digest(name)[:8]}" if _UNSAFE.search(name) else name


def needs_a_link(names: Names) -> bool:
    """Return whether a shell or Snakemake would act on a character of a study's names."""
    return bool(_UNSAFE.search("".join(names)))


def on_a_cluster(names: Names) -> Names:
    """Return the wildcards `code` and `decoder` under which a study's jobs go to a cluster.

    Snakemake passes a job's wildcards and paths through a shell, and splits the wildcards at commas. So a study whose
    names need quoting is reached through a link to its folder.
    """
    return (LINKS, safe_name(" ".join(names))) if needs_a_link(names) else names
