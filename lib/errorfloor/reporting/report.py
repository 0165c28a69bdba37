"""One page, with its figures inside it, for a whole run."""

import base64
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import yaml

from errorfloor import __version__
from errorfloor.files import write_text
from errorfloor.reporting import curves
from errorfloor.reporting.figures import rates, title
from errorfloor.reporting.summary import curve_rows, search_line
from errorfloor.tables import read_table

FIGURES = ("error_rate", "composition", "subgraphs", "distances", "saturation")


def _image(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def _section(folder: Path) -> dict[str, Any]:
    classes, (estimate, counts) = read_table(folder / "classes.parquet"), rates(folder)
    search, facts = read_table(folder / "search.parquet").attrs, classes.attrs
    steps = {"search": search, "boundary": facts, "estimate": estimate.attrs, "monte_carlo": counts.attrs}
    settings = {"code": {"fingerprint": facts["fingerprint"], **facts["code"]}, "decoder": facts["decoder"]}
    settings |= {step: attrs["settings"] for step, attrs in steps.items()}
    return {
        "title": title(folder),
        "curve": curve_rows(estimate, counts),
        "classes": classes.head(20).to_dict("records"),
        "class_count": len(classes),
        "search": search_line(facts["search"]),
        "figures": {name: _image(folder / f"{name}.png") for name in FIGURES},
        "seconds": {
            "search": search["cpu_seconds"],
            "boundary": facts["cpu_seconds"],
            "estimate": estimate["cpu_seconds"].sum(),
            "Monte Carlo": counts["cpu_seconds"].sum(),
        },
        "settings": yaml.safe_dump(
            {step: {k: v for k, v in each.items() if v is not None or k == "clip"} for step, each in settings.items()},
            sort_keys=False,
            default_flow_style=None,
        ),
    }


def write_report(path: str | Path, folders: Sequence[Path]) -> None:
    overview = None
    if len(folders) > 1:
        with tempfile.TemporaryDirectory() as scratch:
            curves.side_by_side(Path(scratch, "all"), {title(folder): rates(folder) for folder in folders}, "")
            overview = _image(Path(scratch, "all.png"))
    versions = {"errorfloor": __version__, **{name: version(name) for name in ("numpy", "numba", "llvmlite", "scipy")}}
    template = jinja2.Template(Path(__file__).with_name("report.html").read_text("utf-8"), autoescape=True)
    write_text(path, template.render(sections=list(map(_section, folders)), overview=overview, versions=versions))
