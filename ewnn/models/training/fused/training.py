"""An epoch of Adam for a block of networks, one in each lane.

A fit of quantiles has too few networks to fill the lanes. Its one network at a time therefore runs
*abreast*: every lane holds the same weights, and a share of each batch.
"""

import math
from collections import namedtuple
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numba import uint64

from ewnn import networks
from ewnn.data.sample import Rows
from ewnn.environment import cores
from ewnn.models.training.folds import FoldTraining
from ewnn.models.training.fused import lanes
from ewnn.models.training.fused.lanes import WIDTH, lanes_of, routine, splat
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.fused.losses import extras_of, loss_of
from ewnn.models.training.fused.passes import backward, forward, layout_of, new_tape, probabilities
from ewnn.models.training.head import built_in_head, by_name, places_in_kernel, trainable
from ewnn.models.training.modules import output_of
from ewnn.models.training.stack import Stack

# The lines of a block's `vectors`, each with an entry for every weight, and of its `scalars`.
_WEIGHTS, _MEAN, _SQUARE, _DECAY, _CENTRE, _FLOOR, _GRADIENT = range(7)
_COUNT, _MEAN_SHARE, _SQUARE_SHARE, _LOSS = range(4)
# The Stack's tensors of these names, as numba takes them.
_Arrays = namedtuple(
    "_Arrays", "values starts targets counts weights decay centre floor mean square steps loss"
)
# Whether a network runs abreast, and the epochs over which Adam's rate falls to zero, if it does.
_Plan = namedtuple("_Plan", "abreast anneals_over")


class FusedStack(Stack):
    """A Stack whose training step is a whole epoch, in the kernel."""

    def __init__(self, folds: Sequence[FoldTraining], net: Architecture) -> None:
        super().__init__(folds)
        self.automatic_optimization = False
        self.extras, head = extras_of(self, net), self.head
        abreast = bool(self.extras.fan.steps)
        self.plan = _Plan(abreast, self.shared.model.epochs * self.objective.anneals)
        rows = -(-self.width // WIDTH) if abreast else self.adam.batch_size
        layout = layout_of(net, rows, head.ends, 0 if head.path is None else head.path.shape[1])
        places = places_in_kernel(head)
        source = np.append(places[layout.source], places[len(layout.source) :])
        self.layout = layout._replace(source=source)

    def configure_optimizers(self) -> None:  # type: ignore[override]
        """None: the kernel takes Adam's steps itself."""

    def batches(self) -> list[int]:
        """One step, for which the kernel fetches the rows itself."""
        return [0]

    def training_step(self, *_: Any) -> None:  # type: ignore[override]
        arrays = _Arrays(*(getattr(self, name).detach().numpy() for name in _Arrays._fields))
        arrays = arrays._replace(values=arrays.values.ravel())
        layout, members = self.layout, np.flatnonzero(self.running())
        rules = self.extras, self.plan, self.adam
        # A block takes as long as its longest member, so members of like length go together.
        members = members[np.argsort(-arrays.counts[members], kind="stable")]

        def work(blocks: Iterator[Rows]) -> None:
            torch.set_flush_denormal(True)  # holds for one thread
            starts = np.zeros((layout.group, WIDTH), dtype=np.int64)
            targets = lanes.zeros(arrays.targets.shape[1], layout.group)
            batch = starts, targets, lanes.zeros(2, max(layout.ahead, layout.ends))
            room = new_tape(layout), lanes.zeros(7, len(layout.source)), lanes.zeros(4), batch
            for block in blocks:
                order = np.zeros((len(block), arrays.counts[block[0]]), dtype=np.int64)
                for line, member in zip(order, block.tolist(), strict=True):
                    line[: arrays.counts[member]] = self.shuffled(member)
                _train_block(layout, *rules, arrays, block, order, *room)

        if len(members):
            each = 1 if self.plan.abreast else WIDTH
            lanes.in_threads(work, np.split(members, range(each, len(members), each)), cores())


def is_unchanged(net: Architecture) -> bool:
    """Whether the class in `ewnn.networks` is still the one that the kernel was written for.

    A patch from outside shows in where its methods come from, and an edit of the file in its
    weights or in what it computes from them.
    """
    head, rng = built_in_head(net), np.random.default_rng(0)
    for kind in {kind for part in head.network.modules() for kind in type(part).__mro__}:
        if not kind.__module__.startswith(("torch.", "builtins")):
            methods = [item for item in vars(kind).values() if hasattr(item, "__globals__")]
            if any(method.__globals__ is not vars(networks) for method in methods):
                return False
    weights = trainable(head)
    try:
        places = places_in_kernel(head)
    except (KeyError, RuntimeError):  # a layer has another name or shape
        return False
    if not len(places) == sum(map(torch.numel, weights.values())) == net.size:
        return False
    vector = rng.standard_normal(net.size, np.float32) / np.float32(net.cells_shape[2] ** 0.5)
    for name, values in by_name(torch.tensor(vector), weights).items():
        weights[name].data.copy_(values)
    windows = 2 * rng.standard_normal((32, net.lags, net.features), np.float32)
    found = probabilities(net, vector[None, None, places], windows, net.ahead)[0, 0]
    expected = output_of(head, windows, training=True)[:, 0, -1]
    return bool(np.allclose(found, 1 / (1 + np.exp(-expected)), atol=1e-4))


@lanes.compiled
def _train_block(
    net: Any,
    extras: Any,
    plan: Any,
    adam: Any,
    data: Any,
    block: Any,
    order: Any,
    tape: Any,
    vectors: Any,
    scalars: Any,
    batch: Any,
) -> None:
    for lane in range(WIDTH):
        member = block[min(lane, len(block) - 1)]  # spare lanes repeat the last member
        for k, source in enumerate(net.source):
            vectors[_WEIGHTS, k, lane] = data.weights[member, source]
            vectors[_MEAN, k, lane] = data.mean[member, source]
            vectors[_SQUARE, k, lane] = data.square[member, source]
            vectors[_DECAY, k, lane] = data.decay[member, source]
            vectors[_CENTRE, k, lane] = data.centre[member, source]
            vectors[_FLOOR, k, lane] = data.floor[member, source]
        scalars[_COUNT, lane] = data.counts[member]
        scalars[_MEAN_SHARE, lane] = 1 - adam.beta1 ** data.steps[member]
        scalars[_SQUARE_SHARE, lane] = 1 - adam.beta2 ** data.steps[member]
        scalars[_LOSS, lane] = 0

    weights, gradient = lanes_of(vectors, _WEIGHTS), lanes_of(vectors, _GRADIENT)
    numbers, spread = lanes_of(scalars, 0), WIDTH if plan.abreast else 1
    batches = -(-order.shape[1] // adam.batch_size)
    for batch_idx in range(batches):
        start = batch_idx * adam.batch_size
        stop = min(start + adam.batch_size, order.shape[1])
        for first in range(start, stop, net.group * spread):
            _gather(net, data, block, order, (first, stop, spread), tape.seen, batch)
            forward(net, weights, tape)
            numbers[_LOSS] += loss_of(net, extras, weights, tape, batch, gradient)
            backward(net, weights, tape, gradient)
        for k in range(len(net.source) if plan.abreast else 0):
            gradient[k] = lanes.total(gradient[k])
        rate = adam.learning_rate
        if plan.anneals_over:
            done = (data.steps[block[0]] + batch_idx) / (batches * plan.anneals_over)
            rate *= math.cos(math.pi / 2 * done) ** 2
        _update(adam, rate, vectors, numbers, lanes.minimum(stop, numbers[_COUNT]) - start)
    if plan.abreast:
        numbers[_LOSS] = lanes.total(numbers[_LOSS])

    for lane, member in enumerate(block):
        for k, source in enumerate(net.source):
            data.weights[member, source] = vectors[_WEIGHTS, k, lane]
            data.mean[member, source] = vectors[_MEAN, k, lane]
            data.square[member, source] = vectors[_SQUARE, k, lane]
        data.steps[member] += -(-data.counts[member] // adam.batch_size)
        data.loss[member] = scalars[_LOSS, lane]


@routine
def _gather(net: Any, data: Any, block: Any, order: Any, span: Any, seen: Any, batch: Any) -> None:
    """Fetch each lane's next group of examples. Those past its batch's end get no weight."""
    (first, stop, spread), (starts, targets, _) = span, batch
    for lane in range(len(block) * spread):
        member, offset = divmod(lane, spread)
        end = min(stop, data.counts[block[member]])
        for row in range(net.group):
            place = first + row * spread + offset
            example = uint64(order[member, min(place, end - 1)])
            starts[row, lane] = data.starts[example]
            targets[0, row, lane] = data.targets[example, 0] if place < end else 0
            for k in range(1, len(targets)):
                targets[k, row, lane] = data.targets[example, k]
    for row in range(net.group):
        own = starts[row]
        for t in range(net.steps):
            inputs = lanes.shifted(lanes_of(seen, t), net.group + row)
            for i in range(net.inputs):
                inputs[i * net.group] = lanes.gathered(data.values, own, t * net.inputs + i)


@routine
def _update(adam: Any, learning_rate: float, vectors: Any, numbers: Any, rows: Any) -> None:
    """Adam's step on the mean loss of `rows` rows and the penalty. A lane without rows rests."""
    weights, gradient = lanes_of(vectors, _WEIGHTS), lanes_of(vectors, _GRADIENT)
    mean, square = lanes_of(vectors, _MEAN), lanes_of(vectors, _SQUARE)
    decay, centre = lanes_of(vectors, _DECAY), lanes_of(vectors, _CENTRE)
    floor, size = lanes_of(vectors, _FLOOR), vectors.shape[1]
    active, per_row = lanes.greater(rows, 0), 1 / lanes.maximum(1, rows)
    shrink = splat(1)
    if adam.gradient_clip > 0:
        norm = splat(0)
        for k in range(size):
            slope = per_row * gradient[k] + decay[k] * (weights[k] - centre[k])
            norm += slope * slope
        shrink = lanes.minimum(1, adam.gradient_clip / (lanes.sqrt(norm) + 1e-6))

    pull1, pull2 = active * (1 - adam.beta1), active * (1 - adam.beta2)
    numbers[_MEAN_SHARE] += pull1 * (1 - numbers[_MEAN_SHARE])  # 1 - beta1 ** steps
    numbers[_SQUARE_SHARE] += pull2 * (1 - numbers[_SQUARE_SHARE])
    rate, unbias = active * learning_rate / numbers[_MEAN_SHARE], 1 / numbers[_SQUARE_SHARE]
    for k in range(size):
        slope = shrink * (per_row * gradient[k] + decay[k] * (weights[k] - centre[k]))
        first = mean[k] + pull1 * (slope - mean[k])
        second = square[k] + pull2 * (slope * slope - square[k])
        step = rate * first / (lanes.sqrt(second * unbias) + adam.eps)
        weights[k] = lanes.maximum(floor[k], weights[k] - step)
        mean[k], square[k], gradient[k] = first, second, splat(0)
