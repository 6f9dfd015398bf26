"""What ewnn takes from the machine: folders, the offline switch and cores."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_INSTALLED = (_PACKAGE / "conf").is_dir()  # the wheel carries conf/ inside the package

CONF_DIR = (_PACKAGE if _INSTALLED else _PACKAGE.parent) / "conf"


def data_dir() -> Path:
    if chosen := os.environ.get("EWNN_DATA_DIR"):
        return Path(chosen).expanduser()
    if not _INSTALLED:
        return _PACKAGE.parent / "data"
    from platformdirs import user_cache_path

    return user_cache_path("ewnn")


def offline() -> bool:
    return os.environ.get("EWNN_OFFLINE", "").lower() not in ("", "0", "false", "no")


def cores() -> int:
    """Threads this process may use. Launchers and schedulers lower it through the environment."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"))
    return max(1, min([count or 1, *(int(limit) for limit in limits if limit.isdigit())]))
