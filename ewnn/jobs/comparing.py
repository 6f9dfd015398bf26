"""The work of `compare`."""

from ewnn.jobs.job import Job
from ewnn.runs.comparison import ComparedRuns, compare_runs
from ewnn.runs.saved import saved_runs


def compare(job: Job) -> ComparedRuns:
    """Runs side by side, on their common rows."""
    job.only("runs", "reference")
    return compare_runs(saved_runs(job.config["runs"]), job.config["reference"])
