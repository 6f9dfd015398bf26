"""A run, which validates a model and fits it on everything, and the scoring of new data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.labels import Status
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Sample
from ewnn.data.standing import newest_reached
from ewnn.errors import listing
from ewnn.evaluation import Scoring
from ewnn.evaluation.evaluator import COLUMNS
from ewnn.models import Model, Runtime
from ewnn.models.base import in_parts
from ewnn.report.blocks import Page
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.runs import suitability
from ewnn.runs.backtest import backtest
from ewnn.runs.credentials import credentials, foresight
from ewnn.runs.fan_outlook import FanOutlook
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.monitoring import Monitoring, drift
from ewnn.runs.outlook import Outlook
from ewnn.runs.storage import FORMAT_VERSION, save_model, save_paths
from ewnn.runs.tuning import Search
from ewnn.runs.what_if import Scenario
from ewnn.tables.writing import write_csv, write_json
from ewnn.targets import EVENT, Backtest, Quantiles, Target
from ewnn.validation import Sequential, Validation

RECENT_YEARS = 5  # that every entity's history covers at least
_FEW_ROWS = 50_000  # of which `predict` scores all
_OUTLOOKS = {EVENT.name: Outlook, Quantiles.name: FanOutlook}


@dataclass(frozen=True, eq=False, repr=False)
class Scored(Result):
    """A final fit with the data that it scores."""

    forecaster: Forecaster
    sample: Sample
    reporting: Reporting = field(default_factory=Reporting, kw_only=True)

    @cached_property
    def outlook(self) -> Outlook:
        """The final fit's view of the newest period."""
        return _OUTLOOKS[self.forecaster.target.name](self.forecaster, self.sample)

    @property
    def fan(self) -> pd.DataFrame | None:
        return getattr(self.outlook, "fan", None)

    @property
    def latest(self) -> pd.DataFrame:
        return self.outlook.latest

    @property
    def unscored(self) -> pd.DataFrame:
        return self.outlook.unscored

    @property
    def departed(self) -> pd.DataFrame:
        return self.sample.standing.departed

    @property
    def notes(self) -> list[str]:
        """What the reader should know of the data. A simulation's notes are in its warning."""
        source = self.sample.panel.source
        return [] if source.simulated else [*source.notes]

    @cached_property
    def unusual(self) -> pd.DataFrame:
        """The newest inputs that lie far outside the training range."""
        return self.outlook.unusual(self.outlook.rows)


@dataclass(frozen=True, eq=False, repr=False)
class ScoredData(Scored):
    """A fitted model's probabilities for some data. `predict` gives it.

    Attributes
    ----------
    latest : DataFrame
        Each open entity's newest probability and its status, riskiest first.
    predictions : DataFrame
        The probability of every row that was scored, and the label of those since the fit.
    departed : DataFrame
        The entities that have had their event or left within the last year.
    monitoring : DataFrame
        For each period since the fit, the events that its list expected and those that came.
    drift : DataFrame
        Each feature's population stability index: the newest rows against the training rows.
    unscored : DataFrame
        The entities without a current probability, each with the reason.
    what_if : DataFrame or None
        Each entity's newest probability and signal, as reported and under the what-if.
    warnings : list of str
        What must stand above any of these figures.
    """

    scenario: Scenario | None = None

    command = "predict"
    shown = ("what_if", "latest")

    @property
    def what_if(self) -> pd.DataFrame | None:
        return self.scenario.table if self.scenario else None

    @cached_property
    def curves(self) -> Floats | None:
        """Every row's term structure, if it ends in the row's probability: one pass gives both."""
        sample, rows = self.sample, np.arange(len(self.sample))
        if sample.horizon.first > 1 or self.forecaster.term_structure(sample, rows[:1]) is None:
            return None
        parts = (self.forecaster.term_structure(sample, part) for part in in_parts(rows))
        return np.vstack([*map(np.asarray, parts)])

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The content of predictions.csv. Rows that the fit may have learned from get no label."""
        rows, threshold = np.arange(len(self.sample)), self.forecaster.threshold
        if self.curves is None:
            probability = self.forecaster.fit.predict_rows(self.sample, rows)
        else:
            probability = self.curves[:, -1]
        label = np.where(
            self.sample.period >= self.forecaster.unseen_from, self.sample.label, np.nan
        )
        table = self.sample.keys(rows).assign(fold="final", label=label, probability=probability)
        table = table.assign(threshold=threshold, signal=(probability >= threshold).astype(np.int8))
        return table.filter([*COLUMNS, "name"])

    @cached_property
    def record(self) -> Monitoring:
        """How the predictions since the fit have fared."""
        return Monitoring(self.forecaster, self.sample, self.predictions["probability"].to_numpy())

    @property
    def monitoring(self) -> pd.DataFrame:
        return self.record.table

    @cached_property
    def drift(self) -> pd.DataFrame:
        return drift(self.forecaster, self.sample)

    @cached_property
    def unusual(self) -> pd.DataFrame:
        """Inputs far outside the training range. In a what-if only the newest rows matter."""
        sample, rows = self.sample, self.outlook.rows
        if not self.scenario:  # the extremes of past events cast no doubt on the data's units
            calm = sample.labelled | (sample.status == Status.UNRESOLVED)
            rows = np.union1d(rows, np.flatnonzero(calm))
        parts = np.array_split(rows, 1 + len(rows) // 50_000)
        return pd.concat(map(self.outlook.unusual, parts), ignore_index=True)

    @cached_property
    def warnings(self) -> list[str]:
        forecaster, sample = self.forecaster, self.sample
        warnings = sample.panel.source.warnings
        if forecaster.simulated and not sample.panel.source.simulated:
            warnings.append(
                "SIMULATED DATA: the model learned from a simulation, not from history."
            )
        if forecaster.optimistic:
            warnings.append(optimism([f"in the saved run, {why}" for why in forecaster.optimistic]))
        warnings += suitability.unused_features(forecaster, sample)
        if len(self.unusual):
            names = self.unusual["feature"].unique()
            features = listing((forecaster.feature_set[name].title for name in names), 3)
            rows = len(self.unusual.drop_duplicates(["entity", "period"]))
            warnings.append(
                f"{rows:,} rows have inputs far outside the training range ({features}). Check "
                "their units; unusual_inputs.csv lists them."
            )
        return [*warnings, *self.scenario.cautions] if self.scenario else warnings

    def write(self, folder: Path, reporting: Reporting) -> Page:
        write_csv(self.predictions, folder / "predictions.csv")
        return super().write(folder, reporting)


@dataclass(frozen=True, eq=False, repr=False)
class ScoredFans(ScoredData):
    """What `predict` gives for a model of quantiles.

    Attributes
    ----------
    fan : DataFrame
        Each open entity's levels at each step ahead.
    predictions : DataFrame
        The same for every row that was scored, with the `actual` values of those since the fit.
    monitoring : DataFrame
        For each period since the fit, the pinball loss and the share of outcomes under each level.
    """

    @cached_property
    def predictions(self) -> pd.DataFrame:
        outlook, rows = self.outlook, np.arange(len(self.sample))
        assert isinstance(outlook, FanOutlook)
        precision = self.forecaster.target.precision
        fans: Floats = self.forecaster.fit.forecast(self.sample, rows).astype(precision)
        actual: Floats = outlook.sample.future(rows).astype(precision)
        actual[self.sample.period < self.forecaster.unseen_from] = np.nan
        table = outlook.table_of(rows, fans).drop(columns="name", errors="ignore")
        return table.assign(actual=actual.ravel())

    @cached_property
    def monitoring(self) -> pd.DataFrame:
        assert isinstance(self.outlook, FanOutlook)
        return self.outlook.record(self.predictions)


def optimism(reasons: Sequence[str]) -> str:
    """The warning above figures that had a look at test rows."""
    return f"OPTIMISTIC: {'; '.join(reasons)}. Expect less in real use."


def forecast(
    forecaster: Forecaster,
    raw: Panel,
    start: Any = None,
    end: Any = None,
    *,
    own_population: bool = False,
) -> ScoredData:
    """Score the rows of `raw` from `start` to `end` with the model's own formulas and threshold.

    Of a large panel it scores the recent years and all since the fit, unless `start` is given.
    """
    suitability.check_frequency(forecaster, raw)
    if not own_population:
        suitability.check_population(forecaster, raw)
    frequency, reporting = raw.frequency, raw.reporting()
    if start is None and reporting.sum() > _FEW_ROWS:
        newest = raw.first + newest_reached(raw, reporting) + forecaster.feature_set.lag
        if end is not None:
            newest = min(newest, frequency.bound(end, "sample.end", end=True))
        start = frequency.label(min(forecaster.unseen_from, newest - RECENT_YEARS * frequency))
    sample = forecaster.sample(raw, start, end)
    suitability.check_features(forecaster, sample)
    suitability.check_scale(forecaster, sample)
    kind = ScoredFans if isinstance(forecaster.target, Quantiles) else ScoredData
    return kind(forecaster, sample)


@dataclass(frozen=True, eq=False, repr=False)
class TrainedRun(Scored):
    """A model's performance on test rows, and its fit on all rows. `train` and `tune` give it.

    Attributes
    ----------
    metrics : dict
        The scores, the verdict and the settings, as in metrics.json.
    predictions : DataFrame
        The probability, threshold and signal of every test row.
    latest : DataFrame
        Each entity's newest probability from the final fit, riskiest first.
    fan : DataFrame or None
        With `target="quantiles"`, each entity's levels at each step ahead. `predictions` then has
        the test rows' levels beside what came, and `latest` the last step, the lowest first.
    warnings : list of str
        What must stand above any figure of this run.
    """

    model: Model
    validation: Validation
    scoring: Scoring
    runtime: Runtime
    backtest: Backtest
    evaluation: Any  # the target's own kind
    search: Search | None = None  # what `tune` tried; `model` then has the final fit's settings
    explanation: Result | None = None  # its Decomposition, to be shown in the same report

    command = "train"

    @property
    def predictions(self) -> pd.DataFrame:
        return self.backtest.predictions.to_frame()

    @property
    def test_rows(self) -> dict[str, pd.DataFrame]:
        """What the model and the baselines said of each test row, by the name of its file."""
        return self.backtest.predictions.files()

    @property
    def real_time(self) -> bool:
        """Whether each test row was scored by a fit that knew only the past."""
        return isinstance(self.validation, Sequential) and not self.forecaster.optimistic

    @cached_property
    def metrics(self) -> dict[str, Any]:
        sample, source = self.sample, self.sample.panel.source
        return {
            "format_version": FORMAT_VERSION,
            "target": self.forecaster.target.name,
            "model": self.model.name,
            "data": source.name,
            "horizon": [sample.horizon.first, sample.horizon.last],
            "frequency": sample.panel.frequency.adjective,
            "validation": self.validation.name,
            "simulated": source.simulated,
            "optimistic": bool(self.forecaster.optimistic),
            "warnings": self.warnings,
            **self.evaluation.metrics,
            "fit_seconds": self.backtest.fit_seconds,
            "notes": self.notes,
            "settings": {
                "data": {"title": source.title, "files": source.files},
                "target": self.forecaster.target.settings,
                "features": sample.feature_set.selection,
                "window": sample.window,
                "sample": asdict(sample.rules),
                "seed": self.runtime.seed,
                "model": self.model.settings,
                "tuned": self.search is not None,
                "validation": self.validation.describe(sample),
                "validation_keys": vars(self.validation),
                "validation_optimistic": bool(self.validation.optimistic),
                "evaluation": asdict(self.scoring),
            },
        }

    @property
    def warnings(self) -> list[str]:
        warnings, reasons = self.sample.panel.source.warnings, self.forecaster.optimistic
        return [*warnings, optimism(reasons)] if reasons else warnings

    @property
    def notes(self) -> list[str]:
        """What the reader should know of the data and of the fits."""
        return [*super().notes, *self.backtest.notes, *self.latest_notes]

    @property
    def latest_notes(self) -> list[str]:
        """What must stand beside the latest probabilities."""
        learned = int(self.sample.labelled[self.sample.latest()].sum())
        note = (
            f"{learned:,} of the latest rows have a label and the final fit learned from them, so "
            "their probabilities are optimistic."
        )
        return [note] if learned else []

    @property
    def provenance(self) -> dict[str, Any]:
        files = self.sample.panel.source.files
        return {"command": self.command, "seed": self.runtime.seed, "files": files}

    def write(self, folder: Path, reporting: Reporting) -> Page:
        """Write the predictions, the scores, the model and the report."""
        run = self
        for name, table in self.test_rows.items():
            write_csv(table, folder / f"{name}.csv")
        save_paths(self.forecaster, folder)
        if note := save_model(self.forecaster, folder / "model"):
            run = replace(self, backtest=replace(self.backtest, notes=[*self.backtest.notes, note]))
        write_json(run.metrics, folder / "metrics.json")
        return Result.write(run, folder, reporting)

    def __repr__(self) -> str:
        metrics = self.metrics
        score = self.forecaster.target.headline(metrics)
        title = f"{metrics['model']} under {metrics['validation']}: {score}"
        return "\n".join([*self.warnings, f"{title} on {metrics['n']:,} rows", metrics["verdict"]])


def run_model(
    sample: Sample,
    model: Model,
    validation: Validation,
    scoring: Scoring | None = None,
    runtime: Runtime | None = None,
    source_settings: Mapping[str, Any] | None = None,
    fold_models: Sequence[Model] | None = None,
    target: Target = EVENT,
) -> TrainedRun:
    """Backtest a model on the folds of `validation`, score it, and wrap its final fit."""
    scoring, runtime = scoring or Scoring(), runtime or Runtime()
    folds = target.folds(sample, validation, model)
    tested = backtest(sample, model, folds, scoring, runtime, fold_models, target)
    reasons = [validation.optimistic, foresight(sample)]
    reasons += [own.optimistic for own in (model, *(fold_models or ()))]
    forecaster = Forecaster.of(
        sample,
        tested.final,
        name=model.name,
        threshold=tested.final_threshold,
        source_settings=source_settings or {},
        optimistic=tuple(dict.fromkeys(filter(None, reasons))),
        target=target,
    )
    evaluation = target.evaluate(tested.predictions, scoring, runtime.seed)
    record = credentials(sample, tested, isinstance(validation, Sequential))
    forecaster = replace(forecaster, tested_auc=evaluation.metrics.get("auc"), credentials=record)
    return TrainedRun(forecaster, sample, model, validation, scoring, runtime, tested, evaluation)
