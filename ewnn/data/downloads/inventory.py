"""The built-in data sets' files: what the data folder holds, and getting it up to date."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import pandas as pd

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums
from ewnn.data.sources import bis, buffer_rates, crises, fdic, fed, jst, vix, world


class DataSet(NamedTuple):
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
    "bis": DataSet([*bis.FILES.values(), _ESRB], [vix.FILE, buffer_rates.FILE, *_OTHER_LISTS]),
    "bis_long": DataSet([*world.QUARTERLY_FILES, _ESRB]),
    "vix": DataSet([vix.FILE]),
    "fdic": DataSet(fdic.FILES, fed.FILES),
}


def inventory(names: Iterable[str]) -> pd.DataFrame:
    """A line for each file of these data sets, with its newest period or what is amiss."""
    newest = cache(PublishedFile.newest_on_disk)  # data sets share files
    lines = []
    for name in names:
        for file in DATA_SETS[name].every_file:
            path, missing = file.on_disk(), "missing; by hand" if file.by_hand else "missing"
            lines.append(
                {
                    "data": name,
                    "file": path.name if path else file.name,
                    "optional": file in DATA_SETS[name].optional,
                    "newest": newest(file) or ("damaged" if path else missing),
                    "megabytes": path.stat().st_size / 1e6 if path else float("nan"),
                    "publisher": file.publisher,
                    "terms": file.terms,
                }
            )
    return pd.DataFrame(lines)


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
        path, by_hand = file.on_disk(), file.by_hand and mirror is None
        is_final = path and (by_hand or checksums(path)[path.name] == file.sha256)
        if is_final or (by_hand and file.name not in needed):
            continue
        try:
            file.refresh(mirror)
        except UnavailableError as error:
            kept = " The file on disk is unchanged." if path else ""
            (errors if file.name in needed else notes).append(f"{error}{kept}")
    return errors, notes
