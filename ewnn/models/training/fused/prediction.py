"""Probabilities from trained networks. Here each lane holds another row."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ewnn.environment import cores
from ewnn.models.training.fused.lanes import WIDTH, compiled, in_threads, lanes_of, splat, zeros
from ewnn.models.training.fused.layout import Architecture, Singles
from ewnn.models.training.fused.passes import forward, layout_of, new_tape

_WORTH_THREADS = 20_000_000  # rows x weights


def probabilities(net: Architecture, weights: Singles, windows: Singles, first: int) -> Singles:
    """members x steps x rows: the chance of an event from step `first` to each later one.

    Each is the mean over the snapshots in (members, snapshots, size) `weights`.
    """
    rows = len(windows)
    layout = layout_of(net, max(1, -(-rows // WIDTH)))
    padded = np.zeros((rows + -rows % (layout.group * WIDTH), net.steps, net.inputs), np.float32)
    padded[:rows] = windows.reshape(rows, net.steps, net.inputs)
    passes = padded.reshape(-1, layout.group, WIDTH, net.steps, net.inputs).transpose(0, 3, 4, 1, 2)
    out = zeros(len(passes), len(weights), net.ahead - first + 1, layout.group)
    weights = np.require(weights, np.float32, ["C", "W"])

    def work(tasks: Iterator[tuple[int, slice]]) -> None:
        tape, room = new_tape(layout), zeros(1, net.size)
        for number, own in tasks:
            tape.seen[:-1, 1 : 1 + net.inputs] = passes[number]
            _add_probabilities(layout, tape, weights[own], room, first, out[number, own])

    threads = cores() if rows * weights.size > _WORTH_THREADS else 1
    each = -(-len(weights) // threads)  # threads share the members too, since rows may be few
    members = [slice(at, at + each) for at in range(0, len(weights), each)]
    in_threads(work, [*product(range(len(passes)), members)], threads)
    by_member = out.transpose(1, 2, 0, 3, 4).reshape(*out.shape[1:3], len(padded))
    return by_member[:, :, :rows] / np.float32(weights.shape[1])


@compiled
def _add_probabilities(net: Any, tape: Any, weights: Any, room: Any, first: int, out: Any) -> None:
    spread, logit = lanes_of(room, 0), lanes_of(tape.logit, 0)
    for member in range(weights.shape[0]):
        sums = lanes_of(out, member)
        for snapshot in range(weights.shape[1]):
            for k, source in enumerate(net.source):
                spread[k] = splat(weights[member, snapshot, source])
            forward(net, spread, tape)
            for row in range(net.group):
                near, far, chance = logit[row], logit[(net.ends - 1) * net.group + row], splat(0)
                for k in range(first - 1, net.ahead):
                    hazard = (near + k / max(1, net.ahead - 1) * (far - near)).sigmoid()
                    chance += (1 - chance) * hazard
                    sums[(k - first + 1) * net.group + row] += chance
