"""The page of a run or of a forecast: what comes first, and the order of the rest."""

from collections.abc import Iterator
from dataclasses import replace

from ewnn.briefing.brief import Briefing, has_passed, warnings_of
from ewnn.briefing.pages import economy, model, monitoring, outlook, performance, quarter, system
from ewnn.briefing.pages.method import data_facts, method_section
from ewnn.briefing.pages.run_risk import run_risk_section
from ewnn.briefing.pages.watch_list import WatchList
from ewnn.briefing.pages.what_if import scenario_page
from ewnn.briefing.pages.wording import page_about
from ewnn.briefing.run_risk import run_risk
from ewnn.briefing.system import System, is_a_system
from ewnn.report.blocks import Aside, Block, Folded, Page, Section, Text, saved
from ewnn.runs.run import ScoredData, TrainedRun

_TRUST = "How far to trust it"


def report_page(result: TrainedRun | ScoredData) -> Page:
    """The report and the console's summary."""
    brief, sample = Briefing(result), result.sample
    if isinstance(result, ScoredData) and result.scenario:
        return scenario_page(brief, result.scenario)
    if brief.latest.empty:
        return _without_a_list(brief)
    run, banks = brief.run, System(brief) if is_a_system(sample) else None
    watched = WatchList(brief)
    answer, chart, table = outlook.answer(brief), outlook.ranking(brief), watched.head()
    blocks, headlines = [*outlook.blocks(watched)], outlook.breach_line(brief)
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
        if isinstance(result, ScoredData):
            headlines, scores = headlines + quarter.headline(brief), monitoring.trust(result)
        else:
            scores = performance.summary(result)
        trust = performance.trust(run) if run else [*scores, data_facts(brief)]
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


def _without_a_list(brief: Briefing) -> Page:
    """Every entity has gone, or none can be scored."""
    result, answer = brief.result, quarter.nobody_listed(brief)
    blocks = [*saved(latest=brief.latest), *quarter.departed_blocks(brief)]
    sections = [Section("Outlook", [*blocks, *outlook.doubtful_rows(brief)])]
    if isinstance(result, ScoredData):
        summary, record = monitoring.trust(result), monitoring.section(result)
    else:
        summary, record = performance.summary(result), performance.section(result)
    title = "Early warning" if brief.run else "Forecast"
    page = page_about(
        result, title, [*sections, record, method_section(brief)], warnings_of(result)
    )
    return replace(page, answer=answer, summary=summary, front=summary)


def _scores_first(run: TrainedRun) -> bool:
    """The outlook leads, unless its horizon has passed or the run is made for its scores."""
    expired = has_passed(
        run.sample.standing.date + run.sample.horizon.last, run.forecaster.frequency
    )
    return bool(expired or run.reporting.scores_first or run.search or run.explanation)


def _sections(brief: Briefing, banks: System | None) -> Iterator[Section]:
    """Those that follow the outlook, in their order. A new section goes here."""
    run, sample = brief.run, brief.sample
    yield quarter.section(brief)
    if banks:
        yield system.section(banks, sample)
    yield from economy.sections(brief.forecaster, sample)
    if banks and (risk := run_risk(sample.raw, brief.newest, brief.features.lag)):
        yield run_risk_section(risk, sample)
    if run:
        yield performance.section(run)
    elif isinstance(brief.result, ScoredData):
        yield monitoring.section(brief.result)
    drivers = [*model.importance_blocks(brief), *outlook.driver_blocks(brief)]
    yield Section("Drivers", [*drivers, *model.coefficients(brief)])
    if run and run.search:
        yield model.tuning_section(run.search)
    if run and run.explanation:
        yield from run.explanation.page.sections
    yield method_section(brief)
