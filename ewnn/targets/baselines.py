"""What a warning of events has to beat, on the same rows and folds as the model."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import listing
from ewnn.evaluation import Predictions, Scoring
from ewnn.evaluation.metrics import Curve
from ewnn.evaluation.verdict import BEST_FEATURE, CALENDAR, LOGIT, SIGNED_SUM, TITLES
from ewnn.models import Fit
from ewnn.models.inputs import Inputs, thinned
from ewnn.validation import Fold
from ewnn.validation.ranks import auc
from ewnn.validation.splitters import has_both_labels

Scorer = Callable[[Rows], Floats]  # a baseline, as one fold's training rows make it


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
    elif all(has_both_labels(sample, fold.train) for fold in folds):
        chosen = {fold: _best_feature(sample, fold) for fold in folds}
        makers[BEST_FEATURE] = lambda fold: _percentile(sample, fold, *chosen[fold])
        notes.append(_about_best_features(sample, [*chosen.values()]))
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


def _best_feature(sample: Sample, fold: Fold) -> tuple[int, int]:
    """The place and the sign of the feature whose newest value ranks the training rows best."""
    label = sample.label[fold.train]
    rows = np.concatenate([fold.train[label == 1], thinned(fold.train[label == 0])])
    values = pd.DataFrame(sample.values[sample.position[rows]])
    values = values.fillna(values[sample.label[rows] == 0].median()).fillna(0)
    lead = np.array([auc(sample.label[rows], own.to_numpy()) - 0.5 for _, own in values.items()])
    best = int(np.abs(lead).argmax())
    return best, -1 if lead[best] < 0 else 1


def _percentile(sample: Sample, fold: Fold, feature: int, sign: int) -> Scorer:
    """A value's place among the training rows', so that folds can pool different features.

    It goes on rising beyond their range, and so keeps the feature's own order.
    """
    values = sign * sample.values[sample.position, feature]
    seen = values[thinned(fold.train)]
    levels, counts = np.unique(seen[~np.isnan(seen)], return_counts=True)
    if not len(levels):
        return lambda rows: np.full(len(rows), 0.5)
    places, spread = (counts.cumsum() - counts / 2) / counts.sum(), np.ptp(levels) or 1.0

    def score(rows: Rows) -> Floats:
        beyond = (values[rows] - values[rows].clip(levels[0], levels[-1])) / spread
        return np.nan_to_num(np.interp(values[rows], levels, places) + beyond, nan=0.5)

    return score


def _about_best_features(sample: Sample, chosen: Sequence[tuple[int, int]]) -> str:
    choices = (
        f"{'high' if sign > 0 else 'low'} {sample.feature_set.features[place].title}"
        + (f" in {count}" if count < len(chosen) else "")
        for (place, sign), count in Counter(chosen).most_common()
    )
    return f"The best single feature, by each fit's training rows: {listing(choices, 3)}."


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
