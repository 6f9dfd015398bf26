"""Vendors' and supervisors' layouts: the right values, or a stop that names the setting."""

import io

import openpyxl
import pandas as pd
import pytest

import ewnn
from ewnn.data.joins import joined
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from tests.data.sources.layouts import (
    events_of,
    figures,
    read,
    rows_of,
    said,
    values,
    workbook,
    written,
)
from tests.data.sources.vendors import (
    BANKS,
    ITEMS,
    TICKERS,
    YEARS,
    captioned,
    expected,
    figure,
    file_per_bank,
    flag_pairs,
    saved,
    statements,
    upright,
    years_in_headers,
)

DEBT = figures().drop(columns="series").rename(columns={"value": "debt"})
FINLAND = DEBT[DEBT["country"] == "Finland"].drop(columns="country")


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def viewer(path, state="hidden"):
    """A sheet that shows Finland, over a hidden one that has every country."""
    sheets = workbook(View=[["Country:", "Finland"], [], *rows_of(FINLAND)], raw=rows_of(DEBT))
    book = openpyxl.load_workbook(io.BytesIO(sheets))
    book["raw"].sheet_state = state
    book.save(path / "viewer.xlsx")
    return path / "viewer.xlsx"


def with_debt(**settings):
    return joined(read(figures().drop(columns="series")), {"j": settings})


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_view_of_one_country_is_not_joined_to_all(state, tmp_path):
    path = viewer(tmp_path, state)
    with pytest.raises(EwnnError, match="a mere view.*data.join.j.sheet=raw"):
        with_debt(path=path)
    panel = with_debt(path=path, sheet="raw")
    assert (panel.series["debt"] == panel.series["value"]).all()


def test_a_join_that_gives_all_countries_one_series_warns(tmp_path):
    (warning,) = with_debt(path=viewer(tmp_path), sheet="View").source.warnings
    assert "serve every entity. If that is meant, set data.join.j.entity=none" in warning
    meant = with_debt(path=FINLAND, entity="none").source
    assert not meant.warnings
    assert "serve every entity" in meant.notes[-1]


IDENTIFIERS = {
    "gvkey": lambda bank, _: f"{4100 + bank:06}",
    "PERMNO": lambda bank, _: 10001 + bank,
    "cusip": lambda bank, _: ["060505104", "172967424", "46625H100"][bank],
    "SNL Institution Key": lambda bank, _: 100369 + bank,
    "sic": lambda bank, _: 6020 + bank // 2,
    "rssdhcr": lambda bank, _: 1039502 + bank // 2,
    "Kunde": lambda bank, _: 7001 + 13 * bank,
    "row": lambda bank, year: 4 * bank + year - 2014,
}


@pytest.mark.parametrize("name", IDENTIFIERS)
def test_an_identifier_is_no_series(name):
    panel = read(frame(upright(**{name: IDENTIFIERS[name]})))
    assert values(panel) == expected()
    assert not panel.unreadable
    assert f"{name} (identifiers)" in said(panel)


def test_counts_stay_series_and_so_does_an_identifier_that_a_feature_names():
    table = frame(upright(branches=lambda bank, year: 3 * bank + year % 7, sic=IDENTIFIERS["sic"]))
    assert list(read(table).series) == ["branches", *ITEMS]
    assert "sic" in read(table, uses={"sic"}.__contains__).series


def test_a_vendors_key_alone_names_the_banks_and_its_items_are_no_countries():
    table = frame(upright(gvkey=lambda bank, _: 11 + bank)).drop(columns="Bank")
    panel = read(table.rename(columns={"Loans": "at", "Deposits": "ni"}))
    assert list(panel.entities) == ["11", "12", "13"]
    assert values(panel)["12", "2017", "at"] == figure(1, 2017, "Loans")


@pytest.mark.parametrize(
    "header",
    [
        "{0}{1}",
        "{0}_{1}",
        "{1} {0}",
        "{0} ({1})",
        "{0}\n{1}",
        "{0} FY{1}",
        "{0} FY{2}",
        "{0} 31.12.{1}",
    ],
)
def test_years_inside_headers_go_before_the_one_in_the_files_name(header, tmp_path):
    rows = years_in_headers(lambda item, year: header.format(item, year, year % 100))
    assert values(read(saved(tmp_path, {"export_2024": rows}))) == expected()


def test_an_export_with_numbered_rows_and_the_vendors_marks(tmp_path):
    rows = [[f"{n}." if n else None, *row] for n, row in enumerate(years_in_headers())]
    rows[1][2] = "n.s."
    path = written(tmp_path / "orbis.xlsx", workbook(Results=rows))
    wanted = expected()
    del wanted["Norvik", "2018", "Loans"]
    assert values(read(path)) == wanted


def test_series_merged_over_their_years(tmp_path):
    top = ["Bank", *(cell for item in ITEMS for cell in (item, "", "", ""))]
    rows = [top, ["", *YEARS[::-1] * 2], *years_in_headers()[1:]]
    assert values(read(saved(tmp_path, {"export": rows}))) == expected()


def test_a_base_year_is_no_period():
    names = {"Loans": "Loans (2015 = 100)", "Deposits": "Deposits, constant 2010 US$"}
    assert list(read(frame(upright()).rename(columns=names)).series) == [*names.values()]


def test_two_digits_after_a_name_need_a_setting():
    table = frame(years_in_headers(lambda item, year: f"{item}{year % 100}"))
    with pytest.raises(EwnnError, match="'Loans18'.*data.dates=numbered"):
        read(table)
    assert values(read(table, dates="numbered")) == expected(period=lambda year: str(year % 100))


def test_a_number_without_a_period_beside_those_with_one_is_warned_of():
    panel = read(frame(years_in_headers()).assign(size=[1.5, 2.5, 2.0]))
    assert "No period heads size" in panel.source.warnings[0]


@pytest.mark.parametrize(
    ("corner", "heads"),
    [("Item", BANKS), ("", BANKS), ("Bank", BANKS), ("Item", ["0017", "0242", "1701"])],
)
def test_banks_across_and_items_down(corner, heads, tmp_path):
    path = saved(tmp_path, statements(corner, heads))
    with pytest.raises(EwnnError, match="data.entity=row1"):
        read(path)
    assert values(read(path, entity="row1")) == expected(heads)


def test_where_no_word_tells_items_from_banks_the_guess_is_warned_of(tmp_path):
    path = saved(tmp_path, statements("Erä", items=["Luotot", "Talletukset"]))
    assert "data.entity=row1" in read(path).source.warnings[0]
    assert not read(path, entity="Erä").source.warnings


def test_a_sheet_for_each_year_with_names_below_the_banks_numbers(tmp_path):
    sheets = {
        name[-4:]: [head, ["", *BANKS], *rows]
        for name, (head, *rows) in statements(
            "Item", [7, 8, 9], ["1. Loans", "2. Deposits"]
        ).items()
    }
    panel = read(written(tmp_path / "all.xlsx", workbook(**sheets)), sheet="*", entity="row1")
    assert values(panel) == expected("789")
    assert list(panel.names) == BANKS


@pytest.mark.parametrize(
    "caption", ["{} ({} SS Equity)", "{1} SS Equity - {0}", "{} [{}]", "{1}_{0}"]
)
def test_a_ticker_in_each_caption_and_a_file_for_each_bank(caption, tmp_path):
    assert values(read(saved(tmp_path, file_per_bank(caption)))) == expected(TICKERS)


def test_tickers_in_one_file():
    names = [f"OMX:{ticker}" for ticker in TICKERS]
    assert values(read(frame(captioned("{} (OMX:{})")))) == expected(names)
    table = frame(captioned("{}_{}"))
    with pytest.raises(EwnnError, match="data.entity=header.*data.entity=none"):
        read(table)
    assert values(read(table, entity="header")) == expected(TICKERS)
    assert len(read(table, entity="none").series) == 6


@pytest.mark.parametrize("name", ["{} SS Equity", "{} Bank"])
def test_a_row_of_banks_above_the_series_is_asked_about(name, tmp_path):
    names = [name.format(ticker) for ticker in TICKERS]
    above = ["", *(cell for own in names for cell in (own, ""))]
    path = saved(tmp_path, {"export": [above, *captioned("{}")]})
    with pytest.raises(EwnnError, match="data.entity=row1.*data.entity=none"):
        read(path)
    assert values(read(path, entity="row1")) == expected(names)


def test_units_and_bank_credit_are_no_entities():
    names = ["Bank credit (EUR)", "Bank credit (USD)", "Bank capital (EUR)", "Bank capital (USD)"]
    table = frame(captioned("{}{}", [0, 1])).set_axis(["Date", *names], axis=1)
    assert list(read(table).series) == names


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("flag_first", [False, True])
def test_a_period_over_a_flag_and_a_value(flag_first, repeated, tmp_path):
    rows = flag_pairs(flag_first=flag_first, repeated=repeated)
    assert values(read(saved(tmp_path, {"export_2024": rows}))) == expected()


def test_a_flag_in_its_own_cell_may_mark_a_forecast(tmp_path):
    panel = read(saved(tmp_path, {"export": flag_pairs("f")}))
    assert expected().keys() - values(panel).keys() == {("Ostmark", "2016", "Loans")}


def amounts(*cells):
    return pd.DataFrame({"country": "Peru", "year": YEARS[: len(cells)], "x": cells})


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.2M", "950k", "2B"], [1.2e6, 950e3, 2e9]),
        (["$1.2bn", "-$950m", "(3.5 tn)"], [1.2e9, -950e6, -3.5e12]),
        (["1,2 Mio", "950 Tsd", "2 Mrd"], [1.2e6, 950e3, 2e9]),
        (["1.2 b", "950 m"], [1.2e9, 950e6]),
        (["4.2 b", "4.5"], [4.2, 4.5]),  # Eurostat's break in a series
    ],
)
def test_multiples(cells, numbers):
    assert read(amounts(*cells)).series["x"].tolist() == [numbers]


def test_letters_that_may_be_no_multiple_are_quoted():
    assert "'4.4B'" in read(amounts("4.3", "4.4B", "4.5")).unreadable["x"]
    with pytest.raises(EwnnError, match="row 1 .*'12bp' is not a number"):
        read(amounts("12bp", "30bp"))
    with pytest.raises(EwnnError, match="'12M' may be .*data.features"):
        read(amounts("3M", "12M"))
    assert read(amounts("3M", "12M"), uses=bool).series["x"].tolist() == [[3e6, 12e6]]


def with_status(header="Status", calm="Active", event="Failed"):
    failed = {(1, 2018), (2, 2017)}
    return frame(upright(**{header: lambda *row: event if row in failed else calm}))


@pytest.mark.parametrize(("calm", "event"), [("Active", "Failed"), ("", "X"), (1, 2)])
def test_events_in_words(calm, event):
    table = with_status(calm=calm, event=event)
    with pytest.raises(EwnnError, match=rf'data.event_values=\["?{event}"?\]'):
        load(table, event="Status")
    for keys in ({"event": "Status"}, {}):
        panel = load(table, event_values=[str(event).lower()], **keys)
        assert events_of(panel) == [("Ostmark", "2018", "2018"), ("Sundby", "2017", "2017")]
        assert values(panel) == expected()


def test_a_misspelt_word_does_not_pass_for_no_event():
    with pytest.raises(EwnnError, match="never holds 'Faild'.*Did you mean 'Failed'"):
        load(with_status(), event="Status", event_values=["Faild"])
    with pytest.raises(EwnnError, match="No column .* holds 'Faild'"):
        load(with_status(), event_values=["Faild"])
    warnings = load(with_status(), event_values=["Failed", "Merged"]).source.warnings
    assert "never holds 'Merged'" in warnings[0]


@pytest.mark.parametrize("header", ["Time", "quarter", "t", "Wave"])
def test_numbered_periods(header):
    table = with_status("failed", 0, 1).rename(columns={"Year": header})
    table[header] -= 2014
    with pytest.raises(EwnnError, match="'1' is not a period.*data.dates=numbered"):
        load(table)
    panel = load(table, dates="numbered")
    assert values(panel) == expected(period=lambda year: str(year - 2014))
    assert events_of(panel) == [("Ostmark", "4", "4"), ("Sundby", "3", "3")]


def test_numbered_periods_across(tmp_path):
    rows = [["Bank", "Item", 1, 2, 3, 4], *([*row[:2], *row[3::2]] for row in flag_pairs()[1:])]
    path = saved(tmp_path, {"waves": rows})
    with pytest.raises(EwnnError, match="data.dates=numbered"):
        read(path, header=1)
    panel = read(path, header=1, dates="numbered")
    assert values(panel) == expected(period=lambda year: str(year - 2014))


@pytest.mark.parametrize("keys", [{}, {"series": "Label", "value": "Amount"}])
def test_a_text_column_called_label_holds_no_events(keys):
    table = frame(upright()).melt(["Bank", "Year"], var_name="Label", value_name="Amount")
    described = ewnn.describe(table, horizon=1, window=1, **keys)
    assert described.events.empty
    assert values(read(table, **keys)) == expected()


def test_the_feature_that_removed_every_event_is_named():
    table = with_status("failed", 0, 1)
    table["survey"] = table["Loans"].where(table["Bank"] == "Norvik")
    with pytest.raises(EwnnError, match="a feature is missing.*'survey'"):
        ewnn.train(table, model="logit", horizon=1, window=1)
