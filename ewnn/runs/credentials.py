"""A stress test's credentials: what the backtest's fits say when told the economy that followed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ewnn.data.economy.series import ACTUAL, told
from ewnn.data.fans import FanSample
from ewnn.data.sample import Rows, Sample
from ewnn.models import Fit
from ewnn.targets import Backtest

TOLD = f"the fits are told the economy that followed (scenario={ACTUAL}), which nobody knew"


def foresight(sample: Sample) -> str | None:
    """Why this sample flatters a model, if it does."""
    return TOLD if sample.raw.economy is not None and sample.raw.economy.told else None


def credentials(sample: Sample, tested: Backtest, real_time: bool) -> pd.DataFrame | None:
    """A line for the test rows of each year's first period, once their horizon has passed.

    `told` and `actual` are the events within the horizon's last step: expected and counted. For a
    fan they are the mean of the medians at that step and of the outcomes, and `below` is the share
    under the lowest level. None if the fit knows no economy.
    """
    if tested.final.economy is None:
        return None
    informed = replace(sample, raw=told(sample.raw, ACTUAL))
    wanted = sample.period % sample.panel.frequency == 0
    wanted &= sample.period + sample.horizon.last <= sample.recorded_to
    wanted &= sample.labelled if isinstance(sample, FanSample) else sample.at_risk
    parts = [
        _said(fit, informed, rows).assign(period=sample.period[rows])
        for fit, fold in zip(tested.fits, tested.folds, strict=True)
        if len(rows := fold.test[wanted[fold.test]])
    ]
    if not parts:
        return None
    years = pd.concat(parts).groupby("period")
    table = years.mean() if isinstance(sample, FanSample) else years.sum()
    return table.assign(entities=years.size(), real_time=real_time).reset_index()


def _said(fit: Fit, sample: Sample, rows: Rows) -> pd.DataFrame:
    if isinstance(sample, FanSample):
        fans, actual = fit.forecast(sample, rows)[:, -1], sample.future(rows)[:, -1]
        median = fans[:, sample.levels.index(0.5)]
        return pd.DataFrame(
            {"told": median, "actual": actual, "below": 1.0 * (actual < fans[:, 0])}
        )
    curve = fit.term_structure(sample.windows(rows), fit.futures(sample, rows))
    events, steps = sample.panel.events, sample.horizon.last
    run_ups = sample.panel.cover(
        events.assign(start=events["start"] - steps, end=events["start"] - 1)
    )
    actual = sample.at_rows(run_ups)[rows].astype(np.int64)
    expected = fit.predict_rows(sample, rows) if curve is None else curve[:, -1]
    return pd.DataFrame({"told": expected, "actual": actual})
