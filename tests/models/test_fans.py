"""The one check that each model of quantiles passes, and what networks add to it."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.models.fans import pinball
from ewnn.models.training import trainer
from ewnn.models.training.head import FanHead
from ewnn.runs.storage import from_bytes, to_bytes
from ewnn.runs.storage.codec import Decoder, Encoder, foreign_names
from ewnn.validation import EntityKFold, Sequential
from ewnn.validation.splitters import inner_folds
from tests.models.known_fans import LEVELS, STEPS, fan_frame, fan_sample, true_fan
from tests.own_models import Linear, SelfTrained, own
from tests.quick import FAN_MODELS, MODELS, named
from tests.simulated import sample_of


class Plain(nn.Module):
    def __init__(self, features, outputs):
        super().__init__()
        self.cell, self.head = nn.GRU(features, 6, batch_first=True), nn.Linear(6, outputs)

    def forward(self, windows):
        return self.head(self.cell(windows)[0][:, -1])


FRAME = fan_frame()
SAMPLE = fan_sample(FRAME)
(FOLD,) = Sequential(2000).every_fold(SAMPLE)
WINDOWS = SAMPLE.windows(FOLD.test)
SMALL = {"epochs": 4, "seeds": 2, "batch_size": 128, "learning_rate": 0.05, "stopping": "last"}
EVERY = {
    name: model.with_settings(**SMALL) if hasattr(model, "epochs") else model
    for name, model in FAN_MODELS.items()
} | {"boosting": named("boosting", trees=15, learning_rate=0.3), "own": own(Plain, **SMALL)}


def fitted(model, sample=SAMPLE, fold=FOLD, **settings):
    return next(model.with_settings(**settings).fit(sample, [fold], Runtime()))


def loss(fan, rows=FOLD.test):
    return np.nanmean(pinball(SAMPLE.future(rows), fan, np.array(LEVELS)))


@pytest.fixture(scope="module", params=EVERY)
def case(request):
    return EVERY[request.param], fitted(EVERY[request.param])


def test_it_beats_the_past_changes(case):
    past = np.quantile(SAMPLE.changes(FOLD.train), LEVELS, axis=0).T
    history = SAMPLE.start[FOLD.test, None, None] + past
    assert loss(case[1].forecast(SAMPLE, FOLD.test)) < 0.93 * loss(history)


def test_levels_never_cross_and_shapley_values_see_the_lowest_at_the_last_step(case):
    wild = WINDOWS * np.random.default_rng(0).standard_cauchy(WINDOWS.shape)
    wild[::3, 0] = np.nan
    fan = case[1].fan(wild)
    assert fan.shape == (len(wild), STEPS, len(LEVELS))
    assert (np.diff(fan) >= 0).all()
    np.testing.assert_allclose(case[1].predict(wild), fan[:, -1, 0])
    assert case[1].forecast(SAMPLE, FOLD.test[:0]).shape == (0, STEPS, len(LEVELS))


def test_it_learns_nothing_that_came_out_after_the_fit_was_made(case):
    model, fit = case
    later = FRAME["period"] >= FOLD.made_in
    other = fan_sample(FRAME.assign(ratio=FRAME["ratio"] - 50 * later))
    np.testing.assert_array_equal(fitted(model, other).fan(WINDOWS), fit.fan(WINDOWS))
    assert model.fingerprint(other, Runtime()) != model.fingerprint(SAMPLE, Runtime())


def test_it_gives_the_same_fan_after_saving(case):
    (model, fit), encoder = case, Encoder()
    saved = encoder.encode(fit)
    foreign = foreign_names(saved, encoder.arrays)
    assert bool(foreign) == (model.name == "Plain")
    for loaded in (Decoder(encoder.arrays, foreign).decode(saved), from_bytes(to_bytes(fit))):
        np.testing.assert_allclose(loaded.fan(WINDOWS), fit.fan(WINDOWS), atol=1e-10)


def test_a_network_recovers_known_quantiles_that_no_line_can():
    sample = fan_sample(fan_frame(entities=400, years=40))
    fold = next(EntityKFold(4).every_fold(sample))
    truth, rows = true_fan(sample, fold.test), fold.test
    settings = SMALL | {"epochs": 12, "batch_size": 256, "learning_rate": 0.02, "seeds": 1}
    fans = [
        fitted(model, sample, fold).forecast(sample, rows)
        for model in (named("lstm", **settings), named("quantile_regression"))
    ]
    network, linear = (np.abs(fan - truth).mean() for fan in fans)
    assert network < min(0.1, 0.7 * linear)
    settled = sample.labelled[rows]
    below = sample.future(rows[settled])[..., None] < fans[0][settled]
    np.testing.assert_allclose(below.mean(axis=0), [LEVELS] * STEPS, atol=0.02)


def test_a_member_trains_as_its_module_does_under_torch_s_adam_and_cosine(monkeypatch):
    started = []
    train = trainer._train

    def spied(stack, *others, **keys):
        one = stack.folds[0].ensembles[0]
        started.append((deepcopy(one.heads[0]), deepcopy(one.rngs[0]), one.objective))
        train(stack, *others, **keys)

    monkeypatch.setattr(trainer, "_train", spied)
    short = replace(FOLD, name="short", train=FOLD.train[:300])
    fit, _ = EVERY["lstm"].with_settings(l2=0.0, seeds=1).fit(SAMPLE, [short, FOLD], Runtime())
    ((head, rng, objective),) = started
    rows, unit = objective.training.rows, objective.unit
    x = torch.tensor(objective.scaled(rows)).float()
    y, levels = torch.tensor(SAMPLE.changes(rows, FOLD.made_in) / unit), torch.tensor(LEVELS)
    assert y.isnan().any()
    adam = torch.optim.Adam(head.parameters(), lr=0.05, eps=1e-7)
    cosine = torch.optim.lr_scheduler.CosineAnnealingLR(adam, 4 * -(-len(x) // 128))
    for _ in range(4):
        for batch in torch.tensor(rng.permutation(len(x))).split(128):
            miss = (y[batch, :, None] - head(x[batch]))[~y[batch].isnan()]
            adam.zero_grad()
            (
                torch.maximum(levels * miss, (levels - 1) * miss).mean(1).sum() / len(batch)
            ).backward()
            adam.step()
            cosine.step()
    expected = unit * head(x).detach().numpy() + SAMPLE.start[rows, None, None]
    np.testing.assert_allclose(fit.forecast(SAMPLE, rows), expected, atol=1e-3)


def test_a_head_builds_the_levels_outward_from_the_median():
    network = nn.Sequential(nn.Flatten(), nn.Linear(1, 4))
    head, gap = FanHead(network, 1, (0.1, 0.25, 0.5, 0.9), 0), np.log(2)
    network[1].bias.data = torch.tensor([0.0, 30.0, -5.0, 0.0])
    found = head(torch.zeros(1, 1, 1))[0, 0].tolist()
    assert found == pytest.approx([-35 - gap, -35, -5, -5 + gap])


def test_a_holdout_stops_at_the_least_pinball_loss_in_the_series_units():
    fit, rows = fitted(EVERY["mlp"], stopping="holdout"), inner_folds(SAMPLE, FOLD, 5)[0].test
    assert fit.curve["val_loss"].min() == pytest.approx(loss(fit.forecast(SAMPLE, rows), rows))
    assert fit.curve["train_loss"].iloc[-1] == pytest.approx(fit.curve["val_loss"].min(), rel=0.3)
    assert fit.curve["val_auc"].isna().all()


def test_the_series_unit_does_not_matter_to_a_network():
    small = fan_sample(FRAME.assign(ratio=FRAME["ratio"] / 1e6))
    found = 1e6 * fitted(EVERY["mlp"], small).forecast(small, FOLD.test)
    np.testing.assert_allclose(found, fitted(EVERY["mlp"]).fan(WINDOWS), atol=1e-2)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (own(Linear), r"Linear gave the shape \(17, 1\).*\(17, 6\).*`outputs`"),
        (own(SelfTrained), "training_step of its own"),
        (own(Plain, engine="fused"), "only the built-in.*model.engine=auto"),
    ],
)
def test_modules_that_cannot_give_a_fan_are_refused(model, message):
    with pytest.raises(EwnnError, match=message):
        fitted(model)


def test_a_model_refuses_a_target_that_it_cannot_learn():
    assert {*FAN_MODELS} - {*MODELS} == {"quantile_regression"}
    for name in MODELS.keys() - FAN_MODELS.keys():
        with pytest.raises(EwnnError, match="for target=quantiles choose quantile_regression"):
            MODELS[name].check(SAMPLE)
    with pytest.raises(EwnnError, match="Add target=quantiles"):
        FAN_MODELS["quantile_regression"].check(sample_of())
