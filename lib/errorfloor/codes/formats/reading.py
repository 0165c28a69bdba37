"""What every reader takes and returns."""

from dataclasses import dataclass, field, replace
from typing import Any

from errorfloor.errors import InputError, one_of, whole

FORMATS = ("alist", "shifts", "dense", "lists", "pairs")
MAX_BYTES = 2**28  # of a file, or of an array in it, once unpacked


@dataclass(frozen=True)
class Hints:
    """The settings that settle an ambiguous file."""

    format: str | None = None
    orientation: str | None = None
    lifting: int | None = None
    variable: str | None = None
    index_base: int | None = None
    puncturing_line: bool | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            one_of("format", self.format, FORMATS)
        if self.orientation is not None:
            one_of("orientation", self.orientation, ("checks-first", "bits-first"))
        if self.lifting is not None:
            object.__setattr__(self, "lifting", whole("lifting", self.lifting))
        if self.index_base is not None:
            object.__setattr__(self, "index_base", whole("index_base", self.index_base, 0, 1))


@dataclass(frozen=True)
class Reading:
    matrix: Any
    how: str
    punctured: list[str] = field(default_factory=list)

    def noting(self, note: str) -> "Reading":
        return replace(self, how=f"{self.how}; {note}")


def oriented(matrix: Any, how: str, hints: Hints) -> Reading:
    """The matrix as checks × bits. One with more rows than columns may be transposed, or have redundant checks."""
    if hints.orientation == "bits-first":
        return Reading(matrix.T, f"{how}; transposed, as orientation says")
    if hints.orientation is None and matrix.shape[0] > matrix.shape[1]:
        raise InputError(
            f"read as {how}, it has more rows ({matrix.shape[0]}) than columns ({matrix.shape[1]}); set orientation "
            "to bits-first if its rows are bits, or to checks-first if they are checks"
        )
    return Reading(matrix, how)
