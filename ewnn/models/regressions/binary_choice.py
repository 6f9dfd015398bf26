"""Logit, probit, scobit, linear probability and signalling models, and their coefficients."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit, ndtr

from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, listing
from ewnn.models.base import FoldByFold, Regression, Training
from ewnn.models.linear import LINKS, LinearFit
from ewnn.models.regressions.likelihood import (
    PRIOR_SD,
    Estimate,
    estimate,
    estimate_scobit,
    independent_columns,
)
from ewnn.settings import OneOf

_SEPARATED = (
    "The features separate events from tranquil rows, so maximum likelihood has no solution. A "
    f"weak normal prior (s.d. {PRIOR_SD} on standardised coefficients) was used, and there are no "
    "standard errors. Fewer features or lags avoid this."
)


class Solution(NamedTuple):
    """What `LinearIndexModel.solve` found."""

    chosen: NDArray[np.bool_]  # the columns that the estimate is for
    estimate: Estimate
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class LinearIndexModel(FoldByFold):
    """A model that has a linear index and a coefficient table."""

    @abstractmethod
    def solve(self, x: Floats, y: Floats, sample: Sample, training: Training) -> Solution:
        """`x` is the training's input matrix, less constant and collinear columns."""

    def fit_fold(self, sample: Sample, training: Training) -> LinearFit:
        x, y = training.design(sample)
        kept = independent_columns(x)
        notes = []
        if not kept.all():
            dropped = np.unique(training.inputs.columns()[0][~kept])
            names = listing(sample.feature_set.names[feature] for feature in dropped)
            notes.append(f"Constant or collinear terms of {names} were left out.")
            x = x[:, kept]
        chosen, found, remarks = self.solve(x, y, sample, training)
        kept[kept] = chosen
        notes += remarks
        if found.separated:
            notes.append(_SEPARATED)
        table = None
        if training.fold.role == "final":
            table = regression_table(
                found, x if chosen.all() else x[:, chosen], kept, sample, training
            )
            if clusters(sample, training) is None:
                notes.append("With one entity, standard errors cannot be clustered.")
        slopes = np.zeros(len(kept))
        slopes[kept] = found.params[1:]
        return LinearFit(
            inputs=training.inputs,
            link=found.link,
            intercept=float(found.params[0]),
            slopes=slopes,
            shape=found.shape,
            tranquil_share=training.tranquil_share,
            notes=tuple(notes),
            regression=table,
        )


def clusters(sample: Sample, training: Training) -> NDArray[np.int64] | None:
    """The entity of each training row, unless there is only one."""
    entity = sample.entity[training.rows]
    return entity if entity[0] != entity[-1] else None


@dataclass(frozen=True, kw_only=True)
class BinaryChoice(LinearIndexModel):
    """`model=logit`, `probit` and `lpm`: $P = F(a + b'x)$, by maximum likelihood.

    Standard errors are clustered by entity.

    Parameters
    ----------
    link : {"logit", "probit", "scobit", "lpm"}
        The function $F$: logistic, normal, skewed logistic, or the identity cut off at 0 and 1.
    lags, clip, max_tranquil
        As for every `Model`.
    """

    link: Annotated[str, OneOf(LINKS)] = "logit"

    @property
    def name(self) -> str:
        return self.link

    def solve(self, x: Floats, y: Floats, sample: Sample, training: Training) -> Solution:
        final = training.fold.role == "final"  # only its errors are shown
        groups = clusters(sample, training) if final else None
        if self.link == "scobit":
            found = estimate_scobit(x, y, groups)
        else:
            found = estimate(self.link, x, y, groups)
        notes = []
        if final and found.link == "scobit":
            notes.append(f"The scobit's shape is {found.shape:.3g}; 1 is the logit.")
        return Solution(np.ones(x.shape[1], dtype=bool), found, tuple(notes))


_NOMINAL_SLOPE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Signal(FoldByFold):
    """`model=signal`: the signalling approach, with one indicator and a threshold.

    A one-variable logit maps the indicator to a probability without changing its order, so a
    threshold on that probability is a threshold on the indicator.

    Parameters
    ----------
    indicator : str, optional
        The feature that signals. By default the data set's own, or the only feature.
    sign : {1, -1}, optional
        1 if high values warn, and -1 if low ones do. By default, as the feature declares.
    """

    lags: Annotated[int, OneOf([1])] = 1
    indicator: str | None = None
    sign: Annotated[int | None, OneOf((-1, 1))] = None
    name = "signal"

    def indicator_in(self, sample: Sample) -> str:
        """The name of the feature that signals."""
        names = sample.feature_set.names
        name = self.indicator or (names[0] if len(names) == 1 else sample.feature_set.indicator)
        if name is None or name not in names:
            raise EwnnError(
                f"model=signal needs model.indicator to be one of the features: {', '.join(names)}."
            )
        return name

    def fit_fold(self, sample: Sample, training: Training) -> LinearFit:
        name = self.indicator_in(sample)
        x, y = training.design(sample)
        column = training.inputs.columns()[0] == sample.feature_set.names.index(name)
        intercept, slope = float(logit(y.mean())), 0.0
        notes: tuple[str, ...] = ()
        if column.any() and independent_columns(x[:, column]).all():
            free = estimate("logit", x[:, column], y).params
            sign = self.sign or sample.feature_set[name].sign or np.sign(free[1])
            if sign * free[1] >= 0:
                intercept, slope = map(float, free)
            else:
                slope = sign * _NOMINAL_SLOPE
                notes = (f"{name} points the wrong way in the training rows; its sign was kept.",)
        return LinearFit(
            inputs=training.inputs,
            link="logit",
            intercept=intercept,
            slopes=column * slope,
            tranquil_share=training.tranquil_share,
            notes=notes,
        )


def coefficient_table(
    terms: list[str], coefficient: Floats, error: Floats, standardised: Floats
) -> pd.DataFrame:
    """A line for each term, with the test of its coefficient's being zero."""
    z = coefficient / error
    return pd.DataFrame(
        {
            "term": terms,
            "coefficient": coefficient,
            "std_error": error,
            "z": z,
            "p_value": 2 * ndtr(-np.abs(z)),
            "standardised": standardised,
        }
    )


def regression_table(
    estimate: Estimate,
    x: Floats,
    kept: NDArray[np.bool_],
    sample: Sample,
    training: Training,
) -> Regression:
    """The coefficients in the features' own units. `x` holds the `kept` columns of the inputs."""
    feature = training.inputs.columns()[0][kept]
    centre, scale = training.inputs.centre[feature], training.inputs.scale[feature]
    to_raw = np.diag(np.r_[1, 1 / scale])
    to_raw[0, 1:] = -centre / scale
    coefficient = to_raw @ estimate.params
    error = np.full(len(coefficient), np.nan)
    if estimate.covariance is not None:
        error = np.sqrt(np.diag(to_raw @ estimate.covariance @ to_raw.T))

    y, share = sample.label[training.rows], training.tranquil_share
    stands_for = np.where(y == 1, 1, 1 / share)
    if estimate.link == "logit":
        coefficient[0] += np.log(share)
    terms = np.array(training.inputs.terms(sample.feature_set.names))[kept]
    standardised = np.r_[np.nan, estimate.params[1:]]
    table = coefficient_table(["constant", *terms.tolist()], coefficient, error, standardised)

    def density_at(points: Floats) -> Floats:
        density = LINKS[estimate.link].density(estimate.index(points), estimate.shape)
        # Where tranquil rows were left out, effects are those on the corrected probability.
        return density * share / (1 - (1 - share) * estimate.probability(points)) ** 2

    slope, density = np.r_[np.nan, coefficient[1:]], density_at(x)
    table["marginal_effect"] = slope * np.average(density, weights=stands_for)
    table["marginal_effect_at_means"] = slope * density_at(stands_for[None] @ x / stands_for.sum())
    size = sample.size_share
    if size is not None and (weight := stands_for * size[training.rows]).any():
        table["weighted_marginal_effect"] = slope * np.average(density, weights=weight)

    statistics = {"rows": float(len(y)), "positives": float(y.sum())}
    if (llf := estimate.log_likelihood) is not None:
        count = len(estimate.params) + (estimate.link == "scobit")
        if estimate.link == "lpm":
            statistics["r2"] = 1 - np.mean((y - estimate.index(x)) ** 2) / y.var()
        else:
            null = len(y) * (y.mean() * np.log(y.mean()) + (1 - y.mean()) * np.log(1 - y.mean()))
            statistics["pseudo_r2"] = 1 - llf / null
            cox_snell = -np.expm1(2 * (null - llf) / len(y))
            statistics["nagelkerke_r2"] = cox_snell / -np.expm1(2 * null / len(y))
        statistics["log_likelihood"] = llf
        statistics |= {"aic": 2 * count - 2 * llf, "bic": count * np.log(len(y)) - 2 * llf}
    return Regression(table, {name: float(value) for name, value in statistics.items()})
