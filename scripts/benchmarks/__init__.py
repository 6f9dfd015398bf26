"""Each module here has `measurements(folder)`, which yields Measurements; `folder` is scratch."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]


class Measurement(NamedTuple):
    title: str
    seconds: float
    gigabytes: float | None = None  # peak resident memory of a whole process
    note: str = ""


def timed(title: str, work: Callable[[], object]) -> Measurement:
    """A call in this process."""
    started = time.perf_counter()
    work()
    return Measurement(title, time.perf_counter() - started)


def python(title: str, *arguments: object) -> Measurement:
    """A fresh interpreter from start to exit. `note` is the last line that it printed."""
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read().strip()
    if process.returncode:
        sys.exit(f"{title} failed:\n{output}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measurement(title, seconds, peak / 1e9, output.rpartition("\n")[2])


def command(title: str, folder: Path, *arguments: object) -> Measurement:
    """An ewnn command as a whole process, with its output in a new folder under `folder`."""
    output = tempfile.mkdtemp(dir=folder)
    mode = "sweep" if "-m" in arguments else "run"
    where = (f"hydra.{mode}.dir={output}", f"checkpoint.dir={output}/.checkpoints")
    return python(title, "-m", "ewnn", *arguments, *where)._replace(note="")
