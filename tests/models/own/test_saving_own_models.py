import json
import sys
from io import BytesIO
from zipfile import ZipFile

import pandas as pd
import pytest
from safetensors.numpy import load_file
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch.nn.utils.parametrizations import weight_norm

import ewnn
from ewnn.runs.storage import load_model, save_model
from tests.own_models import Linear, SelfTrained
from tests.simulated import planted_frame

pytestmark = pytest.mark.usefixtures("no_pictures")

FRAME = planted_frame()
KEYS = {"event": "crisis", "horizon": 1, "window": 2, "validation": "sequential"}
FILE = ("data.path=panel.csv", "data.event=crisis", "horizon=1", "validation=sequential")
FILE += ("window=2", "evaluation.resamples=100")
SOURCE = """
from torch import nn


class Mine(nn.Module):
    def __init__(self, features, width=2):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(features, width), nn.Linear(width, 1))

    def forward(self, windows):
        return self.layers(windows[:, -1])
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A user's folder of YAML files, with the code beside them."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    FRAME.to_csv(tmp_path / "panel.csv", index=False)
    (models := tmp_path / "study" / "model").mkdir(parents=True)
    (models / "mine.yaml").write_text(
        "_target_: my_net.Mine\nepochs: 1\nseeds: 1\nbatch_size: 256\n"
    )
    (models / "ridge.yaml").write_text("_target_: sklearn.linear_model.LogisticRegression\n")
    (models.parent / "my_net.py").write_text(SOURCE)
    yield models.parent
    sys.modules.pop("my_net", None)


def test_nothing_is_imported_without_trust(cli, study):
    blend = ("model=blend", "model.members=[mine,ridge,logit]")
    trained = cli("train", "--config-dir", "study", *blend, *FILE).folder
    del sys.modules["my_net"]
    refusal = cli("predict", f"run={trained}", fails=True).error
    assert "would import my_net.Mine, which" in refusal
    assert "my_net" not in sys.modules

    scored = cli("predict", f"run={trained}", "trust=true").folder
    assert pd.read_csv(scored / "latest.csv").equals(pd.read_csv(trained / "latest.csv"))
    del sys.modules["my_net"]
    (study / "my_net.py").unlink()
    with pytest.raises(ewnn.EwnnError, match="needs code of your own. my_net.Mine cannot be"):
        load_model(trained, trust=True)


def test_python_finds_a_user_s_yaml(study):
    run = ewnn.train(FRAME, model={"name": "ridge", "C": 0.5}, config_dir=study, **KEYS)
    assert (run.metrics["model"], run.backtest.final.estimator.C) == ("ridge", 0.5)


def test_a_sweep_repeats_the_jobs_whose_code_has_changed(cli, study, tmp_path):
    def sweep():
        keys = ("--config-dir", "study", "-m", "model=mine,ridge", *FILE)
        return cli("train", *keys, folder=tmp_path / "sweep").out

    assert "skipped" not in sweep()
    assert {"mine", "ridge"} <= set(pd.read_csv(tmp_path / "sweep" / "comparison.csv")["model"])
    (study / "my_net.py").write_text(SOURCE + "# changed\n")
    (skipped,) = [line for line in sweep().splitlines() if "skipped" in line]
    assert "model=ridge" in skipped


def test_a_module_is_tuned_over_its_own_keys(cli, study):
    space = ("tune.space.width=[1,3]", "tune.trials=2", "model.l2=0")
    folder = cli("tune", "--config-dir", "study", "model=mine", *space, *FILE).folder
    trials = pd.read_csv(folder / "trials.csv")
    width = trials.query("fold == 'final' and chosen")["width"].item()
    assert load_model(folder, trust=True).fit.modules[0].network.layers[0].out_features == width


def test_a_classifier_is_stored_as_json_and_plain_arrays(tmp_path):
    save_model(ewnn.train(FRAME, model=LogisticRegression(), **KEYS).forecaster, tmp_path)
    fit = json.loads((tmp_path / "model.json").read_text())["model"]["fields"]["fit"]["fields"]
    archive = load_file(tmp_path / "arrays.safetensors")[fit["estimator"]["estimator"]["array"]]
    assert {name.rpartition(".")[2] for name in ZipFile(BytesIO(archive)).namelist()} == {
        "json",
        "npy",
    }


class Parametrised(Linear):
    """Neither part can be stored as it is, so the module is made again."""

    def __init__(self, features, window):
        super().__init__(features, window)
        self.layer, self.squash = weight_norm(self.layer), lambda x: x.tanh()

    def forward(self, windows):
        return super().forward(self.squash(windows))


class Injected(SelfTrained):
    def __init__(self, net, optimiser):
        super().__init__(3, 2)
        self.net, self.optimiser = net, optimiser

    def configure_optimizers(self):
        return self.optimiser(self.parameters())


INJECTED = {
    "_target_": Injected,
    "net": {"_target_": "tests.own_models.Linear", "features": 3, "window": 2},
    "optimiser": {"_target_": "torch.optim.SGD", "_partial_": True, "lr": 0.1},
}


@pytest.mark.parametrize("model", [{"_target_": Parametrised}, INJECTED])
def test_awkward_modules_come_back_whole(model, tmp_path):
    run = ewnn.train(FRAME, model=model | {"epochs": 2, "batch_size": 256}, **KEYS)
    assert save_model(run.forecaster, tmp_path) is None
    pd.testing.assert_frame_equal(ewnn.predict(tmp_path, FRAME, trust=True).latest, run.latest)


def local_class():
    class Local(Linear):
        pass

    return {"_target_": Local, "epochs": 1, "batch_size": 256}


@pytest.mark.parametrize(
    "model",
    [local_class(), make_pipeline(FunctionTransformer(lambda x: x * 2), LogisticRegression())],
)
def test_a_model_that_cannot_be_saved_still_gets_its_report(model, tmp_path):
    run = ewnn.train(FRAME, model=model, **KEYS)
    ewnn.save(run, tmp_path)
    assert "The model was not saved" in (tmp_path / "report.html").read_text("utf-8")
    assert "not saved" in json.loads((tmp_path / "metrics.json").read_text())["notes"][-1]
    with pytest.raises(ewnn.EwnnError, match="was not saved"):
        ewnn.predict(tmp_path, FRAME, trust=True)
    pd.testing.assert_frame_equal(ewnn.predict(run, FRAME).latest, run.latest)
