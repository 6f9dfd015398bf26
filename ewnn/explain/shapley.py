"""Shapley values of any game, and of Tölö's, which refits the model on subsets of its features."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import comb, expit, logit

from ewnn.data.features import FeatureSet
from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, check_choice, listing
from ewnn.models.own import seeded
from ewnn.settings import as_list
from ewnn.validation import Fold
from ewnn.validation.ranks import auc

Masks = NDArray[np.bool_]
Game = Callable[[Masks], Floats]  # coalitions x players -> coalitions x rows
Solver = Callable[[Game, int], Floats]  # a game and its number of players -> rows x players

_EXACT_UP_TO = 8  # players
_PERMUTATIONS = 16
_CHEAP_STEPS = 50_000  # players x pairs of orders, for the stand-in
Players = dict[str, tuple[int, ...]]  # name -> its features' places in the sample

MAX_WORTHS = 200_000_000  # coalitions x rows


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


def players_of(feature_set: FeatureSet, players: Any = None) -> Players:
    """Named groups of features that move together; every other feature plays alone."""
    names = feature_set.names
    if isinstance(players, Mapping):
        declared = {str(name): as_list(members) for name, members in players.items()}
    else:
        declared = {str(name): [name] for name in as_list(players or [])}
    result: Players = {}
    for player, members in declared.items():
        features: list[str] = []
        for member in members:
            check_choice("explain.players", member, [*names, *feature_set.groups])
            features += [name for name in feature_set.groups.get(member, [member]) if name in names]
        if not features:
            raise EwnnError(f"explain.players: {player} holds none of data.features.")
        result[player] = tuple(map(names.index, dict.fromkeys(features)))
    taken = [place for places in result.values() for place in places]
    if twice := {names[place] for place in taken if taken.count(place) > 1}:
        raise EwnnError(f"explain.players puts {listing(sorted(twice))} in two players. Pick one.")
    alone: Players = {name: (place,) for place, name in enumerate(names) if place not in taken}
    if clash := result.keys() & {*alone, "entity", "period", "base", "probability"}:
        raise EwnnError(f"explain.players: the name {listing(clash)} is taken. Choose another.")
    return result | alone


def refit_shapley(
    sample: Sample,
    predict: Callable[[Sequence[Fold]], Iterable[Floats]],
    folds: Sequence[Fold],
    probability: Floats,
    players: Players,
    design: Design,
    further: Callable[[tuple[int, ...], Floats], Mapping[str, float]] | None = None,
) -> dict[str, pd.DataFrame]:
    """Refit on each of the design's coalitions, and share out probabilities and AUC.

    `predict` fits folds and gives each one's probabilities for its test rows. `probability` is
    the full model's, on the folds' test rows in order. `further` gives more columns for `subsets`
    from a subset's features and probabilities. The tables have the names of a Decomposition's;
    `shapley` and `shapley_errors` have a line for each of `probability`.
    """
    if len(design.members) * len(probability) > MAX_WORTHS:
        raise EwnnError(
            f"{len(design.members):,} subsets x {len(probability):,} test rows pass the limit "
            f"of {MAX_WORTHS:,}. Group features with explain.players, or set explain.refit=false."
        )
    members = [list(compress(players, taking_part)) for taking_part in design.members]
    places = [tuple(sorted(i for name in names for i in players[name])) for names in members]
    subsets = [replace(fold, features=own) for own in places[1:-1] for fold in folds]
    worth = np.concatenate(
        [
            *(np.full(len(fold.test), sample.label[fold.train].mean()) for fold in folds),
            *(predict(subsets) if subsets else ()),
            probability,
        ]
    ).reshape(len(members), -1)

    label = sample.label[np.concatenate([fold.test for fold in folds])]
    scored = ~np.isnan(label)
    aucs = np.array([0.5, *(auc(label[scored], line[scored]) for line in worth[1:])])
    values, errors = (pd.DataFrame(part.T, columns=[*players]) for part in design.shapley(worth))
    contribution, error = design.shapley(aucs)
    by_player = pd.DataFrame({"feature": [*players], "contribution": contribution})
    by_subset = pd.DataFrame(
        {"features": map(" + ".join, members), "size": map(len, members), "auc": aucs}
    )
    if further is not None:
        by_subset = by_subset.join(pd.DataFrame([{}, *map(further, places[1:], worth[1:])]))
    tables = {
        "shapley": pd.DataFrame({"base": worth[0], "probability": probability}).join(values),
        "shapley_auc": by_player,
        "subsets": by_subset.sort_values("size", kind="stable", ignore_index=True),
    }
    if not design.is_exact:
        by_player["std_error"], tables["shapley_errors"] = error, errors
    return tables
