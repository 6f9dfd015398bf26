"""One job as Hydra launches it, here or on another machine."""

import hashlib
import json
import os
import shutil
import traceback
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from ewnn.commands.launched import ERROR_FILE, JobEnd, record_failure
from ewnn.composition import user_dirs
from ewnn.data.sources import jst
from ewnn.environment import code_version, log_to_stderr
from ewnn.errors import EwnnError
from ewnn.jobs.job import AlreadyDone, Job
from ewnn.jobs.keys import checked, key_of
from ewnn.report.console import progress, show
from ewnn.report.html import Reporting
from ewnn.runs.folder import owned, provenance_of, retire, staged
from ewnn.tables.writing import plain


def run_alone(command: str, config: DictConfig) -> None:
    """A job that is no part of a sweep."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        with chdir(hydra.runtime.cwd), owned(folder, wait=False):
            _run(command, config, folder, sweeping=False)
    except Exception:
        with suppress(OSError):
            folder.rmdir()  # Hydra made it, and nothing is in it
        raise


@dataclass
class SweepTask:
    """Runs a sweep's jobs. It is sent to wherever they run, with all that they need from here."""

    command: str
    working_folder: Path  # where the command was typed, and so what relative paths start from
    environment: dict[str, str] = field(default_factory=dict)
    why_simulated: dict[str | None, str | None] = field(default_factory=dict)  # see jst.settled

    def __call__(self, config: DictConfig) -> JobEnd:
        """A failure is written down, and the other jobs go on."""
        hydra = HydraConfig.get()
        log_to_stderr()
        folder, title = Path(hydra.runtime.output_dir), " ".join(hydra.overrides.task)
        try:
            with self._surroundings(), owned(folder, wait=True):
                _run(self.command, config, folder, sweeping=True)
        except AlreadyDone:
            print(f"Already finished, skipped: {title}", flush=True)
        except Exception as error:
            failure = _cause(error)
            record_failure(folder, title, failure)  # in case the launcher is gone
            return JobEnd(folder, failure)
        return JobEnd(folder)

    @contextmanager
    def _surroundings(self) -> Iterator[None]:
        """A variable that is set on this machine, as by hydra.launcher.setup, is left alone."""
        added = {name: value for name, value in self.environment.items() if name not in os.environ}
        os.environ.update(added)
        try:
            with chdir(self.working_folder), jst.settled(self.why_simulated):
                yield
        finally:
            for name in added:
                os.environ.pop(name, None)


def _cause(error: Exception) -> str:
    if isinstance(error, EwnnError):
        return str(error)
    if isinstance(error, MemoryError):
        return "it ran out of memory."
    if type(error).__module__.startswith("submitit"):  # raised from its handler of signals
        return f"{error} Raise hydra.launcher.timeout_min."
    return "".join(traceback.format_exception(error)).strip()


def _run(command: str, config: DictConfig, folder: Path, *, sweeping: bool) -> None:
    (folder / ERROR_FILE).unlink(missing_ok=True)
    try:
        _write(command, config, folder, sweeping)
    except AlreadyDone:
        raise
    except Exception:
        retire(folder, command)  # earlier output must not pass for this job's
        raise


def _write(command: str, config: DictConfig, folder: Path, sweeping: bool) -> None:
    hydra = HydraConfig.get()
    overrides = list(hydra.overrides.task)
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    settings = checked(command, settings, overrides)
    files: dict[str, str] = {}
    provenance = {
        "command": command,
        "overrides": overrides,
        "seed": settings["seed"],
        "files": files,
    }

    def fingerprint() -> str:
        work = [code_version(), command, settings | {"checkpoint": None}, files]
        return hashlib.sha256(json.dumps(plain(work), sort_keys=True).encode()).hexdigest()[:20]

    def on_files(checksums: Mapping[str, str]) -> None:
        files.update(checksums)
        if sweeping and provenance_of(folder).get("fingerprint") == fingerprint():
            raise AlreadyDone
        retire(folder, command)

    def checkpoints() -> Path | None:
        root = settings["checkpoint"]["dir"]
        return None if root is None else Path(str(root)) / fingerprint()

    with staged(folder, provenance) as staging, progress(command, visible=not sweeping) as advance:
        keys, choices = [*map(key_of, overrides)], hydra.runtime.choices
        job = Job(
            settings, keys, choices, staging, checkpoints, on_files, advance, user_dirs(hydra)
        )
        job.section("report", Reporting)
        page = import_module(f"ewnn.commands.{command}").run(job)
        text = yaml.safe_dump(settings, allow_unicode=True, sort_keys=False)
        (staging / "config.yaml").write_text(text, "utf-8")
        provenance["fingerprint"] = fingerprint()
    if (spent := checkpoints()) is not None:
        shutil.rmtree(spent, ignore_errors=True)
    if sweeping and command in ("train", "explain", "tune"):  # these end in a comparison
        print(f"Finished: {' '.join(overrides)}", flush=True)
    else:
        show(page)
        print(f"\nReport and files: {folder}", flush=True)
