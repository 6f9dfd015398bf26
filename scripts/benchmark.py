"""Measure speed and memory: `python -m scripts.benchmark [NAME ...]`. Use an idle machine."""

import argparse
import pkgutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from scripts import benchmarks


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(known)}; all by default")
    names = parser.parse_args().names or known
    for name in set(names) - set(known):
        parser.error(f"there is no benchmark {name!r}")
    if len(names) > 1:  # a child's peak memory starts at its parent's, so each gets a fresh one
        for name in names:
            subprocess.run([sys.executable, "-m", "scripts.benchmark", name], check=True)
        return
    (name,) = names
    print(f"\n| {name} | Seconds | Peak GB | |\n|---|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for line in import_module(f"scripts.benchmarks.{name}").measurements(Path(folder)):
            memory = "" if line.gigabytes is None else f"{line.gigabytes:.2f}"
            print(f"| {line.title} | {line.seconds:.1f} | {memory} | {line.note} |", flush=True)


if __name__ == "__main__":
    main()
