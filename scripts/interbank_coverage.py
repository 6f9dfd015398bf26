"""How often the 95% intervals of `ewnn interbank` hold the simulator's true values.

python -m scripts.interbank_coverage [MARKETS]
"""

import argparse
from dataclasses import replace

import pandas as pd

from ewnn.interbank import Discovery, Premium, Simulation, analyse

PLANTED = Simulation(days=240, lenders=1.5, stress_lead=0.15, event_effect=1, treated_effect=2.5)


def recovered(simulation: Simulation, markets: int) -> pd.DataFrame:
    """For each main estimate: the truth, the mean estimate, and shares of the intervals."""
    # Spare the rolling model, most single banks and the other conditions: none enters these.
    discovery = Discovery(1, simulation.days * 4 // 5, simulation.days + 1, ["stress"])
    studies = (
        analyse(simulation.tables(seed), None, discovery, Premium()) for seed in range(markets)
    )
    lines = pd.concat(study.headline() for study in studies)
    lines["planted"] = lines["quantity"].map(simulation.planted)
    lines["covered"] = lines["planted"].between(lines["low"], lines["high"])
    lines["not_zero"] = (lines["low"] > 0) | (lines["high"] < 0)
    columns = ["planted", "estimate", "covered", "not_zero"]
    return lines.groupby("quantity", sort=False)[columns].mean()


def without_effects(simulation: Simulation) -> Simulation:
    """The overnight rate only follows the CDS spread, and size never matters."""
    zeros = dict.fromkeys(
        ("lead", "stress_lead", "size_premium", "event_effect", "treated_effect"), 0
    )
    return replace(simulation, cds_share=1, **zeros)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", type=int, nargs="?", default=100, help="seeds, from 0")
    markets = parser.parse_args().markets
    for title, simulation in (("Planted", PLANTED), ("Nothing planted", without_effects(PLANTED))):
        print(f"\n{title}\n{recovered(simulation, markets).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
