"""Sweeps in one process: their folders, their comparison and their data."""

import json
import os
import shutil
import subprocess
import sys
import threading

import pandas as pd
import pytest

from ewnn.commands import task
from ewnn.environment import CONF_DIR, cores, locked
from ewnn.runs.folder import owned, provenance_of
from tests.simulated import planted_frame

pytestmark = pytest.mark.usefixtures("no_pictures")

DEMO = ("data=demo", "data.countries=8", "validation=sequential", "report.figures=[]")
SWEEP = ("-m", *DEMO, "model=logit")


def compared(outcome):
    return pd.read_csv(outcome.folder / "comparison.csv")["column"].unique().tolist()


def test_a_failing_job_loses_no_other_and_a_repeat_skips_the_finished(cli):
    keys = (*SWEEP, "horizon=1,0,2", "report.console=short")
    first = cli("train", *keys, fails=True)
    assert "Job 1 failed" in first.error
    assert "horizon must be" in first.error
    assert "horizon must be" in (first.folder / "1" / "error.txt").read_text()
    assert compared(first) == ["horizon 1", "horizon 2"]
    table = pd.read_csv(first.folder / "comparison.csv")

    (first.folder / "2" / "predictions.csv").unlink()
    again = cli("train", *keys, fails=True, folder=first.folder)
    assert "Already finished, and skipped: horizon=1.\n" in again.out
    assert (first.folder / "2" / "predictions.csv").exists()
    assert pd.read_csv(first.folder / "comparison.csv").equals(table)

    # A shorter sweep in the same folder answers neither for job 1's failure nor for job 2's run.
    shorter = cli("train", *SWEEP, "horizon=1", folder=first.folder)
    assert len(compared(shorter)) == 1
    assert "from another sweep in this folder: runs 2." in shorter.out
    assert (first.folder / "2" / "metrics.json").exists()


def test_a_repeat_notices_that_the_data_have_changed(cli, tmp_path):
    keys = ("-m", "data.path=panel.csv", "data.event=crisis", "model=logit", "horizon=1")
    for seed, skipped in ((0, False), (0, True), (1, False)):
        planted_frame(seed=seed).to_csv(tmp_path / "panel.csv", index=False)
        assert ("skipped" in cli("train", *keys, folder=tmp_path / "sweep").out) == skipped


def test_other_code_of_the_same_version_reuses_nothing(tmp_path):
    for name in ("ewnn", "conf", "hydra_plugins"):
        if (CONF_DIR.parent / name).is_dir():
            shutil.copytree(CONF_DIR.parent / name, tmp_path / name)  # with the compiled files

    def run():
        command = [sys.executable, "-m", "ewnn", "describe", *SWEEP, "hydra.sweep.dir=sweep"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        return json.loads((tmp_path / "sweep/0/provenance.json").read_bytes())["fingerprint"]

    first = run()
    with (tmp_path / "ewnn" / "errors.py").open("a") as source:
        source.write("# a correction\n")
    assert run() != first


@pytest.mark.parametrize("command", ["train", "describe"])
def test_a_long_sweep_fits_one_screen_and_starts_with_its_result(command, cli):
    outcome = cli(command, *SWEEP, "seed=range(7)", "report.console=short")
    lines = (outcome.error + outcome.out).splitlines()
    assert len(lines) <= 35
    assert lines[0].startswith(provenance_of(outcome.folder)["answer"][:40])
    assert any("SIMULATED" in line for line in lines)


@pytest.mark.parametrize("mode", [(), ("-m",)])
def test_relative_paths_start_where_the_command_was_typed(cli, tmp_path, mode):
    planted_frame().to_csv(tmp_path / "panel.csv", index=False)
    keys = ("data.path=panel.csv", "data.event=crisis", "hydra.job.chdir=true")
    folder = cli("describe", *mode, *keys, folder="relative").folder
    assert (tmp_path / folder / ("0" if mode else "") / "report.html").exists()


def test_a_missing_result_is_a_failure(cli, monkeypatch):
    monkeypatch.setattr(task.Task, "_write", lambda *_: None)  # as on a node with a disk of its own
    outcome = cli("train", *SWEEP, "horizon=1,2", fails=True)
    assert outcome.error.count("its result is not in") == 2


def test_two_jobs_may_not_share_a_folder(cli):
    outcome = cli("train", *SWEEP, "horizon=1,2", "hydra.sweep.subdir=all", fails=True)
    assert "Jobs 0 and 1 would both write" in outcome.error


def test_a_folder_in_use_is_refused(cli, tmp_path):
    with owned(tmp_path / "run", wait=False):
        outcome = cli("train", *DEMO, fails=True, folder=tmp_path / "run")
    assert "Another ewnn process is writing" in outcome.error
    with locked(tmp_path / "run" / ".sweep.lock", pytest.fail):
        outcome = cli("train", *SWEEP, fails=True, folder=tmp_path / "run")
    assert "Another sweep is running" in outcome.error


def test_a_job_waits_for_its_twin_from_an_earlier_launch_and_is_then_skipped(cli, tmp_path):
    finished, folder = cli("train", *SWEEP).folder / "0", tmp_path / "again" / "0"
    started = threading.Event()

    def twin():
        with owned(folder, wait=False):
            started.set()
            while not (folder.parent / "multirun.yaml").exists():
                threading.Event().wait(0.01)
            threading.Event().wait(1)
            shutil.copytree(finished, folder, dirs_exist_ok=True)

    threading.Thread(target=twin, daemon=True).start()
    started.wait()
    assert "Already finished" in cli("train", *SWEEP, folder=folder.parent).out


@pytest.mark.parametrize(("refusals", "simulated"), [(1, False), (4, True)])
def test_auto_is_settled_once(cli, real_file, publisher, monkeypatch, refusals, simulated):
    answers = [(503, b"")] * refusals + [real_file("JSTdatasetR3.xlsx").read_bytes()]
    monkeypatch.setattr("ewnn.data.downloads.http.sleep", lambda seconds: None)
    url = publisher(lambda path: answers.pop(0))
    keys = ("model=logit", "validation=sequential", "horizon=1,2", f"data.url={url}")
    runs = cli("train", "-m", *keys).folder.glob("*/metrics.json")
    assert [json.loads(path.read_bytes())["simulated"] for path in runs] == [simulated] * 2


def test_threads_follow_the_scheduler(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert cores() == 1
