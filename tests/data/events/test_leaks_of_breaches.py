"""A network that learns from near misses knows only the breaches published before its fit."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.data.sample import build_sample
from ewnn.models import Runtime
from ewnn.validation import CountryCV, Sequential
from tests.quick import quick
from tests.simulated import planted_frame, sample_of

MADE_IN, LAG = 2005, 2
FRAME = planted_frame(entities=12)
FRAME["capital"] = 4 - FRAME["driver"]  # no feature, so it reaches a fit only through the rule
MODELS = {
    "fused": quick("lstm", guided=True, hazard=True, max_tranquil=100, logit_share=0.5),
    "torch": quick("gru", hazard=True, engine="torch", epochs=1, seeds=1, batch_size=256),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def learned(model, validation, breaching=False):
    """What the first fold's fit says of fixed windows, once these rows are put in breach."""
    plain = sample_of(FRAME.assign(capital=np.where(breaching, 0, FRAME["capital"])))
    features = replace(plain.feature_set, lag=LAG, near_misses=("capital < 3",))
    sample = build_sample(plain.raw, features, horizon=(1, 4), window=2)
    fit = next(model.fit(sample, validation.split(sample)[:1], Runtime()))
    return fit.term_structure(sample.windows(np.arange(50)))


@every_model
def test_a_breach_counts_from_its_publication(model):
    before, unpublished, published = (
        learned(model, Sequential(MADE_IN), FRAME["period"] >= first)
        for first in (9999, MADE_IN - LAG, MADE_IN - LAG - 1)
    )
    np.testing.assert_array_equal(unpublished, before)
    assert (published != before).any()


@every_model
def test_a_held_out_entitys_breaches_teach_nothing(model):
    held_out = (FRAME["entity"] == "E00") & (FRAME["period"] % 3 == 0)
    before = learned(model, CountryCV())
    np.testing.assert_array_equal(learned(model, CountryCV(), held_out), before)
