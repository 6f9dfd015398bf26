"""`ewnn describe`."""

from ewnn.commands.job import Job
from ewnn.data.labels import Horizon
from ewnn.data.sample import MAX_WINDOW
from ewnn.errors import check_whole
from ewnn.evaluation.description import describe
from ewnn.report.blocks import Page
from ewnn.report.description_page import description_page


def run(job: Job) -> Page:
    config, data = job.config, job.config["data"]
    horizon, rules = Horizon.of(config["horizon"]), job.label_rules()
    check_whole("window", config["window"], 1, MAX_WINDOW)
    # A table without events is worth describing, but events that were asked for must be found.
    raw = job.panel(need_events=bool(data.get("event") or data.get("events")))
    description = describe(
        raw,
        job.feature_set(raw),
        horizon=horizon,
        window=config["window"],
        start=config["sample"]["start"],
        end=config["sample"]["end"],
        rules=rules,
    )
    return job.report(description_page(description))
