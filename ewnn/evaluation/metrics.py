"""The measures of performance, and the thresholds that turn probabilities into signals.

High scores warn, and a row signals if its score is at or above the threshold.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Floats
from ewnn.evaluation.eras import check_eras
from ewnn.settings import Flag, Number, OneOf, Settings, Whole

SARLIN, ALESSI_DETKEN = "sarlin", "alessi_detken"
_NEVER = 1.000001  # a threshold that no probability reaches
_BIN_EDGES = (0.01, 0.02, 0.05, *np.arange(1, 10) / 10)  # finer where most rows are


@dataclass(frozen=True, eq=False)
class Curve:
    """Hits and false alarms as the threshold falls; the first point signals nothing.

    >>> Curve.of(np.array([0, 0, 1, 1]), np.array([0.1, 0.4, 0.35, 0.8])).auc
    0.75
    """

    threshold: Floats  # halfway between neighbouring scores
    hits: Floats
    false_alarms: Floats
    share: float  # of positive rows, unweighted

    @classmethod
    def of(cls, label: Floats, score: Floats, weight: Floats | None = None) -> Self:
        """The curve of a score in which high values warn."""
        share = float(label.mean())
        if weight is None:
            label, score, weight = _condensed(label, score)
        order = np.argsort(-score)
        label, score, weight = label[order], score[order], weight[order]
        ends = np.flatnonzero(np.diff(score, append=-np.inf))
        hits = np.r_[0, np.cumsum(weight * label)[ends]]
        false_alarms = np.r_[0, np.cumsum(weight * (1 - label))[ends]]
        above, below = score[ends[:-1]], score[ends[1:]]
        between = np.maximum((above + below) / 2, np.nextafter(below, np.inf))
        threshold = np.r_[np.inf, between, -np.inf]
        # Points inside a level stretch add nothing, and with rare events they are nearly all.
        rises = np.diff(hits) > 0
        corner = np.r_[True, rises] | np.r_[rises, True]
        return cls(threshold[corner], hits[corner], false_alarms[corner], share)

    @property
    def hit_rate(self) -> Floats:
        """The share of pre-event rows that signal."""
        return quotient(self.hits, self.hits[-1])

    @property
    def false_alarm_rate(self) -> Floats:
        """The share of tranquil rows that signal."""
        return quotient(self.false_alarms, self.false_alarms[-1])

    @property
    def auc(self) -> float:
        """The chance that a pre-event row scores above a tranquil one; ties count half."""
        return float(np.trapezoid(self.hit_rate, self.false_alarm_rate))

    def partial_auc(self, limit: float) -> float:
        """The area up to a false-alarm rate, scaled so that chance is 0.5 (McClish)."""
        x, y = self.false_alarm_rate, self.hit_rate
        stop = int(np.searchsorted(x, limit, "right"))
        at_limit = np.interp(limit, x[stop - 1 : stop + 1], y[stop - 1 : stop + 1])
        area = np.trapezoid(np.r_[y[:stop], at_limit], np.r_[x[:stop], limit])
        return float(0.5 + 0.5 * (area - limit**2 / 2) / (limit - limit**2 / 2))

    @property
    def average_precision(self) -> float:
        """The share of signals that are right, averaged over hit rates."""
        signals = (self.hits + self.false_alarms)[1:]
        return float(np.diff(self.hit_rate) @ (self.hits[1:] / np.where(signals > 0, signals, 1)))


def _condensed(label: Floats, score: Floats) -> tuple[Floats, Floats, Floats]:
    """Labels, scores and weights of far fewer rows that have the same curve.

    Of the tranquil rows between two pre-event ones, the first and the last stand for all.
    """
    positives, tranquil = np.sort(score[label == 1]), np.sort(score[label == 0])
    places = (np.searchsorted(tranquil, positives, side) for side in ("left", "right"))
    cuts = np.r_[0, len(tranquil), *places]
    at_a_cut = np.zeros(len(tranquil) + 1, dtype=bool)
    at_a_cut[cuts] = at_a_cut[cuts - 1] = True
    kept = np.flatnonzero(at_a_cut[:-1])
    ones, stands_for = np.ones(len(positives)), np.diff(kept, append=len(tranquil))
    return np.r_[ones, 0 * stands_for], np.r_[positives, tranquil[kept]], np.r_[ones, stands_for]


def quotient(top: Floats, bottom: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def brier(label: Floats, probability: Floats) -> float:
    """The mean squared error of probabilities."""
    return float(np.mean((probability - label) ** 2))


def reliability(label: Floats, probability: Floats) -> pd.DataFrame:
    """Predicted against observed frequency, in those bins of probability that hold a row."""
    rows = pd.DataFrame({"label": label, "probability": probability})
    by_bin = rows.groupby(np.searchsorted(_BIN_EDGES, probability))
    table = by_bin["probability"].agg(lowest="min", highest="max", rows="size", predicted="mean")
    return table.assign(observed=by_bin["label"].mean()).reset_index(drop=True)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


@dataclass(frozen=True)
class Confusion:
    """Hits, false alarms, rightly quiet rows and misses."""

    tp: float
    fp: float
    tn: float
    fn: float

    @classmethod
    def of(cls, label: Floats, signal: NDArray[np.bool_], weight: Floats | None = None) -> Self:
        """Count the rows, or add up their weights."""
        tn, fp, fn, tp = np.bincount(2 * (label == 1) + signal, weight, minlength=4).tolist()
        return cls(tp, fp, tn, fn)

    @property
    def missed_rate(self) -> float:
        """T1."""
        return _ratio(self.fn, self.tp + self.fn)

    @property
    def false_alarm_rate(self) -> float:
        """T2."""
        return _ratio(self.fp, self.fp + self.tn)

    @property
    def share(self) -> float:
        """Of pre-event rows."""
        return _ratio(self.tp + self.fn, self.tp + self.fn + self.fp + self.tn)

    @property
    def rates(self) -> dict[str, float]:
        """T1, T2, the share of signals that were right, and false alarms over hits."""
        return {
            "missed_rate": self.missed_rate,
            "false_alarm_rate": self.false_alarm_rate,
            "precision": _ratio(self.tp, self.tp + self.fp),
            "noise_to_signal": _ratio(self.false_alarm_rate, 1 - self.missed_rate),
        }


@dataclass(frozen=True)
class Preference:
    """The weight on missed events: Sarlin's mu, or Alessi and Detken's theta.

    >>> absolute, relative = Preference(0.9).usefulness(Confusion(380, 1055, 2617, 119))
    >>> round(absolute, 2), round(relative, 2)
    (0.04, 0.42)
    """

    weight: float
    loss: str = SARLIN

    def costs(self, share: float | Floats) -> tuple[Any, Any]:
        """The losses from missing every event, and from a false alarm in every tranquil row."""
        if self.loss == SARLIN:
            return self.weight * share, (1 - self.weight) * (1 - share)
        return self.weight, 1 - self.weight

    def usefulness(self, counts: Confusion, share: float | None = None) -> tuple[float, float]:
        """Absolute and relative. With weighted counts, pass the unweighted share of positives."""
        missed, alarm = self.costs(counts.share if share is None else share)
        unaided = min(missed, alarm)
        absolute = unaided - missed * counts.missed_rate - alarm * counts.false_alarm_rate
        return absolute, _ratio(absolute, unaided)

    def best_threshold(self, curve: Curve) -> float:
        """The highest threshold of least loss; infinite where never or always signalling wins."""
        missed, alarm = self.costs(curve.share)
        loss = missed * (1 - curve.hit_rate) + alarm * curve.false_alarm_rate
        return float(curve.threshold[np.argmax(loss <= loss.min() + 1e-12)])

    def break_even(self, share: float) -> float:
        """The best threshold if probabilities are calibrated: 1 - mu under Sarlin's loss."""
        missed, alarm = self.costs(share)
        return round(alarm * share / (alarm * share + missed * (1 - share)), 12)

    @property
    def symbol(self) -> str:
        """What the papers call the weight."""
        return "mu" if self.loss == SARLIN else "theta"

    def __str__(self) -> str:
        return f"{self.symbol} {self.weight:.3g}"


@dataclass(frozen=True, kw_only=True)
class Scoring(Settings):
    """The `evaluation.*` settings, which docs/validation.md explains."""

    mu: Annotated[float, Number(0, 1)] = 0.9
    cost_ratio: Annotated[float | None, Number()] = None  # c:1 makes mu c / (c + 1)
    theta: Annotated[float | None, Number(0, 1)] = None  # Alessi and Detken's loss instead
    threshold: str | float = "auto"  # or fitted, inner, train, bayes, or a probability
    weighted: Flag = False  # choose thresholds on size-weighted errors
    partial_auc: Annotated[float, Number(0, 1)] = 0.2  # its highest false-alarm rate
    resamples: Annotated[int, Whole(100, 100_000)] = 1000  # of entities, as papers do
    by_fold: Flag = False  # also score each fold apart, on its test and its training rows
    eras: Annotated[Sequence[Any], check_eras] = ()  # periods at which a new one begins
    baseline_clip: Annotated[float | None, Number(0, 0.5)] = None  # of the baseline logit
    section = "evaluation"

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = OneOf(("auto", "fitted", "inner", "train", "bayes"))
        check = rules if isinstance(self.threshold, str) else Number(0, 1)
        check("evaluation.threshold", self.threshold)

    @property
    def sarlin(self) -> Preference:
        """The preference by which usefulness is reported."""
        ratio = self.cost_ratio
        return Preference(self.mu if ratio is None else ratio / (ratio + 1))

    @property
    def preference(self) -> Preference:
        """The one that sets the run's thresholds."""
        return self.sarlin if self.theta is None else Preference(self.theta, ALESSI_DETKEN)

    def rule(self, *, flexible: bool = False) -> str:
        """How thresholds are set for a model: fixed, bayes, inner or train.

        With few events, a threshold that is fitted to them jumps from fold to fold, so `auto`
        fits none, unless errors are to be weighted by size.
        """
        if not isinstance(self.threshold, str):
            return "fixed"
        if self.threshold == "auto" and not self.weighted:
            return "bayes"
        if self.threshold in ("auto", "fitted"):
            return "inner" if flexible else "train"
        return self.threshold

    def threshold_from(self, tuning: Curve, preference: Preference | None = None) -> float:
        """A fold's threshold. `tuning` is a curve made from its training rows alone."""
        preference = preference or self.preference
        if self.rule() == "fixed":
            return float(self.threshold)
        if self.rule() == "bayes":
            return preference.break_even(tuning.share)
        return float(np.clip(preference.best_threshold(tuning), 0, _NEVER))
