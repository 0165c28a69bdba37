"""Switch each mechanism of the adaptive estimate off in turn, and see what variance × time and the error become."""

import argparse
import math
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
from common import CASES, kept, main, show
from validate import prepared

import errorfloor as ef
from errorfloor.sampling import policy
from errorfloor.sampling.learning import candidates, fitting

# The module of each mechanism, and the values of its constants that switch it off
OFF: dict[str, tuple[ModuleType, dict[str, Any]]] = {
    "nothing": (policy, {}),
    "chains": (policy, {"SPLIT_RATES": (1, 1)}),
    "chains from common frames": (policy, {"STRAYS": 1.0}),
    "the shift among weakened bits": (candidates, {"WEAKENED": 0}),
    "softening": (fitting, {"SOFTENING": 0.0}),
    "the prior's share": (fitting, {"PRIOR_SHARE": 0.0}),
    "the classes' share": (fitting, {"CLASS_SHARE": 0.0}),
    "smearing over rungs": (fitting, {"SMEAR": (0.0, 1.0, 0.0)}),
    "the waterfall's share": (policy, {"WATERFALL": 0.0}),
}
NAMES = (
    "tanner",
    "tanner-fixed-point",
    "mackay-1008",
    "irregular",
    "802.11n-layered",
    "low-rate",
    "high-rate",
    "5g-punctured",
    "ccsds-layered",
    "peg-fixed-point",
)
BUDGET = 12.0  # nominal seconds a run, so that the whole takes minutes


def _run(args: argparse.Namespace, name: str, off: str, seed: int) -> list[float]:
    """Variance × time, and the log of the ratio to Monte Carlo, at the case's lowest rate."""
    decoder, ranked = prepared(name, args.threads)
    ebn0, errors, frames = CASES[name]["points"][-1]
    module, constants = OFF[off]
    with patch.dict(vars(module), constants):
        row = ef.estimate(decoder, ranked, ebn0, budget=BUDGET, seed=seed, threads=args.threads).iloc[0]
    return [(row["fer_stderr"] / row["fer"]) ** 2 * row["cpu_seconds"], math.log(row["fer"] * frames / errors)]


def mechanisms(args: argparse.Namespace) -> None:
    def results(off: str) -> Any:
        runs = [(name, off, seed) for name in args.only or NAMES for seed in range(1, args.seeds + 1)]
        return np.array([kept(partial(_run, args, *each), ["search", "rank", "estimate"], *each) for each in runs]).T

    def rows() -> Iterator[Any]:
        for off in OFF:
            costs, errors = results(off)
            ratios = np.log(costs / results("nothing")[0])
            factor = math.exp(ratios.mean())
            spread = ratios.std() / math.sqrt(len(ratios))
            yield (
                off,
                f"{factor:.2f} ± {factor * spread:.2f}",
                f"{errors.mean():+.0%}",
                f"{np.sqrt((errors**2).mean()):.0%}",
            )

    show("Mechanisms", ["switched off", "variance × time", "mean error", "root mean square error"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=NAMES)
    main({"mechanisms": mechanisms}, parser)
