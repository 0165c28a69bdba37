"""The workflow's jobs that only read tables: they write the figures, the report, and the comparison with the paper.

Each function is given a `key`, the hash of the source code and settings that determine its output files. It returns
that key unchanged, and the worker process records it to mark the files as up to date.
"""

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
    """Draw the subgraphs of the classes of error events nearest to the error boundary, from the tables in `folder`.

    Return `key` unchanged. It is the hash that marks the figure as up to date.
    """
    figures.save_subgraphs(folder, uses_estimate=False)
    return key


def event_figures(folder: Path, key: str) -> str:
    """Draw the error events' distances to the error boundary, and the search's saturation, from the tables in `folder`.

    Return `key` unchanged. It is the hash that marks the figures as up to date.
    """
    figures.save_events(folder)
    return key


def rate_figures(folder: Path, key: str) -> str:
    """Draw the error-rate curve, and each class of error events' share of the rate, from the tables in `folder`.

    The figure of subgraphs is drawn again too, starting with the classes that contribute most to the error floor.
    Return `key` unchanged. It is the hash that marks the figures as up to date.
    """
    figures.save_subgraphs(folder)
    subgraphs = [folder / name for name in OUTPUTS["subgraph_figure"]]
    receipts.sign(folder.parents[1], subgraphs, receipts.floor_key(key))
    figures.save_rates(folder)
    return key


def decoder_figure(folders: Sequence[Path], key: str) -> str:
    """Draw one code's error rates under several decoders in one figure. `folders` has each decoder's results.

    Return `key` unchanged. It is the hash that marks the figure as up to date.
    """
    figures.save_decoders(folders)
    return key


def report(results: Path, folders: Sequence[Path], earlier: Sequence[Path], key: str) -> str:
    """Write report.html and summary.txt into `results`, and return `key`, the hash that marks them as up to date.

    `folders` has the folder of each code and decoder of this run, and `earlier` has those that earlier runs left.
    """
    write_results(results, [*folders, *earlier], current=folders)
    return key


def paper(results: Path, section: Mapping[str, Any], decoders: Mapping[str, Any], key: str) -> str:
    """Write the tables, figures and page that compare the results in the folder `results` with those of the paper.

    `section` and `decoders` are the config's sections `paper` and `decoders`. Return `key` unchanged. It is the hash
    that marks the files as up to date.
    """
    write_all(Run(results, Plan(section, decoders)))
    return key
