"""ewnn moves and deletes only what it wrote, and a finished run outlasts a failed one."""

import errno
import json
import logging
import sys
from pathlib import Path

import pandas as pd
import pytest

import ewnn
from ewnn.commands import task
from ewnn.environment import locked
from ewnn.jobs import training
from tests.report.undrawn import undrawn  # noqa: F401
from tests.simulated import planted_frame

DEMO = ("data=demo", "data.countries=8", "validation=sequential", "model=logit")
SMALL = {"dataset": "demo", "countries": 8}


def content(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def test_describe_does_not_replace_its_own_input(cli, tmp_path):
    planted_frame().to_csv(tmp_path / "panel.csv", index=False)
    before = content(tmp_path)
    outcome = cli("describe", "data.path=panel.csv", "data.event=crisis", folder=".", fails=True)
    assert "take the place of panel.csv" in outcome.error
    assert content(tmp_path) == before


def test_nor_an_input_that_ewnn_once_wrote(cli):
    folder = cli("describe", *DEMO).folder
    before = content(folder)
    outcome = cli("describe", f"data.path={folder / 'panel.csv'}", folder=folder, fails=True)
    assert "panel.csv is an input" in outcome.error
    assert content(folder) == before


@pytest.mark.parametrize(
    "name", ["latest.csv", "config.yaml", "provenance.json", "model/a.do", "figures/roc.svg"]
)
def test_a_file_in_the_way_is_refused_before_any_work(name, cli, tmp_path, monkeypatch):
    plant(tmp_path, name)
    monkeypatch.setattr(training, "train", pytest.fail)
    assert name.partition("/")[0] in cli("train", *DEMO, folder=".", fails=True).error
    assert content(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("name", ["comparison.csv", "multirun.yaml", "1/latest.csv"])
def test_a_sweep_is_refused_before_its_first_job(name, cli, tmp_path):
    plant(tmp_path, name)
    assert Path(name).name in cli("train", "-m", *DEMO, "seed=1,2", folder=".", fails=True).error
    assert content(tmp_path) == {name: b"mine"}


def test_other_files_stay_where_they_are(cli):
    folder = cli("describe", *DEMO, "report.figures=[svg]").folder
    first = content(folder)
    own = (".partial-results/a", ".partial-20240101/a", "error.txt", "a.csv", "figures/mine.svg")
    plant(folder, *own)
    cli("describe", *DEMO, "horizon=2", folder=folder)
    assert [content(folder)[name] for name in own] == [b"mine"] * len(own)
    (replaced,) = folder.glob(".replaced/*")
    assert content(replaced) == first


def test_an_output_that_was_edited_is_the_users(cli):
    folder = cli("describe", *DEMO).folder
    plant(folder, "events.csv")
    assert "events.csv" in cli("describe", *DEMO, folder=folder, fails=True).error
    assert (folder / "events.csv").read_text() == "mine"


def test_a_record_cannot_claim_files_outside_its_folder(cli, tmp_path):
    plant(tmp_path, "outside/a.csv")
    (folder := tmp_path / "run").mkdir()
    record = {"packages": {"ewnn": "0.3.0"}, "outputs": ["../outside", str(tmp_path), "."]}
    (folder / "provenance.json").write_text(json.dumps(record))
    cli("describe", *DEMO, folder=folder)
    assert content(tmp_path / "outside") == {"a.csv": b"mine"}


def test_a_file_saved_during_the_work_costs_neither_itself_nor_the_work(cli, tmp_path, monkeypatch):
    describe = training.describe
    monkeypatch.setattr(
        training, "describe", lambda job: (describe(job), plant(tmp_path, "events.csv"))[0]
    )
    outcome = cli("describe", *DEMO, folder=".", fails=True)
    (kept,) = tmp_path.glob("ewnn-*")
    assert f"{kept} instead" in outcome.error
    assert (kept / "report.html").exists()
    assert (tmp_path / "events.csv").read_text() == "mine"


def test_an_empty_folder_of_the_users_outlasts_a_mistake(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    cli("train", *DEMO, "horizon=0", folder="mine", fails=True)
    assert (tmp_path / "mine").is_dir()


def test_the_run_that_is_read_stays(cli):
    folder = cli("train", *DEMO).folder
    before = content(folder)
    for words in (
        ("predict", f"run={folder}"),
        ("predict", "-m", f"run={folder}"),
        ("compare", f"runs=[{folder}]"),
    ):
        assert "holds a trained run" in cli(*words, folder=folder, fails=True).error
    with pytest.raises(ewnn.EwnnError, match="holds a trained run"):
        ewnn.save(ewnn.predict(folder), folder)
    assert content(folder) == before


def test_output_of_release_3_is_still_known_as_ewnns(tmp_path):
    ewnn.save(described := ewnn.describe(**SMALL), tmp_path)
    record = json.loads((tmp_path / "provenance.json").read_bytes())
    record.pop("checksums", None)
    (tmp_path / "provenance.json").write_text(json.dumps(record))
    before = content(tmp_path)
    ewnn.save(described, tmp_path)
    assert content(*tmp_path.glob(".replaced/*")) == before


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_typo_or_a_full_disk_leaves_the_finished_run(cli, monkeypatch):
    folder = cli("train", *DEMO).folder
    before = content(folder)
    for typo in ("data.features=[credit_grwth]", "sample.start=2019", "horizon=0"):
        cli("train", *DEMO, typo, folder=folder, fails=True)
    monkeypatch.setattr(Path, "write_text", full_disk)
    assert "No space" in cli("train", *DEMO, "horizon=2", folder=folder, fails=True).error
    assert content(folder) == before


@pytest.mark.parametrize("failing", [1, 4, 12])
def test_a_move_that_fails_is_undone(failing, tmp_path, monkeypatch):
    ewnn.save(ewnn.describe(**SMALL), tmp_path)
    before, rename, calls = content(tmp_path), Path.rename, iter(range(1000))
    monkeypatch.setattr(
        Path, "rename", lambda *paths: (full_disk if next(calls) == failing else rename)(*paths)
    )
    with pytest.raises(ewnn.EwnnError, match="cannot be written"):
        ewnn.save(ewnn.describe(horizon=2, **SMALL), tmp_path)
    assert content(tmp_path) == before


def test_a_sweep_keeps_a_failed_jobs_earlier_run_and_does_not_count_it(cli, monkeypatch):
    folder = cli("train", "-m", *DEMO, "horizon=1,2").folder
    before = content(folder / "1")
    cli("train", "-m", *DEMO, "horizon=1,0", folder=folder, fails=True)
    assert pd.read_csv(folder / "comparison.csv")["column"].nunique() == 1
    assert content(folder / "1").items() > before.items()
    assert "an earlier job's" in (folder / "1" / "error.txt").read_text()

    assert cli("train", "-m", *DEMO, "horizon=1,2", folder=folder).out.count("skipped") == 2
    assert content(folder / "1") == before
    monkeypatch.setattr(task.Task, "_write", lambda *_: "a")  # as on a node with a disk of its own
    outcome = cli("train", "-m", *DEMO, "horizon=3,4", folder=folder, fails=True)
    assert outcome.error.count("its result is not in") == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
def test_without_flock_a_killed_job_blocks_nothing(tmp_path, monkeypatch, caplog):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(logging.getLogger("ewnn"), "propagate", True)
    (tmp_path / "lock").write_text("4194000\nanother-node\n")  # what a killed job's marker holds
    with locked(tmp_path / "lock", lambda: pytest.fail("It waits for a job that is gone.")):
        assert "without locks" in caplog.text
