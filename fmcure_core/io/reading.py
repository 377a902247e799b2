"""Data files as people save them: text, Excel, Parquet and those of statistical programs."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, compress, islice, pairwise, repeat
from os import PathLike
from pathlib import Path

import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution, warn
from fmcure_core.io.archives import MOST_BYTES, ZIP, Refused, guarded, unpack
from fmcure_core.io.cells import convert
from fmcure_core.io.statistical import format_of, read_statistical
from fmcure_core.io.workbooks import OLD_EXCEL, read_sheets

_SEPARATORS = ",;\t|"
_LINES_SNIFFED = 200
_STRAY_QUOTE = 'line {} opens a quote (") that runs on over the rows below it. Close it or remove it.'
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_table(
    path: str | PathLike[str],
    *,
    expected: Iterable[str] = (),
    ids: Iterable[str] = (),
    text: Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Reads a data file, finding its format, encoding, separator and header row.

    Args:
        path: Text, Excel or Parquet, perhaps compressed; or a data file of Stata, SPSS, SAS or R.
        expected: Column names that will be asked for. They help to find the header under a title, and a
            column that differs from one only in letter case takes its spelling.
        ids: Columns that stay text if reading them as numbers would merge ids, such as 3.1 and 3.10.
        text: Columns that always stay text, such as codes with leading zeros.
        sheet: Which sheet of a workbook, data frame of an R workspace or member of a SAS transport file.
        encoding: For text that is neither UTF-8 nor marked as Unicode.
        decimal: "." or ",", for numbers such as 1,234 that could be read either way.

    Returns:
        The table. Rows of text files and workbooks are indexed by their line number, which errors then quote.

    Raises:
        ValueError: If the file cannot be read, or can be read in two ways. It names the cause.

    Example:
        >>> _ = Path("visits.csv").write_text("Visits\\nid;dose\\n1;2,5\\n2;0,75\\n")
        >>> fm.read_table("visits.csv")["dose"].tolist()
        [2.5, 0.75]
    """
    path, expected = Path(path), list(expected)
    wanted = {_fold(name): name for name in expected}
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise ValueError(f"it has {size:,} bytes and the limit is {MOST_BYTES:,}.")
        content, name = unpack(path.read_bytes(), path.name)
        if content.startswith(b"PAR1"):
            frame = guarded("Parquet file", lambda: _parquet(content))
        elif kind := format_of(content, name):
            frame = read_statistical(kind, content, path, sheet, encoding)
        else:
            if content.startswith((ZIP, OLD_EXCEL)):
                rows, separator = _sheet_rows(content, sheet, wanted), ""
            else:
                rows, separator = _text_rows(_decode(content, encoding))
            names, rows = _under_header(rows, wanted, ragged_is_fault=bool(separator))
            frame = convert(names, rows, separator, decimal, _among(names, ids), _among(names, text))
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from error
    # With both Age and AGE in the file, neither is the age that was asked for.
    spellings, asked = Counter(map(_fold, set(frame.columns))), set(expected)
    loose = (name for name in frame.columns if name not in asked and spellings[_fold(name)] == 1)
    return frame.rename(columns={name: wanted[_fold(name)] for name in loose if _fold(name) in wanted})


def _fold(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def _among(names: list[str], asked: Iterable[str]) -> set[str]:
    folded = set(map(_fold, asked))
    return {name for name in names if _fold(name) in folded}


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    about = pq.read_metadata(io.BytesIO(content))
    if (cells := about.num_rows * about.num_columns) > MOST_BYTES // 8:
        raise Refused(f"it has {cells:,} values and the limit is {MOST_BYTES // 8:,}.")
    frame = pd.read_parquet(io.BytesIO(content))
    return frame.reset_index(drop=frame.index.names == [None])


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"it is not valid {encoding} ({error}).") from None
        # Numbers read the same in every code page, so a wrong guess can only misspell a label.
        text = content.decode("cp1252", errors="backslashreplace")
        finding = "The file is not UTF-8 and was read as Windows-1252."
        warn(Caution("encoding-guessed", finding, f"If names look wrong, give its {setting('encoding')}."))
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError(
            "it is not text, Excel, Parquet, or a data file of Stata, SPSS, SAS or R. Export it as CSV."
        )
    return text


def _text_rows(text: str) -> tuple[dict[int, list[str]], str]:
    def parse(separator: str, most: int | None = None) -> dict[int, list[str]]:
        reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
        rows, line = {}, 1
        try:
            for row in islice(reader, most):
                rows[line], line = row, reader.line_num + 1
        except csv.Error as error:
            # The wrong separator makes a whole line of a wide file one field, longer than csv takes.
            if most is not None:
                return rows
            raise ValueError(_STRAY_QUOTE.format(line)) from error
        return rows

    def evenness(separator: str) -> tuple[int, bool, int]:
        widths = Counter(len(row) for row in parse(separator, sniffed).values() if len(row) > 1)
        lines, width = max(((lines, width) for width, lines in widths.items()), default=(0, 0))
        # With decimal commas, the commas can be as regular as the true separator.
        return lines, separator != ",", width

    sniffed = _sniffed(1 + len(text) // (5 * text.count("\n") + 5 * text.count("\r") + 1))
    if declared := re.match(r'"?sep=(.)"?\s*?[\r\n]', text):
        separator = declared[1]
        text = text[declared.end() - 1 :]
    else:
        scores = {each: evenness(each) for each in _SEPARATORS}
        separator = max(scores, key=lambda each: scores[each])
        if not scores[separator][0]:
            separator, text = " ", re.sub(r" +(?=[\r\n]|$)", "", text)
    rows = parse(separator)
    if '"' in text:
        _refuse_swallowed_rows(rows, text, separator, evenness(separator)[2])
    return rows, separator


def _lines(text: str) -> Iterator[str]:
    return (match[1] + "\n" for match in re.finditer(r"(?!\Z)([^\r\n]*)(?:\r\n?|\n|\Z)", text))


def _refuse_swallowed_rows(rows: dict[int, list[str]], text: str, separator: str, width: int) -> None:
    """A stray quote turns the rows after it into one value. A true note's lines do not look like rows."""

    def is_a_row(line: str) -> bool:
        cells = line.split(separator)
        return len(cells) >= width and any(re.fullmatch(r'["\s]*-?[\d.,]+["\s]*', cell) for cell in cells)

    lines = list(_lines(text))
    for first, following in pairwise([*rows, len(lines) + 1]):
        within = [line for line in lines[first : following - 1] if line.strip()]
        if 2 * sum(map(is_a_row, within)) > len(within):
            raise ValueError(_STRAY_QUOTE.format(first))


def _sheet_rows(content: bytes, sheet: str | None, wanted: dict[str, str]) -> dict[int, list[str]]:
    sheets: dict[str, dict[int, list[str]]] = guarded("Excel workbook", lambda: read_sheets(content))
    if sheet is not None:
        found = [name for name in sheets if _fold(name) == _fold(sheet)]
    else:
        matches = {
            name: max(_matches(row, wanted) for row in islice(rows.values(), _LINES_SNIFFED))
            for name, rows in sheets.items()
        }
        found = [name for name in sheets if matches[name] == max(matches.values())]
    if len(found) != 1:
        raise ValueError(f"its sheets with data are {list(sheets)}. Name one with {setting('sheet')}.")
    return sheets[found[0]]


def _matches(row: list[str], wanted: dict[str, str]) -> int:
    return len(wanted.keys() & {_fold(cell) for cell in row}) if wanted else 0


def _under_header(
    rows: dict[int, list[str]], wanted: dict[str, str], ragged_is_fault: bool
) -> tuple[list[str], dict[int, list[str]]]:
    """The names and the cells under them, without titles, comments, empty rows and repeats of the header."""
    rows = {line: row for line, row in rows.items() if "".join(row).strip()}
    if not rows:
        raise ValueError("it is empty.")

    def filled(row: list[str]) -> int:
        return sum(map(bool, map(str.strip, row)))

    top = list(islice(rows.items(), _sniffed(max(map(len, islice(rows.values(), 20))))))
    usual = Counter(filled(row) for _, row in top).most_common(1)[0][0]
    # R's row names leave the header one name short.
    first, header = max(
        top, key=lambda item: (_matches(item[1], wanted), filled(item[1]) >= max(usual - 1, 2))
    )
    names = [" ".join(cell.split()) for cell in header]
    body = {line: row for line, row in rows.items() if line > first and row != header}
    if (
        ragged_is_fault
        and body
        and all(len(row) == len(names) + 1 and row[-1].strip() for row in body.values())
    ):
        if len({row[0] for row in body.values()}) < len(body):
            raise ValueError(f"line {first} names {len(names)} columns, but the rows have one more value.")
        names.insert(0, "")
    for line, row in list(body.items()):
        if len(names) > 2 and re.match(r"\s*#(?!N/A)", row[0]) and filled(row) == 1:
            del body[line]
        elif ragged_is_fault and (filled(row[len(names) :]) or len(row) < len(names) - names[::-1].count("")):
            raise ValueError(
                f"line {line} has {len(row)} values but the header on line {first} has {len(names)} "
                f"(it starts {row[0][:30]!r}). Remove notes under the table, "
                "and quote values that hold the separator."
            )
    if not any(names):
        raise ValueError("it has no named columns.")
    # A value under no name, such as a workbook's stray cell, makes no row.
    named = {line: list(compress(chain(row, repeat("")), names)) for line, row in body.items()}
    named = {line: row for line, row in named.items() if ragged_is_fault or filled(row)}
    if not named:
        raise ValueError("it has a header but no rows.")
    return list(filter(None, names)), named


def _sniffed(width: int) -> int:
    """How many lines to look at: fewer where each is very long."""
    return min(max(200_000 // width, 20), _LINES_SNIFFED)
