import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import gpuperm
from gpuperm.readers import download
from tests.builders import INPUTS

PLAIN = (INPUTS / "plain.conllu").read_bytes()


def archive(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(f"repository-tag/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return packed.getvalue()


TREEBANK = archive(
    {"xx-ud-train.conllu": PLAIN, "LICENSE.txt": b"CC", "../outside.conllu": PLAIN, "not-to-release/a.conllu": PLAIN}
)


@pytest.fixture
def server(monkeypatch):
    """Redirects once, as GitHub does, then gives the next of `replies`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            redirected = self.path.startswith("/codeload")
            status, body = host.replies.pop(0) if redirected else (302, b"")
            host.paths += [] if redirected else [self.path]
            self.send_response(status)
            self.send_header("Location", "/codeload")
            self.send_header("Retry-After", "7")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as host:
        host.replies, host.paths, host.waits = [], [], []
        monkeypatch.setenv("GPUPERM_MIRROR", f"http://127.0.0.1:{host.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download.time, "sleep", host.waits.append)
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        yield host
        host.shutdown()


def test_a_source_is_fetched_once_after_retries(server, cli):
    server.replies += [(429, b""), (503, b""), (200, TREEBANK[:-30]), (200, TREEBANK)]
    assert cli("permute", "--source", "ud:Toy-A", "--method", "none", "--output", "-").out == PLAIN.decode()
    assert server.paths == ["/UniversalDependencies/UD_Toy-A/archive/refs/tags/r2.18.tar.gz"] * 4
    assert server.waits[0] == 7
    assert cli("download", "ud", "Toy-A").out.strip().endswith("UD_Toy-A") and len(server.paths) == 4
    assert sorted(path.name for path in download.cache_folder().rglob("*") if path.is_file()) == [
        "LICENSE.txt",
        "xx-ud-train.conllu",
    ]


def test_wals(server):
    server.replies.append((200, archive({"cldf/values.csv": b"ID", "raw/values.csv": b"no"})))
    assert (gpuperm.download("wals") / "values.csv").read_bytes() == b"ID"
    assert server.paths == ["/cldf-datasets/wals/archive/refs/tags/v2020.tar.gz"]


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([(404, b"")], "has no release r2.99"),
        ([(500, b"")] * 4, "HTTP 500"),
        ([(200, archive({"README": b""}))], "no data files"),
    ],
)
def test_a_failure_leaves_nothing_in_the_cache(server, replies, message):
    server.replies += replies
    with pytest.raises(gpuperm.InputError, match=message):
        gpuperm.download("ud", "Toy-A", release="2.99")
    assert not server.replies and not [
        path for path in download.cache_folder().rglob("*") if path.is_file() or "UD_" in path.name
    ]


def test_names_are_checked_before_any_request(server):
    with pytest.raises(gpuperm.InputError, match="not the name"):
        gpuperm.download("ud", "../x")
    assert not server.paths


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder laid out like GitHub, with two releases of one treebank."""
    (tags := tmp_path / "a mirror/UniversalDependencies/UD_Toy-A/archive/refs/tags").mkdir(parents=True)
    for release in ("2.9", "2.15"):
        (tags / f"r{release}.tar.gz").write_bytes(TREEBANK)
    (tags / "r2.0.tar.gz").write_bytes(TREEBANK[:-30])
    monkeypatch.setenv("GPUPERM_MIRROR", (tmp_path / "a mirror").as_uri())
    monkeypatch.setattr(download.time, "sleep", lambda _: pytest.fail("a file is not worth a second try"))
    return tmp_path / "a mirror"


def test_a_mirror_on_disk(mirror, monkeypatch, cli):
    assert (gpuperm.download("ud", "Toy-A@2.9") / "xx-ud-train.conllu").read_bytes() == PLAIN
    for release in ("2.0", "2.1"):
        assert f"could not read {mirror.as_uri()}" in cli("download", "ud", f"Toy-A@{release}", status=2).err
    monkeypatch.setenv("GPUPERM_MIRROR", str(mirror))
    assert (gpuperm.download("ud", "Toy-A@2.15") / "xx-ud-train.conllu").read_bytes() == PLAIN
    monkeypatch.setenv("GPUPERM_MIRROR", str(mirror / "missing"))
    assert "neither a URL nor a folder" in cli("download", "wals", status=2).err


def test_the_newest_cached_release_stands_in_for_the_default_only(mirror, cli):
    _, newest = (gpuperm.download("ud", "Toy-A", release=release) for release in ("2.9", "2.15"))
    result = cli("download", "ud", "Toy-A")
    assert result.out.strip() == str(newest) and "Using release 2.15 from the cache" in result.err
    cli("download", "ud", f"Toy-A@{download.UD_RELEASE}", status=2)


def test_a_cache_that_cannot_be_written(monkeypatch, cli):
    monkeypatch.setenv("GPUPERM_CACHE", str(INPUTS / "plain.conllu/cache"))
    assert "Set GPUPERM_CACHE" in cli("download", "wals", status=2).err
