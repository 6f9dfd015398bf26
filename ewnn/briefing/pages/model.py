"""Inside the model: its coefficients, learning curves, tuning and Shapley decompositions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.charts import largest_effects
from ewnn.briefing.pages.wording import page_about, relabelled, span_of
from ewnn.explain.importance import importance
from ewnn.models.base import Fit
from ewnn.models.blend import BlendFit
from ewnn.report.blocks import Aside, Block, Chart, Folded, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, GREY, HATCHES, VERMILION, named_rows, new_axes, shortened
from ewnn.report.formats import Columns
from ewnn.runs.explanation import Decomposition
from ewnn.runs.run import TrainedRun
from ewnn.runs.tuning import Search

_STATISTICS = {"pseudo_r2": "pseudo-R² {:.3f}", "nagelkerke_r2": "Nagelkerke's R² {:.3f}"}
_STATISTICS |= {"r2": "R² {:.3f}", "aic": "AIC {:,.1f}", "bic": "BIC {:,.1f}"}
_FINAL = "final"
_LINES = {"train_loss": ("training rows", BLUE), "val_loss": ("validation rows", VERMILION)}
_READING = (
    "An epoch is one pass over the training rows, and a lower loss is a closer fit. The bold line "
    "is the final fit, and each faint line is one fold."
)
_UNVALIDATED = " For the loss on rows that were set aside, run with logger=csv."
_VALIDATED = (
    " Validation rows are set aside from a fit's training rows, and are never its test rows. Where "
    "their loss rises, the networks are learning noise."
)
_TERMS_PRINTED = 12


def importance_blocks(brief: Briefing) -> list[Block]:
    """Which features earned a run's scores."""
    if not (run := brief.run):
        text = "The report of the model's run ranks the features by their importance in its test."
        return [Text(text)]
    tested, reference = run.backtest, brief.forecaster.reference
    table = importance(run.sample, tested.folds, tested.fits, reference, run.runtime.seed)
    top = table.head(_TERMS_PRINTED).rename(columns={"auc_lost": "contribution"})
    top["feature"] = [brief.features[name].title for name in top["feature"]]
    scored, rows = tested.predictions.scored, table["rows"].iloc[0]
    span = span_of(scored["period"].min(), scored["period"].max(), brief.frequency)
    title, lost = f"The AUC lost without each feature, {span}", top["contribution"].iloc[0]
    text = f"Over the test rows of {span}, no single feature added to the AUC."
    if round(lost, 3) > 0:
        text = f"Over the test rows of {span}, the model owed most to this feature: "
        text += f"{top['feature'].iloc[0]}. Without it the AUC is {lost:.3f} lower."
    method = (
        "One feature at a time is held at its median, and the test rows are scored again by the "
        "same fits. A feature below zero did more harm than good. Features that move together "
        "stand in for each other, so each may look small."
    )
    pointer = (
        "To share out the AUC by fitting again without each feature, and to follow the "
        "contributions around past events, run `ewnn explain` with the settings of this run."
    )
    if run.explanation:
        pointer = 'The section "Decomposition" goes further.'
    note = f"From {'all' if rows == len(scored) else 'a sample of'} {rows:,} test rows."
    if brief.forecaster.fit.economy is not None:
        note += " The economy is held on its trend throughout."
    if len(top) < len(table):
        note += f" The {len(top)} largest of {len(table)}; all are in importance.csv."
    chart = Chart("importance", title, partial(_draw_bars, top), note, 0.8 + 0.17 * len(top))
    aside = Aside("How to read it", [Text(method), Text(pointer)])
    return [Text(text, strong=True), chart, aside, *saved(importance=table.drop(columns="rows"))]


def coefficients(brief: Briefing) -> list[Block]:
    """Those of a run's final fit, if it is a regression."""
    if not (brief.run and (regression := brief.run.backtest.final.regression)):
        return []
    table, statistics = regression.table, regression.statistics
    columns: Columns = {"term": ("Term", partial(relabelled, brief.features))}
    columns |= {"coefficient": ("Coefficient", ".4g"), "near": "First period ahead"}
    columns |= {"far": "Last period ahead", "std_error": ("s.e.", ".3g"), "p_value": "p"}
    columns |= {"standardised": "Standardised", "marginal_effect": ("Marginal effect", ".3g")}
    columns |= {"marginal_effect_at_means": ("At the means", ".3g")}
    columns |= {"weighted_marginal_effect": ("Weighted by size", ".3g")}
    note = f"Fitted on {statistics['rows']:,.0f} rows"
    if "std_error" in table:
        note += f"; errors clustered by {brief.noun}."
    else:
        note += ". The coefficients are shrunk by a penalty, so they have no standard errors."
    figures = [text.format(statistics[k]) for k, text in _STATISTICS.items() if k in statistics]
    if figures:
        note += f" In sample: {', '.join(figures)}."
    printed = len(table) <= _TERMS_PRINTED
    shown = Table(table, "The final fit", columns, note, "coefficients", 300, console=printed)
    return [Folded("Coefficients", [shown])]


def learning_curves(run: TrainedRun) -> Folded | None:
    """A chart for each model that learns in epochs, and learning_curves.csv; None without any."""
    names = [*(fold.name for fold in run.backtest.folds), _FINAL]
    tables = [
        curve.assign(model=model, fold=name)
        for name, fit in zip(names, [*run.backtest.fits, run.backtest.final], strict=True)
        for model, curve in _curves(run.model.name, fit)
    ]
    if not tables:
        return None
    curves = pd.concat(tables).set_index(["model", "fold"]).reset_index()
    blocks: list[Block] = []
    for place, (model, own) in enumerate(curves.groupby("model", sort=False)):
        note = _READING + (_VALIDATED if own["val_loss"].notna().any() else _UNVALIDATED)
        file = f"learning_curves_{place + 1}" if place else "learning_curves"
        draw = partial(_draw_curves, curves=own)
        blocks.append(Chart(file, f"Loss by epoch: {model}", draw, note, height=2.6))
    return Folded("Learning curves", [*blocks, *saved(learning_curves=curves)])


def _curves(name: str, fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(fit, BlendFit):
        for place, part in enumerate(fit.parts, 1):
            yield from _curves(f"{name}, member {place}", part)
    elif fit.curve is not None and len(fit.curve):
        yield name, fit.curve


def _draw_curves(figure: Any, curves: pd.DataFrame) -> None:
    axes, final = new_axes(figure, "Epoch", "Mean loss"), curves[curves["fold"] == _FINAL]
    for column, (label, colour) in _LINES.items():
        if not (by_fold := curves.pivot_table(column, "epoch", "fold")).empty:
            axes.plot(by_fold, color=colour, linewidth=0.6, alpha=0.25)
            style = "o" if len(final) == 1 else "-"
            axes.plot(final["epoch"], final[column], style, color=colour, label=label)
    axes.legend()


def tuning_section(search: Search) -> Section:
    """The settings that each fold chose, with every trial as a file."""
    trials, best = search.trials, search.trials[search.trials["chosen"]]
    columns: Columns = {"fold": "Fold"} | {key: (key, _setting) for key in trials.columns[2:-2]}
    columns["inner_score"] = f"Inner {search.metric} (optimistic)"
    text = (
        f"Each fold took the best of {trials['trial'].max()} trials, scored within its own "
        f"training rows, so no trial saw the rows behind the scores. Final fit: {chosen(search)}"
    )
    texts = [Text(own, console=True) for own in (text, f"Studies: {search.file or 'not stored'}")]
    table = Table(best, "Chosen settings", columns, "The best of many scores flatters.")
    files = saved(trials=trials.rename(columns={"inner_score": "optimistic_inner_score"}))
    return Section("Tuning", [*texts, table, *files])


def chosen(search: Search) -> str:
    """The settings of the final fit, as they would be typed."""
    best = search.trials[search.trials["chosen"]]
    return " ".join(f"model.{key}={_setting(best[key].iloc[-1])}" for key in best.columns[2:-2])


def _setting(value: Any) -> str:
    """As it would be typed."""
    if value is None or value != value:
        return "null"
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else str(value).lower()


def decomposition_page(result: Decomposition) -> Page:
    """The Shapley decompositions alone. `explain` shows them within the report of their run."""
    run, blocks, front = result.run, [*_decomposition_blocks(result)], []
    table = next(own for own in blocks if isinstance(own, Table) and own.console)
    name, size = table.frame["feature"].iloc[0], table.frame["contribution"].iloc[0]
    if result.shapley_auc is None:
        answer = f"moves the probabilities most is {name}, by {size:.1f} points on average"
    else:
        answer = f"adds most to the AUC of {run.metrics['auc']:.2f} is {name}, with {size:+.2f}"
        draw, height = partial(_draw_bars, table.frame), 0.8 + 0.17 * len(table.frame)
        front.append(Chart("shapley_auc", table.title, draw, height=height))
    sections, summary = [Section("Decomposition", blocks)], [replace(table, limit=8, note="")]
    title, answer = "Shapley decompositions", f"The feature that {answer}."
    page = page_about(run, title, sections, run.warnings)
    return replace(page, answer=answer, summary=summary, front=front)


def _decomposition_blocks(result: Decomposition) -> Iterator[Block]:
    run, features = result.run, result.run.sample.feature_set

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(feature=[features[name].title for name in table["feature"]])

    yield from saved(**{k: own for k, own in vars(result).items() if isinstance(own, pd.DataFrame)})
    if result.shapley_auc is not None and result.subsets is not None:
        table = labelled(result.shapley_auc).sort_values("contribution", ascending=False)
        columns: Columns = {"feature": "Feature", "contribution": ("Contribution", "+.3f")}
        columns["std_error"] = "Sampling error"
        note = (
            f"With 0.5 they add up to the AUC of {run.metrics['auc']:.3f}. From refits on "
            f"{'a sample of' if 'std_error' in table else 'all'} subsets: "
            f"{len(result.subsets) - 1:,} in each of {len(run.backtest.folds)} folds."
        )
        yield Table(table, "Contributions to the AUC", columns, note, console=True)
        columns = {"features": ("Features", partial(relabelled, features)), "auc": "AUC"}
        columns |= {"logit_auc": "Logit's AUC", "p_value": "p, equal AUCs"}
        columns["delong_p_value"] = "p, DeLong"
        yield Folded("AUC of each subset", [Table(result.subsets[1:], "", columns, limit=63)])
    way = "through shap" if result.shapley is None else "by refitting"
    note = f"Shapley values {way}. The line is their sum: the probability less its base."
    title = "Mean contributions to the probability around events"
    yield Chart("shapley_path", title, partial(_draw_path, result), note, 3.6, wide=True)
    for by, rows in (("feature", result.shap), ("lag", result.shap_lags)):
        sizes = 100 * rows.iloc[:, 4:].abs().mean()
        sizes = sizes.sort_values(ascending=False) if by == "feature" else sizes
        table = labelled(pd.DataFrame({"feature": sizes.index, "contribution": sizes}))
        columns = {"feature": by.title(), "contribution": ("Mean absolute effect, points", ".2f")}
        title, note = f"Without refitting, by {by}", f"Through shap, on {len(rows):,} test rows."
        yield Table(table, title, columns, note, console=result.shapley is None)


def _draw_bars(table: pd.DataFrame, figure: Any) -> None:
    y = named_rows(axes := figure.subplots(), table["feature"], 36)
    axes.barh(y, table["contribution"], xerr=table.get("std_error"))
    axes.axvline(0, color=GREY, linewidth=0.8)


def _draw_path(result: Decomposition, figure: Any) -> None:
    sample, path = result.run.sample, result.shapley_path
    axes = new_axes(
        figure, f"{sample.panel.frequency.unit.title()}s from the event's start", "", "y"
    )
    effects = largest_effects(path.iloc[:, 4:], sample.feature_set, len(HATCHES) - 1)
    distance, (above, below) = path.iloc[:, 0], np.zeros((2, len(path)))
    for (title, values), hatch in zip(effects.items(), HATCHES, strict=False):
        bottom = np.where(values >= 0, above, below)
        label = f" {shortened(str(title))}"  # a leading underscore would hide it
        axes.bar(distance, values, bottom=bottom, label=label, hatch=hatch, edgecolor="white")
        above, below = above + values.clip(lower=0), below + values.clip(upper=0)
    axes.plot(distance, effects.sum(axis=1), "k.-", linewidth=1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = False
    figure.legend(loc="outside right center")
