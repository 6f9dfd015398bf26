"""The installer and the Makefile. Nothing here runs pip or reaches an index."""

import platform
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml

from scripts import install

ROOT = Path(__file__).parents[1]


@pytest.fixture
def machine(tmp_path, monkeypatch, capsys):
    """`machine(...)` pretends to be one, and gives a list that collects the steps' commands."""
    for name, path in (("ROOT", "."), ("VENV", ".venv"), ("PYTHON", ".venv/bin/python")):
        monkeypatch.setattr(install, name, tmp_path / path)

    def become(system="Linux", processor="x86_64", version="2.36", library="glibc"):
        steps = []
        monkeypatch.setattr(platform, "system", lambda: system)
        monkeypatch.setattr(platform, "machine", lambda: processor)
        monkeypatch.setattr(platform, "libc_ver", lambda: (library, version))
        monkeypatch.setattr(platform, "mac_ver", lambda: (version,))
        monkeypatch.setattr(sysconfig, "get_platform", lambda: f"win-{processor.lower()}")
        monkeypatch.setattr(install, "step", lambda title, command, remedy: steps.append(command))
        return steps

    return become


def test_on_linux_it_warns_of_cuda_and_needs_only_pypi(machine, capsys):
    steps = machine()
    install.main(["dev"])
    said = capsys.readouterr().out
    assert "3 GB of CUDA" in said
    assert "TORCH=cpu" in said
    assert [step[2] for step in steps] == ["venv", "pip"]
    assert steps[1][3:] == ["install", "--constraint", "constraints.txt", "--editable", ".[dev]"]


def test_the_switch_takes_torch_alone_from_the_cpu_index(machine, capsys):
    steps = machine()
    install.main(["--torch", "cpu"])
    assert "3 GB" not in capsys.readouterr().out
    assert steps[1][-4:] == ["--no-deps", "--index-url", f"{install.TORCH_INDEX}/cpu", "torch"]
    assert "--index-url" not in steps[2]


@pytest.mark.parametrize("kind", [("Darwin", "arm64", "15.1"), ("Windows", "AMD64")])
@pytest.mark.parametrize("torch", ["pypi", "cpu"])
def test_elsewhere_pypi_has_no_cuda(kind, torch, machine, capsys):
    steps = machine(*kind)
    install.main(["--torch", torch])
    assert "CUDA" not in capsys.readouterr().out
    assert len(steps) == 2


@pytest.mark.parametrize(
    ("kind", "named"),
    [
        (("Darwin", "x86_64", "15.1"), "an Intel Mac"),
        (("Darwin", "arm64", "13.6"), "macOS before 14"),
        (("Linux", "x86_64", "2.17"), "glibc 2.17"),
        (("Linux", "x86_64", "", ""), "without glibc"),
        (("Linux", "ppc64le"), "Linux on ppc64le"),
        (("Windows", "ARM64"), "Windows on arm64"),
    ],
)
def test_a_machine_without_a_wheel_is_told_before_anything_is_installed(kind, named, machine):
    steps = machine(*kind)
    with pytest.raises(SystemExit, match=f"no wheel .*{named}"):
        install.main([])
    assert not steps


def test_a_torch_that_is_already_there_is_kept(machine, capsys):
    steps = machine("Darwin", "x86_64")
    for name in ("pip-25.0", "torch-2.13.0"):
        (install.VENV / f"lib/python3.12/site-packages/{name}.dist-info").mkdir(parents=True)
    install.main([])
    assert [step[-1] for step in steps] == ["."]


@pytest.mark.parametrize("kind", [(), ("Windows", "AMD64")])
def test_the_cuda_12_build_takes_the_place_of_another_once(kind, machine):
    steps, site = machine(*kind), install.VENV / "lib/python3.12/site-packages"
    for name in ("pip-25.0", "torch-2.13.0", "torchmetrics-1.9", "nvidia_cudnn_cu13-9.1"):
        (site / f"{name}.dist-info").mkdir(parents=True)
    install.main(["--torch", "cuda12"])
    tried, removed, added, _ = steps
    assert "--dry-run" in tried
    assert removed[3:] == ["uninstall", "--yes", "nvidia_cudnn_cu13", "torch"]
    assert added[-2:] == ["https://download.pytorch.org/whl/cu126", "torch"]
    (site / "torch-2.13.0.dist-info").rename(site / "torch-2.13.0+cu126.dist-info")
    install.main(["--torch", "cuda12"])
    assert len(steps) == 5


def test_the_tests_need_nothing_of_the_sites_generator():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    assert not [name for name in extras["dev"] if "docs" in name or name in extras["docs"]]


def test_another_python_is_asked_for(machine, monkeypatch):
    machine()
    monkeypatch.setattr(sys, "version_info", (3, 14, 0))
    with pytest.raises(SystemExit, match="needs Python 3.11 to 3.13"):
        install.main([])


def test_a_silent_step_shows_progress_and_a_failed_one_its_remedy(tmp_path, monkeypatch, capsys):
    counts = iter(range(10**6))
    monkeypatch.setattr(install, "installed", lambda: range(next(counts)))
    monkeypatch.setattr(install, "PROGRESS_SECONDS", 0.01)
    failing = [sys.executable, "-c", "import time; time.sleep(0.2); raise SystemExit(1)"]
    with pytest.raises(SystemExit, match="Unpacking failed.* Try this."):
        install.step("Unpacking", failing, "Try this.")
    assert "2 packages are in place" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("make"), reason="needs make")
def test_the_makefile(tmp_path):
    def make(*words):
        done = subprocess.run(["make", *words], cwd=tmp_path, capture_output=True, check=True)
        return done.stdout.decode()

    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    plan = make("--dry-run", "run", "TORCH=cpu", "ARGS=")
    assert "scripts/install.py --torch cpu\n" in plan
    assert "python train.py model=lstm horizon=3\n" in plan
    assert "--torch pypi docs\n" in make("--dry-run", "docs", "TORCH=pypi")
    (tmp_path / ".venv").mkdir()
    make(".venv/.installed-dev", "PYTHON=true")
    assert "install.py" not in make("--dry-run", "test", "quick", "run")
    assert "--torch cuda12\n" in make("--dry-run", "install", "TORCH=cuda12")


def test_the_workflow_covers_three_systems():
    workflow = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_bytes())
    machines = workflow["jobs"]["test"]["strategy"]["matrix"]["include"]
    assert {each["os"].partition("-")[0] for each in machines} == {"ubuntu", "macos", "windows"}
