"""What a user's entities are, and which of their records are no observations of one."""

import re

import numpy as np

from ewnn.errors import EwnnError, listing
from ewnn.tables.layouts.entities import is_total
from ewnn.tables.layouts.records import Records
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import fold
from ewnn.tables.values.countries import MOST_COUNTRIES, are_countries, is_aggregate, iso3

_BANK = re.compile(r"bank|cert(ificate)?(no|nr|num|number|id)?$|rssd|^lei(code)?$|institution")
_COUNTRY = re.compile(r"country|^iso|^economy$|^land$|^pays$|^pais$")


def noun_of(records: Records, has_countries: bool) -> str:
    """What one entity is called: a country, a bank, or else an entity."""
    rows = records.rows
    if rows.entity_column is None:
        return "entity"
    if _BANK.search(fold(rows.entity_column)):
        return "bank"
    if _COUNTRY.search(fold(rows.entity_column)):
        return "country"
    if has_countries:
        return "bank"
    if len(records.entities) <= MOST_COUNTRIES:
        others = [*rows.aliases.values(), *filter(None, [rows.labels])]
        spellings = [records.entities, *map(records.newest, others)]
        if any(are_countries(names.tolist()) for names in spellings):
            return "country"
    return "bank" if any(_BANK.search(fold(name)) for name in rows.aliases) else "entity"


def without_aggregates(records: Records, noun: str, notes: list[str]) -> Records:
    """A sum of entities has no events of its own, so it would pass for a tranquil entity."""
    codes, labels = records.entities, records.rows.labels
    names = codes if labels is None else np.where(found := records.newest(labels), found, codes)
    summed = np.array([is_total(name) for name in names], dtype=bool)
    if noun == "country":
        real = np.array([*map(bool, iso3(codes, exact=True))])
        real |= np.array([*map(bool, iso3(names, exact=True))])
        grouped = [is_aggregate(c) or is_aggregate(n) for c, n in zip(codes, names, strict=True)]
        summed = (summed | (np.array(grouped) & real.any())) & ~real
    if summed.all() or not summed.any():
        return records
    notes.append(
        f"Left out as aggregates (data.aggregates=keep keeps them): {listing(names[summed])}."
    )
    return records.only(~summed[records.entity])


def without_future(records: Records, title: str, notes: list[str]) -> Records:
    """What lies in the future is a projection, whether it is marked as one or not."""
    future = _in_future(records)
    if future.all():
        raise EwnnError(f"{title} holds only projections. To read them, set data.projections=keep.")
    if not future.any():
        return records
    since = records.frequency.label(records.period[future].min())
    notes.append(
        f"Left out as projections (data.projections=keep keeps them): all from {since} on."
    )
    return records.only(~future)


def doubt_of_future(records: Records, title: str) -> list[str]:
    """A caution, if some records lie in the future."""
    if not (future := _in_future(records)).any():
        return []
    return [
        f"The values of {title} from {records.frequency.label(records.period[future].min())} on "
        "cannot have been observed yet. Set data.projections=drop to leave them out, or "
        "data.projections=keep."
    ]


def _in_future(records: Records) -> np.ndarray:
    """The records of periods that have not begun, or of a year that has not ended."""
    newest = records.frequency.today() - (records.frequency == Frequency.ANNUAL)
    return records.period > newest


def absent_periods(records: Records) -> list[str]:
    """A note on the periods without any row, as where one of many files is lacking."""
    absent = np.setdiff1d(np.arange(records.period.min(), records.period.max()), records.period)
    if not len(absent):
        return []
    return [f"No table has a row for {listing(records.frequency.labels(absent))}."]


def doubt_of_frequency(records: Records, title: str) -> str | None:
    """Year ends that differ by entity, or one mistyped month, make a finer frequency appear."""
    steps = np.diff(records.period)[np.diff(records.entity) == 0]
    if records.frequency == Frequency.ANNUAL or not len(steps) or np.median(steps) < 2:
        return None
    return (
        f"The periods of {title} look {records.frequency.adjective}, but most rows lie "
        f"{np.median(steps):g} {records.frequency.unit}s apart. Set data.frequency to annual, "
        "quarterly or monthly."
    )
