"""Settings from conf/ through Hydra, and the refusal of keys that nothing would read.

Hydra's global state is left as it is, so all of this also works inside a user's own Hydra app.
Its public `compose` cannot do that, so this is the one file that uses Hydra's private modules.
"""

from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ewnn._version import __version__
from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, suggest

GROUPS = tuple(sorted(path.name for path in CONF_DIR.iterdir() if path.is_dir()))
DEFAULT_DATA = {"screen": "bis", "cycle": "bis"}  # the other commands take conf/train.yaml's


def flag_parser() -> ArgumentParser:
    """The parser of Hydra's flags, under ewnn's name and version."""
    names: Any = {"prog": "ewnn", "usage": "ewnn COMMAND [-m] key=value ..."}
    parents = [get_args_parser()]
    parser = ArgumentParser(**names, parents=parents, add_help=False, conflict_handler="resolve")
    parser.add_argument("--version", action="version", version=__version__)
    return parser


def options(group: str, config_dirs: Sequence[Path] = ()) -> list[str]:
    """The names that a group such as `model` offers, in conf/ and in the user's folders."""
    folders = (folder / group for folder in (CONF_DIR, *config_dirs))
    return sorted({path.stem for folder in folders for path in folder.glob("*.yaml")})


def user_dirs(hydra: Any) -> tuple[Path, ...]:
    """The folders that a command line adds to conf/, given Hydra's own settings."""
    folders = (Path(item.path) for item in hydra.runtime.config_sources if item.schema == "file")
    return tuple(folder for folder in folders if folder != CONF_DIR)


def compose(
    name: str, overrides: Sequence[str] = (), config_dirs: Sequence[Path] = ()
) -> DictConfig:
    """The file conf/NAME.yaml with all that it builds on, not yet resolved."""
    if config_dirs:  # a user's files may change between two calls
        return _load(name, overrides, config_dirs)
    return deepcopy(_load_once(name, tuple(overrides)))


def _load(name: str, overrides: Sequence[str], config_dirs: Sequence[Path] = ()) -> DictConfig:
    search_path = create_config_search_path(str(CONF_DIR))
    for folder in config_dirs:
        search_path.prepend("user", f"file://{folder}", SearchPathQuery(provider="schema"))
    bases = version.VersionBase.instance()
    callers_base = bases.version_base
    version.setbase("1.3")
    try:
        config = ConfigLoaderImpl(search_path).load_configuration(name, [*overrides], RunMode.RUN)
    except (HydraException, yaml.YAMLError) as error:
        raise EwnnError(first_lines(error)) from error
    finally:
        bases.version_base = callers_base
    OmegaConf.set_struct(config, False)
    config.hydra = {"choices": config.hydra.runtime.choices}  # the rest is about launching
    return config


_load_once = cache(_load)


def resolved(node: Any) -> Any:
    """`node` with dicts and lists in place of OmegaConf's containers; other objects stay."""
    if OmegaConf.is_config(node):
        try:
            return OmegaConf.to_container(node, resolve=True)
        except OmegaConfBaseException as error:
            raise EwnnError(first_lines(error)) from error
    if isinstance(node, Mapping):
        return {key: resolved(value) for key, value in node.items()}
    return [resolved(item) for item in node] if type(node) is list else node


def assign(config: DictConfig, settings: Mapping[str, Any]) -> None:
    """Put `settings` where `${...}` can see them, as far as OmegaConf can hold them unchanged."""
    for key, value in settings.items():
        if not isinstance(value, Mapping):
            if _is_plain(value):
                config[key] = value
        elif isinstance(section := config.setdefault(key, {}), DictConfig):
            assign(section, {name: item for name, item in value.items() if type(name) is str})


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    if type(value) is str:
        return "${" not in value and value != "???"
    return value is None or type(value) in (bool, int, float)


def first_lines(error: Exception) -> str:
    """The start of a message of Hydra's, without the search path that follows it."""
    return " ".join(line.strip() for line in str(error).strip().splitlines()[:2])


def key_of(argument: str) -> str:
    """The key of an override such as `+model.units=4`."""
    return argument.lstrip("+~").partition("=")[0]


def declared(command: str) -> dict[str, Any]:
    """The keys in a command's own file, and in those of the commands that it builds on."""
    own = yaml.safe_load((CONF_DIR / f"{command}.yaml").read_text(encoding="utf-8"))
    parents = [item for item in own.pop("defaults") if isinstance(item, str) and item != "_self_"]
    return {key: value for parent in parents for key, value in declared(parent).items()} | own


def checked(command: str, config: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """The command's own sections. Added keys that nothing would read, and deleted ones, fail."""
    known = declared(command)
    for key in map(key_of, overrides):
        if (root := key.partition(".")[0]) not in (*known, *GROUPS):
            raise EwnnError(f"There is no key {root}. {suggest(root, known)}")
    for name, keys in known.items():
        if name not in config and name != "hydra":
            raise EwnnError(f"The key {name} cannot be deleted. Set it instead.")
        if name in ("preset", "checkpoint", "sample"):
            if not isinstance(config[name], Mapping):
                raise EwnnError(f"{name} is a section. Set its keys, as in {name}.KEY=VALUE.")
            if added := sorted(config[name].keys() - keys.keys()):
                raise EwnnError(f"There is no key {name}.{added[0]}. {suggest(added[0], keys)}")
            if gone := sorted(keys.keys() - config[name].keys()):
                raise EwnnError(f"The key {name}.{gone[0]} cannot be deleted. Set it instead.")
    return {name: value for name, value in config.items() if name in (*known, *GROUPS)}
