"""What a search found: the best combinations, their test out of sample, and today's signals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.buffer.screening.combinations import (
    JOINER,
    Combination,
    CombinationSearch,
    RankedCombinations,
)
from ewnn.buffer.screening.indicators import complete_rows, events_in, values_of
from ewnn.buffer.screening.signals import AUC_COLUMNS, P_VALUES, AucTests
from ewnn.data.sample import Floats, latest_cells
from ewnn.evaluation import Scoring
from ewnn.evaluation.evaluator import as_columns, performance
from ewnn.evaluation.metrics import Confusion
from ewnn.evaluation.verdict import TITLES, baseline_title
from ewnn.runs.baselines import beside_baselines
from ewnn.validation import Fold

_SCORE_COLUMNS = [
    *("score", *AUC_COLUMNS, "difference", *P_VALUES),
    *("average_precision", "average_precision_low", "average_precision_high"),
    *("relative_usefulness", "relative_usefulness_low", "relative_usefulness_high"),
    *("average_precision_p_value", "usefulness_p_value"),
]


class OutOfSample(NamedTuple):
    """The performance of the folds' winners."""

    predictions: pd.DataFrame
    choices: pd.DataFrame  # each fold's winner
    scores: pd.DataFrame  # the winner, then baselines on the same rows
    summary: dict[str, Any]  # the same, under the names that a run's metrics.json has


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What the search over combinations found."""

    ranked: RankedCombinations
    winner: Combination
    best: pd.DataFrame
    out_of_sample: OutOfSample | None
    now: pd.DataFrame | None

    @property
    def events(self) -> int:
        """Those that the common rows warn of."""
        return len(events_in(self.winner.sample, self.ranked.rows))

    @property
    def combinations(self) -> pd.DataFrame:
        """A line for each combination."""
        every = pd.Series(self.ranked.combinations)
        table = pd.DataFrame({"indicators": every.map(JOINER.join), "size": every.map(len)})
        return table.assign(logit_auc_in_sample=self.ranked.aucs)


def searched(
    search: CombinationSearch, folds: Sequence[Fold], tests: AucTests, done: Callable[[float], None]
) -> SearchResult | None:
    """Search on all rows, and again in each fold. None where no combination can be fitted."""
    sample = search.sample
    if (ranked := search.rank(np.flatnonzero(sample.labelled))) is None:
        return None
    best, rows, ratios = search.shortlist(ranked), ranked.rows, search.settings.cost_ratios
    signals = {fit.title: fit.signals(values_of(sample, rows, fit.names), ratios) for fit in best}
    scores = {title: own["probability"] for title, own in signals.items()}
    table = pd.DataFrame(
        {"indicators": title}
        | line
        | {key: line.get(key, np.nan) for key in P_VALUES}  # of having the same AUC as the first
        | {key: value for key, value in own.items() if key.startswith("threshold")}
        | _rates(sample.label[rows], own, ratios)
        for (title, own), line in zip(
            signals.items(), tests.lines(sample, rows, scores), strict=True
        )
    ).rename(columns={"auc": "auc_in_sample"})
    tested = _out_of_sample(search, folds, tests.scoring, done)
    return SearchResult(ranked, best[0], table, tested, _latest(search, ranked, best))


def _rates(label: Floats, signals: Any, cost_ratios: Iterable[float]) -> dict[str, float]:
    """The false-alarm and hit rates of the columns that `Combination.signals` gave."""
    line = {}
    for ratio in cost_ratios:
        counts = Confusion.of(label, np.asarray(signals[f"signal_{ratio:g}to1"]))
        line[f"false_alarm_rate_{ratio:g}to1"] = counts.false_alarm_rate
        line[f"hit_rate_{ratio:g}to1"] = 1 - counts.missed_rate
    return line


def _latest(
    search: CombinationSearch, ranked: RankedCombinations, best: Sequence[Combination]
) -> pd.DataFrame | None:
    """The probabilities from the best combination whose series have not ended; riskiest first."""
    panel, newest = search.sample.panel, search.sample.panel.newest
    names = (*map(str, search.settings.forced), *ranked.candidates)
    present = {name: ~np.isnan(panel.series[name]) for name in names}
    alive = {name for name in names if len(latest_cells(panel, present[name], newest)[0])}
    order = [*(fit.names for fit in best), *ranked.combinations]
    if (chosen := next(filter(alive.issuperset, order), None)) is None:
        return None
    entity, column = latest_cells(panel, np.all([present[n] for n in chosen], axis=0), newest)
    if not len(entity):
        return None
    fit = search.fit(ranked.rows, chosen)
    values = np.column_stack([panel.series[name][entity, column] for name in chosen])
    signals = fit.signals(values, search.settings.cost_ratios)
    table = panel.keys(entity, column).assign(**signals, indicators=fit.title)
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


def _out_of_sample(
    search: CombinationSearch,
    folds: Sequence[Fold],
    scoring: Scoring,
    done: Callable[[float], None],
) -> OutOfSample | None:
    """Preselection, search, scaling, fit and thresholds from each fold's training rows alone.

    None where the rows so predicted lack an event, or anything else.
    """
    sample, ratios, preference = search.sample, search.settings.cost_ratios, scoring.preference
    parts, choices, predicted = [], [], []
    for fold in folds:
        fit = search.winner(fold.train)
        done(1 / len(folds))
        choices.append({"fold": fold.name, "indicators": fit.title if fit else ""})
        if fit is None or not len(rows := complete_rows(sample, fold.test, fit.names)):
            continue
        columns = fit.signals(values_of(sample, rows, fit.names), ratios)
        columns["signal"] = columns["probability"] >= preference.best_threshold(fit.curve)
        keys = sample.keys(rows).set_axis(rows)
        parts.append(keys.assign(fold=fold.name, label=sample.label[rows], **columns))
        predicted.append(Fold(fold.name, fold.train, rows))
    if not parts or (table := pd.concat(parts).sort_index())["label"].nunique() < 2:
        return None
    predictions, _ = beside_baselines(table, sample, predicted, scoring)
    summary, *_ = performance(predictions, scoring, preference, search.seed)
    leads = {
        n if n in TITLES else baseline_title(n): own for n, own in summary["baselines"].items()
    }
    lines = [
        as_columns(own) | {"score": name} for name, own in ({"winner": summary} | leads).items()
    ]
    summary |= {"auc_low": lines[0]["auc_low"], "auc_high": lines[0]["auc_high"]}
    summary |= {"baselines": leads, "events": summary["events"]["count"]}
    summary |= _rates(predictions.scored["label"].to_numpy(), predictions.scored, ratios)
    if not leads and summary["auc_interval"] is not None:
        summary["verdict"] = ""
    scores = pd.DataFrame(lines, columns=_SCORE_COLUMNS)
    return OutOfSample(table.astype({"label": "Int8"}), pd.DataFrame(choices), scores, summary)
