"""Columns that tell the answer, such as `fail_next_year`, `ever_failed` or `quarters_to_exit`.

A high AUC is no evidence, as an honest ratio can have one. What gives such a column away is that
the dates of what came later leave next to nothing of it unexplained.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from ewnn.data.labels import Status
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, listing

_UNEXPLAINED = 0.1  # of the variance that the past leaves
_UNEXPLAINED_BY_A_LINE = 0.02
_FEWEST_EVENTS, _FEWEST_DATES, _FEWEST_SPARE_ROWS = 3, 5, 20
_FEW_MARKS, _NEAR = 30, 4  # distinct values; periods before an event
_MOST_ENTITIES = 300  # with an event, and as many without


def refuse_giveaways(sample: Sample) -> None:
    """Stop if a feature is in effect a function of the dates of later events or exits."""
    if found := giveaways(sample):
        honest = [name for name in sample.feature_set.names if name not in found]
        raise EwnnError(
            f"{listing(map(repr, found), 4)} can be worked out from the dates of later events or "
            "exits, so a model would read off the answer. Name the features that were known at "
            f"the time, as in data.features=[{','.join(honest[:3]) or 'a,b'}]; one that is named "
            "there is taken on trust."
        )


def giveaways(sample: Sample) -> list[str]:
    """The features whose values, or whose gaps, those dates explain."""
    rows = _some_rows(sample)
    if len(sample.raw.events) < _FEWEST_EVENTS or not len(rows):
        return []
    dates = _Dates(sample, rows)
    columns = zip(sample.feature_set.names, sample.values[sample.position[rows]].T, strict=True)
    return [name for name, values in columns if dates.explain(values)]


def _some_rows(sample: Sample) -> Rows:
    struck = np.isin(np.arange(len(sample.panel.entities)), sample.raw.events["entity"])
    chosen = np.zeros_like(struck)
    for own in (np.flatnonzero(struck), np.flatnonzero(~struck)):
        chosen[own[:: 1 + len(own) // _MOST_ENTITIES]] = True
    calm = ~np.isin(sample.status, (Status.IN_EVENT, Status.POST_EVENT))
    return np.flatnonzero(chosen[sample.entity] & calm)


class _Dates:
    """What lay before and behind each of some rows, as groups of rows that agree in it."""

    def __init__(self, sample: Sample, rows: Rows) -> None:
        entity, period, events = sample.entity[rows], sample.period[rows], sample.raw.events
        owner, start = np.r_[events["entity"], -1], np.r_[events["start"], 0]
        stride = 10**6
        after = np.searchsorted((owner * stride + start)[:-1], entity * stride + period, "right")
        has_next, had_one = owner[after] == entity, owner[after - 1] == entity
        self.next_event = np.where(has_next, start[after], np.nan)
        self.period, self.exit = period, sample.raw.last_reports[entity].astype(float)
        # With few entities, a period's own rows leave nothing to explain.
        crowded = len(rows) >= 1.5 * len(np.unique(period))
        self.past = 2 * period * crowded + had_one
        year, wait = int(sample.panel.frequency), np.where(has_next, start[after] - period, -1)
        season, self.wait = period % year, wait
        self.futures = [
            wait * 2 + had_one,
            (wait * year + season) * 2 + had_one,
            (self.exit.astype(int) - period) * year + season,
            (self.exit.astype(int) - period) * 2 + (self.exit < self.exit.max()),
        ]

    def explain(self, values: Floats) -> bool:
        """Whether later dates leave next to nothing of the values, or of their gaps."""
        gaps = np.isnan(values)
        ranks = pd.Series(values).rank().to_numpy()  # so that a few extreme values do not decide
        shares: Iterator[float] = (
            share for own in (ranks, gaps * 1.0) for share in self._left_by_groups(own)
        )
        lines = (self._left_by_line(values, date) for date in (self.next_event, self.exit))
        shares = chain(shares, self._waits_left(values))
        return any(own < _UNEXPLAINED for own in shares) or min(lines) < _UNEXPLAINED_BY_A_LINE

    def _waits_left(self, values: Floats) -> Iterator[float]:
        """The other way round: a few marks may tell exactly how far off an event is."""
        marks = pd.factorize(values, use_na_sentinel=False)[0]
        if marks.max() < _FEW_MARKS:
            for soon in (self.wait == ahead for ahead in range(1, _NEAR + 1)):
                by_past = _variance_within(soon * 1.0, self.past)
                if soon.sum() >= _FEWEST_DATES and by_past > 0:
                    yield _variance_within(soon * 1.0, marks) / by_past

    def _left_by_groups(self, values: Floats) -> Iterator[float]:
        known = ~np.isnan(values)
        if (by_past := _variance_within(values[known], self.past[known])) > 0:
            for group in self.futures:
                yield _variance_within(values[known], group[known]) / by_past

    def _left_by_line(self, values: Floats, date: Floats) -> float:
        """A date, or a countdown to it, lies on a line with it among the rows of one period."""
        known = ~np.isnan(values + date)
        if len(np.unique(date[known])) < _FEWEST_DATES or known.sum() < _FEWEST_SPARE_ROWS:
            return 1.0
        x, y = (_centred(own[known], self.past[known]) for own in (values, date - self.period))
        scale = (x @ x) * (y @ y)
        return float(1 - (x @ y) ** 2 / scale) if scale > 0 else 1.0


def _centred(values: Floats, group: Rows) -> Floats:
    return values - pd.Series(values).groupby(group).transform("mean").to_numpy()


def _variance_within(values: Floats, group: Rows) -> float:
    """NaN where the groups are so many that they would explain anything."""
    spare = len(values) - len(np.unique(group))
    if spare < max(_FEWEST_SPARE_ROWS, len(values) / 3):
        return np.nan
    return float((_centred(values, group) ** 2).sum() / spare)
