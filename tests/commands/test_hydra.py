"""Hydra's flags, as its users type them."""

import json
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
import yaml

import ewnn
from ewnn.commands.cli import main

pytestmark = pytest.mark.usefixtures("no_pictures")

STUDY = """
defaults:
  - {command}
  - override data: demo
  - override validation: sequential
  - _self_
horizon: 2
data:
  countries: 8
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """cf/study.yaml, in the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cf").mkdir()
    (tmp_path / "cf" / "study.yaml").write_text(STUDY.format(command="train"))


@pytest.fixture
def printed(capsys):
    """What a command line that only asks a question prints."""

    def run(line):
        with suppress(SystemExit):
            main(line.split())
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "flags", ["--config-dir cf --config-name study", "--config-path cf -cn study.yaml"]
)
def test_a_study_file_may_be_named_after_an_override(flags, cli):
    folder = cli("train", "data=demo", "model=logit", *flags.split()).folder
    assert yaml.safe_load((folder / "config.yaml").read_bytes())["horizon"] == 2
    assert (folder / "metrics.json").exists()


@pytest.mark.parametrize(
    "line",
    [
        "train -cd cf seed=7 -cn study window=2 --cfg job",
        "train --cfg job seed=7 -cp cf window=2 --config-name=study",
        "-cn study -cd cf train seed=7 --resolve window=2 -c job",
        "train seed=7 --info config window=2 -cd cf -cn study",
        "train seed=7 window=2 --info -cd cf -cn study",
        "train seed=7 --help window=2 -cd cf -cn study",
    ],
)
def test_flags_work_in_any_position(line, printed):
    assert {"seed: 7", "window: 2", "horizon: 2"} <= {*printed(line).splitlines()}


def test_a_study_file_keeps_its_data_set_and_otherwise_the_commands_own_applies(printed):
    Path("cf/own.yaml").write_text(STUDY.format(command="cycle"))
    Path("cf/open.yaml").write_text("defaults: [cycle, _self_]")
    for name, source in (("own", "demo"), ("open", "bis")):
        assert f".{source}." in printed(f"cycle -cd cf -cn {name} --cfg job -p data._target_")


def test_each_job_of_a_sweep_finds_the_study_file(cli):
    folder = cli(
        "train", "-m", "--config-dir=cf", "--config-name=study", "model=logit,probit"
    ).folder
    assert "probit" in (folder / "comparison.csv").read_text()
    for job in "01":
        assert json.loads((folder / job / "provenance.json").read_bytes())["command"] == "train"
        assert yaml.safe_load((folder / job / "config.yaml").read_bytes())["horizon"] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-cn study", "study.yaml was not found"),
        ("-cp nowhere", "nowhere"),
        ("-cd cf -cn bare", "defaults: [train, _self_]"),
        ("-cd cf -cn bare model=logit", "defaults: [train, _self_]"),
        ("-cd cf -cn broken", "broken.yaml"),
        ("--resolve", "--resolve needs"),
        ("--run -m", "only one of"),
    ],
)
def test_a_mistake_in_the_flags_gets_a_remedy(line, message):
    Path("cf/bare.yaml").write_text("horizon: 2")
    Path("cf/broken.yaml").write_text("horizon: [2")
    with pytest.raises(SystemExit, match=re.escape(message)):
        main(["train", *line.split()])


@pytest.mark.parametrize(
    "line",
    [
        "-m hydra/sweeper=optuna",
        "hydra/sweeper=optuna hydra.sweeper.n_trials=5",
        "-m model.l2=interval(0,1)",
        "-m -cd cf -cn missing",
        "-m -cd cf -cn installed",
    ],
)
def test_a_sweeper_that_searches_is_refused(line):
    Path("cf/hydra/sweeper").mkdir(parents=True)
    Path("cf/hydra/sweeper/search.yaml").write_text("{_target_: hydra_plugins.other.Search, n: 5}")
    for name, sweeper in (("missing", "optuna"), ("installed", "search")):
        defaults = f"defaults: [train, override hydra/sweeper: {sweeper}, _self_]"
        Path(f"cf/{name}.yaml").write_text(defaults)
    with pytest.raises(SystemExit, match="test scores; use `ewnn tune`"):
        main(["train", "data=demo", *line.split()])


def test_the_basic_sweepers_settings_still_apply(cli):
    keys = ("hydra/sweeper=basic", "hydra.sweeper.max_batch_size=1", "-cd=cf", "-cn=listed")
    listed = "defaults: [study, _self_]\nhydra: {sweeper: {params: {window: '1,2'}}}"
    Path("cf/listed.yaml").write_text(listed)
    folder = cli("describe", "-m", *keys).folder
    assert pd.read_csv(folder / "jobs.csv")["settings"].tolist() == ["window=1", "window=2"]


def test_help_shows_the_values_that_will_be_used(printed):
    assert printed("train data=demo preset.seeds=7 --help").count("  seeds: 7\n") == 2
    assert "# quantile at which" in printed("screen --help")
    assert yaml.safe_load(printed("screen --cfg job --resolve"))["screen"]["max_size"] == 4
    assert printed("--version") == f"{ewnn.__version__}\n"


def test_hydras_private_modules_are_used_in_one_place():
    package = Path(ewnn.__file__).parent
    sources = [*package.rglob("*.py"), *package.parent.glob("hydra_plugins/*.py")]
    private = re.compile(r"hydra\._|sys\.modules\[\w+\] =")
    using = [path.name for path in sources if private.search(path.read_text("utf-8"))]
    assert using == ["composition.py"]


def test_other_hydra_programs_do_not_import_ewnn():
    program = (
        "import sys; from hydra.core.plugins import Plugins; "
        "assert 'EwnnSweeper' in str(Plugins.instance().discover()) and 'ewnn' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
