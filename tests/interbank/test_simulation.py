"""The estimates against the simulator's true values, over seeds 0 to 7 and not a chosen one."""

from dataclasses import replace

import pandas as pd
import pytest

from ewnn.interbank import Discovery, Premium, Simulation, Tables, analyse
from scripts.interbank_coverage import PLANTED, headline, recovered, without_effects

MARKETS = 8
MOST = 6 / MARKETS  # true 95% intervals fall short of it once in 170 times


def test_the_coverage_script_estimates_what_the_study_does():
    small = replace(PLANTED, banks=20, days=280)
    quick = Discovery(min_days=200, window=999, conditions=["stress"])
    study = analyse(small.tables(0), None, quick, Premium(["log_amount"]))
    found, expected = headline(small.tables(0)), study.headline().set_index("quantity")
    pd.testing.assert_frame_equal(found, expected, check_names=False)


def test_planted_values_lie_within_their_intervals():
    found = recovered(PLANTED, MARKETS)
    assert found.index.tolist() == list(PLANTED.planted)
    assert (found["covered"] >= MOST).all(), found
    assert (found["not_zero"] >= MOST).all(), found
    assert found["estimate"].tolist() == pytest.approx(found["planted"].tolist(), rel=0.2)


def test_nothing_is_found_where_nothing_is_planted():
    found = recovered(without_effects(PLANTED), MARKETS)
    assert found.index.tolist() == list(PLANTED.planted)
    shares = ["gonzalo_granger", "hasbrouck"]
    assert (found["planted"].drop(shares) == 0).all()
    assert (found["covered"] >= MOST).all(), found
    assert (found.loc[shares, "estimate"] > 0.93).all()  # all of it is the CDS market's


@pytest.mark.parametrize("lead", [0, 0.1])
def test_granger_causality_runs_only_the_planted_way(lead):
    simulation = replace(without_effects(PLANTED), banks=12, adjustment=0, lead=lead)
    rejected, covered = [], []
    for seed in range(MARKETS):
        given = simulation.tables(seed)
        settings = Discovery(min_days=200, window=999, conditions=[], response_days=1)
        result = analyse(Tables(given.loans, given.market, given.cds), None, settings).discovery
        rejected.append(result.granger.set_index("cause")["p_value"] < 0.05)
        line = result.var.set_index(["equation", "term"]).loc[("d_cds", "d_aor_1")]
        covered.append(line["low"] < lead < line["high"])
    assert sum(covered) >= MOST * MARKETS
    share = pd.DataFrame(rejected).mean()
    assert share["cds"] <= 1 - MOST
    assert share["aor"] == 1 if lead else share["aor"] <= 1 - MOST


def test_the_seed_decides_the_market():
    first, again, other = (Simulation(banks=8, days=100).tables(seed) for seed in (1, 1, 2))
    assert first.loans.path.equals(again.loans.path)
    assert not first.loans.path.equals(other.loans.path)
