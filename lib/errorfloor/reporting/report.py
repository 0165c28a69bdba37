"""One page, with its figures inside it, for a whole run."""

import base64
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from errorfloor import __version__, yaml_text
from errorfloor.channels.channel import axis_of
from errorfloor.decoding.settings import DecoderSettings
from errorfloor.events import SearchFacts
from errorfloor.files import write_text
from errorfloor.reporting import curves
from errorfloor.reporting.answers import answers
from errorfloor.reporting.figures import title
from errorfloor.reporting.stored import rates, search_facts
from errorfloor.reporting.summary import curve_rows, leading_term, lengths_of, level_shares, search_line
from errorfloor.tables import read_table

FIGURES = ("error_rate", "composition", "subgraphs", "distances", "saturation")
LISTED = 20  # rows of a long table
QUANTILES = (0.1, 0.5, 0.9, 0.99)


def _image(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def _wrong_bits(folder: Path) -> list[tuple[str, list[int]]]:
    """At each point, the numbers of wrong counted bits that these `QUANTILES` of the failures do not exceed."""
    if not (folder / "estimate_bit_errors.parquet").exists():
        return []
    table = read_table(folder / "estimate_bit_errors.parquet")
    axis = axis_of(table.columns)
    rows = []
    for x in axis.worst_first(table[axis.column].unique()):
        part = table[table[axis.column] == x]
        rows.append((f"{x:g}", [int(part["bit_errors"][part["share"].cumsum() >= each].iloc[0]) for each in QUANTILES]))
    return rows


def _other_rates(estimate: pd.DataFrame) -> list[list[str]]:
    """Return the cells of each point's bit errors and undetected errors. Results up to release 0.3.0 have none."""
    if "undetected_rate" not in estimate:
        return []
    axis = axis_of(estimate.columns)
    by_point = dict(zip(estimate[axis.column], estimate.itertuples(), strict=True))
    rows = [by_point[x] for x in axis.worst_first(by_point)]
    return [
        [
            f"{getattr(row, axis.column):g}",
            *_with_interval(row.ber, row.ber_low, row.ber_high),
            *_with_interval(row.undetected_rate, row.undetected_low, row.undetected_high),
            row.undetected_basis,
        ]
        for row in rows
    ]


def _with_interval(rate: float, low: float, high: float) -> tuple[str, str]:
    """Return the cells of a rate and of its interval. If no such error was met, there is only an upper end."""
    if rate > 0:
        return f"{rate:.1e}", f"{low:.1e} to {high:.1e}"
    return "", f"below {high:.1e}" if high > 0 else ""


def _reads(estimate: pd.DataFrame) -> list[list[str]]:
    """For a flash cell: each point, with the thresholds and the LLRs that were used there."""
    if "thresholds" not in estimate:
        return []
    return [
        [f"{row.p:g}", *(", ".join(f"{each:.4g}" for each in values) for values in (row.thresholds, row.llrs))]
        for row in estimate.itertuples()
    ]


def _device(folder: Path, estimate: pd.DataFrame) -> dict[str, Any] | None:
    """For a decoder that was measured by its answers to vectors."""
    if "device" not in estimate.attrs:
        return None
    strata, disagreements, suspects = (
        read_table(folder / f"{name}.parquet") for name in ("strata", "disagreements", "suspects")
    )
    column = axis_of(estimate.columns).column
    return {
        **estimate.attrs["device"],
        "strata": {x: rows.to_dict("records") for x, rows in strata.groupby(column, sort=False)},
        "disagreement_count": len(disagreements),
        "disagreements": disagreements.head(LISTED).rename(columns={column: "x"}).to_dict("records"),
        "bits": suspects.head(LISTED).to_dict("records"),
    }


def _section(folder: Path) -> dict[str, Any]:
    classes = read_table(folder / "classes.parquet")
    estimate, counts = rates(folder)
    search = search_facts(folder)
    facts = classes.attrs
    steps = {"search": search, "boundary": facts, "estimate": estimate.attrs, "monte_carlo": counts.attrs}
    settings = {"code": {"fingerprint": facts["fingerprint"], **facts["code"]}, "decoder": facts["decoder"]}
    settings |= {"channel": {"channel": facts["channel"]}} if facts.get("channel", "awgn") != "awgn" else {}
    settings |= {step: attrs["settings"] for step, attrs in steps.items()}
    return {
        "title": title(folder),
        "provisional": bool(lengths_of(folder)),
        "curve": curve_rows(estimate, counts),
        "axis": axis_of(estimate.columns),
        "answers": answers(estimate),
        "leading": leading_term(folder),
        "warnings": search.get("warnings", []),
        "facts": SearchFacts.of(classes),
        "device": _device(folder, estimate),
        "guide": facts.get("guide") and DecoderSettings.of(facts["guide"]).text(),
        "reads": _reads(estimate),
        "levels": level_shares(read_table(folder / "composition.parquet")),
        "other_rates": _other_rates(estimate),
        "wrong_bits": _wrong_bits(folder),
        "classes": classes.head(LISTED).astype(object).where(classes.notna(), None).to_dict("records"),
        "class_count": len(classes),
        "search": search_line(SearchFacts.of(classes)),
        "figures": {name: _image(folder / f"{name}.png") for name in FIGURES if (folder / f"{name}.png").exists()},
        "seconds": {
            "search": search["cpu_seconds"],
            "boundary": facts["cpu_seconds"],
            "estimate": estimate["cpu_seconds"].sum(),
            "Monte Carlo": counts["cpu_seconds"].sum(),
        },
        "settings": yaml_text.dump(
            {step: {k: v for k, v in each.items() if v is not None or k == "clip"} for step, each in settings.items()},
            default_flow_style=None,
        ),
    }


def write_report(path: str | Path, folders: Sequence[Path]) -> None:
    overview = None
    if len(folders) > 1:
        with tempfile.TemporaryDirectory() as scratch:
            curves.side_by_side(
                Path(scratch, "all"), {f"{folder.parent.name}, {folder.name}": rates(folder) for folder in folders}, ""
            )
            overview = _image(Path(scratch, "all.png"))
    versions = {"errorfloor": __version__, **{name: version(name) for name in ("numpy", "numba", "llvmlite", "scipy")}}
    template = jinja2.Template(Path(__file__).with_name("report.html").read_text("utf-8"), autoescape=True)
    write_text(path, template.render(sections=list(map(_section, folders)), overview=overview, versions=versions))
