"""Dates and durations from the counts that statistical programs store.

A count that is no possible time, such as infinity, stays in its column as text. It is then named if the
column is used, and harms nothing otherwise.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

DAY = 86_400
# In seconds: pandas counts microseconds in 64 bits, and Python's dates run from the year 1 to 9999.
_LONGEST = 9e12
_FIRST, _LAST = -719_162 * DAY, 2_932_897 * DAY - 1
# From 1970 to each program's first day: 1 January 1960, and 14 October 1582.
_ORIGINS = {"SAS": -3653 * DAY, "Stata": -3653 * DAY, "SPSS": -141_428 * DAY}
#: Each program's display formats without their widths: whether they show a date, and the seconds in a count.
_FORMATS: dict[str, list[tuple[str, bool, float]]] = {
    "SAS": [
        ("TIME|TIMEAMPM|HHMM|TOD|(B|E|IS)8601TM", False, 1),
        ("DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(B|E|IS)8601D[TNZ]", True, 1),
        ("(NL)?DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(B|E|IS)8601DA", True, DAY),
    ],
    "SPSS": [("D?TIME", False, 1), ("[AEJS]?DATE|DATETIME|YMDHMS", True, 1)],
    "Stata": [("%-?TCHH:MM(:SS([.]S+)?)?", False, 0.001), ("%-?TC.*", True, 0.001), ("%-?T?D.*", True, DAY)],
}


def by_format(values: pd.Series, program: str, display: str | None) -> pd.Series:
    """Returns the dates or durations that a column's display format shows, or else the column as it is."""
    name = re.sub(r"[\d.]+$", "", display or "").upper()
    for pattern, is_date, length in _FORMATS[program]:
        if re.fullmatch(pattern, name) and pd.api.types.infer_dtype(values) != "string":
            seconds = values.to_numpy(float, na_value=np.nan) * length
            return dates(seconds + _ORIGINS[program]) if is_date else durations(seconds)
    return values


def durations(seconds: Any) -> pd.Series:
    too_long = np.abs(seconds) > _LONGEST
    return _with_text(pd.Series(_microseconds(seconds, too_long)), too_long, seconds, "{:g} seconds")


def dates(seconds: Any, zone: str | None = None) -> pd.Series:
    """Returns the moments that lie so many seconds after the start of 1970."""
    impossible = (seconds < _FIRST) | (seconds > _LAST)
    moments = pd.Series(np.datetime64(0, "us") + _microseconds(seconds, impossible)).dt.tz_localize(zone)
    return _with_text(moments, impossible, np.floor(1970 + seconds / (365.2425 * DAY)), "year {:g}")


def _microseconds(seconds: Any, left_out: Any) -> Any:
    return np.round(np.where(left_out, np.nan, seconds) * 1e6).astype("timedelta64[us]")


def _with_text(times: pd.Series, bad: Any, numbers: Any, wording: str) -> pd.Series:
    if bad.any():
        times = times.astype(object)
        times[bad] = [wording.format(each) if np.isfinite(each) else str(each) for each in numbers[bad]]
    return times
