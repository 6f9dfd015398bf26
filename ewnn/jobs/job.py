"""One piece of work's settings, from a command or a Python call, and the objects they make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from ewnn import composition
from ewnn.composition import DEFAULT_DATA, GROUPS, compose, options, resolved
from ewnn.data.economy.series import told
from ewnn.data.features import FeatureSet
from ewnn.data.giveaways import refuse_giveaways
from ewnn.data.labels import Horizon, LabelRules
from ewnn.data.loading import features_of, load_panel, overlaid, reading_keys
from ewnn.data.panel import Panel
from ewnn.data.sample import MAX_WINDOW, Sample
from ewnn.errors import EwnnError, check_choice, check_whole
from ewnn.models import Model, Runtime
from ewnn.models.catalog import Catalog, under_trainer
from ewnn.report.html import Reporting
from ewnn.settings import build, imported, look_for_code_in
from ewnn.targets import Target

_OF_COMMANDS_ONLY = ("report", "checkpoint", "hydra", "launcher")


class AlreadyDone(Exception):
    """A sweep's job finds its own finished output."""


@dataclass(frozen=True)
class Job:
    """The composed settings of a command or of a Python call. The latter writes no files."""

    config: dict[str, Any]  # resolved, and plain
    overrides: list[str]  # the keys that the user gave
    choices: Mapping[str, Any]  # the option in use of each group, such as data
    folder: Path = Path()  # to write into; its content is published once the command returns
    checkpoints: Callable[[], Path | None] = lambda: None
    on_files: Callable[[Mapping[str, str]], None] = lambda files: None  # may raise AlreadyDone
    advance: Callable[[float], None] = lambda share: None
    config_dirs: tuple[Path, ...] = ()  # the user's folders of YAML files

    def __post_init__(self) -> None:
        look_for_code_in(self.config_dirs)

    @property
    def watched(self) -> bool:
        """Whether it asks for a callback or a logger."""
        places = (self.config, self.config["trainer"])
        return any(place.get(key) for place in places for key in ("callbacks", "logger"))

    def given(self, section: str) -> dict[str, Any]:
        """Those keys of a section that the user gave."""
        given: dict[str, Any] = {}
        for root, *path in (key.split(".") for key in self.overrides):
            if root == section and path:
                value = reduce(lambda node, key: (node or {}).get(key), path, self.config[root])
                given = overlaid(given, reduce(lambda node, key: {key: node}, path[::-1], value))
        return given

    def only(self, *keys: str) -> None:
        """Refuse keys that this work would ignore."""
        taken = tuple(f"{own}." for own in (*keys, "report", "checkpoint", "launcher"))
        for key in self.overrides:
            if not f"{key}.".startswith(taken):
                raise EwnnError(f"{key} has no effect on this command. It takes {', '.join(keys)}.")

    def section(self, name: str, target: Callable[..., Any] | None = None) -> Any:
        """The object that a section of the configuration describes."""
        settings = self.config[name]
        if target is None:
            settings = dict(settings)
            target = imported(settings.pop("_target_"))
        return build(target, settings, name)

    def model(self) -> Model:
        """The model, with the `trainer.*` keys checked before any data are read."""
        trainer = self.config["trainer"]
        if not isinstance(trainer, Mapping):
            raise EwnnError("trainer is a section. Set its keys, as in trainer.accelerator=gpu.")
        catalog = Catalog(self.config_dirs, self.config)
        model = catalog.model(self.config["model"], self.choices.get("model"))
        return under_trainer(model, trainer)

    @cached_property
    def target(self) -> Target:
        """What the model is to foresee."""
        return self.section("target")

    def runtime(self) -> Runtime:
        """Call it after the data are read: checkpoints are filed under their checksums."""
        trainer = dict(self.config["trainer"])
        if self.watched:  # their classes may be the user's own
            look_for_code_in([Path.cwd()])
        for group in ("callbacks", "logger"):
            if chosen := self.config.get(group):
                trainer[group] = [chosen, trainer.get(group)]
        return Runtime(
            seed=self.config["seed"],
            trainer=trainer,
            log_dir=self.folder,
            checkpoint_dir=self.checkpoints(),
            checkpoint_seconds=self.config["checkpoint"]["seconds"],
            advance=self.advance,
        )

    @property
    def data_keys(self) -> dict[str, Any]:
        """The `data.*` keys."""
        data = self.config["data"]
        return self.target.data_keys({key: data[key] for key in data if key != "_target_"})

    @property
    def source_settings(self) -> dict[str, Any]:
        """Those of the `data.*` keys that say how the data are read."""
        return reading_keys(self.data_keys)

    def panel(
        self, *, need_events: bool = True, feature_set: FeatureSet | None = None, **settings: Any
    ) -> Panel:
        """The raw series of `data`, with `settings` in place of its own."""
        load, keys = imported(self.config["data"]["_target_"]), self.data_keys | settings
        panel = load_panel(load, keys, need_events=need_events, feature_set=feature_set)
        self.on_files(panel.source.files)
        return panel

    def feature_set(self, raw: Panel) -> FeatureSet:
        """The features that the `data.*` keys declare."""
        return features_of(self.data_keys, raw)

    def label_rules(self) -> LabelRules:
        """Those of the `sample.*` keys that say which rows get a label."""
        rules = self.config["sample"]
        own = {key: rules[key] for key in rules if key not in ("start", "end", "missing")}
        return build(LabelRules, own, "sample")

    def sample_keys(self, model: Model | None = None) -> dict[str, Any]:
        """The keyword arguments of `build_sample`, checked before any data are read."""
        config = self.config
        check_whole("window", config["window"], 1, MAX_WINDOW)
        missing = config["sample"].get("missing", "auto")
        check_choice("sample.missing", missing, ("auto", "allow", "drop"))
        if missing == "auto":
            missing = "allow" if (model or self.model()).takes_missing else "drop"
        return {
            "horizon": Horizon.of(config["horizon"]),
            "window": config["window"],
            "rules": self.label_rules(),
            "start": config["sample"]["start"],
            "end": config["sample"]["end"],
            "missing": missing == "allow",
        }

    def sample(self, model: Model | None = None) -> Sample:
        """The rows for `model`, which is the job's own unless it is given."""
        keys, code = self.sample_keys(model), getattr(model, "code", {})
        # A sweep repeats a finished job if the user's code has changed, as it does for new data.
        reader = replace(self, on_files=lambda files: self.on_files({**files, **code}))
        without: dict[str, Any] = {} if model is None or model.learns_economy else {"economy": []}
        raw = reader.panel(need_events=self.target.needs_events, **without)
        raw = told(raw, self.config.get("scenario"))
        sample = self.target.sample(raw, self.feature_set(raw), **keys)
        if self.data_keys.get("features") is None:
            refuse_giveaways(sample)
        return sample

    @property
    def reporting(self) -> Reporting:
        """The `report.*` settings."""
        return self.section("report", Reporting)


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
