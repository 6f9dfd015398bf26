"""The page of a run or of a forecast: what comes first, and the order of the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, brief
from ewnn.briefing.pages.cards import leading_table
from ewnn.briefing.pages.model import chosen_settings, coefficients, learning_curves, tuning_section
from ewnn.briefing.pages.outlook import (
    breach_line,
    driver_blocks,
    outlook_answer,
    outlook_caveats,
    outlook_section,
    ranking_chart,
)
from ewnn.briefing.pages.performance import (
    performance_section,
    score_answer,
    score_caveats,
    score_chart,
    score_tiles,
    short_scores,
    short_verdict,
    tested_on,
)
from ewnn.briefing.pages.run_risk import run_risk_section
from ewnn.briefing.pages.system import expected_headline, system_section
from ewnn.briefing.pages.wording import model_title
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Sample
from ewnn.report.blocks import Aside, Block, Facts, Folded, Page, Section, Table, Text, counted
from ewnn.runs.forecast import ScoredData
from ewnn.runs.run import TrainedRun

_NOTES_PRINTED = 2


def report_page(result: TrainedRun | ScoredData, extra: Sequence[Section] = ()) -> Page:
    """The report and the console's summary. The `extra` sections follow the outlook."""
    briefing, sample, forecaster = brief(result), result.sample, result.forecaster
    source = sample.panel.source
    sections = [outlook_section(briefing), *extra]
    if briefing.system:
        sections.append(system_section(briefing.system, sample))
    if briefing.run_risk:
        sections.append(run_risk_section(briefing.run_risk, sample))
    drivers = driver_blocks(result.outlook, forecaster.feature_set)
    if isinstance(result, TrainedRun):
        sections.append(performance_section(result, briefing.countries))
        if regression := result.backtest.final.regression:
            drivers.append(coefficients(regression, sample.feature_set, source.noun))
    page = Page(
        "Early warning" if isinstance(result, TrainedRun) else "Forecast",
        f"Model: {model_title(forecaster.name)}. Data: {source.title}.",
        [*sections, Section("Drivers", drivers), _method(result)],
        [*result.warnings, *_dated(briefing)],
        simulated=source.simulated or forecaster.simulated,
        optimistic=bool(forecaster.optimistic),
    )
    if isinstance(result, TrainedRun):
        return _of_run(page, briefing, result)
    untested = Text(
        "This page tests nothing. The model's past performance is in the report of its run."
    )
    caveats = [*map(Text, outlook_caveats(briefing))]
    trust = Aside("How far to trust it", [untested, _facts(result), *caveats])
    return replace(
        page,
        answer=outlook_answer(briefing),
        front=[*_headlines(briefing), ranking_chart(briefing), trust],
        summary=[*_headlines(briefing), leading_table(briefing), *caveats, untested],
    )


def _of_run(page: Page, briefing: Briefing, run: TrainedRun) -> Page:
    """The outlook leads, unless its horizon has passed or the run is made for its scores."""
    verdict = Text(short_verdict(run.metrics), strong=True)
    of_scores = [*map(Text, score_caveats(run))]
    of_outlook = [*map(Text, [*outlook_caveats(briefing), *run.latest_notes])]
    notes = run.backtest.notes
    scores: list[Block] = [
        short_scores(run),
        verdict,
        *of_scores,
        *map(Text, notes[:_NOTES_PRINTED]),
    ]
    if len(notes) > _NOTES_PRINTED:
        scores.append(Text(f"The report has {len(notes) - _NOTES_PRINTED} more notes on the fits."))
    trust = [Text(f"{tested_on(run)}."), score_tiles(run), verdict, *of_scores]
    table, (outlook, *sections, method) = leading_table(briefing), page.sections
    if briefing.expired or run.reporting.scores_first or run.search or run.explanation:
        answer, front = score_answer(run), [score_chart(run), Aside("How far to trust it", trust)]
        table = replace(table, title=outlook_answer(briefing), limit=5)
        summary = [*scores, table, *breach_line(run.outlook), *of_outlook]
        outlook = replace(
            outlook, blocks=[*outlook.blocks, Folded("Ranking", [ranking_chart(briefing)])]
        )
    else:
        answer, aside = outlook_answer(briefing), Aside("How far to trust it", trust + of_outlook)
        front = [*_headlines(briefing), ranking_chart(briefing), aside]
        summary = [*_headlines(briefing), table, *of_outlook, *scores]
    if run.search:
        sections.append(tuning_section(run.search))
        summary = [
            Text(f"Tuning chose, for the final fit: {chosen_settings(run.search)}"),
            *summary,
        ]
    if run.explanation:
        explained = run.explanation.page
        sections += explained.sections
        answer, summary = explained.answer, [*explained.summary, *scores]
        front = [*(explained.front or front[:-1]), front[-1]]
    return replace(
        page, answer=answer, front=front, summary=summary, sections=[outlook, *sections, method]
    )


def _headlines(briefing: Briefing) -> list[Block]:
    """What follows the answer: who is in breach, and how many events to expect."""
    blocks, system = breach_line(briefing.result.outlook), briefing.system
    if system and system.expected:
        blocks.append(Text(expected_headline(system.expected, briefing.result.sample)))
    return blocks


def _dated(briefing: Briefing) -> list[str]:
    """Warnings where the figures are old, or older than events that the fit has learned from."""
    forecaster, sample = briefing.result.forecaster, briefing.result.sample
    label, newest, source = forecaster.frequency.label, sample.period.max(), sample.panel.source
    warnings = []
    if age := briefing.age_warning:
        if source.noun == "country" and source.name != "world":
            age += " For today's outlook, run: ewnn train data=world"
        warnings.append(age)
    if newest < forecaster.informed_to:
        warnings.append(
            f"The fit knows the events up to {label(forecaster.informed_to)}, so this outlook is "
            f"optimistic: it could not have been made in {label(newest)}."
        )
    return warnings


def _method(result: TrainedRun | ScoredData) -> Section:
    source = result.sample.panel.source
    folds = [Folded("Features", [_feature_table(result.forecaster.feature_set)])]
    if isinstance(result, TrainedRun):
        notes = result.notes
        folds += [*filter(None, [learning_curves(result)]), Folded("Settings", [_settings(result)])]
    else:
        notes = [] if source.simulated else list(source.notes)
    texts = [Text(f"Note: {note}", console=True) for note in notes]
    return Section("Data and method", [_facts(result), *texts, *folds])


def _facts(result: TrainedRun | ScoredData) -> Block:
    sample, forecaster, source = result.sample, result.forecaster, result.sample.panel.source
    facts = {"Data": source.title, "Sample": _sample_phrase(sample)}
    if isinstance(result, TrainedRun):
        facts["Validation"] = f"{result.validation.name}: {result.validation.describe(sample)}"
    else:
        facts["Model"] = (
            f"learned from {forecaster.data['title']}, with events up to "
            f"{forecaster.frequency.label(forecaster.informed_to)}; its probabilities for the "
            "rows that it learned from are optimistic"
        )
    return Facts(facts, console=True)


def _sample_phrase(sample: Sample) -> str:
    label = sample.panel.frequency.label
    entities = int(np.count_nonzero(np.bincount(sample.entity)))
    return (
        f"{counted(entities, sample.panel.source.noun)}, {label(sample.period.min())} to "
        f"{label(sample.period.max())}, {counted(len(sample), 'row')}; "
        f"{counted(len(sample.feature_set.names), 'feature')}, window {sample.window}"
    )


def _settings(run: TrainedRun) -> Facts:
    def listed(settings: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={value}" for key, value in settings.items() if value is not None)

    facts = {"Model": listed(run.model.settings), "Evaluation": listed(asdict(run.scoring))}
    files = {name: f"SHA-256 {digest}" for name, digest in run.sample.panel.source.files.items()}
    return Facts(facts | {"Seed": str(run.runtime.seed)} | files)


def _feature_table(feature_set: FeatureSet) -> Table:
    frame = pd.DataFrame(map(asdict, feature_set.features))
    frame["sign"] = frame["sign"].map({1: "high", -1: "low", 0: ""})
    columns = {"name": "Name", "label": "Meaning", "unit": "Unit", "sign": "Declared to warn when"}
    note = ""
    if feature_set.lag:
        note = (
            f"A row holds the figures of {counted(feature_set.lag, 'period')} earlier, which is "
            "how long they take to be published."
        )
    return Table(frame, "", columns | {"formula": "Formula"}, note, limit=200)
