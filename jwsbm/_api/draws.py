"""Draws from the posterior over partitions, and what they say."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jwsbm._api.result import Fit, as_fit
from jwsbm._fitting.rebuild import fits_at
from jwsbm._results.fit import K
from jwsbm.analysis import compare, mixing, predict
from jwsbm.analysis.checks import require_whole
from jwsbm.analysis.pairs import numbered
from jwsbm.analysis.table import aligned
from jwsbm.io import store
from jwsbm.io.atomic import Location

if TYPE_CHECKING:
    import pandas as pd

AGREEING = 1.05  # the R-hat above which chains disagree
ENOUGH = 100  # effective draws, below which a probability can be off by more than 0.1
_MOST_FITS, _MOST_CELLS = 100, 50_000_000  # that a prediction averages over, and of all their μ
_SURE, _MOST_SHOWN = 0.9, 8


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """Partitions drawn from the posterior. `jwsbm.analysis.posterior` makes them.

    Attributes:
        fit: The fit whose model they are drawn from.
        labels: Each vertex's group in each draw, draws × n. Draw d is from chain d % `chains`. Each
            numbers its own groups, the largest first.
        log_evidence: That of each draw, less that of the fit's labels.
        chains: The number of chains.
    """

    fit: Fit
    labels: np.ndarray
    log_evidence: np.ndarray
    chains: int

    @cached_property
    def k(self) -> np.ndarray:
        """The number of groups in each draw; for a bipartite network, a column for each side."""
        rows = self.fit.network.rows
        sides = [self.labels] if rows is None else np.split(self.labels, [rows], 1)
        counts = [(np.diff(np.sort(side), prepend=-1) > 0).sum(1) for side in sides]
        return counts[0] if rows is None else np.column_stack(counts)

    @cached_property
    def k_probabilities(self) -> dict[K, float]:
        """The share of the draws with each number of groups."""
        values, counts = np.unique(self.k, axis=0, return_counts=True)
        keys = [tuple(k) if isinstance(k, list) else k for k in values.tolist()]
        return dict(zip(keys, (counts / counts.sum()).tolist(), strict=True))

    @property
    def consensus(self) -> np.ndarray:
        """The labels that the draws agree with most. See `jwsbm.analysis.consensus`."""
        return self._consensus.labels

    @property
    def certainty(self) -> np.ndarray:
        """For each vertex, the share of the draws that put it in its consensus group."""
        return self._consensus.support

    @property
    def r_hat(self) -> dict[str, float]:
        """R-hat of the log evidence, of K, and of the distance from the fit's labels."""
        return {name: mixing.r_hat(trace) for name, trace in self._traces.items()}

    @property
    def effective_size(self) -> dict[str, float]:
        """How many independent draws these are worth, for the same three."""
        return {name: mixing.effective_size(trace) for name, trace in self._traces.items()}

    @property
    def converged(self) -> bool:
        """Whether the chains agree: every R-hat is at most 1.05."""
        return max(self.r_hat.values()) <= AGREEING

    def together(self, source: Any, target: Any) -> np.ndarray:
        """Return how often two vertices share a group. They are names or numbers, and broadcast.

        `jwsbm.analysis.coassignment(draws)` gives all the pairs, n × n.
        """
        source, target = numbered(self.fit.network, source, target)
        count = np.zeros(source.shape)
        for row in self.labels:
            count += row[source] == row[target]
        return (count / len(self.labels))[()]

    def fits(self, count: int | None = None) -> list[Fit]:
        """Return evenly spaced draws as fits with hard labels, for the analyses that average fits.

        The default is 100 of them, or fewer where those would take more than 400 MB.
        """
        if count is None:
            return list(self._fits)
        require_whole("count", count, 1)
        rows = np.unique(np.linspace(0, len(self.labels) - 1, min(count, len(self.labels))).round())
        return list(map(as_fit, fits_at(self.fit, self.labels[rows.astype(int)])))

    def predict_edge(self, source: Any, target: Any, **options: Any) -> np.ndarray:
        """Return the probability of an edge for each pair, averaged over the draws."""
        return predict.predict_edge(self, source, target, **options)

    def predict_weight(self, source: Any, target: Any, **options: Any) -> np.ndarray:
        """Return each pair's weight, were it an edge, averaged over the draws."""
        return predict.predict_weight(self, source, target, **options)

    def to_frame(self) -> "pd.DataFrame":
        """Return a frame with each vertex's name, consensus group and certainty."""
        import pandas as pd

        return pd.DataFrame(vertex_columns(self))

    def save(self, path: Location) -> None:
        """Store the draws with their fit, for `Draws.load`. `jwsbm.load` opens the fit alone."""
        store.save(self.fit, path, stored(self))

    @classmethod
    def load(cls, path: Location, families: store.Families = ()) -> "Draws":
        """Return stored draws. The arguments are those of `jwsbm.load`."""
        fit, draws = store.read_draws(path, families)
        return cls(as_fit(fit), *draws)

    def __repr__(self) -> str:
        shown = sorted(sorted(self.k_probabilities.items(), key=lambda own: -own[1])[:_MOST_SHOWN])
        by_k = [
            ["K", *(str(k) for k, _ in shown)],
            ["probability", *(f"{p:.2f}" for _, p in shown)],
        ]
        checks = [["", "R-hat", "effective draws"]]
        for (name, r_hat), size in zip(
            self.r_hat.items(), self.effective_size.values(), strict=True
        ):
            checks.append([name, f"{r_hat:.2f}", f"{size:,.0f}"])
        lines = [
            f"{len(self.labels):,} partitions from {self.chains} chain{'s' * (self.chains > 1)}.",
            f"The consensus has {self.consensus.max() + 1:,} groups. Of {len(self.certainty):,} "
            f"vertices, {(self.certainty >= _SURE).sum():,} are in theirs in at least {_SURE:.0%} "
            "of the draws.",
            *filter(None, [caution(self)]),
        ]
        if len(self.fit.hierarchy) > 1:
            lines.append("They are of the finest level. The levels above it are held as fitted.")
        return "\n".join([*lines, "", *aligned(by_k, 1), "", *aligned(checks, 1)])

    @cached_property
    def _consensus(self) -> compare.Consensus:
        return compare.consensus(self.labels)

    @cached_property
    def _fits(self) -> list[Fit]:
        cells = self.labels.shape[1] * (int(self.labels.max()) + 1)
        return self.fits(max(min(_MOST_FITS, _MOST_CELLS // cells), self.chains))

    @cached_property
    def _traces(self) -> dict[str, np.ndarray]:
        length = len(self.labels) // self.chains * self.chains
        labels = self.labels[:length]
        traces = {
            "log_evidence": self.log_evidence[:length],
            "k": labels.max(1) + 1.0,
            "distance": compare.distances(self.fit.labels, labels),
        }
        return {name: trace.reshape(-1, self.chains).T for name, trace in traces.items()}


def caution(draws: Draws) -> str | None:
    """Return why the draws cannot be trusted, if they cannot."""
    cure = "Raise draws or sweeps."
    if not draws.converged:
        name = max(draws.r_hat, key=draws.r_hat.__getitem__)
        return f"The chains disagree: R-hat of {name} is {draws.r_hat[name]:.2f}. {cure}"
    if (draws.labels == draws.labels[0]).all():
        return f"No chain has moved: either this partition is certain, or they are stuck. {cure}"
    size = min(draws.effective_size.values())
    return (
        f"The draws are worth only {size:.0f} independent ones. {cure}" if size < ENOUGH else None
    )


def vertex_columns(draws: Draws) -> dict[str, Any]:
    """Return the columns of the table of vertices."""
    return {"vertex": draws.fit.names, "group": draws.consensus, "certainty": draws.certainty}


def summary_data(draws: Draws) -> dict[str, Any]:
    """Return the contents of posterior.json."""
    return {
        "draws": len(draws.labels),
        "chains": draws.chains,
        "k_probabilities": draws.k_probabilities,
        "consensus_sizes": np.bincount(draws.consensus).tolist(),
        "r_hat": draws.r_hat,
        "effective_size": draws.effective_size,
        "converged": draws.converged,
    }


def stored(draws: Draws) -> store.StoredDraws:
    """Return what a file holds beside the fit."""
    return store.StoredDraws(draws.labels, draws.log_evidence, draws.chains)
