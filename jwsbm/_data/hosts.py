"""The processes among which a network's edges are divided, and what they tell each other.

All run the same code, and must make the same calls in the same order. Each call gives all of them
the same bits, so that they go on to take the same decisions. For a process on its own, each call
hands back what it was given.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from jwsbm.errors import InputError


class _FailedElsewhere(Exception):
    """Another host's InputError. It is not one itself, so that nothing on the way handles it."""


class _KnownToAll(InputError):
    """An error that every host is raising, so that an outer block need not tell them again."""


@dataclass(frozen=True)
class Hosts:
    """This process's place among `count`. Their arrays, joined in that order, make the whole."""

    index: int = 0
    count: int = 1

    def each(self, value: Any) -> list[np.ndarray]:
        """Return every host's array."""
        return self.swapped([value] * self.count)

    def joined(self, values: np.ndarray) -> np.ndarray:
        """Return the whole of an array, on every host."""
        return values if self.count == 1 else np.concatenate(self.each(values))

    def total(self, value: Any) -> Any:
        """Return the sum of a number or an array. Each host adds up one slice of it."""
        if self.count == 1:
            return value
        first, *others = self.swapped(np.array_split(np.ravel(value), self.count))
        summed = self.joined(sum(others, first)).reshape(np.shape(value))
        return summed if summed.ndim else summed.item()

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of a whole array, or 0 if it is empty."""
        total, size = self.total(np.array([values.sum(dtype=float), values.size]))
        return float(total / max(size, 1))

    def any(self, flag: Any) -> bool:
        """Return whether something is so on some host."""
        return bool(self.total(int(bool(flag))))

    def wait(self) -> None:
        """Return once every host has come this far, or raise the error of one that cannot."""
        self.each(0)

    def largest(self, number: Any) -> Any:
        """Return the largest of the hosts' numbers."""
        return max(own.item() for own in self.each(number))

    def before(self, size: int) -> int:
        """Return the sum of a count over the hosts that come before this one."""
        return int(sum(self.each(size)[: self.index]))

    def spaced(self, size: int, most: int) -> slice:
        """Return this host's rows among at most `most` that are evenly spaced in a whole array."""
        step = self.total(size) // most + 1
        return slice(-self.before(size) % step, None, step)

    def sample(self, values: np.ndarray, most: int) -> np.ndarray:
        """Return at most `most` evenly spaced values of a whole array, on every host."""
        return self.joined(values[self.spaced(len(values), most)])

    def share(self, size: int) -> slice:
        """Return this host's even share of the rows of an array that all of them have."""
        return even_share(size, self.index, self.count)

    def dealt(self, columns: Sequence[np.ndarray], *homes: np.ndarray) -> list[np.ndarray]:
        """Send each row to the hosts that `homes` name, once each. Rows keep their order."""
        if self.count == 1:
            return list(columns)
        going = [np.any([own == host for own in homes], 0) for host in range(self.count)]
        return [np.concatenate(self.swapped([own[rows] for rows in going])) for own in columns]

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Return how many distinct values of the whole array lie below each of this host's."""
        distinct, inverse = np.unique(values, return_inverse=True)
        if self.count == 1:
            return inverse
        # Each host ranks one stretch of the values.
        sample = np.sort(self.sample(distinct, 64 * self.count))
        cuts = sample[np.arange(1, self.count) * len(sample) // self.count]
        asked = self.swapped(np.split(distinct, np.searchsorted(distinct, cuts)))
        known = np.unique(np.concatenate(asked))
        below = self.before(len(known))
        answers = self.swapped([below + np.searchsorted(known, own) for own in asked])
        return np.concatenate(answers)[inverse]

    def swapped(self, parcels: Sequence[Any]) -> list[np.ndarray]:
        """Send each host its array, and return the one that each has sent here."""
        if self.count == 1:
            return [np.asarray(parcels[0])]
        packed = {id(parcel): _packed(parcel) for parcel in parcels}
        arrived, failure = _passed([packed[id(parcel)] for parcel in parcels], False)
        if failure is not None:
            raise _FailedElsewhere(failure)
        return [np.load(io.BytesIO(arrived.pop(0))) for _ in range(self.count)]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise one host's InputError on all of them, or the others would wait for it for ever."""
        try:
            yield
            self.wait()
        except _FailedElsewhere as error:
            raise _KnownToAll(str(error)) from None
        except InputError as error:
            if self.count == 1 or isinstance(error, _KnownToAll):
                raise
            _passed([str(error).encode(errors="backslashreplace")] * self.count, True)
            raise _KnownToAll(str(error)) from None


ALONE = Hosts()


def even_share(size: int, index: int, count: int) -> slice:
    """Return one of `count` even runs of an array's rows."""
    return slice(size * index // count, size * (index + 1) // count)


def _packed(array: Any) -> bytes:
    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    return stream.getvalue()


def _passed(parcels: list[bytes], failed: bool) -> tuple[list[bytes], str | None]:
    from jwsbm._data.wire import passed  # A process on its own needs no JAX to read a file.

    arrived, failures = passed(parcels, failed)
    return arrived, arrived[failures.argmax()].decode() if failures.any() else None
