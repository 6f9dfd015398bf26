"""What ewnn takes from the machine: its own code, folders, locks, cores and a log."""

import errno
import hashlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from ewnn._version import __version__

_PACKAGE = Path(__file__).resolve().parent
_INSTALLED = (_PACKAGE / "conf").is_dir()  # the wheel carries conf/ inside the package

CONF_DIR = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "conf"


@cache
def code_version() -> str:
    """The version with a hash of the package's files, as in 0.4.0+1f2e3d4c5b6a.

    Finished jobs, checkpoints and trials are reused only under the same one.
    """
    digest = hashlib.sha256()
    for folder in (_PACKAGE, CONF_DIR):
        files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("[!.]*")}
        for name in sorted(files):
            if name.endswith((".py", ".yaml", ".html", ".css", ".js")):
                digest.update(name.encode() + hashlib.sha256(files[name].read_bytes()).digest())
    return f"{__version__}+{digest.hexdigest()[:12]}"


def data_dir() -> Path:
    """The folder that holds publishers' files."""
    if chosen := os.environ.get("EWNN_DATA_DIR"):
        return Path(chosen).expanduser()
    if not _INSTALLED:
        return _PACKAGE.parent / "data"
    from platformdirs import user_cache_path

    return user_cache_path("ewnn")


def offline() -> bool:
    """Whether EWNN_OFFLINE forbids downloads."""
    return os.environ.get("EWNN_OFFLINE", "").lower() not in ("", "0", "false", "no")


def cores() -> int:
    """Threads this process may use. Launchers and schedulers lower it through the environment."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"))
    return max(1, min([count or 1, *(int(limit) for limit in limits if limit.isdigit())]))


_thread_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small matrix products, whose threads wait for each other on a busy machine."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def log_to_stderr() -> None:
    """Show the package's messages, such as those on downloads, whatever Hydra's logging is."""
    log = logging.getLogger("ewnn")
    log.handlers, log.propagate = [logging.StreamHandler(sys.stderr)], False
    log.setLevel(logging.INFO)


@contextmanager
def locked(path: Path, if_taken: Callable[[], object]) -> Iterator[None]:
    """Hold the lock file `path`, which the system frees if this process dies.

    If another process holds it, `if_taken` is called. Unless that raises, this one waits.
    filelock does the locking; it would stop where a file system has no locks.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(path, fallback_to_soft=False)  # a marker file would outlive a killed job
    try:
        lock.acquire(blocking=False)
    except Timeout:
        if_taken()
        lock.acquire(poll_interval=0.2)
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
        logging.getLogger("ewnn").warning(
            "%s is on a file system without locks. Let only one command write to it.", path.parent
        )
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()  # before the release, so that nobody can hold a file that is gone
        lock.release()
