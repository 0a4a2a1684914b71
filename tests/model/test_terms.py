import jax
import numpy as np
import pytest

from jwsbm._model.terms import groups_of, place, places


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("invert", [groups_of, jax.jit(groups_of, static_argnums=1)])
def test_the_first_rows_of_a_table_are_the_bundles_of_the_first_groups(directed, invert):
    # The last rows lie beyond the whole numbers that single precision holds.
    rows = np.r_[: places(7, directed), places(9000, directed) + np.arange(-50, 50)].astype("i")
    r, s = map(np.asarray, invert(rows, directed))
    np.testing.assert_array_equal(place(r, s, directed), rows)
    assert np.maximum(r, s)[: places(4, directed)].max() == 3
