"""Finding finished runs of any target among folders, and reading their metrics."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ewnn.errors import EwnnError
from ewnn.runs.folder import has_failed
from ewnn.runs.run import TrainedRun
from ewnn.runs.storage import check_version
from ewnn.settings import as_list


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Within, a fault in this file of a run folder is reported as its damage."""
    try:
        yield
    except EwnnError:
        raise
    except (OSError, ValueError, KeyError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise EwnnError(f"{path} is damaged ({cause}). Repeat that run.") from error


def read_metrics(folder: Path) -> dict[str, Any]:
    """The metrics.json of a run folder whose format this release knows."""
    with reading(path := folder / "metrics.json"):
        metrics = json.loads(path.read_bytes())
        check_version(metrics.get("format_version"), path)
    return metrics


def run_folders(path: Path) -> list[Path]:
    """The finished runs at or below `path`, those of a sweep in the order of its jobs."""
    if not path.is_dir():
        raise EwnnError(
            f"{path} is not a folder. Give runs=[DIR,...] as `ewnn train` printed them."
        )
    below = (file.parent.relative_to(path) for file in path.rglob("metrics.json"))
    found = [path / own for own in below if not any(part.startswith(".") for part in own.parts)]
    found = [folder for folder in found if folder == path or not has_failed(folder)]
    return sorted(found, key=lambda folder: (folder.parent, len(folder.name), folder.name))


def named_runs(runs: Any) -> list[TrainedRun | Path]:
    """Runs and run folders, from these and folders that hold them. Each counts once."""
    found: dict[Any, TrainedRun | Path] = {}
    for item in as_list(runs):
        if isinstance(item, TrainedRun):
            found[item] = item
        elif not isinstance(item, str | int | Path):
            raise EwnnError(
                f"compare takes runs and their folders, not a {type(item).__name__}. "
                "ewnn.evaluate makes a run of predictions from elsewhere."
            )
        elif folders := run_folders(Path(str(item))):
            found |= {folder.resolve(): folder for folder in folders}
        else:
            raise EwnnError(
                f"{item} holds no finished run: there is no metrics.json in or below it."
            )
    return list(found.values())
