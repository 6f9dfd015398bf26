"""Screening from start to end: its settings, its result, and the steps between them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.current import newest_column
from ewnn.buffer.screening.combinations import (
    CombinationSearch,
    combination_count,
    indicator_logit,
)
from ewnn.buffer.screening.indicators import Indicator, expand, indicator_sample
from ewnn.buffer.screening.signals import (
    AucTests,
    IndicatorRows,
    around_split,
    by_distance,
    latest_signals,
    refits,
    relabelled,
    under_other_lists,
    usefulness,
)
from ewnn.buffer.screening.winner import (
    CostRatios,
    SearchResult,
    searched,
)
from ewnn.data.features import FeatureSet
from ewnn.data.labels import MAX_HORIZON, LabelRules
from ewnn.data.panel import Panel
from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError, check_choice, check_number, check_whole, listing, suggest
from ewnn.evaluation import Scoring
from ewnn.evaluation.metrics import Preference
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.runs.run import optimism
from ewnn.tables.writing import write_json
from ewnn.validation import CountryCV, Fold, Recursive, Validation
from ewnn.validation.folds import has_both_labels

MAX_COMBINATIONS = 200_000
FEW_EVENTS = 5  # an indicator with fewer is ranked after the others
_DISTANCES = {1: range(1, 6), 4: range(2, 21, 2), 12: range(6, 61, 6)}  # up to five years


@dataclass(frozen=True, kw_only=True)
class Screen:
    """The `screen.*` settings; docs/buffer.md explains each."""

    indicators: Sequence[Any] | None = None  # None: the features
    transforms: Sequence[str] | None = None  # None: each item's own, or the standard ones
    zscore: str | None = None  # real_time or whole_sample
    test_start: int | str | None = None  # of the real-time exercise
    refit_every: int | None = None
    split: int | str | None = None  # None: test_start
    distances: Sequence[int] | None = None
    crises: Sequence[str] = ()
    max_size: int = 3  # of a combination, with the forced indicators; 0 searches none
    forced: Sequence[str] = ()
    excluded: Sequence[str] = ()
    candidates: int | Sequence[str] = 12
    link: str = "logit"
    cost_ratios: Sequence[float] = (2, 3)
    clip: float | None = None

    def __post_init__(self) -> None:
        for key in ("indicators", "transforms", "distances"):
            if getattr(self, key) is not None:
                _check_list(key, getattr(self, key), least=1)
        for key in ("crises", "forced", "excluded", "cost_ratios"):
            _check_list(key, getattr(self, key))
        check_choice("screen.zscore", self.zscore, (None, "real_time", "whole_sample"))
        check_choice("screen.link", self.link, ("logit", "probit", "scobit"))
        if self.refit_every is not None:
            check_whole("screen.refit_every", self.refit_every)
        if self.clip is not None:
            check_number("screen.clip", self.clip, 0, 0.5)
        for distance in self.distances or ():
            check_whole("Each of screen.distances", distance, 1, MAX_HORIZON)
        for ratio in self.cost_ratios:
            check_number("Each of screen.cost_ratios", ratio)
        check_whole("screen.max_size", self.max_size, 0, 50)
        if 0 < self.max_size < len(self.forced):
            raise EwnnError(
                f"screen.max_size={self.max_size} counts the forced indicators too, and "
                f"screen.forced has {len(self.forced)}."
            )
        count: Any = len(self.listed) or self.candidates
        check_whole("screen.candidates, unless it lists indicators,", count, 1, 10_000)
        if (total := combination_count(count, len(self.forced), self.max_size)) > MAX_COMBINATIONS:
            raise EwnnError(
                f"That makes {total:,} combinations, past the limit of {MAX_COMBINATIONS:,}. "
                "Lower screen.candidates or screen.max_size."
            )

    @property
    def listed(self) -> list[str]:
        """The candidates, where they are named."""
        return [*map(str, self.candidates)] if isinstance(self.candidates, list | tuple) else []


def _check_list(key: str, value: Any, least: int = 0) -> None:
    if not isinstance(value, list | tuple) or len(value) < least:
        raise EwnnError(f"screen.{key} must be a list, as in screen.{key}=[a,b], not {value!r}.")
    for place, item in enumerate(value):
        if item in value[:place]:
            raise EwnnError(f"screen.{key} has {item} twice.")


@dataclass(frozen=True, eq=False, repr=False)
class ScreenedIndicators(Result):
    """Indicators ranked by how well they warn. `screen` gives it.

    Attributes
    ----------
    indicators, distances, stability : DataFrame
        A line for each indicator, by falling AUC: its performance, its AUC at each distance to an
        event, and its AUC before and after `screen.split` and under other lists of crises.
    now : DataFrame
        Each entity's latest value of each indicator, against its threshold.
    summary : dict
        The sample and the best combination, as in summary.json.
    """

    sample: Sample
    settings: Screen
    preference: Preference
    validation: Validation
    real_time_start: str
    split: str
    crisis_lists: Sequence[str]
    indicators: pd.DataFrame
    distances: pd.DataFrame
    stability: pd.DataFrame
    now: pd.DataFrame
    combined: SearchResult | None  # None if there was no search
    notes: Sequence[str]

    command = "screen"
    drawn_by = "ewnn.buffer.screening.page:screening_page"

    def write(self, folder: Path, reporting: Reporting) -> Page:
        write_json(self.summary | {"warnings": self.warnings}, folder / "summary.json")
        return super().write(folder, reporting)

    def __repr__(self) -> str:
        return self._as_text(self.indicators)

    @property
    def leaders(self) -> pd.Index:
        """The lines of the indicator tables that hold each series' best transform."""
        return self.indicators.drop_duplicates("series").index

    def watched(self, most: int) -> pd.DataFrame:
        """The best series that beat a coin and have a latest value, and the forced indicators."""
        table = self.indicators
        usable = table[table["indicator"].isin(self.now["indicator"]) & (table["auc"] > 0.5)]
        best = usable.index.isin(usable.drop_duplicates("series").index[:most])
        return usable[best | usable["indicator"].isin(self.settings.forced)]

    def span(self, rows: Rows | None = None) -> str:
        """The first to the last period of some rows, or of the labelled ones."""
        periods = self.sample.period[self.sample.labelled if rows is None else rows]
        return " to ".join(self.sample.panel.frequency.labels([periods.min(), periods.max()]))

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before any figure."""
        reasons = [
            "rankings, thresholds and combinations are chosen on the rows that score them, except "
            "where marked real time or out of sample"
        ]
        if self.settings.zscore == "whole_sample":
            reasons.append("whole-sample z-scores let every figure look ahead, those too")
        if self.combined is not None and self.validation.optimistic:
            reasons.append(f"in the winner's test, {self.validation.optimistic}")
        return [*self.sample.panel.source.warnings, optimism(reasons)]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        sample, combined, found = self.sample, self.combined, None
        if combined is not None:
            tested = combined.out_of_sample
            found = {
                "indicators": combined.coefficients["term"][1:].tolist(),
                "link": self.settings.link,
                "combinations": len(combined.ranked.combinations),
                "common_rows": len(combined.ranked.rows),
                "auc_in_sample": combined.best["auc_in_sample"][0],
                "out_of_sample": tested and {"validation": self.validation.name} | tested.summary,
            }
        return {
            "data": sample.panel.source.name,
            "simulated": sample.panel.source.simulated,
            "horizon": [sample.horizon.first, sample.horizon.last],
            "indicators": len(self.indicators),
            "winner": found,
            "notes": self.notes,
        }


def screen(
    raw: Panel,
    feature_set: FeatureSet,
    settings: Screen | None = None,
    *,
    horizon: Any,
    start: Any = None,
    end: Any = None,
    rules: LabelRules | None = None,
    scoring: Scoring | None = None,
    validation: Validation | None = None,
    crisis_lists: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]] | None = None,
    seed: int = 0,
    advance: Callable[[float], None] = lambda share: None,
) -> ScreenedIndicators:
    """Score each indicator alone, then search for the best combination.

    `validation` makes the folds that test the winner. `crisis_lists` holds other events to score
    against, by name: the events, and the spans that the list covers. The rest is as for training.
    """
    settings, tests = settings or Screen(), AucTests(scoring or Scoring(), seed)
    validation, frequency = validation or CountryCV(), raw.frequency
    forced = [*map(str, settings.forced)] if settings.max_size else []
    named = [*forced, *settings.listed, *filter(None, [feature_set.indicator])]
    indicators = expand(raw, feature_set, settings.indicators, settings.transforms, named)
    search = _search(indicators, settings, seed) if settings.max_size else None
    span = {"horizon": horizon, "start": start, "end": end, "rules": rules}
    sample = indicator_sample(raw, feature_set, indicators, settings.zscore, **span)
    scored = [indicator for indicator in indicators if IndicatorRows.of(sample, indicator.name)]
    if not scored:
        raise EwnnError(
            f"No indicator has values both in tranquil times and before an event "
            f"{sample.horizon.phrase(frequency)}. Check the events, horizon, sample.start and "
            "sample.end."
        )
    notes = list(() if raw.source.simulated else raw.source.notes)
    if unscored := [indicator.name for indicator in indicators if indicator not in scored]:
        notes.append(f"Not scored, for want of values before any event: {listing(unscored)}.")

    first = _real_time_start(sample, settings)
    split = first if settings.split is None else frequency.bound(settings.split, "screen.split")
    real_time = []
    if sample.period.min() < first <= sample.period.max():
        scheme = Recursive(frequency.label(first), refit_every=settings.refit_every)
        real_time = refits(sample, scheme)
    else:
        notes.append(
            f"There are no real-time figures: screen.test_start={frequency.label(first)} lies "
            "outside the sample."
        )
    fold_count = sum(1 for _ in _folds(sample, validation)) if search else 0
    others = {name: relabelled(sample, *own) for name, own in (crisis_lists or {}).items()}

    preference, newest = tests.scoring.preference, newest_column(sample.panel)
    lines, robustness, latest = [], [], []
    for indicator in scored:  # one at a time, since a bank panel's rows are large
        own = IndicatorRows.of(sample, indicator.name)
        assert own is not None
        lines.append(
            {"indicator": indicator.name}
            | asdict(indicator)
            | {"sign": own.sign, "sign_declared": own.declared}
            | tests.lines(sample, own.rows, {own.name: own.score})[0]
            | own.counts
            | usefulness(own, preference, real_time)
            | indicator_logit(own, settings.clip)
        )
        robustness.append(
            around_split(own, split, tests) | under_other_lists(own, others, preference, real_time)
        )
        latest.append(latest_signals(own, preference, newest))
        advance((0.5 if search else 1) / len(scored))
    table = pd.DataFrame(lines).drop(columns="name")
    order = np.lexsort((-table["auc"].round(12), table["events"] < FEW_EVENTS))
    table = table.iloc[order].reset_index(drop=True)
    keys = table[["indicator", "title", "sign", "auc"]]
    signs = dict(zip(table["indicator"], table["sign"], strict=True))
    distances = sorted(settings.distances or _DISTANCES[frequency])

    combined = None
    if search is not None:
        folds, costs = _folds(sample, validation), CostRatios(settings.cost_ratios)
        benchmark = forced[0] if forced else feature_set.indicator
        combined = searched(
            sample, search, folds, benchmark, costs, tests, lambda: advance(0.5 / fold_count)
        )
        if combined is None:
            notes.append(
                "No combination was fitted: the candidates have no common rows before an event, "
                "or the forced ones are collinear. Change screen.forced or screen.candidates."
            )
    return ScreenedIndicators(
        sample=sample,
        settings=settings,
        preference=preference,
        validation=validation,
        real_time_start=frequency.label(first),
        split=frequency.label(split),
        crisis_lists=list(others),
        indicators=table,
        distances=keys.join(by_distance(sample, signs, distances)),
        stability=keys.join(
            pd.DataFrame(robustness[place] for place in order).astype({"stable": "boolean"})
        ),
        now=pd.concat([latest[place] for place in order], ignore_index=True),
        combined=combined,
        notes=notes,
    )


def _real_time_start(sample: Sample, settings: Screen) -> int:
    """By default two thirds of the way through the labelled rows."""
    frequency, periods = sample.panel.frequency, sample.period[sample.labelled]
    if settings.test_start is None:
        return int(periods.min() + 2 * (np.ptp(periods) + 1) // 3)
    return frequency.bound(settings.test_start, "screen.test_start")


def _folds(sample: Sample, validation: Validation) -> Iterator[Fold]:
    """Unlike a model, a search can go on without the folds that have nothing to learn from."""
    for name, train, test in validation.masks(sample):
        fold = Fold(name, np.flatnonzero(train & sample.labelled), np.flatnonzero(test))
        if len(fold.test) and has_both_labels(sample, fold.train):
            yield fold


def _search(indicators: Sequence[Indicator], settings: Screen, seed: int) -> CombinationSearch:
    forced, excluded = tuple(map(str, settings.forced)), set(map(str, settings.excluded))
    known = {name for indicator in indicators for name in (indicator.name, indicator.series)}
    if unknown := sorted(excluded - known):
        raise EwnnError(
            f"screen.excluded: {unknown[0]} is not being screened. {suggest(unknown[0], known)}"
        )
    pool = [
        indicator
        for indicator in indicators
        if indicator.name not in forced
        and not excluded & {indicator.name, indicator.series}
        and (indicator.name in settings.listed or not settings.listed)
    ]
    return CombinationSearch(
        pool=pool,
        forced=forced,
        candidates=settings.candidates if isinstance(settings.candidates, int) else None,
        max_size=settings.max_size,
        link=settings.link,
        clip=settings.clip,
        seed=seed,
    )
