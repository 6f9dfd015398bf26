import gc
import os
import threading
from dataclasses import dataclass
from fnmatch import fnmatch
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from ewnn.commands.cli import main
from ewnn.environment import data_dir
from ewnn.runs.folder import provenance_of
from ewnn.runs.outputs import outputs_of
from tests.slow import SlowTests

# Tests change folder, and must reach no server but their own.
os.environ["EWNN_DATA_DIR"] = str(data_dir().resolve())
os.environ["EWNN_OFFLINE"] = "1"
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OMP_NUM_THREADS"] = "1"
# Thousands of short runs: glibc keeps freed memory for the next, and Python collects less often.
os.environ.setdefault("MALLOC_TOP_PAD_", str(256 << 20))
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")
    parser.addoption("--record-slow", action="store_true", help="bring tests/slow.txt up to date")


def pytest_configure(config):
    config.pluginmanager.register(SlowTests(record=config.getoption("--record-slow")))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def real_file():
    """The path of a publisher's file, relative to the data folder. Skips the test without it."""
    folder = data_dir()

    def find(name):
        if not (folder / name).is_file():
            pytest.skip(f"needs {folder / name}")
        return (folder / name).resolve()

    return find


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests that write many reports and look at no chart.

    ewnn still draws each chart. Matplotlib's layout and SVG, most of a small run, are left out.
    """
    from matplotlib.figure import Figure

    def draw(chart, *_):
        chart.draw(Figure())
        return ""

    monkeypatch.setattr("ewnn.report.html.render", draw)


@dataclass
class Outcome:
    code: int
    out: str
    error: str
    folder: Path


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """`cli("train", "model=logit")` runs a command in this process, in a new output folder.

    It must succeed, unless `fails=True`. Figure files are left out and the console is the full
    one, unless asked otherwise.
    """
    monkeypatch.chdir(tmp_path)
    folders = (tmp_path / f"out{number}" for number in range(1000))

    def run(command, *arguments, fails=False, folder=None):
        folder = folder or next(folders)
        mode = "sweep" if "-m" in arguments else "run"
        usual = {"report.console": "full"}
        if command != "data":
            usual |= {f"hydra.{mode}.dir": f"'{folder}'", "report.figures": "[]"}
        extra = []
        for key, value in usual.items():
            if not any(str(argument).startswith(key) for argument in arguments):
                extra.append(f"{key}={value}")
        code, message = 0, ""
        try:
            main([command, *map(str, arguments), *extra])
        except SystemExit as stop:
            code, message = (1, stop.code) if isinstance(stop.code, str) else (stop.code or 0, "")
        out, error = capsys.readouterr()
        assert bool(code) == fails, f"exit {code}: {message}\n{error}\n{out}"
        assert "Traceback" not in error
        record = provenance_of(Path(folder))
        for name in record["outputs"] if "checksums" in record else ():
            known = any(fnmatch(name, own) for own in ("logs", *outputs_of(record["command"])))
            assert known, f"Add {name} to the outputs of {record['command']} in runs/outputs.py."
        return Outcome(code, out, error + message, folder)

    return run


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    """`publisher(answer)` serves on loopback and returns its address.

    `answer(path)` gives bytes, or (status, bytes), or (status, bytes, headers). The data folder
    becomes an empty one and downloads are allowed, so every source must be given this address.
    """
    servers = []

    def serve(answer):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                reply = answer(self.path)
                status, body, *extra = reply if isinstance(reply, tuple) else (200, reply)
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | dict(*extra)).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path / "downloads"))
        monkeypatch.setenv("EWNN_OFFLINE", "0")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        return f"http://127.0.0.1:{server.server_port}"

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()
