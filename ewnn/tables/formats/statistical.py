"""Files that store typed columns: Parquet, and those of Stata, R, SAS and SPSS.

Their readers only parse: nothing in a file is run.
"""

import io
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

from ewnn.errors import EwnnError
from ewnn.tables import limits
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches


def parquet_table(data: bytes, title: str, columns: Sequence[str] | None) -> pd.DataFrame:
    """Only `columns` are read, if they are given."""
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    names = file.schema_arrow.names
    if columns is not None:
        names = list(dict.fromkeys(found for name in columns for found in matches(name, names)))
    _check_size([file.metadata], len(names), title)
    table = file.read(None if columns is None else names)
    return table.to_pandas(split_blocks=True, self_destruct=True)


def partitioned_table(folder: Path, title: str) -> pd.DataFrame:
    """Parquet files in folders such as year=2015. Keys stay text, so 007 keeps its zeros."""
    from pyarrow.dataset import dataset, partitioning

    files = partitions(folder)
    schema = pa.unify_schemas(
        [*map(pyarrow.parquet.read_schema, files)], promote_options="permissive"
    )
    keys = [part.partition("=")[0] for part in files[0].parent.relative_to(folder).parts]
    keyed = pa.schema({key: pa.string() for key in keys if key not in schema.names})
    schema = pa.unify_schemas([schema, keyed])
    _check_size([*map(pyarrow.parquet.read_metadata, files)], len(schema), title)
    return (
        dataset(
            [*map(str, files)],
            schema,
            partitioning=partitioning(keyed, flavor="hive"),
            partition_base_dir=str(folder),
        )
        .to_table()
        .to_pandas()
    )


def partitions(folder: Path) -> list[Path]:
    """The files of a partitioned Parquet data set; none for any other path."""
    return sorted(file for file in folder.glob("*=*/**/[!._]*.parquet") if file.is_file())


def _check_size(files: list[Any], columns: int, title: str) -> None:
    limits.check_shape(sum(about.num_rows for about in files), columns, title)
    groups = (about.row_group(n) for about in files for n in range(about.num_row_groups))
    limits.check_bytes(sum(group.total_byte_size for group in groups), f"{title}, unpacked,")


def stata_table(data: bytes, title: str) -> pd.DataFrame:
    """With its dates and value labels."""
    with warnings.catch_warnings(action="ignore"):  # about old files' code page
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        limits.check_shape(len(frame), frame.shape[1], title)
        with suppress(ValueError):  # a label that is used twice
            for name, labels in pd.read_stata(io.BytesIO(data)).select_dtypes("category").items():
                pairs = pd.DataFrame({"code": frame[name], "label": labels}).drop_duplicates()
                frame[name] = _labelled(frame[name], dict(pairs.to_numpy()))
    return frame


def sas_or_spss_table(
    data: bytes, kind: str, title: str, encoding: str | None, file: Path
) -> pd.DataFrame:
    """With its dates and value labels. SAS keeps these in a catalogue beside the `file`."""
    pyreadstat = _library("pyreadstat", title)
    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    about = read(io.BytesIO(data), metadataonly=True, **options)[1]
    columns = about.number_columns
    limits.check_shape(about.number_rows or 0, columns, title)
    # Some files do not say how many rows they have, and any may be compressed.
    width = sum(max(size, 8) for size in about.variable_storage_width.values()) or 8
    limits.check_bytes((about.number_rows or 0) * width, f"{title}, unpacked,")
    most = min(limits.MAX_ROWS, limits.MAX_BYTES // width, limits.MAX_TABLE_CELLS // (columns or 1))
    frame, about = read(io.BytesIO(data), row_limit=most + 1, **options)
    limits.check_shape(len(frame), columns, title)
    limits.check_bytes(len(frame) * width, f"{title}, unpacked,")
    labels = about.value_labels
    if kind == "sas7bdat" and (catalogue := file.with_suffix(".sas7bcat")).is_file():
        labels = pyreadstat.read_sas7bcat(catalogue, **options)[1].value_labels
    for name, own in about.variable_to_label.items():
        frame[name] = _labelled(frame[name], labels.get(own, {}))
    return frame


def r_tables(data: bytes, title: str) -> dict[str, pd.DataFrame]:
    """The data frames of a workspace or of a list by name, or a lone one under an empty name."""
    rdata = _library("rdata", title)

    def frame(columns: Any, attributes: Any) -> pd.DataFrame:
        flat = {str(name): _r_column(cells) for name, cells in columns.items()}
        return rdata.conversion.dataframe_constructor(flat, attributes)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES, "data.frame": frame}
    convert = rdata.conversion.SimpleConverter(classes, default_encoding="utf-8").convert

    def is_frame(item: Any) -> bool:
        is_list = item.info.type.name == "VEC" and item.attributes
        return bool(is_list) and "data.frame" in convert(item.attributes).get("class", ())

    with warnings.catch_warnings(action="ignore"):  # about classes such as tibble's
        top = _r_object(data, title)
        objects = {"": top}
        if top.info.type.name == "VEC" and top.attributes and not is_frame(top):
            objects = dict(zip(convert(top.attributes).get("names", ()), top.value, strict=False))
        while top.info.type.name == "LIST":  # a workspace, whose functions are never looked at
            objects[convert(top.tag)], top = top.value
        tables = {str(name): convert(item) for name, item in objects.items() if is_frame(item)}
    if not tables:
        raise EwnnError(f"{title} holds no data frame. Save one from R with saveRDS or write.csv.")
    return tables


def _r_object(data: bytes, title: str) -> Any:
    """rdata's parser, held to the limits, since a few bytes can ask for any time and memory."""
    from rdata.parser import DEFAULT_ALTREP_MAP, _ascii, _binary, _xdr

    spent = Counter[str]()
    remedy = "In R, make factors of its text, or save it as CSV or Parquet."

    def spend(kind: str, count: int) -> int:
        spent[kind] += abs(count)
        limit = limits.MAX_BYTES // 8 if kind == "numbers" else limits.MAX_R_STRINGS
        limits.check_count(spent[kind], limit, f"The {kind} of {title}", remedy)
        return count

    def expanded(name: bytes, state: Any) -> Any:
        """R stores 1:n as three numbers, and as.character(1:n) as little more."""
        if name.startswith(b"compact"):
            limits.check_shape(abs(spend("numbers", int(state.value[0]))), 1, title)
        spend("strings", len(state.value[0].value) if name == b"deferred_string" else 0)
        return DEFAULT_ALTREP_MAP[name](state)

    def vector(parser: Any, *known: Any) -> list[Any]:
        return [parser.parse_R_object(*known) for _ in range(spend("strings", parser.parse_int()))]

    # Each string begins with a mark, so many short vectors show before the first is parsed.
    spend("texts", data.count(b"\0\4\0\x09") + data.count(b"\0\0\x80\x09"))
    head: Any = re.match(rb"(?:RD...\n?)?(.)\r?\n", data, re.DOTALL)
    kind = {b"X": _xdr.ParserXDR, b"A": _ascii.ParserASCII, b"B": _binary.ParserBinary}[head[1]]
    compact = {name: partial(expanded, name) for name in DEFAULT_ALTREP_MAP}
    parser: Any = type("Parser", (kind,), {"_parse_vector_value": vector})
    parser = parser(data[head.end() :], expand_altrep=True, altrep_constructor_dict=compact)
    return parser.parse_all().object


def _r_column(cells: Any) -> Any:
    """R's scale() leaves a matrix of one column. Larger ones, and lists, count as text."""
    if isinstance(cells, list | dict) or np.shape(cells)[1:] not in ((), (1,)):
        return "a list"
    return cells if np.ndim(cells) == 1 else np.ravel(cells)


def _floats(values: Any) -> NDArray[np.float64]:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _r_moments(seconds: Any, attributes: Any) -> Any:
    """Midnight in Berlin is the day before in Greenwich, so the time zone counts."""
    moments = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    if zone := str(attributes.get("tzone", [""])[0]):
        return moments.tz_convert(zone).tz_localize(None).array
    # Local midnights of an unnamed zone fall on at most two hours, in summer and in winter.
    known = moments.dropna()
    midnights = known.hour.nunique() <= 2 and not (known.second.any() or (known.minute % 15).any())
    return moments.tz_localize(None).round("D").array if midnights else moments.array


def _r_periods(years: Any, _: Any, frequency: Frequency) -> Any:
    periods = pd.Series(_floats(years) * int(frequency)).round()
    return periods.map(frequency.label, na_action="ignore").array


def _r_labelled(codes: Any, attributes: Any) -> Any:
    labels = attributes.get("labels")
    pairs = labels.to_series().items() if hasattr(labels, "to_series") else ()
    codes = pd.Series(codes)
    codes = codes.mask(codes.isin(attributes.get("na_values", ())))  # SPSS's missing values
    if "na_range" in attributes:
        codes = codes.mask(codes.between(*attributes["na_range"]))
    return _labelled(codes, {code: label for label, code in pairs}).array


_R_CLASSES = {
    "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D").array,
    "POSIXct": _r_moments,
    "POSIXlt": lambda t, _: (
        pd.to_datetime({"year": t["year"] + 1900, "month": t["mon"] + 1, "day": t["mday"]}).array
    ),
    "yearqtr": partial(_r_periods, frequency=Frequency.QUARTERLY),
    "yearmon": partial(_r_periods, frequency=Frequency.MONTHLY),
    "haven_labelled": _r_labelled,
    # bit64 keeps whole numbers in the bytes of floats, and the lowest for NA.
    "integer64": lambda bits, _: pd.arrays.IntegerArray(
        bits.view("i8"), bits.view("i8") == -(2**63)
    ),
}


def _labelled(codes: pd.Series, labels: Mapping[Any, Any]) -> pd.Series:
    """Value labels stand in for codes, unless these are 0 and 1 or only some have a label."""
    used = codes.dropna().unique()
    if all(isinstance(labels.get(code), str) for code in used) and not set(used) <= {0, 1}:
        return codes.map(labels).astype("str")
    return codes


def _library(name: str, title: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise EwnnError(
            f"{title} is a file of R, SAS or SPSS, which needs ewnn's extra `formats`: "
            "pip install rdata pyreadstat. Or save it as CSV."
        ) from None
