"""Fans to scores: the pinball loss beside the baselines, and how often each level was breached."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ewnn.data.sample import Floats
from ewnn.evaluation.eras import eras_of
from ewnn.evaluation.jackknife import Clusters, TwoWay
from ewnn.report.formats import counted
from ewnn.tables.periods import Frequency

HISTORY, LINEAR = "history", "linear"
TITLES = {HISTORY: "history", LINEAR: "the linear model"}
BELOW_FLOOR = "below_floor"


def level_names(levels: Sequence[float]) -> list[str]:
    """What tables call the levels.

    >>> level_names([0.025, 0.05, 0.5])
    ['q2.5', 'q05', 'q50']
    """
    return [f"q{100 * level:02g}" for level in levels]


def chance_below(fan: Floats, levels: Sequence[float], value: float) -> Floats:
    """The share of each fan that lies under `value`.

    The levels are joined by straight lines on the normal scale, and the outer lines go on.

    >>> chance_below(ndtri(np.array([[0.05, 0.5, 0.95]])), [0.05, 0.5, 0.95], -1).round(4).tolist()
    [0.1587]
    """
    z = ndtri(levels)
    upper = np.clip((fan < value).sum(axis=-1, keepdims=True), 1, len(z) - 1)
    low, high = (np.take_along_axis(fan, place, -1)[..., 0] for place in (upper - 1, upper))
    way = (value - low) / np.maximum(high - low, 1e-12)
    return ndtr(z[upper[..., 0] - 1] + way * np.diff(z)[upper[..., 0] - 1])


def fan_table(
    keys: pd.DataFrame, fan: Floats, levels: Sequence[float], floor: float | None = None
) -> pd.DataFrame:
    """A line for each row of `keys` and step ahead, with a column for each level."""
    rows, steps, _ = fan.shape
    table = pd.DataFrame({name: own.array.repeat(steps) for name, own in keys.items()})
    table["ahead"] = np.tile(np.arange(1, steps + 1, dtype=np.int16), rows)
    for place, name in enumerate(level_names(levels)):
        table[name] = fan[..., place].ravel()
    if floor is not None:
        each = [chance_below(fan[:, k], levels, floor).astype(fan.dtype) for k in range(steps)]
        table[BELOW_FLOOR] = np.column_stack(each).ravel()
    return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Fans:
    """All that evaluation knows of a model of quantiles. Arrays go row for row with `table`."""

    table: pd.DataFrame  # entity, period (whole numbers) and fold
    frequency: Frequency
    levels: tuple[float, ...]
    fan: Floats  # rows x steps x levels
    actual: Floats  # rows x steps; NaN where it is unknown
    loss: Floats  # the pinball loss, averaged over the levels, like `actual`
    baselines: Mapping[str, Floats]  # each one's loss
    floor: float | None = None

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The rows with an outcome at some step."""
        return self.table[~np.isnan(self.actual).all(axis=1)]

    def to_frame(self) -> pd.DataFrame:
        """The table as users see it."""
        return self._with_outcomes(self._keys)

    def files(self) -> dict[str, pd.DataFrame]:
        """The fans, and each row's mean loss under the model and the baselines."""
        losses = {"model": self.loss, **self.baselines}
        means = {name: pd.DataFrame(own).mean(axis=1) for name, own in losses.items()}
        steps, keys = np.isfinite(self.actual).sum(axis=1), self._keys
        fans = self._with_outcomes(keys.astype("category"))  # a bank panel's has millions of lines
        return {"predictions": fans, "losses": keys.assign(steps=steps, **means)}

    def _with_outcomes(self, keys: pd.DataFrame) -> pd.DataFrame:
        table = fan_table(keys, self.fan, self.levels, self.floor)
        table["actual"] = self.actual.ravel()
        return table

    @property
    def _keys(self) -> pd.DataFrame:
        keys = self.table[["entity"]].assign(period=self.frequency.labels(self.table["period"]))
        return keys.astype("str")


@dataclass(frozen=True, eq=False)
class FanEvaluation:
    """The figures of metrics.json."""

    metrics: Mapping[str, Any]


def evaluate_fans(fans: Fans, eras: Sequence[Any] = ()) -> FanEvaluation:
    """Score all steps together and each apart, over the whole test and in each era."""
    rows = fans.scored.index.to_numpy()
    metrics = _scores(fans, rows)
    if parts := eras_of(fans.scored["period"].to_numpy(), eras, fans.frequency):
        metrics["eras"] = {name: _scores(fans, rows[own]) for name, own in parts.items()}
    return FanEvaluation(metrics | {"verdict": _verdict(metrics["steps"][-1], fans.frequency)})


def _scores(fans: Fans, rows: NDArray[np.int64]) -> dict[str, Any]:
    keys, actual, steps = fans.table.iloc[rows], fans.actual[rows], fans.actual.shape[1]
    test = TwoWay(Clusters.of(keys["entity"], keys["period"], fans.frequency, (1, steps)))

    def sums(loss: Floats) -> Floats:
        """steps x (all rows, then without each cluster)."""
        return np.array([test.sums(np.nan_to_num(step)) for step in loss[rows].T])

    model, others = sums(fans.loss), {name: sums(own) for name, own in fans.baselines.items()}
    counts, names = np.isfinite(actual).sum(axis=0), level_names(fans.levels)
    under = np.array([(actual < fans.fan[rows, :, k]).sum(axis=0) for k in range(len(names))])

    def figures(chosen: slice) -> dict[str, Any]:
        count, own = int(counts[chosen].sum()), model[chosen].sum(axis=0)
        return {
            "outcomes": count,
            "pinball": float(own[0] / count),
            "below": dict(zip(names, (under[:, chosen].sum(axis=1) / count).tolist(), strict=True)),
            "baselines": {
                name: _lead(test, own, theirs[chosen].sum(axis=0), count)
                for name, theirs in others.items()
            },
        }

    each = [{"ahead": k + 1} | figures(slice(k, k + 1)) for k in range(steps) if counts[k]]
    if fans.floor is not None:
        for line in each:
            known = ~np.isnan(outcome := actual[:, line["ahead"] - 1])
            chance = chance_below(fans.fan[rows[known], line["ahead"] - 1], fans.levels, fans.floor)
            came = np.mean(outcome[known] < fans.floor)
            line[BELOW_FLOOR] = {"expected": float(chance.mean()), "actual": float(came)}
    return {"n": len(rows), **figures(slice(None)), "steps": each}


def _lead(test: TwoWay, own: Floats, theirs: Floats, count: int) -> dict[str, Any]:
    found = test.ratio(own, theirs)
    return {
        "pinball": float(theirs[0] / count),
        "ratio": found.value,
        "ratio_interval": found.interval,
        "p_value": None if math.isnan(found.p_value) else found.p_value,
        "is_the_model": bool(np.array_equal(own, theirs)),
    }


def _verdict(figures: Mapping[str, Any], frequency: Frequency) -> str:
    """Of the last step. Near ones flatter a model, as a yearly rate is then partly known."""
    clauses = []
    for name, lead in figures["baselines"].items():
        if lead["is_the_model"]:
            continue
        span, ratio = lead["ratio_interval"], lead["ratio"]
        sure = "is too short a record to test" if span is None else "is within noise"
        if span and not span[0] <= 1 <= span[1]:
            sure = "is more than noise"
        side = "below" if ratio < 1 else "above"
        clauses.append(f"{abs(1 - ratio):.1%} {side} that of {TITLES[name]}, which {sure}")
    ahead = counted(figures["ahead"], frequency.unit)
    return f"At {ahead} ahead the model's loss is {', and '.join(clauses)}."
