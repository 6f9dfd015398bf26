"""The Basel gap, the financial cycle index and the buffer rates that they suggest, by entity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ewnn.buffer.cycle.index import cycle_index, kernel_cdf, without_trend
from ewnn.buffer.cycle.rates import (
    LOW_GAP,
    TOP_RATE,
    Calibration,
    basel_guide,
    calibrate,
    rate_at,
    rates_from,
)
from ewnn.data.features import Feature, FeatureSet
from ewnn.data.panel import Grid, Panel, country_codes
from ewnn.data.sample import Floats
from ewnn.data.sources import buffer_rates
from ewnn.data.standing import departures, latest_cells, newest_reached
from ewnn.data.transforms.basic import MAX_SPAN, Calendar
from ewnn.data.transforms.trend import hp_trend
from ewnn.errors import EwnnError, check_list, check_number, listing, suggest
from ewnn.report.result import Result
from ewnn.runs.run import optimism
from ewnn.settings import Flag, Number, Settings, Whole
from ewnn.tables.values.cells import matches

RATIO = "credit_to_gdp"
_LEAST_RATIO = 3  # as a percentage it is too low, and as a fraction about the highest
HIGH_SCORE = 0.8  # from which an input counts as signalling
GAP = "Basel gap"


@dataclass(frozen=True, kw_only=True)
class Cycle(Settings):
    """The `cycle.*` settings; docs/buffer.md explains each."""

    ratio: str | None = None  # credit to GDP in percent; None: credit_to_gdp, if there is one
    inputs: Sequence[str] | None = None  # None: the features, with trending levels as changes
    weights: Sequence[float] | None = None  # None: equal
    decay: Annotated[float, Number(0, 1)] = 0.94
    warmup: Annotated[int | None, Whole(2, MAX_SPAN)] = None  # None: 3 years, at least 5 periods
    real_time: Flag = True
    build_up: Any = None  # [start, end], or entity -> that; None: each one's largest rise
    neutral: Annotated[float, Number(0, 1, closed=True)] = 0.5  # no rise up to this mean score
    neutral_rate: Annotated[float, Number(0, TOP_RATE, closed=True)] = 0.0  # in normal times
    show: Sequence[str] | None = None  # the entities that get charts of their own
    section = "cycle"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("inputs", "weights", "show"):
            if getattr(self, key) is not None:
                check_list(f"cycle.{key}", getattr(self, key), least=1, distinct=False)
        for weight in self.weights or ():
            check_number("Each of cycle.weights", weight)
        for span in self.spans.values():
            if not isinstance(span, list | tuple) or len(span) != 2:
                raise EwnnError(
                    "Write cycle.build_up=[2003Q1,2007Q4], or by entity: "
                    "cycle.build_up='{ESP:[1998Q1,2006Q4]}'."
                )

    @property
    def rates(self) -> Floats:
        """Those that the index can suggest."""
        return rates_from(self.neutral_rate)

    @property
    def spans(self) -> dict[str | None, Any]:
        """The build-up phases given, by entity; None stands for every entity."""
        if isinstance(self.build_up, Mapping):
            return {str(entity): span for entity, span in self.build_up.items()}
        return {} if self.build_up is None else {None: self.build_up}


@dataclass(frozen=True, eq=False, repr=False)
class FinancialCycle(Result):
    """Where each entity stands in the financial cycle. `cycle` gives it.

    Attributes
    ----------
    now : DataFrame
        Each entity's newest gap, index and buffer rates, by falling index. Where the ESRB lists a
        country, it also has the rate in force and one that has been announced.
    signals : DataFrame
        Its newest inputs and gap, each against its own history.
    """

    settings: Cycle
    panel: Panel  # of the inputs and the ratio, each in the period that it describes
    inputs: Sequence[Feature]
    weights: Floats
    warmup: int
    basel: Mapping[str, Grid]  # ratio, trend, gap and guide; empty without a ratio
    index: Grid  # entities x periods, like the next
    mean_score: Grid
    scores: Floats  # inputs x entities x periods, like the next
    contributions: Floats
    calibrations: Mapping[int, Calibration]  # by entity code
    trending: Sequence[str] = ()  # the levels that enter as their growth or change
    decisions: pd.DataFrame | None = None  # of the authorities; see buffer_rates.read

    command = "cycle"
    shown = ("now",)

    @property
    def newest(self) -> str:
        """The last period that most entities have reached."""
        return self.panel.frequency.label(self._date)

    @cached_property
    def _date(self) -> int:
        return self.panel.first + newest_reached(self.panel, self.panel.reporting())

    @property
    def provenance(self) -> dict[str, Any]:
        return {"command": self.command, "files": self.panel.source.files}

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before any figure."""
        warnings = [*self.panel.source.warnings]
        if not self.settings.real_time:
            warnings.append(optimism(["past values of the index are scored against later data"]))
        return warnings

    @cached_property
    def now(self) -> pd.DataFrame:
        panel, gap = self.panel, self.basel.get("gap", np.full_like(self.index, np.nan))
        cycle = self._latest({"index": self.index, "mean_score": self.mean_score}, self.index)
        cycle = cycle.rename(columns={"period": "index_period"})
        now = panel.keys(slice(None)).join([self._latest(self.basel, gap), cycle], how="left")
        now["period"] = now["period"].fillna(now["index_period"])
        tables = {code: own for code, own in self.calibrations.items() if code in cycle.index}
        steps = self.settings.rates
        rates = {c: rate_at(now["index"][c], own.bounds, steps) for c, own in tables.items()}
        now["rate"] = pd.Series(rates, dtype=float)
        now["calibrated_on"] = pd.Series({c: own.basis for c, own in tables.items()}, dtype="str")
        notes = {True: "an input is missing or too short"}
        notes[False] = "no boom to calibrate on; set cycle.build_up"
        now["note"] = now["index"].isna().map(notes).where(now["rate"].isna())
        now["mean_score"] = now.pop("mean_score")  # the file has it last
        if self.decisions is not None:
            held = buffer_rates.held(self.decisions, self._date, panel.frequency)
            now = now.join(held.reindex(country_codes(panel)).set_axis(now.index))
        now = now.drop(departures(panel, self._date).index)
        return now.sort_values("index", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def signals(self) -> pd.DataFrame:
        series = [(GAP, 1, self.basel["gap"])] if self.basel else []
        series += [(f.name, f.sign or 1, self.panel.series[f.name]) for f in self.inputs]
        parts = []
        for name, sign, grid in series:
            present = ~np.isnan(grid)
            long_enough = (present.sum(axis=1, keepdims=True) > self.warmup) | (name == GAP)
            entity, column = latest_cells(self.panel, present & long_enough, self.panel.newest)
            value = grid[entity, column]
            score = kernel_cdf(sign * value, sign * grid[entity])
            signal = value > LOW_GAP if name == GAP else score > HIGH_SCORE
            keys = self.panel.keys(entity, column)
            parts.append(keys.assign(indicator=name, value=value, percentile=score, signal=signal))
        return pd.concat(parts, ignore_index=True)

    @property
    def rate_table(self) -> pd.DataFrame:
        """A line for each entity and rate, with the range of the index that asks for it."""
        lines = [
            (self.panel.entities[entity], *line, basis)
            for entity, (bounds, basis) in self.calibrations.items()
            for line in zip(self.settings.rates, bounds, [*bounds[1:], 1.0], strict=True)
        ]
        columns = ["entity", "rate", "index_from", "index_to", "calibrated_on"]
        return pd.DataFrame(lines, columns=columns)

    @property
    def basel_history(self) -> pd.DataFrame:
        """Ratio, trend, gap and guide, by entity and period."""
        return self._long(self.basel, self.basel["gap"])

    @property
    def index_history(self) -> pd.DataFrame:
        """The index with each input's contribution and score, by entity and period."""
        grids = {"index": self.index}
        for prefix, values in (("contribution", self.contributions), ("score", self.scores)):
            grids |= {
                f"{prefix}_{f.name}": grid for f, grid in zip(self.inputs, values, strict=True)
            }
        return self._long(grids, self.index)

    def _long(self, grids: Mapping[str, Grid], wherever: Grid) -> pd.DataFrame:
        entity, column = np.nonzero(~np.isnan(wherever))
        values = {name: grid[entity, column] for name, grid in grids.items()}
        return self.panel.keys(entity, column).assign(**values)

    def _latest(self, grids: Mapping[str, Grid], wherever: Grid) -> pd.DataFrame:
        """By entity code: the newest period, if it is current, and the grids' values in it."""
        entity, column = latest_cells(self.panel, ~np.isnan(wherever), self.panel.newest)
        values = {name: grid[entity, column] for name, grid in grids.items()}
        return self.panel.keys(entity, column)[["period"]].assign(**values).set_axis(entity)


def financial_cycle(
    raw: Panel, feature_set: FeatureSet, settings: Cycle | None = None
) -> FinancialCycle:
    """Compute each entity's Basel gap, cycle index and suggested buffer rates.

    The features' publication lag is left out, because a buffer decision cites the period that its
    figures describe.
    """
    settings, year = settings or Cycle(), int(raw.frequency)
    chosen = map(str, settings.inputs or feature_set.names)
    names = [name for item in chosen for name in feature_set.groups.get(item, (item,))]
    weights = np.array(settings.weights or [1] * len(names), dtype=float)
    if len(set(names)) < len(names):
        raise EwnnError("cycle.inputs has an input twice. Raise its weight instead.")
    if len(weights) != len(names):
        raise EwnnError(
            f"cycle.weights has {len(weights)} numbers for {len(names)} inputs: {listing(names)}."
        )
    weights /= weights.sum()
    for key, named in (("show", settings.show or ()), ("build_up", settings.spans)):
        if unknown := sorted({str(name) for name in named if name is not None} - {*raw.entities}):
            hint = suggest(unknown[0], raw.entities)
            raise EwnnError(f"cycle.{key}: there is no {unknown[0]}. {hint}")
    has_ratio = RATIO in feature_set.definitions or matches(RATIO, raw.series)
    ratio = str(settings.ratio) if settings.ratio is not None else RATIO if has_ratio else None
    panel = replace(feature_set, names=tuple(names), indicator=ratio, lag=0).apply(raw)

    inputs = [feature_set[name] for name in names]
    trending = []
    for place, name in enumerate(names if settings.inputs is None else ()):
        calendar, is_ratio = Calendar(panel.frequency, panel.first), matches(str(ratio), [name])
        own, grid = without_trend(
            inputs[place], panel.series[name], calendar, is_ratio=bool(is_ratio)
        )
        if own.name != name:
            inputs[place], panel = own, replace(panel, series={**panel.series, own.name: grid})
            trending.append(name)
    turned = np.stack([(f.sign or 1) * panel.series[f.name] for f in inputs], axis=2)
    warmup = settings.warmup or max(3 * year, 5)
    options: dict[str, Any] = {"decay": settings.decay, "real_time": settings.real_time}
    found = np.array([cycle_index(own, weights, warmup=warmup, **options) for own in turned])
    scores, contributions = found.transpose(1, 3, 0, 2)
    index, basel = contributions.sum(axis=0), _basel(panel, ratio)
    if np.isnan(index).all() and not basel:
        raise EwnnError(
            f"No {panel.source.noun} has more than {warmup} {panel.frequency.unit}s with all of "
            f"{listing(names)}. Drop an input from cycle.inputs, or lower cycle.warmup."
        )
    mean_score = np.tensordot(weights, scores, 1)
    tables = calibrate(panel, index, mean_score, settings.spans, settings.neutral, settings.rates)
    grids = index, mean_score, scores, contributions
    return FinancialCycle(settings, panel, inputs, weights, warmup, basel, *grids, tables, trending)


def _basel(panel: Panel, ratio: str | None) -> dict[str, Grid]:
    """Empty unless some entity has the ten years that a gap needs."""
    if ratio is None:
        return {}
    values = panel.series[ratio]
    trend = hp_trend(Calendar(panel.frequency, panel.first), values)
    if np.isnan(trend).all():
        return {}
    if (usual := np.nanmedian(values)) < _LEAST_RATIO:
        raise EwnnError(
            f"The credit ratio {ratio} is about {usual:.2g}, so it looks like a fraction. The "
            f"Basel guide needs percent: set 'cycle.ratio=100 * {ratio}'."
        )
    gap = values - trend
    return {"ratio": values, "trend": trend, "gap": gap, "guide": basel_guide(gap)}
