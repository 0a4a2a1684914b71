"""The posterior over partitions, by Markov chain Monte Carlo."""

import warnings
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jwsbm._api.draws import Draws, caution
from jwsbm._api.result import Fit, as_fit
from jwsbm._compiling import widest
from jwsbm._fitting.chains.driver import Chains
from jwsbm._fitting.hierarchy.agglomerate import by_size
from jwsbm._fitting.rebuild import known_in, task_of
from jwsbm._results.fit import FitData, refuse_extended
from jwsbm.analysis.checks import generator, require, require_whole
from jwsbm.errors import InputError
from jwsbm.search.graph import SMALL

_LEAST_LENGTH = 4  # draws of a chain: two in each half, without which there is no R-hat
_DOUBLINGS = 3  # on a small network, whose chains then still end within a few minutes
_WARM_UP = 20, 200  # draws of a chain: half as many as are kept, within these bounds


def posterior(
    fit: FitData,
    draws: int = 1000,
    seed: int = 0,
    *,
    chains: int = 4,
    sweeps: float = 1.0,
    doublings: int | None = None,
    progress: bool = False,
) -> Draws:
    """Draw partitions in proportion to their evidence under the fit's model.

    K varies, within any range that the fit was given. The chains make single moves, merges and
    splits. There is a warning if they disagree. After Ctrl-C, the draws so far are returned.

    Args:
        fit: Any fit with no `ties` but "symmetric". It cannot be mixed or dynamic. Any covariates'
            slopes, and a nested fit's upper levels, are held at their estimates.
        draws: How many to keep, from all the chains together.
        seed: The same seed gives the same draws.
        chains: How many run side by side; fewer, if each would have under four draws.
        sweeps: Scales the moves between two draws. 1 is a move a vertex, or up to eight on a small
            network, with some merges and splits.
        doublings: How often the chains' length may be doubled while they disagree. As many draws
            are kept, further apart. The default is 3 up to 512 vertices, and otherwise 0.
        progress: Show a progress bar.

    >>> import jwsbm
    >>> cliques = np.kron(np.eye(2), np.ones((10, 10)))
    >>> posterior(jwsbm.fit(cliques, k=2), draws=40).labels.shape
    (40, 20)
    """
    if not isinstance(fit, FitData):
        raise InputError("fit must be the result of jwsbm.fit or of jwsbm.load.")
    require_whole("draws", draws, _LEAST_LENGTH)
    require_whole("chains", chains, 1)
    if doublings is None:
        doublings = _DOUBLINGS if fit.network.n <= SMALL else 0
    require_whole("doublings", doublings, 0)
    usable = (
        isinstance(sweeps, Real) and not isinstance(sweeps, bool) and 0 < float(sweeps) < np.inf
    )
    require(usable, "sweeps", sweeps, "a number above 0, where 1 is the default")
    if fit.options.get("ties") not in (None, "symmetric"):
        raise InputError(
            "The posterior cannot be drawn for a fit with these ties. Fit again without them, with "
            "start= for any labels."
        )
    refuse_extended(fit, "Drawing from the posterior", covariates=False)
    rng, chains = generator(seed), int(min(chains, draws // _LEAST_LENGTH))
    length = -(-draws // chains)
    warm_up, own = (
        int(np.clip(length // 2, *_WARM_UP)),
        fit if isinstance(fit, Fit) else as_fit(fit),
    )
    made: list[tuple[list[np.ndarray], np.ndarray]] = []

    def so_far() -> Draws:
        labels, evidence = (
            np.concatenate(rows)[:draws] for rows in zip(*made[:length], strict=True)
        )
        return Draws(own, labels, evidence, chains)

    bar = _bar(progress, (warm_up + length) * chains)
    with widest(), threadpool_limits(1, "blas"), bar:
        task = task_of(fit, known_in(fit, "Drawing from the posterior"))
        running = Chains(task.assembly(), task.targets, fit, chains, float(sweeps), rng)
        for _ in running.warm_up(warm_up):
            bar.update(chains)
        bar.set_description("Drawing")
        found = None
        try:
            for spacing in 2 ** np.arange(doublings + 1):
                while len(made) < length:
                    for _ in range(spacing):
                        running.draw()
                    made.append(([_in_order(row, fit) for row in running.labels], running.evidence))
                    bar.update(chains)
                if (found := so_far()).converged:
                    break
                # Every second draw stays, and the rest are made twice as far apart.
                del made[::2]
                bar.total += (length - len(made)) * chains
        except KeyboardInterrupt:
            if found is None and len(made) < _LEAST_LENGTH:
                raise
            warnings.warn("The chains were interrupted; these are the draws so far.", stacklevel=2)
    found = found or so_far()
    if not found.converged:
        warnings.warn(str(caution(found)), stacklevel=2)
    return found


def _bar(shown: bool, total: int) -> Any:
    # In a notebook without widgets, even importing the automatic bar gives a warning.
    bar = import_module("tqdm.auto" if shown else "tqdm").tqdm
    return bar(desc="Warming up", total=total, disable=not shown, leave=False)


def _in_order(labels: np.ndarray, fit: FitData) -> np.ndarray:
    """Number the groups as a fit does: those of known labels first, and the others by size."""
    named, ordered = len(fit.group_names), labels.astype(np.int32)
    others = labels >= named
    ordered[others] = named + by_size(labels[others], fit.network.sides[others])
    return ordered
