"""Figures of a fit. Each function returns a Matplotlib figure."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fmcure_core.comparison import method_label
from fmcure_core.data.columns import column
from fmcure_core.fits import Fit, Selection
from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.risk_sets import RiskSets
from fmcure_core.output.style import WIDTH, colour, new_figure, plain, styled
from fmcure_core.results import curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 8


def plot_survival(fit: Fit | Selection, frame: pd.DataFrame | None = None, by: Hashable = None) -> "Figure":
    """Kaplan-Meier curves of the gap times with the model's curves: overall, and by a column of `frame`.

    `frame` is the table that was fitted. The model's curve is the one that Kaplan-Meier's should follow:
    each step is the mean over the gaps still at risk, at their fitted frailties. A mean over all gaps would
    stray from it whenever censoring depends on risk, as it does for later gaps.
    """
    problem, gaps = fit._analysis.problem, fit._analysis.gaps
    panels = {"All gaps": {"Kaplan-Meier": np.ones(fit.n_gaps, dtype=bool)}}
    if by is not None:
        if frame is None or not gaps.came_from(frame):
            raise ValueError(
                "To plot by a column, pass the table that was fitted, with its rows in the same order."
            )
        codes, levels = pd.factorize(
            column(frame, by, "by").iloc[gaps.positions[problem.sequence]], sort=True
        )
        if len(levels) > _MOST_GROUPS:
            raise ValueError(
                f"Column {by!r} has {len(levels):,} values; at most {_MOST_GROUPS} can be plotted."
            )
        groups = {f"{level}": codes == code for code, level in [*enumerate(levels), (-1, "missing")]}
        panels[f"By {by}"] = {label: rows for label, rows in groups.items() if rows.any()}

    with styled():
        figure = new_figure(3.2, WIDTH if by is not None else 4.4)
        for letter, axes, (title, groups) in zip(
            "AB", figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=False
        ):
            for index, (label, rows) in enumerate(groups.items()):
                _draw_group(axes, fit, rows, plain(label), colour(index))
            axes.plot([], [], "--", color="0.3", linewidth=1, label="Fitted model")
            axes.set(xlabel="Gap time", ylabel="Event-free probability", ylim=(0, 1.02), xlim=(0, None))
            axes.set_title(plain(f"({letter}) {title}" if by is not None else title))
            axes.legend()
    return figure


def kaplan_meier(time: Floats, event: Bools) -> tuple[Floats, Floats]:
    """The corners of the curve, for times in ascending order."""
    if not event.any():
        return np.array([0.0, time[-1]]), np.ones(2)
    risk_sets = RiskSets(time, event)
    survival = np.cumprod(1.0 - risk_sets.breslow(np.ones(len(time))))
    return np.r_[0.0, risk_sets.event_times, time[-1]], np.r_[1.0, survival, survival[-1]]


def _draw_group(axes: "Axes", fit: Fit | Selection, rows: Bools, label: str, shade: str) -> None:
    problem, fitted = fit._analysis.problem, fit._fitted
    time, event = problem.time[rows], problem.event[rows]
    corners, survival = kaplan_meier(time, event)
    axes.step(corners, survival, where="post", color=shade, linewidth=1.2, label=label)
    censored = time[~event][:: len(time) // 1000 + 1]
    heights = survival[np.searchsorted(corners, censored, side="right") - 1]
    axes.plot(censored, heights, "|", color=shade, markersize=3.5, markeredgewidth=0.5)

    frailty = fitted.frailties[fit._analysis.model.structure(problem).unit_of_gap]
    alpha, beta = np.split(fit._estimate, [problem.n_incidence])
    log_odds = (problem.incidence @ alpha + frailty + (0.0 if problem.has_cure else np.inf))[rows]
    log_hazard = (problem.latency @ beta + frailty)[rows]
    grid = np.union1d(
        np.linspace(0.0, time[-1], 100), np.quantile(corners, np.linspace(0, 1, 100), method="lower")
    )
    baseline = curves.baseline_hazard(problem, fitted.hazard_jumps, grid)
    expected = [1.0]
    for step, first in enumerate(np.searchsorted(time, grid[:-1], side="right")):
        ends = curves.survival(log_odds[first:], log_hazard[first:], baseline[step : step + 2], 0.0, False)
        expected.append(expected[-1] * np.mean(ends[:, 1] / np.maximum(ends[:, 0], np.finfo(float).tiny)))
    axes.step(grid, expected, "--", where="post", color=shade, linewidth=1)


def plot_coefficients(*fits: Fit | Selection) -> "Figure":
    """A forest plot of the slopes with 95% intervals, for one fit or several with the same terms."""
    if not all(isinstance(fit, Fit | Selection) for fit in fits):
        raise ValueError("Give the fits one by one, as in plot_coefficients(fit, sparse).")
    tables = [fit.coefficients.query("term != 'Intercept'") for fit in fits]
    if not tables or tables[0].empty or any(fit._analysis.terms != fits[0]._analysis.terms for fit in fits):
        raise ValueError("A forest plot needs one or more fits with the same terms, besides the intercept.")
    counts = tables[0]["submodel"].value_counts(sort=False)
    scales = {"incidence": "Log odds ratio of not being cured", "latency": "Log hazard ratio of the uncured"}
    with styled():
        figure = new_figure(1.3 + counts.max() * (0.14 + 0.07 * len(fits)))
        for axes, submodel in zip(
            figure.subplots(1, len(counts), squeeze=False)[0], counts.index, strict=True
        ):
            axes.axvline(0, color="0.6", linewidth=0.7)
            for index, (fit, table) in enumerate(zip(fits, tables, strict=True)):
                rows = table[table["submodel"] == submodel]
                y = np.arange(len(rows)) + 0.7 * ((index + 0.5) / len(fits) - 0.5)
                axes.hlines(y, rows["lower"], rows["upper"], color=colour(index), linewidth=1)
                axes.plot(
                    rows["estimate"], y, "osD^"[index % 4], color=colour(index), ms=3, label=method_label(fit)
                )
            axes.locator_params(axis="x", nbins=4)
            axes.set_yticks(np.arange(len(rows)), [plain(term) for term in rows["term"]])
            axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=scales[submodel], title=submodel.capitalize())
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(fits))
    return figure


def plot_path(selection: Selection) -> "Figure":
    """Each submodel's slopes along its grid of kappas, above the BIC, with the choice marked."""
    if not isinstance(selection, Selection) or (path := selection.path).empty:
        raise ValueError("A path needs a selection among some terms: plot_path(fit.select('scad')).")
    with styled():
        figure = new_figure(4.8)
        panels = figure.subplots(
            2, path["submodel"].nunique(), squeeze=False, sharex="col", height_ratios=[2, 1]
        )
        for (top, bottom), (submodel, rows) in zip(panels.T, path.groupby("submodel"), strict=True):
            chosen = getattr(selection.kappa, submodel)
            kept = rows.loc[(rows["kappa"] == chosen) & (rows["estimate"] != 0), "term"].tolist()
            for term, line in rows.groupby("term", sort=False):
                look = {"color": "0.75", "zorder": 1}
                if term in kept:
                    index = kept.index(term)
                    look = {
                        "color": colour(index),
                        "label": plain(term),
                        "linestyle": ["-", "--"][index // 8 % 2],
                    }
                top.plot(line["kappa"], line["standardised"], linewidth=1, **look)
            bottom.plot(line["kappa"], line["bic"], color="black", linewidth=1)
            for axes in (top, bottom):
                axes.axvline(chosen, color="black", linestyle=":", linewidth=1)
            top.set(xscale="log", ylabel="Coefficient per standard deviation")
            bottom.minorticks_off()  # Their labels collide on a short range.
            bottom.set_xticks(ticks := np.geomspace(rows["kappa"].min(), rows["kappa"].max(), 4))
            bottom.set_xticklabels([f"{tick:.2g}" for tick in ticks])
            top.set_title(f"{submodel.capitalize()}, {method_label(selection)} (dropped terms in grey)")
            bottom.set(xlabel=f"κ (BIC chooses {chosen:.3g})", ylabel="BIC")
            if 0 < len(kept) <= 16:
                top.legend(fontsize=7)
    return figure
