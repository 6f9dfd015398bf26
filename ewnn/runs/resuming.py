"""Finished folds of a long run, kept in its checkpoint folder so that a repeat skips them.

A fit depends only on its own fold, so the folds that remain give what an unbroken run gives.
The networks of a stack all finish together, so the trainer also keeps their epochs. That cannot
serve here, since trees and regressions have no epochs.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ewnn.data.sample import Sample
from ewnn.models import Model, Runtime
from ewnn.models.base import fingerprint
from ewnn.runs import storage
from ewnn.validation import Fold

_log = logging.getLogger("ewnn")
_started: dict[Path, float] = {}  # by checkpoint folder: when this process began its run


@dataclass
class KeptFolds:
    """A file for each finished fold, named by a hash of all that determines its fit."""

    model: Model
    sample: Sample
    runtime: Runtime
    kind: Literal[".fit", ".predictions"] = ".fit"  # those of its test rows take less room
    unsaved: list[tuple[Fold, Any]] = field(default_factory=list)
    saving: bool = True

    def results(self, folds: Sequence[Fold]) -> Iterator[Any]:
        """Each fold's fit or predictions, without fitting those that an earlier attempt kept."""
        folder = self.runtime.checkpoint_dir
        # An optimistic model chooses a setting over all folds together.
        if folder is None or self.model.optimistic:
            yield from self._fitted(folds, 1)
            return
        started = _started.setdefault(folder, time.monotonic())
        names = {path.name for path in folder.glob(f"*{self.kind}")}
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
                self._keep(fold, result, started)
                yield result
        next(fitted, None)  # lets the model tidy up after its last fit

    def _fitted(self, folds: Sequence[Fold], share: float) -> Iterator[Any]:
        fits = self.model.fit(self.sample, folds, self.runtime.part(share)) if folds else ()
        for fold, fit in zip(folds, fits, strict=True):
            yield fit if self.kind == ".fit" else fit.forecast(self.sample, fold.test)

    def _restored(self, fold: Fold, folder: Path) -> Any:
        try:
            return storage.from_bytes((folder / self._name(fold)).read_bytes())
        except Exception:  # whatever damaged the file, the remedy is the same
            (result,) = self._fitted([fold], 0)
            return result

    def _keep(self, fold: Fold, result: Any, started: float) -> None:
        """Nothing is written until the run has lasted checkpoint.seconds."""
        if not self.saving:
            return
        self.unsaved.append((fold, result))
        if time.monotonic() - started < self.runtime.checkpoint_seconds:
            return
        try:
            for finished, value in self.unsaved:
                self.runtime.write_checkpoint(self._name(finished), storage.to_bytes(value))
        except Exception as error:  # a full disk, or a user's model that cannot be stored
            _log.warning("Going on without keeping finished folds; see checkpoint.dir. (%s)", error)
            self.saving = False
        self.unsaved.clear()

    @cached_property
    def _work(self) -> str:
        return self.model.fingerprint(self.sample, self.runtime)

    def _name(self, fold: Fold) -> str:
        return fingerprint(self._work, fold) + self.kind
