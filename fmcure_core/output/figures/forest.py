"""Odds and hazard ratios with their intervals."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.arguments import as_list
from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.submodels import SUBMODELS
from fmcure_core.output.style import WIDTH, colour, new_figure, plain, styled
from fmcure_core.output.summary import worth_listing
from fmcure_core.results.estimate import Estimate, inner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Intervals are cut off at this ratio, where a flat likelihood would squash all the others.
_WIDEST = np.log(1e4)


def plot_coefficients(*fits: Estimate, labels: Sequence[str] | None = None, ax: Any = None) -> "Figure":
    """Draws a forest plot of the odds and hazard ratios, with 95% intervals.

    Args:
        fits: One result, or several with the same terms.
        labels: The legend's name for each. By default it is the method's, numbered where two share one.
        ax: Matplotlib axes to draw in, or a list with one for each submodel. One alone gets all the
            submodels.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_coefficients(fit, fit.select("scad"))
    """
    if not all(isinstance(fit, Estimate) for fit in fits):
        raise ValueError("Give the fits one by one, as in plot_coefficients(fit, sparse).")
    tables = [fit.coefficients.query("not (submodel == 'incidence' and term == 'Intercept')") for fit in fits]
    if (
        not tables
        or tables[0].empty
        or any(inner(fit).analysis.terms != inner(fits[0]).analysis.terms for fit in fits)
    ):
        raise ValueError("A forest plot needs one or more fits with the same terms, besides the intercept.")
    names = [fit.label for fit in fits]
    names = [f"{name} {place + 1}" if names.count(name) > 1 else name for place, name in enumerate(names)]
    if len(names := names if labels is None else as_list(labels)) != len(fits):
        raise ValueError("labels must have one name for each fit.")
    listed = {
        submodel: sorted({place for table in tables for place in worth_listing(table.loc[rows.index]).index})
        for submodel, rows in tables[0].groupby("submodel", sort=False)
    }
    with styled():
        from matplotlib.lines import Line2D

        from fmcure_core.output.figure import Figure as OurFigure

        if ax is None:
            height = 1.4 + max(*map(len, listed.values()), 1) * (0.14 + 0.09 * len(fits))
            ax = new_figure(height, WIDTH * max(len(listed) / 2, 1)).subplots(1, len(listed))
        panels = _panels(np.ravel(ax).tolist(), len(listed))
        looks: list[dict[str, Any]] = [
            {"color": colour(index), "marker": "osD^"[index % 4], "markersize": 3.5}
            for index in range(len(fits))
        ]
        for axes, (submodel, places) in zip(panels, listed.items(), strict=True):
            for index, (table, look) in enumerate(zip(tables, looks, strict=True)):
                _draw(
                    axes,
                    table.loc[places],
                    np.arange(len(places)) + 0.8 * ((index + 0.5) / len(fits) - 0.5),
                    look,
                )
            terms = readable_terms(inner(fits[0]).analysis, submodel)
            axes.set_yticks(np.arange(len(places)), [terms[term] for term in tables[0].loc[places, "term"]])
            axes.set(
                ylim=(max(len(places), 1) - 0.5, -0.5),
                xlabel=SUBMODELS[submodel].axis,
                title=submodel.capitalize(),
            )
            ratio_axis(axes)
        handles = [
            Line2D([], [], label=plain(name), linewidth=1, **look)
            for name, look in zip(names, looks, strict=True)
        ]
        figure = panels[0].get_figure(root=True)
        if isinstance(figure, OurFigure):
            figure.legend(handles=handles, loc="outside lower center", ncols=min(len(fits), 5))
        else:
            panels[-1].legend(handles=handles)
    return figure


def _panels(given: list[Any], count: int) -> list[Any]:
    if len(given) == count:
        return given
    if len(given) > 1:
        raise ValueError(f"ax must be one set of axes, or {count}: one for each submodel.")
    given[0].set_axis_off()
    return [given[0].inset_axes((0, 1 - (place + 0.7) / count, 1, 0.65 / count)) for place in range(count)]


def _draw(axes: "Axes", rows: pd.DataFrame, y: np.ndarray, look: dict) -> None:
    kept = rows["selected"].to_numpy() if "selected" in rows else np.ones(len(rows), dtype=bool)
    estimate, lower, upper = (
        np.exp(rows[name].clip(-_WIDEST, _WIDEST))[kept] for name in ("estimate", "lower", "upper")
    )
    axes.hlines(y[kept], lower, upper, color=look["color"], linewidth=1)
    axes.plot(estimate, y[kept], linestyle="none", **look)
    # Words, since a point at 1 would look like a precise finding of no effect.
    remarks = (
        [f"in {share:.0%}" for share in rows["inclusion"]]
        if "inclusion" in rows
        else np.where(kept, "", "dropped")
    )
    for height, remark in zip(y, remarks, strict=True):
        if remark:
            style = {"color": look["color"], "fontsize": 6.5, "style": "italic", "va": "center"}
            axes.text(1.01, height, remark, transform=axes.get_yaxis_transform(), **style)


def ratio_axis(axes: "Axes", along: str = "x") -> None:
    """A log axis through 1, labelled with plain numbers."""
    from matplotlib import ticker

    axis = getattr(axes, f"{along}axis")
    getattr(axes, f"set_{along}scale")("log")
    (axes.axvline if along == "x" else axes.axhline)(1.0, color="0.6", linewidth=0.7, zorder=0)
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    subs = (1, 2, 5) if decades < 1.5 else (1, 3) if decades < 2.2 else (1,)
    axis.set_major_locator(
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if decades < 0.8
        else ticker.LogLocator(subs=subs, numticks=6 if decades < 2.2 else 4)
    )
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def readable_terms(analysis: Analysis, submodel: str) -> dict[str, str]:
    """Returns each column's label for a figure, by its name."""
    columns = analysis.gaps.encoding.coded(submodel)
    return {
        each.name: plain(textwrap.fill(each.label, 30, max_lines=2, placeholder="...")) for each in columns
    }
