"""A run that is stopped midway goes on from there, and ends as an unbroken one does."""

import os
import subprocess
import sys
import time

import pytest

from tests.quick import named

pytestmark = pytest.mark.usefixtures("no_pictures")

DEMO = ("data=demo", "data.countries=8", "validation=sequential", "report.figures=[]")


@pytest.fixture
def fits(monkeypatch):
    """Lists the folds that extra trees are fitted on. Ctrl-C comes once there are `fits.limit`."""

    class Fits(list):
        limit = None

    kind, made = type(named("extra_trees")), Fits()
    fit = kind.fit

    def counted(self, sample, folds, runtime):
        for fold, fitted in zip(folds, fit(self, sample, folds, runtime), strict=True):
            if len(made) == made.limit:
                raise KeyboardInterrupt
            made.append(fold)
            yield fitted

    monkeypatch.setattr(kind, "fit", counted)
    return made


def test_explain_fits_nothing_twice(cli, fits, tmp_path):
    keys = (*DEMO, "model=extra_trees", "model.trees=4", "explain.max_rows=4", "window=1")
    keys += ("data.features=[slope,ca,gdp]", "checkpoint.seconds=0")
    unbroken = cli("explain", *keys).folder
    total = len(fits)
    fits.clear()
    fits.limit = total - 3  # among the six subsets of features, which come last
    assert cli("explain", *keys, fails=True).code == 130
    fits.limit = None
    resumed = cli("explain", *keys)
    assert len(fits) == total
    assert "Resuming: 3 of 6 fits" in resumed.error
    for name in ("predictions.csv", "shapley.csv", "shapley_auc.csv", "shap.csv", "latest.csv"):
        assert (resumed.folder / name).read_text() == (unbroken / name).read_text()
    assert not list(tmp_path.glob("outputs/.checkpoints/*"))


@pytest.mark.parametrize(
    ("stop", "engine", "epochs"), [("kill", "fused", 300), ("terminate", "torch", 6)]
)
def test_a_killed_run_resumes_to_the_same_predictions(stop, engine, epochs, cli, tmp_path):
    keys = (f"model.engine={engine}", f"model.epochs={epochs}", "model.seeds=2")
    command = ["ewnn", "train", *DEMO, *keys, "checkpoint.seconds=0", "hydra.run.dir=run"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    job = subprocess.Popen([sys.executable, "-m", *command], cwd=tmp_path, env=environment)
    while job.poll() is None and not list(tmp_path.glob("outputs/.checkpoints/*/*.safetensors")):
        time.sleep(0.005)
    getattr(job, stop)()
    job.wait()
    assert job.returncode != 0
    assert not (tmp_path / "run" / "metrics.json").exists()

    resumed = cli("train", *DEMO, *keys, folder=tmp_path / "run")
    done = int(resumed.error.partition("Resuming after epoch ")[2].partition(".")[0])
    assert 0 < done < epochs
    assert not list(tmp_path.glob("outputs/.checkpoints/*"))
    assert not list(resumed.folder.glob(".partial-*"))
    unbroken = cli("train", *DEMO, *keys)
    assert "Resuming" not in unbroken.error
    written = [(run.folder / "predictions.csv").read_text() for run in (resumed, unbroken)]
    assert written[0] == written[1]
