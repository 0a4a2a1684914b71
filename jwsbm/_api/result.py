"""The fit that users hold: its data, and methods that call on the layers above the data."""

from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from jwsbm._fitting.coarsen import coarsen
from jwsbm._fitting.crossing import to_core
from jwsbm._fitting.reruns import with_reruns
from jwsbm._results import extensions, summary
from jwsbm._results.annotate import annotate
from jwsbm._results.fit import FitData, held, overlaps
from jwsbm.analysis import predict
from jwsbm.analysis.checks import require, whole_seed
from jwsbm.families import Family
from jwsbm.io import schema, store

if TYPE_CHECKING:
    import pandas as pd

    from jwsbm.core import Problem, Result


class Fit(FitData):
    __doc__ = FitData.__doc__

    def bundles(self, probability: float = 0.95, *, empty: bool | None = None) -> "pd.DataFrame":
        """Return a frame of the bundles, with credible intervals of this probability.

        `empty` says whether to list those without edges. By default they are, up to 32 groups.
        """
        import pandas as pd

        return pd.DataFrame(summary.bundle_columns(self, probability, empty))

    def effects(self, probability: float = 0.95) -> "pd.DataFrame":
        """Return a frame of the pair covariates' slopes, with intervals of this probability.

        A slope is for one unit of the covariate. In the "existence" term it adds to the log odds of
        an edge. In the "weight" term it adds to a real weight, or to the log of any other's mean.
        """
        import pandas as pd

        return pd.DataFrame(extensions.effect_columns(self, probability))

    def to_frame(self) -> "pd.DataFrame":
        """Return a frame with each vertex's name, group, probability and community."""
        import pandas as pd

        return pd.DataFrame(summary.vertex_columns(self))

    def coarsen(self, k: int | tuple[int, int]) -> np.ndarray:
        """Return each vertex's label among k groups, each a union of the fit's groups.

        Groups are merged a pair at a time, first the pair that loses the least evidence. A nested
        fit passes through the levels of its `hierarchy`. For a bipartite network, k is the total or
        a pair. The new groups are numbered as a fit's are, the largest first.
        """
        return coarsen(self, k)

    def stability(self, runs: int = 8, seed: Any = 0, *, of: str = "groups") -> np.ndarray:
        """Return how far each vertex's group repeats in independent searches, from 0 to 1.

        It is the mean Jaccard overlap of the group with the vertex's group in each of `runs` new
        fits of the same model. `of="communities"` measures those instead, from the same searches.

        >>> import jwsbm
        >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
        >>> float(jwsbm.fit(cliques, k=2).stability(runs=2).min())
        1.0
        """
        require(of in ("groups", "communities"), "of", of, "'groups' or 'communities'")
        labels, row = (self.labels, 0) if of == "groups" else (self.communities(), 1)
        return overlaps(labels, np.asarray(self.repeated(runs, seed).reruns)[:, row])

    def repeated(self, runs: int = 8, seed: Any = 0) -> "Fit":
        """Return the fit with the searches of `stability`, for its summary, tables and report."""
        made, key = vars(self).setdefault("_repeated", {}), (runs, whole_seed(seed))
        if key not in made:
            made[key] = as_fit(with_reruns(self, runs, seed))
        return made[key]

    def to_core(self, *, layer: Any = None, weight: Any = None) -> "tuple[Problem, Result]":
        """Return the fit as a problem and a result of `jwsbm.core`, with all that it has learned.

        `core.bound(problem, result.mu, result.sides)` is the `log_evidence` of a fit by VB that is
        not nested, and the core's predictions are the fit's, for the `layer` and `weight` given.
        The arrays are in double precision if JAX has it enabled.
        """
        return to_core(self, layer, weight)

    def annotate(self, graph: Any, name: str = "group") -> Any:
        """Set `name` and `name_probability` on the vertices of a networkx or igraph graph."""
        return annotate(self, graph, name)

    def predict_edge(self, source: Any, target: Any, **options: Any) -> np.ndarray:
        """Return the probability of an edge for each pair. See `jwsbm.analysis.predict_edge`."""
        return predict.predict_edge(self, source, target, **options)

    def predict_weight(self, source: Any, target: Any, **options: Any) -> np.ndarray:
        """Return each pair's weight, were it an edge. See `jwsbm.analysis.predict_weight`."""
        return predict.predict_weight(self, source, target, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the fit for `jwsbm.load`."""
        store.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        # The families' closures cannot be pickled, so a fit travels in its stored form.
        return unpack, (*schema.pack(self), schema.own_families(self))

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)


def as_fit(data: FitData) -> Fit:
    """Return the same fit, with its methods."""
    others = (field.name for field in fields(data) if field.name != "mu")
    return Fit(mu=held(data), **{name: getattr(data, name) for name in others})


def unpack(header: schema.Json, arrays: schema.Arrays, families: tuple[Family, ...]) -> Fit:
    """Return a pickled fit. Pickles name this function."""
    return as_fit(schema.unpacked(header, arrays, families))
