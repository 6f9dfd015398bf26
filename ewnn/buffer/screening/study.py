"""Screening from start to end: its steps, and its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.screening import combinations
from ewnn.buffer.screening.combinations import CombinationSearch, SearchResult
from ewnn.buffer.screening.indicators import Indicator, Screen, expand, indicator_sample
from ewnn.buffer.screening.signals import AucTests, IndicatorRows, by_distance, relabelled
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel
from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError, listing, suggest
from ewnn.evaluation import Scoring
from ewnn.evaluation.metrics import Preference
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.runs.run import optimism
from ewnn.tables.writing import write_json
from ewnn.validation import Recursive, Validation
from ewnn.validation.splitters import has_both_labels

FEW_EVENTS = 5  # an indicator with fewer is ranked after the others
_DISTANCES = {1: range(1, 6), 4: range(2, 21, 2), 12: range(6, 61, 6)}  # up to five years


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
    shown = ("indicators",)

    def write(self, folder: Path, reporting: Reporting) -> Page:
        write_json(self.summary | {"warnings": self.warnings}, folder / "summary.json")
        return super().write(folder, reporting)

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
        sample, combined, found = self.sample, self.combined, None
        if combined is not None:
            tested = combined.out_of_sample
            found = {
                "indicators": [*combined.winner.names],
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
    settings: Screen,
    *,
    scoring: Scoring,
    validation: Validation,
    crisis_lists: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]],
    seed: int = 0,
    advance: Callable[[float], None] = lambda share: None,
    **labelling: Any,
) -> ScreenedIndicators:
    """Score each indicator alone, then search for the best combination.

    `validation` makes the folds that test the winner. `crisis_lists` holds other events to score
    against, by name: the events, and the spans that the list covers. `labelling` has the horizon,
    start, end and rules of `build_sample`.
    """
    frequency, tests, preference = raw.frequency, AucTests(scoring, seed), scoring.preference
    indicators = expand(raw, feature_set, settings)
    pool = _pool(indicators, settings) if settings.max_size else []
    sample = indicator_sample(raw, feature_set, indicators, settings.zscore, **labelling)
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

    labelled = sample.period[sample.labelled]
    first, refits = int(labelled.min() + 2 * (np.ptp(labelled) + 1) // 3), range(0)
    if settings.test_start is not None:
        first = frequency.bound(settings.test_start, "screen.test_start")
    split = first if settings.split is None else frequency.bound(settings.split, "screen.split")
    if sample.period.min() < first <= sample.period.max():
        real_time = Recursive(frequency.label(first), refit_every=settings.refit_every)
        refits = real_time.due(sample)
    else:
        notes.append(
            f"There are no real-time figures: screen.test_start={frequency.label(first)} lies "
            "outside the sample."
        )
    # Unlike a model, a search can go on without the folds that have nothing to learn from.
    every_fold = validation.every_fold(sample) if settings.max_size else ()
    folds = [fold for fold in every_fold if len(fold.test) and has_both_labels(sample, fold.train)]
    others = {name: relabelled(sample, *own) for name, own in crisis_lists.items()}

    lines, robustness, latest, newest = [], [], [], sample.panel.newest
    for indicator in scored:  # one at a time, since a bank panel's rows are large
        own = IndicatorRows.of(sample, indicator.name)
        assert own is not None
        lines.append(
            {"indicator": indicator.name}
            | asdict(indicator)
            | {"sign": own.sign, "sign_declared": bool(indicator.sign)}
            | tests.lines(sample, own.rows, {own.name: own.score})[0]
            | own.counts
            | own.usefulness(preference, refits)
            | combinations.indicator_logit(own, settings.clip)
        )
        under_others = own.under_other_lists(others, preference, refits)
        robustness.append(own.around_split(split, tests) | under_others)
        latest.append(own.latest_signals(preference, newest))
        advance((0.5 if settings.max_size else 1) / len(scored))
    table = pd.DataFrame(lines).drop(columns="name")
    order = np.lexsort((-table["auc"].round(12), table["events"] < FEW_EVENTS))
    table = table.iloc[order].reset_index(drop=True)
    stability = pd.DataFrame(robustness[place] for place in order).astype({"stable": "boolean"})
    keys = table[["indicator", "title", "sign", "auc"]]
    signs = dict(zip(table["indicator"], table["sign"], strict=True))
    distances = by_distance(sample, signs, sorted(settings.distances or _DISTANCES[frequency]))

    combined = None
    if settings.max_size:
        benchmark = str(settings.forced[0]) if settings.forced else feature_set.indicator
        rivals = replace(sample, feature_set=replace(sample.feature_set, indicator=benchmark))
        search = CombinationSearch(rivals, pool, settings, seed)
        if not (
            combined := combinations.searched(
                search, folds, tests, lambda share: advance(share / 2)
            )
        ):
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
        distances=keys.join(distances),
        stability=keys.join(stability),
        now=pd.concat([latest[place] for place in order], ignore_index=True),
        combined=combined,
        notes=notes,
    )


def _pool(indicators: Sequence[Indicator], settings: Screen) -> list[Indicator]:
    """Those that are neither forced nor excluded."""
    forced, excluded = set(map(str, settings.forced)), set(map(str, settings.excluded))
    known = {name for indicator in indicators for name in (indicator.name, indicator.series)}
    if unknown := sorted(excluded - known):
        raise EwnnError(
            f"screen.excluded: {unknown[0]} is not being screened. {suggest(unknown[0], known)}"
        )
    return [i for i in indicators if i.name not in forced | excluded and i.series not in excluded]
