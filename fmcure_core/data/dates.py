"""Dates written as text. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime

from dateutil import parser

_CLOCK = r"(?:(?:T|,? +|:)(?P<clock>\d{1,2}:\d\d.*))?"
_NUMERIC = re.compile(rf"(\d{{4}}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d?)\.?{_CLOCK}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED = re.compile(
    rf"(?:[a-z]+day,? )?(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>{_MONTH})"
    rf"|(?P<month2>{_MONTH})[- /](?P<day2>\d\d?)(?:st|nd|rd|th)?(?=\D))"
    rf",?[- /]?(?P<year>\d{{4}}|\d\d){_CLOCK}",
    re.IGNORECASE,
)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def looks_like_date(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text) or _NAMED.fullmatch(text))


def parse_dates(texts: Iterable[str]) -> dict[str, datetime]:
    """By the one order that fits them all. The ValueError completes a sentence that names the columns."""
    readings: dict[str, dict[str, datetime]] = {order: {} for order in _ORDERS}
    ruled_out: dict[str, str] = {}
    for text in texts:
        found = {order: _read(text, order) for order in readings}
        if not any(found.values()):
            if ruled_out and any(_read(text, order) for order in ruled_out):
                other = next(ruled_out[order] for order in ruled_out if _read(text, order))
                raise ValueError(f"{other!r} and {text!r} put the day and the month in different orders")
            raise ValueError(f"{text!r} is not a date")
        for order, date in found.items():
            if date is None:
                del readings[order]
                ruled_out[order] = text
            else:
                readings[order][text] = date
    (order, dates), *others = readings.items()
    for other, rival in others:
        if differing := next((text for text in dates if dates[text] != rival[text]), None):
            raise ValueError(
                f"{differing!r} could be {_ORDERS[order]} or {_ORDERS[other]}, and no other date settles "
                "the day-month order"
            )
    return dates


def _read(text: str, order: str) -> datetime | None:
    if match := _NUMERIC.fullmatch(text):
        parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
        year, month, day = parts["y"], parts["m"], parts["d"]
    elif match := _NAMED.fullmatch(text):
        name, day, year = match["month"] or match["month2"], match["day"] or match["day2"], match["year"]
        month = str(parser.parserinfo().month(name[:3]))
    else:
        return None
    if len(year) == 1:
        return None
    try:
        # Two digits mean 1969 to 2068, as in POSIX and R.
        full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
        date = datetime(full_year, int(month), int(day))
        clock = match["clock"]
        if not clock:
            return date
        # A zone's abbreviation, such as CST, stands for several offsets.
        if not re.fullmatch(r"[\d:.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]+)?", clock, re.IGNORECASE):
            return None
        try:
            return datetime.fromisoformat(f"{date.date()}T{clock}")
        except ValueError:
            return parser.parse(clock.upper(), default=date)
    except (ValueError, OverflowError):
        return None
