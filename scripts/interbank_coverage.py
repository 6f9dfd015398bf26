"""How often the 95% intervals of `ewnn interbank` hold the simulator's true values.

python -m scripts.interbank_coverage [MARKETS]

Reading the tables would take most of the time, so each market goes straight to the regressions.
A test holds the estimates equal to those of the whole study.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from ewnn.data.panel import Source
from ewnn.interbank import Simulation
from ewnn.interbank.error_correction import ErrorCorrection, lagged_rows
from ewnn.interbank.market import Event, Market, Variable, cell
from ewnn.interbank.premium import by_kind, window_around
from ewnn.interbank.regression import regress
from ewnn.interbank.simulation import Draw

PLANTED = Simulation(days=240, lenders=1.5, stress_lead=0.15, event_effect=1, treated_effect=2.5)
MARKETS = 1000
_ENDS = ("estimate", "low", "high")


def without_effects(simulation: Simulation) -> Simulation:
    """The overnight rate only follows the CDS spread, and size never matters."""
    zeros = dict.fromkeys(
        ("lead", "stress_lead", "size_premium", "event_effect", "treated_effect"), 0
    )
    return replace(simulation, cds_share=1, **zeros)


def headline(draw: Draw, premium: bool = True) -> pd.DataFrame:
    """The main estimates and their intervals, with the amount as the premium's only control."""
    lines = _discovery(draw) | (_premium(draw) if premium else {})
    return pd.DataFrame([[line[end] for end in _ENDS] for line in lines.values()], [*lines], _ENDS)


def _discovery(draw: Draw) -> dict[str, dict[str, float]]:
    usable = np.zeros(draw.aor.shape, dtype=bool)
    usable[draw.loans["borrower"], draw.loans["date"]] = True
    bank, day = np.nonzero(usable & ~draw.special)
    levels = {"bank": bank, "day": day, "cds": draw.cds[bank, day], "aor": draw.aor[bank, day]}
    rows = lagged_rows(pd.DataFrame(levels), 1)
    model = ErrorCorrection.fit(rows, 1)
    x = model.terms(1).rename(columns={"d_aor_1": "lead"})
    stress = (draw.cds_index > np.median(draw.cds_index))[rows["day"] - 1]
    stressed = x.drop(columns="gap").assign(stress=stress, stress_lead=stress * x["lead"])
    lines = {
        term: regress(rows["d_cds"], terms, rows[["day"]]).total([term])
        for term, terms in (("lead", x), ("stress_lead", stressed))
    }
    pooled = model.summary(rows["day"])
    for share in ("gonzalo_granger", "hasbrouck"):
        values = (pooled[share + end] for end in ("", "_low", "_high"))
        lines[share] = dict(zip(_ENDS, values, strict=True))
    return lines


def _premium(draw: Draw) -> dict[str, dict[str, float]]:
    years = (draw.days.year - draw.days.year[0]).to_numpy()
    size = Variable(pd.Series(draw.size.ravel(), cell(*np.indices(draw.size.shape)).ravel()), years)
    day, borrower = draw.loans["date"].to_numpy(), draw.loans["borrower"].to_numpy()
    loans = pd.DataFrame({"day": day, "borrower": borrower, "rate_bp": 100 * draw.loans["rate"]})
    x = pd.DataFrame(
        {"size": draw.size[borrower, years[day]], "log_amount": np.log(draw.loans["amount"])}
    )
    fit = regress(loans["rate_bp"], x, loans[["borrower"]], loans[["day"]])
    events = tuple(
        Event(kind, draw.days[start], np.flatnonzero(draw.country == country) if country else None)
        for start, kind, country in draw.events.itertuples(index=False)
    )
    banks, source = pd.RangeIndex(len(draw.size)), Source("interbank", "Simulated")
    market = Market(draw.days, banks, loans, {"size": size}, events, source, {})
    kinds = by_kind([window_around(event, market, loans, 10) for event in events], ["borrower"])
    changes = kinds[kinds["effect"]].set_index("term").to_dict("index")
    return {"size_premium": fit.total(["size"])} | changes


def recovered(simulation: Simulation, markets: int, premium: bool = True) -> pd.DataFrame:
    """For each main estimate: the truth, the mean estimate, and shares of the intervals.

    The premium's errors hardly depend on what is planted, so a second run may leave it out.
    """
    lines = pd.concat(headline(simulation.draw(seed), premium) for seed in range(markets))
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
