"""Runs of quantiles read back, and set side by side by their pinball loss."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.errors import EwnnError, check_choice
from ewnn.evaluation.jackknife import Clusters, TwoWay
from ewnn.evaluation.pinball import HISTORY, LINEAR
from ewnn.report.result import Result
from ewnn.runs.finding import read_metrics, reading
from ewnn.runs.naming import run_names
from ewnn.runs.run import TrainedRun
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import plain, unguarded


@dataclass(frozen=True, eq=False)
class SavedFans:
    """A run's metrics, and its scored rows' losses, indexed by entity and period."""

    where: str
    metrics: Mapping[str, Any]
    losses: pd.DataFrame  # steps, then the mean over them for the model and each baseline

    @classmethod
    def of(cls, run: TrainedRun | Path, place: int) -> Self:
        """From a run or its folder."""
        if isinstance(run, TrainedRun):
            where, metrics, table = f"run {place}", plain(run.metrics), run.test_rows["losses"]
        else:
            where, metrics = str(run), read_metrics(run)
            table = _read_losses(run / "losses.csv", metrics["n"])
        return cls(where, metrics, table[table["steps"] > 0].set_index(["entity", "period"]))

    @property
    def facets(self) -> dict[str, str]:
        """What must be equal for two losses to be comparable."""
        metrics, settings = self.metrics, self.metrics["settings"]
        target = settings["target"]
        return {
            "data": settings["data"]["title"] if metrics["data"] == "file" else metrics["data"],
            "series": target["series"],
            "levels": "levels " + "/".join(f"{level:g}" for level in target["levels"]),
            "failure": f"after_failure={target['after_failure']}",
            "validation": metrics["validation"],
            "horizon": f"horizon {metrics['horizon'][1]}",
        }


def _read_losses(path: Path, scored: int) -> pd.DataFrame:
    with reading(path):
        table = pd.read_csv(path, converters={"entity": unguarded, "period": str})
        if len(table[["model", HISTORY, LINEAR]][table["steps"] > 0].dropna()) != scored:
            raise ValueError("rows or values are missing")
    return table


@dataclass(frozen=True, eq=False, repr=False)
class ComparedFans(Result):
    """Runs of `target=quantiles`, scored on the rows that they share. `compare` gives it.

    Attributes
    ----------
    table : DataFrame
        A line for each model and column: its `pinball` loss over all steps, and that as a `ratio`
        to the reference's, with a 95% interval and a paired test.
    warnings : list of str
        What limits the comparison.
    """

    table: pd.DataFrame
    reference: str
    warnings: list[str]

    command = "compare"
    shown = ("table",)


def compare_fans(runs: Sequence[SavedFans], reference: str | None = None) -> ComparedFans:
    """Each run and baseline against the line `reference`, which is `history` by default."""
    differ = [key for key in runs[0].facets if len({run.facets[key] for run in runs}) > 1]
    columns: dict[str, list[SavedFans]] = {}
    for run in runs:
        title = ", ".join(run.facets[key] for key in differ or ["series"])
        columns.setdefault(title, []).append(run)
    names, reference = run_names(columns), HISTORY if reference is None else str(reference)
    check_choice("reference", reference, dict.fromkeys([*names.values(), HISTORY, LINEAR]))
    warnings = [run.metrics["warnings"][0] for run in runs if run.metrics["simulated"]][:1]
    if any(run.metrics["optimistic"] for run in runs):
        warnings.append("OPTIMISTIC: figures so marked had a look at test rows.")
    if differ:
        warnings.append("Losses are not comparable across columns.")
    lines = [
        line | {"column": title}
        for title, members in columns.items()
        for line in _lines({names[run]: run for run in members}, reference, warnings)
    ]
    return ComparedFans(pd.DataFrame(lines), reference, warnings)


def _lines(
    runs: Mapping[str, SavedFans], reference: str, warnings: list[str]
) -> Iterator[dict[str, Any]]:
    """One column's. Its baselines are those of its first run."""
    first = next(iter(runs.values()))
    common = reduce(pd.Index.intersection, (run.losses.index for run in runs.values()))
    rows = {name: run.losses.reindex(common) for name, run in runs.items()}
    steps = np.array([own["steps"] for own in rows.values()])
    alike = (steps == steps[0]).all(axis=0)
    if not alike.any():
        raise EwnnError(f"{' and '.join(runs)} share no test row. Test them on the same periods.")
    if any(len(run.losses) > alike.sum() for run in runs.values()):
        warnings.append(
            f"{', '.join(runs)} cover different rows. All are scored on the {alike.sum():,} that "
            "they share, so figures differ from their own reports."
        )
    losses = {name: own["model"] for name, own in rows.items()}
    losses |= {name: first.losses[name].reindex(common) for name in (HISTORY, LINEAR)}
    frequency, keys = Frequency[first.metrics["frequency"].upper()], common[alike].to_frame()
    periods = keys["period"].map({p: frequency.bound(p, "period") for p in keys["period"].unique()})
    test = TwoWay(Clusters.of(keys["entity"], periods, frequency, (1, first.metrics["horizon"][1])))
    sums = {name: test.sums((own.to_numpy() * steps[0])[alike]) for name, own in losses.items()}
    for name, own in sums.items():
        about, is_run = runs.get(name, first).metrics, name in runs
        line = {"model": name, "pinball": own[0] / steps[0][alike].sum(), "n": int(alike.sum())}
        if reference in sums and name != reference:
            found = test.ratio(own, sums[reference])
            line |= dict(zip(("ratio", "ratio_low", "ratio_high", "p_value"), found, strict=True))
        flattered = about["optimistic"] if is_run else about["settings"]["validation_optimistic"]
        line |= {"baseline": not is_run, "optimistic": flattered, "simulated": about["simulated"]}
        yield line | {"run": runs[name].where if is_run else ""}
