"""The input tables to a Market, with an account of what was made of each."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn import tables as parsers
from ewnn.data.downloads.files import checksums
from ewnn.data.panel import Source
from ewnn.errors import EwnnError, listing, renaming, suggest, under
from ewnn.interbank.market import Codes, Event, Floats, Market, above_median, cell, periods_of
from ewnn.interbank.settings import BASIS_POINTS, CONDITIONS, GEOGRAPHY, SECTIONS, TERMS, Tables
from ewnn.tables.layouts.framing import read_contents
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches
from ewnn.tables.values.countries import iso3
from ewnn.tables.values.numbers import are_flags, usual_mark

_MIN_INDEX_BANKS = 5  # among fewer, a bank's own rate or quote is too large a part of the mean
_CONDITIONS_KEY = "discovery.conditions"
_NOT_NUMBERS = ("day", "lender", "borrower", "pair", "country", "rate_bp")


def bank_codes(banks: pd.Index, identifiers: Any) -> Codes:
    """Their places among `banks`, whatever their case, or -1."""
    codes, distinct = pd.factorize(np.asarray(identifiers, dtype=object))
    return banks.str.casefold().get_indexer([str(name).casefold() for name in distinct])[codes]


class InputTable:
    """A table of the user's, with the columns that have been read from it so far."""

    def __init__(self, section: str, settings: Any) -> None:
        self.section, self.settings, path = section, settings, settings.path
        self.file = None if isinstance(path, pd.DataFrame) else Path(str(path)).expanduser()
        self.title = self.file.name if self.file else f"The {section} table"
        self._keys = {key: f"{section}.{key}" for key in vars(settings)}  # in place of `data.*`
        with renaming(self._keys):
            options = {key: getattr(settings, key) for key in ("sheet", "header", "encoding")}
            self.contents = read_contents(self.file or path, **options)
        self.cells = self.contents.table
        self._mark = usual_mark((column for _, column in self.cells.items()), self.contents.decimal)
        self.notes: list[str] = []
        self.unused = [*self.cells]
        if self.cells.empty:
            raise EwnnError(f"{self.title} has no rows.")

    def find(self, name: str) -> str | None:
        """The column of that name, if there is one."""
        if not matches(name, self.cells.columns):
            return None
        return parsers.find_column(self.cells, name, self.section, self.title)

    def required(self, role: str) -> str:
        """The column that a setting names."""
        name = str(getattr(self.settings, role) or role)
        return parsers.find_column(self.cells, name, self._keys[role], self.title)

    def optional(self, role: str) -> str | None:
        """Likewise; where the setting is None, the column of the setting's own name, if any."""
        return self.find(role) if getattr(self.settings, role) is None else self.required(role)

    def where(self, header: str) -> str:
        """A column, as messages name it."""
        return f"{self.title}, column {header!r}"

    def parsed(self, header: str, parse: Callable[..., Any], **options: Any) -> Any:
        """A column through one of the parsers of `ewnn.tables`."""
        self.unused = [name for name in self.unused if name != header]
        with renaming(self._keys):
            return parse(self.cells[header], self.where(header), **options)

    def numbers(self, header: str) -> Floats:
        """A column of finite numbers, NaN where blank."""
        marks = {"decimal": self.settings.decimal, "missing": self.settings.missing}
        values = self.parsed(header, parsers.parse_numbers, usual=self._mark, **marks)
        self.refuse(header, np.isinf(values), "is infinite")
        return values

    def texts(self, header: str | None) -> np.ndarray:
        """A column of names that may have blanks, or may not be there at all."""
        return np.full(len(self.cells), "") if header is None else self.parsed(header, _names)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The column of dates, which may have no blanks."""
        header = self.required("date")
        dates = self.parsed(header, parsers.parse_dates, dates=self.settings.dates)
        self.refuse(header, np.isnat(dates), "has no date")
        return pd.DatetimeIndex(dates)

    def refuse(self, header: str, wrong: np.ndarray, complaint: str) -> None:
        """Stop at the first row that is `wrong`, if there is one."""
        if wrong.any():
            row = self.cells.index[wrong.argmax() % len(self.cells)]  # columns may be end to end
            raise EwnnError(f"{self.where(header)}: row {row} {complaint}.")

    def banks(self, market: Market, identifiers: Any = None) -> Codes:
        """The codes of its column of banks, with a note on how well they match the loans."""
        if identifiers is None:
            identifiers = self.parsed(self.required("bank"), parsers.parse_identifiers)
        codes = bank_codes(market.banks, identifiers)
        borrowers = np.unique(market.loans["borrower"])
        if not (found := np.isin(borrowers, codes)).any():
            raise EwnnError(
                f"{self.title} has {listing(pd.unique(identifiers), 3)}, but the borrowers are "
                f"{listing(market.banks[borrowers], 3)}. Check {self.section}.bank."
            )
        self.notes.append(f"Covers {found.sum():,} of {len(found):,} borrowers.")
        if len(strangers := pd.unique(identifiers[codes < 0])):
            self.notes.append(f"Not among the loans: {listing(strangers, 5)}.")
        return codes

    def lay_out(self, bank: Codes | None, slot: Codes, in_force: Codes, remedy: str) -> None:
        """Give each row's bank and day or period, and the one in force on each business day."""
        self._cells = cell(0 if bank is None else bank, slot)
        self._wanted = np.isin(slot, in_force) & (True if bank is None else bank >= 0)
        self._in_force, self._by_bank, self._remedy = in_force, bank is not None, remedy

    def variable(self, header: str, values: Floats, market: Market) -> Floats:
        """A column's values as laid out. Rows may repeat each other, but not disagree."""
        values = np.resize(values, len(self._cells))  # beside a column for each bank, it serves all
        known = self._wanted & ~np.isnan(values)
        if not known.any():
            hint = ", given banks.lag" if self.section == "banks" else ""
            raise EwnnError(f"{self.where(header)} has no value for any day of the loans{hint}.")
        first = pd.Series(values[known]).groupby(self._cells[known]).first()
        differs = known & (values != first.reindex(self._cells).to_numpy())
        self.refuse(header, differs, f"contradicts an earlier row. {self._remedy}")
        every = cell(np.c_[: len(market.banks)] if self._by_bank else 0, self._in_force)
        return first.reindex(every.ravel()).to_numpy().reshape(every.shape)

    def account(self) -> str:
        """What was made of the table, in sentences."""
        notes = [*self.notes, *(under(note, self._keys) for note in self.contents.notes)]
        if self.unused:
            notes.append(f"Columns not used: {listing(self.unused)}.")
        return " ".join(notes)


def _names(cells: pd.Series, where: str) -> np.ndarray:
    namibia = cells.eq("NA").to_numpy(dtype=bool, na_value=False)
    texts, given = np.full(len(cells), "", dtype=object), ~parsers.is_missing(cells) | namibia
    texts[given] = parsers.parse_identifiers(cells[given], where)
    return texts


def read_market(
    given: Tables, terms: Mapping[str, str] | None = None, conditions: Sequence[str] = ()
) -> Market:
    """The premium's `terms`, each with its key, and the `conditions` may name further columns."""
    if given.loans.path is None:
        raise EwnnError("Name the table of loans: loans.path=FILE.")
    settings = {name: getattr(given, name) for name in SECTIONS}
    tables = {name: InputTable(name, s) for name, s in settings.items() if s.path is not None}
    days = tables["loans"].dates.unique()
    for other in (tables[name].dates.unique() for name in ("market", "cds") if name in tables):
        between = (other > days.min()) & (other < days.max())
        days = days.union(other[between & (other.day_of_week < 5)])
    days = days.sort_values()
    market = Market(days, *_loans(tables["loans"], days), _source(tables, given.simulated))
    if "market" in tables:
        _daily(tables["market"], market, given)
    readers = {"cds": _quotes, "banks": _banks, "events": _events, "payments": _payments}
    for name in filter(tables.get, readers):
        readers[name](tables[name], market)
    own_benchmark, stand_ins = "benchmark" not in market.variables, _stand_ins(market)
    for name, key in (terms or {}).items():
        if name not in TERMS:
            _further_column(name, key, tables, market)
    for name in conditions:
        if name not in CONDITIONS:
            _further_column(name, _CONDITIONS_KEY, tables, market)
    if (daily := tables.get("market")) and len(daily.unused) == len(daily.cells.columns) - 1:
        raise EwnnError(
            f"Nothing in {daily.title} is used. Name its columns in market.benchmark or "
            f"market.cds_index. It has {listing(daily.cells)}."
        )
    market.read = {name: table.account() for name, table in tables.items()} | stand_ins
    market.doubts = _doubts(market, own_benchmark)
    market.loans = market.loans.reset_index(drop=True)
    return market


def _loans(table: InputTable, days: pd.DatetimeIndex) -> tuple[pd.Index, pd.DataFrame]:
    """The banks, and the loans indexed by their places in the table."""
    day, headers = days.get_indexer(table.dates), map(table.required, ("lender", "borrower"))
    parties = [table.parsed(header, parsers.parse_identifiers) for header in headers]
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


def _daily(table: InputTable, market: Market, given: Tables) -> None:
    day, length = market.days.get_indexer(table.dates), len(market.days)
    variables = market.variables
    table.lay_out(None, day, np.arange(length), "Keep one row for each day")
    table.notes.append(f"Covers {len(np.unique(day[day >= 0])):,} of {length:,} business days.")
    for role, unit in (("benchmark", given.loans.unit), ("cds_index", given.cds.unit)):
        if header := table.optional(role):
            values = table.numbers(header) * BASIS_POINTS[unit]
            variables[role] = table.variable(header, values, market)
    if header := table.optional("special"):
        flags = table.parsed(header, parsers.parse_flags)
        variables["special"] = table.variable(header, flags, market)
        table.notes.append(f"{np.nansum(variables['special']):,.0f} are special.")


def _quotes(table: InputTable, market: Market) -> None:
    day, headers = market.days.get_indexer(table.dates), np.array(table.unused, dtype=object)
    if (bank_codes(market.banks, headers) >= 0).any() and not table.find(str(table.settings.bank)):
        codes = table.banks(market, headers)
        headers, bank = headers[codes >= 0], codes[codes >= 0].repeat(len(day))
    else:
        bank, headers = table.banks(market), np.array([table.required("spread")], dtype=object)
    remedy, unit = "Keep one quote for each bank and day", table.settings.unit
    table.lay_out(bank, np.tile(day, len(headers)), np.arange(len(market.days)), remedy)
    quotes = np.concatenate([*map(table.numbers, headers)]) * BASIS_POINTS[unit]
    market.variables["cds"] = quotes = table.variable(" or ".join(headers[:3]), quotes, market)
    table.notes.append(f"Quotes read as {unit}: the median is {np.nanmedian(quotes):,.4g} bp.")


def _stand_ins(market: Market) -> dict[str, str]:
    """Make the benchmark, the CDS index and the inflows where none are given, and say how."""
    loans, variables, every_day, notes = market.loans, market.variables, range(len(market.days)), {}
    if "benchmark" not in variables:
        interest = (loans["amount"] * loans["rate_bp"]).groupby(loans["day"]).sum()
        mean = interest / loans.groupby("day")["amount"].sum()
        variables["benchmark"] = mean.reindex(every_day).to_numpy()
        notes["benchmark"] = "No market.benchmark: the day's mean loan rate, weighted by amount."
    elif lost := np.isnan(variables["benchmark"][loans["day"].unique()]).sum():
        notes["benchmark"] = f"Missing on {lost:,} days with loans, which therefore have no AOR."
    if "cds" in variables:
        quotes = pd.DataFrame(variables["cds"]).dropna(how="all").T.dropna(how="all")
        if "cds_index" in variables:
            if lost := np.isnan(variables["cds_index"][quotes.index]).sum():
                notes["cds_index"] = f"Missing on {lost:,} days with quotes, which are not used."
        elif len(quotes.columns) < _MIN_INDEX_BANKS:
            notes["cds_index"] = (
                "No market.cds_index, and too few banks to make one: none is deducted."
            )
        else:  # chained, so that it does not jump when a bank's quote is missing
            index = quotes.iloc[0].mean() + quotes.diff().mean(axis=1).fillna(0).cumsum()
            variables["cds_index"] = index.reindex(every_day).to_numpy()
            notes["cds_index"] = (
                "No market.cds_index: the banks' mean quote, chained from day to day."
            )
    if "cds_index" in variables:
        variables["stress"] = above_median(variables["cds_index"])
    if market.flows is None and "country" in variables:
        flows = loans.assign(bank=loans["borrower"], date=market.days[loans["day"]])
        market.flows = flows.assign(country=variables["country"][loans["lender"], 0]).dropna()
        notes["payments"] = (
            "No payments.path: geographic concentration is that of the lenders' countries, "
            f"known for {len(market.flows) / len(loans):.0%} of the loans."
        )
    return notes


def _further_column(name: str, key: str, tables: Mapping[str, InputTable], market: Market) -> None:
    if name in _NOT_NUMBERS:
        raise EwnnError(f"{key} takes columns of numbers, and {name} is not one.")
    if name in market.variables:
        return
    # A condition holds for a bank on a day, so a single loan cannot give it.
    is_condition = key == _CONDITIONS_KEY
    skipped = ("events", "payments", "loans") if is_condition else ("events", "payments")
    sources = [table for section, table in tables.items() if section not in skipped]
    found = [(table, header) for table in sources if (header := table.find(name))]
    if not found and name == GEOGRAPHY and not is_condition:
        return  # without a column of the user's own, it is worked out
    if not found:
        known = [header for table in sources for header in table.unused]
        known += CONDITIONS if is_condition else (*TERMS, GEOGRAPHY)
        raise EwnnError(f"{key}: no table has a column {name!r}. {suggest(name, known)}")
    if len({str(table.file or id(table)) + str(table.settings.sheet) for table, _ in found}) > 1:
        titles = " and ".join(table.title for table, _ in found)
        raise EwnnError(f"{key}: {titles} each have a column {name!r}. Rename one.")
    table, header = found[-1]
    worded = are_flags(table.cells[header])  # such as yes and no
    values = table.parsed(header, parsers.parse_flags) if worded else table.numbers(header)
    if table.section == "loans":
        market.loans[name] = values[market.loans.index]
    else:
        market.variables[name] = table.variable(header, values, market)


def _doubts(market: Market, own_benchmark: bool) -> tuple[str, ...]:
    """What would be rare in any market, and common with a wrong unit or a table left out."""
    doubts, loans, rate, variables = [], market.loans, market.loans["rate_bp"], market.variables
    if own_benchmark and loans.groupby("day")["borrower"].nunique().median() < _MIN_INDEX_BANKS:
        doubts.append(
            "So few banks borrow in a day that their mean rate is a poor benchmark. "
            "Give one in market.path and market.benchmark."
        )
    if rate.median() > 2500 or rate.min() < -200 or (rate.abs().max() < 20 and rate.std() < 2):
        span = f"{rate.min() / 100:.3g}% to {rate.max() / 100:.3g}%"
        doubts.append(f"The loan rates read as {span}. Check loans.unit.")
    gap = np.abs(rate - variables["benchmark"][loans["day"]]).median()
    if gap > 25 and gap > 0.9 * rate.abs().median():
        doubts.append(
            f"The median loan is {gap:,.0f} bp from the benchmark. Check that "
            "market.benchmark is in the unit of the loans' rates."
        )
    for name, title in (("cds", "CDS quote"), ("cds_index", "CDS index")):
        if name in variables and not 10 < (median := np.nanmedian(variables[name])) < 3000:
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


def _banks(table: InputTable, market: Market) -> None:
    """Adds the variables size and country, where given."""
    settings, days, bank = table.settings, market.days, table.banks(market)
    if header := table.optional("period"):
        given = settings.frequency and Frequency[settings.frequency.upper()]
        options = {"frequency": given, "dates": settings.dates}
        frequency, period = table.parsed(header, parsers.parse_periods, **options)
        in_force = periods_of(days, frequency) - settings.lag
        table.lay_out(bank, period, in_force, "Keep one row for each bank and period")
        table.notes.append(
            f"{frequency.adjective.capitalize()}: loans of {days[-1]:%Y-%m-%d} take the values "
            f"of {frequency.label(in_force[-1])}."
        )
    else:
        period, remedy = np.zeros_like(bank), "Name the column of years or quarters in banks.period"
        table.lay_out(bank, period, period[:1], remedy)
        table.notes.append("No banks.period: each value holds throughout.")
    if settings.assets is not None:
        assets = table.numbers(header := table.required("assets"))
        table.refuse(header, assets <= 0, "is not above zero. Give total assets, not their log")
        market.variables["size"] = table.variable(header, np.log(assets), market)
    if header := table.optional("country"):
        rows = pd.DataFrame({"bank": bank, "name": table.texts(header)}).iloc[np.argsort(period)]
        latest = rows[(rows["bank"] >= 0) & (rows["name"] != "")].groupby("bank")["name"].last()
        codes, market.countries = pd.factorize(latest.reindex(range(len(market.banks))))
        market.variables["country"] = np.where(codes < 0, np.nan, codes)[:, None]


def _events(table: InputTable, market: Market) -> None:
    """Rows of one kind and date are one event, for all of their countries and banks."""
    kinds, places, names = (table.texts(table.optional(r)) for r in ("kind", "country", "bank"))
    if "country" not in market.variables and (places != "").any():
        raise EwnnError(f"{table.title} names countries. Give the banks' own in banks.country.")
    treated: dict[tuple[pd.Timestamp, str], list[Codes]] = defaultdict(list)
    unknown, for_all = [], set()
    for date, kind, place, name in zip(table.dates, kinds, places, names, strict=True):
        members = market.banks_in(place) if place and not name else bank_codes(market.banks, [name])
        treated[key := (date, kind or "event")].append(members[members >= 0])
        if not (name or place):
            for_all.add(key)
        elif not (members >= 0).any():
            unknown.append(name or place)
    market.events = tuple(
        Event(kind, date, None if (date, kind) in for_all else np.concatenate(groups))
        for (date, kind), groups in sorted(treated.items())
    )
    table.notes.append(f"{len(for_all)} for all banks, {len(treated) - len(for_all)} for some.")
    if unknown:
        table.notes.append(f"No bank matches {listing(dict.fromkeys(unknown), 5)}.")


def _payments(table: InputTable, market: Market) -> None:
    """What each bank's customers received from each country."""
    bank, amount = table.banks(market), table.numbers(header := table.required("amount"))
    table.refuse(header, amount < 0, "is negative. Give incoming payments only")
    codes, spellings = pd.factorize(table.texts(table.required("country")))
    names = [code or name.casefold() for code, name in zip(iso3(spellings), spellings, strict=True)]
    country = np.array(names, dtype=object)[codes]
    flows = pd.DataFrame({"bank": bank, "date": table.dates, "country": country, "amount": amount})
    if (blank := np.isnan(amount) | (country == "")).any():
        table.notes.append(f"Left out: {blank.sum():,} without an amount or a country.")
    market.flows = flows[~blank & (bank >= 0)]
