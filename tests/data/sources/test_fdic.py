import os

import numpy as np
import pandas as pd
import pytest
import yaml

from ewnn.data.labels import Status
from ewnn.data.loading import features_of
from ewnn.data.sample import build_sample
from ewnn.data.sources import bankfind, fdic
from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError
from ewnn.evaluation.metrics import Curve

KEYS = yaml.safe_load((CONF_DIR / "data/shared/banks.yaml").read_text("utf-8"))["data"]
DATES = [f"{year}{end}" for year in range(2000, 2004) for end in ("0331", "0630", "0930", "1231")]
LIVES, FAILS, BOUGHT, RESCUED, BOUGHT_WEAK, TRUST = range(1, 7)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Made-up files in the FDIC's layout. Every bank earns 1% of its assets a year."""
    rows = [
        dict.fromkeys(bankfind.NUMBER_FIELDS, 10)
        | {"CERT": cert, "REPDTE": date, "NAMEFULL": f"BANK {cert} OF {date[:4]}"}
        | {"BKCLASS": "NC" if cert == TRUST else "N", "ASSET": 4000, "EQ": 400}
        | {"NETINC": 10 * (t % 4 + 1), "RBCRWAJ": 12 * (t < 12)}
        | {"NCLNLS": 500 if cert in (BOUGHT_WEAK, FAILS) and t == 6 else 10}
        for cert in range(1, 7)
        for t, date in enumerate(DATES[:8] if cert in (FAILS, BOUGHT, BOUGHT_WEAK) else DATES)
    ]
    pd.DataFrame(rows).to_parquet(tmp_path / bankfind.FINANCIALS)
    (tmp_path / bankfind.FAILURES).write_text(
        "CERT,FAILDATE,RESTYPE\n,5/28/1934,FAILURE\n1.0,1/2/1988,ASSISTANCE\n"
        f"{FAILS}.0,2/8/2002,FAILURE\n{RESCUED}.0,4/1/2001,ASSISTANCE\n"
    )
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path))
    return tmp_path


def sample_of(panel, features, horizon):
    return build_sample(
        panel, features_of(KEYS | {"features": features}, panel), horizon=horizon, window=1
    )


def events_of(panel):
    label = panel.frequency.label
    return [(int(panel.entities[e]), label(a), label(b)) for e, a, b in panel.events.to_numpy()]


def test_the_files_traps(folder):
    panel = fdic.load()
    assert str(TRUST) not in panel.entities
    assert panel.names[:2].tolist() == ["BANK 1 OF 2003", "BANK 2 OF 2001"]
    assert np.isnan(panel.series["RBCRWAJ"][0]).tolist() == [False] * 12 + [True] * 4
    sample = sample_of(panel, ["roa"], 1)
    np.testing.assert_allclose(sample.values, 1.0)
    assert set(sample.weight) == {4000}
    assert panel.frequency.labels(sample.period[[0, -1]]).tolist() == ["2000Q2", "2002Q1"]


def test_a_failure_is_warned_of_and_a_merger_is_censored(folder):
    sample = sample_of(fdic.load(), ["roa"], [1, 2])
    status = sample.keys(np.arange(len(sample))).assign(status=sample.status)
    last = status.groupby("entity")["status"].apply(lambda own: own.tail(4).tolist())
    quiet, warning, unknown = Status.TRANQUIL, Status.PRE_EVENT, Status.UNRESOLVED
    assert last[str(FAILS)] == [quiet, warning, warning, Status.IN_EVENT]
    assert last[str(BOUGHT)] == [quiet, quiet, unknown, unknown]
    assert last[str(LIVES)] == [quiet, unknown, unknown, unknown]  # 2003Q2 to 2004Q1
    assert sample.keys(sample.latest())["entity"].tolist() == [str(LIVES), str(RESCUED)]


def test_kinds_of_distress(folder):
    assert events_of(fdic.load()) == [(FAILS, "2002Q1", "2002Q1")]
    assert events_of(fdic.load(kinds=None, durations={"assistance": 3})) == [
        (FAILS, "2002Q1", "2002Q1"),
        (RESCUED, "2001Q2", "2001Q4"),
        (BOUGHT_WEAK, "2002Q1", "2002Q1"),
    ]
    assert events_of(fdic.load(kinds="distressed_merger")) == [(BOUGHT_WEAK, "2002Q1", "2002Q1")]


def test_a_list_of_failures_older_than_the_reports_is_pointed_out(folder):
    assert not fdic.load().source.warnings
    os.utime(folder / bankfind.FAILURES, (pd.Timestamp("2003-06-01").timestamp(),) * 2)
    panel = fdic.load()
    assert "saved on 2003-06-01" in panel.source.warnings[0]
    assert panel.frequency.label(panel.periods[panel.recorded.any(axis=0)][-1]) == "2003Q1"


def edit_reports(folder, change):
    change(pd.read_parquet(folder / bankfind.FINANCIALS)).to_parquet(folder / bankfind.FINANCIALS)


def test_a_copied_list_of_failures_is_judged_by_its_content(folder):
    path = folder / bankfind.FAILURES
    listed = pd.read_csv(path)
    listed[listed["CERT"] != FAILS].to_csv(path, index=False)
    assert "last failure is in 2001Q2, the reports run to 2003Q4" in fdic.load().source.warnings[0]

    # One quarter behind is enough, once a bank has left with next to no equity.
    listed.to_csv(path, index=False)
    edit_reports(folder, lambda table: table.query("REPDTE < '2003'"))
    assert not fdic.load().source.warnings
    edit_reports(
        folder,
        lambda table: table.query("CERT != @RESCUED or REPDTE < '20020701'").assign(EQ=40),
    )
    assert "may be out of date" in fdic.load().source.warnings[0]


@pytest.mark.parametrize(("day", "warnings"), [("2003-11-30", 1), ("2004-02-28", 0)])
def test_a_downloaded_list_carries_its_own_date(folder, day, warnings):
    path = folder / bankfind.FAILURES
    pd.read_csv(path).assign(**{bankfind.DOWNLOADED: day}).to_csv(path, index=False)
    assert len(fdic.load().source.warnings) == warnings


def test_a_mirrors_old_list_is_doubted_although_it_was_just_downloaded(folder, monkeypatch):
    (folder / bankfind.FAILURES).write_text(
        f"CERT,FAILDATE,RESTYPE,DOWNLOADED\n{RESCUED},4/1/2001,ASSISTANCE,2004-02-28\n"
    )
    edit_reports(folder, lambda table: table.assign(EQ=40))
    assert not fdic.load().source.warnings
    monkeypatch.setattr(fdic, "_SURELY_FAILED", 3)
    assert "3 banks have since left with equity under 2%" in fdic.load().source.warnings[0]


def test_a_thin_newest_quarter_is_pointed_out(folder):
    edit_reports(folder, lambda table: table.query("CERT != @RESCUED or REPDTE != '20031231'"))
    assert "2003Q4, has only 1 banks, against 2 in 2003Q3" in fdic.load().source.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CERT,FAILDATE\n2,2/8/2002\n", "no column 'RESTYPE'"),
        ("CERT,FAILDATE,RESTYPE\n2,2/8/2002,MERGER\n", "'MERGER' is not FAILURE"),
        ("CERT,FAILDATE,RESTYPE\n99,2/8/2002,FAILURE\n", "names none of the banks"),
    ],
)
def test_a_wrong_list_of_failures_is_refused(folder, text, message):
    (folder / bankfind.FAILURES).write_text(text)
    with pytest.raises(EwnnError, match=message):
        fdic.load()


def test_the_real_coverage_ratio_scores_as_when_worked_out_from_the_files_alone(real_file):
    reports = pd.read_parquet(real_file(bankfind.FINANCIALS)).query("BKCLASS not in ('OI', 'NC')")
    failures = pd.read_csv(real_file(bankfind.FAILURES)).query(
        "RESTYPE == 'FAILURE' and FAILYR > 1999"
    )

    def quarter(dates):
        return 4 * dates.dt.year + dates.dt.quarter - 1

    reports["now"] = quarter(pd.to_datetime(reports["REPDTE"], format="%Y%m%d")) + 1
    last = reports.groupby("CERT")["now"].transform("max")
    failed = quarter(pd.to_datetime(failures["FAILDATE"])).set_axis(failures["CERT"])
    ahead = reports["CERT"].map(failed) - reports["now"]
    settled = (ahead > 0) | (ahead.isna() & (last >= reports["now"] + 8))
    rows = settled & reports["now"].between(4 * 2009, 4 * 2013 + 3)
    shortfall = reports.eval("(NCLNLS + ORE - EQ - LNATRES) / ASSET")[rows].to_numpy(float)
    expected = Curve.of((ahead[rows] <= 8).to_numpy(float), shortfall)

    panel = fdic.load()
    assert not panel.source.warnings
    sample = sample_of(panel, ["coverage"], [1, 8])
    tested = sample.labelled & (sample.period // 4 >= 2009) & (sample.period // 4 <= 2013)
    found = Curve.of(sample.label[tested], -sample.values[sample.position[tested], 0])
    assert tested.sum() == rows.sum() > 100_000
    assert found.average_precision == pytest.approx(expected.average_precision)
    assert found.auc == pytest.approx(expected.auc)
