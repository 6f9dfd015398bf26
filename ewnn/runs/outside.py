"""Predictions that were made elsewhere, scored as a run on ewnn's rows and folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, listing
from ewnn.evaluation import Scoring
from ewnn.models import Fit, Model, Runtime
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.runs.backtest import backtest
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import TrainedRun
from ewnn.tables import find_column, parse_numbers, parse_periods, read_table
from ewnn.tables.values.cells import mapped
from ewnn.tables.writing import write_csv, write_json
from ewnn.targets import EVENT
from ewnn.validation import Fold, Validation

_TITLE = "The probabilities"
_INDEXED = "Give a Series indexed like the X of ewnn.arrays, from the same arguments."
_NO_MODEL = (
    "These predictions were made outside ewnn, so there is no model to score other rows or to "
    "explain. To have one, give your model to ewnn.train."
)


@dataclass(frozen=True, eq=False, repr=False)
class EvaluatedRun(TrainedRun):
    """The scores of predictions from elsewhere. `evaluate` gives it, and `compare` takes it.

    It holds no model, so it has no `latest`, and `predict` and `shapley` refuse it.

    Attributes
    ----------
    metrics : dict
        The scores, the baselines', the tests and the verdict, as in metrics.json.
    predictions : DataFrame
        The probability, threshold and signal of every test row.
    warnings : list of str
        What must stand above any figure of this run.
    """

    command = "evaluate"

    @property
    def latest(self) -> pd.DataFrame:
        raise EwnnError(_NO_MODEL)

    @property
    def latest_notes(self) -> list[str]:
        return []

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, unvouched([self.model.name])]

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return super().metrics | {"outside": True}

    def write(self, folder: Path, reporting: Reporting) -> Page:
        """Write the predictions, the scores and the report."""
        for name, table in self.test_rows.items():
            write_csv(table, folder / f"{name}.csv")
        write_json(self.metrics, folder / "metrics.json")
        return Result.write(self, folder, reporting)


def unvouched(names: Sequence[str]) -> str:
    """The warning above the scores of predictions from elsewhere."""
    return (
        f"MADE OUTSIDE EWNN: {listing(names)}. ewnn cannot vouch for how these predictions were "
        "made. The scores hold only if each came from its fold's training rows alone."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Given(Fit):
    sample: Sample
    probability: Floats  # of each of its rows; NaN where none was given

    def _members(self, windows: Floats) -> Floats:
        raise EwnnError(_NO_MODEL)

    def members_at(self, sample: Sample, rows: Rows) -> Floats:
        if sample is not self.sample or np.isnan(self.probability[rows]).any():
            raise EwnnError(_NO_MODEL)
        return self.probability[None, rows]


@dataclass(frozen=True, kw_only=True)
class _Outside(Model):
    title: str
    given: _Given = field(repr=False)

    @property
    def name(self) -> str:
        return self.title

    @property
    def settings(self) -> dict[str, Any]:
        return {}

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        return iter([self.given] * len(folds))


def evaluate_outside(
    probabilities: Any,
    name: str,
    sample: Sample,
    validation: Validation,
    scoring: Scoring,
    runtime: Runtime,
) -> EvaluatedRun:
    """Score the test rows' probabilities beside baselines that are fitted on the same folds."""
    if scoring.by_fold or scoring.rule() not in ("bayes", "fixed"):
        raise EwnnError(
            "Fitted thresholds and evaluation.by_fold need predictions for each fold's training "
            "rows, which only ewnn.train has. Set evaluation.threshold to bayes or a probability."
        )
    probability = _by_row(probabilities, sample)
    model = _Outside(title=name, given=_Given(sample=sample, probability=probability))
    folds, known = EVENT.folds(sample, validation, model), ~np.isnan(probability)
    tested = np.sort(np.concatenate([fold.test for fold in folds]))
    if len(missing := tested[sample.labelled[tested] & ~known[tested]]):
        raise EwnnError(
            f"{_TITLE} lack {len(missing):,} test rows of validation={validation.name}: "
            f"{_named(_keys(sample)[missing])}. {_INDEXED}"
        )
    folds = [replace(fold, test=fold.test[known[fold.test]]) for fold in folds]
    run = backtest(sample, model, [fold for fold in folds if len(fold.test)], scoring, runtime)
    if idle := int(known.sum() - known[tested].sum()):
        note = f"{idle:,} of the given rows are no test rows of any fold, and were not scored."
        run = replace(run, notes=[note, *run.notes])
    forecaster = Forecaster.of(
        sample,
        run.final,
        name=name,
        threshold=run.final_threshold,
        source_settings={},
        optimistic=tuple(filter(None, [validation.optimistic])),
    )
    evaluation = EVENT.evaluate(run.predictions, scoring, runtime.seed)
    return EvaluatedRun(forecaster, sample, model, validation, scoring, runtime, run, evaluation)


def _keys(sample: Sample) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(sample.keys(np.arange(len(sample)))[["entity", "period"]])


def _named(keys: pd.Index) -> str:
    return listing((f"{entity} in {period}" for entity, period in keys), 3)


def _by_row(probabilities: Any, sample: Sample) -> Floats:
    """The probability of each of the sample's rows, or NaN."""
    keys = _keys(sample)
    given = _as_series(probabilities, keys[sample.labelled], sample)
    if (twice := given.index.duplicated()).any():
        raise EwnnError(f"{_TITLE} hold some rows twice: {_named(given.index[twice])}. Keep one.")
    if len(unknown := given.index[keys.get_indexer(given.index) < 0]):
        raise EwnnError(
            f"{_TITLE} hold {len(unknown):,} rows that the sample lacks: {_named(unknown)}. "
            f"{_INDEXED}"
        )
    if len(beyond := given[(given < 0) | (given > 1)]):
        raise EwnnError(
            f"{_TITLE} must lie from 0 to 1, unlike {beyond.iloc[0]:g} of "
            f"{_named(beyond.index[:1])}. Turn log-odds or percentages into probabilities."
        )
    return given.reindex(keys).to_numpy()


def _as_series(given: Any, scored: pd.MultiIndex, sample: Sample) -> pd.Series:
    """Indexed as the sample spells its entities and periods."""
    if isinstance(given, np.ndarray | list | tuple):
        given = np.asarray(given)
        if given.shape not in ((len(scored),), (len(scored), 2)):
            raise EwnnError(
                f"{_TITLE} have the shape {given.shape}, but X has {len(scored):,} rows. {_INDEXED}"
            )
        given = pd.Series(given[:, 1] if given.ndim == 2 else given, scored)
    if isinstance(given, pd.Series):
        if given.index.nlevels != 2:
            raise EwnnError(f"{_TITLE} are not indexed by entity and period. {_INDEXED}")
        names = given.index.names if {*given.index.names} == {*scored.names} else scored.names
        given = given.rename_axis(names).rename("probability").reset_index()
    table = read_table(given, title=_TITLE)
    entity, period, value = (
        table[find_column(table, name, "entity, period and probability are needed", _TITLE)]
        for name in ("entity", "period", "probability")
    )
    frequency = sample.panel.frequency
    periods = frequency.labels(parse_periods(period, _TITLE, frequency=frequency)[1])
    index = pd.MultiIndex.from_arrays([mapped(entity, str), periods])
    return pd.Series(parse_numbers(value, _TITLE), index)
