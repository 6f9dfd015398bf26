"""Do larger banks borrow more cheaply, and has that changed? (Article IV, equations 1 and 3 to 5)

In the event study, each event brings a copy of the loans around it. Within each copy, the day
effects and the event's own levels and slopes are taken out. The regression on what is left gives
the coefficients of one with all of those terms, in a fraction of the memory.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError, listing
from ewnn.interbank.market import Event, Floats, Market, cell
from ewnn.interbank.regression import MIN_CLUSTERS, TooLittleData, regress, stacked, within
from ewnn.interbank.settings import ALONE, CONTROLLED, GEOGRAPHY, Premium

Families = Mapping[str, Sequence[str]]  # sets of terms that are tested jointly, by name
_CONTROLS = "controls"
_NEEDS = dict.fromkeys(
    ["country", "cross_border"], "the banks' countries: set banks.country=COLUMN"
)
_NEEDS[GEOGRAPHY] = "payments.path=FILE, or the lenders' banks.country"
_NEEDS["stress"] = "a CDS index: set market.cds_index or cds.path"
_FEW_BANKS = f"clustered errors need at least {MIN_CLUSTERS} banks concerned"


@dataclass(frozen=True, eq=False)
class SizePremium:
    """The regressions of the loans' rates on their borrowers' size."""

    settings: Premium
    models: pd.DataFrame  # every coefficient; `problem` says why a model has none
    years: pd.DataFrame  # the coefficient of size in the model with controls
    tests: pd.DataFrame  # that a family of terms is zero, and the family's sum where that counts


def loan_table(
    market: Market, pairs: pd.DataFrame, days: pd.DataFrame, settings: Premium
) -> pd.DataFrame:
    """The loans with their borrower's size and all else that the settings name."""
    loans, variables = market.loans.copy(), market.variables
    borrower, lender, day = (loans[name].to_numpy() for name in ("borrower", "lender", "day"))
    bank_day = loans.groupby(["borrower", "day"]).ngroup().to_numpy()  # sorted, as `days` is
    pair_day = loans.groupby(["borrower", "day", "lender"]).ngroup().to_numpy()
    loans["pair"] = borrower * len(market.banks) + lender
    loans["log_amount"] = np.log(loans["amount"])
    loans["log_lenders"] = np.log(days["lenders"].to_numpy()[bank_day])
    if (home := variables.get("country")) is not None:
        loans["cross_border"] = np.sign(np.abs(home[borrower, 0] - home[lender, 0]))
    for name in ("size", *settings.variables, *settings.effects, *settings.clusters):
        if name in loans:
            continue
        if name in ("bpi", "lpi"):
            loans[name] = pairs[name].to_numpy()[pair_day]
        elif name in variables:
            loans[name] = market.grid(name)[borrower, day]
        elif name in days:
            loans[name] = days[name].to_numpy()[bank_day]
        else:
            raise EwnnError(f"{name} needs {_NEEDS[name]}.")
    return loans


def size_premium(market: Market, loans: pd.DataFrame, settings: Premium) -> SizePremium:
    """The day's effect takes out the benchmark, so the rate serves as well as its spread."""
    models, tests, years = {}, {}, {}
    for name, x, families in _models(market, loans, settings):
        models[name], tested = _fitted(loans, x, families, settings)
        if len(tested):
            tests[name] = tested
    for year, rows in loans.groupby(market.days.year.to_numpy()[loans["day"]]):
        years[str(year)] = _fitted(rows, rows[["size", *settings.controls]], {}, settings)[0][:1]
    tables = stacked(models, "model"), stacked(years, "year"), stacked(tests, "model")
    return SizePremium(settings, *tables)


def _models(
    market: Market, loans: pd.DataFrame, settings: Premium
) -> Iterator[tuple[str, pd.DataFrame, Families]]:
    """Each model's name and terms.

    At breaks the slopes change for all banks, for the group, and for both. The second is the
    article's model, in which the other banks' slopes cannot change. In the third they can, so its
    triple interactions are the group's changes beyond theirs.
    """
    x = loans[["size", *settings.controls]]
    yield ALONE, x[["size"]], {}
    if settings.controls:
        yield CONTROLLED, x, {_CONTROLS: settings.controls}
    for name in settings.interactions:
        added = {name: loans[name], f"size x {name}": loans["size"] * loans[name]}
        yield f"size x {name}", x.assign(**added), {}
    after = {date: _after(market, loans, date) for date in settings.breaks}

    def with_breaks(x: pd.DataFrame, shifting: Sequence[str]) -> tuple[pd.DataFrame, Families]:
        families = {}
        for name in shifting:
            family = {f"from {date} x {name}": since * x[name] for date, since in after.items()}
            x, families[f"from each date x {name}"] = x.assign(**family), [*family]
        return x, families

    slopes = ["size", *settings.shifting]
    if settings.breaks:
        yield "breaks", *with_breaks(x, slopes)
    if settings.group:
        group = group_dummy(market, loans, settings.group)
        own = {f"group x {name}": group * x[name] for name in slopes} | {"group": group}
        yield "breaks in the group", *with_breaks(x.assign(**own), [*own])
        yield "breaks, group against others", *with_breaks(x.assign(**own), [*slopes, *own])


def _fitted(
    loans: pd.DataFrame, x: pd.DataFrame, families: Families, settings: Premium
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The coefficients, and the joint tests."""
    clusters, effects = loans[[*settings.clusters]], loans[settings.fixed_effects]
    try:
        fit = regress(loans["rate_bp"], x, clusters, effects)
    except TooLittleData as error:
        return error.line("size"), pd.DataFrame()
    tests = []
    for name, terms in families.items():
        line = {"terms": name, "count": len(terms)} | fit.joint_test(terms)
        if name != _CONTROLS:  # the changes at the breaks add up to the whole change
            total = fit.total(terms)
            line |= {"sum": total["estimate"], "low": total["low"], "high": total["high"]}
        tests.append(line)
    return fit.explained("size"), pd.DataFrame(tests)


def group_dummy(market: Market, loans: pd.DataFrame, group: str | Sequence[str]) -> Floats:
    """1 for loans to the banks of some countries, or to those that a column marks."""
    if isinstance(group, str):
        if not loans[group].dropna().isin([0, 1]).all():
            raise EwnnError(f"premium.group: {group} must hold only 0 and 1, or yes and no.")
        return loans[group].to_numpy(dtype=float)
    if "country" not in market.variables:
        raise EwnnError("premium.group lists countries. Give the banks' own in banks.country.")
    banks = {name: market.banks_in(str(name)) for name in group}
    if unknown := [name for name in group if not len(banks[name])]:
        raise EwnnError(
            f"premium.group: no bank is in {listing(unknown)}. The banks' countries are "
            f"{listing(market.countries)}."
        )
    inside = np.isin(loans["borrower"], np.concatenate([*banks.values()]))
    return np.where(np.isnan(market.variables["country"][loans["borrower"], 0]), np.nan, inside)


def _after(market: Market, loans: pd.DataFrame, date: str) -> np.ndarray:
    after = loans["day"].to_numpy() >= market.days.searchsorted(pd.Timestamp(date))
    if after.all() or not after.any():
        raise EwnnError(
            f"premium.breaks: {date} needs loans on both sides. They run from "
            f"{market.days[0]:%Y-%m-%d} to {market.days[-1]:%Y-%m-%d}."
        )
    return after


@dataclass(frozen=True, eq=False)
class EventStudy:
    """The changes of the size premium at events."""

    # Every coefficient of the stacked regression; `effect` marks those that answer the question.
    kinds: pd.DataFrame
    events: pd.DataFrame  # each event alone; `problem` says why it has no estimate
    path: pd.DataFrame  # the coefficient of size by kind, group and day from the event


class Window(NamedTuple):
    """The copy of the loans around one event."""

    event: Event
    loans: pd.DataFrame  # with each borrower's size
    start: int  # the event's day
    banks: int  # that it concerns, and that borrowed on both sides of it
    net: pd.DataFrame  # the rate and the events' terms, net of the window's own terms
    spent: int  # the number of its own terms, beside the day effects


def event_study(market: Market, loans: pd.DataFrame, settings: Premium) -> EventStudy:
    """Estimate each event alone, and the events of each kind together."""
    clusters = [*settings.clusters]
    loans = loans[list(dict.fromkeys(["day", "borrower", "rate_bp", *clusters]))].dropna()
    loans = loans.sort_values("day")
    lines, windows = [], []
    for event in market.events:
        line: dict[str, Any] = {"kind": event.kind, "date": f"{event.date:%Y-%m-%d}"}
        try:
            windows.append(window := window_around(event, market, loans, settings.event_days))
            line["banks"] = window.banks
            if window.banks < MIN_CLUSTERS:  # it still counts towards its kind
                raise TooLittleData(_FEW_BANKS)
            table = _stacked_fit([window], clusters)
            table = table[table["term"] == _effect(event)]
        except TooLittleData as error:
            table = error.line(_effect(event))
        lines.append(line | table.iloc[0].to_dict())
    if not windows:
        return EventStudy(pd.DataFrame(), pd.DataFrame(lines), pd.DataFrame())
    return EventStudy(by_kind(windows, clusters), pd.DataFrame(lines), _path(windows))


def window_around(event: Event, market: Market, loans: pd.DataFrame, span: int) -> Window:
    """From `loans` sorted by day, those of `span` business days on each side of the event."""
    # An event counts from the first business day on or after its date.
    starts = {each: int(market.days.searchsorted(each.date)) for each in market.events}
    start = starts[event]
    first, stop = loans["day"].searchsorted([start - span, start + span])
    rows = loans.iloc[first:stop]
    # Size is held at its last value, so that a new year's report is not taken for an effect.
    last = min(start + span, len(market.days)) - 1
    rows = rows.assign(size=market.grid("size")[rows["borrower"], last]).dropna()
    banks = _banks_on_both_sides(rows, event, start)
    earliest, latest = rows["day"].iloc[[0, -1]]
    inside = {each: day for each, day in starts.items() if earliest < day <= latest}
    return Window(event, rows, start, banks, *_net_terms(rows, inside))


def by_kind(windows: Sequence[Window], clusters: list[str]) -> pd.DataFrame:
    """The stacked regression, in which the events of a kind share one change."""
    events: Counter[str] = Counter()
    concerned: Counter[str] = Counter()
    for window in windows:
        events[_effect(window.event)] += 1
        concerned[_effect(window.event)] += window.banks
    try:
        kinds = _stacked_fit(windows, clusters)
    except TooLittleData as error:
        kinds = pd.concat(map(error.line, events), ignore_index=True)
    kinds["effect"] = kinds["term"].isin([*events])
    kinds["events"], kinds["banks"] = kinds["term"].map(events), kinds["term"].map(concerned)
    few = kinds["effect"] & (kinds["banks"] < MIN_CLUSTERS)
    kinds.loc[few, kinds.select_dtypes(float).columns] = np.nan
    kinds.loc[few, "problem"] = _FEW_BANKS
    return kinds


def _effect(event: Event) -> str:
    """The term whose coefficient is the change in the size premium."""
    return f"{event.kind}: after{'' if event.treated is None else ' x treated'} x size"


def _stacked_fit(windows: Sequence[Window], clusters: list[str]) -> pd.DataFrame:
    net = pd.concat([window.net for window in windows], ignore_index=True).fillna(0)
    groups = pd.concat([window.loans[clusters] for window in windows], ignore_index=True)
    days = np.concatenate([cell(n, window.loans["day"]) for n, window in enumerate(windows)])
    spent = sum(window.spent for window in windows)
    fit = regress(net.pop("rate_bp"), net, groups, pd.DataFrame({"day": days}), spent)
    return fit.explained(*(_effect(window.event) for window in windows))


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
    x, y = within(np.column_stack(own), day), within(raw, day)
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
    net = y - x @ slopes
    net[:, np.linalg.norm(net, axis=0) < 1e-9 * np.linalg.norm(raw, axis=0)] = 0  # only rounding
    return pd.DataFrame(net, rows.index, list(terms)), int(rank)


def _path(windows: Sequence[Window]) -> pd.DataFrame:
    """Each day's slope of rate on size, and its `change` from the mean before the event."""
    moments = pd.concat(map(_moments, windows)).groupby(["kind", "group", "offset"]).sum()
    slopes = moments["xy"] / moments["xx"].where(moments["xx"] > 1e-9)
    path = slopes.rename("estimate").reset_index()
    before = path["estimate"].where(path["offset"] < 0).groupby([path["kind"], path["group"]])
    return path.assign(change=path["estimate"] - before.transform("mean"))


def _moments(window: Window) -> pd.DataFrame:
    """What the slope of rate on size needs, for each day and group of banks."""
    rows, event = window.loans, window.event
    group = np.full(len(rows), "all banks")
    if event.treated is not None:
        group = np.where(np.isin(rows["borrower"], event.treated), "treated", "others")
    keys = [group, rows["day"].to_numpy() - window.start]
    x, y = within(rows[["size", "rate_bp"]].to_numpy(), rows.groupby(keys).ngroup().to_numpy()).T
    sums = pd.DataFrame({"xy": x * y, "xx": x * x}).groupby(keys).sum()
    return sums.rename_axis(["group", "offset"]).reset_index().assign(kind=event.kind)
