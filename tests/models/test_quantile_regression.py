"""Linear quantile regression, against statsmodels and a linear programme."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor
from statsmodels.regression.quantile_regression import QuantReg

from ewnn.models import QuantileRegression, Runtime
from ewnn.models.fans import pinball
from ewnn.models.regressions import quantiles
from ewnn.validation.splitters import final_fold
from tests.models.known_fans import LEVELS, fan_frame, fan_sample

SAMPLE = fan_sample(fan_frame(entities=10, years=30))
ROWS = np.arange(len(SAMPLE))
X = np.column_stack([np.ones(len(ROWS)), SAMPLE.windows(ROWS)[:, ::-1].reshape(len(ROWS), -1)])


def fitted(sample=SAMPLE, **settings):
    return next(QuantileRegression(**settings).fit(sample, [final_fold(sample)], Runtime()))


def coefficients(fit):
    return fit.regression.table["coefficient"].to_numpy().reshape(fit.weights.shape)


def test_its_table_is_that_of_statsmodels_and_of_a_linear_programme():
    fit = fitted()
    assert [*fit.regression.table["term"][:3]] == ["constant", "ratio", "drift"]
    for found, y in zip(coefficients(fit), SAMPLE.future(ROWS).T, strict=True):
        x, y = X[~np.isnan(y)], y[~np.isnan(y)]
        for own, level in zip(found, LEVELS, strict=True):
            exact = QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(x, y)
            np.testing.assert_allclose(own, exact.coef_, atol=1e-4)
        np.testing.assert_allclose(found[1], QuantReg(y, x).fit(0.5).params, atol=1e-2)


def test_the_fan_is_the_table_s_lines_in_order():
    fit, far_out = fitted(), 30 * X[:, 1:]
    lines = np.einsum("rc,slc->rsl", np.c_[X[:, 0], far_out], coefficients(fit))
    assert (np.diff(lines) < 0).any()
    windows = far_out.reshape(len(X), 2, -1)[:, ::-1]
    np.testing.assert_allclose(fit.fan(windows), np.sort(lines), atol=1e-8)


def test_the_method_for_large_panels_comes_to_the_same_loss(monkeypatch):
    sample = fan_sample(fan_frame(entities=100, years=40))
    rows = np.flatnonzero(sample.labelled)
    exact = fitted(sample).forecast(sample, rows)
    monkeypatch.setattr(quantiles, "EXACT_UP_TO", 0)
    smoothed = fitted(sample).forecast(sample, rows)
    losses = [pinball(sample.future(rows), fan, np.array(LEVELS)) for fan in (smoothed, exact)]
    np.testing.assert_allclose(*(loss.mean(axis=0) for loss in losses), rtol=5e-4)
    assert 0 < np.abs(smoothed - exact).mean() < 0.02


@pytest.mark.parametrize("exact_up_to", [0, 10**6])
def test_copied_and_constant_features_and_other_units_change_nothing(exact_up_to, monkeypatch):
    monkeypatch.setattr(quantiles, "EXACT_UP_TO", exact_up_to)
    frame = fan_frame(entities=10, years=30)
    frame = frame.assign(copy=frame["drift"], constant=1.0, ratio=1e6 * frame["ratio"])
    other = fan_sample(frame, ["ratio", "drift", "risk", "copy", "constant"])
    found, expected = fitted(other).forecast(other, ROWS), fitted().forecast(SAMPLE, ROWS)
    assert np.abs(found / 1e6 - expected).mean() < (1e-5 if exact_up_to else 0.02)


def test_too_few_rows_are_noted():
    fold = final_fold(SAMPLE)
    few = replace(fold, train=fold.train[:6], unsettled=fold.unsettled[:0])
    (fit,) = QuantileRegression().fit(SAMPLE, [few], Runtime())
    assert "under five rows for each coefficient" in fit.notes[0]
    assert np.isfinite(fit.forecast(SAMPLE, ROWS)).all()
    assert not fitted().notes
