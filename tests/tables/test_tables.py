from pathlib import PureWindowsPath

import pandas as pd
import pytest

from ewnn.errors import EwnnError
from ewnn.tables import find_column, read_table
from ewnn.tables.formats import files
from ewnn.tables.layouts.framing import read_contents


@pytest.fixture
def file(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "t.csv"

    return save


def test_rows_keep_the_numbers_that_a_spreadsheet_shows(file):
    table = read_table(file('A title\n\nid,year,note\n007,2001,"two\nlines"\n\nNA,2002,\n'))
    assert table.to_dict("index") == {
        4: {"id": "007", "year": "2001", "note": "two\nlines"},
        6: {"id": "NA", "year": "2002", "note": ""},
    }


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Société Générale"),
        ("cp850", "DEPÓSITOS"),
        ("cp1250", "Česká spořitelna"),
        ("cp1251", "Приватбанк"),
        ("cp932", "みずほ銀行"),
    ],
)
def test_a_code_page_is_never_guessed(encoding, name, file):
    path = file(f"bank,x\nPlain,1\n{name},2\n".encode(encoding))
    with pytest.raises(EwnnError, match="row 3: this is not utf-8 text.*data.encoding=cp1252"):
        read_table(path)
    assert read_table(path, encoding=encoding)["bank"].tolist() == ["Plain", name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_goes_before_the_setting(encoding, file):
    path = file("\ufeffbank,x\nCrédit,1\n".encode(encoding))
    assert read_table(path, encoding="cp1252").to_dict("list") == {"bank": ["Crédit"], "x": ["1"]}


def test_mixed_encodings_are_refused(file):
    with pytest.raises(EwnnError, match="row 4: this is not utf-8"):
        read_table(file("a,b\nCôte,1\nCôte,2\n".encode() + "Côte,3\n".encode("cp1252")))


def test_one_short_row_is_a_fault_and_many_are_a_habit(file):
    with pytest.raises(EwnnError, match="row 3, has 2 cells, but the header has 3"):
        read_table(file("a,year,x\nA,2001,1\nA,2002\nA,2003,3\n"))
    contents = read_contents(file("a,year,x\nA,2001,1\nA,2002\nA,2003\nA,2004\nA,2005,5\nA,2006,6"))
    assert contents.table["x"].tolist() == ["1", "", "", "", "5", "6"]
    assert "from row 3" in contents.notes[0]


def test_neither_of_two_columns_of_one_name_is_taken_for_it(file):
    table = read_table(file("id,gap,gap\nA,1,2\n"))
    assert list(table) == ["id", "gap column B", "gap column C"]
    with pytest.raises(EwnnError, match="Did you mean|Choose from"):
        find_column(table, "gap", "data.weight", "t.csv")


def test_an_exact_header_wins():
    table = pd.DataFrame(columns=["TIME", "Time", "Unit Code"])
    assert [find_column(table, name, "k", "t") for name in ("Time", "unit_code")] == [
        "Time",
        "Unit Code",
    ]
    with pytest.raises(EwnnError, match="several columns like 'time'"):
        find_column(table, "time", "k", "t")


def test_a_missing_file_gets_its_neighbours_suggested(file):
    with pytest.raises(EwnnError, match="no file .*tt.csv. Did you mean 't.csv'"):
        read_table(file("a,b\n1,2").with_name("tt.csv"))


def test_files_on_two_drives_keep_their_whole_paths_as_titles():
    paths = [r"C:\old\a.csv", r"D:\new\a.csv"]
    assert files._titles([*map(PureWindowsPath, paths)]) == paths
