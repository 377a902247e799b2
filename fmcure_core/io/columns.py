"""Reading single columns of a user's table, with errors that name the column and the rows."""

import difflib
from collections.abc import Hashable
from datetime import date, timedelta
from numbers import Number
from string import ascii_lowercase

import numpy as np
import pandas as pd

from fmcure_core.arguments import first_few, setting
from fmcure_core.numerics.arrays import Bools, Floats

#: These are levels, as in +/-, unless the rest of the column is numbers.
DOUBTFUL_MARKS = frozenset({"?", "-"})
MISSING_MARKS = DOUBTFUL_MARKS | {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
# Stata's and SAS's special missing values.
MISSING_MARKS |= {f".{letter}" for letter in ascii_lowercase + "_"}
TRUTH_VALUES = {"true": "1", "false": "0"}
# What pandas reads for a zero in a SAS transport file.
_SAS_ZERO = 16.0**-65


class Label(str):
    """A value label from Stata, SPSS or SAS. An event can be named by it or by its code."""

    code: object

    @classmethod
    def of(cls, text: str, code: object) -> "Label":
        label = cls(text)
        label.code = code
        return label


def name_rows(index: pd.Index, which: Bools, most: int = 5) -> str:
    """Such as 'rows 3, 7 and 12 more'. A table read from a file is indexed by line, and says so."""
    labels = index[which]
    noun = ("line" if index.name == "line" else "row") + ("s" if len(labels) > 1 else "")
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return f"{noun} {', '.join(map(str, labels[:most]))}{rest}"


def column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    if not isinstance(name, Hashable):
        raise ValueError(f"{role} must be the name of a column, not a {type(name).__name__}.")
    if name not in frame.columns:
        names = [str(other) for other in frame.columns]
        close = [other for other in names if other.casefold() == str(name).casefold()]
        close = close or difflib.get_close_matches(str(name), names, n=1)
        listed = first_few(map(repr, names), 20)
        hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"The columns are {listed}."
        raise ValueError(f"There is no column {name!r} (given in {role}). {hint}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"{values.shape[1]} columns are named {name!r}. Rename all but one.")
    return values


def is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "biuf"


def time_kind(values: pd.Series) -> str | None:
    """Returns "dates" or "durations" if it holds any, even among text."""
    if values.dtype != object:
        return {"M": "dates", "m": "durations"}.get(values.dtype.kind)
    types = set(map(type, values.dropna()))
    kinds = {"dates": date, "durations": timedelta}
    return next((kind for kind in kinds if any(issubclass(each, kinds[kind]) for each in types)), None)


def is_missing(values: pd.Series) -> Bools:
    """Tables read from SAS, SPSS or a database often hold a missing text as a blank, or as NA spelt out."""
    missing = pd.isna(values.array)
    if values.dtype.kind in "biufmMc":
        return missing
    marks = MISSING_MARKS - DOUBTFUL_MARKS
    marked = [
        isinstance(each, str | bytes) and _text(each).strip().casefold() in marks for each in values.tolist()
    ]
    return missing | np.array(marked, dtype=bool)


def _text(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode().rstrip("\0 ")
    except UnicodeError:
        return value.decode("cp1252", errors="backslashreplace").rstrip("\0 ")


def plain(values: pd.Series) -> pd.Series:
    """A column by what it holds, however it is stored: DECIMAL as floats, and bytes as text."""
    if values.dtype.kind in "biufmMc" or isinstance(values.dtype, pd.CategoricalDtype | pd.StringDtype):
        return values
    values = values.astype(object).infer_objects()
    if values.dtype != object:
        return values
    missing = is_missing(values)
    kinds = set(map(type, values[~missing]))
    if kinds and all(issubclass(kind, Number | np.bool_) and kind is not complex for kind in kinds):
        known = values.mask(missing, np.nan).infer_objects()
        return known if is_number(known) else known.astype(float)
    return values.map(_text, na_action="ignore") if bytes in kinds else values


def numbers(values: pd.Series) -> Floats:
    """Finite floats from a column with no missing values."""
    if values.dtype.kind in "mMc":
        raise ValueError(
            f"Column {values.name!r} holds {values.dtype} values. Convert it to plain numbers, such as days."
        )
    converted = values if is_number(values) else pd.to_numeric(plain(values).astype(object), errors="coerce")
    result = converted.to_numpy(dtype=float, na_value=np.nan)
    if not (finite := np.isfinite(result)).all():
        raise ValueError(
            f"Column {values.name!r} must hold finite numbers, but has {str(values[~finite].iloc[0])!r} "
            f"({name_rows(values.index, ~finite)}). Correct it, or leave it empty if it is missing."
        )
    return np.where((result > 0.99 * _SAS_ZERO) & (result < 1.01 * _SAS_ZERO), 0.0, result)


def numbers_or_logicals(values: pd.Series) -> Floats:
    """Returns new rows of a column that was fitted as numbers.

    TRUE and FALSE count as 1 and 0. If every row has a value label, the codes behind the labels are used.
    """
    if not is_number(values) and all(isinstance(each, Label) for each in values):
        return numbers(pd.Series([each.code for each in values], values.index, name=values.name))
    if not is_number(values):
        truth = values.astype(str).str.strip().str.casefold().map(TRUTH_VALUES)
        values = truth if truth.notna().all() else values
    return numbers(values)


def events(values: pd.Series, event_value: object, must_occur: bool = True) -> Bools:
    """Which gaps end in an event. Codes other than 0 and 1 are never guessed."""
    if event_value is None and is_number(values):
        raw = values.to_numpy(dtype=float)
        if ((raw == 0) | (raw == 1)).all():
            return raw == 1
    row_code, distinct = pd.factorize(values)
    codes = [_code(value) for value in distinct]
    several = isinstance(event_value, list | tuple | set | np.ndarray)
    wanted = {_code(value) for value in (event_value if several else [event_value])}  # type: ignore[attr-defined]
    if all(isinstance(value, Label) for value in distinct) and not wanted <= set(codes):
        stored = [_code(value.code) for value in distinct]
        codes = (
            stored if (set(stored) <= {"0", "1"} if event_value is None else wanted <= set(stored)) else codes
        )
    listed = first_few(sorted(codes), 10)
    if event_value is None:
        if not set(codes) <= {"0", "1"}:
            odd = np.array([code not in ("0", "1") for code in codes])[row_code]
            raise ValueError(
                f"Column {values.name!r} has the codes {listed}, not only 0 and 1 "
                f"({name_rows(values.index, odd)}). Say which one is the event with "
                f"{setting('event_value')}; the others then count as censored."
            )
        wanted = {"1"}
    elif must_occur and (absent := wanted - set(codes)):
        hint = " In a YAML file, put yes or no in quotes." if isinstance(event_value, bool) else ""
        raise ValueError(
            f"No events: column {values.name!r} never has the event value {min(absent)!r}. "
            f"Its codes are {listed}.{hint}"
        )
    return np.array([code in wanted for code in codes])[row_code]


def _code(value: object) -> str:
    """One spelling for 1, 1.0, '1' and True, and for any letter case."""
    text = _text(value).strip().casefold()
    try:
        return "0" if 0 < float(text) < 2 * _SAS_ZERO else f"{float(text):.15g}"
    except ValueError:
        return TRUTH_VALUES.get(text, text)
