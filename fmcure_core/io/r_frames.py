"""The columns of R's data frames, each read by its class."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fmcure_core.io.archives import MOST_BYTES, Refused
from fmcure_core.io.r_objects import MISSING_INTEGER, RObject
from fmcure_core.io.stored_times import DAY, dates, durations

#: The name, the values, and the labels of any that have one.
Column = tuple[str, pd.Series, dict[Any, str]]
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
# As in lubridate's period_to_seconds.
_PERIOD = {"minute": 60, "hour": 3600, "day": DAY, "month": 365.25 * DAY / 12, "year": 365.25 * DAY}
_TYPES = {"logical": "boolean", "integer": "Int32", "real": float}


def is_frame(found: object) -> bool:
    return isinstance(found, RObject) and found.kind == "list" and "data.frame" in found.get("class")


def frame_columns(frame: RObject, prefix: str = "") -> Iterator[Column]:
    """Yields them in order. A matrix in the frame, as from scale() or Surv(), becomes its columns."""
    names = frame.get("row.names")
    rows = abs(int(names[1])) if len(names) == 2 and names[0] == MISSING_INTEGER else len(names)
    if (cells := rows * len(frame.values)) > MOST_BYTES // 8:
        raise Refused(f"it has {cells:,} values and the limit is {MOST_BYTES // 8:,}.")
    for name, found in zip(frame.get("names"), frame.values, strict=True):
        if is_frame(found):
            yield from frame_columns(found, f"{prefix}{name}.")
            continue
        values, labels = _values(found, rows), {}
        if "haven_labelled" in found.get("class") and (known := found.attributes.get("labels")):
            labels = dict(zip(known.values, known.get("names"), strict=True))
        width = len(values) // rows if rows else 1
        for place in range(width):
            part = values.iloc[place * rows : (place + 1) * rows].reset_index(drop=True)
            yield f"{prefix}{name}" if width == 1 else f"{prefix}{name}.{place + 1}", part, labels


def _values(found: RObject, rows: int) -> pd.Series:
    classes = found.get("class")
    if "POSIXlt" in classes:
        return _from_calendar(found)
    if found.kind == "text":
        values = pd.Series(found.values, dtype="string")
    elif found.kind not in _TYPES:
        return pd.Series(np.full(rows, np.nan))
    elif "factor" in classes:
        # addNA makes a level of the missing, which is missing here.
        levels = found.get("levels")
        coded = pd.Series(found.values).map(dict(enumerate(levels, start=1)))
        return pd.Series(pd.Categorical(coded, [each for each in dict.fromkeys(levels) if each is not None]))
    elif "integer64" in classes:
        bits = found.values.view("i8")  # They are stored as a float's.
        return pd.Series(pd.arrays.IntegerArray(bits, bits == -(2**63)))
    elif "Date" in classes:
        return dates(_floats(found) * DAY)
    elif "POSIXct" in classes:
        return dates(_floats(found), "UTC")
    elif "difftime" in classes:
        return durations(_floats(found) * _SECONDS[found.get("units")[0]])
    elif {"Period", "Duration", "Interval"} & set(classes):
        parts = [_floats(part) * _PERIOD[unit] for unit, part in found.attributes.items() if unit in _PERIOD]
        return durations(sum(parts, _floats(found)))
    else:
        values = pd.Series(_floats(found)).astype(_TYPES[found.kind])
    if len(found.get("na_values")):
        values = values.mask(values.isin(found.get("na_values")))
    if len(found.get("na_range")):
        values = values.mask(values.between(*found.get("na_range")))
    return values


def _floats(found: RObject) -> Any:
    values = np.asarray(found.values, dtype=float)
    # R marks a missing real with a kind of NaN that NumPy warns of.
    is_missing = np.isnan(values) if found.kind == "real" else values == MISSING_INTEGER
    return np.where(is_missing, np.nan, values)


def _from_calendar(found: RObject) -> pd.Series:
    """Returns a POSIXlt's moments, or its clock times if the file does not tell their zone."""
    fields = dict(zip(found.get("names"), found.values, strict=True))
    second, minute, hour, day, month, year, _, _, summer = np.broadcast_arrays(
        *map(_floats, found.values[:9])
    )
    first_days = (12 * (year - 70) + month).astype("datetime64[M]") - np.datetime64("1970-01-01")
    clock = (first_days / np.timedelta64(1, "D") + day - 1) * DAY + 3600 * hour + 60 * minute + second
    with suppress(KeyError, IndexError, ValueError, OSError):
        zone = ZoneInfo(found.get("tzone")[0])
        # When the clocks go back, an hour comes twice: first in summer time.
        offsets = [
            zone.utcoffset(each.to_pydatetime().replace(fold=int(is_summer == 0)))
            if isinstance(each, pd.Timestamp)
            else dt.timedelta(0)
            for each, is_summer in zip(dates(clock), summer, strict=True)
        ]
        return dates(clock - pd.to_timedelta(offsets).total_seconds().to_numpy(), "UTC")
    if "gmtoff" in fields and not (np.isnan(_floats(fields["gmtoff"])) & np.isfinite(clock)).any():
        return dates(clock - _floats(fields["gmtoff"]), "UTC")
    return dates(clock)
