"""Headers that hold a period or an entity beside the series: `roa2015`, or `Loans (AAA)`."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from ewnn.errors import Doubt, EwnnError, listing
from ewnn.settings import as_list
from ewnn.tables.layouts.entities import is_code
from ewnn.tables.layouts.framing import LETTERED, Contents, is_unnamed
from ewnn.tables.layouts.roles import (
    ENTITY_WORDS,
    ITEM,
    TIME_WORDS,
    Reading,
    Roles,
    are_firms,
    are_items,
    count_distinct,
    is_text,
    named_like,
    time_candidates,
    value_candidates,
)
from ewnn.tables.values.cells import (
    distinct,
    is_missing,
)
from ewnn.tables.values.dates import around_period, bare_time, looks_like_time, stamp

TABLE_HEADERS = "period in the header"  # the column that is added

Caption = tuple[str, str]  # a period or an entity, and the series

_SIGNS = " -–:,._|;/"
_BASE_YEAR = re.compile(
    r"(constant|chained|base( year)?)\W*\d{4}|\d{4} ?=|\d{4} (prices|us ?\$|dollars|ppp)", re.I
)
_RELATIVE_YEAR = re.compile(r"last avail|\b(year|yr|fy) ?- ?\d\b", re.IGNORECASE)
# Bloomberg's, Refinitiv's and S&P's
_TICKER = r"\S+ [A-Z]{2} (?i:equity)|[A-Z\d]{1,6}[a-z]?\.[A-Z]{1,2}|[A-Z][A-Za-z]{2,7}:[A-Z]{1,5}"
_SPLITS = [  # an entity's place in a caption; the other group is the series
    re.compile(pattern)
    for pattern in (
        r"(?P<series>.+?) ?[(\[](?P<entity>[^()\[\]]+)[)\]]",
        rf"(?P<entity>{_TICKER})[ _:|-]+(?P<series>.+)",
        rf"(?P<series>.+?)[ _:|-]+(?P<entity>{_TICKER})",
        r"(?P<entity>.+?)(?: [-–|] |: ?|\|)(?P<series>.+)",
        r"(?P<series>.+)(?: [-–|] |: ?|\|)(?P<entity>.+)",
        r"(?P<entity>[^_. ]+)[_. ](?P<series>.+)",
        r"(?P<series>.+)[_. ](?P<entity>[^_. ]+)",
    )
]
_UNITS = "EUR|USD|GBP|CHF|JPY|LCU|[NS]+A|YOY|QOQ|MOM|YTD|TTM|LTM|[SL]T|HH|NFC|GDP"
_SYMBOL = re.compile(rf"(?!({_UNITS})$)[A-Z][A-Z&]{{1,5}}")  # a ticker without its exchange


def with_periods_down(contents: Contents, roles: Roles, reading: Reading) -> Contents | None:
    """`roa2015, roa2016, npl2015` as a row for each period, if that is how the table is laid out.

    A series and its period may also stand in two rows of headers, one merged over the other.
    """
    table, title = contents.table, contents.title
    asked = roles.given["time"] == "header" and "header" not in table
    is_told = roles.given["time"] is not None or roles.entity_row
    if not asked and (is_told or _has_column_of_periods(table)):
        return None
    found = _periods_in(contents, reading.dates == "numbered", asked)
    if relative := [name for name in table if _RELATIVE_YEAR.search(name) and name not in found]:
        if not found and len(relative) > 2:
            raise EwnnError(
                f"{title} counts years back from each company's last, as in {relative[-1]!r}. "
                "Export it again with absolute years."
            )
        table = table.drop(columns=relative)  # repeated in every year, they would show the future
    if not found:
        if asked:
            template = "No header of {title} holds a period, as 'Loans 2007' does ({data.time})."
            raise contents.error(template)
        _refuse_numbered_headers(contents)
        return None
    if len({*found.values()}) < len(found):
        twice = next(pair for pair, count in Counter(found.values()).items() if count > 1)
        raise EwnnError(f"{title} has several columns of {twice[1]!r} in {twice[0]}. Keep one.")

    keys = table.drop(columns=[*found])
    if roles.given["entity"] is None and (entity := _one_for_each_row(keys)):
        roles.guess(keys, "entity", [entity], "the country or bank")
    series = [*dict.fromkeys(name for _, name in found.values())]
    periods, blocks = [*dict.fromkeys(period for period, _ in found.values())], []
    for period in periods:
        own = {name: caption[1] for name, caption in found.items() if caption[0] == period}
        filled = ~np.all([is_missing(table[name]) for name in own], axis=0)
        block = {TABLE_HEADERS: period, **keys, **{new: table[name] for name, new in own.items()}}
        blocks.append(pd.DataFrame(block)[filled].rename(index=f"row {{}} ({period})".format))
    long = pd.concat(blocks)[[TABLE_HEADERS, *keys.columns.difference(series, sort=False), *series]]
    roles.found["time"] = [TABLE_HEADERS]
    template = "Took the periods, {periods}, out of the headers of {series} ({data.time}=header)."
    contents.note(template, periods=listing(periods, 3), series=listing(series, 3))
    if steady := [n for n in value_candidates(keys, [*keys]) if not is_code(n, keys[n])]:
        template = "No period heads {columns}, so each has one value for all periods. "
        template += "If it was not known in the first, it must be no feature."
        contents.note(template, Doubt, columns=listing(steady))
    return replace(contents, table=long, above=long.head(0), header=1)


def _has_column_of_periods(table: pd.DataFrame) -> bool:
    """Beside such a column, a year in a header is a base year or a vintage."""
    for candidate in time_candidates(table):
        cells = table[as_list(candidate)[0]]
        named, count = named_like([cells.name], TIME_WORDS), count_distinct(cells)
        # Under another header, dates beside a row for each bank may be those of their founding.
        wordy = (table[name] for name in table if name != cells.name and is_text(table[name]))
        if count > 1 and (named or all(count_distinct(own) < len(table) for own in wordy)):
            return True
    return False


def _periods_in(contents: Contents, numbered: bool, asked: bool) -> dict[str, Caption]:
    """The period and the series of each column that has both; none for other layouts."""
    table, captions = contents.table, _captions_of(contents)
    found = {
        name: pair for name, text in captions.items() if (pair := _split_period(text, numbered))
    }
    if asked or numbered or not found:
        return found
    series = Counter(name for _, name in found.values())
    if all(looks_like_time(name) for name in found) and not {"x", "y"} <= series.keys():
        return {}  # plain periods across
    if {*series} == {"value"} and len({*found.values()}) < len(found):
        return {}  # values and flags under one period
    # The items of call reports, such as RCFD2170 and RCFD1754, only look like years.
    stamps = [stamp(bare_time(period)) for period, _ in found.values()]
    years = np.unique([each.year for each in stamps if each] or [date.today().year])
    if years[0] < 1800 or years[-1] > date.today().year + 10 or np.diff(years).max(initial=0) > 10:
        return {}
    others = value_candidates(table, [name for name in table if name not in found])
    others = [name for name in others if not is_code(name, table[name])]
    if any(name[:-4].strip(_SIGNS) in series for name in others if name[-4:].isdigit()):
        return {}
    return found if max(series.values()) > 2 or len(found) >= len(others) else {}


def _captions_of(contents: Contents) -> dict[str, str]:
    """Each column's header. Where headers repeat or are merged, the rows beside them count too."""
    names = list(contents.table.columns)
    unclear = [name for name in names[1:] if is_unnamed(name) or LETTERED.search(name)]
    if len(unclear) < 2:
        return {name: name for name in names}
    rows = contents.above.replace(" 00:00:00$", "", regex=True)
    rows = rows[(rows.iloc[:, 1:] != "").sum(axis=1) > 1]
    rows = rows[[not _counts_columns(row) for row in rows.to_numpy()]].tail(3)
    own = rows.iloc[:, 1:].replace("", None).ffill(axis=1).fillna("")
    return {name: " ".join(dict.fromkeys(filter(None, own[name]))) for name in own}


def _counts_columns(cells: Iterable[str]) -> bool:
    return all(len(cell) < 4 and not cell.startswith("Q") for cell in cells) and "2" in cells


def _split_period(caption: str, numbered: bool) -> Caption | None:
    if numbered:
        match = re.fullmatch(r"(.*?)(\d+)", caption)
        return match and (match[2], match[1].strip(_SIGNS) or "value")
    parts = around_period(_BASE_YEAR.sub(lambda base: "#" * len(base[0]), caption))
    if not parts:
        return None
    before, period = caption[: len(parts[0])], parts[1]
    after = caption[len(caption) - len(parts[2]) :]
    if mark := re.match(r" ?\(?[efpEFP*]\)?$", after):  # 2027f
        period, after = period + mark[0], ""
    before = re.sub(r"(?i)(?<![a-z])(fy|as [oa][ft]) ?$", "", before)
    if before.endswith(("(", "[")) and after.startswith((")", "]")):
        before, after = before[:-1], after[1:]
    return period, f"{before.strip(_SIGNS)} {after.strip(_SIGNS)}".strip() or "value"


def _refuse_numbered_headers(contents: Contents) -> None:
    """`inc80, inc81, ue80, ue81` may be years, waves or different series."""
    found = [match for name in contents.table if (match := re.fullmatch(r"(\D*)(\d\d?)", name))]
    stems, numbers = {m[1] for m in found}, sorted({int(m[2]) for m in found})
    whole = len(stems) * len(numbers) == len(found) and (np.diff(numbers) == 1).all()
    if whole and (len(stems) > 1 or "" in stems) and len(numbers) > 2:
        raise contents.error(
            "The headers of {title}, such as {header!r}, seem to end in periods. Write years with "
            "four digits, or set {data.dates}=numbered. If they are different series of one "
            "period, set {data.time} to a column, or to title, sheet or file.",
            header=found[0][0],
        )


def _one_for_each_row(keys: pd.DataFrame) -> str | None:
    """The column that tells all rows apart, where those with an entity's header do not."""
    apart = [name for name in keys if count_distinct(keys[name]) == len(keys) > 1]
    if not named_like(keys, ENTITY_WORDS) or named_like(apart, ENTITY_WORDS):
        return None
    wordy = (name for name in apart if is_text(keys[name]) or is_code(name, keys[name]))
    return next((name for name in wordy if not are_items(distinct(keys[name])[1], name)), None)


def entities_in(tables: Sequence[Sequence[str]], asked: bool, title: str) -> dict[str, Caption]:
    """The entity and the series in the headers of tables without a column of entities.

    >>> entities_in([["Margin (AAA XX Equity)", "Margin (BBB XX Equity)"]], False, "")
    {'Margin (AAA XX Equity)': ('AAA', 'Margin'), 'Margin (BBB XX Equity)': ('BBB', 'Margin')}
    """
    headers, plausible = [*dict.fromkeys(name for table in tables for name in table)], []
    for split in _SPLITS:
        found = {
            name: (m["entity"], m["series"]) for name in headers if (m := split.fullmatch(name))
        }
        entities, series = ({pair[side] for pair in found.values()} for side in (0, 1))
        if 2 * len(found) <= len(headers) or len(entities) < 2 - asked or are_firms(series):
            continue
        tickers = all(re.fullmatch(_TICKER, name) for name in entities)
        shared = len(found) > 0.75 * len(entities) * len(series)
        if tickers or (shared and are_firms(entities)):
            return _shortened(found)
        coded = all(map(_SYMBOL.fullmatch, entities))
        owners = [{found[name][0] for name in table if name in found} for table in tables]
        owned = len(tables) > 1 and all(len(own) == 1 for own in owners)
        if shared and not are_items(entities):
            if owned and (coded or are_items(series)):
                return found
            plausible.append((coded and len(series) > 1, are_items(series), found))
    if not plausible and asked:
        template = "The headers of {title} hold no entity, as 'Loans (AAA)' does ({data.entity})."
        raise EwnnError.of(template, title=title)
    doubtful, _, found = max(plausible, key=lambda item: item[:2], default=(False, False, {}))
    if doubtful and not asked:
        raise EwnnError.of(
            "The headers of {title} seem to name entities: {entities}. If so, set "
            "{data.entity}=header. If they are series of one entity, set {data.entity}=none.",
            title=title,
            entities=listing(dict.fromkeys(name for name, _ in found.values()), 3),
        )
    return found if asked else {}


def refuse_row_of_banks(contents: Contents) -> None:
    """Stop where a table without entities has a row of tickers or of banks' names above it."""
    for row, cells in contents.above.iloc[:, 1:].iterrows():
        names = [*dict.fromkeys(filter(None, cells))]
        tickers = all(re.fullmatch(_TICKER, name) for name in names)
        if len(names) > 1 and (tickers or (are_firms(names) and not any(map(ITEM.search, names)))):
            template = (
                "Row {row} of {title} seems to name entities: {names}. If so, set {data.entity}="
                "row{row}. If they are series of one entity, set {data.entity}=none."
            )
            raise contents.error(template, row=row, names=listing(names, 3))


def _shortened(found: dict[str, Caption]) -> dict[str, Caption]:
    """`DBK GR Equity` is `DBK`, unless another exchange has that ticker too."""
    short = {entity: re.sub(r" [A-Z]{2} (?i:equity)$", "", entity) for entity, _ in found.values()}
    if len({*short.values()}) < len(short):
        return found
    return {name: (short[entity], series) for name, (entity, series) in found.items()}
