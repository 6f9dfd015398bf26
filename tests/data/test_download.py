# ruff: noqa: F811
import hashlib
import io
import ssl
import sys
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from ewnn.data.downloads.files import PublishedFile, UnavailableError
from ewnn.environment import data_dir
from tests.data.sources.waits import waits  # noqa: F401

BODY = b"a,b\n1,2\n" * 100
SHA256 = hashlib.sha256(BODY).hexdigest()


def fetch(name, url, sha256=None):
    about = {"publisher": "", "terms": "", "newest": lambda path: ""}
    return PublishedFile(name=name, url=url, sha256=sha256, **about).locate()


def test_a_file_is_downloaded_once(publisher):
    asked = []
    url = publisher(lambda path: asked.append(path) or BODY) + "/t.csv"
    for _ in range(2):
        assert fetch("t.csv", url, sha256=SHA256).read_bytes() == BODY
    assert asked == ["/t.csv"]
    assert [path.name for path in data_dir().iterdir()] == ["t.csv"]


def test_an_archive_is_unpacked(publisher):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as members:
        members.writestr("other name.csv", BODY)
    url = publisher(lambda path: archive.getvalue()) + "/t.zip"
    assert fetch("t.csv", url).read_bytes() == BODY
    assert [path.name for path in data_dir().iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("reply", "address", "cause"),
    [
        ((404, b""), "/t.csv", "the server answered 404"),
        (b"<html>Sign in</html>", "/t.csv", "not the expected file"),
        (b"<html>Sign in</html>", "/t.zip", "not the expected file"),
        ((200, BODY[:50], {"Content-Length": len(BODY)}), "/t.csv", "the connection failed"),
    ],
)
def test_a_failed_download_leaves_nothing(publisher, waits, reply, address, cause):
    url = publisher(lambda path: reply) + address
    with pytest.raises(UnavailableError, match=f"{cause}.*EWNN_DATA_DIR"):
        fetch("t.csv", url, sha256=SHA256 if address == "/t.csv" else None)
    assert not list(data_dir().iterdir())


def test_offline_asks_no_server(publisher, monkeypatch):
    asked = []
    url = publisher(lambda path: asked.append(path) or BODY)
    monkeypatch.setenv("EWNN_OFFLINE", "1")
    with pytest.raises(UnavailableError, match="EWNN_OFFLINE"):
        fetch("t.csv", url)
    assert not asked


@pytest.mark.parametrize(
    ("refusals", "expected"),
    [
        ([(503, b"")], [1]),
        ([(500, b""), (408, b""), (200, BODY[:50], {"Content-Length": len(BODY)})], [1, 4, 15]),
        ([(429, b"", {"Retry-After": 7}), (503, b"", {"Retry-After": "soon"})], [7, 4]),
        ([(429, b"", {"Retry-After": 0})] * 3, [1, 4, 15]),
    ],
)
def test_a_passing_fault_is_waited_out(publisher, waits, refusals, expected):
    answers = [*refusals, BODY]
    assert fetch("t.csv", publisher(lambda path: answers.pop(0))).read_bytes() == BODY
    assert waits == expected


def test_retry_after_may_be_a_date(publisher, waits):
    answers = [(503, b"", {"Retry-After": formatdate(time.time() + 120, usegmt=True)}), BODY]
    fetch("t.csv", publisher(lambda path: answers.pop(0)))
    assert 60 < waits[0] <= 120


def test_a_long_pause_is_reported_and_not_sat_through(publisher, waits):
    with pytest.raises(UnavailableError, match="pause of 60 minutes"):
        fetch("t.csv", publisher(lambda path: (503, b"", {"Retry-After": 3600})))
    assert not waits


def test_jobs_that_start_together_download_once(publisher):
    asked, together = [], threading.Barrier(4)
    url = publisher(lambda path: asked.append(path) or time.sleep(0.2) or BODY)

    def job(_):
        together.wait()
        return fetch("t.csv", url).read_bytes()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(job, range(4))) == {BODY}
    assert len(asked) == 1


@pytest.fixture
def institution(tmp_path, monkeypatch):
    """The address of a loopback server with a private certificate, and the file of its issuer."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", str(len(BODY)))
            self.end_headers()
            self.wfile.write(BODY)

    issuer, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    issuer.issue_cert("127.0.0.1").configure_cert(context)
    issuer.cert_pem.write_to_path(bundle := tmp_path / "issuer.pem")
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE", "EWNN_OFFLINE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path / "downloads"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}/t.csv", str(bundle)
        server.shutdown()


def test_a_certificate_error_names_its_remedy_which_works(institution, waits, monkeypatch):
    url, bundle = institution
    with pytest.raises(UnavailableError, match=r"certificate could not .* REQUESTS_CA_BUNDLE"):
        fetch("t.csv", url)
    assert not waits
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", bundle)
    assert fetch("t.csv", url).read_bytes() == BODY


@pytest.mark.skipif(sys.platform != "linux", reason="only OpenSSL's store can be set for a test")
def test_the_systems_certificates_are_trusted(institution, monkeypatch):
    url, bundle = institution
    monkeypatch.setenv("SSL_CERT_FILE", bundle)
    assert fetch("t.csv", url).read_bytes() == BODY


@pytest.mark.parametrize("content", [None, b"no certificate"])
def test_a_bad_bundle_is_named(institution, waits, monkeypatch, tmp_path, content):
    if content:
        (tmp_path / "bad.pem").write_bytes(content)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "bad.pem"))
    with pytest.raises(UnavailableError, match=r"REQUESTS_CA_BUNDLE must name .* PEM") as error:
        fetch("t.csv", institution[0])
    assert "cannot be saved" not in str(error.value)
