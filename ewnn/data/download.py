"""Publishers' files: found in the data folder, or else downloaded into it."""

import hashlib
import logging
import shutil
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from ewnn.environment import data_dir, offline
from ewnn.errors import EwnnError

_TIMEOUT = (4, 30)  # seconds to connect, and between bytes


class UnavailableError(EwnnError):
    """A file is not on disk and cannot be downloaded."""


def checksums(*paths: Path) -> dict[str, str]:
    """File name -> SHA-256, for a run's provenance."""
    digests = {}
    for path in paths:
        with path.open("rb") as file:
            digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def fetch(
    name: str,
    url: str,
    *,
    sha256: str | None = None,
    check: Callable[[Path], object] | None = None,
    by_hand: bool = False,
) -> Path:
    """The path of the file `name`. A download gets that name only once it is whole and sound.

    `check` serves files that have no fixed checksum: it raises if the content is wrong. A
    .zip address is unpacked. With `by_hand`, `url` is a page for the user to visit.
    """
    folder = data_dir()
    path = folder / name
    if path.is_file():
        return path
    zipped = url.endswith(".zip") and not name.endswith(".zip")
    how = f"Get it from {url} and save it" if by_hand else f"{'Unpack' if zipped else 'Save'} {url}"
    remedy = f"{how} as {path}, or point EWNN_DATA_DIR at a folder that holds it."
    if by_hand:
        raise UnavailableError(f"{name} is missing and must be fetched by hand. {remedy}")
    if offline():
        raise UnavailableError(f"{name} is missing and EWNN_OFFLINE forbids a download. {remedy}")

    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".download-") as staging:
            downloader = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT)
            arrival = name + ".zip" * zipped
            staged = Path(pooch.retrieve(url, sha256, arrival, staging, downloader=downloader))
            if zipped:
                staged = _unpacked(staged, name)
            if check is not None:
                check(staged)
            staged.replace(path)
    except (OSError, ValueError, KeyError, BadZipFile, zlib.error) as error:
        raise UnavailableError(
            f"{name} could not be downloaded: {_cause(error)}. {remedy}"
        ) from error
    return path


def _unpacked(archive: Path, name: str) -> Path:
    """The member of that name, or the only one."""
    with ZipFile(archive) as members, archive.with_name(name).open("wb") as target:
        names = members.namelist()
        shutil.copyfileobj(members.open(names[0] if len(names) == 1 else name), target)
    return archive.with_name(name)


def _cause(error: Exception) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.RequestException):
        return "the connection failed"
    if isinstance(error, OSError):
        return f"the data folder cannot be written ({error.strerror})"
    return "what arrived is not the expected file"
