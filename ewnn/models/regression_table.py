"""The coefficient table of a binary-choice fit, in the features' own units."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from ewnn.data.sample import Floats, Sample
from ewnn.models.base import Regression, Training
from ewnn.models.estimation import Estimate

_DENSITIES: dict[str, Callable[[Floats], Floats]] = {
    "logit": lambda index: expit(index) * expit(-index),
    "probit": lambda index: np.exp(-0.5 * index**2) / np.sqrt(2 * np.pi),
    "lpm": np.ones_like,
}


def regression_table(
    link: str,
    estimate: Estimate,
    x: Floats,
    kept: NDArray[np.bool_],
    sample: Sample,
    training: Training,
) -> Regression:
    """`x` holds the `kept` columns of the training's input matrix, on which `estimate` was made."""
    feature, lag = (part[kept] for part in training.inputs.columns())
    centre, scale = training.inputs.centre[feature], training.inputs.scale[feature]
    to_raw = np.diag(np.r_[1, 1 / scale])
    to_raw[0, 1:] = -centre / scale
    coefficient = to_raw @ estimate.params
    result = estimate.result
    error = np.full(len(coefficient), np.nan)
    if result is not None:
        error = np.sqrt(np.diag(to_raw @ result.cov_params() @ to_raw.T))

    y = sample.label[training.rows]
    density = _DENSITIES[link](estimate.params[0] + x @ estimate.params[1:])
    names = sample.feature_set.names
    terms = [
        names[f] + (f" (t-{back})" if back else "") for f, back in zip(feature, lag, strict=True)
    ]
    slope = np.r_[np.nan, coefficient[1:]]
    table = pd.DataFrame(
        {
            "term": ["constant", *terms],
            "coefficient": coefficient,
            "std_error": error,
            "z": coefficient / error,
            "p_value": 2 * ndtr(-np.abs(coefficient / error)),
            "standardised": np.r_[np.nan, estimate.params[1:]],
            "marginal_effect": slope * density.mean(),
        }
    )
    if sample.weight is not None and (weight := sample.weight[training.rows]).any():
        table["weighted_marginal_effect"] = slope * np.average(density, weights=weight)

    statistics = {"rows": float(len(y)), "positives": float(y.sum())}
    if result is not None:
        null = len(y) * (y.mean() * np.log(y.mean()) + (1 - y.mean()) * np.log(1 - y.mean()))
        fit = {"r2": result.rsquared} if link == "lpm" else {"pseudo_r2": 1 - result.llf / null}
        statistics |= fit | {"log_likelihood": result.llf, "aic": result.aic, "bic": result.bic}
    return Regression(table, {name: float(value) for name, value in statistics.items()})
