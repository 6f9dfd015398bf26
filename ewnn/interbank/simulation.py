"""A simulated overnight market in which the right answers are known.

A bank's mean rate over the benchmark is a part priced on its size and capital, plus a wandering
part. That part and its CDS spread follow the error-correction model of Article III.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from ewnn.errors import check_whole
from ewnn.interbank.error_correction import shares
from ewnn.interbank.market import Floats
from ewnn.interbank.settings import BankTable, CdsTable, EventTable, LoanTable, MarketTable, Tables
from ewnn.settings import Number, Settings, Whole

SLOPE = 8.0  # basis points of CDS spread for one of the overnight rate, in the long run
TIER1_EFFECT = -0.3  # basis points for a percentage point of capital

_COVARIANCE = np.array([[4.0, 1.2], [1.2, 9.0]])  # of the daily shocks to CDS and rate
_COMMON = 0.2  # the share of it that all banks have in common
_COUNTRIES = ("North", "East", "South", "West")
_BAIL_INS = 6


@dataclass(frozen=True)
class Simulation(Settings):
    """A simulated market. `ewnn interbank --help` explains each of these `simulation.*` settings.

    >>> Simulation(banks=8, days=100).tables(seed=0).loans.path.columns.tolist()
    ['date', 'lender', 'borrower', 'amount', 'rate']
    """

    banks: Annotated[int, Whole(8, 3000)] = 80
    days: Annotated[int, Whole(100, 5000)] = 780
    lenders: Annotated[float, Number(1, 20, closed=True)] = 2.5
    lead: Annotated[float, Number(-0.3, 0.3, closed=True)] = 0.05
    stress_lead: Annotated[float, Number(-0.3, 0.3, closed=True)] = 0.08
    adjustment: Annotated[float, Number(0, 0.5, closed=True)] = 0.25
    cds_share: Annotated[float, Number(0, 1, closed=True)] = 0.7
    size_premium: Annotated[float, Number(-20, 20, closed=True)] = -2.5
    event_effect: Annotated[float, Number(-20, 20, closed=True)] = 0.5
    treated_effect: Annotated[float, Number(-20, 20, closed=True)] = 0.0
    section = "simulation"

    @property
    def speeds(self) -> Floats:
        """The lambdas that close `adjustment` of the gap a day and give `cds_share`."""
        share = self.cds_share
        return self.adjustment * np.array([share - 1, share]) / (1 - share + SLOPE * share)

    @property
    def planted(self) -> dict[str, float]:
        """The true values of the quantities in Study.headline."""
        true_shares = shares(self.speeds, _COVARIANCE) if self.adjustment else [np.nan] * 2
        return {
            "lead": self.lead + self.stress_lead / 2,  # half of the days are stressed
            "stress_lead": self.stress_lead,
            "gonzalo_granger": true_shares[0],
            "hasbrouck": true_shares[1],
            "size_premium": self.size_premium,
            "bail-in: after x size": self.event_effect,
            "law: after x treated x size": self.treated_effect,
        }

    def tables(self, seed: int = 0) -> Tables:
        """Draw a market, as the input of `analyse`. Each table's `path` is a DataFrame."""
        check_whole("seed", seed, 0, 2**32 - 1)
        rng = np.random.default_rng(seed)
        days = pd.DatetimeIndex(np.busday_offset(np.datetime64("2010-01-04"), np.arange(self.days)))
        country = np.resize(_COUNTRIES, self.banks)
        in_force = days.year - days.year[0]  # a report serves the year after its own
        shape = (self.banks, in_force[-1] + 1)
        size = rng.normal(10, 1.5, (self.banks, 1)) + rng.normal(0, 0.03, shape).cumsum(axis=1)
        tier1 = rng.normal(12, 3, (self.banks, 1)) + rng.normal(0, 0.3, shape).cumsum(axis=1)

        events, premium = self._events(country)
        priced = premium * (size[:, in_force] - 10) + TIER1_EFFECT * (tier1[:, in_force] - 12)
        index = np.round(130 + 45 * _cycle(rng, self.days), 2)
        benchmark = np.round(100 + 30 * _cycle(rng, self.days), 1)
        cds, aor = self._wander(rng, stress=index > np.median(index))
        cds, aor = 250 + SLOPE * priced + cds, priced + aor
        loans = self._loans(rng, benchmark + aor, size[:, 0])
        # Events and new reports move both series at once, which is no part of their model.
        special = np.diff(priced, prepend=priced[:, :1]).any(axis=0)

        dates = days.strftime("%Y-%m-%d").to_numpy()
        names = np.array([f"B{number + 1:03}" for number in range(self.banks)], dtype=object)
        for column, labels in (("date", dates), ("lender", names), ("borrower", names)):
            loans[column] = labels[loans[column]]
        market = pd.DataFrame({"date": dates, "benchmark": np.round(benchmark / 100, 3)})
        quotes = pd.DataFrame({"date": np.tile(dates, self.banks), "bank": names.repeat(self.days)})
        bank, report = np.indices(shape).reshape(2, -1)
        banks = pd.DataFrame({"bank": names[bank], "period": days.year[0] - 1 + report})
        banks = banks.assign(assets=np.exp(size).round(1).ravel(), tier1=tier1.round(2).ravel())
        return Tables(
            LoanTable(loans),
            MarketTable(market.assign(cds_index=index, special=special.astype(int))),
            CdsTable(quotes.assign(spread=(index + cds).round(2).ravel())),
            BankTable(banks.assign(country=country[bank])),
            EventTable(events.assign(date=dates[events["date"]])),
            simulated=True,
        )

    def _events(self, country: np.ndarray) -> tuple[pd.DataFrame, Floats]:
        """Bail-ins that concern all banks and a law for each country, with the premium's path."""
        lines, premium = [], np.zeros((self.banks, self.days))
        for number in range(_BAIL_INS):
            start = self.days * (2 * number + 1) // (2 * _BAIL_INS)
            premium[:, start:] += self.event_effect
            lines.append((start, "bail-in", ""))
        for number, name in enumerate(_COUNTRIES):
            start = self.days * (number + 1) // _BAIL_INS
            premium[country == name, start:] += self.treated_effect
            lines.append((start, "law", name))
        events = pd.DataFrame(sorted(lines), columns=["date", "kind", "country"])
        return events, premium - premium.mean() + self.size_premium

    def _wander(self, rng: np.random.Generator, stress: np.ndarray) -> Floats:
        """The CDS spread and the rate: 2 x banks x days."""
        root = np.linalg.cholesky(_COVARIANCE).T
        own, common = (rng.normal(size=(self.days, count, 2)) @ root for count in (self.banks, 1))
        changes = np.sqrt(1 - _COMMON) * own + np.sqrt(_COMMON) * common
        level = changes[0].copy()
        for day in range(1, self.days):
            lead = self.lead + self.stress_lead * stress[day - 1]
            changes[day] += np.outer(level @ [1, -SLOPE], self.speeds)
            changes[day] += np.outer(changes[day - 1, :, 1], [lead, -0.3])
            level += changes[day]
        return changes.cumsum(axis=0).T

    def _loans(self, rng: np.random.Generator, mean_rate: Floats, size: Floats) -> pd.DataFrame:
        """Larger banks borrow more often, from more lenders. The smallest hardly ever does."""
        rank = (size.argsort().argsort() + 0.5) / self.banks
        chance = np.where(rank == rank.min(), 0.1, 0.75 + 0.24 * rank)
        day, bank = np.nonzero(rng.random((self.days, self.banks)) < chance)
        count = 1 + rng.poisson((self.lenders - 1) * (0.5 + rank[bank]))
        row = np.arange(len(bank)).repeat(count)
        # Each goes down its own list of lenders, skipping some, and asks none twice in a day.
        place = pd.Series(rng.geometric(0.4, len(row))).groupby(row).cumsum().to_numpy()
        row, place = row[place < self.banks], place[place < self.banks]
        day, bank = day[row], bank[row]
        place += rng.integers(self.banks, size=self.banks)[bank]
        noise = pd.Series(rng.normal(0, 3, len(row)))
        noise -= noise.groupby(row).transform("mean")  # so that the day's mean is the model's
        return pd.DataFrame(
            {
                "date": day,
                "lender": (bank + 1 + place % (self.banks - 1)) % self.banks,
                "borrower": bank,
                "amount": np.ceil(rng.lognormal(size[bank] / 3, 0.8)),
                "rate": np.round((mean_rate[bank, day] + noise) / 100, 4),
            }
        )


def _cycle(rng: np.random.Generator, days: int) -> Floats:
    """A slow swing with some roughness, between about -1 and 1."""
    phase = rng.uniform(0, 2 * np.pi) + rng.normal(0.02, 0.03, days).cumsum()
    return np.sin(phase)
