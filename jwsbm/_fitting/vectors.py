"""Columns of weights that one family takes together."""

from dataclasses import dataclass, field, replace

import numpy as np

from jwsbm._data.layer import Column, Layer
from jwsbm._data.network import Network
from jwsbm._fitting.options import Options
from jwsbm._fitting.variable import Variable
from jwsbm._model.observed import Observed, observed
from jwsbm.errors import InputError
from jwsbm.families import Family, settle
from jwsbm.families.base import ANY_LENGTH
from jwsbm.families.check import trust


@dataclass(frozen=True, eq=False)
class VectorVariable(Variable):
    """The edges that have all of some weights. `x` is the first, and `vectors` are all of them.

    `apart` has each column as a variable of its own, by which a fit describes that column.
    """

    vectors: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    apart: tuple[Variable, ...] = ()

    def observed(self, learn: bool) -> Observed:
        """Return the statistics for the model, and with `learn` what a prior can be made of."""
        found = observed(self.encoding.family, self.vectors)._replace(rows=self.rows)
        return found if learn else found._replace(parts=None)

    def revised(self, labels: np.ndarray, options: Options) -> tuple[Variable, bool]:
        """Return the variable as it is: it has nothing to choose."""
        return self, False


def together(family: Family, apart: list[Variable], layer: Layer, network: Network) -> Variable:
    """Return the variable of these columns under a family of vectors."""
    columns, (wanted,) = [one.column for one in apart], family.event_shape
    numeric = all(column.categories is None for column in columns)
    if not numeric or len(columns) < 2 or wanted not in (ANY_LENGTH, len(columns)):
        given = ", ".join(repr(column.name) for column in columns)
        raise InputError(
            f"The {family.name} family takes {'several' if wanted == ANY_LENGTH else wanted} "
            f"columns of numbers together, and was given {given}. Name the columns with "
            "--weight-column, or give weights a dict with it for just those."
        )
    values = np.stack([column.values for column in columns], 1)
    if not (full := ~np.isnan(values).any(1)).any():
        raise InputError(f"No edge has all the weights that {family.name} takes. Fill them in.")
    vectors, ends = values[full], (layer.source[full], layer.target[full])
    trust(family, vectors)
    column = Column(" and ".join(one.name for one in columns), np.where(full, values[:, 0], np.nan))
    rows = None if full.all() else np.flatnonzero(full)
    data = column, rows, vectors[:, 0], ends, network.n, network.directed
    plain = VectorVariable(*data, (family,), False, settle(family, vectors), 1.0)
    return replace(plain, vectors=vectors, apart=tuple(apart))
