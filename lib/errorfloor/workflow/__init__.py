"""The library code that the Snakefile, its scripts and the command `errorfloor run` call.

The workflow runs the method's three steps (search, ranking and importance sampling) as Snakemake rules, for each
*study*. A study is one code with one decoder. docs/workflow.md describes the rules.
"""

import gc
import os

from errorfloor.errors import InputError
from errorfloor.sources import PACKAGE

if os.name != "posix":
    raise InputError("the workflow runs on Linux and macOS only; on Windows, use WSL, or the Python functions")

# Collect garbage less often. By default, collections during the imports take a fifth of a short run's time.
gc.set_threshold(200_000)

HOME = PACKAGE / "snakemake" if (PACKAGE / "snakemake").is_dir() else PACKAGE.parents[1]
"""The folder of the Snakefile: inside an installed package, or the top of a checkout."""


def share_checkout() -> None:
    """Add the library of a source checkout to PYTHONPATH, so that jobs can import errorfloor without installing it.

    Nothing changes if the Snakefile is that of an installed package.
    """
    if HOME.parent != PACKAGE:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
