"""Each target's loss over a group of rows, with its slopes by the network's ends."""

from typing import Any, NamedTuple

import numpy as np

from ewnn.models.training.fused import lanes
from ewnn.models.training.fused.lanes import inline, lanes_of, routine, shifted, splat
from ewnn.models.training.fused.layout import Architecture, Singles
from ewnn.models.training.head import FanHead
from ewnn.models.training.stack import Stack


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


class _Fan(NamedTuple):
    """The ends come in lines, one for each step and then one for each of the economy's series."""

    steps: int  # 0 if the target is an event
    median: int  # its place among the levels
    levels: Singles
    sums: Singles  # lines x ends x levels: what each end adds to each level


class Extras(NamedTuple):
    """What a loss must know of the head, in terms that numba can hold."""

    grades: _Grades
    economy: _Economy
    fan: _Fan


def extras_of(stack: Stack, net: Architecture) -> Extras:
    """Those of a stack of built-in networks."""
    head: Any = stack.head
    series = stack.objective.series
    economy = _Economy(series, net.size, 1 + stack.objective.outcomes.shape[1])
    grades = _Grades(0, net.size + series, 0)
    fan = _Fan(0, 0, np.zeros(0, "f"), np.zeros((0, 0, 0), "f"))
    if isinstance(head, FanHead):
        _, outward, toward_adverse = head.sums()
        sums = np.array([outward.numpy()] * head.steps + [toward_adverse.numpy()] * series, "f")
        fan = _Fan(head.steps, head.median, np.array(stack.objective.sample.levels, "f"), sums)
    elif (lesser := head.near_misses) is not None:
        place = 0 if lesser.indicator is None else 1 + net.inputs - net.features + lesser.indicator
        grades = grades._replace(number=len(lesser.scale), indicator=place)
    return Extras(grades, economy, fan)


@routine
def loss_of(net: Any, extras: Any, weights: Any, tape: Any, batch: Any, gradient: Any) -> Any:
    """The group's weighted loss. Its slopes take the place of the ends in `tape.logit`."""
    if extras.fan.steps:
        return _pinball(net, extras, tape, batch)
    return _hazards(net, extras, weights, tape, batch, gradient)


@routine
def _hazards(net: Any, extras: Any, weights: Any, tape: Any, batch: Any, gradient: Any) -> Any:
    """`Hazards.loss`, after the rest of `HazardHead.forward`."""
    logit, newest = lanes_of(tape.logit, 0), lanes_of(tape.seen, net.steps - 1)
    (grades, economy, _), (_, targets, by_step) = extras, batch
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
def _pinball(net: Any, extras: Any, tape: Any, batch: Any) -> Any:
    """`Pinball.loss`, after the rest of `FanHead.forward`."""
    (_, economy, fan), (_, targets, room) = extras, batch
    level, by_level, count = lanes_of(room, 0), lanes_of(room, 1), len(fan.levels)
    loss = splat(0)
    for row in range(net.group):
        ends = shifted(lanes_of(tape.logit, 0), row)
        for at in range(net.ends):
            level[at], by_level[at] = splat(0), splat(0)
        for line in range(len(fan.sums)):
            for end in range(count):
                at = (line * count + end) * net.group
                value, slope = ends[at], splat(1)
                if end != fan.median or line >= fan.steps:  # the softplus
                    positive = lanes.maximum(0, value)
                    slope = value.sigmoid()
                    value = positive - lanes.log(lanes.maximum(1 - slope, slope))
                ends[at] = slope
                for k in range(count):
                    level[line * count + k] += fan.sums[line, end, k] * value

        for step in range(fan.steps):
            outcome, known = lanes_of(targets, 1 + step), lanes_of(targets, 1 + fan.steps + step)
            counted = lanes_of(targets, 0)[row] * known[row] / count
            column = economy.column + step * economy.series
            for k in range(count):
                miss = outcome[row] - level[step * count + k]
                for j in range(economy.series):
                    miss -= lanes_of(targets, column + j)[row] * level[(fan.steps + j) * count + k]
                slope = counted * (lanes.greater(0, miss) - fan.levels[k])
                loss -= slope * miss
                by_level[step * count + k] = slope
                for j in range(economy.series):
                    change = lanes_of(targets, column + j)[row]
                    by_level[(fan.steps + j) * count + k] += slope * change

        for line in range(len(fan.sums)):
            for end in range(count):
                slope = splat(0)
                for k in range(count):
                    slope += fan.sums[line, end, k] * by_level[line * count + k]
                ends[(line * count + end) * net.group] *= slope
    return loss
