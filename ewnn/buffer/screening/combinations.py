"""The search over combinations of indicators (Bańbuła and Pietrzak 2017)."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ewnn.buffer.screening.indicators import Indicator, column_of
from ewnn.buffer.screening.logits import logit_aucs
from ewnn.buffer.screening.signals import IndicatorRows, events_in
from ewnn.buffer.screening.significance import thinned
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.metrics import Curve, Preference, auc
from ewnn.models.estimation import Estimate, estimate, independent_columns
from ewnn.models.inputs import Inputs
from ewnn.models.scobit import estimate_scobit
from ewnn.validation.folds import has_both_labels

SHORTLIST = 10
_JOINER = " & "

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Combination:
    """A regression on a few indicators, with its curve on the rows that it learned from."""

    names: Names
    inputs: Inputs
    estimate: Estimate
    curve: Curve

    @property
    def title(self) -> str:
        """Its indicators, as tables name them."""
        return _JOINER.join(self.names)

    def probability(self, values: Floats) -> Floats:
        """Of each row of its indicators' values."""
        return self.estimate.probability(self.inputs.matrix(values[:, None]))

    def threshold(self, cost_ratio: float) -> float:
        """The probability from which signalling cost least on its own rows."""
        return Preference(cost_ratio / (cost_ratio + 1)).best_threshold(self.curve)


@dataclass(frozen=True, eq=False)
class RankedCombinations:
    """Every combination by the AUC of its logit, best first, all on the same rows."""

    candidates: Names
    rows: Rows
    combinations: Sequence[Names]
    aucs: Floats

    @property
    def table(self) -> pd.DataFrame:
        """A line for each combination."""
        return pd.DataFrame(
            {
                "indicators": [_JOINER.join(names) for names in self.combinations],
                "size": [len(names) for names in self.combinations],
                "logit_auc_in_sample": self.aucs,
            }
        )


def values_of(sample: Sample, rows: Rows, names: Sequence[str]) -> Floats:
    """Rows x indicators."""
    return np.stack([column_of(sample, name)[rows] for name in names]).T


def fit_combination(
    sample: Sample, rows: Rows, names: Names, link: str, clip: float | None, clustered: bool = False
) -> Combination:
    """Regress the label on some indicators, with errors clustered by entity if asked for."""
    values, y, entity = values_of(sample, rows, names), sample.label[rows], sample.entity[rows]
    inputs = _scaling(values, clip)
    x = inputs.matrix(values[:, None])
    clusters = entity if clustered and entity[0] != entity[-1] else None
    if link == "scobit":
        found = estimate_scobit(x, y, clusters)
    else:
        found = estimate(link, x, y, clusters, _guess(x, y) if link == "logit" else None)
    return Combination(names, inputs, found, Curve.of(y, found.probability(x)))


def combination_count(candidates: int, forced: int, max_size: int) -> int:
    """How many combinations a search would fit.

    >>> combination_count(candidates=4, forced=0, max_size=2)
    10
    """
    sizes = range(0 if forced else 1, min(candidates, max_size - forced) + 1)
    return sum(math.comb(candidates, size) for size in sizes)


@dataclass(frozen=True, kw_only=True)
class CombinationSearch:
    """Each step sees only the rows it is given, so it can be repeated inside a fold."""

    pool: Sequence[Indicator]
    forced: Names = ()
    candidates: int | None = None  # how many of the pool to preselect; None takes it as it is
    max_size: int = 3
    link: str = "logit"
    clip: float | None = None
    seed: int = 0

    def rank(self, sample: Sample, rows: Rows) -> RankedCombinations | None:
        """None where the indicators have no common rows with both labels."""
        rows = _complete(sample, rows, self.forced)
        if self.candidates is None:
            free = tuple(indicator.name for indicator in self.pool)
        else:
            free = self._preselected(sample, rows)
        names = self.forced + free
        rows = _complete(sample, rows, names)
        if not names or not has_both_labels(sample, rows):
            return None
        used = rows[thinned(sample.label[rows], self.seed)]
        values = values_of(sample, used, names)
        x = _scaling(values, self.clip).matrix(values[:, None])
        usable = independent_columns(x)
        fixed = tuple(range(len(self.forced)))
        if not (usable[: len(fixed)].all() and usable.any()):
            return None
        optional = np.flatnonzero(usable)[len(fixed) :].tolist()
        sizes = range(0 if fixed else 1, min(len(optional), self.max_size - len(fixed)) + 1)
        sets = [fixed + more for size in sizes for more in combinations(optional, size)]
        aucs = logit_aucs(x, sample.label[used], sets)
        order = np.argsort(-aucs, kind="stable")  # a tie goes to the smaller set
        ordered = [tuple(names[column] for column in sets[place]) for place in order]
        return RankedCombinations(
            tuple(names[column] for column in optional), rows, ordered, aucs[order]
        )

    def shortlist(
        self, sample: Sample, ranked: RankedCombinations, count: int = SHORTLIST
    ) -> list[Combination]:
        """The best logits, refitted with the chosen link and ranked again."""
        fits = [self.fit(sample, ranked.rows, names) for names in ranked.combinations[:count]]
        return sorted(fits, key=lambda fit: -fit.curve.auc)

    def winner(self, sample: Sample, rows: Rows) -> Combination | None:
        """The best combination on these rows; None where `rank` finds none."""
        if (ranked := self.rank(sample, rows)) is None:
            return None
        whole = len(thinned(sample.label[ranked.rows], self.seed)) == len(ranked.rows)
        return self.shortlist(sample, ranked, 1 if whole and self.link == "logit" else SHORTLIST)[0]

    def fit(self, sample: Sample, rows: Rows, names: Names, clustered: bool = False) -> Combination:
        """One combination, under the search's link and clipping."""
        return fit_combination(sample, rows, names, self.link, self.clip, clustered)

    def _preselected(self, sample: Sample, rows: Rows) -> Names:
        """Each series' best transform by AUC, then each one's second best, and so on.

        One short series would shrink everybody's common rows, so an indicator is passed over if
        it leaves them fewer than half of the events.
        """
        scored = []
        for indicator in self.pool:
            own = IndicatorRows.of(sample, indicator.name, rows)
            if own is not None and (value := auc(own.label, own.score)) > 0.5:
                scored.append((value, indicator))
        turns: Counter[str] = Counter()
        queue = []
        for value, indicator in sorted(scored, key=lambda pair: -pair[0]):
            turns[indicator.series] += 1
            queue.append((turns[indicator.series], -value, indicator.name))
        chosen: list[str] = []
        events = len(events_in(sample, rows))
        for *_, name in sorted(queue):
            left = _complete(sample, rows, [name])
            if 2 * len(events_in(sample, left)) >= events and has_both_labels(sample, left):
                chosen.append(name)
                rows = left
                if len(chosen) == self.candidates:
                    break
        return tuple(indicator.name for indicator in self.pool if indicator.name in chosen)


def _guess(x: Floats, y: Floats) -> Floats | None:
    """Where the rows are many, a logit on a few of them saves steps on all."""
    kept = thinned(y, seed=0)
    if 4 * len(kept) > len(y):
        return None
    params = estimate("logit", x[kept], y[kept]).params
    params[0] += np.log((y[kept] == 0).sum() / (y == 0).sum())
    return params


def _scaling(values: Floats, clip: float | None) -> Inputs:
    lines = np.arange(len(values))
    return Inputs.learn(values, lines, lags=1, features=None, clip=clip, standardise=True)


def _complete(sample: Sample, rows: Rows, names: Sequence[str]) -> Rows:
    for name in names:
        rows = rows[~np.isnan(column_of(sample, name)[rows])]
    return rows
