"""The logit with an intercept for each entity, which several papers compare with."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models.base import FoldByFold, Regression, Training
from ewnn.models.linear import LinearFit
from ewnn.models.regressions.binary_choice import coefficient_table
from ewnn.models.regressions.likelihood import PRIOR_SD, independent_columns

_FLAT = 1e-4  # a curvature below which the likelihood has no maximum
_NOTES = {
    "constant": "Entities without an event in the training rows teach a fixed-effects logit "
    "nothing, and get a probability of 0.",
    "unseen": "An entity that is not in the training rows gets the common intercept, so this "
    "validation does not test the fixed effects. Use validation=recursive or period_cv.",
    "separated": "The features separate events from tranquil rows within entities, so a weak "
    f"normal prior (s.d. {PRIOR_SD}) was used, and there are no standard errors.",
    "drivers": "The drivers are those of an entity with the common intercept.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedEffectsFit(LinearFit):
    """`intercept` serves entities that it has not seen, and windows that come without one."""

    entities: tuple[str, ...]
    effects: Floats  # each one's own intercept; infinite where its label never varies

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.effects.shape != (len(self.entities),):
            raise ValueError("the intercepts do not match the entities")

    def members_at(self, sample: Sample, rows: Rows) -> Floats:
        place = pd.Index(self.entities).get_indexer(sample.panel.entities)[sample.entity[rows]]
        index = (self.inputs.matrix(sample.windows(rows)) * self.slopes).sum(axis=1)
        return self.corrected(expit(np.r_[self.effects, self.intercept][place] + index)[None])


@dataclass(frozen=True, kw_only=True)
class FixedEffectsLogit(FoldByFold):
    """`model=fixed_effects_logit`: the slopes of the conditional logit, then the intercepts."""

    name = "fixed_effects_logit"

    def fit_fold(self, sample: Sample, training: Training) -> FixedEffectsFit:
        x, y = training.design(sample)
        seen, entity = np.unique(sample.entity[training.rows], return_inverse=True)
        share = np.bincount(entity, y) / np.bincount(entity)
        varies = (share > 0) & (share < 1)
        used = varies[entity]
        slopes, errors = np.zeros(x.shape[1]), np.full(x.shape[1], np.nan)
        kept, separated = np.zeros(x.shape[1], dtype=bool), False
        if used.any():
            means = pd.DataFrame(x[used]).groupby(entity[used]).transform("mean")
            within = x[used] - means.to_numpy()
            kept = independent_columns(within)
        if kept.any():
            likelihood = ConditionalLikelihood(within[:, kept], y[used], entity[used])
            slopes[kept], errors[kept], separated = likelihood.maximise()

        index = x @ slopes
        effects = np.where(share == 1, np.inf, -np.inf)
        if used.any():
            effects[varies] = _intercepts(index[used], y[used], (varies.cumsum() - 1)[entity[used]])
        applies = {
            "constant": (share == 0).any(),
            "unseen": not np.isin(sample.entity[training.fold.test], seen).any()
            and training.fold.role == "test",
            "separated": separated,
            "drivers": training.fold.role == "final",
        }
        fit = FixedEffectsFit(
            inputs=training.inputs,
            link="logit",
            intercept=float(_intercepts(index, y, np.zeros_like(entity))[0]),
            slopes=slopes,
            entities=tuple(sample.panel.entities[seen]),
            effects=effects,
            tranquil_share=training.tranquil_share,
            notes=tuple(note for key, note in _NOTES.items() if applies[key]),
        )
        scale = training.inputs.scale[training.inputs.columns()[0]]
        terms = training.inputs.terms(sample.feature_set.names)
        table = coefficient_table(terms, slopes / scale, errors / scale, slopes)[kept]
        counts = {"rows": float(used.sum()), "positives": float(y[used].sum())}
        return replace(fit, regression=Regression(table, counts))


class ConditionalLikelihood:
    """The chance of each entity's labels, given how many are 1. Its intercept cancels out."""

    def __init__(self, x: Floats, y: Floats, entity: Rows) -> None:
        _, first, group = np.unique(entity, return_index=True, return_inverse=True)
        step = np.arange(len(y)) - first[group]  # rows are sorted by entity
        shape = (step.max() + 1, len(first))
        self.x, self.y = np.zeros((*shape, x.shape[1])), np.zeros(shape)
        self.x[step, group], self.y[step, group] = x, y
        self.padding = np.full(shape, -np.inf)
        self.padding[step, group] = 0
        self.positives = self.y.sum(axis=0).astype(np.int64)

    def by_entity(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Each entity's log-likelihood, and its gradient."""
        index = self.x @ slopes
        odds, groups = index + self.padding, np.arange(len(self.positives))
        # before[t, g, k]: the log of the sum, over all ways to pick k rows before t, of their odds.
        before = np.full((len(odds) + 1, len(groups), self.positives.max() + 1), -np.inf)
        before[:, :, 0] = 0
        for t, own in enumerate(odds):
            before[t + 1, :, 1:] = np.logaddexp(before[t, :, 1:], before[t, :, :-1] + own[:, None])
        total = before[-1, groups, self.positives]
        # after[g, k]: the same for picking the rest from later rows, if k are picked so far.
        after, picked = np.full_like(before[0], -np.inf), np.empty_like(odds)
        after[groups, self.positives] = 0
        for t in reversed(range(len(odds))):
            with_row = after[:, 1:] + odds[t, :, None]
            picked[t] = np.exp(before[t, :, :-1] + with_row - total[:, None]).sum(axis=1)
            after[:, :-1] = np.logaddexp(after[:, :-1], with_row)
        gradient = np.einsum("tg,tgc->gc", self.y - picked, self.x)
        return (self.y * index).sum(axis=0) - total, gradient

    def maximise(self) -> tuple[Floats, Floats, bool]:
        """The slopes, their errors clustered by entity, and whether the data are separated."""
        from scipy.optimize import approx_fprime, minimize

        def loss(slopes: Floats, precision: float) -> tuple[float, Floats]:
            value, gradient = (part.sum(axis=0) for part in self.by_entity(slopes))
            return precision * slopes @ slopes / 2 - value, precision * slopes - gradient

        def best(precision: float) -> Floats:
            return minimize(loss, np.zeros(self.x.shape[2]), (precision,), "BFGS", jac=True).x

        slopes, count = best(0), len(self.positives)
        unknown = np.full(len(slopes), np.nan)
        curvature = np.atleast_2d(approx_fprime(slopes, lambda at: loss(at, 0)[1], 1e-6))
        if not np.linalg.eigvalsh(curvature).min() > _FLAT:
            return best(PRIOR_SD**-2), unknown, True
        if count < 2:
            return slopes, unknown, False
        influence = self.by_entity(slopes)[1] @ np.linalg.inv(curvature)
        return slopes, np.sqrt(count / (count - 1) * (influence**2).sum(axis=0)), False


def _intercepts(index: Floats, y: Floats, group: Rows) -> Floats:
    """For each group, the intercept at which its probabilities add up to its labels."""
    target, reach = np.bincount(group, y), np.abs(index).max() + 20
    low, high = np.full(len(target), -reach), np.full(len(target), reach)
    for _ in range(45):
        middle = (low + high) / 2
        short = np.bincount(group, expit(index + middle[group])) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
