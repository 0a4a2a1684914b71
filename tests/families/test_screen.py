import jax
import numpy as np
import pytest
from families.cases import posterior, rayleigh, rows

from jwsbm import InputError, families

BUNDLE = np.arange(3000) % 4
GENERATORS = [
    ("normal", {"mean": [10, 11, 12, 10], "sd": [1, 2, 1, 1]}),
    ("lognormal", {"log_mean": [0, 1, 1, 2], "log_sd": 0.6}),
    ("exponential", {"mean": [1, 5, 5, 25]}),
    ("gamma", {"mean": [1, 2, 2, 4], "shape": 5}),
    ("gamma", {"mean": 1, "shape": [0.3, 0.5, 0.5, 0.3]}),
    ("pareto", {"shape": [1.5, 4, 4, 2]}),
    ("beta", {"a": [2, 5, 5, 1], "b": [5, 2, 2, 1]}),
    ("bernoulli", {"p": [0.2, 0.5, 0.5, 0.9]}),
    ("binomial", {"trials": 20, "p": [0.3, 0.5, 0.5, 0.4]}),
    ("poisson", {"mean": [1, 4, 4, 2]}),
    ("poisson", {"mean": [2, 5, 5, 3], "shift": 1}),
    ("poisson", {"mean": [20, 30, 30, 45]}),
    ("geometric", {"mean": [1, 6, 6, 2]}),
    ("geometric", {"mean": [2, 9, 9, 3], "shift": 1}),
    ("negative_binomial", {"mean": [3, 9, 9, 5], "r": 3, "shift": 1}),
]


def generate(name, parameters, seed=0, bundle=BUNDLE):
    spread = {key: np.broadcast_to(value, 4)[bundle] for key, value in parameters.items()}
    return families.draw(name, np.random.default_rng(seed), **spread)


def best(x, bundle=BUNDLE):
    return families.screen(families.candidates(x), x, bundle)[0].encoding


@pytest.mark.parametrize(("name", "parameters"), GENERATORS)
def test_the_generating_family_wins_at_the_true_partition(name, parameters):
    chosen = [best(generate(name, parameters, seed)).family.name for seed in range(10)]
    assert chosen.count(name) >= 9, chosen


def test_the_partition_reveals_r_the_shift_and_the_trials():
    constants = best(generate(*GENERATORS[-1])).constants
    assert constants["r"] == pytest.approx(3, rel=0.15) and constants["shift"] == 1
    x = generate("binomial", {"trials": 20, "p": [0.4, 0.5, 0.5, 0.4]})
    assert x.max() < 20
    assert best(x).constants["trials"] == pytest.approx(20, abs=1)
    x = generate("poisson", {"mean": 9}, bundle=BUNDLE[:3000], seed=1)
    assert (
        x.min() > 0 and families.screen([families.poisson], x)[0].encoding.constants["shift"] == 0
    )


def test_a_given_constant_is_not_tuned():
    family = families.negative_binomial.given(r=7, shift=0)
    (score,) = families.screen([family], generate(*GENERATORS[-1]), BUNDLE)
    assert score.encoding.constants == {"r": 7, "shift": 0}
    assert families.negative_binomial.tunable and not family.tunable


def test_labels_and_graded_fractions_are_categories():
    x = np.random.default_rng(0).choice([0.5, 1.0, 1.5], 100)
    assert families.candidates(x) == families.candidates(2 * x, True) == [families.categorical]


def test_a_density_is_not_compared_with_a_probability():
    with pytest.raises(InputError, match="whole-number"):
        families.screen([families.normal, families.categorical], np.array([0.5, 1.5]))


def test_a_users_family_wins_on_its_own_weights():
    x = np.random.default_rng(0).rayleigh(1.0 + BUNDLE)
    assert (
        families.screen([*families.candidates(x), rayleigh], x, BUNDLE)[0].encoding.family
        is rayleigh
    )


def test_a_sample_of_many_weights_gives_nearly_the_whole_evidence():
    x = np.random.default_rng(0).normal(size=400_000)
    (score,) = families.screen([families.normal], x)
    assert score.log_evidence == pytest.approx(-len(x) * np.log(2 * np.pi * np.e) / 2, rel=0.01)


def test_screening_the_built_ins_compiles_nothing(caplog):
    with jax.log_compiles():
        best(generate(*GENERATORS[6]))
        best(generate(*GENERATORS[10]))
    assert not caplog.records


def test_a_mixture_finds_each_bundles_family_and_sums_their_evidence():
    rng, bundle = np.random.default_rng(0), np.repeat([0, 1], 300)
    x = np.r_[rng.normal(10, 2, 300), rng.exponential(10, 300)]
    members = [families.normal, families.exponential]
    mixture = families.mixed(members)
    assert mixture is families.resolve("normal+exponential")

    def fitted(family):
        encoding = families.settle(family, x)
        encoded = families.encode(encoding, x)
        tau = encoded.prior + np.array([rows(encoded)[bundle == b].sum(0) for b in (0, 1)])
        evidence = family(tau.T) - family(encoded.prior) + np.bincount(bundle, encoded.log_base)
        return families.Posterior(encoding, tau), evidence

    both, evidence = fitted(mixture)
    np.testing.assert_allclose(both.member_probabilities(), np.eye(2), atol=1e-6)
    np.testing.assert_allclose(evidence, np.logaddexp(*(fitted(f)[1] for f in members)) - np.log(2))
    assert families.Encoding.from_json(both.encoding.to_json()).family is mixture


@pytest.mark.parametrize("members", ["gamma+lognormal", "poisson+geometric+lognormal"])
def test_a_mixtures_draws_follow_its_cdf(members):
    x = generate("negative_binomial", {"mean": 6, "r": 3, "shift": 1})[:20]
    fitted = posterior(families.resolve(members), x, [4])
    drawn = fitted.draw(np.random.default_rng(0), np.zeros(20_000, int))
    at = fitted.quantile([0.2, 0.5, 0.9], 0)
    np.testing.assert_allclose((drawn[:, None] <= at).mean(0), fitted.cdf(at, 0), atol=0.015)
    np.testing.assert_allclose(at, np.quantile(drawn, [0.2, 0.5, 0.9]), rtol=0.1)


@pytest.mark.parametrize(
    ("name", "sensible"),
    [
        ("airport", {"lognormal", "gamma", "negative_binomial"}),
        ("nfl2009", {"normal"}),
        ("bitcoin_alpha", {"categorical"}),
        ("forum", {"pareto", "lognormal", "negative_binomial"}),
    ],
)
def test_real_weights_get_a_sensible_family(shared, name, sensible):
    x = np.loadtxt(shared / f"data/networks/{name}.csv", delimiter=",", skiprows=1, usecols=2)
    assert best(x, 0).family.name in {*sensible, "free_shape"}
