"""The jobs that only read tables: the figures, the report, and the paper's page. Each returns its `key`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from errorfloor.paper.page import write_all
from errorfloor.paper.plan import Plan
from errorfloor.paper.run import Run
from errorfloor.reporting import figures
from errorfloor.workflow import receipts
from errorfloor.workflow.paths import OUTPUTS
from errorfloor.workflow.results import write_results


def subgraph_figure(folder: Path, key: str) -> str:
    figures.of_subgraphs(folder, uses_estimate=False)
    return key


def event_figures(folder: Path, key: str) -> str:
    figures.of_events(folder)
    return key


def rate_figures(folder: Path, key: str) -> str:
    """Draw the curve and its composition. The subgraphs are drawn again, led by the classes that make the floor."""
    figures.of_subgraphs(folder)
    subgraphs = [folder / name for name in OUTPUTS["subgraph_figure"]]
    receipts.sign(folder.parents[1], subgraphs, receipts.floor_key(key))
    figures.of_rates(folder)
    return key


def decoder_figure(folders: Sequence[Path], key: str) -> str:
    figures.of_decoders(folders)
    return key


def report(results: Path, folders: Sequence[Path], earlier: Sequence[Path], key: str) -> str:
    write_results(results, [*folders, *earlier], current=folders)
    return key


def paper(results: Path, section: Mapping[str, Any], decoders: Mapping[str, Any], key: str) -> str:
    write_all(Run(results, Plan(section, decoders)))
    return key
