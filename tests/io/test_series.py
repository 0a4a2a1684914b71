import numpy as np
import pandas as pd
import pytest

import jwsbm
from jwsbm import InputError, InputWarning, Network
from jwsbm.cli.parser import parse

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)).round(3), columns=[*"abcd"])


def expected(frame):
    return frame.corr().to_numpy()[np.triu_indices(frame.shape[1], 1)]


def weights_of(network):
    return network.weight[np.lexsort((network.target, network.source))]


def test_gaps_are_left_out_pair_by_pair_and_a_flat_series_is_missing():
    gappy = FRAME.mask(np.eye(9, 4, dtype=bool))
    np.testing.assert_allclose(weights_of(Network.from_series(gappy)), expected(gappy))
    assert len(Network.from_series(FRAME.assign(d=2.5)).missing[0]) == 3


@pytest.mark.parametrize(
    ("frame", "written", "names"),
    [
        (FRAME, {"index": False}, [*"abcd"]),
        (FRAME, {}, [*"abcd"]),
        (FRAME, {"index": False, "header": False}, [0, 1, 2, 3]),
        (FRAME, {"index_label": "Time", "sep": ";", "decimal": ","}, [*"abcd"]),
        (FRAME.set_axis([*"stuvwxyzq"]), {"index_label": "mouse"}, [*"abcd"]),
        (FRAME.set_axis([1, 2, 5, 9], axis=1), {"index": False, "sep": "\t"}, [*"1259"]),
    ],
)
def test_a_table_of_samples_is_read(frame, written, names, tmp_path):
    frame.to_csv(tmp_path / "series.csv", **written)
    network = jwsbm.read(tmp_path / "series.csv", series=True)
    assert network.names == names
    np.testing.assert_allclose(weights_of(network), expected(FRAME))


def test_an_array_is_read_and_an_untitled_clock_is_remarked_on(tmp_path):
    np.save(tmp_path / "series.npy", np.c_[np.arange(9), FRAME])
    with pytest.warns(InputWarning, match="rises by equal steps"):
        assert jwsbm.read(tmp_path / "series.npy", series=True).n == 5
    with pytest.raises(InputError, match="does not apply to --series"):
        jwsbm.read(tmp_path / "series.npy", series=True, bipartite=True)


@pytest.mark.parametrize("flag", ["--strength-corrected", "--reciprocal"])
def test_a_bare_correction_does_not_take_the_file_for_its_value(flag):
    args = parse(["fit", flag, "edges.csv"])
    assert (args.file, getattr(args, flag[2:].replace("-", "_"))) == ("edges.csv", "yes")
