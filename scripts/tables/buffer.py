"""Screening, models and buffer rates on the BIS's data, and the two papers: docs/buffer.md."""

import json
from typing import Any

import pandas as pd

from scripts.tables import auc_with_interval, metrics, number, output, run

TOLO, BANBULA = "experiment=tolo2018", "experiment=banbula2017"
ONE_LIST = "screen.crises=[]"  # the other lists play no part in the search

# Tölö, Laakkonen and Kalatie's Tables 6 and 9: AUC, usefulness, usefulness in real time, and the
# AUCs under Babecký's and Laeven and Valencia's dates.
_GAP = "hp_gap({}_to_gdp, warmup=20)".format
_TOLO = {
    _GAP("credit"): ("Credit to GDP, HP gap", 0.82, 0.53, 0.32, 0.70, 0.78),
    _GAP("bank_credit"): ("Bank credit to GDP, HP gap", 0.83, 0.55, 0.29, 0.66, 0.74),
    _GAP("household_credit"): ("Household credit to GDP, HP gap", 0.83, 0.57, 0.42, 0.71, 0.80),
    _GAP("corporate_credit"): ("Corporate credit to GDP, HP gap", 0.66, 0.28, 0.11, 0.53, 0.61),
    "credit_kauko1": ("Credit, Kauko 1", 0.80, 0.53, 0.31, 0.66, 0.83),
    "bank_kauko1": ("Bank credit, Kauko 1", 0.80, 0.55, 0.38, 0.67, 0.81),
    "household_kauko1": ("Household credit, Kauko 1", 0.82, 0.55, 0.47, 0.72, 0.83),
    "diff(dsr, 4)": ("Debt service ratio, 1-year change", 0.78, 0.42, 0.26, 0.60, 0.74),
    "growth(real_house_price, 12)": ("Real house price, 3-year growth", 0.67, 0.3, 0.14, 0.66, 0.7),
    "vix": ("VIX", 0.71, 0.35, 0.51, 0.70, 0.81),
}
_TOLO_COLUMNS = {
    "auc": "AUC",
    "usefulness_in_sample": "Usefulness",
    "usefulness_real_time": "In real time",
    "auc_babecky": "AUC, Babecký",
    "auc_laeven_valencia": "AUC, Laeven-Valencia",
}
# Bańbuła and Pietrzak's Table 2.
_BANBULA = {
    "vix": ("VIX", 0.75),
    "credit_gap": ("Basel gap", 0.63),
    "growth(real_credit, 16)": ("Real credit, 4-year growth", 0.73),
    "growth(real_household_credit, 12)": ("Real household credit, 3-year growth", 0.69),
    "growth(house_price_to_gdp, 16)": ("House price to income, 4-year growth", 0.64),
    "growth(real_gdp, 12)": ("Real GDP, 3-year growth", 0.63),
    "growth(dsr, 4)": ("Debt service ratio, 1-year growth", 0.61),
}


def _indicators(*keys: str) -> pd.DataFrame:
    return output("indicators.csv", "screen", *keys).set_index("indicator")


def _winner(*keys: str) -> dict[str, Any]:
    return json.loads((run("screen", *keys) / "summary.json").read_bytes())["winner"]


def _search() -> pd.DataFrame:
    """Each line has its own rows, on which the winner and the gap are both scored."""
    lines = []
    for how, keys in (("Each country left out", ()), ("Real time", ("validation=recursive",))):
        tested = _winner(ONE_LIST, *keys)["out_of_sample"]
        line = {"Test": how, "Rows": f"{tested['n']:,}"}
        for name, own in (("Winner", tested), ("Gap", tested["baselines"]["credit_gap alone"])):
            line[f"{name}'s AUC"] = auc_with_interval(own)
            line[f"{name} within quarters"] = number(own["auc_within_period"])
        lines.append(line)
    return pd.DataFrame(lines)


def _models() -> pd.DataFrame:
    models = ("logit", "guided_logit", "extra_trees")
    runs = ",".join(str(run("train", "data=bis", f"model={model}")) for model in models)
    table = output("comparison.csv", "compare", f"runs=[{runs}]")
    table = table.set_index("model")
    titles = {model: f"`{model}`" for model in models}
    titles |= {"credit_gap alone": "Basel gap alone", "calendar baseline": "Calendar baseline"}
    table.loc["calendar baseline", "auc_within_period"] = None
    return pd.DataFrame(
        {
            "Score": titles[name],
            "Rows": f"{line['n']:,}",
            "AUC": auc_with_interval({**line, "auc_interval": [line["auc_low"], line["auc_high"]]}),
            "Within quarters": number(line["auc_within_period"]),
        }
        for name, line in table.loc[[*titles]].iterrows()
    )


def _rates() -> pd.DataFrame:
    now = output("buffer_now.csv", "cycle").set_index("entity")
    unfloored = output("buffer_now.csv", "cycle", "cycle.neutral=0").set_index("entity")["rate"]
    columns = {
        "gap": ("Basel gap", "+.1f"),
        "guide": ("Basel guide, %", ".2f"),
        "mean_score": ("Mean score", ".2f"),
        "index": ("Index", ".2f"),
        "rate": ("Its rate, %", ".2f"),
    }
    return pd.DataFrame(
        {"Country": now["name"][code], "Data for": now["period"][code]}
        | {header: number(now[name][code], spec) for name, (header, spec) in columns.items()}
        | {"In force, %": number(now["rate_in_force"][code], ".2f")}
        | {"With `cycle.neutral=0`": number(unfloored[code], ".2f")}
        for code in dict.fromkeys([*now.index[:2], "NOR", "FRA", "USA", "BEL"])
    )


def _tolo() -> pd.DataFrame:
    stability = output("stability.csv", "screen", TOLO).set_index("indicator")
    ours = _indicators(TOLO).join(stability[["auc_babecky", "auc_laeven_valencia"]])
    return pd.DataFrame(
        {"Indicator": title}
        | {
            header: f"{number(ours[column][name], '.2f')} / {number(theirs, '.2f')}"
            for (column, header), theirs in zip(_TOLO_COLUMNS.items(), figures, strict=True)
        }
        for name, (title, *figures) in _TOLO.items()
    )


def _tolo_logits() -> pd.DataFrame:
    ours = _indicators(TOLO)
    columns = {
        "auc_within_period": ("AUC within quarters", ".2f"),
        "logit_coefficient": ("Logit coefficient", ".3f"),
        "logit_p_value": ("p", ".3f"),
        "logit_entity_p_value": ("p, by country alone", ".3f"),
    }
    return pd.DataFrame(
        {"Indicator": title}
        | {header: number(ours[column][name], spec) for column, (header, spec) in columns.items()}
        for name, (title, *_) in _TOLO.items()
    )


def _banbula() -> pd.DataFrame:
    ours = _indicators(BANBULA, ONE_LIST)["auc"]
    lines = [(title, ours[name], theirs, None) for name, (title, theirs) in _BANBULA.items()]
    for title, theirs, keys in (
        ("Best of the gap and three others", 0.92, ()),
        ("The same with `screen.excluded=[vix]`", 0.86, ("screen.excluded=[vix]",)),
    ):
        winner = _winner(BANBULA, ONE_LIST, *keys)
        lines.append((title, winner["auc_in_sample"], theirs, winner["out_of_sample"]["auc"]))
    return pd.DataFrame(
        [(title, *(number(value, ".2f") for value in values)) for title, *values in lines],
        columns=["AUC", "Ours, in sample", "Theirs, in sample", "Ours, each country left out"],
    )


def _fixed_effects() -> pd.DataFrame:
    lines = []
    for model in ("logit", "fixed_effects_logit"):
        given = (BANBULA, f"model={model}")
        folds = metrics(*given, "validation=row_kfold", "evaluation.by_fold=true")
        mean = {"auc": folds["mean_fold_auc"], "auc_interval": folds["mean_fold_auc_interval"]}
        lines.append(
            {
                "Model": f"`{model}`",
                "AUC in sample": number(metrics(*given, "validation=in_sample")["auc"]),
                "Mean AUC of five random folds": auc_with_interval(mean),
            }
        )
    return pd.DataFrame(lines)


TABLES = {
    "buffer_rates": _rates,
    "screen_search": _search,
    "bis_models": _models,
    "tolo2018": _tolo,
    "tolo2018_logits": _tolo_logits,
    "banbula2017": _banbula,
    "banbula2017_fixed_effects": _fixed_effects,
}
