"""Running kernels: compiled once per machine, and spread over threads."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial, wraps
from itertools import pairwise
from typing import Any

import numpy as np
from numba import njit, typeof

_jit = partial(njit, nogil=True, error_model="numpy")


def compiled(kernel: Callable[..., None]) -> Callable[..., None]:
    """numba's own cache is safe among processes, since it renames whole files into place.

    It raises, though, where no cache folder is writable or a cached file is damaged.
    """
    lock = threading.Lock()
    ready: list[Any] = []

    def build(signature: tuple[Any, ...]) -> Any:
        try:
            dispatcher = _jit(cache=True)(kernel)
            dispatcher.compile(signature)
        except Exception:  # a fault in the kernel itself is raised again below
            dispatcher = _jit(kernel)
            dispatcher.compile(signature)
        return dispatcher

    @wraps(kernel)
    def call(*args: Any) -> None:
        with lock:
            if not ready:
                ready.append(build(tuple(map(typeof, args))))
        ready[0](*args)

    return call


def in_threads(work: Callable[[int, int], None], costs: Any, threads: int) -> None:
    """Call `work(first, stop)` on spans of about equal cost. The kernels release the GIL."""
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, np.linspace(0, costs.sum(), threads + 1)).tolist()
    own, *others = pairwise(cuts)
    jobs = [_pool(os.getpid()).submit(work, *span) for span in others]
    work(*own)
    for job in jobs:
        job.result()


@cache  # a scheduler may leave threads that live for one epoch all on one core
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count())
