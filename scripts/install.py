"""Install ewnn into .venv, with the versions in constraints.txt.

It uses the standard library alone, and starts on an old Python so that it can ask for a newer one.
"""

from __future__ import annotations

import argparse
import os
import platform
import re
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Of PyTorch's builds for CUDA 12, only that for 12.6 runs on P100 and V100 cards.
BUILDS = {"cpu": "cpu", "cuda12": "cu126"}
TORCH_INDEX = "https://download.pytorch.org/whl"
PROGRESS_SECONDS = 10


def main(arguments: list[str] | None = None) -> None:
    """Check the machine, say what will be installed, and install it."""
    parser = argparse.ArgumentParser(description="Install ewnn into .venv.")
    parser.add_argument("extras", nargs="*", help="such as dev, docs or formats")
    parser.add_argument(
        "--torch", choices=("pypi", *BUILDS), default="pypi", help="which build of PyTorch"
    )
    options = parser.parse_args(arguments)
    if not PYTHON.exists() and (obstacle := python_obstacle()):
        sys.exit(obstacle)
    needs_torch = "torch" not in installed()
    if needs_torch and (machine := machine_without_torch()):
        sys.exit(
            f"PyTorch, which ewnn needs, has no wheel of the tested version for {machine}.\n"
            "Nothing was installed. docs/install.md says what else to try."
        )

    say(f"Installing ewnn and its libraries into {VENV}. The first time takes a few minutes.")
    system, build = platform.system(), BUILDS.get(options.torch)
    if system == "Darwin" or (system, build) == ("Windows", "cpu"):
        build = None  # PyPI's is the one
    if needs_torch and system == "Linux" and build is None:
        say(
            "On Linux, PyTorch from PyPI brings about 3 GB of CUDA 13, which only a GPU uses.\n"
            "To leave it out, press Ctrl-C and give make TORCH=cpu (or this script --torch cpu).\n"
            "For a CUDA 12 driver, or a V100 or P100 card, give TORCH=cuda12."
        )
    if "pip" not in installed():
        step(
            "Creating the environment",
            [sys.executable, "-m", "venv", str(VENV)],
            "On Debian and Ubuntu, install the package python3-venv.",
        )
    pip = [str(PYTHON), "-m", "pip", "install", "--constraint", "constraints.txt"]
    if build and not installed(f"torch-*+{build}"):
        index = f"{TORCH_INDEX}/{build}"
        if not needs_torch:
            # Fetched first, so that a network that refuses the address costs no working PyTorch.
            step(
                f"Fetching PyTorch from {index}",
                [
                    *pip,
                    "--dry-run",
                    "--force-reinstall",
                    "--no-deps",
                    "--index-url",
                    index,
                    "torch",
                ],
                "The installed PyTorch is unchanged.",
            )
            # The libraries of CUDA 12 and 13 have other names, but some of the same files.
            old = sorted(installed("torch-*") | installed("nvidia_*") | installed("cuda_*"))
            uninstall = [str(PYTHON), "-m", "pip", "uninstall", "--yes", *old]
            step("Removing the other build", uninstall, f"Delete {VENV}, and install anew.")
        step(
            f"Installing PyTorch from {index}",
            [*pip, "--no-deps", "--index-url", index, "torch"],
            "If your network refuses that address, leave out the switch to take PyPI's build.",
        )
    target = f".[{','.join(options.extras)}]" if options.extras else "."
    step(
        "Installing the libraries",
        [*pip, "--editable", target],
        "docs/install.md covers proxies, mirrors and machines without a network.",
    )
    say(f"Installed. The command is {PYTHON.parent.relative_to(ROOT) / 'ewnn'}.\n")


def python_obstacle() -> str | None:
    """Why this Python will not do, if so."""
    if (3, 11) <= sys.version_info < (3, 14):
        return None
    return (
        f"ewnn needs Python 3.11 to 3.13, and this is {platform.python_version()}. Name another, "
        "as in `make run PYTHON=python3.12` or, on Windows, `py -3.12 scripts\\install.py`."
    )


def machine_without_torch() -> str | None:
    """This kind of machine, if PyPI has no wheel for it of the torch in constraints.txt."""
    system, processor = platform.system(), platform.machine().lower()
    if sys.maxsize < 2**32:
        return "a 32-bit Python"
    if system == "Darwin":
        if processor != "arm64":
            return "an Intel Mac, or an Intel Python on Apple silicon"
        return "macOS before 14" if _numbers(platform.mac_ver()[0]) < [14] else None
    if system == "Windows" and sysconfig.get_platform() == "win-amd64":  # also when emulated
        return None
    if system != "Linux" or processor not in ("x86_64", "aarch64"):
        return f"{system} on {processor}"
    library, version = platform.libc_ver()
    if library != "glibc":
        return "a Linux without glibc, such as Alpine"
    return f"glibc {version} (it needs 2.28)" if _numbers(version) < [2, 28] else None


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]


def installed(pattern: str = "*") -> set[str]:
    """The names of the packages in .venv whose NAME-VERSION matches."""
    places = (f"{lib}/site-packages/{pattern}.dist-info" for lib in ("lib/*", "Lib"))
    return {path.name.partition("-")[0] for place in places for path in VENV.glob(place)}


def step(title: str, command: list[str], remedy: str) -> None:
    """Run a command. pip shows its downloads but may unpack in silence, so that is counted here."""
    say(f"\n==> {title}")
    started, count = time.monotonic(), len(installed())
    with subprocess.Popen(command, cwd=ROOT) as process:
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(PROGRESS_SECONDS)
            if count != (count := len(installed())) and process.poll() is None:
                say(f"    {count} packages are in place after {time.monotonic() - started:.0f} s")
    if process.returncode:
        sys.exit(f"\n{title} failed; the reason is above. {remedy}")


def say(text: str) -> None:
    """At once, so that it stands above pip's own lines in a log."""
    print(text, flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Repeat the command to finish the installation.")
