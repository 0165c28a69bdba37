"""Read and replace the tables of results in docs/benchmarks.md.

Each table stands in a *slot*, between the HTML comments `<!-- made by COMMAND -->` and `<!-- end -->`. COMMAND is the
benchmark script, with its arguments, that makes the table.
"""

import fcntl
import re
from pathlib import Path
from typing import NamedTuple

from errorfloor.files import write_text

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
_SLOT = re.compile(r"<!-- made by (?P<command>[^\n]*) -->\n(?P<text>.*?)<!-- end -->", re.DOTALL)
_RELEASE = re.compile(r"^\*errorfloor (\S+), on ", re.MULTILINE)


class Slot(NamedTuple):
    """This is the place of one generated table in docs/benchmarks.md: the command that makes it, and its text."""

    command: str  # the command that makes the table: a script of this folder, its section, and any flags
    text: str  # the Markdown table and its caption, or "" if the table has not been made yet

    @property
    def name(self) -> str:
        """Return the table's name, which joins its script and its section, such as "validate-right"."""
        script, section, *_ = self.command.split()
        return f"{script.removesuffix('.py')}-{section}"

    @property
    def release(self) -> str | None:
        """Return the version of errorfloor that the table's caption names, or None if there is no caption."""
        found = _RELEASE.search(self.text)
        return found[1] if found else None

    @property
    def rows(self) -> list[dict[str, str]]:
        """Return the rows of the Markdown table, each as a mapping from a column's name to the text of its cell."""
        lines = [line.strip("|").split("|") for line in self.text.splitlines() if line.startswith("|")]
        header, _, *rows = [[cell.strip() for cell in line] for line in lines]
        return [dict(zip(header, row, strict=True)) for row in rows]


def slots(page: Path = PAGE) -> dict[str, Slot]:
    """Return the places of all generated tables in the Markdown file `page`, by the tables' names."""
    found = (Slot(**match.groupdict()) for match in _SLOT.finditer(page.read_text("utf-8")))
    return {slot.name: slot for slot in found}


def publish(name: str, table: str, release: str, cpu: str, page: Path = PAGE) -> None:
    """Replace the table called `name` in the Markdown file `page` by the Markdown text `table`.

    A caption is added that names errorfloor's `release`, the `cpu` and the command. A file lock makes simultaneous jobs
    write one after another, so that no job's table is lost.
    """

    def replacement(match: re.Match[str]) -> str:
        slot = Slot(**match.groupdict())
        if slot.name != name:
            return match[0]
        caption = f"*errorfloor {release}, on {cpu}, by `{slot.command}`.*"
        return f"<!-- made by {slot.command} -->\n{table}\n\n{caption}\n<!-- end -->"

    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        write_text(page, _SLOT.sub(replacement, page.read_text("utf-8")))
