"""The analyses of a cohort, as frames."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jwsbm._data.layer import Guess
from jwsbm._data.network import Network
from jwsbm._results.fit import FitData
from jwsbm.analysis.cohorts.design import Design, design_of
from jwsbm.analysis.cohorts.entries import Question
from jwsbm.analysis.cohorts.outliers import subject_columns
from jwsbm.analysis.cohorts.study import Settings, run
from jwsbm.analysis.cohorts.subjects import subject_labels
from jwsbm.analysis.cohorts.values import bundle_values, cohort_of
from jwsbm.analysis.cohorts.vertices import vertex_tests
from jwsbm.errors import InputWarning

if TYPE_CHECKING:
    import pandas as pd


def cohort(
    fit: FitData,
    subjects: Any,
    test: str,
    adjust: str | Sequence[str] | None = (),
    *,
    within: str | None = None,
    by: str | None = None,
    blocks: str | None = None,
    network: Network | None = None,
    categorical: str | Sequence[str] = (),
    reference: Any = None,
    scale: str = "plain",
    variance: str = "auto",
    repeated: str = "refuse",
    incomplete: str = "refuse",
    permutations: int = 9999,
    probability: float = 0.95,
    seed: int = 0,
) -> "pd.DataFrame":
    """Test every bundle's density and mean weight against a variable of the subjects.

    Each subject gives one value for each bundle and measure. That is regressed on `test` and
    `adjust` by least squares, and the p-values are corrected by permuting the subjects.

    Args:
        fit: The groups. Unless `network` is given, its network has a layer for each subject.
        subjects: A frame with a row for each layer: matched by name where both have names, and
            otherwise in order.
        test: Its column to test: two groups, several, or a number.
        adjust: Its columns to remove, such as age or site.
        within: Its column of subjects, where a row is a scan. A `test` that changes within them,
            such as the session, is then tested within them.
        by: With `within`, its column of the subjects' groups: test how the change differs by it.
        blocks: Its column of sites or families, within which alone subjects are compared.
        network: The subjects' network, where the fit is of another, such as `network.average()`.
        categorical: Columns of numbers that are the codes of groups.
        reference: The group that effects are counted from.
        scale: "plain" weights, their "log", or "relative" to the subject's mean absolute weight.
        variance: "equal" pools it, and "unequal" gives Welch's test. "auto" is Welch's where the
            groups differ in size, overall or from site to site.
        repeated: "refuse" several scans of one subject, or take the "mean" of their values.
        incomplete: "refuse" a subject without a layer, a row or a value, or "drop" it and warn.
        permutations: How many to draw.
        probability: That of the intervals.
        seed: The same seed gives the same `p_adjusted`.

    Returns:
        A row for each bundle and measure that can be tested: `source_group`, `target_group`,
        `measure`, the `effect` between `low` and `high`, `p`, and `p_adjusted`, which bounds the
        chance of any false finding in the table. `contrast` says what the effect compares, and
        `subjects` how many have a value. Known groups add `source_name` and `target_name`, and
        logarithms the `ratio`. Where one outlier decides whether a test is a finding, `rests_on`
        names it, and `p_without` is `p_adjusted` without it.

    >>> import jwsbm, pandas as pd
    >>> stack = np.random.default_rng(0).normal(size=(12, 8, 8))
    >>> stack[6:, :4, 4:] += 2
    >>> network = jwsbm.Network.from_matrix(stack)
    >>> fit = jwsbm.fit(network.average(), weights="normal", known=[0] * 4 + [1] * 4)
    >>> subjects = pd.DataFrame({"group": ["control"] * 6 + ["patient"] * 6})
    >>> tests = cohort(fit, subjects, test="group", network=network)
    >>> tests.query("p_adjusted < 0.05")[["source_group", "target_group", "contrast"]]
       source_group  target_group           contrast
    1             0             1  patient - control
    """
    import pandas as pd

    rules = categorical, reference, repeated, incomplete
    design = _design(fit, network, subjects, Question(test, adjust, *rules, within, by, blocks))
    settings = Settings(scale, permutations, probability, seed, reference is not None, variance)
    study = run(fit, network, design, settings)
    _warn(study.notes)
    return pd.DataFrame(study.tests)


def subject_groups(fit: FitData, *, network: Network | None = None) -> np.ndarray:
    """Return each scan's own groups, layers × n, numbered and ordered as the fit's.

    Each scan is fitted with bundles of its own, from the fit's labels. How strongly it is drawn
    towards those is learned from the cohort. A vertex that a scan did not observe gets −1.

    >>> import jwsbm
    >>> own = np.array([[0] * 6 + [1] * 6] * 3 + [[1] + [0] * 5 + [1] * 6])
    >>> stack = np.random.default_rng(0).normal(3.0 * (own[:, :, None] == own[:, None]))
    >>> network = jwsbm.Network.from_matrix(stack)
    >>> fit = jwsbm.fit(network.average(), weights="normal", known=own[0])
    >>> subject_groups(fit, network=network)[:, 0].tolist()
    [0, 0, 0, 1]
    """
    _warn(cohort_of(fit, network)[2])
    return subject_labels(fit, network)


def cohort_vertices(
    fit: FitData,
    subjects: Any,
    test: str,
    adjust: str | Sequence[str] | None = (),
    *,
    within: str | None = None,
    by: str | None = None,
    blocks: str | None = None,
    network: Network | None = None,
    categorical: str | Sequence[str] = (),
    reference: Any = None,
    scale: str = "plain",
    variance: str = "auto",
    repeated: str = "refuse",
    incomplete: str = "refuse",
    permutations: int = 9999,
    probability: float = 0.95,
    seed: int = 0,
) -> "pd.DataFrame":
    """Test whether each vertex's group, as `subject_groups` has it, differs with a variable.

    The arguments are those of `cohort`. `scale` and `probability` make no difference here.

    Returns:
        A row for each `vertex`. `effect` is how much larger a share of the scans have it in
        `to_group`, along the `contrast`; `from_group` loses most. Both groups are −1 if it never
        moves. `p` is by permutation, and `p_adjusted` is corrected over all vertices. `group` is
        the fit's, and `consistency` the share of the scans that agree with it.

    >>> import jwsbm
    >>> own = np.array([[0] * 6 + [1] * 6] * 6 + [[1] + [0] * 5 + [1] * 6] * 6)
    >>> stack = np.random.default_rng(0).normal(3.0 * (own[:, :, None] == own[:, None]))
    >>> network = jwsbm.Network.from_matrix(stack)
    >>> fit = jwsbm.fit(network.average(), weights="normal", known=own[0])
    >>> tests = cohort_vertices(fit, {"ill": [*"nnnnnnyyyyyy"]}, "ill", network=network)
    >>> tests.query("p_adjusted < 0.05").vertex.tolist()
    [0]
    """
    import pandas as pd

    rules = categorical, reference, repeated, incomplete
    design = _design(fit, network, subjects, Question(test, adjust, *rules, within, by, blocks))
    settings = Settings(scale, permutations, probability, seed, reference is not None, variance)
    settings.check()
    _warn((*design.notes, *cohort_of(fit, network)[2]))
    return pd.DataFrame(vertex_tests(fit, subject_labels(fit, network), design, settings))


def _design(fit: FitData, network: Any, subjects: Any, question: Question) -> Design:
    layers = [layer.name for layer in cohort_of(fit, network)[0].layers]
    return design_of(layers, subjects, question)


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        if isinstance(note, Guess):
            warnings.warn(note, InputWarning, stacklevel=3)


def cohort_values(
    fit: FitData, *, network: Network | None = None, scale: str = "plain"
) -> "pd.DataFrame":
    """Return the values that `cohort` tests, for plots and for models of your own.

    The columns are `subject` (the layer's name), `source_group`, `target_group`, `measure` and
    `value`, which is NaN for the weight of a bundle without edges.

    >>> import jwsbm
    >>> network = jwsbm.Network.from_matrix(np.random.default_rng(0).normal(size=(12, 8, 8)))
    >>> fit = jwsbm.fit(network.average(), weights="normal", known=[0] * 4 + [1] * 4)
    >>> list(cohort_values(fit, network=network))
    ['subject', 'source_group', 'target_group', 'measure', 'value']
    """
    import pandas as pd

    table, columns, notes = bundle_values(fit, network, scale)
    _warn(notes)
    names = np.array([layer.name for layer in (network or fit.network).layers], object)
    tiled = {name: np.tile(own, len(table)) for name, own in columns.items()}
    return pd.DataFrame({"subject": names.repeat(table.shape[1]), **tiled, "value": table.ravel()})


def subject_fits(fit: FitData, *, network: Network | None = None) -> "pd.DataFrame":
    """Return how well the groups describe each subject, and whether it is an outlier.

    The columns are `subject` (the layer's name); `explained`, the share of the variance of its
    pairs' ranks that lies between bundles; `resemblance`, their correlation with the others' mean
    ranks; `density`; `strength`, its mean absolute weight; `outlier`; and the `reason` for that.

    >>> import jwsbm
    >>> network = jwsbm.Network.from_matrix(np.random.default_rng(0).normal(size=(12, 8, 8)))
    >>> fit = jwsbm.fit(network.average(), weights="normal", known=[0] * 4 + [1] * 4)
    >>> len(subject_fits(fit, network=network))
    12
    """
    import pandas as pd

    return pd.DataFrame(subject_columns(*cohort_of(fit, network)[:2]))
