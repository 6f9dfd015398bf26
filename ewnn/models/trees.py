"""Tree ensembles from scikit-learn, saved as plain arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Sample
from ewnn.environment import cores
from ewnn.errors import EwnnError
from ewnn.models.base import Fit, FoldByFold, Runtime, Training, fold_by_fold
from ewnn.models.fans import FanFit, FanTraining
from ewnn.models.inputs import Inputs
from ewnn.settings import Flag, Number, Whole
from ewnn.validation import Fold

_MANY_ROWS = 5_000  # below this, threads cost more than they save


@dataclass(frozen=True, eq=False, kw_only=True)
class TreesFit(Fit):
    """The nodes of all trees, end to end. A leaf's children are itself."""

    inputs: Inputs
    roots: NDArray[np.int32]
    children: NDArray[np.int32]  # nodes x 2: at or below the split, above it
    column: NDArray[np.int32]
    split: Floats
    value: Floats
    log_odds: float | None  # None: leaves hold probabilities; else they add to this
    estimator: Any = field(default=None, repr=False)  # faster than the arrays, while it is there

    def __post_init__(self) -> None:
        node = np.arange(len(self.value))[:, None]
        leaf = (self.children == node).all(axis=1)
        if not (leaf | ((self.children > node) & (self.children < len(node))).all(axis=1)).all():
            raise ValueError("the trees' nodes do not lead to leaves")

    def _members(self, windows: Floats) -> Floats:
        x = _single(self.inputs.matrix(windows))
        if self.estimator is not None:
            return self.estimator.predict_proba(x)[None, :, 1]
        if self.log_odds is None:
            return self.total(x)[None] / len(self.roots)
        return expit(self.total(x))[None]

    def total(self, x: Floats) -> Floats:
        """The sum of the leaves that each line of inputs reaches, and of any `log_odds`."""
        total = np.zeros(len(x))
        for root in self.roots:
            node, rows = np.full(len(x), root), np.arange(len(x))
            while len(rows):
                at = node[rows]
                above = x[rows, self.column[at]] > self.split[at]
                node[rows] = self.children[at, above.astype(np.intp)]
                rows = rows[node[rows] != at]
            total += self.value[node]
        return (self.log_odds or 0) + total


@dataclass(frozen=True, eq=False, kw_only=True)
class TreesFanFit(FanFit):
    """Boosted trees for each level, whose last input is the step. Crossed levels are sorted."""

    boosters: tuple[TreesFit, ...]
    spread: Floats  # for each step, the unit in which they give its change

    def _changes(self, windows: Floats, steps: slice) -> Floats:
        x, ahead = _single(self.inputs.matrix(windows)), np.arange(len(self.spread))[steps]
        x = np.column_stack([x.repeat(len(ahead), axis=0), np.tile(ahead, len(x))])
        found = [
            own.total(x) if own.estimator is None else own.estimator.predict(x)
            for own in self.boosters
        ]
        fans = np.sort(np.column_stack(found)).reshape(1, len(windows), len(ahead), -1)
        return (fans * self.spread[steps, None])[..., None]


def _single(x: Floats) -> Floats:
    """Values as scikit-learn's forests see them, so that both ways of predicting agree."""
    return np.clip(x, -1e30, 1e30).astype(np.float32).astype(np.float64)


def _fit_of(
    estimator: Any, trees: list[tuple[Any, ...]], log_odds: float | None, **fields: Any
) -> TreesFit:
    """Each tree is (is_leaf, left, right, column, split, value), with an entry per node."""
    sizes = [len(tree[0]) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    leaf, left, right, column, split, value = map(np.concatenate, zip(*trees, strict=True))
    children = np.column_stack([left, right]) + np.repeat(roots, sizes)[:, None]
    children[leaf] = np.flatnonzero(leaf)[:, None]
    return TreesFit(
        roots=roots.astype(np.int32),
        children=children.astype(np.int32),
        column=np.where(leaf, 0, column).astype(np.int32),
        split=split,
        value=value,
        log_odds=log_odds,
        estimator=estimator,
        **fields,
    )


@dataclass(frozen=True, kw_only=True)
class ExtraTrees(FoldByFold):
    """`model=extra_trees`: extremely randomised trees.

    Parameters
    ----------
    trees : int
        The number of trees, whose probabilities are averaged.
    min_leaf : int
        The fewest training rows in a leaf.
    """

    trees: Annotated[int, Whole(1, 10_000)] = 200
    min_leaf: Annotated[int, Whole()] = 1
    flexible = True
    slow_import = "sklearn.ensemble"
    name = "extra_trees"

    def fit_fold(self, sample: Sample, training: Training) -> TreesFit:
        from sklearn.ensemble import ExtraTreesClassifier

        x, y = training.design(sample)
        forest = ExtraTreesClassifier(
            self.trees,
            min_samples_leaf=self.min_leaf,
            n_jobs=cores() if len(y) > _MANY_ROWS else 1,
            random_state=int(training.rng.integers(2**31)),
        ).fit(_single(x), y)
        forest.n_jobs = 1  # threads would sum the trees in a different order each time
        nodes = [tree.tree_ for tree in forest.estimators_]
        splits = attrgetter("children_left", "children_right", "feature", "threshold")
        trees = [(tree.feature < 0, *splits(tree), tree.value[:, 0, 1]) for tree in nodes]
        shared = {"inputs": training.inputs, "tranquil_share": training.tranquil_share}
        return _fit_of(forest, trees, None, **shared)


@dataclass(frozen=True, kw_only=True)
class Boosting(FoldByFold):
    """`model=boosting`: gradient-boosted trees.

    Parameters
    ----------
    trees, depth, min_leaf : int
        The number of trees, their greatest depth, and the fewest training rows in a leaf.
    learning_rate, l2 : float
        The weight of each tree, and the penalty on its leaves' values.
    guided : bool
        Let the probability move only in the direction of each feature's sign. Quantiles are free.
    """

    trees: Annotated[int, Whole(1, 10_000)] = 200
    depth: Annotated[int, Whole(1, 30)] = 3
    min_leaf: Annotated[int, Whole()] = 20
    learning_rate: Annotated[float, Number()] = 0.05
    l2: Annotated[float, Number(closed=True)] = 1.0
    guided: Flag = False
    flexible = True
    slow_import = "sklearn.ensemble"
    name = "boosting"
    learns = ("event", "quantiles")

    @property
    def takes_missing(self) -> bool:
        return self.guided

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        if not isinstance(sample, FanSample):
            return super().fit(sample, folds, runtime)
        return fold_by_fold(
            lambda fold: self._fan(sample, FanTraining.of(self, sample, fold, runtime)),
            folds,
            runtime,
        )

    def fit_fold(self, sample: Sample, training: Training) -> TreesFit:
        from sklearn.ensemble import HistGradientBoostingClassifier

        x, y = training.design(sample)
        signs = sample.feature_set.signs[training.inputs.columns()[0]].astype(int)
        booster = HistGradientBoostingClassifier(
            monotonic_cst=signs if self.guided else None, **self._arguments(training.rng)
        ).fit(x := _single(x), y)
        shared = {"inputs": training.inputs, "tranquil_share": training.tranquil_share}
        return _boosted_fit(booster, x[:100], **shared)

    def _fan(self, sample: FanSample, training: FanTraining) -> TreesFanFit:
        """One booster serves all steps of a level, which takes a fraction of the time."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        known = np.argwhere(~np.isnan(training.changes))
        if self.max_tranquil is not None and len(known) > self.max_tranquil:
            known = training.rng.choice(known, self.max_tranquil, replace=False)
        row, step = known.T
        x = np.column_stack([_single(training.inputs.design(sample, training.rows[row])), step])
        y = training.changes[row, step] / training.spread[step]
        arguments = {"loss": "quantile", **self._arguments(training.rng)}
        fitted = (HistGradientBoostingRegressor(quantile=q, **arguments) for q in training.levels)
        boosters = [_boosted_fit(own.fit(x, y), x[:100], inputs=training.inputs) for own in fitted]
        return TreesFanFit(boosters=tuple(boosters), spread=training.spread, **training.of_fit)

    def _arguments(self, rng: np.random.Generator) -> dict[str, Any]:
        return {
            "max_iter": self.trees,
            "max_depth": self.depth,
            "min_samples_leaf": self.min_leaf,
            "learning_rate": self.learning_rate,
            "l2_regularization": self.l2,
            "early_stopping": False,  # it would hold out random rows, neighbours of those it keeps
            "random_state": int(rng.integers(2**31)),
        }


def _boosted_fit(booster: Any, x: Floats, **shared: Any) -> TreesFit:
    """The one use of scikit-learn's private attributes: it has no public view of these trees.

    So the copy is checked on `x`, and pyproject.toml bounds the version. Saving the
    estimator itself would tie a saved model to one release of scikit-learn.
    """
    fields = ("left", "right", "feature_idx", "num_threshold", "value")
    try:
        nodes = [step[0].nodes for step in booster._predictors]
        trees = [(tree["is_leaf"] == 1, *(tree[name] for name in fields)) for tree in nodes]
        fit = _fit_of(booster, trees, float(booster._baseline_prediction.item()), **shared)
        if hasattr(booster, "predict_proba"):
            agree = np.allclose(expit(fit.total(x)), booster.predict_proba(x)[:, 1])
        else:
            agree = np.allclose(fit.total(x), booster.predict(x))
        if agree:
            return fit
    except (AttributeError, LookupError, TypeError, ValueError):
        pass
    raise EwnnError(
        "This release of scikit-learn keeps boosted trees in a form that ewnn cannot read. "
        "Install the release that ewnn's constraints.txt names."
    )
