"""An epoch of Adam for a block of networks, one in each lane."""

from collections import namedtuple
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numba import uint64

from ewnn import networks
from ewnn.data.sample import Rows
from ewnn.environment import cores
from ewnn.models.training.folds import FoldTraining
from ewnn.models.training.fused import lanes
from ewnn.models.training.fused.lanes import WIDTH, inline, lanes_of, routine, splat
from ewnn.models.training.fused.layout import Architecture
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


class _Grades(NamedTuple):
    """The near misses. Each has a scale, an intercept for each end, and a slope for each end."""

    number: int
    start: int  # of their weights, which come last
    indicator: int  # its place among the last step's values; 0 if there is none


class _Economy(NamedTuple):
    """The series that shift each step's log-odds."""

    series: int
    start: int  # of their weights
    column: int  # of the targets, where the first step's changes start


class FusedStack(Stack):
    """A Stack whose training step is a whole epoch, in the kernel."""

    def __init__(self, folds: Sequence[FoldTraining], net: Architecture) -> None:
        super().__init__(folds)
        self.automatic_optimization = False
        layout, lesser = layout_of(net, self.adam.batch_size), self.head.near_misses
        places = places_in_kernel(self.head)
        self.layout = layout._replace(source=np.append(places[layout.source], places[net.size :]))
        series, grades = self.objective.series, 0 if lesser is None else len(lesser.scale)
        self.economy = _Economy(series, net.size, 1 + self.objective.outcomes.shape[1])
        self.grades = _Grades(grades, net.size + series, 0)
        if lesser is not None and lesser.indicator is not None:
            place = 1 + net.inputs - net.features + lesser.indicator
            self.grades = self.grades._replace(indicator=place)

    def configure_optimizers(self) -> None:  # type: ignore[override]
        """None: the kernel takes Adam's steps itself."""

    def batches(self) -> list[int]:
        """One step, for which the kernel fetches the rows itself."""
        return [0]

    def training_step(self, *_: Any) -> None:  # type: ignore[override]
        arrays = _Arrays(*(getattr(self, name).detach().numpy() for name in _Arrays._fields))
        arrays = arrays._replace(values=arrays.values.ravel())
        layout, members = self.layout, np.flatnonzero(self.running())
        extras = self.grades, self.economy
        # A block takes as long as its longest member, so members of like length go together.
        members = members[np.argsort(-arrays.counts[members], kind="stable")]

        def work(blocks: Iterator[Rows]) -> None:
            torch.set_flush_denormal(True)  # holds for one thread
            starts = np.zeros((layout.group, WIDTH), dtype=np.int64)
            targets = lanes.zeros(arrays.targets.shape[1], layout.group)
            batch = starts, targets, lanes.zeros(2, layout.ahead)
            room = new_tape(layout), lanes.zeros(7, len(layout.source)), lanes.zeros(4), batch
            for block in blocks:
                order = np.zeros((len(block), arrays.counts[block[0]]), dtype=np.int64)
                for line, member in zip(order, block.tolist(), strict=True):
                    line[: arrays.counts[member]] = self.shuffled(member)
                _train_block(layout, extras, arrays, self.adam, block, order, *room)

        if len(members):
            lanes.in_threads(work, np.split(members, range(WIDTH, len(members), WIDTH)), cores())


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
    data: Any,
    adam: Any,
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
    numbers = lanes_of(scalars, 0)
    for start in range(0, order.shape[1], adam.batch_size):
        stop = min(start + adam.batch_size, order.shape[1])
        for first in range(start, stop, net.group):
            _gather(net, data, block, order, first, stop, tape.seen, batch)
            forward(net, weights, tape)
            numbers[_LOSS] += _loss(net, extras, weights, tape, batch, gradient)
            backward(net, weights, tape, gradient)
        _update(adam, vectors, numbers, lanes.minimum(stop, numbers[_COUNT]) - start)

    for lane, member in enumerate(block):
        for k, source in enumerate(net.source):
            data.weights[member, source] = vectors[_WEIGHTS, k, lane]
            data.mean[member, source] = vectors[_MEAN, k, lane]
            data.square[member, source] = vectors[_SQUARE, k, lane]
        data.steps[member] += -(-data.counts[member] // adam.batch_size)
        data.loss[member] = scalars[_LOSS, lane]


@routine
def _gather(
    net: Any, data: Any, block: Any, order: Any, first: int, stop: int, seen: Any, batch: Any
) -> None:
    """Fetch each lane's next group of examples. Those past its batch's end get no weight."""
    starts, targets, _ = batch
    for lane in range(len(block)):
        end = min(stop, data.counts[block[lane]])
        for row in range(net.group):
            example = uint64(order[lane, min(first + row, end - 1)])
            starts[row, lane] = data.starts[example]
            targets[0, row, lane] = data.targets[example, 0] if first + row < end else 0
            for k in range(1, len(targets)):
                targets[k, row, lane] = data.targets[example, k]
    for row in range(net.group):
        own = starts[row]
        for t in range(net.steps):
            inputs = lanes.shifted(lanes_of(seen, t), net.group + row)
            for i in range(net.inputs):
                inputs[i * net.group] = lanes.gathered(data.values, own, t * net.inputs + i)


@routine
def _loss(net: Any, extras: Any, weights: Any, tape: Any, batch: Any, gradient: Any) -> Any:
    """The group's weighted negative log-likelihood. Its slopes take the place of the logits."""
    logit, newest = lanes_of(tape.logit, 0), lanes_of(tape.seen, net.steps - 1)
    (grades, economy), (_, targets, by_step) = extras, batch
    loss, last, shift, by_shift = splat(0), net.ends - 1, lanes_of(by_step, 0), lanes_of(by_step, 1)
    for row in range(net.group):
        for k in range(net.ahead):
            shift[k], by_shift[k] = splat(0), splat(0)
            for j in range(economy.series):
                change = lanes_of(targets, economy.column + k * economy.series + j)[row]
                shift[k] += weights[economy.start + j] * change
        weight, near, far = lanes_of(targets, 0)[row], logit[row], logit[last * net.group + row]
        total, by_near, by_far = _hazard_loss(net, near, far, batch, 0, row)
        z = newest[grades.indicator * net.group + row] if grades.indicator else splat(0)
        for grade in range(grades.number):
            scale = grades.start + grade * (1 + 2 * net.ends)
            intercept, slope = scale + 1, scale + 1 + net.ends
            own_near = weights[scale] * near + weights[intercept] + weights[slope] * z
            own_far = weights[scale] * far + weights[intercept + last] + weights[slope + last] * z
            own, at_near, at_far = _hazard_loss(net, own_near, own_far, batch, 1 + grade, row)
            total += own
            by_near += weights[scale] * at_near
            by_far += weights[scale] * at_far
            gradient[scale] += weight * (near * at_near + far * at_far)
            gradient[intercept] += weight * at_near
            gradient[intercept + last] += weight * at_far
            gradient[slope] += weight * z * at_near
            gradient[slope + last] += weight * z * at_far
        for j in range(economy.series):
            for k in range(net.ahead):
                change = lanes_of(targets, economy.column + k * economy.series + j)[row]
                gradient[economy.start + j] += weight * by_shift[k] * change
        logit[last * net.group + row] = weight * by_far
        logit[row] = weight * by_near
        loss += weight * total
    return loss


@inline
def _hazard_loss(net: Any, near: Any, far: Any, batch: Any, grade: int, row: int) -> Any:
    """A row's negative log-likelihood in one grade, and its slopes by the two ends.

    Each step is shifted by the economy, and the slope by that shift is added up over the grades.
    """
    targets, shift, by_shift = batch[1], lanes_of(batch[2], 0), lanes_of(batch[2], 1)
    at_risk, event = lanes_of(targets, 1 + 2 * grade)[row], lanes_of(targets, 2 + 2 * grade)[row]
    rise, by_both, by_far, likelihood = far - near, splat(0), splat(0), splat(1)
    for k in range(net.ahead):
        share = k / max(1, net.ahead - 1)
        happened = event * lanes.greater(k + 2, at_risk)
        miss = ((near + share * rise + shift[k]).sigmoid() - happened) * lanes.greater(at_risk, k)
        likelihood *= 1 - lanes.maximum(0 - miss, miss)
        by_shift[k] += miss
        by_both += miss
        by_far += share * miss
    return 0 - lanes.log(lanes.maximum(1e-30, likelihood)), by_both - by_far, by_far


@routine
def _update(adam: Any, vectors: Any, numbers: Any, rows: Any) -> None:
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
    rate, unbias = active * adam.learning_rate / numbers[_MEAN_SHARE], 1 / numbers[_SQUARE_SHARE]
    for k in range(size):
        slope = shrink * (per_row * gradient[k] + decay[k] * (weights[k] - centre[k]))
        first = mean[k] + pull1 * (slope - mean[k])
        second = square[k] + pull2 * (slope * slope - square[k])
        step = rate * first / (lanes.sqrt(second * unbias) + adam.eps)
        weights[k] = lanes.maximum(floor[k], weights[k] - step)
        mean[k], square[k], gradient[k] = first, second, splat(0)
