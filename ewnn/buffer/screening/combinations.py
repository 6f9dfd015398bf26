"""The search over combinations of indicators (Bańbuła and Pietrzak 2017), and their errors."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, groupby
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ewnn.buffer.screening.indicators import Indicator, Screen, complete_rows, events_in, values_of
from ewnn.buffer.screening.signals import IndicatorRows, thinned
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.jackknife import Clusters, Jackknife, t_estimate
from ewnn.evaluation.metrics import Curve, Preference, auc
from ewnn.models.inputs import Inputs
from ewnn.models.linear import LINKS
from ewnn.models.regressions import likelihood
from ewnn.models.regressions.likelihood import minimise
from ewnn.validation.folds import has_both_labels

Names = tuple[str, ...]
SHORTLIST = 10
JOINER = " & "  # between the indicators of a combination
_CELLS_AT_ONCE = 200_000  # small enough to stay in the processor's cache
_RIDGE = 1e-6  # keeps the steps finite on separated data
_LAST_GAIN = 0.01  # in log-likelihood; a Newton step that gains less lands next to the maximum


@dataclass(frozen=True, eq=False)
class Combination:
    """A regression on a few indicators, with its curve on the rows that it learned from."""

    sample: Sample
    rows: Rows
    names: Names
    inputs: Inputs
    estimate: likelihood.Estimate
    curve: Curve

    @classmethod
    def fit(cls, sample: Sample, rows: Rows, names: Names, link: str, clip: float | None) -> Self:
        """Regress the label on some indicators, with errors clustered by entity."""
        (inputs, x), y = _standardised(sample, rows, names, clip), sample.label[rows]
        entity = sample.entity[rows]
        clusters = entity if entity[0] != entity[-1] else None
        if link == "scobit":
            found = likelihood.estimate_scobit(x, y, clusters)
        else:
            start = _guess(x, y) if link == "logit" else None
            found = likelihood.estimate(link, x, y, clusters, start)
        return cls(sample, rows, names, inputs, found, Curve.of(y, found.probability(x)))

    @property
    def title(self) -> str:
        """Its indicators, as tables name them."""
        return JOINER.join(self.names)

    def signals(self, values: Floats, cost_ratios: Sequence[float]) -> dict[str, Any]:
        """For rows of its indicators' values: the probability, and each cost ratio's signal.

        The threshold is the probability from which signalling cost least on its own rows.
        """
        probability = self.estimate.probability(self.inputs.matrix(values[:, None]))
        columns: dict[str, Any] = {"probability": probability}
        for ratio in cost_ratios:
            threshold = Preference(ratio / (ratio + 1)).best_threshold(self.curve)
            columns[f"threshold_{ratio:g}to1"] = float(np.clip(threshold, 0, 1))
            columns[f"signal_{ratio:g}to1"] = probability >= threshold
        return columns

    def coefficients(self) -> pd.DataFrame:
        """Per standard deviation of each indicator."""
        params, covariance = self.estimate.params, self.estimate.covariance
        errors = entity_errors = np.full(len(params), np.nan)
        test = Jackknife(self.sample.label[self.rows], Clusters.at(self.sample, self.rows))
        if covariance is not None and not test.too_bunched:
            errors = self._two_way_errors(test)
        if covariance is not None and np.ptp(self.sample.entity[self.rows]) > 0:
            entity_errors = np.sqrt(np.diag(covariance))
        tests = (t_estimate(*pair, test.freedom) for pair in zip(params, errors, strict=True))
        return pd.DataFrame(
            {
                "term": ["constant", *self.names],
                "coefficient": params,
                "std_error": errors,
                "expected_sign": [0, *(self.sample.feature_set[name].sign for name in self.names)],
                "mean": [np.nan, *self.inputs.centre],
                "std_dev": [np.nan, *self.inputs.scale],
                "p_value": [found.p_value for found in tests],
                "entity_std_error": entity_errors,
                "entity_p_value": 2 * ndtr(-np.abs(params / entity_errors)),
            }
        )

    def _two_way_errors(self, test: Jackknife) -> Floats:
        """One scoring step stands in for each refit without a cluster. A skew is taken as known."""
        found, label = self.estimate, self.sample.label[self.rows]
        values = values_of(self.sample, self.rows, self.names)
        x = likelihood.with_constant(self.inputs.matrix(values[:, None])).T
        index, link = found.params @ x, LINKS[found.link]
        probability = link.probability(index, found.shape).clip(1e-12, 1 - 1e-12)
        density = link.density(index, found.shape)
        weighted = x * (density / (probability * (1 - probability)))
        score = np.column_stack([test.sums((label - probability) * own) for own in weighted])
        information = np.empty((len(score), len(x), len(x)))
        for i, j in zip(*np.triu_indices(len(x)), strict=True):
            information[:, i, j] = information[:, j, i] = test.sums(density * weighted[i] * x[j])
        information += 1e-9 * np.eye(len(x))  # where one cluster holds all of a term's variation
        steps = np.linalg.solve(information, (score - score[0])[:, :, None])
        return np.array([*map(test.error, steps[:, :, 0].T)])


class RankedCombinations(NamedTuple):
    """Every combination by the AUC of its logit, best first, all on the same rows."""

    candidates: Names
    rows: Rows
    combinations: Sequence[Names]
    aucs: Floats


@dataclass(frozen=True, eq=False)
class CombinationSearch:
    """Each step sees only the rows it is given, so it can be repeated inside a fold."""

    sample: Sample
    pool: Sequence[Indicator]  # what may join the forced indicators
    settings: Screen
    seed: int

    def rank(self, rows: Rows) -> RankedCombinations | None:
        """None where the indicators have no common rows with both labels."""
        sample, forced = self.sample, tuple(map(str, self.settings.forced))
        rows = complete_rows(sample, rows, forced)
        chosen = self.settings.listed or self._preselected(rows)
        names = (*forced, *(indicator.name for indicator in self.pool if indicator.name in chosen))
        rows = complete_rows(sample, rows, names)
        if not names or not has_both_labels(sample, rows):
            return None
        used = rows[thinned(sample.label[rows], self.seed)]
        _, x = _standardised(sample, used, names, self.settings.clip)
        usable, fixed = likelihood.independent_columns(x), tuple(range(len(forced)))
        if not (usable[: len(fixed)].all() and usable.any()):
            return None
        free = np.flatnonzero(usable)[len(fixed) :].tolist()
        sets = [fixed + more for size in self.settings.added for more in combinations(free, size)]
        aucs = logit_aucs(x, sample.label[used], sets)
        order = np.argsort(-aucs, kind="stable")  # a tie goes to the smaller set
        ordered = [tuple(names[column] for column in sets[place]) for place in order]
        return RankedCombinations(tuple(names[c] for c in free), rows, ordered, aucs[order])

    def shortlist(self, ranked: RankedCombinations, count: int = SHORTLIST) -> list[Combination]:
        """The best logits, refitted with the chosen link and ranked again."""
        fits = [self.fit(ranked.rows, names) for names in ranked.combinations[:count]]
        return sorted(fits, key=lambda fit: -fit.curve.auc)

    def winner(self, rows: Rows) -> Combination | None:
        """The best combination on these rows; None where `rank` finds none."""
        if (ranked := self.rank(rows)) is None:
            return None
        whole = len(thinned(self.sample.label[ranked.rows], self.seed)) == len(ranked.rows)
        count = 1 if whole and self.settings.link == "logit" else SHORTLIST
        return self.shortlist(ranked, count)[0]

    def fit(self, rows: Rows, names: Names) -> Combination:
        """One combination, under the search's link and clipping."""
        return Combination.fit(self.sample, rows, names, self.settings.link, self.settings.clip)

    def _preselected(self, rows: Rows) -> list[str]:
        """Each series' best transform by AUC, then each one's second best, and so on.

        One short series would shrink everybody's common rows, so an indicator is passed over if
        it leaves them fewer than half of the events.
        """
        sample, scored = self.sample, []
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
                if len(chosen) == self.settings.candidates:
                    break
        return chosen


def _guess(x: Floats, y: Floats) -> Floats | None:
    """Where the rows are many, a logit on a few of them saves steps on all."""
    kept = thinned(y, seed=0)
    if 4 * len(kept) > len(y):
        return None
    params = likelihood.estimate("logit", x[kept], y[kept]).params
    params[0] += np.log((y[kept] == 0).sum() / (y == 0).sum())
    return params


def _standardised(
    sample: Sample, rows: Rows, names: Names, clip: float | None
) -> tuple[Inputs, Floats]:
    values, lines = values_of(sample, rows, names), np.arange(len(rows))
    inputs = Inputs.learn(values, lines, lags=1, features=None, clip=clip, standardise=True)
    return inputs, inputs.matrix(values[:, None])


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
    names = ("coefficient", "std_error", "p_value", "entity_std_error", "entity_p_value")
    line = dict.fromkeys([*names, "standardised"], math.nan)
    if np.ptp(indicator.score) > 0:
        fit = Combination.fit(indicator.sample, indicator.rows, (indicator.name,), "logit", clip)
        slope = fit.coefficients().iloc[1]
        if not fit.estimate.separated:  # or else there is no finite slope
            for name in names:
                line[name] = slope[name] / (1 if "p_value" in name else slope["std_dev"])
            line["standardised"] = slope["coefficient"]
    return {f"logit_{name}": value for name, value in line.items()}
