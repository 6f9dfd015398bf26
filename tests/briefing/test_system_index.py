from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ewnn.briefing.system import system_index
from ewnn.data.events.kinds import with_exits
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel
from ewnn.data.sample import build_sample
from ewnn.tables.periods import Frequency

SIZES = {"big": 70.0, "bought": 10.0, "fails": 10.0, "small": 10.0}


def index_of(lag=1, threshold=0.3):
    """`bought` and `fails` last report in period 7. Only `fails` grows risky, from report 3."""
    rows = pd.DataFrame(
        (name, t, size, 0.9 if name == "fails" and t >= 3 else 0.2 if name == "big" else 0.1)
        for name, size in SIZES.items()
        for t in range(8 if name in ("bought", "fails") else 12)
    )
    panel = Panel.from_rows(Frequency.QUARTERLY, rows[0], rows[1], {"p": rows[3]}, weight=rows[2])
    panel = with_exits(panel, pd.DataFrame({"entity": [2], "start": [8], "end": [8]}))
    panel = replace(panel, countries=np.array(["SWE", "FIN", "FIN", "SWE"], dtype=object))
    sample = build_sample(panel, FeatureSet.declared("p", lag=lag), horizon=2, window=1)
    return system_index(sample, np.arange(len(sample)), sample.values[:, 0], threshold)


def test_mean_median_and_weighted_mean_by_hand():
    table = index_of().table.set_index(["country", "period"])
    expected = {"entities": 4, "mean": 0.325, "median": 0.15, "weighted": 0.25, "threshold": 0.3}
    expected |= {"signalling": 0.25, "weight_signalling": 0.1, "events": 0}
    assert table.loc["all", 5].to_dict() == pytest.approx(expected)
    assert table.loc[("FIN", 5), "mean"] == pytest.approx(0.5)
    assert table.loc[("SWE", 5), "weighted"] == pytest.approx(0.1875)
    assert table.loc[(slice(None), 8), "events"].tolist() == [1, 1, 0]


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_late_reports_do_not_keep_a_bank_in_the_index_after_it_has_gone(lag):
    count = index_of(lag).table.query("country == 'all'").set_index("period")["entities"]
    assert count.loc[7:10].tolist() == [4, 3, 2, 2]
    assert count.loc[11 + lag] == 2


def test_the_first_signal_of_each_measure_and_country():
    signals = index_of().signals.set_index(["country", "measure"])
    assert signals.loc[("all", "mean"), ["first_signal", "last_signal"]].tolist() == [4, 7]
    assert signals["periods"]["all"].tolist() == [4, 0, 0]
    assert signals["periods"]["SWE"].sum() == 0
    assert not signals["from_the_start"].any()
    assert index_of(threshold=0.05).signals["from_the_start"].all()


def test_the_rank_a_year_before_the_event():
    columns = ["entity", "start", "period", "rank", "of"]
    assert index_of().ranks[columns].to_numpy().tolist() == [[2, 8, 4, 1, 4]]
    assert index_of(lag=2).ranks["rank"].tolist() == [2]
