"""What drives a fitted model's probabilities, without refitting.

An absent feature, or an absent lag, takes its value from a reference window: the median of the
training rows. `base` is that window's probability. A missing input is a value like any other:
the fit says what it makes of it.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from ewnn.data.features import FeatureSet
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.explain.coalitions import Design
from ewnn.models import Fit

Masks = NDArray[np.bool_]
Game = Callable[[Masks], Floats]  # coalitions x players -> coalitions x rows
Solver = Callable[[Game, int], Floats]  # a game and its number of players -> rows x players

LEAST_EFFECT = 0.0005  # less would print as 0.0 points

_PER_ROW = 2  # leading drivers
_EXACT_UP_TO = 8  # players
_PERMUTATIONS = 16
_CHEAP_STEPS = 50_000  # players x pairs of orders, for the stand-in
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Drivers:
    """Each table has base, probability, and columns that add up to their difference."""

    by_feature: pd.DataFrame
    by_lag: pd.DataFrame

    @property
    def effects(self) -> pd.DataFrame:
        """The features' columns alone."""
        return self.by_feature.iloc[:, 2:]


def reference_window(sample: Sample, rows: Rows) -> Floats:
    """The rows' median, as periods x features. A feature that they all lack stays missing."""
    columns = (column[sample.position[rows]] for column in sample.values.T)
    known = (column[~np.isnan(column)] for column in columns)
    medians = [np.median(column) if len(column) else np.nan for column in known]
    return np.tile(medians, (sample.window, 1))


def by_coalitions(game: Game, players: int) -> Floats:
    """Shapley values from every coalition, or from random orders of more than eight players."""
    if players <= _EXACT_UP_TO:
        design = Design.exact(players)
        return design.shapley(game(design.members))[0].T
    rng = np.random.default_rng(0)
    design = Design.sampled(players, _PERMUTATIONS, rng)
    worth = game(design.members)
    values, errors = design.shapley(worth)
    least_error = (errors**2).sum(axis=0)
    # Small probabilities multiply, so a few orders give very noisy values. A stand-in that adds
    # in log-odds, or in log-hazards, has the same noise but is cheap to solve, so only what it
    # misses is sampled. Each row takes whichever way leaves the least error.
    for link, inverse in ((logit, expit), (_log_hazard, _from_log_hazard)):
        index = link(np.clip(worth, 1e-12, 1 - 1e-12))
        terms, _ = design.shapley(index)
        rest, errors = design.shapley(worth - inverse(index[0] + design.members @ terms))
        error = (errors**2).sum(axis=0)
        helps = error < least_error
        stand_in = _stand_in_values(inverse, index[0, helps], terms[:, helps], rng)
        values[:, helps], least_error[helps] = rest[:, helps] + stand_in, error[helps]
    return values.T


def by_shap(game: Game, players: int) -> Floats:
    """Shapley values from shap's kernel explainer, which takes seconds to import.

    All rows form one game with many outputs, so that it is set up once.
    """
    import shap

    state = np.random.get_state()  # shap samples coalitions from the global generator
    np.random.seed(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            explainer = shap.KernelExplainer(lambda masks: game(masks > 0), np.zeros((1, players)))
            values = explainer.shap_values(
                np.ones((1, players)),
                nsamples=max(2**_EXACT_UP_TO - 2, 8 * players),
                l1_reg=False,
                silent=True,
            )
    finally:
        np.random.set_state(state)
    return np.reshape(values, (players, -1)).T


def effects_by_feature(
    fit: Fit, windows: Floats, reference: Floats, solve: Solver = by_coalitions
) -> Floats:
    """Split each window's probability, less its reference's, into rows x features.

    `reference` is one window, or one for each row.
    """

    def game(features: Masks) -> Floats:
        return _mixed_probabilities(fit, windows, reference, features[:, None, None, :])

    return solve(game, windows.shape[2])


def drivers_of(
    fit: Fit,
    windows: Floats,
    reference: Floats,
    names: Sequence[str],
    solve: Solver = by_coalitions,
    index: Rows | None = None,
) -> Drivers:
    """Split each window's probability by feature and by lag. `index` labels the windows."""

    def game(lags: Masks) -> Floats:
        return _mixed_probabilities(fit, windows, reference, lags[:, None, ::-1, None])

    base = fit.predict(reference[None])[0]
    totals = pd.DataFrame({"base": base, "probability": fit.predict(windows)}, index)
    lags = ["t", *(f"t-{back}" for back in range(1, len(reference)))]
    by_feature = effects_by_feature(fit, windows, reference, solve)
    return Drivers(
        totals.join(pd.DataFrame(by_feature, index, [*names])),
        totals.join(pd.DataFrame(solve(game, len(lags)), index, lags)),
    )


def leading_drivers(
    fit: Fit, windows: Floats, reference: Floats, drivers: Drivers, features: FeatureSet
) -> pd.DataFrame:
    """Two lines for each window, for its main driver and for the largest of the other effects.

    The main driver is the feature that raises the probability most, or that lowers it most where
    it lies below the reference's.

    Returns
    -------
    pandas.DataFrame
        `line` is the index of `drivers`, `feature` and `place` are the feature's name and number,
        and `effect` is that of all its periods. `lag` and `value` are those of the period that
        pushes hardest in the effect's direction. `against_sign` is true where that value, high
        or low beside the reference, pushes the other way than the feature's declared sign.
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
    put_in = _mixed_probabilities(fit, windows, reference, present)
    taken_out = _mixed_probabilities(fit, windows, reference, ~present)
    return (put_in[1:] - put_in[0] + taken_out[0] - taken_out[1:]).T / 2


def _log_hazard(probability: Floats) -> Floats:
    return np.log(-np.log1p(-probability))


def _from_log_hazard(index: Floats) -> Floats:
    return -np.expm1(-np.exp(np.minimum(index, 10)))


def _stand_in_values(
    inverse: Callable[[Floats], Floats], base: Floats, terms: Floats, rng: np.random.Generator
) -> Floats:
    """players x rows: Shapley values of inverse(base + the terms of those who take part)."""
    players = len(terms)
    orders = rng.permuted(np.tile(np.arange(players), (_CHEAP_STEPS // players, 1)), axis=1)
    orders = np.concatenate([orders, orders[:, ::-1]])
    values = np.empty_like(terms)
    for row, own in enumerate(terms.T):
        path = inverse(base[row] + own[orders].cumsum(axis=1))
        gains = np.diff(path, axis=1, prepend=inverse(base[row]))
        values[:, row] = np.bincount(orders.ravel(), gains.ravel()) / len(orders)
    return values


def _mixed_probabilities(fit: Fit, windows: Floats, reference: Floats, present: Masks) -> Floats:
    """coalitions x rows; `present` broadcasts to coalitions x rows x periods x features."""
    parts = np.array_split(present, 1 + len(present) * windows.size // _VALUES_AT_ONCE)
    mixed = (np.where(part, windows, reference) for part in parts if len(part))
    flat = [fit.predict(part.reshape(-1, *windows.shape[1:])) for part in mixed]
    return np.concatenate(flat).reshape(len(present), -1)
