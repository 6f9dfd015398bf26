import re

import pytest

from ewnn.composition import options
from ewnn.data.downloads.inventory import DATA_SETS
from ewnn.environment import data_dir

OLD = b"DATE,CLOSE\n01/03/2000,10\n04/03/2000,30\n07/03/2000,40\n"
NEW = OLD + b"10/03/2000,50\n"


def test_every_data_set_with_files_is_listed(cli, monkeypatch, tmp_path):
    assert {*options("data")} - {*DATA_SETS} == {"auto", "demo", "demo_banks", "file"}
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path))
    (tmp_path / "wdi.csv").write_text("<html>")
    listing = cli("data").out
    assert re.search(r"jst +JSTdatasetR3.xlsx +missing", listing)
    assert re.search(r"wdi.csv \* +damaged", listing)
    assert re.search(r"FDIC +public domain", listing)
    assert [path.name for path in tmp_path.iterdir()] == ["wdi.csv"]


def test_the_newest_period_comes_from_the_content(cli, real_file):
    real_file("JSTdatasetR3.xlsx")
    assert re.search(r"JSTdatasetR3.xlsx +2016 ", cli("data", "data=jst").out)


def test_fetch_downloads_and_then_refreshes(cli, publisher):
    answers = [OLD, NEW]
    url = publisher(lambda path: answers.pop(0))
    assert "2000Q2" in cli("data", "fetch=vix", f"url={url}").out
    assert "2000Q3" in cli("data", "fetch=vix", f"url={url}").out
    assert [path.read_bytes() for path in data_dir().iterdir()] == [NEW]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((404, b""), "answered 404"),
        (b"<html>Sign in</html>", "not the expected file"),
        (b"", "not the expected file"),
        (b"DATE,CLOSE\n01/03/2000,10\n", "not the expected file"),
        (OLD, "ends in 2000Q2, and the file on disk in 2000Q3"),
    ],
)
def test_a_refresh_keeps_the_old_file_unless_the_new_one_is_sound(cli, publisher, answer, cause):
    answers = [NEW, answer]
    url = publisher(lambda path: answers.pop(0))
    cli("data", "fetch=vix", f"url={url}")
    assert cause in cli("data", "fetch=vix", f"url={url}", fails=True).error
    assert [path.read_bytes() for path in data_dir().iterdir()] == [NEW]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("fetch=fdix", "fdic"),
        ("fetch=demo", "nothing to download"),
        ("fdic", "takes fetch=NAME"),
        ("hydra.run.dir=here", "not hydra.run.dir=here"),
        ("report.figures=[pdf]", "takes fetch=NAME"),
        ("fetch=[vix", "takes fetch=NAME"),
        ("fetch=vix", "EWNN_OFFLINE"),
    ],
)
def test_what_cannot_be_fetched_is_explained(cli, argument, message):
    assert message in cli("data", argument, fails=True).error


def test_fetch_takes_the_worlds_files_and_names_each_that_it_cannot_get(cli, real_file, publisher):
    history = real_file("JSTdatasetR6.xlsx").read_bytes()
    url = publisher(lambda path: history if path == "/JSTdatasetR6.xlsx" else (404, b""))
    outcome = cli("data", "fetch=world", f"url={url}", fails=True)
    assert re.search(r"JSTdatasetR6.xlsx \* +2020 ", outcome.out)
    for name in ("WS_TC_csv_col.csv", "MOESM1_ESM.xlsx"):
        assert f"{name} could not be downloaded" in outcome.error
    for name in ("wdi.csv", "oecd_share_prices.csv"):  # a run can do without these
        assert f"{name} could not be downloaded" in " ".join(outcome.out.split())
