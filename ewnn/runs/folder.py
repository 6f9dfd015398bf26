"""Output folders. Files appear only once all are written, and ewnn moves only what it wrote.

provenance.json names each file with its checksum, which tells ewnn's files from anyone else's.
"""

import json
import logging
import os
import platform
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from uuid import uuid4

from ewnn._version import __version__
from ewnn.data.downloads.files import checksums
from ewnn.environment import code_version, cores, locked
from ewnn.errors import EwnnError, listing
from ewnn.runs.outputs import outputs_of
from ewnn.tables.writing import write_json

REPLACED, ERROR_FILE = ".replaced", "error.txt"

_PROVENANCE, _METRICS, _STAGING = "provenance.json", "metrics.json", ".partial-ewnn-"
_FAILED = b"This job of ewnn failed, so any result in its folder is an earlier job's.\n"
_PACKAGES = {  # module -> distribution
    **{name: name for name in ("numpy", "pandas", "scipy", "statsmodels", "torch", "numba")},
    **{name: name for name in ("pytorch_lightning", "shap", "optuna", "pyhdfe")},
    "sklearn": "scikit-learn",
    "hydra": "hydra-core",
}


def provenance_of(folder: Path) -> dict[str, Any]:
    """Empty unless the folder holds finished output."""
    record = _record(folder)
    return record if all((folder / name).exists() for name in record.get("outputs", ())) else {}


def _record(folder: Path) -> dict[str, Any]:
    """The folder's provenance.json, if ewnn wrote it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / _PROVENANCE).read_bytes())
        if record["packages"]["ewnn"] and all(type(name) is str for name in record["outputs"]):
            return record
    return {}


def _files(folder: Path, names: Iterable[str] = ("",)) -> dict[str, str]:
    """Path -> checksum, for the files at or below these entries. No link is followed."""
    paths = (path for name in names for path in (folder / name, *(folder / name).rglob("*")))
    inside = folder.resolve()
    return {
        name.as_posix(): checksums(path)[path.name]
        for path in sorted(paths)
        if path.is_file() and path.resolve() == inside / (name := path.relative_to(folder))
    }


def _written(folder: Path) -> dict[str, str]:
    """The files that are as ewnn wrote them, with provenance.json last."""
    if not (record := _record(folder)):
        return {}
    present = _files(folder, {path.name for path in folder.iterdir()} & {*record["outputs"]})
    recorded = record.get("checksums", present)  # releases 1 to 3 kept only the names
    unchanged = {name: digest for name, digest in present.items() if recorded.get(name) == digest}
    return unchanged | {_PROVENANCE: ""}


def check_room(folder: Path, command: str, inputs: Iterable[str] = ()) -> None:
    """Refuse a folder in which `command` would displace what must stay. `inputs` are checksums."""
    written, recorded = _written(folder), _record(folder).get("checksums", ())
    if command in ("predict", "compare") and _METRICS in written:
        raise EwnnError(
            f"{folder} holds a trained run, and the files of `{command}` would take its place. "
            "Choose another folder."
        )
    if read := [name for name, digest in written.items() if digest in inputs]:
        raise EwnnError(
            f"{folder / read[0]} is an input of this command, whose output would take its place. "
            "Choose another folder."
        )
    wanted = {path.name for pattern in outputs_of(command) for path in folder.glob(pattern)}
    theirs = wanted - {name.partition("/")[0] for name in written}
    edited = {name for name in recorded if name.partition("/")[0] in wanted} - written.keys()
    if taken := _present(folder, theirs | edited):
        raise EwnnError(f"{_in_the_way(folder, taken)} Choose another folder, or move it.")


def _present(folder: Path, names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if os.path.lexists(folder / name))


def _in_the_way(folder: Path, names: list[str]) -> str:
    return (
        f"The output would take the place of {listing(names, 3)} in {folder}, which ewnn did not "
        "write or which has been changed since."
    )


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
            stack.enter_context(locked(folder / ".ewnn.lock", if_taken))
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
        check_room(folder, provenance["command"], provenance.get("files", {}).values())
        staging.mkdir(parents=True)
        yield staging
        outputs, files = sorted(path.name for path in staging.iterdir()), _files(staging)
        record = {**provenance, **_environment(), "outputs": outputs, "checksums": files}
        write_json(record, staging / _PROVENANCE)
        # metrics.json marks a run as complete, so it is the first to go and the last to come.
        _publish(staging, [_PROVENANCE, *sorted(files, key=_METRICS.__eq__)], folder)
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _publish(staging: Path, names: list[str], folder: Path) -> None:
    """Move the earlier output to .replaced/TIME and the new one in, or leave all as it was."""
    earlier = sorted(_written(folder), key=_METRICS.__ne__)
    now = datetime.now().strftime("%Y%m%d-%H%M%S-%f")
    if taken := _present(folder, {*names} - {*earlier}):  # saved there while the work went on
        kept = staging.rename(folder / f"ewnn-{now}")
        raise EwnnError(f"{_in_the_way(folder, taken)} The output is in {kept} instead.")
    moves = [(folder / name, folder / REPLACED / now / name) for name in earlier]
    moves += [(staging / name, folder / name) for name in names]
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            undo.callback(source.rename(target).rename, source)
        undo.pop_all()
    for inner in sorted({own for name in earlier for own in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):  # unless it is empty
            (folder / inner).rmdir()


def has_failed(folder: Path) -> bool:
    """Whether the last job of a sweep that was to write here failed."""
    with suppress(OSError):
        return (folder / ERROR_FILE).read_bytes().startswith(_FAILED)
    return False


def note_failure(folder: Path, cause: str | None) -> None:
    """Say in error.txt why a sweep's job failed. None takes that back."""
    with suppress(OSError):
        if has_failed(folder):
            (folder / ERROR_FILE).unlink()
        if cause is not None:
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / ERROR_FILE).open("xb") as file:
                file.write(_FAILED + f"{cause}\n".encode())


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
