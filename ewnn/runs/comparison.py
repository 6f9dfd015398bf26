"""Runs read back, and set side by side. A column holds one data set, validation and horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import permutations
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.data.labels import Horizon
from ewnn.data.sample import Floats, Rows
from ewnn.errors import EwnnError, check_choice
from ewnn.evaluation.classical import delong_p_value
from ewnn.evaluation.evaluator import Scoreboard, Signals, as_columns
from ewnn.evaluation.jackknife import Clusters, Jackknife
from ewnn.evaluation.metrics import Preference, Scoring, brier
from ewnn.evaluation.verdict import CALENDAR, LOGIT, baseline_title, outcome
from ewnn.models import BinaryChoice, Runtime
from ewnn.report.result import Result
from ewnn.runs.finding import read_metrics, reading
from ewnn.runs.naming import RunName, name_parts, swept_setting
from ewnn.runs.outside import unvouched
from ewnn.runs.run import TrainedRun
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import plain, unguarded

_KEYS = ["entity", "period"]
_NEEDED = ("model", "data", "horizon", "frequency", "validation", "settings", "n", "auc")
Lines = list[dict[str, Any]]

METRICS = ("auc", "auc_within_period", "average_precision", "relative_usefulness", "brier")
_TEST = ("difference", "difference_low", "difference_high", "p_value")
_PAIR_COLUMNS = [
    *("column", "model", "against", *_TEST),
    *("delong_p_value", "entity_p_value", "within_period_difference", "outcome"),
    *(f"{measure}_{part}" for measure in ("average_precision", "usefulness") for part in _TEST),
]
_OWN_COLUMNS = [
    *("model", "column", "auc", "auc_low", "auc_high", "auc_within_period", "average_precision"),
    *("auc_within_period_low", "auc_within_period_high", "entity_auc_low", "entity_auc_high"),
    *("mu", "relative_usefulness", "average_precision_low", "average_precision_high"),
    *("relative_usefulness_low", "relative_usefulness_high"),
]


class SavedRun:
    """What a comparison needs. The tables hold the scored rows, indexed by entity and period."""

    def __init__(self, where: str, metrics: Any, tables: Mapping[str, pd.DataFrame]) -> None:
        """`tables` are named after their files. Releases 1 and 2 saved no baseline_signals."""
        self.where, self.metrics, self.events = where, metrics, tables.get("events")
        self.frequency = Frequency[metrics["frequency"].upper()]
        every = tables["predictions"]
        scored = every["label"].notna().to_numpy()

        def indexed(name: str) -> pd.DataFrame:
            table = tables.get(name, every[_KEYS])
            if not table[_KEYS].equals(every[_KEYS]):
                raise ValueError(f"its rows are not those of {name}.csv")
            return table[scored].set_index(_KEYS)

        rows = indexed("predictions")
        self.predictions = rows[["label", "probability", "signal"]].astype(float)
        self.predictions["fold"] = pd.factorize(rows["fold"])[0]
        self.baselines = indexed("baselines").astype(float)
        self.baseline_signals = indexed("baseline_signals").astype(float)
        if len(rows) != metrics["n"] or self.predictions.isna().any(axis=None):
            raise ValueError("rows or values are missing")

    def periods(self, labels: Any) -> Rows:
        """Whole numbers for periods as the files spell them."""
        codes, distinct = pd.factorize(labels)
        return np.array([self.frequency.bound(text, "period") for text in distinct], int)[codes]

    def event_periods(self, pre_event: pd.Index) -> int | None:
        """The number of periods in which the events start that these rows warn of."""
        if self.events is None:
            return None
        rows = pre_event.to_frame(index=False).merge(self.events[["entity", "start"]])
        ahead = self.periods(rows["start"]) - self.periods(rows["period"])
        first, last = self.metrics["horizon"]
        return int(rows["start"][(ahead >= first) & (ahead <= last)].nunique())

    @classmethod
    def of(cls, run: TrainedRun | Path, place: int) -> Self:
        """From a folder, or from the run that has this place in a list."""
        if isinstance(run, Path):
            return cls.read(run)
        tables = run.test_rows | {"events": run.evaluation.events}
        return cls(f"run {place}", plain(run.metrics), tables)

    @classmethod
    def read(cls, folder: Path) -> Self:
        """From a run folder of this or an earlier format."""
        metrics, tables = read_metrics(folder), {}
        texts = {"entity": unguarded, "period": str, "fold": str, "start": str}
        with reading(folder / "metrics.json"):
            if missing := [key for key in _NEEDED if key not in metrics]:
                raise KeyError(missing[0])
            scoring = metrics["settings"]["evaluation"]
            if metrics["format_version"] == 1 and scoring["threshold"] == "auto":
                scoring["threshold"] = "fitted"  # as that rule is now called
        if (path := folder / "events.csv").exists():
            with reading(path):
                tables["events"] = pd.read_csv(path, converters=texts)[["entity", "start"]]
        for name in ("baselines", "baseline_signals", "predictions"):
            if (path := folder / f"{name}.csv").exists() or name != "baseline_signals":
                with reading(path):
                    tables[name] = pd.read_csv(path, converters=texts).rename(columns=unguarded)
        with reading(path):
            return cls(str(folder), metrics, tables)


@dataclass(frozen=True, eq=False, repr=False)
class ComparedRuns(Result):
    """Runs scored on the rows that they share. `compare` gives it.

    Attributes
    ----------
    table : DataFrame
        A line for each model and column, with its scores and its tests against the reference.
    seeds : DataFrame or None
        Where runs differ only in their seed, a line for each group: the mean of each score, and
        its standard deviation over the seeds.
    pairs : DataFrame
        Every paired test within a column, as in pairs.csv.
    warnings : list of str
        What limits the comparison.
    """

    table: pd.DataFrame
    pairs: pd.DataFrame
    preferences: pd.DataFrame  # relative usefulness by preference, on each run's own rows
    swept: pd.DataFrame  # AUC by the value of a numeric setting, where the runs vary one
    shared: str  # what all columns have in common
    reference: str  # the line that the others are tested against
    warnings: list[str]
    names: Mapping[str, RunName]  # the parts of the names of runs, and of their groups
    metrics: tuple[str, ...]  # of the table for a paper

    command = "compare"
    shown = ("seeds", "table")

    @cached_property
    def grouped(self) -> pd.DataFrame:
        """`table` with one line of means for runs that differ only in their seed.

        An outcome counts only if every seed has it, and a p-value is the largest.
        """
        table = self.table
        groups = table.groupby(["column", "group"], sort=False)
        lines = groups.first(skipna=False)
        figures = table.select_dtypes(float).columns
        lines[figures] = groups[figures].mean(skipna=False)
        tests = [name for name in figures if name.endswith("p_value")]
        lines[tests] = groups[tests].max(skipna=False)
        lines["outcome"] = lines["outcome"].where(groups["outcome"].nunique(dropna=False) == 1)
        spread = groups[[*METRICS]].std().add_suffix("_sd")
        lines = lines.join(spread).assign(seeds=groups.size()).reset_index()
        title = lines["title"].where(lines["baseline"], lines["group"])
        return lines.assign(model=lines["group"], title=title)

    @property
    def seeds(self) -> pd.DataFrame | None:
        figures = [f"{metric}{part}" for metric in METRICS for part in ("", "_sd")]
        lines = self.grouped[["model", "column", "seeds", *figures]]
        return lines if (lines["seeds"] > 1).any() else None

    @property
    def simulated(self) -> bool:
        """Whether any run's data are not real."""
        return bool(self.table["simulated"].any())


def compare_runs(
    runs: Sequence[SavedRun], reference: str | None = None, metrics: Any = None
) -> ComparedRuns:
    """Score runs side by side, each against the line `reference`.

    By default that is the one-lag logit, or the last line where no run could fit one.
    """
    if not runs:
        raise EwnnError("There is no finished run to compare: none has a metrics.json.")
    metrics = tuple(dict.fromkeys(as_list(metrics or "auc")))
    for metric in metrics:
        check_choice("metrics", metric, METRICS)
    columns, shared, warnings = _columns(runs)
    parts = name_parts(columns)
    names = {run: str(name) for run, name in parts.items()}
    lines, pairs, preferences = [], [], []
    for title, members in columns.items():
        own, tests = _score(title, {names[run]: run for run in members}, warnings)
        lines += own
        pairs += tests
        for run in members:
            keys = {"model": names[run], "column": title, "optimistic": run.metrics["optimistic"]}
            preferences += [keys | line for line in run.metrics["preferences"]]
    table = pd.DataFrame(lines)
    paired = pd.DataFrame(pairs, columns=_PAIR_COLUMNS)
    models, logit = table["model"].unique().tolist(), baseline_title(LOGIT)
    reference = (logit if logit in models else models[-1]) if reference is None else str(reference)
    reference = dict(zip(table["title"], table["model"], strict=True)).get(reference, reference)
    check_choice("reference", reference, models)
    against = paired[paired["against"] == reference]
    # A simulated run's first warning says so.
    simulated = [run.metrics["warnings"][0] for run in runs if run.metrics["simulated"]]
    if table["optimistic"].any():
        warnings.insert(0, "OPTIMISTIC: figures so marked had a look at test rows.")
    if outside := [str(parts[run].without("seed")) for run in runs if run.metrics.get("outside")]:
        warnings.insert(0, unvouched([*dict.fromkeys(outside)]))
    table = table.merge(against, how="left", on=["column", "model"])
    groups = {str(name): str(name.without("seed")) for name in parts.values()}
    table["group"] = table["model"].replace(groups)
    swept = swept_setting(columns).merge(table[["model", "column", "auc"]])
    return ComparedRuns(
        table=table,
        pairs=paired,
        preferences=pd.DataFrame(preferences),
        swept=swept.groupby(["setting", "value", "series", "column"], sort=False)["auc"]
        .mean()
        .reset_index(),
        names={str(own): own for name in parts.values() for own in (name, name.without("seed"))},
        metrics=metrics,
        shared=shared,
        reference=reference,
        warnings=[*simulated[:1], *warnings],
    )


def _columns(runs: Sequence[SavedRun]) -> tuple[dict[str, list[SavedRun]], str, list[str]]:
    def facets(run: SavedRun) -> dict[str, str]:
        metrics = run.metrics
        data = (
            metrics["settings"]["data"]["title"] if metrics["data"] == "file" else metrics["data"]
        )
        horizon = f"horizon {Horizon.of(metrics['horizon'])}"
        return {
            "data": data,
            "size": _size_group(metrics["settings"].get("sample", {}).get("size")),
            "validation": metrics["validation"],
            "horizon": horizon,
        }

    differ = [key for key in facets(runs[0]) if len({facets(run)[key] for run in runs}) > 1]
    columns: dict[str, list[SavedRun]] = {}
    for run in runs:
        stem = ", ".join(facets(run)[key] or "every size" for key in differ or ["horizon"])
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
    return columns, ", ".join(filter(None, shared)), warnings


def _size_group(bounds: Sequence[float | None] | None) -> str:
    """`sample.size` in words; nothing if it sets no bound."""
    named = zip(("from", "below"), bounds or (None, None), strict=True)
    parts = [f"{word} {bound:,.12g}" for word, bound in named if bound is not None]
    return f"size {' to '.join(parts)}" if parts else ""


def _common(runs: Sequence[SavedRun]) -> pd.Index:
    return reduce(pd.Index.intersection, (run.predictions.index for run in runs))


def _same_outcomes(runs: Sequence[SavedRun]) -> bool:
    common = _common(runs)
    labels = np.array([run.predictions["label"].reindex(common) for run in runs])
    return len(np.unique(labels)) == 2 and bool((labels == labels[0]).all())


def _score(title: str, runs: Mapping[str, SavedRun], warnings: list[str]) -> tuple[Lines, Lines]:
    """The lines and the paired tests of one column."""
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
    origins, titles = dict(runs), {}  # a baseline is that of the first run that has it
    signals = {name: _signals(runs[name], own["signal"]) for name, own in rows.items()}
    for run in members:
        for key in run.baselines:
            if (name := baseline_title(str(key))) not in scores:
                scores[name], origins[name] = run.baselines[key].reindex(common).to_numpy(), run
                titles[name] = run.metrics["baselines"][key].get("title", name)
                if key in run.baseline_signals:
                    signals[name] = _signals(run, run.baseline_signals[key].reindex(common))
    label = first.predictions["label"].reindex(common).to_numpy()
    saved = first.metrics["settings"]
    entity, period = map(common.get_level_values, _KEYS)
    clusters = Clusters.of(entity, first.periods(period), first.frequency, first.metrics["horizon"])
    scoring = Scoring(resamples=saved["evaluation"]["resamples"])
    board = Scoreboard(label, scores, clusters, scoring, saved["seed"], signals)
    counts: dict[str, Any] = {"n": len(label), "positives": int(label.sum())}
    counts["event_periods"] = first.event_periods(common[label == 1])

    lines, pairs = [], []
    for name in scores:
        figures = as_columns(board.scores(name)) | {"model": name, "column": title}
        line = {key: figures.get(key, np.nan) for key in _OWN_COLUMNS} | counts
        run, baseline = origins[name], name not in runs
        about = run.metrics
        line["brier"] = np.nan  # a single indicator is no probability
        if not baseline or name in map(baseline_title, (LOGIT, CALENDAR)):
            line["brier"] = brier(label, scores[name])
        # A baseline shares the folds of its run, but not its way of stopping.
        flattered = about["settings"]["validation_optimistic"] if baseline else about["optimistic"]
        line |= {"baseline": baseline, "horizon": str(Horizon.of(about["horizon"]))}
        line |= {"validation": about["validation"], "optimistic": flattered}
        line |= {"simulated": about["simulated"], "run": "" if baseline else run.where}
        lines.append(line | {"title": titles.get(name, name)})
    for name, other in permutations(scores, 2):
        if name in runs:
            lead = board.lead(name, other, rows[name]["fold"].to_numpy())
            pair = {"column": title, "model": name, "against": other}
            pairs.append(pair | as_columns(lead) | {"outcome": outcome(lead).value})
    return lines, pairs


def _signals(run: SavedRun, raised: pd.Series) -> Signals:
    return Signals(raised.to_numpy() == 1, Preference(run.metrics["usefulness"]["mu"]))


def against_logit(
    run: TrainedRun, features: tuple[int, ...], probability: Floats
) -> dict[str, float]:
    """The AUC of a logit on these features, with the model's lags, and two tests of a difference.

    This is Tölö's Table 5.
    `probability` is that of the run's model, refitted on `features`, for the test rows of its
    folds in order. `p_value` allows for shared shocks, and `delong_p_value` does not.
    """
    sample, logit = run.sample, BinaryChoice(lags=run.model.lags, clip=run.scoring.baseline_clip)
    folds = [replace(fold, features=features) for fold in run.backtest.folds]
    fits = zip(logit.fit(sample, folds, Runtime()), folds, strict=True)
    theirs = np.concatenate([fit.predict_rows(sample, fold.test) for fit, fold in fits])

    rows = np.concatenate([fold.test for fold in folds])
    scored = sample.labelled[rows]
    rows, own, theirs = rows[scored], probability[scored], theirs[scored]
    label = sample.label[rows]
    test = Jackknife(label, Clusters.at(sample, rows))
    model_auc, logit_auc = test.auc(own), test.auc(theirs)
    return {
        "logit_auc": float(logit_auc.values[0]),
        "p_value": test.difference(model_auc, logit_auc).p_value,
        "delong_p_value": delong_p_value(label, own, theirs),
    }
