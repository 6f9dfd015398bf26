"""From a path to cells: folders and patterns, archives, and the format that the bytes show."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from ewnn.errors import EwnnError, listing, suggest
from ewnn.settings import as_list
from ewnn.tables import limits
from ewnn.tables.formats import statistical, workbooks
from ewnn.tables.formats.text import read_text, to_utf8
from ewnn.tables.formats.workbooks import without_papers
from ewnn.tables.values.cells import matches, text_of

Data: TypeAlias = str | Path | pd.DataFrame

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLES = (
    *(".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".dta", ".parquet"),
    *(".rds", ".rdata", ".rda", ".sas7bdat", ".xpt", ".sav", ".zsav", ".por"),
)
SUFFIXES = (*_TABLES, ".txt", ".xml", ".zip", ".gz", ".bz2", ".xz")

_FORMATS = {
    rb"PK[\0-\x08]|\xd0\xcf\x11\xe0": "workbook",
    rb"PAR1": "parquet",
    rb"<stata_dta>|[h-s][\x01\x02]\x01": "stata",
    rb"(RD[XAB][23]\r?\n)?([XB]\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n)": "r",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\$FL[23]@": "sav",
    rb"(?s).{40}ASCII SPSS PORT FILE": "por",
}
_OTHER = {b"%PDF": "a PDF", b"7z\xbc\xaf": "a 7z archive", b"<": "a web page or XML with no table"}
_OTHER |= {b"{": "JSON", b"[{": "JSON", b"\x80\x04": "a pickle", b"\x80\x05": "a pickle"}

_PATTERN = re.compile(r"[*?\[]")


class Cells(NamedTuple):
    """What a file holds, before anything is made of its layout."""

    grid: pd.DataFrame
    named: bool = False  # the file names and types its columns, so no row is a header
    sheet: str = ""  # or the file within a zip
    decimal: str | None = None  # the mark to assume where the cells leave it open
    widths: dict[int, int] | None = None  # of the rows of text; see `read_text`


def read_cells(
    file: Path,
    title: str,
    sheet: Any,
    encoding: str | None,
    columns: Sequence[str] | None,
    notes: list[str],
) -> Cells:
    """One table of a file of any format. `columns` spares reading the others, where it can."""
    with _plain_errors(file):
        if statistical.partitions(file):
            return Cells(statistical.partitioned_table(file, title), True)
        data, member = unpacked(file_bytes(file), title, sheet)
        kind, sheet = format_of(data, title), None if member else sheet
        if kind in workbooks.KINDS:
            name, grid = workbooks.read_sheet(data, kind, title, sheet, encoding, notes)
            return Cells(grid, sheet=member or name)
        frames = statistical.r_tables(data, title) if kind == "r" else {}
        if any(frames):
            name = _the_one([*frames] if sheet is None else matches(sheet, frames), frames, title)
            return Cells(frames[name], True, member or name)
        if sheet is not None:
            raise EwnnError(f"{title} holds one table, and no sheet {sheet!r}. Set it to null.")
        if kind == "text":
            data = to_utf8(data, title, encoding)
            grid, delimiter, widths = read_text(data, title)
            return Cells(grid, False, member or "", "." if delimiter == "," else None, widths)
        if kind == "r":
            frame = frames[""]
        elif kind == "parquet":
            frame = statistical.parquet_table(data, title, columns)
        elif kind == "stata":
            frame = statistical.stata_table(data, title)
        else:
            frame = statistical.sas_or_spss_table(data, kind, title, encoding, file)
        return Cells(frame, True, member or "")


def _sheets_of(file: Path) -> dict[str, bool]:
    """The sheets, a zip's files or R's tables, and whether each is in sight."""
    with _plain_errors(file):
        data = file_bytes(file)
        if len(names := members(data)) <= 1:
            data = unpacked(data, file.name, None)[0]
            kind = format_of(data, file.name)
            if kind in workbooks.KINDS:
                return workbooks.sheet_names(data, kind, file.name)
            names = [*filter(None, statistical.r_tables(data, file.name))] if kind == "r" else names
        return dict.fromkeys(names, True)


@contextmanager
def _plain_errors(file: Path) -> Iterator[None]:
    try:
        yield
    except EwnnError:
        raise
    except PermissionError:
        raise EwnnError(f"{file} may not be read. Close it elsewhere, or copy it.") from None
    except Exception as error:  # each library has its own for a damaged file
        cause = text_of(str(error))[:200] or type(error).__name__
        raise EwnnError(
            f"{file} cannot be read as a table ({cause}). It may be damaged, cut short or "
            "locked by a password. Save it again."
        ) from error


def members(data: bytes) -> list[str]:
    """The files in a zip archive, or its tables if it has any; none for a workbook."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
    if _WORKBOOK_PARTS & set(names):
        return []
    names = [n for n in names if not n.endswith("/") and not PurePath(n).name.startswith(".")]
    return [name for name in names if name.lower().endswith(_TABLES)] or names


def file_bytes(path: Path) -> bytes:
    """The content of a file that is not too large."""
    if path.is_dir():
        raise EwnnError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        near = [item.name for item in path.parent.glob("*") if item.suffix.lower() in _TABLES]
        raise EwnnError(f"There is no file {path}. {suggest(path.name, near) if near else ''}")
    if not path.is_file():
        raise EwnnError(f"{path} is not a regular file. Save the table first.")
    limits.check_bytes(path.stat().st_size, str(path))
    return path.read_bytes()


def unpacked(data: bytes, title: str, member: Any) -> tuple[bytes, str | None]:
    """The content of a zip, gzip, bzip2 or xz file, and the file that `member` chose in it."""
    for magic, module in _STREAMS.items():
        if data.startswith(magic):
            size = 0  # measured first, so that too much is never held
            with module.open(io.BytesIO(data)) as stream:
                while chunk := stream.read(2**24):
                    size += len(chunk)
                    limits.check_bytes(size, f"{title}, unpacked,")
            return module.decompress(data), None
    if not (names := members(data)):
        return data, None
    asked = [] if member is None else matches(member, names)
    chosen = _the_one(asked or (without_papers(names) if member is None else names), names, title)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(archive.getinfo(chosen).file_size, f"{title}, unpacked,")
        return archive.read(chosen), chosen if asked else None


def _the_one(chosen: list[str], names: Iterable[str], title: str) -> str:
    if len(chosen) != 1:
        template = "{title} holds {names}. Choose one with {data.sheet}=NAME."
        raise EwnnError.of(template, title=title, names=listing(names))
    return chosen[0]


def format_of(data: bytes, title: str) -> str:
    """By content, since downloads often carry the wrong suffix."""
    if not data[:4096].strip() and not data.strip():
        raise EwnnError(f"{title} is empty.")
    for magic, name in _FORMATS.items():
        if re.match(magic, data):
            return name
    head = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(b"<"):
        is_workbook = workbooks.SPREADSHEET.encode() in head and b"Workbook" in head
        if is_workbook and b"<html" not in head.lower():
            return "spreadsheetml"
        if re.search(rb"<\0?t\0?[dh]\b", data, re.IGNORECASE):
            return "page"
    other = next((name for magic, name in _OTHER.items() if head.startswith(magic)), None)
    if other or bytes(3) in data[: 2**16].rstrip(b"\0"):  # UTF-16 has at most two in a row
        what = other or "a binary file of a kind that ewnn does not read"
        raise EwnnError(f"{title} is {what}. Save it as CSV, Excel, Parquet or Stata.")
    return "text"


def sources_of(path: Any, *, but: Any = None) -> dict[str, Data]:
    """The files and DataFrames that `path` stands for, each under a title that tells it apart.

    A folder or a pattern does not bring in the file `but`.
    """
    skipped = Path(but).expanduser().resolve() if isinstance(but, str | Path) else None
    found = [source for item in as_list(path) for source in _expanded(item, skipped)]
    if not found:
        raise EwnnError.of("{data.path} is an empty list. Name at least one file.")
    titles = iter(_titles([source.absolute() for source in found if isinstance(source, Path)]))
    frame = "The DataFrame" if len(found) == 1 else "DataFrame {}"
    return {
        next(titles) if isinstance(s, Path) else frame.format(n): s for n, s in enumerate(found, 1)
    }


def _titles(files: Sequence[PurePath]) -> list[str]:
    """The ends of absolute paths that tell them apart, as in 2020/01/banks.xlsx, on any drives."""
    folders = {file.parent.parts for file in files}
    shared = len([*takewhile(lambda names: len({*names}) == 1, zip(*folders, strict=False))])
    shared -= len(folders) > 1 and shared > 1
    return [str(type(file)(*file.parts[shared:])) for file in files]


def _expanded(path: Any, skipped: Path | None) -> Sequence[Data]:
    if isinstance(path, pd.DataFrame):
        return [path]
    if not isinstance(path, str | Path):
        raise EwnnError(f"A table is a file's path or a DataFrame, not {type(path).__name__}.")
    path = Path(path).expanduser()
    if path.is_dir() and not statistical.partitions(path):
        files = [file for file in path.iterdir() if file.name.lower().endswith(SUFFIXES)]
        problem = (
            f"The folder {path} holds no file of a table. {path}/**/*.csv reads its subfolders."
        )
    elif not path.exists() and _PATTERN.search(str(path)):
        files = list(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
        problem = f"No file matches {path}."
    else:
        return [path]
    files = [file for file in files if file.is_file() and file.resolve() != skipped]
    tables = without_papers([str(file) for file in files])
    if not tables:
        raise EwnnError(problem)
    return [*map(Path, sorted(tables))]


def sheets_wanted(sources: dict[str, Data], sheet: Any) -> list[tuple[str, Data, Any]]:
    """Sheets may come and go between files, but each that is asked for must be in one of them."""
    if not isinstance(sheet, list | tuple) and not re.search(r"[*?]", str(sheet)):
        return [(title, source, sheet) for title, source in sources.items()]
    parts: list[tuple[str, Data, Any]] = []
    known: list[str] = []
    unmet = as_list(sheet)
    for title, source in sources.items():
        names = _sheets_of(source) if isinstance(source, Path) else {}
        visible = [*filter(names.get, names)]  # a hidden sheet answers only to its name
        chosen = {item: workbooks.sheets_named(item, names, visible) for item in as_list(sheet)}
        own = dict.fromkeys(name for found in chosen.values() for name in found)
        if names and not own:
            template = "{title} has no sheet {sheet} ({data.sheet}). {hint}"
            raise EwnnError.of(template, title=title, sheet=sheet, hint=suggest(sheet, names))
        parts += [(title, source, name) for name in own or (None,)]
        known, unmet = [*known, *names], [wanted for wanted in unmet if not chosen[wanted]]
    if unmet:
        hint = suggest(unmet[0], known) if known else "Set it to null."
        template = "No sheet of {files} is {sheet!r} ({data.sheet}). {hint}"
        raise EwnnError.of(template, files=listing(sources, 3), sheet=unmet[0], hint=hint)
    return parts
