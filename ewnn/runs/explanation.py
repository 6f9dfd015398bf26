"""Decompose a run's out-of-sample predictions."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.errors import EwnnError, check_choice
from ewnn.evaluation.evaluator import around_events, path_around_events, path_span
from ewnn.explain.drivers import drivers_of, reference_window
from ewnn.explain.shapley import Design, by_shap, players_of, refit_shapley
from ewnn.models import Runtime
from ewnn.report.result import Result
from ewnn.runs.comparison import against_logit
from ewnn.runs.resuming import KeptFolds
from ewnn.runs.run import TrainedRun
from ewnn.settings import Flag, Settings, Whole


@dataclass(frozen=True, kw_only=True)
class Explaining(Settings):
    """The `explain.*` settings."""

    refit: Flag = True
    players: Any = None
    exact_up_to: Annotated[int, Whole(1, 12)] = 8
    permutations: Annotated[int, Whole(4, 1000)] = 16
    max_rows: Annotated[int, Whole()] = 2000
    against_logit: Flag = False
    section = "explain"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.against_logit and not self.refit:
            raise EwnnError("explain.against_logit=true needs the refits. Set explain.refit=true.")

    def design(self, feature_set: FeatureSet, seed: int) -> Design:
        """The subsets of features to refit on."""
        count = len(players_of(feature_set, self.players))
        if count <= self.exact_up_to:
            return Design.exact(count)
        return Design.sampled(count, self.permutations, np.random.default_rng(seed))


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """How much each feature contributes. `shapley` gives it.

    Attributes
    ----------
    shap, shap_lags : DataFrame
        The test rows' probabilities, split by feature and by lag without fitting again.
    shapley : DataFrame or None
        The same probabilities, split by fitting again on subsets of the features.
    shapley_errors : DataFrame or None
        Its standard errors, where the subsets were sampled.
    shapley_auc, subsets : DataFrame or None
        Each feature's share of the AUC, and the AUC of each subset.
    shapley_path : DataFrame
        The mean contributions in the periods around events.
    """

    run: TrainedRun
    shap: pd.DataFrame
    shap_lags: pd.DataFrame
    shapley_path: pd.DataFrame
    shapley: pd.DataFrame | None = None
    shapley_errors: pd.DataFrame | None = None
    shapley_auc: pd.DataFrame | None = None
    subsets: pd.DataFrame | None = None

    command = "explain"
    shown = ("shapley_auc", "shap")

    def to_shap(self, table: str = "shap") -> Any:
        """A `shap.Explanation` of the table shap, shap_lags or shapley, for shap's own plots.

        Its data are each feature's newest value; a lag or a group of features has none.
        """
        import shap

        check_choice("table", table, ("shap", "shap_lags", "shapley"))
        if (frame := getattr(self, table)) is None:
            raise EwnnError("The table shapley needs the refits. Call shapley with refit=True.")
        sample, rows = self.run.sample, self.run.backtest.rows[frame.index]
        values = frame.drop(columns=["entity", "period", "base", "probability"])
        newest = pd.DataFrame(sample.windows(rows, 1)[:, 0], columns=sample.feature_set.names)
        return shap.Explanation(
            values.to_numpy(float, copy=True),
            base_values=frame["base"].to_numpy(float, copy=True),
            data=newest.reindex(columns=values.columns).to_numpy(float, copy=True),
            feature_names=[*values],
        )


def explain_run(
    run: TrainedRun, settings: Explaining, runtime: Runtime | None = None
) -> Decomposition:
    """Decompose the run's test rows through shap and, unless `settings` say not, by refitting."""
    sample, tested = run.sample, run.backtest
    predictions = tested.predictions
    keys = predictions.to_frame()[["entity", "period"]]
    by_feature, by_lag = _without_refitting(run, settings.max_rows)
    shap, shap_lags = (keys.join(table, how="inner") for table in (by_feature, by_lag))
    if not settings.refit:
        path = path_around_events(predictions, by_feature.reindex(keys.index))
        return Decomposition(run, shap, shap_lags, path)

    # Predictions are sorted by entity and period; refits come fold by fold.
    line = np.searchsorted(tested.rows, np.concatenate([fold.test for fold in tested.folds]))
    tables = refit_shapley(
        sample,
        KeptFolds(run.model, sample, runtime or run.runtime, ".predictions").results,
        tested.folds,
        predictions.table["probability"].to_numpy()[line],
        players_of(sample.feature_set, settings.players),
        settings.design(sample.feature_set, run.runtime.seed),
        partial(against_logit, run) if settings.against_logit else None,
    )
    path = path_around_events(predictions, tables["shapley"].set_axis(line).sort_index())
    for name in tables.keys() & {"shapley", "shapley_errors"}:
        tables[name] = keys.join(tables[name].set_axis(line))
    return Decomposition(run, shap, shap_lags, path, **tables)


def _without_refitting(run: TrainedRun, max_rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each fold's fit explains its own test rows; of too many, those near events go first."""
    sample, tested = run.sample, run.backtest
    priority = np.random.default_rng(run.runtime.seed).random(len(tested.rows))
    near = around_events(tested.predictions, *path_span(tested.predictions))["row"].unique()
    priority[near[np.argsort(priority[near])[: max_rows // 2]]] = -1
    chosen = np.sort(np.argsort(priority, kind="stable")[:max_rows])
    parts, names = [], sample.feature_set.names
    for fold, fit in zip(tested.folds, tested.fits, strict=True):
        if len(lines := chosen[np.isin(tested.rows[chosen], fold.test)]):
            windows = sample.windows(tested.rows[lines])
            reference = reference_window(sample, fold.train)
            futures = fit.futures(sample, tested.rows[lines])
            parts.append(drivers_of(fit, windows, reference, names, by_shap, lines, futures))
    return pd.concat(own.by_feature for own in parts), pd.concat(own.by_lag for own in parts)
