"""How often the 95% intervals of `ewnn interbank` hold the simulator's true values.

python -m scripts.interbank_coverage [MARKETS]

Each market goes only through the regressions behind the main estimates. A test holds those equal
to the whole study's.
"""

import argparse
from dataclasses import replace

import pandas as pd

from ewnn.interbank import Premium, Simulation, Tables
from ewnn.interbank.discovery import bank_series, conditional_lead
from ewnn.interbank.error_correction import ErrorCorrection, lagged_rows
from ewnn.interbank.market import Market, bank_days, pair_days
from ewnn.interbank.premium import by_kind, loan_table, window_around
from ewnn.interbank.reading import read_market
from ewnn.interbank.regression import regress

PLANTED = Simulation(days=240, lenders=1.5, stress_lead=0.15, event_effect=1, treated_effect=2.5)
MARKETS = 1000
_ENDS = ("estimate", "low", "high")


def without_effects(simulation: Simulation) -> Simulation:
    """The overnight rate only follows the CDS spread, and size never matters."""
    zeros = dict.fromkeys(
        ("lead", "stress_lead", "size_premium", "event_effect", "treated_effect"), 0
    )
    return replace(simulation, cds_share=1, **zeros)


def headline(tables: Tables, premium: bool = True) -> pd.DataFrame:
    """The main estimates and their intervals, with the amount as the premium's only control."""
    market = read_market(tables)
    pairs = pair_days(market, 1)
    days = bank_days(market, pairs, 1)
    lines = _discovery(market, days)
    if premium:
        lines |= _premium(market, loan_table(market, pairs, days, Premium([])))
    return pd.DataFrame([[line[end] for end in _ENDS] for line in lines.values()], [*lines], _ENDS)


def _discovery(market: Market, days: pd.DataFrame) -> dict[str, dict[str, float]]:
    rows = lagged_rows(bank_series(market, days)[0], 1)
    model = ErrorCorrection.fit(rows, 1)
    stressed = conditional_lead(rows, 1, {"stress": market.variables["stress"][rows["day"] - 1]})
    lines = {
        "lead": regress(rows["d_cds"], model.terms(1), rows[["day"]]).total(["d_aor_1"]),
        "stress_lead": stressed.set_index("term").loc["d_aor_1 x stress"].to_dict(),
    }
    pooled = model.summary(rows["day"])
    for share in ("gonzalo_granger", "hasbrouck"):
        values = (pooled[share + end] for end in ("", "_low", "_high"))
        lines[share] = dict(zip(_ENDS, values, strict=True))
    return lines


def _premium(market: Market, loans: pd.DataFrame) -> dict[str, dict[str, float]]:
    x = loans[["size", "log_amount"]]
    fit = regress(loans["rate_bp"], x, loans[["borrower"]], loans[["day"]])
    windows = [window_around(event, market, loans, 10) for event in market.events]
    kinds = by_kind(windows, ["borrower"])
    changes = kinds[kinds["effect"]].set_index("term").to_dict("index")
    return {"size_premium": fit.total(["size"])} | changes


def recovered(simulation: Simulation, markets: int, premium: bool = True) -> pd.DataFrame:
    """For each main estimate: the truth, the mean estimate, and shares of the intervals.

    The premium's errors hardly depend on what is planted, so a second run may leave it out.
    """
    lines = pd.concat(headline(simulation.tables(seed), premium) for seed in range(markets))
    lines["planted"] = lines.index.map(simulation.planted)
    lines["covered"] = lines["planted"].between(lines["low"], lines["high"])
    lines["not_zero"] = (lines["low"] > 0) | (lines["high"] < 0)
    columns = ["planted", "estimate", "covered", "not_zero"]
    return lines.groupby(level=0, sort=False)[columns].mean()


def main() -> None:
    """Print both tables, for as many markets as the command line asks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", type=int, nargs="?", default=MARKETS, help="seeds, from 0")
    markets = parser.parse_args().markets
    for title, simulation in (("Planted", PLANTED), ("Nothing planted", without_effects(PLANTED))):
        print(f"\n{title}\n{recovered(simulation, markets).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
