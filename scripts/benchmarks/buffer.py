"""`ewnn screen` and `ewnn cycle` on the BIS's files, as whole processes."""

import json
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import Measurement, command


def measurements(folder: Path) -> Iterator[Measurement]:
    yield _screen("screen, indicators only", folder / "single", "screen.max_size=0")
    yield _screen("screen", folder / "default")
    yield _screen("screen, 23 candidates", folder / "wide", "screen.candidates=23")
    yield _screen("screen, scobit", folder / "scobit", "screen.link=scobit")
    yield command("cycle", folder, "cycle", "data=bis")
    yield command("train, data=bis, LSTM", folder, "train", "data=bis")


def _screen(title: str, folder: Path, *arguments: str) -> Measurement:
    folder.mkdir()
    measured = command(title, folder, "screen", "data=bis", *arguments)
    summary = json.loads(next(folder.glob("*/summary.json")).read_bytes())
    note = f"{summary['indicators']} indicators"
    if summary["winner"]:
        note += f"; {summary['winner']['combinations']:,} combinations, again in every fold"
    return measured._replace(note=note)
