"""Fit a model on every fold and on everything, with a threshold for each fit."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.evaluation import Predictions, Scoring
from ewnn.evaluation.roc import Curve
from ewnn.models import Fit, Model, Runtime
from ewnn.runs.baselines import baseline_scores
from ewnn.validation import Fold
from ewnn.validation.folds import final_fold, has_both_labels, inner_folds


@dataclass(frozen=True, eq=False)
class Backtest:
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
    """`fold_models` gives each fold settings of its own; `model` is then the final fit's."""
    rows = np.concatenate([fold.test for fold in folds])
    if not has_both_labels(sample, rows):
        raise EwnnError(
            "The test rows hold no event, or no tranquil row, so nothing can be scored. Set an "
            "earlier validation.test_start, or widen the sample."
        )
    if scoring.weighted and sample.weight is None:
        raise EwnnError("evaluation.weighted=true needs sizes. Name their column in data.weight.")
    rule = scoring.threshold if isinstance(scoring.threshold, str) else "fixed"
    if rule == "auto":
        rule = "inner" if model.flexible else "train"
    outer = [*folds, final_fold(sample)]
    inner = {fold: inner_folds(sample, fold) if rule == "inner" else [] for fold in outer}

    started = time.perf_counter()
    fits: dict[Fold, Fit] = {}
    predicted: dict[Fold, Floats] = {}
    models = dict(zip(folds, fold_models or [model] * len(folds), strict=True))
    for settings, own in by_model(models | {outer[-1]: model}):
        jobs = [*own, *(part for fold in own for part in inner[fold])]
        share = runtime.part(len(own) / len(outer))
        for job, fit in zip(jobs, settings.fit(sample, jobs, share), strict=True):
            predicted[job] = fit.predict_rows(sample, job.test)
            if job.role != "inner":
                fits[job] = fit
    fit_seconds = time.perf_counter() - started

    notes = Counter(note for fold in outer for note in fits[fold].notes)
    tuning = {}
    for fold in outer:
        seen = np.concatenate([np.empty(0, np.int64), *(part.test for part in inner[fold])])
        if has_both_labels(sample, seen):
            score = np.concatenate([predicted[part] for part in inner[fold]])
        else:
            seen, score = fold.train, fits[fold].predict_rows(sample, fold.train)
            if rule == "inner":
                notes["Too few events for inner folds: the training rows set the threshold."] += 1
        weight = sample.weight[seen] if scoring.weighted and sample.weight is not None else None
        tuning[fold.name] = Curve.of(sample.label[seen], score, weight)
    thresholds = [scoring.threshold_from(tuning[fold.name]) for fold in outer]

    def where(note: str) -> str:
        if notes[note] == 1 and note in fits[outer[-1]].notes:
            return "In the final fit"
        return f"In {notes[note]} of {len(outer)} fits"

    sizes = [len(fold.test) for fold in folds]
    table = sample.keys(rows).assign(
        period=sample.period[rows],
        fold=np.repeat([fold.name for fold in folds], sizes),
        label=sample.label[rows],
        probability=np.concatenate([predicted[fold] for fold in folds]),
        threshold=np.repeat(thresholds[:-1], sizes),
        signal=lambda table: table["probability"] >= table["threshold"],
    )
    panel = sample.panel
    if sample.weight is not None:
        table["weight"] = sample.weight[rows]
    if panel.countries is not None:
        table["country"] = panel.countries[sample.entity[rows]]
    baselines, baseline_notes = baseline_scores(sample, models, predicted)
    order = np.argsort(rows)
    return Backtest(
        folds=folds,
        fits=[fits[fold] for fold in folds],
        rows=rows[order],
        predictions=Predictions(
            table=table.iloc[order].reset_index(drop=True),
            frequency=panel.frequency,
            events=panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy()]),
            horizon=(sample.horizon.first, sample.horizon.last),
            tuning=tuning,
            baselines=baselines.iloc[order].reset_index(drop=True),
        ),
        final=fits[outer[-1]],
        final_threshold=thresholds[-1],
        threshold_rule=rule,
        notes=[f"{where(note)}: {note}" for note in notes] + baseline_notes,
        fit_seconds=fit_seconds,
    )


def by_model(models: Mapping[Fold, Model]) -> list[tuple[Model, list[Fold]]]:
    """Folds with equal settings, which can be fitted together."""
    every = list(models.values())
    distinct = [model for place, model in enumerate(every) if model not in every[:place]]
    return [(model, [fold for fold in models if models[fold] == model]) for model in distinct]
