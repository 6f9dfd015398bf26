"""Tölö's decomposition: the model is fitted anew on each subset of its features."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, check_choice, listing
from ewnn.evaluation.metrics import auc
from ewnn.explain.shapley import Design
from ewnn.settings import as_list
from ewnn.validation import Fold

Players = dict[str, tuple[int, ...]]  # name -> its features' places in the sample

MAX_WORTHS = 200_000_000  # coalitions x rows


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
