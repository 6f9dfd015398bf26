"""A sweep as its launching process sees it: its jobs, what they need, and their comparison."""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ewnn.briefing.pages.what_if import scenarios_page
from ewnn.commands.arguments import NO_SEARCH
from ewnn.commands.task import JobEnd, PlannedJob, Task, is_compared
from ewnn.composition import resolved
from ewnn.data.downloads.inventory import DATA_SETS
from ewnn.data.loading import load_panel
from ewnn.data.sources import jst
from ewnn.environment import data_dir, locked
from ewnn.errors import EwnnError, listing
from ewnn.jobs.comparing import compared, targets_of
from ewnn.report.blocks import Page, Section, Table, Text
from ewnn.report.console import progress, show
from ewnn.report.formats import counted
from ewnn.report.html import Reporting, write_report
from ewnn.report.result import Result
from ewnn.runs.finding import run_folders
from ewnn.runs.folder import check_room, provenance_of, staged
from ewnn.runs.what_if import ComparedScenarios
from ewnn.settings import build, imported

_VARIABLES = ("EWNN_OFFLINE", "NUMBA_CACHE_DIR")
_WITHOUT_DATA = ("compare", "interbank")  # they inherit the key `data`, and do not read it
_AUTO = "ewnn.data.sources.jst.load_or_simulate"
_SETTINGS_FILE = "multirun.yaml"
_SHOWN = 5  # jobs that the short console names


class Sweep:
    """Runs jobs through the launcher that the user chose, and accounts for every one."""

    def __init__(self, context: HydraContext, task: Task, config: DictConfig) -> None:
        if config.hydra.runtime.choices.get("hydra/sweeper") != "basic":
            raise EwnnError(NO_SEARCH)
        self.context, self.task, self.config = context, task, config
        self.folder = Path(config.hydra.sweep.dir).absolute()
        self.reporting: Reporting = build(Reporting, resolved(config.report), "report")
        self.jobs: list[PlannedJob] = []
        self.ends: dict[int, JobEnd] = {}

    def run(self, arguments: Sequence[str]) -> None:
        """Run all jobs and compare them. Then name those that failed, and raise if any did."""
        # Each job composes its settings anew, perhaps on a machine with another environment.
        pinned = QuotedString(str(self.folder), Quote.single).with_quotes()
        self.config.hydra.overrides.hydra.append(f"hydra.sweep.dir={pinned}")
        self._plan(arguments)
        self.folder.mkdir(parents=True, exist_ok=True)
        if "mode" in self.config.hydra.sweep:  # as Hydra's submitit launcher does
            self.folder.chmod(int(str(self.config.hydra.sweep.mode), 8))
        with locked(self.folder / ".sweep.lock", self._refuse):
            self._check_room()
            OmegaConf.save(self.config, self.folder / _SETTINGS_FILE)
            self._settle_needs()
            self._launch()
            try:
                self._report()
            finally:
                failures = self._name_failures()
        if failures:
            raise EwnnError(
                f"{failures} of {len(self.jobs)} jobs failed, and none is still running. Each left "
                "an error.txt. Repeating the command runs only those."
            )

    def _refuse(self) -> None:
        raise EwnnError(
            f"Another sweep is running in {self.folder}. Wait for it, or choose another "
            "hydra.sweep.dir."
        )

    def _check_room(self) -> None:
        """Before the first job starts, since one job's folder may hold what another reads."""
        settings = self.folder / _SETTINGS_FILE
        if settings.exists() and b"_target_: ewnn." not in settings.read_bytes():
            raise EwnnError(f"{settings} is not of a sweep of ewnn. Choose another folder.")
        check_room(self.folder, "compare")
        for job in self.jobs:
            check_room(job.folder, self.task.command)

    def _plan(self, arguments: Sequence[str]) -> None:
        """Compose a job for every combination of the values, which checks them all."""
        listed = [f"{k}={v}" for k, v in (self.config.hydra.sweeper.params or {}).items()]
        parser = OverridesParser.create(self.context.config_loader)
        values = {}
        for override in parser.parse_overrides([*listed, *arguments]):
            if not override.is_sweep_override():
                texts = [override.get_value_element_as_str()]
            elif override.is_discrete_sweep():
                texts = list(override.sweep_string_iterator())
            else:
                raise EwnnError(NO_SEARCH)
            key = override.get_key_element()
            values[key] = [f"{key}={text}" for text in texts]
        owners: dict[Path, int] = {}
        for number, overrides in enumerate(product(*values.values())):
            job = PlannedJob.composed(self.context, self.config, number, overrides)
            if (owner := owners.setdefault(job.folder, number)) != number:
                raise EwnnError(
                    f"Jobs {owner} and {number} would both write to {job.folder}. "
                    "Make hydra.sweep.subdir differ between jobs, or leave it out."
                )
            self.jobs.append(job)

    def _settle_needs(self) -> None:
        """Give the jobs their environment, and settle their downloads once for all."""
        task, jobs = self.task, self.jobs
        settings = "".join(OmegaConf.to_yaml(job.config) for job in jobs)
        names = {*_VARIABLES, *re.findall(r"\$\{oc\.env:\s*(\w+)", settings)}
        names |= {name for job in jobs for name in job.config.hydra.job.env_copy}
        task.sweeping = True
        task.environment |= {name: os.environ[name] for name in names if name in os.environ}
        task.environment["EWNN_DATA_DIR"] = str(data_dir().absolute())
        elsewhere = self.config.hydra.launcher._target_.endswith(".SlurmLauncher")
        tried = []
        for job in () if task.command in _WITHOUT_DATA else jobs:
            keys = _data_keys(job)
            if keys.get("_target_") == _AUTO:
                if (url := keys.get("url")) not in task.why_simulated:
                    task.why_simulated[url] = jst.why_unavailable(url)
            elif elsewhere and keys not in tried:
                tried.append(keys)
                _download(job, keys)

    def _launch(self) -> None:
        from ewnn.commands.launchers import launch

        launcher = Plugins.instance().instantiate_launcher(self.context, self.task, self.config)
        size = max(self.config.hydra.sweeper.max_batch_size or 0, 0) or len(self.jobs) or 1
        with progress(counted(len(self.jobs), "job")) as advance:
            for start in range(0, len(self.jobs), size):
                for job, end in launch(launcher, self.jobs[start : start + size]):
                    self.ends[job.number] = end = job.verified(end)
                    advance(1 / len(self.jobs))
                    if self.reporting.console == "full":
                        state = "Failed" if end.failure else "Finished"
                        state = "Already finished, skipped" if end.skipped else state
                        print(f"{state}: {' '.join(job.overrides)}", flush=True)

    def _label(self, job: PlannedJob) -> str:
        """What sets the job apart from the others."""
        shared = set(job.overrides).intersection(*(other.overrides for other in self.jobs))
        own = [override.lstrip("+") for override in job.overrides if override not in shared]
        return " ".join(own) or f"job {job.number}"

    def _report(self) -> None:
        """Set this sweep's results side by side, whatever else its folder holds."""
        ends = [(job, self.ends[job.number]) for job in self.jobs]
        finished = [(job, end.folder) for job, end in ends if end.folder and not end.failure]
        if not finished:
            return
        folders = [folder for _, folder in finished if is_compared(folder)]
        if self.task.command != "predict" and len(targets_of(folders)) > 1:
            folders = []  # events and quantiles share no score
        provenance: dict[str, Any] = {"command": "compare", "runs": folders}
        with staged(self.folder, provenance) as staging:
            if folders:
                page = _comparison(folders).write(staging, self.reporting)
            else:
                write_report(page := self._overview(finished), staging, self.reporting)
            provenance["answer"] = page.answer
        show(page, self.reporting.console)
        print()
        skipped = [self._label(job) for job, end in ends if end.skipped]
        if skipped and self.reporting.console != "full":
            print(f"Already finished, and skipped: {listing(skipped, 2)}.")
        known = {end.folder.resolve() for _, end in ends if end.folder}
        if others := [run for run in run_folders(self.folder) if run.resolve() not in known]:
            names = listing(run.relative_to(self.folder) for run in others)
            print(f"Left out, as they are from another sweep in this folder: runs {names}.")
        print(f"Report and files: {self.folder}", flush=True)

    def _overview(self, finished: Sequence[tuple[PlannedJob, Path]]) -> Page:
        """Each job's own answer, for results that have no comparison."""
        records = [provenance_of(folder) for _, folder in finished]
        table = pd.DataFrame(
            {
                "job": [job.number for job, _ in finished],
                "settings": [self._label(job) for job, _ in finished],
                "result": [record["answer"] for record in records],
                "folder": [str(folder) for _, folder in finished],
            }
        )
        lines = [Text(f"{row.job}. {row.settings}: {row.result}") for row in table.itertuples()]
        if len(lines) > _SHOWN:
            lines[_SHOWN:] = [Text(f"The other {len(lines) - _SHOWN} are in jobs.csv.")]
        return Page(
            f"Sweep of {self.task.command}",
            counted(len(self.jobs), "job"),
            [Section("Jobs", [Table(table, file="jobs", limit=len(table))])],
            list(dict.fromkeys(warning for record in records for warning in record["warnings"])),
            answer=f"Finished {len(table)} of {counted(len(self.jobs), 'job')}.",
            summary=lines,
        )

    def _name_failures(self) -> int:
        failed = [job for job in self.jobs if self.ends[job.number].failure]
        for job in failed if self.reporting.console == "full" else failed[:_SHOWN]:
            failure = self.ends[job.number].failure
            print(f"Job {job.number} failed. {self._label(job)}: {failure}", file=sys.stderr)
        return len(failed)


def _comparison(folders: list[Path]) -> Result:
    if (folders[0] / "what_if.csv").is_file():
        return ComparedScenarios.read(folders).with_page(scenarios_page)
    return compared(folders)


def _data_keys(job: PlannedJob) -> dict[str, Any]:
    with suppress(OmegaConfBaseException, ValueError):  # the job itself reports bad settings
        return resolved(job.config.data)
    return {}


def _download(job: PlannedJob, keys: dict[str, Any]) -> None:
    """Compute nodes may have no network, and keys and proxies' passwords are not sent to them."""
    data_set = DATA_SETS.get(job.config.hydra.runtime.choices.get("data"))
    if not keys or not data_set or all(file.on_disk() for file in data_set.every_file):
        return
    with suppress(EwnnError):  # likewise
        own = {key: value for key, value in keys.items() if key != "_target_"}
        load_panel(imported(keys["_target_"]), own)
