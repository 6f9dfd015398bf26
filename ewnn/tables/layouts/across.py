"""A period for each row. Periods or entities that head the columns are brought down."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError
from ewnn.tables.layouts.entities import CountriesFound
from ewnn.tables.layouts.framing import Contents, is_unnamed
from ewnn.tables.layouts.indicators import with_flags_joined
from ewnn.tables.layouts.labels import dated_rows, unnumbered
from ewnn.tables.layouts.roles import (
    TABLE_PERIOD,
    TIME_WORDS,
    Reading,
    Roles,
    are_firms,
    count_distinct,
    entity_headers,
    holds_times,
    is_text,
    named_like,
    time_candidates,
    value_candidates,
)
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import fold, holds, is_missing, mapped, matches, sampled, text_of
from ewnn.tables.values.countries import are_countries, split_countries
from ewnn.tables.values.dates import Times, looks_like_time
from ewnn.tables.values.numbers import are_flags, is_value, share_of_numbers

_LINE_WORDS = ("(item|line|row|account)?(code|no|nr|number|id)|item|line|row|notes?",)


def lacks_periods(table: pd.DataFrame, entities_across: bool) -> bool:
    """Dates under any header count if they lead or repeat, as banks' founding dates do not."""
    named = named_like(table.columns, TIME_WORDS)
    runs_across = period_columns(table) and not entities_across
    if runs_across or any(holds_times(table[name]) for name in named):
        return False
    if any(_are_counted(table[name]) for name in named_like(named, TIME_WORDS[:1])):
        return False
    wordy = [name for name in table if is_text(table[name])]
    return not any(
        isinstance(name, list)
        or (name in (table.columns[0], *wordy[:1]) and not entity_headers(table, table[name]))
        or (holds_times(table[name]) and 2 * count_distinct(table[name]) <= len(table))
        for name in time_candidates(table)
    )


def _are_counted(cells: pd.Series) -> bool:
    return 1 < count_distinct(cells) < len(cells) and bool(holds(cells, str.isdigit).all())


def timed_rows(
    contents: Contents, table: pd.DataFrame, roles: Roles, reading: Reading
) -> tuple[pd.DataFrame, pd.Series, str, bool]:
    """The rows, their periods as written, what messages call these, and whether it was melted."""
    title = contents.title
    time, entity = roles.named(table, "time"), str(roles.given["entity"])
    captioned = None if matches(entity, table) else roles.entity_row
    if not time and not captioned and _has_periods_across(table):
        across = period_columns(table)
        contents.note("Periods run across {count:,} columns.", count=len(across))
        table = with_flags_joined(_with_sections(table, across), across, title)
        table = table.astype(dict.fromkeys(table.columns.difference(across), "category"))
        table = melt_periods(table, title, frequency=reading.unit, dates=reading.dates)
        roles.found["time"] = ["period"]
        return table, table["period"], title, True
    if not time:
        candidates = time_candidates(table.iloc[:, :2]) if captioned else []
        candidates = candidates or time_candidates(table)
        candidates = candidates or [*named_like(table, ["t|wave|round|step|periodn(o|r|umber)"])]
        first = list(table.columns[:1]) if captioned else []
        roles.guess(table, "time", candidates or first, "the periods")
        time = roles.found["time"]
    where = f"{title}, column {' and '.join(map(repr, time))}"
    table = dated_rows(contents, table, time[0], where)
    row = f"row{captioned}" if captioned else None
    is_open = not any(map(roles.given.get, ("entity", "value", "event")))
    if is_open and (row := row_of_countries(contents, table, time)):
        roles.guess(table, "entity", [row], "the countries")
        template = "Countries run across the columns ({data.entity}=none reads one entity)."
        contents.note(template, CountriesFound)
    if row:
        table = melt_captions(contents, table, time, row)
        if fold(roles.given["series"]) == row and "series" in table:
            roles.found["series"] = ["series"]
    return table, _joined(table, time), where, bool(row)


def _has_periods_across(table: pd.DataFrame) -> bool:
    """Banks numbered 1701 and 1702 may head columns too, but then periods run down."""
    across = period_columns(table)
    named = named_like(table.columns, TIME_WORDS)
    if len(across) == 1:
        return not time_candidates(table.drop(columns=across))
    return len(across) > 1 and not any(holds_times(table[name]) for name in named)


def _with_sections(table: pd.DataFrame, across: list[str]) -> pd.DataFrame:
    """Subheadings such as `Measure: Share prices` become a column for the rows below them."""
    first = table.iloc[:, 0]
    heading = holds(first, lambda text: ": " in text)
    if heading.any():
        rows = table.loc[heading, across]
        heading[heading] = np.all([is_missing(cells) for _, cells in rows.items()], axis=0)
    if heading.sum() < 2 or heading.all():
        return table
    parts = first[heading].map(text_of).str.partition(": ")
    sections = {
        name: labels[2].reindex(table.index).ffill().fillna(name)
        for name, labels in parts.groupby(0, sort=False)
        if name not in table and labels[2].nunique() > 1
    }
    return pd.concat([table, pd.DataFrame(sections, table.index)], axis=1)[~heading]


def _joined(table: pd.DataFrame, time: list[str]) -> pd.Series:
    """A year and its quarter or month, from two columns, as one cell."""
    if len(time) == 1:
        return table[time[0]]
    if len(time) != 2:
        raise EwnnError.of("{data.time} is one column, or two as in [year,quarter].")
    sign = {"q": "Q", "m": "M", "w": "W"}.get(time[1][0].lower(), ":")
    years = mapped(table[time[0]], lambda text: text.removesuffix(".0"))
    parts = mapped(table[time[1]], lambda text: re.sub(r"^ (\d+)(\.0)?$", rf"{sign}\1", f" {text}"))
    return pd.Series(years + parts, table.index)


def period_columns(table: pd.DataFrame) -> list[str]:
    """The headers that are periods. A mistyped year among them counts, so that it gets named."""
    found = [name for name in table.columns if looks_like_time(name)]
    if not found:
        return []
    like = re.compile(r"\d{3,}([-:/ ]?[QM]?\d\d?)?( column [A-Z]+)?", re.IGNORECASE)
    return [name for name in table.columns if looks_like_time(name) or like.fullmatch(name)]


def melt_periods(
    table: pd.DataFrame, where: str, *, frequency: Frequency | None = None, dates: str | None = None
) -> pd.DataFrame:
    """The other columns, `period` and `value`, for each cell with a value under a period.

    `frequency` keeps only its own columns, where there are several kinds. The index is the
    cell's row and column.
    """
    periods = period_columns(table)
    if not periods:
        raise EwnnError(f"{where} has no columns named by periods, such as 2007 or 2007Q3.")
    others = table.drop(columns=[*periods, "period", "value"], errors="ignore")
    if frequency is not None:
        headers = pd.Series(periods, index=["of names"] * len(periods))
        periods = headers[Times(headers, where, frequency, dates).of_frequency(frequency)].tolist()
    values, row, column = stacked(table[periods])
    melted = others.iloc[row].set_axis(values.index)
    return melted.assign(period=pd.Categorical.from_codes(column, periods), value=values)


def stacked(block: pd.DataFrame) -> tuple[pd.Series, Any, Any]:
    """The cells that hold something, and the places of their rows and columns."""
    columns = [cells for _, cells in block.items()]
    if len(set(block.dtypes)) > 1:
        columns = [cells.astype(object) for cells in columns]
    values = pd.concat(columns or [pd.Series([], dtype=float)], ignore_index=True)
    kept = np.flatnonzero(~is_missing(values))
    column, row = np.divmod(kept, max(len(block), 1))
    index = pd.MultiIndex([block.index, block.columns], [row, column], verify_integrity=False)
    return values.iloc[kept].set_axis(index), row, column


def row_of_countries(contents: Contents, table: pd.DataFrame, time: list[str]) -> str | None:
    """The row, such as `row3`, that names each column's country. One of names alone is best."""
    if entity_headers(table, *(table[name] for name in time)):
        return None
    names = _columns(table, time)[1]
    rows = _captions(contents, names) if names else {}
    splits = {row: split for row in rows if (split := split_countries(rows[row]))}
    if not splits:
        return None
    row = min(splits, key=lambda row: any(rest for _, rest in splits[row].values()))
    countries = [splits[row][caption][0] for caption in rows[row]]
    # A dummy beside columns of countries makes them the series of one entity.
    pairs = zip(names, countries, strict=True)
    return None if any(are_flags(table[n]) for n, c in pairs if not are_countries([c])) else row


def melt_captions(
    contents: Contents, table: pd.DataFrame, time: list[str], entity: str
) -> pd.DataFrame:
    """A row for each value, with its captions in the columns row1, row2 and so on.

    Where the captions of the row `entity` hold more than a country, the rest goes to `series`.
    """
    keys, names = _columns(table, time)
    rows = _captions(contents, names)
    if entity in rows:
        split = split_countries(rows[entity]) or {}
        parts = [split.get(caption, (caption, "")) for caption in rows[entity]]
        entities = [name for name, _ in parts]
        rows = {row: [*map(_without, captions, entities)] for row, captions in rows.items()}
        rows[entity] = entities
        if any(rest for _, rest in parts):
            rows["series"] = [rest or "value" for _, rest in parts]
        elif twin := _row_of_names(rows, entity):
            rows["bank name" if are_firms(rows[twin]) else "name"] = rows[twin]
    table = table.assign(**{name: unnumbered(table[name]) for name in keys if name not in time})
    values, row, column = stacked(table[names])
    captions = {name: np.array(texts, dtype=object)[column] for name, texts in rows.items()}
    return table[keys].iloc[row].set_axis(values.index).assign(**captions, value=values)


def _row_of_names(rows: dict[str, list[str]], entity: str) -> str | None:
    """Above or below banks' numbers, a row may give their names."""
    codes = rows[entity]
    for row, captions in rows.items() if any(map(is_value, codes)) else ():
        alike = len({*captions}) == len({*codes}) == len({*zip(captions, codes, strict=True)})
        if alike and not any(map(is_value, captions)):
            return row
    return None


def _columns(table: pd.DataFrame, time: list[str]) -> tuple[list[str], list[str]]:
    """The columns that describe the rows, and those of values."""
    last = -1 if time == [TABLE_PERIOD] else max(map(table.columns.get_loc, time))
    # Among countries, NO and ID are no numbers of lines.
    amounts = [name for name in value_candidates(table, [*table]) if name not in time]
    counters = [] if are_countries(amounts) else named_like(table, _LINE_WORDS)
    dated = named_like(table.columns, TIME_WORDS)
    keys, names = list(time), list[str]()
    for place, (name, cells) in enumerate(table.items()):
        if name in time or (name in dated and holds_times(cells)):
            continue
        wordy = share_of_numbers(sampled(cells)) == 0 and not are_flags(cells)
        if wordy and not are_countries([name]):
            if last < 0 and len(keys) == 1 and len(names) <= 2 < len(table.columns) - place:
                keys, names = [*keys, *names], []  # the items' numbers stand before their names
            keys.append(name)
        elif last < 0 and name in counters:
            keys.append(name)
        elif place > last or not (name in counters or is_unnamed(name) or name == "index"):
            names.append(name)
    return keys, names


def _captions(contents: Contents, names: list[str]) -> dict[str, list[str]]:
    """A caption stands for the columns up to the next one, as in merged cells."""
    above = contents.above.reindex(columns=names).replace("", None).ffill(axis=1).fillna("")
    return {f"row{number}": cells.tolist() for number, cells in above.iterrows()}


def _without(caption: str, entity: str) -> str:
    """`GDP - Austria` and `Austria: GDP` are both `GDP`."""
    alone = rf"(?<!\w){re.escape(entity)}(?!\w)"
    return re.sub(rf"^{alone}[-:,_ ]*|[-:,_ ]*{alone}", "", caption, count=1) or caption
