"""Countries in real time on today's data: docs/world.md."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from scripts.tables import auc_with_interval, metrics, number, output, record

NEWEST = ("data=world", "data.crises=laeven_valencia_2026")
FRESH = ("data=world", "data.crises=laeven_valencia_2020")  # what a fresh download gives
BASELINES = {"signed_sum": "Signed sum", "bank_credit_change": "Credit alone"}
NETWORKS = ("mlp", "rnn", "lstm", "gru")
PRESETS = ("guided_jst", "long_jst", "guided_jst_r6", "long_jst_r6", "guided_bis", "long_bis")
RULES = {
    "red_zone": "Either red zone",
    "business_red_zone": "Business red zone",
    "household_red_zone": "Household red zone",
}

Scores = Mapping[str, Any]


def _scores(scores: Scores) -> dict[str, str]:
    return {
        "Pooled AUC (95% interval)": auc_with_interval(dict(scores)),
        "AUC within periods": number(scores["auc_within_period"]),
        "Average precision": number(scores["average_precision"]),
        "Usefulness": number(scores.get("usefulness", {}).get("relative"), ".0%"),
    }


def _aucs(scores: Scores) -> str:
    return f"{number(scores['auc'])} / {number(scores['auc_within_period'])}"


def _against_baselines(heading: str, runs: Mapping[str, Scores]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            heading: name,
            "Rows / crises": f"{run['n']:,} / {run['events']['count']}",
            "Model": _aucs(run),
            **{title: _aucs(run["baselines"][key]) for key, title in BASELINES.items()},
            "Model's usefulness": number(run["usefulness"]["relative"], ".0%"),
        }
        for name, run in runs.items()
    )


def _lists() -> dict[str, Scores]:
    return {"2020": metrics(*FRESH), "2026": record(*NEWEST)}


def headline() -> pd.DataFrame:
    lines = []
    for year, run in _lists().items():
        lines.append({"List": year, "Score": "**`guided_logit`**", **_scores(run)})
        for key, title in BASELINES.items():
            own = run["baselines"][key]
            p_value = {"p-value": number(own["p_value"], ".2f")}
            lines.append({"List": year, "Score": title, **_scores(own), **p_value})
    for name in NETWORKS:
        scores = _scores(record(*FRESH, f"model={name}"))
        lines.append({"List": "2020", "Score": f"`{name}`", **scores})
    return pd.DataFrame(lines).fillna(number(None)).sort_values("List", kind="stable")


def signals() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "List": year,
            "Crises warned of": f"{run['events']['caught']} of {run['events']['count']}",
            "By chance": number(run["events"]["caught_by_chance"], ".0f"),
            "Signals": number(run["confusion"]["tp"] + run["confusion"]["fp"], ".0f"),
            "False alarms": number(run["confusion"]["fp"], ".0f"),
        }
        for year, run in _lists().items()
    )


def red_zones() -> pd.DataFrame:
    baselines = metrics(*FRESH)["baselines"]
    return pd.DataFrame(
        {
            "Rule": RULES[line.rule],
            "Rows inside": f"{line.rows_inside:,}",
            "Crisis followed, inside": number(line.followed_inside, ".0%"),
            "Outside": number(line.followed_outside, ".0%"),
            "Crises flagged": f"{line.events_flagged} of {line.events}",
            "Usefulness": number(baselines[line.rule]["usefulness"]["relative"], ".0%"),
        }
        for line in output("rules.csv", "train", *FRESH).itertuples()
    )


def samples() -> pd.DataFrame:
    runs = {
        "BIS countries, 1975–89": record(*FRESH, "preset.test_start=1975", "preset.test_end=1989"),
        "Other countries": record(*FRESH, "data.countries=all")["cohorts"]["Added countries"],
    }
    keys = ("horizon=[2,4]", "sample.start=1970")
    settings = {f"`{key}`": record(*FRESH, key) for key in keys}
    return _against_baselines("Sample or setting", runs | settings)


def presets() -> pd.DataFrame:
    runs = {f"`{name}`": record(f"experiment={name}") for name in PRESETS}
    return _against_baselines("`experiment=`", runs)


TABLES = {
    "world_headline": headline,
    "world_signals": signals,
    "world_red_zones": red_zones,
    "world_samples": samples,
    "world_presets": presets,
}
