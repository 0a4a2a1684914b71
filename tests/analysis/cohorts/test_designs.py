"""Repeated scans, blocks, unequal variances and outliers, against SciPy and statsmodels."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.oneway import anova_oneway

from jwsbm import InputError, InputWarning, Network, analysis
from jwsbm.io.convert import as_network

pytestmark = pytest.mark.filterwarnings("ignore:Without one outlying")
VISITS = pd.DataFrame({"person": np.arange(24) // 2, "session": ["a", "b"] * 12})


@pytest.fixture
def tested(drawn, grouped):
    """Return the tests, and the layers × tests values behind them."""

    def run(subjects, test, stack=None, names=None, **options):
        stack = drawn(effect=0.1, subjects=len(subjects)) if stack is None else stack
        fit = grouped(as_network(dict(zip(names, stack, strict=True)) if names else stack))
        values = analysis.cohort_values(fit).query("measure == 'weight'").value
        tests = analysis.cohort(fit, subjects, test, **{"permutations": 499} | options)
        return tests, values.to_numpy().reshape(len(stack), -1)

    return run


def assert_as_statsmodels(tests, values, formula, table, term):
    for row, y in zip(tests.itertuples(), values.T, strict=True):
        model = ols(formula, table.assign(y=y)).fit()
        theirs = [model.params[term], *model.conf_int().loc[term], model.pvalues[term]]
        assert [row.effect, row.low, row.high, row.p] == pytest.approx(theirs)


def test_uneven_scans_with_covariates_are_a_regression_with_a_constant_for_each_person(tested):
    person = np.repeat(range(9), [1, 2, 2, 2, 3, 3, 3, 4, 4])
    rng = np.random.default_rng(0)
    visits = pd.DataFrame({"person": person, "year": rng.random(24), "motion": rng.random(24)})
    with pytest.warns(InputWarning, match="does not change for '0'"):
        found = tested(
            visits.assign(born=person**0.5), "year", within="person", adjust=["motion", "born"]
        )
    assert_as_statsmodels(*found, "y ~ year + motion + C(person)", visits, "year")


def test_paired_p_values_are_those_of_every_flip_of_the_differences(tested):
    tests, values = tested(VISITS[:16], "session", within="person", permutations=20_000)
    changes, order = values[1::2] - values[::2], np.argsort(tests.p)
    flips = np.array(list(product((1, -1), repeat=8)))[..., None]
    t = abs(stats.ttest_1samp(flips * changes, 0, axis=1).statistic)[:, order]
    exact = [(t[:, at:].max(1) >= t[0, at] * (1 - 1e-9)).mean() for at in range(6)]
    exact = np.maximum(np.maximum.accumulate(exact), tests.p[order])
    assert tests.p_adjusted[order].to_numpy() == pytest.approx(exact, abs=0.01)
    assert set(tests.subjects) == {8}


def test_a_difference_of_changes_is_a_test_of_each_persons_change(tested):
    motion = np.random.default_rng(0).random(24)
    visits = VISITS.assign(arm=np.where(VISITS.person % 2, "y", "x"), motion=motion)
    tests, values = tested(visits, "session", within="person", by="arm", adjust="motion")
    people = visits[::2].assign(motion=motion[1::2] - motion[::2])
    assert_as_statsmodels(tests, values[1::2] - values[::2], "y ~ arm + motion", people, "arm[T.y]")
    assert set(tests.contrast) == {"y - x, in b - a"}


def test_blocks_get_their_own_constants_or_are_exchanged_whole(tested, people):
    assert_as_statsmodels(
        *tested(people, "group", blocks="site"), "y ~ group + site", people, "group[T.patient]"
    )
    twins = pd.DataFrame({"family": np.arange(24) // 2, "ill": [*"nnyy"] * 6})
    tests, values = tested(twins, "ill", blocks="family")
    assert_as_statsmodels(
        tests, (values[::2] + values[1::2]) / 2, "y ~ ill", twins[::2], "ill[T.y]"
    )


def test_groups_of_unequal_size_get_welchs_test(tested):
    groups = np.repeat([0, 1, 2], [5, 7, 12])
    tests, values = tested(pd.DataFrame({"ill": np.where(groups, "n", "y")}), "ill")
    welch = stats.ttest_ind(values[:5], values[5:], equal_var=False)
    theirs = np.c_[*welch.confidence_interval(), welch.pvalue]
    assert tests[["low", "high", "p"]].to_numpy() == pytest.approx(theirs, rel=1e-4)
    tests, values = tested(pd.DataFrame({"kind": groups}), "kind", categorical="kind")
    theirs = [anova_oneway(y, groups, "unequal").pvalue for y in values.T]
    assert tests.p.to_numpy() == pytest.approx(theirs, rel=1e-4)


def test_a_small_group_that_varies_more_gets_few_false_findings(drawn, grouped):
    small, found = np.arange(24) < 6, []
    for seed in range(100):
        stack, usual = drawn(seed), drawn(seed, subjects=200).mean(0)
        stack[small] += 3 * (stack[small] - usual)
        fit = grouped(Network.from_matrix(stack))
        tests = analysis.cohort(fit, {"ill": np.where(small, "y", "n")}, "ill", permutations=199)
        found.append(tests.p_adjusted.min() <= 0.05)
    assert np.mean(found) <= 0.12


def test_an_outlier_that_hides_an_effect_is_named(drawn, tested, people):
    stack = drawn(effect=0.2)
    stack[6] *= 20
    with pytest.warns(InputWarning, match="would be a finding in .*weight of 0 – 1, without '6'"):
        row = tested(people, "group", stack)[0].iloc[1]
    assert row.rests_on == "6" and row.p_without < 0.05 < row.p_adjusted


@pytest.mark.parametrize("layer", ["sub-{:02}_ses-{}_atlas-100_conn", "P{}_{}", "{1}/s{0:03}"])
def test_scans_are_matched_by_their_subject_and_session(tested, layer):
    names = [layer.format(*row) for row in VISITS.itertuples(index=False)]
    shuffled = VISITS.assign(person="sub-" + VISITS.person.astype(str)).sample(
        frac=1, random_state=0
    )
    found, plain = (
        tested(table, "session", names=own, within="person")[0]
        for table, own in ((shuffled, names), (VISITS, None))
    )
    pd.testing.assert_frame_equal(found, plain)


def test_a_label_with_a_plus_is_another_subject(tested, people):
    ids = [f"sub-{at}" for at in range(24)]
    names = [f"{name}_conn" for name in ("sub-0+2", *ids[1:])]
    with pytest.raises(InputError, match=r"No row .*'sub-0\+2_conn'"):
        tested(people.assign(participant_id=ids), "group", names=names)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"by": "arm"}, "Name them with --within"),
        ({"within": "person", "by": "session"}, "different columns"),
        ({"within": "person", "by": "turn"}, "'turn' changes between the scans"),
        ({"within": "people"}, "no column 'people'"),
        ({"within": "person", "variance": "welch"}, "variance='welch'"),
    ],
)
def test_a_design_that_means_nothing_is_refused(tested, options, said):
    with pytest.raises(InputError, match=said):
        tested(VISITS.assign(arm=VISITS.person % 2, turn=[*"xyz"] * 8), "session", **options)


def test_a_code_for_a_gap_and_a_region_of_zeros_are_named(drawn, tested, people):
    with pytest.warns(InputWarning, match="'age' is -9999 for '3'"):
        tested(people.assign(age=people.age.mask(people.index == 3, -9999)), "group", adjust="age")
    stack = drawn()
    stack[5, 2] = stack[5, :, 2] = 0
    with pytest.warns(InputWarning, match="filled with zeros: '2' in '5'"):
        assert set(tested(people, "group", stack)[0].measure) == {"weight"}
