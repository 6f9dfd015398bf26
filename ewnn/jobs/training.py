"""The work of `describe`, `train`, `explain` and `tune`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ewnn.briefing.pages.data import description_page
from ewnn.briefing.pages.model import decomposition_page
from ewnn.briefing.pages.targets import page_of
from ewnn.data.economy.series import NO_ECONOMY
from ewnn.data.events.columns import NoEventsError
from ewnn.errors import EwnnError
from ewnn.evaluation import Scoring, description
from ewnn.evaluation.description import DescribedData
from ewnn.jobs.job import Job
from ewnn.models import Model, Runtime
from ewnn.runs.explanation import Decomposition, Explaining, explain_run
from ewnn.runs.run import TrainedRun, run_model
from ewnn.runs.tuning import ByFold, Tuning, search, usual_space
from ewnn.settings import build
from ewnn.targets import EVENT, Target


def describe(job: Job) -> DescribedData:
    """What was read, and what the sample holds."""
    keys = job.sample_keys()
    warnings = []
    try:
        raw = job.panel(need_events=job.target.needs_events)
    except NoEventsError as error:
        raw = job.panel(need_events=False)
        warnings.append(f"No events were read, so nothing can be trained yet. {error}")
    found = description.describe(raw, job.feature_set(raw), **keys)
    return replace(found, warnings=[*found.warnings, *warnings]).with_page(description_page)


def train(job: Job) -> TrainedRun:
    """Validate a model, evaluate it, and fit it on everything."""
    model, validation = job.model(), job.section("validation")
    scoring, sample = job.section("evaluation", Scoring), job.sample(model)
    runtime, source = job.runtime(), job.source_settings
    run = run_model(sample, model, validation, scoring, runtime, source, target=job.target)
    return _finished(job, run)


def explain(job: Job) -> TrainedRun:
    """Train, then decompose the test rows' probabilities and the AUC."""
    _only_for_events(job.target)
    model, validation = job.model(), job.section("validation")
    scoring, settings = job.section("evaluation", Scoring), job.section("explain", Explaining)
    sample, runtime = job.sample(model), job.runtime()
    subsets = len(settings.design(sample.feature_set, runtime.seed).members) - 1
    first = 1 / subsets if settings.refit else 1
    run = run_model(sample, model, validation, scoring, runtime.part(first), job.source_settings)
    return _finished(job, run, explanation=decompose(run, settings, runtime.part(1 - first)))


def decompose(run: TrainedRun, settings: Explaining, runtime: Runtime) -> Decomposition:
    """Shapley decompositions of a finished run."""
    _only_for_events(run.forecaster.target)
    refitted = run
    if run.search is not None:
        # The final fit's settings were chosen on all rows, so no fold may use them.
        names = [fold.name for fold in run.backtest.folds]
        refitted = replace(run, model=ByFold(dict(zip(names, run.search.models, strict=False))))
    return replace(explain_run(refitted, settings, runtime), run=run).with_page(decomposition_page)


def _only_for_events(target: Target) -> None:
    if target != EVENT:
        raise EwnnError(
            "This decomposes probabilities of events. The Shapley values of a fan's low level are "
            "in the report of `ewnn train`, and in its drivers.csv."
        )


def tune(job: Job) -> TrainedRun:
    """Train with the settings that a search inside each fold's training rows chooses."""
    model, validation = job.model(), job.section("validation")
    scoring, tuning = job.section("evaluation", Scoring), _tuning(job, model)
    tuning.distributions(model)
    tuning.metric_of(job.target)
    sample, runtime = job.sample(model), job.runtime()
    folds = job.target.folds(sample, validation, model)
    found = search(sample, model, folds, tuning, runtime.part(0.9), job.target)
    *of_folds, final = found.models
    runtime = runtime.part(0.1)
    source = job.source_settings
    run = run_model(sample, final, validation, scoring, runtime, source, of_folds, job.target)
    return _finished(job, run, search=found)


def _finished(job: Job, run: TrainedRun, **more: Any) -> TrainedRun:
    """A sweep may mix all kinds of model, so settings that one leaves idle get a note, no error."""
    tested, name, idle = run.backtest, run.model.name, []
    fits = getattr(tested.final, "parts", [tested.final])
    if job.watched and all(fit.curve is None for fit in fits):
        idle.append(f"Callbacks and loggers do not apply to {name}, which has no epochs.")
    if job.given("data").get("economy") and tested.final.economy is None:
        idle.append(f"This {name} does not learn from data.economy. {NO_ECONOMY}")
    more["backtest"] = replace(tested, notes=[*tested.notes, *idle])
    return replace(run, reporting=job.reporting, **more).with_page(page_of(job.target))


def _tuning(job: Job, model: Model) -> Tuning:
    """Without a space of the user's, the model's usual one, less the keys that the user has set."""
    if "spaces" in job.given("tune"):
        raise EwnnError("tune.spaces holds the defaults. Give your own space in tune.space.")
    settings = job.config["tune"]
    if isinstance(settings, Mapping):
        settings = dict(settings)
        usual = usual_space(settings.pop("spaces", {}), model)
        free = {key: item for key, item in usual.items() if f"model.{key}" not in job.overrides}
        settings["space"] = settings.get("space") or free
    return build(Tuning, settings, "tune")
