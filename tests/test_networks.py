"""The built-in modules against torch.nn's layers and the paper's counts."""

import numpy as np
import pytest
import torch
from torch import nn

from ewnn.networks import GRU, LSTM, MLP, RNN, TCN


@pytest.mark.parametrize(
    ("kind", "window", "count"),
    [(MLP, 1, 71), (MLP, 5, 271), (RNN, 5, 171), (LSTM, 5, 651), (GRU, 5, 491)],
)
def test_parameter_counts(kind, window, count):
    assert sum(map(torch.numel, kind(5, window).parameters())) == count


def torch_cell(kind, gates):
    cell = {RNN: nn.RNNCell, LSTM: nn.LSTMCell, GRU: nn.GRUCell}[kind](3, 4)
    order = torch.arange(len(gates.bias)).view(-1, 4)
    order = (order[[0, 1, 3, 2]] if kind is LSTM else order).flatten()  # torch's candidate is third
    cell.weight_ih.data, cell.weight_hh.data = gates.weight.data.T[order].split([3, 4], 1)
    cell.bias_ih.data, cell.bias_hh.data = gates.bias.data[order], torch.zeros(len(order))
    return cell


@pytest.mark.parametrize("kind", [RNN, LSTM, GRU])
@pytest.mark.parametrize(
    ("tying", "cell_of_period"),
    [("tied", [0, 0, 0]), ("untied", [0, 1, 2]), ("last_untied", [0, 0, 1])],
)
def test_a_recurrent_network_is_torch_s_cell_applied_to_each_period(kind, tying, cell_of_period):
    torch.manual_seed(0)
    network = kind(3, 3, 4, tying=tying, cell_state=kind is LSTM, outputs=2)
    for weights in network.parameters():
        nn.init.normal_(weights, std=0.5)
    windows, state = torch.randn(21, 3, 3), None
    for x, index in zip(windows.unbind(1), cell_of_period, strict=True):
        state = torch_cell(kind, network.gates[index])(x, state)
    expected = network.output(torch.cat(state, 1) if kind is LSTM else state)
    torch.testing.assert_close(network(windows), expected)


def test_initial_weights():
    (gates,) = LSTM(5, 5, rng=np.random.default_rng(0)).gates
    inputs, recurrent = gates.weight.detach().split([5, 10])
    torch.testing.assert_close(recurrent @ recurrent.T, torch.eye(10))
    assert gates.bias.tolist() == [0] * 10 + [1] * 10 + [0] * 20
    assert 0.9 < inputs.abs().max() / np.sqrt(6 / 45) <= 1


@pytest.mark.parametrize("kind", [MLP, LSTM])
def test_without_a_generator_the_weights_follow_torch_s_seed(kind):
    def drawn(seed):
        torch.manual_seed(seed)
        return nn.utils.parameters_to_vector(kind(3, 2).parameters())

    assert torch.equal(drawn(1), drawn(1))
    assert not torch.equal(drawn(1), drawn(2))


@pytest.mark.parametrize("window", [1, 2, 5, 8])
def test_the_tcn_is_a_stack_of_dilated_causal_convolutions(window):
    net, windows = TCN(3, window), torch.randn(4, window, 3)
    hidden = nn.functional.pad(windows.transpose(1, 2), (16, 0))
    for depth, layer in enumerate(net.layers):
        kernel = layer.weight.unflatten(1, (2, -1)).transpose(1, 2)
        hidden = nn.functional.conv1d(hidden, kernel, layer.bias, dilation=2**depth).relu()
    torch.testing.assert_close(net(windows), net.head(hidden[..., -1]) + net.newest(windows[:, -1]))
    assert 2 ** len(net.layers) >= window
