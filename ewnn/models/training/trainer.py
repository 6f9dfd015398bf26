"""From folds to fits: cut the folds into stacks that fit in memory, and train each one.

No result depends on where the cuts fall, and each fold has a checkpoint of its own.
"""

import logging
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import LambdaCallback
from safetensors import SafetensorError
from safetensors.numpy import load, save

from ewnn.data.sample import Sample
from ewnn.errors import EwnnError, listing
from ewnn.models.base import Fit, Runtime, fingerprint
from ewnn.models.own import blamed, seeded
from ewnn.models.training.folds import Ensemble, FoldTraining, Setup, objective_of
from ewnn.models.training.fused.layout import FUSED_UP_TO_UNITS
from ewnn.models.training.lightning import StoppingByFold, Trainers, stopping_rules
from ewnn.models.training.stack import Stack, batch_width
from ewnn.validation import Fold

log = logging.getLogger(__name__)

_CPU_BUDGET = 192 * 2**20  # a larger stack would be no faster
_WORTH_BATCHING = 3_000_000  # rows x weights of a step; larger ones are quicker one by one
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_ONE_BY_ONE = "torch.func cannot batch this module, so its copies trained one by one."


def fit_folds(setup: Setup, folds: Sequence[Fold], *, batched: bool = True) -> Iterator[Fit]:
    """A fit for each fold, in order."""
    fits = _trained(setup, folds, batched)
    if setup.model.stopping != "test":
        yield from fits
        return
    for _, same_features in groupby(folds, key=lambda fold: fold.features):
        group = list(same_features)
        own = [next(fits) for _ in group]
        epoch = best_on_test(own, setup.sample, group)
        yield from (at_epoch(fit, epoch) for fit in own)


def at_epoch(fit: Any, epoch: int) -> Fit:
    """The fit with only one of its kept epochs."""
    return replace(fit, weights=np.stack([kept[[epoch]] for kept in fit.weights]))


def best_on_test(fits: Sequence[Any], sample: Sample, folds: Sequence[Fold]) -> int:
    """The epoch of the best AUC, or else loss, on the pooled test rows. A leak, on request."""
    tested = [
        (fit, rows)
        for fit, fold in zip(fits, folds, strict=True)
        if fold.role == "test" and len(rows := fold.test[sample.labelled[fold.test]])
    ]
    if not tested:
        return -1
    pooled = np.concatenate([rows for _, rows in tested])

    def merit(epoch: int) -> float:
        parts = [at_epoch(fit, epoch).forecast(sample, rows) for fit, rows in tested]
        loss, auc = objective_of(sample).figures(sample, pooled, np.concatenate(parts))
        return -loss if np.isnan(auc) else auc

    return max(range(len(fits[0].weights[0])), key=merit)


def _trained(setup: Setup, folds: Sequence[Fold], batched: bool) -> Iterator[Fit]:
    model, trainers = setup.model, Trainers(setup.runtime)
    fused = _runs_fused(setup, trainers)
    if not fused:
        dtype = torch.float64 if trainers.precision == "64-true" else None
        setup = replace(setup, device=str(trainers.device), dtype=dtype)
    stops_early = bool(stopping_rules(trainers.callbacks(), fused=fused))
    if stops_early and model.stopping == "test":
        raise EwnnError("EarlyStopping does not apply with model.stopping=test. Drop either.")
    together = setup.net is not None or (batched and setup.factory.can_be_batched())
    resumable = together or setup.factory.keeps_only_tensors()

    def start(fold: Fold) -> FoldTraining:
        validated = stops_early or (trainers.watched and fold.role != "inner")
        started = FoldTraining.start(setup, fold, validated=validated)
        started.notes = (_ONE_BY_ONE,) * (batched and not together) + started.notes
        return started

    def stack_of(chunk: list[FoldTraining]) -> Stack:
        if fused and setup.kernel is not None:
            from ewnn.models.training.fused.training import FusedStack  # numba is slow to import

            return FusedStack(chunk, setup.kernel)
        work = batch_width(chunk[0]) * chunk[0].ensembles[0].penalty.shape[1]
        alone = setup.net is None and trainers.device.type == "cpu" and work > _WORTH_BATCHING
        return Stack(chunk, together=together and not alone)

    copies = sum(len(model.seeds_of(fold)) for fold in folds)
    budget = memory_budget(trainers.device, watched=trainers.watched)
    for chunk in _chunks(map(start, folds), budget, fused=fused):
        runtime = setup.runtime.part(sum(len(each.ensembles[0]) for each in chunk) / copies)
        with seeded(0):  # a step reseeds the global generators, which are then put back
            _train(stack_of(chunk), trainers, runtime, resumable=resumable)
        while chunk:  # let go of each fold's rows as soon as its fit is out
            yield chunk.pop(0).fit()


def _runs_fused(setup: Setup, trainers: Trainers) -> bool:
    plain_cpu = trainers.device.type == "cpu" and trainers.precision == "32-true"
    if setup.model.engine != "fused":
        suits = setup.kernel is not None and plain_cpu and setup.kernel.units <= FUSED_UP_TO_UNITS
        return suits and setup.model.engine == "auto"
    if setup.kernel is None:
        raise EwnnError(
            "model.engine=fused runs only the built-in MLP, RNN, LSTM and GRU, and not a subclass "
            "or a changed class. Use model.engine=auto."
        )
    if not plain_cpu:
        raise EwnnError("model.engine=fused runs on a CPU in 32 bits. Use model.engine=auto.")
    return True


def _train(stack: Stack, trainers: Trainers, runtime: Runtime, *, resumable: bool) -> None:
    """Train until every fold has finished or stopped."""
    folds, model, given = stack.folds, stack.shared.model, trainers.callbacks()
    rules = stopping_rules(given)
    others = [callback for callback in given if callback not in rules]
    own: list[Callback] = [StoppingByFold(rules, folds)] if rules else []
    checkpoints = None
    # A callback's state is not saved, so a run that has one starts afresh.
    if resumable and runtime.checkpoint_dir is not None and not given:
        own.append(checkpoints := Checkpoints(stack, runtime.checkpoint_dir))
        checkpoints.restore()
    own.append(LambdaCallback(on_train_epoch_end=lambda *_: runtime.advance(1 / model.epochs)))

    done = min(fold.done for fold in folds)
    runtime.advance(done / model.epochs)
    trainer = trainers.new(epochs=model.epochs, callbacks=[*others, *own])
    counted: Any = trainer.fit_loop.epoch_progress.current
    counted.processed = counted.completed = done
    for logger in trainer.loggers:
        logger.log_hyperparams(dict(model.settings))
    try:
        with blamed(model.name, "in training", unless=stack.shared.kernel is not None):
            trainers.fit(trainer, stack, stack.batches(), [0] if trainers.watched else None)
    finally:
        if checkpoints is not None and trainer.received_sigterm:  # it takes effect between steps
            checkpoints.save()
    runtime.advance(1 - trainer.current_epoch / model.epochs)
    stack.release()

    if len(folds) > 1 and any(not fold.stopped and fold.done < model.epochs for fold in folds):
        raise EwnnError(
            f"A callback ({listing(type(each).__name__ for each in others)}) stopped all folds at "
            "once, which would let one fold's rows steer another's. Derive it from EarlyStopping, "
            "of which each fold gets its own copy, or lower model.epochs."
        )


class Checkpoints(Callback):
    """Saves the newest finished epoch every so many seconds, and when the job is told to end."""

    def __init__(self, stack: Stack, folder: Path) -> None:
        self.stack, self.folder, self.runtime = stack, folder, stack.shared.runtime
        self.saved_at, self.writable = time.monotonic(), True
        work = stack.shared.fingerprint, stack.shared.device
        # The starting weights tell whether a fold has companions, and what its module is made of.
        self.names = [
            fingerprint(work, fold.fold, *map(Ensemble.snapshot, fold.ensembles)) + ".safetensors"
            for fold in stack.folds
        ]
        self.state: dict[str, np.ndarray] = {}
        self.progress: list[tuple[int, dict[int, np.ndarray]]] = []

    def restore(self) -> None:
        """Bring each fold to where its checkpoint left it."""
        stack = self.stack
        for fold, members, file in zip(stack.folds, stack.members_of, self.names, strict=True):
            try:
                saved = load((self.folder / file).read_bytes())
            except (OSError, SafetensorError):  # none, or damaged: start afresh
                continue
            fold.curve = saved["curve"].tolist()
            fold.kept = dict(zip(saved["epochs"].tolist(), saved["kept"], strict=True))
            for name, tensor in stack.state().items():
                tensor[members] = torch.tensor(saved[name])
            for member in [*range(members.start, members.stop)] * fold.done:
                stack.shuffled(member)  # replays the draws of the epochs that are done
        if done := max(fold.done for fold in stack.folds):
            log.info("Resuming after epoch %d.", done)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        state = self.stack.state()
        self.state = {name: tensor.cpu().numpy().copy() for name, tensor in state.items()}
        self.progress = [(fold.done, dict(fold.kept)) for fold in self.stack.folds]
        if time.monotonic() - self.saved_at >= self.runtime.checkpoint_seconds:
            self.save()

    def save(self) -> None:
        """Write each fold's file."""
        each = zip(self.stack.folds, self.stack.members_of, self.names, self.progress, strict=False)
        for fold, members, file, (done, kept) in each if self.writable else ():
            arrays = {name: array[members] for name, array in self.state.items()}
            arrays["curve"] = np.array(fold.curve[:done], dtype=float)
            arrays["epochs"], arrays["kept"] = np.array([*kept]), np.stack([*kept.values()])
            try:
                self.runtime.write_checkpoint(file, save(arrays))
            except OSError as error:
                log.warning("Going on without checkpoints; see checkpoint.dir. (%s)", error)
                self.writable = False
                break
        self.saved_at = time.monotonic()


def _chunks(
    folds: Iterable[FoldTraining], budget: int, *, fused: bool
) -> Iterator[list[FoldTraining]]:
    """Runs of consecutive folds within the budget; a larger one goes alone."""
    chunk: list[FoldTraining] = []
    used = 0
    for fold in folds:
        size = _bytes(fold, fused=fused)
        # Padding a batch changes nothing for a built-in network, but may for any other module.
        apart = chunk and fold.setup.net is None and batch_width(fold) != batch_width(chunk[0])
        if apart or (chunk and used + size > budget):
            yield chunk
            chunk, used = [], 0
        chunk.append(fold)
        used += size
    if chunk:
        yield chunk


def _bytes(fold: FoldTraining, *, fused: bool) -> int:
    """About what a fold takes: kept epochs, optimiser, inputs, order of rows, activations."""
    first, features = fold.ensembles[0], fold.setup.sample.values.shape[1]
    size, lags = first.penalty.shape[1], first.training.inputs.lags
    steps = fold.setup.sample.horizon.last
    floats = len(first) * size * (fold.setup.model.epochs if fold.setup.net else 12)
    for each in fold.ensembles:
        rows = len(each.ends)
        floats += 12 * len(each) * size + len(each.lines) * (features + 2) + 8 * rows
        floats += 4 * each.objective.outcomes.size + 4 * rows * steps * each.objective.series
        if not fused:  # a layer is about as wide as the root of the number of weights
            activations = batch_width(fold) * lags * (4 * features + 8 * int(size**0.5))
            floats += len(each) * (activations + 4 * rows)
    return 4 * floats


def memory_budget(device: torch.device, *, watched: bool = False) -> int:
    """The bytes for one stack. One on a GPU is built on the host, and leaves its weights there.

    A run that callbacks or loggers have `watched` stays in one stack if memory allows, so that
    they see each epoch once.
    """
    most = _host_memory() // 4
    if device.type == "cuda":
        return min(most, torch.cuda.mem_get_info(device)[0] // 2)
    return most if watched else min(most, _CPU_BUDGET)


def _host_memory() -> int:
    """The least of the machine's memory, SLURM's allowance and a container's limit, in bytes."""
    limits = []
    with suppress(AttributeError, ValueError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    with suppress(KeyError, ValueError):
        cpus = int(os.environ.get("SLURM_CPUS_ON_NODE", "1"))
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20)
    for file in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text("utf-8")))
    return min((limit for limit in limits if limit > 0), default=8 * 2**30)


def _limit_files() -> Iterator[Path]:
    """Those of this process's control groups and of their parents, in Linux's two layouts."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.rpartition(":")[2] for line in _OWN_CGROUPS.read_text("utf-8").splitlines()]
    for group in (Path(name.lstrip("/")) for name in set(groups)):
        for folder in (group, *group.parents):
            yield _CGROUPS / folder / "memory.max"
            yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"
