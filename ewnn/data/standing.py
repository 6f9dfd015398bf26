"""Each entity's standing: open, late with its report, or gone. Lists and counts all read it here.

An entity is gone once an event has closed it, once a register says so, or, if it is a bank, once
it has missed two quarters' reports and more than it ever did. Until then it is open, and its newest
figures speak for it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.panel import Panel, last_true
from ewnn.data.transforms.basic import Calendar

Cells = NDArray[np.bool_]
Numbers = NDArray[np.int64]

_NEVER = 10**7  # a period
_EXITS_A_QUARTER, _FEW_EXITS = 0.05, 2  # more absentees than both are late: so many never merge


def newest_reached(panel: Panel, present: Cells, *, nearly_all: bool = False) -> int:
    """The last column that half of the entities have reached, or `nearly_all` of them.

    So a few early reports do not move the date on. Nobody waits for an entity that had an event.
    """
    events, excused = _listed(panel), np.zeros(len(present), dtype=bool)
    entity = events["entity"].to_numpy(int)
    excused[entity[events["end"].to_numpy() >= panel.last_reports[entity]]] = True
    columns = np.flatnonzero(present.any(axis=0))[-1 - max(int(panel.frequency), 2) :]
    reached = int(columns[0]) if len(columns) else 0
    exits = _EXITS_A_QUARTER * max(1, 4 / panel.frequency)
    for column in columns[1:]:
        due = present[:, reached] & (present[:, column] | ~excused)
        tolerated = due.sum() / 2
        if nearly_all:
            tolerated = min(tolerated, max(_FEW_EXITS, exits * due.sum()))
        if (due & ~present[:, column]).sum() <= tolerated:
            reached = int(column)
    return reached


def calendar_of(panel: Panel) -> Calendar:
    """The panel's periods, and whose reports are still to come in the newest of them."""
    reporting = panel.reporting()
    complete, awaited = newest_reached(panel, reporting, nearly_all=True), None
    if complete < panel.newest:
        awaited = ~reporting & reporting[:, [complete]] & (panel.periods > panel.first + complete)
    return Calendar(panel.frequency, panel.first, awaited)


def _listed(panel: Panel) -> pd.DataFrame:
    """The breach of a rule closes nobody."""
    return panel.events if panel.listed_events is None else panel.listed_events


def _closures(panel: Panel) -> Numbers:
    """By entity, the start of the event after which it reported no more. Countries go on."""
    events, closed = _listed(panel), np.full(len(panel.entities), _NEVER)
    if panel.source.noun == "country":
        return closed
    entity, start, end = (events[name].to_numpy(int) for name in ("entity", "start", "end"))
    last = panel.last_reports[entity]
    silent = last < panel.first + newest_reached(panel, panel.reporting())
    # Whether an entity outlives an event of the newest period cannot be seen yet. A register knows
    # who has left. Otherwise a bank does not, and other entities fare as most did before.
    outlived = end < last
    fatal = panel.source.noun == "bank" or outlived.sum() <= (silent & ~outlived).sum()
    closing = silent & ~outlived | fatal & (start >= last + (panel.exited is not None))
    np.minimum.at(closed, entity[closing], start[closing])
    return closed


def _patience(panel: Panel) -> Numbers:
    """By bank, how many reports it may miss: a quarter's, or as many as before, up to a year's."""
    reporting, year = panel.reporting(), int(panel.frequency)
    entity, column = np.nonzero(reporting)
    missed = np.where(np.diff(entity) == 0, np.diff(column) - 1, 0)
    patience = np.full(len(reporting), max(1, year // 4))
    np.maximum.at(patience, entity[1:][missed > 0], missed[missed > 0])
    return np.minimum(patience, year)


def departures(panel: Panel, date: int, lag: int = 0) -> pd.DataFrame:
    """Those gone by `date`, indexed by entity (code), whose reports take `lag` periods to appear.

    `period` is when each left, `why` is "event" or "exit", and `noticed` is when that showed.
    """
    last, closed = panel.last_reports, _closures(panel)
    noticed = np.full(len(last), _NEVER)
    if panel.exited is not None:
        noticed[panel.exited] = last[panel.exited] + 1 + min(lag, 1)
    elif panel.source.noun == "bank":
        noticed = last + lag + _patience(panel) + 1
    by_event = closed <= date
    noticed = np.where(by_event, np.where(closed > last, closed, last + lag), noticed)
    table = pd.DataFrame({"period": np.where(by_event, closed, last + 1), "noticed": noticed})
    table.insert(1, "why", np.where(by_event, "event", "exit"))
    return table[by_event | (noticed <= date)]


def latest_cells(panel: Panel, present: Cells, newest: int) -> tuple[Numbers, Numbers]:
    """Entity and column of each open entity's last `present` cell, unless that is over a year old.

    `newest` is a column, too.
    """
    entity = np.flatnonzero(present.any(axis=1))
    column = last_true(present[entity])
    gone = np.isin(entity, departures(panel, panel.first + newest).index)
    current = ~gone & (column >= newest - panel.frequency)
    return entity[current], column[current]


@dataclass(frozen=True, eq=False)
class Standing:
    """The standing of the entities behind a sample's rows, on the date of its newest list."""

    raw: Panel
    lag: int
    entity: Numbers  # by row, like the next two
    period: Numbers
    informative: Cells  # whether the row has the input without which it must not be listed

    @cached_property
    def date(self) -> int:
        """The period of the list. An entity's own newest row may be earlier or later."""
        column = self.period - self.raw.first
        present = np.zeros((len(self.raw.entities), column.max() + 1), dtype=bool)
        present[self.entity, column] = True
        return self.raw.first + newest_reached(self.raw, present)

    @cached_property
    def departures(self) -> pd.DataFrame:
        """All that are gone by that date, as from `departures`."""
        return departures(self.raw, self.date, self.lag)

    @cached_property
    def rows(self) -> Numbers:
        """Each open entity's newest row, unless that is over a year old or not informative."""
        last = np.flatnonzero(np.diff(self.entity, append=-1))
        recent = self.period[last] >= self.date - self.raw.frequency
        gone = np.isin(self.entity[last], self.departures.index)
        return last[recent & ~gone & self.informative[last]]

    @cached_property
    def unlisted(self) -> Numbers:
        """The open entities (codes) that have no such row."""
        known = self.raw.reporting()[:, : max(0, self.date - self.lag - self.raw.first + 1)]
        listed = np.union1d(self.entity[self.rows], self.departures.index)
        begun = known.any(axis=1) | ~self.raw.reporting().any(axis=1)
        return np.setdiff1d(np.flatnonzero(begun), listed)

    @cached_property
    def open(self) -> Cells:
        """By row, whether the entity was still there. Reports come late, so some rows are not."""
        until = _closures(self.raw) - 1
        if (exited := self.raw.exited) is not None:
            until[exited] = np.minimum(until, self.raw.last_reports + 1)[exited]
        return self.period <= until[self.entity]

    @property
    def gone(self) -> pd.DataFrame:
        """Entity, period, why and name of all that have left, the most recent first."""
        return self._shown(self.departures)

    @property
    def departed(self) -> pd.DataFrame:
        """The content of departed.csv: those of them that left within the last year."""
        return self.departed_within(int(self.raw.frequency))

    def departed_within(self, periods: int) -> pd.DataFrame:
        """Those that have dropped off the list within so many periods."""
        return self._shown(self.departures[self.departures["noticed"] > self.date - periods])

    def _shown(self, lines: pd.DataFrame) -> pd.DataFrame:
        lines = lines.sort_values("period", ascending=False, kind="stable")
        table = self.raw.keys(lines.index, lines["period"].to_numpy() - self.raw.first)
        return table.assign(why=lines["why"].to_numpy()).filter(["entity", "period", "why", "name"])
