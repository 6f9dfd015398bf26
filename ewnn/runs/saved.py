"""Reading the machine-readable files of a run folder back."""

import json
from collections.abc import Mapping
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

_KEYS = ["entity", "period"]
_NEEDED = ("model", "data", "horizon", "frequency", "validation", "settings", "n", "auc")


class SavedRun:
    """What a comparison needs. The tables hold the scored rows, indexed by entity and period."""

    def __init__(self, where: str, metrics: Any, tables: Mapping[str, pd.DataFrame]) -> None:
        """`tables` are named after their files. Releases 1 and 2 saved no baseline_signals."""
        self.where, self.metrics, self.events = where, metrics, tables.get("events")
        self.frequency = Frequency[metrics["frequency"].upper()]
        every = tables["predictions"]
        scored = every["label"].notna().to_numpy()

        def indexed(name: str) -> pd.DataFrame:
            table = tables.get(name, every[_KEYS])
            if not table[_KEYS].equals(every[_KEYS]):
                raise ValueError(f"its rows are not those of {name}.csv")
            return table[scored].set_index(_KEYS)

        rows = indexed("predictions")
        self.predictions = rows[["label", "probability", "signal"]].astype(float)
        self.predictions["fold"] = pd.factorize(rows["fold"])[0]
        self.baselines = indexed("baselines").astype(float)
        self.baseline_signals = indexed("baseline_signals").astype(float)
        if len(rows) != metrics["n"] or self.predictions.isna().any(axis=None):
            raise ValueError("rows or values are missing")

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
    def read(cls, folder: Path) -> Self:
        """From a run folder of this or an earlier format."""
        path, tables = folder / "metrics.json", {}
        texts = {"entity": unguarded, "period": str, "fold": str, "start": str}
        try:
            metrics = json.loads(path.read_bytes())
            check_version(metrics.get("format_version"), path)
            if missing := [key for key in _NEEDED if key not in metrics]:
                raise KeyError(missing[0])
            scoring = metrics["settings"]["evaluation"]
            if metrics["format_version"] == 1 and scoring["threshold"] == "auto":
                scoring["threshold"] = "fitted"  # as that rule is now called
            if (path := folder / "events.csv").exists():
                tables["events"] = pd.read_csv(path, converters=texts)[["entity", "start"]]
            for name in ("baselines", "baseline_signals", "predictions"):
                if (path := folder / f"{name}.csv").exists() or name != "baseline_signals":
                    tables[name] = pd.read_csv(path, converters=texts).rename(columns=unguarded)
            return cls(str(folder), metrics, tables)
        except EwnnError:
            raise
        except (OSError, ValueError, KeyError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise EwnnError(f"{path} is damaged ({cause}). Repeat that run.") from error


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
            tables = item.test_rows | {"events": item.evaluation.events}
            found[item] = SavedRun(f"run {place}", plain(item.metrics), tables)
        elif folders := run_folders(Path(str(item))):
            found |= {folder.resolve(): SavedRun.read(folder) for folder in folders}
        else:
            raise EwnnError(
                f"{item} holds no finished run: there is no metrics.json in or below it."
            )
    return list(found.values())
