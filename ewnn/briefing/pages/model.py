"""Inside the model: its coefficients, learning curves, tuning and Shapley decompositions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import Columns, model_title, relabelled
from ewnn.data.features import FeatureSet
from ewnn.models.base import Fit, Regression
from ewnn.models.blend import BlendFit
from ewnn.report.blocks import Block, Chart, Folded, Page, Section, Table, Text
from ewnn.report.figures import BLUE, GREY, PALETTE, VERMILION, percent_axis, shortened
from ewnn.runs.explanation import Decomposition
from ewnn.runs.run import TrainedRun
from ewnn.runs.tuning import Search

_STATISTICS = {
    "pseudo_r2": ("pseudo-R²", ".3f"),
    "nagelkerke_r2": ("Nagelkerke's R²", ".3f"),
    "r2": ("R²", ".3f"),
    "aic": ("AIC", ",.1f"),
    "bic": ("BIC", ",.1f"),
}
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
_HATCHES = ("", "//", "", "..", "", "\\\\", "", "xx")
_TERMS_PRINTED = 12


def coefficients(regression: Regression, features: FeatureSet, noun: str) -> Folded:
    """The columns that the model has."""
    columns: Columns = {"title": "Term", "coefficient": ("Coefficient", ".4g")}
    columns |= {"near": ("First period ahead", ".3f"), "far": ("Last period ahead", ".3f")}
    columns |= {"std_error": ("s.e.", ".3g"), "p_value": ("p", ".3f")}
    columns |= {"standardised": ("Standardised", ".3f")}
    columns |= {"marginal_effect": ("Marginal effect", ".3g")}
    columns |= {"marginal_effect_at_means": ("At the means", ".3g")}
    columns |= {"weighted_marginal_effect": ("Weighted by size", ".3g")}
    statistics = regression.statistics
    note = f"Fitted on {statistics['rows']:,.0f} rows"
    if "std_error" in regression.table:
        note += f"; errors clustered by {noun}."
    else:
        note += ". The coefficients are shrunk by a penalty, so they have no standard errors."
    figures = [
        f"{title} {statistics[key]:{spec}}"
        for key, (title, spec) in _STATISTICS.items()
        if key in statistics
    ]
    if figures:
        note += f" In sample: {', '.join(figures)}."
    shown = regression.table.assign(title=relabelled(regression.table["term"], features))
    printed = len(shown) <= _TERMS_PRINTED
    table = Table(shown, "The final fit", columns, note, limit=300, console=printed)
    return Folded("Coefficients", [table, Table(regression.table, file="coefficients", limit=0)])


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
    return Folded("Learning curves", [*blocks, Table(curves, file="learning_curves", limit=0)])


def _curves(name: str, fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(fit, BlendFit):
        for place, part in enumerate(fit.parts, 1):
            yield from _curves(f"{name}, member {place}", part)
    elif fit.curve is not None and len(fit.curve):
        yield name, fit.curve


def _draw_curves(figure: Any, curves: pd.DataFrame) -> None:
    axes = figure.subplots()
    for column, (label, colour) in _LINES.items():
        by_fold = curves.pivot_table(column, "epoch", "fold")
        if by_fold.empty:
            continue
        axes.plot(by_fold, color=colour, linewidth=0.6, alpha=0.25)
        final = curves[curves["fold"] == _FINAL]
        marker = "o" if len(final) == 1 else ""
        axes.plot(final["epoch"], final[column], color=colour, marker=marker, label=label)
    axes.set(xlabel="Epoch", ylabel="Mean loss")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def tuning_section(search: Search) -> Section:
    """The settings that each fold chose, with every trial as a file."""
    trials = search.trials
    keys = list(trials.columns[2:-2])
    chosen = trials[trials["chosen"]]
    shown = chosen.assign(**{key: chosen[key].map(_setting) for key in keys})
    columns: Columns = {"fold": "Fold", **{key: key for key in keys}}
    columns["inner_score"] = (f"Inner {search.metric} (optimistic)", ".3f")
    return Section(
        "Tuning",
        [
            Text(
                f"Each fold took the best of {trials['trial'].max()} trials, scored within its own "
                "training rows, so no trial saw the rows behind the scores. "
                f"Final fit: {chosen_settings(search)}",
                console=True,
            ),
            Text(f"Studies: {search.file or 'not stored'}", console=True),
            Table(shown, "Chosen settings", columns, "The best of many scores flatters."),
            Table(
                trials.rename(columns={"inner_score": "optimistic_inner_score"}),
                file="trials",
                limit=0,
            ),
        ],
    )


def chosen_settings(search: Search) -> str:
    """Those of the final fit, as they would be typed."""
    chosen = search.trials[search.trials["chosen"]]
    return " ".join(f"model.{key}={_setting(chosen[key].iloc[-1])}" for key in chosen.columns[2:-2])


def _setting(value: Any) -> str:
    """As it would be typed."""
    if value is None or value != value:
        return "null"
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else str(value).lower()


def decomposition_page(explanation: Decomposition) -> Page:
    """The Shapley decompositions alone. `explain` shows them within the report of their run."""
    run = explanation.run
    features, section = run.sample.feature_set, _decomposition_section(explanation)
    table = next(own for own in section.blocks if isinstance(own, Table) and own.console)
    front = []
    if explanation.shapley_auc is None:
        effects = explanation.shap.iloc[:, 4:].abs().mean()
        answer = (
            f"The feature that moves the probabilities most is {features[effects.idxmax()].title}, "
            f"by {100 * effects.max():.1f} points on average."
        )
    else:
        shares = explanation.shapley_auc.set_index("feature")["contribution"]
        answer = (
            f"The feature that adds most to the AUC of {run.metrics['auc']:.2f} is "
            f"{features[shares.idxmax()].title}, with {shares.max():+.2f}."
        )
        draw, height = partial(_draw_bars, by_player=table.frame), 0.8 + 0.17 * len(shares)
        front.append(Chart("shapley_auc", table.title, draw, height=height))
    return Page(
        "Shapley decompositions",
        model_title(run.model.name),
        [section],
        run.warnings,
        answer=answer,
        front=front,
        summary=[replace(table, limit=8, note="")],
        simulated=run.metrics["simulated"],
        optimistic=run.metrics["optimistic"],
    )


def _decomposition_section(explanation: Decomposition) -> Section:
    run = explanation.run
    features, unit = run.sample.feature_set, run.sample.panel.frequency.unit
    blocks: list[Block] = [
        Table(table, file=name, limit=0)
        for name, table in vars(explanation).items()
        if isinstance(table, pd.DataFrame)
    ]
    if explanation.shapley_auc is not None and explanation.subsets is not None:
        by_player = explanation.shapley_auc.sort_values("contribution", ascending=False)
        by_player["feature"] = [features[name].title for name in by_player["feature"]]
        how = "a sample of" if "std_error" in by_player else "all"
        blocks.append(
            Table(
                by_player,
                "Contributions to the AUC",
                {"feature": "Feature", "contribution": ("Contribution", "+.3f")}
                | {"std_error": ("Sampling error", ".3f")},
                f"With 0.5 they add up to the AUC of {run.metrics['auc']:.3f}. From refits on "
                f"{how} subsets: {len(explanation.subsets) - 1:,} in each of "
                f"{len(run.backtest.folds)} folds.",
                console=True,
            )
        )
    way = "through shap" if explanation.shapley is None else "by refitting"
    blocks.append(
        Chart(
            "shapley_path",
            "Mean contributions to the probability around events",
            lambda figure: _draw_path(figure, explanation.shapley_path, features, unit),
            f"Shapley values {way}. The line is their sum: the probability less its base.",
            3.6,
            wide=True,
        )
    )
    for title, table in (("feature", explanation.shap), ("lag", explanation.shap_lags)):
        sizes = 100 * table.iloc[:, 4:].abs().mean()
        frame = pd.DataFrame({"name": [features[n].title for n in sizes.index], "size": sizes})
        blocks.append(
            Table(
                frame.sort_values("size", ascending=False) if title == "feature" else frame,
                f"Without refitting, by {title}",
                {"name": title.capitalize(), "size": ("Mean absolute effect, points", ".2f")},
                f"Through shap, on {len(table):,} test rows.",
                console=explanation.shapley is None,
            )
        )
    if explanation.subsets is not None:
        columns: Columns = {"features": "Features", "auc": ("AUC", ".3f")}
        columns |= {"logit_auc": ("Logit's AUC", ".3f"), "p_value": ("p, equal AUCs", ".3f")}
        columns |= {"delong_p_value": ("p, DeLong", ".3f")}
        subsets = explanation.subsets.iloc[1:]
        subsets = subsets.assign(features=relabelled(subsets["features"], features))
        blocks.append(Folded("AUC of each subset", [Table(subsets, "", columns, limit=63)]))
    return Section("Decomposition", blocks)


def _draw_bars(figure: Any, by_player: pd.DataFrame) -> None:
    axes, y = figure.subplots(), np.arange(len(by_player))
    axes.barh(y, by_player["contribution"], xerr=by_player.get("std_error"), color=BLUE)
    axes.set_yticks(y, [shortened(name) for name in by_player["feature"]], size=7.5)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.invert_yaxis()


def _draw_path(figure: Any, path: pd.DataFrame, features: FeatureSet, unit: str) -> None:
    axes, distance, effects = figure.subplots(), path.iloc[:, 0], path.iloc[:, 4:]
    largest = effects.abs().sum().nlargest(len(PALETTE) - 1).index
    parts = [(features[name].title, effects[name]) for name in largest]
    if len(largest) < effects.shape[1]:
        parts.append(("All others", effects.drop(columns=largest).sum(axis=1)))
    above, below = np.zeros((2, len(path)))
    for (title, values), hatch in zip(parts, _HATCHES, strict=False):
        bottom = np.where(values >= 0, above, below)
        label = f" {shortened(title)}"  # a leading underscore would hide it
        axes.bar(distance, values, bottom=bottom, label=label, hatch=hatch, edgecolor="white")
        above, below = above + values.clip(lower=0), below + values.clip(upper=0)
    axes.plot(distance, effects.sum(axis=1), "k.-", linewidth=1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set(xlabel=f"{unit.capitalize()}s from the event's start")
    axes.locator_params(axis="x", integer=True)
    percent_axis(axes.yaxis)
    figure.legend(loc="outside right center")
