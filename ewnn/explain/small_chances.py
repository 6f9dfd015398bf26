"""Shapley values for the thousands of entities whose probability is small."""

import numpy as np

from ewnn.data.sample import Floats
from ewnn.explain.shapley import Design, Game


def by_few_orders(game: Game, players: int) -> Floats:
    """Shapley values of small probabilities, from one order of the players and its reverse.

    Small probabilities all but multiply, and the values of a product have a closed form. So the
    two orders only find the factors, and share out what the product misses.
    """
    design = Design.sampled(players, 2, np.random.default_rng(0))
    worth = game(design.members)
    is_small = ((worth > 0) & (worth < 1)).all(axis=0)  # else it is no probability: no stand-in
    index = np.log(np.where(is_small, worth, 1))
    terms, _ = design.shapley(index)
    rest, _ = design.shapley(worth - np.exp(index[0] + design.members @ terms))
    # Owen's formula: the mean gain from joining others who each take part with a chance of 0 to 1.
    chances, weights = np.polynomial.legendre.leggauss(players // 2 + 1)
    factors = 1 + (chances[:, None, None] + 1) / 2 * np.expm1(terms)
    others = np.tensordot(weights / 2, factors.prod(axis=1, keepdims=True) / factors, 1)
    return (rest + np.exp(index[0]) * np.expm1(terms) * others).T
