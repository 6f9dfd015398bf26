"""What every model is: settings that turn a sample's folds into fits."""

import hashlib
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.economy.history import Futures
from ewnn.data.fans import FanSample
from ewnn.data.labels import Horizon
from ewnn.data.sample import MAX_WINDOW, Floats, Rows, Sample
from ewnn.environment import code_version
from ewnn.errors import EwnnError, check_number, check_whole
from ewnn.models.economy import Effect, Followed
from ewnn.models.inputs import Inputs, in_parts
from ewnn.settings import Number, Settings, Whole
from ewnn.validation import Fold

ONE_STEP = Horizon(1, 1)  # of a model without hazards, for which it is the whole horizon
Lags = Annotated[int | None, Whole(1, MAX_WINDOW)]


def fingerprint(*parts: Any) -> str:
    """A short hash of arrays, of folds, and of the `repr` of anything else."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Fold):
            part = fingerprint(*vars(part).values())
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
            part = part.shape
        digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


@dataclass(frozen=True)
class Runtime:
    """How fits are run, as opposed to what is fitted."""

    seed: int = 0
    trainer: Mapping[str, Any] = field(default_factory=dict)  # for Lightning's Trainer
    log_dir: Path | None = None
    checkpoint_dir: Path | None = None
    checkpoint_seconds: float = 30.0
    advance: Callable[[float], None] = lambda share: None  # told of each share of the work done

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0)
        check_number("checkpoint.seconds", self.checkpoint_seconds, closed=True)

    def part(self, share: float) -> "Runtime":
        """For a piece of work that is `share` of the whole."""
        return replace(self, advance=lambda done: self.advance(done * share))

    def write_checkpoint(self, name: str, content: bytes) -> None:
        """Write a file of `checkpoint_dir` whole, or not at all."""
        if self.checkpoint_dir is not None:
            self.checkpoint_dir.mkdir(parents=True, exist_ok=True)
            partial = self.checkpoint_dir / f"{name}.{os.getpid()}.partial"
            partial.write_bytes(content)
            partial.replace(self.checkpoint_dir / name)

    def rng(self, fold: Fold, stream: int) -> np.random.Generator:
        """Random numbers that depend on the seed, the fold's name and `stream` alone."""
        return np.random.default_rng([self.seed, zlib.crc32(fold.name.encode()), stream])


@dataclass(frozen=True, eq=False)
class Training:
    """One fold, ready to fit."""

    fold: Fold
    rows: Rows  # the fold's training rows, less any tranquil ones left out
    inputs: Inputs
    tranquil_share: float  # of the fold's tranquil rows, the share in `rows`
    rng: np.random.Generator
    # By row. Without hazards there is one step, whose event is the row's label.
    at_risk: NDArray[np.int16]  # the steps ahead for which the outcome is known
    event: Floats  # 1 if the last of those steps is an event
    weight: Floats  # how many rows it stands for, where `tranquil_share` does not say
    steps: Horizon = ONE_STEP  # those whose hazards make up the probability
    near_misses: tuple[tuple[NDArray[np.int16], Floats], ...] = ()  # each one's at_risk and event
    economy: Followed | None = None

    def design(self, sample: Sample) -> tuple[Floats, Floats]:
        """The input matrix and the labels."""
        return self.inputs.design(sample, self.rows), self.event


@dataclass(frozen=True, eq=False)
class Regression:
    """The coefficient table of a fit, and statistics such as AIC."""

    table: pd.DataFrame
    statistics: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """A fitted model. Its fields are what is saved, except those marked `repr=False`.

    One that knows the economy mixes over each window's `futures`. Without them it speaks of an
    economy that keeps to its trend.
    """

    tranquil_share: float = 1.0
    economy: Effect | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    regression: Regression | None = field(default=None, repr=False)
    curve: pd.DataFrame | None = field(default=None, repr=False)  # losses by epoch

    @abstractmethod
    def _members(self, windows: Floats) -> Floats:
        """seeds x rows of probabilities, among the rows that were learned from."""

    def sketch(self) -> "Fit":
        """A quicker fit that says nearly the same, for rough explanations."""
        return self

    def futures(self, sample: Sample, rows: Rows) -> Futures | None:
        """The paths of the economy that these rows are given; None if it knows no economy."""
        return None if self.economy is None else self.economy.futures(sample, rows)

    def members(self, windows: Floats, futures: Futures | None = None) -> Floats:
        """seeds x rows of probabilities."""
        return self.corrected(np.hstack([*map(self._members, in_parts(windows))]))

    def members_at(self, sample: Sample, rows: Rows) -> Floats:
        """`members` for rows of a sample. A fit that knows entities apart replaces it."""
        return self.members(sample.windows(rows), self.futures(sample, rows))

    def corrected(self, p: Floats) -> Floats:
        """Probabilities as they are once the tranquil rows that were left out count again."""
        if self.tranquil_share == 1:
            return p
        return p * self.tranquil_share / (p * self.tranquil_share + 1 - p)

    def term_structure(self, windows: Floats, futures: Futures | None = None) -> Floats | None:
        """rows x steps: the chance of an event within 1, 2, ... periods; None without hazards."""
        return None

    def predict(self, windows: Floats, futures: Futures | None = None) -> Floats:
        """The probability for each of rows x periods x features windows."""
        return self.members(windows, futures).mean(axis=0)

    def predict_rows(self, sample: Sample, rows: Rows) -> Floats:
        """The probability for each of a sample's rows, without holding all their windows."""
        means = (self.members_at(sample, part).mean(axis=0) for part in in_parts(rows))
        return np.concatenate([[], *means])

    def forecast(self, sample: Sample, rows: Rows) -> Floats:
        """All that it says of each row, to be scored: a probability here, and a FanFit's fan."""
        return self.predict_rows(sample, rows)


AnyFit = TypeVar("AnyFit", bound=Fit)


def fold_by_fold(
    fit_fold: Callable[[Fold], AnyFit], folds: Sequence[Fold], runtime: Runtime
) -> Iterator[AnyFit]:
    """Each fold's fit in turn, with the progress told."""
    for fold in folds:
        fit = fit_fold(fold)
        runtime.advance(1 / len(folds))
        yield fit


@dataclass(frozen=True, kw_only=True)
class Model(Settings, ABC):
    """Settings that turn the folds of a sample into fits.

    Parameters
    ----------
    lags : int, optional
        How many of the window's newest periods it sees. None is all.
    clip : float, optional
        0.01 clips each feature at the training rows' 1st and 99th percentiles.
    max_tranquil : int, optional
        Learn from at most this many tranquil rows. The probabilities are corrected for it.
        For quantiles every row counts as tranquil.
    """

    lags: Lags = 1
    clip: Annotated[float | None, Number(0, 0.5)] = None
    max_tranquil: Annotated[int | None, Whole(10)] = None

    # A flexible model all but memorises its training rows, so they cannot set its threshold.
    flexible: ClassVar[bool] = False
    slow_import: ClassVar[str] = ""
    learns: ClassVar[tuple[str, ...]] = ("event",)  # the targets that it can be given
    section = "model"
    scale = True  # whether inputs are standardised; some models make it a setting

    @property
    @abstractmethod
    def name(self) -> str:
        """What output calls it."""

    @property
    def settings(self) -> dict[str, Any]:
        """The `model.*` keys, as metrics.json records them."""
        return asdict(self)

    def with_settings(self, **settings: Any) -> Self:
        """A copy with some `model.*` keys changed."""
        return replace(self, **settings)

    @property
    def takes_missing(self) -> bool:
        """Whether `sample.missing=auto` gives it rows with missing inputs."""
        return False

    @property
    def learns_economy(self) -> bool:
        """Whether it learns beside `data.economy`. Other models go on without."""
        return False

    @property
    def optimistic(self) -> str | None:
        """Why these settings flatter the model, if they do."""
        return None

    def check(self, sample: Sample) -> None:
        """Refuse a sample whose target it cannot learn."""
        if not isinstance(sample, FanSample):
            if "event" not in self.learns:
                raise EwnnError(f"{self.name} forecasts quantiles. Add target=quantiles.")
        elif "quantiles" not in self.learns:
            raise EwnnError(
                f"{self.name} gives probabilities of events, so for target=quantiles choose "
                "quantile_regression, boosting, a network or a torch module of your own."
            )

    def load(self, runtime: Runtime) -> None:
        """Do any slow imports, so that `fit_seconds` does not count them."""
        if self.slow_import:
            import_module(self.slow_import)

    @abstractmethod
    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        """A fit for each fold, in order, made from that fold's training rows alone."""

    def events_learned(self, sample: Sample, fold: Fold) -> Floats:
        """For each row that a fold's fit learns from, 1 if it leads to an event and else 0."""
        return sample.label[fold.train]

    def fingerprint(self, sample: Sample, runtime: Runtime) -> str:
        """A hash of all that decides its fits, apart from the fold. Work is reused under it."""
        settings = (code_version(), self, runtime.seed, runtime.trainer.get("precision"))
        shape = (sample.feature_set, sample.horizon, sample.window)
        rows = (sample.values, sample.position, sample.entity, sample.period, sample.label)
        outcomes: tuple[Any, ...]
        if isinstance(sample, FanSample):
            outcomes = (sample.levels, sample.origin, sample.published, sample.held)
        else:  # hazard models also learn from rows without a label, and from near misses
            outcomes = sample.outcomes(np.arange(len(sample)), near_misses=True)
        if (economy := sample.raw.economy) is not None:
            outcomes += (economy.values, economy.first, economy.of_entity, economy.lags)
            outcomes += (economy.told,)  # kept predictions depend on it
        return fingerprint(*settings, *shape, *rows, *outcomes)

    def lags_in(self, sample: Sample) -> int:
        """The number of periods that it sees of this sample's windows."""
        lags = self.lags or sample.window
        if lags > sample.window:
            raise EwnnError(f"model.lags={lags} exceeds window={sample.window}. Set window={lags}.")
        return lags

    def prepare(self, sample: Sample, fold: Fold, runtime: Runtime) -> Training:
        """The rows that a fold's fit learns from, and the scaling learned from them."""
        rng = runtime.rng(fold, 0)
        rows, share = fold.train, 1.0
        tranquil = np.flatnonzero(sample.label[rows] == 0)
        if self.max_tranquil is not None and len(tranquil) > self.max_tranquil:
            rows = np.delete(rows, rng.permutation(tranquil)[self.max_tranquil :])
            share = self.max_tranquil / len(tranquil)
        inputs = self.plain_inputs(sample, fold)
        at_risk, weight = np.ones(len(rows), np.int16), np.ones(len(rows))
        return Training(fold, rows, inputs, share, rng, at_risk, sample.label[rows], weight)

    def plain_inputs(self, sample: Sample, fold: Fold) -> Inputs:
        """Clipping and scaling from the fold's training rows."""
        return Inputs.learn(
            sample.values,
            sample.position[fold.train],
            lags=self.lags_in(sample),
            features=fold.features,
            clip=self.clip,
            standardise=self.scale,
        )


@dataclass(frozen=True, kw_only=True)
class FoldByFold(Model):
    """A model whose folds gain nothing from being fitted together."""

    @abstractmethod
    def fit_fold(self, sample: Sample, training: Training) -> Fit:
        """The fit of one fold."""

    def fit(self, sample: Sample, folds: Sequence[Fold], runtime: Runtime) -> Iterator[Fit]:
        return fold_by_fold(
            lambda fold: self.fit_fold(sample, self.prepare(sample, fold, runtime)), folds, runtime
        )
