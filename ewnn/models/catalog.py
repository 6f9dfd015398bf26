"""Models by the names of their files in conf/model."""

import re
from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

import yaml

from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, check_choice, suggest
from ewnn.models.base import Model

_PRESET = re.compile(r"\$\{preset\.(\w+)\}")


def model_names() -> list[str]:
    return sorted(path.stem for path in (CONF_DIR / "model").glob("*.yaml"))


def model_config(name: Any, preset: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The model's YAML file over those it lists under `defaults`.

    Without a data set's `preset`, the keys that it would fill keep the class's own default.
    """
    check_choice("model", name, model_names())
    own = yaml.safe_load((CONF_DIR / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
    config: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        if parent != "_self_":
            config |= model_config(parent, preset)
    for key, value in own.items():
        if not (slot := _PRESET.fullmatch(str(value))):
            config[key] = value
        elif preset is not None:
            config[key] = preset[slot[1]]
    return config


def from_config(config: Mapping[str, Any], preset: Mapping[str, Any] | None = None) -> Model:
    settings = dict(config)
    module, _, name = settings.pop("_target_").rpartition(".")
    constructor = getattr(import_module(module), name)
    known = [field.name for field in fields(constructor)]
    for key in settings.keys() - set(known):
        raise EwnnError(f"There is no key model.{key}. {suggest(key, known)}")
    if isinstance(settings.get("members"), list | tuple):
        settings["members"] = [_member(item, preset) for item in settings["members"]]
    return constructor(**settings)


def _member(item: Any, preset: Mapping[str, Any] | None) -> Model:
    """A model, its name, or a mapping of its name and settings."""
    if isinstance(item, Model):
        return item
    settings = dict(item) if isinstance(item, Mapping) else {"name": item}
    return from_config(model_config(settings.pop("name", None), preset) | settings, preset)


def named(name: str, **settings: Any) -> Model:
    """A model such as `named("lstm", units=20)`; the settings are the `model.*` keys."""
    return from_config(model_config(name) | settings)
