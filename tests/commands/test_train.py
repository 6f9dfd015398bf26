import json
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
import yaml

from ewnn.commands.cli import COMMANDS, main
from ewnn.environment import CONF_DIR
from ewnn.evaluation import Scoring
from scripts.tables import job_of
from tests.report.undrawn import undrawn  # noqa: F401

DEMO = ("data=demo", "model=logit")
OPTIONS = [
    f"{path.parent.name}={path.stem}"
    for group in ("data", "model", "validation", "experiment", "launcher")
    for path in sorted((CONF_DIR / group).glob("*.yaml"))
]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_builds_and_may_be_combined_with_any_model(option):
    extra = [] if option.startswith("model") else ["model=boosting"]
    job = job_of(option, *extra)
    assert job.model().name == (option.removeprefix("model=") if not extra else "boosting")
    assert job.section("validation").name
    assert job.section("evaluation", Scoring).sarlin.weight > 0
    assert job.label_rules().post_event >= 0


def test_the_run_folder(cli):
    outcome = cli("train", *DEMO, "seed=4", "report.figures=[svg,pdf,png]")
    folder = outcome.folder
    rows = pd.read_csv(folder / "predictions.csv")
    metrics = json.loads((folder / "metrics.json").read_text())
    provenance = json.loads((folder / "provenance.json").read_text())
    assert " ".join(rows) == "entity period fold label probability threshold signal"
    assert (metrics["n"], metrics["positives"]) == (rows["label"].count(), rows["label"].sum())
    assert (rows["signal"] == (rows["probability"] >= rows["threshold"])).all()
    assert {"auc_se", "average_precision", "brier", "fit_seconds", "optimistic"} <= metrics.keys()
    assert {"mu", "absolute", "relative"} <= metrics["usefulness"].keys()
    assert list(metrics["baselines"]) == ["logit", "calendar", "credit_growth", "signed_sum"]
    assert metrics["simulated"] is True
    assert provenance["seed"] == yaml.safe_load((folder / "config.yaml").read_text())["seed"] == 4
    assert "numpy" in provenance["packages"]
    assert "SIMULATED DATA" in (folder / "figures" / "roc.svg").read_text()
    assert (folder / "figures" / "roc.pdf").read_bytes().startswith(b"%PDF")
    for text in ("SIMULATED DATA", metrics["verdict"], "SIM17", str(folder)):
        assert text in outcome.out


@pytest.mark.parametrize(
    ("horizon", "words", "lead"),
    [("3", "in the 3rd year ahead, given none before", False), ("[1,3]", "within 3 years", True)],
)
def test_the_horizon_is_worded_exactly_and_the_outlook_is_dated(cli, horizon, words, lead):
    outcome = cli("train", *DEMO, f"horizon={horizon}")
    newest = pd.read_csv(outcome.folder / "latest.csv")["period"].max()
    for text in (outcome.out, (outcome.folder / "report.html").read_text("utf-8")):
        assert words in text
        assert ("on average first" in text) == lead
        assert f"As of {newest}" in text
        assert "data=world" in text


def test_an_optimistic_run_says_so_wherever_it_appears(cli):
    outcome = cli("train", *DEMO, "validation=in_sample")
    assert json.loads((outcome.folder / "metrics.json").read_text())["optimistic"] is True
    assert "OPTIMISTIC" in outcome.out
    assert "OPTIMISTIC" in (outcome.folder / "report.html").read_text()
    assert "OPTIMISTIC" in cli("predict", f"run={outcome.folder}").out
    assert "optimistic" in cli("compare", f"runs=[{outcome.folder}]").out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("horizn=3", "Did you mean 'horizon'"),
        ("+horizn=3", "Did you mean 'horizon'"),
        ("model.unit=3", "There is no key model.unit"),
        ("+model.unit=3", "There is no key model.unit"),
        ("+sample.stat=3", "Did you mean 'start'"),
        ("model=lstn", "Did you mean 'lstm'"),
        ("model=null", "model=null is not known"),
        ("data.indicator=[a]", "must name one feature"),
        ("data.blank=3", "needs start, end"),
        ("data.path=mine.csv", "needs data=file"),
        ("horizon=0", "horizon must be a whole number from 1"),
        ("horizon=1,2", "Add -m for a sweep"),
        ("horizon=[1,", "cannot be read"),
        ("window=100", "Shorten window"),
        ("seed=x", "seed must be a whole number"),
        ("model.lags=6", "Set window=6"),
        ("data.features=[credit_grwth]", "Did you mean 'credit_growth'"),
        ("evaluation.mu=1", "evaluation.mu must be a number above 0 and below 1"),
        ("evaluation.weighted=true", "data.weight"),
        ("report.figures=[gif]", "report.figures=gif is not known"),
        ("trainer.acelerator=gpu", "Did you mean 'accelerator'"),
        ("sample.start=2019", "No row has an event"),
        ("validation=sequential validation.test_start=1958", "has no event to learn from"),
        ("data=file data.path=absent.csv", "absent.csv"),
    ],
)
def test_bad_input_gets_one_short_message_and_leaves_no_folder(cli, keys, message):
    outcome = cli("train", *DEMO, *keys.split(), fails=True)
    assert message in outcome.error
    assert outcome.error.startswith("Error: ")
    assert len(outcome.error) < 400
    assert not outcome.folder.exists()


def test_a_logit_run_does_not_import_torch(tmp_path):
    command = [sys.executable, "-X", "importtime", CONF_DIR.parent / "train.py", *DEMO]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not {"torch", "pytorch_lightning", "optuna", "shap", "numba"} & imported


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, capsys):
    main(["--help"])
    assert f"  {command} " in capsys.readouterr().out
    with suppress(SystemExit):
        main([command, "--help"])
    usage = capsys.readouterr().out
    assert f"Usage: ewnn {command} " in usage
    assert ("horizon: 3" in usage) == (command == "train")
