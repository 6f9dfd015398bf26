from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ewnn.errors import EwnnError
from ewnn.interbank import EventTable, Simulation
from ewnn.interbank.reading import read_market


@pytest.fixture(scope="module")
def tables():
    return Simulation(banks=8, days=300).tables()


def changed(tables, section, edit=lambda frame: frame, **settings):
    table = getattr(tables, section)
    return replace(tables, **{section: replace(table, path=edit(table.path), **settings)})


def without(tables, section):
    return changed(tables, section, lambda frame: None)


@pytest.mark.parametrize(("unit", "factor"), [("bp", 100), ("fraction", 0.01)])
def test_units_are_converted_and_a_wrong_one_is_doubted(tables, unit, factor):
    scaled = changed(tables, "market", lambda t: t.assign(benchmark=t["benchmark"] * factor))
    assert "market.benchmark" in read_market(scaled).doubts[0]
    scaled = changed(scaled, "loans", lambda t: t.assign(rate=t["rate"] * factor))
    assert "loans.unit" in read_market(scaled).doubts[0]
    found, expected = read_market(changed(scaled, "loans", unit=unit)), read_market(tables)
    assert found.doubts == expected.doubts == ()
    np.testing.assert_allclose(found.loans["rate_bp"], expected.loans["rate_bp"])
    np.testing.assert_allclose(found.grid("benchmark"), expected.grid("benchmark"))


def test_quotes_in_percent(tables):
    scaled = changed(tables, "cds", lambda t: t.assign(spread=t["spread"] / 100))
    assert "cds.unit" in read_market(scaled).doubts[0]
    found = read_market(changed(scaled, "cds", unit="percent"))
    np.testing.assert_allclose(found.grid("cds"), read_market(tables).grid("cds"))


def test_quotes_with_a_column_for_each_bank(tables):
    def across(table):
        wide = table.pivot(index="date", columns="bank", values="spread")
        return wide.rename(columns=str.lower).assign(other=1.0).iloc[::-1, ::-1].reset_index()

    market = read_market(changed(tables, "cds", across))
    np.testing.assert_array_equal(market.grid("cds"), read_market(tables).grid("cds"))
    assert "Not among the loans: other." in market.read["cds"]


def test_the_stand_in_index_does_not_jump_when_a_quote_is_missing(tables):
    def level_by_bank(table):
        table = table.assign(spread=100.0 * table["bank"].str[1:].astype(int))
        return table[(table["bank"] != "B008") | (table["date"] < "2010-06")]

    market = read_market(changed(without(tables, "market"), "cds", level_by_bank))
    assert (market.grid("cds_index") == 450).all()


def test_a_weekday_with_only_quotes_is_a_business_day_and_a_weekend_is_not(tables):
    def with_a_sunday(table):
        return pd.concat([table, table[:1].assign(date="2010-01-10")])

    quiet = changed(without(tables, "market"), "loans", lambda t: t[t["date"] != "2010-01-06"])
    assert read_market(changed(quiet, "cds", with_a_sunday)).days.equals(read_market(tables).days)


@pytest.mark.parametrize(("lag", "reports"), [(1, [2009, 2010]), (0, [2010, None])])
def test_a_report_comes_into_force_after_its_period(tables, lag, reports):
    assets = tables.banks.path.query("bank == 'B001'").set_index("period")["assets"]
    size = read_market(changed(tables, "banks", lag=lag)).grid("size")[0]
    assert np.exp(size[[0, -1]]) == pytest.approx(assets.reindex(reports).tolist(), nan_ok=True)


def test_events_find_their_banks_by_name_or_by_any_spelling_of_the_country(tables):
    codes = {"North": "FI", "East": "NA", "South": "IT", "West": "DE"}
    tables = changed(tables, "banks", lambda t: t.assign(country=t["country"].map(codes)))
    lines = [("2010-03-01", "Germany", ""), ("2010-03-01", "", "b001"), ("2010-04-01", "NA", "")]
    lines += [("2010-05-03", "", "")]
    events = EventTable(pd.DataFrame(lines, columns=["Date", "Country", "Bank"]))
    first, second, third = read_market(replace(tables, events=events)).events
    assert (sorted(first.treated), sorted(second.treated), third.treated) == (
        [0, 3, 7],
        [1, 5],
        None,
    )


def test_unusable_loans_are_left_out_and_counted(tables):
    def spoiled(table):
        table = table.assign(margin=np.arange(len(table)))
        table.loc[0, "lender"] = table.loc[0, "borrower"].lower()
        table.loc[1, "rate"], table.loc[2, "amount"] = np.nan, 0
        return table

    market = read_market(changed(tables, "loans", spoiled), {"margin": "premium.controls"})
    assert market.loans["margin"].tolist() == [*range(3, len(tables.loans.path))]
    assert "2 without an amount or a rate" in market.read["loans"]
    assert "1 within one bank" in market.read["loans"]


@pytest.mark.parametrize(
    ("section", "edit", "message"),
    [
        ("loans", lambda t: t.rename(columns={"rate": "rates"}), r"\(loans.rate\).*'rates'"),
        ("loans", lambda t: t.assign(amount=-t["amount"]), "'amount': row .* is negative"),
        ("loans", lambda t: t.assign(rate=np.inf), "'rate': row .* is infinite"),
        ("loans", lambda t: t.assign(rate="high"), "loans.missing"),
        ("loans", lambda t: t.assign(date=t["date"].shift()), "has no date"),
        ("loans", lambda t: t.assign(date="01/02/2010"), "loans.dates=dmy"),
        ("loans", lambda t: t.assign(lender=t["borrower"]), "no loan between two banks"),
        (
            "market",
            lambda t: t.set_axis(["date", "eonia", "itraxx", "end"], axis=1),
            "market.benchmark",
        ),
        ("cds", lambda t: t.assign(bank="X" + t["bank"]), "XB001.*B001.*cds.bank"),
        ("cds", lambda t: pd.concat([t, t[:1].assign(spread=1)]), "one quote for each bank"),
        ("cds", lambda t: t[:1].assign(date="1999-01-04"), "no value for any day"),
        ("banks", lambda t: t.rename(columns={"period": "year"}), "banks.period"),
        ("banks", lambda t: t.assign(assets=0), "not above zero"),
        ("banks", lambda t: t.drop(columns="country"), "banks.country"),
    ],
)
def test_bad_tables_are_refused_with_the_remedy(tables, section, edit, message):
    with pytest.raises(EwnnError, match=message):
        read_market(changed(tables, section, edit))
