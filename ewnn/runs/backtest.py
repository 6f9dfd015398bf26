"""Fit a model and its baselines on every fold, with a threshold for each fit."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.evaluation import Predictions, Scoring
from ewnn.evaluation.metrics import Curve, auc
from ewnn.evaluation.verdict import CALENDAR, LOGIT, SIGNED_SUM, TITLES
from ewnn.models import BinaryChoice, Fit, Model, Runtime
from ewnn.models.inputs import Inputs, thinned
from ewnn.runs.resuming import KeptFolds
from ewnn.validation import Fold
from ewnn.validation.splitters import final_fold, has_both_labels, inner_folds

Scorer = Callable[[Rows], Floats]  # a baseline, as one fold's training rows make it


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


def beside_baselines(
    table: pd.DataFrame,
    sample: Sample,
    folds: Sequence[Fold],
    scoring: Scoring,
    logit: Callable[[Fold], Fit] | None = None,
) -> tuple[Predictions, list[str]]:
    """A model's predictions with the baselines that apply, and notes on those.

    `table` is indexed by the folds' test rows, in the sample's order. `logit` gives a fold's
    one-lag logit; None leaves that out.
    """
    features, panel, rows = sample.feature_set, sample.panel, table.index.to_numpy()
    makers, notes = _unfitted(sample, folds)
    unsettled = [fold.name for fold in folds if not has_both_labels(sample, fold.train)]
    if unsettled:
        notes.append(
            f"The fit of {unsettled[-1]} had no event with a whole horizon behind it, so baselines "
            "that learn from labels, such as the one-lag logit, and all baselines' thresholds are "
            "left out."
        )
    elif logit:
        makers = {LOGIT: lambda fold: partial(logit(fold).predict_rows, sample)} | makers
    scores, signals = {}, {}
    order = np.argsort(np.concatenate([fold.test for fold in folds]))
    for name, make in makers.items():
        parts, raised = [], []
        for fold in folds:
            score = make(fold)
            parts.append(score(fold.test))
            if not unsettled:
                raised.append(parts[-1] >= _threshold(sample, fold, name, score, scoring))
        scores[name] = np.concatenate(parts)[order]
        if raised:
            signals[name] = np.concatenate(raised)[order]
    for rule in features.rules:  # where its inputs are missing, a rule gives no signal
        values = sample.at_rows(panel.series[rule])[rows]
        if np.isnan(values[sample.labelled[rows]]).all():
            notes.append(
                f"The rule {rule} has no value in any test row, so it is no baseline here."
            )
        else:
            signals[own_name(rule)], scores[own_name(rule)] = values > 0, (values > 0) * 1.0
    singles = filter(None, [features.indicator, *features.rules])
    titles = {own_name(name): f"{features[name].label or own_name(name)} alone" for name in singles}
    return Predictions(
        table=table.assign(period=sample.period[rows]).reset_index(drop=True),
        frequency=panel.frequency,
        events=panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy()]),
        horizon=(sample.horizon.first, sample.horizon.last),
        baselines=pd.DataFrame(scores, range(len(rows))),
        baseline_signals=pd.DataFrame(signals, range(len(rows))),
        baseline_titles=titles,
    ), notes


def own_name(feature: str) -> str:
    """The name of a feature's baseline, which must differ from those that any run may have."""
    return f"{feature} indicator" if feature in TITLES else feature


def calendar(sample: Sample, fold: Fold) -> Scorer:
    """The mean label of the training rows of the same period. It uses no indicator."""
    label = pd.Series(sample.label[fold.train])
    by_period = label.groupby(sample.period[fold.train]).mean()
    return lambda rows: by_period.reindex(sample.period[rows]).fillna(label.mean()).to_numpy()


def signed_sum(sample: Sample, fold: Fold) -> Scorer:
    """The robustly scaled features that have a sign, added up. It learns from no label."""
    sign = sample.feature_set.signs
    seen = sample.values[sample.position[thinned(np.sort(np.r_[fold.train, fold.unsettled]))]]
    inputs = Inputs.learn_tamed(seen, lags=1, features=tuple(np.flatnonzero(sign)), sign=sign)
    return lambda rows: inputs.transform(sample.values[sample.position[rows]]).sum(axis=1)


def _unfitted(
    sample: Sample, folds: Sequence[Fold]
) -> tuple[dict[str, Callable[[Fold], Scorer]], list[str]]:
    """Those baselines without weights that apply here, and notes."""
    features, tested = sample.feature_set, [fold.test[sample.labelled[fold.test]] for fold in folds]
    makers: dict[str, Callable[[Fold], Scorer]] = {}
    notes = []
    pairs = zip(tested, folds, strict=True)
    shared = (np.isin(sample.period[rows], sample.period[fold.train]).any() for rows, fold in pairs)
    if any(shared) and all(len(fold.train) for fold in folds):
        makers[CALENDAR] = partial(calendar, sample)
    if (name := features.indicator) is not None:
        values, sign = sample.at_rows(sample.panel.series[name]), features[name].sign
        missing = np.isnan(values[np.concatenate(tested)])
        if missing.mean() > 0.5:
            notes.append(f"{name} is missing in most test rows, so it is no baseline here.")
        elif sign or all(has_both_labels(sample, fold.train) for fold in folds):
            makers[own_name(name)] = partial(_indicator, values, sign, sample.label)
            if missing.any():
                notes.append(
                    f"The baseline {name} is missing in {missing.sum():,} test rows, where it "
                    "takes its training median."
                )
    # The sum of the indicator alone would be the same baseline again.
    if any(feature.sign and feature.name != name for feature in features.features):
        makers[SIGNED_SUM] = partial(signed_sum, sample)
    return makers, notes


def _indicator(values: Floats, sign: int, label: Floats, fold: Fold) -> Scorer:
    """Not fitted, except for its sign where the feature declares none."""
    known = fold.train if len(fold.train) else fold.unsettled
    known = known[~np.isnan(values[known])]
    sign = sign or (-1 if auc(label[known], values[known]) < 0.5 else 1)
    median = float(np.median(values[known])) if len(known) else 0.0
    return lambda rows: sign * np.nan_to_num(values[rows], nan=median)


def _threshold(sample: Sample, fold: Fold, name: str, score: Scorer, scoring: Scoring) -> float:
    """A probability's follows the run's rule. Another score's has the least loss in training."""
    rows, is_probability = fold.train, name in (LOGIT, CALENDAR)
    label = sample.label[rows]
    if is_probability and scoring.rule() in ("fixed", "bayes"):
        return scoring.threshold_from(Curve.of(label, np.zeros(len(rows))))
    if scoring.weighted and sample.size_share is not None:
        curve = Curve.of(label, score(rows), sample.size_share[rows])
    else:  # the loss needs only rates, so some of a large panel's tranquil rows will do
        rows = np.concatenate([rows[label == 1], thinned(rows[label == 0])])
        curve = replace(Curve.of(sample.label[rows], score(rows)), share=float(label.mean()))
    return scoring.preference.best_threshold(curve)
