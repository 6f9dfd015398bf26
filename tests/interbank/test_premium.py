import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from ewnn.environment import one_blas_thread
from ewnn.errors import EwnnError
from ewnn.interbank import EventTable, Premium, Simulation, Tables, analyse
from ewnn.interbank.regression import regress
from ewnn.interbank.simulation import TIER1_EFFECT


@pytest.fixture(scope="module")
def tables():
    simulated = Simulation(banks=24, days=300, lenders=1.5).tables()
    return Tables(simulated.loans, simulated.market, banks=simulated.banks)


@pytest.fixture(scope="module")
def rows(tables):
    """The loans with last year's characteristics, without the package."""
    loans, banks = tables.loans.path, tables.banks.path
    rows = loans.assign(period=loans["date"].str[:4].astype(int) - 1)
    rows = rows.merge(banks.rename(columns={"bank": "borrower"}))
    return rows.assign(
        bp=100 * rows["rate"],
        size=np.log(rows["assets"]),
        day=pd.factorize(rows["date"], sort=True)[0],
        abroad=1.0
        * (rows["country"] != rows["lender"].map(banks.groupby("bank")["country"].last())),
    )


@one_blas_thread()
def fitted(formula, rows):
    return smf.ols(formula, rows).fit()


def corrected(fit, rows):
    """The errors that test_regression.py checks, on statsmodels' own design."""
    x = pd.DataFrame(fit.model.exog, rows.index, fit.model.exog_names)
    effects = rows[re.findall(r"C\((\w+)\)(?!:)", fit.model.formula)]
    return regress(
        rows["bp"], x.filter(regex=r"^(?!C\(|Intercept)|\]:"), rows[["borrower"]], effects
    )


def assert_same(line, formula, rows, term):
    fit = fitted(formula, rows)
    assert line[["estimate", "rows"]].tolist() == pytest.approx([fit.params[term], len(rows)], 1e-5)
    # An event's own slopes are taken out beforehand, so they have no part in the correction.
    expected, tolerance = corrected(fit, rows).total([term]), 0.05 if "event" in formula else 1e-4
    assert line["std_error"] == pytest.approx(expected["std_error"], tolerance)


def events_of(tables, *lines):
    table = pd.DataFrame(lines, columns=["date", "kind", "country"])
    return analyse(replace(tables, events=EventTable(table)), premium=Premium(controls=[])).events


def around(rows, *dates):
    """A copy of the loans for each event, as Article IV's equations 4 and 5 use them."""
    copies = []
    for date in dates:
        start = rows["day"][rows["date"] >= date].min()
        copy = rows[rows["day"].between(start - 10, start + 9)]
        copies.append(copy.assign(event=date, after=1.0 * (copy["day"] >= start)))
    stack = pd.concat(copies, ignore_index=True)
    return stack.assign(cell=stack["event"] + stack["date"])


def test_regressions_match_statsmodels_with_dummies(tables, rows):
    settings = Premium(["tier1", "log_amount", "cross_border"], ["country"], ["tier1"])
    result = analyse(tables, premium=settings).premium
    models, years = result.models.set_index(["model", "term"]), result.years.set_index("year")
    alone = "bp ~ C(date) + C(country) + size"
    full = f"{alone} + tier1 + np.log(amount) + abroad"
    assert_same(models.loc[("size alone", "size")], alone, rows, "size")
    assert_same(models.loc[("with controls", "cross_border")], full, rows, "abroad")
    assert_same(models.loc[("size x tier1",) * 2], f"{full} + size:tier1", rows, "size:tier1")
    assert_same(years.loc["2011"], full, rows[rows["period"] == 2010], "size")
    capital = models.loc[("with controls", "tier1")]
    assert capital["low"] < TIER1_EFFECT < capital["high"]


def test_breaks_and_their_joint_tests_match_table_5(tables, rows):
    dates = ["2010-05-01", "2010-10-01"]
    settings = Premium(["tier1"], breaks=dates, shifting=["tier1"], group=["north", "East"])
    result = analyse(tables, premium=settings).premium
    models, tests = (result.models.set_index(["model", "term"]), result.tests)
    rows = rows.assign(a=1.0 * (rows["date"] >= dates[0]), b=1.0 * (rows["date"] >= dates[1]))
    rows["g"] = 1.0 * rows["country"].isin(["North", "East"])
    everyone, group = (
        "(a + b):(size + tier1)",
        "g + g:(size + tier1 + a + b) + (a + b):g:(size + tier1)",
    )
    for model, added, name in [
        ("breaks", everyone, "size"),
        ("breaks in the group", group, "group x size"),
        ("breaks, group against others", f"{everyone} + {group}", "group x size"),
    ]:
        fit = fitted(f"bp ~ C(date) + size + tier1 + {added}", rows)
        first, second = (f"{step}:{name.replace('group x ', 'g:')}" for step in "ab")
        line = models.loc[(model, f"from {dates[1]} x {name}")]
        assert line["estimate"] == pytest.approx(fit.params[second], 1e-5)
        errors = corrected(fit, rows)
        assert line["std_error"] == pytest.approx(errors.total([second])["std_error"], 1e-4)
        test = tests.set_index(["model", "terms"]).loc[(model, f"from each date x {name}")]
        assert test["f"] == pytest.approx(errors.joint_test([first, second])["f"], 1e-4)
        assert test["sum"] == pytest.approx(fit.params[first] + fit.params[second], 1e-5)


def test_a_column_may_mark_the_group(tables):
    banks = tables.banks.path
    marked = replace(tables.banks, path=banks.assign(north=banks["country"] == "North"))
    by_column, by_country = (
        analyse(replace(tables, banks=marked), premium=Premium([], breaks=["2010-06-01"], group=g))
        for g in ("north", ["North"])
    )
    pd.testing.assert_frame_equal(by_column.premium.models, by_country.premium.models)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"breaks": ["2016-01-01"]}, "needs loans on both sides"),
        ({"breaks": [2010]}, "a list of dates"),
        ({"breaks": "2010-06-01"}, "a list of dates"),
        ({"group": ["North"]}, "need dates in premium.breaks"),
        ({"breaks": ["2010-06-01"], "group": ["North", "Atlantis"]}, "no bank is in Atlantis"),
        ({"breaks": ["2010-06-01"], "group": "tier1"}, "only 0 and 1"),
        ({"breaks": ["2010-06-01"], "shifting": ["tier1"]}, "add tier1 to premium.controls"),
    ],
)
def test_bad_breaks_are_refused(tables, settings, message):
    with pytest.raises(EwnnError, match=message):
        analyse(tables, premium=Premium([], **settings))


def test_each_loan_takes_its_own_pairs_measures(tables, rows):
    study = analyse(tables, premium=Premium(["bpi", "log_lenders"]))
    daily = rows.pivot_table("amount", "day", ["borrower", "lender"], "sum", fill_value=0)
    recent = daily.rolling(62, min_periods=1).sum().T
    bpi = (recent / recent.groupby("borrower").transform("sum")).stack().rename("bpi")
    rows = rows.join(bpi, on=["borrower", "lender", "day"])
    rows["lenders"] = rows.groupby(["borrower", "day"])["lender"].transform("nunique")
    line = study.premium.models.set_index("term").loc["bpi"]
    assert_same(line, "bp ~ C(date) + size + bpi + np.log(lenders)", rows, "bpi")


def test_a_users_own_geographic_concentration_comes_before_the_built_in_one(tables):
    def estimate(name, banks):
        given = replace(tables, banks=replace(tables.banks, path=banks))
        return analyse(given, premium=Premium([name])).premium.models["estimate"].iloc[-1]

    name, banks = "geographic_concentration", tables.banks.path
    own = estimate(name, banks.rename(columns={"tier1": name}))
    assert own == pytest.approx(estimate("tier1", banks))
    assert abs(estimate(name, banks) - own) > 0.01


def test_size_that_the_fixed_effects_absorb_is_reported(tables):
    result = analyse(tables, premium=Premium(effects=["borrower"])).premium
    assert result.years["estimate"].isna().all()  # a bank has one size a year
    assert result.years["problem"].str.contains("told apart").all()
    assert result.models["estimate"].notna().all()


def test_two_way_clusters_change_only_the_errors(tables):
    one, two = (
        analyse(tables, premium=Premium([], clusters=names)).premium.models.iloc[0]
        for names in (["day"], ["borrower", "day"])
    )
    assert two["estimate"] == pytest.approx(one["estimate"])
    assert two["std_error"] > 3 * one["std_error"]
    assert (one["clusters"], two["clusters"]) == (300, 24)


def test_events_for_all_banks_match_equation_5(tables, rows):
    dates = ["2010-03-06", "2010-09-01"]  # the first is a Saturday
    result = events_of(tables, *[(date, "bail-in", "") for date in dates])
    formula = "bp ~ 0 + C(cell) + C(event):size + after:size"
    assert_same(result.kinds.iloc[0], formula, around(rows, *dates), "after:size")
    assert_same(result.events.iloc[1], formula, around(rows, dates[1]), "after:size")


def test_events_with_treated_banks_match_equation_4(tables, rows):
    treated = {"2010-04-01": ["North", "east"], "2010-10-01": ["South"]}
    lines = [(date, "law", name) for date, names in treated.items() for name in names]
    (line,) = (row for _, row in events_of(tables, *lines).kinds.iterrows() if row["effect"])
    stack = around(rows, *treated)
    pairs = zip(stack["event"], stack["country"], strict=True)
    stack["s"] = [float(name.lower() in map(str.lower, treated[date])) for date, name in pairs]
    stack = stack.eval("ss = s * size").eval("ts = after * s").eval("tz = after * size")
    formula = "bp ~ 0 + C(cell) + C(event):(size + s + ss) + ts + tz + ts:size"
    assert line["events"] == 2
    assert_same(line, formula, stack, "ts:size")


def test_an_event_is_not_credited_with_its_neighbours_effect(tables, rows):
    loans = rows.assign(rate=rows["rate"] + 0.2 * rows["size"] * (rows["date"] >= "2010-06-04"))
    tables = replace(tables, loans=replace(tables.loans, path=loans[[*tables.loans.path]]))
    result = events_of(tables, ("2010-06-01", "talk", ""), ("2010-06-04", "deed", ""))
    assert result.kinds["estimate"].tolist() == pytest.approx([0, 20], abs=2)
    assert result.events["estimate"].tolist() == pytest.approx([0, 20], abs=2)


def test_a_new_years_report_is_not_an_effect(tables):
    banks = tables.banks.path
    doubted = banks.assign(
        assets=banks["assets"].mask(banks["period"] == 2009, 1 / banks["assets"])
    )
    other = replace(tables, banks=replace(tables.banks, path=doubted))
    event = ("2011-01-01", "law", "")
    pd.testing.assert_frame_equal(events_of(tables, event).kinds, events_of(other, event).kinds)


def test_events_that_cannot_be_estimated_say_why(tables):
    lines = [("1999-01-01", "a", ""), ("2010-03-01", "a", ""), ("2010-06-01", "b", "Atlantis")]
    lines += [("2010-09-01", "c", ""), ("2010-09-01", "d", ""), ("2030-01-01", "a", "")]
    result = events_of(tables, *lines)
    reasons = ["one side", "", "fewer than two", "told apart", "told apart", "one side"]
    assert all(map(str.__contains__, result.events["problem"], reasons))
    assert result.events["estimate"].notna().tolist() == [reason == "" for reason in reasons]
    assert result.kinds["estimate"].notna().tolist() == [True, False, False]


def test_terms_and_effects_that_never_vary(tables):
    alike = replace(tables.banks, path=tables.banks.path.assign(assets=5.0, country="North"))
    settings = Premium(["tier1", "cross_border"], ["country"])
    models = analyse(replace(tables, banks=alike), premium=settings).premium.models
    assert models["term"][models["estimate"].notna()].tolist() == ["tier1"]


def test_a_few_treated_banks_get_no_interval_of_their_own_but_count_together(tables):
    def study(*dates):
        lines = [(date, f"B{3 * n + k:03}") for n, date in enumerate(dates) for k in (1, 2, 3)]
        events = EventTable(pd.DataFrame(lines, columns=["date", "bank"]))
        return analyse(replace(tables, events=events), premium=Premium(controls=[])).events

    one, three = study("2010-03-01"), study("2010-03-01", "2010-06-01", "2010-09-01")
    assert "at least 5 banks" in one.kinds["problem"][0]
    assert np.isnan(one.kinds["estimate"][0])
    assert three.events["estimate"].isna().all()
    assert np.isfinite(three.kinds["std_error"][0])
