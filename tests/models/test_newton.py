import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from ewnn.models.regressions.likelihood import minimise


def test_it_uses_one_blas_thread_and_gives_the_others_back():
    def threads():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    seen = set()
    with threadpool_limits(2, "blas"):
        minimise(lambda b: seen.add(threads()) or b[0] ** 2, lambda b: -b, np.ones(1))
        assert (seen, threads()) == ({1}, 2)
