"""A member of the stack against one plain network made of torch.nn's layers."""

import numpy as np
import pytest
import torch
from torch import nn

from ewnn.models.neural import fused
from ewnn.models.neural.architecture import Architecture
from ewnn.models.neural.cells import logits
from tests.networks import VARIANTS, Plain, random_weights


@pytest.mark.parametrize(
    ("cell", "lags", "count"),
    [("mlp", 1, 71), ("mlp", 5, 271), ("rnn", 5, 171), ("lstm", 5, 651), ("gru", 5, 491)],
)
def test_parameter_counts(cell, lags, count):
    assert Architecture(cell, features=5, lags=lags, units=10).size == count


@pytest.mark.parametrize("net", VARIANTS, ids=str)
def test_output_and_gradient_equal_a_plain_network_s(net):
    rng = np.random.default_rng(0)
    weights = torch.tensor(random_weights(net, 3, rng), requires_grad=True)
    windows = torch.tensor(rng.standard_normal((3, 21, net.lags, net.features)), dtype=torch.float)
    stacked = logits(net, weights, windows)
    stacked.square().sum().backward()

    for member in range(3):
        plain = Plain(net, weights[member].detach().numpy())
        alone = plain(windows[member])
        alone.square().sum().backward()
        torch.testing.assert_close(stacked[member], alone)
        gradient = plain.flat(lambda parameter: parameter.grad)
        torch.testing.assert_close(weights.grad[member], gradient, rtol=1e-4, atol=1e-4)
        own = weights.detach().numpy()[None, None, member]
        quick = fused.probabilities(net, own, windows[member].numpy())
        np.testing.assert_allclose(quick[0], nn.Sigmoid()(alone).detach(), atol=1e-6)


def test_initial_weights():
    net = Architecture("lstm", features=5, lags=5, units=10)
    (cell,), _ = net.views(net.initial(np.random.default_rng(0)))
    recurrent = cell[:, 5:-1]
    np.testing.assert_allclose(recurrent.T @ recurrent, np.eye(10), atol=1e-6)
    assert cell[:, -1].tolist() == [0] * 10 + [1] * 10 + [0] * 20
    assert 0.9 < np.abs(cell[:, :5]).max() / np.sqrt(6 / 45) <= 1
    assert net.penalised().sum() == 40 * 5 + 10
