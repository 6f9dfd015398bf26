"""The command line before Hydra sees it, and Hydra's complaints in plain words."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, check_choice, suggest

# Under these, users name keys of their own, so Hydra's leading + is not asked of them.
_OPEN = re.compile(
    r"(trainer|data\.(define|groups|join|durations|where|events)|tune\.space|hydra\.launcher\.\w+)\."
)
_GROUPS = ("data", "model", "validation", "experiment", "launcher")
_SWEEP_FLAGS = ("-m", "--multirun")
# Keys whose value is a path or something written in a file, which Hydra's grammar may refuse.
_TEXT = re.compile(
    r"(.*[._])?(path|runs?|dir)|reference|data\.(.*\.)?where\..*|data\.(events|durations)\..*"
    r"|data\.(join\.\w+\.)?(sheet|entity|time|event|series|value|weight|name|country|decimal)"
    r"|data\.define\.\w+(\.(formula|label|unit))?"
)
_COMMA = re.compile(r"(?<=.),(?![^(]*\))")  # those outside parentheses part values
_DEFAULT_DATA = {"screen": "bis", "cycle": "bis"}


def key_of(argument: str) -> str:
    return argument.lstrip("+~").partition("=")[0]


def is_sweep(arguments: Sequence[str]) -> bool:
    """Hydra would ignore a launcher without -m, and run on the login node."""
    return bool({*_SWEEP_FLAGS, "launcher", "hydra/launcher"} & {*map(key_of, arguments)})


def prepared(command: str, arguments: Sequence[str]) -> list[str]:
    """Spare users Hydra's syntax where their meaning is plain."""
    result = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key in _GROUPS and re.fullmatch(r"null|true|false|[^a-zA-Z].*|", value):  # not a name
            check_choice(key, value, sorted(path.stem for path in (CONF_DIR / key).glob("*.yaml")))
        if value and value[0] not in "'\"[{" and _TEXT.fullmatch(key_of(key)):
            parts = _COMMA.split(value) if is_sweep(arguments) else [value]
            argument = f"{key}={','.join(map(_quoted, parts))}"
        elif value.startswith("[") and not re.search("['\"{]", value):
            argument = key + "=" + re.sub(r"(?<=\[)[^][]+(?=])", _quoted_items, value)
        result.append("++" + argument if _OPEN.match(argument) else argument)
    keys = {*map(key_of, result)}
    if "data.path" in keys and "data" not in keys:
        result.append("data=file")
    elif command in _DEFAULT_DATA and not keys & {"data", "experiment"}:
        result.insert(0, f"data={_DEFAULT_DATA[command]}")
    # argparse takes all overrides in one stretch, so flags such as -m go first.
    showing = {"-h", "--help", "-c", "--cfg", "-i", "--info"} & keys
    return ["-m"] * (is_sweep(result) and not showing) + [
        a for a in result if a not in _SWEEP_FLAGS
    ]


def _quoted_items(items: re.Match[str]) -> str:
    return ",".join(_quoted(item.strip()) for item in _COMMA.split(items[0]))


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w/.:@+\\-]+", text, re.ASCII) and not re.fullmatch(r"0\d+", text):
        return text
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * len(m[2]), text) + "'"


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


def checked(command: str, config: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """The command's own sections. Added keys that nothing would read, and deleted ones, fail."""
    declared = _declared(command)
    for key in map(key_of, overrides):
        if (root := key.partition(".")[0]) not in (*declared, *_GROUPS):
            raise EwnnError(f"There is no key {root}. {suggest(root, declared)}")
    for name, keys in declared.items():
        if name not in config and name != "hydra":
            raise EwnnError(f"The key {name} cannot be deleted. Set it instead.")
        if name in ("preset", "checkpoint", "sample"):
            if not isinstance(config[name], Mapping):
                raise EwnnError(f"{name} is a section. Set its keys, as in {name}.KEY=VALUE.")
            for key in config[name].keys() ^ keys.keys():
                raise EwnnError(f"{name}.{key} is unknown or missing. {suggest(key, keys)}")
    return {name: value for name, value in config.items() if name in (*declared, *_GROUPS)}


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
        if found[1] == "data.path":
            return "data.path names a file of your own, so it needs data=file."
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
            "or signs in two pairs of quotes: \"key='a (b)'\"."
        )
    return " ".join(text.strip().splitlines()[:2])


def _known_keys(command: str, arguments: Sequence[str]) -> list[str]:
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    chosen = [a.partition(",")[0] for a in arguments if key_of(a) in _GROUPS]
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return [*_paths(OmegaConf.to_container(compose(command, chosen))), "experiment"]
