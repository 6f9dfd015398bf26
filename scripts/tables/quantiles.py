"""The tables of docs/quantiles.md: capital at risk from three seeds, and growth at risk."""

from functools import cache

import numpy as np
import pandas as pd

from ewnn.evaluation.eras import eras_of
from ewnn.jobs.training import train
from ewnn.runs.run import TrainedRun
from scripts.tables import job_of, number, record

STEP = 4
SEEDS = range(3)


def by_era(run: TrainedRun) -> pd.DataFrame:
    """Figures at `STEP`, with a column for each era."""
    fans, sample = run.backtest.predictions, run.sample
    loss, history, linear = (own[:, STEP - 1] for own in (fans.loss, *fans.baselines.values()))
    under, known = fans.actual[:, STEP - 1] < fans.fan[:, STEP - 1, 0], ~np.isnan(loss)
    gaps = np.isnan(sample.values).sum(axis=1) > 0
    lines = sample.position[run.backtest.rows, None] - np.arange(sample.window)
    whole, table = ~gaps[lines].any(axis=1), {}
    for era, rows in eras_of(fans.table["period"], run.scoring.eras, fans.frequency).items():
        every, some = rows & known, rows & known & whole
        table[era] = {
            "history": history[every].mean(),
            "linear": linear[every].sum() / history[every].sum(),
            "lstm": loss[every].sum() / history[every].sum(),
            "linear_whole": linear[some].sum() / history[some].sum(),
            "lstm_whole": loss[some].sum() / history[some].sum(),
            "under": under[every].mean(),
        }
    return pd.DataFrame(table)


@cache
def _banks(seed: int) -> pd.DataFrame:
    return by_era(train(job_of("data=fdic", "target=quantiles", f"seed={seed}")))


def capital_at_risk() -> pd.DataFrame:
    """The lowest and the highest of the seeds, where they differ."""
    titles = {
        "history": ("Loss of `history`, in points", ".3f"),
        "linear": ("`linear`, as a share of that", ".3f"),
        "lstm": ("**`lstm`**", ".3f"),
        "linear_whole": ("`linear`, on rows with no missing input", ".3f"),
        "lstm_whole": ("`lstm`, on the same rows", ".3f"),
        "under": ("Outcomes under the LSTM's 5% level", ".1%"),
    }
    runs = pd.concat(map(_banks, SEEDS)).groupby(level=0)
    lines = []
    for key, (title, spec) in titles.items():
        ends = pd.concat([runs.min().loc[key], runs.max().loc[key]], axis=1)
        spans = {
            str(era).replace("-", "–"): "–".join(dict.fromkeys(number(end, spec) for end in own))
            for era, own in ends.iterrows()
        }
        lines.append({"": title} | spans)
    return pd.DataFrame(lines)


def growth_at_risk() -> pd.DataFrame:
    """The linear model and the LSTM beside each country's own past, on the same rows."""
    lines = []
    for model in ("quantile_regression", "lstm"):
        keys = ("data=bis", "target=quantiles", f"model={model}", "sample.missing=allow")
        step = record(*keys)["steps"][STEP - 1]
        lead = step["baselines"]["history"]
        span = ", ".join(number(end, ".2f") for end in lead["ratio_interval"])
        line = {"Model": f"`{model}`", "Loss, in points": number(step["pinball"])}
        line["Share of `history`'s (95% interval)"] = f"{number(lead['ratio'], '.2f')} ({span})"
        lines.append(line | {"Outcomes under the 5% level": number(step["below"]["q05"], ".1%")})
    return pd.DataFrame(lines)


TABLES = {"capital_at_risk": capital_at_risk, "growth_at_risk": growth_at_risk}
