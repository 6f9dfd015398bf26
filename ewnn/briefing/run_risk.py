"""The screen for banks that are open to a run by their depositors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.panel import Grid, Panel
from ewnn.tables.values.cells import matches

RUNNABLE = ("ASSET", "DEP", "ESTINS", "CHBAL")
MARKED_EQUITY = ("ASSET", "EQ", "INTAN", "SCHA", "SCHF")
FIELDS = tuple(dict.fromkeys([*RUNNABLE, *MARKED_EQUITY]))

_BALANCE_SHEET = ("ASSET", "DEP", "EQ")  # a panel without these is no set of call reports
_LARGE_SHARE, _FEWEST_LARGE = 0.02, 10


class RunRisk(NamedTuple):
    """The screen of one period. Its measures are in percent of assets."""

    # entity, period, runnable, marked_equity, rank, then name, report, tangible_equity, assets
    # and large. The most runnable funding comes first.
    table: pd.DataFrame
    report: int  # the period that the reports are dated
    absent: tuple[str, ...]  # fields that the data do not have at all
    lacking: dict[str, int]  # other fields -> the number of banks without them in this report
    last_complete: int | None  # the last report up to this one that has every field


def run_risk(raw: Panel, period: int, lag: int) -> RunRisk | None:
    """Screen the banks on the reports known in `period`, which are `lag` periods older.

    Runnable funding is uninsured deposits less cash. Marked equity is equity less intangibles
    and the unrealised loss on securities held to maturity. None if `raw` has no call reports.
    Nothing is fitted, and the screen was designed after the runs of 2023.
    """
    report = period - lag
    if report not in raw.periods:
        return None
    reported, present = {}, raw.periods <= report
    for field in FIELDS:  # one grid at a time, to spare memory
        if (grid := _known(raw, field)) is not None:
            reported[field] = grid[:, report - raw.first].copy()
            present &= ~np.isnan(grid).all(axis=0)
    if not (reported.keys() >= set(_BALANCE_SHEET) and (reported["ASSET"] > 0).any()):
        return None
    banks = np.flatnonzero(reported["ASSET"] > 0)
    fields = pd.DataFrame(reported).iloc[banks].reset_index(drop=True)
    gaps = fields.isna().sum()
    fields = fields.reindex(columns=FIELDS)
    assets = fields["ASSET"]
    uninsured = fields["DEP"] * (1 - fields["ESTINS"].clip(upper=100) / 100)
    tangible = fields["EQ"] - fields["INTAN"]
    table = pd.DataFrame({"entity": raw.entities[banks], "period": raw.frequency.label(period)})
    table["runnable"] = 100 * (uninsured - fields["CHBAL"]) / assets
    table["marked_equity"] = 100 * (tangible - (fields["SCHA"] - fields["SCHF"])) / assets
    table["rank"] = table["runnable"].rank(method="min", ascending=False).astype("Int64")
    if raw.names is not None:
        table["name"] = raw.names[banks]
    table = table.assign(
        report=raw.frequency.label(report),
        tangible_equity=100 * tangible / assets,
        assets=assets,
        large=assets.rank(ascending=False) <= max(_FEWEST_LARGE, _LARGE_SHARE * len(banks)),
    )
    absent = tuple(field for field in FIELDS if field not in reported)
    complete = raw.periods[present]
    return RunRisk(
        table=table.sort_values(["rank", "marked_equity"], kind="stable", ignore_index=True),
        report=report,
        absent=absent,
        lacking={str(field): int(count) for field, count in gaps.items() if count},
        last_complete=int(complete[-1]) if len(complete) and not absent else None,
    )


def _known(raw: Panel, field: str) -> Grid | None:
    """The series of that name, in any spelling. The FDIC writes an unknown ESTINS as 0."""
    found = matches(field, [*raw.series])
    if len(found) != 1:
        return None
    grid = raw.series[found[0]]
    return np.where(grid > 0, grid, np.nan) if field == "ESTINS" else grid
