"""The portfolio of starts: k-means on the leading eigenvectors of several matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jwsbm._compiling import compiled, kept, padded_size
from jwsbm._fitting import constants as c
from jwsbm._fitting import journal
from jwsbm._fitting.dense.signals import Signal, Signals, blended
from jwsbm._fitting.runs import Start, from_labels
from jwsbm._fitting.targets import Shape
from jwsbm.inference import layout
from jwsbm.inference.kmeans import centres_of, distances
from jwsbm.inference.spectrum import Spectrum, spectrum, width_for
from jwsbm.inference.starts import CLUSTERINGS
from jwsbm.search.graph import SMALL
from jwsbm.search.merges import FEW

_LATER = "blend", "totals", "blend", "random"  # the starts that follow each matrix's own, in turn


class _Recipe(NamedTuple):
    """A matrix: some signals `added`, others `taken` away, and made symmetric or `skew`."""

    added: Sequence[Signal]
    taken: Sequence[Signal] = ()
    skew: bool = False


class Portfolio:
    """Makes starts, the likeliest kinds first. Eigenvectors are found when first needed."""

    def __init__(
        self, signals: Signals, placement: layout.Placement, rng: np.random.Generator
    ) -> None:
        self.n, self._signals, self._placement, self._rng = signals.n, signals, placement, rng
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
                labels[members] = first + _clustered(points[members], count, rng)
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
            seed = self._rng.integers(2**32)
            found = journal.remembered(lambda: self._spectrum(self._recipes[at], k, seed), Spectrum)
            self._spectra[at] = k, found
        return self._spectra[at][1].vectors[:, :k]

    def _spectrum(self, recipe: _Recipe, k: int, seed: np.int64) -> Spectrum:
        (added, taken, skew), small = recipe, self.n <= SMALL
        factors = [one.emphasis for one in added] + [-one.emphasis for one in taken]
        cells = blended([one.cells for one in (*added, *taken)], factors)
        # Small networks share a few programs, whose dense products cost next to nothing.
        n = self.n + -self.n % c.VERTEX_STEP * small
        matrix = layout.symmetrised(cells, n, self._placement, skew, small or None)
        # An antisymmetric matrix has its vectors in pairs.
        count = k + skew * (k % 2)
        # In a large network a product waits for the memory, and spare vectors triple its time.
        rough = self.n >= c.MANY_VERTICES
        width = count if rough else width_for(max(count, FEW * small))
        width += -width % c.VECTORS_STEP
        start = np.random.default_rng(seed).standard_normal((n, width), self._placement.narrow)
        found = compiled(spectrum)(matrix, start, np.int32(count), np.bool_(skew), np.bool_(rough))
        return Spectrum._make((np.asarray(found.vectors)[: self.n, :k].copy(), int(found.outliers)))

    def _list_recipes(self) -> list[_Recipe]:
        signals = self._signals.all
        edges, means, spreads = ([s for s in signals if s.rank == rank] for rank in range(3))
        both = bool(edges and means)
        recipes = [_Recipe(edges + means)] if both else []
        recipes += [_Recipe(alike) for alike in (edges, means) if alike]
        recipes += [_Recipe(edges, means)] if both else []
        recipes += [_Recipe([one]) for one in spreads[: c.MOST_SPREADS]]
        for alike in (means, edges):
            if self._signals.directed and alike:
                recipes.append(_Recipe(alike, skew=True))
            recipes += [_Recipe([one]) for one in alike[: c.MOST_LAYERS] if len(alike) > 1]
        return recipes


def _clustered(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return each point's cluster. Of many points, a sample places the centres."""
    size, sample = max(c.CLUSTERED, c.A_CLUSTER * k), points
    if len(points) > size:
        sample = points[rng.choice(len(points), size, replace=False)]
    wanted = np.arange(padded_size(k, FEW)) < k
    shape = padded_size(len(sample), SMALL), padded_size(points.shape[1], c.BLENDED * len(wanted))
    padded = np.zeros(shape, np.float32)
    padded[: len(sample), : points.shape[1]] = sample
    seed, tries = (
        rng.integers(2**32, dtype=np.uint32),
        np.int32(CLUSTERINGS if len(points) > size else 1),
    )
    centres = kept(centres_of, vectorised=True)(
        padded, np.arange(len(padded)) < len(sample), wanted, seed, tries
    )
    return distances(points, np.asarray(centres)[:k, : points.shape[1]]).argmin(1)
