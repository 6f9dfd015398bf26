"""Bank failures in real time: docs/banks.md, stress-tests.md and no-failures.md, and recipes."""

from collections.abc import Mapping
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, roc_auc_score

from scripts.tables import job_of, metrics, number, output, record

Keys = tuple[str, ...]

BASELINES = {"coverage": "Coverage ratio", "signed_sum": "`signed_sum`"}
SPANS = {"2008": (2008, 2008), "2009–13": (2009, 2013), "2014–23": (2014, 2023)}
TWO_YEARS = ("data=fdic", "validation.test_end=2023")
LATER = ("data=fdic", "horizon=[5,12]", "sample.end=2013")
DEFAULT = (*TWO_YEARS, "seed=0")
GUIDED_LOGIT = "model=guided_logit"
NO_ECONOMY = ("data.economy=[]",)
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


def _of_run(*keys: str) -> pd.Series:
    """The same, from a whole run whose other files are needed too."""
    return output("predictions.csv", "train", *keys).set_index(["entity", "period"])["probability"]


def _by_span(
    setting: Keys,
    models: Mapping[str, pd.Series],
    logit: str = "`guided_logit`",
    *,
    whole: bool = False,
) -> pd.DataFrame:
    """AUC / average precision of the baselines, the guided logit and `models`, on the same rows.

    With `whole`, also over all years, where the probabilities get their Brier score.
    """
    predicted, baselines = (
        output(file, "train", *setting, GUIDED_LOGIT).set_index(["entity", "period"])
        for file in ("predictions.csv", "baselines.csv")
    )
    label = predicted["label"].dropna()
    scores = {title: baselines[name] for name, title in BASELINES.items()}
    scores[logit] = predicted["probability"]
    scores |= models
    year = label.index.get_level_values("period").str[:4].astype(int)
    table = pd.DataFrame({"Model": [*scores, "Rows (pre-event)"]})
    every = {f"{year.min()}–{year.max() % 100}": (year.min(), year.max())} if whole else {}
    for span, (first, last) in (SPANS | every).items():
        if len(own := label[(year >= first) & (year <= last)]):
            cells = [_ranking(own, score.reindex(own.index)) for score in scores.values()]
            table[span] = [*cells, f"{len(own):,} ({own.sum():,.0f})"]
    if whole:
        errors = [((score.reindex(label.index) - label) ** 2).mean() for score in scores.values()]
        errors[: len(BASELINES)] = [None] * len(BASELINES)
        table["Brier"] = [number(error, ".5f") for error in [*errors, None]]
    return table


def _ranking(label: pd.Series, score: pd.Series) -> str:
    measures = (roc_auc_score, average_precision_score)
    return " / ".join(number(measure(label, score)) for measure in measures)


def _scored(setting: Keys, models: Mapping[str, Keys]) -> dict[str, pd.Series]:
    return {title: probabilities(*setting, *keys) for title, keys in models.items()}


def within_two_years() -> pd.DataFrame:
    seeds = {f"**`lstm`**, seed {n}": _of_run(*TWO_YEARS, f"seed={n}") for n in range(3)}
    others = {
        "`lstm` without the economy": NO_ECONOMY,
        "`lstm` alone": ("data.near_misses=[]", "model.logit_share=0"),
        "`mlp`": ("model=mlp",),
        "`boosting`": ("model=boosting",),
        "`logit`": PLAIN_LOGIT,
    }
    return _by_span(TWO_YEARS, seeds | _scored(TWO_YEARS, others), whole=True)


def second_and_third_year() -> pd.DataFrame:
    models = {"**`lstm`**": (), "`lstm` without the economy": NO_ECONOMY, "`logit`": PLAIN_LOGIT}
    return _by_span(LATER, _scored(LATER, models), whole=True)


def taught_by_a_rule() -> pd.DataFrame:
    rule = (GUIDED_LOGIT, "data.event_when='coverage < 2'", "data.kinds=[rule]")
    models = _scored(TWO_YEARS, {"**`guided_logit`, taught by `coverage < 2` alone**": rule})
    return _by_span(TWO_YEARS, models, "`guided_logit`, taught by failures").iloc[[3, 2, 1, 0]]


def credentials() -> pd.DataFrame:
    """The failures within two years that the default model expected, with and without foresight."""
    told = output("credentials.csv", "train", *DEFAULT).set_index("period")
    rows = output("predictions.csv", "train", *DEFAULT)
    events = output("events.csv", "train", *DEFAULT).groupby("entity")["start"].min()
    is_open = ~(rows["entity"].map(events).fillna("9999") <= rows["period"])
    forecast = rows[is_open].groupby("period")["probability"].sum()
    lines = {"Forecast": forecast, "Told the economy (no forecast)": told["told"]}
    periods = [f"{year}Q1" for year in (*range(2008, 2014), 2016, 2019, 2022)]
    table = pd.DataFrame(lines | {"Failures that came": told["actual"]}).loc[periods].T
    return table.map(lambda count: number(count, ".0f")).rename_axis("As of").reset_index()


def when_and_where() -> pd.DataFrame:
    """The default model's scores with their intervals, and the tests of its lead."""
    lstm, logit = metrics(*DEFAULT), metrics(*TWO_YEARS, GUIDED_LOGIT)
    baselines = {title: lstm["baselines"][name] for name, title in BASELINES.items()}
    lines = [
        {
            "2008–23": title,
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
    "economy_credentials": credentials,
    "banks_recipes": recipes,
}
