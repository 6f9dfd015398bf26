"""Columns that tell the answer stop a run, and honest ones do not."""

import numpy as np
import pandas as pd
import pytest

import ewnn
from ewnn.data.giveaways import giveaways
from ewnn.jobs.job import job_of
from tests.simulated import planted_frame


def banks(seed=0, count=120):
    """Quarterly rows. A fifth of the banks fail, a tenth merge, and coverage warns very well."""
    rng, parts = np.random.default_rng(seed), []
    for bank in range(count):
        fails, merges = bank % 5 == 0, bank % 10 == 1
        last = rng.integers(12, 38) if fails or merges else 39
        quarter = np.arange(rng.integers(0, 4), last + 1)
        wait = np.where(fails, last - quarter, np.nan)
        columns = {"bank": f"B{bank}", "quarter": quarter, "last": last, "wait": wait}
        columns["coverage"] = 8 - 3 * (wait <= 4) + rng.normal(size=len(quarter))
        parts.append(pd.DataFrame(columns).assign(state=rng.integers(5), fails=fails))
    return pd.concat(parts, ignore_index=True)


def found(frame, **columns):
    table = frame[["bank", "coverage"]].assign(
        period=[f"{2005 + q // 4}Q{q % 4 + 1}" for q in frame["quarter"]],
        failed=(frame["wait"] == 0) * 1,
        **columns,
    )
    keys = {"entity": "bank", "time": "period", "event": "failed", "horizon": [1, 4], "window": 1}
    job = job_of("train", table, model="guided_logit", features=["coverage", *columns], **keys)
    return giveaways(job.sample())


TELLING = {
    "fail_next_year": lambda f: (f["wait"] <= 4) * 1,
    "fail_next_calendar_year": lambda f: f["fails"] * (f["last"] // 4 - f["quarter"] // 4 == 1) * 1,
    "ever_failed": lambda f: f["fails"] * 1,
    "survived": lambda f: 1 - f["fails"],
    "quarters_to_exit": lambda f: f["last"] - f["quarter"],
    "years_to_exit": lambda f: (f["last"] - f["quarter"]) // 4,
    "leaves_within_a_year": lambda f: ((f["last"] < 39) & (f["last"] - f["quarter"] <= 4)) * 1,
    "days_to_failure": lambda f: 91 * f["wait"] + f["last"] % 7,
    "quarters_to_failure_or_999": lambda f: f["wait"].fillna(999),
    "year_of_failure_or_0": lambda f: f["fails"] * (2005 + f["last"] / 4),
    "cost_of_resolution": lambda f: (f["last"] * 7.0 % 11).where(f["fails"]),
}


@pytest.mark.parametrize("name", TELLING)
@pytest.mark.parametrize("seed", range(2))
def test_a_function_of_later_dates_is_found(name, seed):
    frame = banks(seed)
    assert found(frame, x=TELLING[name](frame)) == ["x"]


@pytest.mark.parametrize("seed", range(4))
def test_honest_columns_pass(seed):
    frame = banks(seed)
    age = frame["quarter"] - frame.groupby("bank")["quarter"].transform("min")
    columns = {"trend": frame["quarter"] * 1.0, "age": age, "state": frame["state"]}
    columns |= {"national": np.sin(frame["quarter"]), "weak": (frame["coverage"] < 4.5) * 1}
    columns["late_series"] = frame["coverage"].where(frame["quarter"] > 20)
    assert found(frame, **columns) == []


@pytest.mark.parametrize("entities", [1, 2, 8])
def test_what_is_known_of_past_crises_passes(entities):
    frame = planted_frame(entities, years=120).assign(period=lambda f: f["period"] - 100)
    last = frame["period"].where(frame["crisis"] == 1).groupby(frame["entity"]).ffill()
    frame = frame.assign(since=frame["period"] - last, had_one=last.notna() * 1)
    frame = frame.assign(trend=frame["period"] * 1.5, shared=np.cos(frame["period"]))
    keys = {"event": "crisis", "model": "guided_logit", "horizon": 1, "window": 1}
    assert job_of("train", frame, **keys).sample().feature_set.names[-1] == "shared"
    soon = frame.groupby("entity")["crisis"].shift(-1)
    with pytest.raises(ewnn.EwnnError, match="'soon' can be worked out"):
        job_of("train", frame.assign(soon=soon), **keys).sample()


def test_a_run_stops_unless_the_user_names_the_column():
    frame = planted_frame(20)
    frame["next"] = frame.groupby("entity")["crisis"].shift(-1, fill_value=0)
    keys = {"event": "crisis", "model": "guided_logit", "horizon": 1, "validation": "entity_kfold"}
    with pytest.raises(ewnn.EwnnError, match=r"'next'.*data.features=\[driver,weak,noise\]"):
        ewnn.train(frame, **keys)
    assert ewnn.train(frame, features=["driver", "next"], **keys).metrics["auc"] > 0.99
