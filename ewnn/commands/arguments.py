"""The command line before Hydra sees it, and Hydra's complaints in plain words."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, suggest

# Under these, users name keys of their own, so Hydra's leading + is not asked of them.
_OPEN = re.compile(
    r"(trainer|data\.define|data\.groups|data\.join|tune\.space|hydra\.launcher\.\w+)\."
)
_SWEEP_FLAGS = ("-m", "--multirun")
_PATH = re.compile(r"([+]{0,2}(?:[\w.]*[._])?(?:path|run|dir))=(.*)", re.DOTALL)


def key_of(argument: str) -> str:
    return argument.lstrip("+~").partition("=")[0]


def is_sweep(arguments: Sequence[str]) -> bool:
    """Hydra would ignore a launcher without -m, and run on the login node."""
    return bool({*_SWEEP_FLAGS, "launcher", "hydra/launcher"} & {*map(key_of, arguments)})


def prepared(arguments: Sequence[str]) -> list[str]:
    """Spare users Hydra's syntax where their meaning is plain."""
    result = []
    for argument in arguments:
        path = _PATH.fullmatch(argument)
        if (
            path
            and re.search(r"[^\w/.:$@{},+\\-]|[^\x00-\x7f]", path[2])
            and path[2][0] not in "'\""
        ):
            values = path[2].split(",") if is_sweep(arguments) else [path[2]]
            argument = f"{path[1]}={','.join(map(_quoted, values))}"
        result.append("++" + argument if _OPEN.match(argument) else argument)
    keys = [*map(key_of, result)]
    if "data.path" in keys and "data" not in keys:
        result.append("data=file")
    # argparse takes all overrides in one stretch, so flags such as -m go first.
    return ["-m"] * is_sweep(result) + [a for a in result if a not in _SWEEP_FLAGS]


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "\\'") + "'"


def sweep_name(command: str, arguments: Sequence[str]) -> str:
    """The same for the same jobs, however they are launched."""
    how = ("hydra", "launcher", "-", "checkpoint")
    jobs = [argument for argument in arguments if not key_of(argument).startswith(how)]
    return hashlib.sha256(repr([command, jobs]).encode()).hexdigest()[:10]


def _declared(command: str) -> dict[str, Any]:
    """The command's YAML file over those of the commands that it builds on."""
    own = yaml.safe_load((CONF_DIR / f"{command}.yaml").read_text(encoding="utf-8"))
    parents = [item for item in own.pop("defaults") if isinstance(item, str) and item != "_self_"]
    return {key: value for parent in parents for key, value in _declared(parent).items()} | own


def check_keys(command: str, config: Mapping[str, Any], overrides: Sequence[str]) -> None:
    """Refuse keys that were added with + and that nothing would read, and deleted ones."""
    declared = _declared(command)
    groups = [path.name for path in CONF_DIR.iterdir() if path.is_dir()]
    for key in map(key_of, overrides):
        if (root := key.partition(".")[0]) not in (*declared, *groups):
            raise EwnnError(f"There is no key {root}. {suggest(root, declared)}")
    for name, keys in declared.items():
        if name not in config and name != "hydra":
            raise EwnnError(f"The key {name} cannot be deleted. Set it instead.")
        if name in ("preset", "checkpoint", "sample"):
            if not isinstance(config[name], Mapping):
                raise EwnnError(f"{name} is a section. Set its keys, as in {name}.KEY=VALUE.")
            for key in config[name].keys() ^ keys.keys():
                raise EwnnError(f"{name}.{key} is unknown or missing. {suggest(key, keys)}")


def _paths(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        if not str(key).startswith("_"):
            yield f"{prefix}{key}"
            if isinstance(value, Mapping) and key not in ("define", "groups", "hydra"):
                yield from _paths(value, f"{prefix}{key}.")


def explained(error: Exception, command: str, arguments: Sequence[str]) -> str:
    """A short message for a command line that Hydra refuses."""
    text = str(error)
    if found := re.search(r"Could not find '([\w/]+)/([^']*)'", text):
        options = sorted(getattr(error, "options", None) or ())
        return f"{found[1]}={found[2]} is not known. {suggest(found[2], options)}"
    if found := re.search(r"Could not override '([^']*)'", text):
        known = _known_keys(command, arguments)
        return f"There is no key {found[1]} with this data set, model and validation. " + suggest(
            found[1], known
        )
    if found := re.search(r"Ambiguous value for argument '([^']*)'", text):
        return f"{found[1]} gives several values. Add -m for a sweep, or write a list as [a,b]."
    if found := re.search(r"Missing mandatory value: ([\w.]+)", text):
        return f"ewnn {command} needs {found[1]}=... See `ewnn {command} --help`."
    if (override := getattr(error, "override", None)) is not None:
        return (
            f"{override} cannot be read. Write key=value, and put a value with spaces, brackets "
            "or signs in two pairs of quotes: \"data.features=['growth(x, 2)']\"."
        )
    return " ".join(text.strip().splitlines()[:2])


def _known_keys(command: str, arguments: Sequence[str]) -> list[str]:
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    groups = ("data", "model", "validation", "experiment")
    chosen = [a.partition(",")[0] for a in arguments if key_of(a) in groups]
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return [*_paths(OmegaConf.to_container(compose(command, chosen))), "experiment"]
