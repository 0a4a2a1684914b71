"""The named arrays of a stored fit, each checked against its expected shape when it is taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Json = dict[str, Any]
Arrays = dict[str, Any]  # all are NumPy's, but for `mu`, which may be `Thin`


@dataclass(frozen=True)
class Shelf:
    """The arrays whose names share a prefix."""

    arrays: Arrays
    prefix: str = ""

    def __truediv__(self, name: str) -> "Shelf":
        return Shelf(self.arrays, f"{self.prefix}{name}/")

    def put(self, **arrays: np.ndarray | None) -> list[str]:
        """Store the arrays, and return the names of those that are None."""
        self.arrays.update(
            {self.prefix + name: np.asarray(a) for name, a in arrays.items() if a is not None}
        )
        return [name for name, array in arrays.items() if array is None]

    def get(self, name: str, *shape: int | None, below: int | None = None) -> np.ndarray:
        """Return an array of this shape (None is any length), or of indices `below` a bound."""
        array = self.arrays[self.prefix + name]
        fits = array.ndim == len(shape) and array.dtype.kind in ("iuf" if below is None else "iu")
        fits = fits and all(a in (None, b) for a, b in zip(shape, array.shape, strict=True))
        if not fits or (below and array.size and not 0 <= array.min() <= array.max() < below):
            raise ValueError(f"{self.prefix}{name} does not match the rest of the fit")
        return array

    def if_there(self, name: str, *shape: int | None) -> np.ndarray | None:
        """Return an array that only some options give."""
        return self.get(name, *shape) if self.prefix + name in self.arrays else None

    def optional(self, entry: Json, name: str, *shape: int) -> np.ndarray | None:
        """Return an array, or None if the header lists it as absent."""
        return None if name in entry["absent"] else self.get(name, *shape)


def as_tuple(items: list[Any] | None) -> tuple[Any, ...] | None:
    """Return a list of the header as the tuple that it was, if it is there."""
    return None if items is None else tuple(items)
