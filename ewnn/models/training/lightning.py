"""Lightning's Trainer from the `trainer.*`, `callbacks` and `logger` settings.

In a stack every fold must stop on its own figures, so some callbacks are copied or refused.
"""

import copy
import inspect
import logging
import re
import signal
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from pytorch_lightning.utilities.model_helpers import is_overridden

from ewnn.environment import cores
from ewnn.errors import EwnnError, check_choice, suggest
from ewnn.models.base import Runtime
from ewnn.models.own import instantiated
from ewnn.models.training.folds import FIGURES, FoldTraining
from ewnn.models.training.modules import unbatched_operations_allowed

# Loss scaling for 16-bit floats would let one member's overflow skip every member's step.
_PRECISIONS = ("32", "32-true", "64", "64-true", "bf16-mixed")
SET_ELSEWHERE = {
    **dict.fromkeys(("max_epochs", "min_epochs", "max_steps", "min_steps"), "model.epochs"),
    **dict.fromkeys(("max_time", "fast_dev_run", "overfit_batches"), "model.epochs"),
    "limit_train_batches": "model.max_tranquil",
    "val_check_interval": "trainer.check_val_every_n_epoch",
    "gradient_clip_val": "model.gradient_clip",
    "gradient_clip_algorithm": "model.gradient_clip",
    "accumulate_grad_batches": "model.batch_size",
    "enable_checkpointing": "checkpoint.dir",
}
_FILE_LOGGERS = ("CSVLogger", "TensorBoardLogger")
_ONE_DEVICE = "Networks train on one device; give the jobs of a sweep a device each."
_OTHER_BUILD = "install the CUDA 12 build with `make install TORCH=cuda12`"
# The loggers of Lightning's banners and tips. Those of profilers and callbacks stay as they are.
_BANNERS = [
    f"{package}.{module}"
    for package in ("pytorch_lightning", "lightning_fabric")
    for module in ("utilities.rank_zero", "accelerators")
]
# By name, since older versions of Lightning lack some of them.
_REFUSED = {
    "Checkpoint": "ewnn saves the model itself. For the best epoch set model.stopping=holdout",
    "Timer": "all folds would stop at once. Lower model.epochs",
    "LearningRateFinder": "`ewnn tune` searches for model.learning_rate",
    "BatchSizeFinder": "set model.batch_size",
    "GradientAccumulationScheduler": "set model.batch_size",
    "StochasticWeightAveraging": "model.stopping=average already averages over epochs",
    "WeightAveraging": "model.stopping=average already averages over epochs",
    "BasePredictionWriter": "the run folder holds predictions.csv",
    "BaseFinetuning": "all copies' weights are one tensor. Freeze layers in the module itself",
    "ModelPruning": "all copies' weights are one tensor",
    "SpikeDetection": "all folds would stop at once. Set model.gradient_clip",
}
_NEED_TORCH_ENGINE = ("LearningRateMonitor", "ThroughputMonitor")
_GRADIENT_HOOKS = (
    *("on_before_backward", "on_after_backward"),
    *("on_before_optimizer_step", "on_before_zero_grad"),
)


class Trainers:
    """Makes and runs Trainers, once it has checked that their settings can work here."""

    def __init__(self, runtime: Runtime) -> None:
        self.settings = _checked(runtime.trainer)
        self.log_dir = runtime.log_dir or Path()
        self._callbacks = _entries(self.settings.pop("callbacks", None))
        self._loggers = _entries(self.settings.pop("logger", None))
        self.watched = bool(self._callbacks or self._loggers)
        trainer = self.new(epochs=1, logged=False)
        if trainer.world_size > 1:
            raise EwnnError(f"Set trainer.devices=1. {_ONE_DEVICE}")
        self.device, self.precision = trainer.strategy.root_device, trainer.precision
        if self.device.type == "cuda":
            check_card(self.device)
        if self.device.type == "mps" and self.precision == "64-true":
            raise EwnnError(
                "Apple's GPUs have no 64-bit floats. Set trainer.precision=32-true, or "
                "trainer.accelerator=cpu."
            )

    def callbacks(self) -> list[Callback]:
        """The user's callbacks, for one Trainer. No EarlyStopping remembers an earlier one."""
        built = [_built(entry, Callback, "callbacks") for entry in self._callbacks]
        return [copy.deepcopy(each) if isinstance(each, EarlyStopping) else each for each in built]

    def new(
        self,
        *,
        epochs: int,
        callbacks: Sequence[Callback] = (),
        name: str = "",
        logged: bool = True,
        **arguments: Any,
    ) -> Trainer:
        """A Trainer whose loggers, if it is `logged`, write below `logs/NAME` in the run folder."""
        environment = LightningEnvironment()  # or a SLURM task is taken for distributed training
        environment.set_global_rank(0)  # or loggers stay silent wherever SLURM_PROCID is not 0
        defaults: dict[str, Any] = {
            "accelerator": "cpu",
            "devices": 1,
            "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
            "enable_model_summary": any(isinstance(each, ModelSummary) for each in callbacks),
            "num_sanity_val_steps": 0,
            "inference_mode": False,  # a module may keep a tensor from validation for training
            "default_root_dir": self.log_dir,
            "plugins": [environment],
        }
        loggers = [self._logger(entry, name) for entry in self._loggers if logged]
        fixed: dict[str, Any] = {"max_epochs": epochs, "enable_checkpointing": False}
        fixed |= {"logger": loggers or False, "callbacks": [*callbacks], **arguments}
        try:
            with _quiet():
                return Trainer(**defaults | self.settings | fixed)
        except (MisconfigurationException, ValueError, TypeError) as error:
            raise EwnnError(f"Lightning refuses the trainer.* settings: {error}") from error

    def fit(self, trainer: Trainer, module: LightningModule, train: Any, validation: Any) -> None:
        """`trainer.fit`, without Lightning's chatter. `validation` may be None."""
        torch.set_num_threads(cores())
        torch.set_flush_denormal(True)  # decayed weights would slow a CPU severalfold
        try:
            with _quiet(), unbatched_operations_allowed():
                trainer.fit(module, train, validation)
        except SIGTERMException:
            raise SystemExit(128 + signal.SIGTERM) from None  # Lightning would exit with 0
        except MisconfigurationException as error:
            raise EwnnError(f"Lightning refuses to train: {error}") from error
        finally:
            torch.set_flush_denormal(False)

    def _logger(self, entry: Any, name: str) -> Logger:
        if isinstance(entry, str):
            raise EwnnError(f"trainer.logger takes no name. Write logger={entry}.")
        if isinstance(entry, Mapping):
            entry = dict(entry)
            writes_files = str(entry["_target_"]).endswith(_FILE_LOGGERS)
            if entry.get("save_dir") is None and (writes_files or "save_dir" in entry):
                entry["save_dir"] = str(self.log_dir)
            if name and writes_files:
                folder = re.sub(r"[^\w-]+", "_", name)  # a fold may be named after an entity
                entry["name"] = f"{entry.get('name', 'logs')}/{folder}"
        return _built(entry, Logger, "logger")


def stopping_rules(callbacks: Sequence[Callback], *, fused: bool = False) -> list[EarlyStopping]:
    """The callbacks that stop training, after refusing any that cannot apply to a stack."""
    for callback in callbacks:
        kinds = [kind.__name__ for kind in type(callback).__mro__]
        reasons = [_REFUSED[kind] for kind in kinds if kind in _REFUSED]
        needs_torch = any(is_overridden(hook, callback, Callback) for hook in _GRADIENT_HOOKS)
        if fused and (needs_torch or {*kinds} & {*_NEED_TORCH_ENGINE}):
            reasons.append(
                "the fused engine shows it no batches, gradients or optimiser. Set "
                "model.engine=torch"
            )
        if isinstance(callback, EarlyStopping) and callback.monitor not in FIGURES:
            reasons.append(f"it monitors {callback.monitor}, and a stack logs {', '.join(FIGURES)}")
        if reasons:
            raise EwnnError(f"The callback {kinds[0]} does not apply here: {reasons[0]}.")
    return [callback for callback in callbacks if isinstance(callback, EarlyStopping)]


class StoppingByFold(Callback):
    """Gives each fold its own copy of every EarlyStopping, which sees that fold's figures alone.

    A figure pooled over folds would hold rows that are test rows to some of them.
    """

    def __init__(self, rules: Sequence[EarlyStopping], folds: Sequence[FoldTraining]) -> None:
        self.copies = [(fold, copy.deepcopy(rule)) for fold in folds for rule in rules]

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        for _, rule in self.copies:
            rule.setup(trainer, pl_module, stage)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        for fold, rule in self.copies:
            figures = dict(zip(FIGURES, fold.curve[-1], strict=True))
            if fold.done <= trainer.current_epoch or np.isnan(figures[rule.monitor]):
                continue
            view: Any = _TrainerOfFold(trainer, figures)
            rule.on_validation_end(view, pl_module)  # a rule acts on one of these two hooks
            rule.on_train_epoch_end(view, pl_module)
            fold.stopped |= view.should_stop
        if all(fold.stopped for fold, _ in self.copies):
            trainer.should_stop = True


class _TrainerOfFold:
    """The Trainer, but with one fold's figures and a `should_stop` of its own."""

    def __init__(self, trainer: Trainer, figures: dict[str, float]) -> None:
        self._trainer, self.should_stop = trainer, False
        self.callback_metrics = {name: torch.tensor(value) for name, value in figures.items()}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trainer, name)


def check_keys(settings: Mapping[str, Any]) -> None:
    """Refuse the `trainer.*` keys that Lightning lacks, or that another key stands for."""
    known = inspect.signature(Trainer).parameters
    for key in settings:
        if key in SET_ELSEWHERE:
            raise EwnnError(f"trainer.{key} does not apply here. Use {SET_ELSEWHERE[key]}.")
        if key not in known:
            raise EwnnError(f"Lightning has no setting trainer.{key}. {suggest(key, known)}")


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    check_keys(settings)
    check_choice("trainer.precision", str(settings.get("precision", 32)), _PRECISIONS)
    for key, only in (("strategy", "auto"), ("num_nodes", 1)):
        if settings.get(key, only) != only:
            raise EwnnError(f"trainer.{key}={settings[key]} does not apply. {_ONE_DEVICE}")
    wanted = str(settings.get("accelerator"))
    kinds = {"gpu": ("cuda", "mps"), "cuda": ("cuda",), "mps": ("mps",)}.get(wanted)
    if kinds and not any(getattr(torch, kind).is_available() for kind in kinds):
        if not torch.version.cuda:
            remedy = f"It is a build without CUDA. For an NVIDIA card, {_OTHER_BUILD}"
        elif torch.version.cuda.startswith("12."):
            remedy = f"It is built for CUDA {torch.version.cuda}; see that nvidia-smi lists a card"
        else:
            remedy = (
                f"It is built for CUDA {torch.version.cuda}. If nvidia-smi lists a card and an "
                f"older CUDA version, {_OTHER_BUILD}"
            )
        raise EwnnError(
            f"trainer.accelerator={wanted}, but torch {torch.__version__} finds no such device. "
            f"{remedy}. Or use trainer.accelerator=cpu."
        )
    # cuDNN and cuBLAS otherwise pick algorithms whose sums come in any order.
    repeatable = {} if settings.get("accelerator", "cpu") == "cpu" else {"deterministic": "warn"}
    return repeatable | dict(settings)


def check_card(device: torch.device) -> None:
    """Refuse a card that is older than all those that this build of torch has code for."""
    built_for = map(int, re.findall(r"sm_(\d+)", " ".join(torch.cuda.get_arch_list())))
    major, minor = torch.cuda.get_device_capability(device)
    if 10 * major + minor < min(built_for, default=0):
        raise EwnnError(
            f"torch {torch.__version__} is built for CUDA {torch.version.cuda}, without code for "
            f"the {torch.cuda.get_device_name(device)}. For a V100 or a P100, {_OTHER_BUILD}. Or "
            "use trainer.accelerator=cpu."
        )


def _entries(setting: Any) -> list[Any]:
    """The configs and ready objects in a setting, which may nest lists and named mappings."""
    if isinstance(setting, Mapping) and "_target_" not in setting:
        setting = list(setting.values())
    if isinstance(setting, Sequence) and not isinstance(setting, str):
        return [entry for part in setting for entry in _entries(part)]
    return [] if setting is None or setting is False else [setting]


def _built(entry: Any, kind: type, key: str) -> Any:
    if isinstance(entry, Mapping):
        entry = instantiated(entry, key)
    if not isinstance(entry, kind):
        raise EwnnError(
            f"{key}: {entry!r} is not a pytorch_lightning {kind.__name__}. Give each as "
            "{_target_: CLASS, ...}."
        )
    return entry


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Lightning's banners and its advice on loaders and optimisers, which do not apply."""
    loggers = [*map(logging.getLogger, _BANNERS)]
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
