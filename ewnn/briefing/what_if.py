"""What a what-if does to the entities as a whole."""

from dataclasses import fields, replace

from ewnn.briefing.brief import age_warning
from ewnn.briefing.expected_events import expected_events
from ewnn.briefing.pages.wording import forecast_of
from ewnn.briefing.system_index import is_a_system
from ewnn.report.blocks import counted
from ewnn.runs.forecast import ScoredData
from ewnn.runs.what_if import Scenario, ScenarioSummary, ScoredScenario

_OF_BANKS = ["expected", "low", "high", "size_at_stake", "size_low", "size_high"]


def summarised(scored: ScoredData, scenario: Scenario) -> ScoredScenario:
    """Add up the signals and, for banks, the expected events."""
    scored = replace(scored, unusual=scored.outlook.unusual)  # only the newest rows matter
    forecaster, sample, table = scored.forecaster, scored.sample, scenario.table
    lines, over, shock = [], "", scored.reporting.shared_shock
    for rows, probability, signal in (
        (scenario.before, table["probability"], table["signal"]),
        (scenario.after, table["probability_if"], table["signal_if"]),
    ):
        line = {
            "entities": len(table),
            "mean_probability": probability.sort_values().mean(),  # the same bits in any order
            "signals": signal.sum(),
            "new_signals": (signal & ~table["signal"]).sum(),
            "ended_signals": (~signal & table["signal"]).sum(),
        }
        if is_a_system(sample) and (
            expected := expected_events(rows, forecaster, shared_shock=shock)
        ):
            line |= expected.table.iloc[-1].filter(_OF_BANKS).to_dict()
            over = counted(expected.ahead, forecaster.frequency.unit)
        lines.append(line)
    newest, source = int(sample.period.max()), sample.panel.source
    age = age_warning(newest, forecaster.frequency, forecaster.horizon, sample.feature_set.lag)
    summary = ScenarioSummary(
        changes=scenario.changes,
        lines=lines,
        noun=source.noun,
        event=forecaster.event,
        forecast_of=forecast_of(forecaster),
        counted_over=over,
        weight_in_dollars=source.weight_in_dollars,
        simulated=source.simulated or forecaster.simulated,
        warnings=[*scored.warnings, *filter(None, [age])],
        cautions=scenario.cautions,
    )
    own = {item.name: getattr(scored, item.name) for item in fields(scored)}
    return ScoredScenario(**own | {"what_if": table}, inputs=scenario.inputs, summary=summary)
