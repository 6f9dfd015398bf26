"""Logit, probit, scobit, linear probability and signalling models; stepwise and lasso logits."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, log_expit, logit, ndtr

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, listing
from ewnn.models.base import FoldByFold, Regression, Training
from ewnn.models.linear import LINKS, LinearFit
from ewnn.models.regressions import likelihood
from ewnn.models.regressions.likelihood import PRIOR_SD, Estimate, estimate, minimise
from ewnn.settings import Flag, Number, OneOf
from ewnn.validation.splitters import inner_folds

_SEPARATED = (
    "The features separate events from tranquil rows, so maximum likelihood has no solution. A "
    f"weak normal prior (s.d. {PRIOR_SD} on standardised coefficients) was used, and there are no "
    "standard errors. Fewer features or lags avoid this."
)
_AFTER_SELECTION = "Standard errors take the chosen terms as given, so they are optimistic."

_AIC_CANDIDATES = 3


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
        kept = likelihood.independent_columns(x)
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
            used = x if chosen.all() else x[:, chosen]
            table = regression_table(found, used, kept, sample, training)
            if clusters(sample, training.rows) is None:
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


def clusters(sample: Sample, rows: Rows) -> NDArray[np.int64] | None:
    """The entity of each row, unless there is only one."""
    entity = sample.entity[rows]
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
        groups = clusters(sample, training.rows) if final else None
        found, notes = estimate(self.link, x, y, groups), []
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
        if column.any() and likelihood.independent_columns(x[:, column]).all():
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
    estimate: Estimate, x: Floats, kept: NDArray[np.bool_], sample: Sample, training: Training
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


@dataclass(frozen=True, kw_only=True)
class StepwiseLogit(LinearIndexModel):
    """`model=stepwise_logit`: backward elimination, the weakest term first.

    Parameters
    ----------
    criterion : {"p_value", "aic"}
        Drop terms while one is insignificant, or while that lowers Akaike's criterion.
    p_value : float
        A term stays at or below this, with errors clustered by entity.
    """

    criterion: Annotated[str, OneOf(("p_value", "aic"))] = "p_value"
    p_value: Annotated[float, Number(0, 1)] = 0.05
    name = "stepwise_logit"

    def solve(self, x: Floats, y: Floats, sample: Sample, training: Training) -> Solution:
        """The last term always stays, so that there is a ranking to score."""
        entities = clusters(sample, training.rows)
        groups = entities if self.criterion == "p_value" else None
        columns = np.arange(x.shape[1])
        found = estimate("logit", x, y, groups)
        while len(columns) > 1:
            for weak in self._candidates(found):
                rest = np.delete(columns, weak)
                smaller = estimate("logit", x[:, rest], y, groups, _start_without(found, weak))
                if self.criterion == "p_value" or _aic(smaller) <= _aic(found):
                    columns, found = rest, smaller
                    break
            else:
                break
        final = training.fold.role == "final"
        if final and groups is None:
            found = estimate("logit", x[:, columns], y, entities, found.params)
        chosen = np.isin(np.arange(x.shape[1]), columns)
        return Solution(chosen, found, (_AFTER_SELECTION,) if final else ())

    def _candidates(self, found: Estimate) -> list[int]:
        """The terms that might go, weakest first."""
        if found.covariance is None:  # separated: shed terms until there is a solution
            return [int(np.abs(found.params[1:]).argmin())]
        z = np.abs(found.params[1:]) / np.sqrt(np.diag(found.covariance)[1:])
        weakest = np.argsort(z, kind="stable").tolist()
        if self.criterion == "aic":
            return weakest[:_AIC_CANDIDATES]
        return weakest[:1] if 2 * ndtr(-z[weakest[0]]) > self.p_value else []


def _aic(found: Estimate) -> float:
    if found.log_likelihood is None:
        return np.inf
    return 2 * len(found.params) - 2 * found.log_likelihood


def _start_without(found: Estimate, term: int) -> Floats | None:
    """Where the other coefficients move when one is set to zero; it saves most Newton steps."""
    if found.covariance is None:
        return None
    along = found.covariance[term + 1]
    return np.delete(found.params - along * found.params[term + 1] / along[term + 1], term + 1)


_GRID = np.geomspace(0.9, 0.002, 12)  # shares of the penalty that leaves no term


@dataclass(frozen=True, kw_only=True)
class LassoLogit(LinearIndexModel):
    """`model=lasso_logit`: a logit with an L1 penalty on its standardised coefficients.

    Parameters
    ----------
    penalty : float, optional
        Its weight beside the mean cross-entropy. By default it is chosen by cross-validation
        within the training rows.
    refit : bool
        Estimate the chosen terms again without the penalty.
    """

    penalty: Annotated[float | None, Number()] = None
    refit: Flag = False
    name = "lasso_logit"

    def solve(self, x: Floats, y: Floats, sample: Sample, training: Training) -> Solution:
        grid = _GRID * np.abs((y - y.mean()) @ x).max(initial=1e-9) / len(y)
        penalty = self.penalty or _cross_validated(grid, x, y, sample, training)
        *_, params = lasso_path(x, y, np.r_[grid[grid > penalty], penalty])
        chosen = params[1:] != 0
        if self.refit:
            found = estimate("logit", x[:, chosen], y, clusters(sample, training.rows))
            caveat = _AFTER_SELECTION
        else:
            found = Estimate("logit", params[np.r_[True, chosen]], None, -_loss(params, x, y))
            caveat = "Shrunken coefficients have no standard errors; see model.refit."
        if training.fold.role != "final":
            return Solution(chosen, found)
        kept = f"The penalty {penalty:.3g} keeps {chosen.sum()} of {len(chosen)} terms."
        return Solution(chosen, found, (kept, caveat))


def _cross_validated(
    grid: Floats, x: Floats, y: Floats, sample: Sample, training: Training
) -> float:
    """The penalty of least cross-entropy on held-out entities; the middle one if none can be."""
    loss = np.zeros(len(grid))
    for inner in inner_folds(sample, replace(training.fold, train=training.rows)):
        held = np.isin(training.rows, inner.test)
        loss += [_loss(b, x[held], y[held]) for b in lasso_path(x[~held], y[~held], grid)]
    return float(grid[loss.argmin() if loss.any() else len(grid) // 2])


def _loss(params: Floats, x: Floats, y: Floats) -> float:
    return -float(log_expit((2 * y - 1) * (params[0] + x @ params[1:])).sum())


def lasso_path(x: Floats, y: Floats, penalties: Floats) -> Iterator[Floats]:
    """The constant and slopes for each of the falling penalties, by proximal Newton steps.

    scikit-learn's logistic L1 solvers pass over all rows hundreds of times. Here a step costs one
    pass, and its lasso solves a problem with only as many rows as there are columns.
    """

    def loss(b: Floats, penalty: float) -> float:
        return _loss(b, x, y) / len(y) + penalty * float(np.abs(b[1:]).sum())

    params = np.r_[logit(y.mean()), np.zeros(x.shape[1])]
    for penalty in penalties:
        if x.shape[1]:
            step = partial(_proximal_step, x=x, y=y, penalty=penalty)
            tolerance = 1e-8 * loss(params, penalty)
            params = minimise(partial(loss, penalty=penalty), step, params, tolerance=tolerance)
        yield np.where(np.abs(params) > 1e-9, params, 0)


def _proximal_step(params: Floats, x: Floats, y: Floats, penalty: float) -> Floats:
    from scipy.linalg import cholesky, solve_triangular
    from sklearn.linear_model import lasso_path as least_squares_lasso

    p = expit(params[0] + x @ params[1:])
    weight, error = np.maximum(p * (1 - p), 1e-10), y - p
    centre = weight @ x / weight.sum()  # takes the unpenalised constant out of the problem
    scaled = (x - centre) * np.sqrt(weight)[:, None]
    count = x.shape[1]
    root = cholesky(scaled.T @ scaled / len(y) + 1e-12 * np.eye(count))
    slope = (error @ x - error.sum() * centre) / len(y)
    target = root @ params[1:] + solve_triangular(root, slope, trans="T")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an unfinished step is made up for by the next
        slopes = least_squares_lasso(
            root, target, alphas=[penalty / count], coef_init=params[1:].copy(), tol=1e-9
        )[1][:, 0]
    constant = params[0] + error.sum() / weight.sum() - centre @ (slopes - params[1:])
    return np.r_[constant, slopes] - params
