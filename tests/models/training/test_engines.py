"""The torch engine against a plain loop with torch's Adam, and the fused one against both."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch.nn.utils import parameters_to_vector

from ewnn import networks
from ewnn.data.fans import FanSample
from ewnn.models import Network, Runtime
from ewnn.models.guidance import chances
from ewnn.models.training import modules
from ewnn.models.training.folds import FoldTraining, Setup, objective_of
from ewnn.models.training.fused import passes
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.fused.training import FusedStack
from ewnn.models.training.head import (
    HazardHead,
    built_in_head,
    by_name,
    places_in_kernel,
    trainable,
)
from ewnn.models.training.stack import Stack
from ewnn.validation import EntityKFold
from tests.models.known_fans import beside
from tests.own_models import Recurrent, normalised, own, with_near_misses
from tests.simulated import planted_frame, sample_of, signed

SAMPLE = sample_of(planted_frame(4, 40), horizon=[1, 3], window=4, indicator="driver")
NO_ECONOMY = with_near_misses(signed(SAMPLE, driver=1, weak=-1), "driver > 0.5", "weak > 1")
SAMPLE = beside(NO_ECONOMY, np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=0))
ONE_AHEAD = replace(SAMPLE, horizon=replace(SAMPLE.horizon, last=1))
FIRST, SECOND = EntityKFold(2).split(SAMPLE)
FOLDS = [FIRST, replace(SECOND, train=SECOND.train[::2], unsettled=SECOND.unsettled[:0])]
BOTH = {"guided": True, "hazard": True, "ridge": 2.0, "max_tranquil": 10}  # so rows have weights
VARIANTS = {
    "mlp": Network(cell="mlp", units=5),
    "rnn untied": Network(cell="rnn", units=5, tying="untied"),
    "lstm": Network(units=7),
    "gru": Network(cell="gru", units=5),
    "guided mlp": Network(cell="mlp", units=6, **BOTH),
    "hazard rnn": Network(cell="rnn", units=5, hazard=True, near_misses=False),
    "guided lstm": Network(units=5, tying="last_untied", cell_state=True, **BOTH),
    "guided gru": Network(cell="gru", units=3, tying="untied", **BOTH | {"hazard": False}),
}
every_variant = pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)


def stack_of(model, fused=False, folds=FOLDS, sample=SAMPLE, device="cpu", **settings):
    """Its weights are moved off their start, where some gradients vanish."""
    model = replace(model, seeds=2, **settings)
    net, sizes = model.architecture(sample), {"features": 3, "window": 4}
    source = getattr(networks, net.cell.upper())
    objective = objective_of(sample)
    arguments = sizes | net.arguments | {"outputs": objective.outputs(model, sample)}
    head = partial(objective.bare_head, model, sample)
    factory = modules.ModuleFactory("", source, arguments, head=head, takes_rng=True, **sizes)
    setup = Setup(model, sample, Runtime(), factory, net, device)
    started = [FoldTraining.start(setup, fold, validated=False) for fold in folds]
    stack = FusedStack(started, net) if fused else Stack(started)
    noise = np.random.default_rng(0).normal(0, 0.2, stack.weights.shape[1])
    stack.weights.data.add_(torch.tensor(noise).float().to(device)).clamp_(min=stack.floor)
    return stack


def trained(stack, epochs=2):
    optimiser = stack.configure_optimizers()
    for _ in range(epochs):
        stack.on_train_epoch_start()
        for index, batch in enumerate(stack.batches()):
            loss = stack.training_step(batch, index)
            if optimiser is not None:
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
    return stack


@every_variant
@pytest.mark.parametrize("clip", [None, 0.1])
def test_a_member_trains_as_its_module_does_under_torch_s_adam(model, clip):
    stack = stack_of(model, gradient_clip=clip)
    ensemble = stack.folds[0].ensembles[0]
    head, rng, training = (
        copy.deepcopy(stack.head),
        copy.deepcopy(ensemble.rngs[0]),
        ensemble.training,
    )
    weights, (decay, centre, floor) = trainable(head), ensemble.penalty
    adam = torch.optim.Adam(weights.values(), lr=0.01, eps=1e-7)
    windows = torch.tensor(ensemble.objective.scaled(training.rows)).float()
    grades = [(training.at_risk, training.event), *training.near_misses]
    for _ in range(2):
        order = rng.permutation(len(windows))
        for rows in np.split(order, range(16, len(order), 16)):
            loss = decay @ (parameters_to_vector(weights.values()) - centre).square() / 2
            log_odds = head(windows[rows])
            if model.hazard:
                shift = torch.tensor(training.economy.changes[rows]).float() @ head.effect
                log_odds = log_odds + shift[:, None]
            for row, hazards in zip(rows, log_odds.sigmoid(), strict=True):
                for hazard, (at_risk, event) in zip(hazards, grades, strict=True):
                    outcome = 1 - hazard[: at_risk[row]]
                    if event[row]:
                        outcome[-1] = hazard[at_risk[row] - 1]
                    loss = loss - training.weight[row] * outcome.log().sum() / len(rows)
            adam.zero_grad()
            loss.backward()
            if clip:
                torch.nn.utils.clip_grad_norm_(weights.values(), clip)
            adam.step()
            for name, lowest in by_name(floor, weights).items():
                weights[name].data.clamp_(min=lowest)
    expected = parameters_to_vector(weights.values())
    torch.testing.assert_close(trained(stack).weights[0], expected, atol=1e-4, rtol=0)
    assert (training.weight.max() > 1) == (model.max_tranquil is not None)


@every_variant
class TestFusedAgainstTheModules:
    @pytest.mark.parametrize(
        "sample", [SAMPLE, ONE_AHEAD, NO_ECONOMY], ids=["three steps", "one step", "no economy"]
    )
    def test_gradients_and_losses(self, model, sample):
        found, expected = (
            trained(stack_of(model, fused, sample=sample, batch_size=1000), epochs=1)
            for fused in (True, False)
        )
        # After one step, Adam's mean is a tenth of the gradient.
        torch.testing.assert_close(10 * found.mean, 10 * expected.mean, atol=1e-5, rtol=1e-4)
        torch.testing.assert_close(found.loss, expected.loss, atol=0, rtol=1e-4)

    @pytest.mark.parametrize(("batch", "clip"), [(16, None), (7, 0.1), (41, None)])
    def test_updates(self, model, batch, clip):
        found, expected = (
            trained(stack_of(model, fused, batch_size=batch, gradient_clip=clip))
            for fused in (True, False)
        )
        torch.testing.assert_close(found.weights, expected.weights, atol=2e-4, rtol=0)
        assert found.steps.tolist() == expected.steps.tolist()

    @pytest.mark.parametrize("rows", [1, 21, 300])
    def test_both_engines_predict_the_module_s_mean_over_snapshots(self, model, rows):
        net, rng = model.architecture(SAMPLE), np.random.default_rng(0)
        head, first = built_in_head(net), min(2, net.ahead)
        vectors = 0.5 * rng.standard_normal((2, net.size), dtype=np.float32)
        windows = rng.standard_normal((rows, net.lags, net.features), dtype=np.float32)
        expected = 0
        for vector in vectors:
            torch.nn.utils.vector_to_parameters(torch.tensor(vector), trainable(head).values())
            hazards = head(torch.tensor(windows))[:, 0].double().sigmoid().detach().numpy()
            expected += (1 - (1 - hazards[:, first - 1 :]).prod(axis=1)) / 2
        weights = vectors[None, :, places_in_kernel(head)]
        for found in (
            passes.probabilities(net, weights, windows, first),
            modules.probabilities(net, weights, windows, first, None),
        ):
            np.testing.assert_allclose(found[0, -1], expected, rtol=2e-5)


@pytest.mark.parametrize("name", ["mlp", "rnn untied", "guided lstm", "guided gru"])
@pytest.mark.parametrize(
    ("sample", "series", "levels"),
    [
        (SAMPLE, "driver", (0.05, 0.25, 0.5, 0.9)),
        (SAMPLE, "weak", (0.5, 0.9)),
        (NO_ECONOMY, "weak", (0.1, 0.5)),
    ],
    ids=["high is bad", "low is bad", "no economy"],
)
class TestFusedFansAgainstTheModules:
    @pytest.fixture
    def both(self, name, sample, series, levels):
        fans = FanSample.of(sample, series, levels, series)
        model, folds = replace(VARIANTS[name], max_tranquil=None), EntityKFold(2).split(fans)

        def by(fused, epochs, **keys):
            stack = stack_of(model, fused, folds, fans, epochs=epochs, **keys)
            # This loss's slopes can cancel exactly, and Adam would make a step of their rounding.
            stack.adam = stack.adam._replace(eps=1e-5)
            return trained(stack, epochs)

        return lambda *given, **keys: (by(fused, *given, **keys) for fused in (True, False))

    def test_gradients_and_losses(self, both):
        found, expected = both(1, batch_size=1000)
        torch.testing.assert_close(10 * found.mean, 10 * expected.mean, atol=1e-5, rtol=1e-4)
        torch.testing.assert_close(found.loss, expected.loss, atol=0, rtol=1e-4)

    @pytest.mark.parametrize(("batch", "clip"), [(7, 0.1), (41, None)])
    def test_updates_at_a_falling_rate(self, both, batch, clip):
        found, expected = both(2, batch_size=batch, gradient_clip=clip)
        torch.testing.assert_close(found.weights, expected.weights, atol=2e-4, rtol=0)
        assert found.steps.tolist() == expected.steps.tolist()


def test_small_probabilities_keep_their_order():
    net = Architecture("mlp", features=1, lags=1, units=1, guided=True, hazards=2)
    weights = np.zeros((1, 1, net.size), dtype=np.float32)
    net.views(weights)[1][..., 1] = 1  # the log-odds are the input
    x = np.linspace(-40, 0, 500, dtype=np.float32)
    found = passes.probabilities(net, weights, x.reshape(-1, 1, 1), 1)[0, -1]
    np.testing.assert_allclose(found, chances(np.column_stack([x, x]), 1, 2)[:, -1], rtol=1e-5)


def test_the_penalty_spares_biases_and_recurrence():
    stack = stack_of(VARIANTS["lstm"], l2=0.5)
    decay = by_name(stack.decay[0], trainable(stack.head))
    assert decay["network.gates.0.weight"][:3].eq(1).all()
    assert decay["network.output.weight"].eq(1).all()
    assert stack.decay[0].sum() == 3 * 28 + 7


@pytest.mark.parametrize("fused", [True, False])
def test_members_do_not_affect_each_other(fused):
    model = replace(VARIANTS["guided lstm"], gradient_clip=0.1)
    alone, stack = trained(stack_of(model, fused, FOLDS[:1])), stack_of(model, fused)
    stack.values[len(alone.values) :] = torch.nan  # lines that only the second fold reads
    together = trained(stack)
    assert together.weights[2:].isnan().any()
    within = 0 if fused else 1e-5
    torch.testing.assert_close(together.weights[:2], alone.weights, atol=within, rtol=0)

    stack = stack_of(model, fused)
    before, stack.folds[1].stopped = stack.weights.clone(), True
    assert torch.equal(trained(stack).weights[2:], before[2:])


def assert_an_epoch_stays_on(stack, device):
    """The meta device holds no data: a trip to the host, or a stray CPU tensor, raises."""
    batch = next(iter(stack.batches()))
    trained(stack, epochs=1)
    held = [
        *(each for each in batch if each is not None),
        *stack.state().values(),
        *stack.parameters(),
        *stack.buffers(),
    ]
    assert {tensor.device.type for tensor in held} == {device}


@pytest.mark.parametrize("name", [*VARIANTS][-4:])
def test_a_built_in_network_stays_on_its_device(name):
    stack = stack_of(VARIANTS[name], device="meta", batch_size=50, gradient_clip=0.1)
    assert_an_epoch_stays_on(stack, "meta")


@pytest.mark.parametrize("source", [networks.TCN, normalised, Recurrent])
def test_a_user_s_module_stays_on_its_device(source):
    model, sizes = own(source, seeds=2, batch_size=50, **BOTH), {"features": 3, "window": 4}
    arguments = {"features": 3} if source is Recurrent else sizes
    factory = modules.ModuleFactory(
        "", source, arguments, head=partial(HazardHead, hazards=3), **sizes
    )
    setup = Setup(model, SAMPLE, Runtime(), factory, device="meta")
    started = [FoldTraining.start(setup, FIRST, validated=False)]
    stack = Stack(started, together=source is not Recurrent)
    assert_an_epoch_stays_on(stack, "meta")
    assert {weights.device.type for weights in stack.copies[1].parameters()} == {"meta"}
