"""The page and tables of `ewnn compare`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.evaluation.metrics import SARLIN
from ewnn.evaluation.verdict import BUNCHED, CALENDAR, WHEN_AND_WHERE, Outcome, baseline_title
from ewnn.report.blocks import Block, Chart, Folded, Page, Section, Table, cell, counted
from ewnn.report.figures import GREY, shortened
from ewnn.runs.comparison import ComparedRuns

_MARKERS = "osD^vP*X"
_MARKS: dict[Any, str] = {Outcome.BEATS.value: " +", Outcome.LOSES.value: " -"}
_WITH_INTERVALS, _SHORT_LINES = 3, 20  # columns and lines on the short console
_WORTH = {
    "relative": ("Relative usefulness", ".0%"),
    "weighted_relative": ("Relative usefulness, by size", ".0%"),
    "absolute": ("Absolute usefulness", ".4f"),
    "threshold": ("Threshold", ".1%"),
}


def auc_table(comparison: ComparedRuns) -> Table:
    """The main table. Its note starts with the warnings, as it is also pasted elsewhere."""
    table = _pooled_table(comparison.table, comparison.reference)
    return replace(table, note=" ".join([*comparison.warnings, table.note]))


def _pooled_table(lines: pd.DataFrame, reference: str, *, intervals: bool = True) -> Table:
    texts = [
        _with_interval(line.auc, line.auc_low if intervals else np.nan, line.auc_high)
        + _MARKS.get(line.outcome, "")
        for line in lines.itertuples()
    ]
    note = (
        "AUC on the rows common to a column, with a 95% interval that allows for shocks shared "
        f"within an entity and within a period. + and -: better or worse than the {reference} by "
        "more than noise (paired, p < 0.05, no correction for many comparisons)."
    )
    if len(bunched := lines.loc[lines["auc_low"].isna(), "column"].unique()):
        note += f" Under {'; '.join(bunched)}: {BUNCHED[0].lower()}{BUNCHED[1:]}"
    frame = _grid(lines, texts)
    return Table(frame, "AUC", note=note, limit=len(frame), console=True)


def _within_table(lines: pd.DataFrame) -> Table:
    figures = lines[["auc_within_period", "auc_within_period_low", "auc_within_period_high"]]
    frame = _grid(lines, [_with_interval(*line) for line in figures.to_numpy()])
    periods = lines.groupby("column", sort=False)["event_periods"].first()
    counts = "; ".join(f"{cell(count, '.0f')} under {title}" for title, count in periods.items())
    note = f"{WHEN_AND_WHERE} Periods in which events start: {counts}."
    if baseline_title(CALENDAR) in set(lines["model"]):
        note += " Within a period the calendar baseline means nothing."
    return Table(frame, "AUC within periods", note=note, limit=len(frame), console=True)


def _with_interval(value: float, low: float, high: float) -> str:
    return cell(value, ".3f") + ("" if pd.isna(low) else f" ({low:.2f}, {high:.2f})")


def _grid(lines: pd.DataFrame, texts: list[str]) -> pd.DataFrame:
    marks = np.where(lines["optimistic"], " optimistic", "")
    lines = lines.assign(
        text=[text and text + mark for text, mark in zip(texts, marks, strict=True)]
    )
    models = lines.sort_values("baseline", kind="stable")["model"].unique()
    grid = lines.pivot(index="model", columns="column", values="text")
    return grid.reindex(index=models, columns=lines["column"].unique()).fillna("").reset_index()


def comparison_page(comparison: ComparedRuns) -> Page:
    """The scores, usefulness by preference, and every paired test."""
    table = comparison.table
    own = table[~table["baseline"]]
    precision, usefulness = (
        [
            _with_interval(*line)
            for line in table[[name, f"{name}_low", f"{name}_high"]].to_numpy(float)
        ]
        for name in ("average_precision", "relative_usefulness")
    )
    at_mu = f"At mu {', '.join(own['mu'].map('{:.3g}'.format).unique())}, with 95% intervals."
    main = _pooled_table(table, comparison.reference)
    blocks: list[Block] = [
        main,
        _within_table(table),
        Chart(
            "comparison",
            "AUC with 95% intervals",
            lambda figure: _draw(figure, table, main.frame["model"].tolist()),
            height=1.0 + len(main.frame) * (0.2 + 0.07 * table["column"].nunique()),
            wide=True,
        ),
        Table(_grid(table, precision), "Average precision"),
        Table(_grid(table, usefulness), "Relative usefulness", note=at_mu),
        Table(table, file="comparison", limit=0),
        replace(auc_table(comparison), limit=0, console=False, paste="comparison"),
    ]
    if len(swept := comparison.swept):
        title = f"AUC by {swept['setting'].iloc[0]}"
        blocks.insert(2, Chart("sensitivity", title, partial(_draw_swept, swept=swept), wide=True))
    tests = Table(
        comparison.pairs,
        columns={"column": "", "model": "Model", "against": "Against"}
        | {"difference": ("Difference", "+.3f"), "difference_low": ("95% from", "+.3f")}
        | {"difference_high": ("to", "+.3f"), "p_value": ("p", ".3f")}
        | {"within_period_difference": ("Within periods", "+.3f"), "outcome": "Outcome"}
        | {"average_precision_p_value": ("p, avg. prec.", ".3f")}
        | {"usefulness_p_value": ("p, usefulness", ".3f")}
        | {"entity_p_value": ("p, entities only", ".3f"), "delong_p_value": ("p, DeLong", ".3f")},
        note="The last two tests are those of the papers. They ignore shared shocks, so they "
        "find differences too readily.",
        file="pairs",
    )
    sections = [
        Section("Scores", blocks),
        Section(
            "Usefulness by preference",
            [Folded("At each weight on misses", _preference_blocks(comparison.preferences))],
        ),
        Section("Paired tests", [tests]),
    ]
    subtitle = ", ".join(filter(None, [f"{len(own)} runs", comparison.shared]))
    return Page(
        "Comparison",
        subtitle,
        sections,
        comparison.warnings,
        answer=_answer(table, comparison.reference),
        summary=[_short_table(table, comparison.reference)],
        simulated=getattr(comparison, "simulated", False),
        optimistic=bool(table["optimistic"].any()),
    )


def _answer(lines: pd.DataFrame, reference: str) -> str:
    """Which run is ahead, and whether any lead is more than noise."""
    own = lines[~lines["baseline"]]
    columns, tested = own["column"].nunique(), own["outcome"].dropna()
    winners = own.loc[own.groupby("column")["auc"].idxmax()]
    best = winners["model"].mode().iloc[0]
    text = f"Of {counted(len(own), 'run')}, {best} has the highest AUC"
    if columns > 1:
        text += f" in {(winners['model'] == best).sum()} of {columns} columns"
    else:
        text += f", {winners['auc'].iloc[0]:.3f}"
    if tested.empty:
        return f"{text}."
    ahead = int((tested == Outcome.BEATS.value).sum())
    runs = f"{ahead} runs beat" if ahead > 1 else f"{ahead or 'no'} run beats"
    return f"{text}; {runs} the {reference} by more than noise."


def _short_table(lines: pd.DataFrame, reference: str) -> Table:
    """The main table within 100 characters, for which several columns give up their intervals."""
    table = _pooled_table(lines, reference, intervals=lines["column"].nunique() <= _WITH_INTERVALS)
    note = f"+ and -: better or worse than the {reference} by more than noise."
    if len(table.frame) > _SHORT_LINES:
        note += f" The report has all {len(table.frame)} lines."
    return replace(table, title="AUC on common rows", note=note, limit=_SHORT_LINES)


def _preference_blocks(preferences: pd.DataFrame) -> list[Block]:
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
    blocks: list[Block] = [Table(preferences, file="preferences", limit=0)]
    if lines["column"].nunique() == 1:
        across = lines.assign(column="mu " + mu, baseline=False)
        return blocks + [
            Table(_grid(across, text.tolist()), title, note=note if title == "Threshold" else "")
            for title, text in texts.items()
        ]
    for model in preferences["model"].unique():
        own = lines["model"] == model
        down = lines.assign(model=mu, baseline=False)[own]
        grids = {title: _grid(down, text[own].tolist()) for title, text in texts.items()}
        frame = pd.concat(grids, names=["measure"]).reset_index("measure")
        frame = frame.assign(measure=frame["measure"].mask(frame["measure"].duplicated(), ""))
        blocks.append(Table(frame.rename(columns={"model": "mu"}), str(model), note=note))
    return blocks


def _worth(value: float, name: str, spec: str) -> str:
    return "never" if name == "threshold" and value > 1 else cell(value, spec)


def _draw(figure: Any, table: pd.DataFrame, models: list[str]) -> None:
    axes, count = figure.subplots(), table["column"].nunique()
    for place, (title, lines) in enumerate(table.groupby("column", sort=False)):
        y = lines["model"].map(models.index) + 0.7 * (place - (count - 1) / 2) / count
        marker, label = _MARKERS[place % len(_MARKERS)], f" {title}"
        (points,) = axes.plot(lines["auc"], y, marker, markersize=4, label=label)
        axes.hlines(y, lines["auc_low"], lines["auc_high"], color=points.get_color(), linewidth=1)
    axes.axvline(0.5, color=GREY, linestyle=":")
    axes.set_yticks(range(len(models)), [shortened(model, 40) for model in models])
    axes.set(xlabel="AUC", ylim=(len(models) - 0.5, -0.5))
    figure.legend(loc="outside right upper")


def _draw_swept(figure: Any, swept: pd.DataFrame) -> None:
    columns = swept.groupby("column", sort=False)
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    series, legend = swept["series"].unique().tolist(), {}
    for axes, (title, lines) in zip(panels, columns, strict=True):
        for name, own in lines.sort_values("value").groupby("series", sort=False):
            place = series.index(name)
            style = {"color": f"C{place}", "marker": _MARKERS[place % len(_MARKERS)]}
            (legend[place],) = axes.plot(own["value"], own["auc"], markersize=4, **style)
        axes.set(title=title, xlabel=lines["setting"].iloc[0])
    panels[0].set_ylabel("AUC")
    labels = [f" {shortened(series[place], 40)}" for place in legend]
    figure.legend(legend.values(), labels, loc="outside right upper")
