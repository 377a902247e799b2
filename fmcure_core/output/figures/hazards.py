"""Latency effects over time, to judge proportional hazards by."""

from typing import TYPE_CHECKING

import numpy as np

from fmcure_core.inference import hazards
from fmcure_core.output.figures.forest import ratio_axis, readable_terms
from fmcure_core.output.style import colour, new_figure, styled
from fmcure_core.output.tables import p_value
from fmcure_core.results.estimate import Estimate, inner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


def plot_hazards(fit: Estimate) -> "Figure":
    """Draws each latency term's hazard ratio by period, beside its overall one.

    The five periods have equal numbers of events.

    A period that says nothing of a term is left blank. With more than twelve columns, those of the terms with
    the least p-values are drawn.

    Args:
        fit: A result with its data.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_hazards(fit)
    """
    analysis = hazards.marginal_analysis(inner(fit, "plot_hazards"))
    labels = readable_terms(analysis, "latency")
    tests, encoding = hazards.hazards_test(analysis), analysis.gaps.encoding
    p_of = {
        place: p
        for own, p in zip(encoding.groups("latency").values(), tests["p_value"], strict=False)
        for place in own
    }
    columns = sorted(sorted(p_of, key=lambda place: np.nan_to_num(p_of[place], nan=1.0))[:_MOST_PANELS])
    effects = hazards.effects_by_period(analysis, np.array(columns))
    across = min(len(columns), 3)
    with styled():
        figure = new_figure(0.4 + 1.9 * -(-len(columns) // across), 1.2 + 2.0 * across)
        panels = figure.subplots(-(-len(columns) // across), across, squeeze=False).ravel()
        for axes, column, (term, rows) in zip(
            panels, columns, effects.groupby("term", sort=False), strict=False
        ):
            ratios = np.exp(rows[["estimate", "lower", "upper", "overall"]].clip(-9, 9))
            x = np.arange(len(rows)) + 0.5
            axes.vlines(x, ratios["lower"], ratios["upper"], color=colour(0), linewidth=1)
            axes.plot(
                x,
                ratios["estimate"],
                "o",
                color=colour(0),
                markersize=3.5,
                label="In the period, with 95% interval",
            )
            axes.axhline(
                ratios["overall"].iloc[0], color=colour(1), linestyle="--", linewidth=1, label="Overall"
            )
            axes.set_xticks(
                np.arange(len(rows) + 1),
                [f"{edge:.3g}" if edge < 100 else f"{edge:.0f}" for edge in (0, *rows["end"])],
                fontsize=6.5,
            )
            trend = f"p = {p_value(p_of[column])}".replace("= <", "< ")
            trend = "none is possible" if np.isnan(p_of[column]) else trend
            axes.set_title(
                f"{labels[term]}\nTest of a trend: {trend}",
                fontsize=8,
            )
            axes.set(xlabel="Gap time", ylabel="Hazard ratio")
            ratio_axis(axes, "y")
        for axes in panels[len(columns) :]:
            axes.remove()
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=7)
    return figure
