"""Does the size premium change at events? (Article IV, equations 3 to 5)

Each event brings a copy of the loans around it. Within each copy, the day effects and the
event's own levels and slopes are taken out; the regression on what is left gives the same
coefficients as one with all of those terms, in a fraction of the memory.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.interbank.market import Event, Floats, Market
from ewnn.interbank.premium import Premium
from ewnn.interbank.regression import MIN_CLUSTERS, TooLittleData, regress

_FEW_BANKS = f"clustered errors need at least {MIN_CLUSTERS} banks concerned"


@dataclass(frozen=True, eq=False)
class EventStudy:
    # Every coefficient of the stacked regression; `effect` marks those that answer the question.
    kinds: pd.DataFrame
    events: pd.DataFrame  # each event alone; `problem` says why it has no estimate
    path: pd.DataFrame  # the coefficient of size by kind, group and day from the event


def event_study(market: Market, loans: pd.DataFrame, settings: Premium) -> EventStudy:
    span, clusters = settings.event_days, [*settings.clusters]
    loans = loans[list(dict.fromkeys(["day", "borrower", "rate_bp", *clusters]))].dropna()
    loans = loans.sort_values("day")
    # An event counts from the first business day on or after its date.
    starts = {event: int(market.days.searchsorted(event.date)) for event in market.events}
    lines, copies, paths = [], [], []
    concerned: Counter[str] = Counter()
    for event, start in starts.items():
        line: dict[str, Any] = {"kind": event.kind, "date": f"{event.date:%Y-%m-%d}"}
        first, stop = loans["day"].searchsorted([start - span, start + span])
        rows = loans.iloc[first:stop]
        # Size is held at its last value, so that a new year's report is not taken for an effect.
        last = np.full(len(rows), min(start + span, len(market.days)) - 1)
        rows = rows.assign(size=market.variables["size"].at(rows["borrower"], last)).dropna()
        try:
            line["banks"] = _banks_on_both_sides(rows, event, start)
            inside = {e: s for e, s in starts.items() if rows["day"].min() < s <= rows["day"].max()}
            net, spent = _net_terms(rows, inside)
            copies.append((event, net, rows[clusters], spent))
            concerned[_effect(event)] += line["banks"]
            paths.append(_moments(rows, event, start))
            if line["banks"] < MIN_CLUSTERS:  # it still counts towards its kind
                raise TooLittleData(_FEW_BANKS)
            table = _fitted(net, rows[clusters], spent, [_effect(event)])
            table = table[table["term"] == _effect(event)]
        except TooLittleData as error:
            table = error.line(_effect(event))
        lines.append(line | table.iloc[0].to_dict())
    if not copies:
        return EventStudy(pd.DataFrame(), pd.DataFrame(lines), pd.DataFrame())
    events, nets, groups, spents = zip(*copies, strict=True)
    counts = pd.Series([*map(_effect, events)]).value_counts()
    stack = pd.concat(nets, ignore_index=True).fillna(0)
    try:
        kinds = _fitted(stack, pd.concat(groups, ignore_index=True), sum(spents), [*counts.index])
    except TooLittleData as error:
        kinds = pd.concat(map(error.line, counts.index), ignore_index=True)
    kinds["effect"] = kinds["term"].isin(counts.index)
    kinds["events"] = kinds["term"].map(counts).fillna(0).astype(int)
    kinds["banks"] = kinds["term"].map(concerned)
    few = kinds["effect"] & (kinds["banks"] < MIN_CLUSTERS)
    kinds.loc[few, kinds.select_dtypes(float).columns], kinds.loc[few, "problem"] = (
        np.nan,
        _FEW_BANKS,
    )
    path = pd.concat(paths).groupby(["kind", "group", "offset"]).sum()
    path = (path["xy"] / path["xx"].where(path["xx"] > 1e-9)).rename("estimate").reset_index()
    return EventStudy(kinds, pd.DataFrame(lines), path)


def _effect(event: Event) -> str:
    """The term whose coefficient is the change in the size premium."""
    return f"{event.kind}: after{'' if event.treated is None else ' x treated'} x size"


def _fitted(
    net: pd.DataFrame, clusters: pd.DataFrame, spent: int, effects: list[str]
) -> pd.DataFrame:
    fit = regress(net["rate_bp"], net.drop(columns="rate_bp"), clusters)
    free = fit.rows - len(fit.terms)
    if free <= spent:
        raise TooLittleData(f"{fit.rows:,} rows are too few for the terms and effects")
    return replace(fit, covariance=fit.covariance * free / (free - spent)).explained(*effects)


def _banks_on_both_sides(rows: pd.DataFrame, event: Event, start: int) -> int:
    """How many of the banks that the event concerns borrowed both before and after it."""
    after = rows["day"] >= start
    if after.all() or not after.any():
        raise TooLittleData("no loans by banks of known size on one side of it")
    both = np.intersect1d(rows["borrower"][after], rows["borrower"][~after])
    count = len(both) if event.treated is None else int(np.isin(both, event.treated).sum())
    if count < 2:
        raise TooLittleData("fewer than two of the banks it concerns borrowed on both sides of it")
    if event.treated is not None and len(both) - count < 2:
        raise TooLittleData("fewer than two other banks borrowed on both sides of it")
    return count


def _net_terms(rows: pd.DataFrame, inside: dict[Event, int]) -> tuple[pd.DataFrame, int]:
    """The rate and the terms of all events `inside` the window, net of the window's own terms.

    The number of those is returned too, since each costs a degree of freedom.
    """
    day, size = rows["day"].to_numpy(), rows["size"].to_numpy()
    own = [size]
    terms: dict[str, Any] = defaultdict(float, rate_bp=rows["rate_bp"].to_numpy())
    for event, start in inside.items():
        after = day >= start
        if event.treated is None:
            terms[_effect(event)] += after * size
        else:
            treated = np.isin(rows["borrower"], event.treated)
            own += [treated, treated * size]
            terms[_effect(event)] += after * treated * size
            terms[f"{event.kind}: after x treated"] += after * treated
    # Events with treated banks also move the others' slope, once for each kind and day.
    for kind, start in {(e.kind, s): None for e, s in inside.items() if e.treated is not None}:
        terms[f"{kind}: after x size, all banks"] += (day >= start) * size
    raw = np.column_stack([*terms.values()])
    x, y = _within(np.column_stack(own), day), _within(raw, day)
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
    net = y - x @ slopes
    net[:, np.linalg.norm(net, axis=0) < 1e-9 * np.linalg.norm(raw, axis=0)] = 0  # only rounding
    return pd.DataFrame(net, rows.index, list(terms)), int(rank) + len(np.unique(day))


def _within(values: Floats, groups: Any) -> Floats:
    return values - pd.DataFrame(values).groupby(groups).transform("mean").to_numpy()


def _moments(rows: pd.DataFrame, event: Event, start: int) -> pd.DataFrame:
    """What the slope of rate on size needs, for each day and group of banks."""
    group = np.full(len(rows), "all banks")
    if event.treated is not None:
        group = np.where(np.isin(rows["borrower"], event.treated), "treated", "others")
    keys = [group, rows["day"].to_numpy() - start]
    x, y = _within(rows[["size", "rate_bp"]].to_numpy(), keys).T
    sums = pd.DataFrame({"xy": x * y, "xx": x * x}).groupby(keys).sum()
    return sums.rename_axis(["group", "offset"]).reset_index().assign(kind=event.kind)
