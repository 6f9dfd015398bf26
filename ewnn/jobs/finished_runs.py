"""The work of `predict` and `compare`, which start from finished runs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ewnn.briefing.pages.fan_stress import fan_stress_page
from ewnn.briefing.pages.stress import stress_page
from ewnn.briefing.pages.targets import page_of
from ewnn.data.downloads.files import checksums
from ewnn.data.economy.scenarios import EconomicScenario, economic_scenario
from ewnn.data.features import Feature, FeatureSet
from ewnn.data.loading import overlaid
from ewnn.errors import EwnnError, check_choice
from ewnn.jobs.comparing import compared
from ewnn.jobs.job import Job
from ewnn.runs.comparison import ComparedRuns
from ewnn.runs.fan_comparison import ComparedFans
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import ScoredData, ScoredFans, TrainedRun, forecast
from ewnn.runs.storage import load_model, model_folder
from ewnn.runs.what_if import scenario


def predict(job: Job) -> ScoredData:
    """Score data with the final fit of a run, or of a run folder."""
    job.only(
        "run", "trust", "data", "sample.start", "sample.end", "what_if", "population", "scenario"
    )
    check_choice("population", job.config["population"], ("fit", "own"))
    if fixed := [key for key in FeatureSet.KEYS if key in job.given("data")]:
        raise EwnnError(f"data.{fixed[0]} is part of the saved model. To change it, train again.")
    run, changes = job.config["run"], job.config["what_if"] or {}
    if not isinstance(changes, Mapping):
        raise EwnnError("what_if maps series to formulas, as in 'what_if.loans=1.1 * loans'.")
    if isinstance(run, TrainedRun):
        forecaster = run.forecaster
    else:
        forecaster = load_model(Path(str(run)), job.config["trust"])
        job.on_files(checksums(model_folder(Path(str(run))) / "model.json"))
    if job.choices["data"] == forecaster.data["name"]:
        forecaster = _with_labels(forecaster, job.config["data"].get("define") or {})
    # How to read the data carries over, but no address: the run may be someone else's.
    saved = forecaster.data["settings"] if job.choices["data"] == forecaster.data["name"] else {}
    saved = {k: v for k, v in saved.items() if k in job.source_settings and not k.endswith("url")}
    if forecaster.feature_set.economy:  # the Federal Reserve's figures serve a file of banks too
        joins = (forecaster.data["settings"].get("join") or {}).items()
        of_fed = {name: own for name, own in joins if own and own.get("source") == "fed"}
        saved["join"] = of_fed | (saved.get("join") or job.source_settings.get("join") or {})
    settings = overlaid(job.source_settings | saved, job.given("data"))
    raw = job.panel(need_events=False, feature_set=forecaster.feature_set, **settings)
    span, own = job.config["sample"], job.config["population"] == "own"
    scored = forecast(forecaster, raw, span["start"], span["end"], own_population=own)
    scored = replace(scored, reporting=job.reporting).with_page(page_of(forecaster.target))
    economy = _economic_scenario(job, scored, settings.get("url"))
    if not changes and economy is None:
        return scored
    # The model's series follow each other as they did in its own data, whatever file they come in.
    follows = settings.get("follows") or forecaster.data["settings"].get("follows")
    changed = scenario(scored.outlook, changes, settings.get("join"), follows, economy)
    scored = replace(scored, scenario=changed)
    if economy is None:
        return scored
    return scored.with_page(fan_stress_page if isinstance(scored, ScoredFans) else stress_page)


def _with_labels(forecaster: Forecaster, define: Mapping[str, Any]) -> Forecaster:
    """The data set's labels for raw series, where the saved model has none."""
    plain = [key for key in define if isinstance(define[key], Mapping)]
    plain = [key for key in plain if "formula" not in define[key]]
    labels = {key: replace(Feature.declared(key, define[key]), sign=0) for key in plain}
    features = forecaster.feature_set
    features = replace(features, definitions=labels | dict(features.definitions))
    return replace(forecaster, feature_set=features)


def _economic_scenario(job: Job, scored: ScoredData, mirror: Any) -> EconomicScenario | None:
    if (source := job.config["scenario"]) is None:
        return None
    sample, steps = scored.sample, scored.forecaster.horizon.last
    found = economic_scenario(
        sample.raw, sample.feature_set, source, sample.standing.date, steps, mirror
    )
    job.on_files(found.files or {})
    return found


def compare(job: Job) -> ComparedRuns | ComparedFans:
    """Runs side by side, on their common rows."""
    job.only("runs", "reference", "metrics")
    return compared(job.config["runs"], job.config["reference"], job.config["metrics"])
