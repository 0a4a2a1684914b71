from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

import jwsbm
from jwsbm import InputError, Network, analysis

LABELS = np.arange(12) % 3


def measured(stack, row, rows=LABELS, columns=LABELS, loops=False):
    """Return each subject's value, straight from the matrices."""
    cells = np.outer(rows == row.source_group, columns == row.target_group)
    x = stack[:, cells if loops else cells & ~np.eye(len(cells), dtype=bool)]
    edges = (np.nan_to_num(x) != 0).sum(1)
    with np.errstate(invalid="ignore"):
        return (
            edges / (~np.isnan(x)).sum(1) if row.measure == "density" else np.nansum(x, 1) / edges
        )


@pytest.fixture
def gappy(drawn):
    """Directed and sparse, with missing pairs, and with some bundles empty in some subjects."""
    stack, luck = drawn(effect=0.2), np.random.default_rng(2).random((24, 12, 12))
    stack[luck < 0.8] = 0
    stack[luck < 0.05] = np.nan
    return stack


@pytest.mark.parametrize(("test", "term"), [("group", "group[T.patient]"), ("age", "age")])
def test_effects_intervals_and_p_values_are_those_of_statsmodels(
    gappy, grouped, people, test, term
):
    adjust = [name for name in people if name != test]
    tests = analysis.cohort(grouped(Network.from_matrix(gappy)), people, test, adjust)
    assert len(tests) == 18 and tests.subjects.min() < 24
    for row in tests.itertuples():
        model = ols("y ~ group + age + site", people.assign(y=measured(gappy, row))).fit()
        theirs = [model.params[term], *model.conf_int().loc[term], model.pvalues[term], model.nobs]
        assert [row.effect, row.low, row.high, row.p, row.subjects] == pytest.approx(theirs)


def test_several_groups_get_the_f_test_and_their_largest_difference(drawn, grouped, people):
    stack = drawn()
    fit = grouped(Network.from_matrix(stack))
    for row in analysis.cohort(fit, people, "site").itertuples():
        by_site = pd.Series(measured(stack, row)).groupby(people.site)
        means, spread = by_site.mean(), np.sqrt(by_site.var().mean() * 2 / 8)
        assert row.p == pytest.approx(stats.f_oneway(*(own for _, own in by_site)).pvalue)
        assert row.contrast == f"{means.idxmax()} - {means.idxmin()}"
        assert row.effect == pytest.approx(np.ptp(means))
        assert row.high - row.effect == pytest.approx(
            spread * (2 * stats.f.isf(0.05, 2, 21)) ** 0.5
        )
    from_b = analysis.cohort(fit, people, "site", reference="b")
    assert from_b.contrast.str.endswith(" - b").all()


@pytest.mark.parametrize("groups", [2, 3])
def test_corrected_p_values_are_those_of_enumeration(drawn, grouped, groups):
    stack = drawn(effect=0.25, subjects=9)
    if groups == 2:
        deals = [np.isin(range(9), own) * 1 for own in combinations(range(9), 4)]
        group = np.arange(9) % 2
    else:
        every = np.indices([3] * 9).reshape(9, -1).T
        deals = every[(np.sort(every) == np.repeat(range(3), 3)).all(1)]
        group = np.array([0, 1, 0, 1, 0, 1, 2, 2, 2])
    fit, subjects = grouped(Network.from_matrix(stack)), {"group": group}
    tests = analysis.cohort(fit, subjects, "group", categorical="group", permutations=40_000)
    tests = tests.sort_values("p")
    y = np.array([measured(stack, row) for row in tests.itertuples()]).T

    def f_ratios(deal):
        within = sum(y[deal == g].var(0) * (deal == g).sum() for g in range(groups))
        return y.var(0) / within

    drawn_f, seen = np.array([f_ratios(deal) for deal in deals]), f_ratios(group)
    exact = [(drawn_f[:, at:].max(1) >= seen[at] * (1 - 1e-9)).mean() for at in range(len(seen))]
    exact = np.maximum(np.maximum.accumulate(exact), tests.p)
    assert tests.p_adjusted.to_numpy() == pytest.approx(exact, abs=0.008)


def test_permutations_with_gaps_and_nuisance_match_a_refit_of_each(gappy, grouped, people):
    tests = analysis.cohort(grouped(Network.from_matrix(gappy)), people, "site", "age")
    columns = [measured(gappy, row) for row in tests.itertuples()]
    z, rng = np.c_[np.ones(24), people.age], np.random.default_rng(0)
    x = pd.get_dummies(people.site, drop_first=True, dtype=float).to_numpy()
    x = x - z @ np.linalg.lstsq(z, x)[0]

    def p_value(y, x):
        known = ~np.isnan(y)
        small, large = (np.linalg.lstsq(a[known], y[known])[1][0] for a in (z, np.c_[z, x]))
        return (large / small) ** ((known.sum() - 4) / 2)

    least = [
        min(p_value(y, own) for y in columns) for own in (rng.permutation(x) for _ in range(600))
    ]
    assert tests.p_adjusted.min() == pytest.approx(np.mean(least <= tests.p.min()), abs=0.06)


@pytest.mark.parametrize(
    ("case", "adjust", "least", "most"),
    [
        ("effect", (), 0.8, 1),
        ("strengths", (), 0.015, 0.1),
        ("confounded", "age", 0.015, 0.1),
        ("confounded", (), 0.5, 1),
    ],
)
def test_the_share_of_cohorts_with_a_finding(drawn, grouped, people, case, adjust, least, most):
    found = []
    for seed in range(150 if most < 1 else 20):
        stack, rng = drawn(seed, 0.12 * (case == "effect")), np.random.default_rng([seed, 1])
        if case == "strengths":
            stack *= rng.lognormal(0, 0.5, (24, 1, 1))
        elif case == "confounded":
            stack += 0.02 * people.age.to_numpy()[:, None, None] * (stack != 0)
        fit = grouped(Network.from_matrix(stack))
        tests = analysis.cohort(fit, people, "group", adjust, permutations=499, seed=seed)
        found.append(tests.p_adjusted[1 if case == "effect" else slice(None)].min() <= 0.05)
    assert least <= np.mean(found) <= most


def test_the_weights_unit_scales_the_effects_and_nothing_else(drawn, grouped, people):
    one, other = (
        analysis.cohort(grouped(Network.from_matrix(drawn() * unit)), people, "group")
        for unit in (1, 1e-12)
    )
    assert one.effect.to_numpy() == pytest.approx(other.effect * 1e12)
    assert one.p_adjusted.to_numpy() == pytest.approx(other.p_adjusted)


def test_a_bundle_that_only_patients_have_is_a_finding(drawn, grouped, people):
    stack = drawn()
    stack[::2, np.add.outer(LABELS, LABELS) == 1] = 0
    tests = analysis.cohort(grouped(Network.from_matrix(stack)), people, "group")
    (row,) = tests.query("source_group == 0 and target_group == 1").itertuples()
    assert (row.measure, row.effect, row.p_adjusted) == ("density", pytest.approx(1), 1e-4)


def test_a_weight_that_few_subjects_have_is_left_to_the_density(drawn, grouped, people):
    stack = drawn()
    stack[6:, np.add.outer(LABELS, LABELS) == 1] = 0
    tests = analysis.cohort(grouped(Network.from_matrix(stack)), people, "group")
    assert tests.query("source_group == 0 and target_group == 1").measure.tolist() == ["density"]


def test_the_values_of_every_kind_of_network_are_those_of_its_matrices(drawn, grouped, gappy):
    thinned = drawn() * (drawn(1) > 0.2)
    sides = Network.from_layers([Network.from_incidence(one) for one in gappy])
    for stack, fit, columns in (
        (thinned, grouped(Network.from_matrix(thinned)), LABELS),
        (gappy, grouped(sides, np.r_[LABELS, LABELS + 3]), LABELS + 3),
    ):
        values = analysis.cohort_values(fit).groupby(["source_group", "target_group", "measure"])
        assert len(values) == (18 if fit.network.bipartite else 12)
        for _, own in values:
            expected = measured(stack, own.iloc[0], LABELS, columns, fit.network.bipartite)
            assert own.value.to_numpy() == pytest.approx(expected, nan_ok=True)


def test_logarithms_shift_and_ratios_ignore_a_subjects_strength(drawn, grouped):
    factors = np.exp(np.arange(24.0))

    def weights(stack, scale):
        values = analysis.cohort_values(grouped(Network.from_matrix(stack)), scale=scale)
        return values.query("measure == 'weight'").value.to_numpy().reshape(24, -1)

    stack, strong = abs(drawn()), abs(drawn()) * factors[:, None, None]
    assert weights(strong, "relative") == pytest.approx(weights(stack, "relative"))
    assert weights(strong, "log") == pytest.approx(weights(stack, "log") + np.log(factors)[:, None])
    with pytest.raises(InputError, match=r"Subject '0' .* no logarithm"):
        weights(-stack, "log")


def test_the_subjects_network_may_list_the_vertices_in_another_order(drawn, grouped, people):
    network = Network.from_matrix(drawn())
    turned = Network.from_matrix(drawn()[:, ::-1, ::-1], names=range(11, -1, -1))
    fit = grouped(network.average())
    pd.testing.assert_frame_equal(
        *(analysis.cohort(fit, people, "group", network=own) for own in (network, turned))
    )
    with pytest.raises(InputError, match="network="):
        analysis.cohort(fit, people, "group")


def test_a_plain_fit_of_a_list_of_matrices_is_tested(drawn, people):
    fit = jwsbm.fit(list(drawn(effect=0.2)), weights="normal", known=list("abc") * 4)
    tests = analysis.cohort(fit, people, test="group", adjust=["age"])
    assert " ".join(tests.columns[:8]) == (
        "source_group target_group measure effect low high p p_adjusted"
    )
    (row,) = tests.query("p_adjusted < 0.05").itertuples()
    assert (row.source_name, row.target_name, row.low < 0.2 < row.high) == ("a", "b", True)
