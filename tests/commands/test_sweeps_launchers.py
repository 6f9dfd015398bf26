"""Sweeps whose jobs run in other processes. scripts/try_slurm.sh does more on a real SLURM."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ewnn.commands import launchers
from ewnn.commands.cli import main

KEYS = ("-m", "model=logit", "validation=sequential", "horizon=1")
POSIX = pytest.mark.skipif(os.name == "nt", reason="submitit does not run on Windows")

# The simulated countries, from a source whose process is killed if its seed is 13.
SOURCE = """
import os, signal
from ewnn.data.sources import demo

def load(countries=8, simulation_seed=0):
    if simulation_seed == 13:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return demo.load(countries=8, simulation_seed=simulation_seed)
"""

# A cluster with export=NONE and without accounting, on which an array's task 0 is cancelled.
CLUSTER = {
    "sbatch": """
        queue=$(dirname "$0")/queue
        for task in $(seq 1 "$(sed -n 's/^#SBATCH --array=0-\\([0-9]*\\).*/\\1/p' "$1")"); do
          touch "$queue/7_$task"
          (
            unset PYTHONPATH "${!EWNN_@}"
            SLURM_JOB_ID=7$task SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=$task bash "$1"
            rm "$queue/7_$task"
          ) >"$queue.log" 2>&1 &
        done
        echo "Submitted batch job 7"
    """,
    "srun": """
        unset "${!EWNN_@}"
        exec "${@: -5}"
    """,
    "squeue": 'ls "$(dirname "$0")/queue"',
    "sacct": "exit 1",
}


@pytest.fixture
def fragile(tmp_path, monkeypatch):
    """The keys that choose SOURCE."""
    (tmp_path / "fragile.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    return ("data=demo", "data._target_=fragile.load")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (tmp_path / "bin" / "queue").mkdir(parents=True)
    for name, script in CLUSTER.items():
        (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(launchers, "_QUEUE_SECONDS", 0.2)


def record(folder, name):
    return json.loads((folder / f"{name}.json").read_bytes())


@pytest.mark.parametrize(
    "launcher", ["launcher=parallel", pytest.param("hydra/launcher=submitit_local", marks=POSIX)]
)
def test_a_killed_job_takes_no_other_with_it(launcher, cli, fragile, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    keys = (*KEYS, *fragile, "trainer.accelerator=gpu")
    outcome = cli("train", *keys, launcher, "data.simulation_seed=13,1", fails=True)
    assert "Job 0 failed" in outcome.error
    assert "killed" in (outcome.folder / "0" / "error.txt").read_text()
    assert (outcome.folder / "comparison.csv").exists()
    alone = cli("train", *keys, "data.simulation_seed=1").folder / "0" / "predictions.csv"
    assert (outcome.folder / "1" / "predictions.csv").read_text() == alone.read_text()
    if launcher == "launcher=parallel":
        assert record(outcome.folder / "1", "provenance")["visible_gpus"] == "7"


def test_workers_share_out_cores_and_gpus(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(launchers, "cpu_count", lambda: 12)

    def shares(n_jobs, gpus):
        workers = launchers._environments(n_jobs, gpus)
        return [(own["OMP_NUM_THREADS"], own.get("CUDA_VISIBLE_DEVICES")) for own in workers]

    assert shares(2, []) == [("6", None)] * 2
    assert shares(-1, ["0", "1", "2"]) == [("4", "0"), ("4", "1"), ("4", "2")]
    assert shares(4, ["0", "1"]) == [("3", "0"), ("3", "1")] * 2


@POSIX
def test_a_job_needs_nothing_from_the_environment_and_a_cancelled_one_is_reported(
    cluster, real_file, publisher, tmp_path, monkeypatch
):
    asked, release_3 = [], real_file("JSTdatasetR3.xlsx")
    url = publisher(lambda path: asked.append(path) or (404, b""))
    (tmp_path / "downloads").mkdir()
    shutil.copy(release_3, tmp_path / "downloads")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EWNN_DATA_DIR", "downloads")
    monkeypatch.setenv("EWNN_OFFLINE", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    keys = (*KEYS, "data=demo,jst,jst_r6", f"++data.url={url}", "report.figures=[]")
    with pytest.raises(SystemExit, match="2 of 3 jobs failed"):
        main(["train", *keys, "launcher=slurm_cpu"])
    (sweep,) = tmp_path.glob("outputs/train/*")
    assert "cancelled" in (sweep / "0" / "error.txt").read_text()
    assert not record(sweep / "1", "metrics")["simulated"]
    assert "EWNN_OFFLINE forbids" in (sweep / "2" / "error.txt").read_text()
    assert len(pd.read_csv(sweep / "comparison.csv")) > 0
    assert not asked
