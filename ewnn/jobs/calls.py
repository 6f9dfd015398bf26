"""The Job of a Python call: what the same keys would give on the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ewnn import composition
from ewnn.composition import DEFAULT_DATA, GROUPS, compose, options, resolved
from ewnn.data.loading import overlaid
from ewnn.errors import EwnnError, check_choice
from ewnn.jobs.job import Job

_OF_COMMANDS_ONLY = ("report", "checkpoint", "hydra", "launcher")


def job_of(
    command: str,
    data: Any = None,
    *,
    dataset: Any = None,
    config_dir: str | Path | None = None,
    **arguments: Any,
) -> Job:
    """Arguments are the command's own keys, its sections and groups, or else `data.*` keys."""
    config_dirs = _folders(config_dir)
    given = _by_section(command, resolved(arguments))
    choices, replaced = {}, {}  # by group: the name of an option, or an object in its place
    for group in [group for group in GROUPS if group in given and group != "data"]:
        if named := _name_and_keys(group, given[group]):
            choices[group], given[group] = named
        else:
            replaced[group] = given.pop(group)
    if source := _source(data, resolved(dataset)):
        choices["data"], given["data"] = source[0], source[1] | given.get("data", {})
    elif command in DEFAULT_DATA and "experiment" not in choices:
        choices["data"] = DEFAULT_DATA[command]
    for group, name in choices.items():
        check_choice("dataset" if group == "data" else group, name, options(group, config_dirs))
    given = {key: value for key, value in given.items() if not (key in GROUPS and not value)}
    overrides = [*choices, *replaced, *_dotted(given)]

    config = compose(command, [f"{group}='{name}'" for group, name in choices.items()], config_dirs)
    in_use = resolved(config.pop("hydra").choices) | dict.fromkeys(replaced)
    composition.assign(config, given)
    settings = overlaid(resolved(config), given) | replaced
    settings = composition.checked(command, settings, overrides)
    return Job(settings, overrides, in_use, config_dirs=config_dirs)


def _by_section(command: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments in the shape of the command's YAML file."""
    known = composition.declared(command)
    given: dict[str, Any] = {}
    for key, argument in arguments.items():
        value = argument.item() if isinstance(argument, np.number) else argument
        if key in _OF_COMMANDS_ONLY:
            raise EwnnError(f"{key} applies to commands only. From Python, see ewnn.save.")
        if key in known.get(command, ()):
            given.setdefault(command, {})[key] = value
        elif key not in (*known, *GROUPS, "callbacks", "logger"):
            given.setdefault("data", {})[key] = value
        elif value is not None:
            given[key] = value
    return given


def _source(data: Any, dataset: Any) -> tuple[str, dict[str, Any]] | None:
    """The option of the group `data` that the two arguments ask for, and its keys."""
    if data is None:
        return None if dataset is None else _name_and_keys("dataset", dataset)
    if dataset is not None:
        raise EwnnError("Give either data of your own or a built-in dataset, not both.")
    return "file", {"path": data}


def _name_and_keys(group: str, choice: Any) -> tuple[str, dict[str, Any]] | None:
    """Of a name, or of a mapping of `name` and keys. None for what is built another way."""
    if isinstance(choice, str):
        return choice, {}
    mapping = choice if isinstance(choice, Mapping) else {}
    if "_target_" in mapping and group != "dataset":
        return None
    if isinstance(mapping.get("name"), str):
        return mapping["name"], {key: mapping[key] for key in mapping if key != "name"}
    if group in ("dataset", "experiment", "validation"):
        raise EwnnError(f"{group} needs a name, alone or as in {{'name': NAME, KEY: VALUE}}.")
    return None


def _dotted(given: Mapping[str, Any]) -> list[str]:
    """The keys as a command line would name them."""
    keys = []
    for root, value in given.items():
        keys += [f"{root}.{key}" for key in value] if isinstance(value, Mapping) else [root]
    return keys


def _folders(config_dir: Any) -> tuple[Path, ...]:
    if config_dir is None:
        return ()
    if not Path(config_dir).is_dir():
        raise EwnnError(f"config_dir={config_dir} is not a folder.")
    return (Path(config_dir).resolve(),)
