"""The columns of a user's table, read as the inputs of a submodel's terms."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from fmcure_core.io.columns import column, numbers, numbers_or_logicals, plain, time_kind
from fmcure_core.numerics.arrays import Floats


def numeric_matrix(frame: pd.DataFrame, names: Collection[Hashable], submodel: str) -> Floats:
    """Returns the named columns as a matrix of finite numbers."""
    others = set(not_plain_numbers(frame, names))
    if not others:
        matrix = frame.take([frame.columns.get_loc(name) for name in names], axis=1).to_numpy(float)
        if np.isfinite(matrix).all():
            return matrix
    matrix = np.empty((len(names), len(frame)))
    for row, name in zip(matrix, names, strict=True):
        row[:] = numbers_or_logicals(column(frame, name, submodel))
    return matrix.T


def formula_table(frame: pd.DataFrame, names: Iterable[Hashable], submodel: str) -> pd.DataFrame:
    """Returns the named columns in the types that a formula works on: numbers, categories or text."""
    table = {}
    for name in names:
        values = plain(column(frame, name, submodel))
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        elif values.dtype.kind in "iu":
            # Whole numbers keep their look as levels; narrow types would overflow in a product.
            values = values.astype(np.int64)
        elif values.dtype.kind in "bfmMc":
            values = pd.Series(numbers(values), index=frame.index)
        elif kind := time_kind(values):
            raise ValueError(f"Column {name!r} holds {kind}. Convert it to plain numbers, such as days.")
        else:
            values = values.astype(str).astype(object)
        table[str(name)] = values
    return pd.DataFrame(table, index=frame.index)


def not_plain_numbers(frame: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    """Returns the names that are missing, repeated, or not of a plain numeric or logical type."""
    # Only the types are read: fetching each column costs a tenth of a small fit's time.
    types = dict(zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True))
    if len(types) < frame.shape[1]:
        types |= dict.fromkeys(frame.columns[frame.columns.duplicated()])
    found = ((name, types.get(name) if isinstance(name, Hashable) else None) for name in names)
    return [name for name, kind in found if not (isinstance(kind, np.dtype) and kind.kind in "biuf")]
