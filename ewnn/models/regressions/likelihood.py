"""Maximum likelihood for a linear index, with a fallback for separated data.

statsmodels gives the same estimates, and the tests hold the two together. It is not used here
because it keeps several copies of the rows, which a panel of banks cannot afford, and it has
no scobit.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, log_ndtr

from ewnn.data.sample import Floats
from ewnn.environment import one_blas_thread
from ewnn.models.linear import LINKS

PRIOR_SD = 2.5  # of a standardised coefficient, where plain maximum likelihood has no solution
_ROWS_AT_ONCE = 8192  # few enough to stay in the processor's cache
_SHORTEST_STEP = 1e-10


@dataclass(frozen=True, eq=False)
class Estimate:
    """The coefficients of a linear index, on standardised columns."""

    link: str
    params: Floats  # the constant first
    covariance: Floats | None = None  # None where the estimate is penalised
    log_likelihood: float | None = None  # None where the data are separated
    shape: float = 1.0

    @property
    def separated(self) -> bool:
        return self.log_likelihood is None

    def index(self, x: Floats) -> Floats:
        return self.params[0] + x @ self.params[1:]

    def probability(self, x: Floats) -> Floats:
        return LINKS[self.link].probability(self.index(x), self.shape)


def independent_columns(x: Floats) -> NDArray[np.bool_]:
    """The columns that are neither constant nor a combination of those before them."""
    mean = x.mean(axis=0)
    covariance = x.T @ x / len(x) - np.outer(mean, mean)
    keep = np.zeros(x.shape[1], dtype=bool)
    for column in range(x.shape[1]):
        pivot = covariance[:, column].copy()
        if pivot[column] > 1e-9:  # inputs are standardised
            keep[column] = True
            covariance -= np.outer(pivot, pivot) / pivot[column]
    return keep


def with_constant(x: Floats) -> Floats:
    """The columns after one of ones."""
    return np.column_stack([np.ones(len(x)), x])


@one_blas_thread()
def estimate(
    link: str,
    x: Floats,
    y: Floats,
    clusters: NDArray[Any] | None = None,
    start: Floats | None = None,
) -> Estimate:
    """A logit, probit, scobit or lpm of y on a constant and the standardised columns x.

    Errors are clustered if `clusters` gives each row's. `start` is a guess at the coefficients.
    """
    if link == "scobit":
        return estimate_scobit(x, y, clusters)
    likelihood = _Likelihood(_ROW_TERMS[link], x, y)
    base_rate = np.zeros(1 + x.shape[1])
    if link == "lpm":
        return _least_squares(likelihood, base_rate, clusters)
    base_rate[0] = np.log(y.mean() / (1 - y.mean())) / (1 if link == "logit" else 2)
    with np.errstate(all="ignore"):
        with suppress(np.linalg.LinAlgError):
            params = likelihood.maximum(base_rate if start is None else start, tolerance=1e-4)
            for _ in range(10):  # near a true maximum, full steps shrink at once
                score, information = likelihood.slopes(params)
                inverse = np.asarray(np.linalg.inv(information), np.float64)
                params = params + (step := inverse @ score)
                # Under separation Newton can also come to rest where the likelihood is flat.
                if np.abs(step).max() <= 1e-7 and np.abs(inverse).max() < 1e7:
                    covariance = likelihood.covariance(params, inverse, clusters)
                    return Estimate(link, params, covariance, likelihood.value(params))
        precision = np.r_[0, np.full(x.shape[1], PRIOR_SD**-2)]
        return Estimate(link, likelihood.maximum(base_rate, precision, tolerance=1e-10))


@one_blas_thread()
def minimise(
    loss: Callable[[Floats], Any],
    step: Callable[[Floats], Floats],
    start: Floats,
    *,
    tolerance: float = 1e-6,
    steps: int = 50,
) -> Floats:
    """Newton's steps, halved until they lower the loss, until the gain falls under `tolerance`.

    `start` is one vector of parameters, or a row of them for each of a batch of problems, in which
    case `loss` gives a number per row. `step` proposes a full Newton step from any parameters.

    >>> minimise(lambda b: (b[0] - 3) ** 2, lambda b: 3 - b, np.zeros(1))
    array([3.])
    """
    params, value = start, np.asarray(loss(start))
    for _ in range(steps):
        move = np.nan_to_num(step(params))
        while True:
            new = np.asarray(loss(params + move))
            too_long = ~(new <= value) & (np.abs(move).max(axis=-1) > _SHORTEST_STEP)
            if not too_long.any():
                break
            move = np.where(too_long[..., None], move / 2, move)
        params, gain, value = params + move, value - new, new
        if not (gain > tolerance).any():
            break
    return params


def clustered(inverse: Floats, scores: Iterable[Floats], clusters: NDArray[Any]) -> Floats:
    """The sandwich covariance, from the inverse information and each parameter's score by row."""
    distinct, member = np.unique(clusters, return_inverse=True)
    sums = np.column_stack([np.bincount(member, score) for score in scores])
    groups, rows = len(distinct), len(member)
    small_sample = groups / (groups - 1) * (rows - 1) / (rows - len(inverse))
    return small_sample * inverse @ sums.T @ sums @ inverse


class _RowTerms(NamedTuple):
    """Functions of the index and the label: a row's log-likelihood, and its slope and curvature."""

    value: Callable[[Floats, Floats], Floats]
    slopes: Callable[[Floats, Floats], tuple[Floats, Floats]]


def _logit_value(index: Floats, y: Floats) -> Floats:
    return y * index - np.maximum(index, 0) - np.log1p(np.exp(-np.abs(index)))


def _logit_slopes(index: Floats, y: Floats) -> tuple[Floats, Floats]:
    probability = expit(index)
    return y - probability, probability * (1 - probability)


def _probit_slopes(index: Floats, y: Floats) -> tuple[Floats, Floats]:
    side = 2 * y - 1
    slope = side * np.exp(-(index**2) / 2 - log_ndtr(side * index)) / np.sqrt(2 * np.pi)
    return slope, slope * (slope + index)


_ROW_TERMS = {
    "logit": _RowTerms(_logit_value, _logit_slopes),
    "probit": _RowTerms(lambda index, y: log_ndtr((2 * y - 1) * index), _probit_slopes),
    "lpm": _RowTerms(
        lambda index, y: -((y - index) ** 2) / 2, lambda index, y: (y - index, np.ones(len(y)))
    ),
}


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """Of a constant and the coefficients of `x`, in that order."""

    terms: _RowTerms
    x: Floats
    y: Floats

    def index(self, params: Floats) -> Floats:
        return params[0] + self.x @ params[1:]

    def value(self, params: Floats) -> float:
        return float(self.terms.value(self.index(params), self.y).sum())

    def slopes(self, params: Floats) -> tuple[Floats, Floats]:
        """The score, and the information matrix."""
        score, information = np.zeros(len(params)), np.zeros((len(params), len(params)))
        for at in range(0, len(self.y), _ROWS_AT_ONCE):
            design = with_constant(self.x[at : at + _ROWS_AT_ONCE])
            slope, curvature = self.terms.slopes(design @ params, self.y[at : at + _ROWS_AT_ONCE])
            score += slope @ design
            information += design.T * curvature @ design
        return score, information

    def maximum(self, start: Floats, precision: Any = 0.0, *, tolerance: float) -> Floats:
        """`precision` is that of a normal prior around zero, for each parameter."""

        def step(params: Floats) -> Floats:
            score, information = self.slopes(params)
            prior = np.eye(len(params)) * precision
            return np.linalg.solve(information + prior, score - prior @ params)

        def loss(params: Floats) -> float:
            return float((precision * params**2).sum()) / 2 - self.value(params)

        return minimise(loss, step, start, tolerance=tolerance, steps=40)

    def covariance(self, params: Floats, inverse: Floats, clusters: NDArray[Any] | None) -> Floats:
        if clusters is None:
            return inverse
        slope = self.terms.slopes(self.index(params), self.y)[0]
        return clustered(inverse, (slope * column for column in (1, *self.x.T)), clusters)


def _least_squares(squares: _Likelihood, zero: Floats, clusters: NDArray[Any] | None) -> Estimate:
    score, information = squares.slopes(zero)
    inverse, rows = np.asarray(np.linalg.pinv(information), np.float64), len(squares.y)
    params = inverse @ score
    residual = max(-2 * squares.value(params), 1e-300)
    covariance = squares.covariance(params, inverse, clusters)
    if clusters is None:
        covariance = covariance * residual / max(rows - len(params), 1)
    log_likelihood = -rows / 2 * (np.log(2 * np.pi * residual / rows) + 1)
    return Estimate("lpm", params, covariance, float(log_likelihood))


# With rare events the likelihood often keeps rising as the shape goes to zero or infinity.
_LOG_SHAPE = np.log(20)


def estimate_scobit(x: Floats, y: Floats, clusters: NDArray[Any] | None) -> Estimate:
    """Nagler's (1994) skewed logit, P = 1 - (1 + exp(index)) ** -shape.

    Errors allow for the estimated shape, unless that ends at a bound (1/20 or 20).
    """
    from scipy.optimize import minimize
    from statsmodels.tools.numdiff import approx_fprime

    logit = estimate("logit", x, y)
    if logit.separated:
        return replace(logit, link="scobit")
    design = with_constant(x)

    def rows(theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, and its slopes by the index and by the log of the shape."""
        index, shape = design @ theta[:-1], np.exp(theta[-1])
        hazard = np.maximum(-shape * log_expit(-index), 1e-300)
        probability = -np.expm1(-hazard)
        by_hazard = y / probability - 1
        likelihood = np.where(y == 1, np.log(probability), -hazard)
        return likelihood, by_hazard * shape * expit(index), by_hazard * hazard

    def loss(theta: Floats) -> tuple[float, Floats]:
        likelihood, by_index, by_shape = rows(theta)
        return -likelihood.sum(), -np.r_[by_index @ design, by_shape.sum()]

    best = minimize(
        loss,
        np.r_[logit.params, 0],
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * design.shape[1] + [(-_LOG_SHAPE, _LOG_SHAPE)],
        options={"ftol": 1e-13, "gtol": 1e-6, "maxcor": 30},
    )
    free = slice(None) if abs(best.x[-1]) < _LOG_SHAPE else slice(-1)
    hessian = approx_fprime(best.x, lambda theta: loss(theta)[1], centered=True)
    covariance = np.linalg.pinv(hessian[free, free])
    if clusters is not None:
        _, by_index, by_shape = rows(best.x)
        scores = np.column_stack([design * by_index[:, None], by_shape])[:, free]
        covariance = clustered(covariance, scores.T, clusters)
    own = slice(design.shape[1])
    shape = float(np.exp(best.x[-1]))
    return Estimate("scobit", best.x[own], covariance[own, own], -float(best.fun), shape)
