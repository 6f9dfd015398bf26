"""The work of `arrays` and `evaluate`: rows out to other tools, and their predictions back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.outside import outside_page
from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError
from ewnn.evaluation import Scoring
from ewnn.jobs.job import Job
from ewnn.models import BinaryChoice
from ewnn.runs.outside import EvaluatedRun, evaluate_outside
from ewnn.targets import EVENT

Arrays = tuple[pd.DataFrame, pd.Series, list[tuple[Rows, Rows]]]


def arrays(job: Job) -> Arrays:
    """The labelled rows' windows, their labels, and each fold's places among them."""
    sample = _sample(job)
    rows, features = np.flatnonzero(sample.labelled), sample.feature_set
    index = pd.MultiIndex.from_frame(sample.keys(rows)[["entity", "period"]])
    lags = range(sample.window - 1, -1, -1)
    columns = [f"{name} (t-{lag})" if lag else name for lag in lags for name in features.names]
    x = pd.DataFrame(sample.windows(rows).reshape(len(rows), -1), index, columns, copy=False)
    # What the data set suggests to a model travels with its rows, for `Classifier`.
    x.attrs["ewnn"] = {
        "preset": job.config["preset"],
        "signs": {feature.name: feature.sign for feature in features.features},
        "indicator": features.indicator,
    }
    place, folds = sample.labelled.cumsum() - 1, []
    for fold in EVENT.folds(sample, job.section("validation"), BinaryChoice()):
        if len(test := fold.test[sample.labelled[fold.test]]):
            folds.append((place[fold.train], place[test]))
    return x, pd.Series(sample.label[rows].astype(int), index, name="label"), folds


def evaluate(job: Job, probabilities: Any, name: str) -> EvaluatedRun:
    """Score predictions from elsewhere on the job's rows and folds."""
    validation, scoring = job.section("validation"), job.section("evaluation", Scoring)
    run = evaluate_outside(probabilities, name, _sample(job), validation, scoring, job.runtime())
    return replace(run, reporting=job.reporting).with_page(outside_page)


def _sample(job: Job) -> Sample:
    """Unless a model is named, the rows are a logit's, which most other models can take."""
    if job.target != EVENT or job.config["scenario"]:
        raise EwnnError("X and y hold events alone. Quantiles and scenarios need ewnn.train.")
    return job.sample(job.model() if "model" in job.overrides else BinaryChoice())
