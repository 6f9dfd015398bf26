"""Runs side by side. A column holds runs of one data set, validation and horizon."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.labels import Horizon
from ewnn.errors import EwnnError, check_choice
from ewnn.evaluation import Scoring
from ewnn.evaluation.inference import Bootstrap, clusters_of, delong_p_value
from ewnn.evaluation.roc import Curve
from ewnn.evaluation.usefulness import Confusion
from ewnn.evaluation.verdict import LOGIT, baseline_title
from ewnn.runs.saved import SavedRun


@dataclass(frozen=True, eq=False)
class Comparison:
    """The public attributes are `table` and `warnings`."""

    table: pd.DataFrame  # a line per model and column, scored on the column's common rows
    pairs: pd.DataFrame  # every paired test within a column
    preferences: pd.DataFrame  # relative usefulness by preference, on each run's own rows
    shared: str  # what all columns have in common
    warnings: list[str]


def compare_runs(runs: Sequence[SavedRun], reference: str | None = None) -> Comparison:
    if not runs:
        raise EwnnError("There is no finished run to compare: none has a metrics.json.")
    columns, shared, warnings = _columns(runs)
    names = _row_names(columns)
    lines, pairs = [], []
    for title, members in columns.items():
        own, tests = _score(title, {names[run]: run for run in members}, warnings)
        lines += own
        pairs += tests
    table = pd.DataFrame(lines)
    paired = pd.DataFrame(pairs, columns=_PAIR_COLUMNS)
    reference = baseline_title(LOGIT) if reference is None else str(reference)
    check_choice("reference", reference, table["model"].unique())
    against = paired[paired["against"] == reference]
    preferences = [
        {"model": names[run], "column": title, "optimistic": run.metrics["optimistic"]} | line
        for title, members in columns.items()
        for run in members
        for line in run.metrics["preferences"]
    ]
    simulated = [w for run in runs for w in run.metrics["warnings"] if w.startswith("SIMULATED")]
    optimistic = ["OPTIMISTIC: figures so marked had a look at test rows."]
    return Comparison(
        table=table.merge(against, how="left", on=["column", "model"]),
        pairs=paired,
        preferences=pd.DataFrame(preferences),
        shared=shared,
        warnings=[*simulated[:1], *optimistic[: int(table["optimistic"].any())], *warnings],
    )


_PAIR_COLUMNS = [
    *("column", "model", "against", "difference", "difference_low", "difference_high"),
    *("p_value", "delong_p_value"),
]


def _columns(runs: Sequence[SavedRun]) -> tuple[dict[str, list[SavedRun]], str, list[str]]:
    def facets(run: SavedRun) -> dict[str, str]:
        metrics = run.metrics
        data = (
            metrics["settings"]["data"]["title"] if metrics["data"] == "file" else metrics["data"]
        )
        horizon = f"horizon {Horizon.of(metrics['horizon'])}"
        return {"data": data, "validation": metrics["validation"], "horizon": horizon}

    differ = [key for key in facets(runs[0]) if len({facets(run)[key] for run in runs}) > 1]
    columns: dict[str, list[SavedRun]] = {}
    for run in runs:
        stem = ", ".join(facets(run)[key] for key in differ or ["horizon"])
        title, version = stem, 1
        while title in columns and not _same_outcomes([*columns[title], run]):
            version += 1
            title = f"{stem} ({version})"
        columns.setdefault(title, []).append(run)
    warnings = []
    if apart := [key for key in differ if key != "horizon"]:
        warnings.append(
            f"The runs differ in {' and '.join(apart)}, so they are not comparable across columns."
        )
    if len(columns) > len({tuple(facets(run).values()) for run in runs}):
        warnings.append(
            "Some runs disagree on labels or share no event, so they are not comparable and "
            "stand in numbered columns of their own."
        )
    shared = [value for key, value in facets(runs[0]).items() if key not in [*differ, "horizon"]]
    return columns, ", ".join(shared), warnings


def _common(runs: Sequence[SavedRun]) -> pd.Index:
    return reduce(pd.Index.intersection, (run.predictions.index for run in runs))


def _same_outcomes(runs: Sequence[SavedRun]) -> bool:
    common = _common(runs)
    labels = np.array([run.predictions["label"].reindex(common) for run in runs])
    return len(np.unique(labels)) == 2 and bool((labels == labels[0]).all())


def _row_names(columns: Mapping[str, Sequence[SavedRun]]) -> dict[SavedRun, str]:
    """The model's name, and those settings that tell runs within a column apart."""

    def kind(run: SavedRun) -> str:
        return "tuned " * run.metrics["settings"]["tuned"] + run.metrics["model"]

    def general(run: SavedRun) -> dict[str, Any]:
        saved = run.metrics["settings"]
        shared = {key: saved[key] for key in ("features", "window", "seed")}
        return shared | saved["validation_keys"] | saved["evaluation"]

    def settings(run: SavedRun) -> dict[str, Any]:
        saved = run.metrics["settings"]
        return general(run) | ({} if saved["tuned"] else saved["model"])

    telling: defaultdict[str, set[str]] = defaultdict(set)
    for members in columns.values():
        for run, other in permutations(members, 2):
            compared = settings if kind(run) == kind(other) else general
            own, others = compared(run), compared(other)
            telling[kind(run)] |= {key for key in own if own[key] != others.get(key)}

    def text(value: Any) -> str:
        return "+".join(map(str, value)) if isinstance(value, list) else str(value)

    names = {}
    for members in columns.values():
        seen: Counter[str] = Counter()
        for run in members:
            model = kind(run)
            keys = [f"{k}={text(v)}" for k, v in settings(run).items() if k in telling[model]]
            name = " ".join([model, *keys])
            seen[name] += 1
            names[run] = name if seen[name] == 1 else f"{name} #{seen[name]}"
    return names


def _score(
    title: str, runs: Mapping[str, SavedRun], warnings: list[str]
) -> tuple[list[dict[str, Any]], list[tuple[Any, ...]]]:
    members = list(runs.values())
    common, first = _common(members), members[0]
    if any(len(run.predictions) > len(common) for run in members):
        warnings.append(
            f"Under {title} the runs cover different rows. All are scored on the {len(common):,} "
            "that they share, so figures differ from their own reports."
        )
    if len({str(run.metrics["settings"]["data"]["files"]) for run in members}) > 1:
        warnings.append(f"Under {title} the runs read different files or versions of a file.")
    rows = {name: run.predictions.reindex(common) for name, run in runs.items()}
    scores = {name: own["probability"].to_numpy() for name, own in rows.items()}
    for name, column in first.baselines.reindex(common).items():
        scores[baseline_title(str(name))] = column.to_numpy()
    label = first.predictions["label"].reindex(common).to_numpy()
    year = common.get_level_values("period").str[:4].astype(int)
    clusters = clusters_of(common.get_level_values("entity"), year)
    saved = first.metrics["settings"]
    resamples = saved["evaluation"]["resamples"]
    bootstrap = Bootstrap(label, scores, clusters, resamples=resamples, seed=saved["seed"])

    lines = []
    for name, score in scores.items():
        estimate, run = bootstrap.auc(name), runs.get(name)
        line = {"model": name, "column": title, "auc": estimate.value}
        line |= {"auc_low": estimate.low, "auc_high": estimate.high}
        line |= {"average_precision": Curve.of(label, score).average_precision}
        if run is not None:
            preference = Scoring(mu=run.metrics["usefulness"]["mu"]).sarlin
            counts = Confusion.of(label, rows[name]["signal"].to_numpy() == 1)
            line |= {
                "mu": preference.weight,
                "relative_usefulness": preference.usefulness(counts)[1],
            }
        about = (run or first).metrics
        # A baseline shares the folds of the first run, but not its way of stopping.
        optimistic = about["optimistic"] if run else about["settings"]["validation_optimistic"]
        lines.append(
            line
            | {"n": len(label), "positives": int(label.sum()), "baseline": run is None}
            | {"horizon": str(Horizon.of(about["horizon"])), "validation": about["validation"]}
            | {"optimistic": optimistic, "simulated": about["simulated"]}
            | {"run": run.where if run else ""}
        )
    pairs = []
    for name in runs:
        for other in scores:
            if other != name:
                gap = bootstrap.difference(name, other)
                delong = delong_p_value(label, scores[name], scores[other])
                pairs.append(
                    (title, name, other, gap.value, gap.low, gap.high, gap.p_value, delong)
                )
    return lines, pairs
