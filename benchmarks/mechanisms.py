"""Switch each mechanism of the adaptive estimate off in turn, and see what becomes of the panel."""

import argparse
import math
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
from common import kept, main, show
from panel import PANEL, measured

from errorfloor.sampling import policy
from errorfloor.sampling.density import nearest
from errorfloor.sampling.learning import fitting

# The module of each mechanism, and the values of its constants that switch it off
OFF: dict[str, tuple[ModuleType, dict[str, Any]]] = {
    "nothing": (policy, {}),
    "the chains": (policy, {"TOP": 1e300}),
    "light frames from the mixture": (policy, {"HEAVY": 1e-9}),
    "long chains": (policy, {"STEPS": 2}),
    "close levels": (policy, {"LEVEL_FACTOR": 100.0}),
    "the measured shares of the time": (policy, {"DEFENSIVE": 0.5, "WARY": 0.0}),
    "the defensive shares": (policy, {"DEFENSIVE": 0.01, "WARY": 0.0}),
    "the share by what is unlisted": (policy, {"WARY": 0.0}),
    "the roulette": (policy, {"ROULETTE": 0.0}),
    "the weight of later rounds": (policy, {"RECENCY": 2.0}),
    "adopting more than a few events": (policy, {"ADOPTING": 0.0}),
    "the limit on the mixture": (policy, {"WEIGHT_BITS": 1e12}),
    "the prior's share": (policy, {"PRIOR_SHARE": 0.0}),
    "the classes' share": (policy, {"CLASS_SHARE": 0.0}),
    "softening": (fitting, {"SOFTENING": 0.0}),
    "passing over far events": (nearest, {"NEAR": math.inf}),
}


def _run(name: str, off: str, seed: int) -> list[float]:
    module, constants = OFF[off]
    with patch.dict(vars(module), constants):
        return measured(PANEL[name], seed)


def mechanisms(args: argparse.Namespace) -> None:
    def results(off: str) -> Any:
        runs = [(name, off, seed) for name in args.only or PANEL for seed in range(args.seeds)]
        return np.array([kept(partial(_run, *each), ["search", "rank", "estimate"], *each) for each in runs]).T

    def rows() -> Iterator[Any]:
        for off in args.off or OFF:
            variances, _, errors = results(off)
            ratios = np.log(variances / results("nothing")[0])  # at equal nominal times, which no load disturbs
            factor = math.exp(ratios.mean())
            spread = factor * ratios.std() / math.sqrt(len(ratios))
            yield off, f"{factor:.2f} ± {spread:.2f}", f"{errors.mean():+.0%}", f"{np.sqrt((errors**2).mean()):.0%}"

    show("Mechanisms", ["switched off", "stated variance", "mean error", "root mean square error"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(PANEL))
    parser.add_argument("--off", nargs="+", choices=list(OFF))
    main({"mechanisms": mechanisms}, parser)
