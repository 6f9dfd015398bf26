"""The README's one table."""

import pandas as pd

from scripts.tables import auc_with_interval, number, record
from scripts.tables.world import FRESH

# The question, its settings, and the indicator that the model has to beat.
QUESTIONS = {
    "BIS countries, within three years, real time from 1990": (FRESH, "bank_credit_change"),
    "17 countries, in the third year, each country left out": (("data=jst",), "credit_growth"),
    "The same in real time, from 2000": (("data=jst", "validation=recursive"), "credit_growth"),
    "US banks, within two years, real time from 2008": (("data=fdic",), "coverage"),
}
INDICATORS = {
    "bank_credit_change": "Credit alone",
    "credit_growth": "Credit alone",
    "coverage": "Coverage ratio alone",
}


def headline() -> pd.DataFrame:
    """Each question's default model beside the signed sum and its one indicator."""
    lines = []
    for question, (keys, indicator) in QUESTIONS.items():
        scores = record(*keys)
        rivals = {
            f"`{scores['model']}`": scores,
            "Signed sum": scores["baselines"]["signed_sum"],
            INDICATORS[indicator]: scores["baselines"][indicator],
        }
        for name, own in rivals.items():
            lines.append(
                {
                    "Question": question if own is scores else "",
                    "Score": name,
                    "Pooled AUC (95% interval)": auc_with_interval(own),
                    "Within periods": number(own["auc_within_period"]),
                    "Average precision": number(own["average_precision"]),
                }
            )
    return pd.DataFrame(lines)


TABLES = {"headline": headline}
