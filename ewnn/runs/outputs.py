"""What each command may write, so that a folder can be refused before any work is done.

The tests' commands fail if they write a name that is missing here.
"""

_OF_ALL = "provenance.json config.yaml report.html report.xlsx figures"
_OUTLOOK = """
    model predictions.csv latest.csv departed.csv unscored.csv unusual_inputs.csv drivers.csv
    drivers_by_lag.csv term_structure.csv changes.csv percentiles.csv expected_events.csv
    system_index.csv system_signals.csv run_risk.csv monitoring.csv drift.csv fan.csv origins.csv
    credentials.csv economy.csv band_coverage.csv moves.csv rules.csv event_ranks.csv
    coefficients.csv
"""
_BACKTEST = """
    metrics.json baselines.csv baseline_signals.csv usefulness.csv events.csv reliability.csv
    path.csv folds.csv warnings.csv learning_curves.csv eras.csv losses.csv pinball.csv below.csv
    importance.csv data_paths.json
"""
_WHAT_IF = "what_if.csv what_if_inputs.csv what_if_totals.csv stress_by_period.csv scenario.csv"
_SHAPLEY = "shap.csv shap_lags.csv shapley.csv shapley_*.csv subsets.csv"
_BY_COMMAND = {
    "train": f"{_OUTLOOK} {_BACKTEST}",
    "explain": f"{_OUTLOOK} {_BACKTEST} {_SHAPLEY}",
    "tune": f"{_OUTLOOK} {_BACKTEST} trials.csv",
    "predict": f"{_OUTLOOK} {_WHAT_IF}",
    "evaluate": f"predictions.csv {_BACKTEST}",
    "describe": """
        panel.csv coverage.csv events.csv events_by_year.csv features.csv rules.csv sources.csv
        origins.csv
    """,
    "compare": """
        comparison.csv comparison.md comparison.tex preferences.csv pairs.csv jobs.csv
        seeds.csv scenarios.csv scenario_probabilities.csv
    """,
    "screen": """
        summary.json indicators.csv signals_now.csv auc_by_distance.csv stability.csv
        combinations.csv best_combinations.csv winner_*.csv probabilities_now.csv origins.csv
    """,
    "cycle": """
        buffer_now.csv buffer_table.csv signals_now.csv basel_gap.csv cycle_index.csv origins.csv
    """,
    "interbank": """
        summary.json bank_days.csv features_annual.csv features_quarterly.csv features_monthly.csv
        discovery_*.csv premium_*.csv simulated_*.csv
    """,
}


def outputs_of(command: str) -> list[str]:
    """The names of its files and folders, as patterns."""
    return f"{_OF_ALL} {_BY_COMMAND.get(command, '')}".split()
