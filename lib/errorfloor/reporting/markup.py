"""Tables that are written as Markdown and LaTeX for people to read, beside a Parquet file of the same data.

The code that reproduces the results of Cole et al. (2006) writes its tables this way.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from errorfloor.files import write_text
from errorfloor.tables import write_table

PAGE_ROWS = (
    48  # the lines of a LaTeX table on one page; a row takes one more for each 30 characters of its longest cell
)
WRAP_WIDTH = 34  # a LaTeX column is wrapped if one of its cells has more characters than this
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "ε": r"$\epsilon$",
    "γ": r"$\gamma$",
    "₁": "$_1$",
    "₂": "$_2$",
    "²": "$^2$",
    "√": r"$\surd$",
}


def escape_markdown(text: str) -> str:
    """Return `text` on one line, with a backslash before each character that Markdown would interpret.

    >>> print(escape_markdown("a|b <i>"))
    a\\|b \\<i\\>
    """
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def escape_latex(text: str) -> str:
    r"""Return `text` on one line, with LaTeX's special characters and some mathematical symbols written as commands.

    >>> print(escape_latex("50% of d²_min"))
    50\% of d$^2$\_min
    """
    return "".join(_LATEX.get(char, char) for char in " ".join(text.split()))


class Column(NamedTuple):
    """One column of a printed table: its key in the DataFrame, its heading, and the format of its values."""

    key: str
    heading: str
    form: str = ""  # a format specification, such as ".2f"; a column without one is text, and is aligned left

    def cell(self, value: Any) -> str:
        """Return a value as the text of a table cell in this column's format, or a dash if the value is missing."""
        return "–" if pd.isna(value) else format(value, self.form)


@dataclass(frozen=True)
class Sheet:
    """A table to be printed: a DataFrame, the columns of it that are shown, and a caption."""

    table: pd.DataFrame
    columns: Sequence[Column]
    caption: str

    def _rows(self) -> list[list[str]]:
        """Return the text of all the table's cells, row by row, with the headings as the first row."""
        cells = [[column.cell(row[column.key]) for column in self.columns] for row in self.table.to_dict("records")]
        return [[column.heading for column in self.columns], *cells]

    def as_markdown(self) -> str:
        """Return the caption and the table as Markdown, with a blank line between them."""
        head, *rows = ([escape_markdown(cell) for cell in row] for row in self._rows())
        rule = ["---:" if column.form else "---" for column in self.columns]
        return (
            escape_markdown(self.caption) + "\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *rows])
        )

    def as_latex(self) -> str:
        """Return the table as LaTeX that needs no package. A long table is split into one float for each page.

        A column's heading is broken into lines at its commas.
        """
        head, *rows = self._rows()
        stacked = [r"\shortstack{" + r"\\".join(map(escape_latex, heading.split(", "))) + "}" for heading in head]
        widest = [max(map(len, cells)) for cells in zip(head, *rows, strict=True)]
        kinds = [
            r"p{0.2\linewidth}" if width > WRAP_WIDTH else "r" if column.form else "l"
            for column, width in zip(self.columns, widest, strict=True)
        ]
        ends = accumulate(1 + max(map(len, row)) // 30 for row in rows)
        lines = []
        for page, part in groupby(zip(ends, rows, strict=True), lambda pair: pair[0] // PAGE_ROWS):
            lines += [
                r"\begin{table}",
                r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{'Continued.' if page else escape_latex(self.caption)}}}",
                rf"\begin{{tabular}}{{{''.join(kinds)}}} \hline",
                " & ".join(stacked) + r" \\ \hline",
                *(" & ".join(map(escape_latex, row)) + r" \\" for _, row in part),
                r"\hline \end{tabular}",
                r"\end{table}",
            ]
        return "\n".join(lines) + "\n"

    def write(self, stem: Path) -> None:
        """Write the whole DataFrame to `stem`.parquet, and the shown columns to `stem`.md and `stem`.tex."""
        self.table.attrs = {**self.table.attrs, "caption": self.caption}
        write_table(self.table, f"{stem}.parquet")
        write_text(f"{stem}.md", self.as_markdown())
        write_text(f"{stem}.tex", self.as_latex())
