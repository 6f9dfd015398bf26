"""Users' own models: what all of them share, and scikit-learn's classifiers.

Torch modules of a user's own are in neural.py, beside the built-in ones.
"""

import hashlib
import inspect
import random
import sys
import sysconfig
import traceback
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, suggest
from ewnn.models.base import Fit, FoldByFold, Model, Training
from ewnn.models.inputs import Inputs
from ewnn.settings import Flag, imported, path_of

_NOT_KEYS = ("source", "arguments", "title", "given")
_CALIBRATION_FOLDS = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Adapter(Model):
    """A user's model. Its own keys and the adapter's are all `model.*` keys."""

    source: Any  # the user's object, class or function, which is never changed
    title: str
    arguments: Mapping[str, Any] = field(default_factory=dict)  # the keys that `source` takes
    given: frozenset[str] = frozenset()  # the keys that the user gave to the adapter alone
    scale: Flag = True  # standardise inputs on the training rows

    flexible = True
    shared_keys: ClassVar[tuple[str, ...]] = ()  # both get these, if `source` takes them too

    @property
    def name(self) -> str:
        return self.title

    @abstractmethod
    def source_keys(self) -> list[str]:
        """The keys that the user's object names."""

    def takes_any_key(self) -> bool:
        """Whether the user's object also takes keys that it does not name."""
        return False

    @classmethod
    def own_keys(cls) -> list[str]:
        """The keys of the adapter itself."""
        return [item.name for item in fields(cls) if item.name not in _NOT_KEYS]

    def with_settings(self, **settings: Any) -> Self:
        theirs, ours = self.source_keys(), self.own_keys()
        arguments, own = dict(self.arguments), {}
        for key, value in settings.items():
            if key in ours and (key not in theirs or key in self.shared_keys):
                own[key] = value
            if key in theirs or (key not in ours and self.takes_any_key()):
                arguments[key] = value
            elif key not in ours:
                raise EwnnError(f"There is no key model.{key}. {suggest(key, [*theirs, *ours])}")
        given = self.given | (own.keys() - arguments.keys())
        return replace(self, arguments=arguments, given=given, **own)

    @cached_property
    def settings(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in self.own_keys()}
        arguments = {key: described(value) for key, value in self.arguments.items()}
        record = {"source": described(self.source), **own, **arguments}
        return record | {"code": self.code} if self.code else record

    @cached_property
    def code(self) -> dict[str, str]:
        """The checksums of the user's own files that define the model."""
        found = {}
        for part in self.parts():
            module = sys.modules.get(definition_of(part).__module__ or "")
            path = Path(getattr(module, "__file__", None) or "")
            if path.is_file() and not _is_installed(path):
                found[path.name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return found

    def parts(self) -> list[Any]:
        """The objects that the model is made of, as far as they are known before a fit."""
        return [self.source, *self.arguments.values()]

    def __repr__(self) -> str:
        """Stored studies and checkpoints are filed under it, so it changes with the user's code."""
        definition = definition_of(self.source)
        has_file = hasattr(sys.modules.get(definition.__module__ or ""), "__file__")
        known = has_file and "<" not in path_of(definition)
        return f"{self.name}({self.settings}{'' if known else id(self.source)})"


def is_estimator(thing: Any) -> bool:
    """Whether an object, or a class, follows scikit-learn's conventions."""
    return hasattr(thing, "get_params") and hasattr(thing, "fit")


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatorFit(Fit):
    """A fitted copy of the user's estimator."""

    inputs: Inputs
    estimator: Any
    columns: tuple[str, ...] | None  # their names, for a pipeline that picks columns

    def _members(self, windows: Floats) -> Floats:
        x, name = _table(self.inputs, windows, self.columns), type(self.estimator).__name__
        with blamed(name, "to score rows"), seeded(0), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # fitting has reported them
            found = np.asarray(self.estimator.predict_proba(x), dtype=np.float64)
        if found.shape != (len(x), 2) or not ((found >= 0) & (found <= 1 + 1e-6)).all():
            raise EwnnError(
                f"{name}.predict_proba must give probabilities from 0 to 1 in the shape "
                f"{(len(x), 2)}, but gave {found.min():g} to {found.max():g} in {found.shape}."
            )
        return found[None, :, 1].clip(max=1)


def _table(inputs: Inputs, windows: Floats, columns: Sequence[str] | None) -> Any:
    """The newest period's features, then each lag's. One that a fold leaves out is zero."""
    x = inputs.scaled(windows)[:, ::-1].reshape(len(windows), -1)
    return x if columns is None else pd.DataFrame(x, columns=[*columns])


@dataclass(frozen=True, kw_only=True, repr=False)
class EstimatorModel(Adapter, FoldByFold):
    """Each fold fits a clone of `source`. Its keys are those of `source.get_params()`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        kinds = ("predict_proba", "decision_function")
        if not any(hasattr(self._clone(), method) for method in kinds):
            raise EwnnError(
                f"{self.name} has neither predict_proba nor decision_function, so it gives no "
                "probability. Use a classifier, or a pipeline that ends in one."
            )

    def source_keys(self) -> list[str]:
        return list(self.source.get_params())

    def takes_any_key(self) -> bool:
        """LightGBM and XGBoost pass further keys on to their libraries."""
        parameters = inspect.signature(type(self.source)).parameters.values()
        return any(item.kind is item.VAR_KEYWORD for item in parameters)

    def parts(self) -> list[Any]:
        return [self.source, *self._clone().get_params().values()]

    @property
    def optimistic(self) -> str | None:
        if any(type(part).__name__ == "FrozenEstimator" for part in self.parts()):
            return "part of the model was fitted beforehand, perhaps on the test rows"
        return None

    def fit_fold(self, sample: Sample, training: Training) -> EstimatorFit:
        with blamed(self.name, f"in fold {training.fold.name}"):
            return self._fitted(sample, training)

    def _clone(self) -> Any:
        from sklearn.base import clone

        with blamed(self.name, "to take its settings"):
            estimator = clone(self.source)
            estimator.set_params(**self.arguments)
            return clone(estimator)  # which copies the arguments that are estimators themselves

    def _fitted(self, sample: Sample, training: Training) -> EstimatorFit:
        from sklearn.calibration import CalibratedClassifierCV
        from sklearn.compose import ColumnTransformer

        estimator, inputs, notes = self._clone(), training.inputs, []
        settings = estimator.get_params()
        unseeded = [k for k in settings if k.endswith("random_state") and settings[k] is None]
        estimator.set_params(**{key: int(training.rng.integers(2**31)) for key in unseeded})
        columns = None
        if any(isinstance(part, ColumnTransformer) for part in settings.values()):
            every = replace(inputs, used=np.ones_like(inputs.used))
            columns = tuple(every.terms(sample.feature_set.names))
        x = _table(inputs, sample.windows(training.rows, inputs.lags), columns)
        y = training.event.astype(np.int64)
        if not hasattr(estimator, "predict_proba"):
            parts = min(_CALIBRATION_FOLDS, np.bincount(y).min())
            every_row = [(np.arange(len(y)),) * 2]  # a single event cannot be held out
            estimator = CalibratedClassifierCV(estimator, cv=parts if parts > 1 else every_row)
            notes.append(
                "Its scores became probabilities through a logit within the training rows."
            )
        seed = int(training.rng.integers(2**31))  # for what takes no random_state
        with seeded(seed), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator.fit(x, y)
        notes += [
            _first_sentence(item) for item in caught if issubclass(item.category, UserWarning)
        ]
        fit = EstimatorFit(
            inputs=inputs,
            estimator=estimator,
            columns=columns,
            tranquil_share=training.tranquil_share,
            notes=tuple(dict.fromkeys(notes)),
        )
        check_rows_apart(self.name, fit.predict, sample.windows(training.rows[:16]))
        return fit


def _first_sentence(warning: warnings.WarningMessage) -> str:
    text = str(warning.message).strip().partition("\n")[0].partition(". ")[0].rstrip(".:")
    return f"{warning.category.__name__}: {text}."


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the generators that a user's code draws from, and put them back afterwards."""
    torch = sys.modules.get("torch")  # code that draws from it has imported it
    pairs: list[Any] = [
        (random.getstate, random.setstate),
        (np.random.get_state, np.random.set_state),
    ]
    if torch is not None:
        pairs.append((torch.get_rng_state, torch.set_rng_state))
        if torch.cuda.is_initialized():
            pairs.append((torch.cuda.get_rng_state_all, torch.cuda.set_rng_state_all))
        if torch.backends.mps.is_available():
            pairs.append((torch.mps.get_rng_state, torch.mps.set_rng_state))
    states = [(put, get()) for get, put in pairs]
    seed_globals(seed)
    try:
        yield
    finally:
        for put, state in states:
            put(state)


def seed_globals(seed: int, *, gpus: bool = True) -> None:
    """Seed Python's, numpy's and torch's global generators, also those of GPUs not yet in use."""
    random.seed(seed)
    np.random.seed(seed)
    if (torch := sys.modules.get("torch")) is not None:
        # Seeding an idle GPU records a stack trace, which is too slow for each step on a CPU.
        (torch if gpus else torch.default_generator).manual_seed(seed)


@contextmanager
def blamed(name: str, doing: str, *, unless: bool = False) -> Iterator[None]:
    """Turn a failure of the user's code into a short message that says where it happened."""
    try:
        yield
    except (EwnnError, MemoryError):
        raise
    except Exception as error:
        if unless:
            raise
        raise EwnnError(f"{name} failed {doing}: {_cause_of(error)}") from error


def instantiated(setting: Mapping[str, Any], key: str) -> Any:
    """The object that a mapping with a `_target_` describes."""
    if isinstance(setting["_target_"], str):
        imported(setting["_target_"])  # which also looks in the working folder
    try:
        return instantiate(setting, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        raise EwnnError(f"{key}: {setting['_target_']} cannot be built. {cause}") from error


def check_rows_apart(name: str, score: Callable[[Floats], Floats], windows: Floats) -> None:
    """Refuse a model that lets the rows of a batch see each other, and so see the future."""
    windows = windows[:16]
    changed = windows.copy()
    changed[1::2] = windows[1::2] * 2 + 1
    before, after = (score(batch)[..., ::2] for batch in (windows, changed))
    if not np.allclose(before, after, rtol=1e-5, atol=1e-7, equal_nan=True):
        raise EwnnError(
            f"What {name} gives for one row depends on the other rows that it scores, so later "
            "periods would leak into earlier ones. Treat each row by itself; torch's attention "
            "and recurrent layers need batch_first=True."
        )


def _cause_of(error: Exception) -> str:
    """An error in one line, with the last place in a user's own file that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if Path(f.filename).is_file() and not _is_installed(Path(f.filename))]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{where}"


def _is_installed(path: Path) -> bool:
    libraries = (Path(__file__).parents[1], sysconfig.get_path("stdlib"))
    in_packages = bool({"site-packages", "dist-packages"} & {*path.parts})
    return in_packages or any(path.is_relative_to(folder) for folder in libraries)


def definition_of(part: Any) -> Any:
    """The class or function behind an object."""
    if isinstance(part, partial):
        return definition_of(part.func)
    return part if inspect.isclass(part) or inspect.isroutine(part) else type(part)


def described(value: Any) -> Any:
    """A setting as plain data, which is the same for equal settings."""
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [*map(described, value)]
    if isinstance(value, Mapping):
        return {str(key): described(item) for key, item in value.items()}
    if isinstance(value, partial):
        return [described(value.func), *described(value.args), described(value.keywords)]
    if inspect.isclass(value) or inspect.isroutine(value):
        return path_of(value)
    if type(value).__repr__ is object.__repr__:
        return path_of(type(value))
    with suppress(TypeError):
        return " ".join(value.__repr__(N_CHAR_MAX=10**6).split())  # scikit-learn would abridge it
    return " ".join(repr(value).split())
