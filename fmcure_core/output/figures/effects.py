"""A term's effect along its covariate, as for a spline."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from fmcure_core.inference.intervals import quantile
from fmcure_core.io.columns import is_number
from fmcure_core.numerics.submodels import SUBMODELS
from fmcure_core.output.figures.forest import ratio_axis
from fmcure_core.output.style import colour, new_figure, plain, styled
from fmcure_core.results.estimate import Estimate, inner

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_effect(
    fit: Estimate, column: Hashable, reference: float | None = None, level: float = 0.95
) -> "Figure":
    """Draws a numeric covariate's odds or hazard ratio against a reference value, by submodel.

    Any covariate that it interacts with is held at its median, or at its commonest level.

    Args:
        fit: A result with its data.
        column: The covariate.
        reference: Where the ratio is 1. By default it is the median.
        level: Of the pointwise band.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_effect(fit, "number")
    """
    analysis = inner(fit, "plot_effect").analysis
    encoding, rows, blocks = analysis.gaps.encoding, analysis.gaps.first_rows(), analysis.problem.blocks
    submodels = [name for name, design in encoding.designs.items() if column in design.columns]
    if not submodels or not is_number(rows[column]):
        raise ValueError(
            f"plot_effect needs a column of numbers that is in a formula, which {column!r} is not."
        )
    if any(
        each.levels and column in each.sources and len(each.sources) == 1
        for name in submodels
        for each in encoding.coded(name)
    ):
        raise ValueError(
            f"{column!r} is a factor in this model. plot_coefficients shows its levels' effects."
        )
    seen = rows[column].to_numpy(float)
    x = np.r_[np.median(seen) if reference is None else reference, np.linspace(seen.min(), seen.max(), 200)]
    grid = rows.iloc[np.zeros(len(x), dtype=int)].copy()
    for name in encoding.columns:
        grid[name] = (
            rows[name].quantile(0.5, interpolation="lower")
            if is_number(rows[name])
            else rows[name].mode().iloc[0]
        )
    grid[column] = x
    estimate, covariance = fit.coefficients["estimate"].to_numpy(), fit.covariance.to_numpy()
    with styled():
        figure = new_figure(2.8, 0.6 + 3.0 * len(submodels))
        for axes, submodel in zip(
            figure.subplots(1, len(submodels), squeeze=False)[0], submodels, strict=True
        ):
            design, own = encoding.slopes(grid, submodel), blocks.slopes(submodel)
            apart = design[1:] - design[0]
            half = quantile(level, analysis.problem.record.degrees_of_freedom) * np.sqrt(
                (apart @ covariance[own, own] * apart).sum(axis=1)
            )
            middle, lower, upper = (
                np.exp((apart @ estimate[own] + each).clip(-9, 9)) for each in (0, -half, half)
            )
            axes.fill_between(x[1:], lower, upper, color=colour(0), alpha=0.18, linewidth=0)
            axes.plot(x[1:], middle, color=colour(0))
            rug = np.unique(np.quantile(seen, np.linspace(0, 1, 300), method="lower"))
            axes.plot(
                rug,
                0 * rug + 0.02,
                "|",
                color="0.3",
                markersize=4,
                mew=0.5,
                transform=axes.get_xaxis_transform(),
            )
            title = f"{submodel.capitalize()}, against {x[0]:.4g} ({100 * level:g}% band)"
            axes.set(xlabel=plain(column), ylabel=SUBMODELS[submodel].axis, title=title)
            ratio_axis(axes, "y")
    return figure
