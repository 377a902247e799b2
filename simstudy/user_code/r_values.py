"""Values to and from R, in binary, so that no digit is lost and no user's text is ever read as code.

A value is its kind and its length, and then its items. Text is a list of distinct strings and a code for each
item. r_worker.R holds the other half.
"""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

_NULL, _DOUBLE, _INTEGER, _LOGICAL, _TEXT, _FACTOR, _LIST, _FRAME = range(1, 9)
_NA = -(2**31)


def _ints(values: Any) -> bytes:
    return np.asarray(values, dtype="<i4").tobytes()


def _strings(values: Sequence[object]) -> bytes:
    encoded = [str(each).encode(errors="replace").replace(b"\0", b"") for each in values]
    return _ints([len(encoded), *map(len, encoded)]) + b"".join(encoded)


def encode(value: Any) -> bytes:
    """A dict becomes a named list, and a list a vector if its items are all of one plain kind."""
    if value is None:
        return _ints([_NULL, 0])
    if isinstance(value, pd.DataFrame | dict):
        names, items = [name for name, _ in value.items()], [item for _, item in value.items()]
        kind = _LIST if isinstance(value, dict) else _FRAME
        return _ints([kind, len(names)]) + _strings(names) + b"".join(map(encode, items))
    if isinstance(value, pd.Series | np.ndarray):
        return _column(pd.Series(value))
    items = list(value) if isinstance(value, list | tuple) else [value]
    kinds = {float if type(item) is int else type(item) for item in items}
    if len(kinds) <= 1 and kinds <= {float, str, bool}:
        return _column(pd.Series(items, dtype=float if kinds <= {float} else None))
    if not isinstance(value, list | tuple):
        raise TypeError(f"R cannot be given a {type(value).__name__}.")
    return _ints([_LIST, len(items)]) + _strings([]) + b"".join(map(encode, items))


def _column(column: pd.Series) -> bytes:
    column = column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column
    kind, size = column.dtype.kind, len(column)
    if kind == "b" or (kind in "iu" and not (column.astype(float).abs() >= 2**31).any()):
        whole = np.nan_to_num(column.to_numpy(float, na_value=np.nan), nan=_NA)
        return _ints([_LOGICAL if kind == "b" else _INTEGER, size]) + _ints(whole)
    if kind in "iuf":
        return _ints([_DOUBLE, size]) + column.to_numpy("<f8", na_value=np.nan).tobytes()
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = (column.cat.codes, column.cat.categories) if is_factor else pd.factorize(column)
    numbers = np.where(codes < 0, _NA, np.asarray(codes, dtype=np.int64) + 1)
    return _ints([_FACTOR if is_factor else _TEXT, size]) + _strings(list(levels)) + _ints(numbers)


def decode(file: BinaryIO) -> Any:
    def ints(count: int) -> np.ndarray:
        return np.frombuffer(file.read(4 * count), "<i4").astype(np.int64)

    def strings() -> list[str]:
        return [file.read(size).decode(errors="replace") for size in ints(ints(1)[0])]

    kind, size = ints(2)
    if kind == _NULL:
        return None
    if kind == _DOUBLE:
        numbers = np.frombuffer(file.read(8 * size), "<f8")
        # R's NA is a signalling NaN, which NumPy would warn of.
        return np.where(np.isnan(numbers), np.nan, numbers)
    if kind in (_INTEGER, _LOGICAL):
        if (missing := (whole := ints(size)) == _NA).any():
            return np.where(missing, np.nan, whole)
        return whole.astype(bool) if kind == _LOGICAL else whole
    names = strings()
    if kind in (_TEXT, _FACTOR):
        codes = np.maximum(ints(size), 0) - 1
        return pd.Categorical.from_codes(codes, names) if kind == _FACTOR else np.array([*names, None])[codes]
    items = [decode(file) for _ in range(size)]
    if kind == _FRAME:
        if len(set(names)) < len(names):
            raise ValueError("R returned a data frame with two columns of one name.")
        return pd.DataFrame(dict(zip(names, items, strict=True)))
    return dict(zip(names, items, strict=True)) if names else items
