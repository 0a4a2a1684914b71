"""The bundles' intervals hold the parameters that made the network, about as often as they say."""

import numpy as np
import pandas as pd
import pytest
from planted import plant
from stored import path_of, stored

import jwsbm
from benchmarks.coverage import LAWS, trial
from jwsbm.report import write_results

PRIORS = ["learned", "fixed"]


@pytest.mark.parametrize("priors", PRIORS)
def test_small_dense_bundles_in_a_sparse_network_keep_their_density(priors):
    labels, density = np.repeat([0, 1, 2], [400, 20, 12]), np.full((3, 3), 0.006)
    density[1, 1] = density[2, 2] = 0.7
    network = plant(labels, density, (0, 0), directed=False)
    fit = jwsbm.fit(network, 3, "normal", known=labels, degree_corrected=False, priors=priors)
    small = fit.bundles().query("source_group == target_group > 0")
    assert (small["rate_low"] < 0.7).all() and (small["rate_high"] > 0.7).all()
    assert small["rate"].to_numpy() == pytest.approx(small["density"], abs=0.03)
    assert fit.predict_edge([400, 420], [401, 421]) == pytest.approx(small["rate"], rel=1e-4)


@pytest.mark.parametrize("priors", PRIORS)
@pytest.mark.slow
def test_about_95_in_100_intervals_hold_the_truth(priors):
    found = pd.concat(
        trial(name, priors, seed).assign(family=name) for seed, name in enumerate([*LAWS, *LAWS])
    )
    rates, weights = (found[(found["parameter"] == "rate") == kind] for kind in (True, False))
    for own in (rates, weights):
        assert 0.92 < own["held"].mean() < 0.98
        assert own.groupby(np.digitize(own["edges"], [5, 50]))["held"].mean().min() > 0.87
    # Each family has 50 intervals or more, of which ten would miss once in 6,000 times.
    assert weights.groupby("family")["held"].mean().min() > 0.8


def test_a_few_bundles_that_look_alike_are_not_declared_equal():
    labels = np.repeat(np.arange(5), [60, 8, 8, 8, 4])
    network = plant(labels, (0.9, 0.1), (3, 0), directed=False)
    fit = jwsbm.fit(network, 5, "normal", known=labels, degree_corrected=False)
    large, *_, tiny = fit.bundles().query("source_group == target_group").itertuples()
    assert tiny.mean_high - tiny.mean_low > 4 * (large.mean_high - large.mean_low)


def test_categories_that_are_numbers_get_shares_and_the_table_explains_its_rates(tmp_path):
    fit = stored("families")
    rows = fit.bundles().dropna(subset="p(1)_low")
    assert ((rows["p(1)_low"] < rows.share_1) & (rows.share_1 < rows["p(1)_high"])).all()
    write_results(jwsbm.load(path_of("spatial", 3)), tmp_path, report=False)
    table = pd.read_csv(tmp_path / "bundles.csv")
    outside = (table.density < table.rate_low) | (table.density > table.rate_high)
    assert outside.any() and (table.note.notna() == outside).all()
