"""A simulated panel of banks in several countries, with the raw series of the FDIC's reports.

Each country has a property cycle. Bold banks lend to builders on brokered funds in the boom; in the
bust their loans turn bad and losses eat their equity. The weakest fail or are rescued, and sound
banks leave by merger, so that the record is censored as a real one is.

Unemployment has exactly the effect that is asked for, so that a fit can be held against it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from ewnn.data.events.kinds import EventRules, with_exits
from ewnn.data.panel import Grid, LazyGrids, Panel, Source
from ewnn.errors import check_number, check_whole
from ewnn.tables.periods import Frequency

KINDS = ("failure", "assistance")

_FIRST, _QUARTERS = 4 * 2000, 80
_MERGER_RATE = 0.004  # a quarter
_USUAL_UNEMPLOYMENT = 6.0


def load(
    banks: int = 400,
    countries: int = 4,
    simulation_seed: int = 0,
    unemployment_effect: float = 0.0,
    kinds: Sequence[str] | str | None = None,
    durations: Mapping[str, int] | None = None,
    merge_events: int = 0,
) -> Panel:
    """`banks` banks in `countries` countries, quarterly from 2000 to 2019.

    A rise in unemployment by one point adds `unemployment_effect` to the log of every hazard.
    """
    check_whole("data.banks", banks, 20, 200_000)
    check_whole("data.countries", countries, 1, min(banks, 99))
    check_whole("data.simulation_seed", simulation_seed, 0)
    check_number("data.unemployment_effect", unemployment_effect, 0, 1, closed=True)
    rules = EventRules(kinds, durations, merge_events)
    called = "failure" if rules.counted(KINDS) == ["failure"] else "distress event"
    rng = np.random.default_rng(simulation_seed)
    country = np.arange(banks) % countries
    macro = _macro(rng, countries)
    boldness = rng.beta(2, 4, (banks, 1))
    state, last, events = _lives(rng, boldness[:, 0], macro["house_growth"][country])
    apart = np.random.default_rng([simulation_seed, 1])
    macro["house_prices"] = 100 * np.exp(macro["house_growth"].cumsum(axis=1) / 400)
    macro["unemployment"] = _unemployment(apart, countries)
    events = _unaverted(apart, events, macro["unemployment"][country], unemployment_effect)
    series = _reports(rng, boldness, state) | {name: grid[country] for name, grid in macro.items()}
    born = np.where(rng.random(banks) < 0.85, 0, rng.integers(_QUARTERS // 2, size=banks))
    series |= _run_risk(rng, series["ASSET"], series["EQ"] - series["RBCT1J"], series["SC"])
    columns = np.arange(_QUARTERS)
    present = (columns <= last[:, None]) & (columns >= np.minimum(born, last // 2)[:, None])
    grids = LazyGrids.of_cells(present, {name: series.pop(name)[present] for name in [*series]})
    numbers = [f"{number + 1:0{len(str(banks))}}" for number in range(banks)]
    panel = Panel(
        frequency=Frequency.QUARTERLY,
        entities=np.array([f"B{number}" for number in numbers], dtype=object),
        first=_FIRST,
        series=grids,
        recorded=present,
        events=events,
        source=Source("demo_banks", "Simulated bank panel", "bank", simulated=True, event=called),
        weight=grids["ASSET"],
        names=np.array([f"Simulated Bank {number}" for number in numbers], dtype=object),
        countries=np.array([f"SIM{code + 1:02}" for code in country], dtype=object),
    )
    return with_exits(panel, rules.combined(events, KINDS))


def _macro(rng: np.random.Generator, countries: int) -> dict[str, Grid]:
    length, phase = rng.uniform(30, 44, (countries, 1)), rng.uniform(0, 1, (countries, 1))
    angle = 2 * np.pi * (np.arange(_QUARTERS) / length + phase)

    def noisy(mean: Grid, spread: float) -> Grid:
        return mean + spread * rng.standard_normal(angle.shape)

    return {
        "house_growth": noisy(2 + 9 * np.sin(angle), 1),
        "credit_growth": noisy(2 + 4 * np.sin(angle - 0.6), 1),
        "inflation": noisy(2 + 0.6 * np.sin(angle - 0.4), 0.5),
    }


def _unemployment(rng: np.random.Generator, countries: int) -> Grid:
    """It has a standard deviation of one point, and shows in no bank's report."""
    gap = rng.standard_normal((countries, _QUARTERS))
    for t in range(1, _QUARTERS):
        gap[:, t] = 0.85 * gap[:, t - 1] + np.sqrt(1 - 0.85**2) * gap[:, t]
    return _USUAL_UNEMPLOYMENT + gap


def _unaverted(
    rng: np.random.Generator, events: pd.DataFrame, unemployment: Grid, effect: float
) -> pd.DataFrame:
    """The lower unemployment was a quarter before, the likelier a buyer or an owner steps in.

    Their reports are the same either way, so all hazards move in proportion. Of any change in a
    stationary series, half is expected to be a change in the later level: hence twice the effect.
    """
    before = unemployment[events["entity"], events["start"] - _FIRST - 1]
    chance = np.exp(2 * effect * (before - _USUAL_UNEMPLOYMENT - 2.5))
    return events[rng.random(len(events)) < chance].reset_index(drop=True)


def _lives(
    rng: np.random.Generator, boldness: Grid, house_growth: Grid
) -> tuple[dict[str, Grid], np.ndarray, pd.DataFrame]:
    """Shares of assets by quarter, the column of each bank's last report, and the events."""
    count = len(boldness)
    state = {name: np.empty((count, _QUARTERS)) for name in ("equity", "bad", "losses", "growth")}
    target = rng.uniform(0.08, 0.13, count) - 0.02 * boldness
    equity, bad, trouble = target.copy(), np.full(count, 0.005), rng.standard_normal(count)
    last = np.full(count, _QUARTERS - 1)
    events = []
    for t in range(_QUARTERS):
        alive = last >= t
        if t >= 4:
            struck = alive & (rng.random(count) < 0.4 * expit(-110 * (equity - 0.5 * bad)) + 5e-5)
            rescued = struck & (rng.random(count) < 0.25)
            bought = alive & ~struck & (rng.random(count) < _MERGER_RATE)
            last[(struck & ~rescued) | bought] = t - 1
            equity[rescued], bad[rescued] = target[rescued], bad[rescued] / 2
            entity = np.flatnonzero(struck)
            kind = np.where(rescued[entity], "assistance", "failure")
            events.append(pd.DataFrame({"entity": entity, "start": _FIRST + t, "kind": kind}))
        trouble = 0.93 * trouble + 0.37 * rng.standard_normal(count)
        bust = np.maximum(0, -house_growth[:, t])
        bad = np.minimum(
            0.85 * bad + 0.001 * np.exp(0.8 * trouble) * (1 + 1.5 * boldness * bust), 0.4
        )
        losses = 0.12 * bad * rng.uniform(0.5, 1.5, count)
        equity = equity + 0.002 - losses + 0.05 * (target - equity)
        growth = 0.01 + 0.003 * boldness * house_growth[:, t] + 0.015 * rng.standard_normal(count)
        for grid, values in zip(state.values(), (equity, bad, losses, growth), strict=True):
            grid[:, t] = values
    table = pd.concat(events, ignore_index=True)
    return state, last, table.assign(end=table["start"])


def _run_risk(
    rng: np.random.Generator, assets: Grid, intangibles: Grid, securities: Grid
) -> dict[str, Grid]:
    """Larger banks hold more uninsured deposits, and rates move the value of all securities."""
    by_bank = (len(assets), 1)
    size = np.log(assets[:, :1]) - 12
    insured = 100 * expit(1.2 - 0.3 * size + 0.5 * rng.standard_normal(by_bank))
    held = securities * rng.beta(1, 4, by_bank)
    return {
        "ESTINS": np.repeat(insured, _QUARTERS, axis=1),
        "INTAN": intangibles,
        "SCHA": held,
        "SCHF": held * (0.96 + 0.06 * np.cos(np.arange(_QUARTERS) / 8)),
    }


def _reports(rng: np.random.Generator, boldness: Grid, state: dict[str, Grid]) -> dict[str, Grid]:
    assets = rng.lognormal(12, 1.3, boldness.shape) * np.exp(state["growth"].cumsum(axis=1))

    def amount(share: Grid | float, spread: float = 0.25) -> Grid:
        """Around a share of assets: each bank has a level of its own, and each quarter noise."""
        own = rng.lognormal(0, spread, boldness.shape)
        return assets * share * own * rng.uniform(1 - spread / 3, 1 + spread / 3, assets.shape)

    def year_to_date(flow: Grid) -> Grid:
        return flow.reshape(len(flow), -1, 4).cumsum(axis=2).reshape(flow.shape)

    equity, bad = state["equity"], state["bad"]
    income = {
        "INTINC": amount(0.013 + 0.003 * boldness, 0.08),
        "EINTEXP": amount(0.004 + 0.002 * boldness, 0.1),
        "NONII": amount(0.002),
        "NONIX": amount(0.007, 0.12),
        "ELNATR": assets * state["losses"],
    }
    profit = income["INTINC"] + income["NONII"] - income["EINTEXP"] - income["NONIX"]
    income["NETINC"] = 0.7 * (profit - income["ELNATR"])
    deposits = np.minimum(amount(0.9 * (1 - equity), 0.04), assets * (1 - equity))
    return {
        "ASSET": assets,
        "EQ": assets * equity,
        "RBCT1J": assets * equity - amount(0.01, 0.7),
        "DEP": deposits,
        "COREDEP": deposits * (0.9 - 0.3 * boldness) * rng.uniform(0.9, 1.1, boldness.shape),
        "BRO": amount(0.25 * boldness**2, 0.5),
        "CHBAL": amount(0.05),
        "SC": amount(0.28 - 0.2 * boldness),
        "TRADE": amount(0.002, 0.9),
        "LNLSGR": amount(0.55 + 0.25 * boldness, 0.07),
        "LNRECONS": amount(0.02 + 0.25 * boldness**2, 0.4),
        "LNRENRES": amount(0.13),
        "LNREMULT": amount(0.015),
        "LNRERES": amount(0.2),
        "LNCI": amount(0.1),
        "LNATRES": amount(0.007 + 0.15 * bad, 0.15),
        "NCLNLS": assets * bad,
        "P3ASSET": amount(0.003 + 0.3 * bad, 0.4),
        "ORE": amount(0.15 * bad, 0.5),
    } | {name: year_to_date(flow) for name, flow in income.items()}
