"""Models from their names, their `model.*` keys, or objects of a user's own."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ewnn.composition import assign, compose, options, resolved
from ewnn.errors import EwnnError, check_choice, check_whole
from ewnn.models.adapters.choosing import adapted
from ewnn.models.adapters.modules import ModuleModel
from ewnn.models.base import Model
from ewnn.settings import build, imported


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
        target = settings.pop("_target_")
        if isinstance(target, str):
            target = imported(target)
        if not (inspect.isclass(target) and issubclass(target, Model)):
            return adapted(target, settings, self.context.get("preset", {}), title)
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
        from ewnn.models.neural.trainer import check_keys  # imports torch, so only if needed

        check_keys(trainer)
    return model


def model_names() -> list[str]:
    """The names of the built-in models."""
    return options("model")


def model_config(name: str) -> dict[str, Any]:
    """The keys of a built-in model, with their defaults."""
    return Catalog().config(name)


def named(name: str, **settings: Any) -> Model:
    """A built-in model, with the defaults that it has for a table of your own.

    Parameters
    ----------
    name : str
        A file of conf/model, without its ending.
    **settings
        The `model.*` keys.

    Returns
    -------
    Model
        Its settings, ready to be fitted.

    Examples
    --------
    >>> named("lstm", units=20).units
    20
    """
    return Catalog().model({"name": name, **settings})
