"""`target=quantiles`: where a series may be at each step ahead, as a fan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.fans import FanSample
from ewnn.data.features import Feature, FeatureSet
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Rows, Sample, build_sample
from ewnn.errors import EwnnError, check_choice, check_list, check_number, listing
from ewnn.evaluation import Scoring
from ewnn.evaluation.evaluator import MODEL
from ewnn.evaluation.pinball import HISTORY, LINEAR, FanEvaluation, Fans, evaluate_fans
from ewnn.models import Fit, Model, QuantileRegression, Runtime
from ewnn.models.fans import pinball
from ewnn.models.inputs import thinned
from ewnn.report.formats import counted
from ewnn.settings import Number, OneOf, Whole
from ewnn.tables.values.cells import matches
from ewnn.targets.base import Backtest, Fitted, Target, TrialMetric
from ewnn.validation import Fold, Validation

_MOST_LEVELS = 21
_MOST_ROWS = 100_000  # that the linear baseline learns from
_OWN_PAST = 8  # values that an entity needs before its own past has quantiles


def _loss(outcome: Floats, fan: Floats, sample: FanSample) -> Floats:
    """rows x steps: the mean over the levels."""
    return pinball(outcome, fan, np.array(sample.levels, fan.dtype)).mean(axis=-1)


def _mean_loss(sample: FanSample, rows: Rows, fan: Floats) -> float:
    """Rows with a label are settled at every step, so a trial sees nothing later than its fold."""
    return float(np.nanmean(_loss(sample.future(rows), fan, sample)))


@dataclass(frozen=True, kw_only=True)
class Quantiles(Target):
    """`target=quantiles`: a series' quantiles, 1, 2, ... periods after a row's newest figure.

    A forecast f of the level q loses max(q(y - f), (q - 1)(y - f)) when the outcome is y.

    Parameters
    ----------
    series : str, optional
        A feature, a column or a formula. It becomes a feature too. By default it is the data
        set's usual one, or else `data.indicator`.
    levels : list of float
        The quantiles to forecast. The median is always among them.
    floor : float, optional
        Also give the chance of being under this value.
    after_failure : float or str
        An entity that has failed stays at its last value or at this number, whichever is lower.
        `last` keeps the last value, and `unknown` leaves it out, so that the fan is of survivors.
        `auto` is 0 for a series whose low values are declared to warn, and otherwise `last`.
    mean_over : int, optional
        Forecasts start from the series' mean over so many periods; by default its newest value.
    history : str
        The baseline of that name: all entities' past `changes`, or each one's `own` past values.
        `auto` takes, for each step, the one that does better on a fit's training rows.
    usual : mapping
        A data set's usual `series`, with the `mean_over` and `history` that suit it.
    """

    series: str | None = None
    levels: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95)
    floor: Annotated[float | None, Number(-np.inf)] = None
    after_failure: float | str = "auto"
    mean_over: Annotated[int | None, Whole(1, 240)] = None
    history: Annotated[str, OneOf(("auto", "changes", "own"))] = "auto"
    usual: Mapping[str, Any] = field(default_factory=dict, repr=False)

    name = "quantiles"
    needs_events = False
    bounds = (-np.inf, np.inf)
    precision: ClassVar[type] = np.float32  # a panel of banks has millions of levels
    trial_metrics: ClassVar = {"pinball": TrialMetric(_mean_loss, "minimize")}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.series, str | None):
            raise EwnnError(f"target.series is one feature, column or formula, not {self.series}.")
        check_list("target.levels", self.levels, 1)
        for level in self.levels:
            check_number("target.levels", level, 0, 1)
        if not 2 <= len(levels := sorted({*map(float, self.levels), 0.5})) <= _MOST_LEVELS:
            raise EwnnError(f"target.levels needs 1 to {_MOST_LEVELS - 1} besides the median.")
        if isinstance(self.after_failure, str):
            check_choice("target.after_failure", self.after_failure, ("auto", "last", "unknown"))
        else:
            check_number("target.after_failure", self.after_failure, -np.inf)
        settled: dict[str, Any] = {"levels": tuple(levels)}
        if self.series in (None, self.usual.get("series")):
            settled |= {k: v for k, v in self.usual.items() if getattr(self, k) in (None, "auto")}
        for key, value in settled.items():
            object.__setattr__(self, key, value)

    def data_keys(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The series takes the indicator's place, and what serves only events is not read."""
        indicator = self.series or keys.get("indicator")
        return {**keys, "indicator": indicator, "near_misses": [], "rules": []}

    def sample(self, raw: Panel, features: FeatureSet, **keys: Any) -> FanSample:
        series = self.series or features.indicator
        if series is None:
            raise EwnnError(
                "target=quantiles needs target.series: the feature, column or formula to "
                f"forecast. The features are {listing(features.names)}."
            )
        if series not in features.definitions:  # a column, however its name is spelled
            series = next(iter(matches(series, [*features.names, *raw.series])), series)
        origin, features = self._with_origin(features, series, raw)
        try:
            replace(features, names=(series,), indicator=None).apply(raw)
        except EwnnError as error:
            raise EwnnError(f"target.series: {error}") from None
        rows = build_sample(raw, features, **keys)
        return FanSample.of(rows, series, tuple(self.levels), origin, self.cap(features[series]))

    def _with_origin(self, features: FeatureSet, series: str, raw: Panel) -> tuple[str, FeatureSet]:
        """The name of what forecasts start from, and the features with it and the series."""
        origin, definitions, own = series, dict(features.definitions), features[series]
        if (span := self.mean_over or 1) > 1:
            origin, is_name = f"{series}_mean_{span}", series in [*definitions, *raw.series]
            formula = f"moving_average({f'`{series}`' if is_name else series}, {span})"
            label = f"{own.title}, mean of {counted(span, raw.frequency.unit)}"
            definitions[origin] = replace(own, name=origin, formula=formula, label=label)
        names = tuple(dict.fromkeys([*features.names, series, origin]))
        return origin, replace(features, names=names, definitions=definitions, indicator=origin)

    def cap(self, series: Feature) -> float | None:
        """The most that a failed entity's value is taken to be; None if it is unknown."""
        named = {"auto": 0.0 if series.sign < 0 else np.inf, "last": np.inf, "unknown": None}
        rule = self.after_failure
        return named[rule] if isinstance(rule, str) else rule

    def settled(self, sample: Any) -> Self:
        return replace(self, series=sample.series)

    def learned(self, sample: Sample, fit: Fit) -> NDArray[np.bool_]:
        return sample.period < sample.recorded_to

    def folds(self, sample: Sample, validation: Validation, model: Model) -> list[Fold]:
        model.check(sample)
        if sample.lacks(sample.label):
            raise EwnnError(
                f"Hardly any row's series is known {sample.horizon.last} "
                f"{sample.panel.frequency.unit}s later. Shorten horizon or window."
            )
        return validation.split(sample)

    def plan(
        self, sample: Any, folds: Sequence[Fold], model: Model, scoring: Scoring
    ) -> dict[Fold, list[Fold]]:
        if all(np.isnan(sample.future(fold.test)).all() for fold in folds):
            raise EwnnError(
                "No outcome of the test rows is known yet, so nothing can be scored. Set an "
                "earlier validation.test_start."
            )
        return {fold: [] for fold in folds}

    def backtest(self, fitted: Fitted, scoring: Scoring) -> Backtest:
        sample, folds = fitted.sample, fitted.folds
        assert isinstance(sample, FanSample)
        rows = np.sort(np.concatenate([fold.test for fold in folds]))
        actual: Floats = sample.future(rows).astype(self.precision)
        fan: Floats = np.empty((*actual.shape, len(sample.levels)), self.precision)
        losses = {name: np.empty_like(actual) for name in (MODEL, HISTORY, LINEAR)}
        history, plain = (
            _History(sample, self.history),
            QuantileRegression(clip=scoring.baseline_clip, max_tranquil=_MOST_ROWS),
        )
        blind = replace(sample, raw=replace(sample.raw, economy=None))  # baselines know no economy
        names = np.empty(len(rows), dtype=object)
        for fold in folds:
            lines, linear = np.searchsorted(rows, fold.test), fitted.forecasts[fold]
            fan[lines], names[lines] = fitted.forecasts[fold], fold.name
            if fitted.models[fold] != plain or fitted.fits[fold].economy:
                linear = next(plain.fit(blind, [fold], Runtime())).forecast(blind, fold.test)
            each: list[Floats] = [fan[lines], history.fan(fold), linear]
            for name, own in zip(losses, each, strict=True):
                losses[name][lines] = _loss(actual[lines], own.astype(self.precision), sample)
        table = sample.keys(rows)[["entity"]].assign(period=sample.period[rows], fold=names)
        return Backtest(
            folds=folds,
            fits=[fitted.fits[fold] for fold in folds],
            rows=rows,
            predictions=Fans(
                table=table,
                frequency=sample.panel.frequency,
                levels=sample.levels,
                fan=fan,
                actual=actual,
                loss=losses.pop(MODEL),
                baselines=losses,
                floor=self.floor,
            ),
            final=fitted.fits[fitted.final],
            notes=[],
        )

    def evaluate(self, predictions: Fans, scoring: Scoring, seed: int) -> FanEvaluation:
        return evaluate_fans(predictions, scoring.eras)

    def headline(self, metrics: Mapping[str, Any]) -> str:
        return f"pinball loss {metrics['pinball']:.3g}"


@dataclass(frozen=True)
class _History:
    """The baseline that knows the series' past and nothing else."""

    sample: FanSample
    kind: str

    def fan(self, fold: Fold) -> Floats:
        """test rows x steps x levels."""
        sample, seen = self.sample, thinned(np.sort(np.r_[fold.train, fold.unsettled]))
        future = sample.future(seen, fold.made_in)
        changes = np.nanquantile(future - sample.newest[seen, None], sample.levels, axis=0).T

        def fans(rows: Rows) -> tuple[Floats, Floats]:
            """By everyone's changes, and by the entity's own values where it has enough."""
            shared = sample.newest[rows, None, None] + changes
            if self.kind == "changes":
                return shared, shared
            own = self._own[rows, None]
            return shared, np.where(np.isnan(own), shared, own)

        by_own = np.full(len(changes), True)
        if self.kind == "auto":
            shared, own = (np.nanmean(_loss(future, f, sample), 0) for f in fans(seen))
            by_own = own < shared
        shared, own = fans(fold.test)
        return np.where(by_own[:, None], own, shared)

    @cached_property
    def _own(self) -> Floats:
        """rows x levels: the quantiles of all that the entity had published by then."""
        past = pd.DataFrame(self.sample.published.T).expanding(_OWN_PAST)
        grids = (past.quantile(level).to_numpy().T for level in self.sample.levels)
        return np.column_stack([*map(self.sample.at_rows, grids)])
