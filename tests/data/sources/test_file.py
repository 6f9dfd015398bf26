"""One small panel, saved in many ways: the same panel, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ewnn
from ewnn.data.loading import features_of, load_panel
from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from ewnn.tables import limits
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import write_csv
from tests.simulated import planted_frame

COUNTRIES = {"AT": "Austria", "CI": "Côte d'Ivoire", "GB": "United Kingdom", "NA": "Namibia"}
FEATURES = ["gap", "credit", "rate"]


def clean(frequency="Q"):
    """Sixteenths are exact in every format. Crises last two periods or more."""
    frame = planted_frame(4, 48, seed=3)
    onset = frame["crisis"].to_numpy().reshape(4, -1)
    periods = pd.period_range("1996-01", periods=48, freq=frequency)
    table = pd.DataFrame(
        {
            "country": np.repeat([*COUNTRIES], 48),
            "period": np.tile(periods.astype(str), 4),
            "gap": (16 * frame["driver"]).round() / 16,
            "credit": (4000 * frame["weak"]).round() / 2 + 9000,
            "rate": (16 * frame["noise"]).round() / 16,
            "crisis": (onset | np.pad(onset, ((0, 0), (1, 0)))[:, :-1]).ravel(),
        }
    )
    table.loc[[7, 60, 150], "rate"] = np.nan
    return table


def predictions(data, **keys):
    settings = {"horizon": 1, "window": 2, "validation": "in_sample", "sample": {"post_event": 1}}
    run = ewnn.train(data, model="logit", evaluation={"resamples": 100}, **settings, **keys)
    return run.predictions[["entity", "period", "label", "probability"]]


def contents(data, **keys):
    """All that a model could learn from: the features, the events and the span of their record."""
    raw = load_panel(load, {"path": data, **keys})
    panel = features_of(keys, raw).apply(raw)
    labels = {"event": 1.0 * panel.cover(panel.events), "recorded": 1.0 * panel.recorded}
    features = dict(zip(map(str.lower, panel.series), panel.series.values(), strict=True))
    return replace(panel, series=features | labels).to_frame().sort_index(axis=1)


@cache
def expected(frequency="Q"):
    return contents(clean(frequency))


def text(table=None, **options):
    return (clean() if table is None else table).to_csv(index=False, **options)


def changed(**columns):
    """The clean table with a function applied to each cell of the named columns."""
    table = clean()
    return table.assign(**{name: table[name].map(f) for name, f in columns.items()})


def timed(spell, frequency="Q"):
    table = clean(frequency)
    return table.assign(period=[spell(pd.Period(p, frequency)) for p in table["period"]])


def dated(pattern, frequency="Q", edge="end_time"):
    return text(timed(lambda p: getattr(p, edge).strftime(pattern), frequency))


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    return binary(book.save)


def rows_of(table):
    return [list(table.columns), *table.to_numpy().tolist()]


def zipped(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name.replace("_", "."), content)

    return binary(write)


def opendocument(rows):
    def cell(value):
        if isinstance(value, str):
            inner = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{inner}</table:table-cell>'
        number = "" if pd.isna(value) else f' office:value-type="float" office:value="{value}"'
        return f"<table:table-cell{number}/>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}
    parts["META-INF/manifest_xml"] = "<manifest/>"
    return zipped(**parts, content_xml=f'<table:table table:name="Sheet">{body}</table:table>')


def stata(table, **options):
    return binary(lambda buffer: table.to_stata(buffer, write_index=False, **options))


def long(table=None):
    table = clean() if table is None else table
    return table.melt(["country", "period"], var_name="indicator")


def across(columns="period"):
    index = [name for name in ("country", "period", "indicator") if name not in columns]
    wide = long().pivot_table("value", index, columns, sort=False)
    return wide if isinstance(columns, list) else wide.reset_index()


def german(number):
    return "" if pd.isna(number) else f"{number:,}".translate(str.maketrans(",.", ".,"))


def edited(row, column, value, table=None):
    """`row` as a spreadsheet counts."""
    table = (clean() if table is None else table).astype(object)
    table.loc[row - 2, column] = value
    return text(table)


def saved(content, folder):
    if isinstance(content, pd.DataFrame):
        return content
    path = folder / "mine.dat"  # formats are told by content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def excel_day(period):
    return (period.end_time - pd.Timestamp("1899-12-30")).days


WAYS = {
    "csv": text,
    "tsv": lambda: text(sep="\t"),
    "pipes": lambda: text(sep="|"),
    "declared separator": lambda: "sep=;\n" + text(sep=";"),
    "gzip": lambda: gzip.compress(text().encode()),
    "bzip2": lambda: bz2.compress(text().encode()),
    "xz": lambda: lzma.compress(text().encode()),
    "opendocument": lambda: opendocument(rows_of(clean())),
    "zip": lambda: zipped(readme_txt="Hello", panel_csv=text()),
    "zip of two": (lambda: zipped(a_csv="x,y\n1,2", b_csv=text()), {"sheet": "b.csv"}),
    "parquet": lambda: binary(clean().to_parquet),
    "parquet with an index": lambda: binary(clean().set_index(["country", "period"]).to_parquet),
    "stata": lambda: stata(clean()),
    "stata quarters": lambda: stata(
        timed(lambda p: p.start_time), convert_dates={"period": "tq"}, version=118
    ),
    "stata labels": lambda: stata(
        clean().astype({"country": "category"}), value_labels={"crisis": {0: "calm", 1: "bust"}}
    ),
    "excel": lambda: workbook(Sheet=rows_of(clean())),
    "excel behind a cover": lambda: workbook(
        Cover=[["Crisis data"], ["by", "us"]],
        Panel=[["Table 1"], [], *([None, *row] for row in rows_of(clean())), [], ["Source: us"]],
    ),
    "excel sheet by name": (
        lambda: workbook(Old=rows_of(changed(gap=abs)), New=rows_of(clean())),
        {"sheet": "new"},
    ),
    "excel merged entities": lambda: binary(clean().set_index(["country", "period"]).to_excel),
    "excel numbers as text": lambda: workbook(
        Sheet=rows_of(changed(gap=lambda x: german(x) if x < 0 else x))
    ),
    "excel dates": lambda: workbook(Sheet=rows_of(timed(lambda p: p.end_time.date()))),
    "frame with periods": lambda: timed(lambda p: p).set_index(["country", "period"]),
    "frame with nullable types": lambda: clean().convert_dtypes().astype({"country": "category"}),
    "frame with time zones": lambda: timed(lambda p: p.start_time.tz_localize("Asia/Tokyo")),
    "long": lambda: text(long()),
    "long with a column of events": lambda: text(
        clean().melt(["country", "period", "crisis"], var_name="what", value_name="amount")
    ),
    "periods across": lambda: text(across()),
    "periods across in excel": lambda: workbook(Sheet=rows_of(across())),
    "periods across, yes and no first": lambda: text(
        long(changed(crisis=lambda x: "yes" if x else "no"))
        .pivot(index=["indicator", "country"], columns="period", values="value")
        .reset_index()
        .sort_values("indicator", key=lambda names: names.map(["crisis", *FEATURES].index))
    ),
    "periods across, below a publisher's lines": lambda: (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        + text(across().rename(columns={"country": "Country Code"}), quoting=1).replace("\n", ",\n")
    ),
    "dates across in excel": lambda: workbook(
        Sheet=rows_of(
            across().rename(columns=lambda n: pd.Period(n).end_time.date() if "Q" in n else n)
        )
    ),
    "entities across": (
        lambda: binary(across(["indicator", "country"]).to_excel),
        {"entity": "row2", "series": "row1"},
    ),
    "other rows too": (
        lambda: text(pd.concat([clean().assign(unit="EUR"), changed(gap=abs).assign(unit="USD")])),
        {"where": {"Unit": "eur"}},
    ),
    "years among the quarters": (
        lambda: text(pd.concat([clean(), clean("Y")])),
        {"frequency": "quarterly"},
    ),
    "utf-8 mark": lambda: text().encode("utf-8-sig"),
    "utf-16": lambda: text(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": (lambda: text().encode("utf-16-be"), {"encoding": "utf-16-be"}),
    "code page": (
        lambda: text(clean().assign(name=lambda t: t["country"].map(COUNTRIES))).encode("cp1252"),
        {"encoding": "cp1252"},
    ),
    "old mac lines": lambda: text(lineterminator="\r"),
    "decimal commas": lambda: text(sep=";", decimal=","),
    "quoted decimal commas": lambda: text(decimal=","),
    "thousands": lambda: text(changed(credit="{:,}".format)),
    "german thousands": lambda: text(changed(gap=german, credit=german, rate=german), sep=";"),
    "spaced thousands": lambda: text(changed(credit=lambda x: f"{x:,}".replace(",", "\u202f"))),
    "percent signs": lambda: text(changed(gap="{} %".format)),
    "brackets for minus": lambda: text(changed(gap=lambda x: f"({-x})" if x < 0 else x)),
    "titles and footnotes": lambda: (
        "Crisis data, 2024 edition\nUpdated:,2024-01-05\n\n"
        + text()
        + "\nSource: central bank, own calculations\n1/ Provisional.\n"
    ),
    "a row of units": lambda: text().replace("\n", "\n,,points,EUR m,%,dummy\n", 1),
    "subheadings": lambda: text().replace("GB,", "Outside the euro,,,,,\nGB,", 1),
    "a total": lambda: text() + "Total,,1.5,2.5,3.5,\n",
    "empty rows and columns": lambda: text().replace(",", ",,").replace("\nCI", "\n\n,,,\nCI"),
    "a delimiter at each end": lambda: text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "row numbers": lambda: clean().to_csv(),
    "repeated header": lambda: text(clean()[:96]) + text(clean()[96:]),
    "repeated rows": lambda: text(pd.concat([clean(), clean()[:30]])),
    "unsorted": lambda: text(clean().sample(frac=1, random_state=0)),
    "case and spaces": (
        lambda: text(clean().rename(columns=lambda n: f" {n.upper()}\u00a0")).replace(
            "\nAT,2001", "\n at ,2001"
        ),
        {"entity": "country", "event": "Crisis", "features": FEATURES},
    ),
    "a column of text": lambda: text(clean().assign(remark="see note, page 3")),
    "an unused bad column": (
        lambda: edited(9, "z", "?", clean().assign(z=1)),
        {"features": FEATURES},
    ),
    **{
        f"missing as {mark}": lambda mark=mark: text(na_rep=mark)
        for mark in ("NA", "n.a.", "..", ":", "#N/A")
    },
    "missing as a code": (lambda: text(na_rep="-999"), {"missing": [-999]}),
    "missing as a word": (lambda: text(na_rep="secret"), {"missing": "secret"}),
    "yes and no": lambda: text(changed(crisis=lambda x: "Yes" if x else "no")),
    "true and false": lambda: text(changed(crisis=bool)),
    "events alone marked": lambda: text(changed(crisis=lambda x: "1" if x else "")),
    "events under another name": lambda: text(clean().rename(columns={"crisis": "bust"})),
    "two columns of time": lambda: text(
        clean()
        .assign(year=lambda t: t["period"].str[:4], quarter=lambda t: t["period"].str[-1])
        .drop(columns="period")
    ),
    "a year beside the period": lambda: text(clean().assign(year=lambda t: t["period"].str[:4])),
    **{
        pattern: lambda pattern=pattern: text(timed(lambda p: p.strftime(pattern)))
        for pattern in ("%Y-Q%q", "Q%q %Y", "%Y:%q", "%qQ%y", "%Y%q", "%YM%m")
    },
    **{
        pattern: lambda pattern=pattern: dated(pattern)
        for pattern in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%B %d, %Y")
    },
    "day first, said so": (lambda: dated("%d/%m/%Y", edge="start_time"), {"dates": "dmy"}),
    "excel's day numbers": lambda: text(timed(excel_day)),
    "stata's quarter numbers": (
        lambda: text(timed(lambda p: p.ordinal + 40)),
        {"dates": "stata", "frequency": "quarterly"},
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_panel_however_it_is_saved(way, tmp_path):
    write, keys = WAYS[way] if isinstance(WAYS[way], tuple) else (WAYS[way], {})
    pd.testing.assert_frame_equal(contents(saved(write(), tmp_path), **keys), expected(), rtol=1e-9)


def test_the_reference_is_a_real_sample():
    assert set(expected()["entity"]) == set(COUNTRIES)
    assert (
        expected()["event"].tolist()
        == clean().sort_values(["country", "period"])["crisis"].tolist()
    )
    assert expected()["credit"].sum() == clean()["credit"].sum()
    assert predictions(clean())["label"].sum() >= 8


@pytest.mark.parametrize(
    ("frequency", "pattern"), [("Y", "%Y.0"), ("Y", "%Y-%m-%d"), ("M", "%YM%m"), ("M", "%b-%y")]
)
def test_years_and_months(frequency, pattern, tmp_path):
    path = saved(dated(pattern, frequency), tmp_path)
    pd.testing.assert_frame_equal(contents(path), expected(frequency))


def test_a_list_of_dates_under_other_names(tmp_path):
    panel = load(clean())
    events = pd.DataFrame(
        {
            "Economy": [COUNTRIES[panel.entities[code]] for code in panel.events["entity"]],
            "From": [
                pd.Period(p).start_time for p in panel.frequency.labels(panel.events["start"])
            ],
            "To": panel.frequency.labels(panel.events["end"]),
        }
    )
    path = saved(text(events).replace("United Kingdom", "UK"), tmp_path)
    found = contents(clean().drop(columns="crisis"), events={"path": path})
    pd.testing.assert_frame_equal(found, expected())


def test_onsets_with_a_duration_equal_a_lasting_dummy():
    onset, lasting = (np.isin(np.arange(192) % 17, places) for places in ([5], [5, 6, 7]))
    pd.testing.assert_frame_equal(
        predictions(clean().assign(crisis=onset), durations={"crisis": 3}),
        predictions(clean().assign(crisis=lasting)),
    )


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "country", "x"
    return binary(book.save)


REFUSALS = {
    "row 12: 'about 3' is not a number": lambda: edited(12, "gap", "about 3"),
    "column 'crisis', row 5: '2' is not 0 or 1": lambda: edited(5, "crisis", 2),
    "row 7: an empty cell names no entity": lambda: edited(7, "country", ""),
    "row 7: an empty cell gives no period": lambda: edited(7, "period", ""),
    "row 9: '20007' is not a period": lambda: edited(9, "period", 20007, clean("Y")),
    "row 9: '2103' lies far from all other periods": lambda: edited(9, "period", 2103, clean("Y")),
    "column '20007Q1'.*is not a period": lambda: text(across()).replace("2007Q1", "20007Q1"),
    "row 3, column '1997Q1': 'x' is not a number": lambda: edited(3, "1997Q1", "x", across()),
    "row 4: '1996' is not quarterly.*data.frequency": lambda: edited(4, "period", "1996"),
    "day or the month first.*data.dates=dmy": lambda: dated("%d/%m/%Y", edge="start_time"),
    "the other way round": lambda: dated("%d/%m/%Y").replace("31/03/1997", "03/31/1997", 1),
    "3 months apart.*data.frequency": lambda: dated("%F").replace("1997-03-31", "1997-04-30", 1),
    "data.dates=excel or data.dates=stata": lambda: text(timed(lambda p: p.ordinal + 40)),
    "daily or weekly": lambda: text(clean("D")),
    r"AT has both .* \(row 2\) and .* \(row 3\) in 1996Q1": lambda: edited(3, "period", "1996Q1"),
    "decimals or thousands.*data.decimal": lambda: text(
        changed(gap=round, rate=np.sign, credit=lambda x: german(round(x))),
        sep=";",
        float_format="%d",
    ),
    "row 6: '1,5' is not a number with a decimal point": lambda: edited(6, "gap", "1,5"),
    "row 6: '5%' has a percent sign": lambda: edited(6, "gap", "5%"),
    "row 50, has 7 cells, but the header has 6": lambda: text().replace("\nCI,", "\nC,I,", 1),
    "row 50: a quote": lambda: text().replace("\nCI,", '\n"CI,', 1),
    "row 98: a quote": lambda: (
        text().replace("GB,1996Q1", '"GB,1996Q1').replace("GB,1997Q1", 'GB",1997Q1')
    ),
    "data.event=COLUMN. It may be 'crisis', 'crisis2'": lambda: text(clean().assign(crisis2=0)),
    "no column with events.*data.events.path": lambda: text(clean().drop(columns="crisis")),
    "data.event=COLUMN. Choose from: 'on'.": lambda: text(
        clean().drop(columns="crisis").assign(on=1)
    ),
    "data.entity=COLUMN": lambda: text(clean().drop(columns="country")),
    "data.time=COLUMN": lambda: text(clean().drop(columns="period")),
    "no column 'Cuntry' .data.entity.. Did you mean 'country'": (text, {"entity": "Cuntry"}),
    "no numeric column 'credt'. Did you mean 'credit'": (text, {"features": ["credt"]}),
    "no row with 'DE' in data.where.country": (text, {"where": {"country": "DE"}}),
    "no sheet 'Panle'. Did you mean 'Panel'": (lambda: workbook(Panel=[[1]]), {"sheet": "Panle"}),
    "holds a.csv, b.csv. Choose one": lambda: zipped(a_csv=text(), b_csv=text()),
    "holds values where the names": lambda: text(header=False),
    "no rows below its header": lambda: text(clean()[:0]),
    "UTF-16 without its mark .data.encoding": lambda: text().encode("utf-16-le"),
    "is empty": lambda: "",
    "is a web page": lambda: "<!doctype html><p>Not found, sorry</p>",
    "damaged, cut short": lambda: workbook(Sheet=rows_of(clean()))[:3000],
    "cut short": lambda: gzip.compress(text().encode())[:-40],
    "1,048,576 rows and 16,384 columns, past the limit": far_cell,
    "data.decimal=dot is not known": (text, {"decimal": "dot"}),
    "data.frequency=quartely is not known": (text, {"frequency": "quartely"}),
    "data.encoding=nope is not known": (text, {"encoding": "nope"}),
    "not both": (text, {"event": "crisis", "events": {"path": "list.csv"}}),
    "cannot be a weight": (text, {"weight": "gap"}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_the_message_names_the_cause(message, tmp_path):
    case = REFUSALS[message]
    write, keys = case if isinstance(case, tuple) else (case, {})
    with pytest.raises(EwnnError, match=message):
        contents(saved(write(), tmp_path), **keys)


@pytest.mark.parametrize(
    ("limit", "value", "write", "message"),
    [
        ("MAX_BYTES", 1000, text, "mine.dat is past the limit"),
        ("MAX_BYTES", 5000, WAYS["gzip"], "unpacked, is past the limit"),
        ("MAX_BYTES", 5000, WAYS["zip"], "unpacked, is past the limit"),
        ("MAX_BYTES", 20000, WAYS["excel"], "unpacked, is past the limit"),
        ("MAX_ROWS", 100, text, "limit of 100 rows"),
        ("MAX_ROWS", 100, WAYS["parquet"], "limit of 100 rows"),
        ("MAX_COLUMNS", 5, WAYS["stata"], "limit of 5 columns"),
        ("MAX_VALUES", 500, text, "4 entities x 48 periods x 4 series"),
    ],
)
def test_limits(limit, value, write, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(EwnnError, match=message):
        load(saved(write(), tmp_path))


def test_guesses_are_reported_and_settings_are_not():
    assert load(clean()).source.notes == (
        "Guessed data.time=period data.entity=country data.event=crisis.",
    )
    assert load(clean(), entity="country", time="period", event="crisis").source.notes == ()


def test_a_misspelt_entity_is_pointed_out():
    table = changed(country=COUNTRIES.get)
    table.loc[5, "country"] = "Austira"
    assert "'Austira' has rows only where 'Austria' has none" in load(table).source.notes[-1]


def test_banks_keep_leading_zeros_and_names(tmp_path):
    table = changed(country={"AT": "007", "CI": "07", "GB": "0100", "NA": "9"}.get)
    table = table.rename(columns={"country": "Bank ID"}).assign(name=clean()["country"], crisis=0)
    panel = load(saved(text(table), tmp_path), weight="credit")
    assert panel.source.noun == "bank"
    assert panel.entities.tolist() == ["007", "0100", "07", "9"]
    assert panel.names.tolist() == ["AT", "GB", "CI", "NA"]
    np.testing.assert_array_equal(panel.weight, panel.series["credit"])


def test_the_column_of_countries_is_not_guessed_to_be_the_entity():
    table = clean().rename(columns={"country": "pankki"}).assign(country="FI")
    panel = load(table, country="country")
    assert (panel.entities.tolist(), set(panel.countries)) == ([*COUNTRIES], {"FI"})


def test_a_column_of_peers_is_no_series_and_may_be_that_of_countries():
    table = clean().rename(columns={"country": "bank"}).assign(group=np.repeat([1, 1, 2, 2], 48))
    panel = load(table, peers="group", country="group")
    assert (panel.peers.tolist(), list(panel.series)) == (["1", "1", "2", "2"], FEATURES)


def test_kinds_of_event_from_several_columns():
    table = clean().assign(crisis=0, aid=0)
    table.loc[10, "crisis"], table.loc[20, "aid"] = 1, 1
    start = Frequency.QUARTERLY.bound("1996", "")

    def spans(**keys):
        events = load(table, event=["crisis", "aid"], **keys).events
        return (events[["start", "end"]] - start).to_numpy().tolist()

    assert spans(durations={"aid": 4}) == [[10, 10], [20, 23]]
    assert spans(kinds=["aid"]) == [[20, 20]]
    assert spans(merge_events=12) == [[10, 20]]


def test_a_record_without_any_event():
    panel = load(clean().assign(crisis=0))
    assert (len(panel.events), panel.recorded.all()) == (0, True)


def test_a_table_without_entities_is_one():
    panel = load(clean()[:48].drop(columns=["country", "crisis"]), need_events=False)
    assert (panel.entities.tolist(), list(panel.series)) == (["all"], FEATURES)


def test_a_dummy_feature_is_not_taken_for_the_events_that_newer_data_lack():
    newer = clean().rename(columns={"crisis": "pegged"})
    assert list(load(newer, need_events=False).series) == [*FEATURES, "pegged"]


def test_what_ewnn_writes_reads_back(tmp_path):
    table = changed(country={"AT": "=A1", "CI": "-x", "GB": "@q", "NA": "NA"}.get)
    panel = load(table.rename(columns={"gap": "+gap"}))
    write_csv(panel.to_frame(), tmp_path / "panel.csv")
    again = load(tmp_path / "panel.csv", need_events=False)
    assert set(again.entities) == {"=A1", "-x", "@q", "NA"}
    pd.testing.assert_frame_equal(again.to_frame(), panel.to_frame())


def test_newer_data_may_lack_events_and_be_saved_otherwise(tmp_path):
    keys = {"model": "logit", "horizon": 1, "window": 2, "evaluation": {"resamples": 100}}
    run = ewnn.train(clean(), event="crisis", **keys)
    newer = clean().drop(columns="crisis").rename(columns=str.upper)
    scores = [
        ewnn.predict(run, data).predictions
        for data in (clean(), changed(crisis=lambda _: "?"), saved(text(newer, sep=";"), tmp_path))
    ]
    for other in scores[1:]:
        pd.testing.assert_frame_equal(other, scores[0])
