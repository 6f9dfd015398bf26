"""The spliced panels, from a mirror of invented files and from the publishers' own."""

import io
import re
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.sources import bis, crises, world
from ewnn.environment import data_dir
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency
from tests.data.sources.test_oecd import oecd_api
from tests.data.sources.test_worldbank import world_bank_api
from tests.data.sources.waits import waits  # noqa: F401


def workbook(sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, lines in sheets.items():
            pd.DataFrame(lines).to_excel(writer, sheet_name=name, header=False, index=False)
    return file.getvalue()


def bis_archive(flow):
    """Every series rises by one a period from 1990. The last year is half over."""
    parts = [f"{month:02}" for month in range(1, 13)] if "CPI" in flow else ["Q1", "Q2", "Q3", "Q4"]
    periods = [f"{year}-{part}" for year in range(1990, 2002) for part in parts][: -len(parts) // 2]
    lines = [
        [f"{key[0]}:{area}{key[1:]}", *range(100, 100 + len(periods))]
        for key in bis._SERIES[flow].values()
        for area in ("FI", "SA", "XM")
    ]
    table, archive = pd.DataFrame(lines, columns=["Series", *periods]), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr(f"{flow}_csv_col.csv", table.to_csv(index=False))
    return archive.getvalue()


def macrohistory():
    """Loans rise by two points of GDP a year, and Finland has crises in 1931 and 1975."""
    steady = ["gdp", "cpi", "thh", "tbus", "hpnom", "stocks", "ca", "ltrate", "stir"]
    lines = [
        [year, iso, int(iso == "FIN" and year in (1931, 1975)), 2 * (year - 1900), *[100] * 9]
        for iso in ("DEU", "FIN")
        for year in range(1925, 1980)
    ]
    return workbook({"Data": [["year", "iso", "crisisJST", "tloans", *steady], *lines]})


NEWEST_LIST = crises.FILES["laeven_valencia_2026"].name
OUTCOMES = [["Country", "Start", "End"], ["Finland", 1991, 1995], ["Ukraine", 1998, 1999]]
SURVEY = {
    "Crisis Years": [["Country", "Year"], ["Finland", 1991], ["Namibia", None], ["Ukraine", 1998]],
    "Crisis Resolution and Outcomes": OUTCOMES,
    "Additional Details-Bk Crises": [
        ["Country name", "Finland"],
        ["Banking crisis start date", "1991-09"],
    ],
}


@cache
def mirror(path):
    if path.startswith("/v2/"):
        return world_bank_api(path)
    if path.startswith("/public/"):
        return oecd_api(path)
    if path.endswith(".zip"):
        return bis_archive(path[1:].removesuffix("_csv_col.zip"))
    if path == "/JSTdatasetR6.xlsx":
        return macrohistory()
    return workbook(SURVEY) if path == "/41308_2020_107_MOESM1_ESM.xlsx" else (404, b"")


def of(panel, country, name):
    return pd.Series(panel.series[name][list(panel.entities).index(country)], panel.periods)


def starts(panel):
    events = panel.events
    return list(zip(panel.entities[events["entity"]], events["start"], strict=True))


def test_an_empty_folder_fills_itself_and_changes_are_spliced(publisher):
    panel = world.load(url=publisher(mirror))
    assert list(panel.names) == ["Finland", "Saudi Arabia"]
    credit = of(panel, "FIN", "bank_credit_change").dropna()
    assert credit.round(9).to_dict() == {
        **dict.fromkeys([*range(1928, 1939), *range(1951, 1970)], 6),  # JST, without the war
        **dict.fromkeys(range(1983, 1993), 1.5),  # the World Bank
        **dict.fromkeys(range(1993, 2001), 12),  # the BIS, without the unfinished year
    }
    spans = panel.origins.query("entity == 'FIN' and series == 'bank_credit_change'")
    assert list(spans["source"]) == ["JST", "JST", "World Bank", "BIS"]
    real = 1.5**3 / (1.29 * 1.295 * 1.30)
    assert_allclose(of(panel, "FIN", "share_price_growth")[2000], 100 * (real - 1))
    assert_allclose(of(panel, "SAU", "inflation")[1993], 100 * (141.5 / 129.5 - 1))

    assert starts(panel) == [("FIN", 1931), ("FIN", 1991)]  # JST's of 1975 is not in the list
    assert panel.periods[panel.recorded[0]][[0, -1]].tolist() == [1928, 2017]
    assert not panel.recorded[1].any()
    assert "ends in 2017" in " ".join(panel.source.notes)
    assert "leaves out Saudi Arabia" in panel.source.notes[0]


def test_the_newer_list_extends_the_record_of_every_surveyed_country(publisher):
    url = publisher(mirror)
    data_dir().mkdir()
    newer = {"Crisis Resolution and Outcomes": [*OUTCOMES, ["Ukraine 6/", 2022, "…"]]}
    (data_dir() / NEWEST_LIST).write_bytes(workbook(newer))
    panel = world.load("all", url=url)
    assert dict(zip(panel.entities, panel.cohorts, strict=True)) == {
        "FIN": "BIS countries",
        "NAM": "Added countries",
        "SAU": "BIS countries",
        "UKR": "Added countries",
    }
    assert panel.recorded[:, -1].tolist() == [True, True, False, True]  # Namibia had no crisis
    assert panel.events.iloc[-1].tolist() == [3, 2022, 2025]
    assert "ends in 2017" not in " ".join(panel.source.notes)
    assert world.load(crises="laeven_valencia_2020", url=url).periods[-1] == 2017


def test_a_year_of_history_is_known_from_its_last_quarter(publisher):
    panel = world.load_quarterly("laeven_valencia_2020", publisher(mirror))
    credit, label = of(panel, "FIN", "bank_credit_change").dropna(), panel.frequency.label
    assert [label(credit.index[0]), label(credit.index[-1])] == ["1928Q4", "2001Q2"]
    assert label(credit.loc[: 4 * 1950].index[-1]) == "1939Q3"
    assert [label(start) for _, start in starts(panel)] == ["1931Q3", "1991Q3"]


def test_credit_changes_are_capped_at_the_change_in_real_credit(publisher):
    """Credit and prices are both linear in time, so that real credit is known in closed form."""
    panel = world.load(url=publisher(mirror))
    plain, capped = (of(panel, "FIN", f"{kind}bank_credit_change") for kind in ("", "capped_"))

    def real_credit(year):
        return (103 + 4 * (year - 1990)) / (105.5 + 12 * (year - 1990))

    cap = 143 * (1 - real_credit(1997) / real_credit(2000))
    assert cap < 0 < plain[2000]
    assert_allclose(capped[2000], cap)
    assert_allclose(capped.loc[:1992], plain.loc[:1992])  # JST's and the World Bank's


QUICK = ("data=world", "validation=in_sample", "horizon=1", "window=1", "evaluation.resamples=100")


@pytest.mark.parametrize(
    ("refused", "file", "lacking"),
    [
        ("/public/", "oecd_interest_rates.csv", "slope"),
        ("/v2/", "wdi.csv", "current_account"),
        ("WS_SPP|WS_LONG_CPI", "WS_LONG_CPI_csv_col.csv", "house_price_growth"),
        ("JSTdataset", "JSTdatasetR6.xlsx", None),
    ],
)
@pytest.mark.usefixtures("no_pictures")
def test_a_run_goes_on_without_an_optional_publisher(cli, publisher, refused, file, lacking):
    url = publisher(lambda path: (403, b"") if re.search(refused, path) else mirror(path))
    run = cli("train", *QUICK, f"data.url={url}")
    latest = pd.read_csv(run.folder / "latest.csv").set_index("entity")
    assert latest["probability"].between(0, 1).tolist() == [True, True]
    assert lacking is None or lacking in latest.loc["FIN", "missing"]
    report = (run.folder / "report.html").read_text("utf-8")
    provenance = (run.folder / "provenance.json").read_text("utf-8")
    for text in (" ".join(run.out.split()), report, provenance):
        assert f"({file}). Run " in text
        assert "ewnn data fetch=world" in text
    assert "the server answered 403" in report


def test_only_the_files_of_the_chosen_features_are_fetched(cli, publisher):
    asked = []
    url = publisher(lambda path: asked.append(path) or mirror(path))
    cli("train", *QUICK, f"data.url={url}", "data.features=[bank_credit_change,slope]")
    assert [path for path in asked if "IRLT" in path]
    assert not [path for path in asked if any(part in path for part in ("SHARE", "SPP", "CPI_"))]


def test_any_one_list_of_crises_will_do(publisher):
    url = publisher(lambda path: (403, b"") if "MOESM1" in path else mirror(path))
    data_dir().mkdir()
    (data_dir() / NEWEST_LIST).write_bytes(workbook({"Crisis Resolution and Outcomes": OUTCOMES}))
    panel = world.load(url=url)
    assert starts(panel) == [("FIN", 1931), ("FIN", 1991)]
    assert "never had a crisis" in panel.source.warnings[0]


def test_all_missing_files_are_named_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path))
    with pytest.raises(EwnnError, match=r"data\.countries=oecd is not known"):
        world.load("oecd")
    with pytest.raises(UnavailableError) as error:
        world.load()
    assert all(file.name in str(error.value) for file in world.FILES)


def test_the_published_lists_have_the_papers_counts(real_file):
    for name, count in (("laeven_valencia_2020", 151), ("laeven_valencia_2026", 164)):
        real_file(crises.FILES[name].name)
        listed = crises.load(name, Frequency.ANNUAL)
        assert (len(listed.events), len(listed.coverage)) == (count, 164)
    assert np.isin(["NZL", "UKR"], listed.coverage["entity"]).all()
