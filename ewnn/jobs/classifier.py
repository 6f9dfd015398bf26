"""Any model of ewnn as a scikit-learn classifier."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ewnn.data.features import Feature, FeatureSet
from ewnn.data.labels import Horizon
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, check_choice, check_whole, listing
from ewnn.jobs.job import Job, job_of
from ewnn.models import Model, Network
from ewnn.models.inputs import in_parts
from ewnn.models.regressions.fixed_effects import FixedEffectsLogit
from ewnn.tables.periods import Frequency
from ewnn.validation import Fold

_LAGGED = re.compile(r"(.*?)(?: \(t-(\d+)\))?", re.DOTALL)
_ELSEWHERE = {"seed": "Classifier(random_state=...)"} | dict.fromkeys(
    ("data", "dataset", "experiment", "horizon", "validation", "features", "sample"), "ewnn.arrays"
)


class Classifier(ClassifierMixin, BaseEstimator):
    """A model of ewnn for scikit-learn's tools. It is fitted as one fold of `ewnn.train` is.

    Each row of `X` is a window, as `ewnn.arrays` lays it out. While `X` is that DataFrame, or
    some of its rows, it also carries the features' signs and the data set's `preset.*` settings.
    Hazards need to know when each event came, which `y` does not say. So the model learns the
    label instead where a data set suggests them, and `hazard=True` is refused.

    Parameters
    ----------
    model : str, mapping or object
        As for `train`: a name such as "lstm", or a torch module or classifier of your own.
    window : int, optional
        The periods in a row of `X`, oldest first. By default the columns' names tell, as in
        `credit (t-2)`. Without names a row is one period.
    signs : mapping, optional
        For a guided model, 1 or -1 for each feature whose high or low values should warn.
    random_state : int, optional
        The seed of every random choice.
    trainer : mapping, optional
        The `trainer.*` keys.
    config_dir : path, optional
        A folder of your own YAML files, laid out like conf/.
    **settings
        The `model.*` keys, such as `units=20`. A search names them so, or as `model__units`.

    Attributes
    ----------
    classes_ : array
        The two labels. The second is the event.
    model_ : Model
        The settings in force.
    notes_ : tuple of str
        What the fit has to say, such as that a feature was left out.

    Examples
    --------
    >>> import ewnn
    >>> from sklearn.model_selection import cross_val_predict
    >>> X, y, folds = ewnn.arrays(dataset="demo", validation="entity_kfold")
    >>> cross_val_predict(ewnn.Classifier("logit", lags=2), X, y, cv=folds).shape == y.shape
    True
    """

    def __init__(
        self,
        model: Any = "lstm",
        *,
        window: int | None = None,
        signs: Mapping[str, int] | None = None,
        random_state: Any = 0,
        trainer: Mapping[str, Any] | None = None,
        config_dir: str | Path | None = None,
        **settings: Any,
    ) -> None:
        self.model, self.window, self.signs = model, window, signs
        self.random_state, self.trainer, self.config_dir = random_state, trainer, config_dir
        self._settings = settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments, with the `model.*` keys that were given."""
        return super().get_params(deep) | self._settings

    def set_params(self, **params: Any) -> Self:
        """Change arguments or `model.*` keys. An unknown key is refused by `fit`."""
        own = self._get_param_names()
        super().set_params(**{key: params[key] for key in params if key in own})
        known = super().get_params()
        super().set_params(**{key: params[key] for key in params if key in known.keys() - own})
        more = {key.removeprefix("model__"): params[key] for key in params if key not in known}
        self._settings = self._settings | more
        return self

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from all these rows. Clipping and scaling are learned from them too."""
        carried, index = getattr(X, "attrs", {}).get("ewnn", {}), getattr(X, "index", None)
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, label = np.unique(y, return_inverse=True)
        if (count := len(self.classes_)) != 2:
            raise EwnnError(
                f"Only binary classification is supported, but y has {count} class(es)."
            )
        job = self._job(carried.get("preset", {}))
        self.model_ = job.model()
        _refuse_what_needs_more(self.model_)
        names, self.places_ = self._layout()
        signs = {name: sign for name, sign in carried.get("signs", {}).items() if name in names}
        for name in self.signs or ():
            check_choice("signs", name, names)
        signs |= self.signs or {}
        defined = {name: Feature.declared(name, {"sign": sign}) for name, sign in signs.items()}
        indicator = carried.get("indicator")
        features = FeatureSet(names, defined, indicator=indicator if indicator in names else None)
        sample = _sample_of(X[:, self.places_], label, features, index)
        self.model_.check(sample)
        # Named as the final fit of a run is, it draws the same random numbers.
        fold = Fold("final", np.arange(len(X)), np.empty(0, np.int64))
        (self.fit_,) = self.model_.fit(sample, [fold], job.runtime())
        self.notes_ = self.fit_.notes
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities of no event and of an event, for each row."""
        check_is_fitted(self, "fit_")
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        event = np.concatenate([self.fit_.predict(part[:, self.places_]) for part in in_parts(X)])
        return np.column_stack([1 - event, event]).astype(np.float64)

    def predict(self, X: Any) -> Any:
        """The likelier label. To warn at a lower probability, see FixedThresholdClassifier."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class, tags.input_tags.allow_nan = False, True
        return tags

    def _job(self, preset: Mapping[str, Any]) -> Job:
        for key in self._settings.keys() & _ELSEWHERE.keys():
            raise EwnnError(f"{key} is no setting of a model. It goes into {_ELSEWHERE[key]}.")
        key = "name" if isinstance(self.model, str) else "_target_"
        model = dict(self.model) if isinstance(self.model, Mapping) else {key: self.model}
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(10**9)
        return job_of(
            "train",
            dataset="file",  # it suggests nothing
            model=model | self._settings,
            preset={**preset, "hazard": False},
            trainer=self.trainer,
            seed=seed,
            config_dir=self.config_dir,
        )

    def _layout(self) -> tuple[tuple[str, ...], Any]:
        """The features' names, and periods x features of the places of their columns."""
        count, named = self.n_features_in_, getattr(self, "feature_names_in_", ())
        found = (_LAGGED.fullmatch(column) for column in named)
        places = {(own[1], int(own[2] or 0)): place for place, own in enumerate(found) if own}
        names = tuple(dict.fromkeys(name for name, _ in places))
        window = 1 + max((lag for _, lag in places), default=0)
        if len(names) * window == count and self.window in (None, window):
            lags = range(window - 1, -1, -1)
            return names, np.array([[places[name, lag] for name in names] for lag in lags])
        if self.window is None and names:
            every = ((name, lag) for name in names for lag in range(window))
            absent = (f"{name} (t-{lag})" for name, lag in every if (name, lag) not in places)
            raise EwnnError(
                f"X lacks {listing(absent, 3)} of a whole window. Keep all periods of a feature, "
                "or set window=1 to take each column as a feature of its own."
            )
        if self.window is None and isinstance(self.model_, Network) and self.model_.cell != "mlp":
            warnings.warn(
                f"X has no column names, so the {self.model_.name} sees one period of {count} "
                'features. Set window, or keep the names with set_output(transform="pandas").',
                stacklevel=3,
            )
        check_whole("window", window := 1 if self.window is None else self.window)
        if count % window:
            raise EwnnError(f"window={window} does not divide the {count} columns of X.")
        columns = [*named] or [f"x{place}" for place in range(count)]
        return tuple(columns[-count // window :]), np.arange(count).reshape(window, -1)


def _refuse_what_needs_more(model: Model) -> None:
    for part in (model, *getattr(model, "models", ())):
        needs = {
            "the date of each event for its hazards": getattr(part, "hazard", False),
            "each row's entity": isinstance(part, FixedEffectsLogit),
            "the test rows to stop at": getattr(part, "stopping", None) == "test",
            "a series to forecast": "event" not in part.learns,
        }
        for need in filter(needs.get, needs):
            instead = ", or set hazard=False" if getattr(part, "hazard", False) else ""
            raise EwnnError(
                f"{part.name} needs {need}, which X and y do not give. Use ewnn.train{instead}."
            )


def _sample_of(windows: Floats, label: Any, features: FeatureSet, index: Any) -> Sample:
    """Rows that stand alone. Where their index names entities, inner folds keep each whole."""
    count, window, _ = windows.shape
    entity, period = np.arange(count), np.zeros(count, np.int64)
    if isinstance(index, pd.MultiIndex) and {"entity", "period"} <= {*index.names}:
        entity, period = (
            pd.factorize(index.get_level_values(name), sort=True)[0]
            for name in ("entity", "period")
        )
    panel = Panel(
        Frequency.NUMBERED,
        np.arange(entity.max() + 1).astype(object),
        first=0,
        series={},
        recorded=np.ones((entity.max() + 1, period.max() + 1), bool),
        events=pd.DataFrame(columns=["entity", "start", "end"], dtype=np.int64),
    )
    return Sample(
        panel=panel,
        raw=panel,
        feature_set=features,
        horizon=Horizon(1, 1),
        window=window,
        values=windows.reshape(count * window, -1),
        position=np.arange(window - 1, count * window, window),
        entity=entity,
        period=period,
        status=label.astype(np.int8),
        missing=True,
    )
