"""The steps of the search on labels, against the score that is written from the definition."""

from functools import partial
from itertools import combinations

import jax
import numpy as np
import pytest
from labelled import at, offers, search_of
from planted import log_joint, nmi, plant

from jwsbm import Network
from jwsbm._fitting.hierarchy.agglomerate import Groups
from jwsbm._fitting.runs import Start, evaluated
from jwsbm._model.terms import FORBIDDEN, places
from jwsbm.search import splits, tables
from jwsbm.search.graph import tally
from jwsbm.search.rounds import SWEEPS

pytestmark = pytest.mark.usefixtures("x64")

LABELS = np.arange(12) % 3
NETWORKS = {
    "directed": plant(LABELS, (0.7, 0.4), (2, 0), hidden=0.1),
    "layers": Network.from_layers(
        [plant(LABELS, (0.7, 0.4), (2, 0), directed=False, hidden=0.1, seed=s) for s in (0, 1)]
    ),
}


def merged(labels, a, b):
    return np.unique(np.where(labels == b, a, labels), return_inverse=True)[1]


@pytest.mark.parametrize("name", NETWORKS)
def test_labels_merges_and_single_moves_are_scored_exactly(name):
    network, search = NETWORKS[name], search_of(NETWORKS[name])
    found, exact = at(search, LABELS), log_joint(network, LABELS, 3)
    assert found.evidence == pytest.approx(exact)

    pairs = np.array(list(combinations(range(3), 2)))
    after = [log_joint(network, merged(LABELS, *pair), 2) for pair in pairs]
    gains = Groups.of_labels(search.assembly, LABELS, found.sides).gains(pairs)
    assert gains == pytest.approx(np.subtract(after, exact))
    assert search.reshaped(found, (2, 0)).evidence == pytest.approx(max(after))

    state = offers(search, LABELS)
    for vertex in (0, 7):
        for group, gain in zip(state.candidates[vertex], state.gains[vertex], strict=True):
            moved = np.where(np.arange(12) == vertex, group, LABELS)
            assert gain == pytest.approx(log_joint(network, moved, 3) - exact, abs=1e-6)


@pytest.mark.parametrize(("directed", "corrected"), [(False, True), (True, False)])
def test_the_tables_scores_are_near_the_exact_change_on_a_large_network(directed, corrected):
    truth = np.arange(600) % 3
    density = [[0.06, 0.02, 0.01], [0.02, 0.04, 0.03], [0.03 if directed else 0.01, 0.03, 0.02]]
    network = plant(truth, density, (1, 0), directed=directed, hidden=0.02)
    search = search_of(network, degree_corrected=corrected)
    state, before = jax.tree.map(np.asarray, offers(search, truth)), at(search, truth).evidence
    vertices, columns = np.nonzero(state.gains[:20, 1:] > -1e9)
    assert len(vertices) > 10
    for vertex, column in zip(vertices, columns + 1, strict=True):
        moved = np.where(np.arange(600) == vertex, state.candidates[vertex, column], truth)
        change = at(search, moved).evidence - before
        assert state.gains[vertex, column] == pytest.approx(change, abs=0.3, rel=0.05)


def many_small_groups(kind):
    truth = np.arange(600) % 120
    draw = partial(plant, truth, (0.5, 0.001), (2, 0), directed=kind == "directed", hidden=0.001)
    network = Network.from_layers([draw(seed=0), draw(seed=1)]) if kind == "layers" else draw()
    return network, np.where(np.arange(600) % 7, truth, truth[::-1])


@pytest.mark.parametrize("kind", ["directed", pytest.param("layers", marks=pytest.mark.slow)])
def test_merges_of_many_groups_end_with_the_evidence_of_their_labels(kind):
    network, labels = many_small_groups(kind)
    search = search_of(network)
    found = at(search, labels)
    assert found.evidence == pytest.approx(log_joint(network, labels, 120), abs=1e-6)
    fewer = search.reshaped(found, (70, 0))
    assert fewer.k == 70 == len(set(zip(labels, fewer.labels, strict=True))) - 50
    assert fewer.evidence == pytest.approx(log_joint(network, fewer.labels, 70), abs=1e-6)


@pytest.mark.parametrize(("kind", "corrected"), [("directed", False), ("layers", True)])
@pytest.mark.slow
def test_slopes_filled_from_the_cells_equal_those_of_every_bundle(kind, corrected, monkeypatch):
    network, labels = many_small_groups(kind)
    graph = search_of(network, degree_corrected=corrected, alpha=0.3).graph
    labels = np.pad(labels, (0, graph.model.n - 600)).astype(np.int32)
    sides = np.where(np.arange(128) < 120, 0, -1)

    def slopes(rows_a_cell):
        monkeypatch.setattr(tables, "_ROWS_A_CELL", rows_a_cell)
        found = jax.jit(lambda g, z: tables.slopes_of(g, z, tally(g, z, sides)))(graph, labels)
        return found.listed, found.by_pair

    for sparse, dense in zip(slopes(0), slopes(np.inf), strict=True):
        used = places(120, network.directed)
        np.testing.assert_allclose(sparse[:used], dense[:used], atol=1e-9)


def test_a_vertex_with_no_other_group_has_its_own_as_second():
    search = search_of(NETWORKS["directed"])
    assert not search.tried(at(search, 0 * LABELS), sweeps=SWEEPS).second.any()


def test_empty_groups_are_dropped_unless_they_have_a_known_label():
    network, spaced = NETWORKS["directed"], 2 * LABELS + 1
    assert at(search_of(network), spaced).labels.tolist() == LABELS.tolist()
    known = np.where(np.arange(12)[:, None] == 0, [FORBIDDEN, 0, FORBIDDEN], 0)
    search = search_of(network, log_prior=known)
    assert at(search, spaced).labels.tolist() == (LABELS + 1).tolist()
    assert search.reshaped(at(search, spaced), (2, 0)).labels[0] == 1


@pytest.mark.parametrize("kind", [splits.COMMUNITIES, splits.ROLES])
def test_one_split_cuts_every_group_at_once_or_only_the_one_that_is_asked_for(kind):
    truth = np.arange(160) % 8
    linked = truth[:, None][:8] == (np.arange(8) + 4 * (kind == splits.ROLES)) % 8
    search = search_of(plant(truth, np.where(linked, 0.9, 0.0), (0, 0), directed=False))
    found = at(search, truth // 2)
    assert nmi(search.tried(found, splits=1, kind=kind).labels, truth) > 0.95
    one = search.tried(found, splits=1, kind=kind, cuts=1, first=2)
    assert one.k == 5 and set(found.labels[one.labels == 4]) == {2}


def test_the_tables_grow_with_the_groups():
    search = search_of(plant(np.arange(400) % 2, (0.2, 0.1), (1, 0), directed=False))
    assert search.tried(at(search, np.arange(400) % 100), splits=1, kind=splits.ROLES).k > 128


@pytest.mark.parametrize(
    "shift", [1, 0.2], ids=["few in doubt", "more links than there is room for"]
)
def test_vb_on_shortlists_rises_to_the_bound_that_the_host_finds_for_its_memberships(shift):
    truth, density = np.arange(600) % 5, (0.05, 0.005) if shift == 1 else (0.06, 0.04)
    search = search_of(plant(truth, density, (shift, 0), directed=False, hidden=0.01))
    found = search.tried(at(search, truth), sweeps=SWEEPS)
    run = search.run(found, 500)
    assert run.converged and run.entropy > 10
    assert run.bound > found.evidence + 5
    assert run.bound == pytest.approx(evaluated(search.assembly, Start(run.mu, run.sides)).bound)
