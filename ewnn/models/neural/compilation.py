"""Compile a kernel once per machine, and still run where that cannot be cached."""

import threading
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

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
