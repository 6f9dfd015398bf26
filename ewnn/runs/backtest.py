"""Fit a model on every fold and on everything, with a threshold for each fit."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.evaluation import Predictions, Scoring
from ewnn.evaluation.metrics import Curve, auc
from ewnn.models import BinaryChoice, Fit, Model, Runtime
from ewnn.runs.baselines import beside_baselines
from ewnn.runs.resuming import KeptFolds
from ewnn.validation import Fold
from ewnn.validation.folds import final_fold, has_both_labels, inner_folds


@dataclass(frozen=True, eq=False)
class Backtest:
    """A model's fits on every fold, what they predicted, and its fit on everything."""

    folds: Sequence[Fold]
    fits: Sequence[Fit]  # one per fold
    rows: Rows  # the sample's row behind each line of the predictions
    predictions: Predictions
    final: Fit
    final_threshold: float
    threshold_rule: str  # inner, train, bayes or fixed
    notes: Sequence[str]
    fit_seconds: float


def backtest(
    sample: Sample,
    model: Model,
    folds: Sequence[Fold],
    scoring: Scoring,
    runtime: Runtime,
    fold_models: Sequence[Model] | None = None,
) -> Backtest:
    """Fit on each fold and on everything, and predict the folds' test rows.

    `fold_models` gives each fold settings of its own; `model` is then the final fit's.
    """
    if not has_both_labels(sample, np.concatenate([fold.test for fold in folds])):
        raise EwnnError(
            "The test rows hold no event, or no tranquil row, so nothing can be scored. Set an "
            "earlier validation.test_start, or widen the sample."
        )
    if scoring.weighted and sample.weight is None:
        raise EwnnError("evaluation.weighted=true needs sizes. Name their column in data.weight.")
    rule = scoring.rule(flexible=model.flexible)
    outer = [*folds, final_fold(sample)]
    inner = {fold: inner_folds(sample, fold) if rule == "inner" else [] for fold in outer}

    model.load(runtime)
    started = time.perf_counter()
    fits: dict[Fold, Fit] = {}
    predicted: dict[Fold, Floats] = {}
    models = dict(zip(folds, fold_models or [model] * len(folds), strict=True))
    for settings, own in by_model(models | {outer[-1]: model}):
        jobs = [*own, *(part for fold in own for part in inner[fold])]
        share = runtime.part(len(own) / len(outer))
        for job, fit in zip(jobs, KeptFolds(settings, sample, share).results(jobs), strict=True):
            predicted[job] = fit.predict_rows(sample, job.test)
            if job.role != "inner":
                fits[job] = fit
    fit_seconds = time.perf_counter() - started

    notes = Counter(note for fold in outer for note in fits[fold].notes)
    tuning = {}
    for fold in outer:
        held_out = np.concatenate([fold.train[:0], *(part.test for part in inner[fold])])
        if has_both_labels(sample, held_out):
            seen, score = held_out, np.concatenate([predicted[part] for part in inner[fold]])
        elif rule in ("inner", "train"):
            seen, score = fold.train, fits[fold].predict_rows(sample, fold.train)
            if rule == "inner":
                notes["Too few events for inner folds: the training rows set the threshold."] += 1
        else:  # such a threshold depends on the share of pre-event rows at most
            seen, score = fold.train, np.zeros(len(fold.train))
        if not has_both_labels(sample, seen):  # a hazard model can be fitted before labels settle
            if rule != "fixed" and (rule, scoring.theta) != ("bayes", None):
                raise EwnnError(
                    f"Fold {fold.name} has no event with a whole horizon behind it, so no "
                    "threshold can be fitted. Set evaluation.threshold=bayes without "
                    "evaluation.theta, or a later validation.test_start."
                )
            rate = float(model.events_learned(sample, fold).mean())
            tuning[fold.name] = replace(Curve.of(np.arange(2.0), np.zeros(2)), share=rate)
            continue
        weight = sample.size_share if scoring.weighted else None
        tuning[fold.name] = Curve.of(
            sample.label[seen], score, None if weight is None else weight[seen]
        )
    thresholds = {fold: scoring.threshold_from(tuning[fold.name]) for fold in outer}

    def where(note: str) -> str:
        if notes[note] == 1 and note in fits[outer[-1]].notes:
            return "In the final fit"
        return f"In {notes[note]} of {len(outer)} fits"

    def training_auc(fold: Fold) -> float:
        return auc(sample.label[fold.train], fits[fold].predict_rows(sample, fold.train))

    def logit(fold: Fold) -> Fit:
        plain = BinaryChoice(clip=scoring.baseline_clip)
        return fits[fold] if models[fold] == plain else next(plain.fit(sample, [fold], Runtime()))

    table = _table(sample, folds, predicted, thresholds)
    predictions, about_baselines = beside_baselines(table, sample, folds, scoring, logit)
    training_aucs = {fold.name: training_auc(fold) for fold in folds if scoring.by_fold}
    return Backtest(
        folds=folds,
        fits=[fits[fold] for fold in folds],
        rows=table.index.to_numpy(),
        predictions=replace(predictions, tuning=tuning, training_auc=training_aucs),
        final=fits[outer[-1]],
        final_threshold=thresholds[outer[-1]],
        threshold_rule=rule,
        notes=[f"{where(note)}: {note}" for note in notes] + about_baselines,
        fit_seconds=fit_seconds,
    )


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


def by_model(models: Mapping[Fold, Model]) -> list[tuple[Model, list[Fold]]]:
    """Folds with equal settings, which can be fitted together."""
    every = list(models.values())
    distinct = [model for place, model in enumerate(every) if model not in every[:place]]
    return [(model, [fold for fold in models if models[fold] == model]) for model in distinct]
