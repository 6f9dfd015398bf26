"""The page of predictions that were made elsewhere: past performance alone."""

from dataclasses import replace

from ewnn.briefing.pages import performance
from ewnn.briefing.pages.wording import page_about
from ewnn.report.blocks import Aside, Block, Facts, Page, Section, Text
from ewnn.runs.outside import EvaluatedRun


def outside_page(run: EvaluatedRun) -> Page:
    """The report and the console's summary."""
    source, validation = run.sample.panel.source, run.validation
    facts = {
        "Data": source.title,
        "Validation": f"{validation.name}: {validation.describe(run.sample)}",
        "Baselines": "ewnn fitted them on each fold's training rows.",
    }
    facts |= {name: f"SHA-256 {digest}" for name, digest in source.files.items()}
    method: list[Block] = [Facts(facts), *(Text(f"Note: {note}") for note in run.notes)]
    sections = [performance.section(run), Section("Data and method", method, sheet="Method")]
    return replace(
        page_about(run, "Predictions made outside ewnn", sections, run.warnings),
        answer=performance.answer(run),
        summary=performance.summary(run),
        front=[performance.score_chart(run), Aside("How far to trust it", performance.trust(run))],
    )
