"""Shapley values of a game, which gives the worth of coalitions. A coalition is a bit mask."""

import warnings
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb, expit, logit

from ewnn.data.sample import Floats
from ewnn.models.own import seeded

Masks = NDArray[np.bool_]
Game = Callable[[Masks], Floats]  # coalitions x players -> coalitions x rows
Solver = Callable[[Game, int], Floats]  # a game and its number of players -> rows x players

_EXACT_UP_TO = 8  # players
_PERMUTATIONS = 16
_CHEAP_STEPS = 50_000  # players x pairs of orders, for the stand-in


class Design(NamedTuple):
    """Which coalitions to evaluate, and how their worths combine.

    >>> Design.exact(2).shapley(np.array([0.0, 1.0, 2.0, 5.0]))[0].tolist()
    [2.0, 3.0]
    """

    members: Masks  # coalitions x players: who takes part in each, from nobody to everybody
    maps: Floats  # independent estimates x players x coalitions

    @classmethod
    def exact(cls, players: int) -> Self:
        """Every coalition."""
        members = (np.arange(2**players)[:, None] >> np.arange(players) & 1).astype(bool)
        others = members.sum(axis=1) - members.T
        return cls(
            members, np.where(members.T, 1, -1)[None] / (players * comb(players - 1, others))
        )

    @classmethod
    def sampled(cls, players: int, permutations: int, rng: np.random.Generator) -> Self:
        """Random orders of joining, each paired with its reverse, which cancels much noise."""
        pairs, steps = -(-permutations // 2), []
        for pair in range(pairs):
            order = rng.permutation(players).tolist()
            for direction in (order, order[::-1]):
                before = 0
                for player in direction:
                    steps.append((pair, player, before, before | 1 << player))
                    before |= 1 << player
        coalitions = sorted({0, *(after for *_, after in steps)})
        place = {coalition: index for index, coalition in enumerate(coalitions)}
        weights = np.zeros((pairs, players, len(coalitions)))
        for pair, player, before, after in steps:
            weights[pair, player, place[after]] += 0.5
            weights[pair, player, place[before]] -= 0.5
        members = [[mask >> player & 1 for player in range(players)] for mask in coalitions]
        return cls(np.array(members, dtype=bool), weights)

    @property
    def is_exact(self) -> bool:
        """Is there no sampling error?"""
        return len(self.maps) == 1

    def shapley(self, worth: Floats) -> tuple[Floats, Floats]:
        """Each player's value and its standard error; `worth` has a line per coalition."""
        estimates = self.maps @ worth
        if self.is_exact:
            return estimates[0], np.zeros_like(estimates[0])
        return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))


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

    samples = max(2**_EXACT_UP_TO - 2, 8 * players)
    with seeded(0), warnings.catch_warnings(action="ignore"):  # shap draws from numpy's generator
        explainer = shap.KernelExplainer(lambda masks: game(masks > 0), np.zeros((1, players)))
        everyone = np.ones((1, players))
        values = explainer.shap_values(everyone, nsamples=samples, l1_reg=False, silent=True)
    return np.reshape(values, (players, -1)).T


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
