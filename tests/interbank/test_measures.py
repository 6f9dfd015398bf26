import numpy as np
import pandas as pd
import pytest

from ewnn.interbank import LoanTable, MarketTable, Measures, Tables, analyse

COLUMNS = ["date", "lender", "borrower", "amount", "rate"]


def study_of(loans, benchmark=None, **settings):
    loans = pd.DataFrame(loans, columns=COLUMNS)
    market = None if benchmark is None else pd.DataFrame(benchmark, columns=["date", "benchmark"])
    return analyse(Tables(LoanTable(loans), MarketTable(market)), Measures(**settings))


@pytest.fixture(scope="module")
def loans():
    """Few enough for banks to miss days, and with repeated pairs."""
    rng, count = np.random.default_rng(0), 1500
    table = pd.DataFrame(
        {
            "date": rng.choice(pd.bdate_range("2020-01-01", "2021-02-10"), count),
            "lender": rng.choice([*"ABCDXY"], count),
            "borrower": rng.choice([*"ABCDE"], count, p=[0.5, 0.3, 0.1, 0.08, 0.02]),
            "amount": rng.lognormal(3, 2, count),
            "rate": rng.normal(1, 0.1, count),
        }
    )
    return table[table["lender"] != table["borrower"]]


def test_the_worked_example_of_article_iii():
    day = "2010-03-01"
    loans = [(day, "A", "D", 10, 1.0), (day, "B", "D", 30, 1.05), (day, "C", "D", 60, 1.1)]
    (line,) = study_of(loans, [(day, 1.016)]).bank_days.to_dict("records")
    assert line["aor_bp"] / 100 == pytest.approx(0.034)
    assert (line["entity"], line["date"], line["lenders"]) == ("D", day, 3)
    assert line["hhi"] == pytest.approx(0.01 + 0.09 + 0.36)


def test_without_a_benchmark_the_days_weighted_mean_stands_in():
    study = study_of([("2010-03-01", "A", "B", 10, 2.0), ("2010-03-01", "A", "C", 30, 1.0)])
    assert study.bank_days["aor_bp"].tolist() == pytest.approx([75, -25])
    assert "weighted by amount" in study.market.read["benchmark"]


def test_measures_equal_their_definitions(loans):
    days = np.sort(loans["date"].unique())
    found = study_of(loans, [(day, 1.0) for day in days], window=7).bank_days
    assert len(found) == len(loans.drop_duplicates(["borrower", "date"]))
    for line in found.sample(60, random_state=0).itertuples():
        span = days[days <= pd.Timestamp(line.date)][-7:]
        recent = loans[loans["date"].isin(span)]
        own = recent[recent["borrower"] == line.entity]
        today = own[own["date"] == span[-1]]
        lent = today.groupby("lender")["amount"].sum()
        rates = (today["amount"] * today["rate"]).groupby(today["lender"]).sum() / lent
        between = own.groupby("lender")["amount"].sum()[lent.index]
        expected = {
            "aor_bp": 100 * (rates.mean() - 1),
            "bpi": (between / own["amount"].sum()).mean(),
            "lpi": (between / recent.groupby("lender")["amount"].sum()).mean(),
            "hhi": ((lent / lent.sum()) ** 2).sum(),
            "lenders": len(lent),
            "loans": len(today),
            "activity": own["date"].nunique() / len(span),
        }
        assert {name: getattr(line, name) for name in expected} == pytest.approx(expected)


def test_a_period_without_borrowing_has_no_rate_and_no_activity():
    dates = ["2020-01-15", "2020-01-16", "2020-02-14", "2020-03-16"]
    loans = [(date, "L", "A", 1, 1.0) for date in dates]
    loans += [("2020-01-15", "L", "B", 8, 1.2), ("2020-03-16", "L", "C", 1, 1.0)]
    table = study_of(loans, [(date, 1.0) for date in dates]).features["monthly"]
    table = table.set_index(["entity", "period"])
    january, february = table.loc[("B", "2020-01")], table.loc[("B", "2020-02")]
    assert january[["aor_bp", "activity", "volume"]].tolist() == pytest.approx([20, 0.5, 4])
    assert np.isnan(february["aor_bp"])
    assert february["activity"] == 0
    assert table.loc["C"].index.tolist() == ["2020-03"]


@pytest.mark.parametrize(
    ("frequency", "period", "end"),
    [
        ("monthly", "2020-02", "2020-02-29"),
        ("quarterly", "2020Q2", "2020-06-30"),
        ("annual", "2020", "2020-12-31"),
    ],
)
def test_features_use_nothing_from_after_their_period(loans, frequency, period, end):
    pause = (loans["borrower"] == "D") & loans["date"].between("2020-01-20", "2021-01-10")
    loans = loans[~pause]  # at each of the ends, nobody knows that D will be back
    whole = study_of(loans).features[frequency]
    then = study_of(loans[loans["date"] <= end]).features[frequency]
    assert then["period"].max() == period
    pd.testing.assert_frame_equal(then, whole[whole["period"] <= period].reset_index(drop=True))
