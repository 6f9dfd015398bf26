"""The page and tables of `ewnn compare`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.charts import MARKERS, auc_chart
from ewnn.briefing.pages.wording import model_title
from ewnn.evaluation.metrics import SARLIN
from ewnn.evaluation.verdict import BUNCHED, CALENDAR, WHEN_AND_WHERE, Outcome, baseline_title
from ewnn.report.blocks import Block, Chart, Folded, Page, Section, Table, saved
from ewnn.report.figures import panels, shortened
from ewnn.report.formats import Columns, cell, counted
from ewnn.runs.comparison import ComparedRuns
from ewnn.runs.naming import RunName, spelled

_MARKS: dict[Any, str] = {Outcome.BEATS.value: " +", Outcome.LOSES.value: " -"}
_METRICS = {"auc": "AUC", "auc_within_period": "AUC within periods", "brier": "Brier score"}
_METRICS |= {"average_precision": "Average precision", "relative_usefulness": "Usefulness"}
_TEST = ("difference", "p_value")
_SEEDS = "±: the standard deviation over seeds, which share a mark only if each has it."
_WITH_INTERVALS, _SHORT_LINES = 3, 20  # columns and lines on the short console
_WORTH = {
    "relative": ("Relative usefulness", ".0%"),
    "weighted_relative": ("Relative usefulness, by size", ".0%"),
    "absolute": ("Absolute usefulness", ".4f"),
    "threshold": ("Threshold", ".1%"),
}


def auc_table(comparison: ComparedRuns) -> Table:
    """The table for a paper: the metrics that were asked for, under labels in place of names.

    Its note starts with the warnings, as it is pasted elsewhere.
    """
    lines, reference = _titled(comparison)
    labels = {name: _label(own) for name, own in comparison.names.items()}
    lines = lines.assign(model=[_opening(labels.get(name, name)) for name in lines["model"]])
    grids, several = [], lines["column"].nunique() > 1
    for metric in comparison.metrics:
        grid = _grid(lines, _figures(lines, metric) + _marks(lines, metric)).set_index("model")
        headers = [column.replace("_", " ") for column in grid]
        if comparison.metrics != ("auc",):
            headers = [", ".join([_METRICS[metric], *[own] * several]) for own in headers]
        grids.append(grid.set_axis([*map(_opening, headers)], axis=1))
    frame = pd.concat(grids, axis=1).rename_axis("Model").reset_index()
    scores = " and ".join(_METRICS[metric] for metric in comparison.metrics)
    scores = scores.replace(" and ", ", ", max(0, len(comparison.metrics) - 2))
    note = _note(lines, labels.get(reference, reference), scores)
    return Table(frame, scores, note=" ".join([*comparison.warnings, note]), limit=len(frame))


def _label(name: RunName) -> str:
    """`lstm units=20` as `LSTM (units 20)`."""
    model = " ".join(map(model_title, name.model.split()))
    settings = [f"{key} {spelled(value)}".replace("_", " ") for key, value in name.settings.items()]
    settings += [f"run {name.number}"] * (name.number > 1)
    return f"{model} ({', '.join(settings)})" if settings else model


def _opening(text: str) -> str:
    return text[:1].upper() + text[1:]


def _marks(lines: pd.DataFrame, metric: str) -> Any:
    """+ or - where a paired test finds a difference from the reference."""
    if metric == "auc":
        return lines["outcome"].map(_MARKS).fillna("")
    test = lines.reindex(columns=[f"{metric.removeprefix('relative_')}_{own}" for own in _TEST])
    lead, p_value = test.to_numpy(float).T
    return np.where(p_value < 0.05, np.where(lead > 0, " +", " -"), "")


def _note(lines: pd.DataFrame, reference: str, scores: str = "AUC") -> str:
    note = (
        f"{scores} on the rows common to a column, with a 95% interval that allows for shocks "
        f"shared within an entity and within a period. + and -: better or worse than the "
        f"{reference} by more than noise (paired, p < 0.05, no correction for many comparisons)."
    )
    if (lines["seeds"] > 1).any():
        note += f" {_SEEDS} It leaves out the uncertainty of the sample."
    if len(bunched := lines.loc[lines["auc_low"].isna(), "column"].unique()):
        note += f" Under {'; '.join(bunched)}: {BUNCHED[0].lower()}{BUNCHED[1:]}"
    return note


def _pooled_table(lines: pd.DataFrame, reference: str, *, intervals: bool = True) -> Table:
    frame = _grid(lines, _figures(lines, "auc", intervals=intervals) + _marks(lines, "auc"))
    return Table(frame, "AUC", note=_note(lines, reference), limit=len(frame), console=True)


def _within_table(lines: pd.DataFrame) -> Table:
    frame = _grid(lines, _figures(lines, "auc_within_period"))
    periods = lines.groupby("column", sort=False)["event_periods"].first()
    counts = "; ".join(f"{cell(count, '.0f')} under {title}" for title, count in periods.items())
    note = f"{WHEN_AND_WHERE} Periods in which events start: {counts}."
    if baseline_title(CALENDAR) in set(lines["model"]):
        note += " Within a period the calendar baseline means nothing."
    return Table(frame, "AUC within periods", note=note, limit=len(frame), console=True)


def _figures(lines: pd.DataFrame, name: str, *, intervals: bool = True) -> pd.Series:
    """Each line's figure as text, with its spread over seeds, or else with its interval."""
    texts, spec = [], ".4f" if name == "brier" else ".3f"
    columns = [name, f"{name}_low", f"{name}_high", f"{name}_sd", "seeds"]
    for value, low, high, spread, seeds in lines.reindex(columns=columns).to_numpy(float):
        texts.append(cell(value, spec))
        if pd.notna(spread):
            texts[-1] += f" ± {spread:{spec}}" + f" ({seeds:.0f} seeds)" * intervals
        elif intervals and pd.notna(low):
            texts[-1] += f" ({low:.2f}, {high:.2f})"
    return pd.Series(texts, lines.index)


def _grid(lines: pd.DataFrame, texts: pd.Series) -> pd.DataFrame:
    lines = lines.assign(text=texts + np.where(lines["optimistic"], " optimistic", ""))
    models = lines.sort_values("baseline", kind="stable")["model"].unique()
    grid = lines.pivot(index="model", columns="column", values="text")
    return grid.reindex(index=models, columns=lines["column"].unique()).fillna("").reset_index()


def comparison_page(comparison: ComparedRuns) -> Page:
    """The scores, usefulness by preference, and every paired test."""
    table, reference = _titled(comparison)
    columns: Columns = {"column": "", "model": "Model", "against": "Against"}
    columns |= {"difference": ("Difference", "+.3f"), "difference_low": ("95% from", "+.3f")}
    columns |= {"difference_high": ("to", "+.3f"), "p_value": "p"}
    columns |= {"within_period_difference": ("Within periods", "+.3f"), "outcome": "Outcome"}
    columns |= {"average_precision_p_value": "p, avg. prec.", "usefulness_p_value": "p, usefulness"}
    columns |= {"entity_p_value": "p, entities only", "delong_p_value": "p, DeLong"}
    note = (
        "The last two tests are those of the papers. They ignore shared shocks, so they find "
        "differences too readily."
    )
    by_weight = Folded("At each weight on misses", [*_preference_tables(comparison.preferences)])
    sections = [
        Section("Scores", [*_score_blocks(comparison)]),
        Section("Usefulness by preference", [by_weight]),
        Section("Paired tests", [Table(comparison.pairs, "", columns, note, "pairs")]),
    ]
    asked = [replace(auc_table(comparison), note="")] * (comparison.metrics != ("auc",))
    return Page(
        "Comparison",
        ", ".join(filter(None, [counted(_runs(table), "run"), comparison.shared])),
        sections,
        comparison.warnings,
        answer=_answer(table, reference),
        summary=[_short_table(table, reference), *asked],
        simulated=comparison.simulated,
        optimistic=bool(table["optimistic"].any()),
    )


def _titled(comparison: ComparedRuns) -> tuple[pd.DataFrame, str]:
    """The grouped lines and the reference; an indicator has its label unless two share one."""
    lines, reference = comparison.grouped, comparison.reference
    own = lines.drop_duplicates("model").drop_duplicates("title", keep=False)
    titles = own.set_index("model")["title"].to_dict()
    return lines.replace({"model": titles}), titles.get(reference, reference)


def _score_blocks(comparison: ComparedRuns) -> Iterator[Block]:
    table, reference = _titled(comparison)
    yield from (_pooled_table(table, reference), _within_table(table))
    if len(swept := comparison.swept):
        title = f"AUC by {swept['setting'].iloc[0]}"
        yield Chart("sensitivity", title, partial(_draw_swept, swept=swept), wide=True)
    yield auc_chart("comparison", "AUC with 95% intervals", table, wide=True)
    yield Table(_grid(table, _figures(table, "average_precision")), "Average precision")
    mu = table.loc[~table["baseline"], "mu"].map("{:.3g}".format).unique()
    note = f"At mu {', '.join(mu)}, with 95% intervals."
    yield Table(
        _grid(table, _figures(table, "relative_usefulness")), "Relative usefulness", note=note
    )
    yield from saved(comparison=comparison.table, preferences=comparison.preferences)
    if comparison.seeds is not None:
        yield from saved(seeds=comparison.seeds)
    asked = comparison.metrics != ("auc",)
    paper = auc_table(comparison)
    yield replace(paper, limit=paper.limit * asked, console=asked, paste="comparison")


def _runs(lines: pd.DataFrame) -> int:
    return int(lines["seeds"][~lines["baseline"]].sum())


def _answer(lines: pd.DataFrame, reference: str) -> str:
    """Which run is ahead, and whether any lead is more than noise."""
    own = lines[~lines["baseline"]]
    columns, tested = own["column"].nunique(), own["outcome"].dropna()
    winners = own.loc[own.groupby("column")["auc"].idxmax()]
    best = winners["model"].mode().iloc[0]
    score, kind = ("mean AUC", "model") if (own["seeds"] > 1).any() else ("AUC", "run")
    text = f"Of {counted(_runs(lines), 'run')}, {best} has the highest {score}"
    if columns > 1:
        text += f" in {(winners['model'] == best).sum()} of {columns} columns"
    else:
        text += f", {winners['auc'].iloc[0]:.3f}"
    if tested.empty:
        return f"{text}."
    ahead = int((tested == Outcome.BEATS.value).sum())
    runs = f"{ahead} {kind}s beat" if ahead > 1 else f"{ahead or 'no'} {kind} beats"
    return f"{text}; {runs} the {reference} by more than noise."


def _short_table(lines: pd.DataFrame, reference: str) -> Table:
    """The main table within 100 characters, for which several columns give up their intervals."""
    table = _pooled_table(lines, reference, intervals=lines["column"].nunique() <= _WITH_INTERVALS)
    note = f"+ and -: better or worse than the {reference} by more than noise."
    note += f" {_SEEDS}" * bool((lines["seeds"] > 1).any())
    if len(table.frame) > _SHORT_LINES:
        note += f" The report has all {len(table.frame)} lines."
    return replace(table, title="AUC on common rows", note=note, limit=_SHORT_LINES)


def _preference_tables(preferences: pd.DataFrame) -> Iterator[Block]:
    """For each model, preferences by horizon; with one horizon, models by preference."""
    lines = preferences[(preferences["loss"] == SARLIN) & (preferences["preference"] >= 0.5)]
    lines = lines.sort_values("preference", kind="stable")
    mu = lines["preference"].map("{:.3g}".format)
    texts = {
        title: lines[name].astype(float).map(partial(_worth, name=name, spec=spec))
        for name, (title, spec) in _WORTH.items()
        if name in lines and lines[name].notna().any()
    }
    note = "Each run on its own rows. A threshold is the median over its fits."
    if lines["column"].nunique() == 1:
        across = lines.assign(column="mu " + mu, baseline=False)
        for title, text in texts.items():
            yield Table(_grid(across, text), title, note=note if title == "Threshold" else "")
        return
    for model in preferences["model"].unique():
        own = lines["model"] == model
        down = lines.assign(model=mu, baseline=False)[own]
        grids = {title: _grid(down, text[own]) for title, text in texts.items()}
        frame = pd.concat(grids, names=["measure"]).reset_index("measure")
        frame = frame.assign(measure=frame["measure"].mask(frame["measure"].duplicated(), ""))
        yield Table(frame.rename(columns={"model": "mu"}), str(model), note=note)


def _worth(value: float, name: str, spec: str) -> str:
    return "never" if name == "threshold" and value > 1 else cell(value, spec)


def _draw_swept(figure: Any, swept: pd.DataFrame) -> None:
    columns = swept.groupby("column", sort=False)
    grid = panels(figure, swept["column"].unique(), len(columns), sharey=True)
    series, legend = swept["series"].unique().tolist(), {}
    for axes, (_, lines) in zip(grid, columns, strict=True):
        for name, own in lines.sort_values("value").groupby("series", sort=False):
            place = series.index(name)
            style = {"color": f"C{place}", "marker": MARKERS[place % len(MARKERS)]}
            (legend[place],) = axes.plot(own["value"], own["auc"], markersize=4, **style)
        axes.set_xlabel(lines["setting"].iloc[0])
    grid[0].set_ylabel("AUC")
    labels = [f" {shortened(series[place], 40)}" for place in legend]
    figure.legend(legend.values(), labels, loc="outside right upper")
