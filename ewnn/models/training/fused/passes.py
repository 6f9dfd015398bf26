"""The forward and backward passes over a group of rows, and trained networks' probabilities.

Values are matrices of Lanes with a column for each row of the group, so that most of the work
is matrix products. Indices are not checked here; callers validate shapes.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ewnn.environment import cores
from ewnn.models.training.fused import lanes
from ewnn.models.training.fused.lanes import inline, lanes_of, routine, shifted, splat
from ewnn.models.training.fused.layout import Architecture, Singles

RELU, TANH, LSTM, GRU = range(4)
_GROUP = 16  # rows at once; more would only crowd the caches
_WORTH_THREADS = 20_000_000  # rows x weights


class Layout(NamedTuple):
    """An Architecture in terms that numba can hold."""

    cell: int
    steps: int
    inputs: int
    units: int
    rows: int  # of a cell matrix
    columns: int
    outputs: int
    path: int
    ends: int
    ahead: int
    head: int  # where the head starts
    group: int  # rows in one pass
    start: Any  # where each step's cell matrix starts
    source: Any  # each weight's place in the Architecture's vector


def layout_of(net: Architecture, rows_at_once: int, ends: int, path: int) -> Layout:
    """Here a cell's bias comes first, so that the first step can stop short of the hidden state."""
    matrices, _ = net.views(np.arange(net.size))
    head = matrices.size + np.arange(ends * (net.outputs + path + 1))
    _, rows, columns = net.cells_shape
    plain_mlp = net.cell == "mlp" and not net.guided
    return Layout(
        RELU if plain_mlp else {"lstm": LSTM, "gru": GRU}.get(net.cell, TANH),
        *(net.steps, net.inputs, net.units, rows, columns, net.outputs, path),
        ends=ends,
        ahead=net.ahead,
        head=matrices.size,
        group=math.ceil(rows_at_once / math.ceil(rows_at_once / _GROUP)),
        start=np.array(net.matrix_of_step, dtype=np.int64) * rows * columns,
        source=np.append(np.roll(matrices, 1, axis=2), head),
    )


class Tape(NamedTuple):
    """What the passes work on. Each is lines x values x group x WIDTH."""

    seen: Any  # for each step: 1, its inputs, and the hidden state before it
    state: Any  # the LSTM's cell state before each step
    gate: Any  # for each step; the backward pass leaves the slopes by the gates' totals here
    extra: Any  # for each step: the LSTM's squashed state, or the GRU's recurrent term
    last: Any  # what the head sees
    logit: Any  # of each end; the caller puts the loss's slopes by them here
    carry: Any  # the slopes by the hidden state, then by the cell state


def new_tape(net: Layout) -> Tape:
    """Room for one thread's passes."""
    tape = Tape(
        seen=lanes.zeros(net.steps + 1, 1 + net.inputs + net.units, net.group),
        state=lanes.zeros(net.steps + 1, net.units, net.group),
        gate=lanes.zeros(net.steps, net.rows, net.group),
        extra=lanes.zeros(net.steps, net.units, net.group),
        last=lanes.zeros(1, net.outputs + net.path + 1, net.group),
        logit=lanes.zeros(1, net.ends, net.group),
        carry=lanes.zeros(1, 2 * net.units, net.group),
    )
    tape.seen[:, 0] = tape.last[:, -1] = 1
    return tape


@inline
def _lstm(admit: Any, forget: Any, emit: Any, new: Any, state: Any) -> tuple[Any, ...]:
    """`networks.LSTM.step` on the gates' totals, then the values that the backward pass needs."""
    admit, forget, emit, new = admit.sigmoid(), forget.sigmoid(), emit.sigmoid(), new.tanh()
    state = forget * state + admit * new
    squashed = state.tanh()
    return emit * squashed, state, squashed, admit, forget, emit, new


@inline
def _gru(reset: Any, update: Any, new: Any, recurrent: Any, hidden: Any) -> tuple[Any, ...]:
    """`networks.GRU.step` likewise. The total `new` holds all of its `recurrent` part."""
    reset, update = reset.sigmoid(), update.sigmoid()
    new = (new + (reset - 1) * recurrent).tanh()
    return new + update * (hidden - new), reset, update, new


@routine
def forward(net: Any, weights: Any, tape: Any) -> None:
    """Fill `tape.logit` for the rows whose inputs are in `tape.seen`."""
    group, size, hidden_at = net.group, net.units * net.group, (1 + net.inputs) * net.group
    for t in range(net.steps):
        seen, gate = lanes_of(tape.seen, t), lanes_of(tape.gate, t)
        extra, state = lanes_of(tape.extra, t), lanes_of(tape.state, t)
        before, hidden = shifted(seen, hidden_at), shifted(lanes_of(tape.seen, t + 1), hidden_at)
        matrix = shifted(weights, net.start[t])
        depth = net.columns if t else 1 + net.inputs  # the first step's hidden state is zero
        multiply(gate, matrix, net.columns, seen, (net.rows, depth, group))
        if net.cell == LSTM:
            for a in range(size):
                b, c, d = a + size, a + 2 * size, a + 3 * size
                results = _lstm(gate[a], gate[b], gate[c], gate[d], state[a])
                hidden[a], state[b], extra[a], gate[a], gate[b], gate[c], gate[d] = results
        elif net.cell == GRU:
            recurrent = shifted(matrix, 2 * net.units * net.columns + 1 + net.inputs)
            multiply(extra, recurrent, net.columns, before, (net.units, net.units, group))
            for a in range(size):
                b, c = a + size, a + 2 * size
                results = _gru(gate[a], gate[b], gate[c], extra[a], before[a])
                hidden[a], gate[a], gate[b], gate[c] = results
        else:
            for a in range(size):
                hidden[a] = lanes.maximum(0, gate[a]) if net.cell == RELU else gate[a].tanh()

    last, width = lanes_of(tape.last, 0), net.outputs + net.path + 1
    hidden = shifted(lanes_of(tape.seen, net.steps), hidden_at)
    state = lanes_of(tape.state, net.steps)
    newest = shifted(lanes_of(tape.seen, net.steps - 1), hidden_at - net.path * group)
    for a in range(net.outputs * group):
        last[a] = hidden[a] if a < size else state[a - size]
    for a in range(net.path * group):
        last[net.outputs * group + a] = newest[a]
    head = shifted(weights, net.head)
    multiply(lanes_of(tape.logit, 0), head, width, last, (net.ends, width, group))


@routine
def backward(net: Any, weights: Any, tape: Any, gradient: Any) -> None:
    """Add to `gradient`, given the loss's slopes in `tape.logit`."""
    group, size, hidden_at = net.group, net.units * net.group, (1 + net.inputs) * net.group
    carry, error = lanes_of(tape.carry, 0), lanes_of(tape.logit, 0)
    width = net.outputs + net.path + 1
    last = lanes_of(tape.last, 0)
    add_outer(shifted(gradient, net.head), width, error, last, (net.ends, group, width))
    for a in range(2 * size):
        carry[a] = splat(0)
    add_transposed(carry, shifted(weights, net.head), width, error, (net.outputs, net.ends, group))

    for t in range(net.steps - 1, -1, -1):
        seen, gate = lanes_of(tape.seen, t), lanes_of(tape.gate, t)
        extra, state = lanes_of(tape.extra, t), lanes_of(tape.state, t)
        before, hidden = shifted(seen, hidden_at), shifted(lanes_of(tape.seen, t + 1), hidden_at)
        for a in range(size):
            b, c, d = a + size, a + 2 * size, a + 3 * size
            by_hidden, carry[a] = carry[a], splat(0)
            if net.cell == LSTM:
                admit, forget, emit, new, squashed = gate[a], gate[b], gate[c], gate[d], extra[a]
                by_state = carry[b] + by_hidden * emit * (1 - squashed * squashed)
                gate[a] = by_state * admit * new * (1 - admit)
                gate[b] = by_state * forget * state[a] * (1 - forget)
                gate[c] = by_hidden * emit * squashed * (1 - emit)
                gate[d] = by_state * admit * (1 - new * new)
                carry[b] = by_state * forget
            elif net.cell == GRU:
                reset, update, new = gate[a], gate[b], gate[c]
                gate[c] = by_hidden * (1 - update) * (1 - new * new)
                gate[a] = gate[c] * extra[a] * reset * (1 - reset)
                gate[b] = by_hidden * (before[a] - new) * update * (1 - update)
                extra[a] = gate[c] * (reset - 1)
                carry[a] = by_hidden * update
            elif net.cell == TANH:
                gate[a] = by_hidden * (1 - hidden[a] * hidden[a])
            else:
                gate[a] = by_hidden * lanes.greater(hidden[a], 0)

        start, columns = net.start[t], net.columns
        used = columns if t else 1 + net.inputs
        add_outer(shifted(gradient, start), columns, gate, seen, (net.rows, group, used))
        if t:
            start += 1 + net.inputs
            shape = (net.units, net.rows, group)
            add_transposed(carry, shifted(weights, start), columns, gate, shape)
        if t and net.cell == GRU:
            start, units = start + 2 * net.units * columns, net.units
            add_outer(shifted(gradient, start), columns, extra, before, (units, group, units))
            add_transposed(carry, shifted(weights, start), columns, extra, (units, units, group))


# The three matrix products of a layer. Matrices are pointers, stored row by row. Weights and their
# gradient may be part of a wider matrix, whose rows lie `stride` apart. `shape` is the result's
# rows, the depth of each sum, and the result's columns.


@routine
def multiply(out: Any, weights: Any, stride: int, values: Any, shape: Any) -> None:
    """out = weights @ values."""
    _product((out, shape[2], 1), (weights, stride, 1), (values, shape[2], 1), shape, False)


@routine
def add_transposed(out: Any, weights: Any, stride: int, slopes: Any, shape: Any) -> None:
    """out += weights.T @ slopes."""
    _product((out, shape[2], 1), (weights, 1, stride), (slopes, shape[2], 1), shape, True)


@routine
def add_outer(gradient: Any, stride: int, slopes: Any, values: Any, shape: Any) -> None:
    """gradient += slopes @ values.T."""
    _product((gradient, stride, 1), (slopes, shape[1], 1), (values, 1, shape[1]), shape, True)


@inline
def _plus(sums: Any, factor: Any, left: Any, right: Any) -> Any:
    return sums[0] + factor * left, sums[1] + factor * right


@inline
def _product(out: Any, a: Any, b: Any, shape: Any, add: bool) -> None:
    """out = a @ b, or out += a @ b. A matrix is (pointer, step down, step across)."""
    rows, depth, columns = shape
    for i in range(0, rows, 5):
        last = rows - 1  # at the edge it repeats
        five = i, min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        for j in range(0, columns - 1, 2):
            _tile(out, a, b, five, j, depth, add)
    if columns % 2:
        for i in range(rows):
            at = i * out[1] + (columns - 1) * out[2]
            total = out[0][at] if add else splat(0)
            for k in range(depth):
                total += a[0][i * a[1] + k * a[2]] * b[0][k * b[1] + (columns - 1) * b[2]]
            out[0][at] = total


@inline
def _tile(out: Any, a: Any, b: Any, five: Any, j: int, depth: int, add: bool) -> None:
    """Five rows by two columns of the product, whose sums stay in registers."""
    i0, i1, i2, i3, i4 = five
    s0 = s1 = s2 = s3 = s4 = splat(0), splat(0)
    if add:
        s0, s1, s2 = _get(out, i0, j), _get(out, i1, j), _get(out, i2, j)
        s3, s4 = _get(out, i3, j), _get(out, i4, j)
    for k in range(depth):
        column, (left, right) = shifted(a[0], k * a[2]), _get(b, k, j)
        s0 = _plus(s0, column[i0 * a[1]], left, right)
        s1 = _plus(s1, column[i1 * a[1]], left, right)
        s2 = _plus(s2, column[i2 * a[1]], left, right)
        s3 = _plus(s3, column[i3 * a[1]], left, right)
        s4 = _plus(s4, column[i4 * a[1]], left, right)
    _put(out, i0, j, s0)
    _put(out, i1, j, s1)
    _put(out, i2, j, s2)
    _put(out, i3, j, s3)
    _put(out, i4, j, s4)


@inline
def _get(matrix: Any, row: Any, column: Any) -> Any:
    pointer, down, across = matrix
    left = shifted(pointer, row * down + column * across)
    return left[0], left[across]


@inline
def _put(matrix: Any, row: Any, column: Any, pair: Any) -> None:
    pointer, down, across = matrix
    left = shifted(pointer, row * down + column * across)
    left[0], left[across] = pair


def probabilities(net: Architecture, weights: Singles, windows: Singles, first: int) -> Singles:
    """members x steps x rows: the chance of an event from step `first` to each later one.

    Each is the mean over the snapshots in (members, snapshots, size) `weights`. A lane holds a row.
    """
    rows = len(windows)
    layout = layout_of(net, max(1, -(-rows // lanes.WIDTH)), net.head_shape[0], net.path)
    padded = np.zeros(
        (rows + -rows % (layout.group * lanes.WIDTH), net.steps, net.inputs), np.float32
    )
    padded[:rows] = windows.reshape(rows, net.steps, net.inputs)
    passes = padded.reshape(-1, layout.group, lanes.WIDTH, net.steps, net.inputs).transpose(
        0, 3, 4, 1, 2
    )
    out = lanes.zeros(len(passes), len(weights), net.ahead - first + 1, layout.group)
    weights = np.require(weights, np.float32, ["C", "W"])

    def work(tasks: Iterator[tuple[int, slice]]) -> None:
        tape, room = new_tape(layout), lanes.zeros(1, net.size)
        for number, own in tasks:
            tape.seen[:-1, 1 : 1 + net.inputs] = passes[number]
            _add_probabilities(layout, tape, weights[own], room, first, out[number, own])

    threads = cores() if rows * weights.size > _WORTH_THREADS else 1
    each = -(-len(weights) // threads)  # threads share the members too, since rows may be few
    members = [slice(at, at + each) for at in range(0, len(weights), each)]
    lanes.in_threads(work, [*product(range(len(passes)), members)], threads)
    by_member = out.transpose(1, 2, 0, 3, 4).reshape(*out.shape[1:3], len(padded))
    return by_member[:, :, :rows] / np.float32(weights.shape[1])


@lanes.compiled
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
