"""Maximum likelihood through statsmodels, with a fallback for separated data."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats

PRIOR_SD = 2.5  # of a standardised coefficient, where plain maximum likelihood has no solution


@dataclass(frozen=True, eq=False)
class Estimate:
    params: Floats  # the constant first
    result: Any | None  # statsmodels' results; None where the data are separated


def independent_columns(x: Floats) -> NDArray[np.bool_]:
    """The columns that are neither constant nor a combination of those before them."""
    covariance = np.atleast_2d(np.cov(x, rowvar=False))
    keep = np.zeros(x.shape[1], dtype=bool)
    for column in range(x.shape[1]):
        pivot = covariance[:, column].copy()
        if pivot[column] > 1e-9:  # inputs are standardised
            keep[column] = True
            covariance -= np.outer(pivot, pivot) / pivot[column]
    return keep


def estimate(link: str, x: Floats, y: Floats, clusters: NDArray[Any] | None = None) -> Estimate:
    """Regress y on a constant and the standardised columns x; errors are clustered if asked."""
    from statsmodels.discrete.discrete_model import Logit, Probit
    from statsmodels.regression.linear_model import OLS

    design = np.column_stack([np.ones(len(x)), x])
    errors = {} if clusters is None else {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}
    if link == "lpm":
        result = OLS(y, design, hasconst=True).fit(**errors)
        return Estimate(result.params, result)

    model = {"logit": Logit, "probit": Probit}[link](y, design, hasconst=True, check_rank=False)

    def newton(start: Floats) -> Any | None:
        try:
            result = model.fit(start_params=start, maxiter=40, disp=False, **errors)
        except np.linalg.LinAlgError:
            return None
        settled = result.mle_retvals["converged"] and np.isfinite(result.params).all()
        # Under separation Newton can also come to rest where the likelihood is flat.
        return (
            result
            if settled
            and np.isfinite(model.hessian(result.params)).all()
            and (np.linalg.eigvalsh(-model.hessian(result.params))[0] > 1e-7)
            else None
        )

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        start = np.zeros(design.shape[1])
        result = newton(start)
        if result is None:
            # Newton's steps can overshoot on heavy tails, so try again from a safe point.
            start = _with_prior(model, start)
            result = newton(start)
    return Estimate(start if result is None else result.params, result)


def _with_prior(model: Any, start: Floats) -> Floats:
    from scipy.optimize import minimize

    precision = np.full(len(start), PRIOR_SD**-2)
    precision[0] = 0
    return minimize(
        lambda b: 0.5 * precision @ b**2 - model.loglike(b),
        start,
        jac=lambda b: precision * b - model.score(b),
        hess=lambda b: np.diag(precision) - model.hessian(b),
        method="trust-exact",
    ).x
