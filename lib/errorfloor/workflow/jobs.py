"""What surrounds every job: its log, and errors without a traceback."""

import gc
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from errorfloor.errors import InputError
from errorfloor.files import write_text
from errorfloor.shards import digest
from errorfloor.workflow import HOME


def _import_igraph() -> None:
    """Without pyplot, which igraph imports if it can, at a second for each job. We draw nothing with igraph."""
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = None  # type: ignore[assignment]
        try:
            import igraph  # noqa: F401
        finally:
            del sys.modules["matplotlib"]


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Log everything to the rule's log, and progress to the terminal too."""
    # Every file is written whole or not at all, so Ctrl-C may end a job at once, even inside a plug-in that hangs.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Snakemake has put our scripts on the path, where they would hide a plug-in's modules of the same names.
    sys.path[:] = [each for each in sys.path if Path(each).resolve() != HOME / "scripts"]
    log = logging.getLogger("errorfloor")
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    log.setLevel(logging.DEBUG)
    log.addHandler(terminal)
    logging.raiseExceptions = False

    def leave(message: str) -> None:
        with suppress(OSError):
            write_text(_folder(Path(snakemake.config.get("results", "results"))) / digest(snakemake.log[0]), message)

    try:
        log.addHandler(logging.FileHandler(snakemake.log[0], "w", "utf-8"))
        _import_igraph()
        yield
        log.debug("wrote %s", ", ".join(snakemake.output))
    except (InputError, OSError) as error:
        message = error.strerror if isinstance(error, OSError) and error.strerror and not error.filename else str(error)
        log.handlers[0].setFormatter(None)
        log.error("error: %s", message)
        leave(message)
        sys.exit(2)
    except Exception:
        log.exception("a fault of errorfloor's own; please report it with this log")
        sys.exit(1)
    finally:
        gc.freeze()  # the process ends here, and need not tidy its memory first


def _folder(results: Path) -> Path:
    return results / ".work" / "errors"


def messages(results: Path) -> list[Path]:
    """Of the jobs that failed on bad input or a full disk."""
    return sorted(_folder(results).glob("[!.]*"))
