import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import epiarchive as ea
from epiarchive import datasets

TABLE = b"time_value,version,cases\n2024-01-01,2024-01-02,7\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file behind the data set `tiny`, on a server on loopback."""
    (tmp_path / "tiny.csv").write_bytes(TABLE)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}/tiny.csv"
    entry = datasets.Dataset("Simulated", "us", "MIT", url, hashlib.sha256(TABLE).hexdigest(), {})
    monkeypatch.setitem(datasets.CATALOGUE, "tiny", entry)
    monkeypatch.setenv("EPIARCHIVE_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield tmp_path / "tiny.csv"
    server.shutdown()
    server.server_close()


def test_a_data_set_is_downloaded_once_and_credited(served):
    assert datasets.load("tiny").as_of()["cases"].tolist() == [7]
    served.unlink()
    assert datasets.path("tiny").read_bytes() == TABLE
    assert "Credit: us" in datasets.credit("tiny")


def test_a_download_with_the_wrong_hash_is_not_kept(served):
    served.write_bytes(TABLE + b" ")
    with pytest.raises(ea.InputError, match="hash is wrong"):
        datasets.path("tiny")
    assert not list(served.parent.glob("cache/*"))


def test_a_failed_download_names_the_remedy(served):
    served.unlink()
    with pytest.raises(ea.InputError, match="set EPIARCHIVE_DATA"):
        datasets.path("tiny")


def test_a_file_that_was_changed_is_refused(served):
    datasets.path("tiny").write_bytes(b"other")
    with pytest.raises(ea.InputError, match="not the published file"):
        datasets.load("tiny")
