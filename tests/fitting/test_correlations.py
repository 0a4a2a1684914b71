from functools import cache

import jax
import numpy as np
import pytest
from planted import nmi

import jwsbm
from benchmarks.habits import series
from jwsbm import InputError, InputWarning, Network, analysis, core
from jwsbm._data.correlations import look_of

TABLE, TRUTH = series(0, n=48, k=3)
TABLE[:, 5] *= -1
MATRIX = np.corrcoef(TABLE.T)
HOLLOW = MATRIX - np.eye(48)


@cache
def fitted():
    return jwsbm.fit(MATRIX)


def test_systems_and_the_number_of_samples_are_found_with_nothing_set():
    fit = fitted()
    assert (fit.family, fit.k, nmi(fit.labels, TRUTH)) == ("correlation", 3, pytest.approx(1))
    assert fit.factors.samples == pytest.approx(200, rel=0.15)
    assert "independent samples" in str(fit)
    assert fit.factors.shared is None


def test_a_series_that_runs_against_its_group_is_kept_and_named():
    assert np.flatnonzero(fitted().factors.loadings < 0).tolist() == [5]
    assert any("against their group: 5." in note for note in fitted().notes)


@pytest.mark.parametrize("samples", [12, 300])
def test_noise_has_one_group(samples):
    assert jwsbm.fit(Network.from_series(series(1, 48, samples=samples, follow=0)[0])).k == 1


def test_given_samples_are_kept():
    factors = jwsbm.fit(MATRIX, samples=90).factors
    assert (factors.samples, factors.estimated) == (90, False)


def without_a_region(matrix):
    matrix = matrix.copy()
    matrix[7] = matrix[:, 7] = np.nan
    return matrix


@pytest.mark.parametrize(
    "matrix",
    [HOLLOW, np.arctanh(HOLLOW), np.triu(MATRIX), MATRIX.round(2), without_a_region(MATRIX)],
)
def test_its_usual_forms_are_recognised(matrix):
    assert look_of(Network.from_matrix(matrix)).sure


def test_other_signed_matrices_are_not():
    upper = np.triu(np.random.default_rng(0).normal(0.1 + 0.4 * (TRUTH[:, None] == TRUTH), 0.15), 1)
    for matrix in (
        upper + upper.T,
        (upper + upper.T) / 100,
        9 * HOLLOW,
        np.cov(TABLE.T * TRUTH[:, None]),
    ):
        assert not look_of(Network.from_matrix(matrix)).sure


def test_predictions_beat_the_bundles_means_and_samples_are_correlations(tmp_path):
    fitted().save(tmp_path / "fit.npz")
    fit, ends = jwsbm.load(tmp_path), np.triu_indices(48, 1)
    np.testing.assert_array_equal(fit.predict_weight(*ends), fitted().predict_weight(*ends))
    assert (fit.predict_weight(*ends) - MATRIX[ends]).std() < 1.1 / np.sqrt(200)
    drawn = np.eye(48) / 2
    drawn[ends] = jwsbm.sample(fit).weight
    assert np.linalg.eigvalsh(drawn + drawn.T)[0] > 0
    assert (drawn[ends] - fit.predict_weight(*ends)).std() == pytest.approx(200**-0.5, rel=0.25)
    checks = {one.statistic: one for one in analysis.goodness_of_fit(fit, 50).checks}
    assert checks["least eigenvalue"].p_value > 0.05


def test_new_series_join_their_systems():
    table, _ = series(0, n=48, k=3)
    names = [*range(48), "a", "b", "c"]
    more = table[:, :3] + table[:, 3:6] + np.random.default_rng(0).normal(size=(200, 3))
    new = analysis.assign(fitted(), Network.from_series(np.c_[TABLE, more], names=names))
    assert new.labels.tolist() == fitted().labels[:3].tolist()


def test_what_cannot_be_correlations_is_refused():
    with pytest.raises(InputError, match="neither correlations nor Fisher's z"):
        jwsbm.fit(100 * HOLLOW, weights="correlation")
    with pytest.raises(InputError, match="cannot be combined with nested"):
        jwsbm.fit(MATRIX, weights="correlation", nested=True)


@pytest.mark.slow
def test_the_papers_model_is_still_there_and_is_said_to_misfit():
    fit = jwsbm.fit(MATRIX, 3, "normal")
    assert fit.family == "normal"
    assert any("weights='correlation'" in note for note in fit.notes)
    assert "least eigenvalue" in [one.statistic for one in analysis.goodness_of_fit(fit).misfits]
    with pytest.warns(InputWarning, match="Leave out nested"):
        jwsbm.fit(MATRIX, nested=True)


@pytest.mark.slow
def test_known_labels_attributes_and_a_given_k_combine_with_it():
    fit = jwsbm.fit(MATRIX, 3, known={0: "x", 1: "y"}, attributes={"side": TRUTH == 0})
    assert fit.labels[:3].tolist() == [0, 1, 2]
    assert fit.attributes[0].agrees


@pytest.mark.slow
def test_the_search_vmaps_over_matrices_of_unequal_size():
    def search(matrix, n):
        problem = core.from_correlations(matrix, vertex_mask=np.arange(48) < n)
        return core.search(problem, jax.random.key(0), 8)

    noise = np.corrcoef(series(1, 48, follow=0)[0].T)
    found = jax.jit(jax.vmap(search))(np.stack([MATRIX, MATRIX, noise]), np.array([48, 30, 48]))
    assert found.k.tolist() == [3, 3, 1]
    assert nmi(found.labels[1, :30], TRUTH[:30]) == pytest.approx(1)
    assert found.log_evidence[0] == pytest.approx(fitted().log_evidence, rel=0.05)
