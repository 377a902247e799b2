"""From a file's text cells to typed columns. It works on plain lists, since a file may have 20,000."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution, warn
from fmcure_core.io.columns import DOUBTFUL_MARKS, MISSING_MARKS

_SPACES = " \u00a0\u202f'\u2019"
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average|median|sd|count)\s*:?", re.IGNORECASE)
_PLAIN_DIGITS = {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"} | {0x2212: "-"}
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES}
# One that cannot separate thousands.
_POINT = re.compile(r"\.(?:\d{0,2}\n|\d{4})|\n-?0\.")
_TIDY_NUMBERS = re.compile(r"(?:[-+]?+[0-9][0-9.,eE+-]*+\n)++")


def _pattern(decimal: str) -> re.Pattern[str]:
    """Of a whole column, one number to a line."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{_GROUPING[decimal]}]\d{{3}})+|\d+)"
    return re.compile(rf"(?:[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?\n)*+")


_NUMBERS = {mark: _pattern(mark) for mark in ".,"}


@dataclass(frozen=True)
class _Column:
    name: str
    #: None where it is missing.
    text: Sequence[str | None]
    #: Its numbers under each decimal mark that can read them.
    readings: dict[str, Any]

    @property
    def may_be_codes(self) -> bool:
        """Such as 1,2 and 1,3 for the sites of a tumour, which only look like decimals."""
        if set(self.readings) != {","}:
            return False
        lists = [text.split(",") for text in set(self.text) if text]
        return all(
            re.fullmatch(r"[1-9]\d?", code) or codes == ["0"] for codes in lists for code in codes
        ) and all(int(one) < int(other) for codes in lists for one, other in pairwise(codes))


def convert(
    names: list[str],
    rows: dict[int, list[str]],
    separator: str,
    decimal: str | None,
    ids: set[str],
    verbatim: set[str],
) -> pd.DataFrame:
    """Columns of numbers become numbers. Others stay text, with missing values marked."""
    lines = pd.Index(list(rows), name="line")
    columns = [
        _read(name, cells, decimal or ".,")
        for name, cells in zip(names, zip(*rows.values(), strict=True), strict=True)
    ]
    # A column that only one decimal mark can read tells us which the file uses.
    evident = {
        mark
        for each in columns
        if len(each.readings) == 1 and not each.may_be_codes
        for mark in each.readings
    }
    commas_are_decimal = decimal == "," or "," in evident or (separator == ";" and not evident)
    if not evident and any(each.may_be_codes for each in columns):
        evident = set(".,")  # The file then settles nothing, either way.
    converted = []
    for each in columns:
        numbers = next(iter(each.readings.values()), None)
        if len(each.readings) == 2 and not np.array_equal(
            each.readings["."], each.readings[","], equal_nan=True
        ):
            numbers = each.readings[_decimal_mark(each, lines, evident, separator)]
        elif each.may_be_codes and not commas_are_decimal:
            numbers, example = None, next(text for text in each.text if text and "," in text)
            finding = f"Column {each.name!r} is kept as text, since {example!r} may be a list of codes."
            remedy = f"If the comma is a decimal mark, say so with {setting('decimal', ',')}."
            warn(Caution("codes-or-decimals", finding, remedy))
        if numbers is None or each.name in verbatim or (each.name in ids and _merges_ids(each.text, numbers)):
            numbers = pd.Series([np.nan if text is None else text for text in each.text], lines, object)
        converted.append(numbers)
    frame = pd.DataFrame(dict(enumerate(converted)), index=lines).set_axis(names, axis=1)
    _refuse_summary_rows(frame)
    return frame


def _merges_ids(text: Sequence[str | None], numbers: Any) -> bool:
    """As of 3.1 and 3.10, or 1E1 and 10. Whole ids written as both 3 and 3.0 should merge."""
    present, spellings = numbers[~np.isnan(numbers)], set(filter(None, text))
    odd = (present % 1 != 0).any() or "e" in "".join(spellings).lower()
    return bool(odd) and len(np.unique(present)) < len(spellings)


def _refuse_summary_rows(frame: pd.DataFrame) -> None:
    """A row of totals or means under the table would otherwise be fitted as a patient."""
    numbers = frame.select_dtypes("number").to_numpy(float)
    body, last = np.nan_to_num(numbers[:-1]), numbers[-1]
    with np.errstate(all="ignore"):
        adds_up = np.isclose(body.sum(axis=0), last, rtol=1e-4, atol=0) & ((body > 0).sum(axis=0) >= 10)
    adds_up &= last > body.max(axis=0, initial=0)
    # Among thousands of centred columns, a few add up by chance.
    suspect = [frame.index[-1]] if adds_up.sum() >= max(2, len(last) / 100) else []
    for line, row in frame.iloc[-5:].iterrows():
        # A true level, such as a "Total" gastrectomy, seldom both leads its row and occurs only once.
        place = int(row.notna().to_numpy().argmax())
        label = row.iloc[place]
        if (
            isinstance(label, str)
            and _SUMMARY.fullmatch(label)
            and (frame.iloc[:, place] == label).sum() == 1
        ):
            suspect.append(line)
    if suspect:
        raise ValueError(f"line {min(suspect)} looks like a row of totals or means, not a gap. Remove it.")


def _tidy(cells: Sequence[str]) -> Sequence[str | None]:
    tidied, joined = {}, "".join(cells)
    plain_digits = _PLAIN_DIGITS if re.search("[\uff10-\uff19]", joined) else {0x2212: "-"}
    for cell in set(cells):
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFC", text).translate(plain_digits)
        # Spreadsheets export ="007" to protect leading zeros.
        tidied[cell] = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    marks, texts = MISSING_MARKS, set(tidied.values())
    if texts & DOUBTFUL_MARKS and not all(
        re.fullmatch(r"[+-]?[\d.,]+", text) or text.casefold() in marks for text in texts
    ):
        marks -= DOUBTFUL_MARKS
    known = {cell: text for cell, text in tidied.items() if text.casefold() not in marks}
    return list(map(known.get, cells))


def _read(name: str, cells: Sequence[str], marks: str) -> _Column:
    text: Sequence[str | None] = cells
    joined = "\n".join(cells) + "\n"
    # The usual column of measurements needs none of the care below.
    if "." in marks and not joined.encode().translate(None, b"0123456789.+-eE\n") and _POINT.search(joined):
        with suppress(ValueError):
            return _Column(name, text, {".": np.array(cells, dtype=float)})
    if not _TIDY_NUMBERS.fullmatch(joined):
        text = _tidy(cells)
        joined = "".join(f"{each}\n" for each in text if each is not None)
    if joined.count("\n") != len(text) - text.count(None):
        return _Column(name, text, {})
    if "." not in joined and "," not in joined:
        whole = _numbers(text, joined, ".") if _NUMBERS["."].fullmatch(joined) else None
        return _Column(name, text, {} if whole is None else dict.fromkeys(marks, whole))
    readings = {mark: _numbers(text, joined, mark) for mark in marks if _NUMBERS[mark].fullmatch(joined)}
    return _Column(name, text, {mark: found for mark, found in readings.items() if found is not None})


def _numbers(text: Sequence[str | None], joined: str, decimal: str) -> Any:
    for mark in _GROUPING[decimal]:
        joined = joined.replace(mark, "")
    digits = joined.replace(",", ".").split()
    numbers = np.array(digits, dtype=float)
    if digits and not re.search("[.,eE]", joined):
        # Ids too long for a float, or told apart only by leading zeros, must not be merged.
        if np.abs(numbers).max() > 2**53 or len(np.unique(numbers)) < len(
            {d.lstrip("+") for d in set(digits)}
        ):
            return None
        numbers = numbers.astype(np.int64)
    if len(numbers) == len(text):
        return numbers
    padded = np.full(len(text), np.nan)
    padded[[each is not None for each in text]] = numbers
    return padded


def _decimal_mark(column: _Column, lines: pd.Index, evident: set[str], separator: str) -> str:
    place = int((np.abs(column.readings["."] - column.readings[","]) > 0).argmax())
    example = str(column.text[place])
    likely_a_point = separator != ";" and "." in example
    if evident == {"."} or (likely_a_point and not evident):
        return "."
    # One column with commas is too little to turn 1.234 into a thousand.
    if evident == {","} and not likely_a_point:
        return ","
    raise ValueError(
        f"column {column.name!r} has {example!r} on line {lines[place]}, where the mark could "
        f"separate decimals or thousands. Say which is the decimal mark with {setting('decimal')}."
    )
