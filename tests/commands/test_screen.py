import json

import pandas as pd
import pytest

from tests.simulated import planted_frame

FILE = ("data.path=panel.csv", "data.event=crisis", "horizon=1")


@pytest.fixture(autouse=True)
def _panel(tmp_path):
    planted_frame().rename(columns={"weak": "=<b>weak"}).to_csv(tmp_path / "panel.csv", index=False)


def test_a_users_file_gives_tables_and_a_report(cli):
    outcome = cli("screen", *FILE, "screen.transforms=[level,diff_1y]", "screen.link=scobit")
    assert pd.read_csv(outcome.folder / "indicators.csv")["indicator"][0] == "driver"
    assert len(pd.read_csv(outcome.folder / "signals_now.csv").query("indicator == 'driver'")) == 8
    winner = json.loads((outcome.folder / "summary.json").read_text("utf-8"))["winner"]
    assert "driver" in winner["indicators"]
    assert winner["out_of_sample"]["auc"] > 0.8
    page = (outcome.folder / "report.html").read_text("utf-8")
    head, body = page.split("</head>")
    assert head.count("OPTIMISTIC") == 1  # the header of every printed page
    assert body.count("OPTIMISTIC") == 1 + body.count("<svg") == 4
    assert "<b>weak" not in page
    assert "&lt;b&gt;weak" in page
    assert "'=<b>weak" in pd.read_csv(outcome.folder / "indicators.csv")["indicator"].tolist()


def test_what_cannot_be_tested_is_said(cli, tmp_path):
    planted_frame(1, 120).to_csv(tmp_path / "panel.csv", index=False)
    outcome = cli("screen", *FILE, "screen.transforms=[level]", "screen.test_start=1900")
    assert "no real-time figures" in outcome.out
    assert "no out-of-sample figure" in outcome.out


def test_bunched_events_are_called_so(cli, tmp_path):
    frame = planted_frame()
    frame["crisis"] = 1 * ((frame["period"] == 2008) & (frame["driver"].shift() > -0.5))
    frame.to_csv(tmp_path / "panel.csv", index=False)
    outcome = cli("screen", *FILE, "screen.transforms=[level]")
    assert "too bunched in time" in outcome.out
    assert "cannot say" in (outcome.folder / "report.html").read_text("utf-8")
    tested = json.loads((outcome.folder / "summary.json").read_bytes())["winner"]["out_of_sample"]
    assert (tested["auc_interval"], tested["event_periods"]) == (None, 1)


def test_simulated_data_say_so(cli):
    outcome = cli("screen", "data=demo", "screen.transforms=[level]", "screen.max_size=0")
    assert "SIMULATED DATA" in outcome.out
    assert json.loads((outcome.folder / "summary.json").read_text("utf-8"))["simulated"]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("screen.transforms=[hp_gpa]", "Did you mean 'hp_gap'"),
        ("screen.transforms=[hp_gap_3y]", "takes no span"),
        ("screen.transforms=['growth(y, 2)']", "formula of x"),
        ("screen.indicators=[drivr]", "Did you mean 'driver'"),
        ("screen.indicators=[{series:driver}]", "{series:[...],transforms:[...]}"),
        ("screen.forced=driver", "must be a list"),
        ("screen.excluded=[nois]", "Did you mean 'noise'"),
        ("screen.candidates=500", "past the limit"),
        ("screen.cost_ratios=[0]", "screen.cost_ratios"),
        ("screen.crises=[ersb]", "Did you mean 'esrb'"),
        ("screen.split=2000Q1", "screen.split"),
        ("model=logit", "no effect"),
    ],
)
def test_bad_settings_are_refused(cli, argument, message):
    outcome = cli("screen", *FILE, argument, fails=True)
    assert message in outcome.error
    assert not outcome.folder.exists()


def test_the_short_console_gives_the_result_first_and_keeps_the_warnings(cli):
    keys = "screen.transforms=[level,diff_1y]", "screen.test_start=1900", "report.console=short"
    out = cli("screen", *FILE, *keys).out
    lines = out.splitlines()
    assert lines[0].startswith("Of 6 indicators, “driver” has warned best")
    assert len(lines) <= 35
    assert max(map(len, lines[:-1])) <= 100
    assert all(text in out for text in ("OPTIMISTIC", "Each fold's winner", "no real-time figures"))
