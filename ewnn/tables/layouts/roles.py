"""Which column plays which part: as the `data.*` settings say, or else as guessed."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError, Message, check_choice, listing, setting
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import (
    distinct,
    find_column,
    fold,
    holds,
    is_missing,
    matches,
    sampled,
    typed,
)
from ewnn.tables.values.countries import are_countries
from ewnn.tables.values.dates import DATES, looks_like_time
from ewnn.tables.values.numbers import are_flags, decimal_mark, share_of_numbers

_FREQUENCIES = {frequency.adjective: frequency for frequency in Frequency}
_CHOICES = {
    "frequency": tuple(_FREQUENCIES),
    "dates": DATES,
    "resample": ("mean", "last"),
    "duplicates": ("refuse", "first", "last", "mean"),
    "projections": ("drop", "keep"),
}

TABLE_PERIOD = "period of the table"  # the column that is added to a table without periods
_SEVERAL = ("time", "series", "value", "event")  # these may name a list of columns

# Patterns for folded headers, the likeliest first.
BANK_CODES = (
    "(fdic)?cert(no|nr|num|number|id)?|(fdic)?certificate(no|number)?|(id|fed)?rssd(id)?|lei(code)?"
    "|bank(id|code|no|number)"
)
VENDORS_CODES = "gvkey|l?perm(no|co)|cik|n?cusip|isin|sedol|duns|bvdid(number)?"
ENTITY_WORDS = (
    "entity|entityid",
    "iso3?|iso(3|2)?(c|code)|iso2|countrycode|countryiso3?|ccode|cou|refarea|geo|borrowerscty"
    "|geocodes|economy(code|iso3)",
    BANK_CODES,
    "country|countryname|economy|borrowerscountry|referencearea|location|land|pays|pais|maa"
    "|geolabels|geopoliticalentityreporting|economyname",
    "id|code|countryid|firm(id)?|unitid",
    "bank|bankname|institution|name|company(name(latinalphabet)?)?",
)
TIME_WORDS = (
    "period|timeperiod|time|date|repdte|report(ing)?date|yearq(uarter)?|yq|yearmonth|datum"
    "|observationdate|datadate",
    "quarter|qtr|month",
    "year|yr|jahr|annee|ano|vuosi",
)
SERIES_WORDS = ("ind|(indicator|series|variable)code", "(indicator|series|variable)(name)?|measure")
LABEL_WORDS = (*ENTITY_WORDS, *TIME_WORDS, "index|ifs(code)?|imfcode|obs|rownames?")
VALUE_WORDS = ("obsvalue", "value|val|wert|valeur|valor")
NAME_WORDS = ("(bank|entity|country|company)?name(full)?|bank|institution", ENTITY_WORDS[3])
# What rows are called that are a statement's items or a country's indicators, and banks' names.
ITEM_HEADERS = (
    *SERIES_WORDS,
    "(line|balancesheet)?items?(name|code|id|no)?|accounts?(code|no)?|positions?|posten|metrics?|ratios?",
    "particulars|concepto|cuenta|rubro|poste|rubrique|voce|conta|kennzahl|bilanzposition",
)
ITEM = re.compile(
    r"\b(assets?|liabilit\w+|loans?|deposits?|equity|capital|cash|bonds?|securities|reserves?|income|"
    r"profits?|expenses?|provisions?|interest|margin|ratio|gdp|inflation|credit|debt|rates?|prices?|"
    r"yields?|unemployment|growth|gap|npls?|ro[ae]|leverage|cet ?1|tier ?1)\b",
    re.IGNORECASE,
)
_FIRM = re.compile(
    r"(?i:ban(k|ca|co|que|corp)\b|банк\b|sparkasse|\b(plc|ltd|inc|corp|holdings?|oyj|trust)\b)"
    r"|\b(AG|SA|NV|SpA|AB|ASA)$"
)
_LABELLED = re.compile(r"^([A-Z][A-Z_\d]+): ?\w.*")  # REF_AREA: Reference area


@dataclass(frozen=True)
class Reading:
    """The `data.*` keys of these names; conf/data/file.yaml explains them."""

    where: Mapping[str, Any] | None = None
    fill_down: Any = None
    frequency: str | None = None
    dates: str | None = None
    decimal: str | None = None
    missing: Any = ()
    resample: str | None = None
    duplicates: str | None = None
    projections: str | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if getattr(self, key) is not None:
                check_choice(setting(key), getattr(self, key), choices)
        decimal_mark(self.decimal)
        if self.dates == "numbered" and self.frequency:
            raise EwnnError.of("Numbered periods have no calendar. Leave {data.frequency} out.")

    @property
    def unit(self) -> Frequency | None:
        """The frequency, if it is given."""
        numbered = self.dates == "numbered"
        return Frequency.NUMBERED if numbered else _FREQUENCIES.get(self.frequency or "")


class Roles:
    """`given` has the settings that name columns, and `found` the columns of each role so far."""

    def __init__(self, given: Mapping[str, Any], title: str) -> None:
        self.given, self.title = given, title
        self.found: dict[str, list[str]] = {}
        row = re.fullmatch(r"row ?(\d+)", str(given["entity"]), re.IGNORECASE)
        self.entity_row = row and int(row[1])  # names the entities, if they run across
        self.hint: str | None = None  # the entities' column in an earlier table
        self._guessed: dict[tuple[str, str], None] = {}  # roles and columns, in order
        for role, names in given.items():
            several = isinstance(names, list | tuple) and role not in _SEVERAL
            if several or isinstance(names, Mapping):
                template = "{key} names one column, not {names}."
                raise EwnnError.of(template, key=setting(role), names=names)

    def for_table(self, title: str) -> Self:
        """The same keys for one of the tables. Its guesses are reported with these."""
        roles = copy(self)
        roles.title, roles.found = title, {}
        return roles

    def named(self, columns: Iterable[str], role: str) -> list[str]:
        """The columns that are known to have this role; none unless its key is set."""
        names = self.given.get(role)
        if role not in self.found and names is not None:
            key, known = setting(role), list(columns)
            names = as_list(names)
            self.found[role] = [find_column(known, name, key, self.title) for name in names]
        return self.found.get(role, [])

    def guess(self, columns: Iterable[str], role: str, candidates: Sequence[Any], what: str) -> Any:
        """The one candidate; with none or several, the user is asked."""
        if len(candidates) != 1:
            if not (offered := candidates or self.free(columns)):
                raise EwnnError(f"There is no column with {what} in {self.title}. Add one.")
            offer = (
                f"{'It may be' if candidates else 'Choose from:'} {listing(map(repr, offered), 20)}"
            )
            template = "Name the column of {title} with {what}: {key}=COLUMN. {offer}."
            raise EwnnError.of(
                template, title=self.title, what=what, key=setting(role), offer=offer
            )
        names = candidates[0] if isinstance(candidates[0], list) else [candidates[0]]
        self.found[role] = names
        self._guessed[role, typed(names)] = None
        return candidates[0]

    def free(self, columns: Iterable[str]) -> list[str]:
        """The columns that have no role yet."""
        taken = {name for names in self.found.values() for name in names}
        return [name for name in columns if name not in taken]

    def named_in_settings(self, columns: Iterable[str], *roles: str) -> list[str]:
        """The columns that the keys of these roles, or of any, name before their turn has come."""
        known = list(columns)
        single = (name for role in roles or self.given if isinstance(name := self.given[role], str))
        return [found for name in single for found in matches(name, known)]

    @property
    def notes(self) -> list[str]:
        """The guesses, as the keys that would make them."""
        keys = " ".join(
            f"{{data.{role}}}={{columns[{n}]}}" for n, (role, _) in enumerate(self._guessed)
        )
        columns = [shown for _, shown in self._guessed]
        return [Message(f"Guessed {keys}.", columns=columns)] if columns else []


def named_like(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """The names that match a pattern once folded, in the order of the patterns."""
    folded = {name: fold(_LABELLED.sub(r"\1", name)) for name in names}
    found = (name for p in patterns for name in folded if re.fullmatch(p, folded[name]))
    return list(dict.fromkeys(found))


def are_firms(names: Collection[str]) -> bool:
    """Do most of these read like the names of banks or companies?"""
    return 2 * sum(bool(_FIRM.search(name.replace("_", " "))) for name in names) > len(names)


def are_items(names: Collection[str], header: str = "") -> bool:
    """Are these a statement's items or a country's indicators, by their header or their words?"""
    itemised = sum(bool(ITEM.search(name.replace("_", " "))) for name in names)
    likely = named_like([header], ITEM_HEADERS) or 2 * itemised > len(names)
    return bool(likely) and not are_firms(names) and not named_like([header], ENTITY_WORDS[:-1])


def holds_times(cells: pd.Series) -> bool:
    """Are nearly all of these cells periods or dates?"""
    some = sampled(cells)
    return bool(holds(some, looks_like_time).sum() > 0.8 * (~is_missing(some)).sum())


def is_text(cells: pd.Series) -> bool:
    """Are most of the filled cells no numbers?"""
    return share_of_numbers(sampled(cells)) < 0.5


def count_distinct(*columns: pd.Series | np.ndarray) -> int:
    """How many distinct combinations the columns hold."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for cells in columns:
        codes = cells
        if isinstance(cells, pd.Series):
            codes, texts = distinct(cells)
            codes = pd.factorize(np.array([text.casefold() for text in texts], object))[0][codes]
        key = pd.factorize(key * (int(codes.max()) + 1) + codes)[0]
    return int(key.max()) + 1


def entity_headers(table: pd.DataFrame, *time: pd.Series | np.ndarray) -> list[str]:
    """The columns headed like entities, but for numbers that vary as no identifiers do.

    Indonesia's `ID`, credit by `bank` and a running `id` are not needed to tell the rows apart.
    """
    named = named_like(table, (*ENTITY_WORDS, VENDORS_CODES))
    vague = [n for n in named if named_like([n], ENTITY_WORDS[4:]) or are_countries([n])]
    if not (vague := [name for name in vague if not is_text(table[name])]):
        return named
    wordy = [cells for _, cells in table.items() if is_text(cells) and not holds_times(cells)]
    most = max(len(table) / 2, 2 * count_distinct(*wordy) if wordy else 2)
    beside = are_countries([name for name in table if not is_text(table[name])])
    varied = [n for n in vague if table[n].nunique() > most or (beside and are_countries([n]))]
    needless = varied and count_distinct(*time, *wordy) == len(table)
    return [name for name in named if not (needless and name in varied)]


def are_alike(table: pd.DataFrame, names: list[str]) -> bool:
    """Do these columns part the rows in the same way, as a code and its label do?"""
    together = count_distinct(*(table[name] for name in names))
    return all(count_distinct(table[name]) == together for name in names)


def one_if_alike(table: pd.DataFrame, names: list[str]) -> list[str]:
    """Columns that are alike are one candidate."""
    return names[:1] if len(names) > 1 and are_alike(table, names) else names


def time_candidates(table: pd.DataFrame) -> list[str | list[str]]:
    """A candidate is a column, or those of a year and of its quarter or month."""
    named = named_like(table.columns, TIME_WORDS)
    years = named_like(named, TIME_WORDS[2:])
    for part in named_like(named, TIME_WORDS[1:2]):
        if len(years) == 1 and not holds_times(table[part]) and len(named) == 2:
            return [[years[0], part]]
    timed = [name for name in named if holds_times(table[name])]
    if len(timed) > 1:  # a year beside a date says nothing more
        timed = [name for name in timed if name not in years] or timed
    if not named:
        timed = [name for name in table.columns if holds_times(table[name])]
        timed = [name for name in timed if name not in named_like(timed, ENTITY_WORDS)]
    return [*one_if_alike(table, timed or named)]


def value_candidates(table: pd.DataFrame, names: list[str]) -> list[str]:
    """The columns of numbers that are no dummies."""
    numeric = [name for name in names if share_of_numbers(sampled(table[name])) >= 0.5]
    return [name for name in numeric if not are_flags(table[name])]
