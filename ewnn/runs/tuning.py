"""Nested search: each fold has an Optuna study that sees only that fold's training rows."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.sample import Sample
from ewnn.errors import EwnnError, check_choice, check_whole, suggest
from ewnn.models import Fit, Model, Runtime
from ewnn.models.base import fingerprint
from ewnn.models.own import Adapter, EstimatorModel, described
from ewnn.models.training.base import DivergedError, NeuralModel
from ewnn.runs.backtest import by_model
from ewnn.targets import EVENT, Target
from ewnn.targets.base import TrialMetric
from ewnn.validation import Fold
from ewnn.validation.splitters import final_fold, inner_folds


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The `tune.*` settings."""

    trials: int = 20
    metric: str | None = None  # the target's usual one
    dir: str | Path | None = None
    space: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_whole("tune.trials", self.trials, 1, 10_000)
        if not isinstance(self.space, Mapping) or not self.space:
            raise EwnnError("There is nothing to tune. Give tune.space.KEY=[A,B] for a model.KEY.")

    def metric_of(self, target: Target) -> str:
        """The name of the measure by which that target's trials are scored."""
        name = next(iter(target.trial_metrics)) if self.metric is None else self.metric
        check_choice("tune.metric", name, target.trial_metrics)
        return name

    def distributions(self, model: Model) -> dict[str, Any]:
        """Optuna's form of the space. The model must accept each choice and bound."""
        from optuna import distributions as kinds

        result: dict[str, Any] = {}
        known = [own.name for own in fields(model)]
        for key, values in self.space.items():
            if key not in known and not isinstance(model, Adapter):  # which checks for itself
                raise EwnnError(f"tune.space.{key}: there is no model.{key}. {suggest(key, known)}")
            try:
                if isinstance(values, list | tuple):
                    result[key] = kinds.CategoricalDistribution([*map(_label, values)])
                    ends = values
                else:
                    ends = [values["low"], values["high"]]
                    whole = all(isinstance(end, int) for end in ends)
                    kind = kinds.IntDistribution if whole else kinds.FloatDistribution
                    result[key] = kind(**values)
            except (KeyError, TypeError, ValueError) as error:
                raise EwnnError(
                    f"tune.space.{key} must list choices, as [4,10], or be a range, as "
                    f"{{low:0.001,high:0.1,log:true}} ({error})."
                ) from None
            for end in ends:
                model.with_settings(**{key: end})
        return result

    def applied(self, model: Model, drawn: Mapping[str, Any]) -> Model:
        """The model with the settings that a trial has drawn."""
        settings = dict(drawn)
        for key, values in self.space.items():
            if isinstance(values, list | tuple):
                settings[key] = next(item for item in values if _label(item) == drawn[key])
        return model.with_settings(**settings)


def usual_space(spaces: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """That one of `tune.spaces` which suits the model."""
    name = model.name
    if isinstance(model, NeuralModel) and model.guided:
        name = "guided_network"
    elif isinstance(model, EstimatorModel):
        name = "own_estimator"
    elif isinstance(model, NeuralModel) and name not in spaces:
        name = "own_module"
    return {key: item for key, item in spaces.get(name, {}).items() if key in model.settings}


def _label(choice: Any) -> Any:
    """A choice as Optuna can store it. Lists and objects become text."""
    choice = choice.item() if isinstance(choice, np.generic) else choice
    return choice if isinstance(choice, str | int | float | None) else str(described(choice))


@dataclass(frozen=True, eq=False)
class Search:
    """What the trials found."""

    models: Sequence[Model]  # the winner of each fold, then of the final fit
    trials: pd.DataFrame  # fold, trial, the settings, inner_score, chosen
    metric: str
    file: Path | None  # Optuna's journal


@dataclass(frozen=True)
class ByFold(Model):
    """Fits each fold with the settings that were chosen for it."""

    models: Mapping[str, Model]  # by the fold's name

    @property
    def name(self) -> str:
        return next(iter(self.models.values())).name

    def load(self, runtime: Runtime) -> None:
        next(iter(self.models.values())).load(runtime)

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        fits: dict[Fold, Fit] = {}
        for model, own in by_model({fold: self.models[fold.name] for fold in folds}):
            share = runtime.part(len(own) / len(folds))
            fits.update(zip(own, model.fit(sample, own, share), strict=True))
        return (fits[fold] for fold in folds)


def search(
    sample: Sample,
    model: Model,
    folds: Sequence[Fold],
    tuning: Tuning,
    runtime: Runtime,
    target: Target = EVENT,
) -> Search:
    """The best settings for each fold and for the final fit, each from its own training rows."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    tuning = replace(tuning, metric=(name := tuning.metric_of(target)))
    distributions, metric = tuning.distributions(model), target.trial_metrics[name]
    inner = {fold: inner_folds(sample, fold) for fold in [*folds, final_fold(sample)]}
    for fold, parts in inner.items():
        if not parts or sample.lacks(sample.label[np.concatenate([p.test for p in parts])]):
            raise EwnnError(
                f"Fold {fold.name} has too few events or outcomes to score trials within its "
                "training rows. Widen the sample, or set a later validation.test_start."
            )
    file, storage = _storage(sample, model, list(inner), tuning, runtime)
    direction: Any = metric.direction
    studies = {
        fold: optuna.create_study(
            storage=storage, study_name=fold.name, direction=direction, load_if_exists=True
        )
        for fold in inner
    }

    def finished(fold: Fold) -> list[Any]:
        """Those that a killed process left open are passed over."""
        return [trial for trial in studies[fold].get_trials(False) if trial.state.is_finished()]

    quiet = replace(runtime, checkpoint_dir=None, trainer={**runtime.trainer, "logger": False})
    for number in range(tuning.trials):
        # Studies move in step, so the folds that draw the same settings share one stack.
        asked = {}
        for fold in (fold for fold in inner if len(finished(fold)) <= number):
            studies[fold].sampler = _sampler(runtime.seed, number)
            asked[fold] = studies[fold].ask(distributions)
        runtime.advance((1 - len(asked) / len(inner)) / tuning.trials)
        drawn = {fold: tuning.applied(model, trial.params) for fold, trial in asked.items()}
        for candidate, own in by_model(drawn):
            share = quiet.part(len(own) / len(inner) / tuning.trials)
            try:
                scores = _scores(sample, candidate, [inner[f] for f in own], metric, share)
            except DivergedError:
                scores = [np.nan] * len(own)
            for fold, score in zip(own, scores, strict=True):
                state = optuna.trial.TrialState.FAIL if np.isnan(score) else None
                studies[fold].tell(asked[fold], None if state else score, state)

    winners, lines = [], []
    for fold in inner:
        trials = finished(fold)[: tuning.trials]
        values = np.array([trial.value for trial in trials], dtype=float)
        if np.isnan(values).all():
            raise EwnnError(f"Every trial of fold {fold.name} diverged. Change tune.space.")
        best = int(np.nanargmin(values if direction == "minimize" else -values))
        winners.append(tuning.applied(model, trials[best].params))
        lines += [
            {"fold": fold.name, "trial": place + 1, **trial.params}
            | {"inner_score": values[place], "chosen": place == best}
            for place, trial in enumerate(trials)
        ]
    return Search(winners, pd.DataFrame(lines), name, file)


def _sampler(seed: int, number: int) -> Any:
    """Seeded anew for each trial, so that a resumed study draws what an unbroken one does."""
    from optuna.samplers import TPESampler

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some versions call constant_liar experimental
        state = int(np.random.default_rng([seed, number]).integers(2**32))
        return TPESampler(seed=state, constant_liar=False)


def _scores(
    sample: Sample,
    model: Model,
    splits: Sequence[Sequence[Fold]],
    metric: TrialMetric,
    runtime: Runtime,
) -> list[float]:
    """For each split, the metric on its parts' pooled test rows."""
    fits = model.fit(sample, [part for parts in splits for part in parts], runtime)
    return [
        metric.score(
            sample,
            np.concatenate([part.test for part in parts]),
            np.concatenate([next(fits).forecast(sample, part.test) for part in parts]),
        )
        for parts in splits
    ]


def _storage(
    sample: Sample, model: Model, folds: Sequence[Fold], tuning: Tuning, runtime: Runtime
) -> tuple[Path | None, Any]:
    """A journal file, which works on network drives, named by all that decides a trial's score."""
    from optuna.storages import JournalStorage
    from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

    if tuning.dir is None:
        return None, None
    search = (tuning.space, tuning.metric, runtime.trainer)
    work = fingerprint(model.fingerprint(sample, runtime), search, *folds)
    name = re.sub(r"\W+", "_", model.name)
    file = Path(str(tuning.dir)) / f"{name}-{work[:16]}.journal"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        # The default lock is a symbolic link, which Windows refuses to ordinary users.
        backend = JournalFileBackend(str(file), JournalFileOpenLock(str(file)))
        return file, JournalStorage(backend)
    except (OSError, ValueError) as error:
        raise EwnnError(f"{file} cannot be used ({error}). Set another tune.dir.") from error
