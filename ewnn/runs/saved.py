"""Reading the machine-readable files of a run folder back."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.data.sample import Rows
from ewnn.errors import EwnnError
from ewnn.runs.run import TrainedRun
from ewnn.runs.storage import check_version
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency
from ewnn.tables.writing import plain, unguarded

_NEEDED = ("model", "data", "horizon", "frequency", "validation", "settings", "n", "auc")


@dataclass(frozen=True, eq=False)
class SavedRun:
    """What a comparison needs. The tables hold the scored rows, indexed by entity and period."""

    where: str
    metrics: Mapping[str, Any]
    predictions: pd.DataFrame
    baselines: pd.DataFrame
    baseline_signals: pd.DataFrame  # releases 1 and 2 saved none
    events: pd.DataFrame | None  # with entity and start; it is a table of the report

    @property
    def frequency(self) -> Frequency:
        """How long the run's periods are."""
        return Frequency[self.metrics["frequency"].upper()]

    def periods(self, labels: Any) -> Rows:
        """Whole numbers for periods as the files spell them."""
        codes, distinct = pd.factorize(labels)
        return np.array([self.frequency.bound(text, "period") for text in distinct], int)[codes]

    def event_periods(self, pre_event: pd.Index) -> int | None:
        """The number of periods in which the events start that these rows warn of."""
        if self.events is None:
            return None
        rows = pre_event.to_frame(index=False).merge(self.events[["entity", "start"]])
        ahead = self.periods(rows["start"]) - self.periods(rows["period"])
        first, last = self.metrics["horizon"]
        return int(rows["start"][(ahead >= first) & (ahead <= last)].nunique())

    @classmethod
    def of(cls, run: TrainedRun, where: str) -> Self:
        """From a run in memory."""
        tested = run.backtest.predictions
        baselines = (tested.baselines, tested.baseline_signals)
        return cls._indexed(
            where, plain(run.metrics), run.predictions, baselines, run.evaluation.events
        )

    @classmethod
    def read(cls, folder: Path) -> Self:
        """From a run folder of this or an earlier format."""

        def table(path: Path) -> pd.DataFrame:
            keys = {"entity": unguarded, "period": str, "fold": str, "start": str}
            return pd.read_csv(path, converters=keys)

        path = folder / "metrics.json"
        try:
            metrics = json.loads(path.read_bytes())
            check_version(metrics.get("format_version"), path)
            if missing := [key for key in _NEEDED if key not in metrics]:
                raise KeyError(missing[0])
            if metrics["format_version"] == 1:
                _upgrade_settings(metrics["settings"])
            baselines = {"baselines.csv": table(path := folder / "baselines.csv")}
            if (path := folder / "baseline_signals.csv").exists():
                baselines[path.name] = table(path)
            events = None
            if (path := folder / "events.csv").exists():
                events = table(path)[["entity", "start"]]
            predictions = table(path := folder / "predictions.csv")
            for name, own in baselines.items():
                if not predictions[["entity", "period"]].equals(own[["entity", "period"]]):
                    raise ValueError(f"its rows are not those of {name}")
            scores, *signals = (
                own.iloc[:, 2:].rename(columns=unguarded) for own in baselines.values()
            )
            both = (scores, signals[0] if signals else scores[[]])
            saved = cls._indexed(str(folder), metrics, predictions, both, events)
            if len(saved.predictions) != metrics["n"] or saved.predictions.isna().any(axis=None):
                raise ValueError("rows or values are missing")
        except EwnnError:
            raise
        except (OSError, ValueError, KeyError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise EwnnError(f"{path} is damaged ({cause}). Repeat that run.") from error
        return saved

    @classmethod
    def _indexed(
        cls,
        where: str,
        metrics: Any,
        predictions: pd.DataFrame,
        baselines: tuple[pd.DataFrame, pd.DataFrame],  # their scores and their signals
        events: pd.DataFrame | None,
    ) -> Self:
        scored = predictions["label"].notna().to_numpy()
        index = pd.MultiIndex.from_frame(predictions.loc[scored, ["entity", "period"]])
        own = predictions.loc[scored, ["label", "probability", "signal"]].astype(float)
        own["fold"] = pd.factorize(predictions.loc[scored, "fold"])[0]
        scores, signals = (table[scored].astype(float).set_axis(index) for table in baselines)
        return cls(where, metrics, own.set_axis(index), scores, signals, events)


def _upgrade_settings(settings: dict[str, Any]) -> None:
    """In format 1, `auto` named the threshold rule that is now `fitted`."""
    if settings["evaluation"]["threshold"] == "auto":
        settings["evaluation"]["threshold"] = "fitted"


def run_folders(path: Path) -> list[Path]:
    """The finished runs at or below `path`, those of a sweep in the order of its jobs."""
    if not path.is_dir():
        raise EwnnError(
            f"{path} is not a folder. Give runs=[DIR,...] as `ewnn train` printed them."
        )
    found = [
        file.parent
        for file in path.rglob("metrics.json")
        if not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    return sorted(found, key=lambda folder: (folder.parent, len(folder.name), folder.name))


def saved_runs(runs: Any) -> list[SavedRun]:
    """From runs, run folders and folders that hold them; a folder named twice counts once."""
    found: dict[Any, SavedRun] = {}
    for place, item in enumerate(as_list(runs), 1):
        if isinstance(item, TrainedRun):
            found[item] = SavedRun.of(item, f"run {place}")
        elif folders := run_folders(Path(str(item))):
            found |= {folder.resolve(): SavedRun.read(folder) for folder in folders}
        else:
            raise EwnnError(
                f"{item} holds no finished run: there is no metrics.json in or below it."
            )
    return list(found.values())
