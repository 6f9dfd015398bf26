"""The Sample: labelled windows of features."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.features import FeatureSet
from ewnn.data.labels import Horizon, LabelRules, Status, classify, follow_up
from ewnn.data.panel import Grid, LazyGrids, Panel
from ewnn.data.standing import Standing
from ewnn.errors import EwnnError, check_whole

Rows = NDArray[np.int64]  # row numbers of a Sample
Floats = NDArray[np.float64]
Cells = NDArray[np.bool_]
Outcomes = tuple[NDArray[np.int16], NDArray[np.bool_]]

MAX_WINDOW = 240


@dataclass(frozen=True, eq=False)
class Sample:
    """A row for each entity and prediction period, sorted by entity and then period.

    `build_sample` makes one from a Panel.

    Parameters
    ----------
    panel, raw : Panel
        The features as they were known in each period, and the source's own series.
    feature_set : FeatureSet
        How the one was made from the other.
    horizon : Horizon
        A row's label is 1 if an event starts within it.
    window : int
        The consecutive periods that each row holds.
    values, position : array
        Windows overlap, so each period's features are stored once, as a line of `values`. Row i's
        window is the `window` lines that end at `position[i]`.
    entity, period, status : array
        Each row's code into `panel.entities`, its period, and its Status.
    rules : LabelRules
        Which rows and events count.
    missing : bool
        Whether windows may hold NaN.
    span : pair of int
        The first and last prediction period that were asked for.
    """

    panel: Panel
    feature_set: FeatureSet
    horizon: Horizon
    window: int
    values: Floats
    position: Rows
    entity: NDArray[np.int64]
    period: NDArray[np.int64]
    status: NDArray[np.int8]
    raw: Panel
    rules: LabelRules = field(default_factory=LabelRules)
    missing: bool = False
    span: tuple[int, int] = (-(10**6), 10**6)

    def __len__(self) -> int:
        return len(self.position)

    @cached_property
    def label(self) -> Floats:
        """1, 0, or NaN on rows that are neither learned from nor scored."""
        return np.where(self.status <= Status.PRE_EVENT, self.status, np.nan)

    @cached_property
    def labelled(self) -> NDArray[np.bool_]:
        """Whether each row has a label."""
        return self.status <= Status.PRE_EVENT

    @property
    def known(self) -> NDArray[np.int64]:
        """The period at whose end each label is settled."""
        return self.period + self.horizon.last

    def lacks(self, labels: Floats) -> str:
        """What a fit would miss among these labels, such as "event"; nothing if they will do."""
        if not (labels == 1).any():
            return "event"
        return "" if (labels == 0).any() else "tranquil row"

    @cached_property
    def recorded_to(self) -> int:
        """The last period in which an outcome would have been recorded; before the data if none."""
        panel = self.panel
        return int(panel.periods[panel.recorded.any(axis=0)].max(initial=panel.first - 1))

    def outcomes(
        self, rows: Rows, before: int | None = None, *, near_misses: bool = False
    ) -> Outcomes:
        """rows x grades of trouble: the steps seen at risk, and whether the last is an event.

        A fit made in the period `before` knows only what was published earlier. With `near_misses`,
        their grades follow that of the real event. A row is at risk of one only while its rule does
        not hold, and a real event breaches them all.
        """
        grades = [self._followed, *(self._near_misses if near_misses else ())]
        at_risk, event = (np.column_stack([grade[k][rows] for grade in grades]) for k in (0, 1))
        if before is not None:
            seen = np.clip(before - 1 - self.period[rows, None], 0, self.horizon.last)
            at_risk, event = np.minimum(at_risk, seen.astype(np.int16)), event & (at_risk <= seen)
        # A post-event row that is kept for its next event must wait until that event is known.
        kept = self.rules.keep_pre_event & event[:, 0] & (at_risk[:, 0] >= self.horizon.first)
        counts = (kept | ~self._post_event[rows])[:, None]
        return at_risk * counts, event & counts

    @cached_property
    def _followed(self) -> Outcomes:
        return self._follow(None)

    @cached_property
    def _near_misses(self) -> list[Outcomes]:
        rules, breaches = self.feature_set.near_misses, self.feature_set.breaches
        return [self._follow(breaches(self.raw, rule, "data.near_misses")) for rule in rules]

    def _follow(self, breaches: Grid | None) -> Outcomes:
        at_risk, event = follow_up(self.panel, self.horizon.last, breaches)
        return self.at_rows(at_risk), self.at_rows(event)

    @cached_property
    def _post_event(self) -> NDArray[np.bool_]:
        events = self.panel.events
        spans = events.assign(start=events["end"] + 1, end=events["end"] + self.rules.post_event)
        return self.at_rows(self.panel.cover(spans))

    @cached_property
    def weight(self) -> Floats | None:
        """Each row's size, such as a bank's assets, where the panel has sizes."""
        grid = self.panel.weight
        return None if grid is None else np.nan_to_num(self.at_rows(grid))

    @cached_property
    def size_share(self) -> Floats | None:
        """Each row's share of the sizes of its period's rows."""
        if self.weight is None:
            return None
        column = self.period - self.panel.first
        total = np.bincount(column, self.weight)[column]
        return self.weight / np.where(total > 0, total, 1)

    @cached_property
    def episode(self) -> NDArray[np.int64]:
        """The line of panel.events that each positive row warns of; -1 on other rows."""
        events, stride = self.panel.events, 10**6
        starts = events["entity"].to_numpy() * stride + events["start"].to_numpy()
        following = np.searchsorted(starts, self.entity * stride + self.period + self.horizon.first)
        return np.where(self.status == Status.PRE_EVENT, following, -1)

    def at_rows(self, grid: NDArray[Any]) -> NDArray[Any]:
        """Each row's cell of one of the panel's grids."""
        return grid[self.entity, self.period - self.panel.first]

    def windows(self, rows: Rows, lags: int | None = None) -> Floats:
        """rows x periods (oldest first) x features; `lags` keeps only the newest periods."""
        return self.values[self.position[rows, None] + np.arange(1 - (lags or self.window), 1)]

    def keys(self, rows: Rows) -> pd.DataFrame:
        """Entity and period as users see them, with the entity's name where it has one."""
        keys = self.panel.keys(self.entity[rows], self.period[rows] - self.panel.first)
        return keys.filter(["entity", "period", "name"])

    @cached_property
    def standing(self) -> Standing:
        """Who is open and who has left. An indicator that is an input is needed to be listed."""
        names, indicator = self.feature_set.names, self.feature_set.indicator
        informative = np.ones(len(self), dtype=bool)
        if indicator in names:
            informative = ~np.isnan(self.values[self.position, names.index(indicator)])
        return Standing(self.raw, self.feature_set.lag, self.entity, self.period, informative)

    def latest(self) -> Rows:
        """Each open entity's newest row."""
        return self.standing.rows

    @cached_property
    def at_risk(self) -> NDArray[np.bool_]:
        """The rows of entities that are open and in no event, which alone can be warned of one."""
        return self.standing.open & ~self.at_rows(self.panel.cover(self.panel.events))


def build_sample(
    raw: Panel,
    feature_set: FeatureSet,
    *,
    horizon: Any,
    window: int,
    start: Any = None,
    end: Any = None,
    rules: LabelRules | None = None,
    missing: bool = False,
    allow_empty: bool = False,
) -> Sample:
    """Every complete window whose newest period lies in start..end.

    With `missing`, also every window for whose newest period the entity has some feature, and
    a blank in a report keeps the last value for up to a year.
    """
    horizon = Horizon.of(horizon)
    check_whole("window", window, 1, MAX_WINDOW)
    rules = rules or LabelRules()
    panel = rules.counted(feature_set.apply(raw, carry=missing))
    periods, frequency = panel.periods, panel.frequency
    first = periods[0] if start is None else frequency.bound(start, "sample.start")
    last = periods[-1] if end is None else frequency.bound(end, "sample.end", end=True)

    complete, some = np.ones_like(panel.recorded), np.zeros_like(panel.recorded)
    for name in feature_set.names:
        present = ~np.isnan(panel.series[name])
        complete &= present
        some |= present
    columns = np.arange(len(periods), dtype=np.int32)
    usable = columns - np.maximum.accumulate(np.where(complete, -1, columns), axis=1) >= window
    if missing:  # it takes a report of the entity's own; a mean over other entities is none
        usable |= some & (feature_set.published(raw, np.where(raw.reporting(), 1.0, np.nan)) == 1)
    usable &= (periods >= first) & (periods <= last) & rules.of_size(panel)

    # The padding serves windows that begin before the panel does.
    padding = ((0, 0), (window - 1, 0))
    ends, held = np.pad(usable, padding), np.pad(some, padding)
    for back in range(1, window):
        held[:, :-back] |= ends[:, back:]
    values = np.empty((int(held.sum()), len(feature_set.names)))
    for index, name in enumerate(feature_set.names):
        values[:, index] = np.pad(panel.series[name], padding, constant_values=np.nan)[held]
    others = {name: grid for name, grid in panel.series.items() if name not in feature_set.names}

    def laid_out(name: str) -> Grid:
        """`values` holds all that the features' grids do, so those need not be kept."""
        if name in others:
            return others[name]
        grid = np.full(held.shape, np.nan)
        grid[held] = values[:, feature_set.names.index(name)]
        return grid[:, window - 1 :]

    panel = replace(panel, series=LazyGrids(panel.series, laid_out))
    entity, column = np.nonzero(usable)
    sample = Sample(
        panel=panel,
        feature_set=feature_set,
        horizon=horizon,
        window=window,
        values=values,
        position=np.flatnonzero(ends[held]),
        entity=entity,
        period=periods[column],
        status=classify(panel, horizon, rules)[usable],
        raw=raw,
        rules=rules,
        missing=missing,
        span=(first, last),
    )
    if not (len(sample) or allow_empty):
        raise EwnnError(why_no_rows(sample))
    return sample


def why_no_rows(sample: Sample) -> str:
    """The cause of an empty sample, with its remedy."""
    panel, label = sample.panel, sample.panel.frequency.label
    first, last = map(label, sample.span)
    if sample.span[0] > sample.span[1]:
        return (
            f"sample.start={first} lies after sample.end={last}. "
            f"The data run from {label(panel.periods[0])} to {label(panel.periods[-1])}."
        )
    sparsest = min(sample.feature_set.names, key=lambda name: np.isfinite(panel.series[name]).sum())
    return (
        f"No entity has {sample.window} consecutive {panel.frequency.unit}s with every feature "
        f"between {first} and {last}; {sparsest!r} has the fewest values. Shorten window, widen "
        "sample.start and sample.end, or drop that feature."
    )


def absent_entities(sample: Sample) -> pd.DataFrame:
    """The open entities that `latest` lacks, each with the reason."""
    panel, label = sample.panel, sample.panel.frequency.label
    absent, newest = sample.standing.unlisted, sample.standing.date
    span = slice(max(0, newest - panel.first - sample.window + 1), newest - panel.first + 1)
    during = label(newest)
    if sample.window > 1:
        during = f"{label(newest - sample.window + 1)} to {during}"
    names = np.array(sample.feature_set.names)
    gaps = np.column_stack([np.isnan(panel.series[name][absent, span]).any(1) for name in names])
    reasons = [
        f"{'figures' if row.all() else ', '.join(names[row])} missing within {during}"
        for row in gaps
    ]
    table = panel.keys(absent).assign(reason=pd.Series(reasons, dtype=str))
    blind = sample.entity[~sample.standing.informative & (sample.period >= newest)]
    indicator = sample.feature_set.indicator
    table.loc[np.isin(absent, blind), "reason"] = f"no value of {indicator} within the last year"
    if panel.in_breach is not None:
        table["in_breach"] = panel.in_breach[absent, newest - panel.first]
        table = table.sort_values("in_breach", ascending=False, kind="stable", ignore_index=True)
    return table
