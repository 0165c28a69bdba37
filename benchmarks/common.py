"""What the benchmarks share: steps that are kept, Markdown tables, and the command line."""

import argparse
import ctypes
import math
import os
import platform
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import page
import pandas as pd
import yaml

import errorfloor as ef
from errorfloor.native import target
from errorfloor.shards import digest
from errorfloor.sources import source_hash
from errorfloor.storage.store import StoredRunner

KEPT = Path("results", ".benchmarks")
CASES: dict[str, Any] = yaml.safe_load(Path(__file__).with_name("references.yaml").read_text())
CHIP: dict[str, Any] = {"rule": "min-sum", "schedule": "layered", "offset": 0.5, "iterations": 10, "quantization": {}}
DECODERS: dict[str, Any] = {"bp": {}, "chip": CHIP}
# The public functions that a kept result rests on
RANKING = ("api:search", "api:rank")
ESTIMATING = (*RANKING, "api:estimate")
Result = TypeVar("Result")
_misses: list[str] = []


class Table(NamedTuple):
    """What a section of a benchmark gives. Its rows may be made as they are asked for."""

    title: str
    header: Sequence[str]
    rows: Iterable[Iterable[object]]

    def lines(self) -> Iterator[str]:
        yield _line(self.header)
        yield _line(["---"] * len(self.header))
        yield from map(_line, self.rows)


Section = Callable[[argparse.Namespace], Table]


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def code_of(source: Mapping[str, Any]) -> ef.Code:
    """From an entry as in a config."""
    usage = {key: value for key, value in source.items() if key not in ("catalogue", "construction")}
    if "catalogue" in source:
        return ef.load_code(source["catalogue"], **usage)
    return ef.construct(**source["construction"], **usage)


@cache
def _sources(functions: tuple[str, ...]) -> str:
    return source_hash(*functions, "decoding.decoder:Decoder", "codes.code:Code")


def kept(compute: Callable[[], Result], functions: tuple[str, ...], *key: object) -> Result:
    """Computed once for each kind of CPU, and each version of the source that these functions can reach."""
    store = StoredRunner(KEPT, threads=1, shard_seconds=1, allowance=0)
    return store.once(digest(key, _sources(functions), cpu()), compute)


def ranked_events(decoder: ef.Decoder, threads: int | None, channel: Any = None, seed: int = 1) -> pd.DataFrame:
    """Of the automatic search. Their `cpu_seconds` are those of both steps."""

    def compute() -> pd.DataFrame:
        found = ef.search(decoder, channel=channel, seed=seed, threads=threads)
        ranked = ef.rank(decoder, found, threads=threads)
        ranked.attrs["cpu_seconds"] += found.attrs["cpu_seconds"]
        return ranked

    code = decoder.code
    return kept(compute, RANKING, "ranked", code.fingerprint, code.usage(), decoder.describe(), channel, seed)


def timed(compute: Callable[[], Result]) -> tuple[Result, float]:
    """With its CPU seconds."""
    start = time.process_time()
    return compute(), time.process_time() - start


def descendants_seconds() -> float:
    """Wait for all processes that this one has started, and return their CPU seconds so far.

    The workflow's workers outlive the jobs that start them. After a first call, Linux hands such orphans to us.
    """
    set_child_subreaper = 36
    ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0)
    with suppress(ChildProcessError):
        while True:
            os.wait()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cell(row: Mapping[str, Any]) -> str:
    return f"{row['fer']:.2e} ± {row['fer_stderr'] / (row['fer'] or 1):.0%}"


def agrees(row: Mapping[str, Any], rate: float, stderr: float) -> bool:
    """Whether an estimate is within a factor of 1.3 of this rate, or within 1.96 combined standard errors."""
    spread = math.hypot(row["fer_stderr"], stderr)
    return bool(1 / 1.3 <= row["fer"] / rate <= 1.3 or abs(row["fer"] - rate) <= 1.96 * spread)


def judged(what: str, holds: bool) -> str:
    """A miss makes the benchmark end with status 1, unless it is being published."""
    _misses.extend([] if holds else [what])
    return "yes" if holds else "NO"


@cache
def cpu() -> str:
    facts = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return f"{named[1] if named else platform.machine()} ({target.CPU}, {8 * target.VECTOR_BYTES}-bit vectors)"


def _shown(table: Table) -> str:
    """Print each line as it comes, and return them all."""
    print(f"\n## {table.title}\n")
    lines = []
    for line in table.lines():
        print(line, flush=True)
        lines.append(line)
    return "\n".join(lines)


def main(parser: argparse.ArgumentParser, *all_sections: Section) -> None:
    sections = {each.__name__: each for each in all_sections}
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(sections)}")
    parser.add_argument("--threads", type=int, help="default: one for each core")
    parser.add_argument("--publish", action="store_true", help="also write each table into docs/benchmarks.md")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}")
    if args.publish and getattr(args, "only", None):
        parser.error("a published table is whole, so --publish takes no --only")

    print(f"errorfloor {ef.__version__}, on {cpu()}")
    try:
        for name in args.sections or sections:
            text = _shown(sections[name](args))
            if args.publish:
                page.publish(f"{Path(sys.argv[0]).stem}-{name}", text, ef.__version__, cpu())
    except ef.InputError as error:
        parser.exit(2, f"{error}\n")
    if _misses:
        parser.exit(0 if args.publish else 1, f"\nmissed: {'; '.join(_misses)}\n")
