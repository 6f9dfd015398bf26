"""A hazard fit learns from rows whose horizon is still open, so every step ahead is checked."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.data.sample import build_sample
from ewnn.models import Runtime
from ewnn.validation import CountryCV, PeriodCV, Sequential
from tests.quick import quick
from tests.simulated import planted_frame, sample_of, signed

MADE_IN, STEPS = 2005, 4
FRAME = planted_frame(entities=12)
FRAME.loc[FRAME["period"].between(MADE_IN - 10, MADE_IN + 6), "crisis"] = 0
FRAME.loc[::11, "weak"] = np.nan

MODELS = {
    "guided_logit": quick("guided_logit"),
    "subsampled": quick("guided_logit", max_tranquil=100),
    **{cell: quick(cell, guided=True, hazard=True) for cell in ("mlp", "rnn", "lstm", "gru")},
    "unguided": quick("lstm", hazard=True, max_tranquil=100),
    "holdout": quick("mlp", guided=True, hazard=True, stopping="holdout"),
    "torch": quick(
        "gru", guided=True, hazard=True, engine="torch", epochs=1, seeds=1, batch_size=128
    ),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def prepared(frame, horizon=(2, STEPS)):
    return signed(sample_of(frame, horizon=horizon, missing=True), driver=1, weak=1)


WINDOWS = prepared(FRAME).windows(np.arange(50))


def learned(model, frame, validation):
    """All that the first fold's fit says of some fixed windows."""
    sample = prepared(frame)
    fit = next(model.fit(sample, validation.split(sample)[:1], Runtime()))
    return np.column_stack([fit.predict(WINDOWS), fit.term_structure(WINDOWS)])


def with_events(rows):
    return FRAME.assign(crisis=FRAME["crisis"].mask(rows, 1))


@every_model
def test_no_step_sees_the_period_of_the_fit_or_later(model):
    validation, some = Sequential(MADE_IN), FRAME["entity"] < "E06"
    before = learned(model, FRAME, validation)
    for ahead in range(STEPS + 1):
        event = with_events(some & (FRAME["period"] == MADE_IN + ahead))
        merged = FRAME[~some | (FRAME["period"] < MADE_IN + ahead)]
        for frame in (event, merged):
            np.testing.assert_array_equal(learned(model, frame, validation), before)


@every_model
def test_the_newest_known_event_moves_every_step(model):
    newest = with_events(FRAME["period"] == MADE_IN - 1)
    before, after = (learned(model, frame, Sequential(MADE_IN)) for frame in (FRAME, newest))
    assert (after.mean(axis=0) > before.mean(axis=0)).all()


held_out_parts = pytest.mark.parametrize(
    ("validation", "held_out"),
    [(CountryCV(), FRAME["entity"] == "E00"), (PeriodCV(3), FRAME["period"] <= 1984)],
    ids=["country", "block"],
)


@every_model
@held_out_parts
def test_held_out_events_move_no_step(model, validation, held_out):
    frame = with_events(held_out & (FRAME["period"] % 9 == 0))
    np.testing.assert_array_equal(*(learned(model, f, validation) for f in (FRAME, frame)))


NEAR_MISSES = {
    "fused": quick("lstm", guided=True, hazard=True, logit_share=0.5, max_tranquil=100),
    "torch": quick("rnn", hazard=True, engine="torch", epochs=1, seeds=1, batch_size=128),
    "own": quick("tcn", guided=True, hazard=True, epochs=1, seeds=1, batch_size=128),
}
every_network = pytest.mark.parametrize("model", NEAR_MISSES.values(), ids=NEAR_MISSES)


def taught(model, validation, breached=False, lag=0):
    """As `learned`, with near misses in a series that is no feature, and more where `breached`."""
    sample = prepared(FRAME.assign(strain=(FRAME["driver"].shift() > 1.2) | breached))
    features = replace(sample.feature_set, near_misses=("strain > 0",), lag=lag)
    sample = build_sample(sample.raw, features, horizon=(2, STEPS), window=2, missing=True)
    fit = next(model.fit(sample, validation.split(sample)[:1], Runtime()))
    return np.column_stack([fit.predict(WINDOWS), fit.term_structure(WINDOWS)])


@every_network
@pytest.mark.parametrize("lag", [0, 2])
def test_a_fit_knows_only_the_breaches_published_before_it(model, lag):
    published = FRAME["period"] + lag
    before, later, just_known = (
        taught(model, Sequential(MADE_IN), breached, lag)
        for breached in (False, published >= MADE_IN, published == MADE_IN - 1)
    )
    np.testing.assert_array_equal(later, before)
    assert not np.array_equal(just_known, before)


@every_network
@held_out_parts
def test_held_out_breaches_move_no_step(model, validation, held_out):
    breached = held_out & (FRAME["period"] % 3 == 0)
    np.testing.assert_array_equal(taught(model, validation, breached), taught(model, validation))
