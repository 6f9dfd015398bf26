"""The built-in models' leak tests for users' own, and the leaks that only those can have."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import EarlyStopping
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.validation import CountryCV, EntityKFold, Recursive
from tests.own_models import OWN_MODELS, Linear, SelfTrained, normalised, own
from tests.runs import test_leaks as leaks
from tests.simulated import sample_of

SAMPLE = sample_of()
FOLDS = EntityKFold(2).split(SAMPLE)
WINDOWS = SAMPLE.windows(np.arange(len(SAMPLE)))
CASES = {name: replace(model, clip=0.05, max_tranquil=80) for name, model in OWN_MODELS.items()}
CASES["holdout"] = CASES["own batched"].with_settings(stopping="holdout")
every_model = pytest.mark.parametrize("model", CASES.values(), ids=CASES)


@every_model
def test_the_future_changes_nothing_before_it(model):
    assert leaks.is_blind_to_the_future(model, Recursive(2000, refit_every=7), 2007)


@every_model
def test_held_out_rows_change_nothing(model):
    leaks.test_held_out_events_do_not_change_their_own_probabilities(model, CountryCV())
    leaks.test_events_in_a_held_out_block_of_time_do_not_change_it(model)
    leaks.test_held_out_features_do_not_change_the_fit(model)


@pytest.mark.parametrize("source", [normalised, SelfTrained])
def test_test_rows_do_not_steer_stopping(source):
    """The first fold's test rows are the second's training rows, and both train in one call."""
    model = own(source, epochs=12, seeds=1, batch_size=64, stopping="last")
    runtime = Runtime(trainer={"callbacks": [EarlyStopping("val_loss", 0.02, patience=1)]})
    status = SAMPLE.status.copy()
    status[FOLDS[0].test[::3]] = 1
    (before, other), (after, changed) = (
        model.fit(sample, FOLDS, runtime) for sample in (SAMPLE, replace(SAMPLE, status=status))
    )
    assert len(before.curve) < 12
    assert before.curve.equals(after.curve)
    assert not other.curve.equals(changed.curve)
    np.testing.assert_array_equal(before.predict(WINDOWS), after.predict(WINDOWS))


@pytest.mark.parametrize("wrap", [lambda net: net, lambda net: lambda features, window: net])
def test_an_object_s_weights_reach_no_fit_and_stay_as_they_were(wrap):
    first, second = Linear(3, 2), Linear(3, 2)
    before = first.layer.weight.clone()
    fits = [next(own(wrap(net), epochs=1).fit(SAMPLE, FOLDS, Runtime())) for net in (first, second)]
    np.testing.assert_array_equal(*(fit.members(WINDOWS) for fit in fits))
    assert len(np.unique(fits[0].members(WINDOWS[:1]))) == 5
    assert torch.equal(first.layer.weight, before)


class Bare(nn.Module):
    def __init__(self):
        super().__init__()
        self.slopes = nn.Parameter(torch.ones(3))

    def forward(self, windows):
        return windows[:, -1] @ self.slopes


def test_what_was_fitted_beforehand_is_marked_optimistic():
    net = Bare()
    assert not own(net).optimistic
    assert "slopes" in next(own(net, epochs=1).fit(SAMPLE, FOLDS, Runtime())).notes[0]
    net(torch.ones(1, 2, 3)).sum().backward()
    assert "trained beforehand" in own(net).optimistic
    fitted = LogisticRegression().fit(np.eye(3), [0, 1, 0])
    assert "fitted beforehand" in own(FrozenEstimator(fitted)).optimistic
    assert not own(fitted).optimistic


class AcrossRows(nn.Module):
    def __init__(self, features):
        super().__init__()
        self.cell = nn.GRU(features, 1)  # without batch_first, it takes the rows for time

    def forward(self, windows):
        return self.cell(windows)[0][:, -1]


class AcrossRowsOnceTrained(Linear):
    def __init__(self, features, window):
        super().__init__(features, window)
        self.share = nn.Parameter(torch.zeros(()))

    def forward(self, windows):
        return super().forward(windows) + self.share * windows.mean()


DEMEANED = make_pipeline(FunctionTransformer(lambda x: x - x.mean(axis=0)), LogisticRegression())


@pytest.mark.parametrize(
    "model", [own(AcrossRows), own(AcrossRowsOnceTrained, epochs=1), own(DEMEANED)]
)
def test_a_model_that_mixes_rows_is_refused(model):
    with pytest.raises(EwnnError, match="depends on the other rows"):
        next(model.fit(SAMPLE, FOLDS, Runtime()))
