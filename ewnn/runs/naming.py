"""Names for runs that stand side by side: the model, and the settings that tell them apart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any, Protocol, TypeVar

import pandas as pd


class HasMetrics(Protocol):
    """A run, as far as its metrics.json describes it."""

    @property
    def metrics(self) -> Any: ...


R = TypeVar("R", bound=HasMetrics)


def run_names(columns: Mapping[str, Sequence[R]]) -> dict[R, str]:
    """Such as `lstm units=20`. A column's runs that no setting tells apart are numbered."""
    varied, names = _distinguishing_settings(columns), {}
    for members in columns.values():
        seen: Counter[str] = Counter()
        for run in members:
            name = _name(run, varied[run].items())
            seen[name] += 1
            names[run] = name if seen[name] == 1 else f"{name} #{seen[name]}"
    return names


def swept_setting(columns: Mapping[str, Sequence[R]]) -> pd.DataFrame:
    """The first numeric setting with three values or more: model, setting, value and series.

    `series` is the row's name without that setting. The table is empty if there is no such setting.
    """
    names = run_names(columns)
    lines = pd.DataFrame(
        [
            (names[run], key, value, _name(run, (item for item in own.items() if item[0] != key)))
            for run, own in _distinguishing_settings(columns).items()
            for key, value in own.items()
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


def _name(run: HasMetrics, settings: Iterable[tuple[str, Any]]) -> str:
    def text(value: Any) -> str:
        return "+".join(map(str, value)) if isinstance(value, list) else str(value)

    return " ".join([_kind(run), *(f"{key}={text(value)}" for key, value in settings)])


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
