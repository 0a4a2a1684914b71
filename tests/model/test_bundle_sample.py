import numpy as np
import pytest

from jwsbm._compiling import kept
from jwsbm._model.assembly import Edges, assemble
from jwsbm._model.bundle_sample import drawn

NONE = np.zeros(0, int)
MODEL = assemble(np, [Edges([0], [1], (NONE, NONE), [])], np.zeros(3, int), True).model


@pytest.mark.parametrize("most", [11_264, 500])
def test_the_sample_stands_for_every_bundle(most, x64):
    rng, within = np.random.default_rng(0), np.arange(8192) % 100 == 0
    pairs = rng.lognormal(3, 1, 8192) * (np.arange(8192) < 5000)
    table = np.c_[rng.poisson(0.1 * pairs), pairs]
    sample = kept(drawn)(MODEL.terms, table, within, np.int32(5000), np.int32(most))
    sums, inside, times = (np.asarray(part)[: sample.size] for part in sample[:3])
    whole = most > 5000
    assert (sample.is_whole, np.count_nonzero(times) == 5000) == (whole, whole)
    assert not sums[sample.filled :, 0].any() and inside[times > 0].sum() == 50
    assert times @ sums == pytest.approx(table.sum(0), rel=1e-9 if whole else 0.05)
    np.testing.assert_allclose(sample.totals, [table[~within].sum(0), table[within].sum(0)])
