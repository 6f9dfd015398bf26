"""Run a Stack under Lightning: devices, precision, loggers, progress and checkpoints."""

import hashlib
import inspect
import logging
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file

from ewnn._version import __version__
from ewnn.environment import cores
from ewnn.errors import EwnnError, check_choice, suggest
from ewnn.models.base import Runtime
from ewnn.models.neural.architecture import Singles
from ewnn.models.neural.stack import Stack

log = logging.getLogger(__name__)

_CPU_BUDGET = 256 * 2**20  # bytes for one chunk of the stack
# Loss scaling for 16-bit floats would let one member's overflow skip every member's step.
_PRECISIONS = ("32", "32-true", "64", "64-true", "bf16-mixed")
_SET_ELSEWHERE = {
    **dict.fromkeys(("max_epochs", "min_epochs", "max_steps", "max_time"), "model.epochs"),
    **dict.fromkeys(("limit_train_batches", "fast_dev_run", "overfit_batches"), "model.epochs"),
    "gradient_clip_val": "model.gradient_clip",
    "accumulate_grad_batches": "model.batch_size",
    "enable_checkpointing": "checkpoint.dir",
}


class Machine:
    """The device and precision that the `trainer.*` settings come to."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.settings = _checked(runtime.trainer)
        trainer = self._trainer(logger=False, callbacks=[])
        if trainer.world_size > 1:
            raise EwnnError(
                "A stack trains on one device: set trainer.devices=1, and give the jobs of a "
                "sweep a device each."
            )
        self.device = trainer.strategy.root_device
        self.plain_cpu = self.device.type == "cpu" and trainer.precision == "32-true"

    def memory_budget(self) -> int:
        if self.device.type == "cuda":
            return torch.cuda.mem_get_info(self.device)[0] // 2
        return _CPU_BUDGET

    def train(self, stack: Stack, advance: Callable[[float], None]) -> Singles:
        """The stack's snapshots, continuing from a checkpoint of the same work if there is one."""
        epochs = stack.snapshots.shape[1]
        checkpoint = _Checkpoint(stack, self.runtime, str(self.settings.get("precision")))
        done = checkpoint.restore()
        advance(done / epochs)
        if done < epochs:
            each_epoch = _EachEpoch(stack, checkpoint, lambda: advance(1 / epochs))
            trainer = self._trainer(logger=self._logger(), callbacks=[each_epoch])
            torch.set_num_threads(cores())
            torch.set_flush_denormal(True)  # decayed weights would slow a CPU severalfold
            try:
                with _quiet():
                    trainer.fit(stack, train_dataloaders=range(done, epochs))
            except SIGTERMException:
                checkpoint.save()
                raise SystemExit(128 + signal.SIGTERM) from None  # Lightning would exit with 0
            finally:
                torch.set_flush_denormal(False)
        return stack.snapshots.float().cpu().numpy()

    def _trainer(self, *, logger: Logger | bool, callbacks: list[Callback]) -> Trainer:
        ours: dict[str, Any] = {
            "accelerator": "cpu",
            "devices": 1,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            # Otherwise a SLURM array task or allocation is taken for distributed training.
            "plugins": [LightningEnvironment()],
        }
        fixed: dict[str, Any] = {"max_epochs": 1, "enable_checkpointing": False, "logger": logger}
        fixed["callbacks"] = [*callbacks, *self.settings.get("callbacks", ())]
        try:
            with _quiet():
                return Trainer(**ours | self.settings | fixed)
        except (MisconfigurationException, ValueError, TypeError) as error:
            raise EwnnError(f"Lightning refuses the trainer.* settings: {error}") from error

    def _logger(self) -> Logger | bool:
        choice = self.settings.get("logger") or False
        if not isinstance(choice, str):
            return choice
        folder = self.runtime.log_dir or Path()
        try:
            return {"csv": CSVLogger, "tensorboard": TensorBoardLogger}[choice](folder, name="logs")
        except ModuleNotFoundError:
            raise EwnnError("trainer.logger=tensorboard needs `pip install tensorboard`.") from None


def check_keys(settings: Mapping[str, Any]) -> None:
    known = inspect.signature(Trainer).parameters
    for key in settings:
        if key in _SET_ELSEWHERE:
            raise EwnnError(f"trainer.{key} does not apply to a stack. Use {_SET_ELSEWHERE[key]}.")
        if key not in known:
            raise EwnnError(f"Lightning has no setting trainer.{key}. {suggest(key, known)}")


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    check_keys(settings)
    check_choice("trainer.precision", str(settings.get("precision", 32)), _PRECISIONS)
    logger = settings.get("logger")
    if logger and not isinstance(logger, Logger):
        check_choice("trainer.logger", logger, ("csv", "tensorboard"))
    wanted = str(settings.get("accelerator"))
    kinds = {"gpu": ("cuda", "mps"), "cuda": ("cuda",), "mps": ("mps",)}.get(wanted)
    if kinds and not any(getattr(torch, kind).is_available() for kind in kinds):
        raise EwnnError(
            f"trainer.accelerator={wanted}, but torch {torch.__version__} finds no such device. "
            "Use trainer.accelerator=cpu, or a machine with a GPU and a GPU build of torch."
        )
    return dict(settings)


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Lightning's banners and its advice on loaders and optimisers, which do not apply."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="(pytorch_lightning|lightning_fabric).*")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


class _Checkpoint:
    """A stack's state, filed under a hash of everything that determines its training."""

    def __init__(self, stack: Stack, runtime: Runtime, precision: str) -> None:
        self.stack, self.seconds = stack, runtime.checkpoint_seconds
        self.saved_at = time.monotonic()
        self.path = None
        if runtime.checkpoint_dir is not None:
            shape = stack.snapshots.shape
            settings = (__version__, stack.net, stack.optimiser, stack.fused, shape, precision)
            digest = hashlib.sha256(repr(settings).encode())
            for tensor in (*stack.data, stack.weights):
                digest.update(tensor.numpy().data)
            for member in stack.members:
                digest.update(member.ends.data)
            self.path = runtime.checkpoint_dir / f"{digest.hexdigest()[:24]}.safetensors"

    def restore(self) -> int:
        """The number of epochs that need not be trained again."""
        if self.path is not None:
            with suppress(OSError, SafetensorError):  # none, or damaged: start afresh
                self.stack.load_state_dict(load_file(self.path), assign=True)
                log.info("Resuming after epoch %d.", int(self.stack.epochs_done))
        return int(self.stack.epochs_done)

    def due(self, last_epoch: bool) -> bool:
        if self.path is None:
            return False
        # A finished chunk is kept once the job as a whole has run long enough to be worth it.
        since = _STARTED if last_epoch else self.saved_at
        return time.monotonic() - since >= self.seconds

    def save(self) -> None:
        if self.path is None:
            return
        partial = self.path.with_suffix(f".{os.getpid()}.partial")
        state = {name: value.cpu() for name, value in self.stack.state_dict().items()}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            save_file(state, partial)
            partial.replace(self.path)
        except (OSError, SafetensorError) as error:
            log.warning("Going on without checkpoints; see checkpoint.dir. (%s)", error)
            self.path = None
        self.saved_at = time.monotonic()


_STARTED = time.monotonic()


class _EachEpoch(Callback):
    def __init__(self, stack: Stack, checkpoint: _Checkpoint, advance: Callable[[], None]) -> None:
        self.stack, self.checkpoint, self.advance = stack, checkpoint, advance

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, epoch: int, index: int
    ) -> None:
        if trainer.logger is not None:
            trainer.logger.log_metrics({"train_loss": self.stack.training_loss()}, step=epoch + 1)
        if self.checkpoint.due(last_epoch=epoch + 1 == self.stack.snapshots.shape[1]):
            self.checkpoint.save()
        self.advance()
