"""The coefficient table of a binary-choice fit, in the features' own units."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from ewnn.data.sample import Floats, Sample
from ewnn.models.base import Regression, Training
from ewnn.models.estimation import Estimate
from ewnn.models.links import LINKS


def regression_table(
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
    error = np.full(len(coefficient), np.nan)
    if estimate.covariance is not None:
        error = np.sqrt(np.diag(to_raw @ estimate.covariance @ to_raw.T))

    y, share = sample.label[training.rows], training.tranquil_share
    density = LINKS[estimate.link].density(estimate.index(x), estimate.shape)
    # Where tranquil rows were left out, effects are those on the corrected probability.
    density = density * share / (1 - (1 - share) * estimate.probability(x)) ** 2
    stands_for = np.where(y == 1, 1, 1 / share)
    if estimate.link == "logit":
        coefficient[0] += np.log(share)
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
            "marginal_effect": slope * np.average(density, weights=stands_for),
        }
    )
    if sample.weight is not None and (weight := stands_for * sample.weight[training.rows]).any():
        table["weighted_marginal_effect"] = slope * np.average(density, weights=weight)

    statistics = {"rows": float(len(y)), "positives": float(y.sum())}
    if (llf := estimate.log_likelihood) is not None:
        count = len(estimate.params) + (estimate.link == "scobit")
        if estimate.link == "lpm":
            statistics["r2"] = 1 - np.mean((y - estimate.index(x)) ** 2) / y.var()
        else:
            null = len(y) * (y.mean() * np.log(y.mean()) + (1 - y.mean()) * np.log(1 - y.mean()))
            statistics["pseudo_r2"] = 1 - llf / null
        statistics["log_likelihood"] = llf
        statistics |= {"aic": 2 * count - 2 * llf, "bic": count * np.log(len(y)) - 2 * llf}
    return Regression(table, {name: float(value) for name, value in statistics.items()})
