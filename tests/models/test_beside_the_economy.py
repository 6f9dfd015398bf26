"""Networks and quantile regression learn an economy's known effect."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from ewnn.data.economy.history import Futures, Paths
from ewnn.models import Runtime
from ewnn.models.regressions import quantiles
from ewnn.networks import TCN
from ewnn.runs.storage import from_bytes, to_bytes
from ewnn.validation import Sequential
from ewnn.validation.splitters import final_fold
from tests.models.known_fans import beside, fan_frame, fan_sample
from tests.own_models import Recurrent, own
from tests.quick import named
from tests.simulated import planted_frame, sample_of, signed

YEARS = 60
ECONOMY = np.random.default_rng(1).normal(size=(YEARS, 2)).cumsum(axis=0)
MOVES = np.diff(ECONOMY, axis=0, prepend=0)


def fitted(model, sample, fold=None):
    return next(model.fit(sample, [fold or final_fold(sample)], Runtime()))


def on_path(fit, sample, rise):
    """Some windows, and for them an economy whose first series rises so much each year."""
    steps = np.arange(1, fit.economy.steps + 1)
    changes = np.outer(steps, fit.economy.trend + np.array([rise, 0]))
    return sample.windows(np.arange(200)), Futures((Paths(changes[None]),), np.zeros(200, int))


def events():
    """A point of the first series adds 0.8 to the log-odds. The second does good, if anything."""
    frame = planted_frame(150, YEARS)
    driver = frame["driver"].to_numpy().reshape(-1, YEARS)
    hazard = expit(np.roll(driver, 1, axis=1) - 3 + MOVES @ [0.8, -0.3])
    frame["crisis"] = (np.random.default_rng(2).random(hazard.shape) < hazard).ravel().astype(int)
    return beside(signed(sample_of(frame), driver=1), ECONOMY)


EVENTS = events()
HAZARD = {"hazard": True, "ridge": 1.0, "epochs": 3, "batch_size": 256, "seeds": 2}
NETWORKS = {
    "fused": named("lstm", guided=True, logit_share=0.5, **HAZARD),
    "torch, unguided": named("gru", engine="torch", **HAZARD),
    "own, batched": own(TCN, guided=True, **HAZARD),
    "own, one by one": own(Recurrent, stopping="last", **HAZARD),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", NETWORKS.values(), ids=NETWORKS)
def test_a_network_recovers_the_effect_on_hazards_and_keeps_to_its_sign(model):
    fit = fitted(model, EVENTS)
    first, second = (fit.economy.weights * fit.economy.scale).T
    np.testing.assert_allclose(first, 0.8, atol=0.15)
    assert first[0] != first[1]  # each seed has learned its own
    assert ((second >= 0) & (second < 0.03)).all()
    calm, bad = (fit.predict(*on_path(fit, EVENTS, rise)) for rise in (0, 1))
    assert (bad > calm).all()
    np.testing.assert_allclose(from_bytes(to_bytes(fit)).predict(*on_path(fit, EVENTS, 1)), bad)


def test_the_logit_s_share_applies_to_the_effect_too():
    whole = fitted(replace(NETWORKS["fused"], logit_share=1.0), EVENTS)
    logit = fitted(named("guided_logit", ridge=1.0), EVENTS)
    np.testing.assert_allclose(whole.economy.weights[1], logit.economy.weights[0])


def test_a_network_without_hazards_goes_on_without_the_economy():
    assert fitted(replace(NETWORKS["fused"], hazard=False), EVENTS).economy is None


def fans(economy=ECONOMY, sign=-1):
    """A point of the first series costs 1 + `risk` points. The second does good, if anything."""
    frame = fan_frame(100, YEARS)
    first, second = np.tile(ECONOMY, (100, 1)).T
    frame["ratio"] = -sign * (
        frame["ratio"] - (1 + frame["risk"].round(1) / 2) * first + second / 3
    )
    return beside(signed(fan_sample(frame), ratio=sign), economy)


FAN_SETTINGS = {"epochs": 12, "batch_size": 256, "learning_rate": 0.03, "seeds": 1, "ridge": 1.0}
FAN_NETWORK = named("mlp", stopping="last", **FAN_SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_network_gives_each_entity_a_sensitivity_that_grows_toward_the_bad_side(sign):
    sample = fans(sign=sign)
    fit = fitted(FAN_NETWORK, sample)
    calm, bad = (fit.fan(*on_path(fit, sample, rise))[:, 0] for rise in (0, 1))
    moved = sign * (bad - calm)
    assert (moved > 0).all()
    assert (sign * np.diff(moved) > -1e-9).all()
    risk = sample.windows(np.arange(200))[:, -1, 2]
    assert np.ptp(risk) > 1
    assert np.abs(moved[:, 1] - (1 + risk / 2)).mean() < 0.15
    np.testing.assert_allclose(fit.fan(on_path(fit, sample, 0)[0])[:, 0], calm, atol=1e-6)


@pytest.mark.parametrize("exact_up_to", [0, 10**6])
def test_quantile_regression_recovers_the_mean_effect_and_keeps_to_its_sign(
    exact_up_to, monkeypatch
):
    monkeypatch.setattr(quantiles, "EXACT_UP_TO", exact_up_to)
    fit = fitted(named("quantile_regression"), sample := fans())
    table = fit.regression.table.set_index("term")["coefficient"]
    np.testing.assert_allclose(table["slack0 (change ahead)"], -1, atol=0.2)
    assert (table["slack1 (change ahead)"] == 0).all()
    windows, futures = on_path(fit, sample, 1)
    terms = np.r_[1, windows[0, ::-1].ravel(), futures.paths[0].changes[0, -1]]
    lines = table.to_numpy().reshape(2, 3, -1)[-1] @ terms
    np.testing.assert_allclose(fit.fan(windows, futures)[0, -1], lines)


@pytest.mark.parametrize("model", [FAN_NETWORK, named("quantile_regression")], ids=["mlp", "line"])
def test_a_forecast_is_wider_for_the_paths_and_knows_nothing_of_the_later_economy(model):
    sample, other = fans(), fans(ECONOMY + 9 * (np.arange(YEARS) > 40)[:, None])
    (fold,) = Sequential(2010, 2010).every_fold(sample)
    fit = fitted(model, sample, fold)
    fan, windows = fit.forecast(sample, fold.test), sample.windows(fold.test)
    np.testing.assert_array_equal(fitted(model, other, fold).forecast(other, fold.test), fan)
    assert np.ptp(fan, axis=2).mean() > 1.1 * np.ptp(fit.fan(windows), axis=2).mean()
    np.testing.assert_allclose(fit.predict_rows(sample, fold.test), fan[:, -1, 0], atol=1e-5)
