"""One sentence on whether a model beats its baselines by more than noise."""

import math
from collections.abc import Mapping
from typing import Any

LOGIT, CALENDAR = "logit", "calendar"


def baseline_title(name: str) -> str:
    return {LOGIT: "one-lag logit", CALENDAR: "calendar baseline"}.get(name, f"{name} alone")


def verdict(baselines: Mapping[str, Mapping[str, Any]]) -> str:
    """Judged by whether the 95% interval of the paired difference in AUC excludes zero."""
    groups: dict[str, list[str]] = {"beats": [], "level": [], "loses": []}
    for name, scores in baselines.items():
        if scores["is_the_model"]:
            continue
        low, high = scores["difference_interval"]
        if math.isnan(low):
            return "There are too few events to tell whether the model beats its baselines."
        article = "the " if name in (LOGIT, CALENDAR) else ""
        outcome = "beats" if low > 0 else "loses" if high < 0 else "level"
        groups[outcome].append(article + baseline_title(name))
    phrases = {
        "beats": f"beats {' and '.join(groups['beats'])} by more than noise",
        "level": f"cannot be told apart from {' or '.join(groups['level'])}",
        "loses": f"is worse than {' and '.join(groups['loses'])}",
    }
    clauses = [phrase for outcome, phrase in phrases.items() if groups[outcome]]
    if not clauses:
        return "The model is the one-lag logit, and no other baseline applies here."
    joint = ", but " if groups["beats"] else ", and "
    rest = joint + " and ".join(clauses[1:]) if clauses[1:] else ""
    return f"By AUC, the model {clauses[0]}{rest}."
