"""The pages of a run and of a forecast: the report, and one screen for the console."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, brief, hindsight
from ewnn.briefing.coefficients import coefficient_table
from ewnn.briefing.countries_page import country_sections
from ewnn.briefing.expected_page import expected_blocks, expected_headline
from ewnn.briefing.histories import lookup, recent_chart
from ewnn.briefing.learning import learning_section
from ewnn.briefing.outlook import console_blocks, outlook_section, unusual_table
from ewnn.briefing.pages.wording import forecast_of
from ewnn.briefing.record import record_section, score_blocks
from ewnn.briefing.run_risk_page import run_risk_section
from ewnn.briefing.system_page import index_blocks
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Sample
from ewnn.report.blocks import (
    Block,
    Facts,
    Lookup,
    Page,
    Section,
    Table,
    Text,
    counted,
    interval,
    plural,
)
from ewnn.runs.forecast import Forecast
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import Run
from ewnn.validation import Sequential

_TERMS_PRINTED = 12


def report_page(briefing: Briefing, extra: Sequence[Section] = ()) -> Page:
    """The whole report, with the `extra` sections after the outlook."""
    briefing = briefing if isinstance(briefing, Briefing) else brief(briefing)
    result = briefing.result
    sample, forecaster = result.sample, result.forecaster
    remarks = [*_age(briefing), *_foreknowledge(result)]
    if briefing.system and briefing.system.expected:
        remarks.append(Text(expected_headline(briefing.system.expected, sample), strong=True))
    remarks += [*_trust(result), *_notes(result)]
    sections = [
        outlook_section(forecaster, result.outlook, sample, remarks, _histories(briefing)),
        *extra,
        *_topics(briefing),
    ]
    about = [_facts(result), _feature_table(forecaster.feature_set)]
    if isinstance(result, Forecast):
        sections.append(Section("Data and model", about))
        return Page("Forecast", _subtitle(forecaster), sections, result.warnings)
    sections.append(record_section(result))
    if learning := learning_section(result):
        sections.append(learning)
    if regression := result.backtest.final.regression:
        table = coefficient_table(regression, sample.panel.source.noun)
        sections.append(Section("Coefficients", [table]))
    sections.append(Section("Data and settings", [*about, _settings(result)]))
    return Page("Early warning", _subtitle(forecaster), sections, result.warnings)


def summary_page(briefing: Briefing, extra: Sequence[Section] = ()) -> Page:
    """One screen, for the console."""
    result = briefing.result
    sample, blocks = result.sample, [_facts(result), *_notes(result)]
    if isinstance(result, Run):
        regression = result.backtest.final.regression
        if regression and len(regression.table) <= _TERMS_PRINTED:
            blocks.append(coefficient_table(regression, sample.panel.source.noun, console=True))
        blocks += score_blocks(result)
    blocks += console_blocks(result.forecaster, result.outlook, sample)
    blocks += _foreknowledge(result)
    sections = [Section("", blocks), *_topics(briefing), *extra, Section("", _age(briefing))]
    title = "ewnn" if isinstance(result, Run) else "ewnn predict"
    return Page(title, _subtitle(result.forecaster), sections, result.warnings)


def _topics(briefing: Briefing) -> list[Section]:
    """The sections that only some data have."""
    sample = briefing.result.sample
    sections = country_sections(briefing.countries) if briefing.countries else []
    if system := briefing.system:
        blocks = [
            *expected_blocks(system.expected, sample, system.basis),
            *index_blocks(system, sample),
        ]
        sections.append(Section("The system", blocks))
    if briefing.run_risk:
        sections.append(run_risk_section(briefing.run_risk, sample))
    return sections


def _age(briefing: Briefing) -> list[Block]:
    if briefing.age_warning is None:
        return []
    blocks: list[Block] = [Text(briefing.age_warning, strong=True, console=True)]
    source = briefing.result.sample.panel.source
    if source.noun == "country" and source.name != "world":
        pointer = "For countries on the newest published figures, run: ewnn train data=world"
        blocks.append(Text(pointer, console=True))
    return blocks


def _foreknowledge(result: Run | Forecast) -> list[Block]:
    """A word where the outlook is dated before events that its fit has learned from."""
    forecaster, newest = result.forecaster, result.sample.period.max()
    if newest >= forecaster.informed_to:
        return []
    label = forecaster.frequency.label
    text = (
        f"The fit knows the events up to {label(forecaster.informed_to)}, so this outlook is "
        f"optimistic: it could not have been made in {label(newest)}."
    )
    return [Text(text, strong=True, console=True)]


def _trust(result: Run | Forecast) -> list[Block]:
    """How far the outlook can be believed."""
    if isinstance(result, Forecast):
        return [Text("This page tests nothing. The model's record is in the report of its run.")]
    metrics = result.metrics
    record = f"On test rows ({result.validation.describe(result.sample)}) the model's AUC was "
    record += f"{metrics['auc']:.2f}"
    if span := metrics["auc_interval"]:
        record += f" (95% interval {interval(*span)})"
    if pd.notna(within := metrics.get("auc_within_period")):
        record += f", and {within:.2f} within {plural(result.forecaster.frequency.unit)}"
    counts, events = metrics["confusion"], metrics["events"]
    signals = (
        f"It signalled {events['caught']:,} of {counted(events['count'], 'event')} in time, and "
        f"{counts['fp']:,.0f} of its {counts['tp'] + counts['fp']:,.0f} signals were false alarms."
    )
    record += f", where 0.5 is chance and 1 a perfect ranking. {metrics['verdict']} {signals}"
    if not isinstance(result.validation, Sequential):
        record += " That is no test in real time, as the fits knew later events."
    groups = [cohort["verdict"] for cohort in metrics.get("cohorts", {}).values()]
    return [Text(text) for text in (record, *groups)]


def _histories(briefing: Briefing) -> list[Block]:
    result, blocks = briefing.result, list[Block]()
    noun = result.sample.panel.source.noun
    if briefing.recent:
        note = hindsight(result.forecaster)
        blocks.append(recent_chart(briefing.recent, result.latest, noun, note))
    if briefing.every_row:
        blocks.append(Lookup(noun, lookup(briefing.every_row, result.latest)))
    unusual = result.unusual if isinstance(result, Forecast) else result.outlook.unusual
    if len(unusual):
        blocks.append(unusual_table(unusual, noun))
    return blocks


def _subtitle(forecaster: Forecaster) -> str:
    return f"{forecaster.name}, for {forecast_of(forecaster)}"


def _facts(result: Run | Forecast) -> Block:
    sample, forecaster, source = result.sample, result.forecaster, result.sample.panel.source
    facts = {"Data": source.title, "Sample": _sample_phrase(sample)}
    if isinstance(result, Run):
        facts["Validation"] = f"{result.validation.name}: {result.validation.describe(sample)}"
    else:
        facts["Model"] = (
            f"learned from {forecaster.data['title']}, with events up to "
            f"{forecaster.frequency.label(forecaster.informed_to)}; its probabilities for the "
            "rows that it learned from are optimistic"
        )
    return Facts(facts, console=True)


def _notes(result: Run | Forecast) -> list[Block]:
    source = result.sample.panel.source
    if isinstance(result, Run):
        notes = result.notes
    else:
        notes = [] if source.simulated else list(source.notes)
    return [Text(f"Note: {note}", console=True) for note in notes]


def _sample_phrase(sample: Sample) -> str:
    label = sample.panel.frequency.label
    entities = int(np.count_nonzero(np.bincount(sample.entity)))
    return (
        f"{counted(entities, sample.panel.source.noun)}, {label(sample.period.min())} to "
        f"{label(sample.period.max())}, {counted(len(sample), 'row')}; "
        f"{counted(len(sample.feature_set.names), 'feature')}, window {sample.window}"
    )


def _settings(run: Run) -> Facts:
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
    return Table(frame, "Features", columns | {"formula": "Formula"}, note, limit=200)
