"""Models from their names, their `model.*` keys, or objects of a user's own."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from ewnn.composition import assign, compose, options, resolved
from ewnn.errors import EwnnError, check_choice, check_whole
from ewnn.models.base import Model
from ewnn.models.neural import CELLS, SIZES, ModuleModel, Network, cell_of, is_module
from ewnn.models.own import (
    Adapter,
    EstimatorModel,
    blamed,
    definition_of,
    instantiated,
    is_estimator,
)
from ewnn.settings import build, imported, path_of

# What a data set suggests for any model of a user's own. A subclass of a built-in network takes
# all that its parent does.
_PRESETS = (
    *("clip", "max_tranquil", "epochs", "batch_size", "learning_rate"),
    *("anchor", "ridge", "anchor_ridge", "logit_share"),
)
_FOR_HYDRA = ("_partial_", "_convert_", "_recursive_")
_KINDS = (
    "A model is a name such as 'logit', a scikit-learn classifier, a torch module, or a class or "
    "function that makes one."
)


@dataclass(frozen=True)
class Catalog:
    """The models of conf/model and of the user's folders, as one job sees them."""

    config_dirs: tuple[Path, ...] = ()
    # The job's settings, for references such as ${preset.clip}. Without any, those of data=file.
    context: Mapping[str, Any] = field(default_factory=dict)

    def config(self, name: Any) -> dict[str, Any]:
        """The `model.*` keys that `model=NAME` gives."""
        check_choice("model", name, options("model", self.config_dirs))
        config = compose("train", ["data=file"])
        assign(config, {key: value for key, value in self.context.items() if key != "model"})
        config.model = compose(f"model/{name}", config_dirs=self.config_dirs).model
        return resolved(config.model)

    def model(self, choice: Any, title: str | None = None) -> Model:
        """From a name, an object, or a mapping of keys with either `name` or `_target_`.

        `title` is what output calls a user's model, if not after its class.
        """
        if isinstance(choice, Model):
            return choice
        key = "name" if isinstance(choice, str) else "_target_"
        settings = dict(choice) if isinstance(choice, Mapping) else {key: choice}
        if "_target_" not in settings:
            if "name" not in settings:
                raise EwnnError(
                    f"The model {choice} needs a name, as in {{'name': 'lstm', 'units': 20}}, or "
                    "a _target_ that says which class to build."
                )
            title = settings.pop("name")
            settings = self.config(title) | settings
            if "_target_" not in settings:
                raise EwnnError(f"model/{title}.yaml needs a _target_, the class to build.")
        target, preset = settings.pop("_target_"), self.context.get("preset", {})
        if cell := CELLS.get(path_of(target) if inspect.isclass(target) else str(target)):
            keys = [item.name for item in fields(Network)]
            suggested = {key: item for key, item in _preset_of(cell, preset).items() if key in keys}
            return build(Network, {"cell": cell} | suggested | settings, "model")
        if isinstance(target, str):
            target = imported(target)
        if not (inspect.isclass(target) and issubclass(target, Model)):
            return adapted(target, settings, preset, title)
        if isinstance(settings.get("members"), list | tuple):
            settings["members"] = [self.model(member) for member in settings["members"]]
        return build(target, settings, "model")


def under_trainer(model: Model, trainer: Mapping[str, Any]) -> Model:
    """The model as the `trainer.*` settings leave it, after refusing any that cannot apply."""
    if isinstance(model, ModuleModel):  # which settings apply depends on the kind of module
        if "max_epochs" not in trainer:
            return model
        check_whole("trainer.max_epochs", trainer["max_epochs"], 1, 10_000)
        return model.with_settings(epochs=trainer["max_epochs"])
    if trainer.keys() - {"accelerator", "devices", "precision", "logger"}:
        from ewnn.models.training.lightning import check_keys  # imports torch, so only if needed

        check_keys(trainer)
    return model


def adapted(
    source: Any, settings: Mapping[str, Any], preset: Mapping[str, Any], title: str | None = None
) -> Model:
    """A user's object, class or function as a Model, with its `model.*` keys applied."""
    settings = {key: _built(key, item) for key, item in settings.items() if key not in _FOR_HYDRA}
    title = str(settings.pop("name", title) or _title_of(source))
    if positional := settings.pop("_args_", ()):
        source = partial(source, *positional)
    if _must_be_called(source):
        named = inspect.signature(source).parameters
        own = {key: settings.pop(key) for key in [*settings] if key in named}
        with blamed(title, "to be built"):
            made = source(**own)
        if not is_module(made):
            source = made
        else:  # called again for each fit, it starts from weights of its own making
            settings |= own
    if isinstance(source, Model):
        return source.with_settings(**settings)
    if not (is_estimator(source) or callable(source)):
        raise EwnnError(f"A {type(source).__name__} cannot be the model. {_KINDS}")
    kind: type[Adapter] = EstimatorModel if is_estimator(source) else ModuleModel
    offered = _preset_of(cell_of(source), preset)
    suggested = {key: offered[key] for key in kind.own_keys() if key in offered}
    model = kind(source=source, title=title, **suggested)
    if "units" in offered and ("units" in model.source_keys() or model.takes_any_key()):
        settings = {"units": offered["units"]} | settings
    return model.with_settings(**settings)


def _preset_of(cell: str | None, preset: Mapping[str, Any]) -> dict[str, Any]:
    """What the data set suggests to a network of this kind, or else to any model."""
    if cell is None:
        return {key: preset[key] for key in _PRESETS if key in preset}
    own = preset.get("mlp") if cell == "mlp" else None
    return {**preset, **(preset.get("network") or {}), **(own or {})}


def _must_be_called(source: Any) -> bool:
    """Whether only a call tells what kind of model it makes. A module may need the data's sizes."""
    is_maker = inspect.isclass(source) or inspect.isroutine(source) or isinstance(source, partial)
    if not is_maker or is_module(definition_of(source)):
        return False
    if is_estimator(definition_of(source)):
        return True
    try:
        parameters = inspect.signature(source).parameters.values()
    except ValueError:
        raise EwnnError(f"{_title_of(source)} cannot be the model. {_KINDS}") from None
    return not any(item.name in SIZES or item.kind is item.VAR_KEYWORD for item in parameters)


def _built(key: str, setting: Any) -> Any:
    """A setting with an object in place of each mapping that has a `_target_`."""
    if type(setting) in (list, tuple):
        return type(setting)(_built(key, item) for item in setting)
    if not isinstance(setting, Mapping):
        return setting
    if "_target_" not in setting:
        return {name: _built(key, item) for name, item in setting.items()}
    return instantiated(setting, f"model.{key}")


def _title_of(source: Any) -> str:
    if is_estimator(source) and isinstance(steps := getattr(source, "steps", None), list) and steps:
        return _title_of(steps[-1][1])
    return definition_of(source).__name__.replace("<lambda>", "module")
