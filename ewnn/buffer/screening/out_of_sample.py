"""The search repeated inside each fold, and its winners scored on the rows that they never saw."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.screening.combinations import CombinationSearch, values_of
from ewnn.buffer.screening.signals import IndicatorRows, events_in
from ewnn.buffer.screening.significance import AucTests, auc_columns, p_value_columns
from ewnn.buffer.screening.winner import CostRatios
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.verdict import CALENDAR, baseline_title, verdict
from ewnn.runs.baselines import calendar, own_name
from ewnn.validation import Fold
from ewnn.validation.folds import has_both_labels

WINNER = "winner"
_OWN = " winner"  # its key beside the baselines, one of which a user may have called winner


@dataclass(frozen=True, eq=False)
class OutOfSample:
    """The record of the folds' winners."""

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
    parts, choices, shares_periods = [], [], False
    for fold in folds:
        fit = search.winner(sample, fold.train)
        fold_done()
        choices.append({"fold": fold.name, "indicators": fit.title if fit else ""})
        if fit is None:
            continue
        values = values_of(sample, fold.test, fit.names)
        known = np.flatnonzero(~np.isnan(values).any(axis=1))
        if not len(known):
            continue
        rows = fold.test[known]
        part = sample.keys(rows).assign(fold=fold.name, label=sample.label[rows])
        part = part.assign(**costs.signals(fit, fit.probability(values[known]))).set_axis(rows)
        parts.append(part.assign(**_baselines(sample, fold, known, benchmark)))
        shares_periods |= bool(np.isin(sample.period[rows], sample.period[fold.train]).any())
    table = pd.concat(parts).sort_index() if parts else pd.DataFrame({"label": []})
    scored = table[table["label"].notna()]
    rows = scored.index.to_numpy(dtype=np.int64)
    if not has_both_labels(sample, rows):
        return None

    baselines = {CALENDAR: scored["_calendar"].to_numpy()} if shares_periods else {}
    if benchmark is not None and scored["_benchmark"].notna().all():
        baselines[own_name(benchmark)] = scored["_benchmark"].to_numpy()
    scores, summary = _record(sample, scored, baselines, tests)
    summary |= costs.rates(sample.label[rows], scored)
    predictions = table.drop(columns=["_calendar", "_benchmark"]).astype({"label": "Int8"})
    return OutOfSample(predictions, pd.DataFrame(choices), scores, summary)


def _baselines(sample: Sample, fold: Fold, known: Rows, benchmark: str | None) -> dict[str, Any]:
    score: Any = np.nan
    if benchmark is not None and (learned := IndicatorRows.of(sample, benchmark, fold.train)):
        score = learned.sign * values_of(sample, fold.test[known], [benchmark])[:, 0]
    return {"_calendar": calendar(sample, fold)(fold.test[known]), "_benchmark": score}


def _record(
    sample: Sample, scored: pd.DataFrame, baselines: Mapping[str, Floats], tests: AucTests
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of AUCs, and the same under the names that a run's metrics.json has."""
    rows, fold = scored.index.to_numpy(dtype=np.int64), pd.factorize(scored["fold"])[0]
    ranking = tests.ranking(sample, rows, {_OWN: scored["probability"].to_numpy(), **baselines})
    events = sample.panel.events.iloc[events_in(sample, rows)]
    own = ranking.scores(_OWN)
    leads = {name: ranking.scores(name) | ranking.lead(_OWN, name, fold) for name in baselines}
    summary = {"n": len(rows), "positives": int(scored["label"].sum()), "events": len(events)}
    summary |= {"event_periods": events["start"].nunique(), "baselines": leads} | own
    lines = [{"score": WINNER} | auc_columns(own)]
    titles = {name: name if name == CALENDAR else baseline_title(name) for name in leads}
    for name, lead in leads.items():
        line = {"score": titles[name]} | auc_columns(lead) | {"difference": lead["difference"]}
        lines.append(line | p_value_columns(lead))
    judged = leads or own["auc_interval"] is None
    return pd.DataFrame(lines), summary | {
        "auc_low": lines[0]["auc_low"],
        "auc_high": lines[0]["auc_high"],
        "verdict": verdict(summary, sample.panel.frequency.unit) if judged else "",
        "baselines": {titles[name]: lead for name, lead in leads.items()},
    }
