import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.sources import bankfind, fdic
from ewnn.environment import data_dir

DATES = ["20000331", "20000630", "20000930"]
FAILURES = [
    {"NAME": "FROM BEFORE CERTIFICATES", "FAILDATE": "5/28/1934", "RESTYPE": "FAILURE"},
    {"CERT": 5, "NAME": "BANK 5", "FAILDATE": "7/4/2000", "RESTYPE": "FAILURE"},
]
REPORTS = [
    {"CERT": cert, "REPDTE": date, "NAMEFULL": f"BANK {cert}", "STALP": "ME", "BKCLASS": "N"}
    | dict.fromkeys(bankfind.NUMBER_FIELDS, 100 * cert)
    for date in DATES
    for cert in (3, 1, 5, 2, 4)
    if (cert, date) != (5, DATES[-1])
]


class Api:
    """Filters, sorts and pages as the API's specification says. `fault(query)` may answer first."""

    def __init__(self):
        self.queries, self.fault, self.reports = [], lambda query: None, REPORTS

    def __call__(self, path):
        address = urlsplit(path)
        self.queries.append(query := dict(parse_qsl(address.query)))
        if (answer := self.fault(query)) is not None:
            return answer
        rows = {"/financials": self.reports, "/failures": FAILURES}.get(address.path)
        if rows is None:
            return 404, b""
        if "filters" in query:
            field, value = query["filters"].split(":")
            rows = [row for row in rows if row[field] == value]
        rows = sorted(
            rows, key=lambda r: r[query["sort_by"]], reverse=query["sort_order"] == "DESC"
        )
        page = rows[int(query.get("offset", 0)) :][: int(query["limit"])]
        fields = query["fields"].split(",")
        data = [{"data": {f: row[f] for f in fields if f in row} | {"ID": "1"}} for row in page]
        return json.dumps({"meta": {"total": len(rows)}, "data": data}).encode()


@pytest.fixture
def api(publisher, monkeypatch):
    server = Api()
    server.url, server.waits = publisher(server), []
    monkeypatch.setattr(bankfind, "_PAGE", 2)
    monkeypatch.setattr("ewnn.data.downloads.http.sleep", server.waits.append)
    monkeypatch.delenv("FDIC_API_KEY", raising=False)
    return server


def downloaded(url):
    return tuple(file.locate(url) for file in bankfind.FILES)


def saved():
    return sorted(path.name for path in data_dir().iterdir())


def test_every_page_of_every_quarter_arrives_and_is_not_asked_for_again(api):
    panel = fdic.load(api.url)
    assert panel.names.tolist() == [f"BANK {cert}" for cert in range(1, 6)]
    assert panel.series["EQ"][:, 1].tolist() == [100, 200, 300, 400, 500]
    assert panel.events.to_numpy().tolist() == [[4, 8002, 8002]]
    assert saved() == [bankfind.FAILURES, bankfind.FINANCIALS]
    api.queries.clear()
    fdic.load(api.url)
    assert not api.queries


def test_an_interrupted_download_resumes_at_its_quarter(api):
    api.fault = lambda q: (
        (503, b"") if DATES[2] in q.get("filters", "") and q["offset"] == "2" else None
    )
    with pytest.raises(UnavailableError, match=r"answered 503.*Run the command again"):
        downloaded(api.url)
    assert api.waits == [1, 4, 15]
    assert bankfind.FINANCIALS not in saved()
    api.fault, api.queries = lambda query: None, []
    financials, _ = downloaded(api.url)
    assert {query["filters"] for query in api.queries if "filters" in query} == {"REPDTE:20000930"}
    assert len(pd.read_parquet(financials)) == len(REPORTS)


def test_a_request_to_slow_down_is_obeyed(api):
    api.fault = lambda query: (429, b"", {"Retry-After": 7}) if len(api.queries) == 3 else None
    assert len(pd.read_parquet(downloaded(api.url)[0])) == len(REPORTS)
    assert api.waits == [7]


def second_page(rows, total=5):
    body = json.dumps({"meta": {"total": total}, "data": [{"data": row} for row in rows]}).encode()
    return lambda query: body if query.get("offset") == "2" else None


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda query: (400, b'{"errors": [{"detail": "Bad sort"}]}'), "400 .'Bad sort'"),
        (lambda query: (403, b""), "FDIC_API_KEY"),
        (lambda query: b"<html>Maintenance</html>", "not an answer of the BankFind API"),
        (lambda query: (200, b'{"meta"', {"Content-Length": 99}), "the connection failed"),
        (second_page([]), "announced 5 rows and sent 2"),
        (second_page(REPORTS[:2], total=6), "announced 5 rows"),
        (second_page(REPORTS[:2]), "repeat a bank"),
    ],
)
def test_a_bad_answer_is_explained_and_never_saved(api, monkeypatch, fault, message):
    monkeypatch.setenv("FDIC_API_KEY", "made-up-key")
    api.fault = fault
    with pytest.raises(UnavailableError, match=message) as error:
        downloaded(api.url)
    assert api.queries[0]["api_key"] == "made-up-key"
    assert "made-up-key" not in str(error.value)
    assert not list(data_dir().rglob("*.parquet"))


def test_a_field_that_the_api_drops_is_noticed_and_asked_for_again(api):
    api.reports = [{k: v for k, v in row.items() if k != "ORE"} for row in REPORTS]
    with pytest.raises(UnavailableError, match="came without ORE"):
        downloaded(api.url)
    api.reports = REPORTS
    assert pd.read_parquet(downloaded(api.url)[0])["ORE"].notna().all()


def test_offline_nothing_is_asked(api, monkeypatch):
    monkeypatch.setenv("EWNN_OFFLINE", "1")
    with pytest.raises(UnavailableError, match="data=demo_banks"):
        downloaded(api.url)
    assert not api.queries


def test_jobs_that_start_together_download_once(api):
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(downloaded, [api.url] * 3))) == 1
    assert len({str(query) for query in api.queries}) == len(api.queries)
    assert saved() == [bankfind.FAILURES, bankfind.FINANCIALS]


DAYS = [f"{year}{day[4:]}" for year in (2000, 2001) for day in (*DATES, "20001231")]


def reports(days, **fields):
    return [row | {"REPDTE": day} | fields for day in days for row in REPORTS[:5]]


@pytest.fixture
def held(api):
    """Seven quarters on disk without the fields on run risk, and eight amended ones on offer."""
    data_dir().mkdir()
    pd.DataFrame(reports(DAYS[:7])).to_parquet(data_dir() / bankfind.FINANCIALS)
    pd.DataFrame(FAILURES).to_csv(data_dir() / bankfind.FAILURES, index=False)
    api.reports = reports(DAYS, EQ=7, ESTINS=1, SCHA=2, SCHF=3)
    return data_dir() / bankfind.FINANCIALS


def test_a_refresh_takes_recent_quarters_and_missing_fields(api, held, cli):
    def asked():
        queries, api.queries = api.queries, []
        return {q["filters"][-8:]: q["fields"].split(",")[2:] for q in queries if "filters" in q}

    assert "ESTINS" not in fdic.load().series
    assert "2001Q4" in cli("data", "fetch=fdic", f"url={api.url}").out
    fields = asked()
    assert [fields[day] for day in DAYS[:3]] == [["ESTINS", "SCHA", "SCHF"]] * 3
    series = fdic.load().series
    assert series["EQ"][0].tolist() == [100] * 3 + [7] * 5
    assert (series["SCHF"] == 3).all()
    cli("data", "fetch=fdic", f"url={api.url}")
    assert [*asked()] == DAYS[4:]


@pytest.mark.parametrize(
    ("offered", "message"),
    [
        (reports(DAYS[:5]), "before those on disk"),
        (reports(DAYS)[:32] + reports(DAYS[7:]), "came with 2 banks, and the file has 5"),
        (reports(DAYS[:7]) + reports(DAYS[7:], ASSET=None), "came without ASSET"),
    ],
)
def test_a_bad_refresh_leaves_the_old_reports(api, held, cli, offered, message):
    before, api.reports = held.read_bytes(), offered
    assert message in cli("data", "fetch=fdic", f"url={api.url}", fails=True).error
    assert held.read_bytes() == before
