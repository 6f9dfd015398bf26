"""The `evaluation.*` settings, and the thresholds that they choose."""

from dataclasses import dataclass

import numpy as np

from ewnn.errors import check_choice, check_flag, check_number, check_whole
from ewnn.evaluation.roc import Curve
from ewnn.evaluation.usefulness import ALESSI_DETKEN, Preference

_NEVER = 1.000001  # a threshold that no probability reaches


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """The `evaluation.*` keys."""

    mu: float = 0.9
    cost_ratio: float | None = None  # c:1 replaces mu by c / (c + 1)
    theta: float | None = None  # if set, thresholds minimise Alessi and Detken's loss
    threshold: str | float = "auto"  # or fitted, inner, train, bayes, or a probability
    weighted: bool = False  # choose thresholds on size-weighted errors
    partial_auc: float = 0.2  # its highest false-alarm rate
    resamples: int = 1000  # of entities, for the intervals that papers report
    by_fold: bool = False  # also score each fold apart, on its test and its training rows
    baseline_clip: float | None = None  # quantile at which the baseline logit clips its inputs

    def __post_init__(self) -> None:
        check_number("evaluation.mu", self.mu, 0, 1)
        if self.cost_ratio is not None:
            check_number("evaluation.cost_ratio", self.cost_ratio)
        if self.theta is not None:
            check_number("evaluation.theta", self.theta, 0, 1)
        if isinstance(self.threshold, str):
            rules = ("auto", "fitted", "inner", "train", "bayes")
            check_choice("evaluation.threshold", self.threshold, rules)
        else:
            check_number("evaluation.threshold", self.threshold, 0, 1)
        check_flag("evaluation.weighted", self.weighted)
        check_flag("evaluation.by_fold", self.by_fold)
        check_number("evaluation.partial_auc", self.partial_auc, 0, 1)
        check_whole("evaluation.resamples", self.resamples, 100, 100_000)
        if self.baseline_clip is not None:
            check_number("evaluation.baseline_clip", self.baseline_clip, 0, 0.5)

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
