"""Python reaches all that the commands reach, and gives the same results."""

import sys
from html import unescape

import hydra
import numpy as np
import pandas as pd
import pytest
from hydra.core.global_hydra import GlobalHydra
from matplotlib.figure import Figure

import ewnn
from ewnn.runs import outlook
from tests.simulated import planted_frame

QUICK = {"model": "logit", "validation": "sequential"}
SIGNS = {"driver": {"sign": 1}, "weak": {"sign": 1}}
HAZARDS = {"event": "crisis", "horizon": (1, 3), "window": 2, "define": SIGNS}


@pytest.mark.parametrize(
    ("command", "typed", "arguments"),
    [
        ("train", "model=logit validation=sequential", QUICK),
        ("describe", "sample.start=1980", {"sample": {"start": 1980}}),
        ("tune", "model=logit validation=sequential tune.trials=2", QUICK | {"trials": 2}),
        ("screen", "screen.transforms=[level]", {"transforms": ["level"]}),
        ("cycle", "cycle.decay=0.9", {"decay": 0.9}),
    ],
)
@pytest.mark.usefixtures("no_pictures")
def test_a_call_writes_what_its_command_writes(cli, tmp_path, command, typed, arguments):
    written = cli(command, "data=demo", "data.countries=8", *typed.split()).folder
    result = getattr(ewnn, command)(dataset="demo", countries=8, **arguments)
    ewnn.save(result, tmp_path / "saved")
    files = sorted(path.name for path in written.glob("*.csv"))
    assert files
    assert "SIMULATED DATA" in repr(result)
    for name in files:
        assert (tmp_path / "saved" / name).read_bytes() == (written / name).read_bytes(), name


def test_arguments_override_a_recipe_s():
    run = ewnn.train(experiment="tolo2020_sequential", dataset="demo", model="logit", horizon=2)
    assert (run.metrics["data"], run.metrics["horizon"]) == ("demo", [2, 2])
    assert run.metrics["validation"] == "sequential"
    assert run.metrics["settings"]["sample"]["unresolved"] == "tranquil"


def test_it_works_inside_a_user_s_hydra_app(tmp_path, monkeypatch):
    (tmp_path / "study.yaml").write_text(
        "depth: 2\nmodel: {_target_: sklearn.tree.DecisionTreeClassifier, max_depth: '${depth}'}\n"
        "validation: {name: sequential, test_start: 1995}\nhorizon: [1, 2]\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["study.py", "depth=3", "hydra/job_logging=none"])
    runs = []

    def main(config):
        before = GlobalHydra.instance().hydra
        keys = {key: config[key] for key in ("model", "validation", "horizon")}
        runs.append(ewnn.train(dataset="demo", **keys))
        assert GlobalHydra.instance().hydra is before
        assert hydra.compose("study").depth == 2

    hydra.main(str(tmp_path), "study", version_base="1.3")(main)()
    assert runs[0].backtest.final.estimator.max_depth == 3
    assert runs[0].predictions["period"].min() == "1995"


def test_a_result_shows_itself_and_gives_its_charts():
    run = ewnn.train(planted_frame().replace("E00", '"><b>E00'), event="crisis", **QUICK)
    frame = run._repr_html_()
    assert frame.count("<") == 2  # all of the page lies inside the frame's attribute
    assert "<svg" in unescape(frame)
    assert "<b>E00" not in unescape(frame)
    assert isinstance(run.figures["roc"], Figure)
    lines = [line.get_xydata() for line in run.figures["roc"].axes[0].lines]
    areas = [np.trapezoid(line[:, 1], line[:, 0]) for line in lines]
    assert any(area == pytest.approx(run.metrics["auc"], abs=0.002) for area in areas)


def test_a_run_s_briefing_is_worked_out_once(cli, tmp_path, monkeypatch):
    calls, drivers_of = [], outlook.drivers_of
    monkeypatch.setattr(
        outlook, "drivers_of", lambda *a, **k: calls.append(1) or drivers_of(*a, **k)
    )
    cli("train", "data=demo", "model=logit", "validation=sequential")
    assert len(calls) == 1
    run = ewnn.train(dataset="demo", **QUICK)
    assert run.tables
    ewnn.save(run, tmp_path / "plain")
    assert len(calls) == 2
    ewnn.save(run, tmp_path / "saved", ewnn.shapley(run, refit=False))  # another page
    assert len(calls) == 3
    assert (tmp_path / "saved" / "shap.csv").is_file()


def test_callbacks_that_have_nothing_to_watch_are_named():
    run = ewnn.train(dataset="demo", callbacks="early_stopping", **QUICK)
    assert "do not apply to logit" in run.metrics["notes"][-1]


def test_a_callback_s_class_is_found_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    (tmp_path / "my_hooks.py").write_text(
        "from pytorch_lightning import Callback\n"
        "class Count(Callback):\n"
        "    epochs = []\n"
        "    def on_train_epoch_end(self, trainer, _): self.epochs.append(trainer.current_epoch)\n"
    )
    model = {"name": "tcn", "epochs": 5, "seeds": 1, "batch_size": 512}
    keys = QUICK | {"model": model, "callbacks": [{"_target_": "my_hooks.Count"}], "logger": "csv"}
    run = ewnn.train(dataset="demo", countries=8, **keys)
    assert sys.modules.pop("my_hooks").Count.epochs == [0, 1, 2, 3, 4]
    assert run.tables["learning_curves"]["val_loss"].notna().all()
    assert list(tmp_path.glob("logs/*/metrics.csv"))


GUIDED_MLP = {"name": "mlp", "guided": True, "hazard": True, "epochs": 2, "seeds": 1}


@pytest.mark.parametrize("model", ["guided_logit", GUIDED_MLP], ids=["logit", "mlp"])
def test_a_guided_model_is_tuned_saved_and_scores_incomplete_rows(model, tmp_path):
    frame = planted_frame()
    frame.loc[frame["entity"] == "E00", "weak"] = np.nan
    run = ewnn.tune(frame, model=model, validation="sequential", trials=2, **HAZARDS)
    assert run.tables["trials"]["ridge"].nunique() == 2
    ewnn.save(run, tmp_path)
    scored = ewnn.predict(tmp_path, frame)
    pd.testing.assert_frame_equal(scored.latest, run.latest)
    pd.testing.assert_frame_equal(scored.outlook.term_structure, run.outlook.term_structure)
    assert scored.latest.set_index("entity")["missing"]["E00"] == "weak"


def test_a_blend_of_hazard_models_has_their_mean_term_structure(tmp_path):
    def run(model):
        return ewnn.train(planted_frame(), model=model, validation="sequential", **HAZARDS)

    def structure(result):
        return result.outlook.term_structure.set_index(["entity", "ahead"])["probability"]

    members = ["guided_logit", GUIDED_MLP]
    ewnn.save(run({"name": "blend", "members": members, "weights": [3, 1]}), tmp_path)
    first, second = (structure(run(member)) for member in members)
    found = structure(ewnn.predict(tmp_path, planted_frame()))
    assert (found - 0.75 * first - 0.25 * second).abs().max(skipna=False) < 1e-7
    assert (
        run({"name": "blend", "members": ["guided_logit", "logit"]}).outlook.term_structure is None
    )
