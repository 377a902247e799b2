"""Odds and hazard ratios with their intervals."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.output.style import colour, new_figure, plain, styled
from fmcure_core.output.summary import worth_listing
from fmcure_core.results.estimate import Estimate, analysis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCALES = {"incidence": "Odds ratio of not being cured", "latency": "Hazard ratio of the uncured"}
# Intervals are cut off at this ratio, where a flat likelihood would squash all the others.
_WIDEST = np.log(1e4)


def plot_coefficients(*fits: Estimate) -> "Figure":
    """A forest plot of the slopes with 95% intervals, for one result or several with the same terms."""
    if not all(isinstance(fit, Estimate) for fit in fits):
        raise ValueError("Give the fits one by one, as in plot_coefficients(fit, sparse).")
    tables = [fit.coefficients.query("not (submodel == 'incidence' and term == 'Intercept')") for fit in fits]
    if (
        not tables
        or tables[0].empty
        or any(analysis_of(fit).terms != analysis_of(fits[0]).terms for fit in fits)
    ):
        raise ValueError("A forest plot needs one or more fits with the same terms, besides the intercept.")
    listed = {
        submodel: sorted({place for table in tables for place in worth_listing(table.loc[rows.index]).index})
        for submodel, rows in tables[0].groupby("submodel", sort=False)
    }
    with styled():
        from matplotlib.lines import Line2D

        figure = new_figure(1.4 + max(*map(len, listed.values()), 1) * (0.14 + 0.09 * len(fits)))
        looks: list[dict[str, Any]] = [
            {"color": colour(index), "marker": "osD^"[index % 4], "markersize": 3.5}
            for index in range(len(fits))
        ]
        for axes, (submodel, places) in zip(
            figure.subplots(1, len(listed), squeeze=False)[0], listed.items(), strict=True
        ):
            for index, (table, look) in enumerate(zip(tables, looks, strict=True)):
                _draw(
                    axes,
                    table.loc[places],
                    np.arange(len(places)) + 0.8 * ((index + 0.5) / len(fits) - 0.5),
                    look,
                )
            references = analysis_of(fits[0]).gaps.encoding.designs[submodel].references
            axes.set_yticks(
                np.arange(len(places)), [readable(term, references) for term in tables[0].loc[places, "term"]]
            )
            axes.set(
                ylim=(max(len(places), 1) - 0.5, -0.5), xlabel=_SCALES[submodel], title=submodel.capitalize()
            )
            ratio_axis(axes)
        handles = [
            Line2D([], [], label=fit.label, linewidth=1, **look)
            for fit, look in zip(fits, looks, strict=True)
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(fits), 5))
    return figure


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


def readable(term: str, references: dict[str, str] | None = None) -> str:
    """stage[T.III] as "stage: III vs I"."""

    def level(match: re.Match[str]) -> str:
        name = re.sub(r"^C\(`?([^,`]*)`?(?:,.*)?\)$", r"\1", match[1])
        reference = (references or {}).get(name, (references or {}).get(match[1]))
        return f"{name}: {match[2]}" + f" vs {reference}" * (reference is not None)

    parts = [re.sub(r"^(.+)\[T\.(.*)\]$", level, part) for part in re.split(r":(?![^\[(]*[\])])", term)]
    return plain(textwrap.fill(" \N{MULTIPLICATION SIGN} ".join(parts), 30, max_lines=2, placeholder="..."))
