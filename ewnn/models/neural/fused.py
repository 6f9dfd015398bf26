"""The networks of cells.py in numba: forward, backward and Adam for a whole epoch in one call.

Every value named for a row (hidden, gate, slope) is Lanes: 16 rows of a batch at once.
Indices are not checked here; callers validate shapes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, uint64

from ewnn.environment import cores
from ewnn.models.neural.architecture import GATES, Architecture, Singles
from ewnn.models.neural.kernels import compiled, in_threads
from ewnn.models.neural.lanes import (
    WIDTH,
    get,
    greater,
    maximum,
    minimum,
    put,
    sigmoid,
    splat,
    tanh,
    total,
    totals,
)

MLP, RNN, LSTM, GRU = range(4)  # the order of GATES

# These allocate nothing, so they skip numba's reference counting.
_inner = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True)


class Layout(NamedTuple):
    """An Architecture in terms that numba can hold."""

    cell: int
    steps: int
    inputs: int
    units: int
    rows: int  # of a cell matrix
    columns: int
    output: int  # where the output layer starts
    outputs: int
    start: Any  # where each step's cell matrix starts


def layout_of(net: Architecture) -> Layout:
    count, rows, columns = net.cells_shape
    start = np.array(net.matrix_of_step, dtype=np.int64) * rows * columns
    sizes = (net.steps, net.inputs, net.units, rows, columns, count * rows * columns, net.outputs)
    return Layout(list(GATES).index(net.cell), *sizes, start)


class Tape(NamedTuple):
    """What forward leaves for backward. Each is steps x values x WIDTH."""

    seen: Any  # a step's inputs, then the hidden state before it
    state: Any  # the LSTM's cell state before each step
    gate: Any
    recurrent: Any  # each gate's recurrent term
    squashed: Any  # tanh of the LSTM's new cell state
    slope: Any  # of the loss, by each gate's total
    recurrent_slope: Any  # the same, by its recurrent term
    carry: Any  # slopes by the hidden state (0: direct, 2: through the gates) and cell state (1)


def new_tape(net: Layout) -> Tape:
    def zeros(values: int) -> Singles:
        flat = np.zeros(((net.steps + 2) * values + 1) * WIDTH, dtype=np.float32)
        skip = -flat.ctypes.data % 64 // 4  # a load that straddles cache lines costs double
        return flat[skip : skip + len(flat) - WIDTH].reshape(-1, values, WIDTH)

    u, rows = net.units, net.rows
    return Tape(*map(zeros, (net.inputs + u, u, rows, rows, u, rows, rows, u)))


@njit(forceinline=True, _nrt=False)
def _four(j: int, count: int) -> tuple[int, int, int, int]:
    """Loops take four items at a time to keep the processor busy; the last may repeat."""
    return j, min(j + 1, count - 1), min(j + 2, count - 1), min(j + 3, count - 1)


@njit(forceinline=True, _nrt=False)
def _product(w: Any, matrix: Any, values: Any, t: int, first: int, out: Any, line: int) -> None:
    """out[line] = matrix @ values[t, first:], for a matrix (start, shape, strides) within w."""
    start, rows, columns, down, across = matrix
    for j in range(0, rows, 4):
        j0, j1, j2, j3 = _four(j, rows)
        sum0 = sum1 = sum2 = sum3 = splat(0)
        for i in range(columns):
            value, at = get(values, t, first + i), start + i * across
            sum0 += w[uint64(at + j0 * down)] * value
            sum1 += w[uint64(at + j1 * down)] * value
            sum2 += w[uint64(at + j2 * down)] * value
            sum3 += w[uint64(at + j3 * down)] * value
        put(out, line, j0, sum0)
        put(out, line, j1, sum1)
        put(out, line, j2, sum2)
        put(out, line, j3, sum3)


@_inner
def _forward(net: Any, w: Any, tape: Any) -> Any:
    """The logits of the rows whose inputs are in tape.seen."""
    seen, state, gate, recurrent, squashed = tape[:5]
    u, d, rows, columns = net.units, net.inputs, net.rows, net.columns
    for t in range(net.steps):
        start = net.start[t]
        _product(w, (start, rows, d, columns, 1), seen, t, 0, gate, t)
        if t:  # the first step's hidden state is zero
            _product(w, (start + d, rows, u, columns, 1), seen, t, d, recurrent, t)
        bias = start + columns - 1
        for j in range(rows - u):
            value = get(gate, t, j) + get(recurrent, t, j) + w[uint64(bias + j * columns)]
            put(gate, t, j, sigmoid(value))
        for j in range(rows - u, rows):
            reset = get(gate, t, j - 2 * u) if net.cell == GRU else splat(1)
            value = get(gate, t, j) + reset * get(recurrent, t, j) + w[uint64(bias + j * columns)]
            put(gate, t, j, maximum(0, value) if net.cell == MLP else tanh(value))
        for j in range(u):
            hidden = get(gate, t, rows - u + j)
            if net.cell == LSTM:
                kept = get(gate, t, u + j) * get(state, t, j)
                put(state, t + 1, j, kept + get(gate, t, j) * hidden)
                put(squashed, t, j, tanh(get(state, t + 1, j)))
                hidden = get(gate, t, 2 * u + j) * get(squashed, t, j)
            elif net.cell == GRU:
                hidden += get(gate, t, u + j) * (get(seen, t, d + j) - hidden)
            put(seen, t + 1, d + j, hidden)
    logit = splat(w[net.output + net.outputs])
    for j in range(net.outputs):
        last = get(seen, net.steps, d + j) if j < u else get(state, net.steps, j - u)
        logit += w[net.output + j] * last
    return logit


@_inner
def _backward(net: Any, w: Any, tape: Any, error: Any, gradient: Any) -> None:
    """Add to `gradient`, given the loss's slope by the logits."""
    seen, state, gate, recurrent, squashed, slope, recurrent_slope, carry = tape
    u, d = net.units, net.inputs
    gradient[net.output + net.outputs] += total(error)
    for j in range(u):
        gradient[net.output + j] += total(error * get(seen, net.steps, d + j))
        put(carry, 0, j, error * w[net.output + j])
        put(carry, 1, j, 0)
        put(carry, 2, j, 0)
        if net.outputs > u:
            gradient[net.output + u + j] += total(error * get(state, net.steps, j))
            put(carry, 1, j, error * w[net.output + u + j])

    if net.cell != GRU:
        recurrent_slope = slope
    for t in range(net.steps - 1, -1, -1):
        for j in range(u):
            by_hidden, new = get(carry, 0, j) + get(carry, 2, j), get(gate, t, net.rows - u + j)
            put(carry, 0, j, 0)
            if net.cell == MLP:
                put(slope, t, j, by_hidden * greater(new, 0))
            elif net.cell == RNN:
                put(slope, t, j, by_hidden * (1 - new * new))
            elif net.cell == LSTM:
                admit, forget, emit = get(gate, t, j), get(gate, t, u + j), get(gate, t, 2 * u + j)
                out = get(squashed, t, j)
                by_state = get(carry, 1, j) + by_hidden * emit * (1 - out * out)
                put(slope, t, j, by_state * new * admit * (1 - admit))
                put(slope, t, u + j, by_state * get(state, t, j) * forget * (1 - forget))
                put(slope, t, 2 * u + j, by_hidden * out * emit * (1 - emit))
                put(slope, t, 3 * u + j, by_state * admit * (1 - new * new))
                put(carry, 1, j, by_state * forget)
            else:
                reset, update = get(gate, t, j), get(gate, t, u + j)
                by_new = by_hidden * (1 - update) * (1 - new * new)
                by_reset = by_new * get(recurrent, t, 2 * u + j) * reset * (1 - reset)
                by_update = by_hidden * (get(seen, t, d + j) - new) * update * (1 - update)
                for target in (slope, recurrent_slope):
                    put(target, t, j, by_reset)
                    put(target, t, u + j, by_update)
                put(slope, t, 2 * u + j, by_new)
                put(recurrent_slope, t, 2 * u + j, by_new * reset)
                put(carry, 0, j, by_hidden * update)
        if t:
            transposed = (net.start[t] + d, u, net.rows, 1, net.columns)
            _product(w, transposed, recurrent_slope, t, 0, carry, 2)

    first = 0
    for stop in range(1, net.steps + 1):  # steps that share a matrix are summed together
        if stop == net.steps or net.start[stop] != net.start[first]:
            _add_outer(net, seen, 0, d, slope, first, stop, gradient)
            _add_outer(net, seen, d, net.columns - 1, recurrent_slope, first, stop, gradient)
            for j in range(net.rows):
                bias = splat(0)
                for t in range(first, stop):
                    bias += get(slope, t, j)
                gradient[net.start[first] + (j + 1) * net.columns - 1] += total(bias)
            first = stop


@_inner
def _add_outer(
    net: Any, seen: Any, left: int, right: int, slope: Any, first: int, stop: int, gradient: Any
) -> None:
    """The gradient of columns left..right of the matrix that steps first..stop share."""
    for j in range(0, net.rows, 4):
        j0, j1, j2, j3 = _four(j, net.rows)
        for i in range(left, right):
            sum0 = sum1 = sum2 = sum3 = splat(0)
            for t in range(first, stop):
                value = get(seen, t, i)
                sum0 += get(slope, t, j0) * value
                sum1 += get(slope, t, j1) * value
                sum2 += get(slope, t, j2) * value
                sum3 += get(slope, t, j3) * value
            sums = totals(sum0, sum1, sum2, sum3)
            for k in range(4):
                if j + k < net.rows:
                    gradient[uint64(net.start[first] + (j + k) * net.columns + i)] += sums[k]


@_inner
def _gather(net: Any, seen: Any, values: Any, ends: Any, scaling: Any) -> None:
    """Put into `seen` the scaled windows that end at the lines `ends` of the flat `values`."""
    features = scaling.shape[1]
    for lane in range(WIDTH):
        # Spare lanes repeat the last row; their results are ignored.
        at = (ends[min(lane, len(ends) - 1)] + 1) * features - net.steps * net.inputs
        for t in range(net.steps):
            for i in range(net.inputs):
                seen[uint64(t), uint64(i), uint64(lane)] = values[uint64(at + t * net.inputs + i)]
    for t in range(net.steps):
        for lag in range(0, net.inputs, features):
            for f in range(features):
                clipped = minimum(scaling[1, f], maximum(scaling[0, f], get(seen, t, lag + f)))
                put(seen, t, lag + f, (clipped - scaling[2, f]) * scaling[3, f])


@compiled
def train_epoch(
    net: Any, tape: Any, data: Any, state: Any, settings: Any, order: Any, first: int, stop: int
) -> None:
    """One epoch of members first..stop. The tuples are those of stack.py, as numpy arrays."""
    gradient = np.empty(state.weights.shape[1], dtype=np.float32)
    batch = np.zeros((1, 2, WIDTH), dtype=np.float32)  # labels, and each row's share of the loss
    beta1, beta2 = np.float32(settings.beta1), np.float32(settings.beta2)
    rest1, rest2 = np.float32(1 - settings.beta1), np.float32(1 - settings.beta2)
    for m in range(first, stop):
        w, mean, square = state.weights[m], state.mean[m], state.square[m]
        for start in range(0, data.counts[m], settings.batch_size):
            end = min(start + settings.batch_size, data.counts[m])
            for k in range(len(w)):
                gradient[k] = data.decay[k] * w[k]
            for block in range(start, end, WIDTH):
                ends = order[m, block : min(block + WIDTH, end)]
                _gather(net, tape.seen, data.values, ends, data.scaling[m])
                for lane in range(WIDTH):
                    batch[0, 0, lane] = data.labels[ends[min(lane, len(ends) - 1)]]
                    batch[0, 1, lane] = (lane < len(ends)) / (end - start)
                miss = sigmoid(_forward(net, w, tape)) - get(batch, 0, 0)
                _backward(net, w, tape, miss * get(batch, 0, 1), gradient)

            shrink = np.float32(1)
            if settings.gradient_clip > 0:
                norm = np.sqrt((gradient * gradient).sum())
                shrink = np.float32(min(1.0, settings.gradient_clip / (norm + 1e-6)))
            state.steps[m] += 1
            rate = np.float32(settings.learning_rate / (1 - settings.beta1 ** state.steps[m]))
            unbias = np.float32(1 / (1 - settings.beta2 ** state.steps[m]))
            for k in range(len(w)):
                g = gradient[k] * shrink
                mean[k] = beta1 * mean[k] + rest1 * g
                square[k] = beta2 * square[k] + rest2 * g * g
                w[k] -= rate * mean[k] / (np.sqrt(square[k] * unbias) + np.float32(settings.eps))


@compiled
def _mean_probability(
    net: Any, tape: Any, weights: Any, x: Any, out: Any, first: int, stop: int
) -> None:
    for block in range(first, stop):
        for t in range(net.steps):
            for i in range(net.inputs):
                put(tape.seen, t, i, get(x, block, t * net.inputs + i))
        for member in range(weights.shape[0]):
            sums = splat(0)
            for epoch in range(weights.shape[1]):
                sums += sigmoid(_forward(net, weights[member, epoch], tape))
            put(out, member, block, sums / weights.shape[1])


def probabilities(net: Architecture, weights: Singles, windows: Singles) -> Singles:
    """members x rows, each the mean over the snapshots in (members, snapshots, size) weights."""
    layout, rows = layout_of(net), len(windows)
    padded = np.pad(windows.reshape(rows, net.lags * net.features), ((0, -rows % WIDTH), (0, 0)))
    x = np.ascontiguousarray(padded.reshape(-1, WIDTH, padded.shape[1]).transpose(0, 2, 1))
    out = np.empty((len(weights), len(x), WIDTH), dtype=np.float32)
    weights = np.require(weights, np.float32, ["C", "W"])
    in_threads(
        lambda *span: _mean_probability(layout, new_tape(layout), weights, x, out, *span),
        np.ones(len(x)),
        threads=cores() if len(x) * weights.size > 2_000_000 else 1,
    )
    return out.reshape(len(weights), -1)[:, :rows]
