"""The commands as Python functions. Each builds the job that its command would, from conf/."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ewnn.buffer.cycle.study import FinancialCycle
from ewnn.buffer.screening.study import ScreenedIndicators
from ewnn.composition import options, resolved
from ewnn.errors import EwnnError
from ewnn.evaluation.description import DescribedData
from ewnn.jobs import buffer, comparing, exchange, finished_runs, training
from ewnn.jobs.job import job_of
from ewnn.report.html import Reporting
from ewnn.report.result import Result
from ewnn.runs.comparison import ComparedRuns
from ewnn.runs.explanation import Decomposition, Explaining
from ewnn.runs.fan_comparison import ComparedFans
from ewnn.runs.folder import owned, staged
from ewnn.runs.outside import EvaluatedRun
from ewnn.runs.run import ScoredData, TrainedRun
from ewnn.runs.storage import source_name
from ewnn.settings import build

Data: TypeAlias = pd.DataFrame | str | Path
Choice: TypeAlias = str | Mapping[str, Any]  # a name, or {"name": ..., key: ...}
Keys: TypeAlias = Mapping[str, Any]


def train(
    data: Data | None = None,
    *,
    dataset: Choice | None = None,
    experiment: str | None = None,
    model: Any = None,
    target: Choice | None = None,
    scenario: str | None = None,
    horizon: int | Sequence[int] | None = None,
    window: int | None = None,
    validation: Choice | None = None,
    sample: Keys | None = None,
    evaluation: Keys | None = None,
    preset: Keys | None = None,
    trainer: Keys | None = None,
    callbacks: Any = None,
    logger: Any = None,
    seed: int | None = None,
    config_dir: str | Path | None = None,
    **data_keys: Any,
) -> TrainedRun:
    """Validate a model, evaluate it, and fit it on everything, as `ewnn train` does.

    An argument that is left out takes the value of the recipe, else of the data set, else of
    conf/train.yaml. Nothing is written until `save` is called, unless a logger is asked for.

    Parameters
    ----------
    data : DataFrame or path, optional
        A table of your own.
    dataset : str or mapping, optional
        A built-in data set instead, such as "jst" or "fdic".
    experiment : str, optional
        A recipe, such as "tolo2020_cv". It brings its own data set.
    model : str, mapping or object, optional
        A name such as "logit", or a mapping of "name" and `model.*` keys. Or a model of your own:
        a scikit-learn classifier or pipeline, a torch or Lightning module, or a class or function
        that makes one. To give such a model keys, put it under "_target_" in a mapping.
    target : str or mapping, optional
        What is predicted: "event" (the default) or "quantiles", or a mapping of "name" and
        `target.*` keys.
    scenario : str, optional
        "actual" tells the backtest the economy that followed. Its figures are marked optimistic.
    horizon : int or pair of int, optional
        How many periods ahead the event starts: a number, or a range such as (5, 12).
    window : int, optional
        The number of consecutive periods that each row holds.
    validation : str or mapping, optional
        A name such as "recursive", or a mapping of "name" and `validation.*` keys.
    sample, evaluation, preset, trainer : mapping, optional
        The keys of those sections.
    callbacks, logger : str, object or list, optional
        Lightning's callbacks and loggers for a network, or a name such as "early_stopping".
    seed : int, optional
        The seed of every random choice.
    config_dir : path, optional
        A folder of your own YAML files, laid out like conf/.
    **data_keys
        The `data.*` keys, such as entity, time, event, features and define.

    Returns
    -------
    TrainedRun
        The scores, the test rows' predictions and the latest probabilities.

    Examples
    --------
    >>> import ewnn
    >>> run = ewnn.train(dataset="demo", model="logit", validation="sequential")
    >>> run.metrics["model"], run.metrics["simulated"]
    ('logit', True)
    """
    named = {name: value for name, value in locals().items() if value is not None}
    del named["data_keys"]
    return training.train(job_of("train", **named, **data_keys))


def describe(data: Data | None = None, **arguments: Any) -> DescribedData:
    """Show what was read and what the sample holds, as `ewnn describe` does.

    Parameters
    ----------
    data, **arguments
        As for `train`. The model matters only because some take rows with missing values.

    Returns
    -------
    DescribedData
        The entities, events and features, and the rows that each rule removed.

    Examples
    --------
    >>> import ewnn
    >>> len(ewnn.describe(dataset="demo", countries=5).entities)
    5
    """
    return training.describe(job_of("describe", data, **arguments))


def tune(
    data: Data | None = None, *, dir: str | Path | None = None, **arguments: Any
) -> TrainedRun:
    """Search a model's settings inside each fold's training rows, as `ewnn tune` does.

    Parameters
    ----------
    data : DataFrame or path, optional
        As for `train`.
    dir : path, optional
        A folder that keeps the studies, so that a later call with more trials continues them.
    **arguments
        The `tune.*` keys trials, metric and space, and the arguments of `train`. The space gives
        each `model.*` key a list of choices, or a mapping of low, high and log.

    Returns
    -------
    TrainedRun
        The run in which each fold has its chosen settings. `tables["trials"]` lists every trial.

    Examples
    --------
    >>> import ewnn
    >>> space = {"lags": [1, 2]}
    >>> run = ewnn.tune(dataset="demo", model="logit", validation="sequential", space=space)
    >>> run.metrics["settings"]["model"]["lags"] in space["lags"]
    True
    """
    return training.tune(job_of("tune", data, dir=dir, **arguments))


def shapley(run: TrainedRun, **settings: Any) -> Decomposition:
    """Decompose a run's test probabilities and its AUC by feature, as `ewnn explain` does.

    Parameters
    ----------
    run : TrainedRun
        What `train` or `tune` returned.
    **settings
        The `explain.*` keys. `refit=False` skips the slow part, which fits the model again on
        each subset of the features.

    Returns
    -------
    Decomposition
        A table for each file of `ewnn explain`.

    Examples
    --------
    >>> import ewnn
    >>> run = ewnn.train(dataset="demo", model="logit", validation="sequential")
    >>> shares = ewnn.shapley(run).shapley_auc["contribution"]
    >>> bool(abs(0.5 + shares.sum() - run.metrics["auc"]) < 1e-9)
    True
    """
    if not isinstance(run, TrainedRun):
        raise EwnnError("shapley needs the run that ewnn.train returned, since it fits it again.")
    return training.decompose(run, build(Explaining, resolved(settings), "explain"), run.runtime)


def predict(
    run: TrainedRun | str | Path,
    data: Data | None = None,
    *,
    trust: bool = False,
    what_if: Keys | None = None,
    scenario: Data | None = None,
    **arguments: Any,
) -> ScoredData:
    """Score new data with a run's final fit, as `ewnn predict` does.

    Parameters
    ----------
    run : TrainedRun or path
        A run, or the folder in which it was saved.
    data : DataFrame or path, optional
        The data to score. Without it or `dataset`, the run's own source is read again.
    trust : bool
        Consent to import the classes that a saved model of your own names. They can run any code.
    what_if : dict, optional
        A formula for each series to replace in every entity's newest figures, such as
        {"NCLNLS": "NCLNLS + 0.02 * ASSET"}. The result's `what_if` has the probabilities before
        and after. A list under "entities" confines it to those.
    scenario : str, path or DataFrame, optional
        A stress test: a table of the economy's future values, "fed_baseline",
        "fed_severely_adverse", or a past period such as "2007Q4", whose sequel is replayed. The
        result's `what_if` has the probabilities in the forecast and under it.
    **arguments
        `dataset`, `config_dir`, `sample` with the keys start and end, and the `data.*` keys that
        say how to read the data, where they differ from the run's. `population="own"` admits
        other entities than the fit's, where features look across entities.

    Returns
    -------
    ScoredData
        A probability for every row, and each entity's latest.

    Examples
    --------
    >>> import ewnn
    >>> run = ewnn.train(dataset="demo", model="logit", validation="sequential")
    >>> len(ewnn.predict(run, dataset="demo", countries=3, simulation_seed=1).latest)
    3
    """
    if data is None and arguments.get("dataset") is None:
        name = (
            run.forecaster.data["name"] if isinstance(run, TrainedRun) else source_name(Path(run))
        )
        arguments["dataset"] = name if name in options("data") else None
    arguments |= {} if scenario is None else {"scenario": scenario}
    job = job_of("predict", data, run=run, trust=trust, what_if=what_if, **arguments)
    return finished_runs.predict(job)


def arrays(data: Data | None = None, **arguments: Any) -> exchange.Arrays:
    """Give the rows and folds of a run to scikit-learn, or to any other tool.

    Parameters
    ----------
    data, **arguments
        As for `train`. The rows are those of a logit, unless `model` names one that takes rows
        with missing values.

    Returns
    -------
    X : DataFrame
        Each labelled row's window, oldest period first, indexed by entity and period. Columns are
        called `credit (t-2)`, `credit (t-1)` and `credit`. Nothing is scaled or clipped.
    y : Series
        1 if an event starts within the horizon, and else 0.
    folds : list
        The places of each fold's training and test rows, as `cv=` takes them.

    Examples
    --------
    >>> import ewnn
    >>> X, y, folds = ewnn.arrays(dataset="demo", window=2, validation="recursive")
    >>> periods = X.index.get_level_values("period")
    >>> X.shape[1], all(max(periods[train]) < min(periods[test]) for train, test in folds)
    (10, True)
    """
    return exchange.arrays(job_of("train", data, **arguments))


def evaluate(
    probabilities: Any, data: Data | None = None, *, name: str = "outside model", **arguments: Any
) -> EvaluatedRun:
    """Score predictions that were made anywhere, with the baselines, tests and report of a run.

    ewnn cannot vouch for how they were made, and every output says so.

    Parameters
    ----------
    probabilities : Series, DataFrame, path or array
        A Series indexed like the X of `arrays`; a table with the columns entity, period and
        probability; or an array with a line for each row of X, as `cross_val_predict` gives it.
        Every labelled test row needs a probability, and a row that the sample lacks is refused.
    data, **arguments
        As they were given to `arrays`.
    name : str
        What reports and comparisons call the model.

    Returns
    -------
    EvaluatedRun
        The scores, as a run that `compare` and `save` take.

    Examples
    --------
    >>> import ewnn
    >>> X, y, folds = ewnn.arrays(dataset="demo")
    >>> ewnn.evaluate(0.5 * y, dataset="demo", name="hindsight").metrics["auc"]
    1.0
    """
    return exchange.evaluate(job_of("train", data, **arguments), probabilities, str(name))


def compare(
    runs: Sequence[TrainedRun | str | Path],
    reference: str | None = None,
    metrics: Sequence[str] | None = None,
) -> ComparedRuns | ComparedFans:
    """Set runs side by side on their common rows, as `ewnn compare` does.

    Parameters
    ----------
    runs : list
        Runs, run folders, or folders that hold run folders. Those that differ only in their seed
        are also shown as one line, with their mean and standard deviation.
    reference : str, optional
        The line of the table that the others are tested against.
    metrics : list of str, optional
        Those of the table for a paper: "auc" (the default), "auc_within_period",
        "average_precision", "relative_usefulness" or "brier".

    Returns
    -------
    ComparedRuns
        The scores, and the tests of their differences.

    Examples
    --------
    >>> import ewnn
    >>> keys = {"dataset": "demo", "validation": "sequential"}
    >>> runs = [ewnn.train(model=name, **keys) for name in ("logit", "probit")]
    >>> {"logit", "probit"} <= set(ewnn.compare(runs).table["model"])
    True
    """
    keys = resolved({"runs": [] if runs is None else runs, "metrics": metrics})
    return comparing.compared(keys["runs"], reference, keys["metrics"])


def screen(data: Data | None = None, **arguments: Any) -> ScreenedIndicators:
    """Rank single indicators and their combinations, as `ewnn screen` does.

    Parameters
    ----------
    data : DataFrame or path, optional
        A table of your own. Without it, `dataset` or `experiment`, the data set is "bis".
    **arguments
        The `screen.*` keys, such as indicators, transforms and max_size, and the arguments of
        `train` that do not concern a model.

    Returns
    -------
    ScreenedIndicators
        The ranking, and the best combination.

    Examples
    --------
    >>> import ewnn
    >>> found = ewnn.screen(dataset="demo", transforms=["level"], max_size=0)
    >>> len(found.indicators)
    5
    """
    return buffer.screen(job_of("screen", data, **arguments))


def cycle(data: Data | None = None, **arguments: Any) -> FinancialCycle:
    """Work out the Basel gap, the financial cycle index and buffer rates, as `ewnn cycle` does.

    Parameters
    ----------
    data : DataFrame or path, optional
        A table of your own. Without it, `dataset` or `experiment`, the data set is "bis".
    **arguments
        The `cycle.*` keys, such as ratio and inputs, and `dataset`, `experiment` and the `data.*`
        keys.

    Returns
    -------
    FinancialCycle
        Each entity's history and latest position.

    Examples
    --------
    >>> import ewnn
    >>> len(ewnn.cycle(dataset="demo", countries=4).now)
    4
    """
    return buffer.cycle(job_of("cycle", data, **arguments))


def save(run: Result, folder: str | Path, explanation: Decomposition | None = None) -> None:
    """Write the folder that the command would have written, with its report.

    Parameters
    ----------
    run : result
        What any of the functions above returned.
    folder : path
        Where the files go.
    explanation : Decomposition, optional
        What `shapley` returned for this run, to be added to its report.

    Examples
    --------
    >>> import ewnn
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ewnn.save(ewnn.describe(dataset="demo"), folder)
    ...     pathlib.Path(folder, "report.html").is_file()
    True
    """
    if explanation is not None:
        if not (isinstance(run, TrainedRun) and isinstance(explanation, Decomposition)):
            raise EwnnError("save takes an explanation only with a run, as shapley(run) gives it.")
        run = replace(run, explanation=explanation)
    if not isinstance(run, Result):
        raise EwnnError(f"save takes a result of ewnn's first, not a {type(run).__name__}.")
    provenance = run.provenance | {"warnings": list(run.page.warnings)}
    with owned(Path(folder), wait=False), staged(Path(folder), provenance) as staging:
        run.write(staging, Reporting())
