"""From the Basel gap, and from the cycle index, to a buffer rate."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ewnn.data.panel import Grid, Panel
from ewnn.data.sample import Floats
from ewnn.errors import EwnnError

TOP_RATE = 2.5
RATES = np.arange(0, TOP_RATE + 0.125, 0.25)
LOW_GAP, HIGH_GAP = 2.0, 10.0
BOOM = 0.25  # the most that the index can be with every input at its median
FEWEST_PERIODS = 4  # of a build-up phase: the curve has three coefficients
_BUILD_UP_YEARS = (2, 10)


def basel_guide(gap: ArrayLike) -> Floats:
    """The Basel Committee's buffer guide for a credit-to-GDP gap in percentage points.

    >>> basel_guide([-3, 2, 6, 10, 25]).tolist()
    [0.0, 0.0, 1.25, 2.5, 2.5]
    """
    return TOP_RATE * np.clip((np.asarray(gap) - LOW_GAP) / (HIGH_GAP - LOW_GAP), 0, 1)


def largest_rise(index: Floats, shortest: int, longest: int) -> tuple[int, int] | None:
    """The trough and the peak of the largest rise that spans so many periods, both included.

    It must end in a boom, or a ripple in a calm history would call for the top rate.
    """
    rise = np.nan_to_num(index[None] - index[:, None]) * (index > BOOM)
    rise = np.tril(np.triu(rise, shortest - 1), longest - 1)
    trough, peak = np.unravel_index(rise.argmax(), rise.shape)
    return (int(trough), int(peak)) if rise[trough, peak] > 0 else None


def buffer_floor(index: Floats, mean_score: Floats, neutral: float) -> float:
    """The highest index of any period whose inputs scored `neutral` or less on average.

    A table that starts above it gives none of those periods a buffer, the newest included.

    >>> buffer_floor(np.array([0.02, 0.12, 0.1, 0.4]), np.array([0.2, 0.5, 0.6, 0.8]), 0.5)
    0.12
    """
    return float(index[mean_score <= neutral + 1e-9].max(initial=0))


def rates_from(neutral_rate: float) -> Floats:
    """The rate for normal times, and the quarter points above it.

    >>> rates_from(1.9).tolist()
    [1.9, 2.0, 2.25, 2.5]
    """
    return np.r_[neutral_rate, RATES[neutral_rate < RATES]]


def rate_bounds(build_up: Floats, floor: float = 0, rates: Floats = RATES) -> Floats | None:
    """The index from which each of the `rates` applies, or None if the phase shows no rise.

    The index over a build-up phase is regressed on a rate that rises evenly through them,
    and on its square. The curve is not allowed to fall, or a higher index could ask for less.
    The climb from the trough to `floor` is a recovery, so the rate only starts to rise there.
    """
    from scipy.optimize import nnls

    def terms(share: Floats) -> Floats:
        # A quadratic never falls on [0, 1] just when it weighs both of these non-negatively.
        return np.column_stack([2 * share - share**2, share**2])

    if np.isfinite(build_up).sum() < FEWEST_PERIODS:
        return None
    # The recovery ends at the floor's last period before the peak, if that leaves enough to fit.
    last_low = np.flatnonzero(build_up[: np.nanargmax(build_up)] <= floor).max(initial=0)
    start = min(last_low, np.flatnonzero(~np.isnan(build_up))[-FEWEST_PERIODS])
    build_up = np.maximum(build_up[start:], floor)
    known = ~np.isnan(build_up)
    x, y = terms(np.linspace(0, 1, len(build_up)))[known], build_up[known]
    slopes = nnls(x - x.mean(axis=0), y - y.mean())[0]
    if slopes.sum() < 1e-9:
        return None
    bounds = y.mean() + (terms((rates[1:] - rates[0]) / np.ptp(rates)) - x.mean(axis=0)) @ slopes
    return np.r_[0, bounds.clip(np.nextafter(y.min(), 1), 1)]  # the trough asks for the least


def rate_at(index: float, bounds: Floats, rates: Floats = RATES) -> float:
    """The rate that a table of `rate_bounds` gives an index."""
    return float(rates[np.searchsorted(bounds[1:], index, "right")])


class Calibration(NamedTuple):
    """One entity's table."""

    bounds: Floats  # the index from which each rate applies
    basis: str  # what it was calibrated on, in words


def calibrate(
    panel: Panel,
    index: Grid,
    mean_score: Grid,
    build_ups: Mapping[str | None, Any],
    neutral: float,
    rates: Floats,
) -> dict[int, Calibration]:
    """The tables by entity code. An entity without a boom of its own borrows the others' median."""
    spans = {entity: _columns(panel, span) for entity, span in build_ups.items()}
    shortest, longest = (max(years * panel.frequency, FEWEST_PERIODS) for years in _BUILD_UP_YEARS)
    tables, floors_of_borrowers = {}, {}
    for entity in np.flatnonzero(~np.isnan(index).all(axis=1)).tolist():
        name, own = panel.entities[entity], index[entity]
        floor = buffer_floor(own, mean_score[entity], neutral)
        phase = spans.get(name, spans.get(None)) or largest_rise(own, shortest, longest)
        bounds = None if phase is None else rate_bounds(own[phase[0] : phase[1] + 1], floor, rates)
        if phase is not None and bounds is not None:
            basis = " to ".join(panel.frequency.labels(panel.periods[[*phase]]))
            tables[entity] = Calibration(bounds, basis)
        elif name in spans or (spans and len(index) == 1):
            raise EwnnError(
                f"cycle.build_up: the index of {name} is missing or does not rise in that phase "
                f"past {floor:.2f}, which it has reached without a boom. Run without the key, and "
                "take the phase from its chart."
            )
        else:
            floors_of_borrowers[entity] = floor
    if tables:
        median = np.median([table.bounds for table in tables.values()], axis=0)
        for entity, floor in floors_of_borrowers.items():
            shift = (floor - median[1:]).max(initial=0)  # so that it starts above its floor
            raised = (median[1:] + shift).clip(np.nextafter(floor, 1), 1)
            tables[entity] = Calibration(np.r_[0, raised], "others' median")
    return dict(sorted(tables.items()))


def _columns(panel: Panel, span: Sequence[Any]) -> tuple[int, int]:
    start = panel.frequency.bound(span[0], "cycle.build_up") - panel.first
    end = panel.frequency.bound(span[1], "cycle.build_up", end=True) - panel.first
    if start < 0 or end >= len(panel.periods) or end - start + 1 < FEWEST_PERIODS:
        first, last = panel.frequency.labels(panel.periods[[0, -1]])
        raise EwnnError(
            f"cycle.build_up={list(span)} must cover at least {FEWEST_PERIODS} "
            f"{panel.frequency.unit}s between {first} and {last}."
        )
    return start, end
