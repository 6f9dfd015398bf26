"""Tables of one indicator, keys inside keys, and Excel's older formats."""

import pandas as pd
import pytest

from ewnn.errors import EwnnError
from ewnn.tables.values.countries import iso3
from tests.data.sources.layouts import (
    CODES,
    across,
    assert_holds,
    figures,
    guesses,
    read,
    rows_of,
    said,
    values,
    workbook,
    written,
)
from tests.tables import old_excel

ONE, TWO = figures(), figures(["Homes", "Firms"])
BARE = ONE.drop(columns="series")


def coded(table):
    return table.assign(country=table["country"].map(CODES))


def sdmx(table, **more):
    columns = {"DATAFLOW": "BIS:X(1.0)", "FREQ": "A", "REF_AREA": table["country"].map(CODES)}
    columns |= {"MEASURE": table["series"], "TIME_PERIOD": table["year"]}
    columns |= {"OBS_VALUE": table["value"], "OBS_STATUS": ["A", "P"] * (len(table) // 2)}
    return pd.DataFrame(columns | {"UNIT_MEASURE": 770, "UNIT_MULT": 0, "DECIMALS": 2} | more)


def captioned(caption, table=TWO, time="date"):
    """Years down, and a column for each country and series."""
    names = [
        caption.format(name=row.country, code=CODES[row.country], series=row.series)
        for row in table.itertuples()
    ]
    return across(pd.DataFrame({time: table["year"], "c": names, "value": table["value"]}), "c")


def keyed(table, header, key, flags=("", " p", " be", " e")):
    keys = [key.format(code=CODES[r.country], series=r.series) for r in table.itertuples()]
    cells = [f"{x}{flags[n % len(flags)]}" for n, x in enumerate(table["value"])]
    wide = across(pd.DataFrame({header: keys, "year": table["year"], "value": cells}))
    return wide.assign(**{"2009 ": ": c"}).to_csv(sep="\t", index=False)


def world_bank():
    table = across(BARE).rename(columns={"country": "Country Name"})
    table.insert(1, "Country Code", iso3(table["Country Name"]))
    table.insert(2, "Indicator Name", "Credit (% of GDP)")
    table.insert(3, "Indicator Code", "FS.X")
    return '"Data Source","WDI",\n\n' + table.to_csv(index=False, quoting=1).replace("\n", ",\n")


def flags_beside():
    """Eurostat's workbooks: a column of flags after each year's."""
    header, *body = rows_of(across(BARE))
    rows = [
        [row[0], *(cell for x in row[1:] for cell in (x, "p" if x > 20 else None))] for row in body
    ]
    top = ["TIME", *(cell for year in header[1:] for cell in (str(year), None))]
    legend = [[], ["Special value"], [":", "not available"], ["p", "provisional"]]
    titles = [["Dataset:", "Credit"], ["Unit of measure", None, "Percent"], []]
    return workbook(
        Summary=[["Credit"]],
        Structure=[["Dimension"]],
        Sheet=[*titles, top, ["GEO (Labels)"], *rows, *legend],
    )


ONE_INDICATOR = {
    "years across": (lambda: across(BARE), "value"),
    "years across, no header for the countries": (
        lambda: across(BARE).rename(columns={"country": ""}),
        "value",
    ),
    "years across, the indicator as that header": (
        lambda: across(BARE).rename(columns={"country": "Credit (percent)"}),
        "value",
    ),
    "years across, with a unit": (lambda: across(BARE.assign(unit="EUR")), "value"),
    "years across, newest first": (lambda: across(BARE[::-1]), "value"),
    "years across, under titles": (
        lambda: workbook(S=[["Credit"], [], *rows_of(across(BARE)), [], ["Source: us"]]),
        "value",
    ),
    "years across, with flags beside": (flags_beside, "value"),
    "the World Bank's": (world_bank, "FS.X"),
    "countries across": (lambda: across(BARE, "country"), "value"),
    "codes across": (lambda: across(coded(BARE), "country"), "value"),
    "long": (lambda: BARE.rename(columns=str.title), "Value"),
    "long, with the indicator's name": (lambda: ONE, "credit"),
    "long, the indicator as the header": (
        lambda: BARE.rename(columns={"country": "Entity", "value": "Credit"}).assign(
            Code=iso3(BARE["country"])
        ),
        "Credit",
    ),
    "the OECD's older CSV": (
        lambda: pd.DataFrame(
            {
                "LOCATION": iso3(ONE["country"]),
                "INDICATOR": "HOUSE",
                "SUBJECT": "TOT",
                "MEASURE": "IDX",
                "FREQUENCY": "A",
                "TIME": ONE["year"],
                "Value": ONE["value"],
                "Flag Codes": ["", "E"] * 16,
            }
        ),
        "HOUSE",
    ),
    "SDMX": (lambda: sdmx(ONE), "credit"),
    "SDMX without a measure": (lambda: sdmx(ONE).drop(columns="MEASURE"), "OBS_VALUE"),
    "SDMX with labels": (
        lambda: sdmx(ONE, REF_AREA=ONE["country"].map(CODES) + ": " + ONE["country"]).rename(
            columns=lambda name: f"{name}: {name.title()}"
        ),
        "credit",
    ),
    "SDMX with columns of labels": (
        lambda: sdmx(ONE).assign(
            **{"Reference area": ONE["country"], "Time period": "", "Observation value": ""}
        ),
        "credit",
    ),
    "SDMX whose unit differs by country": (
        lambda: sdmx(ONE, CURRENCY=ONE["country"].str[:3].str.upper() + "$"),
        "credit",
    ),
    "SDMX with the series' key": (
        lambda: sdmx(ONE, KEY="X.A." + ONE["country"].map(CODES) + ".R"),
        "credit",
    ),
}


@pytest.mark.parametrize("layout", ONE_INDICATOR)
def test_one_indicator(layout, tmp_path):
    write, name = ONE_INDICATOR[layout]
    panel = read(written(tmp_path / "t", write()))
    assert_holds(panel, ONE, [name])
    assert panel.source.noun == "country"
    assert_holds(read(tmp_path / "t", **guesses(panel)), ONE, [name])


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (across(BARE, "country"), {"entity": "row1"}),
        (BARE, {"value": "Value"}),
        (across(BARE), {"entity": "country"}),
        (BARE.assign(rank=1), {"value": "value"}),
    ],
)
def test_one_indicator_with_keys(table, keys, tmp_path):
    assert_holds(read(written(tmp_path / "t", table), **keys), ONE, ["value"])


def test_one_indicator_of_banks_and_of_one_country():
    banks = across(BARE).assign(country=[7, 8, 9, 10]).rename(columns={"country": "cert"})
    assert values(read(banks))["10", "2008", "value"] == 41.25
    assert_holds(read(across(BARE[:8])), ONE[:8], ["value"])


def test_a_scale_is_a_series_among_others_but_not_beside_a_lone_value():
    assert list(read(BARE.assign(scale=6)).series) == ["value"]
    assert list(read(BARE.assign(scale=6, debt=2.5)).series) == ["value", "scale", "debt"]


SEVERAL = {
    "SDMX": lambda: sdmx(TWO),
    "SDMX whose unit tells them apart": lambda: sdmx(TWO, MEASURE="X", UNIT_MEASURE=TWO["series"]),
    "Eurostat": lambda: keyed(TWO, r"freq,unit,geo\TIME_PERIOD", "A,{series},{code}"),
    "Eurostat, older": lambda: keyed(TWO, r"unit,geo\time", "{series},{code}"),
    "Eurostat, the country first": lambda: keyed(
        TWO, r"geo,na_item,freq\time", "{code},{series},A"
    ),
    "Eurostat, with commas": lambda: keyed(TWO, r"unit,geo\time", "{series},{code}").replace(
        "\t", ","
    ),
    "marks of footnotes": lambda: keyed(
        TWO, r"unit,geo\time", "{series},{code}", ("", "*", " (p)", "p")
    ),
    "a key with dots": lambda: keyed(TWO, "Series key", "{series}.{code}", ("",)),
    "the ECB's captions": lambda: captioned("{series} (XYZ.A.N.{code}.W0.{series})"),
    "the BIS's captions": lambda: captioned("{name} - {series}"),
    "the country last": lambda: captioned("{series}, {name}"),
    "the country in brackets": lambda: captioned("{series} ({name})"),
    "codes as prefixes": lambda: captioned("{code}_{series}"),
    "codes with colons": lambda: captioned("{code}:{series}"),
    "a row for each part": lambda: workbook(
        S=[
            [None, *(name for name in CODES for name in (name, None))],
            ["Year", *["Homes", "Firms"] * 4],
            *rows_of(captioned("{name} {series}"))[1:],
        ]
    ),
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_keys_inside_keys(layout, tmp_path):
    panel = read(written(tmp_path / "t", SEVERAL[layout]()))
    assert_holds(panel, TWO, ["Homes", "Firms"])
    assert_holds(read(tmp_path / "t", **guesses(panel)), TWO, ["Homes", "Firms"])


def test_part_of_a_compound_key_picks_rows(tmp_path):
    panel = read(written(tmp_path / "t", SEVERAL["Eurostat"]()), where={"unit": "Firms"})
    assert_holds(panel, TWO[TWO["series"] == "Firms"], ["value"])
    assert "Dropped the flags after values: e, p" in said(panel).replace("c, ", "")


def test_a_caption_without_a_title_and_an_aggregate_among_the_captions():
    table = captioned("Loans (Q.A.N.{code}.W0)", ONE)
    table = table.assign(**{"(Q.A.N.I7.W0)": 1.5, "All loans (Q.A.N.U2.W0)": 2.5})
    assert_holds(read(table), ONE, ["Loans"])


@pytest.mark.parametrize("layout", ["codes as prefixes", "a key with dots"])
def test_captions_can_be_kept_as_the_series_of_one_entity(layout, tmp_path):
    panel = read(written(tmp_path / "t", SEVERAL[layout]()), entity="none")
    assert (panel.entities.tolist(), len(panel.series)) == (["all"], 8)


@pytest.mark.parametrize(
    ("header", "period"),
    [("{0}Q1 [YR{0}Q1]", "2001Q1"), ("{0} [YR{0}]", "2001"), ("{0}M01 [YR{0}M01]", "2001-01")],
)
def test_databank_periods(header, period):
    table = across(TWO.assign(year=TWO["year"].map(header.format)))
    frequency = {4: "annual", 6: "quarterly", 7: "monthly"}[len(period)]
    assert values(read(table, frequency=frequency))["Austria", period, "Firms"] == 11.25


def test_a_scale_that_varies_within_a_series_is_pointed_out():
    assert "'UNIT_MULT' varies within credit" in said(read(sdmx(ONE, UNIT_MULT=[6] * 8 + [9] * 24)))


@pytest.mark.parametrize("write", [old_excel.xls, old_excel.xlsb, old_excel.spreadsheetml])
def test_old_excel(write, tmp_path):
    table = TWO.drop(index=5)
    rows = [["Crédit, 2001-08"], [], *rows_of(across(table, "series"))]
    other = rows_of(across(ONE, "series"))
    content = write(Notes=[["Read me"]], Données=rows, Old=other)
    path = written(tmp_path / "t.xls", content)
    assert_holds(read(path), table, ["Homes", "Firms"])
    assert_holds(read(path, sheet="old"), ONE, ["credit"])
    with pytest.raises(EwnnError, match="damaged, cut short"):
        read(written(path, content[: len(content) // 3]))


def test_a_web_page_saved_as_a_workbook(tmp_path):
    page = f"<html><body><p>Credit</p>{across(BARE).to_html(index=False)}</body></html>"
    assert_holds(read(written(tmp_path / "t.xls", page)), ONE, ["value"])
