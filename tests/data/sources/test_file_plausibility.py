"""Tables that invite a wrong guess: the right panel, at once or by a refusal's first remedy."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from ewnn.data.sources.file import load
from ewnn.errors import EwnnError
from tests.data.sources.layouts import across, events_of, read, said, values, workbook, written
from tests.data.sources.vendors import text

BANKS = ["Alder", "Birch", "Cedar", "Elm", "Fir", "Gorse"]
YEARS = range(2011, 2019)
SETTING = r'data\.[\w.]+=(?:"[^"]*"|\[.*?\]|\w+)'


def figures(entities=BANKS, series=("loans", "capital"), digits=1, seed=0):
    """Bank, year, item and a random amount."""
    index = pd.MultiIndex.from_product([YEARS, entities, series], names=["year", "bank", "item"])
    amounts = np.random.default_rng(seed).uniform(100, 1400, len(index)).round(digits)
    return pd.DataFrame({"value": amounts}, index).reset_index()


def held(table):
    return {(str(r.bank), str(r.year), str(r.item)): r.value for r in table.itertuples()}


def rows(table):
    return [list(table.columns), *table.astype(object).to_numpy().tolist()]


def once(table, *columns):
    """Each label only where it, or one before it, changes."""
    table, same = table.astype(object), True
    for name in columns:
        same &= table[name].eq(table[name].shift())
        table[name] = table[name].mask(same, "")
    return table


def first_remedy(error):
    """The first settings that a message spells out, as the command line reads them."""
    keys = re.search(rf"{SETTING}( {SETTING})*", str(error))
    assert keys, error
    parsed = OverridesParser.create().parse_overrides(re.findall(SETTING, keys[0]))
    return {key.key_or_group.removeprefix("data."): key.value() for key in parsed}


def saved(content, folder):
    if isinstance(content, dict):
        for name, part in content.items():
            written(folder / f"{name}.csv", text(part))
        return folder
    return written(folder / "table", text(content) if isinstance(content, list) else content)


TWO, ONE = figures(), figures(series=["value"])
UPRIGHT = across(TWO, "item")
BY_BANK = UPRIGHT.sort_values(["bank", "year"])
ALONE = figures(["all"], ["bank", "other"])


def countries(*names, digits=1, at=0, time="date"):
    """Countries across, with the years in this place among them."""
    table = figures(names, ["value"], digits)
    wide = across(table.drop(columns=["item"]), "bank").drop(columns="year")
    wide.insert(at, time, YEARS)
    return wide, table


def with_sums(groups, place="after", table=TWO, rounded=None):
    """Each group's sum beside its members, under a name that does not give it away."""
    parts = []
    for name, members in groups.items():
        own = table[table["bank"].isin(members)]
        total = own.groupby(["year", "item"], as_index=False)["value"].sum().assign(bank=name)
        parts += [own, total][:: 1 if place == "after" else -1]
    whole = pd.concat(parts).drop_duplicates(["year", "bank", "item"])
    return whole.sort_values("year", kind="stable").round({"value": rounded or 1})


GROUPS = {"Mutuals": BANKS[:2], "FOREIGN": BANKS[2:]}
LEAVERS = TWO[~((TWO["bank"] == "Cedar") & (TWO["year"] < 2014))]
EXACT = figures(digits=6)
RATIOS = TWO.assign(item=TWO["item"].replace("capital", "ratio"))
NESTED = figures(["Austria", "Japan", "Egypt", "Kenya", "Chile", "Peru"], ["value"])
PLEDGED = figures(series=["Bonds", "pledged (after Bonds)", "Loans", "pledged (after Loans)"])
REPEATED = PLEDGED.assign(item=PLEDGED["item"].str.partition(" ")[0])
CODED = figures(series=[880101, 880102, 240])
POINTS = {880101: 1.1, 880102: 1.2, 240: 2.1}


def nested(header="", merged=False, headings=False):
    head, *body = rows(across(NESTED.drop(columns="item")))
    table = [["Country", header, *head[1:]], *([name, "", *rest] for name, *rest in body[:2])]
    for group, members in (("Partners", body[2:4]), ("Observers", body[4:])):
        table += [[group, *[""] * len(head)]] * headings
        table += [[group * (merged or not (n or headings)), *row] for n, row in enumerate(members)]
    return table


def statements(table):
    """A table for each year, with the banks across and the items down."""
    tables = {}
    for year, own in table.groupby("year"):
        banks = own.groupby("bank", sort=False)
        items = next(iter(banks))[1]["item"].tolist()
        tables[str(year)] = rows(pd.DataFrame({"item": items, **banks["value"].agg(list)}))
    return tables


READ = {  # the table, and its figures
    "Indonesia": countries("BR", "DE", "ID", "JP"),
    "Indonesia first, in whole numbers": countries("ID", "NO", "IN", "NA", digits=0),
    "Georgia and India": countries("GEO", "IND", "FIN"),
    "dates last": countries("SE", "FI", "DK", at=3),
    "dates last, under any header": countries("SE", "ID", "DK", at=3, time="as of"),
    "dates among the countries": countries("SE", "FI", "DK", "PL", at=2),
    "amounts under the header bank": (across(ALONE.drop(columns="bank"), "item"), ALONE),
    "a running id": (UPRIGHT.rename(columns={"bank": "Lender"}).assign(id=range(48)), TWO),
    "sums below": (across(with_sums(GROUPS), "item"), TWO),
    "sums above": (across(with_sums(GROUPS, "before"), "item"), TWO),
    "sums, long": (with_sums(GROUPS), TWO),
    "sums, years across": (across(with_sums(GROUPS)), TWO),
    "sums of sums": (across(with_sums(GROUPS | {"Everyone": BANKS}), "item"), TWO),
    "a group of one": (across(with_sums({"Co-op": BANKS[:1], "Rest": BANKS[1:]}), "item"), TWO),
    "a group of one, sums above": (
        with_sums({"Co-op": BANKS[:1], "Rest": BANKS[1:]}, "before"),
        TWO,
    ),
    "sums, with a late entrant": (with_sums(GROUPS, table=LEAVERS), LEAVERS),
    "sums that were rounded": (with_sums(GROUPS, table=EXACT), EXACT.round({"value": 1})),
    "a sum amid the alphabet": (with_sums({"Domestic": BANKS}).sort_values("bank"), TWO),
    "sums beside a ratio": (
        with_sums(GROUPS, table=RATIOS).assign(
            value=lambda t: t["value"].mask(t["bank"].isin(GROUPS) & (t["item"] == "ratio"), 700)
        ),
        RATIOS,
    ),
    "the year once": (once(UPRIGHT, "year"), TWO),
    "the bank once": (once(BY_BANK, "bank"), TWO),
    "the bank once, years across": (once(across(TWO), "bank"), TWO),
    "the item once, years across": (once(across(TWO).sort_values("item"), "item"), TWO),
    "year and bank once": (once(TWO, "year", "bank"), TWO),
    "the year once, in a workbook": (workbook(S=rows(once(UPRIGHT, "year"))), TWO),
    "the year on a line of its own": (
        [list(UPRIGHT)]
        + [
            row
            for year, own in UPRIGHT.groupby("year")
            for row in ([year, "", "", ""], *rows(own.assign(year=""))[1:])
        ],
        TWO,
    ),
    "the year once, and a summary": (
        [*rows(once(UPRIGHT, "year")), [], ["", "State", 5, 6], ["", "Private", 7, 8]],
        TWO,
    ),
    "a summary": ([*rows(UPRIGHT), ["", "State", 91, 6], ["", "State", "41%", "38%"]], TWO),
    "statistics below": ([*rows(UPRIGHT), ["Median", "Elm", 9, 6], ["St. dev.", "Elm", 4, 3]], TWO),
    "rows of codes": (
        [list(UPRIGHT), ["factors", "", 1, 0], ["transform", "", 5, 2], *rows(UPRIGHT)[1:]],
        TWO,
    ),
    "members of groups": (nested(), NESTED),
    "members under a header": (nested("Member"), NESTED),
    "members beside a merged name": (nested(merged=True), NESTED),
    "members below headings": (nested(headings=True), NESTED),
    "every country in a group": (
        [row for row in nested() if row[0] not in ("Austria", "Japan")],
        NESTED[~NESTED["bank"].isin(["Austria", "Japan"])],
    ),
    "repeated items, long": (REPEATED, PLEDGED),
    "repeated items, years across": (
        across(PLEDGED).assign(item=lambda t: t["item"].str.partition(" ")[0]),
        PLEDGED,
    ),
    "items with points": (CODED.replace({"item": POINTS}), CODED.replace({"item": POINTS})),
    "numbered items": (CODED, CODED),
    "numbered accounts": (CODED.rename(columns={"item": "Account no", "value": "EUR"}), CODED),
    "no header over the years": (
        across(ALONE.drop(columns="bank"), "item").rename(columns={"year": ""}),
        ALONE,
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_one_reading_is_possible(kind, tmp_path):
    content, table = READ[kind]
    assert values(read(saved(content, tmp_path))) == held(table)


SMALL = figures(["all"], ["bank", "other"]).assign(value=np.arange(16) ** 2 % 5 + 2.0)
OWNED = ONE.rename(columns={"bank": "Lender"}).drop(columns="item")
SCOPES = figures(series=["loans 1", "loans 2", "capital 1", "capital 2"])
REFUSED = {  # what the message says, the table, and its figures
    "measurements: 2, 3, 6": (across(SMALL.drop(columns="bank"), "item"), SMALL),
    "about as many entities as rows": (
        UPRIGHT.rename(columns={"bank": "Lender"}).assign(id=[f"r{n}" for n in range(48)]),
        TWO,
    ),
    "seem to be entities: 101, 102": (
        across(figures([101, 102, 103], ["value"]).drop(columns="item"), "bank")
        .rename(columns=str)
        .to_parquet(),
        figures([101, 102, 103], ["value"]),
    ),
    "seem to be entities: Alder": (
        OWNED.assign(country=np.where(OWNED["Lender"] < "D", "FI", "SE")),
        ONE,
    ),
    "items down its rows": (statements(REPEATED), PLEDGED),
    "Posizione tells them apart": (CODED.rename(columns={"item": "Posizione"}), CODED),
    "scope tells them apart": (
        SCOPES.assign(item=SCOPES["item"].str[:-2], scope=SCOPES["item"].str[-1]),
        SCOPES,
    ),
    "key tells them apart": (
        UPRIGHT.drop(columns="bank").assign(country=["FI"] * 48, key=[*range(7, 13)] * 8),
        TWO.assign(bank=TWO["bank"].map(dict(zip(BANKS, range(7, 13), strict=True)))),
    ),
    "row 50 .and 1 more.: an empty cell gives no period": (
        [*rows(UPRIGHT), ["", "Alder", 9, 6], ["", "Birch", 4, 3]],
        TWO,
    ),
    "row 50: '2011-2018' gives no period": ([*rows(UPRIGHT), ["2011-2018", "Elm", 9, 6]], TWO),
    "row 2: an empty cell gives no period": (
        [list(UPRIGHT), ["", "", 5, 2], *rows(UPRIGHT)[1:]],
        TWO,
    ),
    "row 50: an empty cell names no entity": ([*rows(UPRIGHT), [2018, "", 9, 6]], TWO),
    "names no entity. Fill it in or": (
        BY_BANK.assign(bank=BY_BANK["bank"].mask(BY_BANK["year"].isin([2013, 2014]), "")),
        TWO,
    ),
    "gives no period. Fill it in or": (
        UPRIGHT.assign(year=UPRIGHT["year"].astype(str).mask(UPRIGHT["bank"] == "Fir", "")),
        TWO,
    ),
    "not utf-8": (
        TWO.replace("Elm", "Älm").to_csv(index=False).encode("cp1252"),
        TWO.replace("Elm", "Älm"),
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_first_remedy_gives_the_right_values(message, tmp_path):
    content, table = REFUSED[message]
    path = saved(content, tmp_path)
    with pytest.raises(EwnnError, match=message) as refusal:
        read(path)
    assert len(str(refusal.value)) < 500
    assert values(read(path, **first_remedy(refusal.value))) == held(table)


def test_numbered_items_with_two_columns_of_values_keep_both():
    table = CODED.rename(columns={"item": "Posizione", "value": "sum"}).eval("count = sum / 2")
    with pytest.raises(EwnnError) as refusal:
        read(table)
    found = values(read(table, **first_remedy(refusal.value)))
    assert len(found) == 2 * len(CODED)
    assert found["Alder", "2011", "240 count"] == CODED["value"][2] / 2


def test_countries_beside_a_dummy_are_asked_about():
    table = countries("SE", "FI", "DK")[0].assign(crisis=[0, 0, 0, 1, 0, 0, 0, 0])
    with pytest.raises(EwnnError, match="seem to be entities: SE, FI, DK.*data.entity=none"):
        load(table)
    assert list(load(table, entity="none").series) == ["SE", "FI", "DK"]
    assert list(load(table, uses={"SE"}.__contains__).series) == ["SE", "FI", "DK"]


def test_norway_and_indonesia_are_no_numbers_of_lines(tmp_path):
    table = figures(["NO", "ID", "SE", "FI"], ["Bonds", "Loans", "Cash", "Debt"])
    assert values(read(saved(statements(table), tmp_path), entity="row1")) == held(table)


def test_sums_are_named_and_can_be_kept():
    table = with_sums(GROUPS)
    assert "sum of its neighbours in the table: FOREIGN, Mutuals" in read(table).source.warnings[0]
    assert values(read(table, aggregates="keep")) == held(table)


@pytest.mark.parametrize("seed", range(6))
def test_no_real_bank_passes_for_a_sum(seed):
    """Sizes that differ a thousandfold, small counts, and figures that hardly move."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [range(2001, 2002 + seed), range(400)], names=["year", "cert"]
    )
    size = np.tile(rng.lognormal(5, 2, 400), 1 + seed)
    columns = {f"x{n}": (size * rng.lognormal(0, 0.01 * n, len(size))).round() for n in range(8)}
    table = pd.DataFrame(columns | {"branches": rng.integers(1, 4, len(size))}, index)
    assert len(read(table.reset_index(), frequency="annual").entities) == 400


@pytest.mark.parametrize("groups", [{}, GROUPS])
def test_a_series_that_all_banks_share_makes_none_a_sum(groups):
    table = across(with_sums(groups) if groups else TWO, "item")
    assert read(table.assign(gdp=table["year"] ** 2 % 9973 / 10)).entities.tolist() == BANKS


def test_remarks_and_items_are_no_members_of_groups():
    table = across(NESTED.drop(columns="item"))
    table.insert(1, "note", ["", "(break)", "", "", "(estimate)", ""])
    assert values(read(table)) == held(NESTED)


def test_rows_choose_among_tables_under_each_other(tmp_path):
    other = rows(across(ONE, "item").rename(columns={"value": "other"}).assign(more=1.5))
    path = saved([*other, [], *rows(UPRIGHT), [], ["Made up"]], tmp_path)
    panel = read(path, rows=[52, 99])
    assert (values(panel), panel.source.warnings) == (held(TWO), [])
    assert "goes on past row 93" in read(path, rows=[52, 93]).source.warnings[0]
    for bad in (3, [0, 5], [9, 5], [500, None], ["a", "b"]):
        with pytest.raises(EwnnError, match="data.rows|no rows below"):
            read(path, rows=bad)


@pytest.mark.parametrize(("alive", "failed"), [(1, 0), (1.0, 0.0), ("yes", "no"), (True, False)])
@pytest.mark.parametrize("keys", [{}, {"event_at": "exit"}])
def test_a_column_that_marks_the_living(alive, failed, keys, tmp_path):
    last = (UPRIGHT["year"] == 2018) & UPRIGHT["bank"].isin(BANKS[:2])
    path = saved(UPRIGHT.assign(status=np.where(last, failed, alive)), tmp_path)
    with pytest.raises(EwnnError, match="96% of the rows are") as refusal:
        load(path, event="status", **keys)
    panel = load(path, event="status", **first_remedy(refusal.value))
    assert events_of(panel) == [(bank, "2018", "2018") for bank in BANKS[:2]]


def test_a_list_whose_events_cover_nearly_all_rows():
    lives = pd.DataFrame({"bank": BANKS, "start": 2011, "end": 2017, "closed": 2018})
    with pytest.raises(EwnnError, match="88% of the rows.*data.events.start"):
        load(UPRIGHT, events=lives)


def test_a_list_names_a_bank_once_above_its_events(tmp_path):
    path = written(
        tmp_path / "list.csv", "bank,start\nElm,2012\n,2016\nFir,2013\n,2017\nGorse,2015\n"
    )
    with pytest.raises(EwnnError, match=r"data.events.fill_down=\[bank\]"):
        load(UPRIGHT, events=path)
    panel = load(UPRIGHT, events={"path": path, "fill_down": ["bank"]})
    assert [bank for bank, *_ in events_of(panel)] == ["Elm", "Elm", "Fir", "Fir", "Gorse"]


@pytest.mark.parametrize("keys", [{"weight": "x" * 300}, {"where": {"bank": "?"}}, {"time": None}])
def test_a_message_stays_short_however_many_names_fail_to_match(keys):
    table = pd.DataFrame({f"{n} {'long caption ' * 30}": [1.5, 2.5] for n in range(300)})
    table = table.assign(bank=["A" * 500, "B" * 500])
    with pytest.raises(EwnnError) as refusal:
        load(table.assign(year=2011) if "time" not in keys else table, **keys)
    assert len(str(refusal.value)) < 700


NAMES = [
    *(["ID", "NA", "NO", "IN"], ["NO", "SE", "ID"], ["IND", "GEO", "NOR", "IDN"]),
    *([7, 12, 345, 1701], [1999, 2004, 2010], ["007", "07", "0100"]),
]


def random_layout(rng, table):
    """The figures under random headers, in a random layout and order of rows and columns."""
    entity = rng.choice(["country", "bank", "ID", "code", "Unit", "entity"])
    time = rng.choice(["year", "date", "period", "Stichtag"])
    wide = rng.choice(["item", "year", "bank", None])
    if table["item"].nunique() == 1 and wide != "item":
        table = table.drop(columns="item")
    laid = across(table, wide) if wide else table
    keys = [name for name in ("year", "bank", "item") if name in laid]
    rng.shuffle(keys)
    laid = laid.sort_values(keys, ascending=rng.random() < 0.7)
    if rng.random() < 0.25 and len(keys) > 1:
        laid = once(laid, keys[0])
    if rng.random() < 0.6:
        laid = laid[rng.sample(list(laid), len(laid.columns))]
    return laid.rename(columns={"bank": entity, "year": time}).rename(columns=str)


@pytest.mark.parametrize("batch", range(4))
def test_any_layout_gives_the_panel_or_a_refusal_and_never_another(batch, tmp_path):
    count, read_back = 25, 0
    for seed in range(count * batch, count * (batch + 1)):
        rng = random.Random(seed)
        series = rng.choice([["value"], ["loans", "capital"]])
        table = figures(rng.choice(NAMES), series, rng.choice([0, 2]), seed)
        laid = random_layout(rng, table)
        try:
            panel = read(laid if seed % 3 == 0 else saved(laid, tmp_path))
        except EwnnError:
            continue
        assert values(panel) == held(table), (seed, laid.head(), said(panel))
        read_back += 1
    assert read_back >= count / 2
