"""Publishers' files: found in the data folder, or else downloaded into it."""

import hashlib
import io
import logging
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit
from zipfile import BadZipFile, ZipFile

from ewnn.data.downloads.http import USUAL_PATIENCE, DownloadError, Patience, get
from ewnn.environment import data_dir, locked, offline
from ewnn.errors import EwnnError

_log = logging.getLogger("ewnn")


class UnavailableError(EwnnError):
    """A file is not on disk and cannot be downloaded."""


def checksums(*paths: Path) -> dict[str, str]:
    """File name -> SHA-256, for a run's provenance."""
    digests = {}
    for path in paths:
        with path.open("rb") as file:
            digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def save(address: str, target: Path, patience: Patience = USUAL_PATIENCE) -> None:
    """Download one file. Of a .zip, it takes the member of the target's name, or the only one."""
    content = get(address, patience=patience).content
    if not address.endswith(".zip") or target.suffix == ".zip":
        target.write_bytes(content)
        return
    with ZipFile(io.BytesIO(content)) as archive, target.open("wb") as file:
        names = archive.namelist()
        shutil.copyfileobj(archive.open(names[0] if len(names) == 1 else target.name), file)


@dataclass(frozen=True, kw_only=True)
class PublishedFile:
    """A file of the data folder, and how to get it.

    A download takes the file's name only once it is whole and has been read. Of several
    processes that need the file, one downloads it while the others wait.
    """

    name: str
    url: str
    publisher: str
    terms: str
    newest: Callable[[Path], str]  # reads it for its newest period; ValueError if it is wrong
    sha256: str | None = None  # that a download must have
    by_hand: bool = False  # `url` is a page for the user to visit
    other_names: tuple[str, ...] = ()  # of files that serve where this one is absent
    on_mirror: str | None = None  # what follows a mirror's address, if not the last part of `url`
    download: Callable[[str, Path], None] = save
    advice: str = ""  # for a failed download, where saving `url` is no remedy

    def on_disk(self) -> Path | None:
        """The file, or one that serves in its place, if the data folder has it."""
        paths = (data_dir() / name for name in (self.name, *self.other_names))
        return next((path for path in paths if path.is_file()), None)

    def newest_on_disk(self) -> str | None:
        """The label of its newest period, unless it is missing or damaged."""
        path = self.on_disk()
        try:
            return self.newest(path) if path else None
        except (ValueError, LookupError):
            return None

    def locate(self, mirror: str | None = None) -> Path:
        """The file's path, after downloading it if it is missing."""
        if path := self.on_disk():
            return path
        with self._downloading(mirror) as staged:
            return self.on_disk() or self._install(mirror, staged)  # another process may have it

    def refresh(self, mirror: str | None = None) -> Path:
        """Download the file anew. The old one stays unless the new one passes its checks."""
        with self._downloading(mirror) as staged:
            return self._install(mirror, staged)

    def _address(self, mirror: str | None) -> str:
        if mirror is None:
            return self.url
        usual = self.name if self.by_hand else self.url.rpartition("/")[2]
        path = usual if self.on_mirror is None else self.on_mirror
        return f"{str(mirror).rstrip('/')}/{path}".rstrip("/")

    @contextmanager
    def _downloading(self, mirror: str | None) -> Iterator[Path]:
        """Take the file's lock, give the path to download to, and explain any failure."""
        state = "cannot be refreshed" if self.on_disk() else "is missing"
        if self.by_hand and mirror is None:
            raise self._unavailable(f"{state} and must be fetched by hand", mirror)
        if offline():
            raise self._unavailable(f"{state} and EWNN_OFFLINE forbids a download", mirror)

        def say_so() -> None:
            _log.info("Waiting for another process to download %s.", self.name)

        folder = data_dir()
        staging = folder / f".download-{self.name}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder / f".{self.name}.lock", say_so):
                shutil.rmtree(staging, ignore_errors=True)  # left by a process that was killed
                staging.mkdir()
                try:
                    yield staging / self.name
                finally:
                    shutil.rmtree(staging, ignore_errors=True)
        except DownloadError as error:
            raise self._unavailable(f"could not be downloaded: {error}", mirror) from error
        except OSError as error:
            raise UnavailableError(
                f"{self.name} cannot be saved in {folder} ({error.strerror or error}). Point "
                "EWNN_DATA_DIR at a folder that can be written."
            ) from error

    def _install(self, mirror: str | None, staged: Path) -> Path:
        address = self._address(mirror)
        _log.info("Downloading %s from %s.", self.name, urlsplit(address).hostname)
        try:
            self.download(address, staged)
            if self.sha256 not in (None, checksums(staged)[self.name]):
                raise ValueError("its checksum differs")
            newest = self.newest(staged)
        except (ValueError, LookupError, BadZipFile, zlib.error) as error:
            raise DownloadError("what arrived is not the expected file") from error
        if newest < (held := self.newest_on_disk() or ""):  # a damaged file gives way
            raise DownloadError(f"what arrived ends in {newest}, and the file on disk in {held}")
        return staged.replace(data_dir() / self.name)

    def _unavailable(self, problem: str, mirror: str | None) -> UnavailableError:
        address, path = self._address(mirror), data_dir() / self.name
        if self.advice:
            remedy = self.advice
        elif self.by_hand and mirror is None:
            remedy = f"Get it from {address} and save it as {path}"
        else:
            remedy = f"{'Unpack' if address.endswith('.zip') else 'Save'} {address} as {path}"
        return UnavailableError(
            f"{self.name} {problem}. {remedy}, or point EWNN_DATA_DIR at a folder that holds it."
        )


def located(files: Iterable[PublishedFile], mirror: str | None = None) -> list[Path]:
    """Each file's path. All that are not available are named at once."""
    paths, missing = [], []
    for file in files:
        try:
            paths.append(file.locate(mirror))
        except UnavailableError as error:
            missing.append(str(error))
    if missing:
        raise UnavailableError("\n".join(missing))
    return paths
