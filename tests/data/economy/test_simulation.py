import numpy as np
import pytest
from statsmodels.tsa.api import VAR, AutoReg

from ewnn.data.economy.simulation import Dynamics
from tests.economies import MACRO

LEVELS = np.column_stack([MACRO["unemployment"], 100 * np.log(MACRO["house_prices"])])
CHANGES = np.diff(LEVELS, axis=0)


def test_the_mean_path_is_the_point_forecast_of_statsmodels():
    forecast = VAR(CHANGES).fit(4).forecast(CHANGES[-4:], 8).cumsum(axis=0)
    np.testing.assert_allclose(Dynamics.of(LEVELS, 4).paths(8).mean(axis=0), forecast, atol=1e-10)
    alone = AutoReg(CHANGES[:, 0], 4).fit().forecast(8).cumsum()
    np.testing.assert_allclose(Dynamics.of(LEVELS[:, :1], 4).paths(8).mean(axis=0)[:, 0], alone)


def test_a_path_that_starts_where_history_did_repeats_it():
    dynamics = Dynamics.of(LEVELS, 4)
    then = Dynamics(dynamics.constant, dynamics.weights, dynamics.residuals, CHANGES[13:9:-1])
    np.testing.assert_allclose(then.paths(8)[10], LEVELS[15:23] - LEVELS[14], atol=1e-10)


@pytest.mark.parametrize("series", [1, 2])
def test_the_equations_that_hold_a_jump_are_left_out(series):
    jumped = LEVELS[:, :series].copy()
    jumped[61:, 0] += 9
    changes = np.diff(jumped, axis=0)
    kept = [t for t in range(4, len(changes)) if not 60 <= t <= 64]
    design = [np.r_[1, changes[t - 4 : t][::-1].ravel()] for t in kept]
    fitted = np.linalg.lstsq(design, changes[kept])[0]
    dynamics = Dynamics.of(jumped, 4)
    np.testing.assert_allclose(dynamics.constant, fitted[0], atol=1e-10)
    np.testing.assert_allclose(np.hstack(dynamics.weights), fitted[1:].T, atol=1e-10)
    np.testing.assert_allclose(dynamics.residuals, changes[kept] - design @ fitted, atol=1e-10)


def test_a_fresh_jump_is_not_carried_on():
    jumped = LEVELS.copy()
    jumped[-1, 0] += 9
    largest = np.abs(CHANGES[:, 0]).max()
    assert 0 < Dynamics.of(jumped, 4).paths(1)[:, 0, 0].mean() < largest


@pytest.mark.parametrize("periods", [1, 2, 5, 20, 40])
def test_a_short_history_gets_fewer_lags(periods):
    dynamics = Dynamics.of(LEVELS[:periods], 4)
    assert len(dynamics.weights) == {20: 1, 40: 3}.get(periods, 0)
    assert np.isfinite(dynamics.paths(8)).all()


def test_a_series_that_stands_still_stays_so_and_an_explosive_one_is_tamed():
    still = np.column_stack([LEVELS[:, 0], np.full(len(LEVELS), 3.0)])
    paths = Dynamics.of(still, 4).paths(8)
    assert paths[..., 0].std() > 0 == np.abs(paths[..., 1]).max()
    explosive = 1.05 ** np.arange(40.0)[:, None] + 0.001 * LEVELS[:40, :1]
    assert not len(Dynamics.of(explosive, 1).weights)
