"""The short console: the result first, and within one screen."""

from datetime import date

import pytest

import ewnn
from ewnn.briefing.pages.performance import short_verdict
from ewnn.report.console import show
from tests.report.undrawn import undrawn  # noqa: F401
from tests.simulated import planted_frame

SHORT = "report.console=short"
DEMO = ("data=demo", "model=logit", "validation=sequential")
LABELS = {"driver": {"label": "Credit boom", "unit": "%", "sign": 1}, "weak": {"sign": 1}}
KEYS = {"event": "crisis", "horizon": 1, "window": 1, "model": "logit", "validation": "sequential"}


def one_screen(outcome):
    """The text as one line, once it has proved short."""
    *lines, path = outcome.out.splitlines()
    assert len(lines) < 35
    assert max(map(len, lines)) <= 100
    assert str(outcome.folder) in path
    return " ".join(outcome.out.split())


@pytest.fixture(scope="module")
def frame():
    """Its newest figures are last year's."""
    frame = planted_frame(entities=30)
    return frame.assign(period=frame["period"] + date.today().year - 2020)


@pytest.fixture(scope="module")
def run(frame):
    return ewnn.train(frame, define=LABELS, indicator="driver", **KEYS)


def test_current_data_lead_with_the_outlook_and_use_labels(run, capsys):
    show(run.page)
    out, top = " ".join(capsys.readouterr().out.split()), run.latest.iloc[0]
    assert out.startswith(f"As of {top['period']}, {run.latest['signal'].sum()} of 30 entities")
    order = [f"{top['entity']} is highest, at {top['probability']:.1%}.", "Main reason"]
    order += ["Credit boom: ", "Tested in real time", "Credit boom alone"]
    places = [out.index(text) for text in [*order, "By AUC the model"]]
    assert places == sorted(places)
    assert "signed sum" in out
    assert "driver" not in out


def test_a_recipe_leads_with_the_scores_and_keeps_its_caveats(cli, frame, tmp_path):
    frame.to_csv(tmp_path / "panel.csv", index=False)
    keys = ("data.path=panel.csv", "data.event=crisis", "model=logit", "validation=sequential")
    asked = ("report.scores_first=true", "report.caveats=[Chosen late.]")
    out = one_screen(cli("train", *keys, *asked, SHORT))
    assert out.startswith("The logit has an AUC of 0.")
    assert "Chosen late." in out


def test_old_data_lead_with_the_scores_and_every_warning_stays(cli):
    trained = cli("train", "data=demo", "model=logit", "validation=in_sample", SHORT)
    out = one_screen(trained)
    assert out.startswith("The logit has an AUC of 0.")
    predicted = one_screen(cli("predict", f"run={trained.folder}", SHORT))
    assert predicted.startswith("As of 2020, ")
    for warning in ("SIMULATED DATA", "OPTIMISTIC", "These figures are old"):
        assert warning in out
        assert warning in predicted
    assert one_screen(cli("compare", f"runs=[{trained.folder}]", SHORT)).startswith("Of 1 run, ")


@pytest.mark.parametrize(
    ("command", "keys", "opening"),
    [
        ("explain", (*DEMO, "explain.max_rows=10"), "The feature that adds most to the AUC"),
        ("tune", (*DEMO, "tune.trials=2"), "The logit has an AUC"),
        ("describe", ("data=demo_banks", "data.banks=50"), "Read 50 banks (quarterly, "),
    ],
)
def test_other_commands_put_their_result_first(cli, command, keys, opening):
    assert one_screen(cli(command, *keys, SHORT)).startswith(opening)


def lead(title, auc, low, high):
    spans = dict.fromkeys(["difference_interval", "within_period_difference_interval"], (low, high))
    return {"title": title, "auc": auc, "is_the_model": False, "ranks_alike": False, **spans}


BEATEN, LEVEL, AHEAD = (
    lead("A", 0.6, 0.1, 0.3),
    lead("B", 0.7, -0.1, 0.3),
    lead("C", 0.9, -0.2, -0.1),
)


@pytest.mark.parametrize(
    ("interval", "baselines", "words"),
    [
        ((0.7, 0.9), [BEATEN], "beats every baseline"),
        ((0.7, 0.9), [BEATEN, LEVEL], "clearly beats 1 of 2 baselines (best of the rest: B, 0.70)"),
        ((0.7, 0.9), [LEVEL], "beats no baseline by more than noise (best: B, 0.70)"),
        ((0.7, 0.9), [BEATEN, LEVEL, AHEAD], "clearly behind a baseline (C, 0.90)"),
        ((0.5, 0.9), [BEATEN], "no skill is shown"),
        (None, [BEATEN], "skill from luck"),
    ],
)
def test_the_verdict_names_the_least_favourable_comparison(interval, baselines, words):
    assert words in short_verdict(
        {"auc_interval": interval, "baselines": dict(enumerate(baselines))}
    )
