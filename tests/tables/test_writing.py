import csv

import numpy as np
import pandas as pd
import pytest

from ewnn.tables.writing import plain, unguarded, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-x", "@A1", " =1", "\t1", "'=1", "O'Brien", 'a,"b"\n']
)
def test_text_is_never_a_formula_and_reads_back(text, tmp_path):
    write_csv(pd.DataFrame({text: [text], "number": [-1.5]}), tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        (header, _), (cell, number) = csv.reader(file)
    assert cell.lstrip(" ")[0] not in "=+-@\t"
    assert (unguarded(header), unguarded(cell), number) == (text, text, "-1.5")


def test_json_has_no_nan():
    assert plain({"a": (float("nan"), float("inf"), 1.0)}) == {"a": [None, None, 1.0]}


def test_a_table_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"number": rng.standard_normal(60_000) * 10.0 ** rng.integers(-30, 30, 60_000)}
    )
    table = table.assign(whole=table.index, text="é", flag=table.index % 2 == 0)
    table.loc[3, ["number", "text"]] = None
    write_csv(table, tmp_path / "table.csv")
    found = pd.read_csv(tmp_path / "table.csv", engine="pyarrow")
    pd.testing.assert_frame_equal(found, table.astype({"flag": int}), check_exact=True)


def test_text_is_quoted_only_where_some_of_it_must_be(tmp_path):
    table = pd.DataFrame({"bank": ["A", None], "day": pd.to_datetime(["2020-01-31", None])})
    for rows, lines in ((2, "A,2020-01-31\n,\n"), (0, "")):
        write_csv(table[:rows], tmp_path / "table.csv")
        assert (tmp_path / "table.csv").read_text() == "bank,day\n" + lines
