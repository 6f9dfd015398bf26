"""The command line before Hydra sees it, and the remedies that its complaints lack."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import ConfigCompositionException
from omegaconf import OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, MissingMandatoryValue

from ewnn.composition import (
    DEFAULT_DATA,
    GROUPS,
    compose,
    first_lines,
    flag_parser,
    key_of,
    options,
)
from ewnn.environment import CONF_DIR
from ewnn.errors import EwnnError, check_choice, suggest

NO_SEARCH = (
    "A sweeper that searches would choose settings on the test scores; use `ewnn tune`, which "
    "searches inside the training rows, or list the values, as in -m model.units=4,10."
)

_QUESTIONS = {"help", "hydra_help", "cfg", "info", "shell_completion"}  # with these, nothing runs

# Under these, users name keys of their own, so Hydra's leading + is not asked of them.
_OPEN = re.compile(
    r"(trainer|what_if|data\.(define|groups|join|durations|where|events|amend)|tune\.space"
    r"|hydra\.launcher\.\w+)\."
)
_NAMED = ("data", "model", "validation", "experiment", "launcher")  # groups that take one name
# Keys whose value is a path, a formula or text from a file, which Hydra's grammar may refuse.
_TEXT = re.compile(
    r"(.*[._])?(path|runs?|dir)|reference|data\.(.*\.)?where\..*|data\.(events|durations)\..*"
    r"|data\.(join\.\w+\.|amend\.)?(sheet|entity|time|event|series|value|weight|name|country|decimal)"
    r"|data\.define\.\w+(\.(formula|label|unit))?|data\.(event_when|near_misses)|what_if\..+"
    r"|target\.series|scenario|cycle\.ratio"
)


@dataclass(frozen=True)
class CommandLine:
    """What was typed after `ewnn`, with Hydra's flags taken from wherever they stood."""

    command: str
    flags: dict[str, Any]  # those that were given, as in {"config_dir": "conf", "multirun": True}
    overrides: list[str]

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> Self:
        """The first word that belongs to no flag is the command."""
        # Hydra's own parse would take no command, and no setting after a flag.
        parsed = vars(flag_parser().parse_intermixed_args(_with_whole_lists(arguments)))
        flags = {key: value for key, value in parsed.items() if value}
        command, *overrides = flags.pop("overrides", [""])
        return cls(command, flags, overrides)

    @property
    def keys(self) -> set[str]:
        """The settings that are given."""
        return {*map(key_of, self.overrides)}

    def path(self, key: str) -> Path | None:
        """The path that a setting was given, if it was."""
        values = [given.partition("=")[2] for given in self.overrides if key_of(given) == key]
        return Path(values[-1].strip("'\"")) if values else None

    @property
    def is_sweep(self) -> bool:
        """Without -m, Hydra would ignore a launcher, and run on the login node."""
        implied = self.keys & {"launcher", "hydra/launcher", "hydra/sweeper"}
        return "multirun" in self.flags or bool(implied)

    @property
    def config_name(self) -> str:
        """The YAML file that the settings start from."""
        return self.flags.get("config_name", self.command)

    @property
    def config_dirs(self) -> list[Path]:
        """The user's folders of YAML files."""
        given = (self.flags.get(flag) for flag in ("config_path", "config_dir"))
        return [Path(name).expanduser().absolute() for name in given if name and "://" not in name]

    @property
    def sweep_name(self) -> str:
        """The same for the same jobs, however they are launched."""
        how = ("hydra", "launcher", "checkpoint", "report.console")
        jobs = [override for override in self.overrides if not key_of(override).startswith(how)]
        work = [self.command, self.config_name, *map(str, self.config_dirs), jobs]
        return hashlib.sha256(repr(work).encode()).hexdigest()[:10]

    def with_data(self) -> Self:
        """With the data set that is meant where none is named."""
        if "data" in self.keys:
            return self
        if "data.path" in self.keys:
            return replace(self, overrides=[*self.overrides, "data=file"])
        name = self._saved_source() if self.command == "predict" else DEFAULT_DATA.get(self.command)
        if name not in options("data") or "experiment" in self.keys or self._file_names_data():
            return self
        return replace(self, overrides=[f"data={name}", *self.overrides])

    def _saved_source(self) -> str | None:
        from ewnn.runs.storage import source_name

        return source_name(run) if (run := self.path("run")) else None

    def _file_names_data(self) -> bool:
        if "config_name" not in self.flags:
            return False
        return compose(self.config_name, (), self.config_dirs).hydra.choices.get("data") != "auto"

    def for_hydra(self) -> list[str]:
        """The arguments in Hydra's syntax, which users are spared where their meaning is plain."""
        self._check()
        flags, overrides = dict(self.flags), [*map(self._override, self.overrides)]
        if "help" in flags:
            flags["resolve"] = True
        if "config_path" in flags:
            if "://" not in flags["config_path"]:  # Hydra would start from the package's folder
                flags["config_path"] = self.config_dirs[0]
            # It takes the place of conf/, on which the user's files build.
            overrides.insert(0, f"hydra.searchpath=[{_quoted(f'file://{CONF_DIR}')}]")
        flags.pop("multirun", None)
        words = ["-m"] if self.is_sweep and not flags.keys() & _QUESTIONS else []
        for name, value in flags.items():
            words.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
        return [*words, *overrides]

    def _check(self) -> None:
        """Hydra answers these mistakes with a traceback, or takes them."""
        for key, _, value in (override.partition("=") for override in self.overrides):
            if key in _NAMED and re.fullmatch(r"null|true|false|[^a-zA-Z].*|", value):  # no name
                check_choice(key, value, options(key))
            if key_of(key) == "hydra/sweeper" and value != "basic":
                raise EwnnError(NO_SEARCH)
        if "resolve" in self.flags and not self.flags.keys() & {"cfg", "help"}:
            raise EwnnError("--resolve needs --cfg job or --help.")
        modes = self.flags.keys() & {"run", "cfg", "info", "shell_completion"}
        if len(modes) > 1 or ("run" in modes and self.is_sweep):
            raise EwnnError("Give only one of --run, -m, --cfg, --info and --shell-completion.")

    def _override(self, typed: str) -> str:
        key, equals, value = typed.partition("=")
        if value and value[0] not in "'\"[{" and _TEXT.fullmatch(key_of(key)):
            value = ",".join(map(_quoted, _items(value) if self.is_sweep else [value]))
        elif value.startswith("[") and not re.search("['\"{]", value):
            value = re.sub(
                r"(?<=\[)[^][]+(?=])", lambda found: ",".join(map(_quoted, _items(found[0]))), value
            )
        # A user's model takes keys, such as model.epochs, that its file need not list.
        is_open = _OPEN.match(key) or (self.config_dirs and key.startswith("model."))
        return f"{'++' if is_open else ''}{key}{equals}{value}"

    def explained(self, error: Exception) -> str:
        """Hydra's message, unless it would advise a + before a typo or list its search path."""
        cause = error.__cause__
        if missing := getattr(error, "missing_cfg_file", None):
            group, _, name = missing.rpartition("/")
            if group == "hydra/sweeper":
                return NO_SEARCH
            if known := getattr(error, "options", None):
                return f"{group}={name} is not known. {suggest(name, sorted(known))}"
            return f"{missing.removesuffix('.yaml')}.yaml was not found. Check --config-dir."
        if isinstance(cause, ConfigAttributeError | ConfigKeyError):
            return self._unknown_key(str(cause.full_key))
        if isinstance(error, MissingMandatoryValue):
            key = error.full_key
            return f"ewnn {self.command} needs {key}=... See `ewnn {self.command} --help`."
        if (override := getattr(error, "override", None)) is not None:
            return (
                f"{override} cannot be read. Write key=value, and put a value with spaces, "
                "brackets or signs in two pairs of quotes: \"key='a (b)'\"."
            )
        for typed in () if self.is_sweep else self.overrides:
            if OverridesParser.create().parse_override(self._override(typed)).is_sweep_override():
                return (
                    f"{typed} gives several values. Add -m for a sweep, or write a list as [a,b]."
                )
        if type(error) is ConfigCompositionException and "config_name" in self.flags:
            return f"{first_lines(error)} {builds_on(self.command, self.config_name)}"
        return first_lines(error)

    def _unknown_key(self, key: str) -> str:
        if key == "data.path":
            return "data.path names a file of your own, so it needs data=file."
        if key in GROUPS and "config_name" in self.flags:
            return builds_on(self.command, self.config_name)
        choices = (override.partition(",")[0].partition("=") for override in self.overrides)
        chosen = [f"{g}={name}" for g, _, name in choices if g in GROUPS and name in options(g)]
        known = [*_paths(OmegaConf.to_container(compose(self.command, chosen))), "experiment"]
        return f"There is no key {key} with this data set, model and validation. " + suggest(
            key, known
        )


def builds_on(command: str, config_name: str) -> str:
    """The remedy for a user's YAML file that lacks the command's own settings."""
    return (
        f"{config_name.removesuffix('.yaml')}.yaml must build on the settings of `ewnn {command}`. "
        f"Begin it with the line: defaults: [{command}, _self_]"
    )


def _with_whole_lists(arguments: Sequence[str]) -> list[str]:
    """A shell cuts key=['a < 1', 'b < 2'] at the space after the comma. Join it again."""
    words: list[str] = []
    for argument in arguments:
        argument = re.sub(r"^'(.*)'$", r"\1", argument)  # Windows' cmd leaves such quotes in
        value = words[-1].partition("=")[2] if words else ""
        is_open = value.startswith("[") and value.count("[") > value.count("]")
        if is_open and any(re.match(r"[^[]*]", later) for later in arguments[len(words) :]):
            words[-1] += " " + argument
        else:
            words.append(argument)
    return words


def _items(text: str) -> list[str]:
    """The parts between those commas that lie outside parentheses and backticks."""
    items: list[str] = []
    for part in text.split(","):
        if items and (items[-1].count("(") > items[-1].count(")") or items[-1].count("`") % 2):
            items[-1] += "," + part
        else:
            items.append(part)
    return [item.strip() for item in items] if items[0] else [text]


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w/.:@+-]+", text, re.ASCII) and not re.fullmatch(r"0\d+", text):
        return text
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * len(m[2]), text) + "'"


def _paths(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        if not str(key).startswith("_"):
            yield f"{prefix}{key}"
            if isinstance(value, Mapping) and key not in ("define", "groups", "hydra"):
                yield from _paths(value, f"{prefix}{key}.")
