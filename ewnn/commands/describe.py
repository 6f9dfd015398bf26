"""`ewnn describe`."""

from dataclasses import replace

from ewnn.commands.job import Job
from ewnn.data.labels import Horizon
from ewnn.data.sample import MAX_WINDOW
from ewnn.data.sources.file import NoEventsError
from ewnn.errors import check_whole
from ewnn.evaluation.description import describe
from ewnn.report.blocks import Page
from ewnn.report.description_page import description_page


def run(job: Job) -> Page:
    config = job.config
    horizon, rules = Horizon.of(config["horizon"]), job.label_rules()
    check_whole("window", config["window"], 1, MAX_WINDOW)
    warnings = []
    try:
        raw = job.panel()
    except NoEventsError as error:
        raw = job.panel(need_events=False)
        warnings.append(f"No events were read, so nothing can be trained yet. {error}")
    description = describe(
        raw,
        job.feature_set(raw),
        horizon=horizon,
        window=config["window"],
        start=config["sample"]["start"],
        end=config["sample"]["end"],
        rules=rules,
    )
    page = description_page(description)
    return job.report(replace(page, warnings=[*page.warnings, *warnings]))
