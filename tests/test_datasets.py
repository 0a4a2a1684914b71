import csv
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from pairs import edges

import jwsbm
from jwsbm import InputError, datasets
from jwsbm.datasets import download

CONTENT = b"a,b\n"
FILE = download.Upstream("owner/repo", "abc", "data/x.csv", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Every download goes to this server on loopback, and into a cache of its own."""
    (tmp_path / "owner/repo/abc/data").mkdir(parents=True)
    (tmp_path / "owner/repo/abc/data/x.csv").write_bytes(CONTENT)
    served = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{served.server_port}")
    monkeypatch.setattr(download, "cache", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("JWSBM_DATA", raising=False)
    yield served
    served.shutdown()
    served.server_close()


@pytest.mark.parametrize("name", [name for name in datasets.names() if name != "les_miserables"])
@pytest.mark.slow
def test_a_data_set_equals_the_reference_copy(name, shared, monkeypatch):
    monkeypatch.setenv("JWSBM_DATA", str(shared / "data/upstream"))
    network, reference = datasets.load(name), jwsbm.read(shared / f"data/networks/{name}.csv")
    assert (network.directed, set(network.names)) == (reference.directed, set(reference.names))
    assert edges(network) == pytest.approx(edges(reference), rel=1e-12)
    if datasets.about(name).labels:
        with (shared / f"data/networks/{name}.labels.csv").open(encoding="utf-8") as file:
            assert datasets.labels(name) == {r["vertex"]: r["label"] for r in csv.DictReader(file)}


def test_a_file_is_downloaded_once_and_then_cached(tmp_path):
    assert download.fetch(FILE).read_bytes() == CONTENT
    (tmp_path / "owner/repo/abc/data/x.csv").unlink()
    assert download.fetch(FILE) == tmp_path / "cache/x.csv"


def test_a_download_with_the_wrong_checksum_is_not_kept(tmp_path):
    with pytest.raises(InputError, match="checksum"):
        download.fetch(FILE._replace(sha256="0" * 64))
    assert not (tmp_path / "cache/x.csv").exists()


def test_a_failed_download_says_which_file_to_put_where(tmp_path):
    with pytest.raises(InputError) as error:
        datasets.load("airport")
    assert "/data/tnet.RData" in str(error.value)
    assert str(tmp_path / "cache" / "tnet.RData") in str(error.value)


def test_with_a_data_folder_nothing_is_downloaded_and_its_files_are_checked(tmp_path, monkeypatch):
    monkeypatch.setenv("JWSBM_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"x\.csv cannot be read"):
        download.fetch(FILE)
    (tmp_path / "x.csv").write_bytes(b"other")
    with pytest.raises(InputError, match="wrong checksum"):
        download.fetch(FILE)


def test_unknown_names_list_the_choices():
    with pytest.raises(InputError, match="airport, forum"):
        datasets.load("airports")
    with pytest.raises(InputError, match="nfl2009"):
        datasets.labels("airport")
