"""Finished runs side by side, for `compare` and at the end of a sweep."""

from typing import Any

from ewnn.briefing.pages.comparison import comparison_page
from ewnn.briefing.pages.fan_comparison import fan_comparison_page
from ewnn.errors import EwnnError
from ewnn.runs.comparison import ComparedRuns, SavedRun, compare_runs
from ewnn.runs.fan_comparison import ComparedFans, SavedFans, compare_fans
from ewnn.runs.finding import named_runs, read_metrics
from ewnn.runs.run import TrainedRun
from ewnn.targets import EventOnset, Quantiles


def targets_of(runs: Any) -> set[str]:
    """What the runs forecast. Releases 1 to 3 knew only events."""
    every = (run.metrics if isinstance(run, TrainedRun) else read_metrics(run) for run in runs)
    return {metrics.get("target", EventOnset.name) for metrics in every}


def compared(
    given: Any, reference: str | None = None, metrics: Any = None
) -> ComparedRuns | ComparedFans:
    """From runs, run folders and folders that hold them."""
    runs = named_runs(given)
    if len(targets := targets_of(runs)) > 1:
        raise EwnnError("Runs of events and of quantiles share no score. Compare each kind apart.")
    if targets == {Quantiles.name}:
        if metrics is not None:
            raise EwnnError("metrics applies to runs of events. Quantiles have the pinball loss.")
        fans = [SavedFans.of(run, place) for place, run in enumerate(runs, 1)]
        return compare_fans(fans, reference).with_page(fan_comparison_page)
    saved = [SavedRun.of(run, place) for place, run in enumerate(runs, 1)]
    return compare_runs(saved, reference, metrics).with_page(comparison_page)
