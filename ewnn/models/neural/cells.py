"""The four networks in torch, with a leading member axis on every weight and input."""

import torch
from torch import Tensor

from ewnn.models.neural.architecture import Architecture


def logits(net: Architecture, weights: Tensor, windows: Tensor) -> Tensor:
    """(members, size) weights and (members, rows, lags, features) inputs give (members, rows)."""
    members, rows = windows.shape[:2]
    cells, output, output_bias = weights.split([net.size - net.outputs - 1, net.outputs, 1], 1)
    matrices = cells.view(members, *net.cells_shape).unbind(1)
    # Rows go last, so that each gate is one contiguous block.
    steps = windows.reshape(members, rows, net.steps, net.inputs).permute(2, 0, 3, 1)
    ones = windows.new_ones(members, 1, rows)
    hidden = state = windows.new_zeros(members, net.recurrent, rows)
    units = net.units

    for x, index in zip(steps, net.matrix_of_step, strict=True):
        matrix = matrices[index]
        total = matrix @ torch.cat([x, hidden, ones], 1)
        if net.cell == "mlp":
            hidden = total.relu()
        elif net.cell == "rnn":
            hidden = total.tanh()
        elif net.cell == "lstm":
            gates, candidate = total.split([3 * units, units], 1)
            admit, forget, emit = gates.sigmoid().chunk(3, 1)
            state = torch.addcmul(forget * state, admit, candidate.tanh())
            hidden = emit * state.tanh()
        else:
            # As in torch.nn.GRU, the reset gate scales the candidate's recurrent term.
            gates, candidate = total.split([2 * units, units], 1)
            reset, update = gates.sigmoid().chunk(2, 1)
            recurrent = matrix[:, 2 * units :, net.inputs : -1] @ hidden
            candidate = torch.addcmul(candidate, reset - 1, recurrent).tanh()
            hidden = torch.addcmul(candidate, update, hidden - candidate)

    if net.cell_state:
        hidden = torch.cat([hidden, state], 1)
    return (output[:, :, None] * hidden).sum(1) + output_bias
