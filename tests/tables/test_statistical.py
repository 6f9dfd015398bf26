"""The files of R, SAS and SPSS, and other binary files."""

import gzip
import pickle
import struct
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewnn.errors import EwnnError
from ewnn.tables import limits, read_table
from tests.data.sources.layouts import read, values, written

pyreadstat, rdata = pytest.importorskip("pyreadstat"), pytest.importorskip("rdata")

DAYS = [date(2001, 3, 31), date(2001, 6, 30)]
TABLE = pd.DataFrame({"country": ["Chad", "Chad", "Peru"], "date": [*DAYS, DAYS[0]]})
TABLE["gap"] = [1.5, 2.5, 3.5]
HELD = {
    ("Chad", "2001Q1", "gap"): 1.5,
    ("Chad", "2001Q2", "gap"): 2.5,
    ("Peru", "2001Q1", "gap"): 3.5,
}


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_text(text):
    return ints(0x40009, len(text)) + text.encode()


def r_pairs(items):
    return b"".join(ints(0x402, 1) + r_text(name) + item for name, item in items.items()) + ints(
        254
    )


def r_vector(items, **attributes):
    """As "Serialization Formats" in R Internals has it, so that rdata did not write it too."""
    if isinstance(items[0], bytes):
        kind, body = 19, b"".join(items)
    elif isinstance(items[0], str):
        kind, body = 16, b"".join(map(r_text, items))
    else:
        kind, body = (
            (13, ints(*items))
            if isinstance(items[0], int)
            else (14, np.array(items, ">f8").tobytes())
        )
    named = {
        name.rstrip("_"): item if isinstance(item, bytes) else r_vector(item)
        for name, item in attributes.items()
    }
    flags = kind | 0x100 * ("class" in named) | 0x200 * bool(named)
    return ints(flags, len(items)) + body + (r_pairs(named) if named else b"")


def r_frame(**changed):
    columns = {
        "country": r_vector([1, 1, 2], levels=["Chad", "Peru"], class_=["factor"]),
        "date": r_vector([11412.0, 11503.0, 11412.0], class_=["Date"]),
        "gap": r_vector([1.5, 2.5, 3.5]),
    } | changed
    rows = {"row.names": [-(2**31), -3]}
    return r_vector([*columns.values()], names=[*columns], class_=["tbl_df", "data.frame"], **rows)


def r_file(folder, item):
    """A dictionary is a workspace."""
    content = b"X\n" + ints(2, 0x40300, 0x20300)
    content = b"RDX2\n" + content + r_pairs(item) if isinstance(item, dict) else content + item
    return written(folder / "panel", gzip.compress(content))


def labelled(codes, labels, **more):
    names = r_vector([*labels.values()], names=[*labels])
    return r_vector(codes, labels=names, class_=["haven_labelled", "double"], **more)


R_COLUMNS = {
    "factor and Date": {},
    "value labels": {"country": labelled([4.0, 4.0, 9.0], {"Chad": 4.0, "Peru": 9.0})},
    "yearqtr": {"date": r_vector([2001.0, 2001.25, 2001.0], class_=["yearqtr"])},
    "midnight in Tokyo": {  # 1 January and 1 April there, but the quarters before in Greenwich
        "date": r_vector(
            [978274800.0, 986050800.0, 978274800.0], class_=["POSIXct"], tzone=["Asia/Tokyo"]
        )
    },
    "scaled": {"gap": r_vector([1.5, 2.5, 3.5], dim=[3, 1])},
    "a list": {"notes": r_vector([r_vector([1.0, 2.0])] * 3)},
    "SPSS's missing values": {"x": labelled([-9.0] * 3, {"refused": -9.0}, na_values=[-9.0])},
}


@pytest.mark.parametrize("kind", R_COLUMNS)
def test_the_columns_of_r(kind, tmp_path):
    assert values(read(r_file(tmp_path, r_frame(**R_COLUMNS[kind])))) == HELD


def test_a_workspace_gives_its_data_frames_and_its_functions_are_passed_over(tmp_path):
    function = ints(0x403, 253, 254) + r_vector(["a body"])
    assert values(read(r_file(tmp_path, {"f": function, "panel": r_frame()}))) == HELD
    path = r_file(tmp_path, {"old": r_frame(gap=r_vector([0.5] * 3)), "new": r_frame()})
    with pytest.raises(EwnnError, match="holds old, new. Choose one with data.sheet"):
        read(path)
    assert values(read(path, sheet="new")) == HELD
    with pytest.raises(EwnnError, match="holds no data frame"):
        read(r_file(tmp_path, function))


def test_a_few_bytes_of_r_cannot_ask_for_any_memory(tmp_path):
    kind = [ints(1) + r_text("compact_intseq"), ints(1) + r_text("base"), r_vector([13])]
    about = b"".join(ints(2) + item for item in kind) + ints(254)
    sequence = ints(238) + about + r_vector([2e7, 1.0, 1.0]) + ints(254)
    with pytest.raises(EwnnError, match="20,000,000 rows.*past the limit"):
        read(r_file(tmp_path, r_frame(gap=sequence)))


WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, path: rdata.write_rds(
        path, table.astype({"date": str}).astype({"date": object, "country": object})
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_content_tells_the_format_and_the_limits_hold(kind, tmp_path, monkeypatch):
    WRITERS[kind](TABLE, path := tmp_path / "panel.dat")
    assert values(read(path)) == HELD
    with pytest.raises(EwnnError, match="cut short"):
        read(written(tmp_path / "cut.dat", path.read_bytes()[:100]))
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(EwnnError, match="past the limit of 2 rows"):
        read(path)


def test_value_labels_stand_for_codes_but_not_for_dummies_or_amounts(tmp_path):
    table = TABLE.assign(country=[1, 1, 2], crisis=[0, 1, 0])
    labels = {
        "country": {1: "Chad", 2: "Peru"},
        "crisis": {0: "calm", 1: "acute"},
        "gap": {1.5: "low"},
    }
    pyreadstat.write_sav(table, tmp_path / "panel.sav", variable_value_labels=labels)
    panel = read(tmp_path / "panel.sav")
    assert values(panel) == HELD
    assert len(panel.events) == 1


def test_the_refusal_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(EwnnError, match="extra `formats`"):
        read(r_file(tmp_path, r_frame()))


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_not_run(protocol, tmp_path):
    class Touching:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(EwnnError):
        read_table(written(tmp_path / "panel.rds", pickle.dumps(Touching(), protocol)))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "head", [b"", b"\x89PNG\r\n\x1a\n", b"\x89HDF\r\n", b"ARROW1\0\0", b"\xff\xfe"]
)
def test_another_binary_file_is_called_that(head, tmp_path):
    content = head + np.random.default_rng(0).bytes(300) + bytes(8) + b"\1"
    with pytest.raises(EwnnError, match="is a binary file"):
        read_table(written(tmp_path / "panel.csv", content))


def many_strings(length, vectors=1, mark=0x40009):
    strings = ints(16, length) + (ints(mark, 1) + b"a") * length
    return ints(19, vectors) + strings * vectors


@pytest.mark.parametrize(
    "item",
    [
        lambda: many_strings(3_000_000),
        lambda: many_strings(1000, vectors=3000),
        lambda: many_strings(3_000_000, mark=9),
        lambda: ints(19, 3_000_000) + ints(254) * 3_000_000,
    ],
)
def test_millions_of_r_strings_are_refused_before_they_are_parsed(item, tmp_path, monkeypatch):
    parsed, make = [], rdata.parser._parser.RObject
    monkeypatch.setattr(rdata.parser._parser, "RObject", lambda **k: parsed.append(1) or make(**k))
    with pytest.raises(EwnnError, match="past the limit of 2,000,000. In R, make factors"):
        read(r_file(tmp_path, item()))
    assert not parsed


@pytest.mark.parametrize("keys", [["year"], ["bank"], ["year", "bank"]])
def test_a_partitioned_folder_of_parquet(keys, tmp_path):
    table = pd.DataFrame({"bank": ["007", "07", "NA"] * 2, "year": np.repeat([2015, 2016], 3)})
    table.assign(x=np.arange(6) ** 0.5).to_parquet(tmp_path / "panel", partition_cols=keys)
    written(tmp_path / "panel" / "_SUCCESS", "")
    panel = read(tmp_path / "panel")
    assert values(panel) == {(b, str(y), "x"): n**0.5 for n, b, y in table.itertuples()}
    assert len(panel.source.files) == len(table[keys].drop_duplicates())


def test_a_column_that_only_later_partitions_have_is_read(tmp_path):
    for year, columns in ((2015, {"x": 1}), (2016, {"x": 1.5, "y": 2.5})):
        (tmp_path / f"year={year}").mkdir()
        pd.DataFrame({"bank": ["A"], **columns}).to_parquet(tmp_path / f"year={year}/0.parquet")
    wanted = {("A", "2015", "x"): 1, ("A", "2016", "x"): 1.5, ("A", "2016", "y"): 2.5}
    assert values(read(tmp_path)) == wanted
