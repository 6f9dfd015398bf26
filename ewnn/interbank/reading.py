"""The input tables to a Market, with an account of what was made of each."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.download import checksums
from ewnn.data.panel import Source
from ewnn.errors import EwnnError, listing, suggest
from ewnn.interbank.market import (
    Codes,
    Event,
    Floats,
    Market,
    Variable,
    calendar_days,
    cell,
    lenders_flows,
    periods_of,
    same_country,
)
from ewnn.interbank.settings import BASIS_POINTS, CONDITIONS, GEOGRAPHY, SECTIONS, TERMS, Tables
from ewnn.tables import (
    find_column,
    is_missing,
    parse_dates,
    parse_flags,
    parse_identifiers,
    parse_periods,
)
from ewnn.tables.layouts.framing import read_contents
from ewnn.tables.layouts.records import Numbers
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches
from ewnn.tables.values.countries import iso3
from ewnn.tables.values.numbers import are_flags, decimal_marks

_READERS_KEY = re.compile(r"\bdata\.(?=sheet|header|encoding|dates|decimal|missing|frequency)")
_MIN_INDEX_BANKS = 5  # among fewer, a bank's own rate or quote is too large a part of the mean
_NOT_NUMBERS = ("day", "lender", "borrower", "pair", "country", "rate_bp")


def bank_codes(banks: pd.Index, identifiers: Any) -> Codes:
    """Their places among `banks`, whatever their case, or -1."""
    codes, distinct = pd.factorize(np.asarray(identifiers, dtype=object))
    return banks.str.casefold().get_indexer([str(name).casefold() for name in distinct])[codes]


class InputTable:
    """A table of the user's, with the columns that have been read from it so far."""

    def __init__(self, section: str, settings: Any) -> None:
        self.section, self.settings = section, settings
        self.file = (
            None
            if isinstance(settings.path, pd.DataFrame)
            else Path(str(settings.path)).expanduser()
        )
        self.title = self.file.name if self.file else f"The {section} table"
        with self._own_keys():
            self._numbers = Numbers(settings.decimal, settings.missing)
            options = {key: getattr(settings, key) for key in ("sheet", "header", "encoding")}
            self.contents = read_contents(self.file or settings.path, **options)
        self.cells = self.contents.table
        marks = decimal_marks(column for _, column in self.cells.items())
        self._numbers.usual = (
            marks.pop() if len(marks) == 1 else None if marks else self.contents.decimal
        )
        self.notes: list[str] = []
        self.used: set[str] = set()
        if self.cells.empty:
            raise EwnnError(f"{self.title} has no rows.")

    def find(self, name: str) -> str | None:
        """The column of that name, if there is one."""
        if not matches(name, self.cells.columns):
            return None
        return find_column(self.cells, name, self.section, self.title)

    def required(self, role: str) -> str:
        """The column that a setting names."""
        name = str(getattr(self.settings, role) or role)
        return find_column(self.cells, name, f"{self.section}.{role}", self.title)

    def optional(self, role: str) -> str | None:
        """Likewise; where the setting is None, the column of the setting's own name, if any."""
        return self.find(role) if getattr(self.settings, role) is None else self.required(role)

    def where(self, header: str) -> str:
        """A column, as messages name it."""
        return f"{self.title}, column {header!r}"

    def parsed(self, header: str, parse: Callable[..., Any], **options: Any) -> Any:
        """A column through one of the parsers of `ewnn.tables`."""
        self.used.add(header)
        with self._own_keys():
            return parse(self.cells[header], self.where(header), **options)

    def numbers(self, header: str) -> Floats:
        """A column of finite numbers, NaN where blank."""
        values = self.parsed(header, self._numbers.parse)
        self.refuse(header, np.isinf(values), "is infinite")
        return values

    def dates(self) -> pd.DatetimeIndex:
        """The column of dates, which may have no blanks."""
        header = self.required("date")
        dates = pd.DatetimeIndex(self.parsed(header, parse_dates, dates=self.settings.dates))
        self.refuse(header, dates.isna(), "has no date")
        return dates

    def refuse(self, header: str, wrong: np.ndarray, complaint: str) -> None:
        """Stop at the first row that is `wrong`, if there is one."""
        if wrong.any():
            row = self.cells.index[wrong.argmax() % len(self.cells)]  # columns may be end to end
            raise EwnnError(f"{self.where(header)}: row {row} {complaint}.")

    def banks(self, identifiers: Any, banks: pd.Index, borrowers: Codes) -> Codes:
        """Like bank_codes, with a note on how well the table matches the loans."""
        codes, identifiers = bank_codes(banks, identifiers), np.asarray(identifiers, dtype=object)
        if not (found := np.isin(borrowers, codes)).any():
            raise EwnnError(
                f"{self.title} has {listing(pd.unique(identifiers), 3)}, but the borrowers are "
                f"{listing(banks[borrowers], 3)}. Check {self.section}.bank."
            )
        self.notes.append(f"Covers {found.sum():,} of {len(found):,} borrowers.")
        if len(strangers := pd.unique(identifiers[codes < 0])):
            self.notes.append(f"Not among the loans: {listing(strangers, 5)}.")
        return codes

    def lay_out(self, bank: Codes | None, slot: Codes, slots: Codes, remedy: str) -> None:
        """Give each row's bank and day or period, and the one in force on each business day."""
        self._keys = cell(0 if bank is None else bank, slot)
        self._wanted = np.isin(slot, slots) & (True if bank is None else bank >= 0)
        self._slots, self._by_bank, self._remedy = slots, bank is not None, remedy

    def variable(self, header: str, values: Floats) -> Variable:
        """A column's values as laid out. Rows may repeat each other, but not disagree."""
        values = np.resize(values, len(self._keys))  # beside a column for each bank, it serves all
        known = self._wanted & ~np.isnan(values)
        if not known.any():
            hint = ", given banks.lag" if self.section == "banks" else ""
            raise EwnnError(f"{self.where(header)} has no value for any day of the loans{hint}.")
        series, differs = pd.Series(values, self._keys)[known], np.zeros_like(known)
        differs[known] = series != series.groupby(level=0).transform("first")
        self.refuse(header, differs, f"contradicts an earlier row. {self._remedy}")
        return Variable(series[~series.index.duplicated()], self._slots, self._by_bank)

    def account(self) -> str:
        """What was made of the table, in sentences."""
        rest = [header for header in self.cells if header not in self.used]
        notes = [*self.notes, *map(self._reworded, self.contents.notes)]
        if rest:
            notes.append(f"Columns not used: {listing(rest)}.")
        return " ".join(notes)

    @contextmanager
    def _own_keys(self) -> Iterator[None]:
        try:
            yield
        except EwnnError as error:
            raise EwnnError(self._reworded(str(error))) from None

    def _reworded(self, message: str) -> str:
        """The reader's remedies name `data.*` keys; this table has its own."""
        return _READERS_KEY.sub(f"{self.section}.", message)


def read_market(given: Tables, columns: Mapping[str, str] | None = None) -> Market:
    """`columns` are further ones to read, from whichever table has them, each with its key."""
    if given.loans.path is None:
        raise EwnnError("Name the table of loans: loans.path=FILE.")
    settings = {name: getattr(given, name) for name in SECTIONS}
    tables = {name: InputTable(name, s) for name, s in settings.items() if s.path is not None}
    dates = {name: t.dates() for name, t in tables.items() if name in ("loans", "market", "cds")}
    days = _business_days(dates)
    day = {name: days.get_indexer(each) for name, each in dates.items()}
    banks, loans = _loans(tables["loans"], days, day["loans"])
    borrowers, countries = np.unique(loans["borrower"]), pd.Index([])
    variables: dict[str, Variable] = {}
    if "market" in tables:
        variables |= _daily(tables["market"], day["market"], len(days), given)
    if "cds" in tables:
        variables["cds"] = _quotes(tables["cds"], day["cds"], len(days), banks, borrowers)
    if "banks" in tables:
        characteristics, countries = read_banks(tables["banks"], days, banks, borrowers)
        variables |= characteristics
    events: tuple[Event, ...] = ()
    if "events" in tables:
        events = read_events(tables["events"], banks, countries, variables.get("country"))
    own_benchmark = "benchmark" not in variables
    bases = _fill_in_bases(variables, loans, len(days))
    flows = None
    if "payments" in tables:
        flows = read_payments(tables["payments"], banks, borrowers)
    elif "country" in variables:
        flows = lenders_flows(loans, days, variables["country"])
        bases["payments"] = (
            "No payments.path: geographic concentration is that of the lenders' countries, "
            f"known for {len(flows) / len(loans):.0%} of the loans."
        )
    for name, key in (columns or {}).items():
        _further_column(name, key, tables, loans, variables)
    if "market" in tables and len(tables["market"].used) == 1:
        raise EwnnError(
            f"Nothing in {tables['market'].title} is used. Name its columns in market.benchmark or "
            f"market.cds_index. It has {listing(tables['market'].cells)}."
        )
    read = {name: table.account() for name, table in tables.items()} | bases
    source, doubts = _source(tables, given.simulated), _doubts(loans, variables, own_benchmark)
    loans = loans.reset_index(drop=True)
    return Market(days, banks, loans, variables, events, source, read, doubts, countries, flows)


def _business_days(dates: Mapping[str, pd.DatetimeIndex]) -> pd.DatetimeIndex:
    """The days with a loan, and the weekdays between them that another table has."""
    days = dates["loans"].unique()
    for other in (each.unique() for each in dates.values()):
        days = days.union(
            other[(other.day_of_week < 5) & (other > days.min()) & (other < days.max())]
        )
    return days.sort_values()


def _loans(table: InputTable, days: pd.DatetimeIndex, day: Codes) -> tuple[pd.Index, pd.DataFrame]:
    """The banks, and the loans indexed by their places in the table."""
    parties = [table.parsed(table.required(r), parse_identifiers) for r in ("lender", "borrower")]
    codes, spellings = pd.factorize(np.concatenate(parties), sort=True)
    banks = pd.Index(spellings)[~pd.Index(spellings).str.casefold().duplicated()]
    lender, borrower = bank_codes(banks, spellings)[codes].reshape(2, -1)
    amount, rate = (table.numbers(table.required(role)) for role in ("amount", "rate"))
    table.refuse(table.required("amount"), amount < 0, "is negative. Leave repayments out")
    blank, own = ~(amount > 0) | np.isnan(rate), lender == borrower
    loans = pd.DataFrame({"day": day, "lender": lender, "borrower": borrower, "amount": amount})
    loans = loans.assign(rate_bp=rate * BASIS_POINTS[table.settings.unit])[~blank & ~own]
    if loans.empty:
        raise EwnnError(f"{table.title} has no loan between two banks with an amount and a rate.")
    table.notes.append(
        f"{len(loans):,} to {loans['borrower'].nunique():,} borrowers from "
        f"{loans['lender'].nunique():,} lenders on {len(days):,} business days, "
        f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Rates read as {table.settings.unit}: "
        f"the median is {loans['rate_bp'].median() / 100:.4g}%."
    )
    for left, why in ((blank, "without an amount or a rate"), (own & ~blank, "within one bank")):
        if left.any():
            table.notes.append(f"Left out: {left.sum():,} {why}.")
    return banks, loans


def _daily(table: InputTable, day: Codes, length: int, given: Tables) -> dict[str, Variable]:
    table.lay_out(None, day, np.arange(length), "Keep one row for each day")
    table.notes.append(f"Covers {len(np.unique(day[day >= 0])):,} of {length:,} business days.")
    variables = {}
    for role, unit in (("benchmark", given.loans.unit), ("cds_index", given.cds.unit)):
        if header := table.optional(role):
            variables[role] = table.variable(header, table.numbers(header) * BASIS_POINTS[unit])
    if header := table.optional("special"):
        variables["special"] = table.variable(header, table.parsed(header, parse_flags))
        table.notes.append(f"{variables['special'].values.sum():,.0f} are special.")
    return variables


def _quotes(
    table: InputTable, day: Codes, length: int, banks: pd.Index, borrowers: Codes
) -> Variable:
    headers = [header for header in table.cells if header not in table.used]
    if (bank_codes(banks, headers) >= 0).any() and not table.find(str(table.settings.bank)):
        codes = table.banks(headers, banks, borrowers)
        headers = [header for header, code in zip(headers, codes, strict=True) if code >= 0]
        bank, day = codes[codes >= 0].repeat(len(day)), np.tile(day, len(headers))
    else:
        identifiers = table.parsed(table.required("bank"), parse_identifiers)
        bank, headers = table.banks(identifiers, banks, borrowers), [table.required("spread")]
    table.lay_out(bank, day, np.arange(length), "Keep one quote for each bank and day")
    quotes = np.concatenate([*map(table.numbers, headers)]) * BASIS_POINTS[table.settings.unit]
    variable = table.variable(" or ".join(headers[:3]), quotes)
    median = variable.values.median()
    table.notes.append(f"Quotes read as {table.settings.unit}: the median is {median:,.4g} bp.")
    return variable


def _fill_in_bases(
    variables: dict[str, Variable], loans: pd.DataFrame, length: int
) -> dict[str, str]:
    """Make the benchmark and the CDS index where none is given. Says what each one is."""
    every_day, notes = np.arange(length), {}
    if "benchmark" not in variables:
        interest = (loans["amount"] * loans["rate_bp"]).groupby(loans["day"]).sum()
        mean = interest / loans.groupby("day")["amount"].sum()
        variables["benchmark"] = Variable(mean, every_day, by_bank=False)
        notes["benchmark"] = "No market.benchmark: the day's mean loan rate, weighted by amount."
    elif lost := np.isnan(variables["benchmark"].at(0, loans["day"].unique())).sum():
        notes["benchmark"] = f"Missing on {lost:,} days with loans, which therefore have no AOR."
    if "cds" not in variables:
        return notes
    banks = variables["cds"].banks()
    quotes = variables["cds"].at(np.tile(banks, length), every_day.repeat(len(banks)))
    quotes = pd.DataFrame(quotes.reshape(length, -1)).dropna(how="all")
    if "cds_index" in variables:
        if lost := np.isnan(variables["cds_index"].at(0, quotes.index)).sum():
            notes["cds_index"] = f"Missing on {lost:,} days with quotes, which are not used."
    elif len(banks) < _MIN_INDEX_BANKS:
        notes["cds_index"] = "No market.cds_index, and too few banks to make one: none is deducted."
    else:  # chained, so that it does not jump when a bank's quote is missing
        index = quotes.iloc[0].mean() + quotes.diff().mean(axis=1).fillna(0).cumsum()
        variables["cds_index"] = Variable(index, every_day, by_bank=False)
        notes["cds_index"] = "No market.cds_index: the banks' mean quote, chained from day to day."
    return notes


def _further_column(
    name: str,
    key: str,
    tables: Mapping[str, InputTable],
    loans: pd.DataFrame,
    variables: dict[str, Variable],
) -> None:
    if name in _NOT_NUMBERS:
        raise EwnnError(f"{key} takes columns of numbers, and {name} is not one.")
    if name in variables:
        return
    # A condition holds for a bank on a day, so a single loan cannot give it.
    skipped = ["events", "payments"]
    if key == "discovery.conditions":
        skipped.append("loans")
    sources = [table for section, table in tables.items() if section not in skipped]
    found = [(table, header) for table in sources if (header := table.find(name))]
    if not found and name == GEOGRAPHY and key != "discovery.conditions":
        return  # without a column of the user's own, it is worked out
    if not found:
        known = [header for table in sources for header in table.cells if header not in table.used]
        known += CONDITIONS if key == "discovery.conditions" else TERMS
        raise EwnnError(f"{key}: no table has a column {name!r}. {suggest(name, known)}")
    if len({str(table.file or id(table)) + str(table.settings.sheet) for table, _ in found}) > 1:
        titles = " and ".join(table.title for table, _ in found)
        raise EwnnError(f"{key}: {titles} each have a column {name!r}. Rename one.")
    table, header = found[-1]
    worded = are_flags(table.cells[header])  # such as yes and no
    values = table.parsed(header, parse_flags) if worded else table.numbers(header)
    if table.section == "loans":
        loans[name] = values[loans.index]
    else:
        variables[name] = table.variable(header, values)


def _doubts(
    loans: pd.DataFrame, variables: Mapping[str, Variable], own_benchmark: bool
) -> tuple[str, ...]:
    """What would be rare in any market, and common with a wrong unit or a table left out."""
    doubts, rate = [], loans["rate_bp"]
    if own_benchmark and loans.groupby("day")["borrower"].nunique().median() < _MIN_INDEX_BANKS:
        doubts.append(
            "So few banks borrow in a day that their mean rate is a poor benchmark. "
            "Give one in market.path and market.benchmark."
        )
    if rate.median() > 2500 or rate.min() < -200 or (rate.abs().max() < 20 and rate.std() < 2):
        span = f"{rate.min() / 100:.3g}% to {rate.max() / 100:.3g}%"
        doubts.append(f"The loan rates read as {span}. Check loans.unit.")
    gap = np.abs(rate - variables["benchmark"].at(0, loans["day"])).median()
    if gap > 25 and gap > 0.9 * rate.abs().median():
        doubts.append(
            f"The median loan is {gap:,.0f} bp from the benchmark. Check that "
            "market.benchmark is in the unit of the loans' rates."
        )
    for name, title in (("cds", "CDS quote"), ("cds_index", "CDS index")):
        if name in variables and not 10 < (median := variables[name].values.median()) < 3000:
            doubts.append(f"The median {title} reads as {median:,.4g} bp. Check cds.unit.")
    return tuple(doubts)


def _source(tables: Mapping[str, InputTable], simulated: bool) -> Source:
    if simulated:
        notes = ("For your own loans, set loans.path=FILE.",)
        return Source("interbank", "Simulated overnight market", "bank", True, notes=notes)
    files: dict[str, str] = {}
    for section, table in tables.items():
        for name, digest in (checksums(table.file) if table.file else {}).items():
            files[name if files.get(name, digest) == digest else f"{section}: {name}"] = digest
    return Source("interbank", tables["loans"].title, "bank", files=files)


def read_banks(
    table: InputTable, days: pd.DatetimeIndex, banks: pd.Index, borrowers: Codes
) -> tuple[dict[str, Variable], pd.Index]:
    """The variables size and country, where given, and the countries that the codes stand for."""
    settings, always = table.settings, np.zeros(len(days), dtype=np.int64)
    bank = table.banks(table.parsed(table.required("bank"), parse_identifiers), banks, borrowers)
    if header := table.optional("period"):
        given = settings.frequency and Frequency[settings.frequency.upper()]
        frequency, period = table.parsed(
            header, parse_periods, frequency=given, dates=settings.dates
        )
        in_force = periods_of(days, frequency) - settings.lag
        table.lay_out(bank, period, in_force, "Keep one row for each bank and period")
        table.notes.append(
            f"{frequency.adjective.capitalize()}: loans of {days[-1]:%Y-%m-%d} take the values "
            f"of {frequency.label(in_force[-1])}."
        )
    else:
        remedy = "Name the column of years or quarters in banks.period"
        table.lay_out(bank, np.zeros_like(bank), always, remedy)
        table.notes.append("No banks.period: each value holds throughout.")
        period = np.zeros_like(bank)
    variables, countries = {}, pd.Index([])
    if settings.assets is not None:
        assets = table.numbers(header := table.required("assets"))
        table.refuse(header, assets <= 0, "is not above zero. Give total assets, not their log")
        variables["size"] = table.variable(header, np.log(assets))
    if header := table.optional("country"):
        rows = pd.DataFrame({"bank": bank, "name": _texts(table, header)}).iloc[np.argsort(period)]
        latest = rows[(rows["bank"] >= 0) & (rows["name"] != "")].groupby("bank")["name"].last()
        codes, countries = pd.factorize(latest)
        variables["country"] = Variable(pd.Series(codes, cell(latest.index, 0)), always)
    return variables, countries


def read_events(
    table: InputTable, banks: pd.Index, countries: pd.Index, country: Variable | None
) -> tuple[Event, ...]:
    """Rows of one kind and date are one event, for all of their countries and banks."""
    dates = table.dates()
    kinds, places, names = (_texts(table, table.optional(r)) for r in ("kind", "country", "bank"))
    if country is None and (places != "").any():
        raise EwnnError(f"{table.title} names countries. Give the banks' own in banks.country.")
    everyone = np.arange(len(banks))
    home = np.full(len(banks), np.nan) if country is None else country.at(everyone, [0])
    treated: dict[tuple[pd.Timestamp, str], list[Codes | None]] = defaultdict(list)
    unknown = []
    for date, kind, place, name in zip(dates, kinds, places, names, strict=True):
        members = None
        if name:
            members = everyone[everyone == bank_codes(banks, [name])]
        elif place:
            members = everyone[np.isin(home, same_country(place, countries))]
        if members is not None and not len(members):
            unknown.append(name or place)
        treated[date, kind or "event"].append(members)
    events = []
    for (date, kind), groups in sorted(treated.items()):
        listed = [group for group in groups if group is not None]
        events.append(
            Event(kind, date, np.concatenate(listed) if len(listed) == len(groups) else None)
        )
    general = sum(event.treated is None for event in events)
    table.notes.append(f"{general} for all banks, {len(events) - general} for some.")
    if unknown:
        table.notes.append(f"No bank matches {listing(dict.fromkeys(unknown), 5)}.")
    return tuple(events)


def read_payments(table: InputTable, banks: pd.Index, borrowers: Codes) -> pd.DataFrame:
    """What each bank's customers received from each country: bank, date, country and amount."""
    bank = table.banks(table.parsed(table.required("bank"), parse_identifiers), banks, borrowers)
    amount = table.numbers(header := table.required("amount"))
    table.refuse(header, amount < 0, "is negative. Give incoming payments only")
    codes, spellings = pd.factorize(_texts(table, table.required("country")))
    names = [code or name.casefold() for code, name in zip(iso3(spellings), spellings, strict=True)]
    country = np.array(names, dtype=object)[codes]
    flows = {"bank": bank, "date": calendar_days(table.dates()), "country": country}
    blank = np.isnan(amount) | (country == "")
    if blank.any():
        table.notes.append(f"Left out: {blank.sum():,} without an amount or a country.")
    return pd.DataFrame(flows | {"amount": amount})[~blank & (bank >= 0)]


def _texts(table: InputTable, header: str | None) -> np.ndarray:
    """A column of names that may have blanks, or may not be there at all."""
    texts = np.full(len(table.cells), "", dtype=object)
    if header is not None:
        table.used.add(header)
        cells = table.cells[header]
        given = ~is_missing(cells) | cells.eq("NA").to_numpy(dtype=bool, na_value=False)  # Namibia
        if given.any():
            texts[given] = parse_identifiers(cells[given], table.where(header))
    return texts
