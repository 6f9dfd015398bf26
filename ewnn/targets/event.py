"""`target=event`: the probability that an event starts, and the threshold at which it signals."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.attrition import why_no_events
from ewnn.data.features import FeatureSet
from ewnn.data.labels import Status
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Sample, build_sample
from ewnn.errors import EwnnError
from ewnn.evaluation import Evaluation, Predictions, Scoring, evaluate
from ewnn.evaluation.metrics import Curve, brier
from ewnn.models import BinaryChoice, Fit, Model, Runtime
from ewnn.targets.base import Backtest, Fitted, Target, TrialMetric
from ewnn.targets.baselines import beside_baselines
from ewnn.validation import Fold, Validation
from ewnn.validation.ranks import auc
from ewnn.validation.splitters import has_both_labels, inner_folds


def _of_labels(measure: Callable[[Floats, Floats], float], direction: str) -> TrialMetric:
    return TrialMetric(lambda sample, rows, score: measure(sample.label[rows], score), direction)


@dataclass(frozen=True, kw_only=True)
class EventOnset(Target):
    """A row's label is 1 if an event starts within its horizon."""

    name = "event"
    needs_events = True
    bounds = (0.0, 1.0)
    trial_metrics: ClassVar = {
        "auc": _of_labels(auc, "maximize"),
        "average_precision": _of_labels(
            lambda *both: Curve.of(*both).average_precision, "maximize"
        ),
        "brier": _of_labels(brier, "minimize"),
    }

    def sample(self, raw: Panel, features: FeatureSet, **keys: Any) -> Sample:
        return build_sample(raw, features, **keys)

    def learned(self, sample: Sample, fit: Fit) -> NDArray[np.bool_]:
        """Hazards need no whole horizon."""
        if fit.term_structure(sample.windows(np.arange(1))) is None:
            return sample.labelled
        begun = (sample.status == Status.UNRESOLVED) & (sample.period < sample.recorded_to)
        return sample.labelled | begun

    def folds(self, sample: Sample, validation: Validation, model: Model) -> list[Fold]:
        model.check(sample)
        if not (sample.label == 1).any():
            raise EwnnError(why_no_events(sample))
        return validation.split(sample, model.events_learned)

    def plan(
        self, sample: Sample, folds: Sequence[Fold], model: Model, scoring: Scoring
    ) -> dict[Fold, list[Fold]]:
        """A flexible model's threshold is fitted on inner folds."""
        if not has_both_labels(sample, np.concatenate([fold.test for fold in folds])):
            raise EwnnError(
                "The test rows hold no event, or no tranquil row, so nothing can be scored. Set an "
                "earlier validation.test_start, or widen the sample."
            )
        if scoring.weighted and sample.weight is None:
            raise EwnnError(
                "evaluation.weighted=true needs sizes. Name their column in data.weight."
            )
        nested = scoring.rule(flexible=model.flexible) == "inner"
        return {fold: inner_folds(sample, fold) if nested else [] for fold in folds}

    def backtest(self, fitted: Fitted, scoring: Scoring) -> Backtest:
        sample, folds, fits = fitted.sample, fitted.folds, fitted.fits
        rule, notes = scoring.rule(flexible=fitted.models[fitted.final].flexible), Counter[str]()
        tuning = {fold.name: _tuning_curve(fitted, fold, scoring, rule, notes) for fold in fits}
        thresholds = {fold: scoring.threshold_from(tuning[fold.name]) for fold in fits}

        def training_auc(fold: Fold) -> float:
            return auc(sample.label[fold.train], fits[fold].predict_rows(sample, fold.train))

        def logit(fold: Fold) -> Fit:
            plain = BinaryChoice(clip=scoring.baseline_clip)
            is_plain = fitted.models[fold] == plain
            return fits[fold] if is_plain else next(plain.fit(sample, [fold], Runtime()))

        table = _table(sample, folds, fitted.forecasts, thresholds)
        predictions, about_baselines = beside_baselines(table, sample, folds, scoring, logit)
        training_aucs = {fold.name: training_auc(fold) for fold in folds if scoring.by_fold}
        return Backtest(
            folds=folds,
            fits=[fits[fold] for fold in folds],
            rows=table.index.to_numpy(),
            predictions=replace(predictions, tuning=tuning, training_auc=training_aucs),
            final=fits[fitted.final],
            final_threshold=thresholds[fitted.final],
            threshold_rule=rule,
            notes=[f"In {n} of {len(fits)} fits: {note}" for note, n in notes.items()]
            + about_baselines,
        )

    def evaluate(self, predictions: Predictions, scoring: Scoring, seed: int) -> Evaluation:
        return evaluate(predictions, scoring, seed)

    def headline(self, metrics: Mapping[str, Any]) -> str:
        return f"AUC {metrics['auc']:.3f}"


EVENT = EventOnset()


def _tuning_curve(
    fitted: Fitted, fold: Fold, scoring: Scoring, rule: str, notes: Counter[str]
) -> Curve:
    """The curve, from a fold's training rows alone, that sets its threshold."""
    sample, inner = fitted.sample, fitted.inner[fold]
    held_out = np.concatenate([fold.train[:0], *(part.test for part in inner)])
    if has_both_labels(sample, held_out):
        seen, score = held_out, np.concatenate([fitted.forecasts[part] for part in inner])
    elif rule in ("inner", "train"):
        seen, score = fold.train, fitted.fits[fold].predict_rows(sample, fold.train)
        if rule == "inner":
            notes["Too few events for inner folds: the training rows set the threshold."] += 1
    else:  # such a threshold depends on the share of pre-event rows at most
        seen, score = fold.train, np.zeros(len(fold.train))
    if has_both_labels(sample, seen):
        weight = sample.size_share if scoring.weighted else None
        return Curve.of(sample.label[seen], score, None if weight is None else weight[seen])
    # A hazard model can be fitted before labels settle.
    if rule != "fixed" and (rule, scoring.theta) != ("bayes", None):
        raise EwnnError(
            f"Fold {fold.name} has no event with a whole horizon behind it, so no "
            "threshold can be fitted. Set evaluation.threshold=bayes without "
            "evaluation.theta, or a later validation.test_start."
        )
    rate = float(fitted.models[fitted.final].events_learned(sample, fold).mean())
    return replace(Curve.of(np.arange(2.0), np.zeros(2)), share=rate)


def _table(
    sample: Sample,
    folds: Sequence[Fold],
    predicted: Mapping[Fold, Floats],
    thresholds: Mapping[Fold, float],
) -> pd.DataFrame:
    """A line for each test row, indexed by its place in the sample."""
    table = pd.concat(
        sample.keys(fold.test)
        .assign(fold=fold.name, label=sample.label[fold.test])
        .assign(probability=predicted[fold], threshold=thresholds[fold])
        .set_axis(fold.test)
        for fold in folds
    ).sort_index()
    table["signal"] = table["probability"] >= table["threshold"]
    if sample.size_share is not None:
        table["weight"] = sample.size_share[table.index]
    for column, labels in (("country", sample.panel.countries), ("cohort", sample.panel.cohorts)):
        if labels is not None:
            table[column] = labels[sample.entity[table.index]]
    return table
