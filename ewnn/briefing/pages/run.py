"""The page of a run or of a forecast: what comes first, and the order of the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, has_passed, warnings_of
from ewnn.briefing.pages import model, outlook, performance, system
from ewnn.briefing.pages.cards import leading_table
from ewnn.briefing.pages.system import run_risk_section
from ewnn.briefing.pages.what_if import scenario_page
from ewnn.briefing.pages.wording import page_about, span_of
from ewnn.briefing.system import System, is_a_system, run_risk
from ewnn.report.blocks import Aside, Block, Facts, Folded, Page, Section, Table, Text
from ewnn.report.formats import Columns, counted
from ewnn.runs.run import ScoredData, TrainedRun

_TRUST = "How far to trust it"
_UNTESTED = "This page tests nothing. The model's past performance is in the report of its run."


def report_page(result: TrainedRun | ScoredData) -> Page:
    """The report and the console's summary."""
    brief, sample = Briefing(result), result.sample
    if isinstance(result, ScoredData) and result.scenario:
        return scenario_page(brief, result.scenario)
    run, banks = brief.run, System(brief) if is_a_system(sample) else None
    answer, chart, table = outlook.answer(brief), outlook.ranking(brief), leading_table(brief)
    blocks, headlines = [*outlook.blocks(brief)], outlook.breach_line(brief)
    caveats = [*outlook.caveats(brief), *(run.latest_notes if run else [])]
    of_outlook: list[Block] = [*map(Text, caveats)]
    front: list[Block]
    if run and _scores_first(run):
        blocks = [Text(answer, console=True), *blocks, Folded("Ranking", [chart])]
        listed = [replace(table, title=answer, limit=5), *of_outlook]
        answer, summary = performance.answer(run), [*performance.summary(run), *headlines, *listed]
        front = [performance.score_chart(run), Aside(_TRUST, performance.trust(run))]
    else:
        if banks and banks.expected:
            headlines.append(Text(system.expected_headline(banks.expected, sample, caveat=True)))
        scores = performance.summary(run) if run else [Text(_UNTESTED)]
        trust = performance.trust(run) if run else [*scores, _facts(brief)]
        summary = [*headlines, table, *of_outlook, *scores]
        front = [*headlines, chart, Aside(_TRUST, trust + of_outlook)]
    if run and run.search:
        summary.insert(0, Text(f"Tuning chose, for the final fit: {model.chosen(run.search)}"))
    if run and run.explanation:
        explained = run.explanation.page
        answer, summary = explained.answer, [*explained.summary, *performance.summary(run)]
        front = [*(explained.front or front[:-1]), front[-1]]
    first = Section(f"Outlook as of {brief.frequency.label(brief.newest)}", blocks)
    title, sections = "Early warning" if run else "Forecast", [first, *_sections(brief, banks)]
    page = page_about(result, title, sections, warnings_of(result))
    return replace(page, answer=answer, summary=summary, front=front)


def _scores_first(run: TrainedRun) -> bool:
    """The outlook leads, unless its horizon has passed or the run is made for its scores."""
    expired = has_passed(
        run.sample.period.max() + run.sample.horizon.last, run.forecaster.frequency
    )
    return bool(expired or run.reporting.scores_first or run.search or run.explanation)


def _sections(brief: Briefing, banks: System | None) -> Iterator[Section]:
    """Those that follow the outlook, in their order. A new section goes here."""
    run, sample = brief.run, brief.sample
    if banks:
        yield system.section(banks, sample)
    if banks and (risk := run_risk(sample.raw, brief.newest, brief.features.lag)):
        yield run_risk_section(risk, sample)
    if run:
        yield performance.section(run)
    yield Section("Drivers", [*outlook.driver_blocks(brief), *model.coefficients(brief)])
    if run and run.search:
        yield model.tuning_section(run.search)
    if run and run.explanation:
        yield from run.explanation.page.sections
    yield Section("Data and method", [*_method(brief)])


def _method(brief: Briefing) -> Iterator[Block]:
    yield _facts(brief)
    yield from (Text(f"Note: {note}", console=True) for note in brief.result.notes)
    sign = {1: "high", -1: "low", 0: ""}.get
    columns: Columns = {"name": "Name", "label": "Meaning", "unit": "Unit"}
    columns |= {"sign": ("Declared to warn when", sign), "formula": "Formula"}
    note = ""
    if lag := brief.features.lag:
        note = (
            f"A row holds the figures of {counted(lag, brief.frequency.unit)} earlier, which is "
            "how long they take to be published."
        )
    frame = pd.DataFrame(map(asdict, brief.features.features))
    yield Folded("Features", [Table(frame, "", columns, note, limit=200)])
    if run := brief.run:
        yield from filter(None, [model.learning_curves(run), Folded("Settings", [_settings(run)])])


def _facts(brief: Briefing) -> Block:
    sample, forecaster, run = brief.sample, brief.forecaster, brief.run
    facts = {
        "Data": sample.panel.source.title,
        "Sample": f"{counted(len(np.unique(sample.entity)), brief.noun)}, "
        f"{span_of(sample.period.min(), brief.newest, brief.frequency)}, "
        f"{counted(len(sample), 'row')}; {counted(len(brief.features.names), 'feature')}, "
        f"window {sample.window}",
    }
    if run:
        facts["Validation"] = f"{run.validation.name}: {run.validation.describe(sample)}"
    else:
        facts["Model"] = (
            f"learned from {forecaster.data['title']}, with events up to "
            f"{brief.frequency.label(forecaster.informed_to)}; its probabilities for the rows that "
            "it learned from are optimistic"
        )
    return Facts(facts, console=True)


def _settings(run: TrainedRun) -> Facts:
    def listed(settings: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={value}" for key, value in settings.items() if value is not None)

    facts = {"Model": listed(run.model.settings), "Evaluation": listed(asdict(run.scoring))}
    files = {name: f"SHA-256 {digest}" for name, digest in run.sample.panel.source.files.items()}
    return Facts(facts | {"Seed": str(run.runtime.seed)} | files)
