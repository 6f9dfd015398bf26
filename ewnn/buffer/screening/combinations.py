"""The search over combinations of indicators (Bańbuła and Pietrzak 2017), and their errors."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ewnn.buffer.screening.indicators import Indicator, column_of
from ewnn.buffer.screening.signals import IndicatorRows, events_in, thinned
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.jackknife import Clusters, Jackknife, t_estimate
from ewnn.evaluation.metrics import Curve, Preference, auc
from ewnn.models.inputs import Inputs
from ewnn.models.links import LINKS
from ewnn.models.newton import minimise
from ewnn.models.regressions.likelihood import (
    Estimate,
    estimate,
    estimate_scobit,
    independent_columns,
    with_constant,
)
from ewnn.validation.folds import has_both_labels

SHORTLIST = 10
_JOINER = " & "

Names = tuple[str, ...]
_CELLS_AT_ONCE = 200_000  # small enough to stay in the processor's cache
_RIDGE = 1e-6  # keeps the steps finite on separated data
_LAST_GAIN = 0.01  # in log-likelihood; a Newton step that gains less lands next to the maximum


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
        rows = complete_rows(sample, rows, self.forced)
        if self.candidates is None:
            free = tuple(indicator.name for indicator in self.pool)
        else:
            free = self._preselected(sample, rows)
        names = self.forced + free
        rows = complete_rows(sample, rows, names)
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
            left = complete_rows(sample, rows, [name])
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


def complete_rows(sample: Sample, rows: Rows, names: Sequence[str]) -> Rows:
    """Those of the rows in which all of these indicators have a value."""
    for name in names:
        rows = rows[~np.isnan(column_of(sample, name)[rows])]
    return rows


def logit_aucs(x: Floats, y: Floats, combinations: Sequence[tuple[int, ...]]) -> Floats:
    """The in-sample AUC of a logit on each combination of the standardised columns.

    Thousands are fitted at once, only to rank them: what is reported is refitted one by one.
    List smaller combinations first: each starts from the fit without its last column.
    """
    terms = np.vstack([x.T, np.ones(len(x))])
    base_rate = np.array([np.log(y.mean() / (1 - y.mean()))])
    fitted: dict[tuple[int, ...], Floats] = {}
    aucs: list[float] = []
    for size, group in groupby(combinations, len):
        members, step = list(group), max(1, _CELLS_AT_ONCE // (len(x) * (size + 1)))
        for at in range(0, len(members), step):
            chunk = members[at : at + step]
            start = np.zeros((len(chunk), size + 1))
            for line, columns in zip(start, chunk, strict=True):
                smaller = fitted.get(columns[:-1], base_rate)
                line[: len(smaller)] = smaller
            design = terms[np.array([(-1, *columns) for columns in chunk])]
            params = _fitted(design, y, start)
            fitted.update(zip(chunk, params, strict=True))
            aucs += [auc(y, index) for index in (params[:, None] @ design)[:, 0]]
    return np.array(aucs)


def _fitted(design: Floats, y: Floats, start: Floats) -> Floats:
    """`design` is fits x terms x rows."""
    ridge = _RIDGE * np.eye(design.shape[1])

    def loss(params: Floats) -> Floats:
        index = (params[:, None] @ design)[:, 0]
        size = np.abs(index)
        # Single precision makes exp and log several times quicker, and is enough to rank by.
        excess = np.log(1 + np.exp(-size, dtype=np.float32)).sum(axis=1, dtype=float)
        misfit = excess + size.sum(axis=1) / 2 - index @ (y - 0.5)
        return misfit + _RIDGE * (params**2).sum(axis=1) / 2

    def step(params: Floats) -> Floats:
        probability = 0.5 + 0.5 * np.tanh(0.5 * params[:, None] @ design, dtype=np.float32)
        score = design @ (y - probability).mT - _RIDGE * params[:, :, None]
        information = (design * (probability * (1 - probability))) @ design.mT + ridge
        move = np.linalg.solve(information, score)
        # A fit that has settled stays put, or rounding would have the whole batch halve its steps.
        return np.where(move.mT @ score > 1e-9 * len(y), move, 0)[:, :, 0]

    return minimise(loss, step, start, tolerance=_LAST_GAIN)


def indicator_logit(indicator: IndicatorRows, clip: float | None) -> dict[str, float]:
    """The slope of a logit on the indicator alone, per unit of it and per standard deviation."""
    sample, rows = indicator.sample, indicator.rows
    names = ("coefficient", "std_error", "p_value", "entity_std_error", "entity_p_value")
    line = dict.fromkeys([*names, "standardised"], math.nan)
    if np.ptp(indicator.score) > 0:
        fit = fit_combination(sample, rows, (indicator.name,), "logit", clip, clustered=True)
        slope = coefficient_table(sample, rows, fit).iloc[1]
        if not fit.estimate.separated:  # or else there is no finite slope
            for name in names:
                line[name] = slope[name] / (1 if "p_value" in name else slope["std_dev"])
            line["standardised"] = slope["coefficient"]
    return {f"logit_{name}": value for name, value in line.items()}


def coefficient_table(sample: Sample, rows: Rows, fit: Combination) -> pd.DataFrame:
    """Per standard deviation of each indicator. `fit` was made on `rows`, with clustered errors."""
    params, covariance = fit.estimate.params, fit.estimate.covariance
    errors = entity_errors = np.full(len(params), np.nan)
    freedom = 0.0
    if covariance is not None:
        errors, freedom = _two_way_errors(sample, rows, fit)
        if np.ptp(sample.entity[rows]) > 0:
            entity_errors = np.sqrt(np.diag(covariance))
    tests = (t_estimate(*pair, freedom) for pair in zip(params, errors, strict=True))
    return pd.DataFrame(
        {
            "term": ["constant", *fit.names],
            "coefficient": params,
            "std_error": errors,
            "expected_sign": [0, *(sample.feature_set[name].sign for name in fit.names)],
            "mean": [np.nan, *fit.inputs.centre],
            "std_dev": [np.nan, *fit.inputs.scale],
            "p_value": [test.p_value for test in tests],
            "entity_std_error": entity_errors,
            "entity_p_value": 2 * ndtr(-np.abs(params / entity_errors)),
        }
    )


def _two_way_errors(sample: Sample, rows: Rows, fit: Combination) -> tuple[Floats, float]:
    """The jackknife that AUCs get, and its degrees of freedom.

    One scoring step from the fit stands in for each refit without a cluster. A scobit's skew is
    taken as known.
    """
    found, label = fit.estimate, sample.label[rows]
    test = Jackknife(label, Clusters.at(sample, rows))
    if test.too_bunched:
        return np.full(len(found.params), np.nan), 0
    x = with_constant(fit.inputs.matrix(values_of(sample, rows, fit.names)[:, None])).T
    index, link = found.params @ x, LINKS[found.link]
    probability = link.probability(index, found.shape).clip(1e-12, 1 - 1e-12)
    density = link.density(index, found.shape)
    weighted = x * (density / (probability * (1 - probability)))
    score = np.column_stack([test.sums((label - probability) * own) for own in weighted])
    information = np.empty((len(score), len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        information[:, i, j] = information[:, j, i] = test.sums(density * weighted[i] * x[j])
    # The ridge keeps the step finite where one cluster holds all of a term's variation.
    steps = np.linalg.solve(information + 1e-9 * np.eye(len(x)), (score - score[0])[:, :, None])
    return np.array([*map(test.error, steps[:, :, 0].T)]), test.freedom
