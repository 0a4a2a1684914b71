import numpy as np
import pandas as pd
import pytest

from jwsbm import InputError, InputWarning, analysis
from jwsbm.io.convert import as_network

IDS = [f"sub-{at:02}" for at in range(1, 25)]


@pytest.fixture
def tested(drawn, grouped):
    def run(subjects, layers=IDS, stack=None, test="group", **options):
        stack = drawn(effect=0.2) if stack is None else stack
        fit = grouped(as_network(dict(zip(layers, stack, strict=True))))
        return analysis.cohort(fit, subjects, test, permutations=499, **options)

    return run


@pytest.fixture
def table(people):
    return people.assign(participant_id=IDS)


@pytest.mark.parametrize(
    ("layer", "name", "title"),
    [
        ("sub-{:02}", "sub-{:02}", "participant_id"),
        ("sub-{:02}_ses-1_atlas-100_conn", "sub-{:02}", "participant_id"),
        ("sub-{:03}_run-1", None, "subject"),
        ("conn_P{}_fa", "P{}", "ID"),
        ("patient_{}_sc", "patient_{}", "mouse"),
        ("{}/connectome", None, "RID"),
        ("sub-{:02}", "sub-{:02}", None),
    ],
)
def test_subjects_are_matched_by_name_in_any_order(tested, people, layer, name, title):
    names = [name.format(at) if name else at for at in range(1, 25)]
    named = people.assign(**{title: names}) if title else people.set_axis(names)
    layers = [layer.format(at) for at in range(1, 25)]
    found = tested(named.sample(frac=1, random_state=0), layers)
    pd.testing.assert_frame_equal(found, tested(people, range(24)))


def test_matching_in_order_is_announced_where_one_side_has_names(tested, people, table):
    with pytest.warns(InputWarning, match="in order, as the table has no names"):
        tested(people)
    with pytest.warns(InputWarning, match="in order, as the layers have no names"):
        tested(table, range(24))
    with pytest.raises(InputError, match="24 layers but 23 rows"):
        tested(people[1:], range(24))
    with pytest.raises(InputError, match="No layer matches"):
        tested(table, [f"rat{at}" for at in range(24)])


def test_every_incomplete_subject_is_named_and_dropped_only_on_request(tested, table, drawn):
    faulty = table.assign(participant_id=["sub-99", *IDS[1:]], age=table.age.mask(table.index == 1))
    said = r"No row .* 'sub-01'\. No network for 'sub-99'\. No 'age' for 'sub-02'"
    with pytest.raises(InputError, match=said):
        tested(faulty, adjust="age")
    with pytest.warns(InputWarning, match=said):
        found = tested(faulty, adjust="age", incomplete="drop")
    rest = tested(table[2:], IDS[2:], drawn(effect=0.2)[2:], adjust="age")
    pd.testing.assert_frame_equal(found, rest)


@pytest.mark.parametrize("rows", ["subjects", "scans", "scans in order", "scans by name"])
def test_repeated_scans_are_refused_or_count_as_one_subject(tested, table, drawn, rows):
    first, second = drawn(effect=0.2), drawn(1)
    layers = [f"{name}_ses-{session}" for session in (1, 2) for name in IDS]
    layers = range(48) if rows == "scans in order" else layers
    subjects = table if rows == "subjects" else pd.concat([table, table])
    subjects = subjects.assign(participant_id=layers) if rows == "scans by name" else subjects
    with pytest.raises(InputError, match="Several scans or rows for 'sub-01'"):
        tested(subjects, layers, np.r_[first, second])
    found = tested(subjects, layers, np.r_[first, second], repeated="mean")
    pd.testing.assert_frame_equal(found, tested(table, IDS, (first + second) / 2))


def test_a_row_whose_scan_is_absent_is_named(tested, table):
    with pytest.warns(InputWarning, match="rows and of scans differ for 'sub-01'"):
        tested(pd.concat([table, table[:1]]), repeated="mean")


def test_a_variable_that_changes_within_a_subject_is_not_tested(tested, table, drawn):
    twice = pd.concat([table, table.assign(age=table.age + 1)])
    with pytest.raises(InputError, match="'age' changes between the scans of 'sub-01'"):
        tested(twice, range(48), drawn(subjects=48), "age", repeated="mean")


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({}, {"test": "sex"}, "no column 'sex'. Use one of 'group'"),
        ({}, {"adjust": ["group"]}, "both tested and adjusted"),
        ({"group": "patient"}, {}, "does not vary"),
        ({"ward": list("xy") * 12}, {"adjust": "ward"}, "'group' cannot be told apart from 'ward'"),
        ({"age": [*range(23), "89+"]}, {"adjust": "age"}, r"'age' of 'sub-24' is '89\+'"),
        ({"age": [*range(23), np.inf]}, {"adjust": "age"}, "'age' of 'sub-24' is 'inf'"),
        ({"age": ["41,5", "38,5"] * 12}, {"test": "age"}, "not a plain number"),
        ({}, {"test": "participant_id"}, "too few"),
        ({"participant_id": [None, *IDS[1:]]}, {}, "Row 1 "),
        ({}, {"reference": "sick"}, "one of 'control', 'patient'"),
        ({}, {"scale": "z"}, "scale='z'"),
        ({}, {"probability": 95}, "probability=95"),
    ],
)
def test_a_design_that_cannot_work_is_refused(tested, table, columns, options, said):
    with pytest.raises(InputError, match=said):
        tested(table.assign(**columns), **options)


def test_codes_are_numbers_with_a_warning_or_groups_on_request(tested, table):
    coded = table.assign(site=np.arange(24) % 3)
    with pytest.warns(InputWarning, match="'site' is taken as a number"):
        tested(coded, adjust="site")
    found = tested(coded, adjust="site", categorical="site")
    pd.testing.assert_frame_equal(found, tested(table, adjust="site"))


def test_the_reference_or_the_categories_order_sets_the_sign(tested, table):
    ordered = table.assign(group=pd.Categorical(table.group, ["patient", "other", "control"]))
    for turned in (tested(ordered), tested(table, reference="patient")):
        assert set(turned.contrast) == {"control - patient"}
        assert turned.effect.to_numpy() == pytest.approx(-tested(table).effect)


def test_a_copied_matrix_is_named(tested, table, drawn):
    stack = drawn()
    stack[5] = stack[2]
    with pytest.warns(InputWarning, match="'sub-03', 'sub-06' have the same values"):
        tested(table, stack=stack)


def test_a_subjects_fit_is_that_of_its_ranks(drawn, grouped):
    stack, (i, j) = drawn() * (drawn(1) > 0.4), np.triu_indices(12, 1)
    ranks = pd.DataFrame(stack[:, i, j].T).rank()
    between = ranks.groupby([np.minimum(i % 3, j % 3), np.maximum(i % 3, j % 3)]).transform("mean")
    fits = analysis.subject_fits(grouped(as_network(stack)))
    assert fits.explained.to_numpy() == pytest.approx(between.var() / ranks.var())
    others = [ranks[at].corr(ranks.drop(columns=at).mean(axis=1)) for at in ranks]
    assert fits.resemblance.to_numpy() == pytest.approx(others)
    assert fits.density.to_numpy() == pytest.approx((stack[:, i, j] != 0).mean(1))


def test_shuffled_regions_another_unit_and_an_empty_matrix_are_the_outliers(drawn, grouped):
    stack, order = drawn(n=30), np.random.default_rng(0).permutation(30)
    stack[3], stack[8], stack[9] = stack[3][order][:, order], stack[8] * 10, 0
    reasons = analysis.subject_fits(grouped(as_network(stack))).query("outlier").reason
    assert list(reasons.index) == [3, 8, 9]
    assert "another order" in reasons[3] and reasons[8] == "large weights"
    assert "few edges" in reasons[9]
