import numpy as np
import pytest

from ewnn.data.sources import demo_banks
from ewnn.errors import EwnnError


def test_the_seed_decides_the_panel():
    first, again, other = (demo_banks.load(simulation_seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.series["EQ"], again.series["EQ"])
    assert first.events.equals(again.events)
    assert not first.events.equals(other.events)
    assert first.source.simulated


def test_failed_banks_leave_rescued_ones_stay_and_others_merge():
    failed, rescued = (demo_banks.load(kinds=kind) for kind in demo_banks.KINDS)
    last = failed.last_reports
    assert (last[failed.events["entity"]] == failed.events["start"] - 1).all()
    assert (last[rescued.events["entity"]] >= rescued.events["start"]).all()
    assert 0 < len(rescued.events) < len(failed.events) < failed.exited.sum()
    assert len(set(failed.countries)) == 4


@pytest.mark.parametrize("settings", [{"banks": 3}, {"countries": 0}, {"kinds": "merger"}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(EwnnError, match=f"data.{next(iter(settings))}"):
        demo_banks.load(**settings)
