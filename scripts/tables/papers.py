"""The tables of Tölö (2020) and of Bluwstein et al. (2020) beside ours: docs/replications.md."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.models import Network
from ewnn.models.training.trainer import at_epoch, best_on_test
from ewnn.validation.ranks import auc
from scripts.tables import job_of, number, output, record

Keys = tuple[str, ...]

CV, SEQUENTIAL = "experiment=tolo2020_cv", "experiment=tolo2020_sequential"
ONE_YEAR = {"Cross-validation": (CV, "horizon=1"), "Sequential": (SEQUENTIAL, "horizon=1")}
MODELS: dict[str, Keys] = {
    "Logit, 1 lag": ("model=logit",),
    "Logit, 5 lags": ("model=logit", "model.lags=5"),
    "MLP, 1 lag": ("model=mlp", "model.lags=1"),
    "MLP, 5 lags": ("model=mlp",),
    "RNN": ("model=rnn",),
    "LSTM": ("model=lstm",),
    "GRU": ("model=gru",),
}

# The published figures have a line for each of MODELS.
TABLE_3_SAMPLES = {
    "CV, 1870–2016": "cv_all",
    "CV, 1870–1939": "cv_prewar",
    "CV, 1946–2016": "cv_postwar",
    "1870–1914, then 1920–39": "sequential_prewar",
    "1946–89, then 1990–2016": "sequential_1990",
    "1946–99, then 2000–16": "sequential_postwar",
}
TABLE_3 = [
    (0.598, 0.609, 0.621, 0.621, 0.600, 0.524),
    (0.662, 0.624, 0.673, 0.656, 0.521, 0.395),
    (0.597, 0.705, 0.678, 0.652, 0.545, 0.512),
    (0.698, 0.652, 0.710, 0.601, 0.490, 0.493),
    (0.736, 0.691, 0.807, 0.701, 0.576, 0.652),
    (0.747, 0.716, 0.867, 0.724, 0.702, 0.726),
    (0.715, 0.700, 0.866, 0.667, 0.685, 0.645),
]
TABLE_4_CV = [
    (0.610, 0.655, 0.671, 0.695, 0.411),
    (0.642, 0.689, 0.724, 0.746, 0.722),
    (0.641, 0.743, 0.757, 0.660, 0.593),
    (0.735, 0.776, 0.829, 0.784, 0.793),
    (0.782, 0.780, 0.814, 0.845, 0.806),
    (0.844, 0.870, 0.873, 0.835, 0.823),
    (0.801, 0.863, 0.858, 0.784, 0.782),
]
TABLE_4_SEQUENTIAL = [
    (0.535, 0.592, 0.716, 0.694, 0.273),
    (0.374, 0.243, 0.251, 0.517, 0.566),
    (0.485, 0.669, 0.802, 0.595, 0.515),
    (0.474, 0.485, 0.715, 0.668, 0.703),
    (0.651, 0.692, 0.769, 0.724, 0.777),
    (0.743, 0.783, 0.801, 0.751, 0.817),
    (0.734, 0.850, 0.818, 0.660, 0.732),
]
TABLE_4_IN_SAMPLE = [
    (0.689, 0.711, 0.726, 0.762, 0.615),
    (0.843, 0.863, 0.892, 0.897, 0.868),
    (0.842, 0.892, 0.908, 0.815, 0.822),
    (0.959, 0.968, 0.983, 0.978, 0.985),
    (0.920, 0.956, 0.972, 0.978, 0.983),
    (0.998, 0.998, 0.998, 0.997, 0.997),
    (0.996, 0.994, 0.995, 0.993, 0.990),
]
TABLE_B1: dict[Keys, tuple[float, float]] = {
    ("model=rnn",): (0.782, 0.651),
    ("model=rnn", "model.tying=untied"): (0.764, 0.557),
    ("model=rnn", "model.tying=last_untied"): (0.782, 0.645),
    ("model=lstm",): (0.844, 0.743),
    ("model=lstm", "model.cell_state=true"): (0.833, 0.655),
    ("model=lstm", "model.tying=untied"): (0.756, 0.526),
    ("model=lstm", "model.tying=last_untied"): (0.801, 0.708),
    ("model=gru",): (0.801, 0.734),
    ("model=gru", "model.tying=untied"): (0.768, 0.508),
    ("model=gru", "model.tying=last_untied"): (0.767, 0.705),
}
# Three years ahead, in cross-validation: the LSTM, the five-lag logit and DeLong's p-value.
TABLE_5 = {
    "credit_growth": (0.670, 0.636, 0.167),
    "stock_growth": (0.846, 0.788, 0.313),
    "house_growth": (0.655, 0.621, 0.346),
    "current_account": (0.591, 0.538, 0.551),
    "gdp_growth": (0.686, 0.627, 0.354),
    "credit_growth + stock_growth": (0.891, 0.798, 0.075),
    "credit_growth + house_growth + current_account + gdp_growth": (0.684, 0.676, 0.781),
    "credit_growth + stock_growth + house_growth + current_account + gdp_growth": (
        0.871,
        0.726,
        0.008,
    ),
}
TABLE_6 = {
    "credit_growth": 0.042,
    "stock_growth": 0.229,
    "house_growth": 0.043,
    "current_account": 0.005,
    "gdp_growth": 0.053,
}
EXPLAIN = ("explain", CV, "model=lstm", "horizon=3", "explain.against_logit=true")


class Aucs(NamedTuple):
    """Of one model under one recipe."""

    pooled: float  # what `ewnn train` reports
    stopped: float | None  # what it reports with model.stopping=test; for networks only
    training: float | None  # its `mean_training_auc`; for Table 4's cross-validation only


@cache
def aucs(*keys: str) -> Aucs:
    """A network keeps every epoch's weights, so one round of training gives all three."""
    print(f"  {' '.join(keys)}", file=sys.stderr, flush=True)
    job = job_of(*keys)
    model, sample = job.model(), job.sample()
    folds = job.section("validation").split(sample)
    fits: list[Any] = list(model.fit(sample, folds, job.runtime()))
    tested = [fold.test[sample.labelled[fold.test]] for fold in folds]

    def pooled(fits: Sequence[Any]) -> float:
        parts = [fit.predict_rows(sample, rows) for fit, rows in zip(fits, tested, strict=True)]
        return auc(sample.label[np.concatenate(tested)], np.concatenate(parts))

    stopped = training = None
    if isinstance(model, Network):
        epoch = best_on_test(fits, sample, folds)
        stopped = pooled([at_epoch(fit, epoch) for fit in fits])
    if keys[0] == CV and keys[2:] in MODELS.values():
        by_fold = [
            auc(sample.label[fold.train], fit.predict_rows(sample, fold.train))
            for fit, fold in zip(fits, folds, strict=True)
        ]
        training = float(np.mean(by_fold))
    return Aucs(pooled(fits), stopped, training)


def _horizons(recipe: str) -> dict[str, Keys]:
    return {f"h={horizon}": (recipe, f"horizon={horizon}") for horizon in range(1, 6)}


def _line(model: str, source: str, titles: Sequence[str], values: Sequence[Any]) -> dict[str, str]:
    figures = dict(zip(titles, map(number, values), strict=True))
    return {"Model": model, "": source, **figures, "Mean": number(np.mean(values))}


def beside_paper(columns: Mapping[str, Keys], published: Sequence[Sequence[float]]) -> pd.DataFrame:
    """For each model: our figures, those when stopping on the test rows, and the paper's."""
    lines, titles = [], list(columns)
    for (model, keys), paper in zip(MODELS.items(), published, strict=True):
        own = [aucs(*column, *keys) for column in columns.values()]
        lines.append(_line(model, "ewnn", titles, [item.pooled for item in own]))
        if own[0].stopped is None:
            lines.append(_line("", "paper", titles, paper))
        else:
            lines.append(_line("", "stopped (optimistic)", titles, [item.stopped for item in own]))
            lines.append(_line("", "paper (optimistic)", titles, paper))
    return pd.DataFrame(lines)


def table3() -> pd.DataFrame:
    columns = {title: (f"experiment=tolo2020_{name}",) for title, name in TABLE_3_SAMPLES.items()}
    return beside_paper(columns, TABLE_3)


def table4_in_sample() -> pd.DataFrame:
    lines, columns = [], _horizons(CV)
    for (model, keys), paper in zip(MODELS.items(), TABLE_4_IN_SAMPLE, strict=True):
        own = [aucs(*column, *keys).training for column in columns.values()]
        lines += [_line(model, "ewnn", [*columns], own), _line("", "paper", [*columns], paper)]
    return pd.DataFrame(lines)


def table5() -> pd.DataFrame:
    subsets = output("subsets.csv", *EXPLAIN).set_index("features")
    ours = ["auc", "logit_auc", "delong_p_value", "p_value"]
    titles = ["LSTM", "Logit", "p, DeLong", "p, shared shocks"]
    titles += ["Paper: LSTM (optimistic)", "Paper: logit", "Paper: p"]
    lines = [
        [features, *map(number, [*subsets.loc[features, ours], *paper])]
        for features, paper in TABLE_5.items()
    ]
    counts = [str((subsets[test] < 0.05).sum()) for test in ours[2:]]
    lines.append(["Subsets of all 31 with p < 0.05", "", "", *counts, "", "", "10"])
    return pd.DataFrame(lines, columns=["Features", *titles])


def table6() -> pd.DataFrame:
    ours = output("shapley_auc.csv", *EXPLAIN).set_index("feature")["contribution"]
    table = pd.DataFrame({"ewnn": ours, "Paper (optimistic)": pd.Series(TABLE_6)}, index=[*TABLE_6])
    table.loc["Sum, plus 0.5"] = table.sum() + 0.5
    return table.map(number).rename_axis("Feature").reset_index()


def table_b1() -> pd.DataFrame:
    lines = []
    for keys, published in TABLE_B1.items():
        line = {"Keys": f"`{' '.join(keys)}`"}
        for (title, column), paper in zip(ONE_YEAR.items(), published, strict=True):
            own = aucs(*column, *keys)
            line[title] = " / ".join(map(number, (own.pooled, own.stopped, paper)))
        lines.append(line)
    return pd.DataFrame(lines)


def sensitivity(key: str, values: Sequence[int], usual: int) -> pd.DataFrame:
    """The LSTM and the MLP at several values of a key, of which Table 4 has the `usual` one."""
    return pd.DataFrame(
        {"Model": model.upper(), "": title}
        | {
            f"`{key}={value}`": number(
                aucs(*column, f"model={model}", *([] if value == usual else [f"{key}={value}"]))[0]
            )
            for value in values
        }
        for model in ("lstm", "mlp")
        for title, column in ONE_YEAR.items()
    )


def bank_of_england() -> pd.DataFrame:
    validations = {"`row_kfold` (optimistic)": "row_kfold"}
    validations |= {f"`{name}`": name for name in ("period_cv", "recursive")}
    table = {"Published (optimistic)": {"Extra trees": "0.868", "Logit": "0.816"}}
    for title, validation in validations.items():
        trees = record("experiment=bluwstein2020", f"validation={validation}")
        named = {"Extra trees": trees, "Logit": trees["baselines"]["logit"]}
        named["Credit change alone"] = trees["baselines"]["credit_change"]
        table[title] = {
            name: f"{number(scores['auc'])} / {number(scores['auc_within_period'])}"
            for name, scores in named.items()
        }
        if calendar := trees["baselines"].get("calendar"):
            table[title]["Calendar baseline"] = number(calendar["auc"])
    return pd.DataFrame(table).fillna("").rename_axis("Model").reset_index()


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "paper_table4_cv": partial(beside_paper, _horizons(CV), TABLE_4_CV),
    "paper_table4_sequential": partial(beside_paper, _horizons(SEQUENTIAL), TABLE_4_SEQUENTIAL),
    "paper_table4_in_sample": table4_in_sample,
    "paper_table3": table3,
    "paper_table_b1": table_b1,
    "paper_figure_b1": partial(sensitivity, "model.units", (2, 5, 10, 20), 10),
    "paper_figure_b2": partial(sensitivity, "window", (2, 4, 5, 6), 5),
    "paper_bank_of_england": bank_of_england,
    "paper_table5": table5,
    "paper_table6": table6,
}
