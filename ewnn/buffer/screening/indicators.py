"""What to screen: the settings, series under transforms, and the rows that score them."""

import inspect
import keyword
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from ewnn.data.features import Feature, FeatureSet
from ewnn.data.labels import MAX_HORIZON
from ewnn.data.panel import Grid, LazyGrids, Panel
from ewnn.data.sample import Floats, Rows, Sample, build_sample
from ewnn.data.transforms import TRANSFORMS
from ewnn.data.transforms.basic import Calendar, zscore
from ewnn.errors import EwnnError, check_list, check_number, check_whole, suggest
from ewnn.settings import Names, Number, OneOf, Settings, Whole
from ewnn.tables.periods import Frequency

MAX_COMBINATIONS = 200_000
LEVEL = "level"
# Those of Tölö, Laakkonen and Kalatie (2018).
STANDARD = (
    *(LEVEL, "growth_1y", "growth_3y", "diff_1y", "diff_3y"),
    *("hp_gap", "hp_relative_gap", "average_gap", "moving_average_gap"),
)
_RELATIVE = ("growth_1y", "growth_3y", "hp_relative_gap")
_TITLES = {
    "diff": "change",
    "hp_gap": "HP gap",
    "hp_relative_gap": "relative HP gap",
    "average_gap": "gap to average",
    "moving_average_gap": "gap to moving average",
    "cycle_gap": "own-cycle gap",
    "cycle_relative_gap": "relative own-cycle gap",
}
_SPANNED = re.compile(r"(\w+?)(?:_(\d+)(y?))?")
_QUOTED_OR_X = re.compile(r"`[^`]*`|\bx\b")


@dataclass(frozen=True, kw_only=True)
class Screen(Settings):
    """The `screen.*` settings; docs/buffer.md explains each."""

    indicators: Sequence[Any] | None = None  # None: the features
    transforms: Sequence[str] | None = None  # None: each item's own, or the standard ones
    zscore: Annotated[str | None, OneOf(("real_time", "whole_sample"))] = None
    test_start: int | str | None = None  # of the real-time exercise
    refit_every: Annotated[int | None, Whole()] = None
    split: int | str | None = None  # None: test_start
    distances: Sequence[int] | None = None
    crises: Names = ()
    max_size: Annotated[int, Whole(0, 50)] = 3  # with the forced indicators; 0 searches none
    forced: Names = ()
    excluded: Names = ()
    candidates: int | Sequence[str] = 12
    link: Annotated[str, OneOf(("logit", "probit", "scobit"))] = "logit"
    cost_ratios: Annotated[Sequence[float], check_list] = (2, 3)
    clip: Annotated[float | None, Number(0, 0.5)] = None
    section = "screen"

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("indicators", "transforms", "distances"):
            if getattr(self, key) is not None:
                check_list(f"screen.{key}", getattr(self, key), least=1)
        for distance in self.distances or ():
            check_whole("Each of screen.distances", distance, 1, MAX_HORIZON)
        for ratio in self.cost_ratios:
            check_number("Each of screen.cost_ratios", ratio)
        if 0 < self.max_size < len(self.forced):
            raise EwnnError(
                f"screen.max_size={self.max_size} counts the forced indicators too, and "
                f"screen.forced has {len(self.forced)}."
            )
        count: Any = len(self.listed) or self.candidates
        check_whole("screen.candidates, unless it lists indicators,", count, 1, 10_000)
        if (total := sum(math.comb(count, size) for size in self.added)) > MAX_COMBINATIONS:
            raise EwnnError(
                f"That makes {total:,} combinations, past the limit of {MAX_COMBINATIONS:,}. "
                "Lower screen.candidates or screen.max_size."
            )

    @property
    def added(self) -> range:
        """How many candidates a combination may have beside the forced indicators."""
        return range(0 if self.forced else 1, self.max_size - len(self.forced) + 1)

    @property
    def listed(self) -> list[str]:
        """The candidates, where they are named."""
        return [*map(str, self.candidates)] if isinstance(self.candidates, list | tuple) else []


@dataclass(frozen=True)
class Indicator:
    """One series under one transform."""

    name: str  # a feature or a formula, as data.features takes it
    series: str
    transform: str
    title: str
    sign: int  # 0: learned from the rows at hand


def expand(raw: Panel, feature_set: FeatureSet, settings: Screen) -> list[Indicator]:
    """Each item under its transforms; then the forced, listed and data set's own indicators."""
    named = {feature.formula: feature for feature in feature_set.definitions.values()}
    groups = feature_set.groups
    found: dict[str, Indicator] = {}
    listed = series_in(settings.indicators or feature_set.names)
    for series, own in ((s, own) for name, own in listed for s in groups.get(name, (name,))):
        feature, chosen = feature_set[series], settings.transforms or own
        if chosen is None:
            values = replace(feature_set, names=(series,)).apply(raw).series[series]
            # Growth rates of a series that changes sign mean nothing.
            positive = (values <= 0).sum() <= 0.01 * np.isfinite(values).sum()
            chosen = [name for name in STANDARD if positive or name not in _RELATIVE]
        is_name = series in raw.series or series in feature_set.definitions
        for transform in map(str, chosen):
            name, title, sign = series, feature.title, feature.sign
            if transform != LEVEL:
                name, words = _applied(transform, _operand(series, is_name), raw.frequency)
                title = f"{title}, {words}"
                if name in named:
                    name, sign = named[name].name, named[name].sign or sign
            found.setdefault(name, Indicator(name, series, transform, title, sign))
    forced = map(str, settings.forced if settings.max_size else ())
    for name in filter(None, [*forced, *settings.listed, feature_set.indicator]):
        feature = feature_set[name]
        found.setdefault(name, Indicator(name, name, LEVEL, feature.title, feature.sign))
    return list(found.values())


def series_in(items: Sequence[Any]) -> Iterator[tuple[str, Sequence[str] | None]]:
    """Each name in `screen.indicators`, with the transforms given for it."""
    for item in items:
        names, transforms = [item], None
        if isinstance(item, Mapping):
            names, transforms = item.get("series", 0), item.get("transforms")
            if len(item) != 2 or not all(isinstance(x, list | tuple) for x in (names, transforms)):
                raise EwnnError(
                    "An item of screen.indicators is a name, or {series:[...],transforms:[...]}."
                )
        yield from ((str(name), transforms) for name in names)


def _operand(series: str, is_name: bool) -> str:
    if series.isidentifier() and not keyword.iskeyword(series):
        return series
    return f"`{series}`" if is_name or not re.search(r"[(+\-*/`]", series) else f"({series})"


def _applied(transform: str, operand: str, frequency: Frequency) -> tuple[str, str]:
    """The formula, and the transform in words. `growth_3y` spans years, `growth_6` periods."""
    parts = _SPANNED.fullmatch(transform)
    if parts is None:
        if "x" not in _QUOTED_OR_X.findall(transform):
            raise EwnnError(f"screen.transforms: write {transform!r} as a formula of x.")
        return _QUOTED_OR_X.sub(lambda m: operand if m[0] == "x" else m[0], transform), transform
    name, count, years = parts.groups()
    if name not in TRANSFORMS:
        hint = suggest(transform, [*STANDARD, *TRANSFORMS])
        raise EwnnError(f"screen.transforms: there is no transform {transform!r}. {hint}")
    words = _TITLES.get(name, name.replace("_", " "))
    if count is None:
        return f"{name}({operand})", words
    if "n" not in inspect.signature(TRANSFORMS[name]).parameters:
        raise EwnnError(f"screen.transforms: {name} takes no span. Write {name} alone.")
    periods = int(count) * (frequency if years else 1)
    return f"{name}({operand}, {periods})", f"{count}-{'year' if years else frequency.unit} {words}"


def indicator_sample(
    raw: Panel,
    feature_set: FeatureSet,
    indicators: Sequence[Indicator],
    standardise: str | None = None,
    **settings: Any,
) -> Sample:
    """A row wherever any indicator has a value; `values` is NaN where one has none.

    `settings` are those of `build_sample`.
    """
    names = tuple(indicator.name for indicator in indicators)
    packed = {}  # a bank panel's grids are half empty, and too large to hold all at once
    for name in names:
        panel = replace(feature_set, names=(name,), indicator=None, rules=()).apply(raw)
        known = ~np.isnan(panel.series[name])
        packed[name] = known, panel.series[name][known]
    present = np.any([known for known, _ in packed.values()], axis=0)
    if not present.any():
        raise EwnnError(
            f"No indicator has a value in {raw.source.title}. The series may be too short for "
            "screen.transforms."
        )
    marked = replace(panel, series={"any indicator": np.where(present, 0.0, np.nan)})
    rows = build_sample(marked, FeatureSet(("any indicator",)), window=1, **settings)

    # `values` holds the rows' cells, and after them those outside the sample.
    own = rows.at_rows(np.arange(present.size).reshape(present.shape))
    present.flat[own] = False
    cells = np.r_[own, np.flatnonzero(present)]

    def laid_out(places: np.ndarray, values: Floats) -> Grid:
        grid = np.full(present.size, np.nan)
        grid[places] = values
        return grid.reshape(present.shape)

    values = np.empty((len(cells), len(names)), order="F")
    inside = (panel.periods >= rows.period.min()) & (panel.periods <= rows.period.max())
    for place, name in enumerate(names):
        known, own_values = packed.pop(name)
        grid = laid_out(known.ravel(), own_values)
        if standardise == "real_time":
            grid = zscore(Calendar(panel.frequency, panel.first), grid)
        elif standardise == "whole_sample":  # it looks ahead, so it is no transform
            seen = np.ma.masked_invalid(grid[:, inside])
            grid = ((grid.T - seen.mean(axis=1)) / seen.std(axis=1, ddof=1)).filled(np.nan).T
        values[:, place] = grid.ravel()[cells]
    series = LazyGrids(names, lambda name: laid_out(cells, values[:, names.index(name)]))
    definitions = {i.name: Feature(i.name, label=i.title, sign=i.sign) for i in indicators}
    return replace(
        rows,
        panel=replace(rows.rules.counted(panel), series=series),
        feature_set=FeatureSet(names, definitions),
        values=values[: len(rows)],
        position=np.arange(len(rows)),
    )


def column_of(sample: Sample, name: str) -> Floats:
    """One indicator's value in each row of an `indicator_sample`."""
    return sample.values[:, sample.feature_set.names.index(name)]


def values_of(sample: Sample, rows: Rows, names: Sequence[str]) -> Floats:
    """Rows x indicators."""
    return np.stack([column_of(sample, name)[rows] for name in names]).T


def complete_rows(sample: Sample, rows: Rows, names: Sequence[str]) -> Rows:
    """Those of the rows in which all of these indicators have a value."""
    for name in names:
        rows = rows[~np.isnan(column_of(sample, name)[rows])]
    return rows


def events_in(sample: Sample, rows: Rows) -> Rows:
    """The lines of the panel's events that the rows warn of."""
    episode = sample.episode[rows]
    return np.unique(episode[episode >= 0])
