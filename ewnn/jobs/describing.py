"""The work of `describe`."""

from dataclasses import replace

from ewnn.data.sources.file import NoEventsError
from ewnn.evaluation import description
from ewnn.evaluation.description import DescribedData
from ewnn.jobs.job import Job


def describe(job: Job) -> DescribedData:
    """What was read, and what the sample holds."""
    keys = job.sample_keys()
    warnings = []
    try:
        raw = job.panel()
    except NoEventsError as error:
        raw = job.panel(need_events=False)
        warnings.append(f"No events were read, so nothing can be trained yet. {error}")
    found = description.describe(raw, job.feature_set(raw), **keys)
    return replace(found, warnings=[*found.warnings, *warnings])
