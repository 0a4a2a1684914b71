"""Cross-validation: fit without some pairs, and score the predictions for them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jwsbm._api.calls import fit, hold_out
from jwsbm._fitting.options import plain
from jwsbm.analysis.checks import generator, require_whole
from jwsbm.analysis.scores import Measured, measures
from jwsbm.analysis.table import aligned
from jwsbm.errors import InputError
from jwsbm.io.convert import as_network

_TITLES = {"mse": "MSE", "auc": "AUC", "log_score": "log score", "error_rate": "error rate"}


@dataclass(frozen=True)
class Score:
    """One measure over the trials.

    Attributes:
        layer: The layer's name.
        weight: The name of the weight that was predicted, or None for the edges.
        measure: "mse" or "error_rate" (lower is better); "auc" or "log_score" (higher is better).
        values: The measure in each trial that held out something to score.
        baseline: Its mean for a model that gives every pair the same prediction.
    """

    layer: str
    weight: str | None
    measure: str
    values: tuple[float, ...]
    baseline: float

    @property
    def mean(self) -> float:
        """The mean over the trials."""
        return float(np.mean(self.values))

    @property
    def standard_error(self) -> float | None:
        """That of the mean, from the choice of pairs; None after one trial."""
        trials = len(self.values)
        return float(np.std(self.values, ddof=1) / np.sqrt(trials)) if trials > 1 else None


@dataclass(frozen=True, repr=False)
class Validation:
    """The result of `cross_validate`. It prints as a table.

    Attributes:
        scores: Every measure of every layer and weight.
        share: The share of the pairs that each trial held out.
        fits: Each trial's `k`, `family`, `alpha`, `degree_corrected` and `converged`.
        notes: How the pairs were held out and scored, in plain words.
    """

    scores: tuple[Score, ...]
    share: float
    fits: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]

    def edges(self, measure: str = "mse", layer: str | None = None) -> Score:
        """Return a measure of the predicted edges, by default in the first layer that has it."""
        return self._first([s for s in self.scores if s.weight is None], "edges", measure, layer)

    def weights(
        self, measure: str = "mse", layer: str | None = None, weight: str | None = None
    ) -> Score:
        """Return a measure of the predicted weights, by default of the first that has it."""
        scores = [s for s in self.scores if s.weight is not None and weight in (None, s.weight)]
        return self._first(scores, "weights", measure, layer)

    def to_dict(self) -> dict[str, Any]:
        """Return everything as JSON data."""
        scores = [
            vars(score) | {"mean": score.mean, "standard_error": score.standard_error}
            for score in self.scores
        ]
        whole = {"trials": len(self.fits), "share": self.share, "scores": scores}
        return plain(whole | {"fits": self.fits, "notes": self.notes})

    def __repr__(self) -> str:
        rows = [["Predicted", "Measure", "Model", "Std. error", "Constant"]]
        layers = len({score.layer for score in self.scores}) > 1
        for score in self.scores:
            what = f"{score.layer}: " * layers + ("edges" if score.weight is None else score.weight)
            error = "" if score.standard_error is None else f"{score.standard_error:.2g}"
            figures = [f"{score.mean:.4g}", error, f"{score.baseline:.4g}"]
            rows.append([what, _TITLES[score.measure], *figures])
        trials, sizes = len(self.fits), Counter(str(one["k"]) for one in self.fits)
        groups = ", ".join(k + f" ({n} times)" * (1 < n < trials) for k, n in sizes.most_common())
        head = f"{trials} trial{'s' * (trials > 1)}, {100 * self.share:g}% of the pairs held out."
        key = "Lower is better for errors, and higher for AUC and the log score (nats each)."
        return "\n".join([f"{head} K = {groups}.", "", *aligned(rows, 2), "", key, *self.notes])

    @staticmethod
    def _first(scores: list[Score], what: str, measure: str, layer: str | None) -> Score:
        for score in scores:
            if score.measure == measure and layer in (None, score.layer):
                return score
        raise InputError(
            f"No {measure!r} of those {what} was measured. Print the result to see all."
        )


def cross_validate(
    network: Any,
    *,
    trials: int = 5,
    share: float = 0.2,
    both_directions: bool = True,
    max_non_edges: float | None = None,
    seed: int = 0,
    **fit_options: Any,
) -> Validation:
    """Measure how well a model predicts the edges and weights of pairs that it has not seen.

    Each trial makes a fresh random share of the pairs missing, and fits the rest. Whatever the
    options leave open, such as K and the family, is chosen again from that training data alone.

    Args:
        network: Anything that `jwsbm.fit` takes.
        trials: How many times to hold out and fit.
        share, both_directions, max_non_edges: See `jwsbm.analysis.hold_out`.
        seed: The same seed holds out the same pairs, so that two models compare trial by trial.
        **fit_options: Passed to `jwsbm.fit`.

    >>> matrix = np.random.default_rng(0).normal(1 + 4 * np.kron(np.eye(2), np.ones((10, 10))))
    >>> error = cross_validate(matrix, trials=2, k=2, weights="normal").weights("mse")
    >>> round(error.mean), error.baseline > 4
    (1, True)
    """
    network = as_network(network)
    require_whole("trials", trials, 1)
    if hasattr(fit_options.get("start"), "mu"):
        raise InputError("A start from an earlier fit has seen the held-out pairs. Leave it out.")
    if fit_options.get("checkpoint") is not None:
        raise InputError("A checkpoint holds one fit, and each trial is another. Leave it out.")
    found: dict[tuple[str, str | None, str], list[Measured]] = {}
    fits, sampled = [], False
    for own in generator(seed).integers(2**31, size=trials).tolist():
        split = hold_out(
            network, share, own, both_directions=both_directions, max_non_edges=max_non_edges
        )
        result = fit(split.training, seed=own, **fit_options)
        if result.stopped == "interrupted":
            raise KeyboardInterrupt
        for measured in measures(result, split):
            found.setdefault(measured[:3], []).append(measured)
        chosen = ("k", "family", "alpha", "degree_corrected", "converged")
        fits.append({name: getattr(result, name) for name in chosen})
        sampled |= split.odds_factor != 1
    scores = [
        Score(*key, tuple(m.value for m in own), float(np.mean([m.baseline for m in own])))
        for key, own in found.items()
    ]
    notes = _notes(scores, network.directed, both_directions, sampled)
    return Validation(tuple(s for s in scores if s.measure in _TITLES), share, tuple(fits), notes)


def _notes(
    scores: list[Score], directed: bool, both_directions: bool, sampled: bool
) -> tuple[str, ...]:
    notes = []
    if directed and both_directions:
        notes.append("Both directions of a pair were held out together.")
    elif directed:
        notes.append("Ordered pairs were held out, so training may have had the reverse of each.")
    if sampled:
        notes.append("Non-edges were sampled; the predictions and scores are corrected for that.")
    notes += [
        f"{100 * score.mean:.2g}% of the held-out values of {score.weight!r} were outside the "
        "support of the family as trained, and are left out of the log score."
        for score in scores
        if score.measure == "outside_support" and score.mean > 0
    ]
    return tuple(notes)
