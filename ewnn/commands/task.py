"""One job as Hydra launches it, here or on another machine: its plan, its work and its end."""

import hashlib
import json
import os
import shutil
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from ewnn.commands.arguments import builds_on
from ewnn.composition import checked, declared, key_of, user_dirs
from ewnn.data.sources import jst
from ewnn.environment import code_version, log_to_stderr
from ewnn.errors import EwnnError
from ewnn.jobs.job import AlreadyDone, Job
from ewnn.report.console import progress, show
from ewnn.runs.folder import check_room, note_failure, owned, provenance_of, staged
from ewnn.settings import imported
from ewnn.tables.writing import plain


@dataclass(frozen=True)
class JobEnd:
    """How a sweep's job ended. One that was killed could not say where it wrote."""

    folder: Path | None = None
    failure: str | None = None
    skipped: bool = False  # it had finished in an earlier sweep
    fingerprint: str | None = None  # tells its result from one that an earlier job left

    @classmethod
    def of(cls, returned: JobReturn) -> "JobEnd":
        """From what Hydra's launchers give back."""
        try:
            return returned.return_value
        except Exception as error:
            return cls(failure=f"it could not be run ({error!r}).")


@dataclass(frozen=True)
class PlannedJob:
    """One combination of a sweep's values."""

    number: int
    overrides: list[str]
    config: DictConfig
    folder: Path

    @classmethod
    def composed(
        cls, context: HydraContext, sweep: DictConfig, number: int, overrides: Sequence[str]
    ) -> Self:
        """Compose the job's settings, as the process that runs it will."""
        config = context.config_loader.load_sweep_config(sweep, list(overrides))
        job = config.hydra.job
        with open_dict(job):
            job.id, job.num = f"{job.name}_{number}", number
        earlier = HydraConfig.instance().cfg
        HydraConfig.instance().set_config(config)  # for ${hydra:...} in the folder's name
        try:
            folder = Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
        finally:
            HydraConfig.instance().cfg = earlier
        return cls(number, list(overrides), config, Path(os.path.normpath(folder)))

    def verified(self, end: JobEnd) -> JobEnd:
        """`end`, as a failure if its files are missing. A failure leaves error.txt."""
        folder, failure = end.folder or self.folder, end.failure
        if not failure and provenance_of(folder).get("fingerprint", "") != end.fingerprint:
            failure = (
                f"it ended, but its result is not in {folder}. Every machine must see this folder."
            )
        if failure:
            note_failure(folder, f"{' '.join(self.overrides)}: {failure}")
        return replace(end, folder=folder, failure=failure)


@dataclass
class Task:
    """What Hydra calls for each job. A sweep sends it to wherever its jobs run."""

    command: str
    function: str  # the dotted path of the function that does the work
    working_folder: Path = field(default_factory=Path.cwd)  # what relative paths start from
    users_folder: bool = False  # whether the output folder was there before Hydra began
    error: Exception | None = None  # of a single job; if raised, Hydra would add a line to it
    # A sweep fills these in before its jobs start.
    sweeping: bool = False
    environment: dict[str, str] = field(default_factory=dict)
    why_simulated: dict[str | None, str | None] = field(default_factory=dict)  # see jst.settled

    def __call__(self, config: DictConfig) -> JobEnd:
        """A failure is written down, so that a sweep's other jobs go on."""
        hydra = HydraConfig.get()
        folder = Path(hydra.runtime.output_dir)
        log_to_stderr()
        try:
            with self._surroundings(), owned(folder, wait=self.sweeping):
                fingerprint, skipped = self._write(config, folder), False
        except AlreadyDone as done:
            fingerprint, skipped = str(done), True
        except Exception as error:
            if self.sweeping:  # in case the launcher is gone
                note_failure(folder, f"{' '.join(hydra.overrides.task)}: {_cause(error)}")
            else:
                self.error = error
                if not self.users_folder:
                    with suppress(OSError):
                        folder.rmdir()  # if nothing is in it
            return JobEnd(folder, _cause(error))
        note_failure(folder, None)
        return JobEnd(folder, skipped=skipped, fingerprint=fingerprint)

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

    def _settings(self, config: DictConfig) -> dict[str, Any]:
        hydra = HydraConfig.get()
        name = str(hydra.job.config_name)
        if name != self.command and declared(self.command).keys() - {*config, "hydra"}:
            raise EwnnError(builds_on(self.command, name))
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        return checked(self.command, settings, hydra.overrides.task)

    def _write(self, config: DictConfig, folder: Path) -> str:
        """Do the work, publish its files, and give its fingerprint."""
        hydra, command, settings = HydraConfig.get(), self.command, self._settings(config)
        overrides = list(hydra.overrides.task)
        files: dict[str, str] = {}
        seed = settings["seed"]
        provenance = {"command": command, "overrides": overrides, "seed": seed, "files": files}

        def fingerprint() -> str:
            idle = {"checkpoint": None, "report": settings["report"] | {"console": None}}
            work = [code_version(), command, settings | idle, files]
            return hashlib.sha256(json.dumps(plain(work), sort_keys=True).encode()).hexdigest()[:20]

        def on_files(checksums: Mapping[str, str]) -> None:
            files.update(checksums)
            if self.sweeping and provenance_of(folder).get("fingerprint") == fingerprint():
                raise AlreadyDone(fingerprint())
            check_room(folder, command, files.values())

        def checkpoints() -> Path | None:
            root = settings["checkpoint"]["dir"]
            return None if root is None else Path(str(root)) / fingerprint()

        with (
            staged(folder, provenance) as staging,
            progress(command, visible=not self.sweeping) as advance,
        ):
            keys, choices = [*map(key_of, overrides)], hydra.runtime.choices
            job = Job(
                settings, keys, choices, staging, checkpoints, on_files, advance, user_dirs(hydra)
            )
            reporting = job.reporting  # checked before the work
            page = imported(self.function)(job).write(staging, reporting)
            text = yaml.safe_dump(settings, allow_unicode=True, sort_keys=False)
            (staging / "config.yaml").write_text(text, "utf-8")
            provenance["fingerprint"] = fingerprint()
            provenance |= {"answer": page.answer, "warnings": list(page.warnings)}
        if (spent := checkpoints()) is not None:
            shutil.rmtree(spent, ignore_errors=True)
        if not self.sweeping or (reporting.console == "full" and not is_compared(folder)):
            show(page, reporting.console)
            print(f"\nReport and files: {folder}", flush=True)
        return fingerprint()


def is_compared(folder: Path) -> bool:
    """Whether a sweep ends by comparing such results: runs, and what-ifs."""
    return any((folder / name).is_file() for name in ("metrics.json", "what_if_totals.csv"))


def _cause(error: Exception) -> str:
    if isinstance(error, EwnnError):
        return str(error)
    if isinstance(error, MemoryError):
        return "it ran out of memory."
    if type(error).__module__.startswith("submitit"):  # raised from its handler of signals
        return f"{error} Raise hydra.launcher.timeout_min."
    return "".join(traceback.format_exception(error)).strip()
