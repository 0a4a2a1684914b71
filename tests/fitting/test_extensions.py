"""Sides, layers, attributes, labels, ties and levels: exact on tiny networks, useful on planted."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from planted import PAPER, exact_evidence, log_joint, nmi, normal_evidence, plant, tiny
from scipy import stats
from scipy.special import gammaln

import jwsbm
from jwsbm import InputError, Network

LABELS = np.array([0, 1, 0, 1, 1, 0])
AGE = np.array([3.0, 9.0, np.nan, 7.5, 8.0, 2.0])
TRUTH = np.arange(64) % 4


def two_weights():
    one, rng = tiny(True), np.random.default_rng(0)
    other = np.r_[np.nan, rng.normal(size=one.m - 1)]
    return Network.from_edges(one.source, one.target, {"a": one.weight, "b": other}, 6)


def age_evidence(labels):
    seen = ~np.isnan(AGE)
    return sum(normal_evidence(AGE[seen & (labels == group)], AGE[seen]) for group in (0, 1))


PRIOR = np.random.default_rng(0).dirichlet([1, 1], 6)
INCIDENCE = Network.from_incidence([[1.5, 0, np.nan], [0, 2.0, 0.3], [4.0, 1.0, 0]])
CASES = {
    "bipartite": (INCIDENCE, {"k": (2, 2)}, None, None),
    "layers": (Network.from_layers([tiny(False), tiny(False, 1)]), {}, None, None),
    "two weights": (two_weights(), {}, None, None),
    "attribute": (
        tiny(True),
        {"attributes": {"age": AGE}, "attribute_families": "normal"},
        None,
        age_evidence,
    ),
    "within-between": (tiny(True), {"ties": "within-between"}, lambda r, s: r == s, None),
    "symmetric": (tiny(True), {"ties": "symmetric"}, lambda r, s: frozenset((r, s)), None),
    "map": (tiny(True), {"ties": [["a", "b"], ["b", "b"]]}, lambda r, s: r + s > 0, None),
}


@pytest.mark.parametrize("case", CASES)
def test_each_term_is_exact_at_known_labels_and_a_bound_otherwise(case):
    network, options, bundle, extra = CASES[case]
    options = {"k": 2, "weights": "normal", "method": "vb"} | PAPER | options

    def joint(labels):
        return log_joint(network, labels, options["k"], bundle) + (extra(labels) if extra else 0)

    labels = LABELS + 2 * network.sides
    assert jwsbm.fit(network, known=labels, **options).log_evidence == pytest.approx(
        joint(labels), abs=1e-4
    )
    exact = exact_evidence(network, options["k"], joint)
    assert exact - 8 < jwsbm.fit(network, effort=0, **options).log_evidence <= exact


def test_prior_probabilities_give_a_bound_on_the_weighted_sum():
    network = tiny(True)
    exact = exact_evidence(
        network, 2, lambda z: log_joint(network, z, 2) + np.log(PRIOR[range(6), z]).sum()
    )
    assert exact - 2 < jwsbm.fit(network, 2, "normal", known=PRIOR).log_evidence <= exact


def test_equal_group_sizes_are_a_fixed_prior():
    learned, equal = (
        jwsbm.fit(tiny(True), 2, "normal", known=LABELS, group_sizes=s)
        for s in ("learned", "equal")
    )
    dirichlet = 2 * gammaln(4) - gammaln(8)
    assert equal.log_evidence - learned.log_evidence == pytest.approx(-6 * np.log(2) - dirichlet)


def test_a_family_per_bundle_averages_the_families_evidence():
    network = tiny(True)
    network = Network.from_edges(network.source, network.target, abs(network.weight), 6)
    x, expected = network.weight, log_joint(network, LABELS, 2)
    bundle = 2 * LABELS[network.source] + LABELS[network.target]
    for own in (x[bundle == at] for at in range(4)):
        as_normal = normal_evidence(own, x)
        as_lognormal = normal_evidence(np.log(own), np.log(x)) - np.log(own).sum()
        expected += np.logaddexp(as_normal, as_lognormal) - np.log(2) - as_normal
    found = jwsbm.fit(network, weights="normal+lognormal", known=LABELS).log_evidence
    assert found == pytest.approx(expected, abs=1e-4)


def test_strength_correction_gives_a_bound_on_the_integral_over_levels():
    network = plant(
        LABELS, (1, 1), (1, 0), directed=False, sd=0.7, levels=np.linspace(-1.5, 1.5, 6)
    )
    fit = jwsbm.fit(network, weights="normal", known=LABELS, strength_corrected=True)
    z = (network.weight - network.weight.mean()) / network.weight.std()
    bundle = np.eye(3)[LABELS[network.source] + LABELS[network.target]]
    ends = np.eye(6)[network.source] + np.eye(6)[network.target]

    def integral(spread):
        levels = np.random.default_rng(0).normal(0, spread, (200_000, 6))
        x, count = z - levels @ ends.T, bundle.sum(0)
        rate = (1 + x**2 @ bundle - (x @ bundle) ** 2 / (1 + count)) / 2
        nats = (
            gammaln(1 + count / 2) - (1 + count / 2) * np.log(rate) - np.log(4 + 4 * count) / 2
        ).sum(1)
        return np.log(np.exp(nats).mean()) - 15 * np.log(np.sqrt(2 * np.pi) * network.weight.std())

    # The levels' spread is estimated, so the bound is on the integral at the best spread.
    exact = max(map(integral, np.linspace(0.3, 1.1, 5))) + 2 * gammaln(4) - gammaln(8)
    assert exact - 3 < fit.log_evidence <= exact + 0.05


def test_degree_correction_gives_a_bound_on_the_integral_over_propensities():
    i, j = np.triu_indices(6, 1)
    edge = (i == 0) | ((i == 1) & (j == 2))
    fit = jwsbm.fit(
        Network.from_edges(i[edge], j[edge], None, 6, False), known=LABELS, degree_corrected=True
    )
    bundle, rate = np.eye(3)[LABELS[i] + LABELS[j]], 1 / edge.mean()

    def integral(shape):
        phi = stats.gamma.rvs(shape, scale=1 / shape, size=(100_000, 6), random_state=0)
        exposure, count = phi[:, i] * phi[:, j], edge @ bundle
        nats = gammaln(1 + count) - (1 + count) * np.log(rate + exposure @ bundle) + np.log(rate)
        return np.log(np.exp(nats.sum(1) + np.log(exposure) @ edge).mean())

    exact = max(map(integral, (1, 3, 10, 1000))) + 2 * gammaln(4) - gammaln(8)
    assert exact - 1 < fit.log_evidence <= exact + 0.02


def test_a_bipartite_network_gets_its_own_k_on_each_side():
    rng, rows, columns = np.random.default_rng(0), np.arange(60) % 2, np.arange(45) % 3
    counts = rng.poisson(np.array([[6, 0.3, 1.5], [0.3, 1.5, 8]])[rows][:, columns])
    fit = jwsbm.fit(Network.from_incidence(counts), weights="poisson")
    assert fit.k == (2, 3)
    assert nmi(fit.labels, np.r_[rows, columns + 2]) == 1
    assert not fit.mu[:60, 2:].any()


@pytest.mark.parametrize("method", ["vb", "bp"])
@pytest.mark.slow
def test_two_layers_give_the_groups_that_neither_gives_alone(method):
    a, b = (
        plant(split, (0.4, 0.2), (1.5, 0), seed=s)
        for s, split in enumerate((TRUTH % 2, TRUTH // 2))
    )
    both = jwsbm.fit(
        Network.from_layers({"a": a, "b": b}), range(1, 6), "normal", method=method, effort=0.3
    )
    assert nmi(both.labels, TRUTH) == 1
    assert [layer.name for layer in both.layers] == ["a", "b"]


def test_attributes_are_judged_and_their_gaps_filled():
    rng = np.random.default_rng(0)
    office = np.where(np.arange(64) < 8, None, np.array(list("wxyz"))[TRUTH])
    frame = pd.DataFrame({"office": office, "noise": rng.normal(size=64)})
    fit = jwsbm.fit(
        plant(TRUTH, (0.6, 0.1), (2, 0)),
        4,
        "normal",
        attributes=frame,
        attribute_families={"noise": "normal"},
    )
    assert [attribute.agrees for attribute in fit.attributes] == [True, False]
    assert fit.predict_attribute("office")[:8].tolist() == list("wxyzwxyz")


def test_known_labels_hold_and_name_their_groups():
    network = plant(TRUTH, (0.6, 0.1), (2, 0))
    fit = jwsbm.fit(network, 4, "normal", known={1: "b", 2: "a", 4: "b", 5: "b", 9: "b"})
    assert fit.group_names == ("a", "b")
    assert fit.labels[[2, 6, 1, 13, 4]].tolist() == [0, 0, 1, 1, 1]
    bundles = jwsbm.fit(network, weights="normal", known=TRUTH).bundles(0.999)
    within = bundles.source_group == bundles.target_group
    for name, truth in (("rate", np.where(within, 0.6, 0.1)), ("mean", 2.0 * within)):
        assert ((bundles[f"{name}_low"] < truth) & (truth < bundles[f"{name}_high"])).all()


def test_known_labels_are_compared_with_no_groups():
    network = tiny(True)
    fit = jwsbm.fit(network, weights="normal", known=pd.DataFrame({"group": LABELS}))
    given_labels = log_joint(network, LABELS, 2) - (2 * gammaln(4) - gammaln(8))
    expected = given_labels - log_joint(network, 0 * LABELS, 1)
    assert fit.log_bayes_factors[1] == pytest.approx(expected, abs=1e-4)
    assert not jwsbm.fit(
        plant(TRUTH, (0.4, 0.4), (0, 0)), weights="normal", known=TRUTH
    ).has_structure


def test_a_start_alone_is_refined():
    start = np.where(np.arange(64) < 12, (TRUTH + 1) % 4, TRUTH)
    fit = jwsbm.fit(
        plant(TRUTH, (0.6, 0.1), (2, 0)), 4, "normal", start=start, restarts=0, effort=0
    )
    assert (nmi(fit.labels, TRUTH), fit.starts) == (1, 0)


@pytest.mark.slow
def test_the_evidence_prefers_ties_only_where_they_hold():
    def gain(network):
        tied, full = (
            jwsbm.fit(network, 4, "normal", ties=ties) for ties in ("within-between", None)
        )
        return tied.log_evidence - full.log_evidence

    reach = np.array([0.95, 0.6, 0.35, 0.1])
    assert (
        gain(plant(TRUTH, (0.6, 0.1), (2, 0)))
        > 0
        > gain(plant(TRUTH, np.outer(reach, reach), (0, 0)))
    )


def test_a_map_of_ties_finds_which_group_plays_which_part():
    ties = np.array([[0, 1, 2, 2], [2, 0, 1, 2], [2, 2, 0, 1], [2, 2, 2, 0]])
    fit = jwsbm.fit(
        plant(TRUTH, (0.5, 0.5), np.array([3.0, -3, 0])[ties]), weights="normal", ties=ties
    )
    np.testing.assert_array_equal(fit.labels, TRUTH)


def test_strength_correction_sees_groups_under_larger_levels():
    levels = np.random.default_rng(1).normal(0, 2, 64)
    network = plant(TRUTH, (0.5, 0.5), (1, 0), sd=0.4, levels=levels)
    plain, corrected = (
        jwsbm.fit(network, 4, "normal", strength_corrected=on) for on in (False, True)
    )
    assert nmi(plain.labels, TRUTH) < 0.3 < 0.9 < nmi(corrected.labels, TRUTH)
    assert corrected.log_evidence > plain.log_evidence
    assert np.corrcoef(corrected.layers[0].weights[0].levels[0], levels)[0, 1] > 0.98


def test_the_extensions_combine_under_bp():
    rng, rows, columns = np.random.default_rng(0), np.arange(30) % 2, np.arange(20) % 2
    rates = np.where(rows[:, None] == columns, 6, 0.5) * rng.lognormal(0, 0.3, (30, 1))
    network = Network.from_layers([Network.from_incidence(rng.poisson(rates)) for _ in range(2)])
    truth = np.r_[rows, columns + 2]
    options = {
        "attributes": {"size": truth + rng.normal(size=50)},
        "attribute_families": "normal",
        "known": {0: "mine"},
    }
    fit = jwsbm.fit(
        network, (2, 2), "poisson", None, True, "bp", effort=0, strength_corrected=True, **options
    )
    assert nmi(fit.labels, truth) == 1


def test_combinations_that_cannot_work_are_refused_by_name():
    unweighted = replace(INCIDENCE, layers=(replace(INCIDENCE.layers[0], weights=()),))
    ratings = Network.from_edges([0, 1], [1, 2], ["good", "bad"])
    for network, options, message in (
        (INCIDENCE, {"ties": "within-between"}, "Within-between ties.*bipartite"),
        (INCIDENCE, {"known": {0: "a", 5: "a"}}, "both sides"),
        (INCIDENCE, {"known": {0: "a"}, "ties": np.eye(2), "k": (1, 1)}, "ties.*known labels"),
        (INCIDENCE, {"k": (None, 2)}, "give it a range"),
        (unweighted, {"strength_corrected": True}, "Strength correction needs weights"),
        (ratings, {"strength_corrected": True}, "Strength correction.*categorical"),
        (ratings, {"weights": "normal"}, "only the categorical"),
    ):
        with pytest.raises(InputError, match=message):
            jwsbm.fit(network, **options)
