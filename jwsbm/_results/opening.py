"""What a reader asks first: the communities, what sets them apart, and how far it all repeats."""

from collections.abc import Iterable, Iterator

import numpy as np

from jwsbm._data.layer import Column
from jwsbm._results.fit import FitData, overlaps

_MOST_DESCRIBED = 5  # communities, in one sentence
_MOSTLY = 0.8  # the share from which one value describes a community alone
_SLIGHT = 0.06  # of an attribute's variance: Cohen's bound for a medium effect
_NEAR_TIE = np.log(20)  # nats; the evidence needs odds of 20 to 1 to call a choice clear
_FIRM, _LOOSE = 0.9, 0.7  # mean overlaps at which groups are said to repeat, and to mostly repeat


def of_communities(fit: FitData) -> str:
    """Return a sentence on the communities of a fit that has groups."""
    sizes, groups = np.bincount(fit.communities()), np.count_nonzero(fit.sizes)
    if len(sizes) == 1:
        return "There are no communities: the groups are roles, which differ in whom they link to."
    if len(sizes) == groups:
        return f"Each of the {groups:,} groups is a community of its own."
    return f"They make up {len(sizes):,} main communities, of {_span(sizes)} vertices."


def of_attributes(fit: FitData, columns: Iterable[Column]) -> Iterator[str]:
    """Yield for each attribute what is typical of the largest communities, or else groups."""
    labels, word = (
        (fit.communities(), "community") if fit.communities().any() else (fit.labels, "group")
    )
    for column in columns:
        if explained(column, labels) < _SLIGHT:
            yield f"{column.name} differs little from one {word} to another."
            continue
        parts = (
            f"{word} {at} {_typical(column, values)}"
            for at in range(min(labels.max() + 1, _MOST_DESCRIBED))
            if len(values := column.values[(labels == at) & ~np.isnan(column.values)])
        )
        if described := "; ".join(parts):
            yield f"By {column.name}, {described}."


def of_stability(fit: FitData) -> str | None:
    """Return a sentence on how far other searches agree, if any were made."""
    if fit.reruns is None:
        return None
    groups = overlaps(fit.labels, fit.reruns[:, 0]).mean()
    verdict = "repeat" if groups >= _FIRM else "mostly repeat" if groups >= _LOOSE else "vary"
    sentence = (
        f"The groups {verdict} from search to search: in {len(fit.reruns)} others, a vertex's "
        f"group overlapped with its group here by {groups:.2f} on average"
    )
    if fit.communities().any() and fit.communities().max() + 1 < np.count_nonzero(fit.sizes):
        communities = overlaps(fit.communities(), fit.reruns[:, 1]).mean()
        sentence += f", and its community by {communities:.2f}"
    return f"{sentence}."


def of_near_ties(fit: FitData) -> str | None:
    """Return a sentence on the other K that the data support about as well, if there are any."""
    near = [k for k, lead in fit.log_bayes_factors.items() if abs(lead) < _NEAR_TIE and k != fit.k]
    if not near or fit.stopped == "interrupted":
        return None
    return f"The data support K = {' or '.join(map(str, sorted(near)))} about as well."


def explained(column: Column, labels: np.ndarray) -> float:
    """Return the share of an attribute's variance that lies between the labels, beyond chance.

    Whole numbers may be codes, so they count as whichever of numbers and classes explains more.
    """
    known = ~np.isnan(column.values)
    x, labels = column.values[known], np.unique(labels[known], return_inverse=True)[1]
    sizes, shares = np.bincount(labels), [0.0]
    if column.categories is None and len(x) and x.var():
        shares.append((np.bincount(labels, x - x.mean()) ** 2 / sizes).sum() / (len(x) * x.var()))
    if (x == np.rint(x)).all() and len(x) and np.ptp(x):
        codes = np.unique(x, return_inverse=True)[1]
        cells, counts = np.unique(codes * len(sizes) + labels, return_counts=True)
        alike, usual = (
            (counts**2 / sizes[cells % len(sizes)]).sum(),
            (np.bincount(codes) ** 2).sum(),
        )
        shares.append((alike - usual / len(x)) / (len(x) - usual / len(x)))
    return max(shares) - (len(sizes) - 1) / max(len(x), 1)


def _span(sizes: np.ndarray) -> str:
    return f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"


def _typical(column: Column, values: np.ndarray) -> str:
    """Describe some values. Whole numbers may be codes, so the commonest are given as such."""
    distinct, counts = np.unique(values, return_counts=True)
    common = np.argsort(-counts, kind="stable")[: 1 if counts.max() > _MOSTLY * len(values) else 2]
    shares = zip(distinct[common].tolist(), counts[common] / len(values), strict=True)
    if column.categories is not None:
        return "is " + " and ".join(f"{p:.0%} {column.categories[int(x)]}" for x, p in shares)
    if (distinct == np.rint(distinct)).all():
        return "has " + " and ".join(f"{x:.15g} ({p:.0%})" for x, p in shares)
    return f"has a median of {np.median(values):.3g}"
