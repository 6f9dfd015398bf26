"""Does a bank's overnight rate move before its CDS spread? (Article III)"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ewnn.errors import check_whole
from ewnn.interbank import causality
from ewnn.interbank.error_correction import (
    SERIES,
    ErrorCorrection,
    change,
    lagged_rows,
    past_changes,
    trace_critical_value,
    unit_root_p_value,
)
from ewnn.interbank.market import Floats, Market, above, cell
from ewnn.interbank.regression import TooLittleData, check_names, regress, stacked

CONDITIONS = ("stress", "bpi", "lpi", "hhi", "lenders", "activity", "small")
_BANK_COLUMNS = (
    *("cds_unit_root_p", "aor_unit_root_p", "trace", "cointegrated", "slope"),
    *("lambda_cds", "lambda_cds_t", "lambda_aor", "lambda_aor_t"),
    *("gonzalo_granger", "gonzalo_granger_low", "gonzalo_granger_high"),
    *("hasbrouck", "hasbrouck_low", "hasbrouck_high", "hasbrouck_min", "hasbrouck_max"),
    *("aor_leads", "aor_leads_p", "cds_leads", "cds_leads_p"),
)
_ROLLING_STEP = 5  # business days between the ends of two windows


@dataclass(frozen=True)
class Discovery:
    """The `discovery.*` settings."""

    lags: int = 1
    min_days: int = 50
    window: int = 126
    conditions: Sequence[str] = ("stress", "bpi", "hhi", "small")

    def __post_init__(self) -> None:
        check_whole("discovery.lags", self.lags, 1, 20)
        check_whole("discovery.min_days", self.min_days, 2 * self.lags + 10, 100_000)
        check_whole("discovery.window", self.window, 20, 100_000)
        check_names("discovery.conditions", self.conditions)

    @property
    def columns(self) -> dict[str, str]:
        """The user's columns that these settings name, each with its key."""
        return {name: "discovery.conditions" for name in self.conditions if name not in CONDITIONS}


@dataclass(frozen=True, eq=False)
class PriceDiscovery:
    settings: Discovery
    banks: pd.DataFrame  # a line for each bank; `problem` says why it has no estimates
    pooled: dict[str, float] = field(default_factory=dict)  # like the rest, empty if `problem`
    error_correction: pd.DataFrame = field(default_factory=pd.DataFrame)
    rolling: pd.DataFrame = field(default_factory=pd.DataFrame)
    var: pd.DataFrame = field(default_factory=pd.DataFrame)
    granger: pd.DataFrame = field(default_factory=pd.DataFrame)
    conditions: pd.DataFrame = field(default_factory=pd.DataFrame)
    problem: str = ""


def price_discovery(market: Market, days: pd.DataFrame, settings: Discovery) -> PriceDiscovery:
    """`days` holds the measures by bank and day."""
    lags = settings.lags
    levels, problems = _levels(market, days)
    rows = lagged_rows(levels, lags)
    by_bank = dict(iter(rows.groupby("bank")))
    banks = pd.DataFrame(
        {"bank": bank} | _bank(by_bank.get(bank, rows[:0]), problem, settings)
        for bank, problem in problems.items()
    )
    banks = banks.reindex(columns=["bank", "days", *_BANK_COLUMNS, "problem"])
    banks = market.named(banks.astype({"cointegrated": "boolean"}))
    try:
        _require_days(rows, settings.min_days)
        model = ErrorCorrection.fit(rows, lags)
    except TooLittleData as error:
        return PriceDiscovery(settings, banks, problem=str(error))
    pooled = {"rows": len(rows), "banks": len(by_bank), "days": rows["day"].nunique()}
    pooled |= model.summary(rows["day"]) | {"trace_critical": trace_critical_value()}
    for name in (f"{series}_unit_root_p" for series in SERIES):
        if banks[name].notna().any():
            pooled[name] = stats.combine_pvalues(banks[name].dropna().clip(lower=1e-300)).pvalue
    x = pd.DataFrame(model.x, columns=["gap", *past_changes(lags), "constant"])
    equations = {change(s): regress(rows[change(s)], x, rows[["day"]]).table() for s in SERIES}
    dummies = _dummies(market, levels, rows, settings.conditions)
    return PriceDiscovery(
        settings,
        banks,
        pooled,
        stacked(equations, "equation"),
        market.named(_rolling(rows, len(market.days), settings)),
        *causality.panel_causality(rows, lags),
        causality.conditional_lead(rows, lags, dummies),
    )


def _levels(market: Market, days: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, str]]:
    """The bank-days with both series, and for every bank what rules it out, if anything."""
    variables, (bank, day) = market.variables, (days["bank"], days["day"])
    quote = pd.Series(variables["cds"].at(bank, day), days.index)
    problems = dict.fromkeys(variables["cds"].banks().tolist(), "it never borrowed")
    reasons = {0: "no CDS quote on a day when it borrowed", 1: "its CDS quote never changes"}
    counts = quote.groupby(bank).agg(["nunique", "count"])
    distinct = counts["nunique"].mask(counts["count"] == 1, 2)  # one quote is merely too few
    problems |= {code: reasons.get(count, "") for code, count in distinct.items()}
    levels = days.assign(aor=days["aor_bp"], cds=quote)
    if "cds_index" in variables:
        levels["cds"] -= variables["cds_index"].at(bank, day)
    usable = bank.map(problems).eq("") & levels[[*SERIES]].notna().all(axis=1)
    if "special" in variables:
        usable &= variables["special"].at(bank, day) != 1
    return levels[usable], dict(sorted(problems.items()))


def _require_days(rows: pd.DataFrame, least: int) -> None:
    if (count := rows["day"].nunique()) < least:
        raise TooLittleData(
            f"{count} days end a long enough run of loans and quotes; discovery.min_days is {least}"
        )


def _bank(rows: pd.DataFrame, problem: str, settings: Discovery) -> dict[str, Any]:
    line: dict[str, Any] = {"days": len(rows), "problem": problem}
    if problem:
        return line
    try:
        _require_days(rows, settings.min_days)
        model = ErrorCorrection.fit(rows, settings.lags)
    except TooLittleData as error:
        return line | {"problem": str(error)}
    for series in SERIES:
        line[f"{series}_unit_root_p"] = unit_root_p_value(rows, series, settings.lags)
    line |= model.summary(rows["day"])
    line["cointegrated"] = line["trace"] > trace_critical_value()
    line["lambda_cds_t"], line["lambda_aor_t"] = model.speed_t_values
    return line | causality.bank_causality(rows, settings.lags)


def _rolling(rows: pd.DataFrame, length: int, settings: Discovery) -> pd.DataFrame:
    """The pooled model in windows, each dated by its last day. Half its days must be usable."""
    rows = rows.sort_values("day")
    lines: list[dict[str, float]] = []
    for end in range(length - 1, settings.window - 2, -_ROLLING_STEP)[::-1]:
        start, stop = rows["day"].searchsorted([end - settings.window, end], side="right")
        part = rows.iloc[start:stop]
        lines.append({"day": end, "rows": len(part)})
        with suppress(TooLittleData):  # the window's line stays empty
            _require_days(part, max(settings.window // 2, 2 * settings.lags + 10))
            lines[-1] |= ErrorCorrection.fit(part, settings.lags).summary(part["day"])
    return pd.DataFrame(lines)


def _dummies(
    market: Market, levels: pd.DataFrame, rows: pd.DataFrame, names: Sequence[str]
) -> dict[str, Floats]:
    """Each condition on the day before each row. Those that the tables cannot tell are left out."""
    bank, day = levels["bank"].to_numpy(), levels["day"].to_numpy()
    yesterday = pd.Index(cell(bank, day)).get_indexer(cell(rows["bank"], rows["day"] - 1))
    dummies = {}
    for name in names:
        if name == "stress":
            if (stress := market.stress()) is None:
                continue
            dummy = stress[day]
        elif name == "small":
            if "size" not in market.variables:
                continue
            dummy = _high(-market.variables["size"].at(bank, day), day)
        elif name in CONDITIONS:
            dummy = _high(levels[name].to_numpy(), day)
        else:
            variable = market.variables[name]
            values = variable.at(bank, day)
            if variable.values.dropna().isin([0, 1]).all():
                dummy = values
            elif variable.by_bank:
                dummy = _high(values, day)
            else:
                dummy = above(pd.Series(values), variable.values.median())
        dummies[name] = dummy[yesterday]
    return dummies


def _high(values: Floats, day: np.ndarray) -> Floats:
    """1 above the median of that day's banks."""
    series = pd.Series(values)
    return above(series, series.groupby(day).transform("median"))
