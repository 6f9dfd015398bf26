"""The economy's effect, and the mixing over its paths, against slow and plain ways."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.interpolate import make_interp_spline
from scipy.special import expit, ndtri

from ewnn.data.economy.history import USUAL, Futures, Paths
from ewnn.data.features import FeatureSet
from ewnn.data.loading import load_panel
from ewnn.data.sample import build_sample
from ewnn.data.sources import demo_banks
from ewnn.models import Runtime
from ewnn.models.economy import Effect, pooled
from ewnn.validation.splitters import final_fold
from tests.economies import MACRO, sample_with_economy
from tests.quick import quick

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def plain_effect(steps, weights=None):
    bounds = np.zeros((steps, 2))
    return Effect(
        trend=np.zeros(2), scale=np.ones(2), lowest=bounds, highest=bounds, weights=weights
    )


def random_paths(rng, count, steps):
    return Paths(0.35 * rng.standard_normal((count, steps, 2)).cumsum(axis=1))


@pytest.mark.parametrize("first", [1, 5])
@pytest.mark.parametrize("count", [1, 7, 150])
def test_mixing_is_the_mean_over_all_paths(first, count):
    rng = np.random.default_rng(count)
    weights, log_odds = rng.uniform(0.2, 0.7, (3, 2)), rng.uniform(-9, 0, (3, 1, 30))
    log_odds = (log_odds + np.linspace(0, 1, 8)[:, None])[:, first - 1 :]
    paths, of_row = [random_paths(rng, count, 8) for _ in range(2)], rng.integers(-1, 2, 30)

    def chances(shift):
        return 1 - np.cumprod(1 - expit(log_odds + shift), axis=1)

    def mean_over(own):
        shifts = (weights @ path[first - 1 :].T for path in own.changes)
        return np.mean([chances(shift[:, :, None]) for shift in shifts], axis=0)

    expected = np.where(
        of_row == USUAL, chances(0), np.choose(of_row.clip(0), [*map(mean_over, paths)])
    )
    mixed = plain_effect(8, weights).mixed(chances(0), Futures(tuple(paths), of_row))
    np.testing.assert_allclose(mixed, expected, rtol=1e-9 if count == 1 else 0.03)
    small = expected < 0.002
    np.testing.assert_allclose(mixed[small], expected[small], rtol=0.002)


def test_the_guided_logit_agrees_with_statsmodels_on_a_row_for_each_step():
    sample = sample_with_economy(economy=["+unemployment"])
    model, fold = quick("guided_logit", ridge=1e-9, anchor_ridge=1e-9), final_fold(sample)
    training, fit = (
        model.prepare(sample, fold, Runtime()),
        next(model.fit(sample, [fold], Runtime())),
    )
    row, step = np.nonzero(np.arange(4) < training.at_risk[:, None])
    reports, level = (
        sample.period[training.rows[row]] - 1 - 4 * 1990,
        MACRO["unemployment"].to_numpy(),
    )
    x, far = training.inputs.matrix(sample.windows(training.rows, 1))[row, 0], step / 3
    design = np.column_stack([level[reports + step + 1] - level[reports], 1 - far, far, x, x * far])
    event = training.event[row] * (step + 1 == training.at_risk[row])
    theirs = sm.Logit(event, design).fit(disp=0).params[0]
    assert theirs > 0.5
    assert (fit.economy.weights * fit.economy.scale).item() == pytest.approx(theirs, rel=1e-4)


def test_a_weight_keeps_to_its_sign():
    sample = sample_with_economy(economy=["-unemployment"])
    fit = next(quick("guided_logit").fit(sample, [final_fold(sample)], Runtime()))
    assert fit.economy.weights.item() == 0


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 0.3])
def test_the_known_effect_of_the_simulated_banks_is_recovered(effect):
    define = {"cover": {"formula": "(EQ - NCLNLS) / ASSET", "sign": -1}}
    keys = {"features": ["cover"], "define": define, "lag": 1, "economy": ["+unemployment"]}
    sizes = {"banks": 12_000, "countries": 60, "unemployment_effect": effect}
    raw = load_panel(demo_banks.load, keys | sizes)
    sample = build_sample(raw, FeatureSet.declared(**keys), horizon=(1, 8), window=1)
    model = quick("guided_logit", ridge=5.0, max_tranquil=50_000)
    found = next(model.fit(sample, [final_fold(sample)], Runtime())).economy
    error = (np.sqrt(found.error[1, 1]) * found.scale).item()
    assert error < 0.07
    assert (found.weights * found.scale).item() == pytest.approx(effect, abs=2 * error)


def test_the_error_of_the_level_is_that_between_years():
    sample = sample_with_economy(economy=["+unemployment"])
    followed = quick("guided_logit").prepare(sample, final_fold(sample), Runtime()).economy
    rng, hazard = np.random.default_rng(0), np.full(followed.cell.shape, 0.01)
    for spread in (0, 0.5):
        shocks = rng.permutation(ndtri((np.arange(followed.cell.max() + 1) + 0.5) / 16).clip(-2, 2))
        events = 1000 * hazard * np.exp(spread * shocks - spread**2 / 2)[followed.cell]
        error = followed.learned(np.zeros(1), hazard, 1000 + 0 * hazard, events, 5.0).error
        assert np.sqrt(error[0, 0]) == pytest.approx(spread, abs=0.08)


def test_the_common_factors_widen_with_the_error_and_keep_their_mean():
    paths, effect = random_paths(np.random.default_rng(0), 100, 4), plain_effect(4, np.ones((1, 2)))
    exact, unsure = (
        replace(effect, error=np.diag([level, 0, 0])).common_factors(paths, 4, 4000)
        for level in (0, 0.25)
    )
    assert exact.mean() == pytest.approx(1) == unsure.mean()
    assert np.log(unsure).var() - np.log(exact).var() == pytest.approx(0.25, abs=0.04)


def fans(rng, rows=5):
    base = np.sort(rng.normal(8, 2, (rows, 3, 5)), axis=-1)
    return base, -np.sort(rng.uniform(0, 1, (rows, 3, 5, 2)), axis=2)[:, :, ::-1]


def test_a_pooled_fan_is_that_of_a_large_simulation():
    rng = np.random.default_rng(0)
    (base, sensitivity), paths = fans(rng), random_paths(rng, 120, 3)
    found = pooled(base, sensitivity, Futures((paths,), np.zeros(5, int)), plain_effect(3), LEVELS)
    each = base[:, :, None] + np.einsum("rkls,pks->rkpl", sensitivity, paths.changes)
    draws = make_interp_spline(ndtri(LEVELS), each, k=1, axis=-1)(
        ndtri(np.linspace(0, 1, 999)[1:-1])
    )
    below = (draws.reshape(5, 3, 1, -1) < found[..., None]).mean(axis=-1)
    np.testing.assert_allclose(below, np.broadcast_to(LEVELS, below.shape), atol=0.015)


def test_one_path_shifts_a_fan_and_no_sensitivity_leaves_it():
    rng = np.random.default_rng(1)
    (base, sensitivity), effect = fans(rng), plain_effect(3)
    one, many = Paths(np.ones((1, 3, 2))), random_paths(rng, 50, 3)
    shifted = pooled(base, sensitivity, Futures((one,), np.zeros(5, int)), effect, LEVELS)
    np.testing.assert_allclose(shifted, base + sensitivity.sum(axis=3))
    futures = Futures((many,), np.array([0, 0, USUAL, 0, 0]))
    np.testing.assert_allclose(
        pooled(base, 0 * sensitivity, futures, effect, LEVELS), base, atol=1e-5
    )
    last = pooled(base[:, -1:], sensitivity[:, -1:], futures, effect, LEVELS)
    np.testing.assert_array_equal(last, pooled(base, sensitivity, futures, effect, LEVELS)[:, -1:])
