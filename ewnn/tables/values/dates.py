"""Text to years, quarters, months and days. What one cell leaves open, its column may settle."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, check_choice, setting
from ewnn.tables.periods import MAX_NUMBER, Frequency
from ewnn.tables.values.cells import MISSING, bad_cell, distinct

FIRST_YEAR, LAST_YEAR = 1500, 2200

_MONTHS = (  # English, then German, French and Spanish
    "jan january januar janv janvier ene enero",
    "feb february februar févr février febrero",
    "mar march mär mrz märz mars marzo",
    "apr april avr avril abr abril",
    "may mai mayo",
    "jun june juni juin junio",
    "jul july juli juil juillet julio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre",
    "oct october okt oktober octobre octubre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)
_MONTH = {name: place + 1 for place, names in enumerate(_MONTHS) for name in names.split()}
_CLOCK = re.compile(
    r"(?<=\d)(t|,? |:(?=\d\d:\d\d:))\d\d?:\d\d(:\d\d([.,]\d+)?)?"
    r" ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? ")
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "Z": r"'?(?P<year>\d{4}|\d\d)",
    "Q": r"(?P<quarter>[1-4])",
    "M": r"(?P<month>\d\d?)",
    "N": r"(?P<name>[^\W\d_]{3,10})\.?",
    "D": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "_": r"[-/.:_, ]{0,3}",
    "~": r"[-/. ] ?",
}
_SPELLINGS = [
    re.compile("".join(_PARTS.get(sign, sign) for sign in spelling))
    for spelling in (
        *("Y~M~D", r"Y(?P<month>\d\d)(?P<day>\d\d)", "(?:y|fy|x)? ?Y"),
        *("Z_[qtk] ?Q", "[qtk]Q_Z", "Q_[qtk]_Z", "Y_Qq", "Y_mM", "mM~Y"),
        *(r"Y_(?P<month>\d\d)", "M~Y", "N_Z", "Y_N"),
        *("D_N_Z", "N_D[-/, ]+Z", "Y_N_D"),
    )
]
# The day or the month may come first in 01/04/2007.
NUMERIC_DAY = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?")
_WEEK = re.compile(r"(\d{4})[-_ ]?w(\d\d?)")
_HALF = re.compile(r"(\d{4})[-_ ]?[hs]([12])")
_FISCAL = re.compile(r"(?:fy ?)?(\d{4}) ?[-/] ?(\d\d|\d{4})|fy ?'?(?:(\d\d)[-/])?(\d\d)")
_DATABANK = re.compile(r" \[yr\w+\]$|^yr ?(?=\d)")  # 2005Q1 [YR2005Q1]
# After a period: it is a forecast, or else estimated, provisional, revised or in a footnote.
FORECAST = re.compile(r"(?<=\d)\s*\(?(f|fc|forecast|proj|projected|projection)\.?\)?$", re.I)
_QUALIFIED = re.compile(r"(?<=\d)(\s*\(?(e|est|estimate|p|prov|provisional|r|\*+)\.?\)?| \d/)$")
# 2007:3 is a quarter or a month; only its neighbours can tell.
_COUNTED = re.compile(r"(\d{4})[-/.:_ ]([1-9])")

_NAME = r"(?<![^\W\d_])[^\W\d_]{3,10}\.?"
# The finest first.
_WITHIN_TEXT = [
    re.compile(rf"(?<!\d)(?=({spelling})(?!\d))", re.IGNORECASE)
    for spelling in (
        *(r"\d{4}[-./ ]\d\d?[-./ ]\d\d?", r"\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)", r"\d{8}"),
        rf"\d\d?(?:st|nd|rd|th|\.)?[- ]?{_NAME},?[- ]?\d{{4}}",
        rf"{_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",
        *(r"\d{4}[- ]?[QHW]\d\d?", r"(?:Q\d|\dQ)[- ]?(?:\d{4}|\d\d)", r"\d{4}[-/]\d{4}"),
        *(r"\d{4}[-./ ]?M?\d\d", r"\d{4}[-M]\d", r"\d\d[-./]\d{4}", rf"{_NAME},?[- ]?\d{{4}}"),
        *(rf"\d{{4}}[- ]?{_NAME}", rf"{_NAME}-?\d\d", r"\d{4}", r"FY ?'?\d\d"),
    )
]

DATES = ("dmy", "mdy", "ymd", "excel", "stata", "fiscal", "numbered")
_EPOCHS = {"excel": date(1899, 12, 30), "stata": date(1960, 1, 1)}
# Excel's numbers for 1980 and 2050. Lower ones could be Stata's, which count from 1960.
_EXCEL_ONLY = (29221, 54789)
_MAX_STATA_PERIODS = 1200  # larger numbers are days


class FinerDataError(EwnnError):
    """The rows are days or weeks, and no frequency was given."""


class Stamp(NamedTuple):
    """A year, quarter, month or day."""

    year: int
    month: int  # the first of a year or a quarter
    frequency: Frequency | None  # None for a day
    day: int = 1


def bare_time(text: str) -> str:
    """Lower case, without a weekday, a time of day, a mark such as `*` or a float's `.0`."""
    text = text.lower().replace("–", "-").replace("‑", "-").lstrip("'")
    text = _QUALIFIED.sub("", FORECAST.sub("", _DATABANK.sub("", text)))
    return re.sub(r"^(\d{4,8})[.,]0+$", r"\1", _WEEKDAY.sub("", _CLOCK.sub("", text)))


def stamp(text: str) -> Stamp | None:
    """Read `bare_time` text in a spelling that can mean only one thing."""
    return _on_calendar(text) or fiscal_year(text) or _last_day(text)


def fiscal_year(text: str) -> Stamp | None:
    """2019/20 as 2020: its figures are not known before the year in which it ends."""
    if (match := _FISCAL.fullmatch(text)) is None:
        return None
    first, second = match[1] or match[3], match[2] or match[4]
    if first and (int(first) + 1 - int(second)) % (100 if len(second) == 2 else 10_000):
        return None
    return _checked(int(match[1]) + 1 if match[1] else second, 1, Frequency.ANNUAL)


def _last_day(text: str) -> Stamp | None:
    """A week or a half-year belongs to the period in which it ends."""
    if half := _HALF.fullmatch(text):
        return _checked(half[1], 6 * int(half[2]), None, 29 + int(half[2]))
    if week := _WEEK.fullmatch(text):
        with suppress(ValueError):
            return _day(date.fromisocalendar(int(week[1]), int(week[2]), 7))
    return None


def _on_calendar(text: str) -> Stamp | None:
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "quarter" in parts:
        return _part_of_year(parts["year"], int(parts["quarter"]) - 1)
    if len(parts) == 1:
        return _checked(parts["year"], 1, Frequency.ANNUAL)
    month = int(parts["month"]) if "month" in parts else _MONTH.get(parts["name"], 0)
    if "day" in parts:
        return _checked(parts["year"], month, None, int(parts["day"]))
    return _checked(parts["year"], month, Frequency.MONTHLY)


def _checked(
    year: str | int, month: int, frequency: Frequency | None, day: int = 1
) -> Stamp | None:
    """None unless there is such a day. A two-digit year lies at most five years ahead."""
    number = int(year)
    if isinstance(year, str) and len(year) == 2:
        number += 2000 if 2000 + number <= date.today().year + 5 else 1900
    try:
        date(number, month, day)
    except (ValueError, OverflowError):
        return None
    return Stamp(number, month, frequency, day) if FIRST_YEAR <= number <= LAST_YEAR else None


def _part_of_year(
    year: str | int, past: int, unit: Frequency = Frequency.QUARTERLY
) -> Stamp | None:
    return _checked(year, past * 12 // unit + 1, unit)


def _day(day: date) -> Stamp | None:
    return _checked(day.year, day.month, None, day.day)


def looks_like_time(text: str) -> bool:
    """Could this be a period or a date?"""
    text = bare_time(text)
    return bool(
        stamp(text) or NUMERIC_DAY.fullmatch(text) or (_COUNTED.fullmatch(text) and stamp(text[:4]))
    )


def period_in(text: str) -> str | None:
    """The period or date within a text.

    >>> [period_in(text) for text in ("banks_2020_03.xlsx", "As of 31 March 2020", "Table 12")]
    ['2020-03', '31 March 2020', None]
    """
    return (found := around_period(text)) and found[1]


def around_period(text: str) -> tuple[str, str, str] | None:
    """The text before the period within a text, that period, and the text after it."""
    for spelling in _WITHIN_TEXT:
        for match in spelling.finditer(text.replace("_", "-")):
            found = re.sub(r"^([0-3]\d)([0-3]\d)((19|20)\d\d)$", r"\1.\2.\3", match[1])
            if found := next(filter(looks_like_time, (match[1], found)), ""):
                return text[: match.start(1)], found, text[match.end(1) :]
    return None


class Times:
    """A column of times: `stamps[codes]` are its cells, None where missing.

    `listed` times are those of events, which unlike a panel's may lie any distance apart.
    """

    def __init__(
        self,
        cells: pd.Series,
        where: str,
        frequency: Frequency | None = None,
        dates: str | None = None,
        listed: bool = False,
    ) -> None:
        check_choice(setting("dates"), dates or "dmy", DATES)
        self.cells, self.where, self.listed = cells, where, listed
        self.frequency, self.dates = frequency, dates
        self.codes, texts = distinct(cells)
        self._texts = {p: bare_time(t) for p, t in enumerate(texts) if t.lower() not in MISSING}
        self.fiscal = False
        if dates == "numbered" or frequency is Frequency.NUMBERED:
            self.frequency, read = Frequency.NUMBERED, self._numbered()
        else:
            read = self._dated()
        self.stamps = [read.get(place) for place in range(len(texts))]
        self.known = {place: found for place, found in read.items() if found}

    def _numbered(self) -> dict[int, Stamp | None]:
        found = self._matching(r"(?:[^\W\d]+ ?)?(\d{1,5})(\.0+)?")  # 7, or Wave 7
        if unread := self._texts.keys() - found.keys():
            problem = (
                "is not a whole number from 0 to {most:,}, as numbered periods are ({data.dates})."
            )
            raise self.refuse(unread, problem, most=MAX_NUMBER)
        return {place: Stamp(int(m[1]), 1, Frequency.NUMBERED) for place, m in found.items()}

    def _dated(self) -> dict[int, Stamp | None]:
        read = {place: stamp(text) for place, text in self._texts.items()}
        if self.dates in _EPOCHS or not any(read.values()):
            read |= self._serial_numbers()
        elif sum(not found.frequency for found in read.values() if found) * 2 > len(read):
            read |= self._serial_numbers()  # date cells that lost their format
        read |= self._fractions() or self._counted()
        read |= self._numeric_days()
        self.fiscal = self._are_fiscal_years(read)
        if self.fiscal:
            read = {p: fiscal_year(text) or read[p] for p, text in self._texts.items()}
        if unread := [place for place, found in read.items() if found is None]:
            raise self._unreadable(unread)
        return read

    def _are_fiscal_years(self, read: dict[int, Stamp | None]) -> bool:
        """2007-08 is a month, unless it stands among the likes of 2008-09 and 2012-13."""
        years = {place for place, text in self._texts.items() if fiscal_year(text)}
        annual = {p for p, found in read.items() if found and found.frequency == Frequency.ANNUAL}
        if not years or self.dates == "fiscal":
            return bool(years)
        # A panel's periods are not 13 months apart, though two events may be.
        several = not self.listed and len(years) > 1
        return len(years | annual) == len(read) and (bool(years & annual) or several)

    def refuse(self, places: Any, problem: str, **facts: Any) -> EwnnError:
        """The error that names the first cell with one of these stamps."""
        bad = np.isin(self.codes, list(places))
        return bad_cell(self.cells, bad, self.where, problem, **facts)

    def _matching(self, pattern: str | re.Pattern[str]) -> dict[int, re.Match[str]]:
        compiled = re.compile(pattern)
        return {p: m for p, text in self._texts.items() if (m := compiled.fullmatch(text))}

    def _unreadable(self, places: list[int]) -> EwnnError:
        numbers = [int(m[1]) for m in self._matching(r"(?:[^\W\d]+ ?)?(-?\d+)(\.0)?").values()]
        if len(numbers) == len(self._texts) < 2 * len(places) and not self.dates:
            hint = "If the periods are only numbered, set {data.dates}=numbered."
            if min(numbers) not in (0, 1):
                hint += " If these numbers are dates, set {data.dates}=excel or {data.dates}=stata."
        else:
            hint = (
                "Write it like 2007, 2007Q3, 2007-09 or 2007-09-30, with a year from "
                f"{FIRST_YEAR} to {LAST_YEAR}."
            )
        return self.refuse(places, f"is not a period or a date. {hint}")

    def _serial_numbers(self) -> dict[int, Stamp | None]:
        found = self._matching(r"(-?\d{1,5})(\.\d+)?")
        numbers = {place: int(match[1]) for place, match in found.items()}
        if not numbers:
            return {}
        low, high = min(numbers.values()), max(numbers.values())
        if self.dates == "stata" and max(-low, high) <= _MAX_STATA_PERIODS:
            if (unit := self.frequency) is None:
                raise self.refuse(numbers, "counts periods from 1960. Set {data.frequency} too.")
            return {p: _part_of_year(1960 + n // unit, n % unit, unit) for p, n in numbers.items()}
        if self.dates not in _EPOCHS:
            if {number % 10 for number in numbers.values()} == {1, 2, 3, 4} and high < 22010:
                # 20073 is 2007Q3.
                return {p: _part_of_year(n // 10, n % 10 - 1) for p, n in numbers.items()}
            if low < 10_000 or not _EXCEL_ONLY[0] <= high < _EXCEL_ONLY[1]:
                return {}
        epoch = _EPOCHS.get(self.dates or "", _EPOCHS["excel"])
        return {place: _day(epoch + timedelta(number)) for place, number in numbers.items()}

    def _fractions(self) -> dict[int, Stamp | None]:
        """2007, 2007.25, 2007.5 and 2007.75, as R writes quarters."""
        found = self._matching(r"(\d{4})(?:[.,](25|50?|75))?")
        if len(found) < len(self._texts) or not {"25", "75"} & {m[2] for m in found.values()}:
            return {}
        return {p: _part_of_year(m[1], int(4 * float(f"0.{m[2] or 0}"))) for p, m in found.items()}

    def _counted(self) -> dict[int, Stamp | None]:
        found = self._matching(_COUNTED)
        if not found:
            return {}
        if any(m[0][4] == "." for m in found.values()) and self._matching(r"\d{4}\.0\d"):
            raise self.refuse(found, "may have lost a final 0. Save the column as text.")
        counts = {int(match[2]) for match in found.values()}
        years = {match[1] for match in found.values()}
        two_digits = self._matching(r"\d{4}[-/.:_ ]1[0-2]")
        unit = self.frequency if self.frequency != Frequency.ANNUAL else None
        if two_digits or counts >= {5, 6} or (max(counts) > 4 and not counts >= {1, 2, 3, 4}):
            unit = Frequency.MONTHLY
        elif unit is None and counts >= {1, 4} and len(years) > 1:
            unit = Frequency.QUARTERLY
        elif unit is None:
            choice = "{data.frequency}=quarterly or {data.frequency}=monthly"
            raise self.refuse(found, f"may be a quarter or a month. Set {choice}.")
        return {p: _part_of_year(m[1], int(m[2]) - 1, unit) for p, m in found.items()}

    def _numeric_days(self) -> dict[int, Stamp | None]:
        texts = self._matching(NUMERIC_DAY)

        def read(order: str) -> dict[int, Stamp | None]:
            y, m, d = (order.index(part) + 1 for part in "ymd")
            return {p: _checked(t[y], int(t[m]), None, int(t[d])) for p, t in texts.items()}

        if self.dates in DATES[:3]:
            return read(self.dates)
        dmy, mdy = read("dmy"), read("mdy")
        only_dmy, only_mdy = (
            [p for p in texts if a[p] and not b[p]] for a, b in ((dmy, mdy), (mdy, dmy))
        )
        if only_dmy and only_mdy:
            problem = "has day and month the other way round than other cells. Write all one way."
            raise self.refuse(min(only_dmy, only_mdy, key=len), problem)
        if not only_dmy and not only_mdy and (open_ := [p for p in texts if dmy[p] != mdy[p]]):
            problem = (
                "may have the day or the month first. Set {data.dates}=dmy or {data.dates}=mdy."
            )
            raise self.refuse(open_, problem)
        return mdy if only_mdy else dmy

    def of_frequency(self, frequency: Frequency) -> NDArray[np.bool_]:
        """The cells to keep: where frequencies are mixed, only those of this one."""
        kinds = [found and (found.frequency or frequency) for found in self.stamps]
        if frequency not in kinds:
            return np.ones(len(self.codes), dtype=bool)
        return np.array([kind in (frequency, None) for kind in kinds], dtype=bool)[self.codes]

    def inferred(self) -> Frequency:
        """Days and months take the frequency at which they recur."""
        known = self.known
        kinds = {place: found.frequency or Frequency.MONTHLY for place, found in known.items()}
        usual = Counter(kinds.values()).most_common()[0][0]
        if odd := [place for place, kind in kinds.items() if kind != usual]:
            raise self.refuse(
                odd,
                f"is not {usual.adjective} as other cells are. Correct it, or keep one kind of "
                f"row with {{data.frequency}}={usual.adjective} or {kinds[odd[0]].adjective}.",
            )
        if usual != Frequency.MONTHLY:
            return usual
        months = {12 * found.year + found.month for found in known.values()}
        step = np.gcd.reduce([month - min(months) for month in months])
        if step == 0 and not any(found.frequency for found in known.values()):
            raise self.refuse(known, "does not show how long a period is. Set {data.frequency}.")
        if step == 0 or step % 3:
            return Frequency.MONTHLY
        return Frequency.QUARTERLY if step % 12 else Frequency.ANNUAL

    def periods(self, frequency: Frequency, *, end: bool = False) -> NDArray[np.int64]:
        """The period in which each cell starts, or ends; -1 where it is missing."""

        def period(found: Stamp) -> int:
            month = found.month - 1 + (12 // (found.frequency or 12) - 1 if end else 0)
            return found.year * frequency + month * frequency // 12

        periods = [period(found) if found else -1 for found in self.stamps]
        return np.array(periods, dtype=np.int64)[self.codes]

    def days(self) -> NDArray[np.int64]:
        """The day on which each cell starts, as 20070930; 0 where it is missing."""
        days = [10_000 * s.year + 100 * s.month + s.day if s else 0 for s in self.stamps]
        return np.array(days, dtype=np.int64)[self.codes]

    def settled(self) -> tuple[Frequency, NDArray[np.int64]]:
        """The frequency, inferred unless given, and each cell's period. None may be missing."""
        if missing := [place for place, found in enumerate(self.stamps) if found is None]:
            raise self.refuse(missing, "gives no period. Fill it in, or delete the row.")
        frequency = self.frequency or self.inferred()
        if coarse := self.coarser_than(frequency):
            problem = "is longer than a {unit}. Check {data.frequency}."
            raise self.refuse(coarse, problem, unit=frequency.unit)
        return frequency, self.periods(frequency)

    def coarser_than(self, frequency: Frequency) -> list[int]:
        """The places of the stamps that span several periods."""
        return [p for p, found in self.known.items() if (found.frequency or 12) < frequency]


def parse_periods(
    cells: pd.Series, where: str, *, frequency: Frequency | None = None, dates: str | None = None
) -> tuple[Frequency, NDArray[np.int64]]:
    """The frequency, inferred unless given, and each cell's period. No cell may be missing."""
    if not len(cells):
        raise EwnnError(f"{where} has no rows.")
    return Times(cells, where, frequency, dates).settled()


def parse_dates(
    cells: pd.Series, where: str, *, dates: str | None = None
) -> NDArray[np.datetime64]:
    """Days as written, without any time of day; NaT where missing."""
    if cells.dtype.kind == "M":
        return pd.DatetimeIndex(cells).tz_localize(None).to_numpy().astype("datetime64[D]")
    times = Times(cells, where, dates=dates)
    if periods := [place for place, found in times.known.items() if found.frequency]:
        raise times.refuse(periods, "is not a day. Write it like 2007-09-30.")
    days = [found and date(found.year, found.month, found.day) for found in times.stamps]
    return np.array(days, dtype="datetime64[D]")[times.codes]
