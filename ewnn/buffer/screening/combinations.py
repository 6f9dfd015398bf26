"""The search over combinations of indicators (Bańbuła and Pietrzak 2017), and its winner's test."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ewnn.buffer.screening.indicators import Indicator, Screen, complete_rows, events_in, values_of
from ewnn.buffer.screening.signals import AUC_COLUMNS, P_VALUES, AucTests, IndicatorRows, thinned
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.data.standing import latest_cells
from ewnn.evaluation import Scoring
from ewnn.evaluation.evaluator import as_columns, performance
from ewnn.evaluation.jackknife import Clusters, Jackknife, t_estimate
from ewnn.evaluation.metrics import Confusion, Curve, Preference
from ewnn.evaluation.verdict import TITLES, baseline_title
from ewnn.models.inputs import Inputs
from ewnn.models.linear import LINKS
from ewnn.models.regressions import likelihood
from ewnn.models.regressions.binary_choice import clusters
from ewnn.models.regressions.likelihood import minimise
from ewnn.targets.baselines import beside_baselines
from ewnn.validation import Fold
from ewnn.validation.ranks import auc
from ewnn.validation.splitters import has_both_labels

Names = tuple[str, ...]
SHORTLIST = 10
JOINER = " & "  # between the indicators of a combination
_CELLS_AT_ONCE = 200_000  # small enough to stay in the processor's cache
_RIDGE = 1e-6  # keeps the steps finite on separated data
_LAST_GAIN = 0.01  # in log-likelihood; a Newton step that gains less lands next to the maximum
_SCORE_COLUMNS = [
    *("score", *AUC_COLUMNS, "difference", *P_VALUES),
    *("average_precision", "average_precision_low", "average_precision_high"),
    *("relative_usefulness", "relative_usefulness_low", "relative_usefulness_high"),
    *("average_precision_p_value", "usefulness_p_value"),
]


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
        start = _guess(x, y) if link == "logit" else None
        found = likelihood.estimate(link, x, y, clusters(sample, rows), start)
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


class OutOfSample(NamedTuple):
    """The performance of the folds' winners."""

    predictions: pd.DataFrame
    choices: pd.DataFrame  # each fold's winner
    scores: pd.DataFrame  # the winner, then baselines on the same rows
    summary: dict[str, Any]  # the same, under the names that a run's metrics.json has


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What the search over combinations found."""

    ranked: RankedCombinations
    winner: Combination
    best: pd.DataFrame
    out_of_sample: OutOfSample | None
    now: pd.DataFrame | None

    @property
    def events(self) -> int:
        """Those that the common rows warn of."""
        return len(events_in(self.winner.sample, self.ranked.rows))

    @property
    def combinations(self) -> pd.DataFrame:
        """A line for each combination."""
        every = pd.Series(self.ranked.combinations)
        table = pd.DataFrame({"indicators": every.map(JOINER.join), "size": every.map(len)})
        return table.assign(logit_auc_in_sample=self.ranked.aucs)


def searched(
    search: CombinationSearch, folds: Sequence[Fold], tests: AucTests, done: Callable[[float], None]
) -> SearchResult | None:
    """Search on all rows, and again in each fold. None where no combination can be fitted."""
    sample = search.sample
    if (ranked := search.rank(np.flatnonzero(sample.labelled))) is None:
        return None
    best, rows, ratios = search.shortlist(ranked), ranked.rows, search.settings.cost_ratios
    signals = {fit.title: fit.signals(values_of(sample, rows, fit.names), ratios) for fit in best}
    scores = {title: own["probability"] for title, own in signals.items()}
    table = pd.DataFrame(
        {"indicators": title}
        | line
        | {key: line.get(key, np.nan) for key in P_VALUES}  # of having the same AUC as the first
        | {key: value for key, value in own.items() if key.startswith("threshold")}
        | _rates(sample.label[rows], own, ratios)
        for (title, own), line in zip(
            signals.items(), tests.lines(sample, rows, scores), strict=True
        )
    ).rename(columns={"auc": "auc_in_sample"})
    tested = _out_of_sample(search, folds, tests.scoring, done)
    return SearchResult(ranked, best[0], table, tested, _latest(search, ranked, best))


def _rates(label: Floats, signals: Any, cost_ratios: Iterable[float]) -> dict[str, float]:
    """The false-alarm and hit rates of the columns that `Combination.signals` gave."""
    line = {}
    for ratio in cost_ratios:
        counts = Confusion.of(label, np.asarray(signals[f"signal_{ratio:g}to1"]))
        line[f"false_alarm_rate_{ratio:g}to1"] = counts.false_alarm_rate
        line[f"hit_rate_{ratio:g}to1"] = 1 - counts.missed_rate
    return line


def _latest(
    search: CombinationSearch, ranked: RankedCombinations, best: Sequence[Combination]
) -> pd.DataFrame | None:
    """The probabilities from the best combination whose series have not ended; riskiest first."""
    panel, newest = search.sample.panel, search.sample.panel.newest
    names = (*map(str, search.settings.forced), *ranked.candidates)
    present = {name: ~np.isnan(panel.series[name]) for name in names}
    alive = {name for name in names if len(latest_cells(panel, present[name], newest)[0])}
    order = [*(fit.names for fit in best), *ranked.combinations]
    if (chosen := next(filter(alive.issuperset, order), None)) is None:
        return None
    entity, column = latest_cells(panel, np.all([present[n] for n in chosen], axis=0), newest)
    if not len(entity):
        return None
    fit = search.fit(ranked.rows, chosen)
    values = np.column_stack([panel.series[name][entity, column] for name in chosen])
    signals = fit.signals(values, search.settings.cost_ratios)
    table = panel.keys(entity, column).assign(**signals, indicators=fit.title)
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)


def _out_of_sample(
    search: CombinationSearch,
    folds: Sequence[Fold],
    scoring: Scoring,
    done: Callable[[float], None],
) -> OutOfSample | None:
    """Preselection, search, scaling, fit and thresholds from each fold's training rows alone.

    None where the rows so predicted lack an event, or anything else.
    """
    sample, ratios, preference = search.sample, search.settings.cost_ratios, scoring.preference
    parts, choices, predicted = [], [], []
    for fold in folds:
        fit = search.winner(fold.train)
        done(1 / len(folds))
        choices.append({"fold": fold.name, "indicators": fit.title if fit else ""})
        if fit is None or not len(rows := complete_rows(sample, fold.test, fit.names)):
            continue
        columns = fit.signals(values_of(sample, rows, fit.names), ratios)
        columns["signal"] = columns["probability"] >= preference.best_threshold(fit.curve)
        keys = sample.keys(rows).set_axis(rows)
        parts.append(keys.assign(fold=fold.name, label=sample.label[rows], **columns))
        predicted.append(Fold(fold.name, fold.train, rows))
    if not parts or (table := pd.concat(parts).sort_index())["label"].nunique() < 2:
        return None
    predictions, _ = beside_baselines(table, sample, predicted, scoring)
    summary, *_ = performance(predictions, scoring, preference, search.seed)
    leads = {
        n if n in TITLES else baseline_title(n): own for n, own in summary["baselines"].items()
    }
    lines = [
        as_columns(own) | {"score": name} for name, own in ({"winner": summary} | leads).items()
    ]
    summary |= {"auc_low": lines[0]["auc_low"], "auc_high": lines[0]["auc_high"]}
    summary |= {"baselines": leads, "events": summary["events"]["count"]}
    summary |= _rates(predictions.scored["label"].to_numpy(), predictions.scored, ratios)
    if not leads and summary["auc_interval"] is not None:
        summary["verdict"] = ""
    scores = pd.DataFrame(lines, columns=_SCORE_COLUMNS)
    return OutOfSample(table.astype({"label": "Int8"}), pd.DataFrame(choices), scores, summary)
