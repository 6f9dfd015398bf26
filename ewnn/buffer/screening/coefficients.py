"""The coefficients of an indicator's own logit, and of the winning combination."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ewnn.buffer.screening.combinations import Combination, fit_combination, values_of
from ewnn.buffer.screening.signals import IndicatorRows
from ewnn.buffer.screening.significance import clusters_at
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.jackknife import Jackknife, t_estimate
from ewnn.models.estimation import with_constant
from ewnn.models.links import LINKS


def indicator_logit(indicator: IndicatorRows, clip: float | None) -> dict[str, float]:
    """The slope of a logit on the indicator alone, per unit of it and per standard deviation."""
    sample, rows = indicator.sample, indicator.rows
    names = ("coefficient", "std_error", "p_value", "entity_std_error", "entity_p_value")
    line = dict.fromkeys([*names, "standardised"], math.nan)
    if np.ptp(indicator.score) > 0:
        fit = fit_combination(sample, rows, (indicator.name,), "logit", clip, clustered=True)
        slope = coefficient_table(sample, rows, fit).iloc[1]
        if not fit.estimate.separated:  # or else there is no finite slope
            for name in names:
                line[name] = slope[name] / (1 if "p_value" in name else slope["std_dev"])
            line["standardised"] = slope["coefficient"]
    return {f"logit_{name}": value for name, value in line.items()}


def coefficient_table(sample: Sample, rows: Rows, fit: Combination) -> pd.DataFrame:
    """Per standard deviation of each indicator. `fit` was made on `rows`, with clustered errors."""
    params, covariance = fit.estimate.params, fit.estimate.covariance
    errors = entity_errors = np.full(len(params), np.nan)
    freedom = 0.0
    if covariance is not None:
        errors, freedom = _two_way_errors(sample, rows, fit)
        if np.ptp(sample.entity[rows]) > 0:
            entity_errors = np.sqrt(np.diag(covariance))
    tests = (t_estimate(*pair, freedom) for pair in zip(params, errors, strict=True))
    return pd.DataFrame(
        {
            "term": ["constant", *fit.names],
            "coefficient": params,
            "std_error": errors,
            "expected_sign": [0, *(sample.feature_set[name].sign for name in fit.names)],
            "mean": [np.nan, *fit.inputs.centre],
            "std_dev": [np.nan, *fit.inputs.scale],
            "p_value": [test.p_value for test in tests],
            "entity_std_error": entity_errors,
            "entity_p_value": 2 * ndtr(-np.abs(params / entity_errors)),
        }
    )


def _two_way_errors(sample: Sample, rows: Rows, fit: Combination) -> tuple[Floats, float]:
    """The jackknife that AUCs get, and its degrees of freedom.

    One scoring step from the fit stands in for each refit without a cluster. A scobit's skew is
    taken as known.
    """
    found, label = fit.estimate, sample.label[rows]
    test = Jackknife(label, clusters_at(sample, rows))
    if test.too_bunched:
        return np.full(len(found.params), np.nan), 0
    x = with_constant(fit.inputs.matrix(values_of(sample, rows, fit.names)[:, None])).T
    index, link = found.params @ x, LINKS[found.link]
    probability = link.probability(index, found.shape).clip(1e-12, 1 - 1e-12)
    density = link.density(index, found.shape)
    weighted = x * (density / (probability * (1 - probability)))
    score = np.column_stack([test.sums((label - probability) * own) for own in weighted])
    information = np.empty((len(score), len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        information[:, i, j] = information[:, j, i] = test.sums(density * weighted[i] * x[j])
    # The ridge keeps the step finite where one cluster holds all of a term's variation.
    steps = np.linalg.solve(information + 1e-9 * np.eye(len(x)), (score - score[0])[:, :, None])
    return np.array([*map(test.error, steps[:, :, 0].T)]), test.freedom
