"""Guided and hazard networks."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.models import Runtime
from ewnn.networks import TCN
from ewnn.runs.storage import from_bytes, to_bytes
from ewnn.validation.splitters import final_fold
from tests.own_models import Linear, Recurrent, own
from tests.quick import named
from tests.simulated import planted_frame, sample_of, signed

# `weak` truly warns when high, so its declared sign is at odds with the data. `noise` has none.
SAMPLE = signed(sample_of(planted_frame(12), horizon=[1, 3]), driver=1, weak=-1)
WINDOWS = 3 * np.random.default_rng(0).standard_normal((200, 2, 3))
CELLS = ["mlp", "rnn", "lstm", "gru"]
OTHERS = {"two log-odds": TCN, "one logit": Linear, "one by one": Recurrent}


def fitted(name, sample=SAMPLE, **settings):
    if name != "guided_logit":
        settings = {"guided": True, "hazard": True, "epochs": 5, "seeds": 2} | settings
    if name in OTHERS:
        settings = {"batch_size": 64} | settings
    model = own(OTHERS[name], **settings) if name in OTHERS else named(name, **settings)
    (fit,) = model.fit(sample, [final_fold(sample)], Runtime())
    return fit


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_a_guided_mlp_is_monotone_in_every_signed_input(engine):
    fit = fitted("mlp", ridge=0.1, engine=engine, epochs=2)
    before = fit.members(WINDOWS)
    for lag in range(2):
        for feature, sign in enumerate([1, -1]):
            raised = WINDOWS.copy()
            raised[:, lag, feature] += sign
            assert (fit.members(raised) >= before - 1e-6).all()
    assert before.std() > 0.05


def test_a_feature_without_a_sign_is_free():
    frame = planted_frame(12)
    sample = signed(sample_of(frame.assign(driver=-frame["driver"])), weak=1)
    lowered = WINDOWS - [1, 0, 0]
    fit = fitted("mlp", sample, ridge=1.0)
    assert (fit.predict(lowered) > fit.predict(WINDOWS)).mean() > 0.9


@pytest.mark.parametrize("cell", CELLS)
def test_under_a_strong_ridge_a_network_stays_near_the_guided_logit(cell):
    windows = SAMPLE.windows(np.arange(len(SAMPLE)))
    expected = fitted("guided_logit", ridge=500.0).predict(windows)
    fit = fitted(cell, ridge=500.0, epochs=15, learning_rate=0.005, stopping="last")
    assert np.abs(fit.predict(windows) - expected).mean() < 0.02 < expected.std()
    path = fit.net.views(fit.weights)[1][..., fit.net.outputs : -1]
    assert (path[..., :2] >= 0).all()


@pytest.mark.parametrize("name", [*OTHERS][:2])
def test_so_does_any_other_module(name):
    windows = SAMPLE.windows(np.arange(len(SAMPLE)))
    expected = fitted("guided_logit", ridge=5000.0).predict(windows)
    fit = fitted(name, ridge=5000.0, epochs=15, learning_rate=0.02, stopping="last", seeds=1)
    assert np.abs(fit.predict(windows) - expected).mean() < 0.01 < expected.std() / 5
    assert (fit.modules[0].path[:, :2] >= 0).all()


def test_beside_a_silent_network_the_guided_logit_is_already_the_best_path():
    class Silent(Linear):
        def forward(self, windows):
            return 0 * super().forward(windows)

    sample = signed(sample_of(planted_frame(12), horizon=[1, 3]), driver=1)  # no sign is at odds
    settings = {"epochs": 60, "batch_size": len(sample), "learning_rate": 0.003, "seeds": 1}
    model = own(Silent, guided=True, hazard=True, ridge=20.0, stopping="last", **settings)
    (fit,) = model.fit(sample, [final_fold(sample)], Runtime())
    expected = fitted("guided_logit", sample, ridge=20.0).predict(WINDOWS)
    np.testing.assert_allclose(fit.predict(WINDOWS), expected, atol=0.002)


@pytest.mark.parametrize(
    ("name", "engine"), [("lstm", "fused"), ("lstm", "torch"), ("one logit", "torch")]
)
@pytest.mark.parametrize("guided", [True, False])
def test_rows_that_were_left_out_count_through_the_weights_of_the_rest(name, engine, guided):
    settings = {"engine": engine, "batch_size": 32, "epochs": 12, "stopping": "last", "seeds": 1}
    fit = fitted(name, max_tranquil=60, guided=guided, **settings)
    rows = np.flatnonzero(SAMPLE.labelled)
    assert SAMPLE.label[rows].sum() > 60  # so unweighted rows would make an event the likelier
    assert fit.predict_rows(SAMPLE, rows).mean() == pytest.approx(
        SAMPLE.label[rows].mean(), abs=0.06
    )


@pytest.mark.parametrize("name", ["gru", "two log-odds"])
def test_a_saved_hazard_network_starts_at_its_horizon_s_first_step(name):
    sample = signed(sample_of(planted_frame(12), horizon=[2, 3]), driver=1)
    fit = from_bytes(to_bytes(fitted(name, sample, seeds=1, epochs=1)))
    first, _, last = fit.term_structure(WINDOWS).T
    np.testing.assert_allclose(fit.predict(WINDOWS) * (1 - first), last - first, atol=1e-5)


@pytest.mark.parametrize("cell", [*CELLS, *OTHERS])
def test_the_term_structure_rises_to_the_probability_even_with_gaps(cell):
    fit, windows = fitted(cell), WINDOWS.copy()
    windows[::2, :, 0] = np.nan
    cumulative = fit.term_structure(windows)
    assert (np.diff(cumulative) > 0).all()
    np.testing.assert_allclose(cumulative[:, -1], fit.predict(windows), atol=1e-6)
    one = {"modules": fit.modules[:1]} if cell in OTHERS else {}
    later = replace(fit, weights=fit.weights[0][None, :1], first_step=2, **one)
    first, _, last = later.term_structure(windows).T
    np.testing.assert_allclose(later.predict(windows), (last - first) / (1 - first), atol=1e-5)
