"""The work of `predict` and `compare`, which start from finished runs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ewnn.briefing.pages.comparison import comparison_page
from ewnn.briefing.pages.run import report_page
from ewnn.data.downloads.files import checksums
from ewnn.data.features import FeatureSet
from ewnn.data.loading import overlaid
from ewnn.errors import EwnnError, check_choice
from ewnn.jobs.job import Job
from ewnn.runs.comparison import ComparedRuns, compare_runs, saved_runs
from ewnn.runs.run import ScoredData, TrainedRun, forecast
from ewnn.runs.storage import load_model, model_folder
from ewnn.runs.what_if import scenario


def predict(job: Job) -> ScoredData:
    """Score data with the final fit of a run, or of a run folder."""
    job.only("run", "trust", "data", "sample.start", "sample.end", "what_if", "population")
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
    # How to read the data carries over, but no address: the run may be someone else's.
    saved = forecaster.data["settings"] if job.choices["data"] == forecaster.data["name"] else {}
    saved = {k: v for k, v in saved.items() if k in job.source_settings and not k.endswith("url")}
    settings = overlaid(job.source_settings | saved, job.given("data"))
    raw = job.panel(need_events=False, feature_set=forecaster.feature_set, **settings)
    span, own = job.config["sample"], job.config["population"] == "own"
    scored = forecast(forecaster, raw, span["start"], span["end"], own_population=own)
    scored = replace(scored, reporting=job.reporting).with_page(report_page)
    if not changes:
        return scored
    # The model's series follow each other as they did in its own data, whatever file they come in.
    follows = settings.get("follows") or forecaster.data["settings"].get("follows")
    changed = scenario(scored.outlook, changes, settings.get("join"), follows)
    return replace(scored, scenario=changed)


def compare(job: Job) -> ComparedRuns:
    """Runs side by side, on their common rows."""
    job.only("runs", "reference")
    compared = compare_runs(saved_runs(job.config["runs"]), job.config["reference"])
    return compared.with_page(comparison_page)
