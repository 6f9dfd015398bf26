"""Cells to numbers. Text is parsed by Arrow, a column at a time."""

import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ewnn.errors import EwnnError, check_choice, setting
from ewnn.settings import as_list
from ewnn.tables.values.cells import INVISIBLE, MISSING, bad_cell, holds, mapped, sampled, text_of
from ewnn.tables.values.dates import looks_like_time

# After a value: Eurostat's letters, as for provisional or a break, or a mark of a footnote.
FLAG = (
    r"\s+(?:b[cdefiprsuz]{0,3}|[cdefinprsuz]{1,4})|\s*[a-z]*\s*@\w+"
    r"|\s*[efprEFPR]|\s*\([a-zA-Z]\)|\s*\*+"
)
_POWERS = {
    3: "k|tsd|thousand",
    6: "m|mn|mm|mln|mio|million",
    9: "b|bn|bln|mrd|billion",
    12: "t|tn|trn|trillion",
}
MULTIPLE = f" ?({'|'.join(_POWERS.values())})"  # as in 950k and 1.2 bn
_TENOR = r"\d\d?[mbt]"  # on their own, 3M and 4T are a maturity and a code
_NUMBER = re.compile(
    rf"(?!(?i:{_TENOR})$)[-+−($€£]*\d[\d.,' ]*([eE][+-]?\d+|(?i:{MULTIPLE}))?[ %)€]*({FLAG})?"
)

Floats = NDArray[np.float64]

_SPACES = " \t\r\n\u00a0\u2009\u202f" + INVISIBLE
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "wahr", "ja", "vrai", "oui", "sí", "si"), 1.0)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "falsch", "nein", "faux", "non"), 0.0)
_MARKS = {"point": ".", "comma": ","}
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}(e\d+)?$"  # 1.234 and 1,234


def is_value(text: str) -> bool:
    """Is this a number or a date, and so no header or remark?"""
    return bool(_NUMBER.fullmatch(text)) or looks_like_time(text)


def _pattern(mark: str) -> str:
    """Numbers with this decimal mark; the other mark may part thousands, or India's lakhs."""
    parted = (
        rf"[1-9]\d{{0,2}}([{sign}]\d{{3}})+|[1-9]\d?([{sign}]\d\d)+[{sign}]\d{{3}}"
        for sign in (" ," if mark == "." else " .")
    )
    whole = rf"(\d+|{'|'.join(parted)})"
    return rf"^[+-]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)$"


def _is(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _split(cells: pd.Series) -> tuple[Floats, pa.Array]:
    """The cells that were saved as numbers, and the others as tidy text; null where missing."""
    typed, text = _written(cells)
    return typed, _tidied(text)


def _written(cells: pd.Series) -> tuple[Floats, pa.Array]:
    typed = np.full(len(cells), np.nan)
    if pd.api.types.infer_dtype(cells) == "string":
        text = pa.array(cells, pa.large_string(), from_pandas=True)
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    else:
        values = cells.to_numpy(dtype=object)
        number = np.array([isinstance(cell, Real | Decimal) for cell in values], dtype=bool)
        typed[number] = values[number]
        words = np.full(len(cells), None, dtype=object)
        words[~number] = [text_of(cell) for cell in values[~number]]
        text = pa.array(words, pa.string())
    return typed, text


def _tidied(text: pa.Array) -> pa.Array:
    text = pc.ascii_lower(pc.utf8_trim(text, _SPACES))
    return pc.if_else(pc.is_in(text, pa.array(MISSING, text.type)), None, text)


def _bare(text: pa.Array) -> pa.Array:
    """Signs, digits and marks: without percent and currency signs, and with any minus in front."""
    if not _is(text, r"[^\d.,e+-]|-$").any():
        return text
    for pattern, replacement in (
        (r"[\x{a0}\x{2009}\x{202f}]", " "),
        (r"[−–]", "-"),
        (r"(\d)['’](\d)", r"\1 \2"),
        (r" ?[%$€£¥](\)?)$", r"\1"),
        (r"^\(([^+-].*)\)$", r"-\1"),
        (r"^([\d., ]+)-$", r"-\1"),
        (r"^'?([+-]?) ?[$€£¥]? ?", r"\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    for power, words in _POWERS.items() if _is(text, f"{MULTIPLE}$").any() else ():
        text = pc.replace_substring_regex(text, rf"(\d) ?({words})$", rf"\1e{power}")
    return text


def _evidence(bare: pa.Array) -> tuple[dict[str, NDArray[np.bool_]], dict[str, int]]:
    """For each decimal mark, the cells that it can read, and how many only it can."""
    fits = {mark: _is(bare, _pattern(mark)) for mark in ".,"}
    only = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    return fits, {mark: int(cells.sum()) for mark, cells in only.items()}


def may_have_letters(cells: pd.Series) -> NDArray[np.bool_]:
    """The cells that are more than digits and signs. Only these need a closer look, one by one."""
    rest = pc.ascii_ltrim(pa.array(cells.astype("str")), "0123456789.,+-")
    return np.array(pc.not_equal(pc.binary_length(rest), 0).fill_null(False))


def decimal_mark(decimal: str | None) -> str | None:
    """The mark that the setting names."""
    if decimal not in (None, ".", ","):
        check_choice(setting("decimal"), decimal, _MARKS)
    return _MARKS.get(str(decimal), decimal)


def usual_mark(columns: Iterable[pd.Series], default: str | None) -> str | None:
    """The decimal mark that some cells of these columns show beyond doubt; None for both."""
    marks = set()
    for cells in columns:
        if cells.dtype.kind == "O":
            bare = _bare(_split(sampled(cells, 2000))[1])
            fits, only = _evidence(bare)
            if 2 * (fits["."] | fits[","]).sum() > len(bare) - bare.null_count:
                marks |= {mark for mark, count in only.items() if count}
    return default if not marks else marks.pop() if len(marks) == 1 else None


def share_of_numbers(cells: pd.Series, *, amounts: bool = False) -> float:
    """Of the cells that are not missing, judged from some of them. NaN if all are missing.

    A column of the likes of 3M and 12M holds maturities, unless it is known to hold `amounts`.
    """
    if pd.api.types.is_numeric_dtype(cells):
        return 1.0 if cells.notna().any() else np.nan
    if cells.dtype.kind != "O":
        return 0.0
    typed, text = _split(cells)
    text, count = text.drop_null(), int((~np.isnan(typed)).sum())
    if not len(text):
        return 1.0 if count else np.nan
    some = text.take(np.arange(0, len(text), 1 + len(text) // 2000))
    amounts = amounts or bool(count or _is(some, r"^\d*[.,]\d|^\d{3}|^\d+k?$").any())
    if not amounts and _is(some, f"^{_TENOR}$").any():
        return 0.0
    fits, _ = _evidence(_bare(some))
    return float((count + (fits["."] | fits[","]).mean() * len(text)) / (count + len(text)))


def masked(cells: pd.Series, missing: Any) -> pd.Series:
    """The cells without those whose text is one of the further marks of a `missing` value."""
    words = {text_of(mark).casefold() for mark in as_list(missing)} - {""}
    if not words or pd.api.types.is_numeric_dtype(cells):
        return cells
    return cells.mask(holds(cells, lambda text: text.casefold() in words))


def parse_numbers(
    cells: pd.Series,
    where: str,
    *,
    decimal: str | None = None,
    usual: str | None = ".",
    missing: Any = (),
) -> Floats:
    """NaN where missing, and for the further marks in `missing`, such as -999. `5.2%` is 5.2.

    The decimal mark is `decimal` (point or comma), or else the one that the cells show. Where they
    leave it open, as 1,234 does, it is `usual`; if that is None too, the user is asked.
    """
    numbers = _numbers(masked(cells, missing), where, decimal_mark(decimal), usual)
    codes = pd.to_numeric([*map(text_of, as_list(missing))], errors="coerce")
    return np.where(np.isin(numbers, codes), np.nan, numbers) if len(codes) else numbers


def _numbers(cells: pd.Series, where: str, decimal: str | None, usual: str | None) -> Floats:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float, na_value=np.nan)
    typed, text = _written(cells)
    plain = _cast(pc.if_else(pc.equal(text, ""), None, text), decimal or usual)
    if plain is not None or (plain := _cast(text := _tidied(text), decimal or usual)) is not None:
        return np.where(np.isnan(plain), typed, plain)
    bare, written = _bare(text), text.is_valid().to_numpy(zero_copy_only=False)
    fits, only = _evidence(bare)
    if (bad := written & ~fits["."] & ~fits[","]).any():
        remedy = "Correct it, or list such marks as missing: {data.missing}=[...]."
        raise bad_cell(cells, bad, where, f"is not a number. {remedy}")
    mark = decimal or (max(only, key=only.__getitem__) if any(only.values()) else usual)
    if mark is None and (open_ := _is(bare, _EITHER)).any():
        problem = (
            "may have decimals or thousands. Set {data.decimal}=point or {data.decimal}=comma."
        )
        raise bad_cell(cells, open_, where, problem)
    mark = mark or "."
    if (bad := written & ~fits[mark]).any():
        reason = "{data.decimal} says" if decimal else "other cells have"
        name = "point" if mark == "." else "comma"
        raise bad_cell(cells, bad, where, f"is not a number with a decimal {name}, as {reason}.")
    bare = pc.replace_substring_regex(bare, "[, ]" if mark == "." else "[. ]", "")
    bare = pc.replace_substring(bare, ",", ".")
    numbers = np.where(written, bare.cast(pa.float64()).to_numpy(zero_copy_only=False), typed)
    _check_percent(cells, numbers, _is(text, "%"), where)
    _check_multiples(cells, numbers, text, where)
    return numbers


def _cast(text: pa.Array, mark: str | None) -> Floats | None:
    """Most columns are plain, and Arrow casts them whole. None for any other."""
    if mark is None:
        return None
    if mark == ",":  # commas become points, and points unreadable, in one pass over the bytes
        valid, offsets, data = text.buffers()
        data = pa.py_buffer(bytes(data or b"").translate(bytes.maketrans(b",.", b".?")))
        text = pa.Array.from_buffers(text.type, len(text), [valid, offsets, data], -1, text.offset)
    with suppress(pa.ArrowInvalid):
        text[:10_000].cast(pa.float64())  # a cast runs to its end even once it has failed
        numbers = text.cast(pa.float64())
        if not pc.any(pc.is_nan(numbers)).as_py():  # Arrow takes -nan for a number
            return numbers.to_numpy(zero_copy_only=False)
    return None


def _check_multiples(cells: pd.Series, numbers: Floats, text: pa.Array, where: str) -> None:
    """Beside 4.3 and 4.5, the letter in 4.4B marks a break rather than billions."""
    lettered = _is(text, rf"\d{MULTIPLE}\W*$")
    bare = np.abs(numbers[~lettered & np.isfinite(numbers) & (numbers != 0)])
    if lettered.any() and len(bare) and np.abs(numbers[lettered]).min() > 200 * bare.max():
        problem = "is not a number like the others: its letters may be a flag or a multiple. "
        raise bad_cell(cells, lettered, where, problem + "Write it out, or delete them.")


def _check_percent(cells: pd.Series, numbers: Floats, signed: Any, where: str) -> None:
    """Beside 5%, a bare 0.05 may be the same or a hundredth of it."""
    unsigned = ~signed & np.isfinite(numbers) & (numbers != 0)
    if signed.any() and unsigned.any():
        odd, has = (signed, "has a") if signed.sum() < unsigned.sum() else (unsigned, "has no")
        problem = f"{has} percent sign, unlike other cells. Write all one way."
        raise bad_cell(cells, odd, where, problem)


def parse_flags(cells: pd.Series, where: str, remedy: str = "") -> Floats:
    """1, 0 or NaN, from numbers, yes and no, or true and false."""
    flags = mapped(cells, lambda text: _flag(text.lower()), float)
    if (flags < 0).any():
        problem = "is not 0 or 1, yes or no, or true or false.{remedy}"
        raise bad_cell(cells, flags < 0, where, problem, remedy=remedy and f" {remedy}")
    return flags


def are_flags(cells: pd.Series) -> bool:
    """Are the filled cells all 0 and 1, yes and no, or true and false?"""
    try:
        parse_flags(cells.iloc[:200], "")  # spares long columns of other things
        return not np.isnan(parse_flags(cells, "")).all()
    except EwnnError:
        return False


def _flag(text: str) -> float:
    if text in MISSING:
        return np.nan
    with suppress(ValueError):
        if (number := float(text.replace(",", "."))) in (0, 1):
            return number
    return _FLAGS.get(text, -1.0)
