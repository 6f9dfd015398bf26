"""The sample of a fan: each row's outcome is where a series goes over the steps ahead."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.panel import Grid
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.data.transforms.basic import carried_forward
from ewnn.errors import EwnnError

_FEWEST = 10  # outcomes from which quantiles can be learned


@dataclass(frozen=True, eq=False, kw_only=True)
class FanSample(Sample):
    """Steps count from the row's own period, so step k is published k periods after the row.

    Events remove no row here: those in and after one are the tail of the fan.

    Parameters
    ----------
    series : str
        The feature that is forecast.
    levels : tuple of float
        The quantiles to learn, rising, with the median among them.
    origin : int
        The place of the feature whose newest value the changes are measured from.
    published : grid
        The series' value that came out in each period. Nothing stands in for a missing one.
    held : grid
        What a failed entity's value is taken to be once it reports no more; NaN elsewhere.
    """

    series: str
    levels: tuple[float, ...]
    origin: int
    published: Grid
    held: Grid

    @classmethod
    def of(
        cls,
        sample: Sample,
        series: str,
        levels: tuple[float, ...],
        origin: str,
        after_failure: float | None = np.inf,
    ) -> Self:
        """The rows of `sample` that have a value of `origin`.

        A failed entity stays at its last value or at `after_failure`, whichever is lower. With
        None its future is unknown, like that of one that was merged.
        """
        place, raw = sample.feature_set.names.index(origin), sample.raw
        kept = ~np.isnan(sample.values[sample.position, place])
        if not kept.any():
            raise EwnnError(
                f"No row has a value of {origin!r}, from which the forecasts start. Check "
                "target.series, or lower target.mean_over."
            )
        alone = replace(sample.feature_set, names=(series,), indicator=None, rules=(), fill=0)
        published = alone.apply(raw).series[series]
        held = np.full(published.shape, np.nan)
        if after_failure is not None:
            failed = _failed(sample)
            held[failed] = np.minimum(carried_forward(published)[failed], after_failure)
        own = {item.name: getattr(sample, item.name) for item in fields(Sample)}
        own |= {name: own[name][kept] for name in ("position", "entity", "period", "status")}
        return cls(
            **own, series=series, levels=levels, origin=place, published=published, held=held
        )

    @cached_property
    def start(self) -> Floats:
        """Each row's value of the origin."""
        return self.values[self.position, self.origin]

    @cached_property
    def newest(self) -> Floats:
        """Each row's value of the series."""
        return self.values[self.position, self.feature_set.names.index(self.series)]

    @cached_property
    def _outcome(self) -> Grid:
        outcome = np.where(np.isnan(self.published), self.held, self.published)
        return np.pad(outcome, ((0, 0), (0, self.horizon.last)), constant_values=np.nan)

    def future(self, rows: Rows, before: int | None = None) -> Floats:
        """rows x steps of the series; NaN where unknown, or not published before `before`."""
        period = self.period[rows, None] + np.arange(1, self.horizon.last + 1)
        values = self._outcome[self.entity[rows, None], period - self.panel.first]
        return values if before is None else np.where(period < before, values, np.nan)

    def changes(self, rows: Rows, before: int | None = None) -> Floats:
        """`future`, measured from each row's origin."""
        return self.future(rows, before) - self.start[rows, None]

    @cached_property
    def label(self) -> Floats:
        """The change at the last step, or NaN where it is unknown."""
        return self._outcome[self.entity, self.known - self.panel.first] - self.start

    @cached_property
    def labelled(self) -> NDArray[np.bool_]:
        """Whether the last step is known."""
        return ~np.isnan(self.label)

    @cached_property
    def recorded_to(self) -> int:
        """The last period in which the series was published."""
        return int(self.panel.periods[np.isfinite(self.published).any(axis=0)].max())

    def lacks(self, labels: Floats) -> str:
        """Quantiles need some outcomes, of any kind."""
        return "" if np.count_nonzero(~np.isnan(labels)) >= _FEWEST else "record long enough"


def _failed(sample: Sample) -> NDArray[np.bool_]:
    """The cells in which an entity has been silent since an event. A country does not fail."""
    panel, raw, lag = sample.panel, sample.raw, sample.feature_set.lag
    if panel.source.noun == "country":
        return np.zeros_like(panel.recorded)
    columns = np.arange(len(panel.periods))
    reports = np.zeros_like(panel.recorded)
    reports[:, lag : raw.newest + lag + 1] = raw.reporting()[:, : raw.newest + 1]
    reported, struck = (
        np.maximum.accumulate(np.where(cells, columns, -len(columns)), axis=1)
        for cells in (reports, panel.cover(raw.events))
    )
    return ~reports & (reported >= 0) & (struck >= reported - lag) & (columns <= raw.newest + lag)
