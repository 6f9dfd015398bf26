"""What a search found: the best combinations, their test out of sample, and today's signals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.current import cell_keys, newest_column
from ewnn.buffer.screening.combinations import (
    Combination,
    CombinationSearch,
    RankedCombinations,
    coefficient_table,
    complete_rows,
    values_of,
)
from ewnn.buffer.screening.signals import AUC_COLUMNS, P_VALUES, AucTests, events_in
from ewnn.data.sample import Floats, Rows, Sample, latest_cells
from ewnn.evaluation.evaluator import MODEL, Scoreboard, Signals, as_columns
from ewnn.evaluation.jackknife import Clusters
from ewnn.evaluation.metrics import Confusion
from ewnn.evaluation.verdict import CALENDAR, SIGNED_SUM, baseline_title, verdict
from ewnn.runs.baselines import Baselines, fit_baselines
from ewnn.validation import Fold
from ewnn.validation.folds import has_both_labels

WINNER = "winner"
_SCORE_COLUMNS = [
    *("score", *AUC_COLUMNS, "difference", *P_VALUES),
    *(
        name + end
        for name in ("average_precision", "relative_usefulness")
        for end in ("", "_low", "_high")
    ),
    *("average_precision_p_value", "usefulness_p_value"),
]


def ratio_name(cost_ratio: float) -> str:
    """A cost ratio as it stands in the names of columns.

    >>> ratio_name(2.0)
    '2to1'
    """
    return f"{cost_ratio:g}to1"


@dataclass(frozen=True)
class CostRatios:
    """The costs of a missed row against a false alarm. Each gives a fit its own threshold."""

    ratios: Sequence[float]

    def signals(self, fit: Combination, probability: Floats) -> dict[str, Any]:
        """The probability, with a threshold and a signal for each ratio."""
        columns: dict[str, Any] = {"probability": probability}
        for ratio in self.ratios:
            threshold = fit.threshold(ratio)
            columns[f"threshold_{ratio_name(ratio)}"] = float(np.clip(threshold, 0, 1))
            columns[f"signal_{ratio_name(ratio)}"] = probability >= threshold
        return columns

    def rates(self, label: Floats, signals: Any) -> dict[str, float]:
        """The false-alarm and hit rates of the columns that `signals` gave."""
        line = {}
        for name in map(ratio_name, self.ratios):
            counts = Confusion.of(label, np.asarray(signals[f"signal_{name}"]))
            line[f"false_alarm_rate_{name}"] = counts.false_alarm_rate
            line[f"hit_rate_{name}"] = 1 - counts.missed_rate
        return line


def best_table(
    sample: Sample, rows: Rows, fits: Sequence[Combination], costs: CostRatios, tests: AucTests
) -> pd.DataFrame:
    """In sample. The p-values are those of having the same AUC as the first."""
    scores = {fit.title: fit.probability(values_of(sample, rows, fit.names)) for fit in fits}
    lines = []
    for fit, line in zip(fits, tests.lines(sample, rows, scores), strict=True):
        signals = costs.signals(fit, scores[fit.title])
        lines.append(
            {"indicators": fit.title}
            | line
            | {key: line.get(key, np.nan) for key in P_VALUES}
            | {key: value for key, value in signals.items() if key.startswith("threshold")}
            | costs.rates(sample.label[rows], signals)
        )
    return pd.DataFrame(lines).rename(columns={"auc": "auc_in_sample"})


def latest_probabilities(
    sample: Sample,
    search: CombinationSearch,
    ranked: RankedCombinations,
    best: Sequence[Combination],
    costs: CostRatios,
) -> pd.DataFrame | None:
    """From the best combination whose series have not ended; riskiest first."""
    panel, newest = sample.panel, newest_column(sample.panel)
    names = (*search.forced, *ranked.candidates)
    present = {name: ~np.isnan(panel.series[name]) for name in names}
    alive = {name for name in names if len(latest_cells(panel, present[name], newest)[0])}
    order = [*(fit.names for fit in best), *ranked.combinations]
    chosen = next((members for members in order if alive.issuperset(members)), None)
    if chosen is None:
        return None
    entity, column = latest_cells(panel, np.all([present[n] for n in chosen], axis=0), newest)
    if not len(entity):
        return None
    fit = search.fit(sample, ranked.rows, chosen)
    values = np.column_stack([panel.series[name][entity, column] for name in chosen])
    table = cell_keys(panel, entity, column).assign(
        **costs.signals(fit, fit.probability(values)), indicators=fit.title
    )
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


@dataclass(frozen=True, eq=False)
class OutOfSample:
    """The performance of the folds' winners."""

    predictions: pd.DataFrame
    choices: pd.DataFrame  # each fold's winner
    scores: pd.DataFrame  # the winner, then baselines on the same rows
    summary: dict[str, Any]

    @property
    def tally(self) -> pd.DataFrame:
        """Each combination that was chosen, with its count of folds."""
        return self.choices["indicators"].replace("", "none").value_counts().reset_index()


def out_of_sample(
    sample: Sample,
    search: CombinationSearch,
    folds: Iterable[Fold],
    benchmark: str | None,
    costs: CostRatios,
    tests: AucTests,
    fold_done: Callable[[], None],
) -> OutOfSample | None:
    """Preselection, search, scaling, fit and thresholds from each fold's training rows alone.

    None where the rows so predicted lack an event, or anything else.
    """
    parts, choices, predicted = [], [], []
    for fold in folds:
        fit = search.winner(sample, fold.train)
        fold_done()
        choices.append({"fold": fold.name, "indicators": fit.title if fit else ""})
        if fit is None or not len(rows := complete_rows(sample, fold.test, fit.names)):
            continue
        probability = fit.probability(values_of(sample, rows, fit.names))
        part = sample.keys(rows).assign(fold=fold.name, label=sample.label[rows])
        part = part.assign(**costs.signals(fit, probability)).set_axis(rows)
        threshold = tests.scoring.preference.best_threshold(fit.curve)
        parts.append(part.assign(signal=probability >= threshold))
        predicted.append(replace(fold, test=rows))
    table = pd.concat(parts).sort_index() if parts else pd.DataFrame({"label": []})
    if not has_both_labels(sample, table.index.to_numpy(dtype=np.int64)):
        return None
    rivals = replace(sample, feature_set=replace(sample.feature_set, indicator=benchmark))
    baselines = fit_baselines(rivals, predicted, tests.scoring, logit=None)
    scores, summary = _performance(sample, table, baselines, tests)
    scored = table[table["label"].notna()]
    summary |= costs.rates(scored["label"].to_numpy(), scored)
    return OutOfSample(table.astype({"label": "Int8"}), pd.DataFrame(choices), scores, summary)


def _performance(
    sample: Sample, table: pd.DataFrame, baselines: Baselines, tests: AucTests
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of scores, and the same under the names that a run's metrics.json has."""
    scored, scoring = table["label"].notna().to_numpy(), tests.scoring
    rows, fold = table.index.to_numpy()[scored], pd.factorize(table["fold"])[0][scored]
    scores, raised = (
        {str(name): column.to_numpy()[scored] for name, column in [(MODEL, own), *others.items()]}
        for own, others in (
            (table["probability"], baselines.scores),
            (table["signal"], baselines.signals),
        )
    )
    signals = {name: Signals(signal, scoring.preference) for name, signal in raised.items()}
    label, events = sample.label[rows], sample.panel.events.iloc[events_in(sample, rows)]
    board = Scoreboard(label, scores, Clusters.at(sample, rows), scoring, tests.seed, signals)
    own, leads = board.scores(MODEL), board.baselines(fold, baselines.titles)
    summary = {"n": len(rows), "positives": int(label.sum()), "events": len(events)}
    summary |= {"event_periods": events["start"].nunique(), "baselines": leads} | own
    named = {n if n in (CALENDAR, SIGNED_SUM) else baseline_title(n): leads[n] for n in leads}
    lines = [as_columns(line) | {"score": name} for name, line in ({WINNER: own} | named).items()]
    judged = leads or own["auc_interval"] is None
    return pd.DataFrame(lines, columns=_SCORE_COLUMNS), summary | {
        "auc_low": lines[0]["auc_low"],
        "auc_high": lines[0]["auc_high"],
        "verdict": verdict(summary, sample.panel.frequency.unit) if judged else "",
        "baselines": named,
    }


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What the search over combinations found."""

    ranked: RankedCombinations
    events: int  # that the common rows warn of
    best: pd.DataFrame
    coefficients: pd.DataFrame  # of the winner
    shape: float  # its skew, under the scobit link
    out_of_sample: OutOfSample | None
    now: pd.DataFrame | None

    @property
    def contrary_terms(self) -> list[str]:
        """The winner's indicators whose coefficient goes against their declared sign."""
        table = self.coefficients
        return table["term"][table["coefficient"] * table["expected_sign"] < 0].tolist()


def searched(
    sample: Sample,
    search: CombinationSearch,
    folds: Iterable[Fold],
    benchmark: str | None,
    costs: CostRatios,
    tests: AucTests,
    fold_done: Callable[[], None],
) -> SearchResult | None:
    """Search on all rows, and again in each fold. None where no combination can be fitted."""
    if (ranked := search.rank(sample, np.flatnonzero(sample.labelled))) is None:
        return None
    best = search.shortlist(sample, ranked)
    first = search.fit(sample, ranked.rows, best[0].names, clustered=True)
    return SearchResult(
        ranked=ranked,
        events=len(events_in(sample, ranked.rows)),
        best=best_table(sample, ranked.rows, best, costs, tests),
        coefficients=coefficient_table(sample, ranked.rows, first),
        shape=first.estimate.shape,
        out_of_sample=out_of_sample(sample, search, folds, benchmark, costs, tests, fold_done),
        now=latest_probabilities(sample, search, ranked, best, costs),
    )
