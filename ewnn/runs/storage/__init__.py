"""A Forecaster on disk: model.json and arrays.safetensors.

Without `trust`, loading builds only ewnn's own classes, from numbers and text, so a model from
someone else cannot run code.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import numpy as np
from safetensors import numpy as safetensors

from ewnn.data.loading import overlaid
from ewnn.errors import EwnnError, check_flag, listing
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.storage.codec import Arrays, Decoder, Encoder, UnsavableError, foreign_names
from ewnn.runs.storage.migrations import migrated
from ewnn.settings import NotImportableError
from ewnn.tables.writing import plain, write_json

FORMAT_VERSION = 4  # of a run folder and of the model in it
_NOT_SAVED = "not_saved.txt"
_PATHS = "data_paths.json"  # in the run folder, since a model is passed on without it


def check_version(version: Any, path: Path) -> None:
    """Refuse a file that has no format version, or that of a later release."""
    if not isinstance(version, int) or version < 1:
        raise EwnnError(f"{path} has no format version: it is damaged, or not ewnn's.")
    if version > FORMAT_VERSION:
        raise EwnnError(
            f"{path} has format version {version}, and this ewnn reads up to {FORMAT_VERSION}. "
            "Upgrade ewnn."
        )


def save_model(forecaster: Forecaster, folder: Path) -> str | None:
    """Write the model. Return a note for the report if it cannot be saved, or names entities."""
    folder.mkdir(parents=True, exist_ok=True)
    encoder = Encoder()
    try:
        settings = _without_folders(plain(forecaster.data["settings"]))
        model = encoder.encode(_with_settings(forecaster, settings))
        if encoder.foreign:
            _check_reading_back(forecaster, model, encoder.arrays)
    except Exception as error:  # a user's objects can fail in any way, and the run still counts
        cause = "its parts refer to each other" if isinstance(error, RecursionError) else error
        note = f"The model was not saved, so this run's folder cannot score new data: {cause}."
        (folder / _NOT_SAVED).write_text(note + "\n", "utf-8")
        return note
    data = safetensors.save(encoder.arrays)
    content = {"format_version": FORMAT_VERSION, "sha256": _digest(model, data), "model": model}
    (folder / "arrays.safetensors").write_bytes(data)
    (folder / "model.json").write_text(json.dumps(content, indent=1), "utf-8")
    if not any(
        hasattr(fit, "entities") for fit in getattr(forecaster.fit, "parts", [forecaster.fit])
    ):
        return None
    return "The saved model has a weight for each entity, so it lists their identifiers."


def save_paths(forecaster: Forecaster, run: Path) -> None:
    """Keep in the run folder where its data lie, if the saved model leaves that out."""
    settings = plain(forecaster.data["settings"])
    bare = _without_folders(settings)
    if located := {key: settings[key] for key in settings if settings[key] != bare[key]}:
        write_json(located, run / _PATHS)


def _without_folders(settings: Any, is_path: bool = False) -> Any:
    """The `data.*` keys, with each absolute path cut to the name of its file."""
    if isinstance(settings, Mapping):
        paths = ("path", "events")
        return {key: _without_folders(own, key in paths) for key, own in settings.items()}
    if isinstance(settings, list):
        return [_without_folders(own, is_path) for own in settings]
    if is_path and isinstance(settings, str):
        for path in (PurePosixPath(settings), PureWindowsPath(settings)):
            if path.is_absolute():
                return path.name
    return settings


def _with_settings(forecaster: Forecaster, settings: Mapping[str, Any]) -> Forecaster:
    return replace(forecaster, data={**forecaster.data, "settings": settings})


def _check_reading_back(forecaster: Forecaster, model: Any, arrays: Arrays) -> None:
    """A user's class may keep something that does not survive, which must not go unnoticed."""
    loaded = Decoder(arrays, foreign_names(model, arrays)).decode(model)
    noise = np.random.default_rng(0).normal(size=(16, *forecaster.reference.shape))
    lowest, highest, spread = np.nan_to_num(forecaster.training)
    windows = np.clip(forecaster.reference + noise * spread, lowest, highest)
    if not np.allclose(loaded.fit.predict(windows), forecaster.fit.predict(windows), atol=1e-6):
        raise UnsavableError("it gives other probabilities once it is read back")


def model_folder(run: Path) -> Path:
    """`run` is a run folder, or the model folder in one."""
    return run if (run / "model.json").is_file() else run / "model"


def load_model(run: Path, trust: bool = False) -> Forecaster:
    """The model of a run folder. `trust` lets it import classes from outside ewnn."""
    check_flag("trust", trust)
    folder = model_folder(run)
    if (folder / _NOT_SAVED).is_file():
        raise EwnnError(f"{run}: {(folder / _NOT_SAVED).read_text('utf-8').strip()}")
    if not folder.is_dir():
        raise EwnnError(f"{run} holds no saved model. Give the folder that `ewnn train` printed.")

    def damaged(error: Exception) -> EwnnError:
        cause = (
            f"{Path(error.filename).name} cannot be read" if isinstance(error, OSError) else error
        )
        return EwnnError(
            f"The model in {folder} is damaged ({cause}). Copy it again, or repeat the run."
        )

    try:
        content = json.loads((folder / "model.json").read_bytes())
        version = content.get("format_version")
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise damaged(error) from error
    check_version(version, folder / "model.json")
    try:
        data = (folder / "arrays.safetensors").read_bytes()
        if _digest(content["model"], data) != content["sha256"]:
            raise ValueError("its checksum does not match")
        arrays = safetensors.load(data)
        model = migrated(content["model"], arrays, version)
        foreign = foreign_names(model, arrays)
        paths = json.loads((run / _PATHS).read_bytes()) if (run / _PATHS).is_file() else {}
    except Exception as error:  # whatever a foreign file provokes, the remedy is the same
        raise damaged(error) from error
    if foreign and not trust:
        raise EwnnError(
            f"Loading the model in {folder} would import {', '.join(sorted(foreign))}, which can "
            "run any code. If you trust whoever made it, add trust=true (in Python, trust=True)."
        )
    try:
        forecaster = Decoder(arrays, foreign).decode(model)
        forecaster = _with_settings(forecaster, overlaid(forecaster.data["settings"], paths))
        least, most = forecaster.target.bounds
        if not least <= forecaster.fit.predict(forecaster.reference[None])[0] <= most:
            raise ValueError("it gives no forecast")
    except NotImportableError as error:
        raise EwnnError(f"The model in {folder} needs code of your own. {error}") from error
    except Exception as error:
        if foreign:
            raise EwnnError(
                f"The model in {folder} cannot be used ({error}). It needs "
                f"{listing(sorted(foreign))} as they were when it was saved."
            ) from error
        raise damaged(error) from error
    return forecaster


def source_name(run: Path) -> str | None:
    """The data set that a saved model learned from, without building the model."""
    try:
        content = json.loads((model_folder(run) / "model.json").read_bytes())
        return str(content["model"]["fields"]["data"]["mapping"]["name"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None  # loading it will say what is wrong


def to_bytes(result: Any) -> bytes:
    """Predictions, or a whole fit with its notes and tables, for a job's own checkpoints."""
    encoder = Encoder(whole=True)
    text = json.dumps(encoder.encode(result)).encode()
    data = safetensors.save(encoder.arrays | {"fit": np.frombuffer(text, np.uint8)})
    return hashlib.sha256(data).digest() + data


def from_bytes(blob: bytes) -> Any:
    """The reverse of `to_bytes`. It trusts the blob, which the job wrote itself."""
    if hashlib.sha256(blob[32:]).digest() != blob[:32]:
        raise ValueError("its checksum does not match")
    arrays = safetensors.load(blob[32:])
    encoded = json.loads(arrays["fit"].tobytes())
    return Decoder(arrays, foreign_names(encoded, arrays), whole=True).decode(encoded)


def _digest(model: Any, arrays: bytes) -> str:
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode() + arrays).hexdigest()
