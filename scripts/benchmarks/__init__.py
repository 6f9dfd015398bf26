"""Each module here is one part of the benchmark, and has `measurements(bench)`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[2]


class Measurement(NamedTuple):
    """A line of a table."""

    title: str
    seconds: float
    gigabytes: float | None = None  # peak resident memory of a whole process
    note: str = ""

    def against(self, other: "Measurement", name: str) -> "Measurement":
        """With the ratio of its time to another's."""
        return self._replace(note=f"{self.seconds / other.seconds:.2f} times {name}")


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


def on_one_core(title: str, work: Callable[[], object]) -> Measurement:
    """The processor's seconds, of this process and of those that it starts, with one thread."""
    with patch.dict(os.environ, OMP_NUM_THREADS="1"), threadpool_limits(1):
        started = sum(os.times()[:4])
        work()
        return Measurement(title, sum(os.times()[:4]) - started)


@dataclass(frozen=True)
class Bench:
    """What the parts share."""

    folder: Path  # scratch
    repeats: int

    def command(self, title: str, *arguments: object, output: Path | None = None) -> Measurement:
        """An ewnn command as a whole process."""
        output = output or Path(tempfile.mkdtemp(dir=self.folder))
        where = (f"hydra.run.dir={output}", f"checkpoint.dir={output}/.checkpoints")
        return python(title, "-m", "ewnn", *arguments, *where)._replace(note="")

    def best(self, *runs: Callable[[], Measurement]) -> list[Measurement]:
        """Each run's quickest. They take turns, so that a slow spell falls on all of them."""
        rounds = [[run() for run in runs] for _ in range(self.repeats)]
        return [min(own, key=lambda line: line.seconds) for own in zip(*rounds, strict=True)]
