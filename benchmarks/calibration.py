"""Compare default estimates (step 3) with the reference rates of calibration.yaml, which Monte Carlo cannot reach.

The file's points form two halves. The sampler may be tuned on the half `tuning`, and the half `published` is held out
to test the result.

A *ratio* is an estimate divided by its reference. An estimate's 95% interval *covers* the reference if it overlaps the
reference's own 95% interval. If the reference is a lower bound, which the table marks with ≥, the interval must overlap
the range from 0.85 to 1.5 times the bound. An interval's *span* is its upper end divided by its lower end. The table
shows a dash for a rate to which `estimate` gives no interval.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from calibration_references import RATES, Point, Reference, points
from common import ESTIMATING, Table, cached_result, check_target, main, ranked_events

import errorfloor as ef

POINTS = points()
RANGE_AROUND_BOUND = (0.85, 1.5)  # the true rate is taken to lie between these multiples of a close lower bound
MAX_OK_FACTOR = 2.0  # an estimate with the verdict `ok` must be within this factor of its reference
# The targets for the pooled runs of all points in one half:
MIN_COVERAGE = 0.9  # the share of the runs whose interval covers the reference
MIN_OK_SHARE = 0.9  # the share of the runs with the verdict `ok`
MAX_SPAN = 2.5  # the median of an interval's upper end divided by its lower end
HEADER = (
    *("point", "reference", "frame errors", "bit errors", "undetected errors"),
    *("covers: frame, bit, undetected", "span: frame, bit", "ok", "ok and off by 2", "CPU s", "holds"),
)


def _default_estimate(point: Point, seed: int, threads: int | None) -> dict[str, Any]:
    """Return the result row of `ef.estimate` at a calibration point, with default settings and the given `seed`.

    All seeds of a point use the events of the same search. The row is cached on disk.
    """
    decoder = point.target

    def compute() -> dict[str, Any]:
        ranked = ranked_events(decoder, threads, point.channel)
        [row] = ef.estimate(decoder, ranked, **point.position, seed=seed, threads=threads).to_dict("records")
        return row

    code = decoder.code
    key = (code.fingerprint, code.usage(), decoder.describe(), point.channel, point.x, seed)
    return cached_result(compute, ESTIMATING, "calibration", *key)


def _reference_range(reference: Reference, rate: str) -> tuple[float, float]:
    """Return the lowest and the highest true value that `reference` allows for `rate`: "fer", "ber" or "undetected".

    The range is the reference's 95% interval, or 0.85 to 1.5 times its value if it is a lower bound.
    """
    value = getattr(reference, rate)
    if reference.lower_bound:
        return RANGE_AROUND_BOUND[0] * value, RANGE_AROUND_BOUND[1] * value
    margin = 1.96 * getattr(reference, f"{rate}_error")
    return (1 - margin) * value, (1 + margin) * value


def compare_with_reference(row: dict[str, Any], reference: Reference) -> dict[str, float]:
    """Return the figures that compare one result row of `ef.estimate` with its reference rates.

    Each of the rates "fer", "ber" and "undetected" has three figures. `<rate>_ratio` is the estimate divided by the
    reference. `<rate>_span` is the upper end of the estimate's interval divided by its lower end. `<rate>_covers` is 1
    if that interval overlaps the range that the reference allows, and otherwise 0. A figure is NaN if the row or the
    reference lacks what it needs.

    `ok` is 1 if the verdict is `ok`, and `ok_and_off` is 1 if the frame error rate is nevertheless off by a factor of 2
    or more. `seconds` is the estimate's CPU time.
    """
    estimates = {"fer": row["fer"], "ber": row["ber"], "undetected": row["fer"] * row["undetected_share"]}
    estimates["undetected"] = row.get("undetected_rate", estimates["undetected"])
    figures = {}
    for rate in RATES:
        truth = getattr(reference, rate)
        low = row.get(f"{rate}_low", np.nan)
        high = row.get(f"{rate}_high", np.nan)
        figures[f"{rate}_ratio"] = estimates[rate] / truth if truth else np.nan
        figures[f"{rate}_span"] = np.inf if low == 0 else high / low
        figures[f"{rate}_covers"] = np.nan
        if truth is not None and f"{rate}_low" in row:
            least, most = _reference_range(reference, rate)
            figures[f"{rate}_covers"] = float(low <= most and least <= high)
    is_ok = row["verdict"] == "ok"
    is_near = 1 / MAX_OK_FACTOR < figures["fer_ratio"] < MAX_OK_FACTOR
    return {**figures, "ok": float(is_ok), "ok_and_off": float(is_ok and not is_near), "seconds": row["cpu_seconds"]}


def _format_figure(spec: str, figure: float) -> str:
    """Return `figure` as text in the format `spec`, or a dash if it is NaN."""
    return "–" if np.isnan(figure) else format(figure, spec)


def _format_ratios(ratios: pd.Series) -> str:
    """Return as text the mean of the ratios of estimates to references, with their range if there are several."""
    mean = _format_figure(".3g", ratios.mean())
    return f"{mean} ({ratios.min():.3g} to {ratios.max():.3g})" if ratios.count() > 1 else mean


def _median(figures: pd.Series) -> float:
    """Return the median of the figures that are not NaN, or NaN if there are none."""
    return float(figures.median()) if figures.count() else np.nan


def _summary_cells(runs: pd.DataFrame) -> list[object]:
    """Return the table cells that summarise some estimates, from the column "frame errors" to "ok and off by 2".

    `runs` has one row for each estimate, with the figures that compare the estimate with its reference.
    """
    return [
        *(_format_ratios(runs[f"{rate}_ratio"]) for rate in RATES),
        ", ".join(_format_figure(".0%", runs[f"{rate}_covers"].mean()) for rate in RATES),
        ", ".join(_format_figure(".2f", _median(runs[f"{rate}_span"])) for rate in ("fer", "ber")),
        f"{runs['ok'].mean():.0%}",
        int(runs["ok_and_off"].sum()),
    ]


def _meets_the_targets(runs: pd.DataFrame) -> bool:
    """Return whether the pooled estimates of one half of the calibration points meet all targets.

    Each rate's intervals must cover the reference in at least 90% of the runs, so a rate with no intervals fails. For
    frame errors and for bit errors, the median ratio of an interval's ends must be at most 2.5. At least 90% of the
    runs must have the verdict `ok`, and no such run may be off by a factor of 2 or more.
    """
    covers = all(runs[f"{rate}_covers"].mean() >= MIN_COVERAGE for rate in RATES)
    is_narrow = all(_median(runs[f"{rate}_span"]) <= MAX_SPAN for rate in ("fer", "ber"))
    return bool(covers and is_narrow and runs["ok"].mean() >= MIN_OK_SHARE and not runs["ok_and_off"].any())


def _table(args: argparse.Namespace, half: str) -> Table:
    """Return the table that compares estimates with references at the points of one `half`, "tuning" or "published".

    Each point has a row over all of its seeds, and the last row pools the runs of all points.
    """
    names = [name for name, point in POINTS.items() if point.half == half and (not args.only or name in args.only)]

    def rows() -> Iterator[Any]:
        by_point = []
        for name in names:
            point = POINTS[name]
            estimates = map(partial(_default_estimate, point, threads=args.threads), range(1, args.seeds + 1))
            runs = pd.DataFrame([compare_with_reference(row, point.reference) for row in estimates])
            by_point.append(runs)
            reference = f"{'≥ ' if point.reference.lower_bound else ''}{point.reference.fer:.2e}"
            holds = check_target(name, not runs["ok_and_off"].any())
            yield name, reference, *_summary_cells(runs), f"{runs['seconds'].mean():.1f}", holds
        if by_point:
            runs = pd.concat(by_point)
            holds = "–" if args.only else check_target(f"the {half} half", _meets_the_targets(runs))
            yield f"all {len(by_point)}", "", *_summary_cells(runs), f"{runs['seconds'].sum() / args.seeds:.1f}", holds

    return Table(f"The {half} half, over {args.seeds} seeds", HEADER, rows())


def tuning(args: argparse.Namespace) -> Table:
    """Return the table of estimates against references at the calibration points on which the sampler may be tuned."""
    return _table(args, "tuning")


def published(args: argparse.Namespace) -> Table:
    """Return the table of estimates against references at the calibration points that are held out from tuning."""
    return _table(args, "published")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--only", nargs="+", metavar="POINT", choices=list(POINTS))
    main(parser, tuning, published)
