"""A user's table of a million rows, from the file to its windows, and files past the limits."""

import gzip
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.data.sample import build_sample
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables.limits import MAX_BYTES, MAX_ROWS
from scripts.benchmarks import Bench, Measurement, python

_BANKS, _QUARTERS, _FEATURES = 10_000, 100, 10
_READ = {
    "plain.parquet": f"Read and window 1,000,000 rows of {_FEATURES} features, as Parquet",
    "plain.csv": "The same as CSV",
    "awkward.csv": "The same unsorted, in UTF-16, with decimal commas and a title",
}
_REFUSED = {
    "large.csv.gz": "Refuse a gzip file that unpacks to twice the limit",
    "long.csv": "Refuse a CSV with twice the limit of rows",
}


def measurements(bench: Bench) -> Iterator[Measurement]:
    """Whole processes."""
    folder = bench.folder
    # Written by another process, since children start with their parent's peak memory.
    python("Write the files", "-m", __name__, folder)
    runs = (partial(python, title, "-m", __name__, folder / name) for name, title in _READ.items())
    parquet, *texts = bench.best(*runs)
    if any(text.note != parquet.note for text in texts):
        sys.exit("The CSV files gave other windows than the Parquet file.")
    yield parquet
    yield from (text.against(parquet, "Parquet") for text in texts)
    for name, title in _REFUSED.items():
        yield python(title, "-m", __name__, folder / name)


def _write(folder: Path) -> None:
    table = _table()
    table.to_csv(folder / "plain.csv", index=False)
    table.to_parquet(folder / "plain.parquet")
    text = table.sample(frac=1, random_state=0).to_csv(
        index=False, sep=";", decimal=",", na_rep="n.a."
    )
    (folder / "awkward.csv").write_text(f"Bank panel\n\n{text}\nSource: simulated\n", "utf-16")
    row = b"A,2007,1\n"
    member = gzip.compress(row * 2**21)
    (folder / "large.csv.gz").write_bytes(member * (2 * MAX_BYTES // (len(row) * 2**21)))
    (folder / "long.csv").write_bytes(b"bank,year,x\n" + row * 2 * MAX_ROWS)


def _table() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), _BANKS * _QUARTERS
    quarters = pd.period_range("2000Q1", periods=_QUARTERS, freq="Q").strftime("%Y-%m-%d")
    values = rng.standard_normal((rows, _FEATURES)).round(4)
    values[rng.random(values.shape) < 0.001] = np.nan
    keys = {
        "bank": np.repeat([f"{number:06}" for number in range(_BANKS)], _QUARTERS),
        "date": np.tile(quarters, _BANKS),
        "failure": (rng.random(rows) < 0.001).astype(int),
    }
    return pd.DataFrame(keys | {f"x{place}": column for place, column in enumerate(values.T)})


def _read_and_window(path: Path) -> str:
    try:
        raw = load(path)
    except EwnnError as error:
        if "past the limit" not in str(error):
            raise
        return "refused"
    features = FeatureSet.declared([*raw.series, *raw.unreadable])
    sample = build_sample(raw, features, horizon=[1, 8], window=5)
    return f"{len(sample.windows(np.arange(len(sample)))):,} windows"


if __name__ == "__main__":
    target = Path(sys.argv[1])
    if target.is_dir():
        _write(target)
    else:
        print(_read_and_window(target))
