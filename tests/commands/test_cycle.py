import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

INPUTS = ("data.path=cycle.csv", "cycle.inputs=[lending,spread]", "data.define.spread={sign:-1}")


@pytest.fixture
def frame(tmp_path):
    """2000 to 2019. A ends in its second boom and B in a bust; C only declines."""
    t = np.arange(80)
    wave = np.cos((t - 79) * np.pi / 20) * (1 + t / 80)
    parts = [
        pd.DataFrame(
            {"entity": entity, "period": [f"{2000 + at // 4}Q{at % 4 + 1}" for at in t]}
            | {"Credit to GDP": 80 + 15 * x, "lending": x, "spread": 3 - x + 0.1 * np.sin(t)}
        )
        for entity, x in (("A", wave), ("B", -wave), ("C", -t / 40))
    ]
    frame = pd.concat(parts, ignore_index=True)
    frame.to_csv(tmp_path / "cycle.csv", index=False)
    return frame


def table(outcome, name):
    return pd.read_csv(outcome.folder / f"{name}.csv", index_col="entity")


@pytest.mark.usefixtures("frame")
def test_a_boom_asks_for_the_buffer_and_a_bust_does_not(cli):
    outcome = cli("cycle", *INPUTS, "cycle.weights=[3,1]")
    now, history = table(outcome, "buffer_now"), table(outcome, "cycle_index")
    assert now.loc["A", "guide"] == 2.5
    assert now.loc["A", "rate"] >= 2
    assert now.loc["B", ["guide", "rate"]].tolist() == [0, 0]
    bounds = table(outcome, "buffer_table").pivot(columns="rate", values="index_from")
    assert_allclose(bounds.loc["C"], bounds.loc[["A", "B"]].median())
    assert now.loc["C", "calibrated_on"] == "others' median"
    assert_allclose(history.filter(like="contribution_").sum(axis=1), history["index"])
    last = history.loc["A"].iloc[-1]
    assert last["contribution_lending"] / last["contribution_spread"] == pytest.approx(3, rel=0.1)
    bands = table(outcome, "buffer_table").loc["A"].set_index("rate").loc[now.loc["A", "rate"]]
    assert bands["index_from"] <= now.loc["A", "index"] < bands["index_to"]
    assert table(outcome, "signals_now").groupby("entity")["signal"].sum().tolist() == [3, 0, 0]
    assert "The cycle in 2019Q4" in (outcome.folder / "report.html").read_text("utf-8")
    assert "OPTIMISTIC" not in outcome.out


def test_later_rows_change_no_earlier_figure(cli, frame, tmp_path):
    whole = cli("cycle", *INPUTS, "cycle.show=[A]")
    frame[frame["period"] < "2015"].to_csv(tmp_path / "cycle.csv", index=False)
    part = cli("cycle", *INPUTS, "cycle.show=[A]")
    for name in ("cycle_index", "basel_gap"):
        assert_frame_equal(table(part, name), table(whole, name).query("period < '2015'"))


def test_doubtful_set_ups_are_flagged(cli, frame, tmp_path):
    fraction = frame.query("entity == 'C'").assign(share=frame["Credit to GDP"] / 100)
    fraction.to_csv(tmp_path / "cycle.csv", index=False)
    refusal = cli("cycle", *INPUTS, "cycle.ratio=share", fails=True).error
    assert "'cycle.ratio=100 * share'" in refusal
    outcome = cli("cycle", *INPUTS, "cycle.ratio=100 * share", "cycle.real_time=false")
    assert "OPTIMISTIC" in outcome.out
    assert "no boom to calibrate on" in outcome.out


@pytest.mark.usefixtures("frame")
def test_a_given_build_up_phase_is_used(cli):
    outcome = cli("cycle", *INPUTS, "cycle.build_up={A:[2005,2009]}", "cycle.show=[A]")
    assert table(outcome, "buffer_now").loc["A", "calibrated_on"] == "2005Q1 to 2009Q4"


@pytest.mark.usefixtures("frame")
@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("cycle.weights=[1,2,3]", "3 numbers for 2 inputs"),
        ("cycle.weights=[1,-1]", "cycle.weights"),
        ("cycle.decay=1", "cycle.decay"),
        ("cycle.show=[D]", "there is no D"),
        ("cycle.ratio=credit", "'credit'"),
        ("cycle.build_up=2005", "Write cycle.build_up="),
        ("cycle.build_up=[1990,2005]", "between 2000Q1 and 2019Q4"),
        ("cycle.build_up={A:[2010,2013]}", "does not rise"),
        ("horizon=4", "no effect"),
    ],
)
def test_bad_settings_are_refused(cli, argument, message):
    assert message in cli("cycle", *INPUTS, argument, fails=True).error


def test_the_short_console_counts_the_buffers_and_lists_ten(cli, frame, tmp_path):
    copies = [frame.assign(entity=frame["entity"] + str(number)) for number in range(12)]
    pd.concat(copies).to_csv(tmp_path / "cycle.csv", index=False)
    lines = cli("cycle", *INPUTS, "cycle.show=[C7]", "report.console=short").out.splitlines()
    assert lines[0].startswith("On data to 2019Q4, the cycle index suggests a buffer for 12 of 36")
    listed = [line.split()[0] for line in lines if line[:1] in "ABC" and line[1:2].isdigit()]
    assert (listed[0], len(listed)) == ("C7", 10)
    assert len(lines) <= 35
