"""Which column identifies a table's entities, and which rows only head or sum up a group."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import Doubt, Message, listing
from ewnn.tables.layouts.framing import Contents, is_unnamed
from ewnn.tables.layouts.roles import (
    BANK_CODES,
    ENTITY_WORDS,
    LABEL_WORDS,
    NAME_WORDS,
    SERIES_WORDS,
    TABLE_PERIOD,
    VENDORS_CODES,
    Roles,
    are_alike,
    are_firms,
    are_items,
    count_distinct,
    entity_headers,
    is_text,
    named_like,
    one_if_alike,
    value_candidates,
)
from ewnn.tables.values import countries
from ewnn.tables.values.cells import (
    distinct,
    holds,
    is_missing,
    sampled,
    split_codes,
    text_of,
    typed,
)
from ewnn.tables.values.numbers import are_flags, is_value

_CLASSIFICATIONS = (
    "sich?|naicsh?|nace|g(sector|group|ind|subind)|zip|fips|f(year|qtr|yr)q?|row(id|no|number)?"
)
_CODE_WORDS = (
    r".*(code|id|number|no|nr|licen[cs]e)|rssd.*|charter|ifs|regn|mfo|bic",
    VENDORS_CODES,
)
_KEY_WORDS = (*SERIES_WORDS, "(time)?series(key|id)|key|title|ticker")
_ZEROS_IN_FRONT = re.compile(r"0\d{2,}")  # as no amount has
_MOST_KEYS = 20_000

_SUM = r"(grand |sub-?)?totals?|sum|summe|insgesamt|totale|yhteensä|razem|итого|всего|усього|всього"
# Strict enough to spare Total Bank and First Banks.
_TOTAL = re.compile(
    rf"({_SUM})( (of|for|across|all|by|over|по|за)\b.*| ?[-:,(].*| .*\b(banks|group|sector)\b.*)?"
    rf"|.+[ ,(]({_SUM})[):]?|all (\w+ )?(banks|institutions)|(banking )?(system|sector)"
    r"|.+ (?-i:banks)",
    re.IGNORECASE,
)
_GROUP = re.compile(rf"\b({_SUM}|banks|institutions|group \w+|sector|system|average)\b", re.I)


class CountriesFound(Message):
    """A note that countries were found inside captions, which may be meant as whole names."""


def entity_column(
    contents: Contents, roles: Roles, period: np.ndarray, moment: np.ndarray, taken: Sequence[str]
) -> tuple[pd.DataFrame, str | None]:
    """The table, with a column of countries if they were inside keys, and the entities' column.

    `period` and `moment` are codes of each row's period and of its exact date.
    """
    table = contents.table
    if roles.named(table, "entity") or "entity" in roles.found:
        return table, next(iter(roles.found["entity"]), None)
    free = [name for name in roles.free(table) if name not in roles.named_in_settings(table)]
    indicators = [*roles.found.get("series", []), *named_like(free, SERIES_WORDS)]
    keys = [name for name in (*free, *indicators) if named_like([name], _KEY_WORDS)]
    measured = {*named_like(free, ENTITY_WORDS)} - {*entity_headers(table, moment)}
    free = [name for name in free if name not in (*indicators, *taken, *measured)]
    if items := _item_column(contents, free, indicators, bool(taken)):
        free, indicators = [name for name in free if name != items], [*indicators, items]
    if not named_like(free, ENTITY_WORDS):
        if not any(holds_countries(table[name]) for name in free):
            for name in (*keys, *filter(is_unnamed, free)):
                if (split := _with_countries(table, name)) is not None:
                    template = "Took the countries out of {column!r} ({data.entity}=none does not)."
                    contents.note(template, CountriesFound, column=name)
                    roles.found["entity"] = ["country"]
                    return split, "country"
        series = [table[name] for name in indicators]
        if count_distinct(period, *series) == len(table):
            return table, None
        # Days of one entity, unless the dates differ because the entities do.
        if count_distinct(moment, *series) == len(table):
            wordy = (table[name] for name in free if is_text(table[name]))
            if not any(count_distinct(period, cells, *series) == len(table) for cells in wordy):
                return table, None
    candidates = _candidates(table, free, moment)
    if roles.hint in free and len(candidates) != 1:
        candidates = [roles.hint]
    return table, roles.guess(table, "entity", candidates, "the country or bank")


def _item_column(
    contents: Contents, free: list[str], indicators: list[str], long: bool
) -> str | None:
    """A lone column of text that lists items is no column of entities: these may run across."""
    table = contents.table
    wordy = [n for n in (*indicators, *free) if is_text(table[n]) and not are_flags(table[n])]
    identified = named_like(free, ENTITY_WORDS[:-1]) or any(
        holds_countries(table[n]) for n in wordy
    )
    if identified or not wordy:
        return None
    labels = {name: distinct(sampled(table[name]))[1] for name in wordy}
    name = max(wordy, key=lambda name: len(labels[name]))
    values = [] if long else value_candidates(table, [n for n in free if not is_code(n, table[n])])
    itemised = all(are_items(labels[n], n) for n in wordy if len(labels[n]) == len(labels[name]))
    upright = are_items(values) or any(map(are_firms, labels.values()))
    if min(len(values), len(labels[name])) > 1 and not upright:
        template = (
            "{title} {seems} have items down its rows ({items}) and entities across its "
            "columns ({entities}). If so, set {data.entity}=row{row}. If its rows are the "
            "entities, set {data.entity}={column}."
        )
        facts = {"items": listing(labels[name], 3), "entities": listing(values, 3)}
        facts |= {"row": str(contents.header), "column": typed(name)}
        if itemised or are_firms(values):
            raise contents.error(template, seems="seems to", **facts)
        # In a table of one period only words tell banks from items, and these may be unknown.
        if TABLE_PERIOD in table and not named_like(free, (*ENTITY_WORDS, *_CODE_WORDS)):
            contents.note(template, Doubt, seems="may", **facts)
    return name if itemised and len(values) < 2 and name in free else None


def is_code(name: str, cells: pd.Series, entity: NDArray[np.intp] | None = None) -> bool:
    """Do these numbers identify or classify, rather than measure? `entity` has each cell's code."""
    if named_like([name], [VENDORS_CODES]):
        return True
    if not _are_whole(cells.iloc[:50]) or not _are_whole(cells):
        return False
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name) or [""]
    # `bank` may head an amount, which shows by moving.
    known = [w for w in (*LABEL_WORDS, _CLASSIFICATIONS) if entity is None or w != ENTITY_WORDS[-1]]
    if is_unnamed(name) or named_like([name], known) or words[-1].lower() in ("id", "key", "code"):
        return True
    if holds(sampled(cells), _ZEROS_IN_FRONT.fullmatch).any():
        return True
    if entity is None or are_flags(cells):
        return False
    given = ~is_missing(cells)
    cells, entity = cells[given], entity[given]
    entities, pairs = count_distinct(entity), count_distinct(entity, cells)
    if pairs > entities or 2 * entities > len(cells):  # it changes, or has had no time to
        return False
    return bool(named_like([name], _CODE_WORDS)) or count_distinct(cells) == entities > 1


def _are_whole(cells: pd.Series) -> bool:
    return bool((holds(cells, re.compile(r"\d+(\.0?)?").fullmatch) | is_missing(cells)).all())


def holds_countries(cells: pd.Series) -> bool:
    """Are these the names or letter codes of countries?"""
    many = sampled(cells).astype(str).nunique() > countries.MOST_COUNTRIES
    if many or pd.api.types.is_numeric_dtype(cells):
        return False
    return countries.are_countries([text for text in distinct(split_codes(cells)[0])[1] if text])


def _with_countries(table: pd.DataFrame, name: str) -> pd.DataFrame | None:
    codes, texts = distinct(table[name])
    split = countries.split_countries(texts) if len(texts) <= _MOST_KEYS else None
    if split is None or "country" in table:
        return None
    parts = np.array([split[text] for text in texts], dtype=object)[codes]
    return table.assign(country=parts[:, 0], **{name: np.where(parts[:, 1], parts[:, 1], "value")})


def _candidates(table: pd.DataFrame, names: list[str], moment: np.ndarray) -> list[str]:
    """The likeliest columns. A code goes before a name, and a country before a number."""
    found = _separating(table, names, moment)
    if len(found) > 1:
        found = [name for name in found if holds_countries(table[name])] or found
    if len(found) != 1:
        return found
    cells = table[found[0]]
    if named_like(found, [BANK_CODES]):
        return found
    if not is_text(cells):
        ordered = dict.fromkeys([*named_like(names, ENTITY_WORDS), *names])
        same = (n for n in ordered if holds_countries(table[n]) and are_alike(table, [n, *found]))
        return [next(same, found[0])]
    if named_like(found, ENTITY_WORDS[:-1]) or holds_countries(cells):
        return found
    return [_code_behind(table, found[0], names, moment)]


def _separating(table: pd.DataFrame, names: list[str], moment: np.ndarray) -> list[str]:
    """Of the likely columns, those that tell most rows of one date apart."""
    named = [name for name in named_like(names, ENTITY_WORDS) if holds(table[name], bool).any()]
    if len(named) == 1:
        return named
    likely = named or [name for name in names if is_text(table[name])]
    if not likely:
        return named_like(names, [VENDORS_CODES])[:1]
    if np.ptp(moment):  # row numbers are no entities
        likely = [name for name in likely if count_distinct(table[name]) < len(table)]
    apart = {name: count_distinct(table[name], moment) for name in likely}
    best = [name for name in likely if apart[name] == max(apart.values())]
    if not named and len(likely) > 1 and max(apart.values()) < 0.9 * len(table):
        return one_if_alike(table, likely)  # entities and indicators look the same
    # Names change while identifiers stay.
    coded = [name for name in best if not named_like([name], ENTITY_WORDS[-1:])]
    return one_if_alike(table, coded or best)


def _code_behind(table: pd.DataFrame, name: str, names: list[str], moment: np.ndarray) -> str:
    """A column of codes under any header, where names are shared, or change, or may do so."""
    count, apart = count_distinct(table[name]), count_distinct(table[name], moment)
    for code in names:
        headed = bool(named_like([code], _CODE_WORDS))
        leading = table.columns.get_loc(code) < table.columns.get_loc(name)
        if code == name or not (headed or leading or apart < len(table)):
            continue
        cells = table[code]
        if not holds(sampled(cells), re.compile(r"[A-Z-]*\d[\dA-Z-]*").fullmatch).all():
            continue
        codes, told = count_distinct(cells), count_distinct(cells, moment)
        if told < apart or is_missing(cells).any():
            continue
        # Over time a code stays with its name, whereas an amount does not.
        steady = count_distinct(cells, table[name]) <= 1.5 * count + 1 and codes < len(table)
        better = told > apart or (headed and codes < count)
        if (steady and better) if np.ptp(moment) else (headed or leading):
            return code
    return name


def name_column(table: pd.DataFrame, entity: str, free: list[str]) -> str | None:
    """A column of names for the identifiers in `entity`."""
    wordy = (name for name in named_like(free, NAME_WORDS) if is_text(table[name]))
    enough = (n for n in wordy if count_distinct(table[n]) >= 0.8 * count_distinct(table[entity]))
    return next(enough, None)


def alias_columns(table: pd.DataFrame, entity: str, free: list[str]) -> list[str]:
    """The other columns of names and codes for the entities."""
    named, count = named_like(free, (*ENTITY_WORDS, *_CODE_WORDS)), count_distinct(table[entity])
    few = count <= countries.MOST_COUNTRIES
    likely = [name for name in free if name in named or (few and holds_countries(table[name]))]
    return [
        name
        for name in likely
        if 0.8 * count <= count_distinct(table[name])
        and count_distinct(table[name], table[entity]) <= 2 * count
    ]


def is_total(name: str) -> bool:
    """Is this the name of a sum of entities?

    >>> [is_total(name) for name in ("Total across state banks", "Group A, total", "Total Bank")]
    [True, True, False]
    """
    return bool(_TOTAL.fullmatch(name))


def without_groups(contents: Contents, table: pd.DataFrame, entity: list[str]) -> pd.DataFrame:
    """The rows of single entities. A group's row has no identifier, or no number at all.

    `entity` is the column that the user named, if any. In a table of one period, only the place
    of a column shows that it identifies.
    """
    dated = TABLE_PERIOD if TABLE_PERIOD in table else None
    named = named_like(table.columns, NAME_WORDS)
    wordy = (n for n in (*named, *(table if dated else ())) if is_text(table[n]))
    name = next((n for n in wordy if n != dated), None)
    if name is None:
        return table
    before = list(table.columns[: table.columns.get_loc(name)]) if dated else []
    likely = [*entity, *before, *named_like(table.columns, ENTITY_WORDS)]
    blanks = {key: _blank(table[key]) for key in likely if key != name}
    blanks = {key: blank for key, blank in blanks.items() if not blank.all()}
    nameless = np.all([*blanks.values()], axis=0) if blanks else np.full(len(table), bool(dated))
    rows = table[nameless].drop(columns=dated or [])
    labels = [" ".join(filter(None, map(text_of, row))) for row in rows[[*blanks, name]].to_numpy()]
    counter = next((key for key in before[:1] if key not in entity and _counts(table[key])), None)
    grouped = ~np.any([holds(cells, is_value) for _, cells in rows.items()], axis=0)
    if blanks:
        grouped |= np.array(
            [bool(counter or _GROUP.search(s) or countries.is_aggregate(s)) for s in labels], bool
        )
    if grouped.any():
        shown = dict.fromkeys(map(repr, np.array(labels)[grouped].tolist()))
        contents.note("Left out as the headings or sums of groups: {rows}.", rows=listing(shown, 3))
        nameless[nameless] = grouped
        table = table[~nameless]
    return table.drop(columns=counter or [])


def _blank(cells: pd.Series) -> np.ndarray:
    """Among numbers, any words are a group's label that begins in this column."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isna().to_numpy()
    if is_text(cells):
        return holds(cells, lambda text: text in ("", "-") or is_total(text))
    return holds(cells, lambda text: not re.search(r"\d", text) or " " in text)


def _counts(cells: pd.Series) -> bool:
    """Does it number the rows from 1, perhaps anew in each group?"""
    if named_like([cells.name], ENTITY_WORDS):
        return False
    codes, texts = distinct(cells)
    found = [re.fullmatch(r"(\d+)\.?", text) for text in texts]
    numbers = np.array([int(match[1]) if match else 0 for match in found])[codes]
    numbers = numbers[numbers > 0]
    return len(numbers) > 0 and ((np.diff(numbers, prepend=0) == 1) | (numbers == 1)).mean() > 0.9
