"""The mean of other models' probabilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ewnn.data.economy.history import Futures
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, check_number
from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.catalog import Catalog
from ewnn.validation import Fold


@dataclass(frozen=True, eq=False, kw_only=True)
class BlendFit(Fit):
    """The members' fits on one fold, and their weights."""

    parts: tuple[Fit, ...]
    weights: Floats

    def _members(self, windows: Floats) -> Floats:
        return self.members(windows)

    def members(self, windows: Floats, futures: Futures | None = None) -> Floats:
        probabilities = [part.predict(windows, futures) for part in self.parts]
        return np.average(probabilities, axis=0, weights=self.weights)[None]

    def members_at(self, sample: Sample, rows: Rows) -> Floats:
        probabilities = [part.predict_rows(sample, rows) for part in self.parts]
        return np.average(probabilities, axis=0, weights=self.weights)[None]

    def term_structure(self, windows: Floats, futures: Futures | None = None) -> Floats | None:
        """The mean of the members', if every one of them has learned hazards."""
        each = [part.term_structure(windows, futures) for part in self.parts]
        known = [structure for structure in each if structure is not None]
        return np.average(known, axis=0, weights=self.weights) if len(known) == len(each) else None


@dataclass(frozen=True, kw_only=True)
class Blend(Model):
    """`model=blend`: the weighted mean of other models' probabilities.

    Parameters
    ----------
    members : list
        Two or more of anything that `model` can be. Each keeps its own settings.
    weights : list of float, optional
        One for each member. By default they are equal.
    """

    members: Sequence[Any] = ("logit", "extra_trees", "lstm")
    weights: Sequence[float] | None = None
    flexible = True
    name = "blend"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.members, list | tuple) or len(self.members) < 2:
            raise EwnnError("model.members must list at least two models, such as [logit,lstm].")
        if self.weights is not None:
            if not isinstance(self.weights, list | tuple) or len(self.weights) != len(self.models):
                raise EwnnError("model.weights must list one weight for each of model.members.")
            for weight in self.weights:
                check_number("model.weights", weight)

    @cached_property
    def models(self) -> list[Model]:
        """The members, with a model in place of each name."""
        return [Catalog().model(member) for member in self.members]

    @property
    def settings(self) -> dict[str, Any]:
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        return own | {"members": [model.settings for model in self.models]}

    @property
    def code(self) -> dict[str, str]:
        """The checksums of the user's own files that define its members."""
        each = (getattr(model, "code", {}) for model in self.models)
        return {name: checksum for files in each for name, checksum in files.items()}

    @property
    def takes_missing(self) -> bool:
        return all(model.takes_missing for model in self.models)

    @property
    def learns_economy(self) -> bool:
        return any(model.learns_economy for model in self.models)

    @property
    def optimistic(self) -> str | None:
        return next((model.optimistic for model in self.models if model.optimistic), None)

    def events_learned(self, sample: Sample, fold: Fold) -> Floats:
        """Those of the member that has the fewest."""
        return min((model.events_learned(sample, fold) for model in self.models), key=np.sum)

    def load(self, runtime: Runtime) -> None:
        for model in self.models:
            model.load(runtime)

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        models = self.models
        weights = np.array(self.weights or [1.0] * len(models), dtype=float)
        shared = runtime.part(1 / len(models))
        for parts in zip(*(model.fit(sample, folds, shared) for model in models), strict=True):
            notes = tuple(
                f"{model.name}: {note}"
                for model, part in zip(models, parts, strict=True)
                for note in part.notes
            )
            # Each part mixes by its own effect. The first one's serves for bands and for the page.
            economy = next((part.economy for part in parts if part.economy), None)
            yield BlendFit(parts=parts, weights=weights, notes=notes, economy=economy)
