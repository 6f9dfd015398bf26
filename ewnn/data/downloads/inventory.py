"""The built-in data sets' files: what the data folder holds, and getting it up to date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums
from ewnn.data.sources import bankfind, bis, crises, jst, vix, world


@dataclass(frozen=True)
class DataSet:
    """The files of one choice of `data=`."""

    files: Sequence[PublishedFile]
    optional: Sequence[PublishedFile] = ()  # a run can do without these

    @property
    def every_file(self) -> list[PublishedFile]:
        """The needed files, then the optional ones."""
        return [*self.files, *self.optional]


_ESRB = crises.FILES["esrb"]
_OTHER_LISTS = [file for file in crises.FILES.values() if file is not _ESRB]  # see data.crises

DATA_SETS = {
    "world": DataSet(world.FILES, world.OPTIONAL_FILES),
    "jst": DataSet([jst.FILES[3]]),
    "jst_r6": DataSet([jst.FILES[6]]),
    "bis": DataSet([*bis.FILES.values(), _ESRB], [vix.FILE, *_OTHER_LISTS]),
    "bis_long": DataSet([*world.QUARTERLY_FILES, _ESRB]),
    "vix": DataSet([vix.FILE]),
    "fdic": DataSet(bankfind.FILES),
}


def inventory(names: Iterable[str]) -> pd.DataFrame:
    """A line for each file of these data sets, with its newest period or what is amiss."""
    newest: dict[str, str] = {}  # data sets share files
    lines = []
    for name in names:
        for file in DATA_SETS[name].every_file:
            if file.name not in newest:
                newest[file.name] = _newest(file)
            path = file.on_disk()
            lines.append(
                {
                    "data": name,
                    "file": path.name if path else file.name,
                    "optional": file in DATA_SETS[name].optional,
                    "newest": newest[file.name],
                    "megabytes": path.stat().st_size / 1e6 if path else float("nan"),
                    "publisher": file.publisher,
                    "terms": file.terms,
                }
            )
    return pd.DataFrame(lines)


def _newest(file: PublishedFile) -> str:
    path = file.on_disk()
    if path is None:
        return "missing; by hand" if file.by_hand else "missing"
    try:
        return file.newest(path)
    except (ValueError, LookupError):
        return "damaged"


def refresh(names: Iterable[str], mirror: str | None = None) -> tuple[list[str], list[str]]:
    """Download or renew these data sets' files, going on past those that are not available.

    It returns the complaints about needed files, and those about optional ones.
    """
    data_sets = [DATA_SETS[name] for name in names]
    needed = {file.name for data_set in data_sets for file in data_set.files}
    files = {file.name: file for data_set in data_sets for file in data_set.every_file}
    errors: list[str] = []
    notes: list[str] = []
    for file in files.values():
        optional_by_hand = file.by_hand and mirror is None and file.name not in needed
        if optional_by_hand or _is_final(file, mirror):
            continue
        try:
            file.refresh(mirror)
        except UnavailableError as error:
            kept = " The file on disk is unchanged." if file.on_disk() else ""
            (errors if file.name in needed else notes).append(f"{error}{kept}")
    return errors, notes


def _is_final(file: PublishedFile, mirror: str | None) -> bool:
    """Whether the file is on disk and no download could better it."""
    path = file.on_disk()
    if path is None:
        return False
    return (file.by_hand and mirror is None) or checksums(path)[path.name] == file.sha256
