"""What drives a fitted model's probabilities, without refitting.

An absent feature, or an absent lag, takes its value from a reference window: the median of the
training rows. `base` is that window's probability. A missing input is a value like any other:
the fit says what it makes of it. For a fit that knows the economy, that is one more player, whose
reference is an economy on its long-run trend.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewnn.data.economy.history import Futures
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.explain.shapley import Masks, Solver, by_coalitions
from ewnn.explain.small_chances import by_few_orders
from ewnn.models import Fit

ECONOMY = "economy"  # the last column, where the fit knows one
LEAST_EFFECT = 0.0005  # less would print as 0.0 points

_PER_ROW = 2  # leading drivers
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Drivers:
    """Each table has base, probability, and columns that add up to their difference."""

    by_feature: pd.DataFrame
    by_lag: pd.DataFrame

    @property
    def economy(self) -> pd.Series | None:
        """The part of the economy's outlook, where the fit knows one."""
        return self.by_feature.iloc[:, -1] if ECONOMY in self.by_lag else None

    @property
    def effects(self) -> pd.DataFrame:
        """The features' columns alone."""
        return self.by_feature.iloc[:, 2 : None if self.economy is None else -1]


def reference_window(sample: Sample, rows: Rows) -> Floats:
    """The rows' median, as periods x features. A feature that they all lack stays missing."""
    columns = (column[sample.position[rows]] for column in sample.values.T)
    known = (column[~np.isnan(column)] for column in columns)
    medians = [np.median(column) if len(column) else np.nan for column in known]
    return np.tile(medians, (sample.window, 1))


def effects_by_feature(
    fit: Fit,
    windows: Floats,
    reference: Floats,
    solve: Solver = by_coalitions,
    futures: Futures | None = None,
    reference_futures: Futures | None = None,
) -> Floats:
    """Split each window's probability, less its reference's, into rows x features.

    `reference` is one window, or one for each row. With `futures`, the economy's part comes last.
    """
    count = windows.shape[2]

    def game(players: Masks) -> Floats:
        paths = futures and futures.where(players[:, count:], reference_futures)
        return mixed_probabilities(fit, windows, reference, players[:, None, None, :count], paths)

    return solve(game, count + (futures is not None))


def rough_effects(
    fit: Fit,
    windows: Floats,
    reference: Floats,
    futures: Futures | None = None,
    reference_futures: Futures | None = None,
) -> Floats:
    """The same from few orders and the fit's sketch. They too add up to the fit's own gap."""
    sketch, paths = fit.sketch(), (futures, reference_futures)
    effects = effects_by_feature(sketch, windows, reference, by_few_orders, *paths)
    if sketch is fit:
        return effects
    gap = fit.predict(windows, futures) - fit.predict(reference, reference_futures)
    shares = np.abs(effects) + np.finfo(float).tiny
    return effects + shares / shares.sum(axis=1)[:, None] * (gap - effects.sum(axis=1))[:, None]


def drivers_of(
    fit: Fit,
    windows: Floats,
    reference: Floats,
    names: Sequence[str],
    solve: Solver = by_coalitions,
    index: Rows | None = None,
    futures: Futures | None = None,
) -> Drivers:
    """Split each window's probability by feature and by lag. `index` labels the windows."""
    count, more = len(reference), [] if futures is None else [ECONOMY]

    def game(players: Masks) -> Floats:
        paths = futures and futures.where(players[:, count:], None)
        lags = players[:, None, count - 1 :: -1, None]
        return mixed_probabilities(fit, windows, reference, lags, paths)

    base = fit.predict(reference[None])[0]
    totals = pd.DataFrame({"base": base, "probability": fit.predict(windows, futures)}, index)
    lags = ["t", *(f"t-{back}" for back in range(1, count)), *more]
    by_feature = effects_by_feature(fit, windows, reference, solve, futures)
    return Drivers(
        totals.join(pd.DataFrame(by_feature, index, [*names, *more])),
        totals.join(pd.DataFrame(solve(game, len(lags)), index, lags)),
    )


def leading_drivers(
    fit: Fit, windows: Floats, reference: Floats, drivers: Drivers, features: FeatureSet
) -> pd.DataFrame:
    """Two lines for each window, for its main driver and for the largest of the other effects.

    The main driver is the feature that raises the probability most, or that lowers it most where
    it lies below the reference's. `effect` is that of all its periods; `lag` and `value` are those
    of the period that pushes hardest in that direction. `against_sign` is true where that value,
    high or low beside the reference, pushes the other way than the feature's declared sign.
    """
    effects = drivers.effects.to_numpy()
    main = np.where(effects.sum(axis=1) >= 0, effects.argmax(axis=1), effects.argmin(axis=1))
    priority = np.abs(effects)
    priority[np.arange(len(effects)), main] = np.inf
    largest = np.argsort(-priority, axis=1, kind="stable")[:, :_PER_ROW]
    line, rank = np.nonzero(np.abs(np.take_along_axis(effects, largest, axis=1)) >= LEAST_EFFECT)
    place = largest[line, rank]
    effect = effects[line, place]
    push = np.zeros((len(line), windows.shape[1]))  # newest period first, so that it wins a tie
    if len(line):
        by_period = _effects_by_period(fit, windows[line], reference, place)
        push = by_period[:, ::-1] * np.sign(effect)[:, None]
    lag = push.argmax(axis=1)
    value = windows[line, -1 - lag, place]
    sign = np.array([feature.sign for feature in features.features])[place]
    expected = sign * (value - reference[-1, place])
    return pd.DataFrame(
        {
            "line": drivers.by_feature.index[line],
            "feature": np.array(features.names, dtype=object)[place],
            "place": place,
            "effect": effect,
            "lag": lag,
            "value": value,
            "against_sign": (expected * effect < 0) & (push.max(axis=1) > 0),
        }
    )


def _effects_by_period(fit: Fit, windows: Floats, reference: Floats, feature: Rows) -> Floats:
    """What each value of one feature per row does by itself, as rows x periods (oldest first).

    It is the mean of two changes in probability: from putting that value alone into the
    reference window, and from taking it alone out of the row's own.
    """
    count, periods, features = windows.shape
    chosen = np.arange(features) == feature[:, None, None]
    alone = np.eye(periods, dtype=bool)[:, None, :, None] & chosen
    nothing = np.zeros((1, count, periods, features), dtype=bool)
    present = np.concatenate([nothing, alone])
    put_in = mixed_probabilities(fit, windows, reference, present)
    taken_out = mixed_probabilities(fit, windows, reference, ~present)
    return (put_in[1:] - put_in[0] + taken_out[0] - taken_out[1:]).T / 2


def mixed_probabilities(
    fit: Fit, windows: Floats, reference: Floats, present: Masks, futures: Futures | None = None
) -> Floats:
    """coalitions x rows; `present` broadcasts to coalitions x rows x periods x features.

    `futures` has coalitions x rows too.
    """
    count, flat = 1 + len(present) * windows.size // _VALUES_AT_ONCE, []
    for part in filter(len, np.array_split(np.arange(len(present)), count)):
        mixed = np.where(present[part], windows, reference).reshape(-1, *windows.shape[1:])
        paths = futures and futures[part[0] * len(windows) : (part[-1] + 1) * len(windows)]
        flat.append(fit.predict(mixed, paths))
    return np.concatenate(flat).reshape(len(present), -1)
