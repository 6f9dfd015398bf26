"""Which tests `make quick` leaves out: the dearest, until the others fit its budget."""

import os
from collections import defaultdict
from pathlib import Path

import pytest

LIST = Path(__file__).with_suffix(".txt")
BUDGET = 70  # seconds of CPU time, which two cores share, after half a minute of imports


def function_of(test):
    return test.nodeid.partition("[")[0]


def beyond_budget(costs, budget=BUDGET):
    """`costs` has each function's seconds by case. Those with the cheapest cases stay."""
    spent, slow = 0.0, set()
    for name in sorted(costs, key=lambda name: sum(costs[name].values()) / len(costs[name]) ** 0.5):
        if (spent := spent + sum(costs[name].values())) > budget:
            slow.add(name)
    return slow


class SlowTests:
    def __init__(self, record):
        self.record, self.listed = record, set(LIST.read_text("utf-8").split())
        self.costs, self.clock = defaultdict(lambda: defaultdict(float)), 0.0
        self.seen = set()

    def pytest_itemcollected(self, item):
        if function_of(item) in self.listed:
            item.add_marker(pytest.mark.slow(listed=True))

    def _cpu_since(self):
        """Unlike time on the clock, it does not depend on what else the machine does."""
        before, self.clock = self.clock, sum(os.times()[:4])
        return self.clock - before

    def pytest_collection_finish(self):
        self._cpu_since()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        report.cpu = self._cpu_since()
        report.marked = any(not mark.kwargs for mark in item.iter_markers("slow"))
        return report

    def pytest_runtest_logreport(self, report):
        self.seen.add(function_of(report))
        if not getattr(report, "marked", True):  # a crashed worker's report has neither
            self.costs[function_of(report)][report.nodeid] += report.cpu

    def pytest_sessionfinish(self, session):
        if self.record and not hasattr(session.config, "workerinput"):
            kept = {name for name in self.listed - self.seen if self._exists(name)}
            LIST.write_text(
                "".join(f"{n}\n" for n in sorted(kept | beyond_budget(self.costs))), "utf-8"
            )

    @staticmethod
    def _exists(name):
        file, *_, function = name.split("::")
        path = LIST.parents[1] / file
        return path.is_file() and f"def {function}(" in path.read_text("utf-8")
