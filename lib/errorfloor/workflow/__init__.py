"""What the Snakefile and its scripts call. docs/workflow.md describes the rules."""

import gc
import os

from errorfloor.errors import InputError
from errorfloor.sources import PACKAGE

if os.name != "posix":
    raise InputError("the workflow runs on Linux and macOS only; on Windows, use WSL, or the Python functions")

# Looking for garbage among the library's imports would take a fifth of a short run's time.
gc.set_threshold(200_000)

HOME = PACKAGE / "snakemake" if (PACKAGE / "snakemake").is_dir() else PACKAGE.parents[1]
"""The folder of the Snakefile: inside an installed package, or the top of a checkout."""


def share_checkout() -> None:
    """Let jobs import a checkout's library, even in an environment that has only its requirements."""
    if HOME.parent != PACKAGE:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
