"""The work of `screen` and `cycle`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ewnn.buffer.cycle.page import cycle_page
from ewnn.buffer.cycle.study import Cycle, FinancialCycle, financial_cycle
from ewnn.buffer.screening import study
from ewnn.buffer.screening.indicators import Screen, series_in
from ewnn.buffer.screening.page import screening_page
from ewnn.buffer.screening.study import ScreenedIndicators
from ewnn.data.downloads.files import UnavailableError, checksums
from ewnn.data.labels import Horizon
from ewnn.data.panel import Panel, country_codes
from ewnn.data.sources import buffer_rates, crises
from ewnn.errors import EwnnError, check_choice, listing
from ewnn.evaluation import Scoring
from ewnn.jobs.job import Job

_KEYS = (
    *("screen", "data", "experiment", "horizon", "sample", "validation", "seed"),
    *("evaluation.mu", "evaluation.cost_ratio", "evaluation.theta", "evaluation.resamples"),
)


def cycle(job: Job) -> FinancialCycle:
    """The Basel gap, the financial cycle index and buffer rates."""
    job.only("cycle", "data", "experiment")
    if "data.lag" in job.overrides:
        raise EwnnError("data.lag has no effect: cycle dates figures by the period they describe.")
    settings = job.section("cycle", Cycle)
    if "data.features" in job.overrides and "cycle.inputs" not in job.overrides:
        settings = replace(settings, inputs=None)  # over the data set's own choice
    wanted: dict[str, Any] = {}  # so that the joins which these need are read
    if settings.inputs is not None:
        wanted["features"] = [*settings.inputs, *filter(None, [settings.ratio])]
    raw = replace(job, on_files=lambda files: None).panel(need_events=False, lag=0, **wanted)
    raw, decisions = _with_decisions(raw, job.config["data"].get("url"))
    job.on_files(raw.source.files)
    result = financial_cycle(raw, job.feature_set(raw), settings)
    return replace(result, decisions=decisions).with_page(cycle_page)


def _with_decisions(raw: Panel, mirror: str | None) -> tuple[Panel, pd.DataFrame | None]:
    """The rates that these countries have set. Only data=bis downloads the ESRB's list."""
    if raw.source.noun != "country" or raw.source.simulated:
        return raw, None
    file = buffer_rates.FILE
    try:
        path = file.locate(mirror) if raw.source.name == "bis" else file.on_disk()
        decisions = None if path is None else buffer_rates.read(path)
    except EwnnError as error:
        return raw.with_notes([f"The rates in force are not shown: {error}"]), None
    if path is None or decisions is None or not decisions["country"].isin(country_codes(raw)).any():
        return raw, None
    note = f"The rates in force are from the ESRB's list, to {decisions['announced'].max():%B %Y}."
    return raw.with_source(files=checksums(path)).with_notes([note]), decisions


def screen(job: Job) -> ScreenedIndicators:
    """Rank indicators and their combinations."""
    job.only(*_KEYS)
    config, settings = job.config, job.section("screen", Screen)
    scoring, validation = job.section("evaluation", Scoring), job.section("validation")
    horizon, rules = Horizon.of(config["horizon"]), job.label_rules()
    for name in settings.crises:
        check_choice("screen.crises", name, crises.LISTS)
    if "data.features" in job.overrides and "screen.indicators" not in job.overrides:
        settings = replace(settings, indicators=None)  # over the data set's own choice
    wanted: dict[str, Any] = {}  # so that the joins which these need are read
    if settings.indicators is not None:
        names = [name for name, _ in series_in(settings.indicators)]
        wanted["features"] = [*names, *settings.forced, *settings.listed]

    # A sweep knows a finished job by all of its files, so they are announced together.
    raw = replace(job, on_files=lambda files: None).panel(**wanted)
    lists, notes = _crisis_lists(job, raw, settings)
    job.on_files({**raw.source.files, **{k: v for c in lists.values() for k, v in c.files.items()}})
    result = study.screen(
        raw,
        job.feature_set(raw),
        settings,
        horizon=horizon,
        start=config["sample"]["start"],
        end=config["sample"]["end"],
        rules=rules,
        scoring=scoring,
        validation=validation,
        crisis_lists={name: (own.events, own.coverage) for name, own in lists.items()},
        seed=config["seed"],
        advance=job.advance,
    )
    return replace(result, notes=[*result.notes, *notes]).with_page(screening_page)


def _crisis_lists(
    job: Job, raw: Panel, settings: Screen
) -> tuple[dict[str, crises.CrisisList], list[str]]:
    """A missing list is an error only if the command line asks for it."""
    lists, notes, data = {}, [], job.config["data"]
    in_use, mirror = None, None
    if raw.source.name == "bis":
        in_use, mirror = None if data["events"] else data["crises"], data["url"]
    for name in settings.crises:
        if name == in_use:
            continue
        try:
            lists[name] = crises.load(name, raw.frequency, mirror)
        except UnavailableError as error:
            if "screen.crises" in job.overrides:
                raise
            notes.append(f"Stability under {name} was not tested: {error}")
            continue
        if not lists[name].coverage["entity"].isin(raw.entities).any():
            raise EwnnError(
                f"screen.crises: {name} covers none of {listing(raw.entities, 3)}. Entities must "
                "be countries, as ISO alpha-3 codes."
            )
    return lists, notes
