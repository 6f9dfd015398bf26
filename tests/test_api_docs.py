"""The manual's pages on Python and on users' models do what they say."""

import inspect
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import ewnn
from tests.simulated import planted_frame

ROOT = Path(__file__).parents[1]
IN_ONE_PROCESS = """
import json, runpy, sys
from ewnn.commands import cli

print(cli.__file__)
for program, *arguments in json.loads(sys.argv[1]):
    cli.main(arguments) if program == "ewnn" else runpy.run_path(arguments[0])
"""


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"```(?:{language})\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def study(tmp_path):
    """A folder with the files of own-models.md, each of which names itself in its first line."""
    for block in blocks("own-models.md", "python|yaml"):
        path = tmp_path / "study" / block.partition("\n")[0].removeprefix("# ")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block, "utf-8")
    return tmp_path / "study"


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_walk_runs_outside_the_checkout_from_the_wheel(study, tmp_path):
    site = tmp_path / "site"
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    options = ("--no-deps", "--no-index", "--no-compile", "--target", site)
    run(sys.executable, "-m", "pip", "install", *options, wheel)
    where = {"cwd": study, "env": os.environ | {"PYTHONPATH": str(site)}}
    lines = [*map(shlex.split, filter(None, "".join(blocks("own-models.md", "sh")).splitlines()))]
    # Imports take most of the time, so only scoring, which must start from nothing, runs apart.
    scoring = [words for words in lines if words[1] == "predict"]
    together = json.dumps([words for words in lines if words not in scoring])
    assert str(site) in run(sys.executable, "-P", "-c", IN_ONE_PROCESS, together, **where)
    for program, *arguments in scoring:
        run(shutil.which(program, path=site / "bin"), *arguments, **where)

    names = ("attention", "forest")
    scored, explained = (sorted(study.glob(f"outputs/{job}/*")) for job in ("predict", "explain"))
    for name, newest, explanation in zip(names, scored, explained, strict=True):
        latest = pd.read_csv(study / f"{name}_run" / "latest.csv")
        assert latest.equals(pd.read_csv(newest / "latest.csv"))
        assert latest.equals(pd.read_csv(study / f"{name}_saved" / "latest.csv"))
        assert (explanation / "shap.csv").is_file()
    assert (explained[1] / "shapley_auc.csv").is_file()


def test_the_manual_s_lightning_module_learns(study, monkeypatch):
    monkeypatch.syspath_prepend(study)
    focal = runpy.run_path(str(study / "focal.py"))["Focal"]
    del sys.modules["attention"]
    model = {"_target_": focal, "epochs": 15}
    keys = {"event": "crisis", "horizon": 1, "window": 2, "validation": "sequential"}
    assert ewnn.train(planted_frame(), model=model, **keys).metrics["auc"] > 0.7


def test_the_notebook_runs_to_its_briefing(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs" / "briefing.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any("<iframe" in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)
    assert "Shapley" in (tmp_path / "briefing" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", [n for n in ewnn.__all__ if inspect.isfunction(getattr(ewnn, n))])
def test_a_function_documents_each_argument_and_has_an_example(name):
    function = getattr(ewnn, name)
    text = inspect.getdoc(function)
    heads = re.findall(r"^([*\w, ]+)(?: : .*)?\n    \S", text, re.MULTILINE)
    assert inspect.signature(function).parameters.keys() <= set(re.findall(r"\w+", str(heads)))
    assert ">>>" in text
