import io
import struct

import openpyxl

from fmcure_core.io.workbooks import read_sheets

CELLS = [(1.5, "[h]:mm:ss"), (75.25, "[h]:mm"), (2.0, "[mm]"), (0.25, "h:mm"), (40_909.5, "yyyy-mm-dd hh:mm")]
CELLS += [(1e9, "yyyy-mm-dd"), (1.5, "0.00")]


def record(code, layout, *values, text=b""):
    body = struct.pack(f"<{layout}", *values) + text
    return struct.pack("<HH", code, len(body)) + body


def old_workbook():
    """Returns the records of an .xls file that has CELLS in its one row."""
    head, end = record(0x809, "4H8x", 0x600, 0x05, 0, 1997), record(0x0A, "")
    sheet = record(0x809, "4H8x", 0x600, 0x10, 0, 1997)
    for place, (_, display) in enumerate(CELLS):
        head += record(0x41E, "HHx", 164 + place, len(display), text=display.encode())
    head += record(0xE0, "3H14x", 0, 0, 0xFFF4)
    for place, (value, _) in enumerate(CELLS):
        head += record(0xE0, "3H14x", 0, 164 + place, 0)
        sheet += record(0x203, "3Hd", 0, place, place + 1, value)
    return head + record(0x85, "I2xBx", len(head) + 21, 5, text=b"Sheet") + end + sheet + end


def test_times_are_the_same_in_both_formats(recwarn):
    book, new = openpyxl.Workbook(), io.BytesIO()
    for place, (value, display) in enumerate(CELLS, start=1):
        book.active.cell(1, place, value).number_format = display
    book.save(new)
    expected = ["1 day, 12:00:00", "75 days, 6:00:00", "2 days, 0:00:00", "06:00:00", "2012-01-01 12:00:00"]
    expected += ["#VALUE!", "1.5"]
    assert read_sheets(old_workbook()) == read_sheets(new.getvalue()) == {"Sheet": {1: expected}}
