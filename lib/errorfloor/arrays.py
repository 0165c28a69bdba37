"""Type aliases for the NumPy arrays that the package passes around, and a base class for tables made of arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Rows:
    """This is the base class of dataclasses that hold a table: each field is an array with one entry for each row."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, chosen: NDArray[np.bool_] | Integers) -> Self:
        """Return a copy of this table with only the rows `chosen`, given as a boolean mask or as row indices."""
        return type(self)(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Return one table with the rows of all the tables `parts`, in order. There must be at least one part."""
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})
