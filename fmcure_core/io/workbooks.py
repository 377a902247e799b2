"""The cells of a workbook, as the text that a CSV of it would hold."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from fmcure_core.io.archives import ZIP, Refused

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 50_000_000
_MOST_CHARACTERS = 500_000_000

_Sheet = tuple[str, Iterable[Sequence[Any]]]


def read_sheets(content: bytes) -> dict[str, dict[int, list[str]]]:
    """Each sheet's rows by number. Empty ones are left out, so a stray cell far away costs little."""
    sheets: dict[str, dict[int, list[str]]] = {}
    cells = characters = 0
    for name, rows in _xlsx(content) if content.startswith(ZIP) else _xls(content):
        for line, row in enumerate(rows, start=1):
            cells += len(row) or 1
            if row.count(None) < len(row):
                text = ["" if value is None else _text(value) for value in row]
                sheets.setdefault(name, {})[line] = text
                characters += sum(map(len, text))
            if cells > _MOST_CELLS or characters > _MOST_CHARACTERS or line > 2**20:
                raise Refused(
                    f"by row {line:,} of sheet {name!r} it is past the limit of {_MOST_CELLS:,} cells or "
                    f"{_MOST_CHARACTERS:,} characters. Clear any stray cells far from the table."
                )
    return sheets


def _text(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _xlsx(content: bytes) -> Iterator[_Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    with closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Or every row is padded out to the farthest cell.
            yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> Iterator[_Sheet]:
    import xlrd
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    book = xlrd.open_workbook(
        file_contents=content, ragged_rows=True, formatting_info=True, logfile=io.StringIO()
    )
    elapsed = {key for key, each in book.format_map.items() if is_timedelta_format(each.format_str)}
    duration_styles = {style.xf_index for style in book.xf_list if style.format_key in elapsed}

    def value(cell: Any) -> Any:
        is_duration = cell.xf_index in duration_styles
        if cell.ctype == xlrd.XL_CELL_DATE or (is_duration and cell.ctype == xlrd.XL_CELL_NUMBER):
            # By the rules of .xlsx, so that both formats give the same table.
            try:
                return from_excel(cell.value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH, is_duration)
            except (OverflowError, ValueError):
                return "#VALUE!"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.value == "" else cell.value

    for sheet in book.sheets():
        yield sheet.name, (list(map(value, row)) for row in sheet.get_rows())
