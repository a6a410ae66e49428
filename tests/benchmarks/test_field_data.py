import functools
import hashlib
import http.server
import importlib
import threading

import pytest

from benchmarks import field_data
from benchmarks.__main__ import scripts


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A list of one file, which a server of our own holds."""
    (tmp_path / "line.dat").write_bytes(b"1 2 3")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        row = {
            "file": "a/line.dat",
            "source": "here",
            "sha256": hashlib.sha256(b"1 2 3").hexdigest(),
        }
        row["url"] = f"http://127.0.0.1:{server.server_port}/line.dat"
        monkeypatch.setattr(field_data, "LISTED", {row["file"]: row})
        monkeypatch.setattr(field_data.pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.delenv("SIMPEG_SAFO_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path
        server.shutdown()


def test_a_file_is_fetched_and_its_checksum_is_held(served):
    path = field_data.path("a/line.dat")
    assert path.read_bytes() == b"1 2 3"
    path.write_bytes(b"1 2 4")
    with pytest.raises(field_data.MissingData, match="checksum"):
        field_data.path("a")


def test_a_given_folder_is_never_written_to(served, monkeypatch):
    monkeypatch.setenv("SIMPEG_SAFO_DATA", str(served / "own"))
    with pytest.raises(field_data.MissingData, match="Its source is here"):
        field_data.path("a/line.dat")
    assert not (served / "own").exists()


def test_the_list_describes_the_public_files(request, monkeypatch):
    folder = request.getfixturevalue("field_data")
    monkeypatch.setenv("SIMPEG_SAFO_DATA", str(folder))
    assert field_data.folder("") == folder


@pytest.mark.parametrize("name", scripts())
def test_every_benchmark_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
