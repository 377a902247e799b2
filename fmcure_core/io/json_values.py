"""Levels and learnt transforms as JSON, and back. Loading builds plain values only."""

import math
from typing import Any

import numpy as np
import pandas as pd


def to_plain(value: Any) -> Any:
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, pd.CategoricalDtype):
            return {"categories": to_plain(value.cat.categories.tolist()), "ordered": bool(value.cat.ordered)}
        # Sorted, since the order of appearance tells of the first rows.
        return {"levels": to_plain(sorted(value.tolist()))}
    if isinstance(value, np.ndarray):
        return {"array": to_plain(value.tolist())}
    if isinstance(value, np.generic):
        return to_plain(value.item())
    if isinstance(value, dict):
        return {"pairs": [[to_plain(key), to_plain(each)] for key, each in value.items()]}
    if isinstance(value, list):
        return list(map(to_plain, value))
    if isinstance(value, tuple):
        return {"tuple": list(map(to_plain, value))}
    if isinstance(value, pd.Interval):
        return {"interval": to_plain([value.left, value.right, value.closed])}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        f"A level or name of type {type(value).__name__} cannot be saved. Make it text and refit."
    )


def from_plain(value: Any) -> Any:
    match value:
        case list():
            return list(map(from_plain, value))
        case {"categories": list(found), "ordered": bool(ordered)}:
            levels = from_plain(found)
            return pd.Series(pd.Categorical(levels, categories=levels, ordered=ordered))
        case {"levels": list(found)}:
            return pd.Series(found, dtype=object if any(isinstance(each, str) for each in found) else None)
        case {"array": found}:
            return np.array(from_plain(found), dtype=float)
        case {"pairs": list(found)}:
            return dict(from_plain(found))
        case {"tuple": list(found)}:
            return tuple(from_plain(found))
        case {"interval": list(found)}:
            return pd.Interval(*from_plain(found))
        case {"float": str(found)}:
            return float(found)
        case dict():
            raise ValueError(f"it has the unknown entry {list(value)}")
    return value
