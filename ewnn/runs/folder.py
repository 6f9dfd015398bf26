"""Output folders. Files appear only once all are written, and nothing is overwritten."""

import json
import logging
import os
import platform
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from uuid import uuid4

from ewnn._version import __version__
from ewnn.environment import code_version, cores, locked
from ewnn.errors import EwnnError
from ewnn.tables.writing import write_json

REPLACED = ".replaced"

_PROVENANCE, _METRICS, _STAGING = "provenance.json", "metrics.json", ".partial-"
_PACKAGES = {  # module -> distribution
    **{name: name for name in ("numpy", "pandas", "scipy", "statsmodels", "torch", "numba")},
    **{name: name for name in ("pytorch_lightning", "shap", "optuna", "pyhdfe")},
    "sklearn": "scikit-learn",
    "hydra": "hydra-core",
}


def provenance_of(folder: Path) -> dict[str, Any]:
    """Empty unless the folder holds finished output."""
    try:
        content = json.loads((folder / _PROVENANCE).read_bytes())
        whole = all((folder / name).exists() for name in content["outputs"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return content if whole else {}


def set_aside(folder: Path, names: list[str]) -> None:
    """Move those of the folder's entries to .replaced/TIME in it."""
    present = [path for path in folder.iterdir() if path.name in names]
    target = folder / REPLACED / datetime.now().strftime("%Y%m%d-%H%M%S-%f")
    for path in sorted(present, key=lambda path: path.name != _METRICS):
        target.mkdir(parents=True, exist_ok=True)
        path.rename(target / path.name)


def retire(folder: Path, command: str) -> None:
    """Set aside the folder's finished output, if it is that of `command`."""
    earlier = provenance_of(folder)
    if earlier.get("command") == command:
        set_aside(folder, [*earlier["outputs"], _PROVENANCE])


@contextmanager
def owned(folder: Path, *, wait: bool) -> Iterator[None]:
    """Be the only job at work in the folder. If another is, wait for it or else refuse."""

    def if_taken() -> None:
        if not wait:
            raise EwnnError(
                f"Another ewnn process is writing to {folder}. Wait for it, or choose another "
                "folder."
            )
        logging.getLogger("ewnn").info("Waiting for another process to finish in %s.", folder)

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / ".run.lock", if_taken))
        except OSError as error:
            raise _unwritable(folder, error) from error
        for leftover in folder.glob(f"{_STAGING}*"):  # of a job that was killed
            shutil.rmtree(leftover, ignore_errors=True)
        yield


@contextmanager
def staged(folder: Path, provenance: Mapping[str, Any]) -> Iterator[Path]:
    """A folder to write into. `provenance` is read at the end, so the caller may add to it."""
    # Not tempfile's: that folder is private, and on Windows so is all that is moved out of it.
    staging = folder / f"{_STAGING}{uuid4().hex[:8]}"
    try:
        staging.mkdir(parents=True)
        yield staging
        outputs = sorted(path.name for path in staging.iterdir())
        write_json({**provenance, **_environment(), "outputs": outputs}, staging / _PROVENANCE)
        earlier = provenance_of(folder).get("outputs", [])
        set_aside(folder, [*outputs, *earlier, _PROVENANCE])
        # metrics.json marks a run as complete, so it goes last.
        for path in sorted(staging.iterdir(), key=lambda path: path.name == _METRICS):
            path.rename(folder / path.name)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _unwritable(folder: Path, error: OSError) -> EwnnError:
    remedy = "Choose another folder."
    if isinstance(error, PermissionError):  # Windows will not move a file that is open
        remedy += " Close any program that has one of its files open."
    return EwnnError(f"{folder} cannot be written: {error.strerror or error}. {remedy}")


def _environment() -> dict[str, Any]:
    packages = {"ewnn": __version__}
    for module, distribution in _PACKAGES.items():
        if module in sys.modules:
            with suppress(PackageNotFoundError):
                packages[distribution] = version(distribution)
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "code": code_version(),
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": cores(),
        "visible_gpus": os.environ.get("CUDA_VISIBLE_DEVICES"),
        "packages": packages,
    }
