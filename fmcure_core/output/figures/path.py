"""A selection's slopes along its kappas."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.output.figures.forest import readable_terms
from fmcure_core.output.style import colour, new_figure, styled
from fmcure_core.results.estimate import inner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 16


def plot_path(selection: Any) -> "Figure":
    """Draws each submodel's slopes along its kappas, above the criterion, with the choice marked.

    Args:
        selection: From `Fit.select` or `select`.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_path(fit.select("scad"))
    """
    path = getattr(selection, "path", None)
    if not isinstance(path, pd.DataFrame) or (path := path[path["kappa"] > 0]).empty:
        raise ValueError("A path needs a selection among some terms: plot_path(fit.select('scad')).")
    table = selection.coefficients
    criterion = "Held-out deviance" if selection.criterion == "cv" else selection.criterion.upper()
    with styled():
        figure = new_figure(5.0)
        panels = figure.subplots(
            2, path["submodel"].nunique(), squeeze=False, sharex="col", height_ratios=[5, 2]
        )
        for (top, bottom), (submodel, rows) in zip(
            panels.T, path.groupby("submodel", sort=False), strict=True
        ):
            chosen = getattr(selection.kappa, submodel)
            kept = set(table.loc[table["selected"] & (table["submodel"] == submodel), "term"])
            _draw_terms(top, rows, kept, readable_terms(inner(selection).analysis, submodel))
            profile = rows.drop_duplicates("kappa")
            bottom.plot(profile["kappa"], profile["bic"], color="black", linewidth=1)
            for axes in (top, bottom):
                axes.axvline(chosen, color="black", linestyle=":", linewidth=1)
            low, high = rows["kappa"].min(), rows["kappa"].max()
            top.set(xscale="log", xlim=(1.05 * high, low / 1.05), ylabel="Coefficient per standard deviation")
            bottom.minorticks_off()  # Their labels collide on a short range.
            bottom.set_xticks(ticks := np.geomspace(low, high, 4), [f"{tick:.2g}" for tick in ticks])
            top.set_title(f"{submodel.capitalize()}, {selection.label}\nDropped terms are grey")
            bottom.set(xlabel=f"κ (chosen: {chosen:.3g})", ylabel=criterion)
    return figure


def _draw_terms(axes: "Axes", rows: pd.DataFrame, kept: set[str], labels: dict[str, str]) -> None:
    """Names stand at the lines' ends: the kept terms' first, then the largest of the others."""
    lines = dict(list(rows.groupby("term", sort=False)))
    ends = {term: line["standardised"].iloc[-1] for term, line in lines.items()}
    order = sorted(lines, key=lambda term: (term not in kept, -abs(ends[term])))
    shades = {term: colour(place % 7) if term in kept else "0.6" for place, term in enumerate(order)}
    for term, line in lines.items():
        axes.plot(
            line["kappa"],
            line["standardised"],
            color=shades[term],
            linewidth=1.1 if term in kept else 0.6,
            zorder=1 + (term in kept),
        )
    named = sorted(order[:_MOST_NAMED], key=ends.__getitem__)
    low, high = axes.get_ylim()
    wanted = (np.array([ends[term] for term in named]) - low) / (high - low)
    # Pushed apart from below and from above; the mean of the two is still far enough apart.
    steps = 0.055 * np.arange(len(named))
    up, down = np.maximum.accumulate(wanted - steps), np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    heights = np.clip((up + down) / 2, 0.0, 1.0 - steps[-1]) + steps
    for term, end, height in zip(named, wanted, heights, strict=True):
        look: dict[str, Any] = {
            "color": shades[term] if term in kept else "0.45",
            "fontsize": 6.5,
            "va": "center",
        }
        line = {"arrowstyle": "-", "color": shades[term], "linewidth": 0.4, "relpos": (0, 0.5), "shrinkB": 0}
        axes.annotate(labels[term], (0.99, end), (1.06, height), "axes fraction", arrowprops=line, **look)
