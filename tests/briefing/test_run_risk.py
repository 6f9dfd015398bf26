from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ewnn.briefing.pages.run_risk import run_risk_section
from ewnn.briefing.run_risk import run_risk
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel, Source
from ewnn.data.sample import build_sample
from ewnn.data.sources import fdic
from ewnn.report.blocks import Page
from ewnn.report.figures import figure_of
from ewnn.tables.periods import Frequency
from tests.briefing.known import text_of

REPORT = 4 * 2022 + 1  # 2022Q2, the newer of two
SHARES = {"ASSET": 1, "DEP": 0.8, "CHBAL": 0.1, "EQ": 0.1, "INTAN": 0.01, "SCHA": 0.3, "SCHF": 0.25}


def reports():
    """Bank n of 1 to 30 has assets of 100 n, and n percent of its deposits are insured."""
    return pd.DataFrame(
        {"bank": f"{n:02}", "period": period, "ESTINS": float(n)}
        | {field: 100.0 * n * share for field, share in SHARES.items()}
        for n in range(1, 31)
        for period in (REPORT - 1, REPORT)
    )


def screened(frame):
    """The screen of 2022Q3 and its page, whose chart must draw."""
    series = dict(frame.drop(columns=["bank", "period"]).items())
    raw = Panel.from_rows(Frequency.QUARTERLY, frame["bank"], frame["period"], series)
    raw = replace(raw, source=Source("fdic", noun="bank"))
    features = FeatureSet.declared("EQ", lag=1, define={"SCHF": {"label": "Fair value"}})
    sample = build_sample(raw, features, horizon=1, window=1)
    risk = run_risk(raw, REPORT + 1, lag=1)
    page = Page("", "", [run_risk_section(risk, sample)])
    figures = {chart.file: figure_of(chart) for chart in page.charts}
    return risk.table.set_index("entity"), text_of(page.blocks), figures


def test_both_measures_by_hand_from_the_report_that_was_known():
    frame = reports()
    frame.loc[frame["period"] < REPORT, "ESTINS"] = 99
    table, text, figures = screened(frame)
    assert table.loc["25", "runnable"] == pytest.approx(80 * 0.75 - 10)
    assert table.loc["25", "marked_equity"] == pytest.approx(10 - 1 - (30 - 25))
    assert table.loc["25", ["rank", "period", "report"]].tolist() == [25, "2022Q3", "2022Q2"]
    assert "Among the 10 largest banks\n21 | 21 | 53.2 | 4.0" in text
    assert "Among the other banks\n1 | 01 | 69.2 | 4.0" in text
    assert "largest banks it is highest at 21 (53%), 22 (52%), 23 (52%)." in text.splitlines()[0]
    assert "designed after the runs of 2023" in text
    assert figures["run_risk"].axes[0].get_ylabel().startswith("Marked equity")


def test_an_insured_share_of_zero_is_missing_and_not_the_riskiest():
    frame = reports()
    frame.loc[frame["bank"] == "07", "ESTINS"] = 0
    table, text, _ = screened(frame)
    assert table["rank"].isna()[lambda lacking: lacking].index.tolist() == ["07"]
    assert table.loc["07", "marked_equity"] == pytest.approx(4)
    assert "ESTINS is missing for 1 bank." in text


def test_a_file_from_release_1_says_what_it_lacks_and_how_to_get_it():
    table, text, figures = screened(reports().drop(columns=["ESTINS", "SCHA", "SCHF"]))
    assert table[["runnable", "marked_equity", "rank"]].isna().all(axis=None)
    assert "no bank can be ranked.\nThe data lack ESTINS, SCHA, Fair value (SCHF)" in text
    assert "ewnn data fetch=fdic" in text
    assert not figures


def test_a_quarter_without_fair_values_does_not_pass_its_equity_off_as_marked():
    frame = reports()
    frame.loc[frame["period"] == REPORT, "SCHF"] = np.nan
    table, text, figures = screened(frame)
    assert table["marked_equity"].isna().all()
    assert table["rank"].tolist() == [*range(1, 31)]
    assert "These reports lack Fair value (SCHF), so marked equity cannot be worked out" in text
    assert "those of 2022Q1; sample.end=2022Q2 screens them" in text
    assert "not marked" in figures["run_risk"].axes[0].get_ylabel()


def test_a_handful_of_banks_are_all_large():
    table, text, figures = screened(reports().head(6))
    assert table["large"].all()
    assert "Among the 3 largest banks" in text
    assert len(figures["run_risk"].axes[0].texts) > 0


def test_data_that_are_no_call_reports_get_no_screen():
    raw = Panel.from_rows(Frequency.QUARTERLY, ["a"], [REPORT], {"ASSET": [1.0]})
    assert run_risk(raw, REPORT, lag=0) is None


def test_the_banks_that_failed_in_2023_and_2024(real_file):
    real_file(fdic.FINANCIALS)
    table = run_risk(fdic.load(), REPORT + 1, lag=1).table.set_index("entity")
    failed = table.loc[["24735", "57053", "59017", "27332"]]
    assert table["rank"].count() == 4770
    assert failed["rank"].tolist() == [3, 9, 19, 36]
    assert failed["marked_equity"].round(1).tolist() == [1.8, 6.5, 6.3, 0.6]
