"""The work of `train`, `explain` and `tune`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from ewnn.briefing.brief import Briefing, brief
from ewnn.briefing.explanation_page import explanation_section
from ewnn.briefing.pages.run import report_page, summary_page
from ewnn.briefing.tuning_page import tuning_section
from ewnn.errors import EwnnError
from ewnn.evaluation import Scoring
from ewnn.jobs.job import Job
from ewnn.models import Model, Runtime
from ewnn.report.blocks import Page, Section
from ewnn.report.html import Reporting, write_report
from ewnn.report.result import Result
from ewnn.runs import saved
from ewnn.runs.explanation import Explaining, Explanation, explain_run
from ewnn.runs.run import Run, run_model
from ewnn.runs.tuning import ByFold, Search, Tuning, search, usual_space
from ewnn.settings import build


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrainedRun(Run, Result):
    """A model's record on test rows, and its fit on all rows. `train` and `tune` give it.

    Attributes
    ----------
    metrics : dict
        The scores, the verdict and the settings, as in metrics.json.
    predictions : DataFrame
        The probability, threshold and signal of every test row.
    latest : DataFrame
        Each entity's newest probability from the final fit, riskiest first.
    warnings : list of str
        What must stand above any figure of this run.
    """

    search: Search | None = None
    explanation: Explanation | None = None
    command = "train"

    @cached_property
    def page(self) -> Page:
        return report_page(self._briefing, self._extra)

    @property
    def provenance(self) -> dict[str, Any]:
        files = self.sample.panel.source.files
        return {"command": self.command, "seed": self.runtime.seed, "files": files}

    def write(self, folder: Path, reporting: Reporting) -> Page:
        run = self
        if hasattr(Run, "drawn_by"):
            Run.write(self, folder, reporting)
        else:
            if (written := saved.write_run(self, folder)) is not self:
                run = self.changed(backtest=written.backtest)
            write_report(run.page, folder, reporting)
        return summary_page(run._briefing, run._extra)

    def changed(self, **changes: Any) -> Self:
        """A copy with other notes or another explanation, which keeps what has been worked out."""
        run, known = replace(self, **changes), vars(self)
        if "outlook" in known:
            vars(run)["outlook"] = self.outlook
        if "_briefing" in known:
            vars(run)["_briefing"] = replace(self._briefing, result=run)
        return run

    @cached_property
    def _briefing(self) -> Briefing:
        return brief(self)

    @cached_property
    def _extra(self) -> list[Section]:
        sections = []
        if self.search is not None:
            sections.append(tuning_section(self.search))
        if self.explanation is not None:
            sections.append(_shapley_section(self, self.explanation))
        return sections


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(Result, Explanation):
    """How much each feature contributes. `shapley` gives it.

    Attributes
    ----------
    shap, shap_lags : DataFrame
        The test rows' probabilities, split by feature and by lag without fitting again.
    shapley : DataFrame or None
        The same probabilities, split by fitting again on subsets of the features.
    shapley_errors : DataFrame or None
        Its standard errors, where the subsets were sampled.
    shapley_auc, subsets : DataFrame or None
        Each feature's share of the AUC, and the AUC of each subset.
    shapley_path : DataFrame
        The mean contributions in the periods around events.
    """

    run: Run
    command = "explain"

    @cached_property
    def page(self) -> Page:
        section = _shapley_section(self.run, self)
        return Page("Shapley decompositions", self.run.model.name, [section], self.run.warnings)

    def __repr__(self) -> str:
        return self._as_text(self.shap if self.shapley_auc is None else self.shapley_auc)


def _shapley_section(run: Run, explanation: Explanation) -> Section:
    tables = {item.name: getattr(explanation, item.name) for item in fields(Explanation)}
    return explanation_section(run, Explanation(**tables))


def train(job: Job) -> TrainedRun:
    """Validate a model, evaluate it, and fit it on everything."""
    model, validation = job.model(), job.section("validation")
    scoring, sample = job.section("evaluation", Scoring), job.sample(model)
    run = run_model(
        sample, model, validation, scoring, job.runtime(), source_settings=job.source_settings
    )
    return _finished(job, run)


def explain(job: Job) -> TrainedRun:
    """Train, then decompose the test rows' probabilities and the AUC."""
    model, validation = job.model(), job.section("validation")
    scoring, settings = job.section("evaluation", Scoring), job.section("explain", Explaining)
    sample, runtime = job.sample(model), job.runtime()
    subsets = len(settings.design(sample.feature_set, runtime.seed).coalitions) - 1
    first = 1 / subsets if settings.refit else 1
    run = run_model(
        sample, model, validation, scoring, runtime.part(first), source_settings=job.source_settings
    )
    return _finished(job, run, explanation=decompose(run, settings, runtime.part(1 - first)))


def decompose(run: Run, settings: Explaining, runtime: Runtime) -> Decomposition:
    """Shapley decompositions of a finished run."""
    refitted = run
    if isinstance(run, TrainedRun) and run.search is not None:
        # The final fit's settings were chosen on all rows, so no fold may use them.
        names = [fold.name for fold in run.backtest.folds]
        refitted = replace(run, model=ByFold(dict(zip(names, run.search.models, strict=False))))
    return Decomposition.of(explain_run(refitted, settings, runtime), run=run)


def tune(job: Job) -> TrainedRun:
    """Train with the settings that a search inside each fold's training rows chooses."""
    model, validation = job.model(), job.section("validation")
    scoring, tuning = job.section("evaluation", Scoring), _tuning(job, model)
    tuning.distributions(model)
    sample, runtime = job.sample(model), job.runtime()
    found = search(
        sample, model, validation.split(sample, model.events_learned), tuning, runtime.part(0.9)
    )
    *of_folds, final = found.models
    run = run_model(
        sample,
        final,
        validation,
        scoring,
        runtime.part(0.1),
        source_settings=job.source_settings,
        fold_models=of_folds,
    )
    return _finished(job, run, search=found)


def _finished(job: Job, run: Run, **more: Any) -> TrainedRun:
    """A sweep may mix networks with other models, so idle callbacks get a note, not an error."""
    tested = run.backtest
    fits = getattr(tested.final, "parts", [tested.final])
    if job.watched and all(fit.curve is None for fit in fits):
        note = f"Callbacks and loggers do not apply to {run.model.name}, which has no epochs."
        more["backtest"] = replace(tested, notes=[*tested.notes, note])
    return TrainedRun.of(run, **more)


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
