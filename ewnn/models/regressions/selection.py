"""Logits that choose their terms within each fit's training rows: stepwise, and by the lasso."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from scipy.special import expit, log_expit, logit, ndtr

from ewnn.data.sample import Floats, Sample
from ewnn.models.base import Training
from ewnn.models.regressions.binary_choice import LinearIndexModel, Solution, clusters
from ewnn.models.regressions.likelihood import Estimate, estimate, minimise
from ewnn.settings import Flag, Number, OneOf
from ewnn.validation.folds import inner_folds

_AFTER_SELECTION = "Standard errors take the chosen terms as given, so they are optimistic."

_AIC_CANDIDATES = 3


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
        entities = clusters(sample, training)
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
            found = estimate("logit", x[:, chosen], y, clusters(sample, training))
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
