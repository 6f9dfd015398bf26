"""Data and method: what was read, the features, the settings, and the limits of the result."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages import model, outlook, performance
from ewnn.briefing.pages.wording import forecast_of, span_of, threshold_phrase
from ewnn.data.amend import amended_origins
from ewnn.report.blocks import Block, Facts, Folded, Section, Table, Text, saved
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.run import TrainedRun


def method_section(brief: Briefing, limits: Mapping[str, str] | None = None) -> Section:
    """It is also the workbook's last sheet. `limits` replace those of a probability."""
    return Section(
        "Data and method", [*_blocks(brief, limits or _limits(brief))], sheet="Method and limits"
    )


def _blocks(brief: Briefing, limits: Mapping[str, str]) -> Iterator[Block]:
    yield data_facts(brief)
    yield from (Text(f"Note: {note}", console=True) for note in brief.result.notes)
    caveats = [*(brief.run.reporting.caveats if brief.run else ()), *outlook.caveats(brief)]
    yield Folded("Purpose and limits", [Facts(limits), *map(Text, caveats)])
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
    yield from saved(origins=amended_origins(brief.sample.panel))
    if files := brief.sample.panel.source.files:
        yield Folded(
            "Files", [Facts({name: f"SHA-256 {digest}" for name, digest in files.items()})]
        )
    if run := brief.run:
        yield from filter(None, [model.learning_curves(run), Folded("Settings", [_settings(run)])])


def _limits(brief: Briefing) -> dict[str, str]:
    """In one place, for whoever has to file the model."""
    run, forecaster, nouns = brief.run, brief.forecaster, plural(brief.noun)
    facts = {
        "Purpose": f"To rank {nouns} by the probability of {forecast_of(forecaster)}, and to show "
        "which deserve a closer look.",
        "Signals": threshold_phrase(forecaster.threshold),
        "The list": "It comes from the final fit, which learned from all rows with a known "
        f"outcome, and knows the events up to {brief.frequency.label(forecaster.informed_to)}.",
        "Reasons": "They are Shapley values against the median training row. They describe the "
        "model, not causes.",
        "What it cannot see": "Anything that is not among its features, and "
        f"{plural(forecaster.event)} of a kind that its data did not hold.",
    }
    if run:
        facts["The scores"] = (
            f"{performance.tested(run)}. {performance.short_verdict(run.metrics)} They come from "
            "the folds' fits, not from the final one."
        )
    return facts


def data_facts(brief: Briefing) -> Block:
    """The data, the sample, and how the model was validated or what it learned from."""
    sample, forecaster, run = brief.sample, brief.forecaster, brief.run
    facts = {
        "Data": sample.panel.source.title,
        "Sample": f"{counted(len(np.unique(sample.entity)), brief.noun)}, "
        f"{span_of(sample.period.min(), brief.newest, brief.frequency)}, "
        f"{counted(len(sample), 'row')}; {counted(len(brief.features.names), 'feature')}, "
        f"window {sample.window}",
    }
    if forecaster.fit.economy is not None and sample.raw.economy is not None:
        facts["Economy"] = ", ".join(sample.raw.economy.titles)
    if run:
        facts["Validation"] = f"{run.validation.name}: {run.validation.describe(sample)}"
    else:
        facts["Model"] = (
            f"learned from {forecaster.data['title']}, with outcomes up to "
            f"{brief.frequency.label(forecaster.informed_to)}; its forecasts for the rows that "
            "it learned from are optimistic"
        )
    return Facts(facts, console=True)


def _settings(run: TrainedRun) -> Facts:
    def listed(settings: Mapping[str, Any]) -> str:
        return ", ".join(f"{key}={value}" for key, value in settings.items() if value is not None)

    facts = {"Model": listed(run.model.settings), "Evaluation": listed(asdict(run.scoring))}
    return Facts(facts | {"Seed": str(run.runtime.seed)})
