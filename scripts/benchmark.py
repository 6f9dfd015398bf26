"""Measure speed and memory, and write the tables of docs/benchmarks.md. Use an idle machine."""

import argparse
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import pandas as pd

from scripts.benchmarks import ROOT, Bench, Measurement
from scripts.results import as_markdown

PARTS = (
    "networks",
    "compiling",
    "commands",
    "classifier",
    "banks",
    "fans",
    "growth",
    "reading",
    "tools",
)
PAGE = ROOT / "docs" / "benchmarks.md"


def table(lines: list[Measurement]) -> str:
    """The measurements as Markdown, without the columns that none of them has."""
    frame = pd.DataFrame(
        {
            "Measured": line.title,
            "Seconds": format(line.seconds, ".1f" if line.seconds >= 1 else ".3g"),
            "Peak GB": "" if line.gigabytes is None else f"{line.gigabytes:.2f}",
            "Result": line.note,
        }
        for line in lines
    )
    return as_markdown(frame.loc[:, (frame != "").any()])


def fill(page: Path, part: str, text: str) -> None:
    """Put the text between `<!-- benchmark: PART -->` and `<!-- end -->`."""
    place = re.compile(f"(<!-- benchmark: {part} -->\n).*?(<!-- end -->)", re.DOTALL)
    filled = place.sub(lambda found: found[1] + text + found[2], page.read_text("utf-8"))
    page.write_text(filled, "utf-8")


def main() -> None:
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="short runs take the best of these")
    given = parser.parse_args()
    if unknown := sorted(set(given.parts) - set(PARTS)):
        parser.error(f"there is no part {unknown[0]!r}")
    if len(given.parts) != 1:  # a child's peak memory starts at its parent's, so each starts afresh
        options = [word for word in sys.argv[1:] if word not in PARTS]
        for part in given.parts or PARTS:
            subprocess.run([sys.executable, "-m", "scripts.benchmark", part, *options], check=True)
        return
    (part,) = given.parts
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), max(1, given.repeats))
        lines = list(import_module(f"scripts.benchmarks.{part}").measurements(bench))
    if lines:
        print(table(lines), flush=True)
        fill(PAGE, part, table(lines))


if __name__ == "__main__":
    main()
