"""The portfolio of starts: k-means on the leading eigenvectors of several matrices."""

import json
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from jwsbm.search import constants as c
from jwsbm.search import journal
from jwsbm.search.runs import Start, from_labels
from jwsbm.search.starts.eigen import Spectrum, spectrum
from jwsbm.search.starts.kmeans import kmeans
from jwsbm.search.starts.signals import Signals
from jwsbm.search.targets import Shape

_LATER = "blend", "totals", "blend", "random"  # the starts that follow each matrix's own, in turn


class Portfolio:
    """Makes starts, the likeliest kinds first. Eigenvectors are found when first needed."""

    def __init__(self, signals: Signals, rng: np.random.Generator) -> None:
        self.n, self._signals, self._rng = signals.n, signals, rng
        self._spectra: dict[int, tuple[int, Spectrum]] = {}
        self._recipes = self._list_recipes()
        self._order = list(range(len(self._recipes)))

    def __len__(self) -> int:
        return len(self._recipes)

    def start(self, shape: Shape, number: int, for_bp: bool = False) -> Start:
        """Return a start: each matrix in turn, then blends, totals and random labels.

        On BP's sparse networks, a point's length mostly tells how many edges its vertex happened to
        get, and k-means would spend a cluster on the short ones. So only directions count there.
        """
        sides, k, rng = np.repeat([0, 1], shape), sum(shape), self._rng
        points, later = None, number - len(self)
        kind = _LATER[later % len(_LATER)] if len(self) else "random"
        if later < 0:
            points = self._embedding(self._order[number], k)
        elif kind == "totals":
            totals = self._signals.totals
            points = totals * rng.standard_exponential(len(totals.T), np.float32)
        elif kind == "blend":
            chosen = rng.permutation(len(self))[: rng.integers(1, c.BLENDED + 1) if later else None]
            points = np.hstack([self._embedding(at, k) for at in chosen])
            points = np.hstack([points, self._signals.attributes * points.std()])
        directions = self._signals.degree_corrected or (for_bp and later < 0)
        if points is not None and (directions or rng.random() < c.ON_SPHERE * (later >= 0)):
            points = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-12)
        labels = np.zeros(self._signals.n, int)
        for side, (first, count) in enumerate(zip((0, shape[0]), shape, strict=True)):
            members = self._signals.sides == side
            if count and points is None:
                labels[members] = first + rng.permutation(members.sum()) % count
            elif count and points is not None:
                labels[members] = first + kmeans(points[members], count, rng)
        return from_labels(labels, sides, doubt=c.START_DOUBT)

    def promote(self, numbers: range) -> None:
        """Put first, from now on, the matrices that these starts came from."""
        chosen = self._order[numbers.start : numbers.stop]
        self._order.sort(key=lambda at: at not in chosen)

    def stands_out(self, k: int) -> bool:
        """Return whether some matrix has eigenvalues enough, beyond its noise, for k groups."""
        return any(found.outliers >= k - 1 for _, found in self._spectra.values())

    def _embedding(self, at: int, k: int) -> np.ndarray:
        if self._spectra.get(at, (0,))[0] < k:
            make, skew = self._recipes[at]
            products = c.PRODUCTS if self.n < c.MANY_VERTICES else c.FEWER_PRODUCTS

            def found() -> tuple[Spectrum, str]:
                own = spectrum(
                    make(), k + skew * (k % 2), self._rng, skew, products, self._signals.hosts
                )
                return own, json.dumps(self._rng.bit_generator.state)

            own, state = journal.remembered(found, Spectrum)
            self._spectra[at], self._rng.bit_generator.state = (k, own), json.loads(state)
        return self._spectra[at][1].vectors[:, :k]

    def _list_recipes(self) -> list[tuple[Callable[[], Any], bool]]:
        signals = self._signals.all
        edges, means, spreads = ([s for s in signals if s.rank == rank] for rank in range(3))

        def blend(added: list[Any], taken: list[Any] = ()) -> Callable[[], Any]:  # type: ignore[assignment]
            parts = [(1, s) for s in added] + [(-1, s) for s in taken]
            return lambda: reduce(add, (sign * s.emphasis * _rows(s.matrix) for sign, s in parts))

        both = bool(edges and means)
        recipes = [(blend(edges + means), False)] if both else []
        recipes += [(blend(alike), False) for alike in (edges, means) if alike]
        recipes += [(blend(edges, means), False)] if both else []
        recipes += [(blend([one]), False) for one in spreads[: c.MOST_SPREADS]]
        for alike in (means, edges):
            if self._signals.directed and alike:
                recipes.append((blend(alike), True))
            recipes += [(blend([one]), False) for one in alike[: c.MOST_LAYERS] if len(alike) > 1]
        return recipes


def _rows(matrix: Any) -> Any:
    return matrix.tocsr() if sparse.issparse(matrix) else matrix
