"""Fit a model on every fold and on everything, whatever its target."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ewnn.data.sample import Floats, Sample
from ewnn.evaluation import Scoring
from ewnn.models import Fit, Model, Runtime
from ewnn.runs.resuming import KeptFolds
from ewnn.targets import EVENT, Backtest, Fitted, Target
from ewnn.validation import Fold
from ewnn.validation.splitters import final_fold


def backtest(
    sample: Sample,
    model: Model,
    folds: Sequence[Fold],
    scoring: Scoring,
    runtime: Runtime,
    fold_models: Sequence[Model] | None = None,
    target: Target = EVENT,
) -> Backtest:
    """Fit on each fold and on everything, and predict the folds' test rows.

    `fold_models` gives each fold settings of its own; `model` is then the final fit's.
    """
    final = final_fold(sample)
    models = dict(zip(folds, fold_models or [model] * len(folds), strict=True)) | {final: model}
    inner = target.plan(sample, [*models], model, scoring)

    model.load(runtime)
    started = time.perf_counter()
    fits: dict[Fold, Fit] = {}
    forecasts: dict[Fold, Floats] = {}
    for settings, own in by_model(models):
        jobs = [*own, *(part for fold in own for part in inner[fold])]
        share = runtime.part(len(own) / len(models))
        for job, fit in zip(jobs, KeptFolds(settings, sample, share).results(jobs), strict=True):
            forecasts[job] = fit.forecast(sample, job.test).astype(target.precision, copy=False)
            if job.role != "inner":
                fits[job] = fit
    fit_seconds = time.perf_counter() - started

    counts = Counter(note for fold in models for note in fits[fold].notes)
    notes = [
        f"In the final fit: {note}"
        if count == 1 and note in fits[final].notes
        else f"In {count} of {len(models)} fits: {note}"
        for note, count in counts.items()
    ]
    fits = {fold: fits[fold] for fold in models}
    tested = target.backtest(Fitted(sample, folds, final, inner, models, fits, forecasts), scoring)
    return replace(tested, notes=[*notes, *tested.notes], fit_seconds=fit_seconds)


def by_model(models: Mapping[Fold, Model]) -> list[tuple[Model, list[Fold]]]:
    """Folds with equal settings, which can be fitted together."""
    every = list(models.values())
    distinct = [model for place, model in enumerate(every) if model not in every[:place]]
    return [(model, [fold for fold in models if models[fold] == model]) for model in distinct]
