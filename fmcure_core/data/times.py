"""Times as they are kept: numbers, durations, dates and date-times."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.data.dates import looks_like_date, parse_dates
from fmcure_core.data.near_ties import as_written
from fmcure_core.io.columns import is_number, name_rows, numbers, plain, time_kind
from fmcure_core.numerics.arrays import Floats

_DAY = 86_400
#: In seconds. Months and years have their mean lengths.
UNITS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 * _DAY / 12,
    "years": 365.25 * _DAY,
}
_SHORT = {"sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days", "wk": "weeks"}
_COUNTED = re.compile(r"([+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?) ?([a-z]+)", re.IGNORECASE)
_CLOCKED = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_EPOCH = dt.datetime(1970, 1, 1)
_PLAUSIBLE = [(dt.datetime(year, 1, 1) - _EPOCH).total_seconds() for year in (1800, 2200)]


def read_times(columns: dict[str, pd.Series], unit: str | None) -> tuple[dict[str, Floats], bool]:
    """Each role's times, and whether they were dates. Dates count from the earliest of them."""
    if unit is not None and _unit(unit) is None:
        raise ValueError(
            f"{setting('time_unit')} must be one of {', '.join(map(repr, UNITS))}, not {unit!r}."
        )
    columns = {role: _unwrapped(values) for role, values in columns.items()}
    kinds = {role: _kind(values) for role, values in columns.items()}
    for role in ("time", "entry"):
        if kinds.get(role) == "dates":
            advice = {
                "time": "Give the dates on which each gap begins and ends as start and stop.",
                "entry": "Give that date as start, and the time from the gap's origin to it as entry.",
            }
            raise ValueError(
                f"Column {columns[role].name!r} holds datetime values (dates), but {role} is a length of "
                f"time. {advice[role]}"
            )
    if len(set(kinds.values())) > 1:
        listed = " and ".join(f"{columns[role].name!r} holds {kind}" for role, kind in kinds.items())
        raise ValueError(f"The times are of different kinds: {listed}. Convert them to one kind.")
    kind = next(iter(kinds.values()))
    if kind == "numbers":
        times = {role: as_written(numbers(values)) for role, values in columns.items()}
        if unit is not None:
            raise ValueError(
                f"{setting('time_unit')} converts dates and durations, but {_named(columns)} plain numbers, "
                "which are fitted in their own unit. Leave it out."
            )
        return times, False
    seconds = _since_first(columns) if kind == "dates" else {k: _seconds(v) for k, v in columns.items()}
    length = _unit(unit) or _DAY
    return {role: values / length for role, values in seconds.items()}, kind == "dates"


def read_order(values: pd.Series) -> Floats:
    """Numbers that sort as the column does, whichever kind of time it holds."""
    return read_times({"start": values}, None)[0]["start"]


def _unit(name: object) -> float | None:
    word = str(name).strip().casefold().removesuffix("s")
    return UNITS.get(_SHORT.get(word, word + "s"))


def _named(columns: dict[str, pd.Series]) -> str:
    names = " and ".join(repr(values.name) for values in columns.values())
    return f"column {names} holds" if len(columns) == 1 else f"columns {names} hold"


def _unwrapped(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype | pd.ArrowDtype) and not is_number(values):
        values = values.astype(object)
    return plain(values)


def _kind(values: pd.Series) -> str:
    if values.dtype.kind in "biufc":
        return "numbers"
    if kind := time_kind(values):
        return kind
    # By the majority, so that an error quotes the odd value and not the usual one.
    kinds = [
        "dates" if looks_like_date(text) else "numbers" if _duration(text) is None else "durations"
        for text in (str(value).strip() for value in values.iloc[:100])
    ]
    return max(("numbers", "dates", "durations"), key=kinds.count)


def _duration(text: str) -> float | None:
    if (match := _COUNTED.fullmatch(text)) and (length := _unit(match[2])):
        return float(match[1]) * length
    if match := _CLOCKED.fullmatch(text):
        return float(np.dot([float(part or 0) for part in match.groups()], [_DAY, 3600, 60, 1]))
    if re.fullmatch(r"P(?=.*\d)(\d+W)?(\d+D)?(T(\d+H)?(\d+M)?([\d.]+S)?)?", text):
        return float(pd.Timedelta(text).total_seconds())
    return None


def _seconds(values: pd.Series) -> Floats:
    if values.dtype.kind == "m":
        return values.to_numpy() / np.timedelta64(1, "s")
    codes, distinct = pd.factorize(values.map(str).str.strip())
    seconds = np.array([_duration(text) for text in distinct], dtype=float)[codes]
    if (odd := ~np.isfinite(seconds)).any():
        raise ValueError(
            f"Column {values.name!r} holds durations, but has {str(values[odd].iloc[0])!r} "
            f"({name_rows(values.index, odd)}). Write it like '12 days' or '36:00:00'."
        )
    return seconds


def _since_first(columns: dict[str, pd.Series]) -> dict[str, Floats]:
    texts = {role: v.map(str).str.strip() for role, v in columns.items() if v.dtype.kind != "M"}
    for values in texts.values():
        if (odd := ~values.map(looks_like_date).to_numpy(bool)).any():
            raise ValueError(
                f"Column {values.name!r} holds dates, but {values[odd].iloc[0]!r} is not a date "
                f"({name_rows(values.index, odd)}). Correct it, or leave it empty."
            )
    try:
        dates = parse_dates(dict.fromkeys(text for values in texts.values() for text in values))
    except ValueError as error:
        raise ValueError(
            f"The {_named(columns)} dates, but {error}. Write them year first, like 2012-01-31."
        ) from None
    zoned = {date.tzinfo is not None for date in dates.values()}
    zoned |= {values.dt.tz is not None for role, values in columns.items() if role not in texts}
    if len(zoned) > 1:
        raise ValueError(f"The {_named(columns)} dates with and without a time zone. Give all or none one.")
    epoch = _EPOCH.replace(tzinfo=dt.UTC) if True in zoned else _EPOCH
    counts = {text: (date - epoch) // dt.timedelta(microseconds=1) for text, date in dates.items()}
    ticks = {}
    for role, values in columns.items():
        if role in texts:
            ticks[role] = texts[role].map(counts).to_numpy(np.int64)
        else:
            ticks[role] = values.to_numpy("datetime64[us]").astype(np.int64)
        if (odd := (ticks[role] / 1e6 < _PLAUSIBLE[0]) | (ticks[role] / 1e6 > _PLAUSIBLE[1])).any():
            raise ValueError(
                f"Column {values.name!r} has the date {values[odd].iloc[0]} "
                f"({name_rows(values.index, odd)}), which looks like a stand-in for an unknown one. "
                "Correct it, or leave it empty."
            )
    first = min(values.min() for values in ticks.values())
    return {role: (values - first) / 1e6 for role, values in ticks.items()}
