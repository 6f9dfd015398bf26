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

ROOT = Path(__file__).resolve().parents[2]


class Measurement(NamedTuple):
    """A line of a table."""

    title: str
    seconds: float
    gigabytes: float | None = None  # peak resident memory of a whole process
    note: str = ""

    def against(self, other: "Measurement | None", name: str) -> "Measurement":
        """With the ratio of its time to another's."""
        if other is None:
            return self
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


@dataclass(frozen=True)
class Bench:
    """What the parts share."""

    folder: Path  # scratch
    repeats: int
    yardstick: Path | None

    def command(self, title: str, *arguments: object) -> Measurement:
        """An ewnn command as a whole process."""
        output = tempfile.mkdtemp(dir=self.folder)
        where = (f"hydra.run.dir={output}", f"checkpoint.dir={output}/.checkpoints")
        return python(title, "-m", "ewnn", *arguments, *where)._replace(note="")

    def best(self, *runs: Callable[[], Measurement | None]) -> list[Measurement]:
        """Each run's quickest. They take turns, so that a slow spell falls on all of them."""
        rounds = [filter(None, [run() for run in runs]) for _ in range(self.repeats)]
        return [min(own, key=lambda line: line.seconds) for own in zip(*rounds, strict=True)]

    def in_c(self) -> Measurement | None:
        """The seconds for one network in C, if there is a yardstick."""
        if self.yardstick is None:
            return None
        title = "One network in hand-vectorised C"
        return Measurement(title, float(python(title, self.yardstick.resolve()).note))
