"""Finished folds of a long run, kept in its checkpoint folder so that a repeat skips them.

A fit depends only on its own fold, so the folds that remain give what an unbroken run gives.
"""

import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import numpy as safetensors

from ewnn.data.sample import Floats, Sample
from ewnn.environment import code_version
from ewnn.models import Fit, Model, Runtime
from ewnn.runs import storage
from ewnn.validation import Fold

_log = logging.getLogger("ewnn")
_started: dict[Path, float] = {}  # by checkpoint folder: when this process began its run


def resumed_fits(
    model: Model, sample: Sample, folds: Sequence[Fold], runtime: Runtime
) -> Iterator[Fit]:
    """What `model.fit` gives, without fitting again the folds that an earlier attempt kept."""
    kept = _KeptFolds(
        model,
        sample,
        runtime,
        suffix=".fit",
        result=lambda fold, fit: fit,
        encode=lambda fit: storage.fit_to_bytes(fit),
        decode=lambda data: storage.fit_from_bytes(data),
    )
    return kept.results(folds)


def resumed_predictions(
    model: Model, sample: Sample, folds: Sequence[Fold], runtime: Runtime
) -> Iterator[Floats]:
    """Each fold's probabilities for its test rows. Only these are kept, which takes less room."""
    kept = _KeptFolds(
        model,
        sample,
        runtime,
        suffix=".predictions",
        result=lambda fold, fit: fit.predict_rows(sample, fold.test),
        encode=lambda values: safetensors.save({"probability": np.ascontiguousarray(values)}),
        decode=lambda data: safetensors.load(data)["probability"],
    )
    return kept.results(folds)


@dataclass
class _KeptFolds:
    """A file for each finished fold, named by a hash of all that determines its fit."""

    model: Model
    sample: Sample
    runtime: Runtime
    suffix: str
    result: Callable[[Fold, Fit], Any]  # what is wanted of a fit
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]
    unsaved: list[tuple[Fold, Any]] = field(default_factory=list)
    saving: bool = True

    def results(self, folds: Sequence[Fold]) -> Iterator[Any]:
        folder = self.runtime.checkpoint_dir
        # An optimistic model chooses a setting over all folds together.
        if folder is None or self.model.optimistic:
            yield from self._fitted(folds, 1)
            return
        _started.setdefault(folder, time.monotonic())
        names = {path.name for path in folder.glob(f"*{self.suffix}")}
        done = {fold for fold in folds if names and self._name(fold) in names}
        if done:
            _log.info("Resuming: %d of %d fits are finished.", len(done), len(folds))
            self.runtime.advance(len(done) / len(folds))
        rest = [fold for fold in folds if fold not in done]
        fitted = self._fitted(rest, len(rest) / max(1, len(folds)))
        for fold in folds:
            if fold in done:
                yield self._restored(fold, folder)
            else:
                result = next(fitted)
                self._keep(fold, result, folder)
                yield result
        next(fitted, None)  # lets the model tidy up after its last fit

    def _fitted(self, folds: Sequence[Fold], share: float) -> Iterator[Any]:
        if folds:
            fits = self.model.fit(self.sample, folds, self.runtime.part(share))
            for fold, fit in zip(folds, fits, strict=True):
                yield self.result(fold, fit)

    def _restored(self, fold: Fold, folder: Path) -> Any:
        try:
            return self.decode((folder / self._name(fold)).read_bytes())
        except Exception:  # whatever damaged the file, the remedy is the same
            (result,) = self._fitted([fold], 0)
            return result

    def _keep(self, fold: Fold, result: Any, folder: Path) -> None:
        """Nothing is written until the run has lasted checkpoint.seconds."""
        if not self.saving:
            return
        self.unsaved.append((fold, result))
        if time.monotonic() - _started[folder] < self.runtime.checkpoint_seconds:
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for finished, value in self.unsaved:
                path = folder / self._name(finished)
                partial = path.with_suffix(f".{os.getpid()}.partial")
                partial.write_bytes(self.encode(value))
                partial.replace(path)
        except Exception as error:  # a full disk, or a user's model that cannot be stored
            _log.warning("Going on without keeping finished folds; see checkpoint.dir. (%s)", error)
            self.saving = False
        self.unsaved.clear()

    @cached_property
    def _work(self) -> bytes:
        sample, runtime = self.sample, self.runtime
        settings = (code_version(), self.model, runtime.seed, runtime.trainer.get("precision"))
        shape = (sample.feature_set, sample.horizon, sample.window)
        return _digest(*settings, *shape, sample.values, sample.position, sample.label)

    def _name(self, fold: Fold) -> str:
        parts = (getattr(fold, item.name) for item in fields(fold))
        return _digest(self._work, *parts).hex()[:24] + self.suffix


def _digest(*parts: Any) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode())
            digest.update(np.ascontiguousarray(part).data)
        else:
            digest.update(repr(part).encode())
    return digest.digest()
