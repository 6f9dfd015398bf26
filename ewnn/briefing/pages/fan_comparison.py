"""The page of `ewnn compare` for runs of quantiles."""

from dataclasses import replace

import numpy as np

from ewnn.report.blocks import Page, Section, Table, saved
from ewnn.report.formats import Columns, counted, interval
from ewnn.runs.fan_comparison import ComparedFans


def fan_comparison_page(result: ComparedFans) -> Page:
    """Each model's loss, as a share of the reference's."""
    table = result.table.reindex(columns=[*result.table, "span"])
    table["model"] += np.where(table["optimistic"], " (optimistic)", "")
    if "ratio" in table:
        table["span"] = [*map(interval, table["ratio_low"], table["ratio_high"])]
    columns: Columns = {"column": ""} if table["column"].nunique() > 1 else {}
    columns |= {"model": "Model", "pinball": ("Pinball loss", ".4g")}
    columns |= {"ratio": (f"Share of {result.reference}'s", ".3f"), "span": "95% interval"}
    columns["p_value"] = ("p", ".3f")
    note = (
        "The mean over levels, steps and common rows; lower is better. Intervals and paired tests "
        "allow for shocks shared within an entity and within a period."
    )
    shown = Table(table, "Pinball loss", columns, note, limit=len(table), console=True)
    pasted = replace(shown, note=" ".join([*result.warnings, note]), paste="comparison")
    runs = table[~table["baseline"]]
    own = runs[runs["column"] == runs["column"].iloc[0]]
    best = own.loc[own["pinball"].idxmin()]
    answer = f"For {best['column']}, {best['model']} has the lowest loss, {best['pinball']:.3g}"
    if not np.isnan(ratio := best.get("ratio", np.nan)):
        answer += f", which is {ratio:.2f} of {result.reference}'s"
    return Page(
        "Comparison",
        counted(len(runs), "run"),
        [Section("Scores", [pasted, *saved(comparison=result.table)])],
        result.warnings,
        answer=f"{answer}.",
        summary=[shown],
        simulated=bool(table["simulated"].any()),
        optimistic=bool(table["optimistic"].any()),
    )
