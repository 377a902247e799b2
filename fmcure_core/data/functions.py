"""The functions of a formula that formulaic lacks, each with the meaning it has in R."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x * 1.0) if base is None else np.log(x * 1.0) / np.log(base)


def _combine(*values: Any) -> Any:
    return list(values) if any(isinstance(value, str) for value in values) else np.hstack(values)


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("in R, as.numeric() gives a factor's codes. Make a column of the scores you mean")
    return pd.to_numeric(x) * 1.0


def _cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> pd.Series:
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


def _natural_spline(x: Any, df: int | None = None, knots: Any = None, *, _state: dict[str, Any]) -> Any:
    """The basis of R's splines::ns: cubic B-splines, held straight at the boundary and beyond it."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        if knots is None:
            knots = np.quantile(x, np.linspace(0, 1, int(df or 1) + 1)[1:-1])
        knots = np.sort(np.atleast_1d(knots)).tolist()
        if not all(x.min() < knot < x.max() for knot in knots):
            raise ValueError(
                "the knots of ns() must lie inside the range of the data. Lower df, or move them"
            )
        _state["knots"] = [x.min()] * 4 + knots + [x.max()] * 4
    knots = np.array(_state["knots"], dtype=float)
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, 1:], 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    straight = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((basis @ straight).T, start=1))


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
    "round": lambda x, digits=0: np.round(x, digits),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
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
FUNCTIONS = ROW_WISE | SUMMARIES | {"ns": _natural_spline}
#: These remember what they learnt from the fitted rows.
STATEFUL = frozenset({"center", "scale", "standardize", "poly", "bs", "ns", "cr", "cs", "cc"})
CONSTANTS = {"TRUE": True, "FALSE": False, "T": True, "F": False, "Inf": np.inf, "pi": np.pi}
