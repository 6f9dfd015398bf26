"""ewnn's own results on the JST data, with its defaults: docs/results.md."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from ewnn.evaluation.verdict import CALENDAR, LOGIT, SIGNED_SUM, Outcome, baseline_title, outcome
from scripts.tables import auc_with_interval, number, record

Scores = Mapping[str, Any]

VALIDATIONS = ("country_cv", "period_cv", "recursive")
MODELS = ("lstm", "gru", "rnn", "mlp", "extra_trees", "boosting", "lasso_logit", "stepwise_logit")
INDICATOR = "credit_growth"
_MARKS = {Outcome.BEATS: " +", Outcome.LOSES: " -"}


def _record(model: str, validation: str, *keys: str) -> dict[str, Any]:
    return record("data=jst", f"model={model}", f"validation={validation}", *keys)


def _span(interval: list[float] | None) -> str:
    return number(None) if interval is None else ", ".join(number(end, ".2f") for end in interval)


def _within(scores: Scores) -> str:
    value, interval = number(scores["auc_within_period"]), scores["auc_within_period_interval"]
    return value if interval is None else f"{value} ({_span(interval)})"


def _pooled(scores: Scores) -> str:
    mark = _MARKS.get(outcome(scores["baselines"][LOGIT]), "") if "baselines" in scores else ""
    return auc_with_interval(dict(scores)) + mark


def main_job() -> pd.DataFrame:
    columns = {}
    for validation in VALIDATIONS:
        scores = _record("lstm", validation)
        lines = {
            "Test rows (pre-crisis)": f"{scores['n']} ({scores['positives']})",
            "Years in which their crises start": str(scores["event_periods"]),
            "AUC, pooled (95% interval)": auc_with_interval(scores),
            "The interval if countries were independent": _span(scores["entity_auc_interval"]),
            "AUC within years (95% interval)": _within(scores),
            "Usefulness at mu 0.9": number(scores["usefulness"]["relative"], ".0%"),
        }
        for name in (LOGIT, INDICATOR):
            lead = scores["baselines"][name]
            title = baseline_title(name)
            lines[f"Against {title}: p"] = number(lead["p_value"])
            lines[f"Against {title}: p if countries were independent"] = number(
                lead["entity_p_value"]
            )
        columns[f"`{validation}`"] = lines
    return pd.DataFrame(columns).rename_axis("LSTM").reset_index()


def every_model(figure: Callable[[Scores], str], *baselines: str) -> pd.DataFrame:
    """A line for each model and baseline, and a column for each validation."""
    columns = {}
    for validation in VALIDATIONS:
        lines = {f"`{model}`": _record(model, validation) for model in MODELS}
        found = lines["`lstm`"]["baselines"]
        lines |= {baseline_title(name): found[name] for name in baselines if name in found}
        columns[f"`{validation}`"] = {name: figure(scores) for name, scores in lines.items()}
    return pd.DataFrame(columns).fillna(number(None)).rename_axis("Model").reset_index()


def seeds() -> pd.DataFrame:
    specs = {"AUC": ".3f", "AUC within years": ".3f", "Usefulness": ".0%"}
    runs = [_record("lstm", "recursive", *([f"seed={seed}"] if seed else [])) for seed in range(5)]
    table = pd.DataFrame(
        [(run["auc"], run["auc_within_period"], run["usefulness"]["relative"]) for run in runs],
        columns=[*specs],
    )
    table.loc["Highest less lowest"] = table.max() - table.min()
    texts = {title: table[title].map(partial(number, spec=spec)) for title, spec in specs.items()}
    return pd.DataFrame(texts).rename_axis("Seed").reset_index()


TABLES = {
    "jst_main_job": main_job,
    "jst_seeds": seeds,
    "jst_pooled": partial(every_model, _pooled, LOGIT, INDICATOR, SIGNED_SUM, CALENDAR),
    "jst_within_years": partial(every_model, _within, LOGIT, INDICATOR, SIGNED_SUM),
}
