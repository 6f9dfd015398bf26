"""The package as a whole: its layers, its examples and its installation."""

import ast
import doctest
import os
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "ewnn").rglob("*.py"))
LAYERS = [
    *("_version", "errors", "moved", "settings", "environment", "composition", "tables"),
    *("report", "data", "validation", "networks", "models"),
    *("evaluation", "explain", "targets", "runs", "briefing", "buffer", "interbank", "jobs"),
    *("api", "commands"),
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)


def test_imports_point_one_way():
    for path in SOURCES:
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for package, *inner in imports(path) if not layer.startswith("__") else ():
            if package == "ewnn":
                assert LAYERS.index(inner[0]) <= LAYERS.index(layer), path


def test_no_import_circle_is_left():
    modules = {module_name(path): path for path in SOURCES}
    needs = {name: set() for name in modules}
    for name, path in modules.items():
        for parts in imports(path):
            found = next(filter(modules.get, (".".join(parts), ".".join(parts[:-1]))), None)
            if found not in (None, "ewnn", name):
                needs[name].add(found)
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def public(kinds):
    for path in SOURCES:
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, kinds) and not node.name.startswith("_"):
                yield module_name(path), node


def test_public_functions_and_classes_have_docstrings():
    nodes = public(ast.FunctionDef | ast.ClassDef)
    assert not [f"{module}.{node.name}" for module, node in nodes if not ast.get_docstring(node)]


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in public(ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.parametrize("path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=str)
def test_examples_in_docstrings_are_true(path):
    failed, attempted = doctest.testmod(import_module(module_name(path)))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_runs_when_installed_outside_the_checkout(origin, tmp_path):
    def run(*command, **settings):
        return subprocess.run(command, check=True, capture_output=True, text=True, **settings)

    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("ewnn", "conf", "hydra_plugins"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
        (package,) = source.glob("dist/*.whl")
    else:
        git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", source)
        for step in (["init"], ["add", "."], ["commit", "-m", "all"]):
            run(*git, *step)
        package = f"git+{source.as_uri()}"
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
    run(sys.executable, "-m", "pip", "install", *options, package)
    shutil.rmtree(source)

    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    del environment["EWNN_DATA_DIR"]
    sweep = ["-m"] if origin == "git" else []  # needs the plugin that is installed beside ewnn
    command = (shutil.which("ewnn", path=site / "bin"), "train", *sweep, "model=logit")
    output = run(*command, cwd=tmp_path, env=environment).stdout
    assert "SIMULATED DATA" in output
    assert str(ROOT) not in output  # the data folder is the user's cache
    assert list(tmp_path.glob("outputs/train/*/report.html"))
