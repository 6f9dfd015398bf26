"""A module that comes already built."""

import numpy as np
import pytest
import torch

from ewnn.models import Runtime
from ewnn.networks import LSTM, MLP
from ewnn.validation import EntityKFold
from tests.own_models import Linear, own
from tests.simulated import sample_of, signed

SAMPLE = signed(sample_of(), driver=1)
FOLDS = EntityKFold(2).split(SAMPLE)
STILL = {"epochs": 1, "seeds": 2, "batch_size": 512, "learning_rate": 1e-9}


def weights(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach().numpy().copy()


def test_the_notes_say_that_its_weights_were_drawn_anew():
    built = Linear(3, 2)
    fit, _ = own(built, **STILL).fit(SAMPLE, FOLDS, Runtime())
    assert "model.pretrained=true" in fit.notes[0]
    assert not np.allclose(weights(fit.modules[0].network), weights(built), atol=1e-3)
    assert not next(own(Linear, **STILL).fit(SAMPLE, FOLDS, Runtime())).notes


@pytest.mark.parametrize(("kind", "guided"), [(Linear, False), (LSTM, True), (MLP, True)])
def test_every_copy_of_a_pretrained_one_starts_from_them(kind, guided):
    built = kind(3, 2)
    torch.nn.utils.vector_to_parameters(torch.rand(len(weights(built))), built.parameters())
    before, model = weights(built), own(built, pretrained=True, guided=guided, **STILL)
    for fit in model.fit(SAMPLE, FOLDS, Runtime()):
        assert not fit.notes
        for head in fit.modules:
            np.testing.assert_allclose(weights(head.network), before, atol=1e-6)
    assert "trained beforehand" in model.optimistic
    list(model.with_settings(learning_rate=0.1).fit(SAMPLE, FOLDS, Runtime()))
    np.testing.assert_array_equal(weights(built), before)


def test_other_weights_are_other_work():
    models = [own(Linear(3, 2), pretrained=True) for _ in range(2)]
    assert len({model.fingerprint(SAMPLE, Runtime()) for model in models}) == 2
