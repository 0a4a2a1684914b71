import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import jwsbm
from jwsbm import InputError, InputWarning
from jwsbm.io.convert import as_network

REGIONS = [f"region {at}" for at in range(12)]


def matrices(network):
    stack = np.zeros((len(network.layers), network.n, network.n))
    for matrix, layer in zip(stack, network.layers, strict=True):
        matrix[layer.source, layer.target] = layer.weights[0].values
    return stack + stack.swapaxes(1, 2)


def names(network):
    return [layer.name for layer in network.layers]


@pytest.fixture
def frames(drawn):
    return [pd.DataFrame(one, REGIONS, REGIONS) for one in drawn(subjects=3)]


@pytest.fixture
def folder(tmp_path, frames):
    for number, frame in zip((1, 2, 10), frames, strict=True):
        frame.to_csv(tmp_path / f"sub-{number}.csv")
    return tmp_path


def test_a_folder_or_a_pattern_gives_a_named_layer_for_each_file(folder, drawn):
    for beside in ("participants.tsv", "README", "sub-1.json", ".DS_Store", "old/fit.npz"):
        (folder / beside).parent.mkdir(exist_ok=True)
        (folder / beside).write_text("not a network")
    for network in (jwsbm.read(folder), jwsbm.read(folder / "sub-*.csv")):
        assert (names(network), network.names) == (["sub-1", "sub-2", "sub-10"], REGIONS)
        assert matrices(network) == pytest.approx(drawn(subjects=3))
    (folder / "brain.png").write_text("a picture")
    with pytest.warns(InputWarning, match=r"Passed over 'brain\.png'"):
        jwsbm.read(folder)
    with pytest.raises(InputError, match="no file of a network"):
        jwsbm.read(folder / "*.mat")


def test_files_of_one_name_are_named_by_their_folders(tmp_path, drawn):
    for name, matrix in zip("ab", drawn(), strict=False):
        (tmp_path / name).mkdir()
        np.savetxt(tmp_path / name / "conn.txt.gz", matrix)
    assert names(jwsbm.read(tmp_path)) == ["a/conn", "b/conn"]
    np.save(tmp_path / "a" / "conn.npy", matrix)
    with pytest.raises(InputError, match="2 files are named 'a/conn'"):
        jwsbm.read(tmp_path)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            lambda x: x.rename(index={"region 3": "r3"}, columns={"region 3": "r3"}),
            "'sub-1', as 'r3'",
        ),
        (lambda x: x + np.tri(12), "Not symmetric, unlike the others: 'sub-1'"),
        (lambda x: 0 * x, "Empty or without weights, unlike the others: 'sub-1'"),
        (lambda x: x.iloc[1:], r"sub-1\.csv"),
    ],
)
def test_the_subject_that_differs_is_named_even_if_it_comes_first(folder, frames, change, said):
    change(frames[0]).to_csv(folder / "sub-1.csv")
    with pytest.raises(InputError, match=said):
        jwsbm.read(folder)


def test_regions_that_a_labelled_matrix_lacks_are_missing_there(folder, frames, drawn):
    frames[0].iloc[:-2, :-2].to_csv(folder / "sub-1.csv")
    with pytest.warns(InputWarning, match="not in 'sub-1'.*missing"):
        network = jwsbm.read(folder)
    assert [len(layer.missing[0]) for layer in network.layers] == [21, 0, 0]
    assert matrices(network)[:, :10, :10] == pytest.approx(drawn(subjects=3)[:, :10, :10])


def test_regions_in_another_order_are_matched_by_name_with_a_warning(folder, frames, drawn):
    frames[1] = frames[1].iloc[::-1, ::-1]
    frames[1].to_csv(folder / "sub-2.csv")
    for data, name in ((folder, "'sub-2'"), (frames, "'1'")):
        with pytest.warns(InputWarning, match=f"another order .*: {name}"):
            assert matrices(as_network(data)) == pytest.approx(drawn(subjects=3))


def test_the_odd_matrix_of_a_list_is_named(drawn):
    stack = drawn()
    with pytest.raises(InputError, match=r"size, 12 vertices: '2' \(11\)"):
        as_network([stack[0], stack[1], stack[2, 1:, 1:]])
    stack[7, 0, 1] += 1
    with pytest.warns(InputWarning, match="Layer 7 is not symmetric"):
        assert as_network(stack).directed


@pytest.mark.parametrize("subjects", [5, 12])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_a_stack_has_its_subjects_on_either_axis(tmp_path, drawn, kind, axis, subjects):
    stack, path = drawn(subjects=subjects), tmp_path / f"subjects.{kind}"
    ids = np.arange(subjects) + 101
    arrays = {"sc": np.moveaxis(stack, 0, axis), "subject_id": ids if axis else ids.astype(str)}
    savemat(path, arrays) if kind == "mat" else np.savez(path, **arrays)
    network = jwsbm.read(tmp_path if axis else path)
    assert (names(network), network.names) == (list(map(str, ids)), list(range(12)))
    assert matrices(network) == pytest.approx(stack)
