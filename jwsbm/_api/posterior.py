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
from jwsbm._fitting.rebuild import task_of
from jwsbm._results.fit import FitData, refuse_extended
from jwsbm.analysis.checks import generator, require, require_whole
from jwsbm.errors import InputError

_LEAST_LENGTH = 4  # draws of a chain: two in each half, without which there is no R-hat
_WARM_UP = 20, 200  # draws of a chain: half as many as are kept, within these bounds


def posterior(
    fit: FitData,
    draws: int = 1000,
    seed: int = 0,
    *,
    chains: int = 4,
    sweeps: float = 1.0,
    progress: bool = False,
) -> Draws:
    """Draw partitions in proportion to their evidence under the fit's model.

    K varies, within any range that the fit was given. The chains make single moves, merges and
    splits. There is a warning if they disagree. After Ctrl-C, the draws so far are returned.

    Args:
        fit: Any fit without known labels, and with no ties but "symmetric". It cannot be
            mixed or dynamic. Any covariates' slopes are held at their estimates.
        draws: How many to keep, from all the chains together.
        seed: The same seed gives the same draws.
        chains: How many run side by side; fewer, if each would have under four draws.
        sweeps: Scales the moves between two draws. 1 is a move a vertex, or up to four on a small
            network, and a merge or split for every eight groups.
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
    usable = (
        isinstance(sweeps, Real) and not isinstance(sweeps, bool) and 0 < float(sweeps) < np.inf
    )
    require(usable, "sweeps", sweeps, "a number above 0, where 1 is the default")
    _refuse_named_groups(fit)
    refuse_extended(fit, "Drawing from the posterior", covariates=False)
    rng, chains = generator(seed), int(min(chains, draws // _LEAST_LENGTH))
    length = -(-draws // chains)
    labels, evidence = (
        np.empty((length, chains, fit.network.n), np.int32),
        np.empty((length, chains)),
    )
    warm_up, done, sides = int(np.clip(length // 2, *_WARM_UP)), 0, fit.network.sides

    bar = _bar(progress, (warm_up + length) * chains)
    with widest(), threadpool_limits(1, "blas"), bar:
        task = task_of(fit)
        running = Chains(task.assembly(), task.targets, fit.mu, chains, float(sweeps), rng)
        base = running.score(fit.labels).evidence
        for _ in running.warm_up(warm_up):
            bar.update(chains)
        bar.set_description("Drawing")
        try:
            while done < length:
                running.draw()
                labels[done] = [by_size(own, sides) for own in running.labels]
                evidence[done], done = running.evidence - base, done + 1
                bar.update(chains)
        except KeyboardInterrupt:
            if done < _LEAST_LENGTH:
                raise
            warnings.warn("The chains were interrupted; these are the draws so far.", stacklevel=2)
    kept = min(done * chains, draws)
    own = fit if isinstance(fit, Fit) else as_fit(fit)
    found = Draws(own, labels.reshape(-1, len(sides))[:kept], evidence.ravel()[:kept], chains)
    if not found.converged:
        warnings.warn(str(caution(found)), stacklevel=2)
    return found


def _bar(shown: bool, total: int) -> Any:
    # In a notebook without widgets, even importing the automatic bar gives a warning.
    bar = import_module("tqdm.auto" if shown else "tqdm").tqdm
    return bar(desc="Warming up", total=total, disable=not shown, leave=False)


def _refuse_named_groups(fit: FitData) -> None:
    if fit.group_names or fit.options.get("ties") not in (None, "symmetric"):
        what = "known labels" if fit.group_names else "these ties"
        raise InputError(
            f"The posterior cannot be drawn for a fit with {what}. Fit again without them, with "
            "start= for any labels."
        )
