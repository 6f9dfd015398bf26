"""Do larger banks borrow more cheaply? (Article IV, equation 1)"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError, check_choice, check_whole
from ewnn.interbank.market import Market, cell
from ewnn.interbank.regression import TooLittleData, check_names, regress, stacked

TERMS = ("log_amount", "log_lenders", "bpi", "lpi", "hhi", "activity", "cross_border", "stress")
GROUPS = ("borrower", "lender", "pair", "country")
ALONE, CONTROLLED = "size alone", "with controls"


@dataclass(frozen=True)
class Premium:
    """The `premium.*` settings."""

    controls: Sequence[str] = ("log_amount", "log_lenders", "bpi", "lpi")
    effects: Sequence[str] = ()  # beside the day's
    interactions: Sequence[str] = ()
    clusters: Sequence[str] = ("borrower",)
    event_days: int = 10

    def __post_init__(self) -> None:
        for key in ("controls", "effects", "interactions", "clusters"):
            check_names(f"premium.{key}", getattr(self, key))
        for name in self.effects:
            check_choice("premium.effects", name, (*GROUPS, "day"))
        for name in self.clusters:
            check_choice("premium.clusters", name, (*GROUPS, "day"))
        if "size" in (*self.controls, *self.interactions):
            raise EwnnError("size is in every model. Take it out of premium's lists.")
        if len(self.clusters) not in (1, 2):
            raise EwnnError("premium.clusters takes one or two names, such as [borrower,day].")
        check_whole("premium.event_days", self.event_days, 1, 130)

    @property
    def columns(self) -> dict[str, str]:
        """The user's columns that these settings name, each with its key."""
        keys = dict.fromkeys(self.interactions, "premium.interactions")
        keys |= dict.fromkeys(self.controls, "premium.controls")
        return {name: key for name, key in keys.items() if name not in TERMS}

    @property
    def main_model(self) -> str:
        return CONTROLLED if self.controls else ALONE

    @property
    def fixed_effects(self) -> list[str]:
        return list(dict.fromkeys(["day", *self.effects]))


@dataclass(frozen=True, eq=False)
class SizePremium:
    settings: Premium
    models: pd.DataFrame  # every coefficient; `problem` says why a model has none
    years: pd.DataFrame  # the coefficient of size in the model with controls


def loan_table(
    market: Market, pairs: pd.DataFrame, days: pd.DataFrame, settings: Premium
) -> pd.DataFrame:
    """The loans with their borrower's size and all else that the settings name."""
    loans, variables = market.loans.copy(), market.variables
    borrower, lender, day = (loans[name].to_numpy() for name in ("borrower", "lender", "day"))
    loans["pair"] = borrower * len(market.banks) + lender
    bank_day = np.searchsorted(cell(days["bank"], days["day"]), cell(borrower, day))
    keys = ["borrower", "day", "lender"]
    pair_day = loans.groupby(keys).ngroup().to_numpy()  # sorted, as `pairs` is
    named = ["size", *settings.controls, *settings.interactions]
    for name in dict.fromkeys([*named, *settings.effects, *settings.clusters]):
        if name in ("country", "cross_border") and "country" not in variables:
            raise EwnnError(f"{name} needs the banks' countries: set banks.country=COLUMN.")
        if name == "log_amount":
            loans[name] = np.log(loans["amount"])
        elif name == "log_lenders":
            loans[name] = np.log(days["lenders"].to_numpy()[bank_day])
        elif name in ("bpi", "lpi"):
            loans[name] = pairs[name].to_numpy()[pair_day]
        elif name in ("hhi", "activity"):
            loans[name] = days[name].to_numpy()[bank_day]
        elif name == "cross_border":
            country = variables["country"]
            loans[name] = np.sign(np.abs(country.at(borrower, day) - country.at(lender, day)))
        elif name == "stress":
            if (stress := market.stress()) is None:
                raise EwnnError("stress needs a CDS index: set market.cds_index or cds.path.")
            loans[name] = stress[day]
        elif name not in loans:
            loans[name] = variables[name].at(borrower, day)
    return loans


def size_premium(market: Market, loans: pd.DataFrame, settings: Premium) -> SizePremium:
    """The day's effect takes out the benchmark, so the rate serves as well as its spread."""

    def fitted(rows: pd.DataFrame, x: pd.DataFrame) -> pd.DataFrame:
        clusters, effects = rows[[*settings.clusters]], rows[settings.fixed_effects]
        try:
            return regress(rows["rate_bp"], x, clusters, effects).explained("size")
        except TooLittleData as error:
            return error.line("size")

    terms = ["size", *settings.controls]
    models = {ALONE: fitted(loans, loans[["size"]])}
    if settings.controls:
        models[CONTROLLED] = fitted(loans, loans[terms])
    for name in settings.interactions:
        x = loans[terms].assign(
            **{name: loans[name], f"size x {name}": loans["size"] * loans[name]}
        )
        models[f"size x {name}"] = fitted(loans, x)
    year = market.days.year.to_numpy()[loans["day"]]
    years = {str(label): fitted(rows, rows[terms])[:1] for label, rows in loans.groupby(year)}
    return SizePremium(settings, stacked(models, "model"), stacked(years, "year"))
