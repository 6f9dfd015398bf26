"""Bank failures in real time: docs/banks.md and no-failures.md, and the bank papers' recipes."""

from collections.abc import Mapping
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, roc_auc_score

from scripts.tables import job_of, number, output, record

Keys = tuple[str, ...]

BASELINES = {"coverage": "Coverage ratio", "signed_sum": "`signed_sum`"}
SPANS = {"2008": (2008, 2008), "2009–13": (2009, 2013), "2014–23": (2014, 2023)}
TWO_YEARS = ("data=fdic", "validation.test_start=2008", "validation.test_end=2023")
LATER = ("data=fdic", "validation.test_start=2008", "horizon=[5,12]", "sample.end=2013")
GUIDED_LOGIT = "model=guided_logit"
PLAIN_LOGIT = ("model=logit", "sample.missing=allow")  # so that it scores the others' rows


@cache
def probabilities(*keys: str) -> pd.Series:
    """What `ewnn train KEYS` predicts, without the time that its baselines and report take."""
    job = job_of(*keys)
    model = job.model()
    sample = job.sample(model)
    folds = job.section("validation").split(sample, model.events_learned)
    fits = model.fit(sample, folds, job.runtime())
    scores = [fit.predict_rows(sample, fold.test) for fit, fold in zip(fits, folds, strict=True)]
    rows = sample.keys(np.concatenate([fold.test for fold in folds]))
    return pd.Series(np.concatenate(scores), [rows["entity"].astype(int), rows["period"]])


def _by_span(
    setting: Keys, models: Mapping[str, Keys], logit: str = "`guided_logit`"
) -> pd.DataFrame:
    """AUC / average precision of the baselines, the guided logit and `models`, on the same rows."""
    predicted, baselines = (
        output(file, "train", *setting, GUIDED_LOGIT).set_index(["entity", "period"])
        for file in ("predictions.csv", "baselines.csv")
    )
    label = predicted["label"].dropna()
    scores = {title: baselines[name] for name, title in BASELINES.items()}
    scores[logit] = predicted["probability"]
    scores |= {title: probabilities(*setting, *keys) for title, keys in models.items()}
    year = label.index.get_level_values("period").str[:4].astype(int)
    table = pd.DataFrame({"Model": [*scores, "Rows (pre-event)"]})
    for span, (first, last) in SPANS.items():
        if len(own := label[(year >= first) & (year <= last)]):
            cells = [_ranking(own, score.reindex(own.index)) for score in scores.values()]
            table[span] = [*cells, f"{len(own):,} ({own.sum():,.0f})"]
    return table


def _ranking(label: pd.Series, score: pd.Series) -> str:
    measures = (roc_auc_score, average_precision_score)
    return " / ".join(number(measure(label, score)) for measure in measures)


def within_two_years() -> pd.DataFrame:
    models: dict[str, Keys] = {f"**`lstm`**, seed {n}": (f"seed={n}",) for n in range(3)}
    models["`lstm` alone"] = ("data.near_misses=[]", "model.logit_share=0")
    models |= {f"`{name}`": (f"model={name}",) for name in ("mlp", "boosting")}
    return _by_span(TWO_YEARS, models | {"`logit`": PLAIN_LOGIT})


def second_and_third_year() -> pd.DataFrame:
    return _by_span(LATER, {"**`lstm`**": (), "`mlp`": ("model=mlp",), "`logit`": PLAIN_LOGIT})


def taught_by_a_rule() -> pd.DataFrame:
    rule = (GUIDED_LOGIT, "data.event_when='coverage < 2'", "data.kinds=[rule]")
    models = {"**`guided_logit`, taught by `coverage < 2` alone**": rule}
    return _by_span(TWO_YEARS, models, "`guided_logit`, taught by failures").iloc[[3, 2, 1, 0]]


def when_and_where() -> pd.DataFrame:
    """The default model's scores with their intervals, and the tests of its lead."""
    lstm, logit = (record("data=fdic", "sample.end=2013", *keys) for keys in ((), (GUIDED_LOGIT,)))
    baselines = {title: lstm["baselines"][name] for name, title in BASELINES.items()}
    lines = [
        {
            "2009–13": title,
            "AUC": _with_interval(own["auc"], own["auc_interval"]),
            "AUC within quarters": number(own["auc_within_period"]),
            "Average precision": _with_interval(
                own["average_precision"], own["average_precision_interval"]
            ),
            "Usefulness": _with_interval(
                own["usefulness"]["relative"], own["usefulness_interval"], ".0%", ".0%"
            ),
        }
        for title, own in {"**`lstm`**": lstm, "`guided_logit`": logit, **baselines}.items()
    ]
    tests = ("p_value", "within_period_p_value", "average_precision_p_value", "usefulness_p_value")
    for (model, own), name in product({"lstm": lstm, "guided_logit": logit}.items(), BASELINES):
        cells = (number(own["baselines"][name][test]) for test in tests)
        title = f"p: `{model}` against `{name}`"
        lines.append(dict(zip(lines[0], [title, *cells], strict=True)))
    return pd.DataFrame(lines)


def _with_interval(value: float, bounds: list[float], spec: str = ".3f", short: str = ".2f") -> str:
    return f"{number(value, spec)} ({', '.join(number(bound, short) for bound in bounds)})"


def recipes() -> pd.DataFrame:
    runs = {
        "`hlazunov2020`": ["experiment=hlazunov2020"],
        "`hlazunov2020_probit` (optimistic)": ["experiment=hlazunov2020_probit"],
        "`betz2013`: all three groups": ["experiment=betz2013"],
    }
    for groups in ("bank", "sector", "macro", "bank,sector", "bank,macro"):
        title = f"`betz2013`: {groups.replace(',', ' and ')}"
        runs[title] = ["experiment=betz2013", f"data.features=[{groups}]"]
    found = {name: record(*keys, "sample.end=2013") for name, keys in runs.items()}
    return pd.DataFrame(
        {
            "Recipe": name,
            "AUC": number(scores["auc"]),
            "Average precision": number(scores["average_precision"]),
            "Usefulness": number(scores["usefulness"]["relative"], ".0%"),
            "Coverage ratio's AUC": number(scores["baselines"]["coverage"]["auc"]),
        }
        for name, scores in found.items()
    )


TABLES = {
    "banks_within_two_years": within_two_years,
    "banks_second_and_third_year": second_and_third_year,
    "banks_taught_by_a_rule": taught_by_a_rule,
    "banks_when_and_where": when_and_where,
    "banks_recipes": recipes,
}
