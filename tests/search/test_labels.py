"""The parts of the search on labels, against the score that is written from the definition."""

from functools import partial
from itertools import islice

import jax
import numpy as np
import pytest
from planted import log_joint, nmi, plant
from scipy import stats

from jwsbm import Network
from jwsbm._model.assembly import Edges, Observed, assemble
from jwsbm._model.priors import few_filled
from jwsbm._model.terms import groups_of_places, place, places
from jwsbm.families import encode, normal, settle
from jwsbm.inference import shortlist
from jwsbm.inference.layout import Placement
from jwsbm.search import merges, narrow, sweeps, tables
from jwsbm.search.exchanges import exchanges
from jwsbm.search.graph import tally
from jwsbm.search.mover import Kind, Mover
from jwsbm.search.rounds import Rounds
from jwsbm.search.runs import Start, evaluated

pytestmark = pytest.mark.usefixtures("x64")

LABELS = np.arange(12) % 3
NETWORKS = {
    "directed": plant(LABELS, (0.7, 0.4), (2, 0), hidden=0.1),
    "layers": Network.from_layers(
        [plant(LABELS, (0.7, 0.4), (2, 0), directed=False, hidden=0.1, seed=s) for s in (0, 1)]
    ),
}


def mover_of(network, placement=Placement(np.float64), **options):  # noqa: B008
    layers = []
    for layer in network.layers:
        x = layer.weights[0].values
        weights = [Observed(normal, encode(settle(normal, x), x))]
        layers.append(Edges(layer.source, layer.target, layer.missing, weights))
    assembly = assemble(np, layers, network.sides, network.directed, **options)
    return Mover(assembly, placement, np.random.default_rng(0))


def at(mover, labels):
    return mover.partition(labels, np.zeros(labels.max() + 1, int))


@pytest.mark.parametrize("directed", [False, True])
def test_the_first_rows_of_a_table_are_the_bundles_of_the_first_groups(directed):
    r, s = groups_of_places(7, directed)
    np.testing.assert_array_equal(place(r, s, directed), np.arange(places(7, directed)))
    assert np.maximum(r, s)[: places(4, directed)].max() == 3


@pytest.mark.parametrize("name", NETWORKS)
def test_labels_merges_and_single_moves_are_scored_exactly(name):
    network, mover = NETWORKS[name], mover_of(NETWORKS[name])
    partition, exact = at(mover, LABELS), log_joint(network, LABELS, 3)
    assert partition.evidence == pytest.approx(exact)

    joined = np.minimum(LABELS, 1)
    gain = merges.gains(partition, np.array([[1, 2]]))[0]
    assert gain == pytest.approx(log_joint(network, joined, 2) - exact)
    assert partition.joined(np.array([0, 1, 1])).evidence == pytest.approx(exact + gain)

    state = mover._sweep(partition, sweeps.Schedule(0, 1, 0.0), np.int32(0))
    for vertex in (0, 7):
        for group, score in zip(state.candidates[vertex], state.scores[vertex], strict=True):
            moved = np.where(np.arange(12) == vertex, group, LABELS)
            assert score == pytest.approx(log_joint(network, moved, 3) - exact, abs=1e-6)


@pytest.mark.parametrize(("directed", "corrected"), [(False, True), (True, False)])
def test_the_tables_scores_are_near_the_exact_change_on_a_large_network(directed, corrected):
    truth = np.arange(600) % 3
    density = [[0.06, 0.02, 0.01], [0.02, 0.04, 0.03], [0.03 if directed else 0.01, 0.03, 0.02]]
    network = plant(truth, density, (1, 0), directed=directed, hidden=0.02)
    mover = mover_of(network, degree_corrected=corrected)
    partition = at(mover, truth)
    state = jax.tree.map(
        np.asarray, mover._sweep(partition, sweeps.Schedule(0, 1, 0.0), np.int32(0))
    )
    vertices, columns = np.nonzero(state.scores[:20, 1:] > -1e9)
    assert len(vertices) > 10
    for vertex, column in zip(vertices, columns + 1, strict=True):
        moved = np.where(np.arange(600) == vertex, state.candidates[vertex, column], truth)
        change = at(mover, moved).evidence - partition.evidence
        assert state.scores[vertex, column] == pytest.approx(change, abs=0.3, rel=0.05)


def many_small_groups(kind):
    truth = np.arange(600) % 120
    draw = partial(plant, truth, (0.5, 0.001), (2, 0), directed=kind == "directed", hidden=0.001)
    network = Network.from_layers([draw(seed=0), draw(seed=1)]) if kind == "layers" else draw()
    return network, np.where(np.arange(600) % 7, truth, truth[::-1])


@pytest.mark.parametrize("kind", ["directed", "layers"])
def test_mostly_empty_bundles_are_scored_exactly_and_so_are_their_merges(kind):
    network, labels = many_small_groups(kind)
    partition = at(mover_of(network), labels)
    assert few_filled(partition.bundles, [0]) is not None
    exact, joined = log_joint(network, labels, 120), np.where(labels == 119, 3, labels)
    assert partition.evidence == pytest.approx(exact, abs=1e-6)
    gain = merges.gains(partition, np.array([[3, 119]]))[0]
    assert gain == pytest.approx(log_joint(network, joined, 119) - exact, abs=1e-6)


@pytest.mark.parametrize(("kind", "corrected"), [("directed", False), ("layers", True)])
def test_tables_filled_from_the_cells_equal_those_of_every_bundle(kind, corrected, monkeypatch):
    network, labels = many_small_groups(kind)
    mover = mover_of(network, degree_corrected=corrected, alpha=0.3)
    at(mover, labels)
    graph, labels = mover.graph, jax.numpy.asarray(mover._padded(labels))

    def slopes(rows_a_cell):
        monkeypatch.setattr(tables, "ROWS_A_CELL", rows_a_cell)
        found = jax.jit(lambda own: tables.tables_of(own, 120, labels, tally(own, labels)))(graph)
        return found.slopes, found.by_pair

    for sparse, dense in zip(slopes(0), slopes(np.inf), strict=True):
        used = places(120, network.directed)
        np.testing.assert_allclose(sparse[:used], dense[:used], atol=1e-9)


def test_a_vertex_with_no_other_group_has_its_own_as_second():
    mover = mover_of(NETWORKS["directed"])
    assert not mover.swept(at(mover, 0 * LABELS)).second.any()


@pytest.mark.parametrize("roles", [False, True])
def test_one_split_cuts_every_group_at_once(roles):
    truth = np.arange(160) % 8
    linked = truth[:, None][:8] == (np.arange(8) + 4 * roles) % 8
    mover = mover_of(plant(truth, np.where(linked, 0.9, 0.0), (0, 0), directed=False))
    halves = mover.split(at(mover, truth // 2), Kind(roles, 24, True))
    assert nmi(halves.labels, truth) > 0.95


def test_a_graph_that_was_let_go_comes_back_with_room_for_every_group(monkeypatch):
    monkeypatch.setattr("jwsbm.search.constants.HUGE", 0)
    mover = mover_of(plant(np.arange(400) % 2, (0.2, 0.1), (1, 0)))
    partition = at(mover, np.arange(400) % 100)
    mover.release()
    assert "graph" not in vars(mover)
    assert mover.split(partition, mover.kinds[1]).k > 100


def test_an_exchange_keeps_k_and_can_undo_a_wrong_split_and_a_wrong_merge_at_once():
    truth = np.arange(160) % 4
    mover = mover_of(plant(truth, (0.9, 0.02), (0, 0), directed=False))
    wrong = at(mover, np.where(np.arange(160) % 8 == 0, 3, np.minimum(truth, 2)))
    found = [trial for cut in islice(exchanges(mover, wrong), 24) for trial in cut]
    assert {own.k for own in found} == {4}
    assert max(nmi(own.labels, truth) for own in found) > 0.95


def test_more_groups_are_supported_only_below_the_planted_number():
    truth = np.arange(160) % 4
    mover = mover_of(plant(truth, (0.9, 0.02), (0, 0), directed=False))
    rounds = Rounds(mover, None, print)
    assert rounds.supports_more(at(mover, truth // 2))
    assert not rounds.supports_more(at(mover, truth))


def test_vb_on_shortlists_rises_to_the_bound_that_the_host_finds_for_its_memberships():
    truth = np.arange(600) % 5
    mover = mover_of(plant(truth, (0.05, 0.005), (1, 0), directed=False, hidden=0.01))
    partition = mover.swept(at(mover, truth))
    run = narrow.shortlisted(mover, partition, 500)
    assert run.converged
    assert run.entropy > 10
    assert run.bound > partition.evidence + 5
    assert run.bound == pytest.approx(evaluated(mover.assembly, Start(run.mu, run.sides)).bound)


def test_shortlists_that_are_summed_in_blocks_take_the_same_step(monkeypatch):
    truth = np.arange(600) % 5
    mover = mover_of(plant(truth, (0.05, 0.005), (1, 0), hidden=0.01))
    likely = mover.likely(at(mover, truth))
    problem = narrow._laid_out(mover, likely, 5)
    mu = np.pad(likely.shares, ((0, len(problem.groups) - 600), (0, 0)), "edge").astype(float)

    def stepped():
        return jax.jit(lambda: shortlist.init(problem, mu, np.zeros(5, "i")))()

    whole = stepped()
    monkeypatch.setattr(shortlist, "_MOST_AT_ONCE", 100)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-6, 1e-6), stepped(), whole)


def test_the_dice_are_uniform_and_unrelated_across_rows_vertices_and_seeds():
    dice = np.vstack([sweeps.dice_of(jax.numpy.int32(seed), (8, 20_000)) for seed in range(4)])
    assert dice.min() > 0 and dice.max() < 1
    assert min(stats.kstest(row, "uniform").pvalue for row in dice) > 1e-4
    assert abs(np.corrcoef(np.vstack([dice[:, 1:], dice[:, :-1]])) - np.eye(64)).max() < 0.035


@pytest.mark.parametrize("n", [60, 600])
def test_the_sweeps_lower_for_accelerators_as_one_loop_with_no_callback(n):
    with jax.enable_x64(False):
        network = plant(np.arange(n) % 2, (0.05, 0.01), (1, 0))
        graph = mover_of(network, Placement(np.float32, np.float32)).graph
        priors, sides = tuple(t.prior for t in graph.model.terms), jax.numpy.zeros(graph.room, "i")

        def swept(labels):
            plan = sweeps.Schedule(1, 3, 0.8)
            return sweeps.sweep(graph, priors, sides, labels, labels, np.int32(0), plan).labels

        for platform in ("cuda", "tpu"):
            exported = jax.export.export(jax.jit(swept), platforms=[platform])
            text = exported(np.zeros(graph.model.n, "i")).mlir_module()
            assert "stablehlo.while" in text
            assert "stablehlo.custom_call" not in text
