import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from ewnn.interbank.error_correction import expected_changes, lagged_rows, past_changes, with_lags

# A column for each equation; rows for two changes of the CDS, two of the AOR, and a constant.
VAR = np.array([[0.1, 0.2], [0.0, 0.0], [0.4, -0.5], [0.3, -0.3], [0.05, 0.0]])
ROOT = np.array([[1.0, 0.5], [0.0, 1.0]])  # of the shocks' covariance


def paths(shocks):
    """Levels from a flat past, for shocks of days x paths x series."""
    changes = np.zeros((len(shocks) + 2, *shocks.shape[1:]))
    for day, shock in enumerate(shocks @ ROOT, 2):
        lags = changes[[day - 1, day - 2]].transpose(1, 2, 0).reshape(-1, 4)
        changes[day] = lags @ VAR[:-1] + VAR[-1] + shock
    return changes[1:].cumsum(axis=0)


def panel(missing):
    rng = np.random.default_rng(0)
    cds, aor = paths(rng.normal(size=(400, 30, 2))).T
    aor = np.where(rng.random(aor.shape) < missing, np.nan, aor)
    return np.stack([cds, aor])


def coefficients(rows):
    x = np.column_stack([rows[past_changes(2)], np.ones(len(rows))])
    return np.linalg.lstsq(x, rows[["d_cds", "d_aor"]])[0]


def test_the_filter_gives_the_normal_distributions_conditional_mean():
    mean = paths(np.zeros((7, 1, 2))).ravel()
    loadings = paths(np.eye(14).reshape(7, 2, 14).mT).transpose(0, 2, 1).reshape(16, 14)
    loadings -= mean[:, None]
    levels = mean + loadings @ np.random.default_rng(0).normal(size=14)
    levels[[7, 10, 11, 13]] = np.nan  # the AOR of days 3, 5 and 6, and the CDS of day 5
    seen = ~np.isnan(levels)
    expected = mean + loadings @ np.linalg.lstsq(loadings[seen], (levels - mean)[seen])[0]
    newest_first = np.diff(expected.reshape(8, 2), axis=0)[[-1, -2]].T.ravel()
    found = expected_changes(levels.reshape(8, 2), VAR, ROOT.T @ ROOT)
    assert_allclose(found[-1], newest_first, atol=1e-8)


def test_the_filter_recovers_the_var_that_the_last_price_distorts():
    levels = panel(missing=0.3)
    assert_allclose(coefficients(lagged_rows(levels, 2, "kalman")), VAR, atol=0.05)
    assert np.abs(coefficients(lagged_rows(levels, 2, "last")) - VAR).max() > 0.08


def test_nothing_changes_where_nothing_is_missing():
    levels = panel(missing=0)
    whole = with_lags(lagged_rows(levels, 2), 2)
    for rows in (lagged_rows(levels, 2, "last"), lagged_rows(levels, 2, "kalman")):
        pd.testing.assert_frame_equal(rows, whole, atol=1e-6)


def test_a_filled_value_is_only_ever_a_lag():
    aor = [0, 1, np.nan, 4, 9, np.nan, 11]
    levels = np.array([[np.zeros(7)], [aor]])
    rows = lagged_rows(levels, 2, "last")
    assert rows[["day", "d_aor", "d_aor_1", "d_aor_2"]].to_numpy().tolist() == [[4, 5, 3, 0]]
