"""`ewnn interbank` on its simulated default, and on over a million loans read from CSV files."""

from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import Measurement, command, python

# In another process: one that is started from here inherits this one's peak memory.
_WRITE = """
import sys
from ewnn.interbank import Simulation
tables = Simulation(banks=300, days=1300, lenders=3).tables()
for name in sys.argv[2:]:
    getattr(tables, name).path.to_csv(f"{sys.argv[1]}/{name}.csv", index=False)
print(f"{len(tables.loans.path):,} loans")
"""
_TABLES = ("loans", "market", "cds", "banks", "events")


def measurements(folder: Path) -> Iterator[Measurement]:
    yield command("ewnn interbank, simulated", folder, "interbank")
    size = python("Writing the tables", "-c", _WRITE, folder, *_TABLES).note
    paths = [f"{name}.path={folder / name}.csv" for name in _TABLES]
    title = "ewnn interbank, five CSV files, 300 banks, 5 years"
    yield command(title, folder, "interbank", *paths)._replace(note=size)
    more = ("premium.effects=[pair]", "premium.clusters=[borrower,day]")
    title = "The same with pair effects and two-way clusters"
    yield command(title, folder, "interbank", *paths, *more)._replace(note=size)
