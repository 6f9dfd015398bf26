"""Names for runs that stand side by side: the model, and the settings that tell them apart."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple, Protocol, TypeVar

import pandas as pd


class HasMetrics(Protocol):
    """A run, as far as its metrics.json describes it."""

    @property
    def metrics(self) -> Any: ...


R = TypeVar("R", bound=HasMetrics)


class RunName(NamedTuple):
    """A model, and the settings that tell its run from the others."""

    model: str
    settings: Mapping[str, Any]
    number: int = 1  # among a column's runs that no setting tells apart

    def __str__(self) -> str:
        """Such as `lstm units=20`."""
        settings = (f"{key}={spelled(value)}" for key, value in self.settings.items())
        return " ".join([self.model, *settings, *[f"#{self.number}"] * (self.number > 1)])

    def without(self, setting: str) -> "RunName":
        """The name that runs share which differ only in this setting."""
        return self._replace(settings={k: v for k, v in self.settings.items() if k != setting})


def spelled(value: Any) -> str:
    """A setting's value in a name."""
    return "+".join(map(str, value)) if isinstance(value, list) else str(value)


def name_parts(columns: Mapping[str, Sequence[R]]) -> dict[R, RunName]:
    """Each run's name, which is unique within its column."""
    varied, names = _distinguishing_settings(columns), {}
    for members in columns.values():
        seen: Counter[str] = Counter()
        for run in members:
            name = RunName(_kind(run), varied[run])
            seen[str(name)] += 1
            names[run] = name._replace(number=seen[str(name)])
    return names


def run_names(columns: Mapping[str, Sequence[R]]) -> dict[R, str]:
    """The same as text."""
    return {run: str(name) for run, name in name_parts(columns).items()}


def swept_setting(columns: Mapping[str, Sequence[R]]) -> pd.DataFrame:
    """The first numeric setting with three values or more: model, setting, value and series.

    `series` is the row's name without that setting. The table is empty if there is no such setting.
    """
    lines = pd.DataFrame(
        [
            (str(name), key, value, str(name.without(key).without("seed")))
            for name in name_parts(columns).values()
            for key, value in name.settings.items()
            if type(value) in (int, float) and key != "seed"
        ],
        columns=["model", "setting", "value", "series"],
    ).drop_duplicates()
    swept = lines[lines.groupby("setting")["value"].transform("nunique") >= 3]
    return swept[swept["setting"].isin(swept["setting"].head(1))]


def _distinguishing_settings(columns: Mapping[str, Sequence[R]]) -> dict[R, dict[str, Any]]:
    """Each run's values of the settings in which runs of its model differ within a column."""
    keys: defaultdict[str, set[str]] = defaultdict(set)
    for members in columns.values():
        for run, other in permutations(members, 2):
            compared = _settings if _kind(run) == _kind(other) else _shared_settings
            own, theirs = compared(run), compared(other)
            # A key that an earlier release lacked tells nothing.
            keys[_kind(run)] |= {key for key in own if own[key] != theirs.get(key, own[key])}
    return {
        run: {key: value for key, value in _settings(run).items() if key in keys[_kind(run)]}
        for members in columns.values()
        for run in members
    }


def _kind(run: HasMetrics) -> str:
    model = run.metrics["model"]
    return f"tuned {model}" if run.metrics["settings"]["tuned"] else model


def _shared_settings(run: HasMetrics) -> dict[str, Any]:
    """Those that every model has."""
    saved = run.metrics["settings"]
    shared = {key: saved[key] for key in ("features", "window", "seed")}
    return shared | saved.get("sample", {}) | saved["validation_keys"] | saved.get("evaluation", {})


def _settings(run: HasMetrics) -> dict[str, Any]:
    saved = run.metrics["settings"]
    return _shared_settings(run) | ({} if saved["tuned"] else saved["model"])
