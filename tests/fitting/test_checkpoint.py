import subprocess
import sys
import time

import numpy as np
import pytest
from planted import plant

import jwsbm
from benchmarks.uneven import with_hubs
from jwsbm import InputError
from jwsbm._fitting import journal
from jwsbm.io.write import write_edges

SMALL = plant(np.arange(60) % 3, (0.5, 0.1), (2, 0))
CASES = {
    "many groups": (with_hubs(1000, 24, 0)[0], {"weights": "lognormal", "degree_corrected": True}),
    "dense starts": (SMALL, {"weights": "normal", "k": 4}),
    "belief propagation": (SMALL, {"weights": "normal", "k": 3, "method": "bp"}),
}


def assert_same(found, wanted):
    assert found.log_evidence == wanted.log_evidence and str(found) == str(wanted)
    assert np.array_equal(found.mu, wanted.mu)


@pytest.mark.parametrize("case", CASES)
def test_a_fit_resumes_from_wherever_its_file_ends(case, tmp_path, monkeypatch):
    (network, options), path = CASES[case], tmp_path / "search"
    wanted = jwsbm.fit(network, **options)
    assert_same(jwsbm.fit(network, **options, checkpoint=path), wanted)
    whole = path.read_bytes()
    for damaged in (whole[: len(whole) // 3], whole[:-9] + b"elsewhere"):
        path.write_bytes(damaged)
        assert_same(jwsbm.fit(network, **options, checkpoint=path), wanted)
        assert path.stat().st_size == len(whole)
    monkeypatch.setattr(journal, "record", lambda _: pytest.fail("A step was made again."))
    assert_same(jwsbm.fit(network, **options, checkpoint=path), wanted)


def test_another_fits_checkpoint_and_other_files_are_left_alone(tmp_path):
    path, options = tmp_path / "search", {"k": 3, "weights": "normal"}
    jwsbm.fit(SMALL, **options, checkpoint=path)
    whole, other = path.read_bytes(), plant(np.arange(60) % 3, (0.5, 0.1), (2.1, 0))
    for network, more in ((SMALL, {"seed": 1}), (other, {}), (SMALL, {"known": {0: "a"}})):
        with pytest.raises(InputError, match="checkpoint of another"):
            jwsbm.fit(network, **options, **more, checkpoint=path)
    assert path.read_bytes() == whole
    path.write_text("notes")
    for wrong, words in ((path, "not a checkpoint"), (tmp_path, "can be written"), (3, "path")):
        with pytest.raises(InputError, match=words):
            jwsbm.fit(SMALL, **options, checkpoint=wrong)
    assert path.read_text() == "notes"


@pytest.mark.slow
def test_a_killed_command_resumes_to_the_same_files(tmp_path):
    write_edges(with_hubs(3000, 30, 0)[0], tmp_path / "edges.csv")
    command, path = (
        [sys.executable, "-m", "jwsbm", "fit", "edges.csv", "--quiet"],
        tmp_path / "search",
    )
    resuming = [*command, "--out", "resumed", "--checkpoint", path]
    with subprocess.Popen(resuming, cwd=tmp_path) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 60_000):
            time.sleep(0.01)
        process.kill()
    assert not (tmp_path / "resumed").exists()
    for words in (resuming, [*command, "--out", "unbroken"]):
        subprocess.run(words, cwd=tmp_path, check=True, timeout=300)
    assert (tmp_path / "resumed/fit.npz").read_bytes() == (
        tmp_path / "unbroken/fit.npz"
    ).read_bytes()
