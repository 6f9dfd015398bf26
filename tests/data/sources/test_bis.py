import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.loading import load_panel
from ewnn.data.sources import bis, crises, vix
from ewnn.data.transforms.basic import Calendar
from ewnn.data.transforms.trend import hp_gap
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency

QUARTERLY = Frequency.QUARTERLY
QUARTERS = [f"{year}-Q{quarter}" for year in (2000, 2001) for quarter in (1, 2, 3, 4)]
MONTHS = [f"{year}-{month:02}" for year in (2000, 2001) for month in range(1, 13)]
VIX = b"DATE,OPEN,CLOSE\n01/03/2000,1,10\n03/01/2000,1,20\n04/03/2000,1,30\n07/03/2000,1,40\n"


def test_every_published_gap_is_matched(real_file):
    table = pd.read_csv(real_file("WS_CREDIT_GAP_csv_col.csv"), index_col="Series").sort_index()
    quarters = table.filter(regex=r"^\d{4}-Q")
    ratio, published = (quarters[quarters.index.str.endswith(key)] for key in ("A:A", "A:C"))
    ours = hp_gap(Calendar(QUARTERLY, QUARTERLY.bound(ratio.columns[0], "")), ratio.to_numpy())
    assert published.count().sum() >= 7576  # each release adds some
    assert_allclose(ours, published, rtol=0, atol=0.001)  # and blank in the same places


def bulk_file(flow):
    """Invented values: 1, 2, 3... in Poland and the euro area. Prices stop in November."""
    periods = ["2000", *MONTHS[:-1]] if flow == "WS_LONG_CPI" else QUARTERS
    values = range(0 if flow == "WS_LONG_CPI" else 1, len(periods) + (flow != "WS_LONG_CPI"))
    lines = [
        ["x", f"{key[0]}:{area}{key[1:]}", *values]
        for key in (*bis._SERIES[flow].values(), "Q:other")
        for area in ("PL", "XM")
    ]
    return pd.DataFrame(lines, columns=["TITLE_TS", "Series", *periods]).to_csv(index=False)


def mirror(path):
    name = path.rpartition("/")[2]
    if name == "VIX_History.csv":
        return VIX
    if name == "babecky_crises.csv":
        rows = "".join(
            f"Poland;{quarter};{int(quarter == '2000-Q3')}\n" for quarter in QUARTERS[:4]
        )
        return f"country;period;BANKING CRISIS (AT LEAST ONE)\n{rows}".encode()
    if not name.endswith(".zip"):
        return 404, b""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr(name.replace(".zip", ".csv"), bulk_file(name.removesuffix("_csv_col.zip")))
    return archive.getvalue()


def test_missing_files_are_downloaded_once_and_read(publisher):
    asked = []
    url = publisher(lambda path: asked.append(path) or mirror(path))
    panel = bis.load("babecky", url=url, need_events=True)
    assert list(panel.entities) == ["POL"]
    assert_allclose(panel.series["credit"], [range(1, 9)])
    assert_allclose(panel.series["gdp"], 100)
    assert_allclose(panel.series["cpi"], [[2, 5, 8, 11, 14, 17, 20, np.nan]])
    assert_allclose(panel.series["vix"][0, :3], [15, 30, np.nan])
    assert QUARTERLY.labels(panel.events["start"]).tolist() == ["2000Q3"]
    assert panel.recorded.tolist() == [[True] * 4 + [False] * 4]
    bis.load("babecky", url=url, need_events=True)
    assert len(asked) == len(panel.source.files) == 7
    assert_allclose(vix.load(url).series["vix"], [[15, 30]])


def test_a_file_is_fetched_only_when_a_feature_needs_it(publisher):
    asked = []
    url = publisher(
        lambda path: asked.append(path) or ((403, b"") if "VIX" in path else mirror(path))
    )
    keys = {"url": url, "crises": "babecky", "define": {"fear": "log(vix)"}}
    load_panel(bis.load, keys | {"features": ["growth(gdp)"]})
    assert asked == ["/WS_CREDIT_GAP_csv_col.zip", "/WS_TC_csv_col.zip", "/babecky_crises.csv"]
    with pytest.raises(UnavailableError, match=r"answered 403\. Save .*VIX_History.csv as"):
        load_panel(bis.load, keys | {"features": ["fear"]})


def test_ewnn_data_goes_on_without_an_optional_file(publisher, cli):
    url = publisher(lambda path: (403, b"") if "VIX" in path else mirror(path))
    outcome = cli("data", "fetch=bis", f"url={url}", fails=True)  # the mirror lacks the ESRB's list
    assert outcome.out.count("2001Q4") == 4
    assert "vix-daily.csv could not be downloaded" in outcome.out
    assert outcome.error.partition("Error: ")[2].count("could not be downloaded") == 1


def test_a_wrong_download_is_not_kept(publisher, tmp_path):
    url = publisher(lambda path: mirror(path.replace("WS_TC", "WS_SPP")))
    with pytest.raises(UnavailableError, match="WS_TC_csv_col.csv could not be downloaded"):
        bis.load(url=url)
    assert not (tmp_path / "downloads" / "WS_TC_csv_col.csv").exists()


def test_crises_are_required_only_where_they_are_needed(publisher):
    url = publisher(mirror)
    assert bis.load(url=url).events.empty
    with pytest.raises(UnavailableError, match="esrb"):
        bis.load(url=url, need_events=True)


def test_a_users_list_leaves_other_countries_and_years_unlabelled(publisher, tmp_path):
    url, path = publisher(mirror), tmp_path / "mine.csv"
    path.write_text("country,start,end\nPoland,2000Q2,2000Q3\n")
    panel = bis.load(events={"path": str(path), "last": "2001Q1"}, url=url, need_events=True)
    assert panel.events.to_numpy().tolist() == [[0, 8001, 8002]]
    assert panel.recorded.tolist() == [[True] * 5 + [False] * 3]
    assert "mine.csv" in panel.source.files


def test_every_missing_file_is_named_with_where_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path))
    with pytest.raises(UnavailableError) as caught:
        bis.load("laeven_valencia", need_events=True)
    lines = str(caught.value).splitlines()
    assert len(lines) == 7
    assert "https://data.bis.org/static/bulk/WS_DSR_csv_col.zip" in lines[4]
    assert "by hand. Get it from https://www.imf.org" in lines[6]
    with pytest.raises(EwnnError, match="data.events.path"):
        bis.load("mine.csv")


@pytest.mark.parametrize(
    ("name", "count", "last", "spain"),
    [
        ("esrb", 41, "2019Q4", ["1978Q1", "1985Q3", "2009Q1", "2013Q4"]),
        # These two as in Table 5 of Tölö, Laakkonen and Kalatie, whose Laeven list ends earlier.
        ("laeven_valencia", 151, "2017Q4", ["1977Q1", "1981Q4", "2008Q3", "2012Q4"]),
        ("babecky", 69, "2010Q4", ["1977Q1", "1985Q4", "2008Q1", "2008Q4"]),
    ],
)
def test_published_lists(real_file, name, count, last, spain):
    real_file(crises.FILES[name].name)
    listed = crises.load(name, QUARTERLY)
    spans = listed.events.query("entity == 'ESP'")[["start", "end"]].to_numpy()
    assert QUARTERLY.labels(spans.ravel()).tolist() == spain
    assert len(listed.events) == count
    assert set(QUARTERLY.labels(listed.coverage["end"])) == {last}
    assert set(listed.events["entity"]) <= set(listed.coverage["entity"])
    assert ("USA" in set(listed.coverage["entity"])) == (name != "esrb")
