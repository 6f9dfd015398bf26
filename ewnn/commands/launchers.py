"""Where a sweep's jobs run: in this process, side by side on this machine, or on SLURM.

Hydra's launchers give up at the first job that is lost. These take their settings, and follow
every job to its end.
"""

import logging
import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import run_job, setup_globals
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from joblib import cpu_count, effective_n_jobs
from joblib.externals.loky import ProcessPoolExecutor
from omegaconf import OmegaConf
from submitit.core.utils import FailedJobError, UncompletedJobError

from ewnn.commands.task import JobEnd, PlannedJob
from ewnn.errors import EwnnError

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_IDLE_SECONDS = 10  # after which a worker ends, so that none outlives a killed launcher for long
_QUEUE_SECONDS = 10  # between questions to the scheduler
# Python needs these before it can read the job, which carries the rest of its environment.
_PATHS = ("PYTHONPATH", "LD_LIBRARY_PATH")

_log = logging.getLogger("ewnn")

Endings = Iterator[tuple[PlannedJob, JobEnd]]


def launch(launcher: Any, jobs: Sequence[PlannedJob]) -> Endings:
    """Run the jobs as the chosen launcher of Hydra's says, and give each as it ends."""
    kind = type(launcher).__name__
    if kind == "BasicLauncher":
        task, context = launcher.task_function, launcher.hydra_context
        return ((job, _run_job(task, job.config, context)) for job in jobs)
    if kind == "JoblibLauncher":
        return _side_by_side(launcher, jobs)
    if kind in ("LocalLauncher", "SlurmLauncher"):
        return _submitted(launcher, jobs)
    returned = launcher.launch([job.overrides for job in jobs], jobs[0].number)
    return zip(jobs, map(JobEnd.of, returned), strict=True)


def _run_job(task: Any, config: Any, context: Any, state: Any = None) -> JobEnd:
    if state is not None:  # this is another process
        setup_globals()
        Singleton.set_state(state)
    try:
        return JobEnd.of(run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", context))
    except OSError as error:  # Hydra makes the job's folder
        return JobEnd(failure=f"{error.filename}: {error.strerror}.")


def _side_by_side(launcher: Any, jobs: Sequence[PlannedJob]) -> Endings:
    """Each worker has a pool of its own, since in a shared one a killed job ends the others."""
    gpus = _gpus() if _may_assign_gpus(jobs) else []
    workers = [_Worker(variables) for variables in _environments(launcher.joblib["n_jobs"], gpus)]
    limit = launcher.joblib.get("timeout") or math.inf
    waiting = list(jobs)
    running: dict[Future[JobEnd], tuple[_Worker, PlannedJob]] = {}
    try:
        while waiting or running:
            busy = [worker for worker, _ in running.values()]
            for worker in [worker for worker in workers if worker not in busy][: len(waiting)]:
                job = waiting.pop(0)
                running[worker.start(launcher, job)] = (worker, job)
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            for future, (worker, job) in list(running.items()):
                if future.done() or time.monotonic() - worker.started > limit:
                    del running[future]
                    yield job, worker.collect(future)
    finally:
        for worker in workers:
            worker.stop(kill=bool(running))


def _environments(n_jobs: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    """Each worker's variables. With GPUs there is by default one worker for each."""
    if n_jobs == 0:
        raise EwnnError("hydra.launcher.n_jobs is the number of workers, or -1 for one per core.")
    count = len(gpus) if gpus and n_jobs == -1 else effective_n_jobs(n_jobs)
    threads = {name: os.environ.get(name, str(max(1, cpu_count() // count))) for name in _THREADS}
    if not gpus:
        return [threads] * count
    return [threads | {"CUDA_VISIBLE_DEVICES": gpus[place % len(gpus)]} for place in range(count)]


def _may_assign_gpus(jobs: Sequence[PlannedJob]) -> bool:
    """A job that names its device, as in trainer.devices=[2], must see them all."""
    devices = [
        OmegaConf.select(job.config, "trainer.devices", default=1)
        for job in jobs
        if OmegaConf.select(job.config, "trainer.accelerator") in ("gpu", "cuda", "auto")
    ]
    return bool(devices) and all(wanted in (1, "auto") for wanted in devices)


def _gpus() -> list[str]:
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name.strip() for name in visible.split(",") if name.strip() not in ("", "-1")]
    import torch

    return [str(number) for number in range(torch.cuda.device_count())]


@dataclass(eq=False)
class _Worker:
    """A process that runs one job after another, and is replaced if it dies."""

    environment: dict[str, str]
    pool: Any = None
    started: float = 0.0

    def start(self, launcher: Any, job: PlannedJob) -> Future[JobEnd]:
        if self.pool is None:
            self.pool = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=self.environment)
        self.started = time.monotonic()
        task, context = launcher.task_function, launcher.hydra_context
        return self.pool.submit(_run_job, task, job.config, context, Singleton.get_state())

    def collect(self, future: Future[JobEnd]) -> JobEnd:
        if future.done() and future.exception() is None:
            return future.result()
        if future.done():
            failure = "its process was killed, perhaps for lack of memory."
        else:
            failure = "it ran for longer than hydra.launcher.timeout."
        self.stop(kill=True)
        return JobEnd(failure=failure)

    def stop(self, *, kill: bool) -> None:
        if self.pool is not None:
            self.pool.shutdown(kill_workers=kill)
        self.pool = None


def _submitted(launcher: Any, jobs: Sequence[PlannedJob]) -> Endings:
    """Through submitit, to SLURM or to this machine."""
    if os.name == "nt":
        raise EwnnError("SLURM and submitit do not run on Windows. Use launcher=parallel.")
    state = Singleton.get_state()
    calls = [(job.overrides, "hydra.sweep.dir", job.number, "", state) for job in jobs]
    try:
        handles = _executor(launcher).map_array(launcher, *zip(*calls, strict=True))
    except (FailedJobError, RuntimeError, ValueError) as error:
        hint = "Check hydra.launcher.*; on a machine without SLURM use launcher=parallel."
        raise EwnnError(f"The jobs could not be submitted: {error}\n{hint}") from error
    queue, pending = _Queue(handles), dict(enumerate(handles))
    array = f" as {', '.join(queue.arrays)}" if queue.arrays else ""
    _log.info("Submitted %d jobs%s. Logs: %s", len(jobs), array, handles[0].paths.folder.parent)
    try:
        while pending:
            time.sleep(0.5)
            for place in [place for place, handle in pending.items() if queue.has_ended(handle)]:
                yield jobs[place], _submitted_end(pending.pop(place))
    except KeyboardInterrupt:
        if queue.arrays:
            print(f"The jobs go on. To end them: scancel {' '.join(queue.arrays)}", file=sys.stderr)
        raise


def _executor(launcher: Any) -> Any:
    kind = "slurm" if type(launcher).__name__ == "SlurmLauncher" else "local"
    settings = dict(launcher.params)
    folder = settings.pop("submitit_folder")
    requeues = {}
    if kind == "slurm":
        requeues["slurm_max_num_timeout"] = settings.pop("max_num_timeout")
        settings["setup"] = [
            *_setup(launcher.task_function.environment),
            *(settings["setup"] or ()),
        ]
    executor = submitit.AutoExecutor(folder, cluster=kind, **requeues)
    common = BaseQueueConf.__dataclass_fields__
    executor.update_parameters(
        **{key if key in common else f"{kind}_{key}": value for key, value in settings.items()}
    )
    return executor


def _setup(environment: Mapping[str, str]) -> list[str]:
    """Lines of the batch script. They overrule a login profile, and yield to the user's own.

    Under export=NONE, srun would drop even what the script sets.
    """
    paths = {name: os.environ[name] for name in _PATHS if name in os.environ}
    lines = [
        f"export {name}={shlex.quote(value)}" for name, value in {**paths, **environment}.items()
    ]
    return [*lines, "export SLURM_EXPORT_ENV=ALL"]


class _Queue:
    """Tells when jobs have ended.

    submitit asks sacct, which knows nothing on a cluster without accounting, so a cancelled job
    would be awaited for ever. squeue is asked instead, where it answers.
    """

    def __init__(self, submitted: Sequence[Any]) -> None:
        on_slurm = [job for job in submitted if isinstance(job, submitit.SlurmJob)]
        self.arrays = sorted({job.job_id.partition("_")[0] for job in on_slurm})
        self.listings: list[set[str] | None] = []
        self.asked = -float(_QUEUE_SECONDS)

    def has_ended(self, job: Any) -> bool:
        if not self.arrays:
            return job.done()
        if job.paths.result_pickle.exists():
            return True
        if time.monotonic() - self.asked >= _QUEUE_SECONDS:
            self.listings, self.asked = [*self.listings[-1:], self._listed()], time.monotonic()
        if self.listings[-1] is None:
            return job.done()
        # It must be absent twice, since a shared file system shows its result with some delay.
        absent = [ids is not None and job.job_id not in ids for ids in self.listings]
        return absent == [True, True]

    def _listed(self) -> set[str] | None:
        options = ["--all", "--noheader", "--array", "--format=%i", "-j", ",".join(self.arrays)]
        # A user's SQUEUE_STATES or the like would hide jobs that are still there.
        plain = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
        try:
            answer = subprocess.run(
                ["squeue", *options], capture_output=True, text=True, timeout=60, env=plain
            )
        except (OSError, subprocess.TimeoutExpired):
            return None
        if answer.returncode and "Invalid job id" not in answer.stderr:  # that is: all are over
            return None
        return set(answer.stdout.split())


def _submitted_end(job: Any) -> JobEnd:
    log = f"See {job.paths.stderr if job.paths.stderr.exists() else job.paths.stdout}"
    if not job.paths.result_pickle.exists():
        causes = "it was cancelled or killed, or ran out of time or memory"
        failure = f"{job.job_id} left no result: {causes}."
        return JobEnd(failure=f"{failure} {log}" if job.paths.stdout.exists() else failure)
    try:
        return JobEnd.of(job.results()[0])
    except (FailedJobError, UncompletedJobError):
        return JobEnd(failure=f"{job.job_id} could not be run. {log}")
