"""The functions of a formula that formulaic lacks or reads otherwise, each with the meaning it has in R."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.formula.bases import b_spline, natural_spline, polynomial


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x * 1.0) if base is None else np.log(x * 1.0) / np.log(base)


def _combine(*values: Any) -> Any:
    return list(values) if any(isinstance(value, str) for value in values) else np.hstack(values)


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("in R, as.numeric() gives a factor's codes. Make a column of the scores you mean")
    return pd.to_numeric(x) * 1.0


def _cut(x: Any, breaks: Any, labels: Any = None, *, right: bool = True) -> pd.Series:
    if np.ndim(breaks) == 0:
        raise ValueError("cut() needs its break points, as in cut(age, c(0, 50, 70, Inf))")
    edges = np.sort(np.asarray(breaks, dtype=float))
    if labels is None:
        ends = [f"{edge:g}".replace("inf", "Inf") for edge in edges]
        labels = [("({},{}]" if right else "[{},{})").format(*ends[k : k + 2]) for k in range(len(ends) - 1)]
    groups = pd.cut(pd.Series(x), edges, labels=list(labels), right=right)
    if groups.isna().any():
        raise ValueError("some values lie outside the break points of cut()")
    return groups.cat.remove_unused_categories()


def _round(x: Any, digits: float = 0) -> Any:
    """R's rule: the nearer candidate as they are stored, and the even one at a tie. So 0.15 goes to 0.1."""
    digits = np.floor(digits + 0.5)
    if np.asarray(x).dtype.kind in "iu":
        return np.round(x, int(digits))
    x, power = x * 1.0, 10.0**digits
    below = np.floor(x * power)
    down, up = below / power, np.ceil(x * power) / power
    is_down = (x - down < up - x) | ((x - down == up - x) & (below % 2 == 0))
    has_no_more_digits = digits + (np.frexp(x)[1] - 0.5) * np.log10(2) > 15
    rounded = np.where(has_no_more_digits, x, np.where(is_down, down, up))
    return pd.Series(rounded, x.index) if isinstance(x, pd.Series) else rounded[()]


def unknown_where(unknown: Any, values: Any) -> Any:
    """Returns the values, with NaN where R would have NA. A term that is left with any is refused."""
    if not np.any(unknown):
        return values
    return np.where(unknown, np.nan, values.astype(object) if values.dtype.kind == "U" else values)


def _on_floats(function: np.ufunc) -> Callable[[Any], Any]:
    """NumPy would work on a comparison in half precision."""
    return lambda x: function(x * 1.0)


#: These act on each row alone.
ROW_WISE: dict[str, Callable[..., Any]] = {
    **{
        name: _on_floats(getattr(np, name))
        for name in ("sqrt", "exp", "expm1", "exp2", "log1p", "log2", "log10", "sin", "cos", "tan", "tanh")
    },
    "log": _log,
    "exp10": lambda x: 10.0**x,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceiling": np.ceil,
    "round": _round,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": lambda test, yes, no: unknown_where(pd.isna(test), np.where(test, yes, no)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "c": _combine,
    "cut": _cut,
}
#: Statistics of a whole column.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.median(x),
    "sd": lambda x: np.std(x, ddof=1),
    "quantile": lambda x, probs: np.quantile(x, probs),
    "min": lambda *values: np.hstack(values).min(),
    "max": lambda *values: np.hstack(values).max(),
}
FUNCTIONS = ROW_WISE | SUMMARIES | {"ns": natural_spline, "bs": b_spline, "poly": polynomial}
#: These remember what they learnt from the fitted rows.
STATEFUL = frozenset({"center", "scale", "standardize", "poly", "bs", "ns", "cr", "cs", "cc"})
CONSTANTS = {"TRUE": True, "FALSE": False, "T": True, "F": False, "Inf": np.inf, "pi": np.pi}
