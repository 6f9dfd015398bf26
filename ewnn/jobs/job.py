"""One piece of work's settings, and how they become the library's objects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

from ewnn.data.features import FeatureSet
from ewnn.data.labels import Horizon, LabelRules
from ewnn.data.loading import features_of, load_panel, overlaid, reading_keys
from ewnn.data.panel import Panel
from ewnn.data.sample import MAX_WINDOW, Sample, build_sample
from ewnn.errors import EwnnError, check_choice, check_whole
from ewnn.models import Model, Runtime
from ewnn.models.catalog import Catalog, under_trainer
from ewnn.report.html import Reporting
from ewnn.settings import build, imported, look_for_code_in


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
        for key in self.overrides:
            if not any(
                f"{key}.".startswith(f"{own}.")
                for own in (*keys, "report", "checkpoint", "launcher")
            ):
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
        return under_trainer(
            catalog.model(self.config["model"], self.choices.get("model")), trainer
        )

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
        return {key: value for key, value in self.config["data"].items() if key != "_target_"}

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
        raw = replace(self, on_files=lambda files: self.on_files({**files, **code})).panel()
        return build_sample(raw, self.feature_set(raw), **keys)

    @property
    def reporting(self) -> Reporting:
        """The `report.*` settings."""
        return self.section("report", Reporting)
