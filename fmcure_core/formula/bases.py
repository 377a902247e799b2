"""R's bases: ns(), bs() and poly(). Each keeps what it learns from the fitted rows in `_state`."""

import math
from typing import Any

import numpy as np

from fmcure_core.cautions import Caution, warn


def natural_spline(x: Any, df: int | None = None, knots: Any = None, *, _state: dict[str, Any]) -> Any:
    """The basis of R's splines::ns: cubic B-splines, held straight at the boundary and beyond it."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        if df is not None and df % 1:
            raise ValueError("the df of ns() must be a whole number")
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


def b_spline(
    x: Any, df: int | None = None, knots: Any = None, degree: int = 3, *more: Any, _state: Any, **options: Any
) -> Any:
    """The basis of R's splines::bs, whose first and last polynomials go on beyond the fitted range."""
    from formulaic.transforms import basis_spline
    from scipy.interpolate import BSpline

    x, knots = np.asarray(x, dtype=float), None if knots is None else np.sort(np.ravel(knots)).tolist()
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "knots" not in _state:
        basis = basis_spline(x, df, knots, degree, *more, **options, _state=_state)
        inner = _state["knots"][degree + 1 : -degree - 1]
        if not all(_state["lower_bound"] <= knot < _state["upper_bound"] for knot in inner):
            raise ValueError(
                "the knots of bs() must lie inside the range of the data. Lower df, or move them"
            )
        return basis
    if "extrapolation" in options or len(more) > 3:
        return basis_spline(x, df, knots, degree, *more, **options, _state=_state)
    ends = np.unique(_state["knots"])
    inside = np.clip(x, _state["lower_bound"], _state["upper_bound"])
    basis = basis_spline(inside, df, knots, degree, *more, **options, _state=_state)
    if (outside := np.abs(x - inside) > 0).any():
        splines = BSpline(_state["knots"], np.eye(len(_state["knots"]) - degree - 1), degree)
        # Taylor's series is exact for a polynomial. Its pivot avoids the boundary, where a knot may lie.
        pivot = np.where(x < inside, ends[:2].mean(), ends[-2:].mean())[outside]
        steps = (x[outside] - pivot)[:, None]
        extended: Any = sum(splines(pivot, k) * steps**k / math.factorial(k) for k in range(degree + 1))
        for place, values in basis.items():
            values[outside] = extended[:, place]
        finding = (
            f"bs() was fitted from {ends[0]:g} to {ends[-1]:g}, and is extended to values such as "
            f"{x[outside][0]:g}, where its polynomials can run far off."
        )
        warn(Caution("outside-range", finding, "Keep to that range, or use ns(), which goes on straight."))
    return basis


def polynomial(x: Any, degree: int = 1, raw: bool = False, *, _state: Any) -> Any:
    """The basis of R's poly."""
    from formulaic.transforms import poly

    x = np.asarray(x, dtype=float)  # Raw powers of whole numbers would overflow.
    if not raw and not _state and degree >= len(np.unique(x)):
        raise ValueError("the degree of poly() must be less than the number of distinct values")
    return poly(x, degree, raw, _state=_state)
