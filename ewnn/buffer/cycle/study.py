"""The Basel gap, the financial cycle index and the buffer rates that they suggest, by entity.

The index is Plašil, Seidler and Hlaváč's, as Hlazunov (2020) applies it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ewnn.data.features import Feature, FeatureSet
from ewnn.data.panel import Grid, Panel
from ewnn.data.sample import Floats, latest_cells
from ewnn.data.transforms.basic import MAX_SPAN, Calendar
from ewnn.data.transforms.trend import hp_trend
from ewnn.errors import EwnnError, check_list, check_number, listing, suggest
from ewnn.report.result import Result
from ewnn.runs.run import optimism
from ewnn.settings import Flag, Number, Settings, Whole
from ewnn.tables.values.cells import matches

TOP_RATE = 2.5
RATES = np.arange(0, TOP_RATE + 0.125, 0.25)
LOW_GAP, HIGH_GAP = 2.0, 10.0
BOOM = 0.25  # the most that the index can be with every input at its median
FEWEST_PERIODS = 4  # of a build-up phase: the curve has three coefficients
_BUILD_UP_YEARS = (2, 10)
RATIO = "credit_to_gdp"
HIGH_SCORE = 0.8  # from which an input counts as signalling
GAP = "Basel gap"


def basel_guide(gap: ArrayLike) -> Floats:
    """The Basel Committee's buffer guide for a credit-to-GDP gap in percentage points.

    >>> basel_guide([-3, 2, 6, 10, 25]).tolist()
    [0.0, 0.0, 1.25, 2.5, 2.5]
    """
    return TOP_RATE * np.clip((np.asarray(gap) - LOW_GAP) / (HIGH_GAP - LOW_GAP), 0, 1)


def largest_rise(index: Floats, shortest: int, longest: int) -> tuple[int, int] | None:
    """The trough and the peak of the largest rise that spans so many periods, both included.

    It must end in a boom, or a ripple in a calm history would call for the top rate.
    """
    rise = np.nan_to_num(index[None] - index[:, None]) * (index > BOOM)
    rise = np.tril(np.triu(rise, shortest - 1), longest - 1)
    trough, peak = np.unravel_index(rise.argmax(), rise.shape)
    return (int(trough), int(peak)) if rise[trough, peak] > 0 else None


def buffer_floor(index: Floats, mean_score: Floats, neutral: float) -> float:
    """The highest index of any period whose inputs scored `neutral` or less on average.

    A table that starts above it gives none of those periods a buffer, the newest included.

    >>> buffer_floor(np.array([0.02, 0.12, 0.1, 0.4]), np.array([0.2, 0.5, 0.6, 0.8]), 0.5)
    0.12
    """
    return float(index[mean_score <= neutral + 1e-9].max(initial=0))


def rate_bounds(build_up: Floats, floor: float = 0) -> Floats | None:
    """The index from which each of RATES applies, or None if the phase shows no rise.

    The index over a build-up phase is regressed on a rate that rises evenly from 0 to the top,
    and on its square. The curve is not allowed to fall, or a higher index could ask for less.
    The climb from the trough to `floor` is a recovery, so the rate only starts to rise there.
    """
    from scipy.optimize import nnls

    def terms(share: Floats) -> Floats:
        # A quadratic never falls on [0, 1] just when it weighs both of these non-negatively.
        return np.column_stack([2 * share - share**2, share**2])

    if np.isfinite(build_up).sum() < FEWEST_PERIODS:
        return None
    # The recovery ends at the floor's last period before the peak, if that leaves enough to fit.
    last_low = np.flatnonzero(build_up[: np.nanargmax(build_up)] <= floor).max(initial=0)
    start = min(last_low, np.flatnonzero(~np.isnan(build_up))[-FEWEST_PERIODS])
    build_up = np.maximum(build_up[start:], floor)
    known = ~np.isnan(build_up)
    x, y = terms(np.linspace(0, 1, len(build_up)))[known], build_up[known]
    slopes = nnls(x - x.mean(axis=0), y - y.mean())[0]
    if slopes.sum() < 1e-9:
        return None
    bounds = y.mean() + (terms(RATES / TOP_RATE) - x.mean(axis=0)) @ slopes
    return np.r_[0, bounds[1:].clip(np.nextafter(y.min(), 1), 1)]  # the trough asks for nothing


def rate_at(index: float, bounds: Floats) -> float:
    """The rate that a table of `rate_bounds` gives an index."""
    return float(RATES[np.searchsorted(bounds[1:], index, "right")])


class Calibration(NamedTuple):
    """One entity's table."""

    bounds: Floats  # the index from which each of RATES applies
    basis: str  # what it was calibrated on, in words


def calibrate(
    panel: Panel, index: Grid, mean_score: Grid, build_ups: Mapping[str | None, Any], neutral: float
) -> dict[int, Calibration]:
    """The tables by entity code. An entity without a boom of its own borrows the others' median."""
    spans = {entity: _columns(panel, span) for entity, span in build_ups.items()}
    shortest, longest = (max(years * panel.frequency, FEWEST_PERIODS) for years in _BUILD_UP_YEARS)
    tables, floors_of_borrowers = {}, {}
    for entity in np.flatnonzero(~np.isnan(index).all(axis=1)).tolist():
        name, own = panel.entities[entity], index[entity]
        floor = buffer_floor(own, mean_score[entity], neutral)
        phase = spans.get(name, spans.get(None)) or largest_rise(own, shortest, longest)
        bounds = None if phase is None else rate_bounds(own[phase[0] : phase[1] + 1], floor)
        if phase is not None and bounds is not None:
            basis = " to ".join(panel.frequency.labels(panel.periods[[*phase]]))
            tables[entity] = Calibration(bounds, basis)
        elif name in spans or (spans and len(index) == 1):
            raise EwnnError(
                f"cycle.build_up: the index of {name} is missing or does not rise in that phase "
                f"past {floor:.2f}, which it has reached without a boom. Run without the key, and "
                "take the phase from its chart."
            )
        else:
            floors_of_borrowers[entity] = floor
    if tables:
        median = np.median([table.bounds for table in tables.values()], axis=0)
        for entity, floor in floors_of_borrowers.items():
            shift = max(0.0, floor - median[1])  # so that it starts above this entity's floor
            raised = (median[1:] + shift).clip(np.nextafter(floor, 1), 1)
            tables[entity] = Calibration(np.r_[0, raised], "others' median")
    return dict(sorted(tables.items()))


def _columns(panel: Panel, span: Sequence[Any]) -> tuple[int, int]:
    start = panel.frequency.bound(span[0], "cycle.build_up") - panel.first
    end = panel.frequency.bound(span[1], "cycle.build_up", end=True) - panel.first
    if start < 0 or end >= len(panel.periods) or end - start + 1 < FEWEST_PERIODS:
        first, last = panel.frequency.labels(panel.periods[[0, -1]])
        raise EwnnError(
            f"cycle.build_up={list(span)} must cover at least {FEWEST_PERIODS} "
            f"{panel.frequency.unit}s between {first} and {last}."
        )
    return start, end


@dataclass(frozen=True, kw_only=True)
class Cycle(Settings):
    """The `cycle.*` settings; docs/buffer.md explains each."""

    ratio: str | None = None  # credit to GDP in percent; None: credit_to_gdp, if there is one
    inputs: Sequence[str] | None = None  # None: the features
    weights: Sequence[float] | None = None  # None: equal
    decay: Annotated[float, Number(0, 1)] = 0.94
    warmup: Annotated[int | None, Whole(2, MAX_SPAN)] = None  # None: 3 years, at least 5 periods
    real_time: Flag = True
    build_up: Any = None  # [start, end], or entity -> that; None: each one's largest rise
    neutral: Annotated[float, Number(0, 1, closed=True)] = 0.5  # no buffer up to this mean score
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
    def spans(self) -> dict[str | None, Any]:
        """The build-up phases given, by entity; None stands for every entity."""
        if isinstance(self.build_up, Mapping):
            return {str(entity): span for entity, span in self.build_up.items()}
        return {} if self.build_up is None else {None: self.build_up}


class Index(NamedTuple):
    """Periods x inputs, NaN before the index starts and wherever an input is missing."""

    scores: Floats  # each input's place in its own distribution, between 0 and 1
    contributions: Floats  # they add up to the index


def kernel_cdf(points: Floats, history: Floats) -> Floats:
    """The Gaussian kernel estimate of the distribution function, with Silverman's bandwidth.

    `history` is one series for all points, or a line for each. NaN in it is skipped.
    """
    history = np.atleast_2d(history)
    count = np.isfinite(history).sum(axis=1)
    squares = (history - np.nanmean(history, axis=1, keepdims=True)) ** 2
    width = 1.06 * np.sqrt(np.nansum(squares, axis=1) / np.maximum(count - 1, 1)) * count**-0.2
    # A constant history has no spread; its own value then scores one half.
    width = np.maximum(width, 1e-9 * (1 + np.abs(points)))
    return np.nansum(ndtr((points[:, None] - history) / width[:, None]), axis=1) / count


def cycle_index(
    inputs: Floats, weights: Floats, *, warmup: int, decay: float = 0.94, real_time: bool = True
) -> Index:
    """`inputs` is periods x inputs, turned so that high values mean a boom; weights sum to 1.

    In real time a score looks at values up to its own period only. The first `warmup` complete
    periods then give the starting covariances, and the index starts in the next one.
    """
    scores, contributions = np.full((2, *inputs.shape), np.nan)
    complete = np.flatnonzero(~np.isnan(inputs).any(axis=1))
    if len(complete) <= warmup:
        return Index(scores, contributions)
    early, shown = (complete[:warmup], complete[warmup:]) if real_time else (complete, complete)
    opening = np.empty((len(early), inputs.shape[1]))
    for place, series in enumerate(inputs.T):
        if real_time:
            opening[:, place] = kernel_cdf(series[early], series[: early[-1] + 1])
            past = np.where(np.arange(len(series)) <= shown[:, None], series, np.nan)
            scores[shown, place] = kernel_cdf(series[shown], past)
        else:
            opening[:, place] = scores[shown, place] = kernel_cdf(series[shown], series)
    contributions[shown] = aggregate(scores[shown], weights, opening, decay)
    return Index(scores, contributions)


def aggregate(scores: Floats, weights: Floats, opening: Floats, decay: float) -> Floats:
    """Each input's term of (w s)' C (w s), where C holds moving correlations of s - 0.5.

    The covariances start from those of the scores in `opening`.
    """
    centred = scores - 0.5
    covariances = (1 - decay) * centred[:, :, None] * centred[:, None]
    previous = (opening - 0.5).T @ (opening - 0.5) / len(opening)
    for covariance in covariances:
        covariance += decay * previous
        previous = covariance
    own = np.arange(len(weights))
    spread = np.sqrt(covariances[:, own, own])
    spread[spread < 1e-6] = np.inf  # an input that has not moved is correlated with nothing
    correlations = covariances / (spread[:, :, None] * spread[:, None])
    correlations[:, own, own] = 1
    weighted = weights * scores
    return weighted * np.einsum("tij,tj->ti", correlations, weighted)


@dataclass(frozen=True, eq=False, repr=False)
class FinancialCycle(Result):
    """Where each entity stands in the financial cycle. `cycle` gives it.

    Attributes
    ----------
    now : DataFrame
        Each entity's newest gap, index and buffer rates, by falling index.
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

    command = "cycle"
    shown = ("now",)
    drawn_by = "ewnn.buffer.cycle.page:cycle_page"

    @property
    def newest(self) -> str:
        """The last period with any data."""
        return self.panel.frequency.label(self.panel.first + self.panel.newest)

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before any figure."""
        warnings = [*self.panel.source.warnings]
        if not self.settings.real_time:
            warnings.append(optimism(["past values of the index are scored against later data"]))
        if self.basel and np.nanmedian(self.basel["ratio"]) < 5:
            warnings.append(
                "The credit ratio looks like a fraction. The Basel guide needs percent: multiply "
                "cycle.ratio by 100."
            )
        return warnings

    @cached_property
    def now(self) -> pd.DataFrame:
        panel, gap = self.panel, self.basel.get("gap", np.full_like(self.index, np.nan))
        cycle = self._latest({"index": self.index, "mean_score": self.mean_score}, self.index)
        cycle = cycle.rename(columns={"period": "index_period"})
        now = panel.keys(slice(None)).join([self._latest(self.basel, gap), cycle], how="left")
        now["period"] = now["period"].fillna(now["index_period"])
        tables = {code: own for code, own in self.calibrations.items() if code in cycle.index}
        rates = {code: rate_at(now["index"][code], own.bounds) for code, own in tables.items()}
        now["rate"] = pd.Series(rates, dtype=float)
        now["calibrated_on"] = pd.Series({c: own.basis for c, own in tables.items()}, dtype="str")
        notes = {True: "an input is missing or too short"}
        notes[False] = "no boom to calibrate on; set cycle.build_up"
        now["note"] = now["index"].isna().map(notes).where(now["rate"].isna())
        now["mean_score"] = now.pop("mean_score")  # the file has it last
        if panel.exited is not None:
            now = now[~panel.exited | now["period"].notna()]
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
            for line in zip(RATES, bounds, [*bounds[1:], 1.0], strict=True)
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
    tables = calibrate(panel, index, mean_score, settings.spans, settings.neutral)
    grids = index, mean_score, scores, contributions
    return FinancialCycle(settings, panel, inputs, weights, warmup, basel, *grids, tables)


def _basel(panel: Panel, ratio: str | None) -> dict[str, Grid]:
    """Empty unless some entity has the ten years that a gap needs."""
    if ratio is None:
        return {}
    values = panel.series[ratio]
    trend = hp_trend(Calendar(panel.frequency, panel.first), values)
    if np.isnan(trend).all():
        return {}
    gap = values - trend
    return {"ratio": values, "trend": trend, "gap": gap, "guide": basel_guide(gap)}
