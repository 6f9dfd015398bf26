"""From single banks to the system: the events to expect, and the system-wide index."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.briefing.bands import Shock, shocks, totals
from ewnn.briefing.brief import Briefing
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.eras import eras_of
from ewnn.models import Fit
from ewnn.report.html import Reporting
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import ScoredData
from ewnn.tables.periods import Frequency

ALL = "all"  # in place of a country
MEASURES = ("mean", "median", "weighted")  # the last needs sizes

_FEW = 25  # entities that, without sizes or countries, make no system
_COUNTS = ("expected", "low", "high")
_ROWS_AT_ONCE = 20_000


class System:
    """The banks as a whole: in a run as the folds' fits saw them, else as the final fit does."""

    def __init__(self, brief: Briefing) -> None:
        sample, forecaster, run = brief.sample, brief.forecaster, brief.run
        rows, tests, self.basis = np.arange(len(sample)), None, brief.hindsight
        self.real_time = bool(sample.period.min() >= forecaster.informed_to)
        if run:
            rows, self.real_time = run.backtest.rows, run.real_time
            tests = zip(run.backtest.fits, (own.test for own in run.backtest.folds), strict=True)
            self.basis = (
                "Each period is scored by a fit that knew only earlier events."
                if run.real_time
                else f"Not real time: under validation={run.validation.name} the fits know later "
                "events."
            )
        self.eras = run.scoring.eras if run else ()
        table, shock = brief.result.predictions, brief.result.reporting.shared_shock
        curves = brief.result.curves if isinstance(brief.result, ScoredData) else None
        self.expected = expected_events(
            sample, forecaster, tests, self.real_time, shock, curves=curves
        )
        self.index = system_index(sample, rows, table["probability"], table["threshold"])
        now = brief.latest
        self.now = system_index(
            sample, brief.rows, now["probability"], now["threshold"], brief.newest
        )


def is_a_system(sample: Sample) -> bool:
    """Banks add up to a system; countries do not."""
    panel = sample.panel
    described = panel.weight is not None or panel.countries is not None
    return len(panel.entities) > (1 if described else _FEW) and panel.source.noun != "country"


class ExpectedEvents(NamedTuple):
    """Each line of `table` counts the events of the `ahead` periods after its own."""

    # period, expected, low, high, actual, entities, real_time and, given sizes, total_size,
    # size_at_stake, size_low, size_high and size_actual. The last line is the newest period.
    table: pd.DataFrame
    ahead: int
    event: str  # what is counted, such as "failure"
    shared_shock: float | None  # its size in the bands; None if they come from the economy

    def inside_band(self, prefix: str = "") -> int:
        """How many actual figures lay within the band; those of sizes with the prefix "size_"."""
        actual, low, high = (self.table[prefix + name] for name in ("actual", "low", "high"))
        return int(actual.between(low, high).sum())

    def coverage(self, eras: Sequence[Any], frequency: Frequency) -> pd.DataFrame:
        """By era and in all: the settled periods, and where their actual numbers lay."""
        table = self.table.dropna(subset="actual")
        above, below = table["actual"] > table["high"], table["actual"] < table["low"]
        where = pd.DataFrame(
            {"periods": 1, "inside": ~above & ~below, "above": above, "below": below}
        )
        parts = eras_of(table["period"].to_numpy(), eras, frequency) if len(table) else {}
        sums = {era: where[own].sum() for era, own in parts.items()} | {"All": where.sum()}
        return pd.DataFrame(sums).T.rename_axis("era").reset_index()


def expected_events(
    sample: Sample,
    forecaster: Forecaster,
    tests: Iterable[tuple[Fit, Rows]] | None = None,
    real_time: bool = False,
    shared_shock: float = Reporting.shared_shock,
    certain: Rows | None = None,
    curves: Floats | None = None,
) -> ExpectedEvents | None:
    """Add up each period's probabilities over the entities at risk.

    The last line is that of the newest list, and counts each open entity from its newest row.

    `tests` has each fold's fit with its test rows; without them the final fit scores every period.
    Common `shocks` widen the bands, and leave the expected figures as they are. The rows in
    `certain` count as one event each. `curves` are the final fit's, if they are worked out already.

    Hazards give the next year. A fit without them speaks only for its whole horizon, and for no
    count at all (None) if that horizon does not start with the next period.
    """
    horizon, final = sample.horizon, forecaster.fit
    if final.term_structure(forecaster.reference[None]) is not None:
        ahead = min(int(forecaster.frequency), horizon.last)
    elif horizon.first == 1:
        ahead = horizon.last
    else:
        return None
    going, newest = sample.at_risk, np.isin(np.arange(len(sample)), sample.latest())
    final_in_real_time = sample.period >= forecaster.informed_to
    probability, scored_by = np.full(len(sample), np.nan), np.zeros(len(sample), np.int64)
    fits: list[Fit] = []

    def common(rows: Rows) -> Iterator[Shock]:
        for place in np.unique(scored_by[rows]):
            own = np.flatnonzero(scored_by[rows] == place)
            for hit, factors in shocks(fits[place], sample, rows[own], ahead, shared_shock):
                yield own[hit], factors

    def score(fit: Fit, rows: Rows) -> None:
        scored_by[rows] = len(fits)
        fits.append(fit)
        if curves is not None and fit is final:
            probability[rows] = curves[rows, ahead - 1]
            return
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[start : start + _ROWS_AT_ONCE]
            by = replace(forecaster, fit=fit).term_structure(sample, part)
            probability[part] = fit.predict_rows(sample, part) if by is None else by[:, ahead - 1]

    # In the newest period a fold gives way to the final fit, unless that knows what came next.
    for fit, rows in tests or ():
        score(fit, rows[(going & ~(newest & final_in_real_time))[rows]])
    tested = ~np.isnan(probability)
    score(final, np.flatnonzero(going & ~tested & (newest | (tests is None))))
    if certain is not None:
        probability[certain[going[certain]]] = 1
    events = sample.panel.events
    run_ups = events.assign(start=events["start"] - ahead, end=events["start"] - 1)
    banks = pd.DataFrame({"period": sample.period, "probability": probability})
    banks["event"] = sample.at_rows(sample.panel.cover(run_ups))
    banks["real_time"] = np.where(tested, real_time, final_in_real_time)
    if sample.weight is not None:
        banks["size"] = sample.weight
    # A late report counts in its own period, and again in the newest.
    current = banks[newest].assign(period=sample.standing.date)
    banks = pd.concat([banks[sample.period < sample.standing.date], current])
    if current["probability"].isna().all():
        return None
    periods = banks.dropna(subset="probability").groupby("period")
    table = pd.DataFrame(_line(own, common(own.index.to_numpy())) for _, own in periods)
    outcomes = table.columns.intersection(["actual", "size_actual"])
    table[outcomes] = table[outcomes].where(table["period"] + ahead <= sample.recorded_to)
    return ExpectedEvents(table, ahead, forecaster.event, None if final.economy else shared_shock)


def _line(banks: pd.DataFrame, common: Iterable[Shock]) -> dict[str, float]:
    """One period's totals. Its band depends on that period's banks alone."""
    sizes, event = banks["size"].to_numpy() if "size" in banks else None, banks["event"].to_numpy()
    found = totals(banks["probability"].to_numpy(), sizes, common)
    line = {"period": banks["period"].iloc[0]} | {name: found.pop(name) for name in _COUNTS}
    line |= {"actual": 1.0 * event.sum(), "entities": len(banks)}
    line["real_time"] = banks["real_time"].all()
    if sizes is None:
        return line
    return line | {"total_size": sizes.sum(), **found, "size_actual": sizes @ event}


class SystemIndex(NamedTuple):
    """Periods are whole numbers. `weighted` and `weight_signalling` need sizes."""

    # country, period, entities, MEASURES, threshold, signalling, weight_signalling, events
    table: pd.DataFrame
    # A line per event: entity, start, and its probability, rank and perhaps share of the total
    # size in the period a year earlier.
    ranks: pd.DataFrame
    # By country and measure: the first and last signal, their number, and the peak.
    signals: pd.DataFrame


def system_index(
    sample: Sample,
    rows: Rows,
    probability: ArrayLike,
    threshold: ArrayLike,
    date: int | None = None,
) -> SystemIndex:
    """Summarise the rows at risk by period, overall and for each of several countries.

    Labels play no part: a bank that is bought next year counts today like any other. With a `date`,
    all rows count in that period.
    """
    panel, keys = sample.panel, {"entity": sample.entity[rows], "period": sample.period[rows]}
    banks = pd.DataFrame(keys).assign(probability=np.asarray(probability))
    banks["threshold"] = np.broadcast_to(threshold, len(rows))
    banks["signal"] = banks["probability"] >= banks["threshold"]
    if sample.weight is not None:
        banks["weight"] = sample.weight[rows]
    if date is not None:
        banks["period"] = date
    banks = banks[sample.at_risk[rows] & (banks["period"] <= sample.standing.date)]
    if "weight" in banks:  # a share of its period's total, or late years would outweigh early ones
        banks["weight"] /= banks.groupby("period")["weight"].transform("sum")
    parts = {ALL: _by_period(banks, panel.events)}
    if panel.countries is not None and len(set(panel.countries)) > 1:
        for country, own in banks.groupby(panel.countries[banks["entity"]]):
            events = panel.events[panel.countries[panel.events["entity"]] == country]
            parts[country] = _by_period(own, events)
    table = pd.concat(parts, names=["country"]).reset_index()
    return SystemIndex(table, _ranks(sample, banks), _signals(table))


def _by_period(banks: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    groups = banks.groupby("period")
    table = groups["probability"].agg(entities="size", mean="mean", median="median")

    def by_size(column: str) -> pd.Series:
        total = (banks["weight"] * banks[column]).groupby(banks["period"]).sum()
        return total / groups["weight"].sum().where(lambda size: size > 0)

    if "weight" in banks:
        table["weighted"] = by_size("probability")
    # One value under real-time validation; under cross-validation each fold has its own.
    table["threshold"] = groups["threshold"].median()
    table["signalling"] = groups["signal"].mean()
    if "weight" in banks:
        table["weight_signalling"] = by_size("signal")
    table["events"] = events["start"].value_counts().reindex(table.index, fill_value=0)
    return table


def _ranks(sample: Sample, banks: pd.DataFrame) -> pd.DataFrame:
    groups = banks.groupby("period")["probability"]
    rank = groups.rank(method="min", ascending=False).astype(np.int64)
    ranked = banks.assign(rank=rank, of=groups.transform("size"))
    events = sample.panel.events[["entity", "start"]]
    before = events.assign(period=events["start"] - int(sample.panel.frequency))
    return before.merge(ranked.drop(columns="threshold"), on=["entity", "period"])


def _signals(table: pd.DataFrame) -> pd.DataFrame:
    measures = table.columns.intersection(MEASURES)
    long = table.melt(["country", "period", "threshold"], measures, "measure").dropna()
    long["signalled"] = long["period"].astype("Int64").where(long["value"] >= long["threshold"])
    groups = long.groupby(["country", "measure"])
    signals = groups["signalled"].agg(periods="count", first_signal="min", last_signal="max")
    signals["from_the_start"] = signals["first_signal"].eq(groups["period"].min()).fillna(False)
    peaks = long.loc[groups["value"].idxmax(), ["value", "period"]].set_axis(signals.index)
    signals[["peak", "peak_period"]] = peaks
    signals = signals.reset_index()
    return signals.iloc[np.argsort(signals["country"] != ALL, kind="stable")].reset_index(drop=True)
