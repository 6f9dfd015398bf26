import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from ewnn.environment import cores
from tests.simulated import planted_frame

DEMO = ("data=demo", "data.countries=8", "validation=sequential", "report.figures=[]")


def start(folder, *keys, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "ewnn", "train", *DEMO, *keys],
        cwd=folder,
        env={k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_a_failing_job_loses_no_other_and_a_repeat_skips_the_finished(cli):
    keys = ("-m", *DEMO, "model=logit", "horizon=1,0,2")
    first = cli("train", *keys, fails=True)
    assert "Job 1 failed" in first.error
    assert "horizon must be" in first.error
    table = pd.read_csv(first.folder / "comparison.csv")
    assert table["column"].unique().tolist() == ["horizon 1", "horizon 2"]

    (first.folder / "2" / "predictions.csv").unlink()
    again = cli("train", *keys, fails=True, folder=first.folder)
    assert (again.out.count("skipped"), again.out.count("Finished:")) == (1, 1)
    assert pd.read_csv(first.folder / "comparison.csv").equals(table)


def test_a_repeat_notices_that_the_data_have_changed(cli, tmp_path):
    keys = ("-m", "data.path=panel.csv", "data.event=crisis", "model=logit", "horizon=1")
    for seed, skipped in ((0, False), (0, True), (1, False)):
        planted_frame(seed=seed).to_csv(tmp_path / "panel.csv", index=False)
        assert ("skipped" in cli("train", *keys, folder=tmp_path / "sweep").out) == skipped


@pytest.mark.parametrize("launcher", ["launcher=parallel", "hydra/launcher=submitit_local"])
def test_launchers_give_what_one_process_gives(launcher, cli, tmp_path):
    keys = ("model=lstm", "model.epochs=2", "horizon=1,0,2")
    job = start(tmp_path, launcher, *keys)
    plain = cli("train", "-m", *DEMO, *keys, fails=True).folder
    output = job.communicate()[0]
    assert job.returncode == 1, output
    assert "Job 1 failed" in output
    assert "horizon 2" in output
    (sweep,) = tmp_path.glob("outputs/train/sweep-*")
    for name in ("0/predictions.csv", "2/predictions.csv", "comparison.md"):
        assert (sweep / name).read_text() == (plain / name).read_text()
    if launcher == "launcher=parallel":
        assert json.loads((sweep / "0" / "provenance.json").read_text())["threads"] == 1


def test_threads_follow_the_scheduler(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert cores() == 1


@pytest.mark.parametrize(
    ("stop", "engine", "epochs"), [(signal.SIGKILL, "fused", 300), (signal.SIGTERM, "torch", 10)]
)
def test_a_killed_run_resumes_to_the_same_predictions(stop, engine, epochs, cli, tmp_path):
    keys = (f"model.engine={engine}", f"model.epochs={epochs}", "model.seeds=2")
    job = start(tmp_path, *keys, "checkpoint.seconds=0", "hydra.run.dir=run", OMP_NUM_THREADS="1")
    while job.poll() is None and not list(tmp_path.glob("outputs/.checkpoints/*/*.safetensors")):
        time.sleep(0.005)
    job.send_signal(stop)
    job.communicate()
    assert job.returncode != 0
    assert not (tmp_path / "run" / "metrics.json").exists()

    resumed = cli("train", *DEMO, *keys, folder=tmp_path / "run")
    done = int(resumed.error.partition("Resuming after epoch ")[2].partition(".")[0])
    assert 0 < done < epochs
    assert not list(tmp_path.glob("outputs/.checkpoints/*"))
    unbroken = cli("train", *DEMO, *keys)
    assert "Resuming" not in unbroken.error
    written = [(run.folder / "predictions.csv").read_text() for run in (resumed, unbroken)]
    assert written[0] == written[1]
